import os
import runpy
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import workbench
from workbench import Estimate
from workbench.core import registry

ROOT = Path(__file__).parents[3]
BUILT_IN = [
    pytest.param(
        method.name,
        marks=pytest.mark.xdist_group(
            method.name if method.name in ("ranked-smoother", "toa-robust") else method.problem
        ),
    )
    for method in registry.methods
]
LIGHT = {
    "ranked-smoother": {"sweeps": 4},
    "ranked-order": {"particles": 50},
    "nbp": {"samples": 20, "iterations": 1},
    "binary-smc": {"particles": 300},
    "binary-evidence": {"particles": 300},
    "binary-rj": {"particles": 300},
}


@pytest.mark.slow
@pytest.mark.parametrize("method", BUILT_IN)
def test_every_built_in_method_meets_the_contract(method):
    clauses = workbench.check(method, **LIGHT.get(method, {}))
    assert clauses["passed"].all(), clauses.to_string()


@pytest.mark.slow
@pytest.mark.parametrize("problem", [problem.name for problem in registry.problems])
def test_a_new_method_works_and_passes_its_own_test(cli, refused, problem):
    assert cli("new-method", "my-idea", "--problem", problem).status == 0
    assert "already there" in refused("new-method", "my-idea", "--problem", problem)
    assert cli("check", "my-idea").status == 0
    runpy.run_path("test_my_idea.py")["test_it_meets_the_contract"]()
    scenario = Path("my-idea.py").read_text().split()[5]
    assert len(workbench.track(workbench.simulate(scenario), "my-idea").tracks)


def careless(data, rng):
    data.positions[0] += np.random.default_rng().random()
    return Estimate.from_arrays(data.space, data.times, data.positions + data.positions[3])


def test_the_contract_catches_each_breach(cli, sightings):
    workbench.method("careless", problem="sightings")(careless)
    assert workbench.check("careless")["passed"].tolist() == [True, False, False, False, False]
    outcome = cli("check", "careless")
    assert outcome.status == 1 and "take all randomness from rng" in outcome.out


@pytest.mark.slow
def test_a_plugin_adds_a_whole_problem(cli, sightings):
    assert cli("compare", "sightings-walk", "--trials", 8, "--jobs", 2).out.splitlines()[3].startswith("moving-mean")
    assert "path_length" in Path("results/compare/report.html").read_text()
    for command in (
        "simulate sightings-walk --out d",
        "track d",
        "score results/d d",
        "check as-seen",
        "init sightings e",
    ):
        assert cli(*command.split()).status == 0


def test_trackpy_as_a_method():
    workbench.load_plugin(ROOT / "examples/trackpy_linker.py")
    assert workbench.check("trackpy")["passed"].all()
    recall = workbench.compare("eddy-features", ["trackpy", "lnn"], trials=1, jobs=0).summary.set_index("method")[
        "link_recall"
    ]
    assert recall["trackpy"] > recall["lnn"]


@pytest.mark.slow
def test_a_function_of_a_notebook_runs_in_workers(sightings):
    notebook = {"__name__": "__main__", "Estimate": Estimate, "SHIFT": 100}
    exec(
        "def shifted(data, rng):\n    return Estimate.from_arrays(data.space, data.times, data.positions + SHIFT)",
        notebook,
    )
    trials = workbench.compare("sightings-walk", [notebook["shifted"], "as-seen"], trials=2, jobs=1).trials
    assert trials.groupby("method")["rmse"].mean()["shifted"] == pytest.approx(141, abs=2)


def offset(data, rng, *, by=0.0):
    return Estimate.from_arrays(data.space, data.times, data.positions + by)


def test_functions_of_one_name_are_all_compared_and_stay_out_of_later_comparisons(sightings):
    given = [
        partial(offset, by=100),
        partial(offset, by=200),
        lambda d, r: offset(d, r),  # noqa: PLW0108 (the lambda is what is tested)
        lambda d, r: offset(d, r, by=50),
    ]
    errors = workbench.compare("sightings-walk", given, trials=1, jobs=0).trials.set_index("method")["rmse"]
    expected = {"offset": 141, "offset-2": 283, "lambda": 4.2, "lambda-2": 71}
    assert errors.to_dict() == pytest.approx(expected, abs=3)
    assert set(workbench.compare("sightings-walk", trials=1, jobs=0).trials["method"]) == {"as-seen", "moving-mean"}


