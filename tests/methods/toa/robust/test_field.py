"""`toa-robust` on heights, phases, clocks, tags, far sources and faults: on their scenarios and on real recordings."""

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench import GLOBE
from workbench.metrics.coincidence import match_events

pytestmark = pytest.mark.xdist_group("toa-robust")
PHASES = {"phase_speeds": {"P": 6000, "S": 3430}}


def of_tag(table, tag):
    return table if tag is None else table[table["tag"].astype(str) == tag]


def matched(run, cutoff, time_cutoff, tag=None):
    """The events that match true ones, with their errors."""
    tracks = of_tag(run.tracks, tag)
    truth = of_tag(run.dataset.truth, tag)
    pairs = match_events(tracks, truth, cutoff, time_cutoff)
    events = tracks.iloc[pairs.estimate].assign(error=pairs.distance)
    events["covered"] = events["error"] <= events["radius95"]
    if "z" in truth:
        events["z_error"] = np.abs(events["z"] - truth["z"].to_numpy()[pairs.truth])
    return events


def warned(run, text):
    return any(text in warning for warning in run.warnings)


def changed(dataset, **tables):
    return workbench.Dataset("toa", dataset.tables | tables, dataset.model, truth=dataset.truth)


def retimed(dataset, times):
    return changed(dataset, arrivals=dataset.observed.assign(time=times))


def with_one_sensor_late(dataset, sensor, delay):
    times = dataset.observed["time"]
    return retimed(dataset, times.mask(dataset.observed["sensor"] == sensor, times + delay))


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1, 3, 1 / 3])
@pytest.mark.parametrize(
    ("scenario", "value", "seeds", "cutoffs"),
    [
        ("toa-heights", "sigma", 5, (30, 0.1)),
        ("toa-phases", "sigma", 2, (9000, 1.5)),
        ("toa-clocks", "sigma", 1, (20, 0.015)),
        ("toa-tags", "sigma", 2, (45, 0.03)),
        ("toa-tags", "target_speed", 2, (45, 0.03)),
        ("toa-distant", "sigma", 5, (1e4, 10)),
        ("toa-faults", "sigma", 4, (25, 0.08)),
    ],
)
def test_each_scenario_is_solved_and_covered_with_a_value_three_times_off(scenario, value, seeds, cutoffs, factor):
    runs = []
    for seed in range(seeds):
        dataset = workbench.simulate(scenario, seed=seed)
        misstated = factor * getattr(dataset.model, value)
        runs.append(workbench.track(dataset, set={f"model.{value}": misstated}))

    events = pd.concat([matched(run, *cutoffs) for run in runs])
    assert len(events) >= 0.97 * sum(len(run.tracks) for run in runs)
    assert len(events) >= 0.97 * sum(len(run.dataset.truth) for run in runs)
    assert 0.87 <= events["covered"].mean() < 0.995


@pytest.mark.parametrize("options", [{}, {"height_spread": 300}])
def test_a_mirror_image_is_flagged_and_within_z_sd(options):
    run = workbench.track(workbench.simulate("toa-heights", relief=0, bounded=False), **options)
    events = matched(run, 10, 0.03)
    high = events[events["z"].abs() > 100]
    assert len(events) == 30
    assert high["ambiguous"].all()
    assert (high["z_error"] < 2 * high["z_sd"]).all()
    assert high["mirror_z"].tolist() == pytest.approx((-high["z"]).tolist(), abs=2)
    assert warned(run, "set heights")


def test_stated_heights_choose_the_side_and_wrong_ones_are_questioned():
    dataset = workbench.simulate("toa-heights", relief=0)
    run = workbench.track(dataset)
    assert matched(run, 10, 0.03)["z_error"].median() < 3
    assert not run.warnings
    assert warned(workbench.track(dataset.with_model(heights=[0, 200])), "events beyond heights")
    with pytest.raises(workbench.InputError, match="both say how high"):
        workbench.track(dataset, height_spread=10)


