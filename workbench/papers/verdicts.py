"""Deciding a claim from trials. A verdict is True, False, or None where the trials cannot tell."""

import math
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import bdtr

from ..experiments.statistics import LEVEL, paired_tests

Verdict = bool | None
Interval = tuple[float, float, float]  # an estimate, and the ends of its 95% confidence interval


def every(*verdicts: Verdict) -> Verdict:
    """Whether all hold: False if any is False, and otherwise None if any is undecided."""
    decided = [verdict for verdict in verdicts if verdict is not None]
    if not all(decided):
        return False
    return True if len(decided) == len(verdicts) else None


def confirm_only(verdict: Verdict) -> Verdict:
    """Turn False into None, for a test that can confirm a claim but not refute it, as when a setting is unknown."""
    return True if verdict else None


def clearly_less(smaller: ArrayLike, larger: ArrayLike) -> Verdict:
    """Whether the first scores are below the second, by the paired test of a comparison. Each has one for a trial."""
    scores = np.column_stack([smaller, larger]).astype(np.float64)
    test = paired_tests(scores, 0, chosen=True)[1]
    return None if test.sign == 0 else bool(test.sign > 0)


def ascending(scores: pd.DataFrame) -> Verdict:
    """Whether each column is clearly above the one before. A row is a trial."""
    steps = [clearly_less(scores[before], scores[after]) for before, after in pairwise(scores.columns)]
    return every(*steps)


def within(interval: Interval, low: float = -math.inf, high: float = math.inf) -> Verdict:
    """True if the whole interval is between the limits, False if it is wholly outside them, and otherwise None."""
    _, lower_end, upper_end = interval
    if low <= lower_end and upper_end <= high:
        return True
    if upper_end < low or lower_end > high:
        return False
    return None


def near(interval: Interval, value: float, factor: float = 1.5) -> Verdict:
    """Whether the interval is `within` that factor of a value."""
    return within(interval, value / factor, value * factor)


def median_interval(values: ArrayLike) -> Interval:
    """The median, with the 95% interval that the sign test gives. It is infinite for fewer than six values.

    The number of values below the true median is binomial with p = 1/2, whatever their distribution. So the ends are
    the k-th values from each end, for the greatest k whose binomial tail is at most 2.5%.
    """
    ordered = np.sort(np.asarray(values, np.float64))
    count = len(ordered)
    median = float(np.median(ordered))
    tails = bdtr(np.arange(count), count, 0.5)
    k = int(np.count_nonzero(tails <= LEVEL / 2))
    if k == 0:
        return median, -math.inf, math.inf
    return median, float(ordered[k - 1]), float(ordered[-k])
