"""Order and repeats among many rows. NumPy sorts one plain array many times faster than it sorts or hashes rows."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .arrays import Bools, Floats, Ints
from .clock import is_dated, seconds

MIXER = np.uint64(0x9E3779B97F4A7C15)  # odd, with no pattern in its bits


def repeated(table: pd.DataFrame, keys: Sequence[str]) -> Bools:
    """`table.duplicated(keys)`, which is asked only of the rows whose numbers hash alike."""
    hashes = np.zeros(len(table), np.uint64)
    for cells in (table[key] for key in keys):
        if is_dated(cells) or cells.dtype.kind in "iuf":
            values = seconds(cells) + 0.0  # -0.0 becomes 0.0
            if np.all(values[1:] > values[:-1]):  # so no row repeats
                return np.zeros(len(table), bool)
            hashes ^= np.where(np.isnan(values), 0.0, values).view(np.uint64)
            hashes ^= hashes >> np.uint64(32)
            hashes *= MIXER
    ascending = np.sort(hashes)
    found = np.zeros(len(table), bool)
    if len(shared := ascending[1:][ascending[1:] == ascending[:-1]]):
        alike = pd.Index(hashes).isin(shared)
        found[alike] = table.loc[alike, list(keys)].duplicated()
    return found


def order_within(groups: Ints, values: Floats) -> Ints:
    """`np.lexsort`: the rows by `groups` (n,) from 0, then by each column of `values` (n, k), then as they are."""
    ranks = np.empty(len(groups), np.int64)
    ranks[np.argsort(values[:, 0])] = np.arange(len(groups))
    order: Ints = np.argsort(groups * len(groups) + ranks)
    ties = (np.diff(groups[order]) == 0) & (np.diff(values[order, 0]) == 0)
    if len(tied := np.flatnonzero(np.append(ties, False) | np.append(False, ties))):
        rows = order[tied]
        order[tied] = rows[np.lexsort((rows, *values[rows].T[::-1], groups[rows]))]
    return order


def runs(values: np.ndarray) -> tuple[np.ndarray, Ints]:
    """The value and the length of each run of equal neighbours."""
    starts = np.flatnonzero(np.append(True, values[1:] != values[:-1])[: len(values)])
    return values[starts], np.diff(starts, append=len(values))
