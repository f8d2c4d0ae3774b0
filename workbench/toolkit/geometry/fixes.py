"""A position from its ranges to known sites, in two or three dimensions."""

from dataclasses import dataclass
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints
from ..checks import floats
from ..least_squares import cauchy_weights, robust_sigma

CAUCHY_WIDTH = 2.385  # in sigmas: the loss is then 95% as efficient as least squares, on Gaussian noise
SUBSETS = 200  # starts tried; with a third of the ranges wrong, several are all but sure to have none of those
ROUNDS = 40  # of reweighting, which has usually settled after a few
CONTRADICTED = 4  # sigmas; if the typical residual is larger, it takes sigma's place in the covariance


class Fix(NamedTuple):
    """What `locate` found.

    Attributes:
        position: (d,).
        offset: What all the ranges have beyond the distance; 0 unless it was fitted.
        covariance: (d, d) of the position, to first order. It is huge along a direction that the ranges leave free,
            and widens if most of them do not fit.
        residuals: (s,) each range less its fitted value.
        weights: (s,) from 1 for a range that fits to 0 for an outlier.
    """

    position: Floats
    offset: float
    covariance: Floats
    residuals: Floats
    weights: Floats


def locate(
    sites: Floats,
    ranges: Floats,
    sigma: float,
    *,
    offset: bool = False,
    robust: bool = True,
    start: Floats | None = None,
    within: float = np.inf,
) -> Fix:
    """Fit range = distance + offset + noise, by least squares that are reweighted for Cauchy's loss.

    Sites on a line, or in space in a plane, leave a mirror solution that fits as well. `start` picks the side.

    Args:
        sites: (s, 2) or (s, 3).
        ranges: (s,) or, with `offset`, arrival times multiplied by the signal's speed.
        sigma: The standard deviation of a range.
        offset: Whether the ranges share an unknown offset, as when the time of emission is not known.
        robust: Whether ranges that are several sigmas off count for less.
        start: A first guess. If it has two entries and the sites have three, the position is kept at z = 0. By
            default, the best of the closed-form solutions from subsets of the ranges.
        within: How far the position may move from `start`, on each axis.
    """
    from scipy.optimize import least_squares

    sites = floats("sites", sites, None, None, finite=True)
    ranges = floats("ranges", ranges, len(sites), finite=True)
    size = sites.shape[1] if start is None else len(start)
    unknowns = size + 1 if offset else size
    if len(ranges) < unknowns or not sigma > 0:
        raise ValueError(f"a fix needs a sigma above 0, and at least {unknowns} ranges")
    rough_offset = ranges[0] if offset else 0.0  # taken out first, so that a large offset costs no digits
    ranges = ranges - rough_offset
    origin = _best_start(sites, ranges, sigma, offset) if start is None else floats("start", start, size, finite=True)

    # The unknown is the move from the start, since SciPy sizes its first step by the first guess.
    squared_heights = np.sum(sites[:, size:] ** 2, axis=1)
    fit = _RangeFit(sites[:, :size] - origin, squared_heights, ranges, sigma, offset, np.ones(len(ranges)))
    move = np.zeros(size)
    move_scale = within if within < np.inf else sigma
    residuals, _ = fit.residuals_and_offset(move)
    if offset:
        residuals -= np.median(residuals)

    # From a rough start every range looks like an outlier, so the loss narrows to sigma by steps.
    scale = np.inf
    for _ in range(ROUNDS if robust else 1):
        if robust:
            scale = max(min(robust_sigma(residuals, upper=True), scale / 2), sigma)
            fit.weights = cauchy_weights(residuals, CAUCHY_WIDTH * scale)
        previous_move = move
        move = least_squares(fit.scaled_residuals, move, fit.jacobian, (-within, within), x_scale=move_scale).x
        residuals, fitted_offset = fit.residuals_and_offset(move)
        if scale == sigma and np.abs(move - previous_move).max() < sigma / 1000:
            break

    scatter = robust_sigma(residuals, upper=True) / sigma
    if scatter > CONTRADICTED:  # no few ranges are to blame, so none is believed
        fit.weights = np.full(len(ranges), scatter**-2)
    jacobian = fit.jacobian(move)
    information = jacobian.T @ jacobian + 1e-12 / sigma**2 * np.eye(size)
    covariance = np.asarray(np.linalg.inv(information), np.float64)
    return Fix(origin + move, float(rough_offset + fitted_offset), covariance, residuals, fit.weights)


