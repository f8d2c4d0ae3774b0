"""From the tables to the observations.

Each sensor is taken by itself: `sensing` has its values and poses, `measuring` its readings, `locating` a point for
each, and `coverage` its view. `scanning` groups the readings into scans. Here they are put together and sorted by scan.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...core import registry
from ...core.arrays import Floats, Ints
from ...core.dataset import Dataset
from ...core.errors import InputError
from ...core.sorting import order_within
from ...models import POSE, Births, Detection, Sensor
from ...models.motion import mode_tables
from ...toolkit.geometry import Chart
from . import coverage, locating, scanning, sensing, unused
from .locating import Located
from .measuring import Measured, complete_column, measure
from .observations import Observations
from .parts import motion_of, sensors_of
from .region import bounds, corners_in_reach, find_region, warn_if_many_are_outside
from .rounding import with_beam_times
from .sensing import Platform
from .sensor_arrays import Readings, Scans, Sensors

CUTOFF = 10  # in standard deviations of a detection
CHART_RADIUS = 4000e3  # metres from the chart's centre, where it stretches lengths by 7%


def observe(dataset: Dataset) -> Observations:
    """Check the tables against each other, and turn them into arrays."""
    names = sensing.sensor_names(dataset)
    stated = sensing.sensor_values(dataset, names)
    dimensions = dimensions_of(dataset, stated)
    chart = sensing.chart_for(dataset)
    platforms = true_platforms(sensing.platforms(dataset, names, chart), stated, dimensions)
    sensor = sensing.sensor_of(dataset, "detections", names)
    measured = []
    for index, (values, platform) in enumerate(zip(stated, platforms, strict=True)):
        detections = measure(dataset, chart, np.flatnonzero(sensor == index), values, platform)
        measured.append(with_beam_times(detections, platform))
    schedule = scanning.schedule(dataset, names, measured, [values.get("period") for values in stated])
    step = scanning.usual_step(schedule)

    measures = [detections.measures for detections in measured]
    sensors = _checked_sensors(dataset, measures, stated, dimensions, step)
    region, found = _locate(dataset, chart, measured, sensors, stated, dimensions)
    for index, platform in enumerate(platforms):
        if not platform.has_site and len(measured[index].rows) and sensors[index].built_in:
            platforms[index] = amid(platform, found[index].points)
            measured[index] = measured[index]._replace(poses=platforms[index].at(measured[index].times))
    is_any_located = any(places.located.any() for places in found)
    views = []
    for facts in zip(names, measured, found, sensors, stated, strict=True):
        views.append(_view(dataset, names, *facts, region, is_any_located=is_any_located))
    views = [replace(view, period=period) for view, period in zip(views, schedule.periods, strict=True)]
    unused.warn_of_unused(dataset, measured, stated, platforms, dimensions)

    points = _gathered(measured, [places.points for places in found])
    _warn_of_distortion(dataset, points)
    scan = schedule.scan_of_detection
    rows = order_within(scan, points)
    readings, uniform = _readings(measured, found, sensors, views, region)
    readings = replace(readings, lags=readings.lags - schedule.times[scan]).take(rows)
    sizes = _box_sizes(dataset, measures)
    scores = complete_column(dataset, "score")
    return Observations(
        space=dataset.space,
        model=dataset.model,
        origin=chart.centre,
        points=points[rows],
        times=schedule.times[scan[rows]],
        scan=scan[rows],
        sensor=sensor[rows],
        rows=rows,
        sight=_gathered(measured, [places.sight for places in found])[rows],
        sizes=None if sizes is None else sizes[rows],
        scores=None if scores is None else scores[rows],
        uniform=uniform[rows],
        scans=_scans(dataset, names, schedule, platforms),
        sensors=Sensors.of(names, measures, stated, views),
        births=birth_places(dataset, chart, dimensions),
        region=region,
        step=step,
        readings=readings,
    )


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
    dataset: Dataset, measures: list[tuple[str, ...]], stated: list[dict[str, Any]], dimensions: int, step: float
) -> tuple[Sensor, ...]:
    """The motion is built too, so that a fault in either shows when the dataset is opened."""
    try:
        motion = motion_of({"sigma_a": 1.0} | dataset.model.stated(), dimensions, step)  # which a method can fit
        return sensors_of(measures, stated, motion.state)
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


def _view(
    dataset: Dataset,
    names: list[str],
    name: str,
    detections: Measured,
    found: Located,
    sensor: Sensor,
    stated: dict[str, Any],
    region: Floats,
    *,
    is_any_located: bool,
) -> Detection:
    """Among bearings alone no sector is guessed: two sensors' lines would make ghosts where a third seems blind."""
    view = coverage.detection_of(detections, sensor, stated, region)
    coverage.check_view(dataset, name, view, detections, found, sensor)
    if len(names) == 1 or not sensor.built_in:
        return view
    apparent = coverage.with_apparent_view(view, detections, found)
    if apparent.field_of_view <= view.field_of_view / 2:
        taken = "so it is taken to see just that sector" if is_any_located else "but it is taken to see all round"
        dataset.warnings.append(
            f"{name} has no field_of_view, and its bearings span only {apparent.field_of_view:.0f} degrees, {taken}; "
            "state heading and field_of_view in sensors.csv"
        )
    return apparent if is_any_located else replace(view, max_range=apparent.max_range)


