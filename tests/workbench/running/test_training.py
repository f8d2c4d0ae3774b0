"""Training outside an experiment: `train`, `track --train`, saved states, live trackers and `check`."""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench.core import registry

PLUGIN = '''
import numpy as np

import workbench

FACTOR = 1


class Mean:
    def __init__(self, x):
        self.x = x


def train(datasets, rng, *, lift: float = 0.0, both: int = 1):
    return Mean(FACTOR * np.mean([each.truth["x"].mean() for each in datasets]) + lift)


@workbench.method("centre", problem="sightings", fit=train)
def centre(data, rng, fitted, *, both: int = 1):
    """Stay at the mean."""
    return workbench.Estimate.from_arrays(data.space, data.times, np.tile([fitted.x, both], (len(data.times), 1)))


@workbench.method("other", problem="sightings", fit=train)
def other(data, rng, fitted):
    return centre(data, rng, fitted)


@workbench.stepper("live-centre", problem="multitarget", fit=train)
def live_centre(data, rng, fitted):
    return lambda state, scan: (state, {"track": [1], "x": [fitted.x], "y": [0.0]})
'''


@pytest.fixture
def plugin(sightings, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("centre.py").write_text(PLUGIN)
    workbench.load_plugin("centre.py")
    for seed, name in enumerate("abc"):
        workbench.simulate("sightings-walk", seed=seed, steps=5, out=name)
    return Path("centre.py")


def mean_x(*names):
    return np.mean([pd.read_csv(f"{name}/truth.csv")["x"].mean() for name in names])


def test_track_trains_saves_and_reuses_with_the_options_of_the_training(plugin, cli):
    training = "--train", "b", "--train", "c", "--set", "centre.lift=5", "--set", "centre.both=2"
    first = cli("track", "a", "--method", "centre", *training, "--save-fitted", "kept/centre.fitted", "--no-plot")
    again = cli("track", "a", "--fitted", "kept/centre.fitted", "--no-plot", "--out", "again")
    assert (first.status, again.status) == (0, 0)
    assert "was trained" not in first.err + again.err
    for folder in "results", "again":
        tracks = pd.read_csv(f"{folder}/a/tracks.csv")
        assert tracks[["x", "y"]].iloc[0].tolist() == pytest.approx([mean_x("b", "c") + 5, 2])
        assert json.loads(Path(f"{folder}/a/run.json").read_text())["trained_on"] == "b, c"


@pytest.mark.slow
def test_track_trains_on_a_scenario_as_a_comparison_does(plugin, cli):
    flags = "--train", "sightings-walk", "--train-trials", 3, "--set", "steps=4", "--no-plot"
    assert "3 draws of sightings-walk" in cli("track", "a", "--method", "centre", *flags).err
    workbench.compare("sightings-walk", "centre", trials=1, train_trials=3, set={"steps": 4}, jobs=0, out="compared")
    replayed = workbench.replay("compared", "centre", trial=0)
    assert pd.read_csv("results/a/tracks.csv")["x"][0] == pytest.approx(replayed.tracks["x"][0])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--method centre", "must be trained first"),
        ("--method other --fitted kept", "state of centre, and not of other"),
        ("--method as-seen --fitted kept", "not a learned method"),
        ("--method as-seen --train b", "not a learned method"),
        ("--fitted cut", "damaged"),
        ("--fitted centre.py", "not a fitted state"),
        ("--fitted absent", "no such file"),
        ("--fitted kept --set centre.lift=1", "was 0.0 in the training"),
        ("--method centre --train b --fitted kept", "not both"),
        ("--method centre --save-fitted new", "need --train"),
        ("--method centre --train b --train-trials 0", "at least 1"),
        ("--method centre --train toa-inside", "is of toa"),
        ("--method centre --train c", "neither truth.csv nor labels.csv"),
    ],
)
def test_track_names_the_mistake(plugin, refused, flags, cause):
    kept = workbench.train("centre", "b").save("kept")
    Path("cut").write_bytes(kept.read_bytes()[:-3])
    Path("c/truth.csv").unlink()
    assert cause in refused("track", "a", *flags.split())


