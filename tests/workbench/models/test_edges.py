"""The model of a box's edges, against a joint Gaussian and against its own sampler."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from workbench.models import EdgeModel

FIRST = np.array([[0.0, 40], [0, 100]])
GUESS = EdgeModel.guess(stride=0.03, jitter=0.015, usual_height=100)


def test_with_light_tails_the_density_is_that_of_a_gaussian_process():
    """The least scale is so great that the box's own does not count."""
    unit = 1e6
    changes = {"tail_freedom": 1e7, "volatility_odds": 1e-12, "least_scale": unit, "noise_accord_x": 3.0}
    values = EdgeModel.guess(3 / unit, 1.5 / unit, 1).values | changes | {"pose_time_x": 1e9, "pose_time_y": 1e9}
    values |= {name: 1e-18 for name in values if name.startswith("limb_speed")}
    ticks = np.array([0, 1, 2, 7, 8, 40])
    edges = FIRST + np.random.default_rng(0).normal(0, 2, (6, 2, 2)).cumsum(axis=0)

    # The covariance of an integrated Ornstein-Uhlenbeck velocity, in closed form
    time = 50.3
    spans = time**2 * (np.exp(-ticks / time) - 1 + ticks / time)
    apart = np.abs(ticks[1:, None] - ticks[1:]) / time
    of_body = 3**2 * (spans[1:, None] + spans[1:] - time**2 * (np.exp(-apart) - 1 + apart))
    of_walk = (1.5 / 4) ** 2 * np.minimum.outer(ticks[1:], ticks[1:])
    expected = 0
    for axis, correlation in enumerate([0.5, 0]):
        noise = 1.5**2 * np.array([[1, correlation], [correlation, 1]])
        covariance = np.kron(of_body, np.ones((2, 2))) + np.kron(of_walk, np.eye(2)) + np.kron(np.eye(5) + 1, noise)
        expected += multivariate_normal(cov=covariance).logpdf((edges[1:, axis] - edges[0, axis]).ravel())
    densities = EdgeModel(values).log_densities(edges, ticks, np.full(6, 0.5), ticks == 0)
    assert densities.sum() == pytest.approx(expected, abs=1e-3)


def test_the_fit_finds_the_values_of_the_sampler():
    rng = np.random.default_rng(1)
    true = {"tail_freedom": 2.5, "noise_sides": 0.03, "noise_bottom": 0.005, "score_factor": 2.0, "speed_x": 0.06}
    model = EdgeModel(GUESS.values | true)
    ranks = rng.uniform(0.01, 1, (40, 50))
    edges = np.concatenate([model.sample(FIRST, its_ranks, rng) for its_ranks in ranks])
    ticks = np.tile(np.arange(50), 40)
    fitted = GUESS.fit(edges, ticks, ranks.ravel(), ticks == 0, 1.0, prior=GUESS, steps=15)
    assert {name: fitted.values[name] for name in true} == pytest.approx(true, rel=0.3)
