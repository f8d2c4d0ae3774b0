"""The robots that the ranges cannot fix, whatever the method.

A robot needs three paths to different anchors that share no node. Across a cut of two nodes it has a mirror image,
and about a cut of one it can swing round. It also has a mirror image if all its neighbours are on one line.
"""

from typing import Any

import numpy as np

from workbench import Estimate
from workbench.arrays import Floats

from .network import Network


def mark_unfixed(network: Network, points: Floats, radii: Floats) -> Estimate:
    """The estimate of `points` (steps, robots, 2), with such robots flagged and their `radii` widened to match."""
    radii, ambiguous = radii.copy(), np.zeros(radii.shape, bool)
    nodes = np.concatenate([points, np.broadcast_to(network.anchors, (len(points), *network.anchors.shape))], axis=1)
    found: dict[str, list[str]] = {"can turn about one node": [], "have a mirror solution": []}
    for robot, pivots in _weak_supports(network, nodes).items():
        centre = nodes[:, pivots].mean(axis=1)
        offset = points[:, robot] - centre
        if len(pivots) > 1:  # the part across their line
            across = np.linalg.svd(nodes[:, pivots] - centre[:, None])[2][:, 1]
            offset = across * np.sum(offset * across, axis=1, keepdims=True)
        away = 2 * np.linalg.norm(offset, axis=1)
        radii[:, robot] = np.minimum(radii[:, robot], network.extent) + away
        ambiguous[:, robot] = True
        found[list(found)[len(pivots) > 1]].append(network.names[robot])
    estimate = network.estimate(points, radius95=radii, ambiguous=ambiguous)
    estimate.warnings += [
        f"the ranges cannot fix these, which {why}: {', '.join(sorted(names))}" for why, names in found.items() if names
    ]
    return estimate


def _weak_supports(network: Network, nodes: Floats) -> dict[int, list[int]]:
    """For each such robot, the one node that it hangs from, or those on the line that it can be mirrored in."""
    import networkx as nx

    robots = len(network.names)
    sigma = network.data.model.sigma
    if not robots:
        return {}
    graph = nx.Graph(np.unique(network.ends, axis=0).tolist())
    anchors = sorted(node for node in graph if node >= robots)
    if _in_line(nodes[0, anchors], sigma):
        return dict.fromkeys(range(robots), anchors)
    graph.add_edges_from(("ground", anchor) for anchor in anchors)
    fixed, weak = set(anchors), {}
    for _, robot in nx.bfs_edges(graph, "ground"):
        if robot in fixed:
            continue
        neighbours = sorted(graph[robot])
        cut = [] if len(fixed.intersection(neighbours)) >= 3 else _cut(graph, robot)
        # Two moving pivots turn their line, and a mirror image would have to leap to follow it.
        if len(cut) == 1 or (len(cut) == 2 and (network.steps == 1 or min(cut) >= robots)):
            weak[robot] = cut
        elif (network.steps == 1 or neighbours[0] >= robots) and _in_line(nodes[0, neighbours], sigma):
            if not _in_line(nodes[0, [*neighbours, robot]], 2 * sigma) or network.steps > 1:
                weak[robot] = neighbours
        elif len(cut) != 2:
            fixed.add(robot)
    return dict(sorted(weak.items()))


def _cut(graph: Any, robot: int) -> list[int]:
    import networkx as nx

    return sorted(nx.minimum_node_cut(graph, robot, "ground"))


def _in_line(places: Floats, sigma: float) -> bool:
    """Whether they stray from a line by so little that a reflection in it changes the ranges within their noise."""
    return len(places) < 3 or bool(np.linalg.svd(places - places.mean(axis=0), compute_uv=False)[1] < 0.7 * sigma)
