"""The bridge, on the real package."""

import sys
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import workbench

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.slow


@pytest.fixture
def dataset():
    return workbench.simulate("targets-crowd", targets=4, scans=20, spacing=80.0)


def test_a_dataset_is_a_detector(dataset):
    scans = list(workbench.stonesoup.detector(dataset))
    counts = [len(detections) for _, detections in scans]
    assert counts == dataset.observed.groupby("time").size().tolist()

    first_time, first_detections = scans[0]
    first = min(first_detections, key=lambda detection: detection.metadata["index"])
    assert first.state_vector.ravel().tolist() == dataset.observations.points[0].tolist()
    assert np.array_equal(first.measurement_model.matrix(), np.eye(4)[::2])
    second_time, _ = scans[1]
    assert (second_time - first_time).total_seconds() == 1


@pytest.mark.parametrize("method", ["soup-gnn", "soup-jpda", "soup-gm-phd"])
def test_its_trackers_are_methods(dataset, method):
    workbench.load_plugin(ROOT / "benchmarks/soup.py")
    run = workbench.track(dataset, method, gate=4.5)
    scores = workbench.score(run, dataset)
    assert scores["mota"] > 0.6
    assert scores["coverage"] > 0.85


def test_with_hindsight_a_track_has_its_first_scans_and_the_contract_holds(dataset):
    workbench.load_plugin(ROOT / "benchmarks/soup.py")
    build = workbench.core.registry.methods["soup-gnn"].function.__wrapped__
    workbench.stonesoup.method("soup-whole", online=False)(build)
    assert workbench.track(dataset, "soup-gnn").tracks["time"].min() == 3
    assert workbench.track(dataset, "soup-whole").tracks["time"].min() == 1

    clauses = workbench.check("soup-gnn", scenario="targets-crowd", set={"targets": 3, "scans": 8})
    assert clauses["passed"].all(), clauses.to_string()


def test_what_is_lacking_is_named(dataset, monkeypatch):
    with pytest.raises(workbench.InputError, match="give sigma"):
        workbench.stonesoup.detector(dataset.with_model(sigma=None))
    monkeypatch.setitem(sys.modules, "stonesoup.types.detection", None)
    with pytest.raises(workbench.InputError, match=r"\[stonesoup\]"):
        workbench.stonesoup.detector(dataset)


def first_detection(dataset, **options):
    _, detections = next(iter(workbench.stonesoup.detector(dataset, **options)))
    return min(detections, key=lambda detection: detection.metadata["index"])


def test_a_plain_radar_gives_points_unless_its_true_model_is_asked_for():
    from stonesoup.models.measurement.nonlinear import CartesianToBearingRange
    from stonesoup.types.state import State

    radars = workbench.simulate("targets-radars", scans=3)
    assert np.array_equal(first_detection(radars).measurement_model.matrix(), np.eye(4)[::2])

    detection = first_detection(radars, nonlinear=True)
    row = radars.observed.iloc[radars.observations.rows[0]]
    assert float(detection.state_vector[0]) == row["range"]
    assert np.degrees(float(detection.state_vector[1])) % 360 == pytest.approx(row["bearing"])
    assert np.allclose(detection.measurement_model.covar(), np.diag([15, np.radians(0.3)]) ** 2)

    # Stone Soup's own radar measures its angle from the first axis of its mapping, so that is made north.
    theirs = CartesianToBearingRange(4, (2, 0), np.eye(2), translation_offset=np.array([[-8000], [6000]]))
    state = State([100.0, 1.0, -9000.0, 2.0])
    ours = detection.measurement_model.function(state)
    assert np.allclose(ours[::-1].astype(float), theirs.function(state).astype(float))


def test_an_unscented_update_is_right_where_the_angle_wraps():
    from stonesoup.types.hypothesis import SingleHypothesis
    from stonesoup.types.prediction import GaussianStatePrediction
    from stonesoup.updater.kalman import UnscentedKalmanUpdater

    tables = {
        "detections": pd.DataFrame({"time": [0], "sensor": "a", "bearing": 180.5}),
        "sensors": pd.DataFrame({"sensor": ["a"], "x": 0.0, "y": 0.0}),
    }
    dataset = workbench.Dataset("multitarget", tables, {"sigma_bearing": 0.01, "max_range": 2000.0})
    detection = first_detection(dataset)
    prior = GaussianStatePrediction([3.0, 0, -1000, 0], np.diag([400.0, 1, 1, 1]), detection.timestamp)
    updated = UnscentedKalmanUpdater().update(SingleHypothesis(prior, detection))
    assert float(updated.mean[0]) == pytest.approx(-1000 * np.tan(np.radians(0.5)), abs=0.05)


def test_a_plot_with_its_own_time_is_read_of_the_state_then():
    from stonesoup.types.state import State

    radars = workbench.simulate("targets-radars", scans=10, beam_times=True)
    lag = radars.observations.readings.lags[0]
    x, y = radars.observations.readings.poses[0, :2]
    reading = first_detection(radars).measurement_model.function(State([x, 0, y + 1000, 50]))
    assert lag < 0
    assert reading[0] == pytest.approx(1000 + 50 * lag)


def test_the_motions_agree_with_stone_soups_own(dataset):
    from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
    from stonesoup.models.transition.nonlinear import ConstantTurn
    from stonesoup.types.state import State

    gap = {"time_interval": timedelta(seconds=3)}
    ours = workbench.stonesoup.transition_model(dataset)
    theirs = CombinedLinearGaussianTransitionModel([ConstantVelocity(0.2**2)] * 2)
    assert np.allclose(ours.matrix(**gap), theirs.matrix(**gap))
    assert np.allclose(ours.covar(**gap), theirs.covar(**gap))

    turning = workbench.simulate("targets-turning")
    assert workbench.stonesoup.state_names(turning) == ("x", "vx", "y", "vy", "turn")
    ours = workbench.stonesoup.transition_model(turning)
    theirs = ConstantTurn(np.array([25.0, 25.0]), 1.0)  # its rate is in radians, anticlockwise
    expected = theirs.function(State([1.0, 20, 3, -5, -np.radians(6)]), **gap)
    assert np.allclose(ours.function(State([1.0, 20, 3, -5, 6]), **gap)[:4], expected[:4])
    assert np.allclose(ours.covar(**gap), theirs.covar(**gap))


@pytest.mark.parametrize(("plugin", "method"), [("soup", "soup-ujpda"), ("plain_lmb", "plain-lmb")])
def test_the_unscented_rivals_track_by_the_true_model(plugin, method):
    workbench.load_plugin(ROOT / f"benchmarks/{plugin}.py")
    dataset = workbench.simulate("targets-doppler", targets=3, scans=25, clutter_rate=5)
    scores = workbench.score(workbench.track(dataset, method), dataset)
    assert scores["mota"] > 0.6
    assert scores["coverage"] > 0.8


def test_a_linear_tracker_still_gets_points_from_a_doppler_radar():
    doppler = workbench.simulate("targets-doppler", scans=3)
    assert first_detection(doppler).measurement_model.matrix().shape == (2, 4)
    assert first_detection(doppler, nonlinear=True).measurement_model.ndim_meas == 3
