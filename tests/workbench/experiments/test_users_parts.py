"""A user's motions and sensors reach the workers, and no stored result outlives an edit of one that it used."""

import subprocess
import sys
import threading
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench.core import registry

PLUGIN = """
import numpy as np
import workbench

@workbench.motion("wander", state=("x", "y"))
def wander(states, dt, *, reach: float = 0.05):
    return states, {factor} * reach**2 * dt * np.eye(2)
"""
EXPERIMENT = """
datasets = ["line"]
methods = ["ranked-bp"]
plugins = ["wander.py"]

[set]
motion = [{ name = "wander" }, { name = "random-walk", sigma_walk = 0.01 }]

[sweep]
reach = [0.02, 0.1]
"""


@pytest.fixture
def line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("wander.py").write_text(PLUGIN.format(factor=1))
    workbench.simulate("ranked-line", steps=10, out="line")
    return "line"


def define_in_a_notebook(factor, name="wander"):
    exec(PLUGIN.format(factor=factor).replace('"wander"', repr(name)), {"__name__": "__main__"})


def define_in_a_file(factor):
    Path("wander.py").write_text(PLUGIN.format(factor=factor))
    workbench.load_plugin("wander.py")


def compare(source, settings, jobs=0, method="ranked-bp"):
    """The score, and the time, which is equal only if it comes from the store."""
    trials = workbench.compare(source, method, set=settings, trials=1, jobs=jobs, out="out").trials
    assert trials["status"].item() == "ok", trials["error"].item()
    return trials["rmse"].item(), trials["seconds"].item()


@pytest.mark.slow
@pytest.mark.parametrize("define", [define_in_a_file, define_in_a_notebook])
@pytest.mark.parametrize(("told", "jobs"), [(False, 0), (True, 2)])
def test_an_edited_motion_runs_again(line, define, told, jobs):
    source = "ranked-line" if told else line
    settings = {"steps": 10, "model.motion": "wander"} if told else {"motion": "wander"}
    define(1)
    first = compare(source, settings, jobs)
    assert compare(source, settings, jobs) == first
    define(4)
    edited = compare(source, settings, jobs)
    assert edited[0] != first[0]
    define(1)
    assert compare(source, settings | {"model.reach": 0.1})[0] == pytest.approx(edited[0])


@pytest.mark.slow
def test_a_motion_that_is_not_used_runs_nothing_again(line):
    first = compare(line, {})
    define_in_a_notebook(1)
    assert compare(line, {}) == first


@pytest.mark.slow
def test_a_sensor_that_a_method_builds_by_name_reaches_workers_and_runs_again(line):
    def reading(data, rng):
        sensor = workbench.models.make_sensor(["level"], ["x", "y"], {}, "gauge")
        place = sensor.read(np.zeros((1, 2)), np.zeros(7)).item() + sensor.periods[0]
        return workbench.Estimate.from_arrays(data.space, data.times, np.full((len(data.times), 2), place))

    def score(level, angles=(), jobs=0):
        workbench.sensor("gauge", measures="level", angles=angles)(lambda states, pose: states[:, 0] + level)
        return compare(line, {}, jobs, reading)[0]

    assert score(0, jobs=2) < score(100) < score(100, angles="level")


@pytest.mark.slow
def test_a_motion_that_cannot_be_sent_is_named_only_if_it_is_used(line):
    lock = threading.Lock()
    workbench.motion("locked", state=("x", "y"))(lambda states, dt: lock and (states, np.eye(2)))
    compare(line, {}, jobs=1)
    with pytest.raises(workbench.InputError, match="the motion locked cannot be sent"):
        compare(line, {"model.motion": "locked"}, jobs=1)


@pytest.mark.slow
def test_an_experiment_file_sweeps_a_motions_option_and_its_folder_replays_by_itself(line):
    Path("experiment.toml").write_text(EXPERIMENT)
    trials = workbench.run("experiment.toml", out="out", jobs=2).trials
    assert trials["rmse"].nunique() == 2

    del registry.motions.entries["wander"]
    registry.plugin_files.clear()
    run = workbench.replay("out", "ranked-bp", trial=0, set={"reach": 0.1}, out="again")
    assert workbench.score(run, run.dataset)["rmse"] == trials["rmse"].iloc[1]

    saved = tomllib.loads(Path("again/line/dataset/dataset.toml").read_text())["model"]
    assert (saved["motion"], saved["reach"]) == (tomllib.loads(EXPERIMENT)["set"]["motion"], 0.1)
    assert workbench.load("again/line/dataset").observations.motion.modes[0].options == {"reach": 0.1}


def define_a_sensor(shift):
    @workbench.sensor("shifted", measures=("east", "north"))
    def shifted(states, pose, *, lean: float = 0.0):
        return states[:, :2] + shift + lean


def seen_by_a_sensor(named_in):
    """A target that goes east, read exactly by `shifted` with no shift."""
    truth = pd.DataFrame({"track": 0, "time": np.arange(12.0), "x": 20 + 2 * np.arange(12.0), "y": 50.0})
    detections = pd.DataFrame({"time": truth["time"], "sensor": "a", "east": truth["x"], "north": truth["y"]})
    sensors = pd.DataFrame({"sensor": ["a"], "x": 0.0, "y": 0.0})
    model = {"sigma_east": 1, "sigma_north": 1, "sigma_a": 0.1, "target_speed": 3, "region": [0, 100, 0, 100]}
    model |= {"p_detect": 0.95, "clutter_rate": 0.01, "birth_rate": 0.1, "p_survive": 0.99}
    (sensors if named_in == "sensors" else model)["model"] = "shifted"
    return workbench.Dataset("multitarget", {"detections": detections, "sensors": sensors}, model, truth=truth)


@pytest.mark.slow
@pytest.mark.parametrize("named_in", ["sensors", "model"])
def test_an_edited_sensor_runs_a_tracker_again(line, named_in):
    define_a_sensor(0)
    workbench.save(seen_by_a_sensor(named_in), "seen")
    first = compare("seen", {}, 2, "gnn")
    assert compare("seen", {}, 0, "gnn") == first
    define_a_sensor(2)
    edited = compare("seen", {}, 0, "gnn")
    assert edited[0] > first[0] + 1
    define_a_sensor(0)
    assert compare("seen", {"model.lean": 2}, 0, "gnn")[0] == pytest.approx(edited[0])


@pytest.mark.slow
def test_a_later_process_uses_the_stored_results_of_a_problem_whose_tables_take_plugins_columns(line):
    script = (
        "import workbench; "
        "found = workbench.compare('targets-twelve', 'gnn', trials=1, jobs=0, out='out'); "
        "print(found.trials['seconds'].item())"
    )
    first, second = (subprocess.check_output([sys.executable, "-c", script]) for _ in range(2))
    assert first == second
