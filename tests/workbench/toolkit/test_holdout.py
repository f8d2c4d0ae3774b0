"""Error bars from left-out sensors, on linear fixes whose true errors are known; and the test of advice."""

import numpy as np
import pytest

from workbench.toolkit.holdout import Fold, predicts_better, widening

SENSORS = 10
READINGS = 20  # of each sensor, for each fix
FIXES = 400


def fixes(lasting_sigma, seed):
    """The share of fixes within their plain and their widened 95% regions, and the median factor. The truth is 0."""
    rng = np.random.default_rng(seed)
    angles = rng.uniform(0, 2 * np.pi, (FIXES, SENSORS))
    directions = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    means = rng.normal(0, np.sqrt(1 / READINGS + lasting_sigma**2), (FIXES, SENSORS))

    def fit(used):
        covariances = np.linalg.inv(READINGS * directions[:, used].mT @ directions[:, used])
        gradients = READINGS * np.einsum("nsi,ns->ni", directions[:, used], means[:, used])
        return np.einsum("nij,nj->ni", covariances, gradients), covariances

    estimates, covariances = fit(np.arange(SENSORS))
    folds = []
    for sensor in range(SENSORS):
        without, covariances_without = fit(np.arange(SENSORS) != sensor)
        folds.append(Fold(without - estimates, covariances_without, np.zeros(0)))
    factors = widening(covariances, folds)

    squares = np.einsum("ni,nij,nj->n", estimates, np.linalg.inv(covariances), estimates)
    return np.mean(squares < 5.99), np.mean(squares / factors < 5.99), np.median(factors)


def test_a_true_model_is_hardly_widened():
    _, coverage, factor = fixes(0, seed=0)
    assert factor < 1.15
    assert coverage == pytest.approx(0.95, abs=0.03)


def test_an_error_that_lasts_is_found_and_covered():
    plain, coverage, factor = fixes(1, seed=1)
    assert plain < 0.2
    assert coverage > 0.92
    assert 1 + READINGS <= factor * 1.15 < 2.2 * (1 + READINGS)


def test_readings_that_are_badly_predicted_widen_too():
    covariances = np.eye(2)[None]
    errors = np.random.default_rng(0).normal(0, 2, 4000)
    assert widening(covariances, [Fold(np.zeros((1, 2)), 2 * covariances, errors)])[0] > 3.6


def test_a_change_that_is_no_better_seldom_passes_though_its_gains_last():
    rng = np.random.default_rng(0)
    groups = np.arange(8).repeat(50)
    passes = {
        mean: np.mean([predicts_better(rng.normal(mean, 1, 8)[groups], groups) for _ in range(1000)]) for mean in (0, 2)
    }
    assert passes[0] < 0.04
    assert passes[2] > 0.95
    assert not predicts_better(np.ones(50), np.zeros(50, int))
