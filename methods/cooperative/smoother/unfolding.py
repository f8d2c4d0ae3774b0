"""Undoing the folds that `lifting` leaves, one robot at a time.

With all other robots held fixed, a robot has a few candidate positions at each step: where it is, and where the circles
of random pairs of its ranges cross. Each candidate is scored by the robot's ranges, measured and `missing`. Viterbi's
algorithm then finds the best path through the candidates, under a random walk. Such a path can jump over the barrier
between two local minima, which a descent cannot.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from workbench.arrays import Floats, Ints
from workbench.compiled import lean, side_by_side, stretches
from workbench.models.errors import Noise, Scale, noise_terms, standardized_error

from . import missing, tuned
from .calibration import LOG_SCALE
from .fitting import Fit

CANDIDATES = 1 + 2 * tuned.CIRCLE_PAIRS  # the present position comes first


class _RangesByRobot(NamedTuple):
    """Each range, once for each of its ends, sorted by that node and then by time."""

    starts: Ints  # (steps + 1, robots): robot i has the entries from [t, i] up to [t + 1, i] at step t
    neighbours: Ints  # the node at the other end
    distances: Floats  # the range, without its offset and scale
    rises: Floats  # the known difference in height, or 0
    counts: Floats  # what it counts for, as part of a correlated run


class _CostModel(NamedTuple):
    scale: Scale
    noise: Noise
    range_scale: float
    close_distance: float  # within which a range is expected
    missing_cost: float  # of one such range that was not measured
    step_variance: float  # of the random walk, on each axis


class _WorkSpace(NamedTuple):
    """Viterbi's tables for one robot, each (steps, CANDIDATES, ...)."""

    candidates: Floats  # their positions
    costs: Floats
    predecessors: Ints  # the best candidate at the step before


def relocate_robots(fit: Fit, rng: Generator) -> Floats:
    """The fit's states, after each robot without odometry in turn has been moved to its best path."""
    network = fit.network
    ranges = _ranges_by_robot(fit)
    model = _CostModel(
        scale=fit.scale,
        noise=fit.noise,
        range_scale=math.exp(fit.parameters[LOG_SCALE]),
        close_distance=missing.close_distance(network),
        missing_cost=missing.missing_cost(network, fit.positions).per_range,
        step_variance=fit.motions[0].velocity_sigma ** 2 + fit.scale.sigma**2,
    )
    robots = rng.permutation(np.flatnonzero(~network.has_odometry))
    uniforms = rng.random((len(robots), network.steps, tuned.CIRCLE_PAIRS, 2))
    uniforms = uniforms.swapaxes(0, 1).copy()  # by step, so that a stretch of steps is contiguous
    node_positions = network.with_anchors(fit.positions)

    def relocate_in(steps: slice) -> None:
        shape = steps.stop - steps.start, CANDIDATES
        work = _WorkSpace(
            candidates=np.empty((*shape, network.dimensions)),
            costs=np.empty(shape),
            predecessors=np.empty(shape, np.int64),
        )
        ranges_from_start = ranges._replace(starts=ranges.starts[steps.start :])
        _relocate(robots, ranges_from_start, model, uniforms[steps], node_positions[steps], work)

    side_by_side(relocate_in, stretches(network.steps, missing.STEPS_PER_THREAD))

    states = fit.states.copy()
    robot_positions = node_positions[:, : network.robots]
    states[:, : network.dimensions] = robot_positions.reshape(len(states), -1)
    return states


def _ranges_by_robot(fit: Fit) -> _RangesByRobot:
    network = fit.network
    nodes = network.ends.ravel()
    neighbours = network.ends[:, ::-1].ravel()
    order = np.argsort(nodes, kind="stable")
    rows = order // 2

    steps = np.round(network.times).astype(np.int64)
    keys = nodes[order] * network.steps + steps[rows]
    robot_keys = network.steps * np.arange(network.robots)
    first_keys = np.arange(network.steps + 1)[:, None] + robot_keys
    return _RangesByRobot(
        starts=keys.searchsorted(first_keys),
        neighbours=neighbours[order],
        distances=fit.calibration.corrected_ranges(fit.parameters)[rows],
        rises=network.rises(network.ends)[rows],
        counts=fit.range_counts[rows],
    )


@lean
def _relocate(
    robots: Ints, ranges: _RangesByRobot, model: _CostModel, uniforms: Floats, node_positions: Floats, work: _WorkSpace
) -> None:
    """Move each of the robots in turn, by changing `node_positions` (steps, nodes, dimensions)."""
    for turn, robot in enumerate(robots):
        for step in range(len(node_positions)):
            start = ranges.starts[step, robot]
            stop = ranges.starts[step + 1, robot]
            positions = node_positions[step]
            candidates = work.candidates[step]
            costs = work.costs[step]

            for candidate in range(CANDIDATES):
                costs[candidate] = 0.0
                for axis in range(positions.shape[1]):
                    candidates[candidate, axis] = positions[robot, axis]
            costs[0] = -tuned.STAYING_BONUS

            if stop - start >= 2:
                _cross_circles(ranges, start, stop, positions, uniforms[step, turn], candidates)
            _add_range_costs(ranges, start, stop, model, positions, candidates, costs)
            if model.missing_cost:
                _add_missing_costs(robot, ranges.neighbours[start:stop], model, positions, candidates, costs)
        _viterbi(work, model.step_variance, node_positions[:, robot])


