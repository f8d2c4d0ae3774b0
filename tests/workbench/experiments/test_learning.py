"""Learned methods in experiments: what they train on, how often, and what becomes of a training that fails."""

import json
import pickle
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench.experiments.migrations import FORMAT, STEPS

PLUGIN = '''
import json
import os
import threading
import time
from pathlib import Path
from typing import Literal

import numpy as np

import workbench
from workbench import Estimate

Fault = Literal["no", "raise", "crash", "hang", "lock", "forget"]


class Shift:
    def __init__(self, offset):
        self.offset = offset


def train(datasets, rng, *, scale: float = 1.0, fault: Fault = "no"):
    call = [[each.name, (each.simulation or {}).get("seed"), each.model.sigma] for each in datasets]
    with Path(__file__).with_suffix(".log").open("a") as log:
        print(json.dumps(call), file=log)
    if fault == "raise":
        raise ValueError("no gradient")
    if fault == "crash":
        os._exit(7)
    if fault == "hang":
        time.sleep(100)
    if fault != "no":
        return threading.Lock() if fault == "lock" else None
    errors = [each.observations.positions - each.truth[["x", "y"]].to_numpy() for each in datasets]
    for each in datasets:
        each.truth["x"] += 1000
    return Shift(scale * np.concatenate(errors).mean(axis=0))


@workbench.method("debias", problem="sightings", fit=train)
def debias(data, rng, fitted, *, share: float = 1.0):
    """Take off the mean error."""
    estimate = Estimate.from_arrays(data.space, data.times, data.positions - share * fitted.offset)
    estimate.diagnostics = {"offset": fitted.offset[0]}
    fitted.offset += 1000
    return estimate


workbench.preset("halved", "debias", "Half of it.", share=0.5)
workbench.preset("doubled", "debias", "Twice the offset.", scale=2)
'''
QUIET = {"jobs": 0, "progress": False}


@pytest.fixture
def plugin(sightings, tmp_path):
    file = tmp_path / "debias.py"
    file.write_text(PLUGIN)
    workbench.load_plugin(file)
    return file


@pytest.fixture
def trainings(plugin):
    """Gives the calls of `train` since it was last asked, each as the name, seed and sigma of its datasets."""

    def taken():
        log = plugin.with_suffix(".log")
        lines = log.read_text().splitlines() if log.exists() else []
        log.unlink(missing_ok=True)
        return [json.loads(line) for line in lines]

    return taken


def recording(name, seed, collection=None, *, bias=0.0):
    drawn = workbench.simulate("sightings-walk", seed=seed, steps=8)
    seen = drawn.observed.assign(x=drawn.truth["x"] + bias, y=drawn.truth["y"])
    dataset = workbench.Dataset("sightings", {"sightings": seen}, drawn.model, truth=drawn.truth, name=name)
    dataset.collection = collection
    return dataset


def trained_on(comparison):
    rows = comparison.trials[comparison.trials["method"] == "debias"]
    return dict(zip(rows["scenario"], rows["trained_on"], strict=True))


def test_it_trains_once_for_each_setting_on_seeds_of_no_trial(trainings):
    methods = ["debias", "again=debias", "halved", "doubled", "moving-mean"]
    sweep = {"sigma": [1, 2], "debias.share": [0, 1], "moving-mean.window": [2, 3]}
    comparison = workbench.compare("sightings-walk", methods, trials=3, train_trials=4, sweep=sweep, **QUIET)

    calls = trainings()
    assert sorted(call[0][2] for call in calls) == [1, 1, 2, 2]  # for each sigma: once at each scale
    seeds = {seed for call in calls for _, seed, _ in call}
    assert len(seeds) == 4
    assert seeds.isdisjoint(comparison.trials["seed"])

    draws = [workbench.simulate("sightings-walk", seed=seed, sigma=1) for seed in seeds]
    expected = np.mean([draw.observed["x"] - draw.truth["x"] for draw in draws])
    offsets = comparison.trials.query("sigma == 1").groupby("method")["diagnostics.offset"]
    assert offsets.min()["debias"] == offsets.max()["debias"] == pytest.approx(expected)  # though each run writes to it
    assert offsets.mean()["doubled"] == pytest.approx(2 * expected)


def test_training_sees_the_model_that_the_methods_are_told(trainings):
    workbench.compare("sightings-walk", "debias", trials=1, train_trials=1, set={"model.sigma": 9}, **QUIET)
    assert trainings()[0][0][2] == 9


