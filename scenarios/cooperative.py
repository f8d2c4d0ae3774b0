"""Scenarios of the cooperative problem: robots in a room, which range to whatever is near."""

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
Steps = Annotated[int, Field(ge=1, le=100_000, description="The number of times.")]
Outliers = Annotated[float, Field(ge=0, le=1, description="The share of ranges that are too long, by up to the limit.")]

SPEED, MEMORY = 1.0, 0.9  # of the steady part of the motion, in a step


@scenario("robots-moving", problem="cooperative")
def moving(
    rng: Generator,
    *,
    robots: Robots = 15,
    anchors: Anchors = 3,
    room: Room = 100.0,
    range_limit: RangeLimit = 60.0,
    sigma: Sigma = 1.0,
    outliers: Outliers = 0.0,
    dynamics_noise: Annotated[float, Field(ge=0, description="The random part of a step, on each axis.")] = 2.5,
    steps: Steps = 20,
) -> Dataset:
    """Robots that wander, and bounce off the walls."""
    check_limit("the ranges", steps * robots * (robots + anchors) * min(2 * (range_limit / room) ** 2, 1), 3e7)
    velocity = rng.normal(0, SPEED / np.sqrt(2), (robots, 2))
    path = [rng.uniform(0, room, (robots, 2))]
    for _ in range(steps - 1):
        path.append(path[-1] + velocity + rng.normal(0, dynamics_noise, (robots, 2)))
        velocity = MEMORY * velocity + rng.normal(0, SPEED * np.sqrt((1 - MEMORY**2) / 2), (robots, 2))
    inside = room - np.abs(np.array(path) % (2 * room) - room)
    model = {"target_speed": float(np.sqrt(SPEED**2 + 2 * dynamics_noise**2)), "step": 1.0}
    return _measure(rng, inside, _anchors(rng, anchors, room), range_limit, sigma, outliers, model)


@scenario("robots-static", problem="cooperative")
def static(
    rng: Generator,
    *,
    robots: Robots = 20,
    anchors: Anchors = 3,
    room: Room = 100.0,
    range_limit: RangeLimit = 60.0,
    sigma: Sigma = 1.0,
    outliers: Outliers = 0.0,
) -> Dataset:
    """Robots that stand still, with one range on each link."""
    places = rng.uniform(0, room, (1, robots, 2))
    return _measure(rng, places, _anchors(rng, anchors, room), range_limit, sigma, outliers, {"target_speed": 0.0})


@scenario("robots-flying", problem="cooperative")
def flying(
    rng: Generator,
    *,
    robots: Robots = 3,
    anchors: Anchors = 6,
    room: Room = 30.0,
    range_limit: RangeLimit = 60.0,
    sigma: Sigma = 0.2,
    outliers: Outliers = 0.0,
    steps: Steps = 100,
    height: Annotated[float, Field(gt=0, description="That of the room.")] = 10.0,
    anchor_spread: Annotated[
        float, Field(ge=0, le=1, description="The share of the height, from the ceiling, that the anchors span.")
    ] = 1.0,
    offset: Annotated[float, Field(description="What every range reads too long.")] = 0.0,
) -> Dataset:
    """Robots that fly about a room, with anchors high and low around it."""
    check_limit("the ranges", steps * robots * (robots + anchors), 3e7)
    path = _loops(rng, steps, (robots, 3), room) * [room, room, 0.8 * height]
    turn = 2 * np.pi * (rng.random() + np.arange(anchors) / anchors)
    levels = height * (1 - anchor_spread * (np.arange(anchors) % 2) * rng.uniform(0.7, 1, anchors))
    fixed = np.column_stack([room * (1 + np.cos(turn)) / 2, room * (1 + np.sin(turn)) / 2, levels])
    model = {"target_speed": SPEED / 2, "step": 1.0}
    return _measure(rng, path, fixed, range_limit, sigma, outliers, model, offset)


