"""The store keeps the estimates, so that scoring, reporting and looking at a trial need no method run."""

import shlex
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench import Estimate
from workbench.core import registry
from workbench.experiments.packing import hash_tables, pack_dataset, pack_run, unpack_dataset, unpack_run

METHOD = """
from pathlib import Path
from workbench import Estimate, method, metric

@method("logged", problem="sightings")
def logged(data, rng, *, shift: float = 0.0):
    with Path(__file__).with_name("calls").open("a") as log:
        log.write("x")
    return Estimate.from_arrays(data.space, data.times, data.positions + shift + rng.random())
"""
METRIC = """
from workbench import metric
import numpy as np
SCALE = np.sqrt({} ** 2)
@metric("eastness", better="higher")
def eastness(scoring):
    return SCALE * scoring.tracks["x"].mean()
"""
COMPARE = "--method logged --method as-seen --trials 3 --jobs 0 --plugin mine.py --out out"


def new_runs():
    """How often the method has run since this was last asked."""
    count = len(Path("calls").read_text())
    Path("calls").write_text("")
    return count


@pytest.fixture
def compare(cli, sightings):
    Path("mine.py").write_text(METHOD)

    def run(*more, source="sightings-walk"):
        outcome = cli("compare", source, *COMPARE.split(), *more)
        assert outcome.status == 0, outcome.err
        return pd.read_csv("out/trials.csv")

    return run


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [0, 1])
def test_the_report_scores_a_new_or_an_edited_metric(cli, compare, jobs):
    before = compare("--set", "logged.shift=50")
    assert new_runs() == 3
    means = []
    for scale in (1, 2):
        Path("east.py").write_text(METRIC.format(scale))
        assert cli("report", "out", "--plugin", "east.py", "--metric", "eastness", "--jobs", jobs).status == 0
        summary = pd.read_csv("out/summary.csv").iloc[0]
        assert summary[["method", "metric"]].tolist() == ["logged", "eastness"]
        means.append(summary["mean"])
    assert new_runs() == 0 and means[1] == pytest.approx(2 * means[0])

    del registry.metrics.entries["eastness"]  # its scores are kept, and need it no more
    assert cli("report", "out", "--reference", "logged").status == 0
    after = pd.read_csv("out/trials.csv")
    pd.testing.assert_frame_equal(after.drop(columns="eastness"), before)
    assert pd.read_csv("out/summary.csv")["verdict"].iloc[1] == "reference"
    assert "reference = &#34;logged&#34;" in Path("out/report.html").read_text()


@pytest.mark.slow
def test_a_comparison_scores_its_stored_tracks_again(compare):
    first = compare()
    Path("east.py").write_text(METRIC.format(1))
    again = compare("--plugin", "east.py", "--cutoff", 2, "--metric", "trajectory_gospa", "--reference", "logged")
    Path("east.py").write_text(METRIC.format(2))
    assert compare("--plugin", "east.py")["eastness"].tolist() == pytest.approx((2 * again["eastness"]).tolist())
    assert new_runs() == 3 and "trajectory_gospa" not in first and again["trajectory_gospa"].notna().all()
    assert again["rmse"].equals(first["rmse"]) and again["seconds"].equals(first["seconds"])


@pytest.mark.slow
def test_without_kept_tracks_a_new_metric_needs_the_methods(cli, refused, compare):
    compare("--no-keep-tracks")
    with closing(sqlite3.connect("out/results.sqlite")) as db:
        assert db.execute("SELECT count(*) FROM estimates").fetchone() == (0,)
    assert "keep_tracks = false" in Path("out/experiment.toml").read_text() and new_runs() == 3
    assert cli("report", "out", "--metric", "ospa").err == ""
    Path("east.py").write_text(METRIC.format(1))
    assert "tracks were not kept" in refused("report", "out", "--plugin", "east.py", "--metric", "eastness")
    assert "eastness" in compare("--no-keep-tracks") and new_runs() == 3
    compare()
    assert cli("report", "out", "--metric", "trajectory_gospa", "--jobs", 0).status == 0 and new_runs() == 3


