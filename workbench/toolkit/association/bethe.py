"""The sum over matchings by belief propagation, at a cost of the number of pairs an iteration.

On a matching, each message is one number (Williams and Lau, "Convergence of loopy belief propagation for data
association", 2010):

    offer[i, j]   = odds[i, j] / (1 + sum over other columns k of odds[i, k] * reply[i, k])
    reply[i, j]   = 1 / (1 + sum over other rows l of offer[l, j])

The rows take turns, and each hears the new offers of those before it. That reaches the same fixed point as updating all
at once, in fewer iterations. The Bethe partition function is the product of the nodes' normalizers over the edges'.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import lean, lean_inline
from .pairs import by_row, refuse_odds

BLOCK = 128  # particles that iterate together


class Beliefs(NamedTuple):
    """What belief propagation found.

    Attributes:
        log_partition: () or (n,), as from `exact_log_partition`.
        marginals: The probability of each pair, in the shape of the odds.
        iterations: The most that any particle took.
    """

    log_partition: Floats
    marginals: Floats
    iterations: int


class _Graph(NamedTuple):
    """The pairs that are possible for any of one block of particles, and their messages. Those are on the last axis."""

    starts: Ints  # (rows + 1,) where each row's pairs begin
    columns: Ints  # (pairs,)
    places: Ints  # (pairs,) among all the pairs
    odds: Floats  # (pairs, block)
    offer: Floats  # (pairs, block)
    replied: Floats  # (pairs, block) the odds times the reply
    at_column: Floats  # (columns, block) the normalizers
    previous: Floats  # (columns, block) the same, an iteration ago
    running: Floats  # (columns, block) the same, as the rows change them, which gathers rounding errors
    at_row: Floats  # (block,) a row's normalizer
    at_edges: Floats  # (block,) the product of its edges' normalizers
    product: Floats  # (block,) of the factors whose log is yet to be taken


def propagate_beliefs(
    odds: Floats, *, pairs: tuple[np.ndarray, np.ndarray] | None = None, iterations: int = 200, tolerance: float = 1e-5
) -> Beliefs:
    """Each pair's probability, and the sum over matchings. Both are exact on a tree; else the sum is a little low.

    Args:
        odds: (r, c), or (r, c, n) for n particles. With `pairs` they are (pairs,) or (pairs, n).
        pairs: The rows and columns (pairs,) of the only pairs that are possible.
        iterations: The most to take.
        tolerance: It stops when no column's normalizer changes by more than this share.
    """
    odds = np.asarray(odds, np.float64)
    order: Ints | slice = slice(None)
    pair_axes = 2 if pairs is None else 1
    if odds.ndim not in (pair_axes, pair_axes + 1):
        raise ValueError(f"odds must be (r, c) or (r, c, n), or with pairs (pairs,) or (pairs, n), not {odds.shape}")
    if pairs is None:
        starts, columns = _all_pairs(*odds.shape[:2])
        column_count = odds.shape[1]
    else:
        starts, columns, order = by_row(*pairs, len(odds))
        column_count = columns.max(initial=0) + 1
    batch = odds.shape[pair_axes:]
    particles = math.prod(batch)
    sorted_odds = np.ascontiguousarray(odds.reshape(len(columns), particles)[order], np.float64)

    graph = _new_graph(len(starts) - 1, column_count, len(columns), min(BLOCK, particles))
    log_partition = np.zeros(particles)
    marginals = np.zeros(sorted_odds.shape)
    taken = _propagate(starts, columns, sorted_odds, graph, max(iterations, 1), tolerance, log_partition, marginals)
    if taken < 0:
        refuse_odds()
    if not isinstance(order, slice):
        marginals[order] = marginals.copy()
    return Beliefs(log_partition.reshape(batch), marginals.reshape(odds.shape), taken)


def _new_graph(rows: int, columns: int, pairs: int, block: int) -> _Graph:
    return _Graph(
        starts=np.zeros(rows + 1, np.int64),
        columns=np.empty(pairs, np.int64),
        places=np.empty(pairs, np.int64),
        odds=np.empty((pairs, block)),
        offer=np.empty((pairs, block)),
        replied=np.empty((pairs, block)),
        at_column=np.empty((columns, block)),
        previous=np.empty((columns, block)),
        running=np.empty((columns, block)),
        at_row=np.empty(block),
        at_edges=np.empty(block),
        product=np.empty(block),
    )


@lru_cache(64)
def _all_pairs(rows: int, columns: int) -> tuple[Ints, Ints]:
    return np.arange(rows + 1) * columns, np.tile(np.arange(columns), rows)


@lean
def _propagate(
    starts: Ints,
    columns: Ints,
    odds: Floats,
    graph: _Graph,
    iterations: int,
    tolerance: float,
    log_partition: Floats,
    marginals: Floats,
) -> int:
    """Returns the most iterations that a block took, or -1 for odds that cannot be."""
    most = 0
    for first in range(0, len(log_partition), BLOCK):
        logs = log_partition[first : first + BLOCK]
        if not _load(starts, columns, odds, first, len(logs), graph):
            return -1
        for iteration in range(iterations):
            most = max(most, iteration + 1)
            if not _iterate(graph, len(logs), tolerance):
                break
        _conclude(graph, logs, marginals, first)
    return most


@lean
def _load(starts: Ints, columns: Ints, odds: Floats, first: int, width: int, graph: _Graph) -> bool:
    """Make the graph that of the particles from `first` on, with every reply at 1. Says whether the odds are valid."""
    kept = 0
    invalid = 0
    for i in range(len(starts) - 1):
        for e in range(starts[i], starts[i + 1]):
            pair_odds = odds[e, first:]
            possible = 0
            for n in range(width):
                value = pair_odds[n]
                graph.odds[kept, n] = value
                graph.offer[kept, n] = 0.0
                if not 0 <= value < np.inf:
                    invalid += 1
                if value > 0:
                    possible += 1
            if possible:
                graph.columns[kept] = columns[e]
                graph.places[kept] = e
                kept += 1
        graph.starts[i + 1] = kept
    for j in range(len(graph.at_column)):
        for n in range(width):
            graph.at_column[j, n] = 1.0
    return invalid == 0


@lean
def _iterate(graph: _Graph, width: int, tolerance: float) -> bool:
    """Update every reply and offer, and say whether any column's normalizer still moves."""
    at_column = graph.at_column
    previous = graph.previous
    for j in range(len(at_column)):
        for n in range(width):
            previous[j, n] = at_column[j, n]
            graph.running[j, n] = at_column[j, n]
            at_column[j, n] = 1.0

    for i in range(len(graph.starts) - 1):
        _update_row(graph, i, width)

    moving = 0
    for j in range(len(at_column)):
        for n in range(width):
            if abs(at_column[j, n] - previous[j, n]) > tolerance * at_column[j, n]:
                moving += 1
    return moving > 0


