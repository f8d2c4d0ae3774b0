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
from ...core.compiled import lean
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
    odds: Floats  # (pairs, block), as are the next two
    offer: Floats
    replied: Floats  # the odds times the reply
    at_column: Floats  # (columns, block) the normalizers, now and an iteration ago
    previous: Floats
    running: Floats  # and as the rows change them, which gathers rounding errors
    at_row: Floats  # (block,) a row's normalizer
    edges: Floats  # (block,) the product of its edges'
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
    if odds.ndim - (pairs is None) not in (1, 2):
        raise ValueError(f"odds must be (r, c) or (r, c, n), or with pairs (pairs,) or (pairs, n), not {odds.shape}")
    if pairs is None:
        (starts, columns) = _all_pairs(*odds.shape[:2])
        batch = odds.shape[2:]
        size = odds.shape[1]
    else:
        starts, columns, order = by_row(*pairs, len(odds))
        batch = odds.shape[1:]
        size = columns.max(initial=0) + 1
    flat = np.ascontiguousarray(odds.reshape(len(columns), math.prod(batch))[order], np.float64)
    block = min(BLOCK, flat.shape[1])
    edges = np.empty((3, len(columns), block))
    nodes = np.empty((3, size, block))
    own = np.empty((3, block))
    pattern = np.zeros(len(starts), np.int64), np.empty(len(columns), np.int64), np.empty(len(columns), np.int64)
    graph = _Graph(*pattern, *edges, *nodes, *own)
    log_partition = np.zeros(flat.shape[1])
    marginals = np.zeros(flat.shape)
    most = _propagate(starts, columns, flat, graph, max(iterations, 1), tolerance, log_partition, marginals)
    if most < 0:
        refuse_odds()
    if not isinstance(order, slice):
        marginals[order] = marginals.copy()
    return Beliefs(log_partition.reshape(batch), marginals.reshape(odds.shape), most)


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
    count = 0
    valid = 0
    for i in range(len(starts) - 1):
        for e in range(starts[i], starts[i + 1]):
            own = odds[e, first:]
            possible = 0
            for n in range(width):
                graph.odds[count, n] = own[n]
                graph.offer[count, n] = 0.0
                valid = valid + ((own[n] >= 0) & (own[n] < np.inf))
                possible = possible + (own[n] > 0)
            graph.columns[count] = columns[e]
            graph.places[count] = e
            count += possible > 0
        graph.starts[i + 1] = count
    for j in range(len(graph.at_column)):
        for n in range(width):
            graph.at_column[j, n] = 1.0
    return valid == len(columns) * width


@lean
def _iterate(graph: _Graph, width: int, tolerance: float) -> bool:
    """Update every reply and offer, and say whether any column's normalizer still moves."""
    (starts, columns, _, odds, offer, replied, at_column, previous, running, at_row, _, _) = graph
    moving = 0
    for j in range(len(at_column)):
        for n in range(width):
            previous[j, n] = running[j, n] = at_column[j, n]
            at_column[j, n] = 1.0
    for i in range(len(starts) - 1):
        for n in range(width):
            at_row[n] = 1.0
        for e in range(starts[i], starts[i + 1]):
            j = columns[e]
            for n in range(width):
                running[j, n] = others = max(running[j, n] - offer[e, n], 1.0)
                replied[e, n] = value = odds[e, n] / others
                at_row[n] += value
        for e in range(starts[i], starts[i + 1]):
            j = columns[e]
            for n in range(width):
                offer[e, n] = value = odds[e, n] / max(at_row[n] - replied[e, n], 1.0)
                running[j, n] += value
                at_column[j, n] += value
    for j in range(len(at_column)):
        for n in range(width):
            moving += abs(at_column[j, n] - previous[j, n]) > tolerance * at_column[j, n]
    return moving > 0


@lean
def _conclude(graph: _Graph, logs: Floats, marginals: Floats, first: int) -> None:
    """Add the block's log partition functions to `logs`, and write its marginals."""
    (starts, columns, places, odds, offer, _, at_column, inverse, _, at_row, edges, product) = graph
    width = len(logs)
    for n in range(width):
        product[n] = 1.0
    for j in range(len(at_column)):
        _multiply(product, at_column[j], logs)
        for n in range(width):
            inverse[j, n] = 1 / at_column[j, n]
    for i in range(len(starts) - 1):
        for n in range(width):
            at_row[n] = edges[n] = 1.0
        for e in range(starts[i], starts[i + 1]):
            j = columns[e]
            found = marginals[places[e], first:]
            for n in range(width):
                reply = 1 / max(at_column[j, n] - offer[e, n], 1.0)
                at_row[n] += odds[e, n] * reply
                edges[n] *= 1 + offer[e, n] * reply
            for n in range(width):
                found[n] = offer[e, n] * inverse[j, n]
        for n in range(width):
            at_row[n] /= edges[n]
        _multiply(product, at_row, logs)
    for n in range(width):
        logs[n] += math.log(product[n])


@lean
def _multiply(product: Floats, factors: Floats, logs: Floats) -> None:
    """Logs are slow, so they are taken only if a product would come near the end of the range of floats."""
    safe = 0
    for n in range(len(logs)):
        safe += (product[n] * factors[n] > 1e-200) & (product[n] * factors[n] < 1e200)
    for n in range(len(logs) if safe < len(logs) else 0):
        logs[n] = logs[n] + math.log(product[n])
        product[n] = 1.0
    for n in range(len(logs)):
        product[n] *= factors[n]
