"""The evidence of ranges that were not measured.

If the dataset has a `range_limit`, two nodes within it usually have a range. A fold tends to put nodes close together
that have none. So each close pair is modelled as missing with one probability, which is learnt from the solution.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from workbench.arrays import Floats, Ints
from workbench.compiled import side_by_side, stretches
from workbench.toolkit import pseudo_counts

from ..network import Network
from . import tuned

STEPS_PER_THREAD = 250  # the fewest that are worth a thread


class MissingCost(NamedTuple):
    """Negative log probabilities."""

    total: float  # that exactly the measured pairs were measured
    per_range: float  # that one close pair has no range; 0 if missing ranges tell nothing


def close_distance(network: Network) -> float:
    """The distance within which a pair is surely inside the range limit; 0 if there is no limit."""
    return tuned.CLOSE_SHARE * (network.data.model.range_limit or 0.0)


def missing_cost(network: Network, positions: Floats) -> MissingCost:
    """The cost of the ranges that are missing, if the robots are at `positions` (steps, robots, dimensions)."""
    if network.data.model.range_limit is None:
        return MissingCost(0.0, 0.0)

    close = _close_pairs(network, positions)
    steps = np.round(network.times).astype(np.int64)
    measured = _pair_keys(network, steps, network.ends[:, 0], network.ends[:, 1])
    missing_count = len(close) - int(np.isin(close, measured).sum())

    probability = pseudo_counts.mean(missing_count, len(close), prior=0.5, pseudo_count=2)  # Laplace's rule
    if probability > 0.5:  # most are missing, so they must be for other reasons than distance
        return MissingCost(float(np.log(2) * len(measured)), 0.0)
    per_missing = -float(np.log(probability))
    per_measured = -float(np.log1p(-probability))
    return MissingCost(missing_count * per_missing + len(measured) * per_measured, per_missing)


def _pair_keys(network: Network, steps: Ints, first: Ints, second: Ints) -> Ints:
    """One number for each step and pair of nodes."""
    return (steps * network.nodes + first) * network.nodes + second


def _close_pairs(network: Network, positions: Floats) -> Ints:
    """The keys of the pairs, other than two anchors, that are close at a step."""
    node_positions = network.with_anchors(positions)
    distance = close_distance(network)

    def in_steps(steps: slice) -> Ints:
        # One tree serves many steps, with a further coordinate that keeps them apart.
        point_steps = np.arange(steps.start, steps.stop).repeat(network.nodes)
        points = node_positions[steps].reshape(-1, network.dimensions)
        tree = KDTree(np.column_stack([points, 2 * distance * point_steps]))
        pairs = tree.query_pairs(distance, output_type="ndarray")

        first, second = pairs.T % network.nodes
        keys = _pair_keys(network, point_steps[pairs[:, 0]], first, second)
        return np.asarray(keys[first < network.robots])

    return np.concatenate(side_by_side(in_steps, stretches(network.steps, STEPS_PER_THREAD)))
