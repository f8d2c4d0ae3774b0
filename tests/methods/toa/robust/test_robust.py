"""`toa-robust` as a whole, on arrays with one speed and one clock."""

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench import GLOBE, PLANE

pytestmark = pytest.mark.xdist_group("toa-robust")
MODEL = {"signal_speed": 340, "sigma": 0.01}


def recording(sensors, events, *, noise=0.01, within=np.inf, model=MODEL):
    """`sensors` are rows of x, y and perhaps z; `events` are rows of the same and then time."""
    sensors = np.array(sensors, float)
    events = np.array(events, float)
    distances = np.linalg.norm(events[:, None, :-1] - sensors, axis=-1)
    event, sensor = np.nonzero(distances < within)
    times = np.random.default_rng(0).normal(events[event, -1] + distances[event, sensor] / 340, noise)

    axes = ["x", "y", "z"][: sensors.shape[1]]
    tables = {
        "sensors": pd.DataFrame(sensors, columns=axes).rename_axis("sensor").reset_index(),
        "arrivals": pd.DataFrame({"sensor": sensor, "time": times}),
    }
    truth = pd.DataFrame({"track": range(len(events)), "time": events[:, -1], "x": events[:, 0], "y": events[:, 1]})
    return workbench.Dataset("toa", tables, model, truth=truth)


def tracked_and_scored(dataset, **options):
    run = workbench.track(dataset, **options)
    return run, workbench.score(run, dataset)


RING = 500 * np.column_stack([np.cos(np.arange(9) * 0.7), np.sin(np.arange(9) * 0.7)])


@pytest.mark.slow
def test_live_fire_in_a_city(data):
    datasets = [workbench.load(folder) for folder in sorted((data / "pittsburgh").iterdir())]
    scores = pd.DataFrame([workbench.score(workbench.track(dataset), dataset, cutoff=15) for dataset in datasets])
    assert scores["right_count"].mean() >= 0.97
    assert scores["event_recall"].mean() >= 0.99
    assert scores["location_error"].median() <= 5


def test_a_long_stream_loses_and_doubles_nothing():
    _, scores = tracked_and_scored(workbench.simulate("toa-stream", events=500))
    assert (scores["misses"], scores["false_positives"]) == (0, 0)
    assert 0.91 < scores["coverage"] < 0.98
    assert scores["label_precision"] > 0.97


@pytest.mark.slow
def test_the_numbers_are_the_same_on_any_number_of_cores(monkeypatch):
    dataset = workbench.simulate("toa-stream", events=800).with_model(heights=[-5, 5])
    runs = []
    for threads in ("1", "3"):
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        runs.append(workbench.track(dataset))
    pd.testing.assert_frame_equal(runs[0].tracks, runs[1].tracks, check_exact=True)
    pd.testing.assert_frame_equal(runs[0].associations, runs[1].associations, check_exact=True)
    assert len(runs[0].tracks) == 800


def test_echoes_are_named_and_make_no_events():
    run, scores = tracked_and_scored(workbench.simulate("toa-stream", events=30, rate=0.3, echoes=0.5))
    assert (scores["misses"], scores["false_positives"]) == (0, 0)
    assert run.associations["kind"].value_counts()["echo"] == pytest.approx(0.5 * 0.95 * 16 * 30, rel=0.15)


@pytest.mark.parametrize("sigma", [0.006, 0.06])
def test_a_rough_sigma_is_enough(sigma):
    run, scores = tracked_and_scored(workbench.simulate("toa-stream", events=20).with_model(sigma=sigma, p_miss=None))
    assert scores["right_count"] == 1
    assert run.fitted["sigma"] == pytest.approx(0.02, rel=0.2)


def test_the_signal_speed_is_fitted_or_questioned():
    dataset = workbench.simulate("toa-stream", events=10)
    run, scores = tracked_and_scored(dataset.with_model(signal_speed=318), fit_speed=True)
    assert run.fitted["signal_speed"] == pytest.approx(340, abs=2)
    assert scores["location_error"] < 6

    warnings = workbench.track(dataset.with_model(signal_speed=333)).warnings
    assert any("suggest a signal speed" in warning for warning in warnings)


def test_heights():
    sensors = np.column_stack([RING * np.linspace(0.1, 0.4, 9)[:, None], [0, 60, 5, 80, 10, 0, 70, 30, 90]])
    run, scores = tracked_and_scored(recording(sensors, [(10, 20, 15, 1)], noise=1e-4, model=MODEL | {"sigma": 1e-4}))
    assert scores["location_error"] < 0.2
    assert run.tracks["z"].item() == pytest.approx(15, abs=0.5)


