"""Order and repeats among many rows. NumPy sorts one plain array many times faster than it sorts or hashes rows."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .arrays import Bools, Floats, Ints
from .clock import is_dated, seconds

FEW = 500  # rows, for which the slow sort is the quicker
HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio: odd, with no pattern in its bits


def repeated(table: pd.DataFrame, keys: Sequence[str]) -> Bools:
    """The same as `table.duplicated(keys)`: whether each row repeats an earlier one in those columns.

    The numbers of each row are hashed to one integer, and pandas compares only the rows whose hashes collide.
    """
    repeats = np.zeros(len(table), bool)
    hashes = np.zeros(len(table), np.uint64)
    for key in keys:
        cells = table[key]
        if not (is_dated(cells) or cells.dtype.kind in "iuf"):
            continue
        values = seconds(cells) + 0.0  # -0.0 becomes 0.0
        if np.all(values[1:] > values[:-1]):  # one rising column rules out any repeat
            return repeats
        hashes ^= np.where(np.isnan(values), 0.0, values).view(np.uint64)
        hashes ^= hashes >> np.uint64(32)
        hashes *= HASH_MULTIPLIER

    ascending = np.sort(hashes)
    collisions = ascending[1:][ascending[1:] == ascending[:-1]]
    if len(collisions):
        candidates = pd.Index(hashes).isin(collisions)
        repeats[candidates] = table.loc[candidates, list(keys)].duplicated()
    return repeats


def order_within(groups: Ints, values: Floats) -> Ints:
    """The stable order of n rows by their group and then by each column of their values, as `np.lexsort` gives it.

    Args:
        groups: (n,) numbers from 0.
        values: (n, k), of which the first column should have few ties.
    """
    count = len(groups)
    if count < FEW:
        return np.lexsort((*values.T[::-1], groups))

    # The group and the rank of the first value fit into one integer key.
    ranks = np.empty(count, np.int64)
    ranks[np.argsort(values[:, 0])] = np.arange(count)
    order: Ints = np.argsort(groups * count + ranks)

    # Only the rows that tie in both need the slow sort.
    ties_with_next = (np.diff(groups[order]) == 0) & (np.diff(values[order, 0]) == 0)
    tied = np.zeros(count, bool)
    tied[:-1] |= ties_with_next
    tied[1:] |= ties_with_next
    if tied.any():
        rows = order[tied]
        keys = (rows, *values[rows].T[::-1], groups[rows])  # the last key counts most
        order[tied] = rows[np.lexsort(keys)]
    return order


def runs(values: np.ndarray) -> tuple[np.ndarray, Ints]:
    """Run-length encoding: the value and the length of each run of equal neighbours."""
    starts_a_run = np.ones(len(values), bool)
    starts_a_run[1:] = values[1:] != values[:-1]
    starts = np.flatnonzero(starts_a_run)
    return values[starts], np.diff(starts, append=len(values))
