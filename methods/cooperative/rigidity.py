"""The robots that the ranges cannot fix, whatever the method.

A robot needs three paths to different anchors that share no node. Across a cut of two nodes it has a mirror image,
and about a cut of one it can swing round. It also has a mirror image if all its neighbours are on one line.
In three dimensions each count is one more, and the mirror is a plane. Odometry makes a track one rigid piece with a
left and a right, which has no mirror image but that in a level plane, and which a known pose fixes.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from workbench import Estimate
from workbench.arrays import Floats, Ints

from .network import Network

FLAT = 0.7  # sigmas: the root sum of squares of some nodes' distances from a line or plane that they are taken to be in
CLEAR = 4  # standard deviations from its mirror image, within which a robot may have changed sides


def mark_unfixed(
    network: Network,
    points: Floats,
    radii: Floats,
    z_sd: Floats | None = None,
    image: Floats | None = None,
    **columns: Floats,
) -> Estimate:
    """The estimate, with such robots flagged, and their uncertainty widened to reach the other solutions.

    Args:
        network: The ranges.
        points: (steps, robots, dimensions).
        radii: (steps, robots) their `radius95`.
        z_sd: (steps, robots) that of their heights, which only counts in three dimensions.
        image: (steps, robots, dimensions) the way to a mirror solution that the method has found itself.
        **columns: Any others, each (steps, robots).
    """
    dimensions = network.dimensions
    poses = network.poses
    radii, z_sd = radii.copy(), np.zeros(radii.shape) if z_sd is None else z_sd.copy()
    nodes = np.concatenate([points, np.broadcast_to(network.anchors, (len(points), *network.anchors.shape))], axis=1)
    turning = "can turn about one node" if dimensions == 2 else "can turn about a line"
    mirrored = "have a mirror solution"
    ways = {} if image is None else {robot: (mirrored, image[:, robot]) for robot in range(len(network.names))}
    for robot, pivots in _weak_supports(network, nodes).items():
        centre = nodes[:, pivots].mean(axis=1)
        offset = points[:, robot] - centre
        _, sizes, axes = np.linalg.svd(nodes[:, pivots] - centre[:, None])
        spanned = min(int(np.sum(sizes[0] > FLAT * network.data.model.sigma)), dimensions - 1)
        across = axes[:, spanned:]  # the directions that they do not span
        way = -2 * np.einsum("tad,ta->td", across, np.einsum("tad,td->ta", across, offset))
        if spanned < dimensions - 1:  # on the way round, it is as far off on any of those
            way = np.linalg.norm(way, axis=1, keepdims=True) * np.linalg.norm(across, axis=1)
            way[:, :2] /= np.maximum(np.linalg.norm(across[..., :2], axis=(1, 2)), 1)[:, None]
        elif len(known := poses.steps[(poses.robots == robot) & np.isfinite(poses.places).all(axis=1)]):
            near = np.linalg.norm(way, axis=1) < CLEAR * (radii[:, robot] / 2 if dimensions == 2 else z_sd[:, robot])
            crossings = np.cumsum(near)
            way[(crossings == crossings[known[0]]) & ~near] = 0  # its start tells the side, until it nears the mirror
        if way.any() or robot not in poses.robots:
            ways[robot] = (turning if spanned < dimensions - 1 else mirrored), way
    ambiguous = np.zeros(radii.shape, bool)
    for robot, (_, way) in ways.items():
        radii[:, robot] = np.minimum(radii[:, robot], network.extent) + np.hypot(way[:, 0], way[:, 1])
        z_sd[:, robot] = np.minimum(z_sd[:, robot], network.extent) + np.abs(way[:, -1]) / 2
        ambiguous[:, robot] = way.any(axis=1) | (robot not in poses.robots)
    heights = {"z_sd": z_sd} if dimensions == 3 else {}
    estimate = network.estimate(points, radius95=radii, **heights, ambiguous=ambiguous, **columns)
    for why in (turning, mirrored):
        if names := sorted(network.names[robot] for robot, (own, _) in ways.items() if own == why):
            estimate.warnings.append(f"the ranges cannot fix these, which {why}: {', '.join(names)}")
    return estimate


def _weak_supports(network: Network, nodes: Floats) -> dict[int, list[int]]:
    """For each such robot, the nodes that it can turn about, or be mirrored in."""
    robots = len(network.names)
    dimensions = network.dimensions
    poses = network.poses
    sigma = network.data.model.sigma
    static = network.steps == 1
    driven = network.driven
    placed = np.isfinite(poses.places).all(axis=1) & (static | (driven[poses.robots] & np.isfinite(poses.headings)))
    pinned = set(poses.robots[placed].tolist())
    if len(pinned) == robots:
        return {}
    linked = np.unique(network.ends).tolist()
    ground = nodes.shape[1]
    anchors = [node for node in linked if node >= robots or node in pinned]
    if not anchors:
        return {}
    if (static or not pinned) and _flat(nodes[0, anchors], sigma):
        weak = {robot: anchors for robot in linked if robot not in anchors}
    else:
        graph = _graph(np.vstack([network.ends, [(anchor, ground) for anchor in anchors]]), ground + 1)
        fixed = {ground, *anchors}
        weak = {}
        for robot in breadth_first_order(graph, ground, return_predecessors=False).tolist():
            if robot in fixed:
                continue
            neighbours = graph.indices[graph.indptr[robot] : graph.indptr[robot + 1]].tolist()
            cut = [] if len(fixed.intersection(neighbours)) > dimensions else _cut(graph, robot)
            # Moving pivots turn their line, and a mirror image would have to leap to follow it.
            if 0 < len(cut) < dimensions or (len(cut) == dimensions and (static or min(cut) >= robots)):
                weak[robot] = cut
            elif (static or neighbours[0] >= robots) and _flat(nodes[0, neighbours], sigma):
                if not _flat(nodes[0, [*neighbours, robot]], 2 * sigma) or not static:
                    weak[robot] = neighbours
            elif len(cut) != dimensions:
                fixed.add(robot)
    return {
        robot: pivots
        for robot, pivots in sorted(weak.items())
        if not (driven[robot] and _held_by_odometry(network, nodes, robot, pivots))
    }


def _held_by_odometry(network: Network, nodes: Floats, robot: int, pivots: list[int]) -> bool:
    """Whether its track cannot turn about the pivots, and bends enough to differ from its mirror image."""
    sigma = network.data.model.sigma
    poses = network.poses
    places = np.vstack([nodes[:, pivots, :2].reshape(-1, 2), poses.places[network.driven[poses.robots], :2]])
    if np.ptp(places, axis=0).max() < CLEAR * sigma:
        return False
    if network.dimensions == 3:  # odometry says nothing of heights, so the mirror must stand upright
        own = nodes[0, pivots] - nodes[0, pivots].mean(axis=0)
        if len(pivots) < 3 or not _flat(own[:, :2], sigma):
            return False
    path = nodes[:, robot, :2]
    return min(pivots) < len(network.names) or not _flat(path, CLEAR * sigma * np.sqrt(len(path)))


def _graph(ends: Ints, size: int) -> csr_array:
    """Each node's neighbours, in their order."""
    graph = csr_array((np.ones(ends.size), (ends.ravel(), ends[:, ::-1].ravel())), shape=(size, size))
    graph.sum_duplicates()
    return graph


def _cut(graph: csr_array, robot: int) -> list[int]:
    """The fewest nodes that part it from the last, which stands for the ground under the anchors."""
    import networkx as nx

    return sorted(nx.minimum_node_cut(nx.from_scipy_sparse_array(graph), robot, graph.shape[0] - 1))


def _flat(places: Floats, sigma: float) -> bool:
    """Whether they stray so little from a line, or in three dimensions a plane, that a reflection in it changes the
    ranges within their noise."""
    count, dimensions = places.shape
    return count <= dimensions or bool(np.linalg.svd(places - places.mean(axis=0), compute_uv=False)[-1] < FLAT * sigma)
