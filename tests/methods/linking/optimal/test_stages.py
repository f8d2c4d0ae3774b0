"""Each stage of `link-optimal` alone, against SciPy's laws or the values that made its input."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_t, t

import workbench
from workbench.methods.linking.gating import gated_pairs
from workbench.methods.linking.optimal import learning, odds, tuned

pytestmark = pytest.mark.xdist_group("linking")


def observed(**columns):
    return workbench.Dataset("linking", {"detections": pd.DataFrame(columns)}, {"max_speed": 3}).observations


def test_the_odds_are_those_of_the_equations():
    pairs = gated_pairs(observed(time=[0, 1, 2], x=[0, 90, 1.0], y=[0, 0, -0.5]), 2)
    starts = np.zeros(3, odds.END)
    starts["frame"] = starts["time"] = 0, 1, 2
    for name, value in {"stretch": 1, "mobility": 1.5, "odds": 30, "clear": np.inf, "east": 0.2}.items():
        starts[name] = value
    starts["log_radius"], starts["log_amplitude"] = (0, 0, 0.1), np.nan
    law = odds.Law(np.array([0.8, 0.2]), 0.3, 6, 0.7, (0.2, 0.2), 0.1, 1.0, 0.01)
    links = odds.link_odds(pairs, odds.Model(starts, starts, law, np.ones(3)))

    time, misfit = 2 + tuned.SHORTEST, [1 - 2 * 0.2, -0.5]
    variance = (0.3 * 1.5 * time**0.7) ** 2
    usual = (
        0.9 * multivariate_t(shape=variance * np.eye(2), df=6).pdf(misfit) * t.pdf(0.1, 3, scale=0.2 * time ** (1 / 3))
    )
    jump = 0.1 * multivariate_t(shape=(variance + 1) * np.eye(2), df=6).pdf(misfit) * t.pdf(0.1, 3, scale=0.7)
    assert (links.source.tolist(), links.target.tolist()) == ([0], [2])
    assert np.exp(links.log_odds[0]) == pytest.approx(0.2 * 30 * 30 * (usual + jump), rel=1e-4)
    assert links.jump[0] == pytest.approx(jump / (usual + jump), rel=1e-4)

    starts["clear"] = 1  # the skipped frame now covers both ends
    assert len(odds.link_odds(pairs, odds.Model(starts, starts, law, np.ones(3))).source) == 0


def test_overlaps_are_counted_in_frames():
    data = observed(time=[0, 1, 1, 2], x=[0, 0.5, -0.5, 2.0], y=0.0, radius=[1, 0.1, 0.1, 0.1])
    ahead, behind = np.full((2, 4), np.inf)
    assert odds.find_overlaps(gated_pairs(data, 2), data.radius, ahead, behind) == 1
    assert (ahead.tolist(), behind.tolist()) == ([1, np.inf, np.inf, np.inf], [np.inf, 1, 1, np.inf])


def test_learning_finds_the_values_that_made_the_true_links():
    rng, (frames, tracks) = np.random.default_rng(0), (60, 100)
    steps = multivariate_t([-0.4, 0.1], 0.1**2 * np.eye(2), df=6, seed=rng).rvs((frames, tracks))
    x, y = (np.cumsum(steps, axis=0) + 30 * np.argwhere(np.ones((10, 10)))).reshape(-1, 2).T
    radius = np.exp(np.cumsum(0.05 * rng.standard_t(3, (frames, tracks)), axis=0)).ravel() / 100
    kept = np.flatnonzero(rng.random(len(x)) > 0.1)
    data = observed(time=kept // tracks, x=x[kept], y=y[kept], radius=radius[kept])
    pairs = gated_pairs(data, 4)
    source, target = pairs.sources(), pairs.target
    own = np.flatnonzero(kept[source] % tracks == kept[target] % tracks)
    true = own[np.unique(source[own], return_index=True)[1]]

    links = odds.Links(source[true], target[true], true, np.full(len(true), 9.0), np.zeros(len(true)))
    starts, _, law, _ = learning.Learner(data, pairs, 4).fit(links, gaps_tried=True)
    assert (starts["east"].mean(), starts["north"].mean(), 1 - law.gaps[0]) == pytest.approx((-0.4, 0.1, 0.1), abs=0.01)
    assert (law.scale, law.changes[0]) == pytest.approx((0.1, 0.05), rel=0.15)
    assert (law.freedom, law.growth) == (6, 0.5) and law.jumps < 0.001
