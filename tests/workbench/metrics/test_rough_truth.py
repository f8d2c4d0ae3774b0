"""Sharpness, and a truth that states its own error or that it is partial."""

import math

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench import InputError

COUNT = 4000


def noisy(sigma, seed):
    x, y = np.random.default_rng(seed).normal(0, sigma, (2, COUNT))
    return pd.DataFrame({"track": "a", "time": np.arange(COUNT), "x": x, "y": y})


def honest(sigma):
    return noisy(sigma, 0).assign(radius95=sigma * math.sqrt(-2 * math.log(0.05)), var_x=sigma**2, var_y=sigma**2)


def scores_of(tracks, truth, **rules):
    settings = {f"scoring.{name}": value for name, value in rules.items()}
    return workbench.score(tracks, truth, cutoff=50, set=settings)


def test_a_true_gaussian_has_the_sharpness_of_rayleighs_quantiles():
    tracks = honest(1)
    truth = noisy(0, 1)
    expected = math.sqrt(math.log(0.05) / math.log(0.5))
    assert scores_of(tracks, truth)["sharpness"] == pytest.approx(expected, rel=0.03)
    wide = tracks.assign(radius95=3 * tracks["radius95"])
    assert scores_of(wide, truth)["sharpness"] == pytest.approx(3 * expected, rel=0.03)
    assert "sharpness" not in scores_of(tracks.drop(columns="radius95"), truth)


def test_the_truths_own_error_does_not_count_against_an_honest_method():
    tracks = honest(1)
    survey = noisy(2.5 / math.sqrt(2), 1)
    plain = scores_of(tracks, survey)
    allowed = scores_of(tracks, survey, truth_error=2.5)
    assert plain["coverage"] < 0.6
    assert allowed["coverage"] == pytest.approx(0.95, abs=0.01)
    assert allowed["nees"] == pytest.approx(2, rel=0.05)
    assert allowed["sharpness"] == pytest.approx(2.08, rel=0.03)
    assert (allowed["rmse"], allowed["scoring.truth_error"]) == (plain["rmse"], 2.5)

    overconfident = honest(5).assign(radius95=1)
    assert scores_of(overconfident, survey, truth_error=2.5)["coverage"] < 0.4
    with pytest.raises(InputError, match="truth_error"):
        scores_of(tracks, survey, truth_error=-1)


def test_events_that_a_partial_catalogue_lacks_are_not_charged_but_doubles_are(tmp_path):
    whole = workbench.simulate("toa-stream", events=12, seed=3)
    listed = whole.truth.iloc[::2]
    names = listed["track"].astype(str)
    labels = whole.labels.assign(label=whole.labels["label"].where(whole.labels["label"].isin(names), ""))
    catalogue = workbench.Dataset(
        "toa", whole.tables, whole.model, truth=listed, labels=labels, scoring={"partial": True}
    )
    folder = workbench.save(catalogue, tmp_path / "catalogue")
    run = workbench.track(whole, "toa-genie")

    scores = workbench.score(run, folder)
    assert (scores["event_f1"], scores["label_precision"], scores["scoring.unlisted_tracks"]) == (1, 1, 6)
    charged = workbench.score(run, folder, set={"scoring.partial": False})
    assert charged["event_precision"] == 0.5
    assert charged["label_precision"] < 0.6

    doubled = pd.concat([run.tracks, run.tracks.assign(track=run.tracks["track"].astype(str) + "b")])
    assert workbench.score(doubled, folder)["event_precision"] == 0.5
    assert workbench.score(run.tracks.assign(x=1e6), folder)["event_recall"] == 0


def test_a_partial_truth_excuses_other_tracks_but_not_one_that_strays():
    truth = noisy(0, 1)[:10]
    straying = truth.assign(x=[0] * 6 + [500] * 4)
    tracks = pd.concat([straying, truth.assign(track="b", y=900)])
    scores = scores_of(tracks, truth, partial=True)
    assert (scores["false_positives"], scores["misses"], scores["scoring.unlisted_tracks"]) == (4, 4, 1)
