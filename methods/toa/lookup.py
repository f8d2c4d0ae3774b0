"""Look-ups by bisection among times that ascend, as one sensor's arrivals do, and among rows of arrivals."""

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import lean_inline
from workbench.toolkit.association import NONE


@lean_inline
def first_after(times: Floats, low: int, high: int, time: float) -> int:
    """The first index in [low, high) whose time is at least `time`, or `high`."""
    while low < high:
        middle = (low + high) >> 1
        if times[middle] < time:
            low = middle + 1
        else:
            high = middle
    return low


@lean_inline
def nearest(times: Floats, low: int, high: int, time: float) -> int:
    """The index in [low, high) whose time is nearest, or NONE if there is none."""
    index = first_after(times, low, high, time)
    if index > low and (index == high or time - times[index - 1] < times[index] - time):
        return index - 1
    return index if index < high else NONE


def nearest_indices(ascending: Floats, times: Floats) -> Ints:
    """For each of `times`, the index of the nearest of the `ascending` ones."""
    midpoints = (ascending[1:] + ascending[:-1]) / 2
    return np.searchsorted(midpoints, times)


def pairs_within(ascending: Floats, times: Floats, reach: float) -> tuple[Ints, Ints]:
    """Every pair of one of `times` and one of the `ascending` times that is within `reach`, as its two indices."""
    low = np.searchsorted(ascending, times - reach)
    high = np.searchsorted(ascending, times + reach)
    counts = high - low
    index = np.repeat(np.arange(len(times)), counts)
    first_pair = np.cumsum(counts) - counts
    partner = np.arange(len(index)) + (low - first_pair)[index]
    return index, partner


def first_of_equal_rows(rows: Ints) -> Ints:
    """The indices, ascending, of the contiguous `rows` (k, s) that repeat no earlier row."""
    as_bytes = rows.view(f"V{rows.itemsize * rows.shape[1]}").ravel()  # far faster than np.unique(axis=0)
    return np.sort(np.unique(as_bytes, return_index=True)[1])
