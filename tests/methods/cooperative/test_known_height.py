"""Robots whose height `[model]` states, under anchors on a ceiling."""

import numpy as np
import pandas as pd
import pytest

import workbench

pytestmark = pytest.mark.xdist_group("cooperative")

HEIGHTS = {"cart": 0.2, "mast": 3.0}
ANCHORS = pd.DataFrame({"node": list("ABCD"), "x": [0.0, 10, 10, 0], "y": [0.0, 0, 10, 10], "z": [5.0, 5, 6, 5]})
MODEL = {"sigma": 0.05, "target_speed": 0.3, "step": 1.0, "height": HEIGHTS}


def hall(model=MODEL, anchors=ANCHORS):
    """Two robots that drive in circles. Their truth has no z, so the simulator takes it from the model."""
    times = np.arange(20.0)
    paths = {"cart": 4 + 4j + 3 * np.exp(0.1j * times), "mast": 6 + 6j - 2 * np.exp(-0.1j * times)}
    truth = pd.concat(
        pd.DataFrame({"track": name, "time": times, "x": path.real, "y": path.imag}) for name, path in paths.items()
    )
    world = workbench.World("cooperative", {"anchors": anchors}, model, truth=truth)
    return workbench.Dataset("cooperative", world.observe(np.random.default_rng(0)).tables, model, truth=truth)


def test_the_simulator_draws_slant_ranges():
    ranges = hall().observed.query("time == 0").set_index(["a", "b"])["range"]
    assert ranges["cart", "A"] == pytest.approx(np.linalg.norm([7, 4, 4.8]), abs=0.15)
    assert ranges["cart", "mast"] == pytest.approx(np.linalg.norm([3, 2, 2.8]), abs=0.15)


@pytest.mark.parametrize(("method", "limit"), [("coop-smoother", 0.06), ("coop-ekf", 0.08), ("nbp", 0.12)])
@pytest.mark.parametrize("height", [HEIGHTS, 1.4])
def test_every_method_uses_the_heights(method, limit, height):
    dataset = hall(MODEL | {"height": height})
    run = workbench.track(dataset, method)
    assert workbench.score(run, dataset)["rmse"] < limit
    assert not run.warnings
    heights = run.tracks.groupby("track")["z"].agg(set).to_dict()
    assert heights == {name: {HEIGHTS[name] if height is HEIGHTS else height} for name in HEIGHTS}


@pytest.mark.parametrize("stated", [0.47, 3.0, 4.2])
def test_the_smoother_notices_a_wrong_height(stated):
    dataset = hall(MODEL | {"height": 1.4}).with_model(height=stated)
    run = workbench.track(dataset)
    assert run.warnings == ["the ranges contradict the stated height, and held-out ones fit better without it"]
    assert workbench.score(run, dataset)["coverage"] > 0.9


def test_an_offset_of_the_ranges_is_not_blamed_on_a_right_height():
    dataset = hall()
    ranges = dataset.observed.assign(range=dataset.observed["range"] + 0.3)
    run = workbench.track(workbench.Dataset("cooperative", dataset.tables | {"ranges": ranges}, MODEL))
    assert run.fitted["range_offset"] == pytest.approx(0.3, abs=0.05)
    assert not run.warnings


def test_a_live_tracker_uses_them_and_skips_a_robot_that_has_none():
    dataset = hall()
    tracker = workbench.tracker("coop-ekf", dataset)
    live = pd.concat(tracker.step(time, ranges) for time, ranges in dataset.observed.groupby("time"))
    batch = workbench.track(dataset, "coop-ekf").tracks
    columns = ["x", "y", "z"]
    assert np.allclose(live.sort_values(["track", "time"])[columns], batch[columns])

    with pytest.warns(UserWarning, match="height must name every robot, and lacks stranger"):
        tracks = tracker.step(20.0, pd.DataFrame({"a": ["stranger"], "b": ["A"], "range": [5.0]}))
    assert set(tracks["track"]) == set(HEIGHTS)


@pytest.mark.parametrize(
    ("height", "cause"),
    [
        ("tall", "must be a number, or a table"),
        (np.nan, "must be a number, or a table"),
        ([1, 2], "must be a number, or a table"),
        ({"cart": 0.2}, "must name every robot, and lacks mast"),
        (HEIGHTS | {"A": 1}, "names the anchor A"),
    ],
)
def test_a_bad_height_is_refused(height, cause):
    with pytest.raises(workbench.InputError, match=cause):
        hall().with_model(height=height)


def test_a_height_needs_those_of_the_anchors():
    flat = ANCHORS.drop(columns="z")
    with pytest.raises(workbench.InputError, match="height needs a z for every anchor"):
        hall(anchors=flat)
    with pytest.raises(workbench.InputError, match="height needs a z for every anchor"):
        workbench.Dataset("cooperative", hall().tables | {"anchors": flat}, MODEL)


def test_a_name_that_is_no_robots_and_a_start_at_another_height_get_warnings():
    assert hall().with_model(height=HEIGHTS | {"kart": 1}).warnings[0].endswith("no range or move has: kart")
    dataset = hall()
    start = dataset.truth.query("time == 0").assign(z=1.0)
    told = workbench.Dataset("cooperative", dataset.tables | {"start": start}, MODEL)
    assert "z is not used" in told.warnings[0]
