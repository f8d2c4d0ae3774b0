"""The matching of greatest weight, where any row or column may stay single.

Rows join one by one, and the matching is kept optimal for those that have joined. A new row may push others aside,
along an augmenting path that ends at a free column or at a row that gives up its own. Prices on the columns, the dual
variables, keep every step's cost from being negative, so Dijkstra's search finds the cheapest path. See Jonker and
Volgenant, "A shortest augmenting path algorithm for dense and sparse linear assignment problems" (1987).
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import kernel, lean, lean_inline
from ..checks import floats, indices
from . import heap
from .pairs import by_row, check_weights

NONE = -1
"""The partner of one that has none."""


class _Search(NamedTuple):
    """The state of the matching, and room for the search of one path. All but the heap have a place for each column."""

    price: Floats
    holder: Ints  # the row that has the column
    cost: Floats  # of the cheapest path to it so far
    via_row: Ints  # the last row of that path
    via_pair: Ints  # and its pair
    stamp: Ints  # twice the row in whose search it was reached, plus 1 once it is settled; so no search clears it
    settled: Ints  # the list of the settled columns
    queue: heap.Heap  # the columns that are reached, by their cost


class _Path(NamedTuple):
    """The cheapest augmenting path from a new row."""

    cost: float
    free_column: int  # at which it ends, or NONE
    quitting_row: int  # or else the row that gives up, which may be the new one
    settled_count: int


def best_matching(rows: np.ndarray, columns: np.ndarray, weights: Floats) -> Ints:
    """The indices of the pairs that share no row or column, and have the greatest total weight; in the order of rows.

    This is the method of successive shortest paths. It is exact, and since a search stops as soon as it can, the work
    stays near each new row: on a long record the cost is linear, which that of SciPy's sparse solver is not.

    Args:
        rows: (pairs,) indices from 0.
        columns: (pairs,) the same.
        weights: (pairs,) what each gains over both staying single. A pair that gains nothing is never taken.
    """
    weights = floats("weights", weights, None)
    starts, columns, order = by_row(rows, columns, len(weights))
    check_weights(weights)
    sorted_weights = np.ascontiguousarray(weights[order])
    taken = match_rows(starts, columns, sorted_weights, columns.max(initial=-1) + 1)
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
    weights = floats("weights", weights, None)
    favouring_rows = _extreme_prices(rows, columns, weights, size)
    favouring_columns = _extreme_prices(columns, rows, weights, size)[::-1]
    return (favouring_rows + favouring_columns) / 2


def _extreme_prices(rows: np.ndarray, columns: np.ndarray, weights: Floats, size: int) -> Floats:
    """(2, size) the dual solution in which the columns' prices are least, and each row's is the rest of its weight."""
    starts, columns, order = by_row(rows, columns, len(weights))
    columns = indices("an index", columns, below=size)
    weights = np.ascontiguousarray(weights[order])
    search = new_search(size, len(weights))
    taken = np.empty(len(starts) - 1, np.int64)
    match(starts, columns, weights, search, taken)

    matched_rows = np.flatnonzero(taken != NONE)
    pairs = taken[matched_rows]
    row_prices = np.zeros(size)
    row_prices[matched_rows] = weights[pairs] - search.price[columns[pairs]]
    return np.stack([row_prices, search.price])


@kernel
def new_search(columns: int, pairs: int) -> _Search:
    """Room for `match`, which may use it again and again."""
    return _Search(
        price=np.empty(columns),
        holder=np.empty(columns, np.int64),
        cost=np.empty(columns),
        via_row=np.empty(columns, np.int64),
        via_pair=np.empty(columns, np.int64),
        stamp=np.empty(columns, np.int64),
        settled=np.empty(columns, np.int64),
        queue=heap.Heap(np.empty(pairs + 1), np.empty(pairs + 1, np.int64)),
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
def match(starts: Ints, columns: Ints, weights: Floats, search: _Search, taken: Ints) -> None:
    """`match_rows` without allocating: it fills `taken`, and leaves the columns' prices in `search`."""
    search.price.fill(0.0)
    search.holder.fill(NONE)
    search.stamp.fill(NONE)
    taken.fill(NONE)
    for new_row in range(len(taken)):
        path = _cheapest_path(starts, columns, weights, search, taken, new_row)
        for n in range(path.settled_count):
            column = search.settled[n]
            search.price[column] += path.cost - search.cost[column]
        _augment(columns, search, taken, new_row, path)


@lean_inline
def _cheapest_path(starts: Ints, columns: Ints, weights: Floats, search: _Search, taken: Ints, new_row: int) -> _Path:
    """Dijkstra's search. A path's cost is the weight that the matching loses by it, so staying single costs 0."""
    stamp = search.stamp
    queue = search.queue
    reached = 2 * new_row
    queue_size = 0
    settled_count = 0
    least_cost = 0.0
    free_column = NONE
    quitting_row = new_row

    row = new_row
    quitting_cost = 0.0  # that of the path if `row` gives up
    while True:
        for pair in range(starts[row], starts[row + 1]):
            column = columns[pair]
            cost = quitting_cost - weights[pair] + search.price[column]
            if not cost < least_cost:
                continue
            if stamp[column] < reached or (stamp[column] == reached and cost < search.cost[column]):
                search.cost[column] = cost
                search.via_row[column] = row
                search.via_pair[column] = pair
                stamp[column] = reached
                if search.holder[column] == NONE:
                    least_cost = cost
                    free_column = column
                else:
                    queue_size = heap.push(queue, queue_size, cost, column)

        while queue_size > 0 and stamp[queue.items[0]] != reached:  # it has been settled
            queue_size = heap.pop(queue, queue_size)
        if queue_size == 0 or queue.keys[0] >= least_cost:
            return _Path(least_cost, free_column, quitting_row, settled_count)

        # Settle the cheapest column, and go on from the row that would lose it.
        column = queue.items[0]
        stamp[column] = reached + 1
        search.settled[settled_count] = column
        settled_count += 1
        row = search.holder[column]
        quitting_cost = search.cost[column] + weights[taken[row]] - search.price[column]
        if quitting_cost < least_cost:
            least_cost = quitting_cost
            quitting_row = row
            free_column = NONE


@lean_inline
def _augment(columns: Ints, search: _Search, taken: Ints, new_row: int, path: _Path) -> None:
    """Walk the path back from its end. Each row on it takes the column that the next one has left."""
    column = path.free_column
    if column == NONE and path.quitting_row != new_row:
        column = columns[taken[path.quitting_row]]
        taken[path.quitting_row] = NONE
    while column != NONE:
        row = search.via_row[column]
        left_column = NONE if row == new_row else columns[taken[row]]
        search.holder[column] = row
        taken[row] = search.via_pair[column]
        column = left_column
