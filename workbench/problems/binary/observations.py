"""From the tables of a binary dataset to the arrays that a method receives."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pydantic import BaseModel, Field

from ...core.arrays import Bools, Floats, Ints
from ...core.cadence import Cadence
from ...core.clock import seconds, with_skipped_times
from ...core.dataset import Dataset
from ...core.errors import InputError, check_limit
from ...core.misplaced import warn_of_misplaced_columns
from ...core.options import STRICT
from ...core.sorting import repeated
from ...core.space import PLANE, Space
from .counts import too_alike

MISSING = -1
"""In place of a count that a sensor did not give."""
MOST_TARGETS = 50
MOST_COUNTS = 50_000_000  # times by sensors


class Model(BaseModel):
    """The values of `[model]`."""

    model_config = STRICT

    sigma_v: float = Field(
        ge=0, description="The standard deviation of a velocity's change in unit time, on each axis."
    )
    p_error: float = Field(default=0.05, ge=0, lt=0.5, description="The chance that one target's direction is misread.")
    start_sigma: float = Field(default=0, ge=0, description="The standard deviation of a starting position.")
    start_sigma_v: float = Field(default=0, ge=0, description="The standard deviation of a starting velocity.")
    target_speed: float | None = Field(
        default=None, gt=0, description="Without start.csv: the typical speed; a fiftieth of the field in a step."
    )


@dataclass(frozen=True)
class Observations:
    """Counts of s sensors at n times.

    Attributes:
        space: The plane or the globe, which measures distances.
        model: The values of `[model]`, as attributes; `workbench list binary` has them.
        times: (n,) ascending. Those that a regular schedule skips are included, with every count missing.
        counts: (n, s) MISSING where a sensor gave none.
        sensors: (s, 2) their positions.
        extent: The longer side of the sensors' bounding box.
        names: The targets' names; none without `start.csv`.
        start: (targets, 4) their x, y, vx and vy, or None.
        start_time: The time of `start`, or else the first of `times`.
        sensor_names: (s,).
        recorded: (n,) whether a time has rows, and so is not one that was skipped. None if all have.
    """

    space: Space
    model: Model
    times: Floats
    counts: Ints
    sensors: Floats
    extent: float
    names: list[str]
    start: Floats | None
    start_time: float
    sensor_names: tuple[str, ...] = ()
    recorded: Bools | None = None

    def by_time(self) -> Iterator[tuple[float, "Observations"]]:
        """Each time and its observations alone. The times that count as skipped are judged by earlier ones only."""
        rows = np.arange(len(self.times)) if self.recorded is None else np.flatnonzero(self.recorded)
        for time, number in cadence_from_start(self).steps(self.times[rows].tolist()):
            counts = np.full(len(self.sensors), MISSING) if number is None else self.counts[rows[number]]
            yield time, replace(self, times=np.array([time]), counts=counts[None], recorded=None)


def cadence_from_start(data: Observations) -> Cadence:
    """A known start is on the counts' schedule."""
    cadence = Cadence()
    if data.start is not None:
        cadence.add(data.start_time)
    return cadence


def observe(dataset: Dataset) -> Observations:
    """Check the tables against each other, and lay the counts out by time and sensor."""
    table = dataset.tables["counts"]
    sensors = dataset.tables["sensors"]
    start = dataset.tables.get("start")
    _check_is_planar(dataset)
    warn_of_misplaced_columns(dataset)

    sensor = dataset.look_up("counts", "sensor", "sensors")
    row_times = seconds(table["time"])
    row_counts = table["count"].to_numpy(np.float64, na_value=np.nan)
    _check_counts(dataset, sensor, row_counts)

    if start is None:
        start_time = float(row_times.min()) if len(row_times) else 0.0
    else:
        start_time = _start_time(dataset, start)
        where = dataset.where("start")
        too_many = row_counts > len(start)
        dataset.reject("counts", "count", too_many, f"count {{}} is above the {len(start)} targets of {where}")
        dataset.reject("counts", "time", row_times < start_time, f"time {{}} is before that of {where}")

    times = _schedule(row_times, start_time)
    check_limit(f"{dataset.where('counts')}: times by sensors", len(times) * len(sensors), MOST_COUNTS)
    counts = np.full((len(times), len(sensors)), MISSING)
    counts[np.searchsorted(times, row_times), sensor] = np.nan_to_num(row_counts, nan=MISSING)

    fewest_targets = max(int(counts.max(initial=0)), 0 if start is None else len(start))
    contradiction = too_alike(counts[counts != MISSING], fewest_targets, dataset.model.p_error)
    if contradiction is not None:
        dataset.warnings.append(f"{dataset.where('counts')}: {contradiction}")

    positions = PLANE.positions(sensors)
    return Observations(
        space=PLANE,
        model=dataset.model,
        times=times,
        counts=counts,
        sensors=positions,
        extent=float(np.ptp(positions, axis=0).max()) or 1.0,
        names=[] if start is None else start["track"].tolist(),
        start=None if start is None else start[["x", "y", "vx", "vy"]].to_numpy(np.float64),
        start_time=start_time,
        sensor_names=tuple(sensors["sensor"]),
        recorded=np.isin(times, row_times),
    )


def _check_is_planar(dataset: Dataset) -> None:
    if dataset.space is not PLANE:
        raise InputError(f"{dataset.where('sensors')}: this problem takes x, y and not lat, lon")
    for name, table in dataset.tables.items():
        if "z" in table and table["z"].nunique() > 1:
            dataset.unused(name, "z", "this problem is in the plane")


def _check_counts(dataset: Dataset, sensor: Ints, counts: Floats) -> None:
    table = dataset.tables["counts"].assign(sensor=sensor)  # numbers are compared faster than names
    is_second = repeated(table, ["time", "sensor"])
    dataset.reject("counts", "sensor", is_second, "the sensor {} has a second count at this time")
    dataset.reject("counts", "count", counts < 0, "count {} is negative; leave a missing count empty")
    dataset.reject("counts", "count", counts > MOST_TARGETS, f"count {{}} is above the limit of {MOST_TARGETS} targets")


def _start_time(dataset: Dataset, start: pd.DataFrame) -> float:
    """The one time of `start.csv`, which is checked."""
    if not 0 < len(start) <= MOST_TARGETS:
        raise InputError(
            f"{dataset.where('start')}: it must list 1 to {MOST_TARGETS} targets; remove it to have them inferred"
        )
    dataset.reject("start", "track", start["track"].duplicated(), "the track {} is listed twice")

    times = seconds(start["time"])
    cause = "time {} is not that of the first row; all targets start together"
    dataset.reject("start", "time", times != times[0], cause)
    return float(times[0])


def _schedule(row_times: Floats, start_time: float) -> Floats:
    """The times of the counts, with those that a regular schedule skips between the start and the last."""
    times = with_skipped_times(np.unique(np.append(row_times, start_time)))
    has_counts_at_start = np.any(row_times == start_time)
    return times if has_counts_at_start else times[1:]