@pytest.mark.slow
def test_the_report_warns_of_an_edited_plugin_that_it_was_not_given(cli, compare):
    Path("east.py").write_text(METRIC.format(1))
    compare("--plugin", "east.py")
    del registry.metrics.entries["eastness"], registry.plugin_files[-1]
    assert cli("report", "out").err == ""
    Path("east.py").write_text(METRIC.format(2))
    assert "east.py was edited since eastness was scored" in cli("report", "out").err


@pytest.mark.slow
def test_a_metric_sees_the_grids_when_it_scores_again(tmp_path):
    workbench.simulate("eddy-field", singles=2, pairs=0, frames=2, out=tmp_path / "sea")
    workbench.compare(tmp_path / "sea", "lnn", jobs=0, out=tmp_path / "out")
    workbench.metric("grids")(lambda scoring: float(scoring.dataset.observations.grids is not None))
    assert workbench.write_report(tmp_path / "out", jobs=0).trials["grids"].item() == 1


@pytest.mark.slow
def test_a_dataset_with_grids_is_never_scored_against_two_truths(tmp_path):
    workbench.simulate("eddy-field", singles=2, pairs=0, frames=2, out=tmp_path / "sea")
    first = workbench.compare(tmp_path / "sea", "lnn", jobs=0, out=tmp_path / "out").trials
    truth = pd.read_csv(tmp_path / "sea/truth.csv")
    truth.iloc[:-1].to_csv(tmp_path / "sea/truth.csv", index=False)
    with pytest.raises(workbench.InputError, match="no longer gives the data"):
        workbench.write_report(tmp_path / "out", metric="trajectory_gospa", jobs=0)

    second = workbench.compare(tmp_path / "sea", "lnn", jobs=0, out=tmp_path / "out").trials
    assert second["seconds"].equals(first["seconds"])  # so the method did not run again
    assert not second["gospa"].equals(first["gospa"])


@pytest.mark.slow
def test_a_recording_is_scored_again_after_its_files_are_gone(cli, compare):
    workbench.simulate("sightings-walk", out="walk")
    before = compare(source="walk")
    shutil.rmtree("walk")
    assert cli("report", "out", "--metric", "trajectory_gospa", "--jobs", 0).status == 0
    after = pd.read_csv("out/trials.csv")
    assert after["trajectory_gospa"].notna().all() and after["rmse"].equals(before["rmse"])


@pytest.mark.slow
def test_tracks_are_never_scored_against_other_data(cli, refused, compare):
    def scenario(steps):
        walk = registry.scenarios["sightings-walk"].function
        workbench.scenario("mine", problem="sightings")(lambda rng: walk(rng, steps=steps))

    scenario(5)
    before = compare(source="mine")
    scenario(6)
    refusal = refused("report", "out", "--metric", "trajectory_gospa", "--jobs", 0)
    assert "no longer those that the methods ran on" in refusal
    assert "no longer gives the data" in refused("replay", "out", "--method", "logged", "--trial", 0, "--stored")
    assert cli("report", "out").status == 0 and pd.read_csv("out/trials.csv").equals(before)


