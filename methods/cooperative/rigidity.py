"""Finding the robots that the ranges cannot fix, whatever the method.

In the plane, a robot needs three paths to different anchors that share no node. If two nodes cut it off from the
anchors, it can be mirrored in the line through them. If one node does, it can turn about that node. It can also be
mirrored if all its neighbours are on one line. We call such nodes its pivots. In three dimensions each count is one
more, and the mirror is a plane. These conditions are necessary for a unique solution, but not sufficient: see
Hendrickson, "Conditions for unique graph realizations" (1992).

Odometry makes a track one rigid piece with a left and a right. It then has no mirror image, except in a horizontal
plane, and one known pose fixes it.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from workbench import Estimate
from workbench.arrays import Bools, Floats, Ints

from .network import Network

# Nodes count as lying in a line or plane if the root of their summed squared distances from it is below so many sigmas.
FLAT_SIGMAS = 0.7
DISTINCT_SIGMAS = 4  # two positions that are so many standard deviations apart can be told from each other


class Ambiguity(NamedTuple):
    """The other solutions of one robot."""

    turns: bool  # whether it can turn about its pivots; otherwise it has a mirror image
    displacements: Floats  # (steps, dimensions) from the estimate to the farthest other solution


def estimate_with_ambiguities(
    network: Network,
    positions: Floats,
    radii: Floats,
    z_sd: Floats | None = None,
    to_mirror_image: Floats | None = None,
    **columns: Floats,
) -> Estimate:
    """Build the estimate. Robots that are not fixed are flagged, and their uncertainty reaches the other solutions.

    Args:
        network: The ranges.
        positions: (steps, robots, dimensions).
        radii: (steps, robots) their `radius95`.
        z_sd: (steps, robots) the standard deviations of their heights, which count only in three dimensions.
        to_mirror_image: (steps, robots, dimensions) the displacement to a mirror solution that the method has found.
        **columns: Further columns, each (steps, robots).
    """
    radii = radii.copy()
    z_sd = np.zeros(radii.shape) if z_sd is None else z_sd.copy()
    node_positions = network.with_anchors(positions)

    ambiguities = {}
    if to_mirror_image is not None:
        for robot in range(network.robots):
            ambiguities[robot] = Ambiguity(turns=False, displacements=to_mirror_image[:, robot])
    for robot, pivots in find_pivots(network, node_positions).items():
        position_sigmas = radii[:, robot] / 2 if network.dimensions == 2 else z_sd[:, robot]
        ambiguity = _ambiguity(network, node_positions, robot, pivots, position_sigmas)
        if ambiguity.displacements.any() or robot not in network.poses.robots:
            ambiguities[robot] = ambiguity

    ambiguous = np.zeros(radii.shape, bool)
    for robot, (_, displacements) in ambiguities.items():
        horizontal = np.hypot(displacements[:, 0], displacements[:, 1])
        vertical = np.abs(displacements[:, -1])
        radii[:, robot] = np.minimum(radii[:, robot], network.extent) + horizontal
        z_sd[:, robot] = np.minimum(z_sd[:, robot], network.extent) + vertical / 2
        if robot in network.poses.robots:
            ambiguous[:, robot] = displacements.any(axis=1)
        else:
            ambiguous[:, robot] = True

    heights = {"z_sd": z_sd} if network.dimensions == 3 else {}
    estimate = network.estimate(positions, radius95=radii, **heights, ambiguous=ambiguous, **columns)
    estimate.warnings += ambiguity_warnings(network, {robot: found.turns for robot, found in ambiguities.items()})
    return estimate


def ambiguity_warnings(network: Network, can_turn: dict[int, bool]) -> list[str]:
    """They name the robots that are not fixed. For each of those, `can_turn` has its `Ambiguity.turns`."""
    turning = "can turn about one node" if network.dimensions == 2 else "can turn about a line"
    warnings = []
    for turns, reason in ((True, turning), (False, "have a mirror solution")):
        names = [network.names[robot] for robot in can_turn if can_turn[robot] == turns]
        if names:
            warnings.append(f"the ranges cannot fix these, which {reason}: {', '.join(sorted(names))}")
    return warnings


def _ambiguity(
    network: Network, node_positions: Floats, robot: int, pivots: list[int], position_sigmas: Floats
) -> Ambiguity:
    """How far a robot's other solutions are. `position_sigmas` (steps,) is the uncertainty of the one at hand."""
    ambiguity = other_solutions(network, node_positions, robot, pivots)
    poses = network.poses
    is_complete = np.isfinite(poses.positions).all(axis=1)
    known_steps = poses.steps[is_complete & (poses.robots == robot)]
    if len(known_steps) and not ambiguity.turns:
        # A known position tells the side, until the robot comes so near the mirror that it may have crossed.
        near_mirror = is_near_mirror(ambiguity.displacements, position_sigmas)
        possible_crossings = np.cumsum(near_mirror)
        same_side = possible_crossings == possible_crossings[known_steps[0]]
        ambiguity.displacements[same_side & ~near_mirror] = 0
    return ambiguity


