"""Undoing the folds that are left: one robot at a time is put where its ranges, and its missing ones, fit best."""

import math

import numpy as np
from numpy.random import Generator
from scipy.spatial import KDTree

from workbench.arrays import Bools, Floats, Ints
from workbench.compiled import lean

from . import tuned
from .calibration import SCALE
from .fitting import Fit
from .tuned import INSIDE, PAIRS

PLACES = 1 + 2 * PAIRS  # of a robot at a step: where it is, and where pairs of its circles cross


def missing_cost(fit: Fit) -> tuple[float, float]:
    """Minus the log chance of the ranges that were not measured, though within the limit; and that of one such.

    It is learnt from the share that were measured, and plays no part where most are missed for other reasons.
    """
    network, limit = fit.network, fit.network.data.model.range_limit
    if limit is None:
        return 0.0, 0.0
    nodes, robots = _nodes(fit), len(network.names)
    size = nodes.shape[1]
    layered = np.column_stack(
        [nodes.reshape(-1, network.dimensions), 2 * limit * np.arange(network.steps).repeat(size)]
    )
    a, b = KDTree(layered).query_pairs(INSIDE * limit, output_type="ndarray").T
    close = (a * size + b % size)[a % size < robots]  # a number for each step and pair
    measured = (np.round(network.times).astype(np.int64) * size + network.ends[:, 0]) * size + network.ends[:, 1]
    missing = len(close) - int(np.isin(close, measured).sum())
    share = (missing + 1) / (len(close) + 2)
    if share > tuned.MOST_MISSING:
        return float(np.log(2) * len(measured)), 0.0
    total = -missing * np.log(share) - len(measured) * np.log1p(-share)
    return float(total), float(min(-np.log(share), tuned.MISSING_COST))


def relocated(fit: Fit, rng: Generator) -> Floats:
    """The fit's states, with each robot that has no odometry on the best path through its possible places."""
    network = fit.network
    nodes = _nodes(fit)
    robots = len(fit.network.names)
    each = missing_cost(fit)[1]
    limit = network.data.model.range_limit or 0.0
    steps = np.round(network.times).astype(np.int64)
    corrected = fit.calibration.distances(fit.values)
    scale, read = np.exp(fit.values[SCALE]), np.exp(fit.values[SCALE]) * corrected
    order = np.argsort(network.ends.ravel(), kind="stable")  # by node, and then by time
    bounds, others = network.ends.ravel()[order].searchsorted(np.arange(robots + 1)), network.ends[:, ::-1].ravel()
    places, back = np.empty((network.steps, PLACES, network.dimensions)), np.empty((network.steps, PLACES), np.int64)
    variance = fit.motions[0].speed ** 2 + fit.noise.sigma**2
    for robot in rng.permutation(np.flatnonzero(~network.driven)).tolist():
        ends = order[bounds[robot] : bounds[robot + 1]]
        rows, other = ends // 2, others[ends]
        step, distances = steps[rows], np.empty((len(rows), PLACES))
        firsts = step.searchsorted(np.arange(network.steps + 1))
        places[:] = nodes[:, robot, None]
        _cross(firsts, nodes[step, other], corrected[rows], rng.random((network.steps, PAIRS, 2)), places, distances)
        errors = fit.noise.errors(read[rows, None], distances * scale)[0]
        costs = np.zeros(places.shape[:2])
        _add_rows(costs, step, -fit.weights[rows, None] * np.log(fit.noise.density(errors)))
        if each:
            missing = np.ones(nodes.shape[:2], bool)
            missing[step, other] = missing[:, robot] = False
            _add_missing(costs, places, nodes, missing, INSIDE * limit, each)
        costs[:, 0] -= tuned.STAYING
        _best_path(places, costs, variance, back)
        nodes[:, robot] = places[:, 0]
    return np.hstack([nodes[:, :robots].reshape(len(fit.flat), -1), fit.flat[:, network.dimensions :]])


def _nodes(fit: Fit) -> Floats:
    """(steps, nodes, dimensions): the robots and then the anchors."""
    anchors = fit.network.anchors
    return np.concatenate([fit.points, np.broadcast_to(anchors, (len(fit.points), *anchors.shape))], axis=1)


@lean
def _cross(firsts: Ints, centres: Floats, radii: Floats, uniforms: Floats, places: Floats, distances: Floats) -> None:
    """Move all but the first of a step's `places` to where random pairs of its circles, at its height, cross.

    The circles of step t are those from `firsts[t]` on, and `distances` gets theirs from each of its places.
    """
    for t in range(len(places)):
        count = firsts[t + 1] - firsts[t]
        for pair in range(PAIRS if count >= 2 else 0):
            one = int(uniforms[t, pair, 0] * count)
            i, j = firsts[t] + one, firsts[t] + (one + 1 + int(uniforms[t, pair, 1] * (count - 1))) % count
            near, far = radii[i] * radii[i], radii[j] * radii[j]
            if places.shape[2] > 2:
                near = max(near - (centres[i, 2] - places[t, 0, 2]) ** 2, 0.0)
                far = max(far - (centres[j, 2] - places[t, 0, 2]) ** 2, 0.0)
            east, north = centres[j, 0] - centres[i, 0], centres[j, 1] - centres[i, 1]
            apart = east * east + north * north + 1e-18 * (near + far) + 1e-200
            reach = math.sqrt(near / apart)  # circles that do not cross give the first's point nearest to the second
            along = min(max((near - far + apart) / (2 * apart), -reach), reach)
            height = math.sqrt(max(reach * reach - along * along, 0.0))
            for k in range(1 + 2 * pair, 3 + 2 * pair):
                places[t, k, 0] = centres[i, 0] + along * east - height * north
                places[t, k, 1] = centres[i, 1] + along * north + height * east
                height = -height
        for i in range(firsts[t], firsts[t + 1]):
            for k in range(PLACES):
                distances[i, k] = math.sqrt(_squared(places[t, k], centres[i])) + 1e-100


@lean
def _add_rows(costs: Floats, steps: Ints, own: Floats) -> None:
    for i in range(len(steps)):
        for k in range(PLACES):
            costs[steps[i], k] += own[i, k]


@lean
def _add_missing(costs: Floats, places: Floats, nodes: Floats, missing: Bools, reach: float, each: float) -> None:
    for t in range(len(places)):
        for node in range(nodes.shape[1]):
            for k in range(PLACES if missing[t, node] else 0):
                costs[t, k] += each * (_squared(places[t, k], nodes[t, node]) < reach * reach)


@lean
def _best_path(places: Floats, costs: Floats, variance: float, back: Ints) -> None:
    """Viterbi's recursion, for a random walk of that variance. The path is left as each step's first place."""
    for t in range(1, len(places)):
        for k in range(PLACES):
            least, best = math.inf, 0
            for before in range(PLACES):
                cost = costs[t - 1, before] + _squared(places[t, k], places[t - 1, before]) / (2 * variance)
                if cost < least:
                    least, best = cost, before
            costs[t, k], back[t, k] = costs[t, k] + least, best
    best = 0
    for k in range(PLACES):
        best = k if costs[-1, k] < costs[-1, best] else best
    for t in range(len(places) - 1, -1, -1):
        for axis in range(places.shape[2]):
            places[t, 0, axis] = places[t, best, axis]
        best = back[t, best]


@lean
def _squared(a: Floats, b: Floats) -> float:
    east, north, up = a[0] - b[0], a[1] - b[1], a[2] - b[2] if len(a) > 2 else 0.0
    return float(east * east + north * north + up * up)