@pytest.mark.slow
def test_a_stored_state_is_used_until_what_it_depends_on_changes(plugin, trainings, tmp_path, monkeypatch):
    def count(**changes):
        settings = {"trials": 1, "train_trials": 2, "out": tmp_path / "out"} | changes
        comparison = workbench.compare("sightings-walk", "debias", **settings, **QUIET)
        return len(trainings()), comparison.trials["diagnostics.offset"].iloc[0]

    first_count, offset = count()
    assert first_count == 1
    assert count(trials=2, set={"debias.share": 0.3}) == (0, offset)
    assert count(set={"debias.scale": 3}) == (1, pytest.approx(3 * offset))
    assert count(train_trials=3)[0] == 1
    plugin.write_text(PLUGIN.replace("Shift(scale *", "Shift(-scale *"))
    workbench.load_plugin(plugin)
    assert count() == (1, -offset)

    monkeypatch.setattr(workbench.Trained, "fitted", property(lambda _: pytest.fail("the report unpickled")))
    report = workbench.write_report(tmp_path / "out", metric="ospa2", **QUIET)
    assert trainings() == []
    assert "debias (trained)" in str(report)
    assert "train s" in str(report)
    for name in "summary.md", "summary.tex", "report.html":
        assert "was trained on 2 other draws of sightings-walk" in (tmp_path / "out" / name).read_text()
    for name in "trials.csv", "summary.csv":
        assert pd.read_csv(tmp_path / "out" / name)["train_seconds"].notna().all()


def test_few_recordings_are_left_out_one_at_a_time(trainings):
    recordings = [recording(name, seed, bias=seed) for seed, name in enumerate("abc")]
    comparison = workbench.compare(recordings, "debias", trials=2, **QUIET)
    assert len(trainings()) == 3
    assert trained_on(comparison) == {"a": "b, c", "b": "a, c", "c": "a, b"}
    assert comparison.trials["diagnostics.offset"].tolist() == pytest.approx([1.5, 1.5, 1, 1, 0.5, 0.5])
    assert recordings[0].truth["x"].abs().max() < 100  # although `train` writes into its datasets


def test_many_recordings_make_five_folds_in_any_order(trainings):
    recordings = [recording(f"r{seed}", seed) for seed in range(7)]
    sets = trained_on(workbench.compare(recordings, "debias", **QUIET))
    assert len(trainings()) == 5
    assert all(name not in others and others.count("r") >= 5 for name, others in sets.items())
    assert trained_on(workbench.compare(recordings[::-1], "debias", **QUIET)) == sets


def test_a_collection_keeps_to_itself_and_one_recording_seen_twice_to_one_fold(plugin):
    whole = recording("b", 1, "harbour")
    cut_truth = whole.truth.iloc[::-1].head(5).assign(track="other")
    cut = workbench.Dataset(
        "sightings", {"sightings": whole.observed.head(5)}, whole.model, truth=cut_truth, name="cut"
    )
    recordings = [
        recording("a", 0, "harbour"),
        recording("a-lidar", 0, "harbour", bias=1),
        whole,
        cut,
        recording("z", 2),
    ]
    assert trained_on(workbench.compare(recordings, "debias", **QUIET)) == {
        "a": "b",
        "a-lidar": "b",
        "b": "a, a-lidar",
        "cut": "a, a-lidar, z",
        "z": "a, a-lidar, b, cut",
    }


@pytest.mark.slow
def test_a_corrected_truth_trains_the_other_recordings_again(trainings, tmp_path):
    recordings = [recording("a", 0), recording("b", 1)]
    workbench.compare(recordings, "debias", out=tmp_path, **QUIET)
    trainings()
    recordings[1] = recording("b", 1)
    recordings[1].truth["x"] -= 2
    comparison = workbench.compare(recordings, "debias", train_trials=7, out=tmp_path, **QUIET)
    assert [call[0][0] for call in trainings()] == ["b"]
    assert comparison.trials["diagnostics.offset"].tolist() == pytest.approx([2, 0])


def test_a_lone_recording_fails_the_learned_method_alone(trainings):
    comparison = workbench.compare([recording("a", 0), recording("copy", 0)], **QUIET)
    assert trainings() == []
    assert set(comparison.failures["method"]) == {"debias", "halved", "doubled"}
    assert comparison.failures["error"].str.contains("nothing to train on").all()
    assert "was trained" not in str(comparison)


