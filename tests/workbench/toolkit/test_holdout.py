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


def test_the_best_of_many_idle_changes_seldom_passes():
    rng = np.random.default_rng(0)
    groups = np.arange(8)
    trials = rng.normal(size=(400, 10, 8))
    passes = {
        tried: np.mean([any(predicts_better(gains, groups, tried) for gains in changes) for changes in trials])
        for tried in (1, 10)
    }
    assert passes[1] > 0.15
    assert passes[10] < 0.05


def folds_of_means(readings):
    """The covariances and folds of the means of readings (n, k), whose variance is taken to be 1."""
    count, groups = readings.shape
    moves = (readings.mean(axis=1, keepdims=True) - readings) / (groups - 1)
    folds = [Fold(move[:, None], np.full((count, 1, 1), 1 / (groups - 1)), np.zeros(0)) for move in moves.T]
    return np.full((count, 1, 1), 1 / groups), folds


def test_one_estimate_with_few_folds_is_still_covered():
    """With the sample's variance taken as known, 88% would be."""
    covered = []
    for readings in np.random.default_rng(0).normal(0, 5, (1000, 1, 5)):
        covariances, folds = folds_of_means(readings)
        covered.append(readings.mean() ** 2 < 1.96**2 * covariances.item() * widening(covariances, folds).item())
    assert np.mean(covered) == pytest.approx(0.94, abs=0.025)


def test_a_bad_stretch_is_widened_and_the_rest_is_not():
    readings = np.random.default_rng(0).normal(size=(200, 12))
    readings[:40] *= 6
    factors = widening(*folds_of_means(readings))
    assert np.median(factors[:40]) > 25
    assert np.median(factors[40:]) < 3


def test_a_fold_that_loses_an_estimate_says_nothing_of_it():
    covariances, folds = folds_of_means(np.random.default_rng(0).normal(0, 3, (20, 6)))
    lost = Fold(np.full((20, 1), np.nan), np.full((20, 1, 1), np.inf), np.array([np.nan]))
    assert widening(covariances, [*folds, lost]) == pytest.approx(widening(covariances, folds))
    assert widening(covariances, []).tolist() == [1] * 20