@lean_inline
def _update_row(graph: _Graph, i: int, width: int) -> None:
    """Row i hears its columns' replies, and makes new offers. A sum over the others is the total less its term."""
    at_row = graph.at_row
    running = graph.running
    for n in range(width):
        at_row[n] = 1.0
    for e in range(graph.starts[i], graph.starts[i + 1]):
        j = graph.columns[e]
        for n in range(width):
            other_rows = max(running[j, n] - graph.offer[e, n], 1.0)
            replied = graph.odds[e, n] / other_rows
            running[j, n] = other_rows
            graph.replied[e, n] = replied
            at_row[n] += replied
    for e in range(graph.starts[i], graph.starts[i + 1]):
        j = graph.columns[e]
        for n in range(width):
            other_columns = max(at_row[n] - graph.replied[e, n], 1.0)
            offer = graph.odds[e, n] / other_columns
            graph.offer[e, n] = offer
            running[j, n] += offer
            graph.at_column[j, n] += offer


@lean
def _conclude(graph: _Graph, logs: Floats, marginals: Floats, first: int) -> None:
    """Add the block's log partition functions to `logs`, and write its marginals."""
    width = len(logs)
    at_column = graph.at_column
    inverse = graph.previous  # free by now; a product with the inverse is faster than a division
    for n in range(width):
        graph.product[n] = 1.0
    for j in range(len(at_column)):
        _multiply(graph.product, at_column[j], logs)
        for n in range(width):
            inverse[j, n] = 1 / at_column[j, n]

    for i in range(len(graph.starts) - 1):
        _row_factor(graph, i, width)
        _multiply(graph.product, graph.at_row, logs)
        for e in range(graph.starts[i], graph.starts[i + 1]):
            j = graph.columns[e]
            pair_marginals = marginals[graph.places[e], first:]
            for n in range(width):
                pair_marginals[n] = graph.offer[e, n] * inverse[j, n]
    for n in range(width):
        logs[n] += math.log(graph.product[n])


@lean_inline
def _row_factor(graph: _Graph, i: int, width: int) -> None:
    """Puts into `at_row` the normalizer of row i, over those of its edges."""
    at_row = graph.at_row
    at_edges = graph.at_edges
    for n in range(width):
        at_row[n] = 1.0
        at_edges[n] = 1.0
    for e in range(graph.starts[i], graph.starts[i + 1]):
        j = graph.columns[e]
        for n in range(width):
            reply = 1 / max(graph.at_column[j, n] - graph.offer[e, n], 1.0)
            at_row[n] += graph.odds[e, n] * reply
            at_edges[n] *= 1 + graph.offer[e, n] * reply
    for n in range(width):
        at_row[n] /= at_edges[n]


@lean
def _multiply(product: Floats, factors: Floats, logs: Floats) -> None:
    """Logs are slow, so they are taken only if a product would come near the end of the range of floats."""
    unsafe = 0
    for n in range(len(logs)):
        if not 1e-200 < product[n] * factors[n] < 1e200:
            unsafe += 1
    if unsafe:
        for n in range(len(logs)):
            logs[n] += math.log(product[n])
            product[n] = 1.0
    for n in range(len(logs)):
        product[n] *= factors[n]