def test_sensors_in_a_volume_need_no_heights():
    events = matched(workbench.track(workbench.simulate("toa-heights", relief=600, bounded=False)), 10, 0.03)
    assert len(events) == 30
    assert events["z_error"].median() < 1.5
    assert not events["ambiguous"].any()


@pytest.mark.parametrize("high", [True, False])
def test_a_continent_is_measured_on_the_ellipsoid(high):
    """With heights a path is a straight line, and without them it follows the surface."""
    from pyproj import Transformer

    rng = np.random.default_rng(0)
    speed = 3e8
    source = np.array([58.0, 20.0])
    sensors = np.column_stack([rng.uniform(55, 70, 9), rng.uniform(-10, 30, 9)])
    table = pd.DataFrame(sensors, columns=["lat", "lon"]).assign(sensor=range(9))
    model = {"signal_speed": speed, "sigma": 1e-8}
    paths = GLOBE.distance(source, sensors)
    if high:
        table["z"] = rng.uniform(0, 2000, 9)
        model["heights"] = [0, 14000]
        earth_centred = Transformer.from_crs(4979, 4978).transform
        sites = np.transpose(earth_centred(*sensors.T, table["z"].to_numpy()))
        paths = np.linalg.norm(sites - earth_centred(*source, 9000), axis=1)

    tables = {"sensors": table, "arrivals": pd.DataFrame({"sensor": range(9), "time": paths / speed})}
    tracks = workbench.track(workbench.Dataset("toa", tables, model)).tracks
    assert GLOBE.distance(source, GLOBE.positions(tracks)).item() < 3
    assert tracks["sensors"].item() == 9
    assert not high or tracks["z"].item() == pytest.approx(9000, abs=20)


def test_wrong_phases_are_put_right_and_delays_are_learnt():
    dataset = workbench.simulate("toa-phases", events=40)
    late = (dataset.observed["sensor"] == "S3") & (dataset.labels["label"] != "")
    run = workbench.track(dataset)
    phases = run.associations.query("label != ''")
    assert run.fitted["mislabelled"] == pytest.approx(0.1, abs=0.03)
    assert len(run.tracks) == 40
    assert np.mean(phases["phase"] != phases["input_phase"]) == pytest.approx(0.1, abs=0.03)

    delayed = workbench.track(retimed(dataset, dataset.observed["time"] + np.where(late, 1, 0)))
    for phase in "PS":
        gained = pd.Series(delayed.fitted["delays"][phase]) - pd.Series(run.fitted["delays"][phase])
        assert gained["S3"] - gained.median() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("sync_tags", [2, 0])
def test_clocks_are_fitted_and_reported(sync_tags):
    dataset = workbench.simulate("toa-clocks", events=60, sync_tags=sync_tags, offset=0, drift=0, wander=0)
    number = dataset.observed["sensor"].str[1:].astype(int) - 1
    dataset = retimed(dataset, dataset.observed["time"] * (1 + 5e-6 * number) - 31.0 * number)
    run = workbench.track(dataset)
    clocks = run.tables["clocks"]
    number = clocks["sensor"].str[1:].astype(int) - 1
    assert clocks["offset"].tolist() == pytest.approx((number * (5e-6 * clocks["time"] - 31)).tolist(), abs=0.005)
    assert run.fitted["clock_drifts"]["S5"] == pytest.approx(2e-5, abs=3e-6)
    assert run.fitted["time_keeper"] == "S1"
    assert len(matched(run, 10, 0.015)) == len(dataset.truth)
    assert len(run.plot().axes) == 3
    assert warned(workbench.track(dataset.with_model(clocks="shared")), "clocks seem to differ by up to 279 s")


def test_a_clock_that_matches_no_other_is_named():
    dataset = workbench.simulate("toa-clocks", events=40)
    run = workbench.track(with_one_sensor_late(dataset, "S4", 1e5))
    assert warned(run, "the clocks of S4 were not found")
    assert len(matched(run, 10, 0.015)) == len(dataset.truth)


