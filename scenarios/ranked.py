"""Scenarios of the ranked problem: the paper's two in the unit square, and the receiver that all of them share.

In each cycle the receiver sees peaks: one for each beacon that it hears, and a Poisson number of false ones. They are
held as an array (cycles, peaks) of arrival times, with the beacons' first and NaN for none. It stores only a few.
"""

from typing import Annotated

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field

from workbench import Dataset, check_limit, scenario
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


def draw_clutter(rng: Generator, steps: int, rate: float | Floats, window: tuple[float, float]) -> Floats:
    """False peaks (steps, k): a Poisson number of uniform times in each cycle's window, padded with NaN."""
    counts = rng.poisson(rate, steps)
    width = counts.max()
    times = rng.uniform(*window, (steps, width))
    times[np.arange(width) >= counts[:, None]] = np.nan
    return times


def store_peaks(
    times: pd.Index, peaks: Floats, rank: Floats, window: tuple[float, float], keep: int, beacons: int
) -> pd.DataFrame:
    """The labelled arrivals: in each cycle, the `keep` peaks of lowest `rank` among those within the window."""
    window_start, window_end = window
    in_window = (peaks >= window_start) & (peaks <= window_end)
    best_peaks = np.argsort(np.where(in_window, rank, np.inf), axis=1)[:, :keep]
    is_filled = np.take_along_axis(in_window, best_peaks, axis=1)
    cycle, slot = np.nonzero(is_filled)
    peak = best_peaks[cycle, slot]

    names = np.array([*numbered("B", beacons), ""])  # any peak after the beacons' is false
    labels = names[np.minimum(peak, beacons)]
    return pd.DataFrame({"time": times[cycle], "arrival": peaks[cycle, peak], "slot": slot + 1, "label": labels})


def _in_unit_square(
    rng: Generator, path: Floats, clutter_rate: float, p_detect: float, sigma: float, beacons: int, keep: int
) -> Dataset:
    steps = len(path)
    check_limit("steps times peaks", steps * (beacons + clutter_rate), 2e7)
    sites = rng.random((beacons, 2))
    distances = np.linalg.norm(path[:, None] - sites, axis=-1)
    signals = distances + sigma * rng.standard_normal(distances.shape)
    signals[rng.random(signals.shape) >= p_detect] = np.nan
    peaks = np.hstack([signals, draw_clutter(rng, steps, clutter_rate, SQUARE_WINDOW)])

    times = pd.RangeIndex(steps)
    labels = store_peaks(times, peaks, peaks, SQUARE_WINDOW, keep, beacons)
    truth = pd.DataFrame({"track": "target", "time": times} | position_columns(path))
    tables = {
        "arrivals": labels.drop(columns="label"),
        "beacons": pd.DataFrame({"beacon": numbered("B", beacons)} | position_columns(sites)),
        "fixes": truth.drop(columns="track").iloc[:1],
    }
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
    return Dataset("ranked", tables, model, truth=truth, labels=labels)
