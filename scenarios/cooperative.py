"""Scenarios of the cooperative problem: robots in a square room, which range to whatever is near."""

from typing import Annotated

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field
from scipy.spatial import KDTree

from workbench import Dataset, check_limit, scenario
from workbench.arrays import Floats

Robots = Annotated[int, Field(ge=1, le=5000, description="The number of robots.")]
Anchors = Annotated[int, Field(ge=1, le=1000, description="The number of anchors.")]
Room = Annotated[float, Field(gt=0, description="The side of the room.")]
RangeLimit = Annotated[float, Field(gt=0, description="The distance beyond which no range is measured.")]
Sigma = Annotated[float, Field(gt=0, description="The standard deviation of a range.")]
Outliers = Annotated[float, Field(ge=0, le=1, description="The share of ranges that are too long, by up to the limit.")]

SPEED, MEMORY = 1.0, 0.9  # of the steady part of the motion, in a step


@scenario("robots-moving", problem="cooperative")
def moving(
    rng: Generator, *, robots: Robots = 15, anchors: Anchors = 3, room: Room = 100.0, range_limit: RangeLimit = 60.0,
    sigma: Sigma = 1.0, outliers: Outliers = 0.0,
    dynamics_noise: Annotated[float, Field(ge=0, description="The random part of a step, on each axis.")] = 2.5,
    steps: Annotated[int, Field(ge=1, le=100_000, description="The number of times.")] = 20,
) -> Dataset:  # fmt: skip
    """Robots that wander, and bounce off the walls."""
    check_limit("the ranges", steps * robots * (robots + anchors) * min(2 * (range_limit / room) ** 2, 1), 3e7)
    velocity = rng.normal(0, SPEED / np.sqrt(2), (robots, 2))
    path = [rng.uniform(0, room, (robots, 2))]
    for _ in range(steps - 1):
        path.append(path[-1] + velocity + rng.normal(0, dynamics_noise, (robots, 2)))
        velocity = MEMORY * velocity + rng.normal(0, SPEED * np.sqrt((1 - MEMORY**2) / 2), (robots, 2))
    inside = room - np.abs(np.array(path) % (2 * room) - room)
    model = {"target_speed": float(np.sqrt(SPEED**2 + 2 * dynamics_noise**2)), "step": 1.0}
    return _measure(rng, inside, anchors, room, range_limit, sigma, outliers, model)


@scenario("robots-static", problem="cooperative")
def static(
    rng: Generator, *, robots: Robots = 20, anchors: Anchors = 3, room: Room = 100.0, range_limit: RangeLimit = 60.0,
    sigma: Sigma = 1.0, outliers: Outliers = 0.0,
) -> Dataset:  # fmt: skip
    """Robots that stand still, with one range on each link."""
    places = rng.uniform(0, room, (1, robots, 2))
    return _measure(rng, places, anchors, room, range_limit, sigma, outliers, {"target_speed": 0.0})


def _measure(
    rng: Generator, path: Floats, anchors: int, room: float, limit: float, sigma: float, outliers: float,
    model: dict[str, float],
) -> Dataset:  # fmt: skip
    """`path` is (steps, robots, 2).

    Three anchors stand in a corner, so most robots are hops away; others are anywhere.
    """
    steps, robots, _ = path.shape
    turn = 2 * np.pi * (rng.random() + np.arange(min(anchors, 3)) / 3)
    fixed = room * (0.2 + 0.15 * np.column_stack([np.cos(turn), np.sin(turn)]))
    fixed = np.concatenate([fixed, rng.uniform(0, room, (anchors - len(fixed), 2))])
    names = np.array([f"R{n + 1}" for n in range(robots)] + [f"A{n + 1}" for n in range(anchors)])
    rows = []
    for time, places in enumerate(path):
        nodes = np.concatenate([places, fixed])
        pairs = np.unique(KDTree(nodes).query_pairs(limit, output_type="ndarray"), axis=0)
        a, b = pairs[pairs[:, 0] < robots].T
        rows.append(np.column_stack([np.full(len(a), time), a, b, np.linalg.norm(nodes[a] - nodes[b], axis=1)]))
    table = np.concatenate(rows)
    times, a, b = table[:, :3].astype(np.int64).T
    ranges = np.abs(rng.normal(table[:, 3], sigma)) + (rng.random(len(a)) < outliers) * rng.uniform(0, limit, len(a))
    tables = {
        "ranges": pd.DataFrame({"time": times, "a": names[a], "b": names[b], "range": ranges}),
        "anchors": pd.DataFrame({"node": names[robots:], "x": fixed[:, 0], "y": fixed[:, 1]}),
    }
    truth = pd.DataFrame({"track": np.tile(names[:robots], steps), "time": np.arange(steps).repeat(robots)})
    truth[["x", "y"]] = path.reshape(-1, 2)
    return Dataset("cooperative", tables, model | {"sigma": sigma, "range_limit": limit}, truth=truth)