def test_variants_take_the_names_that_they_are_given(sightings):
    variants = {"near": partial(offset, by=10), "far": partial(offset, by=100)}
    assert workbench.compare("sightings-walk", variants, trials=2, jobs=0).summary["method"].tolist() == ["near", "far"]
    with pytest.raises(workbench.InputError, match="already a method 'as-seen'"):
        workbench.compare("sightings-walk", {"as-seen": offset})


def test_a_metric_that_raises_spares_the_others(sightings):
    workbench.metric("buggy")(lambda scoring: scoring.tracks["nope"])
    with pytest.warns(workbench.WorkbenchWarning, match=r"left out: buggy \(test_plugins.py, line \d+\): KeyError"):
        trials = workbench.compare("sightings-walk", trials=2, jobs=0).trials
    assert (trials["status"] == "ok").all() and trials["rmse"].notna().all()


def test_the_metric_that_ranks_can_be_chosen(sightings):
    workbench.metric("eastness", better="higher")(lambda scoring: scoring.tracks["x"].mean())
    variants = {"true": offset, "east": partial(offset, by=100)}
    for metric, best in ((None, "true"), ("eastness", "east")):
        comparison = workbench.compare("sightings-walk", variants, trials=2, metric=metric, jobs=0)
        assert comparison.summary["best"].iloc[0] == best
    assert "eastness [95% CI]" in comparison._repr_html_()
    with pytest.raises(workbench.InputError, match="did you mean 'rmse'"):
        workbench.compare("sightings-walk", metric="rsme")


def test_links_are_scored_from_tracks_alone_and_a_missing_score_is_explained():
    dataset = workbench.simulate("eddy-features", features=20)
    run = workbench.track(dataset, "lnn")
    scores = [workbench.score(own, dataset)["link_recall"] for own in (run, run.tracks[::-1])]
    assert scores[0] == scores[1] < 1

    def moved(data, rng):
        return Estimate.from_arrays(data.space, data.times, data.positions + 0.01, np.arange(len(data.times)))

    with pytest.warns(workbench.WorkbenchWarning, match="moved has no tracks_recovered"):
        workbench.compare(dataset, ["lnn", moved], jobs=0)


def test_a_function_serves_wherever_a_name_does(sightings):
    dataset = workbench.simulate("sightings-walk")
    assert workbench.score(workbench.track(dataset, offset, by=100), dataset)["rmse"] == pytest.approx(141, abs=2)
    assert workbench.replay("sightings-walk", offset, seed=1, set={"offset.by": 3}).parameters == {"by": 3}
    assert workbench.check(offset, scenario="sightings-walk")["passed"].all()
    with pytest.raises(workbench.InputError, match="name a scenario"):
        workbench.check(offset)


def test_a_broken_plugin_breaks_nothing_else(cli):
    Path("broken.py").write_text(
        "from workbench import method\n@method('half', problem='toa')\ndef f(data, rng): ...\n1 / 0\n"
    )
    outcome = cli("list", "--plugin", "broken.py")
    assert outcome.status == 0 and "toa-lp" in outcome.out and "  half " not in outcome.out
    assert "broken.py is broken and was skipped: ZeroDivisionError" in outcome.err


@pytest.mark.slow
def test_an_installed_package_is_found_by_the_workers_too(tmp_path):
    (tmp_path / "theirs.py").write_text((ROOT / "examples/sightings.py").read_text())
    (info := tmp_path / "theirs-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: theirs\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[workbench.plugins]\ntheirs = theirs\n")
    command = [sys.executable, "-m", "workbench", "compare", "sightings-walk", "--trials", "2", "--jobs", "1"]
    done = subprocess.run(
        command,
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0 and "moving-mean" in done.stdout, done.stderr
