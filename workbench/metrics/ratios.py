"""The convention that a mean over nothing is NaN."""

import math


def ratio(total: float, count: float) -> float:
    """`total / count`, or NaN if the count is 0."""
    return float(total / count) if count else math.nan
