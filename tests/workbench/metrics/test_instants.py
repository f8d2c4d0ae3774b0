"""The truth alone decides which instants are scored, and how wide a gap is bridged."""

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench.metrics.instants import Instants

pytestmark = pytest.mark.filterwarnings("ignore:.*lets gaps of")


def circling(times, track="a", radius=100.0):
    times = np.asarray(times, float)
    angles = times / 9
    return pd.DataFrame({"track": track, "time": times, "x": radius * np.cos(angles), "y": radius * np.sin(angles)})


def concentric(times_by_track):
    """A circling track for each array of times, on circles 50 apart."""
    tracks = []
    for number, times in enumerate(times_by_track):
        tracks.append(circling(times, track=str(number), radius=100 + 50 * number))
    return pd.concat(tracks)


def straight(frames):
    """Three parallel tracks, 30 apart."""
    rows = [(track, time, float(time), 30.0 * track) for track in range(3) for time in frames]
    return pd.DataFrame(rows, columns=["track", "time", "x", "y"])


@pytest.mark.parametrize(("max_gap", "rows", "covered"), [(1, [0, 1], [2, 7]), (5, [0, 0, 0, 1, 1, 1], range(2, 8))])
def test_two_rows_share_the_instants_of_a_gap_that_they_bridge(max_gap, rows, covered):
    ends = np.array([[2.0, 7.0]])
    instants = Instants(np.arange(10.0), reach=0.5, max_gap=max_gap, ends=ends, unrecorded=np.empty((0, 2)))
    row_of_point, instant_of_point = instants.cover(tracks=np.array([0, 0]), times=np.array([2.0, 7.0]))
    assert row_of_point.tolist() == rows
    assert instant_of_point.tolist() == list(covered)


@pytest.mark.parametrize("unit", [1, 0.04])
def test_two_frames_of_a_hundred_score_as_two(unit):
    tracks = straight([0, 99]).eval(f"time = time * {unit}")
    truth = straight(range(100)).eval(f"time = time * {unit}")
    scores = workbench.score(tracks, truth, cutoff=5)
    assert scores["mota"] == pytest.approx(0.02)
    assert scores["idf1"] == pytest.approx(12 / 306)
    assert scores["ospa"] == pytest.approx(4.9)
    assert scores["instants"] == 100


@pytest.mark.parametrize("shift", [0, 0.3, 0.5])
def test_frames_are_never_bridged_however_many_they_are(shift):
    tracks = straight(np.arange(0, 3000, 2) + shift)
    assert workbench.score(tracks, straight(range(3000)), cutoff=5)["mota"] == pytest.approx(0.5)


def test_a_slower_estimate_of_a_dense_truth_keeps_its_score_and_a_thinned_one_does_not():
    truth = circling(np.arange(60_000) / 100)
    slow = circling(range(600))
    noise = np.random.default_rng(0).normal(size=(600, 2))
    slow[["x", "y"]] += noise
    scores = workbench.score(slow, truth, cutoff=10)
    assert scores["mota"] == 1
    assert scores["instants"] == 60_000
    assert scores["rmse"] == scores["charged_rmse"] == pytest.approx(np.sqrt(np.mean(noise**2) * 2), rel=0.005)
    assert workbench.score(slow[:300], truth, cutoff=10)["mota"] == pytest.approx(0.5, abs=0.01)
    with pytest.warns(workbench.WorkbenchWarning, match=r"at most every 10.*set scoring.max_gap"):
        assert workbench.score(slow[::10], truth, cutoff=10)["mota"] == pytest.approx(0.001)
    assert workbench.score(slow[::10], truth, cutoff=10, set={"scoring.max_gap": 10})["mota"] == 1


def test_a_dataset_bridges_its_own_step_and_no_more():
    times = np.arange(2000) / 2
    ranges = pd.DataFrame({"time": times, "a": "a", "b": "A", "range": 100.0})
    tables = {"ranges": ranges, "anchors": pd.DataFrame({"node": ["A"], "x": 0.0, "y": 0.0})}
    truth = circling(np.arange(-50, 5000) / 10)  # it starts before the ranges, and ends long before them
    dataset = workbench.Dataset("cooperative", tables, {"sigma": 1, "target_speed": 1}, truth=truth)
    whole = workbench.score(circling(times), dataset)
    half = workbench.score(circling(times[::2]), dataset)
    assert whole["instants"] == half["instants"] == 5002
    assert whole["mota"] == 1
    assert half["completeness"] < 0.11
    assert whole["charged_rmse"] < 0.01
    assert half["charged_rmse"] > 200


@pytest.mark.parametrize("steps", [(0.1, 0.1, 0.1), (0.1, 0.37, 1.0)])
def test_tracks_with_clocks_of_their_own(steps):
    truth = concentric([np.arange(0.03 * number, 40, step) for number, step in enumerate(steps)])
    synchronized = concentric([np.arange(0, 40, 0.05)] * 3)
    truth_scores = workbench.score(truth, truth, cutoff=5)
    synchronized_scores = workbench.score(synchronized, truth, cutoff=5)
    assert truth_scores["instants"] == synchronized_scores["instants"]
    assert truth_scores["mota"] == 1
    assert truth_scores["charged_rmse"] == 0
    assert synchronized_scores["mota"] > 0.99


