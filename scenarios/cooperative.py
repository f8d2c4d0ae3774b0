"""Scenarios of the cooperative problem: robots in a room, which range to whatever is near."""

from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field
from scipy.spatial import KDTree

from workbench import Dataset, check_limit, scenario
from workbench.arrays import Floats, Ints

from .shapes import to_complex, unit_vectors
from .tables import numbered, position_columns

Robots = Annotated[int, Field(ge=1, le=5000, description="The number of robots.")]
Anchors = Annotated[int, Field(ge=1, le=1000, description="The number of anchors.")]
Room = Annotated[float, Field(gt=0, description="The side of the room.")]
RangeLimit = Annotated[float, Field(gt=0, description="The distance beyond which no range is measured.")]
Sigma = Annotated[float, Field(gt=0, description="The standard deviation of a range.")]
Steps = Annotated[int, Field(ge=1, le=100_000, description="The number of times.")]
Outliers = Annotated[float, Field(ge=0, le=1, description="The share of ranges that are too long, by up to the limit.")]

SPEED = 1.0  # the root mean square of the steady part of the motion, in a step
VELOCITY_CORRELATION = 0.9  # of that part, from one step to the next


class Ranging(NamedTuple):
    """How ranges are measured: the options `range_limit`, `sigma`, `outliers` and `offset`."""

    limit: float
    sigma: float
    outliers: float
    offset: float = 0.0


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
    path = _reflect(_wander(rng, steps, robots, room, dynamics_noise), room)
    sites = _anchor_sites(rng, anchors, room)
    model = {"target_speed": float(np.sqrt(SPEED**2 + 2 * dynamics_noise**2)), "step": 1.0}
    return _measure(rng, path, sites, Ranging(range_limit, sigma, outliers), model)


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
    path = rng.uniform(0, room, (1, robots, 2))
    sites = _anchor_sites(rng, anchors, room)
    return _measure(rng, path, sites, Ranging(range_limit, sigma, outliers), {"target_speed": 0.0})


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

    # The anchors stand on a circle. Every other one is at the ceiling, and those between are lower.
    angles = 2 * np.pi * (rng.random() + np.arange(anchors) / anchors)
    drops = anchor_spread * rng.uniform(0.7, 1, anchors)
    drops[::2] = 0
    sites = np.column_stack([room * (1 + unit_vectors(angles)) / 2, height * (1 - drops)])

    model = {"target_speed": SPEED / 2, "step": 1.0}
    return _measure(rng, path, sites, Ranging(range_limit, sigma, outliers, offset), model)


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
    path = room * _loops(rng, steps + 1, (robots, 2), room)  # one step more gives the last heading
    sites = _anchor_sites(rng, anchors, room)
    model = {"target_speed": SPEED / 2, "step": 1.0}
    ranged = _measure(rng, path[:-1], sites, Ranging(range_limit, sigma, outliers), model)

    # A robot faces the way that it is about to move.
    moves = np.diff(to_complex(path), axis=0)
    distances = np.abs(moves[:-1])
    turns = np.angle(moves[1:] / moves[:-1])
    names = numbered("R", robots)
    odometry = {
        "time": np.arange(1, steps).repeat(robots),
        "node": np.tile(names, steps - 1),
        "forward": rng.normal(distances, sigma_move).ravel(),
        "left": rng.normal(0, sigma_move, distances.shape).ravel(),
        "turn": rng.normal(turns + drift, sigma_turn).ravel(),
        "sigma": sigma_move,
        "sigma_turn": sigma_turn,
    }
    tables = ranged.tables | {"odometry": pd.DataFrame(odometry)}
    if start:
        first_poses = position_columns(path[0]) | {"heading": np.angle(moves[0])}
        tables["start"] = pd.DataFrame({"track": names, "time": 0} | first_poses)
    return Dataset("cooperative", tables, ranged.model, truth=ranged.truth)


