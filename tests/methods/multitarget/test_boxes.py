"""Boxes in an image and in space, from the simulator through the methods, in a batch and live."""

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench import Dataset, InputError

pytestmark = [pytest.mark.xdist_group("multitarget"), pytest.mark.slow]
SIZES = ["length", "width", "height"]
RATES = {"p_detect": 0.95, "clutter_rate": 1, "p_survive": 0.99, "birth_rate": 0.05}
STREET = RATES | {"sigma": 0.1, "sigma_a": 0.02, "target_speed": 1, "region": [-5, 45, -20, 20, -2, 2]}
STREET |= {"usual_length": 3, "usual_width": 1.5, "usual_height": 1.5, "walk_box_heading": 1}
STREET |= {f"walk_log_{size}": 0.005 for size in SIZES}
TRUE_BOXES = pd.DataFrame({"length": [4.5, 1.8], "width": [1.8, 0.6], "height": [1.5, 1.7], "heading": [359.0, 200.0]})


@pytest.fixture(scope="module")
def street():
    """A car and a bicycle, ten metres apart. A third of their later boxes are reversed."""
    paths = pd.DataFrame({"track": [0, 0, 1, 1], "time": [0, 29] * 2, "x": [0, 29] * 2, "y": [0, 0, 10, 10], "z": 0})
    plan = Dataset("multitarget", {}, STREET, truth=paths.join(TRUE_BOXES, on="track"), simulate={"step": 1})
    drawn = workbench.simulate(plan)
    boxes = drawn.labels.copy()
    boxes.loc[boxes["time"] % 3 == 2, "heading"] += 180
    return Dataset("multitarget", {"detections": boxes.drop(columns="label")}, STREET, truth=drawn.truth, labels=boxes)


@pytest.mark.parametrize("method", ["pmbm", "gm-phd", "multi-smoother", "multi-genie"])
def test_a_box_in_space_is_estimated_better_than_it_is_read(street, method):
    run = workbench.track(street, method)
    assert run.tracks["track"].nunique() == 2 and not run.warnings
    late = run.tracks.query("time > 10")
    true = TRUE_BOXES.iloc[(late["y"] > 5).astype(int)]
    assert np.abs(late[SIZES].to_numpy() - true[SIZES].to_numpy()).mean() < 0.08  # a reading's is 0.16
    assert np.abs((late["heading"].to_numpy() - true["heading"] + 180) % 360 - 180).max() < 6


def test_live_boxes_are_those_of_the_batch_run(street):
    tracker = workbench.tracker("gnn", Dataset("multitarget", {"detections": pd.DataFrame({"time": []})}, STREET))
    rows = pd.concat(tracker.step(time, scan) for time, scan in street.observed.groupby("time"))
    batch = workbench.track(street, "gnn")
    assert batch.lag == 0
    columns = ["x", *SIZES, "heading"]
    assert rows.sort_values("x")[columns].to_numpy() == pytest.approx(batch.tracks.sort_values("x")[columns].to_numpy())


@pytest.mark.parametrize(("method", "motion"), [("gnn", "constant-velocity"), ("multi-smoother", "singer")])
def test_two_that_meet_and_turn_back_are_told_apart_by_their_sizes(method, motion):
    """By their centres alone, they would have passed each other."""
    times = np.arange(21)
    tables = []
    for side, width in [(-1, 30), (1, 90)]:
        x = 100 + side * (0.5 + np.abs(times - 10))
        tables.append(pd.DataFrame({"time": times, "x": x, "y": 100, "width": width, "height": 100}))
    model = RATES | {"sigma": 1, "sigma_a": 0.3, "target_speed": 1, "region": [0, 200, 0, 200], "motion": motion}
    tracks = workbench.track(Dataset("multitarget", {"detections": pd.concat(tables)}, model), method).tracks
    assert tracks["track"].nunique() == 2
    assert np.where(tracks["width"] < 60, 30, 90) == pytest.approx(tracks["width"], rel=0.05)
    assert (tracks.groupby("track")["width"].std() < 2).all()


def test_a_usual_height_asks_for_a_truth_of_boxes():
    plan = Dataset("multitarget", {}, STREET, simulate={"step": 1, "scans": 5, "targets": 40})
    drawn = workbench.simulate(plan)
    for table in (drawn.truth, drawn.observed):
        assert table[SIZES].median().tolist() == pytest.approx([3, 1.5, 1.5], rel=0.3)
        assert table["heading"].between(0, 360).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [({"heading": np.nan}, "needs a length and a heading"), ({"length": -1}, "length -1 is not positive")],
)
def test_a_faulty_box_in_space_is_refused(street, change, message):
    with pytest.raises(InputError, match=message):
        workbench.track(Dataset("multitarget", {"detections": street.observed.assign(**change)}), "gnn")


def test_the_boxes_of_a_lidar_are_tracked_with_no_values(data):
    dataset = workbench.load(data / "kitti/0012")
    pairs = workbench.track(dataset).tracks.merge(dataset.truth, on="time", suffixes=("", "_true"))
    pairs = pairs[np.hypot(pairs["x"] - pairs["x_true"], pairs["y"] - pairs["y_true"]) < 0.7]
    assert len(pairs) > 0.7 * len(dataset.truth)
    assert np.median(np.abs(pairs["length"] - pairs["length_true"])) < 0.3
    assert np.median(np.abs((pairs["heading"] - pairs["heading_true"] + 180) % 360 - 180)) < 5