@pytest.mark.parametrize(
    ("fault", "text"),
    [
        ({"clock_error": 0.02}, "the arrivals at S1 are 0.0"),
        ({"clock_error": -45}, "the arrivals at S1 are 45 s early"),
        ({"clock_error": 0, "position_error": 10}, "the arrivals put S1 about"),
        ({"clock_error": 0, "position_error": 300}, "few arrivals at S1 fit"),
    ],
)
def test_one_bad_sensor_is_named_unasked(fault, text):
    run = workbench.track(workbench.simulate("toa-faults", **fault))
    events = matched(run, 25, 0.08)
    assert warned(run, text)
    assert len(events) == 40
    assert events["covered"].mean() >= 0.85


def test_a_drifting_clock_is_named_and_a_sound_array_is_not():
    dataset = workbench.simulate("toa-faults", clock_error=0)
    drifting = with_one_sensor_late(dataset, "S2", 6e-5 * dataset.observed["time"])
    assert warned(workbench.track(drifting), "S2 drifts")
    assert not workbench.track(dataset).warnings


@pytest.mark.parametrize("pickers", [2, 3])
def test_pickers_make_one_event_and_bursts_stay_apart(pickers):
    run = workbench.track(workbench.simulate("toa-faults", events=12, clock_error=0, pickers=pickers))
    assert len(run.tracks) == len(matched(run, 25, 0.08)) == 12
    once = workbench.simulate("toa-faults", events=12, clock_error=0, outlier_rate=0)
    burst = pd.concat([once.observed.assign(time=once.observed["time"] + 0.04 * n) for n in range(pickers)])
    assert len(workbench.track(changed(once, arrivals=burst)).tracks) == 12 * pickers


def test_a_far_source_has_a_sharp_bearing():
    dataset = workbench.simulate("toa-distant", events=60)
    tracks = workbench.track(dataset).tracks
    offsets = dataset.truth[["x", "y"]] - dataset.observations.sensors.mean(axis=0)
    true_bearings = np.degrees(np.arctan2(offsets["x"], offsets["y"])).to_numpy()

    # Each event is compared with the best of the true ones that are near it in time.
    turns = (tracks["bearing"].to_numpy() - true_bearings[:, None] + 180) % 360 - 180
    near = np.abs(tracks["time"].to_numpy() - dataset.truth[["time"]].to_numpy()) < 8
    errors = np.where(near, np.abs(turns), 180).min(axis=0)
    assert np.median(errors) < 0.5
    assert np.mean(errors < 2 * tracks["bearing_sd"]) >= 0.85


@pytest.mark.parametrize("method", ["toa-robust", "toa-lp", "toa-sorted", "toa-consensus"])
def test_tags_keep_apart_two_events_at_one_place_and_time(method):
    single = workbench.simulate("toa-inside", events=1, p_miss=0, outlier_rate=0)
    twice = pd.concat([single.observed.assign(tag=tag) for tag in "ab"])
    tracks = workbench.track(changed(single, arrivals=twice), method).tracks
    assert sorted(tracks["tag"]) == ["a", "b"]
    assert np.abs(tracks["time"] - single.truth["time"].item()).max() < 0.06


def test_a_tag_is_one_track_with_its_weak_pings():
    dataset = workbench.simulate("toa-tags")
    run = workbench.track(dataset)
    events = matched(run, 45, 0.03)
    fixes = matched(workbench.track(dataset.with_model(target_speed=None)), 45, 0.03)
    pings = len(dataset.truth)
    assert sorted(set(run.tracks["track"])) == ["0", "1", "2"]
    assert set(run.associations["label"]) == {"", "0", "1", "2"}
    assert len(fixes) < 0.75 * pings
    assert len(events) > 0.97 * pings
    assert events["sensors"].min() == 2
    assert events["error"].median() < 0.7 * fixes["error"].median()
    assert warned(workbench.track(workbench.simulate("toa-inside").with_model(target_speed=1)), "is not used")


