"""From the tables of a binary dataset to the arrays that a method receives."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pydantic import BaseModel, Field

from ...core.arrays import Floats, Ints
from ...core.clock import seconds, with_skipped_times
from ...core.dataset import Dataset
from ...core.errors import InputError, check_limit
from ...core.options import STRICT
from ...core.sorting import repeated
from ...core.space import PLANE, Space

MISSING = -1
"""In place of a count that a sensor did not give."""
MOST_TARGETS = 50
MOST_CELLS = 50_000_000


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


def observe(dataset: Dataset) -> Observations:
    table = dataset.tables["counts"]
    sensors = dataset.tables["sensors"]
    start = dataset.tables.get("start")
    if dataset.space is not PLANE:
        raise InputError(f"{dataset.where('sensors')}: this problem takes x, y and not lat, lon")
    for name, own in dataset.tables.items():
        if "z" in own and own["z"].nunique() > 1:
            dataset.warnings.append(f"{dataset.where(name)}: z is not used, since this problem is in the plane")
    sensor = dataset.look_up("counts", "sensor", "sensors")
    twice = repeated(table.assign(sensor=sensor), ["time", "sensor"])
    dataset.reject("counts", "sensor", twice, "the sensor {} has a second count at this time")
    values = table["count"].to_numpy(np.float64, na_value=np.nan)
    when = seconds(table["time"])
    dataset.reject("counts", "count", values < 0, "count {} is negative; leave a missing count empty")
    dataset.reject("counts", "count", values > MOST_TARGETS, f"count {{}} is above the limit of {MOST_TARGETS} targets")
    first = float(when.min()) if len(when) else 0.0
    if start is not None:
        first = _check_start(dataset, start)
        dataset.reject(
            "counts",
            "count",
            values > len(start),
            f"count {{}} is above the {len(start)} targets of {dataset.where('start')}",
        )
        dataset.reject("counts", "time", when < first, f"time {{}} is before that of {dataset.where('start')}")
    times = with_skipped_times(np.unique(np.append(when, first)))
    times = times if np.any(when == first) else times[1:]
    check_limit(f"{dataset.where('counts')}: times by sensors", len(times) * len(sensors), MOST_CELLS)
    counts = np.full((len(times), len(sensors)), MISSING)
    counts[np.searchsorted(times, when), sensor] = np.nan_to_num(values, nan=MISSING)
    places = PLANE.positions(sensors)
    names = [] if start is None else start["track"].tolist()
    states = None if start is None else start[["x", "y", "vx", "vy"]].to_numpy(np.float64)
    return Observations(
        PLANE, dataset.model, times, counts, places, float(np.ptp(places, axis=0).max()) or 1.0, names, states, first
    )


def _check_start(dataset: Dataset, start: pd.DataFrame) -> float:
    if not 0 < len(start) <= MOST_TARGETS:
        raise InputError(
            f"{dataset.where('start')}: it must list 1 to {MOST_TARGETS} targets; remove it to have them inferred"
        )
    times = seconds(start["time"])
    dataset.reject("start", "track", start["track"].duplicated(), "the track {} is listed twice")
    dataset.reject(
        "start", "time", times != times[0], "time {} is not that of the first row; all targets start together"
    )
    return float(times[0])
