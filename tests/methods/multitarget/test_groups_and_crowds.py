"""Targets that give several detections, and targets that are too close together for any one set of tracks."""

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench.models import Extras

pytestmark = [pytest.mark.xdist_group("multitarget"), pytest.mark.filterwarnings("ignore::UserWarning")]
TIMES = np.arange(40)
MODEL = {"p_detect": 0.9, "clutter_rate": 2, "p_survive": 0.99, "birth_rate": 0.05, "sigma_a": 0.1, "target_speed": 2}


def paths(rng, count=4, side=500.0, speed=2.0):
    """(times, count, 2)."""
    return rng.uniform(0, side, (count, 2)) + TIMES[:, None, None] * rng.normal(0, speed, (count, 2))


def scans(rng, true_paths, observe, sensor="lidar", side=500.0, clutter=2):
    tables = []
    for time, positions in zip(TIMES, true_paths, strict=True):
        false = rng.uniform(0, side, (rng.poisson(clutter), 2))
        points = np.concatenate([observe(positions[rng.random(len(positions)) < 0.9]), false])
        tables.append(pd.DataFrame(points, columns=["x", "y"]).assign(time=time, sensor=sensor))
    return pd.concat(tables, ignore_index=True)


def dataset(detections, true_paths, model):
    time, track = np.indices(true_paths.shape[:2]).reshape(2, -1)
    truth = pd.DataFrame(true_paths.reshape(-1, 2), columns=["x", "y"]).assign(time=time, track=track)
    return workbench.Dataset("multitarget", {"detections": detections}, model, truth=truth)


def scores(data, method="multi-smoother"):
    run = workbench.track(data, method)
    return run, workbench.score(run.tracks, data, cutoff=5)


def scattered_hulls(model, seed=0):
    rng = np.random.default_rng(seed)
    truth = paths(rng)
    return dataset(scans(rng, truth, lambda positions: Extras(3, 2.0).sample(positions, rng)[0]), truth, model)


def test_the_smoother_finds_that_targets_give_several_points():
    data = scattered_hulls({"sigma": 0.5})
    run, score = scores(data)
    assert run.tracks["track"].nunique() == 4
    assert score["mota"] > 0.95
    assert any("group_distance" in warning for warning in run.warnings)
    assert np.mean(run.associations["label"] != "") > 0.8  # of which a quarter stand for their groups


def test_the_radius_of_a_hulls_track_covers_its_centre():
    coverages = [scores(scattered_hulls({"sigma": 0.5}, seed))[1]["coverage"] for seed in range(4)]
    assert np.mean(coverages) > 0.88


@pytest.mark.parametrize("method", ["pmbm", "multi-filter"])
def test_a_filter_takes_a_stated_group_distance(method):
    run, score = scores(scattered_hulls(MODEL | {"sigma": 1.2, "group_distance": 9}), method)
    assert score["mota"] > 0.85
    assert np.mean(run.associations["label"] != "") > 0.7


@pytest.mark.parametrize("is_one_target", [True, False])
def test_a_radar_tells_a_hull_from_a_formation(is_one_target):
    rng = np.random.default_rng(1)
    centres = paths(rng)
    parts = np.concatenate([centres + np.array([along, 0]) for along in (-4, 0, 4)], axis=1)
    truth = centres if is_one_target else parts
    lidar = scans(rng, parts, lambda positions: rng.normal(positions, 0.3))
    radar = scans(rng, truth, lambda positions: rng.normal(positions, 2.0), "radar")
    run, score = scores(dataset(pd.concat([lidar, radar]), truth, {}))
    assert run.tracks["track"].nunique() == truth.shape[1]
    assert score["mota"] > 0.9
    assert any("several points" in warning for warning in run.warnings) == is_one_target


def test_a_formation_before_a_lone_sensor_stays_apart():
    rng = np.random.default_rng(2)
    centres = paths(rng)
    truth = np.concatenate([centres, centres + np.array([0, 2])], axis=1)
    run, _ = scores(dataset(scans(rng, truth, lambda positions: rng.normal(positions, 0.5)), truth, {}))
    assert run.tracks["track"].nunique() == 8


@pytest.mark.parametrize("method", ["multi-smoother", "pmbm", "multi-filter"])
def test_a_box_that_is_always_doubled_is_one_track(method):
    rng = np.random.default_rng(3)
    centres = paths(rng, count=3, side=1000).reshape(-1, 2)
    boxes = pd.DataFrame(centres, columns=["x", "y"]).assign(time=TIMES.repeat(3), width=50.0, height=120.0)
    noisy = [boxes + rng.normal(0, 1.5, boxes.shape) * [1, 1, 0, 1, 1] for _ in range(2)]
    detections = pd.concat([noisy[0].assign(score=0.9), noisy[1].assign(score=0.3)])
    run = workbench.track(workbench.Dataset("multitarget", {"detections": detections}), method)
    first, second = run.associations["label"].to_numpy().reshape(2, -1)
    assert run.tracks["track"].nunique() == 3
    assert first.tolist() == second.tolist()


@pytest.mark.slow
@pytest.mark.parametrize(("side", "speed"), [(22.0, 1.5), (16.0, 0.2)], ids=["leaving the region", "staying"])
def test_in_a_dense_crowd_the_smoother_is_no_worse_than_pmbm(side, speed):
    rng = np.random.default_rng(4)
    truth = paths(rng, 30, side, speed)
    detections = scans(rng, truth, lambda positions: rng.normal(positions, 1.0), side=side, clutter=9)
    crowd = {"sigma": 1, "clutter_rate": 9, "birth_rate": 0.3, "sigma_a": 0.03, "target_speed": speed}
    data = dataset(detections, truth, MODEL | crowd | {"region": [0, side, 0, side]})
    ours = scores(data)[1]
    assert ours["rms_gospa"] <= scores(data, "pmbm")[1]["rms_gospa"]
    assert ours["misses"] < truth[..., 0].size / 2


@pytest.mark.parametrize("direction", [(1, 0), (0, 1), (0.8, 0.6)])
def test_targets_and_clutter_on_one_line_are_tracked(direction):
    rng = np.random.default_rng(5)
    truth = paths(rng, 5, 300)
    detections = scans(rng, truth, lambda positions: rng.normal(positions, 1.0), side=300, clutter=4)
    detections[["x", "y"]] = detections[["x"]].to_numpy() * direction
    _, score = scores(dataset(detections, truth[..., :1] * direction, MODEL | {"sigma": 1, "clutter_rate": 4}))
    assert score["mota"] > 0.9


@pytest.mark.parametrize("heights", [[0.0, 0.0, 0.0], None])
def test_a_row_from_each_of_three_sensors_gives_no_track(heights):
    detections = pd.DataFrame({"time": [0, 1, 2], "x": [0.0, 40, 9], "y": [3.0, 1, 70], "sensor": list("abc")})
    if heights:
        detections["z"] = heights
    run = workbench.track(workbench.Dataset("multitarget", {"detections": detections}))
    assert run.tracks.empty