@scenario("robots-odometry", problem="cooperative")
def driving(
    rng: Generator,
    *,
    robots: Robots = 3,
    anchors: Anchors = 3,
    room: Room = 50.0,
    range_limit: RangeLimit = 30.0,
    sigma: Sigma = 0.5,
    outliers: Outliers = 0.0,
    steps: Steps = 200,
    sigma_move: Annotated[float, Field(gt=0, description="The odometry's error in a step, on each axis.")] = 0.03,
    sigma_turn: Annotated[float, Field(gt=0, description="That of a turn, in radians.")] = 0.01,
    drift: Annotated[float, Field(description="What every turn reads too far to the left, in radians.")] = 0.0,
    start: Annotated[bool, Field(description="Whether the first poses are given.")] = True,
) -> Dataset:
    """Robots that drive about a room and count their own moves, often out of the anchors' reach."""
    check_limit("the ranges", steps * robots * (robots + anchors), 3e7)
    path = room * _loops(rng, steps + 1, (robots, 2), room)
    ways = np.diff(path @ [1, 1j], axis=0)
    headings = np.angle(ways)
    size = (steps - 1, robots)
    model = {"target_speed": SPEED / 2, "step": 1.0}
    ranged = _measure(rng, path[:-1], _anchors(rng, anchors, room), range_limit, sigma, outliers, model)
    names = [f"R{n + 1}" for n in range(robots)]
    odometry = {
        "time": np.arange(1, steps).repeat(robots),
        "node": np.tile(names, steps - 1),
        "forward": rng.normal(np.abs(ways[:-1]), sigma_move).ravel(),
        "left": rng.normal(0, sigma_move, size).ravel(),
        "turn": rng.normal(np.angle(ways[1:] / ways[:-1]) + drift, sigma_turn).ravel(),
        "sigma": sigma_move,
        "sigma_turn": sigma_turn,
    }
    tables = ranged.tables | {"odometry": pd.DataFrame(odometry)}
    if start:
        x, y = path[0].T
        tables["start"] = pd.DataFrame({"track": names, "time": 0, "x": x, "y": y, "heading": headings[0]})
    return Dataset("cooperative", tables, ranged.model, truth=ranged.truth)


def _loops(rng: Generator, steps: int, shape: tuple[int, int], room: float) -> Floats:
    """(steps, *shape) smooth paths between 0 and 1: sums of three waves, which cross a `room` at about half `SPEED`."""
    rates = rng.uniform(0.5, 2.5, (3, *shape)) * SPEED / room
    phases = rng.uniform(0, 2 * np.pi, (3, *shape))
    return np.asarray(0.5 + np.sin(np.arange(steps).reshape(-1, 1, 1, 1) * rates + phases).mean(axis=1) / 2)


def _anchors(rng: Generator, anchors: int, room: float) -> Floats:
    """Three stand in a corner, so most robots are hops away; others are anywhere."""
    turn = 2 * np.pi * (rng.random() + np.arange(min(anchors, 3)) / 3)
    fixed = room * (0.2 + 0.15 * np.column_stack([np.cos(turn), np.sin(turn)]))
    return np.concatenate([fixed, rng.uniform(0, room, (anchors - len(fixed), 2))])


def _measure(
    rng: Generator,
    path: Floats,
    fixed: Floats,
    limit: float,
    sigma: float,
    outliers: float,
    model: dict[str, float],
    offset: float = 0.0,
) -> Dataset:
    """`path` is (steps, robots, dimensions), and `fixed` has the anchors."""
    (steps, robots, dimensions) = path.shape
    anchors = len(fixed)
    axes = list("xyz"[:dimensions])
    names = np.array([f"R{n + 1}" for n in range(robots)] + [f"A{n + 1}" for n in range(anchors)])
    rows = []
    for time, places in enumerate(path):
        nodes = np.concatenate([places, fixed])
        pairs = np.unique(KDTree(nodes).query_pairs(limit, output_type="ndarray"), axis=0)
        a, b = pairs[pairs[:, 0] < robots].T
        rows.append(np.column_stack([np.full(len(a), time), a, b, np.linalg.norm(nodes[a] - nodes[b], axis=1)]))
    table = np.concatenate(rows)
    times, a, b = table[:, :3].astype(np.int64).T
    ranges = np.abs(rng.normal(table[:, 3] + offset, sigma))
    ranges += (rng.random(len(a)) < outliers) * rng.uniform(0, limit, len(a))
    tables = {
        "ranges": pd.DataFrame({"time": times, "a": names[a], "b": names[b], "range": ranges}),
        "anchors": pd.DataFrame({"node": names[robots:], **dict(zip(axes, fixed.T, strict=True))}),
    }
    truth = pd.DataFrame({"track": np.tile(names[:robots], steps), "time": np.arange(steps).repeat(robots)})
    truth[axes] = path.reshape(-1, dimensions)
    return Dataset("cooperative", tables, model | {"sigma": sigma, "range_limit": limit}, truth=truth)
