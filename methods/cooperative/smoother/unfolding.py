"""Undoing the folds that are left: one robot at a time is put where its ranges, and its missing ones, fit best."""

import numpy as np
from numpy.random import Generator
from scipy.spatial import KDTree

from workbench.arrays import Floats
from workbench.toolkit.geometry import cross_circles

from . import tuned
from .calibration import SCALE
from .fitting import Fit
from .system import lengths
from .tuned import INSIDE, PAIRS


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
    for robot in rng.permutation(np.flatnonzero(~network.driven)):
        rows = np.flatnonzero((network.ends[:, 0] == robot) | (network.ends[:, 1] == robot))
        step = steps[rows]
        other = network.ends[rows].sum(axis=1) - robot
        centres = nodes[step, other]
        places = _possible_places(nodes[:, robot], step, centres, corrected[rows], rng)
        distances = lengths(places[step] - centres[:, None])
        errors = fit.noise.errors(read[rows, None], distances * scale)[0]
        costs = np.zeros(places.shape[:2])
        np.add.at(costs, step, -fit.weights[rows, None] * np.log(fit.noise.density(errors)))
        if each:
            missing = np.ones(nodes.shape[:2], bool)
            missing[step, other] = missing[:, robot] = False
            near = np.sum((places[:, :, None] - nodes[:, None]) ** 2, axis=-1) < (INSIDE * limit) ** 2
            costs += each * np.sum(near & missing[:, None], axis=-1)
        costs[:, 0] -= tuned.STAYING
        nodes[:, robot] = _best_path(places, costs, fit.motions[0].speed ** 2 + fit.noise.sigma**2)
    return np.hstack([nodes[:, :robots].reshape(len(fit.flat), -1), fit.flat[:, network.dimensions :]])


def _nodes(fit: Fit) -> Floats:
    """(steps, nodes, dimensions): the robots and then the anchors."""
    anchors = fit.network.anchors
    return np.concatenate([fit.points, np.broadcast_to(anchors, (len(fit.points), *anchors.shape))], axis=1)


def _possible_places(path: Floats, step: np.ndarray, centres: Floats, radii: Floats, rng: Generator) -> Floats:
    """(steps, 1 + 2 * PAIRS, dimensions): where it is, and where pairs of its circles, at its height, cross."""
    counts = np.bincount(step, minlength=len(path))
    places = np.repeat(path[:, None], 1 + 2 * PAIRS, axis=1)
    enough = np.flatnonzero(counts >= 2)
    count, first = counts[enough, None], (np.cumsum(counts) - counts)[enough, None]
    i = rng.integers(count, size=(len(enough), PAIRS))
    i, j = first + i, first + (i + rng.integers(1, count, size=i.shape)) % count
    radii = np.sqrt(np.maximum(radii**2 - np.sum((centres - path[step])[:, 2:] ** 2, axis=1), 0))
    crossings = cross_circles(centres[i, :2], centres[j, :2], radii[i], radii[j])
    places[enough, 1:, :2] = np.concatenate(list(crossings), axis=1)
    return places


def _best_path(places: Floats, costs: Floats, variance: float) -> Floats:
    """Viterbi's recursion, for a random walk of that variance."""
    moves = np.sum((places[1:, :, None] - places[:-1, None]) ** 2, axis=-1) / (2 * variance)
    total, back = costs[0], []
    for cost, move in zip(costs[1:], moves, strict=True):
        back.append((ways := total + move).argmin(axis=1))
        total = cost + ways.min(axis=1)
    path = [total.argmin()]
    for pointers in reversed(back):
        path.append(pointers[path[-1]])
    return np.asarray(places[np.arange(len(places)), path[::-1]])