@pytest.mark.slow
@pytest.mark.parametrize("filed", [True, False])
def test_any_trial_replays_with_its_cutoff_and_writes_its_files(cli, compare, filed):
    settings = {"shifted.shift": 2, "rmse_at.times": 4, "model.sigma": 1}
    workbench.load_plugin("mine.py")
    source = "sightings-walk" if filed else workbench.simulate("sightings-walk")
    arguments = {"set": settings, "sweep": {"sigma": [1, 2]}, "trials": 3, "cutoff": 3, "order": 1, "jobs": 0}
    row = workbench.compare(source, ["shifted=logged", "as-seen"], **arguments, out="out").trials.iloc[-2]
    by_folder = ["replay", "out", "--method", "shifted", "--trial", 2, "--set", "sigma=2"]
    new_runs()
    by_row = shlex.split(row["replay"])[1:]
    for command, runs in ((by_row, 1), (by_folder, 1), ([*by_folder, "--stored"], 0)):
        score_lines = cli(*command, "--out", "one").out.splitlines()[1:]
        printed = dict(line.split() for line in score_lines)
        for name in ("ospa", "cutoff", "rmse_at.4"):
            assert float(printed[name]) == pytest.approx(row[name], rel=1e-5)
        assert new_runs() == runs

    folder = Path("one/sightings-walk")
    assert (folder / "tracks.png").is_file()
    assert pd.read_csv(folder / "errors.csv")["ospa"].mean() == pytest.approx(row["ospa"])
    assert workbench.score(folder, folder / "dataset", cutoff=3, order=1)["ospa"] == pytest.approx(row["ospa"])


@pytest.mark.slow
def test_a_replay_says_what_it_needs_to_pick_a_trial(refused, compare):
    compare("--sweep", "sigma=1,2")
    assert "sigma = 1 or 2" in refused("replay", "out", "--method", "logged", "--trial", 0)
    assert "from 0 to 2" in refused("replay", "out", "--method", "logged", "--set", "sigma=1", "--trial", 3)
    assert "give the trial's seed" in refused("replay", "sightings-walk", "--method", "logged")


@pytest.mark.slow
def test_exported_charts_are_refreshed_or_removed_and_no_other_file_is(cli, compare):
    compare("--sweep", "sigma=1,2")
    cli("report", "out", "--format", "svg")
    Path("out/chart-of-mine.svg").write_text("mine")
    chart = Path("out/chart-sightings-walk-cpu.svg")
    assert "GOSPA" not in chart.read_text()
    cli("report", "out", "--metric", "gospa")
    assert "GOSPA" in chart.read_text() and Path("out/chart-sightings-walk-sigma.svg").exists()
    compare("--metric", "idf1")
    left = {path.stem.removeprefix("chart-sightings-walk-") for path in Path("out").glob("chart-*")}
    assert "IDF1" in chart.read_text() and left == {"chart-of-mine", "cpu", "error-over-time", "cardinality-over-time"}


def test_a_run_and_a_dataset_come_back_exactly():
    dataset = workbench.simulate("eddy-features", features=3, frames=3)
    table = dataset.observed.assign(time=dataset.observed["time"].dt.tz_localize("Europe/Oslo"), note="é,\n")
    dataset = workbench.Dataset("linking", {"detections": table}, dataset.model)
    again = unpack_dataset(pack_dataset(dataset), "linking", dataset.model, "again")
    pd.testing.assert_frame_equal(again.observed, dataset.observed)
    assert hash_tables(again) == hash_tables(dataset)

    def varied(data, rng):
        estimate = Estimate.from_arrays(data.space, data.times, data.positions, np.arange(len(data.times)))
        estimate.associations = pd.DataFrame({"label": ["a", None] + [""] * (len(data.times) - 2), "note": True})
        odd = {
            "f": np.float32([np.nan, -np.inf]),
            "n": pd.array([1, None]),
            "lists": [[1], [2, 3]],
            "text": ["x", None],
        }
        estimate.tables = {"odd": pd.DataFrame(odd), "none": pd.DataFrame({"x": []})}
        return estimate

    run = workbench.track(dataset, varied)
    back = unpack_run(pack_run(run, "hash"), dataset, "hash", method="varied", parameters={}, seed=0)
    pd.testing.assert_frame_equal(back.tracks, run.tracks, check_exact=True)
    pd.testing.assert_frame_equal(back.associations, run.associations, check_exact=True)
    assert list(back.tables) == ["odd", "none"]
    for name, table in run.tables.items():
        pd.testing.assert_frame_equal(back.tables[name], table, check_exact=True)
