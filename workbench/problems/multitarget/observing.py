"""From the tables to the observations.

Each sensor is taken by itself: `sensing` has its values and poses, `measuring` its readings, `locating` a point for
each, and `coverage` its view. `scanning` groups the readings into scans. Here those steps are taken for a whole
record, which also gives what its tables do not state. `assembling` then puts all together.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...core import registry
from ...core.arrays import Floats
from ...core.dataset import Dataset
from ...core.errors import InputError
from ...models import POSE, Births, Detection, Sensor
from ...models.motion import mode_tables
from ...toolkit.geometry import Chart
from . import coverage, locating, scanning, sensing, unused
from .assembling import Assembler
from .boxes import box_sizes, usual_sizes
from .locating import Located
from .measuring import Measured, measure
from .observations import Observations
from .parts import box_of, motion_of, sensors_of
from .region import bounds, corners_in_reach, find_region, warn_if_many_are_outside
from .rounding import with_beam_times
from .rows import Rows
from .sensing import Platform
from .sensor_arrays import Sensors

CUTOFF = 10  # in standard deviations of a detection
CHART_RADIUS = 4000e3  # metres from the chart's centre, where it stretches lengths by 7%


def observe(dataset: Dataset, *, is_sample: bool = False) -> Observations:
    """Check the tables against each other, and turn them into arrays. `is_sample` is as in `Observations`."""
    names = sensing.sensor_names(dataset)
    stated = sensing.sensor_values(dataset, names)
    dimensions = dimensions_of(dataset, stated)
    chart = sensing.chart_for(dataset)
    platforms = true_platforms(sensing.platforms(dataset, names, chart), stated, dimensions)
    sensor = sensing.sensor_of(dataset, "detections", names)
    table = unused.without_countless_classes(dataset, Rows.of(dataset))
    measured = []
    hindsight = []
    for index, (values, platform) in enumerate(zip(stated, platforms, strict=True)):
        detections = measure(table.take(np.flatnonzero(sensor == index)), chart, values, platform)
        measured.append(with_beam_times(detections, platform))
        if measured[-1] is not detections:
            hindsight.append("the plots' exact times")
    schedule = scanning.schedule(dataset, names, measured, [values.get("period") for values in stated])
    step = dataset.model.step or scanning.usual_step(schedule)

    measures = [detections.measures for detections in measured]
    usual = _unstated_sizes(dataset, table)
    completed_model = dataset.model.model_copy(update=usual)
    sensors = _checked_sensors(dataset, completed_model.stated(), measures, stated, dimensions, step)
    region, found = _locate(dataset, chart, measured, sensors, stated, dimensions)
    for index, platform in enumerate(platforms):
        if not platform.has_site and len(measured[index].rows) and sensors[index].built_in:
            platforms[index] = amid(platform, found[index].points)
            measured[index] = measured[index]._replace(poses=platforms[index].at(measured[index].times))
    is_any_located = any(places.located.any() for places in found)
    views = []
    for name, detections, places, model, values in zip(names, measured, found, sensors, stated, strict=True):
        view = coverage.detection_of(detections, model, values, region)
        coverage.check_view(dataset, name, view, detections, places, model)
        if len(names) > 1 and model.built_in and not is_sample:
            view = _apparent_view(dataset, name, view, detections, places, region, is_any_located=is_any_located)
        hindsight += coverage.taken_from_rows(view, detections, model, values)
        views.append(view)
    views = [replace(view, period=period) for view, period in zip(views, schedule.periods, strict=True)]
    unused.warn_of_unused(dataset, measured, stated, platforms, dimensions)
    for index, (name, platform) in enumerate(zip(names, platforms, strict=True)):
        sensing.warn_of_scans_beyond_path(dataset, name, platform, schedule.times[schedule.sensor == index])
        if not platform.has_site and stated[index].keys() & {"min_range", "max_range", "field_of_view"}:
            hindsight.append("the sensor's position (sensors.csv)")

    setting = {
        "space": dataset.space,
        "model": completed_model,
        "origin": chart.centre,
        "sensors": Sensors.of(names, measures, stated, views),
        "platforms": tuple(platforms),
        "births": birth_places(dataset, chart, dimensions),
        "region": region,
        "step": step,
        "hindsight": tuple(dict.fromkeys([*_unstated(dataset, dimensions, schedule), *usual, *hindsight])),
        "is_sample": is_sample,
    }
    data = Assembler(setting, sensors).assemble(table, measured, found, schedule)
    _warn_of_distortion(dataset, data.points)
    return data


def _unstated(dataset: Dataset, dimensions: int, schedule: scanning.Schedule) -> list[str]:
    """What all the sensors share, and had to come from the whole record."""
    names = list(schedule.hindsight)
    if len(dataset.model.region or ()) < 2 * dimensions:
        names.append("region")
    if sensing.reaches_far(dataset):
        names.append("the chart's centre (region)")
    if dataset.model.step is None and not scanning.starts_as_usual(schedule):
        names.append("step")
    return names


def _unstated_sizes(dataset: Dataset, table: Rows) -> dict[str, float]:
    """The usual sizes of any boxes, where the model lacks them."""
    sizes = box_sizes(table)
    if sizes is None or not len(sizes):
        return {}
    return {key: size for key, size in usual_sizes(sizes).items() if key not in dataset.model.stated()}


def cutoff(dataset: Dataset) -> float | None:
    """The distance at which an estimate is lost: from the median detection's noise on its worse axis, if stated.

    Where no reading locates its target, it is the better axis: that across a bearing, or along a range.
    """
    data: Observations = dataset.observations
    located = data.readings.located
    covariances = data.noise()[located if located.any() else slice(None), :2, :2]
    is_stated = ~np.isnan(covariances).any(axis=(1, 2))
    if not is_stated.any():
        return None
    variances = np.linalg.eigvalsh(covariances[is_stated])[:, 1 if located.any() else 0]
    return CUTOFF * float(np.sqrt(np.median(variances)))


def dimensions_of(dataset: Dataset, stated: list[dict[str, Any]]) -> int:
    """3 if a height or an elevation is measured, or if a user's motion or sensor has a region with heights."""
    if any(sensing.has_any(dataset, "detections", column) for column in ("z", "elevation")):
        return 3
    if dataset.observed.empty and "z" in dataset.observed:
        return 3
    if len(dataset.model.region or ()) < 6:
        return 2
    motions = [registry.motions[mode["name"]] for mode in mode_tables(dataset.model.motion)]
    if any(not motion.general for motion in motions):
        return 3 if any("z" in motion.state and not motion.general for motion in motions) else 2
    return 3 if any("model" in values for values in stated) else 2


