"""The exact sum over matchings, by a recursion over subsets of the c columns, in O(r c 2^c).

After i rows, table[subset] is the weight of all ways in which they take exactly that subset. The next row takes
nothing, or one column that was still free.
"""

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import lean
from ...core.errors import check_limit
from .pairs import refuse_odds

TABLE = 1 << 14  # entries at a time, so that the table stays in the cache
LARGEST_PRODUCT = 1e200  # of one matching's odds, which leaves room for the sum over all


def exact_log_partition(odds: Floats) -> Floats:
    """The log () or (n,) of the sum over all matchings of the product of their odds.

    Args:
        odds: (r, c), or (r, c, n) for n particles. The cost doubles with each of the fewer, rows or columns.
    """
    narrow, possible, logs, singles = _prepared(odds)
    _, columns, particles = narrow.shape
    total = np.empty(particles)
    block = max(TABLE >> columns, 8)
    for start in range(0, particles, block):
        table = np.zeros((1 << columns, min(block, particles - start)))
        table[0] = 1.0
        _add_rows(table, narrow, possible, start)
        if singles is not None:
            table *= singles[::-1, None]
        table.sum(axis=0, out=total[start : start + block])
    return (np.log(_in_range(total, singles)) + logs).reshape(np.shape(odds)[2:])


def exact_marginals(odds: Floats) -> Floats:
    """The probability of each pair, in the shape of `odds`. What a row or column lacks of 1 is that it stays single.

    Args:
        odds: As for `exact_log_partition`.
    """
    (narrow, possible, _, singles) = _prepared(odds)
    shape = np.shape(odds)
    rows, columns, particles = narrow.shape
    check_limit("the table of exact marginals", (rows + 1) * particles << columns, 1e9, "use belief propagation")
    before = np.zeros((rows + 1, 1 << columns, particles))
    found = np.zeros(narrow.shape)
    before[0, 0], after = 1.0, np.full(before.shape[1:], 1.0 if singles is None else singles[:, None])
    sum_both_ways(narrow, possible, before, after, found, 0)
    found /= _in_range(after[-1], singles)
    return (found.swapaxes(0, 1) if shape[1] > shape[0] else found).reshape(shape)


def _prepared(odds: Floats) -> tuple[Floats, Ints, float, Floats | None]:
    """The odds as (r, c, n), turned so that the columns are the fewer, and the columns (r,) open to each row, as bits.

    If their products could overflow, each column is divided by a scale. It then also returns the sum of the scales'
    logs, and the weight (2^c,) with which each subset of the columns stays single.
    """
    odds = np.asarray(odds, np.float64)
    if odds.ndim not in (2, 3):
        raise ValueError(f"odds must be (r, c) or (r, c, n), not {odds.shape}")
    check_limit("the fewer of the rows and columns of an exact sum", min(odds.shape[:2]), 22, "use belief propagation")
    batch = odds if odds.ndim == 3 else odds[..., None]
    narrow = np.ascontiguousarray(batch.swapaxes(0, 1) if odds.shape[1] > len(odds) else batch)
    possible = np.empty(len(narrow), np.int64)
    if _survey(narrow, LARGEST_PRODUCT ** (1 / max(narrow.shape[1], 1)), possible):
        return narrow, possible, 0.0, None
    if not _survey(narrow, np.inf, possible):
        refuse_odds()
    scales = np.sqrt(narrow.max(axis=(0, 2), initial=1))
    singles = np.ones(1)
    for scale in scales:
        singles = np.append(singles, singles / scale)
    return narrow / scales[:, None], possible, float(np.log(scales).sum()), singles


def _in_range(totals: Floats, singles: Floats | None) -> Floats:
    if singles is not None and not np.all((totals > 0) & (totals < np.inf)):
        raise ValueError("the product of these odds is beyond 1e600; use belief propagation, which works in logs")
    return totals


@lean
def _survey(odds: Floats, limit: float, possible: Ints) -> bool:
    """Fills `possible`, and returns whether no odds are negative, and each pair's sum is below `limit`."""
    for i in range(len(odds)):
        possible[i] = 0
        for j in range(odds.shape[1]):
            total = size = 0.0
            for n in range(odds.shape[2]):
                total = total + odds[i, j, n]
                size = size + abs(odds[i, j, n])
            if not (size < limit and total >= size * (1 - 1e-9)):
                return False
            possible[i] |= int(total > 0) << j
    return True


@lean
def sum_both_ways(odds: Floats, possible: Ints, before: Floats, after: Floats, found: Floats, start: int) -> None:
    """`before[i]` is the table of the rows before i; in `after`, the later ones take any part of a subset."""
    rows, columns, particles = odds.shape
    everything = len(after) - 1
    for i in range(rows):
        for taken in range(everything + 1):
            for n in range(particles):
                before[i + 1, taken, n] = before[i, taken, n]
        _add_rows(before[i + 1], odds[i : i + 1], possible[i : i + 1], start)
    for i in range(rows - 1, -1, -1):
        for j in range(columns):
            for taken in range(everything + 1):
                if not taken >> j & 1:
                    for n in range(particles):
                        found[i, j, n] += before[i, taken, n] * odds[i, j, n] * after[everything ^ taken ^ (1 << j), n]
        _add_rows(after, odds[i : i + 1], possible[i : i + 1], start)


@lean
def _add_rows(table: Floats, odds: Floats, possible: Ints, start: int) -> None:
    """For the particles from `start` on, in place: larger subsets first, so each reads the values from before."""
    width, first = table.shape[1], np.uint64(start)  # an unsigned index needs no test for wrapping
    for i in range(len(odds)):
        for subset in range(len(table) - 1, 0, -1):
            for j in range(odds.shape[1]):
                if (subset & possible[i]) >> j & 1:
                    for n in range(width):
                        table[subset, n] += table[subset ^ (1 << j), n] * odds[i, j, first + np.uint64(n)]