@lean
def _cross_circles(
    ranges: _RangesByRobot, start: int, stop: int, positions: Floats, uniforms: Floats, candidates: Floats
) -> None:
    """Move all candidates but the first to where random pairs of the robot's circles cross, at its present height."""
    count = stop - start
    for pair in range(tuned.CIRCLE_PAIRS):
        first = int(uniforms[pair, 0] * count)
        skipped = int(uniforms[pair, 1] * (count - 1))
        second = (first + 1 + skipped) % count  # any but the first
        first_centre = positions[ranges.neighbours[start + first]]
        second_centre = positions[ranges.neighbours[start + second]]

        first_squared_radius = max(ranges.distances[start + first] ** 2 - ranges.rises[start + first] ** 2, 0.0)
        second_squared_radius = max(ranges.distances[start + second] ** 2 - ranges.rises[start + second] ** 2, 0.0)
        if len(first_centre) > 2:
            height = candidates[0, 2]
            first_squared_radius = max(first_squared_radius - (first_centre[2] - height) ** 2, 0.0)
            second_squared_radius = max(second_squared_radius - (second_centre[2] - height) ** 2, 0.0)

        east = second_centre[0] - first_centre[0]
        north = second_centre[1] - first_centre[1]
        squared_baseline = east * east + north * north
        squared_baseline += 1e-18 * (first_squared_radius + second_squared_radius) + 1e-200  # centres may coincide

        # These are in units of the baseline. Circles that do not cross give the first's point nearest to the second.
        radius = math.sqrt(first_squared_radius / squared_baseline)
        along = (first_squared_radius - second_squared_radius + squared_baseline) / (2 * squared_baseline)
        along = min(max(along, -radius), radius)
        across = math.sqrt(max(radius * radius - along * along, 0.0))

        for candidate in range(1 + 2 * pair, 3 + 2 * pair):
            candidates[candidate, 0] = first_centre[0] + along * east - across * north
            candidates[candidate, 1] = first_centre[1] + along * north + across * east
            across = -across


@lean
def _add_range_costs(
    ranges: _RangesByRobot,
    start: int,
    stop: int,
    model: _CostModel,
    positions: Floats,
    candidates: Floats,
    costs: Floats,
) -> None:
    """Add to each candidate's cost the negative log likelihood of the ranges from `start` up to `stop`."""
    for entry in range(start, stop):
        neighbour = positions[ranges.neighbours[entry]]
        measured = model.range_scale * ranges.distances[entry]
        for candidate in range(CANDIDATES):
            squared_distance = _squared_distance(candidates[candidate], neighbour) + ranges.rises[entry] ** 2
            distance = math.sqrt(squared_distance) + 1e-100
            error, _ = standardized_error(model.scale, measured, model.range_scale * distance)
            density, _, _ = noise_terms(model.noise, error)
            costs[candidate] -= ranges.counts[entry] * math.log(density)


@lean
def _add_missing_costs(
    robot: int, neighbours: Ints, model: _CostModel, positions: Floats, candidates: Floats, costs: Floats
) -> None:
    """Add to each candidate's cost that of the nodes which are close to it, and have no range to the robot."""
    for node in range(len(positions)):
        is_missing = node != robot
        for neighbour in neighbours:
            is_missing &= node != neighbour
        if not is_missing:
            continue
        for candidate in range(CANDIDATES):
            if _squared_distance(candidates[candidate], positions[node]) < model.close_distance**2:
                costs[candidate] += model.missing_cost


@lean
def _viterbi(work: _WorkSpace, step_variance: float, path: Floats) -> None:
    """Write to `path` (steps, dimensions) the cheapest sequence of candidates, under a random walk."""
    candidates, costs, predecessors = work
    for step in range(1, len(candidates)):
        for candidate in range(CANDIDATES):
            lowest_cost = math.inf
            best = 0
            for previous in range(CANDIDATES):
                squared_move = _squared_distance(candidates[step, candidate], candidates[step - 1, previous])
                cost = costs[step - 1, previous] + squared_move / (2 * step_variance)
                if cost < lowest_cost:
                    lowest_cost = cost
                    best = previous
            costs[step, candidate] += lowest_cost
            predecessors[step, candidate] = best

    best = 0
    for candidate in range(CANDIDATES):
        if costs[-1, candidate] < costs[-1, best]:
            best = candidate
    for step in range(len(candidates) - 1, -1, -1):
        for axis in range(candidates.shape[2]):
            path[step, axis] = candidates[step, best, axis]
        best = predecessors[step, best]


@lean
def _squared_distance(a: Floats, b: Floats) -> float:
    east = a[0] - b[0]
    north = a[1] - b[1]
    up = a[2] - b[2] if len(a) > 2 else 0.0
    return float(east * east + north * north + up * up)
