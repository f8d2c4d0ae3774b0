"""A run's lag and latency, from the store to every table, and the winner among the online methods."""

import json
import math
import sqlite3
from contextlib import closing

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench import Estimate
from workbench.experiments.packing import with_fields

QUIET = {"jobs": 0, "progress": False}
FILTERS = ["moving-mean", "fading", "twitchy"]


@pytest.fixture
def filters(sightings):
    """Two online methods. `fading` is the better, and `moving-mean`, with a window of 7, beats both by hindsight."""

    def filtered(data, weight):
        return Estimate.from_arrays(data.space, data.times, pd.DataFrame(data.positions).ewm(alpha=weight).mean())

    @workbench.method("fading", problem="sightings", online=True)
    def fading(data, rng, *, lag: int = 0, fit: bool = False):
        estimate = filtered(data, 0.3)
        estimate.lag = lag
        if fit:
            estimate.fitted = {"sigma": 3}
            estimate.hindsight = ["sigma"]
        return estimate

    @workbench.method("twitchy", problem="sightings", online=True)
    def twitchy(data, rng):
        estimate = filtered(data, 0.9)
        estimate.latencies = np.arange(101) / 1000
        return estimate


def compare(methods=FILTERS, **arguments):
    settings = {"moving-mean.window": 7} if "moving-mean" in methods else {}
    return workbench.compare("sightings-walk", methods, **{"set": settings, "trials": 8} | arguments, **QUIET)


def latex_rows(folder):
    """Those of the first table."""
    lines = (folder / "summary.tex").read_text().partition(r"\bottomrule" + "\n")[0].splitlines()
    return {line.split(" & ")[0]: line.split(" & ")[1:] for line in lines if " & " in line}


@pytest.mark.slow
def test_every_output_names_two_winners_and_says_that_they_are_unlike(filters, tmp_path):
    comparison = compare(out=tmp_path)
    summary = pd.read_csv(tmp_path / "summary.csv", keep_default_na=False)
    assert summary[["method", "lag", "verdict", "like_for_like", "online_verdict"]].to_numpy().tolist() == [
        ["moving-mean", "all", "best", True, ""],
        ["fading", "0", "worse", False, "best"],
        ["twitchy", "0", "worse", False, "worse"],
    ]
    assert set(summary["best_online"]) == {"fading"}

    texts = [(tmp_path / name).read_text() for name in ("report.html", "summary.tex", "summary.md")]
    for text in (str(comparison), *texts):
        assert "Among all methods, moving-mean wins clearly." in text
        assert "Among the online methods, fading wins clearly." in text
        assert "Not like with like: moving-mean sees the whole record, whereas fading and twitchy are online." in text
    assert texts[1].count("Among all methods") == 1 < texts[1].count("Not like with like")
    entries = {name: row[0] for name, row in latex_rows(tmp_path).items()}
    assert [name for name in entries if "mathbf" in entries[name]] == ["moving-mean (offline)"]
    assert [name for name in entries if "underline" in entries[name]] == ["fading (online)"]


def test_latency_is_that_of_the_runs(filters):
    comparison = compare(trials=2)
    for table in (comparison.trials, comparison.summary):
        latencies = table.set_index("method")[["latency_median", "latency_p99"]]
        assert np.allclose(latencies.loc["twitchy"], [0.05, 0.099])
        assert latencies.loc[["fading"]].isna().all(axis=None)
    assert "50.0     99.0" in str(comparison)


def test_a_lag_of_some_scans_is_not_online(filters):
    comparison = compare(["late=fading", "twitchy"], set={"late.lag": 3})
    assert comparison.summary[["lag", "best_online"]].to_numpy().tolist() == [[3, "twitchy"], [0, "twitchy"]]
    assert "Among the online methods, twitchy is the only one." in str(comparison)
    assert "late (lag 3)" in str(comparison)
    assert "worse, with less hindsight" in str(comparison)
    assert "Not like with like: late has a lag of 3, whereas twitchy is online." in str(comparison)


def test_methods_of_one_lag_need_no_caveat(filters):
    text = str(compare(["fading", "twitchy"]))
    assert "Among all methods, which are all online, fading wins clearly." in text
    assert "hindsight" not in text and "like with like" not in text


