"""Each stage of `link-optimal` alone, against SciPy's distributions, enumeration, or the values that made its input."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_t, t

import workbench
from workbench.methods.linking.gating import gated_pairs
from workbench.methods.linking.optimal import gaps, motion, tuned
from workbench.methods.linking.optimal.learning import Learner
from workbench.methods.linking.optimal.model import ENDPOINT, Links, Model, Options, Parameters
from workbench.methods.linking.optimal.odds import link_odds
from workbench.methods.linking.optimal.triples import candidate_triples

pytestmark = pytest.mark.xdist_group("linking")


def observed(**columns):
    return workbench.Dataset("linking", {"detections": pd.DataFrame(columns)}, {"max_speed": 3}).observations


def test_the_odds_are_those_of_the_equations():
    pairs = gated_pairs(observed(time=[0, 1, 2], x=[0, 90, 1.0], y=[0, 0, -0.5]), 2)
    endpoints = np.zeros(3, ENDPOINT)
    fields = {
        "frame": [0, 1, 2],
        "time": [0, 1, 2],
        "stretch": 1,
        "mobility": 1.5,
        "odds": 30,
        "frames_to_overlap": np.inf,
        "east": 0.2,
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
        exponent=0.7,
        height_scale=0.0,
        radius_scale=0.2,
        amplitude_scale=0.2,
        p_jump=0.1,
        jump_scale=1.0,
    )
    model = Model(endpoints, endpoints, parameters, np.ones(3))
    links = link_odds(pairs, model)

    time = 2 + tuned.TIME_OFFSET
    residual = [1 - 2 * 0.2, -0.5]
    squared_scale = (0.3 * 1.5 * time**0.7) ** 2
    ordinary = 0.9 * multivariate_t(shape=squared_scale * np.eye(2), df=6).pdf(residual)
    ordinary *= t.pdf(0.1, 3, scale=0.2 * time ** (1 / 3))
    jump = 0.1 * multivariate_t(shape=(squared_scale + 1) * np.eye(2), df=6).pdf(residual)
    jump *= t.pdf(0.1, 3, scale=0.7)
    assert (links.source.tolist(), links.target.tolist()) == ([0], [2])
    assert np.exp(links.log_odds[0]) == pytest.approx(0.2 * 30 * 30 * (ordinary + jump))
    assert links.p_jump[0] == pytest.approx(jump / (ordinary + jump))

    endpoints["frames_to_overlap"] = 1  # the skipped frame then covers both ends
    assert len(link_odds(pairs, model).source) == 0


def test_overlaps_are_counted_in_frames(monkeypatch):
    monkeypatch.setattr(tuned, "COMMON_OVERLAP", 1.0)  # so that the factor shows the share
    data = observed(time=[0, 1, 1, 2], x=[0, 0.5, -0.5, 2.0], y=0.0, radius=[1, 0.1, 0.1, 0.1])
    overlaps = gaps.find_overlaps(gated_pairs(data, 2), data.radius)
    assert overlaps.frames_ahead.tolist() == [1, np.inf, np.inf, np.inf]
    assert overlaps.frames_behind.tolist() == [np.inf, 1, 1, np.inf]
    assert overlaps.factor == pytest.approx(tuned.MIN_OVERLAP_FACTOR + (1 / 4) ** 2)


def test_a_position_error_over_a_very_short_time_is_not_taken_for_a_velocity():
    rng = np.random.default_rng(0)
    tracks = 200
    detections = np.arange(4 * tracks).reshape(tracks, 4)
    elapsed = np.ones(3 * tracks)
    shift = np.exp(2j * np.pi * rng.random(tracks)).repeat(3)  # each goes straight, at a speed of 1
    elapsed[0] = 1e-4
    shift[0] = 0.1
    steps = motion.Steps(detections[:, :-1].ravel(), detections[:, 1:].ravel(), elapsed, shift)
    one_cell = np.zeros(detections.size, np.int64)
    no_flow = np.zeros(detections.size, complex)
    velocities = motion.fit_velocities(steps, motion.Grid(one_cell, one_cell), no_flow, 3.0, slice(None))
    assert 0.8 < np.abs(velocities.as_source).max() < 1.5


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
    model = Learner(data, pairs, options).fit(links, gaps_tried=True)

    fitted = model.parameters
    assert model.as_source["east"].mean() == pytest.approx(-0.4, abs=0.01)
    assert model.as_source["north"].mean() == pytest.approx(0.1, abs=0.01)
    assert 1 - fitted.p_span[0] == pytest.approx(0.1, abs=0.01)
    assert (fitted.step_scale, fitted.radius_scale) == pytest.approx((0.1, 0.05), rel=0.15)
    assert (fitted.step_shape, fitted.exponent) == (6, 0.5)
    assert fitted.p_jump < 0.001
