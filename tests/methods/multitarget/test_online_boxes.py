"""What the filters learn of boxes as they go. Each record is drawn here, with no model of the package."""

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench import Dataset

pytestmark = [pytest.mark.xdist_group("multitarget"), pytest.mark.slow]
MODEL = {"sigma": 1, "sigma_a": 0.1, "target_speed": 2, "p_detect": 0.95, "p_survive": 0.99, "birth_rate": 0.02}
MODEL |= {"clutter_rate": 0.2, "region": [0, 1500, 0, 1000], "usual_width": 40, "usual_height": 100}


def walkers(frames=60, count=4, speed=2.0, size=(40, 100), seed=0):
    """Each in a lane of its own. `who` says whose a box is."""
    rng = np.random.default_rng(seed)
    time, who = np.divmod(np.arange(frames * count), count)
    x = 500 + 150 * who + rng.uniform(-speed, speed, count)[who] * time
    boxes = pd.DataFrame({"time": time, "x": rng.normal(x), "y": rng.normal(150 + 200 * who), "who": who})
    boxes[["width", "height"]] = size * np.exp(rng.normal(0, 0.02, (len(boxes), 2)))
    return boxes


def tracked(boxes, method="multi-filter", model=None):
    """The run, and the boxes that are in its tracks, with their `label`."""
    run = workbench.track(Dataset("multitarget", {"detections": boxes.drop(columns="who")}, model or {}), method)
    labelled = boxes.assign(label=run.associations["label"].to_numpy())
    return run, labelled[labelled["label"] != ""]


def assert_one_track_each(boxes, method="multi-filter", model=None):
    run, labelled = tracked(boxes, method, model)
    assert len(labelled) > 0.8 * len(boxes)
    assert len(labelled.groupby(["who", "label"])) == labelled["label"].nunique() == boxes["who"].nunique()
    assert run.lag == 0
    return run


def test_one_that_stands_still_keeps_its_name_through_a_long_occlusion_and_is_reported_only_early_in_it():
    boxes = walkers(frames=140, speed=0.0).query("who > 0 or not 40 <= time < 120")
    run = assert_one_track_each(boxes)
    counts = run.tracks.groupby("time").size()
    assert counts.loc[42] == 4
    assert (counts.loc[60:119] == 3).all()


@pytest.mark.parametrize(("method", "model"), [("multi-filter", None), ("gnn", MODEL)])
def test_a_jolt_of_the_camera_cuts_no_track(method, model):
    boxes = walkers()
    boxes.loc[boxes["time"] >= 40, ["x", "y"]] += [150, -60]
    assert_one_track_each(boxes, method, model)


def test_small_fast_boxes_and_every_fifth_frame_are_followed():
    assert_one_track_each(walkers(frames=25, speed=25, size=(12, 12)))
    assert_one_track_each(walkers(frames=120).query("time % 5 == 0"))


def test_the_walk_of_the_sizes_is_learned_and_its_jumps_cut_no_track():
    rng = np.random.default_rng(1)
    boxes = walkers(frames=100)
    steps = 0.03 * rng.standard_t(3, (100, 4))
    boxes["width"] = 40 * np.exp(steps.cumsum(axis=0)).ravel()
    fitted = assert_one_track_each(boxes).fitted
    assert fitted["walk_log_width"] == pytest.approx(0.03, rel=0.5)
    assert fitted["walk_log_height"] < 0.01
    assert fitted["sigma_log_height"] == pytest.approx(0.02, rel=0.3)


@pytest.mark.parametrize("method", ["pmbm", "glmb", "lmb", "mht", "jpda", "gm-phd", "multi-filter"])
def test_a_cyclist_who_appears_where_a_person_vanished_is_another_track(method):
    boxes = walkers(frames=40)
    boxes.loc[(boxes["who"] == 0) & (boxes["time"] >= 25), "who"] = 9
    boxes["class"] = np.where(boxes["who"] == 9, "cyclist", "person")
    assert_one_track_each(boxes, method, MODEL)


