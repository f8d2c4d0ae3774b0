"""`toa-robust` on heights, phases, clocks, tags, far sources and faults: on their scenarios and on real recordings."""

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench import GLOBE
from workbench.metrics.coincidence import match_events

pytestmark = pytest.mark.xdist_group("toa-robust")
PHASES = {"phase_speeds": {"P": 6000, "S": 3430}}


def matched(run, cutoff, time_cutoff, tag=None):
    """The matched events with their errors, and the counts of all the events and of the true ones."""
    tracks, truth = (own[own["tag"].astype(str) == tag] if tag else own for own in (run.tracks, run.dataset.truth))
    pairs = match_events(tracks, truth, cutoff, time_cutoff)
    events = tracks.iloc[pairs.estimate].assign(error=pairs.distance)
    events["covered"] = events["error"] <= events["radius95"]
    if "z" in truth:
        events["z_error"] = np.abs(events["z"] - truth["z"].to_numpy()[pairs.truth])
    return events, len(tracks), len(truth)


def warned(run, text):
    return any(text in warning for warning in run.warnings)


def changed(dataset, **tables):
    return workbench.Dataset("toa", dataset.tables | tables, dataset.model, truth=dataset.truth)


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
    datasets = [workbench.simulate(scenario, seed=seed) for seed in range(seeds)]
    runs = [workbench.track(own, set={f"model.{value}": factor * getattr(own.model, value)}) for own in datasets]
    events, reported, true = zip(*(matched(run, *cutoffs) for run in runs), strict=True)
    events = pd.concat(events)
    assert len(events) >= 0.97 * max(sum(reported), sum(true)) and 0.87 <= events["covered"].mean() < 0.995


@pytest.mark.parametrize("options", [{}, {"height_spread": 300}])
def test_a_mirror_image_is_flagged_and_within_z_sd(options):
    run = workbench.track(workbench.simulate("toa-heights", relief=0, bounded=False), **options)
    events = matched(run, 10, 0.03)[0]
    high = events[events["z"].abs() > 100]
    assert len(events) == 30 and high["ambiguous"].all() and (high["z_error"] < 2 * high["z_sd"]).all()
    assert high["mirror_z"].tolist() == pytest.approx((-high["z"]).tolist(), abs=2) and warned(run, "set heights")


def test_stated_heights_choose_the_side_and_wrong_ones_are_doubted():
    dataset = workbench.simulate("toa-heights", relief=0)
    run = workbench.track(dataset)
    assert matched(run, 10, 0.03)[0]["z_error"].median() < 3 and not run.warnings
    assert warned(workbench.track(dataset.with_model(heights=[0, 200])), "events beyond heights")
    with pytest.raises(workbench.InputError, match="both say how high"):
        workbench.track(dataset, height_spread=10)


def test_sensors_in_a_volume_need_no_heights():
    events = matched(workbench.track(workbench.simulate("toa-heights", relief=600, bounded=False)), 10, 0.03)[0]
    assert len(events) == 30 and events["z_error"].median() < 1.5 and not events["ambiguous"].any()


@pytest.mark.parametrize("high", [True, False])
def test_a_continent_is_measured_on_the_ellipsoid(high):
    """With heights a path is a straight line, and without them it follows the surface."""
    from pyproj import Transformer

    rng, speed = np.random.default_rng(0), 3e8
    sensors, source = np.column_stack([rng.uniform(55, 70, 9), rng.uniform(-10, 30, 9)]), np.array([58.0, 20.0])
    table, paths = (
        pd.DataFrame(sensors, columns=["lat", "lon"]).assign(sensor=range(9)),
        GLOBE.distance(source, sensors),
    )
    if high:
        table["z"], place = rng.uniform(0, 2000, 9), Transformer.from_crs(4979, 4978).transform
        paths = np.linalg.norm(np.transpose(place(*sensors.T, table["z"].to_numpy())) - place(*source, 9000), axis=1)
    tables = {"sensors": table, "arrivals": pd.DataFrame({"sensor": range(9), "time": paths / speed})}
    model = {"signal_speed": speed, "sigma": 1e-8} | ({"heights": [0, 14000]} if high else {})
    tracks = workbench.track(workbench.Dataset("toa", tables, model)).tracks
    assert GLOBE.distance(source, GLOBE.positions(tracks)).item() < 3 and tracks["sensors"].item() == 9
    assert not high or tracks["z"].item() == pytest.approx(9000, abs=20)


def test_wrong_phases_are_put_right_and_delays_are_learnt():
    dataset = workbench.simulate("toa-phases", events=40)
    late = (dataset.observed["sensor"] == "S3") & (dataset.labels["label"] != "")
    run = workbench.track(dataset)
    phases = run.associations.query("label != ''")
    assert run.fitted["mislabelled"] == pytest.approx(0.1, abs=0.03) and len(run.tracks) == 40
    assert np.mean(phases["phase"] != phases["input_phase"]) == pytest.approx(0.1, abs=0.03)
    other = workbench.track(changed(dataset, arrivals=dataset.observed.assign(time=dataset.observed["time"] + late)))
    for phase in "PS":
        gained = pd.Series(other.fitted["delays"][phase]) - pd.Series(run.fitted["delays"][phase])
        assert gained["S3"] - gained.median() == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("sync_tags", [2, 0])