def true_platforms(platforms: list[Platform], stated: list[dict[str, Any]], dimensions: int) -> list[Platform]:
    """A sensor that puts everything too far east is that much west of where it says. In the plane it has no height."""
    moved = []
    for platform, values in zip(platforms, stated, strict=True):
        poses = platform.poses.copy()
        poses[:, :3] -= [values.get(f"offset_{axis}", 0.0) for axis in "xy"] + [0.0]
        if dimensions == 2 and "model" not in values:
            poses[:, [POSE.index("z"), POSE.index("vz")]] = 0
        moved.append(platform._replace(poses=poses))
    return moved


def birth_places(dataset: Dataset, chart: Chart, dimensions: int) -> Births:
    """Those of `births.csv`, on the chart."""
    table = dataset.tables.get("births")
    if table is None:
        table = pd.DataFrame(columns=[*dataset.space.columns, "sigma", "sigma_v", "rate"])

    columns = {}
    for name in ("sigma", "sigma_v", "rate"):
        columns[name] = table[name].to_numpy(np.float64)
        dataset.reject("births", name, columns[name] < 0, f"{name} {{}} is negative")

    points = chart.flatten(dataset.space.positions(table))
    if dimensions == 3:
        heights = table["z"].to_numpy(np.float64) if "z" in table else np.full(len(table), np.nan)
        dataset.reject("births", "rate", np.isnan(heights), "it needs a z, as the detections have")
        points = np.column_stack([points, heights])
    return Births(points, **columns)


