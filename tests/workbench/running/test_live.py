"""A live tracker against the batch run of the same method."""

import io
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench import Dataset, InputError, WorkbenchWarning
from workbench.core import registry
from workbench.running import departing

FILTERS = [
    entry.name
    for entry in registry.methods
    if entry.problem == "multitarget" and entry.make_stepper and not entry.suits
]


def first_scans(dataset, count):
    """The dataset up to so many distinct times."""
    last = np.unique(dataset.tables["scans"]["time"])[count - 1]
    cut = {name: dataset.tables[name].query(f"time <= {last}") for name in ("detections", "scans")}
    return Dataset("multitarget", dataset.tables | cut, dataset.model)


def bare(dataset, **values):
    """Just its model, sensors and births."""
    tables = {name: table for name, table in dataset.tables.items() if name in ("sensors", "births")}
    model = {key: value for key, value in (dataset.model.stated() | values).items() if value is not None}
    return Dataset("multitarget", tables | {"detections": pd.DataFrame({"time": []})}, model)


def scans_of(dataset):
    return list(dataset.observed.groupby("time"))


def stepped(tracker, scans):
    return pd.concat([*(tracker.step(time, rows) for time, rows in scans), tracker.finish()])


def assert_same(rows, expected):
    assert len(expected) > 10

    def in_order(table):
        return table.assign(track=table["track"].astype(int)).sort_values(["time", "track"], ignore_index=True)

    pd.testing.assert_frame_equal(in_order(rows), in_order(expected), rtol=1e-6, atol=1e-6, check_dtype=False)


@pytest.fixture(scope="module")
def twelve():
    return first_scans(workbench.simulate("targets-twelve"), 25)


@pytest.fixture(scope="module")
def expected(twelve):
    return workbench.track(twelve, "gnn").tracks


@pytest.mark.parametrize("lag", [0, 2, "all"])
@pytest.mark.parametrize("method", FILTERS)
def test_steps_give_the_rows_of_the_batch(twelve, method, lag):
    rows = stepped(workbench.tracker(method, bare(twelve), lag=lag), scans_of(twelve))
    batch = workbench.track(twelve, method, lag=lag).tracks
    assert_same(rows, batch)
    assert rows.dtypes.equals(batch.dtypes)


@pytest.mark.parametrize("scenario", ["targets-radars", "targets-turning", "targets-doppler", "targets-bearings"])
def test_the_first_scans_show_what_the_sensors_measure(scenario):
    dataset = first_scans(workbench.simulate(scenario), 20)
    scans = [(time, dataset.observed.query(f"time == {time}")) for time in np.unique(dataset.tables["scans"]["time"])]
    model = bare(dataset)
    model = Dataset("multitarget", model.tables | {"scans": dataset.tables["scans"]}, model.model)
    assert_same(stepped(workbench.tracker("jpda", model), scans), workbench.track(dataset, "jpda").tracks)


@pytest.mark.slow
def test_bearings_alone_give_the_rows_of_the_batch_to_the_end():
    dataset = workbench.simulate("targets-bearings")
    assert_same(stepped(workbench.tracker("pmbm", dataset), scans_of(dataset)), workbench.track(dataset, "pmbm").tracks)


def test_on_the_globe_with_dates_and_a_skipped_scan(twelve):
    rows = twelve.observed.query("time != 9")
    times = pd.Timestamp("2024-05-01T12:00:00Z") + pd.to_timedelta(rows["time"], "s")
    detections = pd.DataFrame({"time": times, "lat": 50 + rows["y"] / 111e3, "lon": 8 + rows["x"] / 71e3})
    model = twelve.model.stated() | {"region": [7.98, 8.02, 49.99, 50.01], "birth_rate": 0.1}
    dataset = Dataset("multitarget", {"detections": detections}, model)
    batch = workbench.track(dataset, "pmbm")
    assert batch.lag == 0
    assert_same(stepped(workbench.tracker("pmbm", bare(dataset)), scans_of(dataset)), batch.tracks)


def test_any_kind_of_table_will_do(twelve, expected):
    forms = [lambda rows: rows.to_dict("list"), lambda rows: rows.to_dict("records"), lambda rows: rows.astype(str)]
    scans = [(time, forms[time % 3](rows.assign(note="x"))) for time, rows in scans_of(twelve)]
    assert_same(stepped(workbench.tracker("gnn", twelve), scans), expected)


