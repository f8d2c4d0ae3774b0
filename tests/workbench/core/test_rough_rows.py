"""Rows that repeat, strays, and longitudes beyond the usual ones."""

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench import Dataset, InputError, WorkbenchWarning

SCENARIOS = ["targets-twelve", "eddy-features", "ranked-line", "robots-moving", "binary-circle"]


def with_rows(dataset, *more):
    rows = pd.concat([dataset.observed, *more], ignore_index=True)
    return Dataset(dataset.problem, dataset.tables | {dataset.problem.tables[0].name: rows}, dataset.model)


def walkers(count=3, scans=40, origin=(500_000, 6_500_000), seed=0):
    rng = np.random.default_rng(seed)
    times = np.arange(scans).repeat(count)
    points = origin + np.tile(rng.uniform(0, 200, (count, 2)), (scans, 1)) + times[:, None]
    points += rng.normal(size=points.shape)
    return pd.DataFrame({"time": times, "x": points[:, 0], "y": points[:, 1]})


def detections(*tables, problem="multitarget", **model):
    return Dataset(problem, {"detections": pd.concat(tables, ignore_index=True)}, model)


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize("share", [1.0, 0.3])
def test_rows_that_repeat_are_skipped(scenario, share):
    clean = workbench.simulate(scenario)
    copies = clean.observed.sample(frac=share, random_state=0)
    rough = with_rows(clean, copies)
    assert f"{len(copies)} of {len(rough.observed)} rows repeat" in rough.warnings[0]
    pd.testing.assert_frame_equal(rough.usable.observed, clean.observed.reset_index(drop=True))


@pytest.mark.parametrize("scenario", [*SCENARIOS, "toa-tags"])
def test_a_stray_time_is_skipped(scenario):
    clean = workbench.simulate(scenario)
    times = clean.observed["time"]
    rough = with_rows(clean, clean.observed[:1].assign(time=times.min() - 100 * (times.max() - times.min())))
    assert f"row {len(times)} is skipped, since its time" in rough.warnings[0]
    assert len(rough.usable.observed) == len(times)


@pytest.mark.slow
@pytest.mark.parametrize(("problem", "method"), [("multitarget", "multi-smoother"), ("linking", "link-optimal")])
def test_the_result_is_that_without_them_and_the_labels_line_up(problem, method):
    rows = walkers()
    stray = pd.DataFrame({"time": [7], "x": 0.0, "y": 0.0})
    clean = workbench.track(detections(rows, problem=problem), method)
    rough = workbench.track(detections(stray, rows, rows[:50], problem=problem), method)
    pd.testing.assert_frame_equal(rough.tracks, clean.tracks)
    assert rough.associations["label"].tolist() == ["", *clean.associations["label"], *[""] * 50]


def test_only_a_column_that_numbers_the_rows_is_overlooked():
    twice = pd.concat([walkers()] * 2)
    assert len(detections(twice.assign(id=range(240))).usable.observed) == 120
    assert not detections(twice.assign(colour=["red"] * 120 + ["blue"] * 120)).warnings


def test_coarse_readings_that_are_equal_by_chance_are_kept():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        {"time": np.arange(50).repeat(20), "x": rng.integers(25, size=1000), "y": rng.integers(25, size=1000)}
    )
    assert rows.duplicated().sum() > 3
    assert not detections(rows).warnings
    assert len(detections(rows, rows).usable.observed) == len(rows)


def test_fill_values_and_coincident_arrivals_of_ranked_are_no_repeats():
    clean = workbench.simulate("ranked-line").with_model(keep=None)
    padding = pd.DataFrame({"time": clean.observed["time"].unique().repeat(2), "arrival": 0.0})
    padded = with_rows(clean, padding, clean.observed[:1])
    assert not padded.kept
    assert len(with_rows(padded, padded.observed).usable.observed) == len(padded.observed)


