"""Gaussian mixtures whose kernels share one diagonal covariance: the messages of NBP. Densities are logarithms."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from workbench.arrays import Floats, Ints
from workbench.compiled import lean, lean_inline
from workbench.toolkit.particles import normalize, systematic


class Mixture(NamedTuple):
    means: Floats  # (d, kernels)
    log_weights: Floats  # (kernels,) whose exponentials sum to 1
    widths: Floats  # (d,)

    @classmethod
    def of(cls, means: Floats, log_weights: Floats, widths: Floats) -> "Mixture":
        """From `means` (kernels, d), and weights of any scale."""
        shifted = log_weights - log_weights.max()
        return cls(np.ascontiguousarray(means.T), shifted - math.log(np.exp(shifted).sum()), widths)

    @classmethod
    def by_rule_of_thumb(cls, means: Floats, log_weights: Floats, least: Floats | float) -> "Mixture":
        """Silverman's width for the weighted samples.

        The means are drawn in by as much as the kernels add. Otherwise a belief would widen by a fixed factor at
        every step, in each direction that the ranges leave free.
        """
        weights = normalize(log_weights)
        dimensions = means.shape[1]
        centre = weights @ means
        factor = min((4 / (dimensions + 2) * (weights @ weights)) ** (1 / (dimensions + 4)), 1)
        widths = np.maximum(factor * np.sqrt(weights @ (means - centre) ** 2), least)
        return cls.of(centre + math.sqrt(1 - factor**2) * (means - centre), log_weights, widths)

    def log_density(self, points: Floats) -> Floats:
        """Of the marginal over as many dimensions as `points` (n, d) has."""
        dimensions = points.shape[1]
        found = np.empty(len(points))
        widths = self.widths[:dimensions]
        _log_densities(
            self.means[:dimensions] / widths[:, None],
            self.log_weights,
            points / widths,
            np.empty(len(self.log_weights)),
            found,
        )
        found -= np.log(widths).sum() + dimensions * math.log(2 * math.pi) / 2
        return found

    def draw(self, count: int, rng: Generator) -> Floats:
        """(count, 2) positions."""
        chosen = systematic(np.exp(self.log_weights), count, rng)
        return np.asarray(self.means[:2, chosen].T + self.widths[:2] * rng.standard_normal((count, 2)))

    def draw_velocities(self, places: Floats, rng: Generator) -> Floats:
        """One from the conditional law at each of `places` (n, 2)."""
        chosen = np.empty(len(places), np.int64)
        widths = self.widths[:2]
        _choose_kernels(
            self.means[:2] / widths[:, None],
            self.log_weights,
            places / widths,
            rng.random(len(places)),
            np.empty(len(self.log_weights)),
            chosen,
        )
        return np.asarray(self.means[2:, chosen].T + self.widths[2:] * rng.standard_normal((len(places), 2)))


@lean_inline
def _exponential(x: float) -> float:
    """exp(x) for x <= 0, to 1e-6 of the largest term. It has no call or branch, so loops over it vectorize."""
    y = max(x, -32.0) / 64
    y = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y / 120))))
    for _ in range(6):
        y *= y
    return y


@lean
def _terms(means: Floats, log_weights: Floats, point: Floats, terms: Floats) -> tuple[float, float]:
    """Fill `terms` with each kernel's share, over the largest. Returns the log of the largest, and their sum."""
    for k in range(len(terms)):
        terms[k] = log_weights[k] - ((point[0] - means[0, k]) ** 2 + (point[1] - means[1, k]) ** 2) / 2
    for axis in range(2, len(point)):
        for k in range(len(terms)):
            terms[k] -= (point[axis] - means[axis, k]) ** 2 / 2
    a = b = c = d = terms[-1]  # four running maxima, since one would wait on itself
    for k in range(0, len(terms) - 3, 4):
        a = max(a, terms[k])
        b = max(b, terms[k + 1])
        c = max(c, terms[k + 2])
        d = max(d, terms[k + 3])
    largest = max(a, b, c, d, terms[-min(2, len(terms))], terms[-min(3, len(terms))])
    total = 0.0
    for k in range(len(terms)):
        terms[k] = _exponential(terms[k] - largest)
        total += terms[k]
    return largest, total


@lean
def _log_densities(means: Floats, log_weights: Floats, points: Floats, terms: Floats, found: Floats) -> None:
    for n in range(len(points)):
        largest, total = _terms(means, log_weights, points[n], terms)
        found[n] = largest + math.log(total)


@lean
def _choose_kernels(
    means: Floats, log_weights: Floats, points: Floats, uniforms: Floats, terms: Floats, chosen: Ints
) -> None:
    for n in range(len(points)):
        left = uniforms[n] * _terms(means, log_weights, points[n], terms)[1]
        k = 0
        while k < len(terms) - 1 and left > terms[k]:
            left = left - terms[k]
            k = k + 1
        chosen[n] = k
