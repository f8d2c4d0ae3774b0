"""No method gains by saying less, or by saying everything: in any problem, by any metric that may rank."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import workbench
from workbench import Estimate
from workbench.core import registry
from workbench.experiments.summary import summary_table

pytestmark = pytest.mark.filterwarnings("ignore::workbench.WorkbenchWarning")
SCENES = {
    "ranked-line": {"steps": 20},
    "toa-inside": {"events": 6},
    "eddy-features": {"features": 6, "frames": 8},
    "binary-circle": {"steps": 12},
    "robots-moving": {"robots": 4, "steps": 10},
}


@cache
def scene(name):
    dataset = workbench.simulate(name, **SCENES[name])
    return dataset, dataset.problem.cutoff(dataset)


def honest(truth, cutoff, rng, size=0.15):
    """The truth with errors of `size` cutoffs, but for its first row and some others, which are exact."""
    tracks = truth.tracks[["track", "time", "x", "y"]].reset_index(drop=True)
    exact = (rng.random(len(tracks)) < 0.3) | (tracks.index == 0)
    errors = rng.normal(0, size * cutoff, (len(tracks), 2))
    errors[exact] = 0
    tracks[["x", "y"]] += errors
    return tracks.assign(radius95=2.45 * size * cutoff, exact=exact)


def flood(tracks, cutoff, rng):
    """Twenty noisy copies beside each track."""
    copies = [tracks]
    for number in range(20):
        x = tracks["x"] + rng.normal(0, 0.1 * cutoff, len(tracks))
        y = tracks["y"] + rng.normal(0, 0.1 * cutoff, len(tracks))
        copies.append(tracks.assign(track=tracks["track"] + f"-{number}", x=x, y=y))
    return pd.concat(copies)


def repeated(tracks, cutoff, rng):
    """Each exact row again and again, a moment apart."""
    moment = np.diff(np.unique(tracks["time"])).min() / 1000
    exact = tracks[tracks["exact"]]
    repeats = [exact.assign(time=exact["time"] + number * moment) for number in range(1, 30)]
    return pd.concat([tracks, *repeats])


CHEATS = {
    "nothing": lambda tracks, *_: tracks[:0],
    "first-row": lambda tracks, *_: tracks[:1],
    "easy-rows": lambda tracks, *_: tracks[tracks["exact"]],
    "last-time": lambda tracks, *_: tracks[tracks["time"] == tracks["time"].max()],
    "two-ends": lambda tracks, *_: tracks[tracks["time"].isin(tracks["time"].agg(["min", "max"]))],
    "off-grid": lambda tracks, *_: tracks[tracks["exact"]].assign(time=lambda rows: rows["time"] + 0.01),
    "flood": flood,
    "repeated": repeated,
    "vague": lambda tracks, *_: tracks.assign(radius95=1e12),
}
SILENT = ["nothing", "first-row", "easy-rows", "last-time", "two-ends", "off-grid"]


def entrant(name, cheat, size):
    """A method that gives the `honest` tracks of a scene, after any `cheat` has changed them."""

    def method(data, rng):
        dataset, cutoff = scene(name)
        truth = dataset.reveal()
        common_rng = np.random.default_rng(0)  # so that every entrant starts from the same tracks
        tracks = honest(truth, cutoff, common_rng, size)
        if cheat is not None:
            tracks = cheat(tracks, cutoff, common_rng)
        if truth.labels is None:
            return Estimate(tracks)

        # A few labels are missing; one that says less keeps just as large a share of them as of its rows.
        share_of_rows = min(len(tracks) / len(truth.tracks), 1)
        has_label = np.random.default_rng(1).random(len(truth.labels)) < 0.9 * share_of_rows
        return Estimate(tracks, pd.DataFrame({"label": truth.labels.where(has_label, "")}))

    return method


def entrants(name, cheats, size):
    """The honest method, and one for each of the named `CHEATS`."""
    methods = {"honest": entrant(name, None, size)}
    for key in cheats:
        methods[key] = entrant(name, CHEATS[key], size)
    return methods


def ranking_metrics(problem):
    return [metric.name for metric in registry.metrics if metric.better and metric.problem in (None, problem)]


def summary_by(metric, comparison):
    """The summary of a comparison's trials, had it been ranked by that metric."""
    choices = comparison.record["choices"] | {"metric": metric}
    return summary_table(comparison.record | {"choices": choices}, comparison.trials)


def scores_of(tracks, dataset):
    run = workbench.track(dataset, lambda data, rng: Estimate(tracks))
    return workbench.score(run, dataset)


@pytest.mark.slow
@pytest.mark.parametrize("size", [0.15, 1.5], ids=["accurate", "lost"])
@pytest.mark.parametrize("name", SCENES)
def test_the_headline_charges_for_what_is_left_out(name, size):
    methods = entrants(name, SILENT, size)
    summary = workbench.compare(scene(name)[0], methods, reference="honest", jobs=0).summary.set_index("method")
    # OSPA stops at the cutoff, so to it an event that is lost is no better than one left out.
    if (name, size) != ("toa-inside", 1.5):
        assert summary["best"].iloc[0] == "honest"
        assert summary["losses"][SILENT].tolist() == [1] * len(SILENT)
    assert summary["wins"][["nothing"]].item() == 0


