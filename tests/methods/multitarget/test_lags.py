"""The filters with a lag, against a textbook smoother and on scenes whose answer in hindsight is plain."""

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench import Dataset, InputError

pytestmark = pytest.mark.xdist_group("multitarget")
FILTERS = ["gnn", "jpda", "bp-tracker", "gm-phd", "pmbm", "glmb", "lmb", "mht"]
MODEL = {
    "sigma": 1.0,
    "sigma_a": 0.3,
    "target_speed": 3.0,
    "p_detect": 0.9,
    "clutter_rate": 2.0,
    "p_survive": 0.99,
    "birth_rate": 0.01,
    "region": [-500, 500, -500, 500],
}


def one_target(first, last, scans=30, **values):
    """It is detected at every scan from the first to the last, and nothing else is."""
    times = np.arange(first, last + 1)
    noise = np.random.default_rng(0).normal(size=(2, len(times)))
    detections = pd.DataFrame({"time": times, "x": 2.0 * times + noise[0], "y": noise[1]})
    tables = {"detections": detections, "scans": pd.DataFrame({"time": np.arange(scans)})}
    return Dataset("multitarget", tables, MODEL | values)


def batch_posterior(readings):
    """The means and variances of the positions on one axis, by solving for the whole trajectory at once."""
    count = len(readings)
    transition = np.array([[1.0, 1.0], [0.0, 1.0]])
    process_precision = np.linalg.inv(MODEL["sigma_a"] ** 2 * np.array([[1 / 3, 1 / 2], [1 / 2, 1]]))
    precision = np.diag(np.tile([1.0, 0.0], count))
    precision[1, 1] += MODEL["target_speed"] ** -2
    change = np.hstack([-transition, np.eye(2)])
    for k in range(count - 1):
        precision[2 * k : 2 * k + 4, 2 * k : 2 * k + 4] += change.T @ process_precision @ change
    covariance = np.linalg.inv(precision)[::2, ::2]
    return covariance @ readings, np.diag(covariance)


@pytest.mark.parametrize("lag", [1, 4, "all"])
@pytest.mark.parametrize("method", ["gnn", "pmbm", "glmb", "mht"])
def test_a_row_is_the_posterior_given_the_scans_of_its_lag(method, lag):
    dataset = one_target(0, 29, clutter_rate=1e-6, birth_rate=1.0)
    readings = dataset.observed["x"].to_numpy()
    tracks = workbench.track(dataset, method, lag=lag).tracks
    assert tracks["time"].tolist() == list(range(30))
    for row in tracks.itertuples():
        time = int(row.time)
        means, variances = batch_posterior(readings if lag == "all" else readings[: time + lag + 1])
        assert row.x == pytest.approx(means[time], abs=0.01)
        assert row.var_x == pytest.approx(variances[time], rel=0.01)


@pytest.mark.parametrize("method", FILTERS)
def test_a_late_confirmation_and_an_end_are_applied_backwards(method):
    dataset = one_target(10, 19)
    online = workbench.track(dataset, method).tracks
    assert online["time"].min() > 10
    for lag in (5, "all"):
        tracks = workbench.track(dataset, method, lag=lag).tracks
        assert tracks["time"].tolist() == list(range(10, 20))
        assert tracks["track"].nunique() == 1


@pytest.mark.parametrize("method", FILTERS)
def test_a_missed_scan_is_filled(method):
    whole = one_target(0, 29)
    dataset = Dataset("multitarget", whole.tables | {"detections": whole.observed.query("time != 12")}, MODEL)
    tracks = workbench.track(dataset, method, lag=3).tracks.set_index("time")
    assert tracks.index.tolist() == list(range(30))
    assert tracks.loc[12, "var_x"] > tracks.loc[20, "var_x"]


def test_all_is_a_lag_that_no_record_outlasts():
    dataset = workbench.simulate("targets-twelve")  # long enough for `all` to thin its history on the way
    unlimited, long = (workbench.track(dataset, "pmbm", lag=lag) for lag in ("all", 1000))
    pd.testing.assert_frame_equal(unlimited.tracks, long.tracks)
    assert (unlimited.lag, long.lag) == (np.inf, 1000)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "motion"), [("targets-turning", None), ("targets-bearings", None), ("targets-radars", "turns")]
)
def test_other_motions_and_sensors_gain_as_much_and_keep_honest_regions(scenario, motion):
    dataset = workbench.simulate(scenario)
    online, smoothed = (
        workbench.score(workbench.track(dataset, "pmbm", lag=lag, motion=motion), dataset) for lag in (0, "all")
    )
    assert smoothed["rms_gospa"] < 0.75 * online["rms_gospa"]
    assert smoothed["coverage"] > 0.88


@pytest.mark.slow
def test_hindsight_halves_the_error_on_real_flights(data):
    flights = workbench.load(data / "opensky")
    errors = [workbench.score(workbench.track(flights, "pmbm", lag=lag), flights)["rms_gospa"] for lag in (0, 3, "all")]
    assert errors[2] < errors[1] < 0.6 * errors[0]


@pytest.mark.parametrize("lag", [-1, 1.5, "some", True])
def test_any_other_lag_is_refused(lag):
    with pytest.raises(InputError, match="whole number of scans, from 0 up, or all"):
        workbench.track(one_target(0, 9), "gnn", lag=lag)
