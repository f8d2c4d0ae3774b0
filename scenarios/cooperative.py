"""Scenarios of the cooperative problem: robots in a room, which range to whatever is near."""

from typing import Annotated

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field

from workbench import Dataset, World, check_limit, scenario
from workbench.arrays import Floats

from .shapes import unit_vectors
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
    model |= {"sigma": sigma, "range_limit": range_limit}
    return _observe(rng, _truth(path), sites, model, outliers=outliers)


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
    model = {"target_speed": 0.0, "sigma": sigma, "range_limit": range_limit}
    return _observe(rng, _truth(path), sites, model, outliers=outliers)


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

    model = {"target_speed": SPEED / 2, "step": 1.0, "sigma": sigma, "range_limit": range_limit}
    return _observe(rng, _truth(path), sites, model, outliers=outliers, offset=offset)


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
    truth = _truth(path[:-1])
    truth[["vx", "vy"]] = np.diff(path, axis=0).reshape(-1, 2)

    model = {"target_speed": SPEED / 2, "step": 1.0, "sigma": sigma, "range_limit": range_limit}
    errors = {"sigma_move": sigma_move, "sigma_turn": sigma_turn, "drift": drift}
    return _observe(rng, truth, sites, model, outliers=outliers, odometry=True, start=start, **errors)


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


def _truth(path: Floats) -> pd.DataFrame:
    """The tracks of robots on a `path` (steps, robots, d)."""
    steps, robots, dimensions = path.shape
    rows = {"track": np.tile(numbered("R", robots), steps), "time": np.arange(steps).repeat(robots)}
    return pd.DataFrame(rows | position_columns(path.reshape(-1, dimensions)))


def _observe(rng: Generator, truth: pd.DataFrame, sites: Floats, model: dict[str, float], **simulate: float) -> Dataset:
    """The dataset of a truth among anchors at `sites` (anchors, d)."""
    anchors = pd.DataFrame({"node": numbered("A", len(sites))} | position_columns(sites))
    drawn = World("cooperative", {"anchors": anchors}, model, truth=truth, simulate=simulate).observe(rng)
    return Dataset("cooperative", drawn.tables, model, truth=truth.drop(columns=["vx", "vy"], errors="ignore"))
