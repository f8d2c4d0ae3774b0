"""From the tables of a toa dataset to the arrays that a method receives."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

import numpy as np
import pandas as pd
from pydantic import BaseModel, Field, field_validator

from ...core.arrays import Floats, Ints
from ...core.clock import REMAINDER, remainders, seconds
from ...core.dataset import Dataset
from ...core.errors import InputError, check_limit, unknown
from ...core.misplaced import warn_of_misplaced_columns
from ...core.options import STRICT
from ...core.sorting import repeated
from ...core.space import Space
from ...core.tables import as_listed

MOST_SENSORS = 1000
MOST_ARRIVALS_TIMES_SENSORS = 1e8

# The gap between neighbouring floats of the times' size, in sigmas, that does not matter, and that ruins a result.
NEGLIGIBLE_ROUNDING = 0.01
HARMFUL_ROUNDING = 1.0

Speed = Annotated[float, Field(gt=0)]
HeightRange = Annotated[list[float], Field(min_length=2, max_length=2)]
PhaseSpeeds = Annotated[dict[str, Speed], Field(min_length=1)]


class Model(BaseModel):
    """The values of `[model]`."""

    model_config = STRICT

    signal_speed: float = Field(gt=0, description="In the positions' unit a second; m/s on the globe.")
    sigma: float = Field(gt=0, description="The standard deviation of an arrival time, roughly.")
    p_miss: float | None = Field(None, ge=0, lt=1, description="The chance that a sensor misses an event.")
    outlier_rate: float | None = Field(None, ge=0, description="False arrivals at a sensor in a second.")
    heights: HeightRange | None = Field(None, description="The lowest and the highest z that an event may have.")
    phase_speeds: PhaseSpeeds | None = Field(
        None, description="The speed of each phase, such as { P = 6000, S = 3430 }."
    )
    clocks: Literal["shared", "fit"] = Field("shared", description="Whether each sensor has a clock of its own to fit.")
    time_keeper: str | None = Field(None, description="The sensor whose clock gives the times, if clocks are fitted.")
    target_speed: float | None = Field(None, gt=0, description="How fast a tag moves, roughly. It joins its events.")

    @field_validator("heights")
    @classmethod
    def _ascending(cls, heights: list[float] | None) -> list[float] | None:
        if heights is not None and heights[0] > heights[1]:
            raise ValueError("the lower height comes first; z is up, so depths are negative")
        return heights


@dataclass(frozen=True)
class Observations:
    """n arrivals, in the order of `arrivals.csv`, at s sensors.

    Attributes:
        space: The plane or the globe, which measures distances.
        model: The values of `[model]`, as attributes; `workbench list toa` has them.
        times: (n,) the arrival times, each on its sensor's clock.
        sensor: (n,) the index of each arrival's sensor.
        names: (s,) the sensors' names.
        sensors: (s, 2) their positions.
        heights: (s,) their `z`, or None.
        phase: (n,) the place of each arrival's stated phase in `model.phase_speeds`, or -1. None without either.
        tag: (n,) the index of each arrival's tag. None if no arrival has one.
        tags: (t,) the tags' names. The arrivals without one have the tag "".
        tag_sites: (t,) the sensor at which each tag is fixed, or -1. None without `sync_tags.csv`.
        remainders: (n,) what `times` lacks, since floats of its size are too coarse for `sigma`. Otherwise None.
        length_unit: That of lengths, such as "m"; or "" if the dataset does not say.
    """

    space: Space
    model: Model
    times: Floats
    sensor: Ints
    names: list[str]
    sensors: Floats
    heights: Floats | None
    phase: Ints | None = None
    tag: Ints | None = None
    tags: list[str] = field(default_factory=list)
    tag_sites: Ints | None = None
    remainders: Floats | None = None
    length_unit: str = ""


def observe(dataset: Dataset) -> Observations:
    """Check the tables against each other and against the model, and turn them into arrays."""
    arrivals = dataset.tables["arrivals"]
    sensors = dataset.tables["sensors"]
    sensor = dataset.look_up("arrivals", "sensor", "sensors")
    names = sensors["sensor"].tolist()

    check_limit(f"{dataset.where('sensors')}: the sensors", len(sensors), MOST_SENSORS)
    pair_count = len(arrivals) * len(sensors)
    check_limit(f"{dataset.where('arrivals')}: arrivals times sensors", pair_count, MOST_ARRIVALS_TIMES_SENSORS)
    heights = _sensor_heights(dataset)
    _check_time_keeper(dataset, names)
    _warn_of_repeats(dataset)
    warn_of_misplaced_columns(dataset)

    times = seconds(arrivals["time"])
    tag, tag_names = _tags(dataset)
    return Observations(
        space=dataset.space,
        model=dataset.model,
        times=times,
        sensor=sensor,
        names=names,
        sensors=dataset.space.positions(sensors),
        heights=heights,
        phase=_phases(dataset),
        tag=tag,
        tags=tag_names,
        tag_sites=_tag_sites(dataset, tag_names),
        remainders=_remainders(dataset, times),
        length_unit="m" if dataset.space.geographic else dataset.units.get("length_unit", ""),
    )


def _sensor_heights(dataset: Dataset) -> Floats | None:
    sensors = dataset.tables["sensors"]
    if "z" not in sensors or sensors["z"].isna().all():
        return None
    dataset.reject("sensors", "sensor", sensors["z"].isna(), "z is empty for {}, but given for others")
    return sensors["z"].to_numpy(np.float64)


def _check_time_keeper(dataset: Dataset, names: list[str]) -> None:
    keeper = dataset.model.time_keeper
    if keeper is not None and keeper not in names:
        raise InputError(f"{dataset.where('model')}: time_keeper: {unknown('sensor', keeper, names)}")


def _warn_of_repeats(dataset: Dataset) -> None:
    arrivals = dataset.tables["arrivals"]
    keys = [name for name in ("sensor", "time", "tag", REMAINDER) if name in arrivals]
    repeats = int(repeated(arrivals, keys).sum())
    if repeats:
        dataset.warnings.append(f"{repeats} arrivals repeat an earlier row's sensor and time; each counts once")


def _phases(dataset: Dataset) -> Ints | None:
    """The place of each arrival's phase in `phase_speeds`, or -1 if it is blank."""
    stated = dataset.tables["arrivals"].get("phase")
    speeds = dataset.model.phase_speeds
    if stated is None:
        return None
    if speeds is None:
        phases = sorted(set(stated) - {""})
        if len(phases) > 1:
            dataset.warnings.append(
                f"the arrivals have the phases {', '.join(phases[:6])}, and all are taken to travel at signal_speed; "
                "give each its speed in phase_speeds"
            )
        return None

    # An exact match comes first, since seismologists use both P and p.
    by_exact_name = {name: place for place, name in enumerate(speeds)}
    by_folded_name = {name.casefold(): place for place, name in enumerate(speeds)}
    by_folded_name[""] = -1
    places = stated.map(by_exact_name)
    places = places.fillna(stated.str.casefold().map(by_folded_name))

    cause = f"the phase {{}} has no speed in phase_speeds, which has {', '.join(speeds)}; add it, or leave it blank"
    dataset.reject("arrivals", "phase", places.isna(), cause)
    return places.to_numpy(np.int64)


