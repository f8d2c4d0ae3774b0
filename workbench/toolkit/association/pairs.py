"""Lists of pairs, in the form that kernels walk: row by row."""

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import kernel, lean_inline
from ..checks import indices

HASH_FACTOR = 6364136223846793005  # any large odd number would do; the products wrap round


def by_row(rows: np.ndarray, columns: np.ndarray, count: int) -> tuple[Ints, Ints, Ints | slice]:
    """Sort `count` pairs by row. Returns where each row's start (rows + 1,), their columns, and the order."""
    rows = indices("rows", rows, count)
    columns = indices("columns", columns, count)
    unsorted = (rows[1:] < rows[:-1]).any()
    order = np.argsort(rows, kind="stable") if unsorted else slice(None)
    starts = starts_of(np.ascontiguousarray(rows), 0)
    return starts, np.ascontiguousarray(columns[order]), order


@kernel
def starts_of(groups: Ints, count: int) -> Ints:
    """A kernel for where each group starts (groups + 1,), in a list that is sorted by group.

    Args:
        groups: (n,) each item's, from 0, in any order.
        count: The least number of groups.
    """
    for group in groups:
        count = max(count, group + 1)
    starts = np.zeros(count + 1, np.int64)
    for group in groups:
        starts[group + 1] += 1
    for group in range(count):
        starts[group + 1] += starts[group]
    return starts


@kernel
def members_of(groups: Ints, count: int) -> tuple[Ints, Ints]:
    """A kernel for a stable sort by group, in linear time. Returns `starts_of`, and the items (n,) in that order.

    Args:
        groups: (n,) each item's, from 0.
        count: The least number of groups.
    """
    starts = starts_of(groups, count)
    order = np.empty(len(groups), np.int64)
    places = starts.copy()
    for item in range(len(groups)):
        order[places[groups[item]]] = item
        places[groups[item]] += 1
    return starts, order


@kernel
def distinct_rows(table: Ints) -> tuple[Ints, Ints]:
    """A kernel for the first row (kinds,) of each kind, in order, and the kind (n,) of every row; in linear time.

    Args:
        table: (n, c), such as n matchings.
    """
    count, width = table.shape
    buckets = np.full(2 * count + 1, -1)  # a hash table of the kinds, which is never more than half full
    firsts = np.empty(count, np.int64)
    kinds = np.empty(count, np.int64)
    kind_count = 0
    for row in range(count):
        code = 0
        for column in range(width):
            code = (code ^ (code >> 29) ^ table[row, column]) * HASH_FACTOR
        bucket = (code >> 16) % len(buckets)
        while buckets[bucket] >= 0 and not _are_equal(table, firsts[buckets[bucket]], row):
            bucket = (bucket + 1) % len(buckets)
        if buckets[bucket] < 0:
            buckets[bucket] = kind_count
            firsts[kind_count] = row
            kind_count += 1
        kinds[row] = buckets[bucket]
    return firsts[:kind_count], kinds


@lean_inline
def _are_equal(table: Ints, first: int, second: int) -> bool:
    column = 0
    while column < table.shape[1] and table[first, column] == table[second, column]:
        column += 1
    return bool(column == table.shape[1])


def check_weights(weights: Floats) -> None:
    """Refuse weights that no matching could be ranked by."""
    if not np.all(weights < np.inf):
        raise ValueError("a weight is NaN or infinite; only minus infinity is allowed, for a pair that is impossible")


def refuse_odds() -> None:
    """Raise the error for odds that a kernel has found to be negative, infinite or NaN."""
    raise ValueError("odds must be finite and at least 0; if these are log odds, give their exponentials")
