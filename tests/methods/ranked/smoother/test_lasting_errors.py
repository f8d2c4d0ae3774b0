"""Slow delays, blocked paths, exact clocks and the error bars, on simulated ships."""

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench.methods.ranked.smoother import error_bars
from workbench.models.errors import Drift, Series

pytestmark = pytest.mark.xdist_group("ranked-smoother")

SIGMA = 0.001
CYCLE = 20


def survey(seed=0, steps=200):
    return workbench.simulate("ranked-survey", seed=seed, steps=steps)


def late(dataset, delays, **model):
    arrivals = dataset.tables["arrivals"].drop(columns="slot")
    arrivals["arrival"] += np.asarray(delays)
    model = dataset.model.model_dump(exclude_unset=True) | model
    return workbench.Dataset("ranked", dataset.tables | {"arrivals": arrivals}, model, truth=dataset.truth)


def drawn(drift, dataset, *, by_beacon=False):
    groups = pd.factorize(dataset.labels["label"])[0] * by_beacon
    return drift.sample(Series.of(dataset.labels["time"].to_numpy(), groups), np.random.default_rng(0))


def is_honest(run, dataset):
    scores = workbench.score(run, dataset)
    return scores["coverage"] > 0.85 and scores["sharpness"] < 4.5


def keeping_station(seed, delay, **model):
    """A ship that wanders 100 m about the middle of four beacons 2,700 m down. Its noise is a twentieth of sigma."""
    rng = np.random.default_rng(seed)
    times = 60.0 * np.arange(240)
    cycles = Series.of(times, np.zeros(len(times), np.int64))
    wander = [pd.Series(Drift(100, 900).sample(cycles, rng)).rolling(5, min_periods=1).mean() for _ in "xy"]
    path = np.column_stack([*wander, np.zeros(len(times))])
    sites = np.array([[1000, 980, -2750], [-950, 940, -2700], [-980, -970, -2700], [930, -980, -2730]])
    arrivals = np.linalg.norm(path[:, None] - sites, axis=-1) / 1500
    arrivals += delay.sample(cycles, rng)[:, None] + rng.normal(0, SIGMA / 20, arrivals.shape)

    truth = pd.DataFrame({"track": "ship", "time": times, "x": path[:, 0], "y": path[:, 1]})
    tables = {
        "arrivals": pd.DataFrame({"time": times.repeat(4), "arrival": arrivals.ravel()}),
        "beacons": pd.DataFrame(sites, columns=["x", "y", "z"]).assign(beacon=list("ABCD")),
        "fixes": truth.drop(columns="track").iloc[[0, -1]],
    }
    stated = {"signal_speed": 1500, "sigma": SIGMA, "clutter_rate": 0.01, "window": (0, 4), "target_speed": 0.5}
    return workbench.Dataset("ranked", tables, stated | model, truth=truth)


def test_a_clean_survey_gets_no_delay_and_no_warning():
    dataset = survey()
    run = workbench.track(dataset, sweeps=16)
    assert run.fitted["slow_delay"] is None and not run.warnings and is_honest(run, dataset)


@pytest.mark.slow
@pytest.mark.parametrize("cycles", [0.1, 20])
def test_a_shared_delay_is_learnt(cycles):
    dataset = survey()
    dataset = late(dataset, drawn(Drift(5 * SIGMA, cycles * CYCLE), dataset))
    run = workbench.track(dataset, sweeps=16)
    delay = run.fitted["slow_delay"]
    assert delay["beacon"] is None and delay["sigma"] == pytest.approx(5 * SIGMA, rel=0.5)
    assert (delay["duration"] > 3 * CYCLE) == (cycles > 3)
    assert run.fitted["sigma"] == pytest.approx(SIGMA, rel=0.2) and is_honest(run, dataset)


@pytest.mark.slow
@pytest.mark.parametrize("clocks", ["fit", "exact"])
def test_a_ship_that_keeps_station_in_a_swell(clocks):
    dataset = keeping_station(0, Drift(0.0004, 300), clocks=clocks)
    run = workbench.track(dataset, sweeps=20)
    scores = workbench.score(run, dataset)
    assert scores["median_error"] < 0.3 and scores["coverage"] > 0.85
    assert abs(run.fitted["signal_speed"] - 1500) < min(3 * run.fitted["signal_speed_sd"], 5)


@pytest.mark.slow
def test_a_speed_that_the_data_leave_open_is_not_driven_down():
    """A slower signal means a smaller track, which the motion finds likelier unless its Jacobian is counted."""
    dataset = keeping_station(1, Drift(0.0), sigma=0.003)
    fitted = workbench.track(dataset, sweeps=20, max_offset=1.0, max_speed_error=0.3).fitted
    assert abs(fitted["signal_speed"] - 1500) < 10


def test_exact_clocks_are_not_fitted():
    dataset = survey(2, steps=100).with_model(clocks="exact")
    run = workbench.track(dataset, sweeps=8)
    assert set(run.fitted["offset"].values()) == set(run.fitted["drift"].values()) == {run.fitted["float_drift"]} == {0}
    assert not run.tables["clocks"]["error"].any() and not run.warnings and is_honest(run, dataset)