def other_solutions(network: Network, node_positions: Floats, robot: int, pivots: list[int]) -> Ambiguity:
    """Those that a robot's pivots leave it, among the nodes' positions (steps, nodes, dimensions)."""
    centre = node_positions[:, pivots].mean(axis=1)
    centred_pivots = node_positions[:, pivots] - centre[:, None]
    _, singular_values, axes = np.linalg.svd(centred_pivots)
    spanned = int(np.sum(singular_values[0] > FLAT_SIGMAS * network.sigma))
    spanned = min(spanned, network.dimensions - 1)

    # Reflect the robot along the directions that the pivots do not span.
    normals = axes[:, spanned:]
    along_normals = np.einsum("tad,td->ta", normals, node_positions[:, robot] - centre)
    displacements = -2 * np.einsum("tad,ta->td", normals, along_normals)

    if spanned < network.dimensions - 1:
        # On its way round the pivots, it gets that far away along any of those directions.
        diameters = np.linalg.norm(displacements, axis=1, keepdims=True)
        displacements = diameters * np.linalg.norm(normals, axis=1)
        horizontal_norms = np.linalg.norm(normals[..., :2], axis=(1, 2))
        displacements[:, :2] /= np.maximum(horizontal_norms, 1)[:, None]
        return Ambiguity(turns=True, displacements=displacements)
    return Ambiguity(turns=False, displacements=displacements)


def is_near_mirror(displacements: Floats, position_sigmas: Floats) -> Bools:
    """(steps,) whether a robot is so near the mirror that it may have crossed it."""
    return np.asarray(np.linalg.norm(displacements, axis=1) < DISTINCT_SIGMAS * position_sigmas)


def find_pivots(network: Network, node_positions: Floats) -> dict[int, list[int]]:
    """For each robot that is not fixed, the nodes that it can turn about or be mirrored in."""
    static = network.steps == 1
    pinned = _pinned_robots(network)
    if len(pinned) == network.robots:
        return {}

    linked_nodes = np.unique(network.ends).tolist()
    anchors = [node for node in linked_nodes if node >= network.robots or node in pinned]
    if not anchors:
        return {}

    anchors_stand_still = static or not pinned
    if anchors_stand_still and _is_flat(node_positions[0, anchors], network.sigma):
        pivots = {node: anchors for node in linked_nodes if node not in anchors}
    else:
        pivots = _pivots_in_graph(network, node_positions[0], anchors)

    for robot in list(pivots):
        if network.has_odometry[robot] and _is_fixed_by_odometry(network, node_positions, robot, pivots[robot]):
            del pivots[robot]
    return pivots


def _pinned_robots(network: Network) -> set[int]:
    """The robots whose known pose fixes their whole track, so that they serve as anchors."""
    poses = network.poses
    pins = np.isfinite(poses.positions).all(axis=1)
    if network.steps > 1:
        pins &= network.has_odometry[poses.robots] & np.isfinite(poses.headings)
    return set(poses.robots[pins].tolist())