@pytest.mark.parametrize("method", FILTERS)
def test_a_pickled_tracker_goes_on(twelve, method):
    scans = scans_of(twelve)
    tracker = workbench.tracker(method, bare(twelve), lag=2)
    for time, rows in scans[:10]:
        tracker.step(time, rows)
    assert_same(stepped(pickle.loads(pickle.dumps(tracker)), scans[10:]), stepped(tracker, scans[10:]))


@pytest.mark.parametrize(
    ("cell", "cause"), [(np.nan, "no whole position"), ("oops", "'oops'"), (np.inf, "infinite"), (1e30, "fill value")]
)
@pytest.mark.parametrize("at", [0, 7])
def test_a_bad_row_costs_that_row_alone(twelve, expected, cell, cause, at):
    scans = scans_of(twelve)
    time, rows = scans[at]
    scans[at] = (time, pd.concat([rows[:3], pd.DataFrame({"time": [time], "x": [cell], "y": [1.0]}), rows[3:]]))
    with pytest.warns(WorkbenchWarning, match=f"at time {time}, 1 of") as caught:
        rows = stepped(workbench.tracker("gnn", bare(twelve)), scans)
    assert_same(rows, expected)
    assert at == 0 or cause in str(caught[0].message)


def test_a_late_scan_is_taken_in_within_the_lag(twelve):
    scans = scans_of(twelve)
    late = [*scans[:8], *scans[9:11], scans[8], *scans[11:]]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        rows = stepped(workbench.tracker("pmbm", bare(twelve), lag=3), late)
    batch = workbench.track(twelve, "pmbm", lag=3).tracks
    assert not rows.duplicated(["track", "time"]).any()
    assert_same(rows.query(f"time >= {scans[8][0]}"), batch.query(f"time >= {scans[8][0]}"))


def test_a_later_or_a_repeated_one_is_skipped(twelve):
    scans = scans_of(twelve)
    without = stepped(workbench.tracker("gnn", bare(twelve)), [*scans[:8], *scans[9:]])
    with pytest.warns(WorkbenchWarning) as caught:
        rows = stepped(workbench.tracker("gnn", bare(twelve)), [*scans[:8], *scans[9:11], scans[8], *scans[10:]])
    assert_same(rows, without)
    assert "a lag of 3 would" in str(caught[0].message)
    assert "has come before" in str(caught[1].message)


@pytest.mark.slow
def test_it_does_not_grow(twelve, monkeypatch):
    monkeypatch.setattr(departing, "MEMORY", 20)
    tracker = workbench.tracker("gnn", bare(twelve), lag=2)
    scans = scans_of(twelve)
    sizes = []
    for repeat in range(24):
        for time, rows in scans:
            tracker.step(time + repeat * len(scans), rows[["x", "y"]])
        sizes.append(len(pickle.dumps(tracker)))
    assert sizes[-1] < 1.02 * sizes[11]


def test_values_that_are_missing_are_named_or_fitted_to_earlier_rows(twelve):
    with pytest.raises(InputError, match="needs clutter_rate, region to run live"):
        stepped(workbench.tracker("gnn", bare(twelve, clutter_rate=None, region=None)), scans_of(twelve))
    earlier = Dataset("multitarget", twelve.tables, bare(twelve, region=None).model)
    with pytest.warns(WorkbenchWarning, match="region: not given"):
        rows = stepped(workbench.tracker("gnn", earlier), scans_of(twelve))
    batch = workbench.track(earlier, "gnn")
    assert_same(rows, batch.tracks)
    assert batch.lag == np.inf


def test_refusals(twelve):
    with pytest.raises(InputError, match=r"multi-smoother is not written as a step.*pmbm"):
        workbench.tracker("multi-smoother", twelve)
    with pytest.raises(InputError, match="no method for toa"):
        workbench.tracker("toa-robust", workbench.simulate("toa-inside"))
    tracker = workbench.tracker("gnn", twelve)
    with pytest.raises(InputError, match=r"needs the columns.*has 'east'"):
        tracker.step(1, {"east": [1.0], "north": [2.0]})
    with pytest.raises(InputError, match="neither a number nor"):
        tracker.step("noon", None)
    tracker.finish()
    with pytest.raises(InputError, match="has finished"):
        tracker.step(1)


