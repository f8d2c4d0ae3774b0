"""Lags in tables. A lag is how many later scans a run's rows have used: 0, a whole number, or "all".

It is a fact of a run, and not of its method. A filter has the lag that its option gives it, but "all" on a dataset
where it had to fit a value to the whole record. Two scores are like for like only if their lags are the same.
"""

import math
from collections.abc import Iterable
from typing import Literal

import pandas as pd

Lag = int | Literal["all"] | None  # None if no run succeeded

ONLINE = 0
ALL: Literal["all"] = "all"


def spelt(lags: pd.Series) -> pd.Series:
    """A column of lags, from the store's floats."""
    spellings = {lag: ALL if lag == math.inf else int(lag) for lag in lags.dropna().unique()}
    return pd.Series([spellings.get(lag) for lag in lags], lags.index, dtype=object)


def longest(lags: Iterable[Lag]) -> Lag:
    """That of several runs together."""
    known = {lag for lag in lags if lag is not None}
    return max(known, key=scans_of, default=None)


def scans_of(lag: Lag) -> float:
    """A lag as a number."""
    return lag if isinstance(lag, int) else math.inf


def are_alike(first: Lag, second: Lag) -> bool:
    """Whether a verdict between runs of these lags is like for like."""
    return first == second or first is None or second is None