def test_the_globe_and_epoch_times_to_the_microsecond():
    flat = recording(RING, [(100, -50, 1)], noise=2e-6, model=MODEL | {"sigma": 2e-6})
    origin = np.array([-33.0, 179.999])
    start = pd.Timestamp("2024-03-01T12:00:00+02:00")
    lat, lon = GLOBE.move(origin, RING).T
    tables = {
        "sensors": pd.DataFrame({"sensor": range(9), "lat": lat, "lon": lon}),
        "arrivals": flat.observed.assign(time=start + pd.to_timedelta(flat.observed["time"], "s")),
    }
    event = workbench.track(workbench.Dataset("toa", tables, flat.model.model_dump())).tracks
    assert GLOBE.displacement(origin, GLOBE.positions(event))[0] == pytest.approx([100, -50], abs=0.01)
    assert (event["time"].item() - start).total_seconds() == pytest.approx(1, abs=1e-5)


def test_a_wide_array_in_which_each_event_reaches_few_sensors():
    rng = np.random.default_rng(0)
    grid = 300.0 * np.indices((8, 8)).reshape(2, -1).T + rng.normal(0, 30, (64, 2))
    events = np.column_stack([rng.uniform(300, 1800, (30, 2)), rng.uniform(0, 100, 30)])
    _, scores = tracked_and_scored(recording(grid, events, within=520))
    assert (scores["misses"], scores["false_positives"]) == (0, 0)


def test_the_hull_and_a_silent_sensor():
    run, _ = tracked_and_scored(recording([*RING, (9000, 0)], [(0, 100, 1), (0, 700, 9)], within=2000))
    assert run.tracks["in_hull"].tolist() == [True, False]
    assert run.tracks["sensors"].tolist() == [9, 9]
    assert not run.tracks["ambiguous"].any()
    assert "recorded nothing, and were left out: 9" in run.warnings[0]


def test_a_second_solution_is_flagged():
    almost_a_line = np.column_stack([np.linspace(-500, 500, 8), [1.5, -1, 0, 1, -1.5, 0, 1, -1]])
    tracks = workbench.track(recording(almost_a_line, [(50, 300, 1)])).tracks
    assert tracks["ambiguous"].item()
    assert tracks["mirror_y"].item() == pytest.approx(-tracks["y"].item(), abs=15)
    assert workbench.track(workbench.simulate("toa-ambiguous")).tracks["ambiguous"].tolist() == [True, True]
    assert not workbench.track(workbench.simulate("toa-ambiguous", sensors=9)).tracks["ambiguous"].any()


@pytest.mark.parametrize(
    ("sensors", "cause"),
    [(RING[:3], "it has 3 sensors and needs 4"), (RING[:, :1] * [1, 2], "collinear"), (RING / 1000, "check the units")],
)
def test_an_array_that_cannot_work_is_refused(sensors, cause):
    with pytest.raises(workbench.InputError, match=cause):
        workbench.track(recording(sensors, [(50, 300, 1)]))


@pytest.mark.parametrize(("within", "reason"), [(0, "there are no arrivals"), (400, "3 sensors recorded an arrival")])
def test_an_empty_result_says_why(within, reason):
    run = workbench.track(recording(RING, [(450, 0, 1)], within=within))
    assert run.tracks.empty
    assert reason in run.warnings[0]
    assert run.plot().axes
    assert PLANE.positions(run.tracks).shape == (0, 2)


def test_each_phase_counts_towards_min_sensors():
    dataset = workbench.simulate("toa-phases", events=10)
    sensors = len(dataset.tables["sensors"])
    assert len(workbench.track(dataset, min_sensors=sensors + 1).tracks) >= 5
    assert f"an event needs {sensors + 1}" in workbench.track(dataset, min_sensors=2 * sensors + 1).warnings[0]


def test_outliers_alone_make_no_event():
    run = workbench.track(workbench.simulate("toa-inside", sensors=16, events=0, outlier_rate=0.5))
    assert run.tracks.empty
    assert "chance" in run.warnings[0]


def test_a_lower_reverberation_lowers_every_events_odds_by_the_stated_factor():
    dataset = workbench.simulate("toa-stream", events=20, rate=0.3, echoes=0.5)
    usual = workbench.track(dataset)
    strict = workbench.track(dataset, reverberation=0.03)
    echoes = usual.fitted["echoes_per_arrival"]
    expected = np.log((1 + (echoes / 0.03) ** 3) / (1 + (echoes / 0.06) ** 3))
    assert (usual.tracks["log_odds"] - strict.tracks["log_odds"]).median() == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize(
    "option",
    [{"reverberation": 0}, {"unseen_errors": -1}, {"resolution": -1}, {"arrivals_per_knot": 0}, {"max_offset": 0}],
)
def test_an_option_out_of_range_is_refused_by_name(option):
    with pytest.raises(workbench.InputError, match=next(iter(option))):
        workbench.track(workbench.simulate("toa-inside"), **option)
