"""The best one-to-one matching among candidate pairs."""

from itertools import pairwise

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..core.arrays import Floats, Ints

MOST_CELLS = 25_000_000  # of a group that is solved as a full table


def greatest_gain(rows: Ints, columns: Ints, gains: Floats) -> Ints:
    """Indices of the distinct pairs (rows[k], columns[k]) that share no member and have the greatest total gain.

    No gain is negative. Groups of pairs that share no member are solved apart, so the cost follows the largest
    group and not the whole.
    """
    if len(rows) == 0:
        return np.empty(0, np.int64)
    # Where every row of a group can have its best column, nothing is left to solve.
    most = np.zeros(rows.max() + 1)
    np.maximum.at(most, rows, gains)
    best = np.flatnonzero(gains == most[rows])
    best = best[np.unique(rows[best], return_index=True)[1]]
    clashes = best[np.bincount(columns[best])[columns[best]] > 1]
    if len(clashes) == 0:
        return np.sort(best)
    group = groups(rows, columns)
    unsettled = np.isin(group, group[clashes])
    chosen = [best[~unsettled[best]]]
    contested = np.flatnonzero(unsettled)
    contested = contested[np.argsort(group[contested], kind="stable")]
    i, j = (_places(group[contested], side[contested]) for side in (rows, columns))
    for start, stop in pairwise([0, *(np.flatnonzero(np.diff(group[contested])) + 1).tolist(), len(contested)]):
        pairs = contested[start:stop]
        here = (i[start:stop], j[start:stop])
        shape = here[0].max() + 1, here[1].max() + 1
        if shape[0] * shape[1] > MOST_CELLS:
            from ..toolkit.association import best_matching  # late, since it compiles

            chosen.append(pairs[best_matching(*here, gains[pairs])])
            continue
        table = np.zeros(shape)
        table[here] = gains[pairs]
        partner = np.full(len(table), -1)
        matched, partners = linear_sum_assignment(table, maximize=True)
        partner[matched] = partners
        chosen.append(pairs[partner[here[0]] == here[1]])
    return np.sort(np.concatenate(chosen))


def groups(rows: Ints, columns: Ints) -> Ints:
    """A number for each pair, which it shares with all those that a chain of common members leads to."""
    right = columns + rows.max(initial=0) + 1
    graph = coo_array((np.ones(len(rows)), (rows, right)), shape=(right.max(initial=0) + 1,) * 2)
    return np.asarray(connected_components(graph, directed=False)[1][rows], np.int64)


def ranges(starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """Every index of each range(starts[k], stops[k]), as (k, index)."""
    lengths = stops - starts
    owner = np.repeat(np.arange(len(starts)), lengths)
    return owner, np.arange(len(owner)) + (starts - np.cumsum(lengths) + lengths)[owner]


def _places(group: Ints, members: Ints) -> Ints:
    """Each member's number among those of its group, from 0."""
    home = np.full(members.max() + 1, -1)
    home[members] = group
    order = np.argsort(home, kind="stable")
    place = np.empty_like(order)
    place[order] = np.arange(len(order)) - np.searchsorted(home[order], home[order])
    return np.asarray(place[members])


def most_then_cheapest(rows: Ints, columns: Ints, costs: Floats) -> Ints:
    """Like `greatest_gain`, for as many pairs as possible and, among such matchings, the least total cost."""
    if len(rows) == 0:
        return np.empty(0, np.int64)
    spread = (costs - costs.min()) / (np.ptp(costs) or 1.0)
    return greatest_gain(rows, columns, len(np.unique(rows)) + 1 - spread)


def greatest_overlap(left: Ints, right: Ints) -> int:
    """The most of the items (left[k], right[k]) that agree under a one-to-one renaming of left to right."""
    width = right.max(initial=0) + 1
    pairs, counts = np.unique(left * width + right, return_counts=True)
    return int(counts[greatest_gain(pairs // width, pairs % width, counts.astype(np.float64))].sum())
