import json
import re

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench import GLOBE
from workbench.methods.ranked.smoother import sampling

pytestmark = pytest.mark.xdist_group("ranked-smoother")  # one worker compiles it, and not both


def altered(dataset, **tables):
    model = dataset.model.model_dump(exclude_unset=True)
    return workbench.Dataset("ranked", dataset.tables | tables, model, truth=dataset.truth)


def misfit(run):
    """What the checks of the fit say of the cause, or ""."""
    return "".join("".join(re.findall("(?:The likeliest cause is|The cause is) (.*)", text)) for text in run.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["767", "811"])
def test_a_real_float_as_published(data, name):
    run = workbench.track(data / "dimes" / name)
    assert workbench.score(run, data / f"dimes/reference/{name}-fit.csv")["median_error"] < 10e3
    assert -70 < run.fitted["offset"]["US1-2"] < -55 and 1455 < run.fitted["signal_speed"] < 1485
    assert (run.associations["label"] != "").mean() >= 0.5
    assert np.sqrt(np.nanmean(run.associations["residual"] ** 2)) < 1.5
    assert any("US1-2 is far from its listed time" in warning for warning in run.warnings)
    assert not run.fitted["clock_steps"] and not misfit(run)
    assert workbench.score(run, data / f"dimes/reference/{name}-fit.csv")["coverage"] > 0.85


@pytest.mark.slow
def test_a_real_float_whose_clock_steps(data):
    dataset = workbench.load(data / "dimes/811")
    arrivals = dataset.tables["arrivals"]
    delays = np.where(arrivals["time"] >= "2009-08-14", 7, 0)
    late = arrivals.assign(arrival=arrivals["arrival"] + delays)
    run = workbench.track(altered(dataset, arrivals=late), sweeps=20)
    assert [(step["clock"], round(step["size"])) for step in run.fitted["clock_steps"]] == [("receiver", 7)]
    assert workbench.score(run, data / "dimes/reference/811-fit.csv")["median_error"] < 4e3


@pytest.mark.slow
def test_a_real_ship_over_deep_beacons(data):
    scores = workbench.score(workbench.track(data / "gnss-a", sweeps=20), data / "gnss-a")
    assert scores["median_error"] < 1 and scores["coverage"] > 0.85


WRONG = [(key, factor) for key in ("sigma", "target_speed", "clutter_rate") for factor in (1 / 3, 3)]


@pytest.mark.slow
@pytest.mark.parametrize(("key", "factor"), [("p_detect", 1 / 3), *WRONG])
@pytest.mark.parametrize(
    ("scenario", "parameters", "steps", "error"),
    [
        ("ranked-survey", {"steps": 160, "dive": 500}, [], 3),
        ("ranked-float", {"steps": 100, "receiver_step": 45, "two_beacon_share": 0}, [45], 4e3),
    ],
)
def test_errors_are_honest_with_a_wrong_model_value(scenario, parameters, steps, error, key, factor):
    dataset = workbench.simulate(scenario, seed=1, **parameters)
    run = workbench.track(dataset, set={f"model.{key}": factor * getattr(dataset.model, key)}, sweeps=16)
    scores = workbench.score(run, dataset)
    assert scores["median_error"] < error and scores["coverage"] > 0.85
    assert [step["size"] for step in run.fitted["clock_steps"]] == pytest.approx(steps, abs=3)


@pytest.mark.slow
def test_steps_do_not_prop_up_a_lost_track_of_three_years():
    dataset = workbench.simulate("ranked-float", steps=1200, seed=1)
    run = workbench.track(dataset, sweeps=8)
    assert workbench.score(run, dataset)["rmse"] < 10e3 and not any("steps" in warning for warning in run.warnings)


@pytest.mark.slow
def test_a_receiver_that_turned_in_clutter_is_found_again():
    dataset = workbench.simulate("ranked-survey", steps=180, jammed=True)
    scores = workbench.score(workbench.track(dataset, sweeps=16), dataset)
    assert scores["median_error"] < 4 and scores["coverage"] > 0.85 and scores["label_recall"] > 0.95


