"""The scenario of the binary problem: section 5.2 of Ickowicz's paper, with the settings that it omits."""

from typing import Annotated, Literal

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field

from workbench import Dataset, World, check_limit, scenario
from workbench.arrays import Floats

from .shapes import unit_vectors
from .tables import numbered, position_columns

HALF_FIELD = 50.0  # the sensors are within this of the centre, on each axis
START_RADIUS = 40.0
START_SPEED = 2.0
START_SIGMA = 2.5  # of the starting positions that the dataset tells
START_SIGMA_V = 0.3  # and of the velocities
STATE = ["x", "y", "vx", "vy"]


@scenario("binary-circle", problem="binary")
def circle(
    rng: Generator,
    *,
    targets: Annotated[int, Field(ge=1, le=50, description="The number of targets.")] = 2,
    sensors: Annotated[int, Field(ge=1, le=10_000, description="The number of sensors.")] = 64,
    p_error: Annotated[float, Field(ge=0, lt=0.5, description="The chance that a direction is misread.")] = 0.05,
    sigma_v: Annotated[float, Field(ge=0, description="The standard deviation of a velocity's change.")] = 0.1**0.5,
    steps: Annotated[int, Field(ge=1, le=100_000, description="The number of times.")] = 30,
    layout: Literal["grid", "random", "ring"] = "grid",
    dropout: Annotated[float, Field(ge=0, le=1, description="The chance that a count is missing.")] = 0.0,
    start: Annotated[bool, Field(description="Whether the dataset tells the starting states.")] = True,
) -> Dataset:
    """Targets start on a circle, head for its centre, and wander."""
    check_limit("steps times sensors times targets", steps * sensors * targets, 5e7)
    sites = _layout(rng, layout, sensors)
    positions, velocities = _paths(rng, targets, steps, sigma_v)
    states = np.concatenate([positions, velocities], axis=-1)
    truth = pd.DataFrame({"track": np.tile(range(targets), steps + 1), "time": np.arange(steps + 1).repeat(targets)})
    truth[STATE] = states.reshape(-1, 4)

    tables = {"sensors": pd.DataFrame({"sensor": numbered("S", sensors)} | position_columns(sites))}
    model = {"p_error": p_error, "sigma_v": sigma_v, "start_sigma": START_SIGMA, "start_sigma_v": START_SIGMA_V}
    drawn = World("binary", tables, model, truth=truth, simulate={"dropout": dropout, "start": True}).observe(rng)
    if not start:  # it is drawn all the same, so that the counts are those of a trial that tells it
        del drawn.tables["start"]
    return Dataset("binary", drawn.tables, model, truth=drawn.truth)


def _layout(rng: Generator, layout: str, count: int) -> Floats:
    """The sensors' positions (count, 2). A grid of a count that is not a square leaves its last row short."""
    if layout == "random":
        return rng.uniform(-HALF_FIELD, HALF_FIELD, (count, 2))
    if layout == "ring":
        return HALF_FIELD * unit_vectors(2 * np.pi * np.arange(count) / count)
    side = int(np.ceil(np.sqrt(count)))
    row, column = np.divmod(np.arange(count), side)
    column_x = np.linspace(-HALF_FIELD, HALF_FIELD, column.max() + 1)
    row_y = np.linspace(-HALF_FIELD, HALF_FIELD, row.max() + 1)
    return np.column_stack([column_x[column], row_y[row]])


def _paths(rng: Generator, targets: int, steps: int, sigma_v: float) -> tuple[Floats, Floats]:
    """The positions and the velocities, each (1 + steps, targets, 2), from time 0 on. A velocity is a random walk."""
    outwards = unit_vectors(rng.uniform(0, 2 * np.pi, targets))
    start_velocities = -START_SPEED * outwards
    changes = rng.normal(0, sigma_v, (steps, targets, 2))
    velocities = np.cumsum(np.concatenate([[start_velocities], changes]), axis=0)
    positions = START_RADIUS * outwards + np.cumsum(velocities, axis=0) - velocities
    return positions, velocities
