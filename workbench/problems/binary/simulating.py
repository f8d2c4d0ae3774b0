"""Observing any truth by binary sensors.

A target approaches a sensor if (sensor - position) . velocity > 0. Each sensor misreads each target's direction with
probability `p_error`, and reports how many seem to approach. A target counts only during its life.
"""

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field

from ...core.arrays import Floats, Ints
from ...core.clock import seconds
from ...core.errors import InputError, check_limit
from ...core.space import PLANE
from ...core.world import Drawn, SimulateValues, World
from .observations import MOST_COUNTS, MOST_TARGETS


class Simulate(SimulateValues):
    """The values of `[simulate]`."""

    step: float | None = Field(None, gt=0, description="The time between counts; by default as in the tables.")
    dropout: float = Field(0, ge=0, le=1, description="The chance that a count is missing.")
    start: bool | None = Field(
        None, description="Whether the starting states are told; by default if there is a start.csv."
    )


def simulate(world: World, rng: Generator) -> Drawn:
    """The counts of each sensor at each time, and the starting states as they are told."""
    world.need_rows("sensors")
    sensors = world.tables["sensors"]
    if world.space is not PLANE:
        raise InputError(f"{world.where('truth')}: this problem takes x, y and not lat, lon")
    start_time = _start_time(world)
    times = world.times(world.simulate.step)
    if start_time is not None:
        times = times[times > start_time]

    track, instant = world.paths.present(times)
    check_limit(f"{world.name}: times by sensors by targets", len(track) * len(sensors), MOST_COUNTS)
    truth = world.paths.at(track, times[instant])
    velocities = world.paths.velocities(track, times[instant])
    truth[["vx", "vy"]] = velocities
    counts = _counts(rng, world, instant, PLANE.positions(truth), velocities)

    tables = {"sensors": sensors}
    if start_time is not None:
        tables["start"] = _told_start(rng, world, start_time)

    observed_times = times[np.unique(instant)]
    all_counts = {
        "time": world.clock.column(observed_times.repeat(len(sensors))),
        "sensor": np.tile(sensors["sensor"], len(observed_times)),
        "count": counts.ravel(),
    }
    is_reported = rng.random(counts.size) >= world.simulate.dropout
    tables["counts"] = pd.DataFrame(all_counts)[is_reported]

    if len(track) < len(observed_times) * len(np.unique(track)):
        world.warn("truth", "some targets come or go, but the methods take them to stay throughout")
    return Drawn(tables, truth)


def _counts(rng: Generator, world: World, instant: Ints, positions: Floats, velocities: Floats) -> Ints:
    """How many targets (times, sensors) seem to approach, from their states (k, 2) at ascending instants (k,)."""
    _, first_rows, target_counts = np.unique(instant, return_index=True, return_counts=True)
    check_limit(f"{world.where('truth')}: the targets at one time", target_counts.max(initial=0), MOST_TARGETS)
    sites = PLANE.positions(world.tables["sensors"])
    thresholds = np.sum(positions * velocities, axis=1, keepdims=True)
    approaching = velocities @ sites.T > thresholds
    misread = rng.random(approaching.shape) < world.model.p_error
    return np.add.reduceat(approaching ^ misread, first_rows, axis=0, dtype=np.int64)


def _start_time(world: World) -> float | None:
    """That of `start.csv`, or else the truth's first. None if no start is told."""
    given = world.tables.get("start")
    if not world.draws("start", world.simulate.start):
        return None
    table = world.needed_truth() if given is None or given.empty else given
    return float(seconds(table["time"]).min()) if len(table) else None


def _told_start(rng: Generator, world: World, time: float) -> pd.DataFrame:
    """The true states with the model's errors. A `start.csv` from before the truth begins stays as it is."""
    paths = world.paths
    track = np.arange(len(paths.names))
    times = np.full(len(track), time)
    is_there = paths.exists(track, times)
    if "start" in world.tables and not is_there.any():
        return world.tables["start"]
    if not is_there.all():
        absent = paths.names[~is_there][0]
        raise InputError(f"{world.where('truth')}: the track {absent} is not there at the start; set start = false")

    start = paths.at(track, times)[["track", "time", "x", "y"]]
    start[["x", "y"]] = rng.normal(PLANE.positions(start), world.model.start_sigma)
    start[["vx", "vy"]] = rng.normal(paths.velocities(track, times), world.model.start_sigma_v)
    return start