def _gathered(measured: list[Measured], parts: list[np.ndarray], fill: float = np.nan) -> np.ndarray:
    """One array in the order of `detections.csv`, from one for each sensor. Narrower ones are padded."""
    if len(parts) == 1:
        return parts[0]
    shape = np.max([part.shape for part in parts], axis=0)
    gathered = np.full((sum(map(len, parts)), *shape[1:]), fill, parts[0].dtype)
    for detections, part in zip(measured, parts, strict=True):
        place: tuple[Ints | slice, ...] = (detections.rows, *map(slice, part.shape[1:]))
        gathered[place] = part
    return gathered


def _readings(
    measured: list[Measured], found: list[Located], sensors: tuple[Sensor, ...], views: list[Detection], region: Floats
) -> tuple[Readings, Floats]:
    """With each one's time in place of its lag; and `Observations.uniform`."""
    are_positions = all(sensor.linear and len(sensor.measures) == len(region) for sensor in sensors)
    jacobians = []
    densities = []
    point_densities = []
    row_noises = []
    for detections, places, sensor, view in zip(measured, found, sensors, views, strict=True):
        count, e = detections.values.shape
        widths = coverage.reading_widths(view, sensor.measures, region)
        is_filled = ~np.isnan(detections.values)
        densities.append(np.exp(is_filled @ -np.log(widths)))
        no_noise = np.broadcast_to(np.where(np.eye(e) > 0, np.nan, 0), (count, e, e))
        row_noises.append(no_noise if detections.row_noise is None else detections.row_noise)
        if are_positions:
            point_densities.append(densities[-1])
            continue

        its_jacobians = locating.position_jacobians(sensor, places.points, detections.poses, region)
        its_jacobians[~is_filled] = 0
        if count:
            its_jacobians[:, locating.depends_on_motion(sensor, region, detections.poses[0])] = 0
        jacobians.append(its_jacobians)
        scaled = its_jacobians / widths[:, None]  # the change of variables, from readings in a unit cube to points
        stretches = np.sqrt(np.abs(np.linalg.det(scaled.mT @ scaled)))
        point_densities.append(np.where(places.located & (stretches > 0), stretches, 1 / np.prod(np.diff(region))))

    has_row_noise = any(detections.row_noise is not None for detections in measured)
    readings = Readings(
        values=_gathered(measured, [detections.values for detections in measured]),
        lags=_gathered(measured, [detections.times for detections in measured]),
        poses=_gathered(measured, [detections.poses for detections in measured]),
        located=_gathered(measured, [places.located for places in found], fill=False),
        uniform=_gathered(measured, densities),
        row_noise=_gathered(measured, row_noises, fill=0.0) if has_row_noise else None,
        jacobians=None if are_positions else _gathered(measured, jacobians, fill=0.0),
    )
    return readings, _gathered(measured, point_densities)


def _scans(dataset: Dataset, names: list[str], schedule: scanning.Schedule, platforms: list[Platform]) -> Scans:
    poses = np.zeros((len(schedule.times), len(POSE)))
    for index, (name, platform) in enumerate(zip(names, platforms, strict=True)):
        its_scans = schedule.sensor == index
        poses[its_scans] = platform.at(schedule.times[its_scans])
        sensing.warn_of_scans_beyond_path(dataset, name, platform, schedule.times[its_scans])
    counts = np.bincount(schedule.scan_of_detection, minlength=len(schedule.times))
    starts: Ints = np.append(0, counts.cumsum())
    return Scans(schedule.times, schedule.sensor, starts, poses[:, :2].copy(), poses)


def _box_sizes(dataset: Dataset, measures: list[tuple[str, ...]]) -> Floats | None:
    """(n, 2) the widths and heights, if the detections are boxes."""
    where = dataset.where("detections")
    widths = complete_column(dataset, "width")
    heights = complete_column(dataset, "height")
    if widths is None and heights is None:
        return None
    if widths is None or heights is None:
        raise InputError(f"{where}: a box needs a width and a height; call an altitude z")
    if dataset.space.geographic or set(measures) != {("x", "y")}:
        raise InputError(f"{where}: boxes need x, y and no z; rename width and height to ignore them")
    return np.column_stack([widths, heights])


def _warn_of_distortion(dataset: Dataset, points: Floats) -> None:
    if dataset.space.geographic and np.abs(points[:, :2]).max(initial=0) > CHART_RADIUS:
        dataset.warnings.append(
            f"some detections are over {CHART_RADIUS / 1e3:.0f} km from the middle of the rest, where the one chart "
            "that is used distorts lengths by over 7%; split the recording by area"
        )