def test_a_run_warns_of_its_own_truth_and_of_other_code(plugin):
    kept = workbench.train("centre", ["a", "b"]).save("kept")
    assert workbench.track("c", "centre", fitted=kept).warnings == []
    Path("b").rename("renamed")
    assert "this very dataset" in workbench.track("renamed", "centre", fitted=kept).warnings[0]

    plugin.write_text(PLUGIN + "# A comment.\n")
    workbench.load_plugin(plugin)
    assert workbench.track("c", "centre", fitted=kept).warnings == []
    plugin.write_text(PLUGIN.replace("FACTOR = 1", "FACTOR = 2"))
    workbench.load_plugin(plugin)
    assert "other code" in workbench.track("c", "centre", fitted=kept).warnings[0]


def test_a_state_outlives_the_move_of_its_plugin(plugin, monkeypatch):
    trained = workbench.train("centre", "b")
    monkeypatch.delitem(sys.modules, type(trained.fitted).__module__)
    for name in "centre", "other", "live-centre":
        del registry.methods.entries[name]
    workbench.load_plugin(plugin.rename("a/centre.py"))
    assert workbench.track("c", "centre", fitted=trained).tracks["x"][0] == pytest.approx(mean_x("b"))


@pytest.mark.slow
def test_a_learned_step_runs_live_and_meets_the_contract(plugin):
    small = {"scans": 6, "targets": 2}
    trained = workbench.train("live-centre", "targets-boxes", train_trials=1, set=small)
    dataset = workbench.simulate("targets-boxes", **small)
    tracker = pickle.loads(pickle.dumps(workbench.tracker("live-centre", dataset, fitted=trained)))
    first_scan = dataset.observed[dataset.observed["time"] == dataset.observed["time"].min()]
    assert tracker.step(first_scan["time"].iloc[0], first_scan)["x"].tolist() == [trained.fitted.x]
    with pytest.raises(workbench.InputError, match="must be trained first"):
        workbench.tracker("live-centre", dataset)
    with pytest.raises(workbench.InputError, match="an adapter translates no truth"):
        workbench.compare("eddy-features", "live-centre", jobs=0)

    findings = workbench.check("live-centre", scenario="targets-boxes", set=small)
    assert findings["passed"].all(), findings
    assert "gives the same rows live" in findings["clause"].tolist()


def test_check_finds_a_training_that_ignores_its_rng(plugin):
    @workbench.method("restless", problem="sightings", fit=lambda datasets, rng: np.random.default_rng().normal())
    def restless(data, rng, fitted):
        return workbench.Estimate.from_arrays(data.space, data.times, data.positions + fitted)

    findings = workbench.check("restless", set={"steps": 6})
    assert findings.loc[~findings["passed"], "clause"].tolist() == ["trains alike for the same seed"]


def test_list_shows_the_options_of_the_training(plugin, cli):
    text = cli("list", "centre").out
    assert "[learned]" in text
    assert "Options of its training: lift, both" in text


@pytest.mark.parametrize(
    ("function", "arguments", "cause"),
    [
        (lambda data, rng: None, {}, r"function of \(data, rng, fitted\)"),
        (lambda data, rng, fitted: None, {"fit": lambda datasets: 1}, r"function of \(datasets, rng\)"),
        (lambda data, rng, fitted: None, {"oracle": True}, "neither `oracle` nor `takes`"),
        (lambda data, rng, fitted, *, depth=2: None, {}, "same default"),
    ],
)
def test_a_wrong_signature_is_refused_where_it_is_written(function, arguments, cause):
    with pytest.raises(workbench.InputError, match=cause):
        workbench.method("wrong", problem="toa", **{"fit": lambda datasets, rng, *, depth=1: 1} | arguments)(function)


@pytest.mark.slow
def test_the_link_scorer_keeps_identities_better_than_sort():
    workbench.load_plugin(Path(__file__).parents[3] / "examples/link_scorer.py")
    scene = {"targets": 2, "scans": 40}
    trained = workbench.train("link-scorer", "targets-boxes", train_trials=4, set=scene)
    dataset = workbench.simulate("targets-boxes", **scene)
    learned = workbench.score(workbench.track(dataset, "link-scorer", fitted=trained), dataset)
    assert learned["idf1"] > workbench.score(workbench.track(dataset, "sort"), dataset)["idf1"]
