"""Error bars and advice that are checked on readings which a fit has not seen.

A fit absorbs much of an error that lasts, so its residuals look better than its estimate is. Leaving a whole group of
readings out shows such an error: a sensor's, or those of a stretch of time. Under a true model, the estimate then moves
by a known amount, since the variance of the move is what the estimate's variance grows by. See Hausman, "Specification
tests in econometrics" (1978). If the moves are twice that size, the error bars should be too.

Each group's squared move, over its expected value, is weighed by the share of the information that the group holds.
For a linear fit, that is the variance of Bell and McCaffrey, "Bias reduction in standard errors for linear regression
with multi-stage samples" (2002).

A few groups give only a rough factor, and two standard remedies allow for that. Each estimate's factor is shrunk to
that of all, unless they differ by more than chance. And the excess over 1 is treated as a variance with few degrees of
freedom, so that the 95% region is Student's. See Satterthwaite, "An approximate distribution of estimates of variance
components" (1946).

No fold shows an error that every group shares, or one that looks exactly like a change of the estimate.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, fdtri, stdtrit

from ..core.arrays import Floats, Ints

__all__ = ["Fold", "predicts_better", "widening"]

FALSE_ADVICE = 0.025  # the chance that `predicts_better` passes a change that is no better
LEVEL = 0.95  # of the regions that `widening` calibrates
FEWEST_DEGREES = 4  # with fewer, Student's region is so wide that it says little; chosen on simulated ranges


class Fold(NamedTuple):
    """A refit of n estimates without one group of readings. A linearized refit will do.

    Attributes:
        moves: (n, d) the estimates without the group, less those with it.
        covariances: (n, d, d) theirs, without the group.
        errors: (k,) those of predicting the group's readings, each over the standard deviation that the refit expects.
    """

    moves: Floats
    covariances: Floats
    errors: Floats


def widening(covariances: Floats, folds: Sequence[Fold]) -> Floats:
    """(n,) the factor on each estimate's covariance that the folds call for. It is at least 1.

    Under a true model it is near 1. Call it apart for coordinates that have bars of their own, such as a height.

    Args:
        covariances: (n, d, d) those of the fit to all the readings.
        folds: The groups should not overlap, and together should hold all the readings. A fold says nothing of an
            estimate whose covariance it leaves as it was, or makes infinite or NaN.
    """
    count, dimension, _ = covariances.shape
    variances = np.trace(covariances, axis1=1, axis2=2)
    weighted_ratios = np.zeros(count)
    shares = np.zeros(count)
    squared_shares = np.zeros(count)
    for fold in folds:
        fold_variances = np.trace(fold.covariances, axis1=1, axis2=2)
        squared_moves = np.sum(fold.moves**2, axis=1)
        told = np.isfinite(fold_variances + squared_moves) & (fold_variances > variances)
        share = 1 - variances[told] / fold_variances[told]
        shares[told] += share
        squared_shares[told] += share**2
        weighted_ratios[told] += squared_moves[told] / fold_variances[told]

    group_counts = shares**2 / (squared_shares + 1e-300)  # Kish's effective number
    spare_groups = np.maximum(group_counts - dimension, 1)
    factors = np.maximum(_shrunk_ratios(weighted_ratios, shares, spare_groups), max(_misprediction(folds), 1.0))
    return np.asarray(factors * _student_allowance(factors, group_counts, dimension))


def _shrunk_ratios(weighted_ratios: Floats, shares: Floats, degrees: Floats) -> Floats:
    """(n,) each estimate's squared moves over their expected value, shrunk to the mean of all by empirical Bayes."""
    told = shares > 0
    if not weighted_ratios.any():
        return np.zeros(len(shares))
    pooled = weighted_ratios.sum() / shares.sum()
    ratios = np.full(len(shares), pooled)
    ratios[told] = weighted_ratios[told] / shares[told]

    chance_variances = 2 * pooled**2 / degrees  # those of a scaled chi-squared
    real_variance = max(np.average((ratios - pooled) ** 2 - chance_variances, weights=shares), 0)
    return np.asarray(pooled + real_variance / (real_variance + chance_variances) * (ratios - pooled))


def _student_allowance(factors: Floats, degrees: Floats, dimension: int) -> Floats:
    """(n,) Student's squared radius over the Gaussian's. Only the excess of a factor over 1 has been estimated."""
    estimated_shares = np.maximum(1 - 1 / factors, 1e-4)
    effective_degrees = np.maximum(degrees, FEWEST_DEGREES) / estimated_shares**2
    allowances = dimension * fdtri(dimension, effective_degrees, LEVEL) / chdtri(dimension, 1 - LEVEL)
    return np.where(factors > 1, allowances, 1.0)


def _misprediction(folds: Sequence[Fold]) -> float:
    """The variance of the omitted readings' errors over the expected one. It uses the median, which outliers leave."""
    errors = np.concatenate([np.zeros(0), *(fold.errors for fold in folds)])
    errors = errors[np.isfinite(errors)]
    return float(np.median(errors**2) / chdtri(1, 0.5)) if len(errors) else 1.0


def predicts_better(gains: Floats, groups: Ints, tried: int = 1) -> bool:
    """Whether a change of the model predicts held-out readings better, by a one-sided paired t-test.

    Args:
        gains: (k,) each held-out reading's log density after the change, less that before.
        groups: (k,) readings whose errors may be alike share a number, and count as one sample.
        tried: The number of changes of which this one looked best, such as one for each sensor. The test is that much
            stricter, by Bonferroni's rule.
    """
    _, numbers = np.unique(groups, return_inverse=True)
    totals = np.bincount(numbers, gains)
    if len(totals) < 2:
        return False
    standard_error = totals.std(ddof=1) / np.sqrt(len(totals))
    return bool(totals.mean() > stdtrit(len(totals) - 1, 1 - FALSE_ADVICE / tried) * standard_error)