def test_draws_of_one_truth_are_said_to_share_it(plugin):
    @workbench.scenario("one-walk", problem="sightings")
    def one_walk(rng):
        return recording("any", 0, bias=rng.normal())

    comparison = workbench.compare(["one-walk", "sightings-walk"], "debias", trials=1, train_trials=2, **QUIET)
    fixed, fresh = str(comparison).split("\n\n")[:2]
    assert "share one truth" in fixed
    assert "share one truth" not in fresh


@pytest.mark.slow
def test_a_training_that_fails_costs_only_its_own_trials(trainings):
    sweep = {"debias.fault": ["no", "raise", "crash", "hang", "lock", "forget"]}
    settings = {"trials": 2, "train_trials": 2, "sweep": sweep, "jobs": 1, "timeout": 1, "progress": False}
    trials = workbench.compare("sightings-walk", ["debias", "as-seen"], **settings).trials
    assert len(trainings()) == 6
    assert (trials.query("method == 'as-seen'")["status"] == "ok").all()

    outcomes = trials.query("method == 'debias' and trial == 1").set_index("debias.fault")
    assert outcomes["status"].tolist() == ["ok", "failed", "crashed", "timeout", "failed", "failed"]
    causes = ["", "ValueError: no gradient", "status 7", "2 times the timeout", "cannot be pickled", "returned None"]
    assert all(cause in error for cause, error in zip(causes, outcomes["error"], strict=True))


@pytest.mark.slow
def test_dask_trains_once_and_gives_the_same_scores(trainings):
    distributed = pytest.importorskip("distributed")
    settings = {"trials": 3, "train_trials": 2, "progress": False}
    local = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "dashboard_address": None}
    with distributed.LocalCluster(**local, protocol="tcp", host="127.0.0.1") as cluster:
        remote = workbench.compare("sightings-walk", "debias", scheduler=cluster.scheduler_address, **settings)
    assert len(trainings()) == 1
    here = workbench.compare("sightings-walk", "debias", jobs=0, **settings)
    assert remote.trials["rmse"].tolist() == here.trials["rmse"].tolist()


@pytest.mark.slow
def test_replay_takes_the_stored_state_or_shows_why_there_is_none(trainings, tmp_path):
    settings = {"trials": 1, "train_trials": 2, "sweep": {"debias.fault": ["no", "raise"]}, "out": tmp_path}
    row = workbench.compare("sightings-walk", "debias", **settings, **QUIET).trials.iloc[0]
    first_call, _ = trainings()

    run = workbench.replay(tmp_path, "debias", trial=0, set={"debias.fault": "no"})
    assert workbench.score(run, run.dataset)["rmse"] == row["rmse"]
    assert trainings() == []
    assert str(tmp_path) in row["replay"].split("--method")[0]
    with pytest.raises(workbench.RunError, match="no gradient"):
        workbench.replay(tmp_path, "debias", trial=0, set={"debias.fault": "raise"})
    assert trainings() == [first_call]
    with pytest.raises(workbench.InputError, match="folder of a comparison"):
        workbench.replay("sightings-walk", "debias", seed=int(row["seed"]))


def test_tuning_trains_on_seeds_of_its_own_and_once_for_all_its_tries(trainings):
    settings = {"budget": 3, "tuning_trials": 2, "trials": 2, "train_trials": 2}
    workbench.tune("sightings-walk", "debias", space={"debias.share": [0.0, 1.0, 2.0]}, **settings, **QUIET)
    for_tries, for_the_comparison = trainings()
    assert {seed for _, seed, _ in for_tries}.isdisjoint(seed for _, seed, _ in for_the_comparison)

    with pytest.raises(workbench.InputError, match="at least four"):
        workbench.tune([recording(name, seed) for seed, name in enumerate("abc")], "debias", **QUIET)


@pytest.mark.slow
def test_a_store_without_trainings_gets_their_table(plugin, tmp_path):
    with closing(sqlite3.connect(tmp_path / "results.sqlite")) as db, db:
        for step in STEPS[:4]:
            step(db)
        db.execute("PRAGMA user_version = 4")
    assert workbench.compare("sightings-walk", "debias", trials=1, out=tmp_path, **QUIET).failures.empty

    with closing(sqlite3.connect(tmp_path / "results.sqlite")) as db, db:
        assert db.execute("PRAGMA user_version").fetchone() == (FORMAT,)
        db.execute("UPDATE trainings SET packed = ?", [pickle.dumps(1)])
    with pytest.raises(workbench.InputError, match="damaged: a fitted state"):
        workbench.compare("sightings-walk", "debias", trials=2, out=tmp_path, **QUIET)
