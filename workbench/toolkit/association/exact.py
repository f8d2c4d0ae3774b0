"""The exact sum over matchings, by a recursion over subsets of the c columns, in O(r c 2^c).

After i rows, table[subset] is the weight of all ways in which they take exactly that subset. The next row takes
nothing, or one column that was still free. A subset is an integer, with a bit for each column.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import lean, lean_inline
from ...core.errors import check_limit
from .pairs import refuse_odds

TABLE = 1 << 14  # entries at a time, so that the table stays in the cache
LARGEST_PRODUCT = 1e200  # of one matching's odds, which leaves room for the sum over all


class _Problem(NamedTuple):
    """The odds, made ready. If their products could overflow, each column has been divided by a scale."""

    odds: Floats  # (r, c, n), transposed if need be so that the columns are the fewer
    possible: Ints  # (r,) the subset of the columns that is open to each row
    log_scale: float = 0.0  # the sum of the scales' logs
    single_weights: Floats | None = None  # (2^c,) with which each subset of scaled columns stays single


def exact_log_partition(odds: Floats) -> Floats:
    """The log () or (n,) of the sum over all matchings of the product of their odds.

    Args:
        odds: (r, c), or (r, c, n) for n particles. The cost doubles with each of the fewer, rows or columns.
    """
    problem = _prepare(odds)
    _, columns, particles = problem.odds.shape
    totals = np.empty(particles)
    block = max(TABLE >> columns, 8)
    for start in range(0, particles, block):
        table = np.zeros((1 << columns, min(block, particles - start)))
        table[0] = 1.0
        _add_rows(table, problem.odds, problem.possible, start)
        if problem.single_weights is not None:
            table *= problem.single_weights[::-1, None]  # reversed, each subset meets its complement
        table.sum(axis=0, out=totals[start : start + block])
    _check_range(problem, totals)
    log_totals = np.log(totals) + problem.log_scale
    return log_totals.reshape(np.shape(odds)[2:])


def exact_marginals(odds: Floats) -> Floats:
    """The probability of each pair, in the shape of `odds`. What a row or column lacks of 1 is that it stays single.

    Args:
        odds: As for `exact_log_partition`.
    """
    problem = _prepare(odds)
    rows, columns, particles = problem.odds.shape
    subsets = 1 << columns
    check_limit("the table of exact marginals", (rows + 1) * subsets * particles, 1e9, "use belief propagation")

    forward = np.zeros((rows + 1, subsets, particles))
    forward[0, 0] = 1.0
    backward = np.ones((subsets, particles))
    if problem.single_weights is not None:
        backward *= problem.single_weights[:, None]
    marginals = np.zeros(problem.odds.shape)
    forward_backward(problem.odds, problem.possible, forward, backward, marginals)
    totals = backward[-1]
    _check_range(problem, totals)
    marginals /= totals

    shape = np.shape(odds)
    if shape[1] > shape[0]:
        marginals = marginals.swapaxes(0, 1)
    return marginals.reshape(shape)


def _prepare(odds: Floats) -> _Problem:
    odds = np.asarray(odds, np.float64)
    if odds.ndim not in (2, 3):
        raise ValueError(f"odds must be (r, c) or (r, c, n), not {odds.shape}")
    check_limit("the fewer of the rows and columns of an exact sum", min(odds.shape[:2]), 22, "use belief propagation")
    if odds.ndim == 2:
        odds = odds[..., None]
    if odds.shape[1] > odds.shape[0]:
        odds = odds.swapaxes(0, 1)
    odds = np.ascontiguousarray(odds)

    possible = np.empty(len(odds), np.int64)
    largest_safe = LARGEST_PRODUCT ** (1 / max(odds.shape[1], 1))
    if _find_possible(odds, largest_safe, possible):
        return _Problem(odds, possible)
    if not _find_possible(odds, np.inf, possible):
        refuse_odds()

    scales = np.sqrt(odds.max(axis=(0, 2), initial=1))
    single_weights = np.ones(1)
    for scale in scales:
        single_weights = np.append(single_weights, single_weights / scale)
    return _Problem(odds / scales[:, None], possible, float(np.log(scales).sum()), single_weights)


def _check_range(problem: _Problem, totals: Floats) -> None:
    if problem.single_weights is not None and not np.all((totals > 0) & (totals < np.inf)):
        raise ValueError("the product of these odds is beyond 1e600; use belief propagation, which works in logs")


@lean
def _find_possible(odds: Floats, limit: float, possible: Ints) -> bool:
    """Fills `possible`, and returns whether no odds are negative, and each pair's sum is below `limit`."""
    for i in range(len(odds)):
        possible[i] = 0
        for j in range(odds.shape[1]):
            total = 0.0
            absolute_total = 0.0
            for n in range(odds.shape[2]):
                total += odds[i, j, n]
                absolute_total += abs(odds[i, j, n])
            if not (absolute_total < limit and total >= absolute_total * (1 - 1e-9)):
                return False
            if total > 0:
                possible[i] |= 1 << j
    return True


@lean
def forward_backward(odds: Floats, possible: Ints, forward: Floats, backward: Floats, pair_sums: Floats) -> None:
    """Adds to `pair_sums` the weight of all the matchings that hold each pair.

    `forward[i]` becomes the table of the rows before i. `backward[subset]` is the weight of all ways in which the rows
    after the one at hand take any part of that subset, so at the end its last entry is the sum over all matchings.
    """
    rows, _, particles = odds.shape
    for i in range(rows):
        for subset in range(len(backward)):
            for n in range(particles):
                forward[i + 1, subset, n] = forward[i, subset, n]
        _add_rows(forward[i + 1], odds[i : i + 1], possible[i : i + 1], 0)
    for i in range(rows - 1, -1, -1):
        _sum_pairs_of_row(odds[i], forward[i], backward, pair_sums[i])
        _add_rows(backward, odds[i : i + 1], possible[i : i + 1], 0)


@lean_inline
def _sum_pairs_of_row(odds: Floats, forward: Floats, backward: Floats, pair_sums: Floats) -> None:
    columns, particles = odds.shape
    all_columns = len(backward) - 1
    for j in range(columns):
        column = 1 << j
        for taken in range(all_columns + 1):
            if not taken & column:
                free = all_columns ^ taken ^ column
                for n in range(particles):
                    pair_sums[j, n] += forward[taken, n] * odds[j, n] * backward[free, n]


@lean
def _add_rows(table: Floats, odds: Floats, possible: Ints, start: int) -> None:
    """For the particles from `start` on, in place: larger subsets first, so each reads the values from before."""
    width = table.shape[1]
    first = np.uint64(start)  # an unsigned index needs no test for wrapping
    for i in range(len(odds)):
        for subset in range(len(table) - 1, 0, -1):
            choices = subset & possible[i]
            for j in range(odds.shape[1]):
                if (choices >> j) & 1:
                    rest = subset ^ (1 << j)
                    for n in range(width):
                        table[subset, n] += table[rest, n] * odds[i, j, first + np.uint64(n)]