def test_clocks_are_fitted_and_reported(sync_tags):
    dataset = workbench.simulate("toa-clocks", events=60, sync_tags=sync_tags, offset=0, drift=0, wander=0)
    number, times = dataset.observed["sensor"].str[1:].astype(int) - 1, dataset.observed["time"]
    dataset = changed(dataset, arrivals=dataset.observed.assign(time=times * (1 + 5e-6 * number) - 31.0 * number))
    run = workbench.track(dataset)
    clocks = run.tables["clocks"]
    number = clocks["sensor"].str[1:].astype(int) - 1
    assert clocks["offset"].tolist() == pytest.approx((number * (5e-6 * clocks["time"] - 31)).tolist(), abs=0.005)
    assert run.fitted["clock_drifts"]["S5"] == pytest.approx(2e-5, abs=3e-6) and run.fitted["time_keeper"] == "S1"
    assert len(matched(run, 10, 0.015)[0]) == len(dataset.truth) and len(run.plot().axes) == 3
    assert warned(workbench.track(dataset.with_model(clocks="shared")), "clocks seem to differ by up to 279 s")


def test_a_clock_that_matches_no_other_is_named():
    dataset = workbench.simulate("toa-clocks", events=40)
    lost = dataset.observed["time"] + 1e5 * (dataset.observed["sensor"] == "S4")
    run = workbench.track(changed(dataset, arrivals=dataset.observed.assign(time=lost)))
    assert warned(run, "the clocks of S4 were not found") and len(matched(run, 10, 0.015)[0]) == len(dataset.truth)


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
    events = matched(run, 25, 0.08)[0]
    assert warned(run, text) and len(events) == 40 and events["covered"].mean() >= 0.85


def test_a_drifting_clock_is_named_and_a_sound_array_is_not():
    dataset = workbench.simulate("toa-faults", clock_error=0)
    times = dataset.observed["time"] * (1 + 6e-5 * (dataset.observed["sensor"] == "S2"))
    assert warned(workbench.track(changed(dataset, arrivals=dataset.observed.assign(time=times))), "S2 drifts")
    assert not workbench.track(dataset).warnings


@pytest.mark.parametrize("pickers", [2, 3])
def test_pickers_make_one_event_and_bursts_stay_apart(pickers):
    run = workbench.track(workbench.simulate("toa-faults", events=12, clock_error=0, pickers=pickers))
    assert len(run.tracks) == len(matched(run, 25, 0.08)[0]) == 12
    once = workbench.simulate("toa-faults", events=12, clock_error=0, outlier_rate=0)
    burst = pd.concat([once.observed.assign(time=once.observed["time"] + 0.04 * n) for n in range(pickers)])
    assert len(workbench.track(changed(once, arrivals=burst)).tracks) == 12 * pickers


def test_a_far_source_has_a_sharp_bearing():
    dataset = workbench.simulate("toa-distant", events=60)
    tracks, away = (
        workbench.track(dataset).tracks,
        dataset.truth[["x", "y"]] - dataset.observations.sensors.mean(axis=0),
    )
    truth = dataset.truth.assign(bearing=np.degrees(np.arctan2(away["x"], away["y"])))
    gaps = (tracks["bearing"].to_numpy() - truth["bearing"].to_numpy()[:, None] + 180) % 360 - 180
    errors = np.abs(np.where(np.abs(tracks["time"].to_numpy() - truth[["time"]].to_numpy()) < 8, gaps, 180)).min(axis=0)
    assert np.median(errors) < 0.5 and np.mean(errors < 2 * tracks["bearing_sd"]) >= 0.85


@pytest.mark.parametrize("method", ["toa-robust", "toa-lp", "toa-sorted", "toa-consensus"])
def test_tags_keep_apart_two_events_at_one_place_and_time(method):
    one = workbench.simulate("toa-inside", events=1, p_miss=0, outlier_rate=0)
    tracks = workbench.track(
        changed(one, arrivals=pd.concat([one.observed.assign(tag=tag) for tag in "ab"])), method
    ).tracks
    assert sorted(tracks["tag"]) == ["a", "b"] and np.abs(tracks["time"] - one.truth["time"].item()).max() < 0.06


def test_a_tag_is_one_track_with_its_weak_pings():
    dataset = workbench.simulate("toa-tags")
    run, plain = workbench.track(dataset), workbench.track(dataset.with_model(target_speed=None))
    (events, _, true), fixes = matched(run, 45, 0.03), matched(plain, 45, 0.03)[0]
    assert sorted(set(run.tracks["track"])) == ["0", "1", "2"] and set(run.associations["label"]) == {"", "0", "1", "2"}
    assert len(fixes) < 0.75 * true < 0.97 * true < len(events) and events["sensors"].min() == 2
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
    assert (
        warned(workbench.track(raised, "toa-lp"), "z is not used") and not workbench.track(dataset, "toa-lp").warnings
    )


