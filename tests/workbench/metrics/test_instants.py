"""The truth alone decides which instants are scored, and how wide a gap is bridged."""

import numpy as np
import pandas as pd
import pytest

import workbench

pytestmark = pytest.mark.filterwarnings("ignore:.*lets gaps of")


def circling(times, track="a", radius=100.0):
    times = np.asarray(times, float)
    return pd.DataFrame(
        {"track": track, "time": times, "x": radius * np.cos(times / 9), "y": radius * np.sin(times / 9)}
    )


def straight(frames):
    return pd.DataFrame(
        [(n, t, float(t), 30.0 * n) for n in range(3) for t in frames], columns=["track", "time", "x", "y"]
    )


@pytest.mark.parametrize("unit", [1, 0.04])
def test_two_frames_of_a_hundred_score_as_two(unit):
    tracks, truth = (straight(frames).eval(f"time = time * {unit}") for frames in ([0, 99], range(100)))
    scores = workbench.score(tracks, truth, cutoff=5)
    assert [scores[name] for name in ("mota", "idf1", "ospa", "instants")] == pytest.approx([0.02, 12 / 306, 4.9, 100])


@pytest.mark.parametrize("shift", [0, 0.3, 0.5])
def test_frames_are_never_bridged_however_many_they_are(shift):
    tracks = straight(np.arange(0, 3000, 2) + shift)
    assert workbench.score(tracks, straight(range(3000)), cutoff=5)["mota"] == pytest.approx(0.5)


def test_a_slower_estimate_of_a_dense_truth_keeps_its_score_and_a_thinned_one_does_not():
    truth, slow = circling(np.arange(60_000) / 100), circling(range(600))
    noise = np.random.default_rng(0).normal(size=(600, 2))
    slow[["x", "y"]] += noise
    scores = workbench.score(slow, truth, cutoff=10)
    assert (scores["mota"], scores["instants"]) == (1, 60_000)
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
    whole, half = (workbench.score(circling(own), dataset) for own in (times, times[::2]))
    assert whole["instants"] == half["instants"] == 5002 and whole["mota"] == 1 and half["completeness"] < 0.11
    assert whole["charged_rmse"] < 0.01 and half["charged_rmse"] > 200


@pytest.mark.parametrize("steps", [(0.1, 0.1, 0.1), (0.1, 0.37, 1.0)])
def test_tracks_with_clocks_of_their_own(steps):
    truth = pd.concat(circling(np.arange(0.03 * n, 40, step), str(n), 100 + 50 * n) for n, step in enumerate(steps))
    common = pd.concat(circling(np.arange(0, 40, 0.05), str(n), 100 + 50 * n) for n in range(3))
    itself, other = (workbench.score(own, truth, cutoff=5) for own in (truth, common))
    assert itself["instants"] == other["instants"]
    assert (itself["mota"], itself["charged_rmse"]) == (1, 0) and other["mota"] > 0.99


def test_leaving_the_grid_does_not_average_the_noise_away():
    truth = straight(range(500)).assign(x=0.0)
    noisy = truth.assign(x=np.random.default_rng(0).normal(size=len(truth)))
    on, off = (workbench.score(noisy.assign(time=noisy["time"] + shift), truth, cutoff=9) for shift in (0, 0.5))
    assert off["charged_rmse"] == pytest.approx(on["charged_rmse"])


def test_rows_repeated_a_moment_apart_count_once():
    truth = straight(range(20))
    tracks = truth.assign(y=truth["y"] + (truth["time"] > 0))
    padded = pd.concat([tracks, *(tracks[tracks["time"] == 0].assign(time=n / 1000) for n in range(1, 200))])
    assert workbench.score(padded, truth) == workbench.score(tracks, truth)


def test_false_points_at_other_times_never_thin_a_mean():
    truth, tracks = straight(range(10)), straight([0])
    padded = pd.concat([tracks, straight(range(100, 200)).query("track == 0")])
    before, after = (workbench.score(own, truth, cutoff=5) for own in (tracks, padded))
    assert after["gospa"] > before["gospa"] and after["gospa_missed"] == before["gospa_missed"]
    assert before["ospa"] < after["ospa"] <= 5 and after["false_positives"] == 100 and after["instants"] == 10


def test_false_events_at_one_time_each_count():
    truth = pd.DataFrame({"track": [0], "time": [1.0], "x": 0.0, "y": 0.0})
    flood = pd.DataFrame({"track": range(100), "time": 1.1, "x": np.arange(100.0), "y": 0.0})
    assert workbench.score(flood, truth, cutoff=10, time_cutoff=1)["ospa"] == pytest.approx(9.9)


def test_decoys_at_other_times_do_not_smooth_the_tracks_beside_them():
    truth = straight(range(200)).query("track == 0")
    noisy = truth.assign(y=np.random.default_rng(0).normal(size=200))
    decoys = [truth.assign(track=name, time=truth["time"] + 0.49, y=1e3) for name in (7, 8)]
    alone, beside = (workbench.score(own, truth, named=True) for own in (noisy, pd.concat([noisy, *decoys])))
    assert beside["charged_rmse"] == pytest.approx(alone["charged_rmse"]) and beside["misses"] == 0


def test_a_long_record_of_short_tracks_is_not_dense_and_nor_are_days():
    truth = pd.concat(circling(40 * n + np.arange(100) / 25, str(n)) for n in range(25))
    ends = truth.groupby("track").nth([0, 99])
    assert workbench.score(ends, truth)["mota"] == pytest.approx(0.02)
    daily = circling(range(2000)).assign(time=pd.date_range("2001-01-01", periods=2000))
    assert workbench.score(daily[::10], daily)["mota"] == pytest.approx(0.1)


def test_a_jittering_truth_has_no_absences():
    rng = np.random.default_rng(0)
    truth = pd.concat(circling(np.arange(100) + rng.uniform(-0.3, 0.3, 100), str(n), 100 + 50 * n) for n in range(3))
    exact = pd.concat(circling(np.arange(990) / 10, str(n), 100 + 50 * n) for n in range(3))
    assert workbench.score(exact, truth, cutoff=5)["mota"] > 0.98


def test_a_slower_estimate_covers_tracks_that_begin_and_end_between_its_rows():
    spans = {"a": (0, 300), "b": (20.37, 150.5), "c": (100.81, 280.02)}
    truth = pd.concat(
        circling(np.arange(*np.multiply(span, 50).round()) / 50, name, 100 + span[1]) for name, span in spans.items()
    )
    scores = workbench.score(truth[truth["time"] % 1 == 0], truth, cutoff=5)
    assert (scores["mota"], scores["charged_rmse"]) == (1, 0)
