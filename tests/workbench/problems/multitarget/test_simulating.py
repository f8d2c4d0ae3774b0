"""Any truth, observed by a dataset's sensors: against geometry that is worked out here, and back through the reader."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import workbench
from workbench import GLOBE, Dataset, InputError

EXACT = {"p_detect": 1.0, "clutter_rate": 0.0}
TINY = 1e-7
SITE = {"sensor": ["a"], "x": [100.0], "y": [-200.0]}


def flight(**more):
    """From (-300, 100) at (20, 5) a second."""
    return pd.DataFrame({"track": "f", "time": [0, 40], "x": [-300.0, 500.0], "y": [100.0, 300.0]} | more)


def place(times):
    return np.array([-300, 100]) + np.outer(times, [20, 5])


def bearings(offsets):
    return np.degrees(np.arctan2(offsets[:, 0], offsets[:, 1])) % 360


def same_angles(first, second):
    return np.allclose((first - second + 180) % 360, 180, atol=0.01, rtol=0)


def observed(model, sensors=SITE, truth=None, seed=0, **simulate):
    tables = {} if sensors is None else {"sensors": pd.DataFrame(sensors)}
    truth = flight() if truth is None else truth
    plan = Dataset("multitarget", tables, EXACT | model, truth=truth, simulate={"step": 2} | simulate)
    return workbench.simulate(plan, seed=seed)


def drawn(model, seed=0, tables=None, **simulate):
    model = {"sigma": 1.0, "target_speed": 2.0, "region": [0, 100, 0, 50], "p_survive": 1.0, "birth_rate": 0.0} | model
    return workbench.simulate(Dataset("multitarget", tables or {}, EXACT | model, simulate=simulate), seed=seed)


@pytest.mark.parametrize(
    ("noises", "columns"),
    [
        (["sigma"], ["x", "y"]),
        (["sigma", "sigma_bearing"], ["range", "bearing"]),
        (["sigma_bearing"], ["bearing"]),
        (["sigma_range"], ["range"]),
        (["sigma", "sigma_range_rate"], ["x", "y", "range_rate"]),
        (["sigma", "sigma_bearing", "sigma_range_rate"], ["range", "bearing", "range_rate"]),
    ],
)
def test_a_sensor_measures_what_it_has_a_noise_for(noises, columns):
    assert list(observed(dict.fromkeys(noises, 1.0) | {"max_range": 900.0}).observed) == ["time", "sensor", *columns]


def test_a_moving_and_turning_radar_in_space():
    ship = {"sensor": "a", "time": [0, 40], "x": [0.0, 400.0], "y": 0.0, "z": 10.0, "heading": [0.0, 80.0]}
    noise = dict.fromkeys(["sigma", "sigma_bearing", "sigma_elevation", "sigma_range_rate"], TINY)
    measures = "range,relative_bearing,elevation,range_rate"
    dataset = observed(noise, ship, flight(z=[50.0, 130.0]), measures=measures)

    rows = dataset.observed
    times = rows["time"].to_numpy()
    offsets = np.column_stack([place(times) - np.outer(times, [10, 0]), 40 + 2 * times])
    ranges = np.linalg.norm(offsets, axis=1)
    assert len(rows) == 21
    assert np.allclose(rows["range"], ranges)
    assert same_angles(rows["relative_bearing"] + 2 * times, bearings(offsets))
    assert np.allclose(rows["elevation"], np.degrees(np.arcsin(offsets[:, 2] / ranges)))
    assert np.allclose(rows["range_rate"], offsets @ [10, 5, 2] / ranges, atol=1e-5)
    assert np.allclose(dataset.truth[["vx", "vy", "vz"]], [20, 5, 2])
    assert "relative_bearing" in workbench.simulate(dataset).observed


def test_only_what_is_in_view_is_seen():
    view = {"heading": 350.0, "field_of_view": 70.0, "min_range": 395.0, "max_range": 440.0}
    rows = observed({"sigma": TINY} | view, step=0.25).observed
    times = np.arange(0, 40.25, 0.25)
    offsets = place(times) - [100, -200]
    in_view = (np.abs(np.hypot(*offsets.T) - 417.5) < 22.5) & ((bearings(offsets) - 315) % 360 < 70)
    assert 0 < in_view.sum() < 100
    assert rows["time"].tolist() == times[in_view].tolist()


def test_stated_offsets_are_added_and_the_reader_takes_them_off():
    offsets = {"offset_x": 30.0, "offset_range": 12.0, "offset_bearing": 3.0, "offset_time": 0.5}
    dataset = observed({"sigma": TINY, "sigma_bearing": TINY}, SITE | offsets)
    true_places = place(dataset.observed["time"] - 0.5)
    assert np.allclose(dataset.observed["range"], np.hypot(*(true_places - [70, -200]).T) + 12)
    assert np.allclose(dataset.observed["bearing"], (bearings(true_places - [70, -200]) + 3) % 360)
    assert np.allclose(dataset.observations.points, true_places, atol=1e-4)


def test_plots_have_their_beam_times_and_the_state_of_that_time():
    dataset = observed({"sigma": TINY, "sigma_bearing": TINY, "period": 4.0, "clutter_rate": 3.0, "max_range": 900.0})
    rows = dataset.labels
    assert same_angles(90 * rows["time"], rows["bearing"])
    plots = rows[rows["label"] == "f"]
    assert len(plots) >= 9
    assert np.allclose(plots["range"], np.hypot(*(place(plots["time"]) - [100, -200]).T))
    assert dataset.tables["scans"]["time"].tolist() == list(range(4, 44, 4))
    assert dataset.observations.scans.times.tolist() == list(range(4, 44, 4))


def test_a_drawn_truth_is_there_for_the_whole_first_turn():
    model = {"sigma_a": 0.1, "sigma_bearing": 0.1, "period": 2.0}
    rows = drawn(model, tables={"sensors": pd.DataFrame(SITE | {"x": -90.0})}, scans=4, step=2, targets=5).observed
    assert np.ceil(rows["time"] / 2).value_counts().to_dict() == {0: 5, 1: 5, 2: 5, 3: 5}


def test_misses_noise_and_clutter_have_their_distributions():
    view = {"heading": 10.0, "field_of_view": 140.0, "min_range": 50.0, "max_range": 900.0, "max_range_rate": 30.0}
    model = {"sigma": 3.0, "sigma_bearing": 1.0, "sigma_range_rate": 1.0, "p_detect": 0.7, "clutter_rate": 2.0}
    rows = observed(model | view, step=0.02).labels
    plots = rows[rows["label"] == "f"]
    clutter = rows[rows["label"] == ""]
    assert len(plots) / 2001 == pytest.approx(0.7, abs=0.035)
    assert len(clutter) / 2001 == pytest.approx(2, abs=0.1)
    errors = plots["range"] - np.hypot(*(place(plots["time"]) - [100, -200]).T)
    assert stats.kstest(errors, "norm", (0, 3)).pvalue > 0.001
    assert stats.kstest(clutter["range"], "uniform", (50, 850)).pvalue > 0.001
    assert stats.kstest((clutter["bearing"] + 60) % 360, "uniform", (0, 140)).pvalue > 0.001
    assert stats.kstest(clutter["range_rate"], "uniform", (-30, 60)).pvalue > 0.001


@pytest.mark.parametrize("east", [400, 1e6])
def test_false_positions_are_even_where_the_region_and_the_view_meet(east):
    model = {"sigma": 1.0, "clutter_rate": 50.0, "max_range": 250.0, "region": [100, east, -500, 100]}
    clutter = observed(model).observed[["x", "y"]].to_numpy() - [100, -200]
    assert len(clutter) == pytest.approx(21 * 50, rel=0.1)
    assert stats.kstest(np.sum(clutter**2, axis=1), "uniform", (0, 250**2)).pvalue > 0.001
    assert stats.kstest(bearings(clutter), "uniform", (0, 180)).pvalue > 0.001


def test_on_the_globe_ranges_and_bearings_are_geodesic_and_times_are_dates():
    times = pd.to_datetime(["2024-05-01T10:00:00Z", "2024-05-01T10:10:00Z"])
    truth = pd.DataFrame({"track": "f", "time": times, "lat": [60.0, 60.8], "lon": [10.0, 12.0]})
    sensors = {"sensor": ["a", "b"], "lat": [59.0, 62.0], "lon": [7.0, 16.0], "sigma_bearing": [TINY, None]}
    dataset = observed({"sigma": TINY}, sensors, truth, step=60)
    positions = dataset.truth[["lat", "lon"]].to_numpy()
    radar, other = (rows for _, rows in dataset.observed.groupby("sensor"))
    offsets = GLOBE.displacement(np.array([59.0, 7.0]), positions)
    assert np.allclose(radar["range"], np.hypot(*offsets.T), atol=0.01, rtol=0)
    assert np.allclose(radar["bearing"], bearings(offsets))
    assert np.allclose(other[["lat", "lon"]], positions)
    assert radar["time"].iloc[1] == times[0] + pd.Timedelta(minutes=1)


def test_a_recording_shows_its_sensors_and_their_scans():
    sensors = {"sensor": ["a", "b"], "x": [100.0, 0.0], "y": [-200.0, 0.0]}
    model = {"sigma": 1.0, "sigma_bearing": 1.0}
    first = observed(model, sensors, measures={"a": ["bearing"], "b": ["x", "y"]})
    rows = first.observed[(first.observed["sensor"] == "a") | (first.observed["time"] % 4 == 0)]
    recording = Dataset(
        "multitarget", {"detections": rows, "sensors": pd.DataFrame(sensors)}, first.model, truth=flight()
    )
    again = workbench.simulate(recording, seed=1).observed
    assert again.groupby("sensor")[["bearing", "x"]].count().to_numpy().tolist() == [[21, 0], [0, 11]]


def test_a_box_has_a_noise_that_grows_with_its_height():
    boxes = [
        flight(track=name, width=height / 2, height=height) for name, height in zip("abc", [20, 40, 80], strict=True)
    ]
    rows = observed({"sigma": 1.0}, None, pd.concat(boxes), step=0.1).labels
    errors = rows["x"] - place(rows["time"])[:, 0]
    assert errors.groupby(rows["label"]).std().tolist() == pytest.approx([0.5, 1, 2], rel=0.15)
    assert rows.groupby("label")["width"].mean().tolist() == pytest.approx([10, 20, 40], rel=0.02)


def test_a_drawn_truth_moves_as_the_model_says():
    truth = drawn({"sigma_a": 0.5}, scans=3, step=2, targets=2000).truth
    first, second, _ = (rows[["x", "vx"]].to_numpy() for _, rows in truth.groupby("time"))
    assert stats.kstest(first[:, 0], "uniform", (0, 100)).pvalue > 0.001
    assert first[:, 1].std() == pytest.approx(2, rel=0.06)
    noise = np.cov((second - first @ [[1, 0], [2, 1]]).T)
    assert noise == pytest.approx(0.25 * np.array([[8 / 3, 2], [2, 2]]), rel=0.12)


def test_births_and_deaths_keep_their_balance():
    truth = drawn({"sigma_a": 0.1, "p_survive": 0.8, "birth_rate": 100.0}, scans=30, step=0.5).truth
    assert truth.groupby("time").size().to_numpy() == pytest.approx(500, rel=0.17)
    assert truth["track"].nunique() == pytest.approx(500 + 29 * 100, rel=0.06)


def test_a_target_of_a_mixture_keeps_its_mode_with_p_stay():
    turns = [{"name": "steady-turn", "turn_rate": rate} for rate in (-10, 10)]
    truth = drawn({"sigma_a": 0.0, "motion": turns, "p_stay": 0.8}, scans=21, step=1, targets=200).truth
    velocities = (truth["vx"] + 1j * truth["vy"]).to_numpy().reshape(200, 21)
    angles = np.angle(velocities[:, 1:] / velocities[:, :-1], deg=True)
    assert np.allclose(np.abs(angles), 10)
    assert np.mean(angles[:, 1:] * angles[:, :-1] > 0) == pytest.approx(0.8, abs=0.03)


def test_a_users_motion_and_sensor_run_in_it():
    @workbench.motion("test-spring", state=("x", "y", "vx", "vy"))
    def spring(states, dt):
        turn = np.array([[np.cos(dt), np.sin(dt)], [-np.sin(dt), np.cos(dt)]])
        return states @ np.kron(turn, np.eye(2)).T, np.zeros((4, 4))

    @workbench.sensor("test-bistatic", measures=("path", "angle"), angles=("angle",))
    def bistatic(states, pose, *, lamp_x: float = 0.0):
        offsets = states[:, :2] - [pose.x, pose.y]
        return np.column_stack(
            [np.hypot(*offsets.T) + np.hypot(states[:, 0] - lamp_x, states[:, 1]), bearings(offsets)]
        )

    sensors = pd.DataFrame(SITE | {"model": "test-bistatic", "lamp_x": 40.0, "sigma_path": TINY, "sigma_angle": TINY})
    dataset = drawn({"motion": "test-spring", "sigma": None}, tables={"sensors": sensors}, scans=9, step=0.5, targets=1)
    truth = dataset.truth
    assert np.allclose(truth["x"], truth["x"][0] * np.cos(truth["time"]) + truth["vx"][0] * np.sin(truth["time"]))
    paths = np.hypot(truth["x"] - 100, truth["y"] + 200) + np.hypot(truth["x"] - 40, truth["y"])
    assert np.allclose(dataset.observed["path"], paths)


def test_a_world_may_be_empty():
    dataset = drawn({"sigma_a": 1.0, "clutter_rate": 2.0}, scans=5, step=1)
    assert dataset.truth.empty
    assert set(dataset.labels["label"]) == {""}


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: observed({}), "the sensor a needs sigma,"),
        (lambda: observed({"sigma": 1.0, "p_detect": None}), "needs p_detect"),
        (lambda: observed({"sigma_bearing": 1.0}, None), "needs its position"),
        (lambda: observed({"sigma_bearing": 1.0}, measures="relative_bearing"), "needs its heading"),
        (lambda: observed({"sigma_bearing": 1.0}, measures="baering"), "bearing"),
        (lambda: observed({"sigma": 1.0}, measures={"b": "range"}), "sensor 'b'"),
        (lambda: observed({"sigma": 1.0}, measures="x,y,range"), "not both"),
        (lambda: observed({"sigma_bearing": 1.0, "sigma_elevation": 1.0}), "needs a z"),
        (lambda: observed({"sigma": 1.0, "clutter_rate": 1e9}), "limit"),
        (lambda: drawn({"sigma_a": 1.0}, step=1), "needs scans and step"),
        (lambda: drawn({}, scans=5, step=1), "sigma_a"),
        (lambda: drawn({"sigma_a": 1.0, "region": None}, scans=5, step=1), "needs region"),
    ],
)
def test_what_is_lacking_is_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