def test_leaving_the_grid_does_not_average_the_noise_away():
    truth = straight(range(500)).assign(x=0.0)
    noisy = truth.assign(x=np.random.default_rng(0).normal(size=len(truth)))
    on_grid = workbench.score(noisy, truth, cutoff=9)
    off_grid = workbench.score(noisy.assign(time=noisy["time"] + 0.5), truth, cutoff=9)
    assert off_grid["charged_rmse"] == pytest.approx(on_grid["charged_rmse"])


def test_rows_repeated_a_moment_apart_count_once():
    truth = straight(range(20))
    tracks = truth.assign(y=truth["y"] + np.where(truth["time"] > 0, 1, 0))
    exact_rows = tracks[tracks["time"] == 0]
    repeats = [exact_rows.assign(time=number / 1000) for number in range(1, 200)]
    padded = pd.concat([tracks, *repeats])
    assert workbench.score(padded, truth) == workbench.score(tracks, truth)


def test_false_points_at_other_times_never_thin_a_mean():
    truth = straight(range(10))
    tracks = straight([0])
    padded = pd.concat([tracks, straight(range(100, 200)).query("track == 0")])
    before = workbench.score(tracks, truth, cutoff=5)
    after = workbench.score(padded, truth, cutoff=5)
    assert after["gospa"] > before["gospa"]
    assert after["gospa_missed"] == before["gospa_missed"]
    assert before["ospa"] < after["ospa"] <= 5
    assert after["false_positives"] == 100
    assert after["instants"] == 10


def test_false_events_at_one_time_each_count():
    truth = pd.DataFrame({"track": [0], "time": [1.0], "x": 0.0, "y": 0.0})
    flood = pd.DataFrame({"track": range(100), "time": 1.1, "x": np.arange(100.0), "y": 0.0})
    assert workbench.score(flood, truth, cutoff=10, time_cutoff=1)["ospa"] == pytest.approx(9.9)


def test_decoys_at_other_times_do_not_smooth_the_tracks_beside_them():
    truth = straight(range(200)).query("track == 0")
    noisy = truth.assign(y=np.random.default_rng(0).normal(size=200))
    decoys = [truth.assign(track=name, time=truth["time"] + 0.49, y=1e3) for name in (7, 8)]
    alone = workbench.score(noisy, truth, named=True)
    beside = workbench.score(pd.concat([noisy, *decoys]), truth, named=True)
    assert beside["charged_rmse"] == pytest.approx(alone["charged_rmse"])
    assert beside["misses"] == 0


def test_a_long_record_of_short_tracks_is_not_dense_and_nor_are_days():
    truth = pd.concat(circling(40 * n + np.arange(100) / 25, str(n)) for n in range(25))
    ends = truth.groupby("track").nth([0, 99])
    assert workbench.score(ends, truth)["mota"] == pytest.approx(0.02)
    daily = circling(range(2000)).assign(time=pd.date_range("2001-01-01", periods=2000))
    assert workbench.score(daily[::10], daily)["mota"] == pytest.approx(0.1)


def test_a_jittering_truth_has_no_absences():
    rng = np.random.default_rng(0)
    truth = concentric([np.arange(100) + rng.uniform(-0.3, 0.3, 100) for _ in range(3)])
    exact = concentric([np.arange(990) / 10] * 3)
    assert workbench.score(exact, truth, cutoff=5)["mota"] > 0.98


def test_a_slower_estimate_covers_tracks_that_begin_and_end_between_its_rows():
    spans = {"a": (0, 300), "b": (20.37, 150.5), "c": (100.81, 280.02)}
    tracks = []
    for name, (birth, death) in spans.items():
        times = np.arange(round(birth * 50), round(death * 50)) / 50
        tracks.append(circling(times, name, radius=100 + death))
    truth = pd.concat(tracks)
    scores = workbench.score(truth[truth["time"] % 1 == 0], truth, cutoff=5)
    assert scores["mota"] == 1
    assert scores["charged_rmse"] == 0


@pytest.mark.parametrize("direction", [1, -1])
def test_a_track_that_goes_on_past_the_truth_stands_for_its_last_instants(direction):
    """Two true tracks end at 9.5 and at 9.7, both between the estimate's rows at 9.2 and 10.2."""
    ends = np.sort(direction * np.array([[0, 9.5], [0, 9.7]]))
    instants = Instants(np.sort(direction * np.arange(98) / 10), 0.05, 1.0, ends, np.empty((0, 2)))
    times = np.sort(direction * np.arange(0.2, 11))
    _, covered = instants.cover(np.zeros(len(times), int), times)
    assert sorted(covered) == list(range(98))
