import numpy as np
import pandas as pd
import pytest

import workbench
from workbench import Dataset, InputError
from workbench.core import registry
from workbench.running.simulation import suited

pytestmark = pytest.mark.xdist_group("multitarget")

METHODS = ["sort", "bytetrack", "oc-sort"]
each_method = pytest.mark.parametrize("method", METHODS)


def walker(frames, start=100.0, speed=2.0, **columns):
    frames = np.asarray(frames)
    box = {"time": frames, "x": start + speed * frames, "y": 100.0, "width": 40.0, "height": 80.0}
    return pd.DataFrame(box | columns)


def video(*walkers, **tables):
    return Dataset("multitarget", {"detections": pd.concat(walkers, ignore_index=True), **tables})


def bystander(count):
    """It keeps every frame from being empty."""
    return walker(range(count), start=5000.0, speed=0.0, score=0.9)


def tracks_of(dataset, method, **options):
    tracks = workbench.track(dataset, method, **options).tracks
    return tracks[tracks["x"] < 5000]


def test_the_velocity_is_that_of_the_textbooks_filter():
    frames = np.array([0, 1, 2, 3, 4, 8, 9, 10])
    boxes = walker(frames, score=0.9)
    boxes["x"] += np.random.default_rng(0).normal(size=len(frames))
    transition = np.array([[1.0, 1.0], [0.0, 1.0]])
    mean = np.array([boxes["x"][0], 0.0])
    covariance = np.eye(2)
    for gap, x in zip(np.diff(frames), boxes["x"][1:], strict=True):
        for _ in range(gap):
            mean = transition @ mean
            covariance = transition @ covariance @ transition.T + 0.01 * np.eye(2)
        gain = covariance[0] / (covariance[0, 0] + 0.1)
        mean = mean + gain * (x - mean[0])
        covariance = covariance - np.outer(gain, covariance[0])
    tracks = tracks_of(video(boxes, bystander(11)), "sort")
    assert tracks["x"].tolist() == boxes["x"][2:].tolist()
    assert tracks["vx"].iloc[-1] == pytest.approx(mean[1])


@pytest.mark.parametrize(("method", "last_frame"), [("bytetrack", 19), ("oc-sort", 9)])
def test_weak_boxes_start_no_track_and_only_bytetrack_goes_on_with_them(method, last_frame):
    fading = walker(range(20), score=np.repeat([0.9, 0.2], 10))
    tracks = tracks_of(video(fading, walker(range(20), start=900.0, score=0.2)), method)
    assert tracks["track"].nunique() == 1
    assert tracks["time"].max() == last_frame


@pytest.mark.parametrize(("method", "count"), [("sort", 2), ("oc-sort", 1)])
def test_oc_sort_finds_again_what_stopped_while_hidden(method, count):
    moving = walker(range(20), speed=8.0, score=0.9)
    standing = walker(range(30, 40), start=moving["x"].iloc[-1], speed=0.0, score=0.9)
    assert tracks_of(video(moving, standing, bystander(40)), method)["track"].nunique() == count


@pytest.mark.parametrize(("weight", "x"), [(0.0, 115.0), (0.5, 126.0)])
def test_oc_sort_prefers_the_box_in_its_direction(weight, x):
    behind = walker([10], start=115.0, speed=0.0)
    ahead = walker([10], start=126.0, speed=0.0)
    tracks = tracks_of(
        video(walker(range(10)), behind, ahead), "oc-sort", direction_consistency_weight=weight, delta_t=1
    )
    assert tracks["x"].iloc[-1] == x


@each_method
@pytest.mark.parametrize(("buffer", "count"), [(5, 1), (4, 2)])
def test_a_track_outlives_just_so_many_misses(method, buffer, count):
    dataset = video(walker([*range(10), *range(15, 25)], score=0.9), bystander(25))
    assert tracks_of(dataset, method, lost_track_buffer=buffer)["track"].nunique() == count


@each_method
@pytest.mark.parametrize("lag", [12, "all"])
def test_a_lag_gives_the_first_boxes_and_those_of_a_gap(method, lag):
    seen = walker([*range(10, 20), *range(25, 300)], score=0.9)
    run = workbench.track(video(seen, bystander(300)), method, lag=lag)
    tracks = run.tracks[run.tracks["x"] < 5000]
    assert tracks["x"].to_numpy() == pytest.approx(walker(range(10, 300))["x"].to_numpy())
    assert (run.associations["label"] != "").all()


@each_method
def test_every_fifth_frame_without_scores_is_tracked_online(method):
    scans = pd.DataFrame({"time": range(100)})
    walkers = video(walker(range(0, 100, 5)), walker(range(0, 100, 5), start=900.0), scans=scans)
    run = workbench.track(walkers, method, set={"step": 5})
    assert run.tracks.groupby("track").size().between(17, 19).tolist() == [True, True]
    assert (run.lag, run.warnings, run.fitted) == (0, [], {})
    assert "score" not in run.tracks


@each_method
@pytest.mark.parametrize("lag", [0, 3])
def test_a_track_has_one_class_in_a_batch_and_live(method, lag):
    boxes = walker(range(30), score=0.9, kind=["person"] * 7 + [""] + ["person"] * 7 + ["cyclist"] * 15)
    tracks = tracks_of(video(boxes), method, lag=lag)
    assert tracks.groupby("track")["class"].agg(set).tolist() == [{"person"}, {"cyclist"}]

    tracker = workbench.tracker(method, video(boxes[:0]), lag=lag)
    steps = [tracker.step(time, rows) for time, rows in boxes.groupby("time")]
    live = pd.concat([table for table in [*steps, tracker.finish()] if len(table)], ignore_index=True)
    pd.testing.assert_frame_equal(live, tracks, check_dtype=False)


def test_settings_that_do_not_suit_the_boxes_draw_a_warning():
    assert "scores run from 0.3" in workbench.track(video(walker(range(9), score=0.3)), "bytetrack").warnings[0]
    assert "move too far" in workbench.track(video(walker(range(9), speed=50.0)), "sort").warnings[0]


@each_method
def test_what_is_not_one_cameras_boxes_is_refused(method):
    boxes = walker(range(4))
    for rows, fault in (
        (boxes.drop(columns=["width", "height"]), "no width and height"),
        (boxes.assign(z=0.0, length=1.0, heading=0.0), "in space"),
        (boxes.assign(sensor=["a", "b"] * 2), "2 sensors"),
    ):
        with pytest.raises(InputError, match=fault):
            workbench.track(video(rows), method)


def test_a_default_comparison_has_them_only_on_boxes():
    methods = [registry.methods[name] for name in ("gnn", *METHODS)]
    assert suited(methods, registry.scenarios["targets-boxes"]) == methods
    assert suited(methods, video(walker(range(4)))) == methods
    assert suited(methods, registry.scenarios["targets-twelve"]) == methods[:1]
