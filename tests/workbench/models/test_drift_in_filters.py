"""A `Drift` as an entry of a filter's state and as columns of a regression, against its covariance."""

import numpy as np
import pytest

from workbench.models.errors import Drift, make_noise, predict_drift

DRIFT = Drift(2.0, 5.0)


def test_a_prediction_keeps_the_stationary_variance_and_decays_the_rest():
    mean = np.array([1.0, 3.0])
    covariance = np.array([[7.0, 1.0], [1.0, 4.0]])
    predict_drift(mean, covariance, 1, DRIFT.steps(np.array([0.0, 5.0])), 1)
    assert mean == pytest.approx([1, 3 / np.e])
    assert covariance == pytest.approx(np.array([[7, 1 / np.e], [1 / np.e, 4]]))


def test_the_basis_has_the_covariance_of_the_drift_at_its_knots():
    times = np.linspace(3, 13, 11)
    at_knots = DRIFT.basis(times, 6)[::2]
    lags = np.abs(times[::2, None] - times[::2])
    assert at_knots @ at_knots.T == pytest.approx(4 * np.exp(-lags / 5))


def test_the_mean_inverse_of_the_variance_factors_is_the_weight():
    noise = make_noise(4)
    factors = noise.draw_variance_factors(np.full(100_000, 2.5), np.random.default_rng(0))
    assert np.mean(1 / factors) == pytest.approx(5 / (4 + 2.5**2), rel=0.02)
