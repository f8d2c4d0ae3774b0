"""The parts of a scene that share no measurement, and so can be solved one by one."""

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import kernel, lean_inline
from ..checks import floats, indices
from .bethe import propagate_beliefs
from .exact import sum_both_ways
from .pairs import members_of, refuse_odds, starts_of

BATCH = 1000  # pairs, of whole clusters, that propagate together; so a slow cluster does not hold up all the others


@kernel
def clusters(rows: Ints, columns: Ints, count: int, size: int) -> tuple[Ints, int]:
    """A kernel for the cluster (count + size,) of each row and then of each column, and the number of clusters.

    Args:
        rows: (pairs,) below `count`.
        columns: (pairs,) below `size`. A row and a column that make a pair are in one cluster.
        count: The number of rows.
        size: That of the columns.
    """
    leader = np.arange(count + size)
    labels = np.empty(count + size, np.int64)
    found = 0
    for pair in range(len(rows)):
        a = _root(leader, rows[pair])
        b = _root(leader, count + columns[pair])
        leader[max(a, b)] = min(a, b)
    for node in range(count + size):
        root = _root(leader, node)
        labels[node] = found if root == node else labels[root]
        found += root == node
    return labels, found


def cluster_marginals(odds: Floats, pairs: tuple[np.ndarray, np.ndarray], largest: int = 10) -> tuple[Floats, int]:
    """Each pair's probability (pairs,), and the number of clusters for which it is from belief propagation.

    Args:
        odds: (pairs,).
        pairs: Their rows and columns.
        largest: A cluster is summed exactly if it has at most this many rows, or columns. Each one doubles the cost.
    """
    odds = np.ascontiguousarray(floats("odds", odds, None))
    rows, columns = (np.ascontiguousarray(indices("pairs", side, len(odds))) for side in pairs)
    if not 0 <= largest <= 20:
        raise ValueError(f"largest must be from 0 to 20, not {largest}")
    marginals, left = _exactly(odds, rows, columns, largest)
    if left < 0:
        refuse_odds()
    if left:
        rest = np.flatnonzero(np.isnan(marginals))
        labels = clusters(rows[rest], columns[rest], rows.max() + 1, columns.max() + 1)[0][rows[rest]]
        starts, order = members_of(starts_of(labels, 0)[labels] // BATCH, 0)
        for own in filter(len, np.split(rest[order], starts[1:-1])):
            local = np.unique(rows[own], return_inverse=True)[1], np.unique(columns[own], return_inverse=True)[1]
            marginals[own] = propagate_beliefs(odds[own], pairs=local).marginals
    return marginals, left


@lean_inline
def _root(leader: Ints, node: int) -> int:
    while leader[node] != node:
        leader[node] = leader[leader[node]]
        node = leader[node]
    return node


@kernel
def _exactly(odds: Floats, rows: Ints, columns: Ints, largest: int) -> tuple[Floats, int]:
    """NaN in the clusters that are too large, or whose sum overflows, and their number; -1 for odds that cannot be."""
    count = size = left = 0
    marginals = np.full(len(odds), np.nan)
    for pair in range(len(odds)):
        count = max(count, rows[pair] + 1)
        size = max(size, columns[pair] + 1)
        if not 0 <= odds[pair] < np.inf:
            return marginals, -1
    labels, found = clusters(rows, columns, count, size)
    place = np.empty(count + size, np.int64)
    shapes = np.zeros((found, 2), np.int64)
    for node in range(count + size):
        place[node] = shapes[labels[node], int(node >= count)]
        shapes[labels[node], int(node >= count)] += 1
    starts, order = members_of(labels[rows], found)
    for cluster in range(found):
        own = order[starts[cluster] : starts[cluster + 1]]
        turned = int(shapes[cluster, 0] < shapes[cluster, 1])
        many = shapes[cluster, turned]
        few = shapes[cluster, 1 - turned]
        if few > largest:
            left += 1
        elif len(own):
            dense = np.zeros((many, few, 1))
            shares = np.zeros((many, few, 1))
            possible = np.zeros(many, np.int64)
            before = np.zeros((many + 1, 1 << few, 1))
            after = np.ones((1 << few, 1))
            for pair in own:
                ends = place[rows[pair]], place[count + columns[pair]]
                dense[ends[turned], ends[1 - turned], 0] = odds[pair]
                possible[ends[turned]] |= 1 << ends[1 - turned]
            before[0, 0, 0] = 1.0
            sum_both_ways(dense, possible, before, after, shares, 0)
            left += not after[-1, 0] < np.inf
            for pair in own if after[-1, 0] < np.inf else own[:0]:
                ends = place[rows[pair]], place[count + columns[pair]]
                marginals[pair] = shares[ends[turned], ends[1 - turned], 0] / after[-1, 0]
    return marginals, left
