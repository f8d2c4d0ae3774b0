"""Probable matchings, by Gibbs sampling.

A sweep takes each row in turn, and draws its column afresh from those that no other row holds, in proportion to the
odds. In the long run each matching is visited as often as it is probable, and a sweep costs no more than the pairs.
A filter needs just the distinct ones, since it can weigh them exactly. See Vo, Vo and Hoang, "An efficient
implementation of the generalized labeled multi-Bernoulli filter" (2017).
"""

import math

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ...core.compiled import kernel, lean_inline
from .assignment import NONE, match_rows


@kernel
def sample_matchings(
    starts: Ints, columns: Ints, weights: Floats, size: int, count: int, rng: np.random.Generator
) -> Ints:
    """A kernel for the pair (count, rows) that each row takes, or `NONE`: in the best matching, and after each sweep.

    Args:
        starts: (rows + 1,) row i has the pairs from starts[i] to starts[i + 1].
        columns: (pairs,).
        weights: (pairs,) their log odds. Scaled down, they let the chain stray further from the best matching.
        size: The number of columns.
        count: The length of the chain.
        rng: The source of the draws.
    """
    rows = len(starts) - 1
    taken = match_rows(starts, columns, weights, size)
    is_held = np.zeros(size, np.bool_)
    for pair in taken:
        if pair != NONE:
            is_held[columns[pair]] = True

    odds, single_odds = _scaled_odds(starts, weights)
    chain = np.empty((count, rows), np.int64)
    for sample in range(count):
        for row in range(rows):
            if sample > 0 and starts[row] < starts[row + 1]:
                if taken[row] != NONE:
                    is_held[columns[taken[row]]] = False
                taken[row] = _draw(starts[row], starts[row + 1], columns, odds, single_odds[row], is_held, rng.random())
                if taken[row] != NONE:
                    is_held[columns[taken[row]]] = True
            chain[sample, row] = taken[row]
    return chain


@kernel
def _scaled_odds(starts: Ints, weights: Floats) -> tuple[Floats, Floats]:
    """Those of each pair and of each row's staying single, over the row's largest so that none overflows."""
    odds = np.empty(len(weights))
    single_odds = np.empty(len(starts) - 1)
    for row in range(len(single_odds)):
        largest = 0.0
        for pair in range(starts[row], starts[row + 1]):
            largest = max(largest, weights[pair])
        for pair in range(starts[row], starts[row + 1]):
            odds[pair] = math.exp(weights[pair] - largest)
        single_odds[row] = math.exp(-largest)
    return odds, single_odds


@lean_inline
def _draw(start: int, stop: int, columns: Ints, odds: Floats, single: float, is_held: Bools, uniform: float) -> int:
    """One of a row's pairs whose column is free, or `NONE`, in proportion to the odds."""
    total = single
    for pair in range(start, stop):
        if not is_held[columns[pair]]:
            total += odds[pair]
    remaining = uniform * total
    for pair in range(start, stop):
        if not is_held[columns[pair]]:
            remaining -= odds[pair]
            if remaining < 0:
                return pair
    return NONE
