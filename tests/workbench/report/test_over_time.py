"""The charts of error and of cardinality over time, and the means behind them."""

import json
import math
import re
import sqlite3
from contextlib import closing
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench.core import registry
from workbench.experiments.over_time import MOST_POINTS
from workbench.experiments.statistics import mean_interval
from workbench.metrics import gospa, ospa
from workbench.problems.multitarget import posterior_cramer_rao
from workbench.report.charts import charts_of

QUIET = {"jobs": 0, "progress": False}
SCANS = 8
MODEL = {"sigma": 1.0, "sigma_a": 0.1, "target_speed": 1.0, "p_detect": 0.9, "region": [0, 50, 0, 50]}


def chart(comparison, subject="error", **arguments):
    [found] = [chart for chart in charts_of(comparison, **arguments) if chart.name.endswith(f"{subject}-over-time")]
    return found


def curve(comparison, method, metric, **arguments):
    return chart(comparison, metric=metric, **arguments).data.query("method == @method").set_index("time")


def legend_of(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


@pytest.fixture
def comings():
    """Two targets that each live for a random part of the scans. Returns what gives a comparison's datasets."""

    @workbench.scenario("comings", problem="multitarget")
    def scenario(rng):
        lives = [np.arange(birth, birth + 4) for birth in rng.integers(0, SCANS - 3, 2)]
        tracks = [pd.DataFrame({"track": n, "time": t, "x": 10.0 + t, "y": 10.0 + 20 * n}) for n, t in enumerate(lives)]
        truth = pd.concat(tracks)
        seen = truth[["time", "x", "y"]] + rng.normal(size=(len(truth), 3)) * [0, 1, 1]
        false = pd.DataFrame({"time": rng.integers(0, SCANS, 3), "x": rng.uniform(0, 50, 3), "y": 45.0})
        tables = {"detections": pd.concat([seen, false]), "scans": pd.DataFrame({"time": range(SCANS)})}
        return workbench.Dataset("multitarget", tables, MODEL, truth=truth)

    @workbench.method("believer", problem="multitarget")
    def believer(data, rng):
        return workbench.Estimate.from_arrays(data.space, data.times, data.points, np.arange(len(data.times)))

    def datasets(comparison):
        return [workbench.simulate("comings", seed=seed) for seed in comparison.trials["seed"].unique()]

    return datasets


def at_time(table, time):
    return table.loc[table["time"] == time, ["x", "y"]].to_numpy()


def test_the_means_are_those_of_every_trial_at_every_scan(comings):
    comparison = workbench.compare("comings", "believer", trials=12, cutoff=4, order=3, **QUIET)
    datasets = comings(comparison)
    sets = [[(at_time(data.truth, t), at_time(data.observed, t)) for t in range(SCANS)] for data in datasets]

    def direct(score):
        return np.array([[score(*pair) for pair in trial] for trial in sets])

    cubes = direct(lambda truth, seen: gospa(truth, seen, 4, 3).distance ** 3)
    shown = curve(comparison, "believer", "rms_gospa")
    assert shown.index.tolist() == list(range(SCANS))
    assert np.allclose(shown["mean"], np.cbrt(cubes.mean(axis=0)))
    assert np.allclose(shown[["mean", "low", "high"]], np.cbrt([mean_interval(c, (0, math.inf)) for c in cubes.T]))
    assert set(shown["trials"]) == {12}

    ospas = direct(lambda truth, seen: ospa(truth, seen, 4, 3))
    assert np.allclose(curve(comparison, "believer", "ospa")["mean"], ospas.mean(axis=0))
    false = direct(lambda truth, seen: gospa(truth, seen, 4, 3).false)
    assert np.allclose(curve(comparison, "believer", "gospa_false")["mean"], false.mean(axis=0))

    true_counts = direct(lambda truth, seen: len(truth))
    counts = direct(lambda truth, seen: len(seen))
    shown = chart(comparison, "cardinality").data
    assert (true_counts == 0).any()
    assert np.allclose(shown["true"], true_counts.mean(axis=0))
    assert np.allclose(shown[["mean", "sd"]].T, [counts.mean(axis=0), counts.std(axis=0, ddof=1)])


def test_the_curves_agree_with_the_table_under_its_rules(sightings):
    @workbench.method("gappy", problem="sightings")
    def gappy(data, rng):
        return workbench.Estimate.from_arrays(data.space, data.times[5:], data.positions[5:])

    settings = {"set": {"scoring.axes": "x", "steps": 20}, "cutoff": 2, "order": 1.5}
    comparison = workbench.compare("sightings-walk", "gappy", trials=3, **settings, **QUIET)
    for metric in ("ospa", "gospa_missed"):
        assert curve(comparison, "gappy", metric)["mean"].mean() == pytest.approx(comparison.summary[metric].item())
    for metric, power in (("rms_gospa", 1.5), ("charged_rmse", 2), ("rmse", 2)):
        powers = curve(comparison, "gappy", metric)["mean"] ** power
        assert powers.mean() == pytest.approx((comparison.trials[metric] ** power).mean())


def test_the_bound_stands_beside_rmse_and_is_found_once_a_trial(comings):
    calls = []
    problem = registry.problems["multitarget"]

    def counted(dataset, axes):
        calls.append(axes)
        return posterior_cramer_rao(dataset, axes)

    registry.problems.entries["multitarget"] = replace(problem, bound=counted)
    comparison = workbench.compare("comings", ["believer", "twin=believer"], trials=3, **QUIET)
    assert len(calls) == 3

    bounds = pd.concat([posterior_cramer_rao(data).assign(trial=n) for n, data in enumerate(comings(comparison))])
    squares = bounds.query("observed").set_index(["time", "trial"])[["filtering", "smoothing"]] ** 2
    expected = np.sqrt(squares.groupby(["time", "trial"]).mean().groupby("time").mean())
    error = chart(comparison)
    shown = error.data.query("method == 'twin'").set_index(["metric", "time"])[["pcrb", "pcrb_smoothed"]]
    assert np.allclose(shown.loc["rmse"].dropna(), expected)
    assert shown.loc["rms_gospa"].isna().all(axis=None)
    assert [axes.get_ylabel() for axes in error.figure.axes] == ["RMS GOSPA", "RMSE"]
    assert legend_of(error.figure)[-2:] == ["PCRB, filter", "PCRB, smoother"]


def test_failed_trials_are_counted_in_the_legend_and_the_points(sightings):
    @workbench.method("moody", problem="sightings")
    def moody(data, rng, *, share: float = 0.5):
        if rng.random() < share:
            raise ValueError("not today")
        return workbench.Estimate.from_arrays(data.space, data.times, data.positions)

    methods = ["moody", "never=moody", "as-seen"]
    comparison = workbench.compare("sightings-walk", methods, set={"never.share": 1, "steps": 5}, trials=6, **QUIET)
    failures = len(comparison.failures) - 6
    error = chart(comparison)
    assert 0 < failures < 6
    assert legend_of(error.figure) == ["as-seen", f"moody, {failures} failed", "never, 6 failed"]
    counts = error.data.groupby("method")[["trials", "failures"]].max()
    assert counts.values.tolist() == [[6, 0], [6 - failures, failures], [0, 6]]


def walk(times, name="walk"):
    """Sightings that are off by the number of their row."""
    truth = pd.DataFrame({"track": 0, "time": times, "x": 0.0, "y": 0.0})
    seen = truth.drop(columns="track").assign(x=np.arange(len(times), dtype=float))
    return workbench.Dataset("sightings", {"sightings": seen}, {"sigma": 1}, truth=truth, name=name)


def test_trials_whose_times_differ_meet_in_stretches(sightings):
    @workbench.scenario("jittered", problem="sightings")
    def jittered(rng):
        return walk(np.arange(10) + rng.uniform(0, 0.1, 10))

    @workbench.scenario("uneven", problem="sightings")
    def uneven(rng):
        return walk(np.arange(rng.integers(3, 30)))

    shown = curve(workbench.compare("jittered", "as-seen", trials=4, **QUIET), "as-seen", "rmse")
    assert np.allclose(shown.index, np.arange(10), atol=0.1)
    assert shown[["mean", "trials"]].values.tolist() == [[row, 4] for row in range(10)]

    comparison = workbench.compare("uneven", "as-seen", trials=4, **QUIET)
    shown = curve(comparison, "as-seen", "rmse")
    assert shown["trials"].tolist() == [(comparison.trials["instants"] > time).sum() for time in shown.index]


def test_a_long_dated_recording_is_merged_and_has_no_band(sightings):
    times = pd.date_range("2020-03-01", periods=3000, freq="min")
    error = chart(workbench.compare(walk(times), "as-seen", trials=2, **QUIET), metric="rmse")
    stretches = np.arange(3000).reshape(MOST_POINTS, -1)
    assert np.allclose(error.data["mean"], np.sqrt(np.mean(stretches**2, axis=1)))
    assert error.data["time"].tolist() == times[7::15].tolist()
    assert error.data[["low", "high"]].isna().all(axis=None)


def test_each_recording_has_its_charts_but_a_pool_and_a_single_time_have_none(sightings):
    sources = [walk(range(3), "long"), walk([0], "short")]
    names = [name for name in workbench.compare(sources, "as-seen", **QUIET).figures() if "over-time" in name]
    assert names == ["chart-long-error-over-time", "chart-long-cardinality-over-time"]


def test_a_sweep_is_held_at_its_middle_or_where_asked(sightings):
    comparison = workbench.compare("sightings-walk", "as-seen", sweep={"steps": [3, 4, 5]}, trials=2, **QUIET)
    assert len(chart(comparison).data) == 4
    error = chart(comparison, at={"steps": 5})
    assert error.data["held"].tolist() == ["steps = 5"] * 5
    assert " ".join(error.figure.legends[0].get_title().get_text().split()).endswith("95% intervals, at steps = 5")


@pytest.mark.slow
def test_the_page_has_the_exported_means_even_without_tracks(sightings, tmp_path):
    workbench.compare("sightings-walk", set={"steps": 6}, trials=12, keep_tracks=False, out=tmp_path, **QUIET)
    workbench.write_report(tmp_path, formats=["svg"], **QUIET)
    points = pd.read_csv(tmp_path / "chart-sightings-walk-error-over-time.csv").query("method == 'as-seen'")
    page = json.loads(re.search(r'id="data">(.*?)</script>', (tmp_path / "report.html").read_text("utf-8"))[1])
    errors = page["cells"][0]["errors"]
    assert errors["time"] == points["time"].tolist()
    assert np.allclose(dict(errors["runs"])["as-seen"]["charged_rmse"], points["mean"], rtol=1e-3)

    workbench.compare("sightings-walk", set={"steps": 1}, trials=2, out=tmp_path, **QUIET)
    assert not list(tmp_path.glob("*over-time*"))


@pytest.mark.slow
def test_a_store_without_curves_says_why_it_has_no_such_charts(sightings, tmp_path):
    workbench.compare("sightings-walk", trials=2, keep_tracks=False, out=tmp_path, **QUIET)
    with closing(sqlite3.connect(tmp_path / "results.sqlite")) as db, db:
        db.execute("DELETE FROM curves")
    with pytest.warns(workbench.WorkbenchWarning, match="sightings-walk has no charts over time"):
        assert list(workbench.write_report(tmp_path, **QUIET).figures()) == ["chart-sightings-walk-cpu"]


@pytest.mark.slow
def test_a_legend_of_many_long_names_stays_above_the_panels_and_on_the_page(sightings):
    methods = {f"variant-{n}": "as-seen" for n in range(13)}
    labels = {"variant-0": "A $5 method, whose name goes on for much longer than one column of a journal is wide"}
    comparison = workbench.compare("sightings-walk", methods, labels=labels, set={"steps": 4}, trials=1, **QUIET)
    for figure in comparison.figures().values():
        figure.draw_without_rendering()
        legend = figure.legends[0].get_window_extent()
        assert figure.get_figwidth() == 3.3
        assert 0 <= legend.x0 < legend.x1 <= figure.bbox.x1
        assert figure.axes[0].bbox.y1 <= legend.y0 < legend.y1 <= figure.bbox.y1
        assert figure.axes[0].bbox.height > 1.5 * figure.dpi
        assert legend_of(figure)[0].startswith("A $5 method")


def test_a_method_without_cpu_time_is_a_level_line(sightings):
    comparison = workbench.compare("sightings-walk", set={"steps": 4}, trials=2, **QUIET)
    summary = comparison.summary
    is_untimed = summary["method"] == "as-seen"
    summary.loc[is_untimed, "seconds"] = math.nan
    figure = comparison.figures()["chart-sightings-walk-cpu"]
    assert legend_of(figure) == ["as-seen, no CPU time", "moving-mean"]
    assert set(figure.axes[0].lines[0].get_ydata()) == set(summary.loc[is_untimed, "mean"])
    summary["seconds"] = math.nan
    assert "chart-sightings-walk-cpu" not in comparison.figures()
