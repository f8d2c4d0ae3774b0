"""A row without a measurement is skipped and counted, and keeps its place."""

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench import InputError
from workbench.experiments.packing import pack_dataset, pack_run, unpack_dataset, unpack_run

CASES = [
    ("ranked-float", {"steps": 12}, "time", np.nan),
    ("toa-inside", {}, "time", np.nan),
    ("eddy-features", {"features": 8}, "x", np.nan),
    ("eddy-features", {"features": 8}, "time", np.nan),
    ("binary-circle", {"steps": 3}, "time", np.nan),
    ("robots-moving", {"steps": 4}, "range", np.nan),
    ("robots-moving", {"steps": 4}, "range", -0.03),
    ("targets-twelve", {}, "x", np.nan),
]
ROWS = [0, 5]


def with_observed(dataset, table, labels=None):
    tables = dataset.tables | {dataset.problem.tables[0].name: table}
    return workbench.Dataset(dataset.problem, tables, dataset.model, truth=dataset.truth, labels=labels)


def spoilt(table, column, value):
    """The table with `value` in one column of the `ROWS`."""
    is_spoilt = np.isin(np.arange(len(table)), ROWS)
    return table.assign(**{column: table[column].mask(is_spoilt, value)})


def without(table):
    return None if table is None else table.drop(table.index[ROWS])


def by_turns(data, rng):
    """Links each detection to that of the next frame which has the same place among its rows."""
    place = pd.Series(data.times).groupby(data.times).cumcount().to_numpy()
    estimate = workbench.Estimate.from_arrays(data.space, data.times, data.positions, place)
    estimate.associations = pd.DataFrame({"label": place, "first": place == 0, "place": place})
    return estimate


@pytest.mark.parametrize(("scenario", "parameters", "column", "value"), CASES)
def test_methods_get_what_they_would_without_the_row(tmp_path, scenario, parameters, column, value):
    whole = workbench.simulate(scenario, **parameters)
    given = with_observed(whole, spoilt(whole.observed, column, value), whole.labels)
    expected = with_observed(whole, without(whole.observed), without(whole.labels))
    loaded = workbench.load(workbench.save(given, tmp_path))
    stored = unpack_dataset(pack_dataset(given), whole.problem.name, whole.model.model_dump(), "stored")
    for dataset in (given, loaded, stored, given.with_model()):
        assert f"2 of {len(whole.observed)} rows are skipped" in dataset.warnings[0]
        assert column in dataset.warnings[0]
        assert len(dataset.observed) == len(whole.observed)
        assert dataset.clock == expected.clock
        for name, values in vars(expected.observations).items():
            if isinstance(values, np.ndarray):
                np.testing.assert_array_equal(getattr(dataset.observations, name), values)
        if whole.labels is not None:
            assert dataset.reveal().labels.tolist() == expected.reveal().labels.tolist()


@pytest.mark.parametrize("labels", ["whole", "blank", "absent", "shuffled"])
def test_associations_and_scores_stay_aligned(tmp_path, labels):
    whole = workbench.simulate("eddy-features", features=8)
    forms = {
        "whole": whole.labels,
        "blank": spoilt(whole.labels, "x", np.nan).iloc[::-1],
        "absent": without(whole.labels),
        "shuffled": whole.labels.sample(frac=1, random_state=0),
    }
    given = with_observed(whole, spoilt(whole.observed, "x", np.nan), forms[labels]).with_model()
    fewer = with_observed(whole, without(whole.observed), without(whole.labels))
    run = workbench.track(given, by_turns)
    expected = workbench.track(fewer, by_turns)
    folder = run.save(tmp_path, plot=False)
    written = pd.read_csv(folder / "associations.csv", dtype=str, keep_default_na=False)
    assert written["y"].astype(float).tolist() == whole.observed["y"].tolist()
    assert written.loc[ROWS, ["x", "label", "first", "place"]].eq("").all(axis=None)
    assert without(written)["place"].tolist() == expected.associations["label"].tolist()
    replayed = unpack_run(pack_run(run, ""), given, "", method="", parameters={}, seed=0)
    for estimate in (run, folder, replayed):
        assert workbench.score(estimate, given) == pytest.approx(workbench.score(expected, fewer), nan_ok=True)


