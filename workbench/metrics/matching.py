"""The assignment problem on a sparse list of candidate pairs.

Pair k joins `rows[k]` to `columns[k]`, and no pair is listed twice. A matching is a set of pairs in which no row and no
column occurs twice. The pairs are the edges of a bipartite graph, and each of its connected components is solved
separately. So the cost follows the size of the largest component, and not that of the whole.
"""

from itertools import pairwise

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..core.arrays import Floats, Ints

MAX_DENSE_CELLS = 25_000_000  # a component with a larger matrix goes to a sparse solver


def greatest_gain(rows: Ints, columns: Ints, gains: Floats) -> Ints:
    """The ascending indices of the pairs in the matching of the greatest total gain. No gain may be negative."""
    if len(rows) == 0:
        return np.empty(0, np.int64)

    # Where every row of a component can have its best column, nothing is left to solve.
    greedy = _best_pair_of_each_row(rows, gains)
    claims = np.bincount(columns[greedy])
    conflicts = greedy[claims[columns[greedy]] > 1]
    if len(conflicts) == 0:
        return np.sort(greedy)
    component = components(rows, columns)
    is_contested = np.isin(component, component[conflicts])
    chosen = [greedy[~is_contested[greedy]]]

    contested = np.flatnonzero(is_contested)
    contested = contested[np.argsort(component[contested], kind="stable")]
    local_rows = _number_within_components(component[contested], rows[contested])
    local_columns = _number_within_components(component[contested], columns[contested])
    for start, stop in run_bounds(component[contested]):
        pairs = contested[start:stop]
        matched = _solve_component(local_rows[start:stop], local_columns[start:stop], gains[pairs])
        chosen.append(pairs[matched])
    return np.sort(np.concatenate(chosen))


def most_then_cheapest(rows: Ints, columns: Ints, costs: Floats) -> Ints:
    """Like `greatest_gain`, for the matching with the most pairs and, among those, the least total cost."""
    if len(rows) == 0:
        return np.empty(0, np.int64)
    # With the costs scaled to [0, 1], one more pair gains more than all the costs of a matching can add up to.
    scaled_costs = (costs - costs.min()) / (np.ptp(costs) or 1.0)
    gain_per_pair = len(np.unique(rows)) + 1
    return greatest_gain(rows, columns, gain_per_pair - scaled_costs)


def greatest_agreement(left: Ints, right: Ints) -> int:
    """The most items k for which left[k] can equal right[k], under a one-to-one renaming of the left labels."""
    width = right.max(initial=0) + 1
    keys, counts = np.unique(left * width + right, return_counts=True)
    left_labels, right_labels = np.divmod(keys, width)
    renaming = greatest_gain(left_labels, right_labels, counts.astype(np.float64))
    return int(counts[renaming].sum())


def components(rows: Ints, columns: Ints) -> Ints:
    """The number of each pair's connected component."""
    column_nodes = columns + rows.max(initial=0) + 1
    node_count = column_nodes.max(initial=0) + 1
    edges = (rows, column_nodes)
    graph = coo_array((np.ones(len(rows)), edges), shape=(node_count, node_count))
    _, node_components = connected_components(graph, directed=False)
    return np.asarray(node_components[rows], np.int64)


def expand_ranges(starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """Every index of each range(starts[k], stops[k]), as the arrays (k, index).

    For example, the starts [5, 0] and the stops [7, 1] give ([0, 0, 1], [5, 6, 0]).
    """
    lengths = stops - starts
    range_numbers = np.repeat(np.arange(len(starts)), lengths)
    output_starts = np.cumsum(lengths) - lengths
    indices = np.arange(len(range_numbers)) + (starts - output_starts)[range_numbers]
    return range_numbers, indices


def run_bounds(values: Ints) -> list[tuple[int, int]]:
    """The (start, stop) of each run of equal neighbours in an array that is not empty."""
    changes = np.flatnonzero(np.diff(values)) + 1
    return list(pairwise([0, *changes.tolist(), len(values)]))


def _best_pair_of_each_row(rows: Ints, gains: Floats) -> Ints:
    """The index of each row's pair of the greatest gain; the first, if several tie."""
    best_gains = np.zeros(rows.max() + 1)
    np.maximum.at(best_gains, rows, gains)
    best_pairs = np.flatnonzero(gains == best_gains[rows])
    _, first_of_each_row = np.unique(rows[best_pairs], return_index=True)
    return np.asarray(best_pairs[first_of_each_row])


def _number_within_components(component: Ints, nodes: Ints) -> Ints:
    """Renumber the rows or the columns of some pairs from 0 within each component."""
    node_components = np.full(nodes.max() + 1, -1)
    node_components[nodes] = component
    order = np.argsort(node_components, kind="stable")
    sorted_components = node_components[order]
    component_starts = np.searchsorted(sorted_components, sorted_components)

    numbers = np.empty_like(order)
    numbers[order] = np.arange(len(order)) - component_starts
    return np.asarray(numbers[nodes])


def _solve_component(rows: Ints, columns: Ints, gains: Floats) -> Ints:
    """The indices of the pairs in the best matching, where the rows and the columns are numbered from 0."""
    row_count = rows.max() + 1
    column_count = columns.max() + 1
    if row_count * column_count > MAX_DENSE_CELLS:
        from ..toolkit.association import best_matching  # imported only here, since it has to be compiled

        return best_matching(rows, columns, gains)

    matrix = np.zeros((row_count, column_count))
    matrix[rows, columns] = gains
    assigned_rows, assigned_columns = linear_sum_assignment(matrix, maximize=True)
    column_of_row = np.full(row_count, -1)
    column_of_row[assigned_rows] = assigned_columns
    return np.flatnonzero(column_of_row[rows] == columns)
