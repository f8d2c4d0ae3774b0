"""A whole new problem in one file: noisy sightings of one target, with a scenario, two methods and a metric.

Try: workbench compare sightings-walk --plugin examples/sightings.py
"""

from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import BaseModel, Field

from workbench import (
    Column,
    Dataset,
    Estimate,
    Problem,
    Scoring,
    Space,
    Table,
    add_problem,
    method,
    metric,
    scenario,
    seconds,
)


class Model(BaseModel):
    sigma: float = Field(gt=0, description="The standard deviation of a sighting, on each axis.")


class Observations(NamedTuple):
    space: Space
    times: np.ndarray
    positions: np.ndarray
    model: Model


def observe(dataset: Dataset) -> Observations:
    table = dataset.observed.sort_values("time")
    dataset.reject("sightings", "time", dataset.observed["time"].duplicated(), "there is a second sighting at {}")
    return Observations(dataset.space, seconds(table["time"]), dataset.space.positions(table), dataset.model)


add_problem(
    Problem(
        name="sightings",
        summary="Follow one target from noisy positions.",
        tables=(Table("sightings", (Column("time", "time"),), position=True),),
        model=Model,
        observe=observe,
        default_method="moving-mean",
        cutoff=lambda dataset: 3 * dataset.model.sigma,
    )
)


@scenario("sightings-walk", problem="sightings")
def walk(rng: Generator, *, steps: Annotated[int, Field(ge=1)] = 50, sigma: float = 3.0) -> Dataset:
    """A random walk of unit steps."""
    truth = pd.DataFrame(np.cumsum(rng.normal(size=(steps, 2)), axis=0), columns=["x", "y"])
    seen = (truth + rng.normal(0, sigma, truth.shape)).assign(time=range(steps))
    return Dataset("sightings", {"sightings": seen}, {"sigma": sigma}, truth=truth.assign(time=range(steps), track=0))


@method("as-seen", problem="sightings")
def as_seen(data: Observations, rng: Generator) -> Estimate:
    """Believe every sighting."""
    return Estimate.from_arrays(data.space, data.times, data.positions)


@method("moving-mean", problem="sightings")
def moving_mean(data: Observations, rng: Generator, *, window: Annotated[int, Field(ge=1)] = 3) -> Estimate:
    """Average over a few sightings."""
    means = pd.DataFrame(data.positions).rolling(window, center=True, min_periods=1).mean()
    return Estimate.from_arrays(data.space, data.times, means)


@metric("path_length", problem="sightings", better=None)
def path_length(scoring: Scoring) -> float:
    """The length of the estimated track."""
    return float(np.linalg.norm(np.diff(scoring.tracks[["x", "y"]], axis=0), axis=1).sum())
