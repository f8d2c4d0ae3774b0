"""`multi-smoother` on one camera's boxes, drawn by a simulator that knows nothing of its model."""

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench import Dataset
from workbench.methods.multitarget.video.search import search

pytestmark = [pytest.mark.xdist_group("multitarget"), pytest.mark.slow]


def walkers(count=6, frames=80, speed=2.0, height=100.0, seed=0):
    """A truth of boxes that keep their sizes and velocities."""
    rng = np.random.default_rng(seed)
    times = np.arange(1, frames + 1)
    tables = []
    for track in range(count):
        angle = rng.uniform(0, 2 * np.pi)
        size = height * rng.uniform(0.8, 1.25)
        x = rng.uniform(0, 1500) + speed * np.cos(angle) * times
        y = rng.uniform(0, 800) + speed * np.sin(angle) * times
        tables.append(
            pd.DataFrame({"track": track, "time": times, "x": x, "y": y, "width": 0.4 * size, "height": size})
        )
    return pd.concat(tables, ignore_index=True)


def detected(truth, noise=1.5, seed=1):
    rng = np.random.default_rng(seed)
    boxes = truth.drop(columns="track").assign(score=rng.uniform(0.6, 1, len(truth)))
    boxes[["x", "y"]] += rng.normal(0, noise, (len(truth), 2))
    boxes[["width", "height"]] *= np.exp(rng.normal(0, 0.03, (len(truth), 2)))
    return boxes


def tracked(boxes, **tables):
    return workbench.track(Dataset("multitarget", {"detections": boxes, **tables}))


def assert_follows(run, truth):
    """Each target's boxes have one label, which no other's have. One in fifty may be left for clutter."""
    pairs = pd.crosstab(truth["track"].to_numpy(), run.associations["label"].to_numpy())
    pairs = pairs.drop(columns="", errors="ignore")
    assert pairs.to_numpy().sum() >= 0.98 * len(truth)
    assert pairs.shape == (truth["track"].nunique(),) * 2
    assert np.count_nonzero(pairs) == len(pairs)


@pytest.mark.parametrize(("speed", "height", "frames"), [(0, 100, 40), (25, 12, 30), (70, 100, 12), (3, 400, 40)])
def test_boxes_of_any_speed_are_followed(speed, height, frames):
    truth = walkers(4, frames, speed, height)
    assert_follows(tracked(detected(truth, noise=1)), truth)


def test_independent_errors_are_smoothed_and_the_error_bars_cover():
    truth = walkers()
    run = tracked(detected(truth))
    scores = workbench.score(run, truth)
    assert scores["rmse"] < 1  # a box's is 2.1
    assert 0.88 < scores["coverage"] <= 1
    assert np.hypot(run.tracks["vx"], run.tracks["vy"]).median() == pytest.approx(2, rel=0.05)
    assert run.fitted["sigma"] == pytest.approx(1.5, rel=0.25)


def test_exact_boxes_whose_edges_jump_are_kept_as_they_are():
    rng = np.random.default_rng(2)
    truth = walkers(4, 200)
    is_out = rng.random((len(truth), 2)).cumsum(axis=0) // 8 % 2  # each arm, for about 16 frames at a time
    truth["x"] += 15 * (is_out[:, 1] - is_out[:, 0])
    truth["width"] += 30 * is_out.sum(axis=1)
    boxes = truth.drop(columns="track")
    boxes[["x", "y", "width", "height"]] += rng.normal(0, 0.2, (len(boxes), 4))
    run = tracked(boxes)
    assert_follows(run, truth)
    assert run.diagnostics["degrees_of_freedom"] < 3
    assert np.abs(np.sort(run.tracks["width"]) - np.sort(truth["width"])).mean() < 1


@pytest.mark.parametrize("method", ["multi-smoother", "pmbm"])
def test_a_detector_may_skip_listed_frames(method):
    truth = walkers(frames=101)
    boxes = detected(truth).query("time % 5 == 1 and time != 51")
    dataset = Dataset("multitarget", {"detections": boxes, "scans": pd.DataFrame({"time": np.arange(1, 102)})})
    scans = dataset.observations.scans
    assert scans.times[scans.sensor == 0].tolist() == list(range(1, 102, 5))
    tracks = workbench.track(dataset, method).tracks
    assert tracks["track"].nunique() == 6
    assert (tracks.query("time > 20").groupby("time").size() == 6).sum() == 81


@pytest.mark.parametrize("jolt", [(80, 0), (-30, 25), (400, -300)])
def test_a_jolt_of_the_camera_cuts_no_track(jolt):
    truth = walkers(12)
    truth.loc[truth["time"] > 40, ["x", "y"]] += np.array(jolt)
    run = tracked(detected(truth))
    assert_follows(run, truth)
    assert workbench.score(run, truth)["rmse"] < 1.3


