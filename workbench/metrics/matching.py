"""The best one-to-one matching among candidate pairs."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..arrays import Floats, Ints


def greatest_gain(rows: Ints, columns: Ints, gains: Floats) -> Ints:
    """Indices of the distinct pairs (rows[k], columns[k]) that share no member and have the greatest total gain.

    Gains are positive. Groups of pairs that share no member are solved apart, so the cost follows the largest
    group and not the whole.
    """
    if len(rows) == 0:
        return np.empty(0, np.int64)
    alone = (np.bincount(rows)[rows] == 1) & (np.bincount(columns)[columns] == 1)
    chosen = [np.flatnonzero(alone)]
    contested = np.flatnonzero(~alone)
    if len(contested):
        left = rows[contested]
        right = columns[contested] + rows.max() + 1
        graph = coo_array((np.ones(len(left)), (left, right)), shape=(right.max() + 1,) * 2)
        group = connected_components(graph, directed=False)[1][left]
        order = np.argsort(group, kind="stable")
        for pairs in np.split(contested[order], np.flatnonzero(np.diff(group[order])) + 1):
            i = np.unique(rows[pairs], return_inverse=True)[1]
            j = np.unique(columns[pairs], return_inverse=True)[1]
            table = np.zeros((i.max() + 1, j.max() + 1))
            table[i, j] = gains[pairs]
            partner = np.full(len(table), -1)
            matched, partners = linear_sum_assignment(table, maximize=True)
            partner[matched] = partners
            chosen.append(pairs[partner[i] == j])
    return np.sort(np.concatenate(chosen))


def most_then_cheapest(rows: Ints, columns: Ints, costs: Floats) -> Ints:
    """Like `greatest_gain`, for as many pairs as possible and, among such matchings, the least total cost."""
    if len(rows) == 0:
        return np.empty(0, np.int64)
    spread = (costs - costs.min()) / (np.ptp(costs) or 1.0)
    return greatest_gain(rows, columns, len(np.unique(rows)) + 1 - spread)


def greatest_overlap(left: Ints, right: Ints) -> int:
    """The most of the items (left[k], right[k]) that agree under a one-to-one renaming of left to right."""
    pairs, counts = np.unique(np.column_stack([left, right]), axis=0, return_counts=True)
    return int(counts[greatest_gain(pairs[:, 0], pairs[:, 1], counts.astype(np.float64))].sum())