@dataclass
class _RangeFit:
    """Weighted least squares for a position. The offset is linear, so each position gets its best one."""

    sites: Floats  # (s, d) on the axes that are fitted
    squared_heights: Floats  # (s,) of the sites, on an axis that is not
    ranges: Floats
    sigma: float
    has_offset: bool
    weights: Floats

    def distances(self, position: Floats) -> Floats:
        squared = ((position - self.sites) ** 2).sum(axis=1)
        return np.asarray(np.sqrt(squared + self.squared_heights))

    def residuals_and_offset(self, position: Floats) -> tuple[Floats, float]:
        excess = self.ranges - self.distances(position)
        offset = float(self._mean(excess)) if self.has_offset else 0.0
        return excess - offset, offset

    def scaled_residuals(self, position: Floats) -> Floats:
        residuals, _ = self.residuals_and_offset(position)
        return np.asarray(residuals * np.sqrt(self.weights) / self.sigma)

    def jacobian(self, position: Floats) -> Floats:
        """(s, d) that of the scaled residuals."""
        directions = (self.sites - position) / (self.distances(position)[:, None] + 1e-300)
        if self.has_offset:
            directions = directions - self._mean(directions)
        return np.asarray(directions * (np.sqrt(self.weights) / self.sigma)[:, None])

    def _mean(self, values: Floats) -> Floats:
        return np.asarray(self.weights @ values / self.weights.sum())


def _best_start(sites: Floats, ranges: Floats, sigma: float, offset: bool) -> Floats:
    """The closed-form solution, from a subset of the ranges, that has the least Cauchy loss over all of them."""
    centre = sites.mean(axis=0)
    sites = sites - centre
    candidates = _closed_form_solutions(sites, ranges, sigma, offset)
    residuals = ranges - np.linalg.norm(candidates[:, None] - sites, axis=-1)
    if offset:
        residuals -= np.median(residuals, axis=1, keepdims=True)
    losses = np.log1p((residuals / (CAUCHY_WIDTH * sigma)) ** 2).sum(axis=1)
    return np.asarray(centre + candidates[np.argmin(losses)])


def _closed_form_solutions(sites: Floats, ranges: Floats, sigma: float, offset: bool) -> Floats:
    """Squared, the equations are linear in the position p, the offset b, and |p|^2 - b^2 as a further unknown."""
    count, size = sites.shape
    columns = [2 * sites, -np.ones(count)]
    if offset:
        columns.append(-2 * ranges)
    design = np.column_stack(columns)
    right_side = np.sum(sites**2, axis=1) - ranges**2
    subsets = _subsets(count, min(design.shape))
    solutions = (np.linalg.pinv(design[subsets], 1e-9) @ right_side[subsets, None])[..., 0]
    positions: Floats = solutions[:, :size]

    _, extents, axes = np.linalg.svd(sites)
    if extents[-1] >= sigma * count:
        return positions
    # Where the sites are flat, the linear equations say nothing of the height, but their further unknown does.
    squared_norms = solutions[:, size]
    if offset:
        squared_norms = squared_norms + solutions[:, size + 1] ** 2
    squared_heights = squared_norms - np.sum(positions**2, axis=1)
    heights = np.sqrt(np.maximum(squared_heights, 0))
    return np.concatenate([positions, positions + heights[:, None] * axes[-1]])


def _subsets(count: int, size: int) -> Ints:
    """All subsets of that size, or `SUBSETS` of them that are the same at each call."""
    if comb(count, size) <= SUBSETS:
        return np.array(list(combinations(range(count), size)))
    permutations = np.random.default_rng(0).random((SUBSETS, count)).argsort(axis=1)
    return permutations[:, :size]
