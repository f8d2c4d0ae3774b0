"""What one sensor can see, and where its clutter falls: what is stated, completed by what its detections show.

Clutter is even in what the sensor measures, within its stated limits or else the extent of its detections. A sensor
that is alone sees everything, unless it says otherwise. One among several is taken to see no further and no wider than
its detections reach, or its silence would end the tracks that only the others can see.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...core.arrays import Floats
from ...core.dataset import Dataset
from ...core.errors import InputError
from ...models import Detection, Sensor
from ...models.birth import TILES
from ...models.detection import HEADING
from ...models.readings import SHAPE
from ...models.sensor import FULL_CIRCLE
from ...toolkit import kalman
from .locating import Located
from .measuring import POSITION, Measured
from .region import LEAST_WIDTH

LIMIT_KEYS = {"range": ("max_range",), "bearing": ("field_of_view",), "range_rate": ("max_range_rate",)}
REACH_MARGIN = 1.05  # a sensor is taken to see this far past its furthest detection
BY_CHANCE = 1e-3  # a gap between bearings that even ones would leave less often than this is a blind sector
STRAY = 5.0  # standard deviations, by which noise may carry a bearing out of its sector
MOST_OUTSIDE = 0.25  # of the detections, past which a stated view cannot be right


class Arc(NamedTuple):
    """Of the circle, in degrees."""

    centre: float
    width: float


def detection_of(detections: Measured, sensor: Sensor, stated: dict[str, Any], region: Floats) -> Detection:
    """With the stated view. Only the limits of its clutter come from the detections too."""
    limits = [_limits(name, detections, sensor, stated, region) for name in sensor.measures]
    return Detection(
        p_detect=stated.get("p_detect", np.nan),
        clutter_rate=stated.get("clutter_rate", np.nan),
        limits=np.array(limits, np.float64),
        min_range=stated.get("min_range", 0.0),
        max_range=stated.get("max_range", np.inf),
        field_of_view=stated.get("field_of_view", FULL_CIRCLE),
        slant="range" in sensor.measures and len(region) == 3,
        period=stated.get("period"),
    )


def with_apparent_view(detection: Detection, detections: Measured, found: Located, region: Floats | None) -> Detection:
    """For a sensor among several: where its reach or its sector is not stated, those of its detections.

    A sensor of positions sees all of a stated `region`, if even draws in that might well have kept within its reach.
    """
    if detection.max_range == np.inf:
        distances = _distances(detection, detections, found)
        reach = REACH_MARGIN * np.nanmax(distances, initial=0)
        sees_region = region is not None and _fills(region, detections, reach)
        if not sees_region and (not len(distances) or not np.isnan(distances).all()):
            detection = replace(detection, max_range=reach)
    if detection.field_of_view == FULL_CIRCLE and "bearing" in detections.measures:
        least, greatest = detection.limits[detections.measures.index("bearing")]
        detection = replace(detection, field_of_view=greatest - least, centre=(least + greatest) / 2)
    return detection


def _fills(region: Floats, detections: Measured, reach: float) -> bool:
    if detections.measures[0] != "x" or not len(detections.rows):
        return False
    cells = (np.indices((TILES, TILES)).reshape(2, -1).T + 0.5) / TILES
    places = region[:2, 0] + cells * np.ptp(region[:2], axis=1)
    share_in_reach = np.mean(np.linalg.norm(places - detections.poses[0, :2], axis=1) < reach)
    return bool(share_in_reach ** len(detections.rows) > BY_CHANCE)


def taken_from_rows(view: Detection, detections: Measured, sensor: Sensor, stated: dict[str, Any]) -> list[str]:
    """The values of a view that are not stated, and so came from the sensor's detections."""
    names = []
    if view.max_range < np.inf and "max_range" not in stated:
        names.append("max_range")
    for name, limits, period in zip(sensor.measures, view.limits, sensor.periods, strict=True):
        is_all_round = period > 0 and np.ptp(limits) == FULL_CIRCLE
        if len(detections.rows) and name not in (*POSITION, *SHAPE) and not is_all_round:
            names += [key for key in LIMIT_KEYS.get(name, (f"min_{name}", f"max_{name}")) if key not in stated]
    return names