def _wander(rng: Generator, steps: int, robots: int, room: float, dynamics_noise: float) -> Floats:
    """Paths (steps, robots, 2) that start in the room: a velocity that changes slowly, and white noise on each step."""
    shape = (robots, 2)
    velocity_noise = SPEED * np.sqrt((1 - VELOCITY_CORRELATION**2) / 2)  # which keeps the speed steady
    velocity = rng.normal(0, SPEED / np.sqrt(2), shape)
    path = [rng.uniform(0, room, shape)]
    for _ in range(steps - 1):
        path.append(path[-1] + velocity + rng.normal(0, dynamics_noise, shape))
        velocity = VELOCITY_CORRELATION * velocity + rng.normal(0, velocity_noise, shape)
    return np.array(path)


def _reflect(path: Floats, room: float) -> Floats:
    """Fold a path into the room, as if it bounced off the walls."""
    return np.asarray(room - np.abs(path % (2 * room) - room))


def _loops(rng: Generator, steps: int, shape: tuple[int, int], room: float) -> Floats:
    """Smooth paths (steps, *shape) between 0 and 1: sums of three waves, which cross a `room` at about half `SPEED`."""
    frequencies = rng.uniform(0.5, 2.5, (3, *shape)) * SPEED / room
    phases = rng.uniform(0, 2 * np.pi, (3, *shape))
    times = np.arange(steps).reshape(-1, 1, 1, 1)
    waves = np.sin(times * frequencies + phases)
    return np.asarray(0.5 + waves.mean(axis=1) / 2)


def _anchor_sites(rng: Generator, anchors: int, room: float) -> Floats:
    """The positions (anchors, 2). Three stand in a corner, so most robots are hops away; any others are anywhere."""
    angles = 2 * np.pi * (rng.random() + np.arange(min(anchors, 3)) / 3)
    in_corner = room * (0.2 + 0.15 * unit_vectors(angles))
    anywhere = rng.uniform(0, room, (anchors - len(in_corner), 2))
    return np.concatenate([in_corner, anywhere])


def _measure(rng: Generator, path: Floats, sites: Floats, ranging: Ranging, model: dict[str, float]) -> Dataset:
    """The dataset of robots on a `path` (steps, robots, d), among anchors at `sites` (anchors, d)."""
    steps, robots, dimensions = path.shape
    times, pairs, distances = _pairs_in_range(path, sites, ranging.limit)
    ranges = np.abs(rng.normal(distances + ranging.offset, ranging.sigma))
    is_outlier = rng.random(len(ranges)) < ranging.outliers
    excess = rng.uniform(0, ranging.limit, len(ranges))
    ranges[is_outlier] += excess[is_outlier]

    names = np.array(numbered("R", robots) + numbered("A", len(sites)))
    a, b = names[pairs.T]
    tables = {
        "ranges": pd.DataFrame({"time": times, "a": a, "b": b, "range": ranges}),
        "anchors": pd.DataFrame({"node": names[robots:]} | position_columns(sites)),
    }
    rows = {"track": np.tile(names[:robots], steps), "time": np.arange(steps).repeat(robots)}
    truth = pd.DataFrame(rows | position_columns(path.reshape(-1, dimensions)))
    model = model | {"sigma": ranging.sigma, "range_limit": ranging.limit}
    return Dataset("cooperative", tables, model, truth=truth)


def _pairs_in_range(path: Floats, sites: Floats, limit: float) -> tuple[Ints, Ints, Floats]:
    """The time (m,), the nodes (m, 2) and the distance (m,) of each pair. Anchors are numbered after the robots."""
    robots = path.shape[1]
    times = []
    all_pairs = []
    distances = []
    for time, positions in enumerate(path):
        nodes = np.concatenate([positions, sites])
        pairs = KDTree(nodes).query_pairs(limit, output_type="ndarray")
        pairs = np.unique(pairs, axis=0)  # sorted, since the tree promises no order
        pairs = pairs[pairs[:, 0] < robots]  # anchors do not range to each other
        offsets = nodes[pairs[:, 0]] - nodes[pairs[:, 1]]
        times.append(np.full(len(pairs), time))
        all_pairs.append(pairs)
        distances.append(np.linalg.norm(offsets, axis=1))
    return np.concatenate(times), np.concatenate(all_pairs), np.concatenate(distances)
