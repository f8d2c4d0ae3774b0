"""Each problem's simulator, against geometry worked out by hand and the moments that its model states."""

import numpy as np
import pandas as pd
import pytest
from pyproj import Geod, Transformer

import workbench
from workbench import Dataset, InputError

SQUARE = {"x": [0.0, 100, 0, 100], "y": [0.0, 0, 100, 100]}
NAMES = list("ABCD")
EXACT = {"signal_speed": 10.0, "sigma": 1e-9, "p_miss": 0, "outlier_rate": 0}
RECEIVER = {"signal_speed": 10.0, "sigma": 1e-9, "p_detect": 1, "clutter_rate": 0, "window": (0, 30), "keep": 4}


def draw(problem, tables, model, truth, **simulate):
    frames = {name: pd.DataFrame(table) for name, table in tables.items()}
    return workbench.simulate(Dataset(problem, frames, model, truth=pd.DataFrame(truth), simulate=simulate))


def listen(model, truth, **simulate):
    return draw("toa", {"sensors": {"sensor": NAMES, **SQUARE}}, model, truth, **simulate)


def resting(count, gap=100.0):
    return {"track": "bird", "time": gap * np.arange(count), "x": 30.0, "y": 40.0}


def eastwards(**columns):
    """From (0, 40) to (100, 40), at a speed of 10."""
    return {"track": "R", "time": [0, 10], "x": [0.0, 100], "y": 40.0, **columns}


def residuals(dataset):
    """What the labelled arrivals of a planar toa dataset have beyond their travel times, with their sensors."""
    rows = dataset.labels.merge(dataset.tables["sensors"], on="sensor")
    rows = rows.merge(dataset.truth, left_on="label", right_on="track", suffixes=("", "_true"))
    travel = np.hypot(rows["x"] - rows["x_true"], rows["y"] - rows["y_true"]) / dataset.model.signal_speed
    return (rows["time"] - rows["time_true"] - travel).set_axis(rows["sensor"])


def test_toa_draws_the_noise_misses_and_outliers_of_its_model():
    drawn = listen(EXACT | {"sigma": 0.1, "p_miss": 0.25, "outlier_rate": 0.01}, resting(1000))
    errors = residuals(drawn)
    assert len(errors) == pytest.approx(3000, rel=0.03)
    assert (errors.mean(), errors.std()) == pytest.approx((0, 0.1), abs=0.006)
    assert (drawn.labels["label"] == "").sum() == pytest.approx(4000, rel=0.05)
    assert (drawn.truth["track"].nunique(), set(drawn.truth["source"])) == (1000, {"bird"})


def test_toa_says_which_model_values_it_takes_as_zero():
    warnings = listen({"signal_speed": 10, "sigma": 0.1}, resting(2)).warnings
    assert ["p_miss" in warnings[0], "outlier_rate" in warnings[1]] == [True, True]


def test_toa_keeps_the_nanoseconds_of_dates_on_the_globe_with_heights(tmp_path):
    sensors = {"sensor": NAMES, "lat": [47.0, 48, 47, 48], "lon": [8.0, 8, 10, 10], "z": [400.0, 500, 900, 0]}
    sent = pd.Timestamp("2021-07-12T10:00:00.123456789Z")
    truth = {"track": ["jet"], "time": [sent], "lat": 47.2, "lon": 11.0, "z": 9000.0}
    model = EXACT | {"signal_speed": 299792458.0, "sigma": 1e-12}
    drawn = workbench.load(workbench.save(draw("toa", {"sensors": sensors}, model, truth), tmp_path))

    cartesian = Transformer.from_crs("EPSG:4979", "EPSG:4978").transform
    sites = np.column_stack(cartesian(sensors["lat"], sensors["lon"], sensors["z"]))
    expected = np.linalg.norm(sites - cartesian(47.2, 11.0, 9000.0), axis=1) / 0.299792458
    arrivals = drawn.observed.sort_values("sensor")["time"]
    assert (arrivals - sent).dt.as_unit("ns").astype(np.int64).to_numpy() == pytest.approx(expected, abs=1)


def test_toa_keeps_the_digits_that_a_large_float_loses():
    drawn = listen(EXACT | {"signal_speed": 3e8, "sigma": 1e-12}, resting(1) | {"time": [1.6e9]})
    first = drawn.observed.iloc[0]
    assert first["time"] - 1.6e9 + first["time_remainder"] == pytest.approx(50 / 3e8, abs=1e-11)


