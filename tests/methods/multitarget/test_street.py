"""`multi-smoother` on a simulated lidar: classes, scores, lasting false boxes, doubles and reversed headings."""

import numpy as np
import pandas as pd
import pytest

import workbench

SIZES = {"car": (4.0, 1.7, 1.5), "walker": (0.8, 0.6, 1.7), "cyclist": (1.8, 0.6, 1.7)}
FRAMES = 60


class Street:
    """Detections at 10 Hz. Scores are in standard deviations of the clutter's, until `run` gives each class a scale."""

    def __init__(self, seed=0, clutter=("car", "walker")):
        self.rng = np.random.default_rng(seed)
        self.tables = []
        for name in clutter:
            frames = self.rng.integers(FRAMES, size=FRAMES)
            self.add("clutter", name, frames, self.rng.uniform(-40, 40, (FRAMES, 2)), 0.0, self.rng.normal(size=FRAMES))

    def add(self, source, name, frames, points, headings, scores):
        count = len(frames)
        table = pd.DataFrame(np.column_stack([points, np.zeros(count)]), columns=["x", "y", "z"])
        table += self.rng.normal(0, 0.08, (count, 3))
        table[["length", "width", "height"]] = SIZES[name] * self.rng.lognormal(0, 0.04, (count, 3))
        headings = headings + self.rng.normal(0, 3, count) + 180 * (self.rng.random(count) < 0.2)
        columns = {"time": frames / 10, "heading": headings % 360, "class": name, "score": scores, "source": source}
        self.tables.append(table.assign(**columns))

    def sources(self, kind, name, levels, p_detect=0.9):
        for level in levels:
            frames = np.flatnonzero(self.rng.random(FRAMES) < p_detect)
            points = self.rng.uniform(-35, 35, 2) + np.outer(frames / 10, self.rng.normal(0, 2, 2))
            self.add(f"{kind} {len(self.tables)}", name, frames, points, 0.0, self.rng.normal(level, 0.8, len(frames)))
        return self

    def run(self, change=lambda rows: rows, **options):
        rows = pd.concat(self.tables, ignore_index=True)
        rows["score"] = np.where(rows["class"] == "car", 3 * rows["score"] - 20, 0.05 * rows["score"] + 0.3)
        return workbench.track(workbench.Dataset("multitarget", {"detections": change(rows)}), **options)


def tracked(run, kind):
    """The share of the detections of some kind of source that are in a track."""
    rows = run.associations
    return (rows["label"][rows["source"].str.startswith(kind)] != "").mean()


@pytest.mark.parametrize("p_detect", [0.5, 0.9])
def test_lasting_false_boxes_are_left_out_on_each_classs_own_scale(p_detect):
    street = Street().sources("target", "car", [4, 5, 6, 7, 8]).sources("target", "walker", [3, 3.5, 4, 4])
    street.sources("ghost", "car", [-0.5, 0, 0.3, 0.6], p_detect).sources("ghost", "walker", [0, 0.2, 0.5], p_detect)
    run = street.run()
    assert run.tracks["track"].nunique() == 9 and not run.warnings
    assert tracked(run, "target") > 0.97 and tracked(run, "ghost") == 0

    existence = street.run(confirm=0).tracks.groupby("track")["existence"].max()
    assert (existence > 0.9).sum() == 9 and (existence < 0.5).sum() >= 7


def test_a_class_may_have_no_target_at_all():
    street = Street().sources("target", "car", [4, 5, 6, 7]).sources("ghost", "walker", [0, 0.2, 0.4, 0.5, 0.7], 0.5)
    run = street.run()
    assert set(run.tracks["class"]) == {"car"}
    assert "no walker is reported" in run.warnings[0]


@pytest.mark.parametrize(
    ("cars", "walkers", "clutter"),
    [
        pytest.param([0] * 5, [0] * 5, ("car", "walker"), id="useless scores"),
        pytest.param([1.5] * 5, [1] * 5, ("car", "walker"), id="weak scores"),
        pytest.param([9, 10, 10, 11], [2, 2, 2.5, 3], ("car", "walker"), id="one weak detector"),
        pytest.param([2, 3, 5, 7, 9], [2, 4, 6, 8], ("car", "walker"), id="near and far"),
        pytest.param([0, 0, 8, 8], [0, 3, 6], (), id="no false box"),
    ],
)
def test_without_lasting_false_boxes_all_targets_are_kept(cars, walkers, clutter):
    run = Street(clutter=clutter).sources("target", "car", cars).sources("target", "walker", walkers).run()
    assert tracked(run, "target") > 0.97