@pytest.mark.slow
@pytest.mark.parametrize(("scenario", "parameters", "column", "value"), CASES)
def test_the_default_method_runs_and_is_drawn(tmp_path, scenario, parameters, column, value):
    whole = workbench.simulate(scenario, **parameters)
    run = workbench.track(with_observed(whole, spoilt(whole.observed, column, value), whole.labels))
    assert "skipped" in run.warnings[0]
    assert len(list(run.save(tmp_path).glob("tracks.*"))) == 3
    assert run.associations is None or run.associations["label"].iloc[ROWS].tolist() == ["", ""]


@pytest.mark.parametrize("blank", ["", "NaN", "n/a", None, pd.NA, np.nan])
def test_each_spelling_of_a_blank(blank):
    table = pd.DataFrame({"time": ["1", blank, "2", "3"], "x": ["1", "1", blank, "4"], "y": 0}, dtype=object)
    dataset = workbench.Dataset("linking", {"detections": table}, {"max_speed": 1})
    assert dataset.observations.times.tolist() == [1, 3]
    assert dataset.clock.whole
    assert dataset.warnings == [
        "dataset: detections: 2 of 4 rows are skipped: time is empty in row 1; x or y is empty in row 2"
    ]


def test_a_table_of_nothing_but_gaps_and_a_gap_among_sensors_are_refused():
    with pytest.raises(InputError, match="no row holds a measurement: x or y is empty in 2 rows"):
        workbench.Dataset("linking", {"detections": pd.DataFrame({"time": [1, 2], "x": np.nan, "y": 0})})
    array = workbench.simulate("toa-inside")
    with pytest.raises(InputError, match="x is empty"):
        workbench.Dataset("toa", array.tables | {"sensors": spoilt(array.tables["sensors"], "x", np.nan)}, array.model)


def test_one_blank_height_costs_its_row_and_not_the_column():
    table = pd.DataFrame({"time": range(5), "x": 0, "y": 0, "z": [1, 2, None, 4, 5]})
    assert workbench.Dataset("linking", {"detections": table}).observations.heights.tolist() == [1, 2, 4, 5]


def test_a_radar_row_with_no_plot_is_an_empty_scan():
    plots = pd.DataFrame({"time": [0, 1.3, 2, 7], "range": [5, None, -0.1, 6], "bearing": [90, None, 90, 90]})
    tables = {"detections": plots, "sensors": pd.DataFrame({"sensor": ["r"], "x": 0, "y": 0})}
    data = workbench.Dataset("multitarget", tables).observations
    assert data.points[:, 0] == pytest.approx([5, 6])
    assert data.scans.times.tolist() == [0, 1.3, 2, 7]


def test_a_lost_move_is_not_taken_for_standing_still():
    moves = pd.DataFrame({"time": [1, 2, 3], "node": "r", "forward": [2, None, 3], "turn": [0.1, 0, -0.2]})
    ranges = pd.DataFrame({"time": [1], "a": "r", "b": "A", "range": 1})
    tables = {"odometry": moves, "ranges": ranges, "anchors": pd.DataFrame({"node": ["A"], "x": 0, "y": 0})}
    odometry = workbench.Dataset("cooperative", tables, {"sigma": 1}).observations.odometry
    assert odometry.since.tolist() == [0, 1, 2]
    assert odometry.sigmas[1].tolist() == [3, 0.2]


def test_gaps_in_a_truth_and_in_differences():
    truth = pd.DataFrame({"track": 1, "time": [0, 1, 2], "x": [0, None, 2], "y": 0})
    with pytest.warns(workbench.WorkbenchWarning, match="truth: 1 of 3 rows is skipped"):
        assert workbench.score(truth.dropna().assign(y=3), truth, cutoff=9)["rmse"] == 3
    pairs = pd.DataFrame({"time": 5, "sensor": ["b", "c"], "reference": "a", "delay": [None, 0.25]})
    with pytest.warns(workbench.WorkbenchWarning, match="delay is empty in row 0"):
        arrivals = workbench.problems.toa.arrivals_from_differences(pairs)
    assert arrivals["sensor"].tolist() == ["a", "c"]
    assert arrivals["time"].tolist() == pytest.approx([5, 5.25])


def test_gaps_in_a_motchallenge_sequence(tmp_path):
    (tmp_path / "det").mkdir()
    (tmp_path / "det/det.txt").write_text("1,-1,nan,0,2,2,1\n1,-1,,0,2,2,1\n2,-1,0,0,0,2,1\n2,-1,4,0,2,2,1\n")
    dataset = workbench.load(tmp_path)
    assert len(dataset.observed) == 4
    assert dataset.observations.points.tolist() == [[5, 1]]
