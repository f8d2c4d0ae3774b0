"""An interruption, a crash or a full disk loses no finished trial, and only what is missing is computed."""

import inspect
import os
import shlex
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress

import pandas as pd
import pytest

import workbench

HEAD = """
import ctypes, os, time
from pathlib import Path
import numba
from workbench import Estimate, method

def seen(data, name):
    with Path(__file__).with_name("calls").open("a") as log:
        print(name, file=log)
    return Estimate.from_arrays(data.space, data.times, data.positions)
"""
SLOW = """
@method("slow", problem="sightings")
def slow(data, rng):
    time.sleep(0.03)
    return seen(data._replace(positions=data.positions + rng.random()), "slow")
"""
BAD = """
@numba.njit
def spin(x):
    while x > 0:
        x = x % 7 + 1
    return x

method("raises", problem="sightings")(lambda data, rng: 1 / 0)
method("hangs", problem="sightings")(lambda data, rng: spin(1))
method("crashes", problem="sightings")(lambda data, rng: ctypes.string_at(0))
method("exits", problem="sightings")(lambda data, rng: os._exit(3))

@method("gives-nan", problem="sightings")
def gives_nan(data, rng):
    return seen(data._replace(positions=data.positions * float("nan")), "nan")
"""
METHOD_A = """
import my_helper
@method("a", problem="sightings")
def a(data, rng, *, k: int = 1):
    return seen(data, my_helper.NAME)
"""
METHOD_B = """
@method("b", problem="sightings")
def b(data, rng):
    return seen(data, "b")
"""


def write_plugin(folder, body, name="mine.py"):
    (folder / name).write_text(HEAD + body)
    return folder / name


def new_calls(folder):
    """The names that methods have logged since this was last asked."""
    log = folder / "calls"
    log.touch()
    names = log.read_text().split()
    log.unlink()
    return sorted(names)


def count_stored(folder):
    with suppress(sqlite3.Error), closing(sqlite3.connect(f"file:{folder}/results.sqlite?mode=ro", uri=True)) as db:
        return db.execute("SELECT count(*) FROM results").fetchone()[0]
    return 0


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def slow_command(sightings, folder, *more_flags):
    """The command line that runs 40 trials of the slow method."""
    command = [sys.executable, "-m", "workbench", "compare", "sightings-walk", "--method", "slow"]
    command += ["--plugin", sightings, "--plugin", write_plugin(folder, SLOW)]
    command += ["--trials", 40, "--jobs", 1, "--out", folder / "out", *more_flags]
    return [str(word) for word in command]


def uninterrupted_scores(folder):
    workbench.load_plugin(folder / "mine.py")
    return workbench.compare("sightings-walk", "slow", trials=40, jobs=0, progress=False).trials["rmse"].tolist()


def written_scores(folder):
    return [float(text) for text in pd.read_csv(folder / "out/trials.csv", dtype=str)["rmse"]]