def heard_by(sensors, places, times, speed, sigma, model, **columns):
    """Every sensor hears every event. `columns` are those of the arrivals, with `ahead` for each sensor's clock."""
    paths = np.linalg.norm(places[:, None] - sensors, axis=-1) / speed + columns.pop("ahead", 0)
    arrivals = np.random.default_rng(1).normal(times[:, None] + paths, sigma)
    tables = {
        "sensors": pd.DataFrame({"sensor": range(len(sensors)), "x": sensors[:, 0], "y": sensors[:, 1]}),
        "arrivals": pd.DataFrame(
            {"sensor": np.tile(range(len(sensors)), len(times)), "time": arrivals.ravel()} | columns
        ),
    }
    truth = pd.DataFrame({"track": range(len(times)), "time": times, "x": places[:, 0], "y": places[:, 1]})
    return workbench.Dataset("toa", tables, {"signal_speed": speed, "sigma": sigma} | model, truth=truth)


SEVEN = np.column_stack([np.cos(np.arange(7) * 0.9), np.sin(np.arange(7) * 0.9)]) * np.linspace(150, 200, 7)[:, None]
TIMES = np.cumsum(np.random.default_rng(0).uniform(5, 15, 60))


@pytest.mark.slow
def test_a_resting_source_cannot_fix_the_clocks_and_says_so():
    model = {"clocks": "fit", "time_keeper": "0"}
    run = workbench.track(heard_by(SEVEN, np.full((60, 2), 90.0), TIMES, 1500, 1e-3, model, ahead=9.0 * np.arange(7)))
    assert warned(run, "too few places") and matched(run, 1e4, 2)[0]["covered"].mean() > 0.9


def test_rare_radio_events_align_clocks_that_drift_further_than_the_paths():
    places, times = np.random.default_rng(0).uniform(-100, 100, (60, 2)), 100 * TIMES
    ahead = np.arange(7) * (0.1 + 1e-6 * times[:, None])
    dataset = heard_by(10 * SEVEN, 10 * places, times, 3e8, 1e-8, {"clocks": "fit", "time_keeper": "0"}, ahead=ahead)
    assert len(matched(workbench.track(dataset), 30, 1e-6)[0]) == 60


def test_heights_are_suggested_to_an_array_that_has_none():
    places = np.random.default_rng(0).uniform([-100, -100, 20], [100, 100, 80], (60, 3))
    run = workbench.track(heard_by(np.pad(SEVEN, ((0, 0), (0, 1))), places, TIMES, 340, 1e-3, {}))
    assert warned(run, "above or below the sensors; set heights") and not warned(run, "speed")


def test_a_tag_that_rests_and_then_swims_is_followed():
    turn = np.maximum(TIMES - TIMES[50], 0) / 60
    places = 60 * np.column_stack([np.sin(turn), np.cos(turn)])
    events = matched(
        workbench.track(heard_by(SEVEN, places, TIMES, 1500, 1e-3, {"target_speed": 0.1}, tag="a")), 20, 1
    )[0]
    assert len(events) == 60 and events["error"].max() < 4 and events["covered"].mean() > 0.85


def test_far_events_are_scored_with_a_cutoff_that_their_bound_allows():
    dataset = workbench.simulate("toa-distant")
    assert workbench.score(workbench.track(dataset), dataset)["event_recall"] > 0.9


def test_aircraft(data):
    events, reported, true = matched(workbench.track(data / "aircraft", set={"heights": [0, 14000]}), 450, 1.5e-5)
    assert len(events) >= 0.95 * true and reported <= 1.02 * true and events["covered"].mean() >= 0.85
    assert events["error"].median() <= 100 and events["z_error"].median() <= 700


@pytest.mark.slow
def test_earthquakes(data):
    run = workbench.track(data / "salton", set=PHASES)
    events = matched(run, 10e3, 3)[0]
    assert len(events) >= 116 and events["error"].median() <= 1200 and events["covered"].mean() >= 0.85
    first = run.associations.query("phase == 'P'")
    assert len(workbench.track(run.dataset.with_model(heights=[-20000, 0])).warnings) == 1  # of second solutions
    assert (first["input_phase"] == "S").groupby(first["label"]).mean().max() < 0.5


@pytest.mark.slow
def test_a_towed_tag_among_unsynchronized_hydrophones(data):
    run = workbench.track(data / "yaps-ssu1", set={"clocks": "fit", "time_keeper": "H128367"})
    events = matched(run, 46, 0.03, "15266")[0]
    assert len(events) >= 112 and events["error"].median() <= 4


@pytest.mark.parametrize("fit_speed", [False, True])
def test_songs_from_loudspeakers(data, fit_speed):
    events = matched(workbench.track(data / "speaker", fit_speed=fit_speed), 5, 1)[0]
    assert len(events) >= 90 and events["covered"].mean() >= 0.9
