"""`link-optimal` on splits and merges, heights, boxes, flows, gaps and long records."""

import numpy as np
import pandas as pd
import pytest

import workbench

pytestmark = pytest.mark.xdist_group("linking")
LINKERS = ["link-optimal", "mha", "lnn"]


def moving(places, model, times=None, **columns):
    """`places` are (frames, tracks, 2 or 3), and NaN where a track is not seen."""
    frames, tracks, axes = places.shape
    table = pd.DataFrame(places.reshape(-1, axes), columns=list("xyz")[:axes]).assign(**columns)
    table["time"] = np.repeat(np.arange(frames) if times is None else times, tracks)
    labels = table.assign(label=np.tile(np.arange(tracks), frames)).dropna()
    return workbench.Dataset("linking", {"detections": labels.drop(columns="label")}, model, labels=labels)


def walks(start, frames, step):
    return start + np.cumsum(np.random.default_rng(0).normal(0, step, (frames, *np.shape(start))), axis=0)


def scores(dataset, method=None, **options):
    return workbench.score(workbench.track(dataset, method, **options), dataset)


GRID = 10.0 * np.argwhere(np.ones((4, 3)))


def test_a_split_and_a_merge_go_into_the_tables_and_the_graph():
    rows = [(t, t / 2, side, 1) for t in range(6, 11) for side in (-1.5, 1.6)]
    rows += [(t, t / 2, 0, 1.4) for t in (*range(6), *range(11, 16))]
    rows += [(t, 50 * n + t / 2, 0, 1) for t in range(16) for n in range(1, 6)]
    table = pd.DataFrame(rows, columns=["time", "x", "y", "radius"])
    dataset = workbench.Dataset("linking", {"detections": table}, {"max_speed": 3, "splits": True, "merges": True})
    run = workbench.track(dataset, min_length=12)
    firsts = run.tracks.query("x < 20").drop_duplicates("track").sort_values("time")
    mother, *daughters, result = firsts["track"]
    assert firsts["time"].tolist() == [0, 6, 6, 11] and firsts["parent"].tolist()[:3] == ["", mother, mother]
    assert firsts["parent"].iloc[3] in daughters and firsts["merged_into"].tolist() == ["", result, result, ""]
    assert run.associations["parent"].tolist()[:10] == [mother] * 10
    graph = workbench.to_graph(run)
    assert max(dict(graph.out_degree).values()) == max(dict(graph.in_degree).values()) == 2
    assert graph.number_of_edges() == 5 * 15 + 21


@pytest.mark.slow
@pytest.mark.parametrize(("depth", "factor"), [(0, 1), (0, 3), (0, 0.5), (30, 1)])
def test_drops_that_divide_and_merge(depth, factor):
    dataset = workbench.simulate("dividing-features", features=60, frames=20, depth=depth, spacing=5 if depth else 10)
    run = workbench.track(dataset, set={"max_speed": 4 * factor})
    result = workbench.score(run, dataset)
    assert result["lineage_f1"] > 0.85 and result["tracks_recovered"] > 0.8 and len(run.plot().axes) == 1 + bool(depth)
    assert scores(dataset.with_model(splits=False, merges=False))["lineage_f1"] == 0


def test_none_divides_where_none_does():
    dataset = workbench.simulate("dividing-features", p_split=0, p_merge=0).with_model(splits=True, merges=True)
    assert (workbench.track(dataset).tracks["parent"] == "").all()


@pytest.mark.parametrize("method", LINKERS[1:])
def test_the_papers_methods_refuse_splits_by_name(method):
    with pytest.raises(workbench.InputError, match="cannot use the model's splits or merges"):
        workbench.track(workbench.simulate("dividing-features", frames=2), method)


@pytest.mark.parametrize("method", LINKERS[1:])
def test_told_to_ignore_splits_they_link_as_if_there_were_none(method):
    drops = workbench.simulate("dividing-features", frames=5)
    ignoring = workbench.track(drops, method, ignore_branches=True)
    untold = workbench.track(drops.with_model(splits=False, merges=False), method)
    assert ignoring.associations["label"].tolist() == untold.associations["label"].tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "whole", "divisions"), [("epidermis", 0.48, 0.65), ("myoblasts", 0.72, 0.85), ("embryo", 0.89, 0.93)]
)
def test_real_cells(data, name, whole, divisions):
    result = scores(workbench.load(data / "cells" / name, model={"splits": True}))
    assert result["tracks_recovered"] >= whole and result["lineage_f1"] >= divisions


@pytest.mark.parametrize("method", LINKERS)
def test_a_stack_is_told_apart_by_height(method):
    dataset = moving(walks(np.arange(12)[:, None] * [0, 0, 6], 10, 0.4), {"max_speed": 2.5})
    run = workbench.track(dataset, method)
    assert workbench.score(run, dataset)["tracks_recovered"] == 1
    assert sorted(run.tracks["z"]) == sorted(dataset.observed["z"])
    partly = {"detections": dataset.observed.assign(z=dataset.observed["z"].shift(60))}
    assert "z is not used" in workbench.Dataset("linking", partly, dataset.model).warnings[0]


@pytest.mark.parametrize("method", LINKERS)
def test_a_box_that_wraps(method):
    places = (walks(GRID, 30, 0.1) + np.arange(30)[:, None, None] * [1.5, -1]) % [40, 30]
    assert scores(moving(places, {"max_speed": 4, "period": [40, 30]}), method)["tracks_recovered"] == 1
    assert scores(moving(places, {"max_speed": 4}), method)["tracks_recovered"] < 0.2
    with pytest.raises(workbench.InputError, match="the detections span"):
        moving(places, {"max_speed": 4, "period": [4, 3]})