@pytest.mark.slow
@pytest.mark.parametrize("interruption", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_resumes_to_the_same_table(tmp_path, sightings, interruption):
    command = slow_command(sightings, tmp_path)
    # A child inherits an ignored SIGINT, as in a background job. It does not inherit a handler.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run:
        signal.signal(signal.SIGINT, handler)
        wait_until(lambda: count_stored(tmp_path / "out") >= 10)
        run.send_signal(interruption)
        assert "Traceback" not in run.communicate()[1]
    finished = count_stored(tmp_path / "out")
    new_calls(tmp_path)

    subprocess.run(command, check=True, capture_output=True)
    assert 0 < len(new_calls(tmp_path)) <= 40 - finished
    assert written_scores(tmp_path) == uninterrupted_scores(tmp_path)


@pytest.mark.slow
def test_a_full_disk_keeps_what_was_stored(tmp_path, sightings, monkeypatch):
    connect = sqlite3.connect

    def cramped(*arguments, **keywords):
        db = connect(*arguments, **keywords)
        db.execute("PRAGMA max_page_count = 60")
        return db

    workbench.load_plugin(write_plugin(tmp_path, SLOW))
    arguments = {"sources": "sightings-walk", "methods": "slow", "trials": 40, "jobs": 0, "out": tmp_path / "out"}
    with monkeypatch.context() as patched, pytest.raises(workbench.RunError, match=r"disk is full.*resumes"):
        patched.setattr(sqlite3, "connect", cramped)
        workbench.compare(**arguments | {"trials": 2000})
    assert count_stored(tmp_path / "out") > 0
    workbench.compare(**arguments)
    assert written_scores(tmp_path) == uninterrupted_scores(tmp_path)


@pytest.mark.slow
def test_two_runs_on_one_folder(tmp_path, sightings):
    command = slow_command(sightings, tmp_path)
    runs = [subprocess.Popen(command, stdout=subprocess.DEVNULL) for _ in range(2)]
    assert [run.wait() for run in runs] == [0, 0]
    assert count_stored(tmp_path / "out") == 40 and written_scores(tmp_path) == uninterrupted_scores(tmp_path)


@pytest.mark.slow
def test_each_kind_of_failure_costs_its_trial_alone(cli, tmp_path, sightings):
    write_plugin(tmp_path, BAD)
    flags = "--plugin mine.py --trials 1 --jobs 1 --timeout 1 --set steps=9"
    outcome = cli("compare", "sightings-walk", *flags.split())
    trials = pd.read_csv("results/compare/trials.csv").set_index("method")
    expected = {"raises": "failed", "hangs": "timeout", "crashes": "crashed", "exits": "crashed", "gives-nan": "failed"}
    assert outcome.status == 1 and trials["status"].to_dict() == expected | {"as-seen": "ok", "moving-mean": "ok"}
    assert "signal 11" in trials["error"]["crashes"] and "status 3" in trials["error"]["exits"]
    summary = pd.read_csv("results/compare/summary.csv").set_index("method")
    assert summary.loc["hangs", ["failures", "lost", "verdict"]].tolist() == [1, 1, "no score"]
    again = cli(*shlex.split(trials["replay"]["raises"])[1:])
    assert again.status == 1 and "1 / 0" in again.err and "steps=9" in trials["replay"]["raises"]


def test_a_replay_gives_the_trials_own_result(sightings):
    settings = {"moving-mean.window": 5}
    row = workbench.compare("sightings-walk", "moving-mean", trials=3, set=settings, jobs=0).trials.iloc[2]
    run = workbench.replay("sightings-walk", "moving-mean", seed=row["seed"], set=settings)
    assert workbench.score(run, run.dataset)["rmse"] == row["rmse"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*differs from the module in memory")
def test_only_what_is_new_or_edited_is_computed(tmp_path, sightings):
    source = tmp_path / "walk"
    workbench.simulate("sightings-walk", out=source)

    def calls_for(methods, b_text=METHOD_B, helper="NAME = 'a'", trials=2, **settings):
        (tmp_path / "my_helper.py").write_text(helper)
        workbench.load_plugin(write_plugin(tmp_path, METHOD_A, "a.py"))
        workbench.load_plugin(write_plugin(tmp_path, b_text, "b.py"))
        workbench.compare(source, methods, trials=trials, set=settings, jobs=0, out=tmp_path / "out", progress=False)
        return "".join(new_calls(tmp_path))

    assert calls_for(["a"]) == "aa"
    assert calls_for(["b", "a"], trials=3) == "abbb"
    assert calls_for(["a", "b"], b_text=METHOD_B.replace('"b")\n', 'str("b"))\n')) == "bb"
    assert calls_for(["a", "b"], helper="NAME = 'a'[:1]") == "aa"
    assert calls_for(["a", "b"], **{"a.k": 2}) == "aa"
    assert calls_for(["a", "b"]) == ""
    with (source / "sightings.csv").open("a") as table:
        table.write("0,0,50\n")
    assert calls_for(["a", "b"]) == "aabb"


def test_a_newer_store_is_refused_untouched(refused, tmp_path):
    with closing(sqlite3.connect(tmp_path / "results.sqlite")) as db:
        db.execute("PRAGMA user_version = 99")
    before = (tmp_path / "results.sqlite").read_bytes()
    assert "format 99 is newer" in refused("compare", "toa-inside", "--out", tmp_path)
    assert (tmp_path / "results.sqlite").read_bytes() == before


@pytest.mark.slow
def test_dask_gives_the_same_numbers_though_a_worker_is_killed(tmp_path, sightings):
    def start_dask(*words):
        flags = "--scheduler-file scheduler.json --no-dashboard --dashboard-address 127.0.0.1:0 --host 127.0.0.1"
        command = [sys.executable, "-m", "dask", *words, *flags.split()]
        return subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)

    cluster = [start_dask("scheduler", "--port", "0")]
    cluster += [start_dask("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
    try:
        from distributed import Client

        with Client(scheduler_file=tmp_path / "scheduler.json", timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        command = slow_command(sightings, tmp_path, "--scheduler", address)
        with subprocess.Popen(command, stdout=subprocess.DEVNULL) as run:
            wait_until(lambda: count_stored(tmp_path / "out") >= 5 or run.poll() is not None)
            assert count_stored(tmp_path / "out") < 40
            cluster[1].kill()
        assert run.returncode == 0 and written_scores(tmp_path) == uninterrupted_scores(tmp_path)
    finally:
        for process in cluster:
            process.kill()
            process.wait()


def threads(data, rng):
    estimate = workbench.Estimate.from_arrays(data.space, [], [])
    limits = [os.environ.get(f"{library}_NUM_THREADS", "99") for library in ("OMP", "MKL", "NUMBA")]
    estimate.diagnostics["threads"] = max(map(int, limits))
    return estimate


@pytest.mark.slow
def test_workers_keep_to_one_thread(sightings):
    notebook = {"__name__": "__main__", "workbench": workbench, "os": os}
    exec(inspect.getsource(threads), notebook)
    comparison = workbench.compare("sightings-walk", notebook["threads"], trials=1, jobs=1)
    assert comparison.trials["diagnostics.threads"].item() == 1
