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
from .pairs import starts_of


class _Parts(NamedTuple):
    """The sets of matchings that have been made. In one, the rows before `row` are as in its parent's best."""

    best: Ints  # (parts, rows) the pairs of its best matching
    total: Floats  # that one's weight; minus infinity once it is listed
    parent: Ints
    row: Ints  # which may not take what it has in the parent's best, nor what the parent forbids it


def best_matchings(weights: Floats, count: int) -> tuple[Ints, Floats]:
    """The best matchings in order: each one's column (k, r) for each row, or `NONE`, and its total weight (k,).

    Args:
        weights: (r, c) what each pair gains over both staying single; minus infinity for one that is impossible.
        count: The most to list. There are fewer if no more exist.
    """
    weights = floats("weights", weights, None, None)
    if not np.all(weights < np.inf):
        raise ValueError("a weight is NaN or infinite; only minus infinity is allowed, for a pair that is impossible")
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
    pairs = len(columns) + len(starts) - 1
    bonus = 1.0
    first = starts + np.arange(rows + 1)
    target = np.empty(pairs, np.int64)
    gains = np.zeros(pairs)
    for row in range(rows):
        largest = 0.0
        target[first[row + 1] - 1] = size + row
        for pair in range(starts[row], starts[row + 1]):
            target[pair + row], gains[pair + row] = columns[pair], weights[pair]
            largest = max(largest, abs(weights[pair]))
        bonus += 2 * largest  # for each pair, so that every row takes one if it can
    room = max(count - 1, 0) * rows + 1
    search = new_search(size + rows, pairs)
    allowed = gains + bonus
    parts = _Parts(np.empty((room, rows), np.int64), np.empty(room), np.zeros(room, np.int64), np.zeros(room, np.int64))
    match(first, target, allowed, search, parts.best[0])
    parts.total[0] = _total(parts.best[0], gains)
    parts.parent[0] = NONE
    found = np.empty((max(count, 0), rows), np.int64)
    totals = np.empty(max(count, 0))
    made = 1
    listed = 0
    while listed < count:
        part = 0
        for other in range(made):
            part = other if parts.total[other] > parts.total[part] else part
        if parts.total[part] < floor or parts.total[part] == -np.inf:
            break
        for row in range(rows):
            found[listed, row] = parts.best[part, row] - row if target[parts.best[part, row]] < size else NONE
        totals[listed], parts.total[part], listed = parts.total[part], -np.inf, listed + 1
        for row in range(parts.row[part], rows if listed < count else 0):
            parts.parent[made] = part
            parts.row[made] = row
            if _restrict(parts, made, first, gains, bonus, allowed) >= floor:
                match(first, target, allowed, search, parts.best[made])
                parts.total[made] = _total(parts.best[made], gains)
                made += parts.total[made] >= floor and parts.total[made] > -np.inf
    return found[:listed], totals[:listed]


@lean
def _total(taken: Ints, gains: Floats) -> float:
    total = 0.0
    for pair in taken:
        total += gains[pair] if pair != NONE else -np.inf
    return total


@lean
def _restrict(parts: _Parts, part: int, first: Ints, gains: Floats, bonus: float, allowed: Floats) -> float:
    """Fills `allowed` with the weights within a part, and returns a bound on its best total."""
    split = parts.row[part]
    kept = parts.best[parts.parent[part]]
    bound = 0.0
    for row in range(len(kept)):
        for pair in range(first[row], first[row + 1]):
            allowed[pair] = gains[pair] + bonus if row >= split or pair == kept[row] else -np.inf
    while parts.row[part] == split and parts.parent[part] != NONE:
        part = parts.parent[part]
        allowed[parts.best[part, split]] = -np.inf
    for row in range(len(kept)):
        best = -np.inf
        for pair in range(first[row], first[row + 1]):
            best = max(best, gains[pair]) if allowed[pair] > -np.inf else best
        bound += best
    return bound
