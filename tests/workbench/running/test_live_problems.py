"""The live trackers of the cooperative, the ranked and the binary problem, against their batch runs."""

import io
import math
import pickle
import sys
from functools import cache

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench import Dataset, InputError, WorkbenchWarning
from workbench.running.causality import check_prefixes, up_to

SCENARIOS = {"coop-ekf": "robots-odometry", "ranked-bp": "ranked-spiral", "binary-smc": "binary-circle"}
OPTIONS = {"coop-ekf": {}, "ranked-bp": {"particles": 200}, "binary-smc": {"particles": 100}}


@cache
def record(method, steps=20):
    return workbench.simulate(SCENARIOS[method], steps=steps)


def bare(dataset, **values):
    """Without its observations and its odometry."""
    tables = {name: table for name, table in dataset.tables.items() if name != "odometry"}
    tables[dataset.problem.tables[0].name] = dataset.observed[:0]
    return Dataset(dataset.problem, tables, dataset.model.model_dump(exclude_unset=True) | values)


def scans_of(dataset):
    """Each time, with its rows and its other tables."""
    rows = dict(list(dataset.observed.groupby("time")))
    moves = dict(list(dataset.tables["odometry"].groupby("time"))) if "odometry" in dataset.tables else {}
    return [(time, rows.get(time), {"odometry": moves[time]} if time in moves else {}) for time in sorted(rows | moves)]


def start(method, dataset):
    return workbench.tracker(method, dataset, **OPTIONS[method])


def stepped(tracker, scans):
    return pd.concat([tracker.step(time, rows, **tables) for time, rows, tables in scans])


def assert_as_in_a_batch(tables, method, dataset):
    def in_order(table):
        return table.astype({"track": str}).round({"time": 6}).sort_values(["time", "track"], ignore_index=True)

    batch = workbench.track(dataset, method, **OPTIONS[method])
    assert batch.lag == 0
    assert len(batch.tracks) > 10
    pd.testing.assert_frame_equal(in_order(pd.concat(tables)), in_order(batch.tracks), rtol=1e-8, check_dtype=False)


def assert_resumes_as_in_a_batch(method, dataset):
    scans = scans_of(dataset)
    tracker = start(method, bare(dataset))
    early = stepped(tracker, scans[:7])
    tracker = pickle.loads(pickle.dumps(tracker))
    assert_as_in_a_batch([early, stepped(tracker, scans[7:]), tracker.finish()], method, dataset)


@pytest.mark.parametrize("method", SCENARIOS)
def test_steps_give_the_rows_of_the_batch_across_a_pickle(method):
    assert_resumes_as_in_a_batch(method, record(method))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "name", "scans"),
    [
        ("coop-ekf", "ranges/tiers", 400),
        ("coop-ekf", "ranges/mrclam6", 400),
        ("ranked-bp", "gnss-a", 100),
        ("binary-smc", "wifi-signs/office1", 40),
    ],
)
def test_on_real_recordings(data, method, name, scans):
    whole = workbench.load(data / name)
    assert_resumes_as_in_a_batch(method, up_to(whole, np.unique(whole.observed["time"])[scans]))


@pytest.mark.parametrize("method", SCENARIOS)
def test_follow_gives_them_too(method, cli, monkeypatch, tmp_path):
    dataset = record(method)
    workbench.save(dataset, tmp_path / "field")
    path = tmp_path / "field" / f"{dataset.problem.tables[0].name}.csv"
    saved = workbench.load(tmp_path / "field")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(path.read_bytes())))
    path.unlink()
    settings = [f"--set={method}.{key}={value}" for key, value in OPTIONS[method].items()]
    outcome = cli("track", "field", "--follow", "--method", method, *settings)
    assert outcome.status == 0
    assert "warning" not in outcome.err
    assert_as_in_a_batch([pd.read_csv(io.StringIO(outcome.out))], method, saved)


@pytest.mark.parametrize(
    ("method", "table", "cells", "cause"),
    [
        ("ranked-bp", None, {"arrival": "oops"}, "not a number"),
        ("binary-smc", None, {"sensor": "nobody"}, "nobody"),
        ("binary-smc", None, {"count": -1}, "count"),
        ("coop-ekf", None, {"range": -1}, "negative"),
        ("coop-ekf", None, {"a": "R1", "b": "R1"}, "to itself"),
        ("coop-ekf", None, {"time": 2}, "late"),
        ("coop-ekf", "odometry", {"turn": np.nan}, "turn is empty"),
        ("coop-ekf", "odometry", {"node": "A1"}, "is an anchor"),
        ("coop-ekf", "odometry", {"time": 99}, "after that of its scan"),
        ("coop-ekf", "odometry", {"forward": 9999}, "fill value"),
    ],
)
def test_a_bad_row_costs_that_row_alone(method, table, cells, cause):
    def with_bad_row(rows):
        return pd.concat([rows[:1].assign(**cells), rows])

    scans = scans_of(record(method))
    time, rows, tables = scans[9]
    scans[9] = (time, rows, {table: with_bad_row(tables[table])}) if table else (time, with_bad_row(rows), tables)
    with pytest.warns(WorkbenchWarning, match=cause):
        rows = stepped(start(method, bare(record(method))), scans)
    assert_as_in_a_batch([rows], method, record(method))


