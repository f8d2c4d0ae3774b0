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
from ...core.options import STRICT
from ...core.sorting import repeated
from ...core.space import Space
from ...core.tables import as_listed

NEGLIGIBLE, HARMFUL = 1 / 100, 1.0  # the step between floats, in sigmas


class Model(BaseModel):
    """The values of `[model]`."""

    model_config = STRICT

    signal_speed: float = Field(gt=0, description="In the positions' unit a second; m/s on the globe.")
    sigma: float = Field(gt=0, description="The standard deviation of an arrival time, roughly.")
    p_miss: float | None = Field(None, ge=0, lt=1, description="The chance that a sensor misses an event.")
    outlier_rate: float | None = Field(None, ge=0, description="False arrivals at a sensor in a second.")
    heights: Annotated[list[float], Field(min_length=2, max_length=2)] | None = Field(
        None, description="The lowest and the highest z that an event may have."
    )
    phase_speeds: Annotated[dict[str, Annotated[float, Field(gt=0)]], Field(min_length=1)] | None = Field(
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


def observe(dataset: Dataset) -> Observations:
    arrivals = dataset.tables["arrivals"]
    sensors = dataset.tables["sensors"]
    model = dataset.model
    index = dataset.look_up("arrivals", "sensor", "sensors")
    names = sensors["sensor"].tolist()
    check_limit(f"{dataset.where('sensors')}: the sensors", len(sensors), 1000)
    check_limit(f"{dataset.where('arrivals')}: arrivals times sensors", len(arrivals) * len(sensors), 1e8)
    heights = None
    if "z" in sensors and sensors["z"].notna().any():
        dataset.reject("sensors", "sensor", sensors["z"].isna(), "z is empty for {}, but given for others")
        heights = sensors["z"].to_numpy(np.float64)
    if model.time_keeper not in (None, *names):
        raise InputError(f"{dataset.where('model')}: time_keeper: {unknown('sensor', model.time_keeper, names)}")
    keys = [name for name in ("sensor", "time", "tag", REMAINDER) if name in arrivals]
    if repeats := int(repeated(arrivals, keys).sum()):
        dataset.warnings.append(f"{repeats} arrivals repeat an earlier row's sensor and time; each counts once")
    times = seconds(arrivals["time"])
    (tag, tags) = _tags(dataset)
    return Observations(
        dataset.space,
        model,
        times,
        index,
        names,
        dataset.space.positions(sensors),
        heights,
        _phases(dataset),
        tag,
        tags,
        _tag_sites(dataset, tags),
        _remainders(dataset, times),
    )


def _phases(dataset: Dataset) -> Ints | None:
    stated = dataset.tables["arrivals"].get("phase")
    speeds = dataset.model.phase_speeds
    if stated is None:
        return None
    if speeds is None:
        if len(kinds := sorted(set(stated) - {""})) > 1:
            dataset.warnings.append(
                f"the arrivals have the phases {', '.join(kinds[:6])}, and all are taken to travel at signal_speed; "
                "give each its speed in phase_speeds"
            )
        return None
    known = {name.casefold(): place for place, name in enumerate(speeds)} | {"": -1}
    places = stated.map({name: place for place, name in enumerate(speeds)}).fillna(stated.str.casefold().map(known))
    cause = f"the phase {{}} has no speed in phase_speeds, which has {', '.join(speeds)}; add it, or leave it blank"
    dataset.reject("arrivals", "phase", places.isna(), cause)
    return places.to_numpy(np.int64)


def _tags(dataset: Dataset) -> tuple[Ints | None, list[str]]:
    stated = dataset.tables["arrivals"].get("tag")
    if stated is None or (stated == "").all():
        return None, []
    index, names = pd.factorize(stated, sort=True)
    return index.astype(np.int64), names.tolist()


def _tag_sites(dataset: Dataset, tags: list[str]) -> Ints | None:
    if (fixed := dataset.tables.get("sync_tags")) is None:
        return None
    sensor = dataset.look_up("sync_tags", "sensor", "sensors")
    sites = np.full(len(tags) + 1, -1)
    dataset.reject("sync_tags", "tag", fixed["tag"].duplicated(), "the tag {} is listed twice")
    places = pd.Index(tags).get_indexer(pd.Index(as_listed(fixed["tag"], tags)))
    if unheard := fixed["tag"][places < 0].tolist():
        dataset.warnings.append(f"{dataset.where('sync_tags')}: no arrival has the tag {', '.join(unheard[:6])}")
    sites[places] = sensor
    return sites[:-1]


def _remainders(dataset: Dataset, times: Floats) -> Floats | None:
    step = np.spacing(np.abs(times).max(initial=0)) / dataset.model.sigma
    if step < NEGLIGIBLE:
        return None
    rest = remainders(dataset.tables["arrivals"])
    if step > HARMFUL and not rest.any():
        dataset.warnings.append(
            f"times of this size are floats {step * dataset.model.sigma:.1g} apart, which is more than sigma; "
            "count them from a nearer origin, or give instants"
        )
    return rest
