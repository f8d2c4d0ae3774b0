"""A dataset's truth, observed afresh: `simulate` on a folder, and `[simulate]` wherever a scenario goes."""

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench import InputError

MANIFEST = 'problem = "binary"\n[model]\nsigma_v = 0.1\np_error = 0.0\n'
METHOD = "binary-smc"
QUICK = {"binary-smc.particles": 200}


def write_truth(folder, speed=2.0):
    times = np.arange(9)
    truth = pd.DataFrame({"track": "walker", "time": times, "x": speed * times - 9, "y": 1.0})
    truth.to_csv(folder / "truth.csv", index=False)


@pytest.fixture
def plan(tmp_path):
    """A grid of sensors that is not built yet, and a walk through it."""
    folder = tmp_path / "plan"
    folder.mkdir()
    (folder / "dataset.toml").write_text(MANIFEST + "[simulate]\nstart = true\n")
    x, y = np.mgrid[-12:13:6, -12:13:6].reshape(2, -1)
    pd.DataFrame({"sensor": range(len(x)), "x": x, "y": y}).to_csv(folder / "sensors.csv", index=False)
    write_truth(folder)
    return folder


def test_a_folder_is_observed_by_its_sensors(plan, tmp_path):
    workbench.simulate(plan, out=tmp_path / "drawn")
    drawn = workbench.load(tmp_path / "drawn")
    rows = drawn.observed.merge(drawn.tables["sensors"])
    assert len(rows) == 8 * 25
    assert (rows["count"] == (rows["x"] > 2 * rows["time"] - 9)).all()
    assert not drawn.is_scenario


def test_a_seed_fixes_the_draw_and_values_change_it(plan):
    def counts(seed, **values):
        return workbench.simulate(plan, seed=seed, set=values).observed["count"].tolist()

    assert counts(1, p_error=0.3) == counts(1, p_error=0.3) != counts(2, p_error=0.3)
    assert len(counts(1, step=2)) == 4 * 25
    with pytest.raises(InputError, match="dropout"):
        counts(1, dropuot=0.5)


def test_a_recording_is_observed_at_its_own_times(plan):
    recording = workbench.simulate(plan, step=4, start=False)
    recording = workbench.Dataset("binary", recording.tables, recording.model, truth=workbench.load(plan).truth)
    assert workbench.simulate(recording).observed["time"].unique().tolist() == [0, 4, 8]


@pytest.mark.parametrize(
    ("ending", "message"),
    [
        ("", "counts.csv"),
        ("[simulate]\np_error = 0.1", r"p_error belongs under \[model\]"),
        ("[simulate]\nstep = -1", r"\[simulate\]: step = -1"),
        ("[simulate]\nstep = 1e-12", "limit"),
    ],
)
def test_a_bad_manifest_is_named(plan, ending, message):
    (plan / "dataset.toml").write_text(MANIFEST + ending)
    with pytest.raises(InputError, match=message):
        workbench.track(plan)


def test_a_missing_truth_stops_a_comparison_before_it_runs(plan):
    (plan / "truth.csv").unlink()
    with pytest.raises(InputError, match=r"no truth\.csv"):
        workbench.compare(plan, [METHOD], jobs=0)


def test_a_scenario_is_saved_as_one_and_is_never_written_over(plan, tmp_path):
    (plan / "dataset.toml").write_text(MANIFEST + "[simulation]\nseed = 0\n[simulate]\n")
    assert workbench.load(workbench.save(workbench.load(plan), tmp_path / "copy")).is_scenario
    with pytest.raises(InputError, match="already there"):
        workbench.simulate(plan, out=plan)


def test_a_run_is_scored_on_the_data_that_it_drew(plan, tmp_path):
    run = workbench.track(plan, seed=3, set={"step": 2, "p_error": 0.1, **QUICK})
    assert run.dataset.observed.equals(workbench.simulate(plan, seed=3, step=2, p_error=0.1).observed)
    expected = workbench.score(run, run.dataset)["rmse"]
    assert workbench.score(run.save(tmp_path / "runs", plot=False), plan)["rmse"] == pytest.approx(expected)
    with pytest.raises(InputError, match="is a scenario"):
        workbench.score(run.tracks, plan)


def test_a_method_is_checked_on_a_folder(plan):
    assert workbench.check(METHOD, scenario=plan, set={"step": 2, **QUICK})["passed"].all()


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [0, 1])
def test_each_trial_draws_its_own_and_can_be_replayed(plan, tmp_path, jobs):
    out = tmp_path / "out"
    sweep = {"p_error": [0.1, 0.3], "dropout": [0.0, 0.5]}
    trials = workbench.compare(plan, [METHOD], trials=2, sweep=sweep, set=QUICK, out=out, jobs=jobs).trials
    assert trials["rmse"].nunique() == 8

    row = trials.iloc[-1]
    swept = {"p_error": 0.3, "dropout": 0.5}
    from_files = workbench.replay(plan, METHOD, seed=row["seed"], set=swept | QUICK)
    (plan / "truth.csv").unlink()
    from_store = workbench.replay(out, METHOD, trial=1, set=swept, stored=True)
    for run in (from_files, from_store):
        assert workbench.score(run, run.dataset)["rmse"] == pytest.approx(row["rmse"])


@pytest.mark.slow
def test_stored_trials_serve_until_the_truth_or_a_value_changes(plan, tmp_path):
    experiment = tmp_path / "experiment.toml"
    experiment.write_text(f'scenarios = "plan"\nmethods = "{METHOD}"\ntrials = 2\n[set]\n{METHOD}.particles = 200\n')

    def seconds():
        return workbench.run(experiment, out=tmp_path / "out", jobs=0).trials["seconds"].tolist()

    first = seconds()
    assert seconds() == first
    write_truth(plan, speed=1.5)
    second = seconds()
    (plan / "dataset.toml").write_text(MANIFEST + "[simulate]\nstart = true\ndropout = 0.5\n")
    assert len({*first, *second, *seconds()}) == 6


@pytest.mark.slow
def test_one_such_folder_serves_for_tuning(plan):
    space = {"binary-smc.particles": [100, 200]}
    tuning = workbench.tune(plan, [METHOD], budget=2, tuning_trials=2, trials=3, space=space, jobs=0)
    assert tuning.comparison.trials["seed"].nunique() == 3
