"""Classes, scores and features on their way from `detections.csv` to methods, and back to `tracks.csv`."""

import numpy as np
import pandas as pd
import pytest

import workbench

MODEL = {"sigma": 0.3, "sigma_a": 0.1, "target_speed": 1.0, "p_detect": 0.95, "clutter_rate": 0.1, "p_survive": 0.99}
MODEL |= {"birth_rate": 0.05, "region": [-20, 60, -20, 60], "step": 1}


def two_targets(header="class", mistake="van"):
    """A van, which may once be mistaken, and from time 3 a bus."""
    rng = np.random.default_rng(0)
    van = pd.DataFrame({"time": np.arange(20), "y": 0.0, header: "van", "score": np.arange(20.0)})
    van.loc[10, header] = mistake
    bus = pd.DataFrame({"time": np.arange(3, 20), "y": 40.0, header: "bus", "score": -2.0})
    rows = pd.concat([van, bus], ignore_index=True)
    rows["x"] = rows["time"] + rng.normal(0, 0.3, len(rows))
    rows["y"] += rng.normal(0, 0.3, len(rows))
    return rows


def dataset_of(rows):
    return workbench.Dataset("multitarget", {"detections": rows}, MODEL)


@pytest.mark.parametrize("header", ["class", "kind"])
def test_classes_and_features_follow_their_rows(header):
    rows = two_targets(header, "car").sample(frac=1, random_state=0, ignore_index=True)
    rows = rows.assign(feature_10=rows["y"], feature_2=rows["x"])
    data = dataset_of(rows).observations
    assert data.class_names == ("van", "bus", "car")
    assert data.marks.classes.tolist() == rows[header][data.rows].tolist()
    assert np.array_equal(data.features, data.points)

    scans = dict(data.by_time())
    assert scans[3].class_names == ("van", "bus")
    assert np.array_equal(scans[3].features, scans[3].points)


def test_a_feature_must_be_a_number():
    with pytest.raises(workbench.InputError, match="feature_0 'red' is not a number"):
        dataset_of(two_targets().assign(feature_0="red"))


def test_live_scans_have_the_classes_and_features_of_a_batch():
    rows = two_targets(mistake="car").assign(feature_0=lambda table: table["x"])
    stream = workbench.tracker("gnn", dataset_of(rows[:0][["time", "x", "y"]])).stream
    for time, scan in dataset_of(rows).observations.by_time():
        its_rows = rows[rows["time"] == time].drop(columns="time")
        live = stream.observe(time, {name: its_rows[name].to_numpy() for name in its_rows})
        assert live.class_names == scan.class_names
        assert np.array_equal(live.classes, scan.classes)
        assert np.array_equal(live.features, scan.features)


@pytest.mark.parametrize(("method", "options"), [("multi-smoother", {}), ("pmbm", {"lag": "all"})])
def test_with_hindsight_a_track_has_one_class_and_one_score(method, options):
    tracks = workbench.track(dataset_of(two_targets()), method, **options).tracks
    marks = tracks[["track", "class", "score"]].drop_duplicates()
    assert marks["class"].tolist() == ["van", "bus"]
    assert marks["score"].tolist() == pytest.approx([9.5, -2])


@pytest.mark.parametrize("method", ["gnn", "multi-filter"])
def test_an_online_row_has_the_marks_so_far_and_the_same_live(method):
    rows = two_targets()
    tracks = workbench.track(dataset_of(rows), method).tracks
    van = tracks[tracks["track"] == "1"]
    assert set(van["class"]) == {"van"}
    assert van["score"].tolist() == pytest.approx(van["time"].expanding().mean().tolist())

    tracker = workbench.tracker(method, dataset_of(rows[:0][["time", "x", "y"]]))
    tables = [tracker.step(time, scan) for time, scan in rows.groupby("time")]
    live = pd.concat(filter(len, tables)).sort_values(["track", "time"])
    assert live["class"].tolist() == tracks["class"].tolist()
    assert live["score"].tolist() == pytest.approx(tracks["score"].tolist())


def test_a_name_for_every_row_is_no_class():
    rows = pd.DataFrame({"time": np.arange(300), "x": np.arange(300) / 10, "y": 0.0, "kind": np.arange(300)})
    dataset = dataset_of(rows)
    assert dataset.observations.classes is None
    assert "the classes are not used" in dataset.warnings[0]
