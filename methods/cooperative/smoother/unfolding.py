"""Undoing the folds that are left: one robot at a time is put where its ranges, and its missing ones, fit best."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.spatial import KDTree

from workbench.arrays import Floats, Ints
from workbench.compiled import lean, side_by_side, stretches

from . import tuned
from .calibration import SCALE
from .fitting import Fit
from .noise import Noise, density, error
from .tuned import INSIDE, PAIRS

PLACES = 1 + 2 * PAIRS  # of a robot at a step: where it is, and where pairs of its circles cross


def missing_cost(fit: Fit) -> tuple[float, float]:
    """Minus the log chance of the ranges that were not measured, though within the limit; and that of one such.

    It is learnt from the share that were measured, and plays no part where most are missed for other reasons.
    """
    network = fit.network
    limit = fit.network.data.model.range_limit
    if limit is None:
        return 0.0, 0.0
    nodes = _nodes(fit)
    robots = len(network.names)
    size = nodes.shape[1]

    def within_limit(steps: slice) -> Ints:
        """A number for each such step and pair."""
        layers = 2 * limit * np.arange(steps.start, steps.stop).repeat(size)
        tree = KDTree(np.column_stack([nodes[steps].reshape(-1, network.dimensions), layers]))
        a, b = tree.query_pairs(INSIDE * limit, output_type="ndarray").T + steps.start * size
        return np.asarray((a * size + b % size)[a % size < robots])

    close = np.concatenate(side_by_side(within_limit, stretches(network.steps, tuned.STRETCH)))
    measured = (np.round(network.times).astype(np.int64) * size + network.ends[:, 0]) * size + network.ends[:, 1]
    missing = len(close) - int(np.isin(close, measured).sum())
    share = (missing + 1) / (len(close) + 2)
    if share > tuned.MOST_MISSING:
        return float(np.log(2) * len(measured)), 0.0
    total = -missing * np.log(share) - len(measured) * np.log1p(-share)
    return float(total), float(min(-np.log(share), tuned.MISSING_COST))


class _Heard(NamedTuple):
    """Both ends of each range, by node and then by time."""

    bounds: Ints  # (steps + 1, robots): those of robot i at step t are from [t, i] up to [t + 1, i]
    others: Ints
    distances: Floats  # as corrected
    weights: Floats


class _Costs(NamedTuple):
    noise: Noise
    scale: float  # of the ranges
    reach: float  # within which a range is expected
    missing: float  # the cost of one that is not there
    variance: float  # of a step


def relocated(fit: Fit, rng: Generator) -> Floats:
    """The fit's states, with each robot that has no odometry on the best path through its possible places."""
    network = fit.network
    nodes = _nodes(fit)
    robots = len(fit.network.names)
    order = np.argsort(network.ends.ravel(), kind="stable")
    rows = order // 2
    keys = network.ends.ravel()[order] * network.steps + np.round(network.times).astype(np.int64)[rows]
    heard = _Heard(
        keys.searchsorted(np.add.outer(np.arange(network.steps + 1), network.steps * np.arange(robots))),
        network.ends[:, ::-1].ravel()[order],
        fit.calibration.distances(fit.values)[rows],
        fit.weights[rows],
    )
    reach = INSIDE * (network.data.model.range_limit or 0.0)
    variance = fit.motions[0].speed ** 2 + fit.noise.sigma**2
    terms = _Costs(fit.noise, math.exp(fit.values[SCALE]), reach, missing_cost(fit)[1], variance)
    turns = rng.permutation(np.flatnonzero(~network.driven))
    uniforms = rng.random((len(turns), network.steps, PAIRS, 2)).swapaxes(0, 1).copy()

    def relocate(steps: slice) -> None:
        shape = (steps.stop - steps.start, PLACES)
        own = heard._replace(bounds=heard.bounds[steps.start :])
        room = np.empty((*shape, network.dimensions)), np.empty(shape), np.empty(shape, np.int64)
        _relocate(turns, own, terms, uniforms[steps], nodes[steps], *room)

    side_by_side(relocate, stretches(network.steps, tuned.STRETCH))
    return np.hstack([nodes[:, :robots].reshape(len(fit.flat), -1), fit.flat[:, network.dimensions :]])