@pytest.mark.parametrize("column", ["radius", "amplitude", "z"])
def test_values_that_are_nearly_alike_cost_no_link(column):
    values = {column: np.random.default_rng(1).normal(2, 0.002, 120)}
    assert scores(moving(walks(GRID, 10, 0.5), {"max_speed": 5}, **values))["tracks_recovered"] == 1


@pytest.mark.parametrize("flow", ["even", "shaken", "sheared"])
def test_a_flow_that_outruns_the_spacing_is_found(flow):
    rng = np.random.default_rng(0)
    start = rng.uniform(0, 70, (60, 2))
    turns = rng.uniform(0, 2 * np.pi, (8, 1))
    steps = {
        "even": np.full((8, 1, 2), [9, 7]),
        "shaken": 12 * np.stack([np.cos(turns), np.sin(turns)], axis=-1),
        "sheared": np.tile((8 + start[:, 1:] / 14) * [1, 0], (8, 1, 1)),
    }
    assert scores(moving(walks(start, 8, 0.2) + np.cumsum(steps[flow], axis=0), {"max_speed": 16}))["link_f1"] > 0.97


def test_steps_as_long_as_the_spacing_give_a_warning():
    run = workbench.track(moving(walks(np.random.default_rng(1).uniform(0, 60, (300, 2)), 8, 3), {"max_speed": 10}))
    assert "many links may be wrong" in run.warnings[0]


@pytest.mark.parametrize("method", LINKERS)
@pytest.mark.parametrize("monthly", [False, True])
def test_empty_frames_count_as_a_gap(method, monthly):
    frames = np.array([*range(8), *range(52, 60)])
    times = pd.date_range("2001-01-01", periods=60, freq="MS")[frames] if monthly else frames
    dataset = moving(walks(GRID[:3], 16, 0.1), {"max_speed": 2 / 2.6e6 if monthly else 2}, times)
    assert workbench.track(dataset, method).tracks["track"].nunique() == 6


def test_a_long_blink_is_bridged_only_if_allowed():
    places = walks(3 * GRID[:3], 70, 0.15)
    places[10:60, 0] = np.nan
    dataset = moving(places, {"max_speed": 3})
    assert [workbench.track(dataset, max_gap=gap).tracks["track"].nunique() for gap in (60, 49)] == [3, 4]


def test_features_that_stand_still_and_keep_their_size_do_not_forbid_motion():
    places = np.tile(GRID, (20, 1, 1))
    places[:, :2] = walks(GRID[:2], 20, 0.1)
    dataset = moving(places, {"max_speed": 3}, radius=np.tile([1, 2, 3], 80))
    assert scores(dataset)["tracks_recovered"] == 1


def test_a_high_gap_penalty_leaves_gaps_open():
    places = walks(GRID, 10, 0.3)
    places[4, 0] = np.nan
    dataset = moving(places, {"max_speed": 3})
    assert workbench.track(dataset).tracks["track"].nunique() == 12
    assert workbench.track(dataset, gap_penalty=1e6).tracks["track"].nunique() == 13


@pytest.mark.parametrize(
    ("option", "default", "changed", "refused"),
    [("gap_penalty", 4, 2, 0), ("first_p_miss", 0.15, 0.3, 1), ("cell_size", 4, 8, 0), ("jump_scale", 1 / 3, 1, -1)],
)
def test_each_option_of_the_model_reaches_the_fit(option, default, changed, refused):
    dataset = workbench.simulate("eddy-features", features=50, frames=15, spacing=120e3)
    fitted = workbench.track(dataset).fitted
    assert workbench.track(dataset, **{option: default}).fitted == fitted
    assert workbench.track(dataset, **{option: changed}).fitted != fitted
    with pytest.raises(workbench.InputError, match=option):
        workbench.track(dataset, **{option: refused})


@pytest.mark.parametrize(("scenario", "features"), [("eddy-features", 200), ("dividing-features", 20)])
def test_windows_give_the_links_of_the_whole(scenario, features):
    dataset = workbench.simulate(scenario, features=features, frames=100)
    shuffled = {"detections": dataset.observed.sample(frac=1, random_state=0)}
    whole = workbench.track(workbench.Dataset("linking", shuffled, dataset.model))
    labels = whole.associations[["time", "x", "y", "label"]]
    again = workbench.Dataset("linking", shuffled, dataset.model, labels=labels, truth=whole.tracks)
    result = scores(again, window=len(labels) // 3)
    assert result["link_f1"] > 0.995 and result.get("lineage_f1", 1) > 0.9


TABLES = {
    "trackmate": (
        "LABEL,ID,TRACK_ID,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME,RADIUS\n"
        "Label,Spot ID,Track ID,X,Y,Z,T,Frame,Radius\nLabel,Spot ID,Track ID,X,Y,Z,T,Frame,R\n"
        ",,,(micron),(micron),(micron),(sec),,(micron)\nID0,0,,1.0,2.0,3.0,4.0,2,2.5\n"
    ),
    "regionprops": ",label,centroid-0,centroid-1,centroid-2,area,frame\n0,1,3.0,2.0,1.0,9.0,4\n",
    "laptrack": "frame,index,centroid-0,centroid-1,frame_y,tree_id,track_id,z\n4,0,2.0,1.0,4,0,0,3\n",
}


@pytest.mark.parametrize("tool", TABLES)
def test_other_tools_tables_open_as_saved(tmp_path, tool):
    (tmp_path / "dataset.toml").write_text('problem = "linking"\n[model]\nmax_speed = 1\n')
    (tmp_path / "detections.csv").write_text(TABLES[tool])
    assert workbench.load(tmp_path).observed[["x", "y", "z", "time"]].to_numpy().tolist() == [[1, 2, 3, 4]]
