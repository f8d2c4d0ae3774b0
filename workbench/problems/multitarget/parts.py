"""A dataset's whole model, put together from the parts in `models`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.arrays import Floats
from ...models import Birth, Births, Box, Detection, Motion, Sensor, make_box, make_motion, make_sensor
from ...models.readings import SHAPE


@dataclass(frozen=True)
class Parts:
    """What a simulator draws from, and a method inverts. A value that is not known is NaN.

    Attributes:
        motion: Of every target.
        sensors: What each sensor reads, and with what noise.
        detections: Where each looks, what it misses and what it invents.
        birth: Where targets appear, in a step.
        p_survive: The chance that a target lasts for a step.
        step: That time.
    """

    motion: Motion
    sensors: tuple[Sensor, ...]
    detections: tuple[Detection, ...]
    birth: Birth
    p_survive: float
    step: float


def box_of(values: Mapping[str, Any], measures: Sequence[tuple[str, ...]], dimensions: int, step: float) -> Box | None:
    """That of the stated values of `[model]`, if any sensor measures a shape."""
    return make_box(values, dimensions, step) if any(map(has_shape, measures)) else None


def has_shape(measures: tuple[str, ...]) -> bool:
    """Whether those are a box's."""
    return measures[-1] == SHAPE[-1]


def motion_of(values: Mapping[str, Any], dimensions: int, step: float, box: Box | None = None) -> Motion:
    """That of the stated values of `[model]`."""
    motion = make_motion(values["motion"], values, dimensions, step)
    return motion if box is None else motion.with_box(box, step)


def sensors_of(
    measures: Sequence[tuple[str, ...]],
    values: Sequence[Mapping[str, Any]],
    state: tuple[str, ...],
    box: Box | None = None,
) -> tuple[Sensor, ...]:
    """Each sensor, from what it measures and its stated values."""
    sensors = []
    for its_measures, its_values in zip(measures, values, strict=True):
        its_box = box if has_shape(its_measures) else None
        sensors.append(make_sensor(its_measures, state, its_values, its_values.get("model"), its_box))
    return tuple(sensors)


def birth_of(values: Mapping[str, Any], region: Floats, places: Births) -> Birth:
    """`birth_rate` includes the places' rates. Without it, the places are all there is, if there are any."""
    if "birth_rate" in values:
        return Birth(region, max(values["birth_rate"] - places.rate.sum(), 0.0), places)
    return Birth(region, 0.0 if len(places.rate) else np.nan, places)