def _pivots_in_graph(network: Network, first_positions: Floats, anchors: list[int]) -> dict[int, list[int]]:
    """Work outward from the anchors, and find the robots that a small cut or a flat set of neighbours leaves free."""
    static = network.steps == 1
    dimensions = network.dimensions
    ground = network.nodes  # one more node, which is joined to all the anchors
    ground_edges = [(anchor, ground) for anchor in anchors]
    edges = np.vstack([network.ends, ground_edges])
    graph = _adjacency_matrix(edges, ground + 1)

    def stand_still(nodes: list[int]) -> bool:
        """Moving pivots turn their line, and a mirror image would have to leap to follow it."""
        return static or min(nodes) >= network.robots

    fixed = {ground, *anchors}
    pivots = {}
    for robot in breadth_first_order(graph, ground, return_predecessors=False).tolist():
        if robot in fixed:
            continue
        entries = slice(graph.indptr[robot], graph.indptr[robot + 1])
        neighbours = graph.indices[entries].tolist()
        has_enough_fixed_neighbours = len(fixed.intersection(neighbours)) > dimensions
        cut = [] if has_enough_fixed_neighbours else _minimum_cut(graph, robot, ground)

        can_turn = 0 < len(cut) < dimensions
        if can_turn or (len(cut) == dimensions and stand_still(cut)):
            pivots[robot] = cut
        elif stand_still(neighbours) and _is_flat(first_positions[neighbours], network.sigma):
            # A static robot that lies in the mirror is its own image.
            in_mirror = static and _is_flat(first_positions[[*neighbours, robot]], 2 * network.sigma)
            if not in_mirror:
                pivots[robot] = neighbours
        elif len(cut) != dimensions:
            fixed.add(robot)
    return pivots


def _is_fixed_by_odometry(network: Network, node_positions: Floats, robot: int, pivots: list[int]) -> bool:
    """Whether a robot's track cannot turn about the pivots, and bends enough to differ from its mirror image."""
    poses = network.poses
    distinct = DISTINCT_SIGMAS * network.sigma

    pivot_positions = node_positions[:, pivots, :2].reshape(-1, 2)
    known_positions = poses.positions[network.has_odometry[poses.robots], :2]
    supports = np.vstack([pivot_positions, known_positions])
    if np.ptp(supports, axis=0).max() < distinct:
        return False

    if network.dimensions == 3:
        # Odometry says nothing of heights, so it rules out only a mirror that stands upright.
        is_upright = len(pivots) >= 3 and _is_flat(node_positions[0, pivots, :2], network.sigma)
        if not is_upright:
            return False

    path = node_positions[:, robot, :2]
    a_pivot_moves = min(pivots) < network.robots
    return a_pivot_moves or not _is_flat(path, distinct * np.sqrt(len(path)))


def _adjacency_matrix(edges: Ints, nodes: int) -> csr_array:
    """The symmetric matrix of a graph, with each node's neighbours listed once and in order."""
    rows = edges.ravel()
    columns = edges[:, ::-1].ravel()
    graph = csr_array((np.ones(edges.size), (rows, columns)), shape=(nodes, nodes))
    graph.sum_duplicates()
    return graph


def _minimum_cut(graph: csr_array, source: int, target: int) -> list[int]:
    """The fewest nodes whose removal parts two others."""
    import networkx as nx  # slow to load, and most networks do not need it

    return sorted(nx.minimum_node_cut(nx.from_scipy_sparse_array(graph), source, target))


def _is_flat(positions: Floats, sigma: float) -> bool:
    """Whether positions are so near a line (in 3D, a plane) that a reflection in it changes ranges within `sigma`."""
    count, dimensions = positions.shape
    if count <= dimensions:
        return True
    singular_values = np.linalg.svd(positions - positions.mean(axis=0), compute_uv=False)
    return bool(singular_values[-1] < FLAT_SIGMAS * sigma)
