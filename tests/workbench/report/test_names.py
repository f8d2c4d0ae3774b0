"""Display names, in the tables for a paper."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import workbench
from workbench.core import registry
from workbench.report.names import Names, names_for_charts

pytestmark = pytest.mark.filterwarnings("ignore::workbench.WorkbenchWarning")


def test_every_built_in_method_and_metric_has_a_label_of_its_own():
    for entries in (registry.methods, registry.metrics):
        ours = [entry for entry in entries if entry.function.__module__.startswith("workbench.")]
        labels = [entry.label for entry in ours if entry.name != getattr(entry, "former", None)]
        assert all(labels) and len(set(labels)) == len(labels) > 30


def test_a_variant_and_a_preset_do_not_take_their_methods_label(monkeypatch):
    assert registry.methods["mha"].on("multitarget").label == "MHA"
    assert registry.find_method("deep=mha").label is None
    monkeypatch.setattr(registry.methods, "entries", dict(registry.methods.entries))
    workbench.preset("deep", "mha", "Deep.", lookahead=3)
    workbench.preset("deeper", "mha", "Deeper.", label="MHA-4", lookahead=4)
    assert [registry.methods[name].label for name in ("deep", "deeper")] == [None, "MHA-4"]


def test_a_preset_still_sets_an_option_that_is_called_label(sightings, monkeypatch):
    monkeypatch.setattr(registry.methods, "entries", dict(registry.methods.entries))

    @workbench.method("tagging", problem="sightings")
    def tagging(data, rng, *, label: str = "a"): ...

    workbench.preset("tagging-b", "tagging", "With b.", label="b")
    assert registry.methods["tagging-b"].resolve({}) == {"label": "b"}


@pytest.mark.slow
def test_labels_reach_the_latex_and_no_csv_and_run_nothing(sightings, tmp_path, cli):
    (tmp_path / "e.toml").write_text(
        'scenarios = "sightings-walk"\ntrials = 2\nkeep_tracks = false\n'
        '[labels]\nas-seen = "Raw"\nmoving-mean = "Mean"\nsightings-walk = "A walk"\npmbm = "Unused"\n'
    )
    out = tmp_path / "out"
    assert cli("run", "e.toml", "--jobs", 0, "--out", out, "--label", "as-seen=R&D_1").status == 0
    latex = (out / "summary.tex").read_text()
    assert all(words in latex for words in ("A walk, 2 trials", r"R\&D\_1 &", "Mean ranks first", "by Charged RMSE."))
    assert not any(name in latex for name in ("as-seen", "moving-mean", "charged"))
    assert 'as-seen = "R&D_1"' in (out / "experiment.toml").read_text()
    trials = pd.read_csv(out / "trials.csv")
    assert set(trials["method"]) == {"as-seen", "moving-mean"}

    assert cli("report", out, "--jobs", 0, "--label", "as-seen=Mean", "--label", "charged_rmse=Error").status == 0
    latex = (out / "summary.tex").read_text()
    assert all(words in latex for words in ("A walk", "Mean (as-seen) &", "Mean (moving-mean) &", "by Error."))

    workbench.run(tmp_path / "e.toml", labels={"moving-mean": "Other"}, jobs=0, out=out)
    pd.testing.assert_frame_equal(pd.read_csv(out / "trials.csv"), trials)  # with the same CPU times


@pytest.mark.parametrize(
    ("labels", "message"),
    [({"as-sen": "Raw"}, "did you mean 'as-seen'"), ({"as-seen": " "}, "needs some text"), ({"as-seen": 3}, "string")],
)
def test_a_bad_label_is_refused_before_anything_runs(sightings, tmp_path, labels, message):
    with pytest.raises(workbench.InputError, match=message):
        workbench.compare("sightings-walk", labels=labels, jobs=0, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_parts_of_metrics_and_text_for_charts():
    record = {
        "methods": {"m": {"label": "_a $5"}, "pmbm": {}, "own": {}},
        "metrics": {"hota.car": {"label": "HOTA"}, "hota.bus": {"label": "HOTA"}},
        "cells": [],
        "labels": {"hota.bus": "Buses"},
    }
    names = Names(record)
    assert [names.metric("hota.car"), names.metric("hota.bus")] == ["HOTA (car)", "Buses"]
    assert [names.method("pmbm"), names.method("own")] == ["PMBM", "own"]
    assert names_for_charts(record).method("m") == " _a $5"


@pytest.mark.slow
def test_an_old_store_gets_the_labels(tmp_path):
    store = shutil.copytree(Path(__file__).parents[2] / "promises/ae17340/store", tmp_path / "store")
    workbench.write_report(store, jobs=0, progress=False)
    latex = (store / "summary.tex").read_text()
    assert "LNN" in latex and "Tracks recovered" in latex and "lnn" not in latex