def test_a_constant_score_says_nothing():
    street = Street().sources("target", "car", [0] * 4)
    constant = street.run(lambda rows: rows.assign(score=1.0)).tracks
    assert constant.drop(columns="score").equals(street.run(lambda rows: rows.drop(columns="score")).tracks)


def test_a_cyclist_with_a_walkers_box_too_is_one_track():
    street = Street(clutter=("walker", "cyclist"))
    frames = np.arange(FRAMES)
    points = np.outer(frames / 10, [0, 4])
    street.add("target", "cyclist", frames, points, 0.0, street.rng.normal(7, 1, FRAMES))
    street.add("double", "walker", frames, points, 0.0, street.rng.normal(5, 1, FRAMES))
    street.add("target", "walker", frames, points + np.array([0.8, 0]), 0.0, street.rng.normal(5, 1, FRAMES))
    tracks = street.run().tracks
    assert tracks.groupby("class")["track"].nunique().to_dict() == {"cyclist": 1, "walker": 1}
    assert tracks.query("`class` == 'walker'")["x"].mean() == pytest.approx(0.8, abs=0.1)


def test_mistaken_classes_do_not_cut_a_track():
    street = Street().sources("target", "car", [5] * 4).sources("target", "walker", [5] * 4)

    def confuse(rows):
        other = rows["class"].map({"car": "walker", "walker": "car"})
        return rows.assign(**{"class": rows["class"].mask(street.rng.random(len(rows)) < 0.2, other)}, score=1.0)

    run = street.run(confuse)
    assert tracked(run, "target") > 0.97
    assert run.tracks.groupby("class")["track"].nunique().to_dict() == {"car": 4, "walker": 4}
    assert ((run.tracks["length"] > 2) == (run.tracks["class"] == "car")).all()


@pytest.mark.parametrize("motion", ["constant-velocity", pytest.param("singer", marks=pytest.mark.slow)])
def test_a_track_ends_where_one_of_another_class_goes_on(motion):
    rows = pd.DataFrame({"time": np.arange(40), "class": np.repeat(["van", "bus"], 20)})
    rows[["x", "y"]] = np.random.default_rng(0).normal(rows[["time", "time"]], 0.1)
    tracks = workbench.track(workbench.Dataset("multitarget", {"detections": rows}, {"motion": motion})).tracks
    assert tracks.groupby("class")["time"].agg(["min", "max"]).to_numpy().tolist() == [[20, 39], [0, 19]]


def test_a_heading_follows_a_turn_through_north_and_never_flips():
    street = Street()
    frames = np.delete(np.arange(FRAMES), slice(20, 25))
    angles = np.radians(3.0 * frames - 90)
    points = 10 * np.column_stack([-np.cos(angles), np.sin(angles)])
    street.add("target", "car", frames, points, np.degrees(angles), street.rng.normal(6, 1, len(frames)))
    tracks = street.run().tracks
    errors = (tracks["heading"] - (30 * tracks["time"] - 90) + 180) % 360 - 180
    assert len(tracks) == FRAMES
    assert errors.abs().max() < 9  # three times a reading's noise


def test_two_lidars_that_disagree_give_one_track_for_each_target():
    street = Street(clutter=()).sources("target", "car", [5] * 4)

    def doubled(rows):
        second = rows.assign(sensor="b", score=100 * rows["score"])
        second[["x", "y", "z"]] += street.rng.normal([0.3, 0, 0], 0.08, (len(rows), 3))
        return pd.concat([rows.assign(sensor="a"), second], ignore_index=True)

    run = street.run(doubled)
    assert run.tracks["track"].nunique() == 4
    assert "that is corrected" in run.warnings[0]


def test_sizes_that_never_differ_and_a_stray_score_make_no_tracks():
    street = Street(clutter=("car",) * 4).sources("target", "car", [5, 6, 7, 8]).sources("ghost", "car", [0] * 5, 0.6)
    run = street.run(
        lambda rows: rows.assign(length=4, width=2, height=2, score=rows["score"].mask(rows.index == 0, 1e9))
    )
    assert run.tracks["track"].nunique() == 4 and tracked(run, "target") > 0.97


@pytest.mark.slow
def test_a_real_lidar_is_tracked_better_than_by_ab3dmot(data):
    datasets = [workbench.load(folder) for folder in sorted((data / "kitti").iterdir()) if folder.is_dir()]
    combined = workbench.score_sequences([workbench.track(dataset) for dataset in datasets], datasets).loc["combined"]
    assert combined["hota.car"] > 0.78 and combined["hota.pedestrian"] > 0.51