def _nodes(fit: Fit) -> Floats:
    """(steps, nodes, dimensions): the robots and then the anchors."""
    anchors = fit.network.anchors
    nodes = np.concatenate([fit.points, np.broadcast_to(anchors, (len(fit.points), *anchors.shape))], axis=1)
    return np.ascontiguousarray(nodes)


@lean
def _relocate(
    turns: Ints,
    heard: _Heard,
    terms: _Costs,
    uniforms: Floats,
    nodes: Floats,
    places: Floats,
    costs: Floats,
    back: Ints,
) -> None:
    for turn, robot in enumerate(turns):
        for t in range(len(nodes)):
            start = heard.bounds[t, robot]
            stop = heard.bounds[t + 1, robot]
            for k in range(PLACES):
                for axis in range(nodes.shape[2]):
                    places[t, k, axis] = nodes[t, robot, axis]
            _cross(heard, start, stop - start, nodes[t], uniforms[t, turn], places[t])
            _weigh(heard, start, stop, terms, robot, nodes[t], places[t], costs[t])
        _best_path(places, costs, terms.variance, back, nodes[:, robot])


@lean
def _cross(heard: _Heard, start: int, count: int, nodes: Floats, uniforms: Floats, places: Floats) -> None:
    """Move all but the first of a step's `places` to where random pairs of its circles, at its height, cross."""
    for pair in range(PAIRS if count >= 2 else 0):
        one = int(uniforms[pair, 0] * count)
        i = start + one
        j = start + (one + 1 + int(uniforms[pair, 1] * (count - 1))) % count
        a = nodes[heard.others[i]]
        b = nodes[heard.others[j]]
        near = heard.distances[i] ** 2
        far = heard.distances[j] ** 2
        if len(a) > 2:
            near = max(near - (a[2] - places[0, 2]) ** 2, 0.0)
            far = max(far - (b[2] - places[0, 2]) ** 2, 0.0)
        east = b[0] - a[0]
        north = b[1] - a[1]
        apart = east * east + north * north + 1e-18 * (near + far) + 1e-200
        reach = math.sqrt(near / apart)  # circles that do not cross give the first's point nearest to the second
        along = min(max((near - far + apart) / (2 * apart), -reach), reach)
        height = math.sqrt(max(reach * reach - along * along, 0.0))
        for k in range(1 + 2 * pair, 3 + 2 * pair):
            places[k, 0], places[k, 1] = a[0] + along * east - height * north, a[1] + along * north + height * east
            height = -height


@lean
def _weigh(
    heard: _Heard, start: int, stop: int, terms: _Costs, robot: int, nodes: Floats, places: Floats, costs: Floats
) -> None:
    """The cost of each of a step's places, by the ranges from `start` to `stop`, and by those that are missing."""
    costs.fill(0.0)
    costs[0] = -tuned.STAYING
    for i in range(start, stop):
        for k in range(PLACES):
            distance = math.sqrt(_squared(places[k], nodes[heard.others[i]])) + 1e-100
            off = error(terms.noise, terms.scale * heard.distances[i], terms.scale * distance)[0]
            costs[k] -= heard.weights[i] * math.log(density(terms.noise, off))
    for node in range(len(nodes) if terms.missing else 0):
        missing = node != robot
        for other in heard.others[start:stop]:
            missing &= node != other
        for k in range(PLACES if missing else 0):
            costs[k] += terms.missing * (_squared(places[k], nodes[node]) < terms.reach**2)


@lean
def _best_path(places: Floats, costs: Floats, variance: float, back: Ints, path: Floats) -> None:
    """Viterbi's recursion, for a random walk of that variance."""
    for t in range(1, len(places)):
        for k in range(PLACES):
            least = math.inf
            best = 0
            for before in range(PLACES):
                cost = costs[t - 1, before] + _squared(places[t, k], places[t - 1, before]) / (2 * variance)
                if cost < least:
                    least = cost
                    best = before
            costs[t, k] = costs[t, k] + least
            back[t, k] = best
    best = 0
    for k in range(PLACES):
        best = k if costs[-1, k] < costs[-1, best] else best
    for t in range(len(places) - 1, -1, -1):
        for axis in range(places.shape[2]):
            path[t, axis] = places[t, best, axis]
        best = back[t, best]


@lean
def _squared(a: Floats, b: Floats) -> float:
    east = a[0] - b[0]
    north = a[1] - b[1]
    up = a[2] - b[2] if len(a) > 2 else 0.0
    return float(east * east + north * north + up * up)
