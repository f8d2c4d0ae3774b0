"""Error bars and advice that are checked on readings which a fit has not seen.

A fit absorbs much of an error that lasts, so its residuals look better than its estimate is. Leaving a whole group of
readings out shows such an error: a sensor's, or those of a stretch of time. Under a true model, the estimate then moves
by a known amount, since the variance of the move is what the estimate's variance grows by. See Hausman, "Specification
tests in econometrics" (1978). If the moves are twice that size, the error bars should be too.

Each group's squared move, over its expected value, is weighed by the share of the information that the group holds.
For a linear fit, that is the variance of Bell and McCaffrey, "Bias reduction in standard errors for linear regression
with multi-stage samples" (2002).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, stdtrit

from ..core.arrays import Floats, Ints

__all__ = ["Fold", "predicts_better", "widening"]

FALSE_ADVICE = 0.025  # the chance that `predicts_better` passes a change that is no better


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

    One estimate has few folds, and so a rough factor. So it leans on that of all the estimates, which counts for as
    much as its own folds do.

    Args:
        covariances: (n, d, d) those of the fit to all the readings.
        folds: The groups should not overlap, and together should hold all the readings.
    """
    variances = np.trace(covariances, axis1=1, axis2=2)
    weighted_ratios = np.zeros(len(covariances))
    shares = np.zeros(len(covariances))
    for fold in folds:
        fold_variances = np.maximum(np.trace(fold.covariances, axis1=1, axis2=2), variances) + 1e-300
        shares += 1 - variances / fold_variances
        weighted_ratios += np.sum(fold.moves**2, axis=1) / fold_variances
    if not shares.sum() > 0:
        return np.ones(len(covariances))

    pooled = weighted_ratios.sum() / shares.sum()
    by_moves = (weighted_ratios + pooled * shares.mean()) / (shares + shares.mean())
    return np.maximum(by_moves, max(_misprediction(folds), 1.0))


def _misprediction(folds: Sequence[Fold]) -> float:
    """The variance of the omitted readings' errors over the expected one. It uses the median, which outliers leave."""
    errors = np.concatenate([fold.errors for fold in folds])
    return float(np.median(errors**2) / chdtri(1, 0.5)) if len(errors) else 1.0


def predicts_better(gains: Floats, groups: Ints) -> bool:
    """Whether a change of the model predicts held-out readings better, by a one-sided paired t-test.

    Args:
        gains: (k,) each held-out reading's log density after the change, less that before.
        groups: (k,) readings whose errors may be alike share a number, and count as one sample.
    """
    _, numbers = np.unique(groups, return_inverse=True)
    totals = np.bincount(numbers, gains)
    if len(totals) < 2:
        return False
    standard_error = totals.std(ddof=1) / np.sqrt(len(totals))
    return bool(totals.mean() > stdtrit(len(totals) - 1, 1 - FALSE_ADVICE) * standard_error)