def test_toa_tracks_send_at_intervals_and_are_tags_if_they_have_a_speed():
    drawn = listen(EXACT | {"target_speed": 10}, eastwards(), step=2, reach=75)
    times = drawn.truth["time"].to_numpy()
    assert np.diff(times) == pytest.approx([2] * 4)
    assert drawn.truth["x"].to_numpy() == pytest.approx(10 * times)
    distances = np.hypot(10 * times[:, None] - SQUARE["x"], 40 - np.array(SQUARE["y"]))
    assert len(drawn.observed) == np.sum(distances <= 75) < 20
    assert set(drawn.labels["label"]) == set(drawn.observed["tag"]) == {"R"}


def test_toa_clocks_are_wrong_but_for_the_keeper_and_echoes_are_late():
    drawn = listen(EXACT | {"clocks": "fit", "time_keeper": "C"}, resting(5), offset=20, echoes=1, echo_delay=2)
    offsets = residuals(drawn).groupby("sensor")
    assert offsets.std().max() < 1e-6
    assert (offsets.mean().abs() > 1e-6).to_dict() == {"A": True, "B": True, "C": False, "D": True}
    at_keeper = drawn.labels[drawn.labels["sensor"] == "C"]
    assert (at_keeper["label"] == "").tolist() == [False, True] * 5
    assert at_keeper["time"].diff()[1::2].between(0, 2).all()


def test_toa_sync_tags_ping_at_their_sensors():
    tables = {"sensors": {"sensor": NAMES, **SQUARE}, "sync_tags": {"tag": ["s"], "sensor": ["B"]}}
    with pytest.raises(InputError, match="sync_step"):
        draw("toa", tables, EXACT, resting(5))
    drawn = draw("toa", tables, EXACT, resting(5), sync_step=50)
    assert drawn.truth.query("tag == 's'")[["x", "y"]].to_numpy().tolist() == [[100, 0]] * 9
    assert residuals(drawn).abs().max() < 1e-6


def test_ranked_stores_the_earliest_slant_arrivals_of_beacons_in_service():
    beacons = {"beacon": NAMES, **SQUARE, "z": -120.0, "transmit": [3.0, 0, 0, 0], "until": [np.nan, 4, 99, 99]}
    drawn = draw("ranked", {"beacons": beacons}, RECEIVER | {"keep": 2}, eastwards(), step=5)
    stored = drawn.labels.groupby("time")
    assert stored["label"].agg(set).to_dict() == {0: {"C", "A"}, 5: {"C", "D"}, 10: {"D", "C"}}
    assert drawn.observed["arrival"].iloc[0] == pytest.approx(np.hypot(60, 120) / 10)
    assert drawn.tables["fixes"].to_numpy().tolist() == [[0, 0, 40]]


def test_ranked_follows_geodesics_across_the_date_line():
    beacons = {"beacon": ["A"], "lat": -50.0, "lon": 175.0}
    days = pd.to_datetime(["2010-01-01", "2010-01-03"])
    truth = {"track": "float", "time": days, "lat": -55.0, "lon": [179.9, -179.9]}
    model = RECEIVER | {"signal_speed": 1500, "window": (0, 3600)}
    middle = draw("ranked", {"beacons": beacons}, model, truth, step=86400).observed.iloc[1]
    assert middle["time"] == pd.Timestamp("2010-01-02")
    assert middle["arrival"] == pytest.approx(Geod(ellps="WGS84").inv(175, -50, 180, -55)[2] / 1500, abs=0.01)


def test_ranked_warns_of_heights_that_its_fixes_do_not_tell():
    tables = {"beacons": {"beacon": NAMES, **SQUARE}}
    assert "up to 20 from" in draw("ranked", tables, RECEIVER, eastwards(z=[0.0, -20]), step=5).warnings[0]
    assert not draw("ranked", tables, RECEIVER, eastwards(z=[0.0, -20]), step=5, last_fix=True).warnings


def test_ranked_names_what_it_lacks():
    tables = {"beacons": {"beacon": NAMES, **SQUARE}}
    with pytest.raises(InputError, match=r"\[model\] needs sigma, window, keep"):
        draw("ranked", tables, {"signal_speed": 10}, eastwards())
    two = pd.concat([pd.DataFrame(eastwards()), pd.DataFrame(eastwards(track="7"))])
    with pytest.raises(InputError, match="2 tracks"):
        draw("ranked", tables, RECEIVER, two)
    assert set(draw("ranked", tables, RECEIVER, two, tracks=7).truth["track"]) == {"7"}


def test_cooperative_ranges_to_what_is_within_reach_in_three_dimensions():
    tables = {"anchors": {"node": NAMES, **SQUARE, "z": 30.0}}
    drawn = draw("cooperative", tables, {"sigma": 1e-9, "range_limit": 72}, eastwards(z=0.0), step=5)
    ranges = drawn.observed.set_index(["time", "b"])["range"].to_dict()
    across = np.sqrt(50**2 + 40**2 + 30**2)
    expected = {(0, "A"): 50, (0, "C"): np.hypot(60, 30), (5, "A"): across, (5, "B"): across}
    assert ranges == pytest.approx(expected | {(10, "B"): 50, (10, "D"): np.hypot(60, 30)})


