"""The k best matchings, by Murty's algorithm (1968).

Once a matching is listed, the others are split by the first row in which they differ from it, and the best of each
part joins a queue. To let a row differ by staying single, or by not doing so, each gets a column of its own for that.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import kernel, lean
from ..checks import floats
from .assignment import NONE, match, new_search
from .pairs import check_weights, starts_of


class _Parts(NamedTuple):
    """The sets of matchings that have been made. In one, the rows before `row` are as in its parent's best."""

    best: Ints  # (parts, rows) the pairs of its best matching
    total: Floats  # that one's weight; minus infinity once it is listed
    parent: Ints
    row: Ints  # which may not take what it has in the parent's best, nor what the parent forbids it


class _Padded(NamedTuple):
    """The pairs, with one more at the end of each row: its own column for staying single, of weight 0."""

    starts: Ints
    columns: Ints
    weights: Floats
    bonus: float  # added to every pair's weight in a search, so that each row takes a pair if it can


def best_matchings(weights: Floats, count: int) -> tuple[Ints, Floats]:
    """The best matchings in order: each one's column (k, r) for each row, or `NONE`, and its total weight (k,).

    Args:
        weights: (r, c) what each pair gains over both staying single; minus infinity for one that is impossible.
        count: The most to list. There are fewer if no more exist.
    """
    weights = floats("weights", weights, None, None)
    check_weights(weights)
    rows, columns = map(np.ascontiguousarray, np.nonzero(weights > -np.inf))
    starts = starts_of(rows, len(weights))
    taken, totals = rank_matchings(starts, columns, weights[rows, columns], weights.shape[1], count, -np.inf)
    return np.append(columns, NONE)[taken], totals


@kernel
def rank_matchings(
    starts: Ints, columns: Ints, weights: Floats, size: int, count: int, floor: float
) -> tuple[Ints, Floats]:
    """A kernel for `best_matchings`, which returns the pair (k, rows) that each row takes, or `NONE`, and the totals.

    Args:
        starts: (rows + 1,) row i has the pairs from starts[i] to starts[i + 1].
        columns: (pairs,).
        weights: (pairs,) finite.
        size: The number of columns.
        count: The most to list.
        floor: The least total that is worth listing.
    """
    rows = len(starts) - 1
    padded = _pad(starts, columns, weights, size)
    search = new_search(size + rows, len(padded.columns))
    allowed = padded.weights + padded.bonus  # the weights within the part at hand

    parts = _new_parts(max(count - 1, 0) * rows + 1, rows)
    match(padded.starts, padded.columns, allowed, search, parts.best[0])
    parts.total[0] = _total(parts.best[0], padded.weights)
    parts.parent[0] = NONE
    part_count = 1

    matchings = np.empty((max(count, 0), rows), np.int64)
    totals = np.empty(max(count, 0))
    listed = 0
    while listed < count:
        part = np.argmax(parts.total[:part_count])
        if not _worth_listing(parts.total[part], floor):
            break
        _unpad(padded, parts.best[part], matchings[listed])
        totals[listed] = parts.total[part]
        parts.total[part] = -np.inf
        listed += 1
        if listed == count:
            break

        for row in range(parts.row[part], rows):
            child = part_count
            parts.parent[child] = part
            parts.row[child] = row
            if _restrict(parts, child, padded, allowed) >= floor:
                match(padded.starts, padded.columns, allowed, search, parts.best[child])
                parts.total[child] = _total(parts.best[child], padded.weights)
                if _worth_listing(parts.total[child], floor):
                    part_count += 1
    return matchings[:listed], totals[:listed]


@kernel
def _new_parts(count: int, rows: int) -> _Parts:
    return _Parts(
        best=np.empty((count, rows), np.int64),
        total=np.empty(count),
        parent=np.zeros(count, np.int64),
        row=np.zeros(count, np.int64),
    )


@kernel
def _pad(starts: Ints, columns: Ints, weights: Floats, size: int) -> _Padded:
    rows = len(starts) - 1
    padded_starts = starts + np.arange(rows + 1)
    padded_columns = np.empty(len(columns) + rows, np.int64)
    padded_weights = np.zeros(len(columns) + rows)
    bonus = 1.0  # it comes to more than any two matchings can differ by
    for row in range(rows):
        largest = 0.0
        for pair in range(starts[row], starts[row + 1]):
            padded_columns[pair + row] = columns[pair]
            padded_weights[pair + row] = weights[pair]
            largest = max(largest, abs(weights[pair]))
        padded_columns[padded_starts[row + 1] - 1] = size + row
        bonus += 2 * largest
    return _Padded(padded_starts, padded_columns, padded_weights, bonus)


@lean
def _unpad(padded: _Padded, taken: Ints, matching: Ints) -> None:
    """Fills `matching` with the caller's numbers of the pairs that are taken."""
    for row in range(len(taken)):
        stays_single = taken[row] == padded.starts[row + 1] - 1
        matching[row] = NONE if stays_single else taken[row] - row


@lean
def _worth_listing(total: float, floor: float) -> bool:
    return total >= floor and total > -np.inf


@lean
def _total(taken: Ints, weights: Floats) -> float:
    """Minus infinity if a row could take nothing, not even its own column: the part is then empty."""
    total = 0.0
    for pair in taken:
        total += weights[pair] if pair != NONE else -np.inf
    return total


@lean
def _restrict(parts: _Parts, part: int, padded: _Padded, allowed: Floats) -> float:
    """Fills `allowed` with the weights within a part, and returns a bound on its best total."""
    split_row = parts.row[part]
    parent_best = parts.best[parts.parent[part]]
    rows = len(parent_best)
    for row in range(rows):
        for pair in range(padded.starts[row], padded.starts[row + 1]):
            if row >= split_row or pair == parent_best[row]:
                allowed[pair] = padded.weights[pair] + padded.bonus
            else:
                allowed[pair] = -np.inf

    while parts.row[part] == split_row and parts.parent[part] != NONE:
        part = parts.parent[part]
        allowed[parts.best[part, split_row]] = -np.inf

    bound = 0.0
    for row in range(rows):
        best_of_row = -np.inf
        for pair in range(padded.starts[row], padded.starts[row + 1]):
            if allowed[pair] > -np.inf:
                best_of_row = max(best_of_row, padded.weights[pair])
        bound += best_of_row
    return bound
