"""GTSAM's side of `bench_cooperative.py`: range factors and a random walk or odometry, solved by Levenberg-Marquardt.

`smooth` starts cold, with every robot near the anchors' centre. A robust loss starts from the least-squares solution,
since from so far away it would take every range for an outlier. Of several starts, the best fit is kept.
Building the graph is timed too, as ours is.
"""

from collections.abc import Callable
from typing import Any

from harness import serve

import gtsam
import numpy as np

LOSSES = {"huber": gtsam.noiseModel.mEstimator.Huber(1.345), "cauchy": gtsam.noiseModel.mEstimator.Cauchy(2.385)}


def smooth(
    anchors: list,
    robots: int,
    count: int,
    steps: list,
    ends: list,
    ranges: list,
    sigma: float,
    stride: float,
    loss: str,
    starts: int,
    seed: int,
) -> Callable[[], Any]:
    rng = np.random.default_rng(seed)

    def key(node: int, step: int) -> int:
        return step * robots + node if node < robots else count * robots + node

    def graph_with(noise: Any) -> Any:
        graph = gtsam.NonlinearFactorGraph()
        walk, fixed = (gtsam.noiseModel.Isotropic.Sigma(2, spread) for spread in (stride or 1, 1e-4))
        for node, place in enumerate(np.array(anchors), robots):
            graph.add(gtsam.PriorFactorPoint2(key(node, 0), place, fixed))
        for step, robot in np.ndindex(count - 1, robots):
            graph.add(gtsam.BetweenFactorPoint2(key(robot, step), key(robot, step + 1), np.zeros(2), walk))
        for step, (a, b), distance in zip(steps, ends, ranges, strict=True):
            graph.add(gtsam.RangeFactor2(key(a, step), key(b, step), distance, noise))
        return graph

    def job() -> Any:
        plain, fits = gtsam.noiseModel.Isotropic.Sigma(1, sigma), []
        noises = [plain, *([gtsam.noiseModel.Robust.Create(LOSSES[loss], plain)] if loss in LOSSES else [])]
        graphs = list(map(graph_with, noises))
        for start in rng.normal(np.mean(anchors, axis=0), np.std(anchors, axis=0) / 3, (starts, robots, 2)):
            values = gtsam.Values()
            for node, place in enumerate(np.array(anchors), robots):
                values.insert(key(node, 0), place)
            for step, robot in np.ndindex(count, robots):
                values.insert(key(robot, step), start[robot])
            for graph in graphs:
                values = gtsam.LevenbergMarquardtOptimizer(graph, values).optimize()
            fits.append(values)
        best = min(fits, key=graphs[-1].error)
        return np.array([[best.atPoint2(key(robot, step)) for step in range(count)] for robot in range(robots)])

    return job


def fly(
    anchors: list, count: int, steps: list, ends: list, ranges: list, sigma: float, stride: float, loss: str
) -> Callable[[], Any]:
    """One robot in three dimensions, from the anchors' centre."""

    def job() -> Any:
        plain, values = gtsam.noiseModel.Isotropic.Sigma(1, sigma), gtsam.Values()
        walk, fixed = (gtsam.noiseModel.Isotropic.Sigma(3, spread) for spread in (stride, 1e-4))
        graph, noise = gtsam.NonlinearFactorGraph(), gtsam.noiseModel.Robust.Create(LOSSES[loss], plain)
        for node, place in enumerate(np.array(anchors), count):
            graph.add(gtsam.PriorFactorPoint3(node, place, fixed))
            values.insert(node, place)
        centre = np.mean(anchors, axis=0)
        for step in range(count):
            values.insert(step, centre)
        for step in range(count - 1):
            graph.add(gtsam.BetweenFactorPoint3(step, step + 1, np.zeros(3), walk))
        for step, (_, anchor), distance in zip(steps, ends, ranges, strict=True):
            graph.add(gtsam.RangeFactor3(step, count + anchor - 1, distance, noise))
        values = gtsam.LevenbergMarquardtOptimizer(graph, values).optimize()
        return np.array([values.atPoint3(step) for step in range(count)])

    return job


def drive(
    anchors: list, starts: dict, moves: list, sigmas: list, ends: list, ranges: list, sigma: float, loss: str
) -> Callable[[], Any]:
    """A pose for each row of `moves`, from dead reckoning. A robot's first row is its start, and is in `starts`.

    The `ends` of a range are poses, or anchors, which are numbered after them.
    """

    def job() -> Any:
        graph, values, count = gtsam.NonlinearFactorGraph(), gtsam.Values(), len(moves)
        noise = gtsam.noiseModel.Robust.Create(LOSSES[loss], gtsam.noiseModel.Isotropic.Sigma(1, sigma))
        for node, place in enumerate(np.array(anchors), count):
            graph.add(gtsam.PriorFactorPoint2(node, place, gtsam.noiseModel.Isotropic.Sigma(2, 1e-4)))
            values.insert(node, place)
        models = {own: gtsam.noiseModel.Diagonal.Sigmas(np.array(own)) for own in set(map(tuple, sigmas))}
        for row, (move, own) in enumerate(zip(moves, sigmas, strict=True)):
            if str(row) in starts:
                pose = gtsam.Pose2(*starts[str(row)])
                graph.add(gtsam.PriorFactorPose2(row, pose, models[tuple(own)]))
            else:
                pose = pose.compose(step := gtsam.Pose2(*move))
                graph.add(gtsam.BetweenFactorPose2(row - 1, row, step, models[tuple(own)]))
            values.insert(row, pose)
        for (a, b), distance in zip(ends, ranges, strict=True):
            graph.add((gtsam.RangeFactorPose2 if b < count else gtsam.RangeFactor2D)(a, b, distance, noise))
        return gtsam.utilities.extractPose2(gtsam.LevenbergMarquardtOptimizer(graph, values).optimize())[:, :2]

    return job


serve(smooth, fly, drive)
