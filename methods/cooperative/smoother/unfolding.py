"""Undoing the folds that are left: one robot at a time is put where its ranges and its silences fit best."""

import numpy as np
from numpy.random import Generator
from scipy.spatial import KDTree

from workbench.arrays import Floats

from .fitting import Fit

PAIRS = 6  # of a robot's ranges at a step, whose circles give its other possible places
INSIDE = 0.9  # a pair is surely within the range limit if it is within this share of it


def silence_cost(fit: Fit) -> tuple[float, float]:
    """Minus the log chance of the ranges that were not measured, though within the limit; and that of one such.

    It is learnt from the share that were measured, and plays no part where most are missed for other reasons.
    """
    network, limit = fit.network, fit.network.data.model.range_limit
    if limit is None:
        return 0.0, 0.0
    nodes, robots = _nodes(fit), len(network.names)
    steps = np.arange(network.steps).repeat(nodes.shape[1])
    a, b = (
        KDTree(np.column_stack([nodes.reshape(-1, 2), 2 * limit * steps]))
        .query_pairs(INSIDE * limit, output_type="ndarray")
        .T
    )
    close = (a * nodes.shape[1] + b % nodes.shape[1])[a % nodes.shape[1] < robots]
    measured = (np.round(network.times).astype(np.int64) * nodes.shape[1] + network.ends[:, 0]) * nodes.shape[
        1
    ] + network.ends[:, 1]
    silent = len(close) - int(np.isin(close, measured).sum())
    share = (silent + 1) / (len(close) + 2)
    if share > 0.5:
        return float(np.log(2) * len(measured)), 0.0
    return float(-silent * np.log(share) - len(measured) * np.log1p(-share)), float(min(-np.log(share), 4))


def replaced(fit: Fit, rng: Generator) -> Floats:
    """The fit's positions, with each robot in turn on the best path through its possible places."""
    network = fit.network
    nodes = _nodes(fit)
    robots = len(fit.network.names)
    each = silence_cost(fit)[1]
    limit = network.data.model.range_limit or 0.0
    steps = np.round(network.times).astype(np.int64)
    for robot in rng.permutation(robots):
        rows = np.flatnonzero((network.ends[:, 0] == robot) | (network.ends[:, 1] == robot))
        step = steps[rows]
        other = network.ends[rows].sum(axis=1) - robot
        centres = nodes[step, other]
        radii = network.ranges[rows] / np.exp(fit.log_scale)
        places = _possible_places(nodes[:, robot], step, centres, radii, rng)
        distances = np.linalg.norm(places[step] - centres[:, None], axis=-1) + 1e-300
        errors = fit.noise.errors(network.ranges[rows, None], distances * np.exp(fit.log_scale))[0]
        costs = np.zeros(places.shape[:2])
        np.add.at(costs, step, -fit.weights[rows, None] * np.log(fit.noise.density(errors)))
        if each:
            silent = np.ones(nodes.shape[:2], bool)
            silent[step, other] = silent[:, robot] = False
            near = np.sum((places[:, :, None] - nodes[:, None]) ** 2, axis=-1) < (INSIDE * limit) ** 2
            costs += each * np.sum(near & silent[:, None], axis=-1)
        costs[:, 0] -= 0.5  # so that it stays unless it gains
        nodes[:, robot] = _best_path(places, costs, fit.speed**2 + fit.noise.sigma**2)
    return nodes[:, :robots].reshape(-1, 2)


def _nodes(fit: Fit) -> Floats:
    """(steps, nodes, 2): the robots and then the anchors."""
    anchors = fit.network.anchors
    return np.concatenate([fit.points, np.broadcast_to(anchors, (len(fit.points), *anchors.shape))], axis=1)


def _possible_places(path: Floats, step: np.ndarray, centres: Floats, radii: Floats, rng: Generator) -> Floats:
    """(steps, 1 + 2 * PAIRS, 2): where it is, and where pairs of its circles cross or come nearest."""
    counts = np.bincount(step, minlength=len(path))
    places = np.repeat(path[:, None], 1 + 2 * PAIRS, axis=1)
    enough = np.flatnonzero(counts >= 2)
    count, first = counts[enough, None], (np.cumsum(counts) - counts)[enough, None]
    i = rng.integers(count, size=(len(enough), PAIRS))
    i, j = first + i, first + (i + rng.integers(1, count, size=i.shape)) % count
    a, b = centres[i] @ np.array([1, 1j]), centres[j] @ np.array([1, 1j])
    apart = np.maximum(np.abs(b - a), 1e-9 * radii.max(initial=1))
    along = np.clip((radii[i] ** 2 - radii[j] ** 2 + apart**2) / (2 * apart), -radii[i], radii[i])
    height = np.sqrt(radii[i] ** 2 - along**2)
    crossings = np.hstack([a + (along + side * height) * (b - a) / apart for side in (1j, -1j)])
    places[enough, 1:] = np.stack([crossings.real, crossings.imag], axis=-1)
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
