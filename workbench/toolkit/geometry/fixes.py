"""A position from its ranges to known sites, in two or three dimensions."""

from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from ..checks import floats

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
    if len(ranges) < size + offset or not sigma > 0:
        raise ValueError(f"a fix needs a sigma above 0, and at least {size + offset} ranges")
    base = ranges[0] * offset  # taken out first, so that a large offset costs no digits
    ranges, weights = ranges - base, np.ones(len(ranges))
    origin = _best_start(sites, ranges, sigma, offset) if start is None else floats("start", start, size, finite=True)
    # The fit is of the way from the start, since SciPy sizes its first step by the first guess.
    flat = sites[:, :size] - origin
    rises = np.sum(sites[:, size:] ** 2, axis=1)
    way = np.zeros(size)

    def distances(way: Floats) -> Floats:
        return np.asarray(np.sqrt(((way - flat) ** 2).sum(axis=1) + rises))

    def excess(way: Floats) -> tuple[Floats, float]:
        """The residuals, and the offset that is best for this point."""
        found = ranges - distances(way)
        shared = float(weights @ found / weights.sum()) * offset
        return found - shared, shared

    def misfit(way: Floats) -> Floats:
        return np.asarray(excess(way)[0] * np.sqrt(weights) / sigma)

    def slopes(way: Floats) -> Floats:
        found = (flat - way) / (distances(way)[:, None] + 1e-300)
        return np.asarray((found - weights @ found / weights.sum() * offset) * (np.sqrt(weights) / sigma)[:, None])

    residuals = excess(way)[0]
    scale = np.inf
    residuals -= np.median(residuals) * offset
    for _ in range(ROUNDS if robust else 1):
        # From a rough start every range looks like an outlier, so the loss narrows to sigma by steps.
        scale = max(min(_scatter(residuals), scale / 2), sigma) if robust else sigma
        earlier = way
        weights = 1 / (1 + robust * (residuals / (CAUCHY_WIDTH * scale)) ** 2)
        way = least_squares(misfit, way, slopes, (-within, within), x_scale=within if within < np.inf else sigma).x
        residuals, shared = excess(way)
        if scale == sigma and np.abs(way - earlier).max() < sigma / 1000:
            break
    if (scatter := _scatter(residuals) / sigma) > CONTRADICTED:  # no few ranges are to blame, so none is believed
        weights = np.full(len(ranges), scatter**-2)
    information = slopes(way).T @ slopes(way) + 1e-12 / sigma**2 * np.eye(size)
    covariance = np.asarray(np.linalg.inv(information), np.float64)
    return Fix(origin + way, float(base + shared), covariance, residuals, weights)


def _scatter(residuals: Floats) -> float:
    """Their standard deviation, from their median size."""
    return 1.4826 * float(np.sort(np.abs(residuals))[len(residuals) // 2])


def _best_start(sites: Floats, ranges: Floats, sigma: float, offset: bool) -> Floats:
    """Squared, the equations are linear in the position p, the offset b, and |p|^2 - b^2 as a further unknown."""
    centre = sites.mean(axis=0)
    (count, size) = sites.shape
    local = sites - centre
    design = np.column_stack([2 * local, -np.ones(count), *[-2 * ranges] * offset])
    right = np.sum(local**2, axis=1) - ranges**2
    needed = min(design.shape)
    if comb(count, needed) <= SUBSETS:
        subsets = np.array(list(combinations(range(count), needed)))
    else:
        subsets = np.random.default_rng(0).random((SUBSETS, count)).argsort(axis=1)[:, :needed]
    solved = (np.linalg.pinv(design[subsets], 1e-9) @ right[subsets, None])[..., 0]
    # Where the sites are flat, the linear equations say nothing of the height, but their last unknown does.
    points = solved[:, :size]
    (_, widths, axes) = np.linalg.svd(local)
    heights = solved[:, size] + np.sum(solved[:, size + 1 :] ** 2, axis=1) - np.sum(points**2, axis=1)
    lifted = points + np.sqrt(np.maximum(heights, 0))[:, None] * axes[-1]
    points = np.concatenate([points, lifted]) if widths[-1] < sigma * count else points
    residuals = ranges - np.linalg.norm(points[:, None] - local, axis=-1)
    residuals -= np.median(residuals, axis=1, keepdims=True) * offset
    return np.asarray(centre + points[np.argmin(np.log1p((residuals / (CAUCHY_WIDTH * sigma)) ** 2).sum(axis=1))])