@pytest.mark.parametrize("shake", [0, 6])
def test_the_cameras_shake_is_found(shake):
    truth = walkers(10, 100, speed=0.3)
    camera = np.random.default_rng(0).normal(0, shake, (100, 2)).cumsum(axis=0)
    truth[["x", "y"]] += camera[truth["time"] - 1]
    data = Dataset("multitarget", {"detections": detected(truth, noise=1)}).observations
    assert np.diff(search(data, rounds=None, camera=True).shifts - camera, axis=0).std(axis=0).max() < 0.6


def test_one_that_stands_still_is_known_again_after_a_long_occlusion():
    truth = walkers(frames=260)
    truth.loc[truth["track"] == 0, ["x", "y"]] = 700, 400
    seen = truth[(truth["track"] > 0) | ~truth["time"].between(50, 220)]
    run = tracked(detected(seen))
    assert_follows(run, seen)
    assert workbench.score(run, truth)["rmse"] < 2


def test_a_target_whose_scores_are_always_low_is_kept():
    truth = walkers()
    boxes = detected(truth)
    boxes.loc[truth["track"] == 0, "score"] /= 4
    assert_follows(tracked(boxes), truth)


def test_centres_that_err_far_more_than_sizes_are_smoothed():
    truth = walkers()
    run = tracked(detected(truth, noise=15))
    assert_follows(run, truth)
    assert workbench.score(run, truth, cutoff=100)["rmse"] < 7  # a box's is 21


def test_a_track_has_one_class():
    truth = walkers()
    truth["track"] += 6 * ((truth["track"] < 3) & (truth["time"] > 40))
    kinds = np.where(truth["track"] < 6, "person", "cyclist")
    kinds[::37] = "dog"
    assert_follows(tracked(detected(truth).assign(kind=kinds)), truth)


def meetings():
    """Four pairs of the same size. Each meets behind a wall, and turns back there as if the two had passed."""
    times = np.arange(1, 121)
    tables = []
    for track in range(8):
        x = 400 * (track // 2) + (-1) ** track * 2 * np.abs(times - 60)
        tables.append(pd.DataFrame({"track": track, "time": times, "x": x, "y": 300 * (track // 2)}))
    return pd.concat(tables, ignore_index=True).assign(width=40.0, height=100.0).query("abs(time - 60) > 12")


def with_features(boxes, features):
    return boxes.join(pd.DataFrame(features, index=boxes.index).add_prefix("feature_"))


@pytest.mark.parametrize(("size", "unit"), [(4, 1e-3), (128, 50)])
def test_features_keep_identities_where_motion_would_not(size, unit):
    truth = meetings()
    rng = np.random.default_rng(3)
    features = unit * rng.normal(rng.normal(size=(8, size))[truth["track"]], 0.1 * np.sqrt(size))
    assert_follows(tracked(with_features(detected(truth), features)), truth)


def test_useless_features_change_nothing_and_are_named():
    boxes = detected(walkers())
    run = tracked(with_features(boxes, np.random.default_rng(4).normal(size=(len(boxes), 32))))
    pd.testing.assert_frame_equal(run.tracks, tracked(boxes).tracks)
    assert run.warnings == ["the features do not tell these targets apart, so they are not used"]


def test_clutter_alone_gives_no_track():
    clutter = walkers(300, 1).assign(time=np.arange(300) // 5)
    run = tracked(detected(clutter))
    assert run.tracks.empty and "look like clutter" in run.warnings[0]


def test_uneven_times_and_a_break_in_the_record():
    truth = walkers(frames=120)
    truth = truth[truth["time"].isin(np.random.default_rng(5).choice(120, 70, replace=False))]
    later = walkers(3, 20, seed=6)
    later[["track", "time"]] += np.array([6, 10**6])
    truth = pd.concat([truth, later], ignore_index=True)
    assert_follows(tracked(detected(truth).assign(time=truth["time"] / 30)), truth)


@pytest.mark.parametrize(("count", "frames"), [(1, 1), (3, 1), (1, 2), (1, 30), (2, 5)])
def test_a_tiny_record_of_exact_boxes(count, frames):
    truth = walkers(count, frames, speed=0)
    tracks = tracked(truth.drop(columns="track")).tracks
    assert np.isfinite(tracks.drop(columns="track").to_numpy(float)).all()
    if frames >= 5:
        assert len(tracks) == len(truth)


@pytest.mark.slow
def test_a_stated_model_of_boxes_is_used_and_a_wrong_one_is_named():
    data = workbench.simulate("targets-boxes", seed=1, scans=60)
    ours = workbench.score(workbench.track(data), data)
    assert ours["hota"] > workbench.score(workbench.track(data, "pmbm"), data)["hota"]

    understated = workbench.track(data, set={"sigma": 0.4})
    assert any(warning.startswith("camera: sigma is 0.4") for warning in understated.warnings)
