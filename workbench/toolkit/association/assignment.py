"""The matching of greatest weight, where any row or column may stay single."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import kernel, lean, lean_inline
from ..checks import floats, indices
from .pairs import by_row

NONE = -1
"""The partner of one that has none."""


class _Search(NamedTuple):
    price: Floats  # of each column
    holder: Ints  # the row that has it
    cost: Floats  # of the cheapest way to it so far
    via_row: Ints  # the last row of that way
    via_pair: Ints  # and its pair
    seen: Ints  # twice the row in whose search it was reached, plus 1 once it is settled
    settled: Ints
    keys: Floats  # a binary heap of costs
    items: Ints  # and their columns


def best_matching(rows: np.ndarray, columns: np.ndarray, weights: Floats) -> Ints:
    """The indices of the pairs that share no row or column, and have the greatest total weight; in the order of rows.

    This is the method of successive shortest paths, with a price on each column. A new row takes its best column at
    those prices, and Dijkstra's search finds the cheapest chain of rows that must make way. It is exact, and since a
    search stops as soon as it can, the work stays near the new row: on a long record the cost is linear, which that of
    SciPy's sparse solver is not.

    Args:
        rows: (pairs,) indices from 0.
        columns: (pairs,) the same.
        weights: (pairs,) what each gains over both staying single. A pair that gains nothing is never taken.
    """
    weights = floats("weights", weights, None)
    starts, columns, order = by_row(rows, columns, len(weights))
    if not np.all(weights < np.inf):
        raise ValueError("a weight is NaN or infinite; only minus infinity is allowed, for a pair that is impossible")
    taken = match_rows(starts, columns, np.ascontiguousarray(weights[order]), columns.max(initial=-1) + 1)
    chosen: Ints = taken[taken != NONE]
    return chosen if isinstance(order, slice) else order[chosen]


def matching_prices(rows: np.ndarray, columns: np.ndarray, weights: Floats, size: int) -> Floats:
    """(2, size) a price for each row and each column: a dual solution of `best_matching`, midway between the extremes.

    No pair is worth more than its two prices, and those of the best matching are worth as much. So what any use of
    some rows and columns is worth beyond their prices is the most that it could add to that matching.

    Args:
        rows: (pairs,) indices from 0.
        columns: (pairs,) the same.
        weights: (pairs,) as for `best_matching`.
        size: More than any row or column.
    """
    prices = np.zeros((2, size))
    weights = floats("weights", weights, None)
    for side, ends in enumerate(((rows, columns), (columns, rows))):
        starts, targets, order = by_row(*ends, len(weights))
        search = new_search(size, len(weights))
        taken = np.empty(len(starts) - 1, np.int64)
        match(starts, indices("an index", targets, below=size), np.ascontiguousarray(weights[order]), search, taken)
        own = np.flatnonzero(taken != NONE)
        prices[side, own] += weights[order][taken[own]] - search.price[targets[taken[own]]]
        prices[1 - side] += search.price
    return prices / 2


@kernel
def new_search(columns: int, pairs: int) -> _Search:
    """Room for `match`, which may use it again and again."""
    via_row = np.empty(columns, np.int64)
    via_pair = np.empty(columns, np.int64)
    settled = np.empty(columns, np.int64)
    return _Search(
        np.empty(columns),
        np.empty(columns, np.int64),
        np.empty(columns),
        via_row,
        via_pair,
        np.empty(columns, np.int64),
        settled,
        np.empty(pairs + 1),
        np.empty(pairs + 1, np.int64),
    )


@kernel
def match_rows(starts: Ints, columns: Ints, weights: Floats, size: int) -> Ints:
    """A kernel for `best_matching`, which returns the pair (rows,) that each row takes, or `NONE`.

    Args:
        starts: (rows + 1,) row i has the pairs from starts[i] to starts[i + 1].
        columns: (pairs,).
        weights: (pairs,).
        size: The number of columns.
    """
    taken = np.empty(len(starts) - 1, np.int64)
    match(starts, columns, weights, new_search(size, len(columns)), taken)
    return taken


@lean
def match(starts: Ints, target: Ints, weights: Floats, search: _Search, taken: Ints) -> None:
    price, holder, cost, via_row, via_pair, seen, settled, keys, items = search
    price.fill(0.0)
    holder.fill(NONE)
    seen.fill(NONE)
    taken.fill(NONE)
    for new in range(len(taken)):
        row, base, size, count = new, 0.0, 0, 0  # `base` is the cost of the chain if `row` gives up
        least = 0.0
        quitter = new
        end = NONE
        while True:
            for edge in range(starts[row], starts[row + 1]):
                j = target[edge]
                through = base - weights[edge] + price[j]
                if through < least and (seen[j] < 2 * new or (seen[j] == 2 * new and through < cost[j])):
                    cost[j] = through
                    via_row[j] = row
                    via_pair[j] = edge
                    seen[j] = 2 * new
                    if holder[j] == NONE:
                        least = through
                        end = j
                    else:
                        size = _push(keys, items, size, through, j)
            while size and seen[items[0]] != 2 * new:
                size = _pop(keys, items, size)
            if not size or keys[0] >= least:
                break
            j = items[0]
            seen[j], settled[count], count, row = 2 * new + 1, j, count + 1, holder[j]
            base = cost[j] + weights[taken[row]] - price[j]
            if base < least:
                least = base
                quitter = row
                end = NONE
        for n in range(count):
            price[settled[n]] += least - cost[settled[n]]
        if end == NONE and quitter != new:
            end = target[taken[quitter]]
            taken[quitter] = NONE
        while end != NONE:
            row = holder[end] = via_row[end]
            taken[row], end = via_pair[end], NONE if row == new else target[taken[row]]


@lean_inline
def _push(keys: Floats, items: Ints, size: int, key: float, item: int) -> int:
    place = size
    while place and keys[(place - 1) >> 1] > key:
        keys[place], items[place], place = keys[(place - 1) >> 1], items[(place - 1) >> 1], (place - 1) >> 1
    keys[place] = key
    items[place] = item
    return size + 1


@lean_inline
def _pop(keys: Floats, items: Ints, size: int) -> int:
    size = size - 1
    place = 0
    while 2 * place + 1 < size:
        child = 2 * place + 1 + int(2 * place + 2 < size and keys[2 * place + 2] < keys[2 * place + 1])
        if keys[child] >= keys[size]:
            break
        keys[place], items[place], place = keys[child], items[child], child
    keys[place], items[place] = keys[size], items[size]
    return size
