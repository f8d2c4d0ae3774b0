"""Intervals for means, and for the paired differences of several methods at once."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from ..arrays import Floats

RESAMPLES = 2000
FEW, MANY = 8, 5000  # with fewer trials a bootstrap has too little to resample, and with more it agrees with Student


def mean_interval(values: ArrayLike) -> tuple[float, float, float]:
    """The mean of the values that are not NaN, and its 95% Student's t interval, which needs two of them."""
    known = np.asarray(values, np.float64)
    known = known[~np.isnan(known)]
    mean = float(known.mean()) if len(known) else math.nan
    if len(known) < 2 or not math.isfinite(mean):
        return mean, math.nan, math.nan
    half = float(stdtrit(len(known) - 1, 0.975) * known.std(ddof=1) / math.sqrt(len(known)))
    return mean, mean - half, mean + half


def paired_intervals(scores: Floats) -> Floats:
    """[i, j] is the mean of column i less column j of `scores` (trials, methods), then its low and its high.

    All the intervals hold together with 95% probability, so that it is fair to pick the best method first and to
    compare the others with it afterwards. The trials are resampled whole, and the largest Student's statistic over
    all the pairs sets the width. A pair uses the trials in which both have a score.
    """
    trials, methods = scores.shape
    first, second = np.triu_indices(methods, 1)
    finite = np.where(np.isfinite(scores), scores, np.nan)
    differences = finite[:, first] - finite[:, second]
    known = ~np.isnan(differences)
    with np.errstate(invalid="ignore", divide="ignore"):
        counts = known.sum(axis=0)
        means = np.nansum(differences, axis=0) / counts
        centred = np.nan_to_num(differences - means)
        errors = np.sqrt(np.sum(centred**2, axis=0) / (counts * (counts - 1)))
        critical = stdtrit(counts - 1, 1 - 0.025 / max(len(first), 1))  # Bonferroni's
        if FEW <= trials <= MANY and len(first):
            times = (
                np.random.default_rng(0).multinomial(trials, np.full(trials, 1 / trials), RESAMPLES).astype(np.float64)
            )
            n, total, squares = times @ known, times @ centred, times @ centred**2
            statistics = np.abs(total) / np.sqrt(np.maximum(n * squares - total**2, 0) / (n - 1))
            largest = np.quantile(np.nan_to_num(statistics[:, counts >= FEW], posinf=1e9).max(axis=1, initial=0), 0.95)
            # Scores that are nearly all alike give resamples with no spread, and so no bound.
            critical = np.where(counts >= FEW, np.clip(largest, stdtrit(counts - 1, 0.975), 1.5 * critical), critical)
    intervals = np.zeros((methods, methods, 3))
    intervals[first, second] = means[:, None] + np.column_stack([0 * means, -critical * errors, critical * errors])
    intervals[second, first] = -intervals[first, second][:, [0, 2, 1]]
    return intervals