def check_view(
    dataset: Dataset, name: str, detection: Detection, detections: Measured, found: Located, sensor: Sensor
) -> None:
    """Refuse detections that the stated view could not have made."""
    distances = _distances(detection, detections, found)
    is_beyond = np.zeros(len(dataset.observed), bool)
    is_beyond[detections.rows] = distances > 1.5 * detection.max_range
    dataset.reject("detections", "time", is_beyond, "it is far beyond max_range")
    whose = f" of {name}" if name else ""
    too_near = np.sum(distances < detection.min_range / 1.5)
    if too_near > MOST_OUTSIDE * len(distances):
        raise InputError(f"{dataset.where('detections')}: {too_near} detections{whose} are far within its min_range")
    if detection.field_of_view == FULL_CIRCLE or "bearing" not in detections.measures:
        return

    bearings = detections.column("bearing")
    sigma = np.nan_to_num(sensor.sigmas[sensor.measures.index("bearing")])
    half_width = detection.field_of_view / 2 + STRAY * sigma
    outside = np.mean(_off_centre(bearings - detections.poses[:, HEADING]) > half_width)
    if outside > MOST_OUTSIDE:
        advice = "field_of_view is the whole width, and heading is clockwise from north"
        if np.mean(_off_centre(bearings) > half_width) <= MOST_OUTSIDE:
            advice = "if they are from the heading, call the column relative_bearing"
        raise InputError(
            f"{dataset.where('detections')}: {outside:.0%} of the bearings{whose} are outside its field_of_view about "
            f"its heading; {advice}"
        )


def reading_widths(detection: Detection, measures: tuple[str, ...], region: Floats) -> Floats:
    """(e,) the extent of the clutter in each reading. Positions spread over the region, or a smaller view."""
    widths = np.diff(detection.limits)[:, 0]
    if measures[0] == "x":
        region_area = np.prod(np.diff(region[:2]))
        ring_area = np.pi * (detection.max_range**2 - detection.min_range**2)
        share = ring_area * detection.field_of_view / FULL_CIRCLE / region_area
        widths[:2] *= np.sqrt(np.clip(share, 1e-6, 1))
    return widths


def _distances(detection: Detection, detections: Measured, found: Located) -> Floats:
    """(m,) from the sensor; NaN where the reading does not say."""
    offsets = found.points[:, :2] - detections.poses[:, :2]
    distances = np.where(found.located, np.hypot(offsets[:, 0], offsets[:, 1]), np.nan)
    return np.fmax(distances, detections.column("range"))


def _off_centre(degrees: Floats) -> Floats:
    return np.abs(kalman.wrap(degrees, np.array(FULL_CIRCLE)))


def _limits(
    name: str, detections: Measured, sensor: Sensor, stated: dict[str, Any], region: Floats
) -> tuple[float, float]:
    """The least and the greatest false reading of one kind."""
    index = sensor.measures.index(name)
    if name in POSITION[: len(region)]:
        return tuple(region[POSITION.index(name)])
    if sensor.box is not None and name in sensor.box.entries:
        entry = sensor.box.entries.index(name)
        return tuple(sensor.box.usual[entry] + np.sqrt(3) * sensor.box.spreads[entry] * np.array([-1, 1]))
    if name == "bearing" and "field_of_view" in stated:
        return -stated["field_of_view"] / 2, stated["field_of_view"] / 2
    if name == "range_rate" and "max_range_rate" in stated:
        return -stated["max_range_rate"], stated["max_range_rate"]
    if name == "range" and "max_range" in stated:
        return stated.get("min_range", 0.0), stated["max_range"]
    if f"min_{name}" in stated and f"max_{name}" in stated:
        return stated[f"min_{name}"], stated[f"max_{name}"]

    values = detections.column(name)
    if name == "bearing":
        values = values - detections.poses[:, HEADING]
    values = values[~np.isnan(values)]
    least_width = LEAST_WIDTH * np.nan_to_num(sensor.sigmas[index])
    if sensor.periods[index] > 0 and name != "elevation":
        arc = _arc_of(values, least_width)
        return arc.centre - arc.width / 2, arc.centre + arc.width / 2

    if not len(values):
        return np.nan, np.nan
    least = stated.get("min_range", values.min()) if name == "range" else values.min()
    width = max(_unbiased(values.max() - least, len(values)), least_width) or 1.0
    middle = (least + values.max()) / 2
    return middle - width / 2, middle + width / 2


def _arc_of(degrees: Floats, least_width: float) -> Arc:
    """The arc that holds the angles. Among n even ones, a gap exceeds a share g with the chance n (1 - g)^(n - 1)."""
    count = len(degrees)
    if count == 0:
        return Arc(0.0, FULL_CIRCLE)
    ascending = np.sort(degrees % FULL_CIRCLE)
    gaps = np.diff(ascending, append=ascending[0] + FULL_CIRCLE)
    widest = np.argmax(gaps)
    span = FULL_CIRCLE - gaps[widest]
    if count * (span / FULL_CIRCLE) ** (count - 1) > BY_CHANCE:
        return Arc(0.0, FULL_CIRCLE)
    width = min(max(_unbiased(span, count), least_width) or 1.0, FULL_CIRCLE)
    return Arc(float(ascending[widest] - span / 2), width)


def _unbiased(span: float, count: int) -> float:
    """The width of an interval, from the span of some even draws in it."""
    return float(span * (count + 1) / max(count - 1, 1))