@pytest.mark.slow
def test_a_step_of_a_beacon_is_reported_and_drawn(tmp_path):
    dataset = workbench.simulate("ranked-float", steps=120, beacon_step=-20, two_beacon_share=0, missing_days=0)
    run = workbench.track(dataset, sweeps=16)
    (step,) = json.loads((run.save(tmp_path, plot=False) / "run.json").read_text())["fitted"]["clock_steps"]
    there = GLOBE.positions(dataset.truth)[60]
    nearest = dataset.observations.names[GLOBE.distance(there, dataset.observations.beacons).argmin()]
    assert step["beacon"] == nearest and step["earliest"] <= "2010-03-02" <= step["latest"]
    assert step["size"] == pytest.approx(-20, abs=2) and workbench.score(run, dataset)["coverage"] > 0.85
    assert any(f"the clock of beacon {nearest} steps" in warning for warning in run.warnings)
    panels = {axes.get_ylabel(): axes for axes in run.plot().axes}
    curves = [line.get_ydata() for line in panels["clock error (s)"].lines]
    assert min(curve[-1] - curve[0] for curve in curves) == pytest.approx(-20, abs=4)
    assert not workbench.track(dataset, sweeps=4, max_steps=0).fitted["clock_steps"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "change", "model", "cause"),
    [
        ("beacons", lambda table: table, {}, None),
        ("beacons", lambda table: table.drop(columns="z"), {}, "a missing or wrong z"),
        ("beacons", lambda table: table.iloc[1:], {}, "unknown"),
        ("fixes", lambda table: table.assign(x=table["x"] + [0, 500]), {}, "a wrong fix"),
        ("beacons", lambda table: table, {"signal_speed": 500}, "a wrong signal_speed"),
        ("beacons", lambda table: table, {"signal_speed": 4500}, "a wrong signal_speed"),
        ("beacons", lambda table: table, {"sigma": 0.0003}, "unknown"),
    ],
)
def test_a_bad_fit_is_traced_to_its_cause(table, change, model, cause):
    dataset = workbench.simulate("ranked-survey", seed=2, steps=100, beacons=5, keep=5)
    run = workbench.track(altered(dataset, **{table: change(dataset.tables[table])}).with_model(**model), sweeps=6)
    assert misfit(run).startswith(cause) if cause else not misfit(run)


@pytest.mark.slow
def test_a_real_float_without_its_surfacing_fix(data):
    dataset = workbench.load(data / "dimes/811")
    fixes = dataset.tables["fixes"]
    end = workbench.track(altered(dataset, fixes=fixes.iloc[:1]), sweeps=30).tracks.tail(1)
    assert GLOBE.distance(GLOBE.positions(end), GLOBE.positions(fixes.tail(1))) < 10e3


@pytest.mark.slow
def test_it_beats_the_filter_that_is_given_the_labels():
    trials = workbench.compare("ranked-line", ["ranked-smoother", "ranked-genie"], trials=2, jobs=0).trials
    rmse = trials.groupby("method")["rmse"].mean()
    assert rmse["ranked-smoother"] < min(0.015, rmse["ranked-genie"])


@pytest.mark.slow
@pytest.mark.parametrize("ranking", ["strongest", "earliest"])
def test_a_float_on_the_date_line_with_wrong_clocks(ranking):
    dataset = workbench.simulate("ranked-float", seed=1, steps=200, ranking=ranking)
    run = workbench.track(dataset, sweeps=20)
    scores = workbench.score(run, dataset)
    assert scores["median_error"] < 8e3 and scores["coverage"] > 0.8 and scores["label_precision"] > 0.95
    assert len(run.tracks) == 200 and 0.7 < run.fitted["sigma"] < 1.5


@pytest.mark.slow
def test_the_track_is_tied_to_a_fix_on_the_way():
    dataset = workbench.simulate("ranked-line", steps=40)
    fixes = dataset.truth.drop(columns="track").iloc[[20]]
    tracks = workbench.track(altered(dataset, fixes=fixes), sweeps=10).tracks
    assert tracks.loc[20, ["x", "y"]].tolist() == pytest.approx(fixes[["x", "y"]].iloc[0].tolist(), abs=0.005)