def _tags(dataset: Dataset) -> tuple[Ints | None, list[str]]:
    """The index of each arrival's tag, and the tags' names."""
    stated = dataset.tables["arrivals"].get("tag")
    if stated is None or (stated == "").all():
        return None, []
    index, names = pd.factorize(stated, sort=True)
    return index.astype(np.int64), names.tolist()


def _tag_sites(dataset: Dataset, tag_names: list[str]) -> Ints | None:
    """The sensor at which each tag is fixed, or -1."""
    sync_tags = dataset.tables.get("sync_tags")
    if sync_tags is None:
        return None
    sensor = dataset.look_up("sync_tags", "sensor", "sensors")
    dataset.reject("sync_tags", "tag", sync_tags["tag"].duplicated(), "the tag {} is listed twice")

    listed = as_listed(sync_tags["tag"], tag_names)
    tag = pd.Index(tag_names).get_indexer(pd.Index(listed))
    heard = tag >= 0
    unheard = sync_tags["tag"][~heard].tolist()
    if unheard:
        dataset.warnings.append(f"{dataset.where('sync_tags')}: no arrival has the tag {', '.join(unheard[:6])}")

    sites = np.full(len(tag_names), -1)
    sites[tag[heard]] = sensor[heard]
    return sites


def _remainders(dataset: Dataset, times: Floats) -> Floats | None:
    """What the rounding to floats took from the times, if that matters beside the noise."""
    float_gap = np.spacing(np.abs(times).max(initial=0))
    gap_in_sigmas = float_gap / dataset.model.sigma
    if gap_in_sigmas < NEGLIGIBLE_ROUNDING:
        return None

    lost_digits = remainders(dataset.tables["arrivals"])
    if gap_in_sigmas > HARMFUL_ROUNDING and not lost_digits.any():
        dataset.warnings.append(
            f"times of this size are floats {float_gap:.1g} apart, which is more than sigma; "
            "count them from a nearer origin, or give instants"
        )
    return lost_digits