def test_it_diagnoses_its_last_scans(twelve):
    for sigma, is_wrong in ((10, False), (1, True)):
        tracker = workbench.tracker("gnn", bare(twelve, sigma=sigma))
        stepped(tracker, scans_of(twelve))
        assert any("sigma" in message for message in tracker.diagnose()) == is_wrong


def test_a_plain_step_runs_in_a_batch_and_live(twelve):
    @workbench.stepper("centroid", problem="multitarget")
    def centroid(data, rng, *, gain: float = 0.5):
        def step(state, scan):
            mean = scan.points.mean(axis=0) + rng.normal(size=2)
            state = mean if state is None else state + gain * (mean - state)
            return state, {"track": 1, "x": state[0], "y": state[1]}

        return step

    batch = workbench.track(twelve, "centroid", seed=3)
    assert batch.lag == 0
    assert 0 < batch.latency["median"] <= batch.latency["p99"]
    tracker = workbench.tracker("centroid", bare(twelve), seed=3)
    scans = scans_of(twelve)
    early = [tracker.step(time, rows) for time, rows in scans[:5]]
    assert_same(pd.concat([*early, stepped(pickle.loads(pickle.dumps(tracker)), scans[5:])]), batch.tracks)


@pytest.fixture
def folder(twelve, tmp_path):
    workbench.save(bare(twelve), tmp_path / "radar")
    (tmp_path / "radar/detections.csv").unlink()
    return str(tmp_path / "radar")


@pytest.fixture
def follow(cli, folder, monkeypatch):
    def run(text, *flags):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
        return cli("track", folder, "--follow", "--method", "gnn", *flags)

    return run


def test_follow_reads_what_a_file_may_hold_and_leaves_out_bad_lines(twelve, expected, follow):
    table = twelve.observed.assign(x=twelve.observed["x"] / 1000).rename(columns={"x": "X (km)", "y": "Y (m)"})
    lines = table.to_csv(index=False, sep=";").splitlines()
    lines[100:100] = ["3;oops;1", "3;1;2;4;5", "9000;0.1;2", ";0.1;2"]
    outcome = follow("\ufeff" + "\r\n".join(lines), "--read", "length_unit=m")
    assert outcome.status == 0
    assert_same(pd.read_csv(io.StringIO(outcome.out)), expected)
    assert outcome.err.count("skipped") == 4
    assert "row 101" in outcome.err


def test_follow_gathers_jittered_rows_by_their_period(twelve, expected, follow):
    jitter = np.random.default_rng(0).uniform(0, 0.004, len(twelve.observed))
    text = twelve.observed.assign(time=twelve.observed["time"] + jitter).sort_values("time").to_csv(index=False)
    rows = pd.read_csv(io.StringIO(follow(text, "--set", "period=1").out))
    assert np.array_equal(rows["time"].round(), np.sort(expected["time"]))
    assert "period" in follow(text).err


@pytest.mark.parametrize("lists_scans", [True, False])
def test_follow_ends_an_antennas_scans_with_its_turns(cli, tmp_path, monkeypatch, lists_scans):
    dataset = workbench.simulate("targets-radars", beam_times=True, scans=20, seed=1)
    workbench.save(dataset, tmp_path)
    for name in ("detections.csv", "labels.csv", *(() if lists_scans else ("scans.csv",))):
        (tmp_path / name).unlink()
    text = dataset.observed.sort_values("time").to_csv(index=False)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    outcome = cli("track", str(tmp_path), "--follow", "--method", "gnn")
    rows = pd.read_csv(io.StringIO(outcome.out))
    batch = workbench.track(dataset, "gnn").tracks
    assert "warning" not in outcome.err
    if lists_scans:
        assert_same(rows, batch)
    else:
        assert np.abs(rows["time"] - rows["time"].round()).max() < 0.01
        assert set(rows["time"].round()) == set(batch["time"])


def test_follow_refuses_a_wrong_header(follow):
    outcome = follow("a,b\n1,2\n")
    assert outcome.status == 2
    assert "'time' is missing" in outcome.err


@pytest.mark.slow
def test_follow_answers_before_its_input_ends(twelve, folder):
    command = [sys.executable, "-m", "workbench", "track", folder, "--follow"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        process.stdin.write(twelve.observed.query("time <= 3").to_csv(index=False))
        process.stdin.flush()
        assert process.stdout.readline().startswith("track,time,x,y")
        process.stdin.close()
        process.stdout.read()
    assert process.returncode == 0