@pytest.mark.parametrize(
    "strays",
    [
        {"x": [0.0] * 5, "y": 0.0},
        {"x": [0.0, 9e6, -9999.0], "y": [6.5e6, 1.0, 7e6]},
        {"z": [-9999.0]},
    ],
)
def test_a_few_strays_are_named(strays):
    rows = walkers().assign(z=np.random.default_rng(0).normal(size=120))
    count = len(next(iter(strays.values())))
    rough = detections(rows, rows[: 3 * count : 3].assign(**strays))
    assert len(rough.usable.observed) == 120
    assert all(f"row {120 + n}" in rough.warnings[0] for n in range(count))


def test_a_stray_on_the_globe_and_a_stray_range():
    rows = walkers(origin=(-100, 0))
    across = pd.DataFrame({"time": rows["time"], "lat": 60 + rows["y"] / 1e5, "lon": (rows["x"] / 1e5) % 360 - 180})
    assert not detections(across).warnings
    assert "row 120 is skipped" in detections(across, across[:1].assign(lat=0.0, lon=0.0)).warnings[0]

    plots = pd.DataFrame({"time": rows["time"], "range": rows["x"] + 500, "bearing": rows["y"]})
    tables = {
        "detections": pd.concat([plots, plots[:1].assign(range=99_999.0)]),
        "sensors": pd.DataFrame({"sensor": ["radar"], "x": 0.0, "y": 0.0}),
    }
    assert "its range is far" in Dataset("multitarget", tables).warnings[0]
    assert not Dataset("multitarget", tables, {"max_range": 100_000}).kept


def test_what_is_far_but_real_is_kept():
    rows = walkers(scans=100)
    assert not detections(rows, walkers(1, 4, origin=(0, 0))).warnings
    assert not detections(rows, rows[:12].assign(time=rows["time"] + 1e5)).warnings
    assert not detections(rows, rows[:1].assign(x=0.0), region=[0, 1e6, 6e6, 7e6]).warnings


def test_an_adapter_keeps_its_rows_in_line():
    rows = walkers().assign(radius=1.0)
    dataset = detections(rows[:1].assign(radius=2.0), rows, problem="linking", max_speed=10.0)
    assert workbench.track(dataset, "gnn").tracks.groupby("track").size().tolist().count(40) == 3


def test_a_live_tracker_skips_repeats_with_one_warning():
    dataset = workbench.simulate("targets-twelve")
    scans = list(dataset.observed.groupby("time"))[:8]
    clean = workbench.tracker("gnn", dataset)
    rough = workbench.tracker("gnn", dataset)
    with pytest.warns(WorkbenchWarning, match="repeat") as caught:
        tables = [rough.step(time, pd.concat([rows, rows[: 2 + int(time)]])) for time, rows in scans]
    assert len(caught) == 1
    pd.testing.assert_frame_equal(pd.concat(tables), pd.concat([clean.step(*scan) for scan in scans]))


def test_a_region_across_the_date_line():
    rows = walkers(origin=(-100, 0))
    across = pd.DataFrame({"time": rows["time"], "lat": rows["y"] / 1e5, "lon": (rows["x"] / 1e5) % 360 - 180})
    wrapped = detections(across, region=[179.99, -179.99, -0.01, 0.01])
    assert not wrapped.warnings
    assert wrapped.observations.region == pytest.approx(np.array([[-1113, 1113], [-1106, 1106]]), abs=1)
    with pytest.raises(InputError, match="least value below the greatest"):
        detections(rows, region=[100, -100, 0, 300])


def test_a_track_may_run_on_past_360_degrees():
    rows = pd.DataFrame({"time": range(12), "lat": -35.0, "lon": 359.7 + 0.06 * np.arange(12)})
    tracks = workbench.track(detections(rows, problem="linking", max_speed=1e4), "lnn").tracks
    assert tracks["track"].nunique() == 1
    assert tracks["lon"].to_numpy() == pytest.approx(rows["lon"].to_numpy() % 360)
    with pytest.raises(InputError, match="fill value"):
        detections(rows.assign(lon=999.0), problem="linking")
