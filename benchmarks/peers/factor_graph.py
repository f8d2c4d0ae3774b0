"""GTSAM's side of `bench_cooperative.py`: robust range factors and a random walk, solved by Levenberg-Marquardt.

It starts cold, with every robot near the anchors' centre. Building the graph is timed too, as ours is.
"""

from collections.abc import Callable
from typing import Any

from harness import serve

import gtsam
import numpy as np


def smooth(
    anchors: list, robots: int, steps: list, ends: list, ranges: list, sigma: float, stride: float, seed: int
) -> Callable[[], Any]:
    count, rng = max(steps) + 1, np.random.default_rng(seed)
    start = rng.normal(np.mean(anchors, axis=0), np.std(anchors, axis=0) / 3, (robots, 2))

    def key(node: int, step: int) -> int:
        return step * robots + node if node < robots else count * robots + node

    def job() -> Any:
        graph = gtsam.NonlinearFactorGraph()
        values = gtsam.Values()
        noise = gtsam.noiseModel.Robust.Create(
            gtsam.noiseModel.mEstimator.Huber(1.345), gtsam.noiseModel.Isotropic.Sigma(1, sigma)
        )
        walk, fixed = (gtsam.noiseModel.Isotropic.Sigma(2, spread) for spread in (stride or 1, 1e-4))
        for node, place in enumerate(np.array(anchors), robots):
            values.insert(key(node, 0), place)
            graph.add(gtsam.PriorFactorPoint2(key(node, 0), place, fixed))
        for step, robot in np.ndindex(count, robots):
            values.insert(key(robot, step), start[robot])
            if step:
                graph.add(gtsam.BetweenFactorPoint2(key(robot, step - 1), key(robot, step), np.zeros(2), walk))
        for step, (a, b), distance in zip(steps, ends, ranges, strict=True):
            graph.add(gtsam.RangeFactor2(key(a, step), key(b, step), distance, noise))
        found = gtsam.LevenbergMarquardtOptimizer(graph, values).optimize()
        return np.array([[found.atPoint2(key(robot, step)) for step in range(count)] for robot in range(robots)])

    return job


serve(smooth)