def test_corrections_are_constraints():
    dataset = workbench.simulate("ranked-line", steps=40, clutter_rate=1)
    signals = dataset.labels[dataset.labels["label"] != ""]
    corrections = pd.concat([signals.iloc[:3].assign(label=""), signals.iloc[10:20]])
    associations = workbench.track(altered(dataset, corrections=corrections), sweeps=10).associations
    assert associations["label"][corrections.index].tolist() == corrections["label"].tolist()


def test_a_mirror_solution_is_flagged_and_never_averaged():
    """Two beacons on the x axis cannot tell whether the float turned back at the axis or crossed it."""
    rng = np.random.default_rng(0)
    t = np.arange(80)
    approach = np.maximum(0.3 - 0.015 * t, 0)
    departure = np.maximum(0.015 * (t - 45), 0)
    path = np.column_stack([0.4 + 0.002 * t, approach + departure])
    ranges = np.linalg.norm(path[:, None] - [[0, 0], [1, 0]], axis=-1)
    arrivals = ranges + np.array([0, 2]) + rng.normal(0, 0.01, (80, 2))
    tables = {
        "arrivals": pd.DataFrame({"time": t.repeat(2), "arrival": arrivals.ravel()}),
        "beacons": pd.DataFrame({"beacon": ["A", "B"], "x": [0, 1], "y": [0, 0], "transmit": [0, 2]}),
        "fixes": pd.DataFrame({"time": [0], "x": [0.4], "y": [0.3]}),
    }
    model = {"signal_speed": 1, "sigma": 0.01, "target_speed": 0.015, "window": (0, 4), "clutter_rate": 0.1}
    run = workbench.track(workbench.Dataset("ranked", tables, model))
    end = run.tracks.iloc[-1]
    assert end["ambiguous"] and not run.tracks["ambiguous"][:5].any()
    assert abs(end["y"]) == pytest.approx(path[-1, 1], abs=0.08)
    assert end["mirror_y"] == pytest.approx(-end["y"], abs=0.08) and end["radius95"] > 0.8


def test_a_silent_beacon_is_named():
    dataset = workbench.simulate("ranked-line", steps=30)
    beacons = pd.concat([dataset.tables["beacons"], pd.DataFrame({"beacon": ["far"], "x": [9.0], "y": [9.0]})])
    warnings = workbench.track(altered(dataset, beacons=beacons), sweeps=6).warnings
    assert any(warning.startswith("never heard") and "far" in warning for warning in warnings)


@pytest.mark.slow
def test_a_long_mission_gives_the_same_numbers_on_one_thread_and_on_three(monkeypatch):
    monkeypatch.setattr(sampling, "TIMES_PER_FORK", 20)
    dataset = workbench.simulate("ranked-float", steps=60)
    runs = []
    for threads in "13":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        runs.append(workbench.track(dataset, sweeps=20))
    assert runs[0].tracks.equals(runs[1].tracks) and runs[0].associations.equals(runs[1].associations)
    assert runs[0].fitted == runs[1].fitted and workbench.score(runs[1], dataset)["coverage"] > 0.8


@pytest.fixture(scope="module")
def stepping_float():
    return workbench.simulate("ranked-float", seed=3, steps=100, beacon_step=-20, two_beacon_share=0)


def test_a_step_needs_its_labels_on_each_side(stepping_float):
    assert len(workbench.track(stepping_float, sweeps=8).fitted["clock_steps"]) == 1
    assert not workbench.track(stepping_float, sweeps=8, step_labels=400).fitted["clock_steps"]


def test_narrow_priors_hold_the_stated_memory_and_sigma():
    dataset = workbench.simulate("ranked-survey", seed=2, steps=40)
    fitted = workbench.track(dataset, set={"model.sigma": 0.003}, sweeps=4, memory=3, prior_width=0.01).fitted
    assert fitted["velocity_memory"] == pytest.approx(3 * dataset.observations.step, rel=0.2)
    assert fitted["sigma"] == pytest.approx(0.003, rel=0.1)


@pytest.mark.parametrize("memory", [0.1, 10_000])
def test_the_widest_priors_find_the_track_from_any_memory(memory):
    dataset = workbench.simulate("ranked-survey", seed=2, steps=40)
    run = workbench.track(dataset, sweeps=8, memory=memory, prior_width=4)
    assert workbench.score(run, dataset)["median_error"] < 4
