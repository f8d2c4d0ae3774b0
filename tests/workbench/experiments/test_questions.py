"""Variants, references, swept values and wrong models, alike in flags, experiment files and Python."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench import Estimate
from workbench.core import registry

QUIET = {"jobs": 0, "progress": False}
VARIANTS = """
scenarios = "sightings-walk"
methods = {methods}
reference = "as-seen"
trials = 10
set = {{ wide.window = 9, narrow.window = 3 }}
"""


@pytest.mark.slow
def test_variants_and_a_reference_are_the_same_in_every_spelling(cli, sightings):
    flags = "--method wide=moving-mean --method narrow=moving-mean --method as-seen --reference as-seen"
    flags += " --set wide.window=9 --set narrow.window=3 --trials 10 --jobs 0 --out flags"
    assert "paired difference from as-seen" in cli("compare", "sightings-walk", *flags.split()).out
    methods = {"wide": "moving-mean", "narrow": "moving-mean", "as-seen": "as-seen"}
    settings = {"reference": "as-seen", "trials": 10, "set": {"wide.window": 9, "narrow.window": 3}}
    workbench.compare("sightings-walk", methods, **settings, out="python", **QUIET)
    workbench.run("flags/experiment.toml", out="written", **QUIET)
    table = '{ wide = "moving-mean", narrow = "moving-mean", as-seen = "as-seen" }'
    Path("typed.toml").write_text(VARIANTS.format(methods=table))
    workbench.run("typed.toml", out="typed", **QUIET)

    summary = pd.read_csv("flags/summary.csv").drop(columns="seconds")
    for folder in ("python", "written", "typed"):
        pd.testing.assert_frame_equal(pd.read_csv(f"{folder}/summary.csv").drop(columns="seconds"), summary)
    assert summary[["method", "verdict", "wins", "losses", "best"]].to_numpy().tolist() == [
        ["wide", "better", 10, 0, "wide"],
        ["narrow", "better", 10, 0, "wide"],
        ["as-seen", "reference", 0, 0, "wide"],
    ]


def test_a_variant_shares_its_methods_random_numbers(sightings):
    @workbench.method("shaky", problem="sightings")
    def shaky(data, rng, *, by=1.0):
        return Estimate.from_arrays(data.space, data.times, data.positions + by * rng.normal(size=2))

    methods = ["shaky", "a=shaky", "b=shaky"]
    trials = workbench.compare("sightings-walk", methods, set={"b.by": 2}, trials=2, **QUIET).trials
    errors = trials.pivot(index="trial", columns="method", values="rmse")
    assert errors["a"].equals(errors["shaky"]) and not errors["b"].equals(errors["a"])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--method as-seen=moving-mean", "'as-seen' already names"),
        ("--method rmse=moving-mean", "'rmse' already names"),
        ("--method a=moving-mean --method a=as-seen", "given to both"),
        ("--method a.b=as-seen", "only letters"),
        ("--method a=moving-men", "did you mean 'moving-mean'"),
        ("--method a=moving-mean --set moving-mean.window=2", "is not being run"),
        ("--reference as-sen", "did you mean 'as-seen'"),
        ("--set model.sigm=2", "did you mean 'sigma'"),
        ("--sweep model.sigma=1,-1", "sigma = -1: should be greater than 0"),
    ],
)
def test_mistakes_are_refused_before_anything_runs(refused, sightings, flags, cause):
    assert cause in refused("compare", "sightings-walk", *flags.split())
    assert not Path("results").exists()


@pytest.mark.slow
def test_the_swept_values_of_an_option_are_tested_against_each_other(cli, sightings):
    flags = "--sweep moving-mean.window=1,5,6 --sweep sigma=0.1,4 --trials 12 --jobs 0 --out out"
    assert "sigma = 4, moving-mean along moving-mean.window" in cli("compare", "sightings-walk", *flags.split()).out
    sweeps = pd.read_csv("out/sweeps.csv").set_index(["held", "value"])
    trials = pd.read_csv("out/trials.csv")
    assert set(sweeps["method"]) == {"moving-mean"} and len(sweeps) == 6
    assert sweeps.loc[("sigma = 0.1", 1), "verdict"] == "best"
    row = sweeps.loc[("sigma = 4", 1)]
    errors = trials.query("sigma == 4 and method == 'moving-mean'").groupby("moving-mean.window")["rmse"].mean()
    assert (row["verdict"], row["losses"]) == ("worse", 12)
    assert row["difference"] == pytest.approx(errors[1] - errors[row["best"]])
    assert cli("compare", "sightings-walk", "--trials", 2, "--jobs", 0, "--out", "out").status == 0
    assert not Path("out/sweeps.csv").exists()


def believer(data, rng):
    estimate = Estimate.from_arrays(data.space, data.times[:1], data.sensors[:1])
    estimate.diagnostics = {"sigma": data.model.sigma, "sum": data.times.sum()}
    return estimate


@pytest.mark.parametrize("recorded", [False, True])
def test_methods_are_told_a_wrong_model_while_the_world_and_the_cutoff_stay(recorded):
    source = workbench.simulate("toa-inside") if recorded else "toa-inside"
    comparison = workbench.compare(source, believer, sweep={"model.sigma": [0.02, 0.06]}, trials=1, **QUIET)
    trials = comparison.trials
    assert trials["diagnostics.sigma"].tolist() == trials["model.sigma"].tolist() == [0.02, 0.06]
    assert trials["diagnostics.sum"].nunique() == trials["cutoff"].nunique() == 1 and len(comparison.sweeps) == 2
    run = workbench.replay(source, believer, seed=trials["seed"].iloc[1], set={"model.sigma": 0.06})
    assert (run.diagnostics["sigma"], run.dataset.model.sigma) == (0.06, 0.02)


def test_a_dataset_takes_anothers_problem_and_model():
    dataset = workbench.simulate("ranked-line", steps=5)
    for problem in ("ranked", dataset.problem):
        assert workbench.Dataset(problem, dataset.tables, dataset.model).model == dataset.model
    with pytest.raises(workbench.InputError, match="a dict or another dataset's model"):
        workbench.Dataset("ranked", dataset.tables, [1])


def test_every_function_takes_set_and_the_released_spellings_stay(sightings, tmp_path):
    dataset = workbench.simulate("sightings-walk", set={"steps": 7}, sigma=2, out=tmp_path)
    assert dataset.truth.equals(workbench.simulate("sightings-walk", steps=7, sigma=2).truth)
    run = workbench.track(tmp_path, set={"moving-mean.window": 5, "sigma": 4, "model.sigma": 9})
    assert (run.parameters, run.dataset.model.sigma, run.told) == ({"window": 5}, 4, {"sigma": 9})
    assert np.array_equal(run.tracks, workbench.track(dataset, window=5).tracks)

    by_set = workbench.score(run, dataset, set={"rmse_at.times": 3})
    by_options = workbench.score(run, dataset, options={"rmse_at": {"times": 3}})
    assert by_set["rmse_at.3"] == by_options["rmse_at.3"]
    assert workbench.check("moving-mean", set={"moving-mean.window": 2, "steps": 9})["passed"].all()
    with pytest.raises(workbench.InputError, match=r"moving-mean\.window is given twice"):
        workbench.track(dataset, set={"moving-mean.window": 5}, window=3)

    def with_option_called_set(data, rng, *, set=1):
        return Estimate.from_arrays(data.space, data.times, data.positions)

    assert workbench.track(dataset, with_option_called_set, set=2).parameters == {"set": 2}


def test_no_interval_leaves_its_metrics_range(sightings):
    @workbench.metric("share", better="higher")
    def share(scoring):
        return 0.99 if scoring.tracks["x"].iloc[0] > -3 else 0.01

    summary = workbench.compare("sightings-walk", trials=4, seed=1, set={"sigma": 5}, cutoff=6, **QUIET).summary
    lows = summary.filter(regex="_low$").drop(columns=["difference_low", "mota_low"])
    shares = summary[[f"{name}_high" for name in ("mota", "idf1", "completeness", "lost_tracks", "hota", "share")]]
    assert lows.min(axis=None) == 0 and shares.max(axis=None) == 1 and summary["ospa_high"].max() <= 6


def test_the_table_says_when_one_trial_carries_the_mean(sightings):
    errors = iter([0] * 11 + [1e3])

    def erratic(data, rng):
        return Estimate.from_arrays(data.space, data.times, data.positions + next(errors))

    comparison = workbench.compare("sightings-walk", erratic, trials=12, cutoff=1e4, **QUIET)
    assert comparison.summary["carried_by"].item() == 1 and "1 trial carries the mean" in str(comparison)


def test_a_plugin_keeps_a_name_that_became_built_in_after_a_release(sightings):
    workbench.metric("hota")(lambda scoring: 7)
    workbench.metric("wins")(lambda scoring: 8)
    comparison = workbench.compare("sightings-walk", trials=2, **QUIET)
    assert comparison.summary[["hota", "wins", "losses"]].iloc[1].tolist() == [7, 8, 2]
    assert "0:2" in str(comparison)


def test_none_survives_the_experiment_file_and_the_replay(sightings, cli, tmp_path):
    @workbench.method("capped", problem="sightings")
    def capped(data, rng, *, cap: float | None = 1.0, floor: float | None = 1.0):
        estimate = registry.methods["as-seen"].function(data, rng)
        estimate.tracks["x"] += (cap or 0) + (floor or 0)
        return estimate

    choices = {"sweep": {"capped.cap": [None, 2]}, "set": {"capped.floor": None}, "trials": 1, "jobs": 0}
    first = workbench.compare("sightings-walk", methods=["capped"], **choices)
    (tmp_path / "again.toml").write_text(first.record["definition"])
    assert cli("run", "again.toml", "--jobs", "0", "--out", "again").status == 0
    assert pd.read_csv("again/trials.csv")["rmse"].tolist() == pytest.approx(first.trials["rmse"].tolist())
    replayed = cli(*shlex.split(first.trials["replay"].iloc[0])[1:])
    assert replayed.status == 0, replayed.err
    assert cli("compare", "sightings-walk", "--set", "sigma=none").status == 2