@pytest.mark.parametrize("method", ["toa-lp", "toa-consensus", "toa-sorted"])
@pytest.mark.parametrize("value", [{"heights": [0, 9]}, {"clocks": "fit"}, {"target_speed": 1}, PHASES])
def test_the_other_methods_refuse_by_name(method, value):
    with pytest.raises(workbench.InputError, match=f"cannot use the model's {next(iter(value))}"):
        workbench.track(workbench.simulate("toa-inside").with_model(**value), method)


def test_the_papers_method_says_that_it_leaves_out_the_sensors_heights():
    dataset = workbench.simulate("toa-inside")
    raised = changed(dataset, sensors=dataset.tables["sensors"].assign(z=range(8)))
    assert warned(workbench.track(raised, "toa-lp"), "z is not used")
    assert not workbench.track(dataset, "toa-lp").warnings


def heard_by(sensors, places, times, speed, sigma, model, *, ahead=0, **columns):
    """Every sensor hears every event. Each clock is `ahead` by so much, and `columns` are those of the arrivals."""
    travel_times = np.linalg.norm(places[:, None] - sensors, axis=-1) / speed + ahead
    arrivals = np.random.default_rng(1).normal(times[:, None] + travel_times, sigma)
    sensor = np.tile(range(len(sensors)), len(times))
    tables = {
        "sensors": pd.DataFrame({"sensor": range(len(sensors)), "x": sensors[:, 0], "y": sensors[:, 1]}),
        "arrivals": pd.DataFrame({"sensor": sensor, "time": arrivals.ravel(), **columns}),
    }
    truth = pd.DataFrame({"track": range(len(times)), "time": times, "x": places[:, 0], "y": places[:, 1]})
    return workbench.Dataset("toa", tables, {"signal_speed": speed, "sigma": sigma} | model, truth=truth)


SEVEN = np.column_stack([np.cos(np.arange(7) * 0.9), np.sin(np.arange(7) * 0.9)]) * np.linspace(150, 200, 7)[:, None]
TIMES = np.cumsum(np.random.default_rng(0).uniform(5, 15, 60))


@pytest.mark.slow
def test_a_resting_source_cannot_fix_the_clocks_and_says_so():
    model = {"clocks": "fit", "time_keeper": "0"}
    run = workbench.track(heard_by(SEVEN, np.full((60, 2), 90.0), TIMES, 1500, 1e-3, model, ahead=9.0 * np.arange(7)))
    assert warned(run, "too few places")
    assert matched(run, 1e4, 2)["covered"].mean() > 0.9


def test_rare_radio_events_align_clocks_that_drift_further_than_the_paths():
    places = np.random.default_rng(0).uniform(-100, 100, (60, 2))
    times = 100 * TIMES
    ahead = np.arange(7) * (0.1 + 1e-6 * times[:, None])
    dataset = heard_by(10 * SEVEN, 10 * places, times, 3e8, 1e-8, {"clocks": "fit", "time_keeper": "0"}, ahead=ahead)
    assert len(matched(workbench.track(dataset), 30, 1e-6)) == 60


def test_heights_are_suggested_to_an_array_that_has_none():
    places = np.random.default_rng(0).uniform([-100, -100, 20], [100, 100, 80], (60, 3))
    run = workbench.track(heard_by(np.pad(SEVEN, ((0, 0), (0, 1))), places, TIMES, 340, 1e-3, {}))
    assert warned(run, "above or below the sensors; set heights")
    assert not warned(run, "speed")


def test_a_tag_that_rests_and_then_swims_is_followed():
    turn = np.maximum(TIMES - TIMES[50], 0) / 60
    places = 60 * np.column_stack([np.sin(turn), np.cos(turn)])
    dataset = heard_by(SEVEN, places, TIMES, 1500, 1e-3, {"target_speed": 0.1}, tag="a")
    events = matched(workbench.track(dataset), 20, 1)
    assert len(events) == 60
    assert events["error"].max() < 4
    assert events["covered"].mean() > 0.85


