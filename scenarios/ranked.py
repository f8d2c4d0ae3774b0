"""Scenarios of the ranked problem: the paper's two in the unit square."""

from typing import Annotated

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field

from workbench import Dataset, World, check_limit, scenario
from workbench.arrays import Floats

from .shapes import unit_vectors
from .tables import numbered, position_columns

ClutterRate = Annotated[float, Field(ge=0, le=1000, description="False arrivals in a cycle, over the whole window.")]
PDetect = Annotated[float, Field(gt=0, le=1, description="The chance that a signal reaches the receiver.")]
Sigma = Annotated[float, Field(gt=0, description="The standard deviation of an arrival time.")]
Beacons = Annotated[int, Field(ge=1, le=1000, description="The number of beacons.")]
Keep = Annotated[int, Field(ge=1, description="Arrivals stored in a cycle.")]
Steps = Annotated[int, Field(ge=2, le=100_000, description="The number of cycles.")]

SQUARE_WINDOW = (0.0, 1.5)  # a little more than the diagonal, at speed 1
NOMINAL_SOUND_SPEED = 1500.0  # m/s, in the sea


@scenario("ranked-line", problem="ranked")
def line(
    rng: Generator,
    *,
    clutter_rate: ClutterRate = 4.0,
    p_detect: PDetect = 0.7,
    sigma: Sigma = 0.02,
    beacons: Beacons = 10,
    keep: Keep = 4,
    steps: Steps = 100,
) -> Dataset:
    """A straight line across the unit square, among random beacons; the earliest arrivals are stored."""
    path = np.linspace((0.1, 0.1), (0.9, 0.9), steps)
    return _in_unit_square(rng, path, clutter_rate, p_detect, sigma, beacons, keep)


@scenario("ranked-spiral", problem="ranked")
def spiral(
    rng: Generator,
    *,
    clutter_rate: ClutterRate = 4.0,
    p_detect: PDetect = 0.7,
    sigma: Sigma = 0.02,
    beacons: Beacons = 10,
    keep: Keep = 4,
    steps: Steps = 200,
) -> Dataset:
    """Two turns of a spiral out from the middle of the unit square, at a nearly even speed."""
    radius = np.sqrt(np.linspace(0.05**2, 0.4**2, steps))
    angle = 4 * np.pi * (radius - radius[0]) / np.ptp(radius)
    path = 0.5 + radius[:, None] * unit_vectors(angle)
    return _in_unit_square(rng, path, clutter_rate, p_detect, sigma, beacons, keep)


def _in_unit_square(
    rng: Generator, path: Floats, clutter_rate: float, p_detect: float, sigma: float, beacons: int, keep: int
) -> Dataset:
    steps = len(path)
    check_limit("steps times peaks", steps * (beacons + clutter_rate), 2e7)
    sites = rng.random((beacons, 2))
    tables = {"beacons": pd.DataFrame({"beacon": numbered("B", beacons)} | position_columns(sites))}
    truth = pd.DataFrame({"track": "target", "time": np.arange(steps)} | position_columns(path))
    step_lengths = np.linalg.norm(np.diff(path, axis=0), axis=1)
    model = {
        "signal_speed": 1.0,
        "sigma": sigma,
        "p_detect": p_detect,
        "clutter_rate": clutter_rate,
        "window": SQUARE_WINDOW,
        "keep": keep,
        "ranking": "earliest",
        "target_speed": float(step_lengths.mean()),
    }
    drawn = World("ranked", tables, model, truth=truth).observe(rng)
    return Dataset("ranked", drawn.tables, model, truth=truth, labels=drawn.labels)
