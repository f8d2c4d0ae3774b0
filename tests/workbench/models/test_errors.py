"""The models of errors, against quadrature, dense Gaussians, enumeration and their own samples."""

import math
from itertools import product

import numpy as np
import pytest
from scipy import stats

from workbench.models.errors import BlockedPath, Drift, Series, make_noise

NOISES = [make_noise(), make_noise(4), make_noise(2.5, 0.2), make_noise(math.inf, 0.1, 0.05, 60)]


def jumbled_series(count, groups, seed=0):
    rng = np.random.default_rng(seed)
    times = rng.uniform(0, 20, count)
    numbers = rng.integers(groups, size=count)
    return times, numbers, Series.of(times, numbers)


@pytest.mark.parametrize("noise", NOISES)
def test_noise_is_sampled_from_its_density(noise):
    z = np.linspace(-8, 8, 1601)
    densities, _, _ = noise.terms(z)
    samples = noise.sample(100_000, np.random.default_rng(0))
    for low, high in [(-8, -2), (-2, 0), (0, 1), (1, 8)]:
        inside = (z >= low) & (z <= high)
        expected = np.trapezoid(densities[inside], z[inside])
        assert np.mean((samples > low) & (samples < high)) == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize("noise", NOISES)
def test_least_squares_descends_the_log_density_of_noise(noise):
    z = np.linspace(-7, 11, 37)
    _, weights, working = noise.terms(z)
    slope = (np.log(noise.terms(z + 1e-6)[0]) - np.log(noise.terms(z - 1e-6)[0])) / 2e-6
    assert weights * working == pytest.approx(-slope, abs=1e-5)


@pytest.mark.parametrize("duration", [3, math.inf])
def test_a_drift_is_the_gaussian_with_an_exponential_covariance(duration):
    times, numbers, series = jumbled_series(12, 3)
    covariance = 4 * np.exp(-np.abs(times - times[:, None]) / duration) * (numbers == numbers[:, None])
    rng = np.random.default_rng(1)
    drift = Drift(2, duration)
    samples = np.array([drift.sample(series, rng) for _ in range(4000)])
    assert np.cov(samples.T) == pytest.approx(covariance, abs=0.35)

    variances = rng.uniform(0.5, 2, 12)
    expected = stats.multivariate_normal(cov=covariance + np.diag(variances)).logpdf(samples[0])
    assert drift.log_density(series, samples[0], variances) == pytest.approx(expected)


def test_blockages_agree_with_the_enumeration_of_all_histories():
    times = np.array([0.0, 1.0, 4.0, 4.5])
    residuals = np.array([0.3, 2.9, 2.2, -0.4])
    path = BlockedPath(0.3, 2.0, 5.0)
    levels = np.array([0, 1, 1.5, 2.25, 3.375])
    priors = np.append(0.7, 0.3 * np.diff(stats.halfcauchy.cdf(1.2 * levels, scale=2)))
    emissions = stats.norm.pdf(residuals[:, None], levels, np.hypot(1, 0.2 * levels))
    stays = np.exp(-np.diff(times, prepend=-np.inf) / 5)

    total = 0.0
    p_blocked = np.zeros(4)
    for history in map(np.array, product(range(len(levels)), repeat=4)):
        transitions = stays * (history == np.roll(history, 1)) + (1 - stays) * priors[history]
        probability = np.prod(transitions * emissions[np.arange(4), history])
        total += probability
        p_blocked += probability * (history > 0)

    found = path.infer(Series.of(times, np.zeros(4, int)), residuals, np.ones(4), make_noise())
    assert found.log_density == pytest.approx(math.log(total))
    assert found.p_blocked == pytest.approx(p_blocked / total)


def test_sampled_blockages_are_found_and_their_duration_is_the_likeliest():
    rng = np.random.default_rng(0)
    series = Series.of(np.tile(np.arange(400.0), 10), np.arange(10).repeat(400))
    path = BlockedPath(0.4, 5.0, 30.0)
    excesses = path.sample(series, rng)
    residuals = excesses + rng.standard_normal(4000)

    found = {
        each: path._replace(duration=each).infer(series, residuals, np.ones(4000), NOISES[1]) for each in (3, 30, 300)
    }
    assert max(found, key=lambda duration: found[duration].log_density) == 30
    assert np.mean((found[30].p_blocked > 0.5) == (excesses > 0)) > 0.95