def test_far_events_are_scored_with_a_cutoff_that_their_bound_allows():
    dataset = workbench.simulate("toa-distant")
    assert workbench.score(workbench.track(dataset), dataset)["event_recall"] > 0.9


def test_a_clock_that_is_an_hour_off_needs_a_larger_max_offset():
    dataset = with_one_sensor_late(workbench.simulate("toa-clocks", events=40, offset=0), "S4", 3600)
    assert warned(workbench.track(dataset), "the clocks of S4 were not found")

    offsets = workbench.track(dataset, max_offset=4000).fitted["clock_offsets"]
    assert offsets["S4"] == pytest.approx(3600, abs=0.1)


def test_arrivals_per_knot_sets_the_rows_of_each_clock():
    dataset = workbench.simulate("toa-clocks", events=40)
    usual_arrivals = dataset.observed["sensor"].value_counts().median()
    clocks = workbench.track(dataset, arrivals_per_knot=10).tables["clocks"]
    assert set(clocks["sensor"].value_counts()) == {usual_arrivals // 10}


def test_a_resolution_of_zero_keeps_each_pickers_events():
    dataset = workbench.simulate("toa-faults", events=12, clock_error=0, pickers=2, p_miss=0)
    assert len(workbench.track(dataset, resolution=0).tracks) == 24


def test_unseen_errors_widen_the_bars_only_where_paths_have_errors():
    even = workbench.simulate("toa-faults", events=60, clock_error=0, outlier_rate=0, p_miss=0)
    x = even.truth.set_index("track")["x"][even.labels["label"]].to_numpy()
    uneven = retimed(even, even.observed["time"] + 0.01 * np.sin(x / 400 + 2 * even.observations.sensor))

    def radius(dataset, **options):
        return workbench.track(dataset, **options).tracks["radius95"].median()

    assert radius(even, unseen_errors=0) == radius(even)
    assert radius(uneven, unseen_errors=0) < 0.9 * radius(uneven) < 0.8 * radius(uneven, unseen_errors=4)


def test_aircraft(data):
    run = workbench.track(data / "aircraft", set={"heights": [0, 14000]})
    events = matched(run, 450, 1.5e-5)
    messages = len(run.dataset.truth)
    assert len(events) >= 0.95 * messages
    assert len(run.tracks) <= 1.02 * messages
    assert events["covered"].mean() >= 0.85
    assert events["error"].median() <= 100
    assert events["z_error"].median() <= 700


@pytest.mark.slow
def test_a_burst_of_unexplained_arrivals_starts_a_search_at_other_depths(data):
    """With one speed for both phases, and without that search, the mean error is 1800 m."""
    run = workbench.track(data / "salton")
    assert workbench.score(run, run.dataset)["location_error"] < 1500


@pytest.mark.slow
def test_earthquakes(data):
    run = workbench.track(data / "salton", set=PHASES)
    events = matched(run, 10e3, 3)
    assert len(events) >= 116
    assert events["error"].median() <= 1200
    assert events["covered"].mean() >= 0.85
    first = run.associations.query("phase == 'P'")
    assert len(workbench.track(run.dataset.with_model(heights=[-20000, 0])).warnings) == 1  # of second solutions
    assert (first["input_phase"] == "S").groupby(first["label"]).mean().max() < 0.5


@pytest.mark.slow
def test_a_towed_tag_among_unsynchronized_hydrophones(data):
    run = workbench.track(data / "yaps-ssu1", set={"clocks": "fit", "time_keeper": "H128367"})
    events = matched(run, 46, 0.03, "15266")
    assert len(events) >= 112
    assert events["error"].median() <= 4


@pytest.mark.parametrize("fit_speed", [False, True])
def test_songs_from_loudspeakers(data, fit_speed):
    events = matched(workbench.track(data / "speaker", fit_speed=fit_speed), 5, 1)
    assert len(events) >= 90
    assert events["covered"].mean() >= 0.9