def test_cooperative_measures_a_recording_on_its_own_links():
    ranges = {"time": [3, 7, 11, 5], "a": ["A", "R", "R", "ghost"], "b": ["R", "B", "A", "A"], "range": 1.0}
    tables = {"anchors": {"node": NAMES, **SQUARE}, "ranges": ranges}
    drawn = draw("cooperative", tables, {"sigma": 1e-9, "target_speed": 10}, eastwards())
    assert drawn.observed["range"].tolist() == pytest.approx([50, 50])
    assert "2 are not drawn again" in drawn.warnings[0]


def test_cooperative_odometry_leads_from_the_start_along_the_truth():
    truth = {"track": "R", "time": range(6), "x": [0.0, 3, 3, 3, -1, -1], "y": [0.0, 4, 4, 9, 9, 2]}
    tables = {"anchors": {"node": NAMES, **SQUARE}}
    with pytest.raises(InputError, match="sigma_move and sigma_turn"):
        draw("cooperative", tables, {"sigma": 1}, truth, odometry=True)
    drawn = draw(
        "cooperative", tables, {"sigma": 1}, truth, odometry=True, start=True, sigma_move=1e-9, sigma_turn=1e-9
    )

    x, y, heading = drawn.tables["start"][["x", "y", "heading"]].iloc[0]
    assert heading == pytest.approx(np.arctan2(4, 3))
    for move in drawn.tables["odometry"].itertuples():
        x += move.forward * np.cos(heading) - move.left * np.sin(heading)
        y += move.forward * np.sin(heading) + move.left * np.cos(heading)
        heading += move.turn
        assert (x, y) == pytest.approx((truth["x"][move.time], truth["y"][move.time]), abs=1e-6)
    assert move.time == 5


def test_binary_counts_a_target_only_during_its_life():
    truth = {"track": list("aabb"), "time": [0, 4, 2, 3], "x": [0.0, 4, 9, 8], "y": 0.0}
    tables = {"sensors": {"sensor": ["S"], "x": 2.5, "y": 1.0}}
    drawn = draw("binary", tables, {"sigma_v": 1, "p_error": 0}, truth, step=1)
    assert drawn.observed["count"].tolist() == [1, 1, 2, 1, 0]
    assert "come or go" in drawn.warnings[0]


def test_linking_draws_errors_misses_and_clutter_on_the_globe():
    truth = pd.DataFrame({"track": np.repeat(["w", "e"], 1000), "time": np.tile(range(1000), 2), "radius": 5e4})
    truth[["lat", "lon"]] = np.repeat([[60.0, 178], [62, -179]], 1000, axis=0)
    labels = draw("linking", {}, {"max_speed": 1e4}, truth, sigma=1000, p_miss=0.2, clutter_rate=0.5).labels

    seen = labels[labels["label"] == "w"]
    distances = Geod(ellps="WGS84").inv(seen["lon"], seen["lat"], [178] * len(seen), [60] * len(seen))[2]
    assert len(seen) == pytest.approx(800, rel=0.05)
    assert np.mean(np.square(distances)) == pytest.approx(2 * 1000**2, rel=0.1)
    false = labels[labels["label"] == ""]
    assert len(false) == pytest.approx(500, rel=0.15)
    assert (false["lat"].between(60, 62) & (false["lon"] % 360).between(178, 181) & (false["radius"] == 5e4)).all()


def test_linking_takes_sizes_from_the_recording_and_fills_its_gaps():
    truth = {"track": "a", "time": [0, 2], "x": [0.0, 4], "y": 0.0}
    detections = {"time": [0, 1, 2], "x": [0.0, 50, 4], "y": 0.0, "radius": [1.0, 9, 2]}
    drawn = draw("linking", {"detections": detections}, {"max_speed": 3}, truth, step=1)
    assert drawn.observed[["x", "radius"]].to_numpy().tolist() == [[0, 1], [2, 1], [4, 2]]


@pytest.mark.parametrize(
    "scenario", ["binary-circle", "robots-odometry", "dividing-features", "ranked-float", "toa-clocks"]
)
def test_a_scenario_s_dataset_can_be_observed_again(scenario):
    first = workbench.simulate(scenario)
    second = workbench.simulate(first, seed=1)
    assert second.tables.keys() == first.tables.keys()
    assert len(second.observed) == pytest.approx(len(first.observed), rel=0.2)
    assert not second.observed.equals(first.observed) or scenario == "dividing-features"  # its detector is perfect