def _checked_sensors(
    dataset: Dataset,
    values: dict[str, Any],
    measures: list[tuple[str, ...]],
    stated: list[dict[str, Any]],
    dimensions: int,
    step: float,
) -> tuple[Sensor, ...]:
    """The motion is built too, so that a fault in either shows when the dataset is opened."""
    try:
        box = box_of(values, measures, dimensions, step)
        motion = motion_of({"sigma_a": 1.0} | values, dimensions, step, box)  # which a method can fit
        return sensors_of(measures, stated, motion.state, box)
    except InputError as error:
        raise InputError(f"{dataset.where('model')}: {error}") from error


def _locate(
    dataset: Dataset,
    chart: Chart,
    measured: list[Measured],
    sensors: tuple[Sensor, ...],
    stated: list[dict[str, Any]],
    dimensions: int,
) -> tuple[Floats, list[Located]]:
    """The region, and a point for each detection. Each helps to find the other."""
    found = [locating.convert(*pair, dimensions) for pair in zip(measured, sensors, strict=True)]
    points = np.concatenate([places.points[places.located] for places in found])
    if len(points) == len(dataset.observed):
        region = find_region(dataset, chart, points)
    else:
        if not len(points):
            points = corners_in_reach(dataset, measured, sensors, stated)[:, :dimensions]
        region = find_region(dataset, chart, points)
        found = [locating.invert(*facts, region) for facts in zip(measured, sensors, found, strict=True)]
        located_points = np.concatenate([places.points[places.located] for places in found])
        if len(located_points) > len(dataset.observed) / 2:
            region = find_region(dataset, chart, located_points)

    if dataset.model.region is not None:
        points = np.concatenate([places.points[places.located] for places in found])
        is_any_inside = np.all((points >= region[:, 0]) & (points <= region[:, 1]), axis=1).any()
        positions = [
            places.points[~np.isnan(detections.column("x"))] for detections, places in zip(measured, found, strict=True)
        ]
        warn_if_many_are_outside(dataset, region, np.concatenate(positions) if is_any_inside else points)
    return region, found


def amid(platform: Platform, points: Floats) -> Platform:
    """A sensor with no stated position is put in the middle of its detections."""
    poses = platform.poses.copy()
    poses[:, :2] = bounds(points[:, :2]).mean(axis=1)
    return platform._replace(poses=poses)


def _apparent_view(
    dataset: Dataset,
    name: str,
    view: Detection,
    detections: Measured,
    found: Located,
    region: Floats,
    *,
    is_any_located: bool,
) -> Detection:
    """Among bearings alone no sector is guessed: two sensors' lines would make ghosts where a third seems blind."""
    apparent = coverage.with_apparent_view(view, detections, found, None if dataset.model.region is None else region)
    if apparent.field_of_view <= view.field_of_view / 2:
        taken = "so it is taken to see just that sector" if is_any_located else "but it is taken to see all round"
        dataset.warnings.append(
            f"{name} has no field_of_view, and its bearings span only {apparent.field_of_view:.0f} degrees, {taken}; "
            "state heading and field_of_view in sensors.csv"
        )
    return apparent if is_any_located else replace(view, max_range=apparent.max_range)


def _warn_of_distortion(dataset: Dataset, points: Floats) -> None:
    if dataset.space.geographic and np.abs(points[:, :2]).max(initial=0) > CHART_RADIUS:
        dataset.warnings.append(
            f"some detections are over {CHART_RADIUS / 1e3:.0f} km from the middle of the rest, where the one chart "
            "that is used distorts lengths by over 7%; split the recording by area"
        )
