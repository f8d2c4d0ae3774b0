"""The scenario of the binary problem: section 5.2 of Ickowicz's paper, with the settings that it omits."""

from typing import Annotated, Literal

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field

from workbench import Dataset, check_limit, scenario
from workbench.arrays import Floats

HALF_FIELD = 50.0
RADIUS = 40.0
SPEED = 2.0
START_SIGMA = 2.5
START_SIGMA_V = 0.3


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
    places = _layout(rng, layout, sensors)
    angle = rng.uniform(0, 2 * np.pi, targets)
    outwards = np.column_stack([np.cos(angle), np.sin(angle)])
    kicks = np.concatenate([[-SPEED * outwards], rng.normal(0, sigma_v, (steps, targets, 2))])
    velocities = np.cumsum(kicks, axis=0)
    positions = RADIUS * outwards + np.cumsum(velocities, axis=0) - velocities
    approaching = velocities[1:] @ places.T > np.sum(positions * velocities, axis=-1)[1:, :, None]
    counts = np.sum(approaching ^ (rng.random(approaching.shape) < p_error), axis=1)

    times = np.arange(1, steps + 1)
    names = [f"S{number + 1}" for number in range(sensors)]
    table = pd.DataFrame({"time": times.repeat(sensors), "sensor": names * steps, "count": counts.ravel()})
    known = np.hstack([rng.normal(positions[0], START_SIGMA), rng.normal(velocities[0], START_SIGMA_V)])
    tables = {
        "counts": table[rng.random(len(table)) >= dropout],
        "sensors": pd.DataFrame({"sensor": names, "x": places[:, 0], "y": places[:, 1]}),
    }
    if start:
        tables["start"] = pd.DataFrame(
            {"track": range(targets), "time": 0} | dict(zip(("x", "y", "vx", "vy"), known.T, strict=True))
        )
    truth = pd.DataFrame({"track": np.tile(range(targets), steps), "time": times.repeat(targets)})
    truth[["x", "y", "vx", "vy"]] = np.concatenate([positions, velocities], axis=-1)[1:].reshape(-1, 4)
    model = {"p_error": p_error, "sigma_v": sigma_v, "start_sigma": START_SIGMA, "start_sigma_v": START_SIGMA_V}
    return Dataset("binary", tables, model, truth=truth)


def _layout(rng: Generator, layout: str, count: int) -> Floats:
    """A grid of a count that is not a square leaves its last row short."""
    if layout == "random":
        return rng.uniform(-HALF_FIELD, HALF_FIELD, (count, 2))
    if layout == "ring":
        turn = 2 * np.pi * np.arange(count) / count
        return np.asarray(HALF_FIELD * np.column_stack([np.cos(turn), np.sin(turn)]))
    side = int(np.ceil(np.sqrt(count)))
    row, column = np.divmod(np.arange(count), side)
    return np.column_stack([np.linspace(-HALF_FIELD, HALF_FIELD, k.max() + 1)[k] for k in (column, row)])
