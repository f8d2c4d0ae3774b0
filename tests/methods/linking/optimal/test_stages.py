"""Each stage of `link-optimal` alone, against SciPy's distributions, enumeration, or the values that made its input."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_t, t

import workbench
from workbench.methods.linking.gating import gated_pairs
from workbench.methods.linking.optimal import births, gaps, tuned
from workbench.methods.linking.optimal.filtering import filter_tracks
from workbench.methods.linking.optimal.learning import Learner
from workbench.methods.linking.optimal.model import ENDPOINT, Links, Model, Options, Parameters, Steps
from workbench.methods.linking.optimal.motions import Fit, Motions
from workbench.methods.linking.optimal.odds import link_odds
from workbench.methods.linking.optimal.triples import candidate_triples

pytestmark = pytest.mark.xdist_group("linking")


def observed(exact_times=False, **columns):
    model = {"max_speed": 3, "exact_times": exact_times}
    return workbench.Dataset("linking", {"detections": pd.DataFrame(columns)}, model).observations


def no_steps():
    none = np.zeros(0, np.int64)
    return Steps(none, none, none, np.zeros((0, 2)), np.zeros(0))


def test_the_odds_are_those_of_the_equations():
    data = observed(time=[0, 1, 2], x=[0, 90, 1.0], y=[0, 0, -0.5])
    pairs = gated_pairs(data, 2)
    motions = Motions(data, pairs.frame, np.array(data.positions, order="C"), 2, 1.0)
    walk = Fit("random-walk", {"sigma_walk": 0.3, "sigma": 0.1})
    dynamics = motions.dynamics(walk, no_steps(), drift=np.tile([0.2, 0], (3, 1)))
    endpoints = np.zeros(3, ENDPOINT)
    fields = {
        "frame": [0, 1, 2],
        "time": [0, 1, 2],
        "stretch": 1,
        "mobility": 1.5,
        "odds": 30,
        "frames_to_overlap": np.inf,
        "log_radius": [0, 0, 0.1],
        "log_amplitude": np.nan,
    }
    for name, value in fields.items():
        endpoints[name] = value
    parameters = Parameters(
        p_span=np.array([0.8, 0.2]),
        overlap_factor=0.01,
        step_scale=0.3,
        step_shape=6,
        height_scale=0.0,
        radius_scale=0.2,
        amplitude_scale=0.2,
        p_jump=0.1,
        jump_scale=1.0,
    )
    states, _ = filter_tracks(dynamics, no_steps())
    model = Model(
        endpoints, endpoints, parameters, np.ones(3), dynamics, no_steps(), np.arange(3), np.full(3, -1), states
    )
    links = link_odds(pairs, model)

    p_jump = 2 / 11  # twice the odds of one frame
    residual = [1 - 2 * 0.2, -0.5]
    squared_scale = 1.5**2 * (2 * 0.3**2 + 2 * 0.1**2)
    ordinary = (1 - p_jump) * multivariate_t(shape=squared_scale * np.eye(2), df=6).pdf(residual)
    ordinary *= t.pdf(0.1, 3, scale=0.2 * 2 ** (1 / 3))
    jump = p_jump * multivariate_t(shape=(squared_scale + 1) * np.eye(2), df=6).pdf(residual)
    jump *= t.pdf(0.1, 3, scale=0.7)
    assert (links.source.tolist(), links.target.tolist()) == ([0], [2])
    assert np.exp(links.log_odds[0]) == pytest.approx(0.2 * 30 * 30 * (ordinary + jump), rel=1e-3)
    assert links.p_jump[0] == pytest.approx(jump / (ordinary + jump), rel=1e-3)

    endpoints["frames_to_overlap"] = 1  # the skipped frame then covers both ends
    assert len(link_odds(pairs, model).source) == 0


def test_overlaps_are_counted_in_frames(monkeypatch):
    monkeypatch.setattr(tuned, "COMMON_OVERLAP", 1.0)  # so that the factor shows the share
    data = observed(time=[0, 1, 1, 2], x=[0, 0.5, -0.5, 2.0], y=0.0, radius=[1, 0.1, 0.1, 0.1])
    overlaps = gaps.find_overlaps(gated_pairs(data, 2), data.radius)
    assert overlaps.frames_ahead.tolist() == [1, np.inf, np.inf, np.inf]
    assert overlaps.frames_behind.tolist() == [np.inf, 1, 1, np.inf]
    assert overlaps.factor == pytest.approx(tuned.MIN_OVERLAP_FACTOR + (1 / 4) ** 2)


def test_the_filter_gives_the_conditional_gaussian_of_the_whole_track():
    times = np.array([0, 1, 2, 2.0001, 3.5, 4.5])  # an error over the very short time is not taken for a velocity
    x = np.array([0, 1.1, 1.9, 2.1, 3.4, 4.7])
    data = observed(time=times, x=x, y=0.0, exact_times=True)
    steps = Steps(np.arange(5), np.arange(1, 6), np.ones(5, np.int64), np.diff(data.positions, axis=0), np.zeros(5))
    motions = Motions(data, np.arange(6), np.array(data.positions, order="C"), 1, 1.0)
    fit = Fit("constant-velocity", {"sigma_a": 0.3, "sigma": 0.2, "target_speed": 2.0})
    _, innovations = filter_tracks(motions.dynamics(fit, steps, drift=np.zeros((6, 2))), steps)

    # The covariance of the later positions, less the first detection, under an integrated Wiener process.
    early = np.minimum.outer(times[1:], times[1:])
    late = np.maximum.outer(times[1:], times[1:])
    covariance = 2.0**2 * early * late + 0.3**2 * early**2 * (3 * late - early) / 6 + 0.2**2 * (1 + np.eye(5))
    root = np.linalg.cholesky(covariance)
    assert innovations[:, 1] == pytest.approx(root.diagonal() ** 2, rel=1e-3)
    assert innovations[:, 0] / innovations[:, 1] == pytest.approx(np.linalg.solve(root, x[1:]) ** 2, rel=1e-2)


def test_large_features_are_learnt_to_last_longer():
    rng = np.random.default_rng(0)
    sizes = rng.normal(size=(5000, 1))
    true_odds = 8 * np.exp(1.2 * sizes[:, 0])
    continues = rng.random(5000) < true_odds / (1 + true_odds)
    every = np.ones(5000, bool)
    assert births.continuation_odds(continues, every, every, sizes) == pytest.approx(true_odds, rel=0.4)


def test_the_candidate_splits_are_each_two_of_the_nearest():
    x = np.append(0, np.random.default_rng(0).uniform(-5, 5, 12))
    triples = candidate_triples(observed(time=[0] + [1] * 12, x=x, y=0.0), splits=True)
    nearest = 1 + np.argsort(np.abs(x[1:]))[: tuned.NEAREST_PARTS]
    assert sorted(map(tuple, triples.parts)) == sorted(combinations(nearest, 2))
    assert triples.velocity[:, 0] == pytest.approx(x[triples.parts].mean(axis=1), abs=1e-6)


def test_learning_finds_the_values_that_made_the_true_links():
    rng = np.random.default_rng(0)
    frames = 60
    tracks = 100
    steps = multivariate_t([-0.4, 0.1], 0.1**2 * np.eye(2), df=6, seed=rng).rvs((frames, tracks))
    starts = 30 * np.argwhere(np.ones((10, 10)))
    x, y = (starts + np.cumsum(steps, axis=0)).reshape(-1, 2).T
    changes = 0.05 * rng.standard_t(3, (frames, tracks))
    radius = np.exp(np.cumsum(changes, axis=0)).ravel() / 100
    seen = np.flatnonzero(rng.random(len(x)) > 0.1)
    frame, track = np.divmod(seen, tracks)
    data = observed(time=frame, x=x[seen], y=y[seen], radius=radius[seen])

    pairs = gated_pairs(data, 4)
    source = pairs.sources()
    same_track = np.flatnonzero(track[source] == track[pairs.target])
    _, first_of_source = np.unique(source[same_track], return_index=True)
    true = same_track[first_of_source]
    links = Links(source[true], pairs.target[true], true, np.full(len(true), 9.0), np.zeros(len(true)))
    options = Options(max_gap=3, passes=2, gap_penalty=4.0, first_p_miss=0.15, cell_size=4.0, jump_scale=1 / 3)
    learner = Learner(data, pairs, options)
    model = learner.fit(links, gaps_tried=True)

    fitted = model.parameters
    assert model.dynamics.drift.mean(axis=0) == pytest.approx([-0.4, 0.1], abs=0.01)
    assert 1 - fitted.p_span[0] == pytest.approx(0.1, abs=0.01)
    assert (fitted.step_scale, fitted.radius_scale) == pytest.approx((0.1, 0.05), rel=0.15)
    assert (fitted.step_shape, learner.motion.name) == (6, "random-walk")
    assert fitted.p_jump < 0.001
