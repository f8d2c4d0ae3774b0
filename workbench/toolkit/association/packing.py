"""Choosing among hypotheses that compete for measurements, by linear programming."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ...core.arrays import Bools, Floats, Ints
from ..checks import at_least_zero, floats, indices

BATCH = 2000  # variables; independent parts are solved together up to this size, since each call has its own cost


class Packing(NamedTuple):
    """An optimal choice.

    Attributes:
        chosen: (v,) whether each is in it.
        fractional: Whether the linear relaxation fell short somewhere, so that an integer program was needed.
    """

    chosen: Bools
    fractional: bool


def pack_sets(sets: Ints, items: Ints, weights: Floats, *, most_fractions: int | None = None) -> Packing:
    """The sets of the greatest total weight of which no two share an item: an MHT's best global hypothesis.

    Args:
        sets: (members,) indices into `weights`: the set sets[k] holds the item items[k].
        items: (members,) indices from 0, such as those of measurements.
        weights: (v,) each set's.
        most_fractions: As for `solve_packing`.
    """
    sets = indices("sets", sets, below=len(weights))
    items = indices("items", items, len(sets))
    item_count = items.max(initial=0) + 1
    memberships = sparse.csr_array((np.ones(len(sets)), (items, sets)), shape=(item_count, len(weights)))
    return solve_packing(weights, memberships.sign(), np.ones(item_count), most_fractions=most_fractions)


def solve_packing(
    values: Floats, constraints: Any, limits: Floats, *, whole: Bools | None = None, most_fractions: int | None = None
) -> Packing:
    """Maximize values . x over x in {0, 1}, subject to constraints x <= limits.

    It solves the linear relaxation, which in tracking is nearly always whole. Parts that share no constraint are
    solved apart, so one fractional spot costs one small integer program. The solver is HiGHS, through PuLP.

    Args:
        values: (v,).
        constraints: (k, v), sparse or dense.
        limits: (k,) none negative, so that choosing nothing is allowed.
        whole: (v,) the variables to branch on, if the others are whole once these are; by default all.
        most_fractions: Where the relaxation has more fractional variables than this, the integer program may take
            very long, so they are left out. If no entry of `constraints` is negative, that choice is allowed, though
            not the best. By default there is no such limit.
    """
    matrix = sparse.csr_array(constraints)
    values = floats("values", values, matrix.shape[1], finite=True)
    limits = floats("limits", limits, matrix.shape[0])
    at_least_zero(limits=limits)
    whole = np.ones(len(values), bool) if whole is None else whole
    chosen = np.zeros(len(values), bool)
    fractional = False
    for part in _independent_parts(matrix):
        part_matrix = matrix if len(part) == len(values) else matrix[:, part]
        solution = _solve(values[part], part_matrix, limits, np.zeros(len(part), bool))
        fractions = np.count_nonzero(np.abs(solution - np.round(solution)) > 1e-6)
        fractional |= bool(fractions)
        if most_fractions is not None and fractions > most_fractions:
            solution = np.floor(solution + 1e-6)
        elif fractions:
            solution = _solve(values[part], part_matrix, limits, whole[part])
        chosen[part] = solution > 0.5
    return Packing(chosen, fractional)


def _independent_parts(matrix: sparse.csr_array) -> list[Ints]:
    """The variables, in batches of which no two share a constraint."""
    rows, variables = matrix.shape
    if variables <= BATCH:
        return [np.arange(variables)] if variables else []
    entries = matrix.tocoo()
    nodes = variables + rows
    edges = (entries.col, variables + entries.row)
    graph = sparse.coo_array((np.ones(entries.nnz), edges), (nodes, nodes))
    _, components = connected_components(graph, directed=False)

    order = np.argsort(components[:variables], kind="stable")
    sorted_components = components[order]
    component_starts = np.searchsorted(sorted_components, sorted_components)
    batch_starts = np.flatnonzero(np.diff(component_starts // BATCH)) + 1
    return [np.sort(part) for part in np.split(order, batch_starts)]


def _solve(values: Floats, matrix: sparse.csr_array, limits: Floats, whole: Bools) -> Floats:
    import pulp

    problem = pulp.LpProblem("packing", pulp.LpMaximize)
    kinds = np.where(whole, "Integer", "Continuous").tolist()
    x = [problem.add_variable(f"x_{n}", 0, 1, kind) for n, kind in enumerate(kinds)]
    # Sums and operators alone: PuLP 3 and 4 construct an expression differently.
    problem += pulp.lpSum([variable * value for variable, value in zip(x, values.tolist(), strict=True)])

    # Building the program costs more than solving it. So a term is made once, and a row that cannot bind never.
    @cache
    def scaled(column: int, factor: float) -> Any:
        return x[column] * factor

    entries = zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True)
    terms = [x[column] if factor == 1 else scaled(column, factor) for column, factor in entries]
    starts = matrix.indptr.tolist()
    bounds = limits.tolist()
    row_of_entry = np.repeat(np.arange(len(limits)), np.diff(starts))
    greatest_sums = np.bincount(row_of_entry, np.maximum(matrix.data, 0), len(limits))
    for row in np.flatnonzero(greatest_sums > limits).tolist():
        problem += pulp.lpSum(terms[starts[row] : starts[row + 1]]) <= bounds[row]

    problem.solve(pulp.HiGHS(msg=False, threads=1))
    solution = np.array([variable.value() for variable in x], np.float64)
    if np.any(np.isnan(solution) & (values != 0)):
        raise RuntimeError("HiGHS found no solution of the packing program")
    return np.nan_to_num(solution)  # a variable that is worth nothing and bound by nothing is not in the program