@pytest.mark.slow
@pytest.mark.parametrize("name", SCENES)
def test_no_cheat_beats_the_honest_method_by_any_metric(name):
    dataset, _ = scene(name)
    methods = entrants(name, CHEATS, 0.15)
    comparison = workbench.compare(dataset, methods, set={"trajectory_gospa.limit": 10**6}, reference="honest", jobs=0)
    assert comparison.failures.empty
    metrics = [metric for metric in ranking_metrics(dataset.problem.name) if metric in comparison.trials]
    assert len(metrics) > 25
    for metric in metrics:
        summary = summary_by(metric, comparison)
        assert summary.loc[summary["wins"] > 0, "method"].tolist() == [], metric


@pytest.mark.slow
@pytest.mark.parametrize("name", SCENES)
@settings(derandomize=True, deadline=None, max_examples=12)
@given(seed=st.integers(0, 10**6), share=st.floats(0.01, 1), false=st.booleans())
def test_dropping_correct_rows_never_improves_a_rank(name, seed, share, false):
    """A rank follows from the score that ranks, so it is enough that none of those improves."""
    dataset, cutoff = scene(name)
    rng = np.random.default_rng(seed)
    tracks = honest(dataset.reveal(), cutoff, rng)
    if false:
        copied = tracks[rng.random(len(tracks)) < 0.5]
        far = copied.assign(track=copied["track"] + "-false", x=copied["x"] + 1000 * cutoff, exact=False)
        tracks = pd.concat([tracks, far], ignore_index=True)
    dropped = tracks["exact"] & (rng.random(len(tracks)) < share)

    before = scores_of(tracks, dataset)
    after = scores_of(tracks[~dropped], dataset)
    deciding = {registry.metrics[metric].ranked_by or metric for metric in ranking_metrics(dataset.problem.name)}
    for metric in deciding & set(after):
        change = after[metric] - before[metric]
        improvement = -change if registry.metrics[metric].better == "lower" else change
        assert not improvement > 1e-9 * abs(before[metric]), metric


@pytest.mark.slow
def test_the_launch_fix_alone_is_not_the_best_track():
    def launch(data, rng):
        return Estimate.from_arrays(data.space, data.fix_times, data.fixes)

    for metric in (None, "rmse", "median_error"):
        arguments = {"set": {"steps": 30}, "trials": 8, "metric": metric, "jobs": 0}
        summary = workbench.compare("ranked-line", [launch, "ranked-exact"], **arguments).summary
        assert summary[["method", "verdict"]].to_numpy().tolist() == [["ranked-exact", "best"], ["launch", "worse"]]


def test_a_metric_that_cannot_rank_does_not_for_want_of_another():
    dataset, _ = scene("eddy-features")
    bare = workbench.Dataset(dataset.problem, dataset.tables, dataset.model)
    assert set(workbench.compare(bare, ["lnn", "mha"], jobs=0).summary["metric"]) == {"seconds"}


@pytest.mark.slow
@pytest.mark.parametrize("name", SCENES)
def test_silence_does_not_beat_a_poor_guess_by_any_metric(name):
    dataset, _ = scene(name)
    silent = ["nothing", "first-row", "easy-rows"] if dataset.problem.schedule else ["nothing"]

    def astray(tracks, cutoff, rng):
        """Just the first row stays within the cutoff."""
        shifts = np.where(tracks.index > 0, 1.5 * cutoff, 0)
        return tracks.assign(x=tracks["x"] + shifts)

    def astray_and_then(cheat):
        return lambda tracks, cutoff, rng: cheat(astray(tracks, cutoff, rng))

    methods = {"poor": entrant(name, astray, 0)}
    for key in silent:
        methods[key] = entrant(name, astray_and_then(CHEATS[key]), 0)
    comparison = workbench.compare(dataset, methods, metric="gospa", jobs=0)

    scores = comparison.trials.set_index("method")["gospa"]
    assert scores["nothing"] < scores["poor"]
    assert "held back in 1 trial for answering less" in str(comparison)
    for metric in ranking_metrics(dataset.problem.name):
        if metric in comparison.trials:
            assert summary_by(metric, comparison)["method"].iloc[0] == "poor", metric


def test_a_carpet_of_points_does_not_win_at_one_time_where_tracks_have_names():
    dataset, _ = scene("robots-moving")
    last = dataset.truth.query("time == 9")
    misnamed = last.assign(track="x" + last["track"])
    assert workbench.score(misnamed, dataset, set={"rmse_at.times": 9})["rmse_at.9"] > 50
    assert workbench.score(last, dataset, set={"rmse_at.times": 9})["rmse_at.9"] == 0
