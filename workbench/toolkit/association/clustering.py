"""The parts of a scene that share no measurement, and so can be solved one by one."""

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import kernel, lean_inline
from ..checks import floats, indices
from .bethe import propagate_beliefs
from .exact import forward_backward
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
    # Union-find, in which the lowest node of each cluster is its root.
    parent = np.arange(count + size)
    for pair in range(len(rows)):
        row_root = _root(parent, rows[pair])
        column_root = _root(parent, count + columns[pair])
        parent[max(row_root, column_root)] = min(row_root, column_root)

    labels = np.empty(count + size, np.int64)
    cluster_count = 0
    for node in range(count + size):
        root = _root(parent, node)
        if root == node:
            labels[node] = cluster_count
            cluster_count += 1
        else:
            labels[node] = labels[root]
    return labels, cluster_count


def cluster_marginals(odds: Floats, pairs: tuple[np.ndarray, np.ndarray], largest: int = 10) -> tuple[Floats, int]:
    """Each pair's probability (pairs,), and the number of clusters for which it is from belief propagation.

    Args:
        odds: (pairs,).
        pairs: Their rows and columns.
        largest: A cluster is summed exactly if it has at most this many rows, or columns. Each one doubles the cost.
    """
    odds = np.ascontiguousarray(floats("odds", odds, None))
    rows, columns = pairs
    rows = np.ascontiguousarray(indices("pairs", rows, len(odds)))
    columns = np.ascontiguousarray(indices("pairs", columns, len(odds)))
    if not 0 <= largest <= 20:
        raise ValueError(f"largest must be from 0 to 20, not {largest}")
    marginals, unsolved = _exact_where_small(odds, rows, columns, largest)
    if unsolved < 0:
        refuse_odds()
    if unsolved:
        rest = np.flatnonzero(np.isnan(marginals))
        marginals[rest] = _approximate(odds[rest], rows[rest], columns[rest])
    return marginals, unsolved


def _approximate(odds: Floats, rows: Ints, columns: Ints) -> Floats:
    """The marginals by belief propagation, for a batch of whole clusters at a time."""
    labels, _ = clusters(rows, columns, rows.max() + 1, columns.max() + 1)
    cluster_of_pair = labels[rows]
    batch_of_cluster = starts_of(cluster_of_pair, 0) // BATCH
    starts, order = members_of(batch_of_cluster[cluster_of_pair], 0)

    marginals = np.empty(len(odds))
    for batch in np.split(order, starts[1:-1]):
        if len(batch):
            _, local_rows = np.unique(rows[batch], return_inverse=True)
            _, local_columns = np.unique(columns[batch], return_inverse=True)
            marginals[batch] = propagate_beliefs(odds[batch], pairs=(local_rows, local_columns)).marginals
    return marginals


@lean_inline
def _root(parent: Ints, node: int) -> int:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


@kernel
def _exact_where_small(odds: Floats, rows: Ints, columns: Ints, largest: int) -> tuple[Floats, int]:
    """The marginals, and the number of clusters that are left NaN since they are too large or their sum overflows.

    That number is -1 for odds that cannot be.
    """
    marginals = np.full(len(odds), np.nan)
    row_count = 0
    column_count = 0
    for pair in range(len(odds)):
        row_count = max(row_count, rows[pair] + 1)
        column_count = max(column_count, columns[pair] + 1)
        if not 0 <= odds[pair] < np.inf:
            return marginals, -1

    labels, cluster_count = clusters(rows, columns, row_count, column_count)
    local_rows, heights = _number_within_clusters(labels[:row_count], cluster_count, rows)
    local_columns, widths = _number_within_clusters(labels[row_count:], cluster_count, columns)
    starts, order = members_of(labels[rows], cluster_count)
    unsolved = 0
    for cluster in range(cluster_count):
        pairs = order[starts[cluster] : starts[cluster + 1]]
        height = heights[cluster]
        width = widths[cluster]
        if len(pairs) == 0:
            continue
        if min(height, width) > largest:
            solved = False
        elif width <= height:
            solved = _sum_cluster(odds, pairs, local_rows, local_columns, height, width, marginals)
        else:
            solved = _sum_cluster(odds, pairs, local_columns, local_rows, width, height, marginals)
        if not solved:
            unsolved += 1
    return marginals, unsolved


@kernel
def _number_within_clusters(labels: Ints, cluster_count: int, nodes: Ints) -> tuple[Ints, Ints]:
    """For rows or for columns: the number of each of the `nodes` within its cluster, and each cluster's size."""
    numbers = np.empty(len(labels), np.int64)
    sizes = np.zeros(cluster_count, np.int64)
    for node in range(len(labels)):
        numbers[node] = sizes[labels[node]]
        sizes[labels[node]] += 1
    return numbers[nodes], sizes


@kernel
def _sum_cluster(
    odds: Floats, pairs: Ints, rows: Ints, columns: Ints, height: int, width: int, marginals: Floats
) -> bool:
    """Writes the marginals of a cluster's pairs, unless the sum overflows. The cost doubles with each column."""
    dense_odds = np.zeros((height, width, 1))
    possible = np.zeros(height, np.int64)
    for pair in pairs:
        dense_odds[rows[pair], columns[pair], 0] = odds[pair]
        possible[rows[pair]] |= 1 << columns[pair]

    forward = np.zeros((height + 1, 1 << width, 1))
    forward[0, 0, 0] = 1.0
    backward = np.ones((1 << width, 1))
    pair_sums = np.zeros((height, width, 1))
    forward_backward(dense_odds, possible, forward, backward, pair_sums)
    total = backward[-1, 0]
    if not total < np.inf:
        return False
    for pair in pairs:
        marginals[pair] = pair_sums[rows[pair], columns[pair], 0] / total
    return True
