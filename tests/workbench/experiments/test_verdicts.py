"""What a verdict may rest on: not repeats of one number, not a tie, and not silence."""

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench import Estimate

QUIET = {"jobs": 0, "progress": False}


def shaky(data, rng):
    return Estimate.from_arrays(data.space, data.times, data.positions + rng.normal(0, 3, data.positions.shape))


def test_repeats_of_one_number_allow_no_test(sightings):
    recording = workbench.simulate("sightings-walk")
    comparison = workbench.compare(recording, trials=12, sweep={"moving-mean.window": [3, 5]}, **QUIET)
    for table in (comparison.summary, comparison.sweeps):
        assert set(table["verdict"]) == {"best", "no clear difference"}
        assert table[["p", "low", "high"]].isna().all(axis=None)
        assert table["losses"].max() == 1
    assert "12 repeats on one recording" in str(comparison)
    assert "allow no test" in str(comparison) and "wins clearly" not in str(comparison)


@pytest.mark.slow
def test_a_verdict_from_seeds_is_about_its_recording_only(sightings, tmp_path):
    recording = workbench.simulate("sightings-walk")
    comparison = workbench.compare(recording, ["moving-mean", "as-seen", shaky], trials=12, out=tmp_path, **QUIET)
    summary = comparison.summary.set_index("method")
    assert summary["verdict"].to_dict() == {"moving-mean": "best", "as-seen": "no clear difference", "shaky": "worse"}
    assert set(summary["scope"]) == {"this recording only"}
    assert "worse on this recording" in str(comparison)
    for name in ("report.html", "summary.tex"):
        assert "any verdict is about this recording only" in (tmp_path / name).read_text()


def test_pooled_recordings_count_once_however_often_they_are_repeated(sightings):
    recordings = [workbench.simulate("sightings-walk", seed=seed, steps=9) for seed in range(3)]
    for seed, recording in enumerate(recordings):
        recording.name = f"walk-{seed}"
    once, often = (workbench.compare(recordings, trials=trials, **QUIET).summary.loc[3] for trials in (1, 6))
    columns = ["trials", "mean", "low", "high", "p", "wins", "losses"]
    pd.testing.assert_frame_equal(often[columns], once[columns])
    assert often["trials"].tolist() == [3, 3]


def test_fresh_trials_with_the_same_scores_are_still_a_test(sightings):
    workbench.metric("smoothed", better="higher")(lambda scoring: int(scoring.tracks["x"].diff().std() < 3))
    summary = workbench.compare("sightings-walk", metric="smoothed", trials=8, **QUIET).summary
    assert summary[["mean", "verdict"]].to_numpy().tolist() == [[1, "best"], [0, "worse"]]


@pytest.mark.slow
@pytest.mark.parametrize("reference", [None, "as-seen", "twin"])
def test_a_tie_is_a_tie(sightings, tmp_path, reference):
    methods = ["moving-mean", "twin=moving-mean", "as-seen"]
    comparison = workbench.compare("sightings-walk", methods, trials=4, reference=reference, out=tmp_path, **QUIET)
    assert comparison.summary["rank"].tolist() == [1, 1, 3]
    assert "best" not in set(comparison.summary["verdict"])
    latex = (tmp_path / "summary.tex").read_text()
    for text in (str(comparison), (tmp_path / "report.html").read_text(), latex):
        assert "moving-mean ties with twin." in text
    assert "ranks first" not in str(comparison) + latex
    assert [line.split(" & ")[0] for line in latex.splitlines() if "& $\\mathbf" in line][:2] == ["moving-mean", "twin"]


def guesser(dataset, rows):
    """A method that gives some of the truth's rows. All but the first are far off."""

    def method(data, rng):
        tracks = dataset.truth[["track", "time", "x", "y"]].iloc[rows].copy()
        tracks["x"] += 1.5 * dataset.problem.cutoff(dataset) * (np.arange(len(tracks)) > 0)
        return Estimate(tracks)

    return method


@pytest.mark.parametrize(
    ("scenario", "values"),
    [("targets-coalescing", {}), ("toa-inside", {"events": 2}), ("eddy-features", {"features": 6, "frames": 8})],
)
def test_a_token_answer_stays_behind_a_poor_attempt_where_targets_come_and_go(scenario, values):
    dataset = workbench.simulate(scenario, **values)
    rows = {"a-one-row": slice(1), "a-tenth": slice(None, None, 10), "poor": slice(None)}
    methods = {name: guesser(dataset, chosen) for name, chosen in rows.items()}
    comparison = workbench.compare(dataset, methods, metric="rms_gospa", **QUIET)
    summary = comparison.summary.set_index("method")
    assert summary.loc["a-one-row", "mean"] < summary.loc["poor", "mean"]
    assert summary.index[summary["rank"] == 1].tolist() == ["poor"]
    assert "ranks first" not in str(comparison)


def test_a_careful_method_is_not_held_back_to_a_rival_that_guesses_everywhere():
    dataset = workbench.simulate("targets-coalescing")
    third = dataset.truth[: len(dataset.truth) // 3]
    methods = {"careful": lambda data, rng: Estimate(third), "poor": guesser(dataset, slice(None))}
    summary = workbench.compare(dataset, methods, **QUIET).summary
    assert summary[["method", "held_back"]].to_numpy().tolist() == [["careful", 0], ["poor", 0]]


def test_one_row_stays_behind_a_method_that_once_fails(sightings):
    calls = iter(range(6))

    def fragile(data, rng):
        assert next(calls) != 2
        return Estimate.from_arrays(data.space, data.times, data.positions)

    def one_row(data, rng):
        return Estimate.from_arrays(data.space, data.times[:1], data.positions[:1])

    summary = workbench.compare("sightings-walk", [one_row, fragile], trials=6, **QUIET).summary
    assert summary[["method", "failures"]].to_numpy().tolist() == [["fragile", 1], ["one_row", 0]]


def test_labels_alone_show_what_is_unanswered():
    full = workbench.simulate("eddy-features", features=6, frames=8)
    dataset = workbench.Dataset("linking", full.tables, full.model, labels=full.labels)

    def labelling(count):
        labels = full.labels["label"].where(np.arange(len(full.labels)) < count, "")
        return lambda data, rng: Estimate(full.truth[:1], pd.DataFrame({"label": labels}))

    trials = workbench.compare(dataset, {"one": labelling(1), "most": labelling(30)}, **QUIET).trials
    assert trials["unanswered"].tolist() == [(full.labels["label"] != "").sum() - 1, 0]