@pytest.mark.slow
def test_a_run_that_fitted_values_is_online_in_no_table(filters, tmp_path):
    comparison = compare(["fading", "twitchy"], sweep={"fading.fit": [False, True]}, trials=2, out=tmp_path)
    assert comparison.summary.query("method == 'fading'")["lag"].tolist() == [0, "all"]
    assert comparison.sweeps["like_for_like"].tolist() == [True, False]
    stated, fitted, _ = str(comparison).split("\n\n")
    assert "fading (online)" in stated and "fading (offline)" in fitted and "fading used the whole record" in fitted

    first, second = latex_rows(tmp_path)["fading (lag varies)"]
    assert "(0)" in first and "(all)" in second
    legend = comparison.figures()["chart-sightings-walk-fading.fit"].legends[0]
    assert [text.get_text() for text in legend.get_texts()] == ["fading (lag varies)", "twitchy (online)"]


def test_a_pool_is_online_only_if_all_its_runs_are(sightings):
    @workbench.method("moody", problem="sightings", online=True)
    def moody(data, rng):
        estimate = Estimate.from_arrays(data.space, data.times, data.positions)
        estimate.hindsight = ["sigma"] if len(data.times) == 5 else []
        return estimate

    datasets = [workbench.simulate("sightings-walk", steps=steps) for steps in (5, 6)]
    datasets[1].name = "other"
    assert workbench.compare(datasets, "moody", **QUIET).summary["lag"].tolist() == ["all", 0, "all"]


def test_a_method_that_always_fails_has_no_lag(filters):
    def broken(data, rng):
        raise ValueError

    comparison = compare(["fading", broken], trials=2)
    assert comparison.summary["lag"].tolist() == [0, None]
    assert "fading is the only one with a score." in str(comparison)


def test_a_plugins_metric_keeps_the_name_lag(filters):
    workbench.metric("lag")(lambda scoring: 7)
    comparison = compare(trials=2)
    assert set(comparison.trials["lag"]) == set(comparison.summary["lag"]) == {7}
    assert comparison.summary["paired.lag"].tolist() == ["all", 0, 0]
    assert "fading (online)" in str(comparison)


def as_format_3(folder):
    """Take out of a store what format 4 brought."""
    with closing(sqlite3.connect(folder / "results.sqlite")) as db, db:
        for column in ("lag", "latency_median", "latency_p99"):
            db.execute(f"ALTER TABLE results DROP COLUMN {column}")
        for key, packed in db.execute("SELECT key, packed FROM estimates").fetchall():
            unknown = with_fields(packed, lag=math.inf, latency={})
            db.execute("UPDATE estimates SET packed = ? WHERE key = ?", [unknown, key])
        for number, text in db.execute("SELECT id, record FROM experiments").fetchall():
            record = json.loads(text)
            for cell in record["cells"]:
                del cell["recording"]
            db.execute("UPDATE experiments SET record = ? WHERE id = ?", [json.dumps(record), number])
        for table in ("trainings", "curves"):
            db.execute(f"DROP TABLE {table}")
        db.execute("PRAGMA user_version = 3")


@pytest.mark.slow
@pytest.mark.parametrize("keep_tracks", [True, False])
def test_an_old_store_shows_online_only_the_runs_that_fitted_nothing(filters, tmp_path, keep_tracks):
    dataset = workbench.simulate("sightings-walk")
    methods = ["fading", "fitting=fading", "as-seen"]
    arguments = {"set": {"fitting.fit": True}, "trials": 2, "keep_tracks": keep_tracks, "out": tmp_path}
    before = workbench.compare(dataset, methods, **arguments, **QUIET)
    as_format_3(tmp_path)

    expected = {"fading": 0 if keep_tracks else "all", "fitting": "all", "as-seen": "all"}
    after = workbench.write_report(tmp_path, **QUIET)
    assert after.trials["rmse"].equals(before.trials["rmse"])
    assert after.summary.set_index("method")["lag"].to_dict() == expected
    assert set(after.summary["scope"]) == {"this recording only"}
    if keep_tracks:
        workbench.metric("novel")(lambda scoring: 1)
        rescored = workbench.write_report(tmp_path, **QUIET)
        assert "novel" in rescored.trials
        assert rescored.summary.set_index("method")["lag"].to_dict() == expected


@pytest.mark.slow
def test_an_old_run_without_a_region_is_not_online(tmp_path):
    stated = workbench.simulate("targets-coalescing")
    model = stated.model.model_dump(exclude_unset=True, exclude={"region"})
    omitted = workbench.Dataset("multitarget", stated.tables, model, truth=stated.truth, name="omitted")
    workbench.method("stub", problem="multitarget", online=True)(lambda data, rng: Estimate(stated.truth))
    workbench.compare([stated, omitted], "stub", out=tmp_path, **QUIET)
    as_format_3(tmp_path)
    assert workbench.write_report(tmp_path, **QUIET).trials["lag"].tolist() == [0, "all"]