def test_once_a_class_has_been_misread_that_cuts_no_track():
    boxes = walkers(frames=100)
    is_wrong = np.random.default_rng(2).random(len(boxes)) < 0.15
    boxes["class"] = np.where(is_wrong ^ (boxes["who"] < 2), "car", "van")
    run, _ = tracked(boxes)
    late = run.tracks.query("time >= 40")
    assert late["track"].nunique() == 4 and len(late) == 4 * 60


def test_names_that_never_come_again_are_no_classes():
    boxes = walkers(frames=20)
    assert_one_track_each(boxes.assign(**{"class": [f"box {row}" for row in boxes.index]}), "gnn", MODEL)


def test_features_tell_apart_two_who_change_places_unseen():
    boxes = walkers(frames=130, speed=0.0)
    boxes.loc[boxes["who"] == 1, ["x", "y"]] -= [120, 200]  # beside the first
    is_pair = boxes["who"] < 2
    boxes.loc[is_pair & (boxes["time"] > 110), "who"] = 1 - boxes["who"]
    boxes = boxes[~(is_pair & boxes["time"].between(80, 110))]
    rng = np.random.default_rng(3)
    features = rng.normal(rng.normal(size=(4, 8))[boxes["who"]], 0.3)
    model = MODEL | {"sigma_a": 0.3}
    assert tracked(boxes, "pmbm", model)[1].groupby("label")["who"].nunique().max() == 2

    described = boxes.assign(**{f"feature_{column}": features[:, column] for column in range(8)})
    settled = tracked(described, "pmbm", model)[1].query("not 110 < time < 114")
    assert settled.groupby("label")["who"].nunique().tolist() == [1] * 4


def test_false_boxes_that_last_but_score_like_clutter_are_not_reported():
    rng = np.random.default_rng(4)
    targets = walkers(frames=120).assign(score=rng.normal(8, 1, 480))
    time = np.repeat(np.arange(120), 2)
    clutter = pd.DataFrame({"time": time, "x": rng.uniform(0, 1500, 240), "y": rng.uniform(0, 1000, 240)})
    bush = np.repeat(np.arange(22), 10)
    bushes = pd.DataFrame({"time": 5 * bush + np.tile(np.arange(10), 22), "x": rng.normal(50 + 60 * bush), "y": 950})
    false = pd.concat([clutter, bushes]).assign(width=40.0, height=100.0, who=-1, score=rng.normal(0, 1, 460))
    boxes = pd.concat([targets, false]).sort_values("time", kind="stable", ignore_index=True)
    model = MODEL | {"clutter_rate": 2, "birth_rate": 0.2}
    without = tracked(boxes.drop(columns="score"), "pmbm", model)[1].query("time >= 60")
    scored = tracked(boxes, "pmbm", model)[1].query("time >= 60")
    assert (without["who"] < 0).sum() > 70
    assert (scored["who"] < 0).sum() < 10
    assert (scored["who"] >= 0).sum() == 4 * 60


def test_scores_that_no_track_stands_out_by_drop_none(data):
    """This detector's are at most 1, and its few false boxes are all over that range."""
    run = workbench.track(workbench.load(data / "mot/MOT17-05-FRCNN"), "pmbm")
    assert (run.associations["label"] != "").mean() > 0.9


def test_no_row_depends_on_a_later_scan_and_live_rows_are_the_same():
    rng = np.random.default_rng(5)
    boxes = walkers(frames=50).sample(frac=0.9, random_state=0).sort_index()
    boxes["score"] = rng.random(len(boxes))
    boxes["class"] = np.where((boxes["who"] == 0) & (boxes["time"] > 38), "cyclist", "person")
    boxes["feature_0"] = rng.normal(boxes["who"], 0.2)
    columns = ["time", "x", "y", "width", "existence", "score"]
    whole = tracked(boxes)[0].tracks.query("time < 35").sort_values(["time", "y"])
    tracker = workbench.tracker("multi-filter", Dataset("multitarget", {"detections": pd.DataFrame({"time": []})}))
    early = boxes.query("time < 35").drop(columns="who")
    live = pd.concat(tracker.step(time, scan) for time, scan in early.groupby("time")).sort_values(["time", "y"])
    assert live[columns].to_numpy(float) == pytest.approx(whole[columns].to_numpy(float))