@pytest.mark.parametrize("method", SCENARIOS)
def test_a_late_or_a_repeated_scan_is_skipped(method):
    scans = scans_of(record(method))
    without = stepped(start(method, bare(record(method))), [*scans[:8], *scans[9:]])
    with pytest.warns(WorkbenchWarning) as caught:
        rows = stepped(start(method, bare(record(method))), [*scans[:8], *scans[9:11], scans[8], *scans[10:]])
    pd.testing.assert_frame_equal(rows, without, check_dtype=False)
    assert str(caught[0].message).endswith("is late, and is skipped")
    assert "has come before" in str(caught[1].message)


@pytest.mark.slow
@pytest.mark.parametrize("method", SCENARIOS)
def test_a_long_run_neither_grows_nor_misses_its_start(method):
    """`diagnose` looks at 200 scans, so the start is out of its sight."""
    dataset = record(method, 440)
    scans = scans_of(dataset)
    tracker = start(method, bare(dataset))
    stepped(tracker, scans[:240])
    size = len(pickle.dumps(tracker))
    stepped(tracker, scans[240:])
    assert len(pickle.dumps(tracker)) < 1.1 * size
    assert tracker.diagnose() == []


@pytest.mark.parametrize(
    ("method", "column", "spoil", "message"),
    [
        ("coop-ekf", "range", lambda ranges: ranges.sample(frac=1, random_state=0).to_numpy(), "over 2 sigma"),
        ("ranked-bp", "arrival", lambda arrivals: arrivals / 100, "probably lost"),
        ("binary-smc", "count", lambda counts: counts.sample(frac=1, random_state=0).to_numpy(), "better than chance"),
    ],
)
def test_diagnose_tells_when_the_scans_contradict_the_model(method, column, spoil, message):
    dataset = record(method)
    tracker = start(method, bare(dataset))
    for time, rows in dataset.observed.assign(**{column: spoil(dataset.observed[column])}).groupby("time"):
        tracker.step(time, rows)
    assert any(message in warning for warning in tracker.diagnose())


@cache
def untidy_robots():
    """Every row has a time of its own, no start is known, and one robot is silent at first."""
    dataset = record("coop-ekf")
    rng = np.random.default_rng(0)
    ranges = dataset.observed.query("time > 5 or (a != 'R2' and b != 'R2')")
    odometry = dataset.tables["odometry"].query("time > 8 or node != 'R2'")
    tables = {
        "anchors": dataset.tables["anchors"],
        "ranges": ranges.assign(time=ranges["time"] - rng.uniform(0, 0.5, len(ranges))),
        "odometry": odometry.assign(time=odometry["time"] - rng.uniform(0, 0.1, len(odometry))),
    }
    return Dataset("cooperative", tables, dataset.model)


def test_a_robot_joins_when_it_is_first_heard():
    assert_resumes_as_in_a_batch("coop-ekf", untidy_robots())
    tracks = workbench.track(untidy_robots(), "coop-ekf").tracks
    assert 5 < tracks.query("track == 'R2'")["time"].min() < 7


@pytest.mark.slow
@pytest.mark.parametrize(("method", "options"), [("coop-ekf", {}), ("nbp", {"samples": 10})])
def test_the_cooperative_filters_use_no_later_row(method, options):
    def run(dataset):
        return workbench.track(dataset, method, **options)

    assert check_prefixes(run(untidy_robots()), run).startswith("tried at")


@pytest.mark.parametrize("name", ["step", "target_speed"])
def test_a_value_that_is_not_stated_makes_a_run_offline(name):
    dataset = record("coop-ekf")
    unstated = bare(dataset, **{name: None})
    run = workbench.track(Dataset("cooperative", dataset.tables, unstated.model), "coop-ekf")
    assert run.lag == math.inf
    assert any(warning.startswith(f"{name}: not given") for warning in run.warnings)
    with pytest.raises(InputError, match=f"needs {name} to run live"):
        stepped(start("coop-ekf", unstated), scans_of(dataset))


def test_nbp_that_smooths_is_not_online():
    assert workbench.track(record("coop-ekf"), "nbp", samples=10, schedule="smooth").lag == math.inf