@pytest.mark.slow
def test_clocks_that_are_said_to_be_exact_and_are_not():
    dataset = workbench.simulate("ranked-survey", seed=2, steps=100, beacons=5, keep=5)
    dataset = late(dataset, 0.03 * (dataset.labels["label"] == "B1"), clocks="exact")
    run = workbench.track(dataset, sweeps=8)
    assert any('set clocks = "fit"' in warning for warning in run.warnings) and is_honest(run, dataset)


@pytest.mark.slow
@pytest.mark.parametrize("clocks", ["fit", "exact"])
@pytest.mark.parametrize(("excess", "start", "end"), [(6, 0.3, 0.7), (20, 0.3, 0.7), (6, 0, 1)])
def test_a_blocked_path_gives_no_confident_wrong_track(excess, start, end, clocks):
    dataset = survey()
    labels = dataset.labels
    blocked = (labels["label"] == "B1") & (labels["time"] / labels["time"].max()).between(start, end)
    dataset = late(dataset, excess * SIGMA * blocked, clocks=clocks)
    scores = workbench.score(workbench.track(dataset, sweeps=16), dataset)
    assert scores["median_error"] < 4 and scores["coverage"] > 0.85


@pytest.mark.slow
def test_the_drift_of_one_path_is_traced_to_it():
    dataset = survey()
    delays = drawn(Drift(5 * SIGMA, 30 * CYCLE), dataset) * (dataset.labels["label"] == "B1")
    dataset = late(dataset, delays)
    run = workbench.track(dataset, sweeps=16)
    assert run.fitted["slow_delay"]["beacon"] == "B1" and is_honest(run, dataset)


@pytest.mark.slow
def test_drifts_of_all_the_paths_widen_the_error_bars(monkeypatch):
    dataset = survey(2)
    dataset = late(dataset, drawn(Drift(2 * SIGMA, 50 * CYCLE), dataset, by_beacon=True))
    run = workbench.track(dataset, sweeps=16)
    monkeypatch.setattr(error_bars, "refit_with_drifts", lambda *_: None)
    by_folds_alone = workbench.track(dataset, sweeps=16)
    assert run.diagnostics["widening"] > 1.5 and workbench.score(run, dataset)["coverage"] > 0.85
    assert run.tracks["radius95"].median() > by_folds_alone.tracks["radius95"].median()


def test_beacon_sigma_covers_an_array_that_is_surveyed_badly():
    dataset = survey(steps=100)
    beacons = dataset.tables["beacons"]
    tables = dataset.tables | {"beacons": beacons.assign(x=beacons["x"] + 6), "fixes": dataset.tables["fixes"][:1]}
    shifted = workbench.Dataset("ranked", tables, dataset.model, truth=dataset.truth)
    runs = [workbench.track(shifted, sweeps=8, fix_sigma=20, beacon_sigma=sigma) for sigma in (0, 6)]
    exact, rough = [workbench.score(run, shifted)["coverage"] for run in runs]
    assert exact < 0.7 and rough > 0.9


@pytest.mark.slow
def test_a_value_at_its_limit_is_said_and_following_the_advice_helps():
    dataset = workbench.simulate("ranked-survey", seed=2, steps=100, beacons=5, keep=5)
    dataset = late(dataset, 0.25 * (dataset.labels["label"] == "B1"))
    first = workbench.track(dataset, sweeps=8)
    (advice,) = [warning for warning in first.warnings if "max_offset; set that option to" in warning]
    second = workbench.track(dataset, sweeps=8, max_offset=float(advice.split("option to ")[1].split(". ")[0]))
    assert second.diagnostics["explained"] > first.diagnostics["explained"] + 0.1

    labels = workbench.simulate("ranked-survey", seed=2, steps=100).labels
    stepped = late(survey(2, 100), 0.02 * (labels["label"] == "B1") * (labels["time"] > 600))
    warnings = workbench.track(stepped, sweeps=8, max_steps=1).warnings
    assert any("have reached max_steps = 1" in warning for warning in warnings)


def test_a_folder_is_simulated_with_a_shared_delay():
    dataset = survey(steps=50)
    tables = {"beacons": dataset.tables["beacons"]}
    model = dataset.model.model_dump(exclude_unset=True) | {"clutter_rate": 0, "p_detect": 1}
    values = {"shared_delay": 0.05, "delay_duration": 1}
    world = workbench.World("ranked", tables, model, truth=dataset.truth, simulate=values)
    labels = workbench.problems.ranked.simulate(world, np.random.default_rng(0)).labels

    sites = tables["beacons"].set_index("beacon").loc[labels["label"], ["x", "y", "z"]].to_numpy()
    path = dataset.truth.set_index("time").loc[labels["time"], ["x", "y", "z"]].to_numpy()
    errors = (labels["arrival"] - np.linalg.norm(path - sites, axis=1) / 1500).groupby(labels["time"])
    assert errors.mean().std() == pytest.approx(0.05, rel=0.3) and errors.std().mean() < 2 * SIGMA


@pytest.mark.slow
@pytest.mark.parametrize("clocks", ["fit", "exact"])
def test_a_real_ship_that_keeps_station(data, clocks):
    run = workbench.track(data / "seagap", set={"model.clocks": clocks}, sweeps=30)
    assert workbench.score(run, data / "seagap")["median_error"] < 0.6 and is_honest(run, data / "seagap")
    assert run.fitted["slow_delay"]["beacon"] is None and run.fitted["signal_speed"] == pytest.approx(1489.3, abs=1.5)
