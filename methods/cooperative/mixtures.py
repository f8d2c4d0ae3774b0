"""The messages of `nbp`: Gaussian mixtures whose components share one diagonal covariance.

Such a mixture is a kernel density estimate from weighted samples, and the components' standard deviations are its
bandwidths. See Silverman, "Density Estimation for Statistics and Data Analysis" (1986). Evaluating mixtures takes most
of the method's time, so those loops are compiled.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from workbench.arrays import Floats, Ints
from workbench.compiled import lean, lean_inline
from workbench.toolkit.particles import normalize, systematic


class Mixture(NamedTuple):
    """A mixture over d dimensions, of which the first two are the position."""

    means: Floats  # (d, components)
    log_weights: Floats  # (components,) whose exponentials sum to 1
    bandwidths: Floats  # (d,)

    @classmethod
    def of(cls, means: Floats, log_weights: Floats, bandwidths: Floats) -> "Mixture":
        """Build a mixture from `means` (components, d), and log weights that need not be normalized."""
        log_weights = log_weights - log_weights.max()
        log_total = math.log(np.exp(log_weights).sum())
        return cls(np.ascontiguousarray(means.T), log_weights - log_total, bandwidths)

    @classmethod
    def by_rule_of_thumb(cls, samples: Floats, log_weights: Floats, min_bandwidths: Floats | float) -> "Mixture":
        """The kernel density estimate of weighted samples (n, d), with Silverman's bandwidths.

        The samples are shrunk towards their mean, so that the mixture has the variance that they had. Otherwise a
        belief would widen by a fixed factor at every step, in each direction that the ranges leave free.
        """
        weights = normalize(log_weights)
        mean = weights @ samples
        deviations = samples - mean
        sigmas = np.sqrt(weights @ deviations**2)

        dimensions = samples.shape[1]
        inverse_sample_size = weights @ weights
        factor = (4 / (dimensions + 2) * inverse_sample_size) ** (1 / (dimensions + 4))
        factor = min(factor, 1)

        shrunk_samples = mean + math.sqrt(1 - factor**2) * deviations
        return cls.of(shrunk_samples, log_weights, np.maximum(factor * sigmas, min_bandwidths))

    def log_density(self, points: Floats) -> Floats:
        """(n,) the log density at `points` (n, k), of the marginal over the first k dimensions."""
        dimensions = points.shape[1]
        bandwidths = self.bandwidths[:dimensions]
        scaled_means = self.means[:dimensions] / bandwidths[:, None]

        terms = np.empty(len(self.log_weights))
        log_densities = np.empty(len(points))
        _fill_log_sums(scaled_means, self.log_weights, points / bandwidths, terms, log_densities)
        log_densities -= np.log(bandwidths).sum() + dimensions * math.log(2 * math.pi) / 2
        return log_densities

    def draw_positions(self, count: int, rng: Generator) -> Floats:
        """(count, 2) draws from the marginal of the position."""
        components = systematic(np.exp(self.log_weights), count, rng)
        noise = self.bandwidths[:2] * rng.standard_normal((count, 2))
        return np.asarray(self.means[:2, components].T + noise)

    def draw_velocities(self, positions: Floats, rng: Generator) -> Floats:
        """(n, 2) one draw of the last two dimensions, conditional on each of the `positions` (n, 2)."""
        count = len(positions)
        bandwidths = self.bandwidths[:2]
        scaled_means = self.means[:2] / bandwidths[:, None]

        terms = np.empty(len(self.log_weights))
        components = np.empty(count, np.int64)
        _draw_components(scaled_means, self.log_weights, positions / bandwidths, rng.random(count), terms, components)

        noise = self.bandwidths[2:] * rng.standard_normal((count, 2))
        return np.asarray(self.means[2:, components].T + noise)


# In the kernels below, means and points are in bandwidths, and `terms` (components,) is work space.


@lean
def _fill_log_sums(means: Floats, log_weights: Floats, points: Floats, terms: Floats, log_sums: Floats) -> None:
    """The log of the mixture's density at each point, without the Gaussian's normalizing constant."""
    for n in range(len(points)):
        log_largest, total = _fill_terms(means, log_weights, points[n], terms)
        log_sums[n] = log_largest + math.log(total)


@lean
def _draw_components(
    means: Floats, log_weights: Floats, points: Floats, uniforms: Floats, terms: Floats, components: Ints
) -> None:
    """For each point, draw a component in proportion to its share of the density there."""
    for n in range(len(points)):
        _, total = _fill_terms(means, log_weights, points[n], terms)
        remaining = uniforms[n] * total
        component = 0
        while component < len(terms) - 1 and remaining > terms[component]:
            remaining -= terms[component]
            component += 1
        components[n] = component


@lean
def _fill_terms(means: Floats, log_weights: Floats, point: Floats, terms: Floats) -> tuple[float, float]:
    """Fill `terms` with each component's density at the point, divided by the largest.

    Returns the log of that largest density, and the sum of the terms.
    """
    for k in range(len(terms)):
        east = point[0] - means[0, k]
        north = point[1] - means[1, k]
        terms[k] = log_weights[k] - (east**2 + north**2) / 2
    for axis in range(2, len(point)):
        for k in range(len(terms)):
            terms[k] -= (point[axis] - means[axis, k]) ** 2 / 2

    log_largest = _maximum(terms)
    total = 0.0
    for k in range(len(terms)):
        terms[k] = _fast_exp(terms[k] - log_largest)
        total += terms[k]
    return log_largest, total


@lean_inline
def _maximum(values: Floats) -> float:
    """Four running maxima are faster than one, where each comparison would wait for the one before."""
    first = second = third = fourth = values[-1]
    for k in range(0, len(values) - 3, 4):
        first = max(first, values[k])
        second = max(second, values[k + 1])
        third = max(third, values[k + 2])
        fourth = max(fourth, values[k + 3])

    largest: float = max(first, second, third, fourth)
    for k in range(len(values) - len(values) % 4, len(values)):
        largest = max(largest, values[k])
    return largest


@lean_inline
def _fast_exp(x: float) -> float:
    """exp(x) for x <= 0, to within 1e-6. It has no call and no branch, so loops over it vectorize.

    It takes Taylor's series for exp(x / 64), and squares that six times.
    """
    y = max(x, -32.0) / 64
    power = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y / 120))))
    for _ in range(6):
        power *= power
    return power
