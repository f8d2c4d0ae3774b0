"""The region in which targets appear: the model's, or else the one that the detections and the sensors suggest."""

from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Bools, Floats
from ...core.dataset import Dataset
from ...core.errors import InputError
from ...core.space import Space
from ...models import Sensor
from ...toolkit.geometry import Chart
from .measuring import Measured
from .sensing import stated_region

LEAST_WIDTH = 20  # of the region, in standard deviations of a detection
BASELINES = 3  # how far beyond their own spread sensors are taken to see, if nothing else says


def bounds(points: Floats) -> Floats:
    """(d, 2) the least and the greatest of points (n, d). NumPy is far faster a column at a time."""
    return np.array([[values.min(), values.max()] for values in points.T])


def find_region(dataset: Dataset, chart: Chart, points: Floats) -> Floats:
    """(d, 2) the least and the greatest value on each axis: the model's, or else those of the points (n, d)."""
    region = bounds(points) if len(points) else np.zeros((points.shape[1], 2))

    # Detections along one line, or of one still target, must not make the region flat.
    widths = np.diff(region)
    sigma = dataset.model.sigma or 0
    least_width = max(widths[:2].max() / 100, LEAST_WIDTH * sigma) or 1.0
    shortfalls = np.maximum(least_width - widths, 0)
    region += shortfalls * [-0.5, 0.5]
    if dataset.model.region is None:
        return region

    stated = stated_region(dataset, dataset.space)[: len(region)]
    if dataset.space.geographic:
        stated[:2] = _bounds_on_chart(dataset, chart, stated)
    region[: len(stated)] = stated
    return region


def within_limits(dataset: Dataset, rows: pd.DataFrame) -> dict[str, Bools]:
    """Whether each detection's position, z and range are inside the region and the reach, where those are stated."""
    within = {}
    space = Space.of(rows.columns)
    if dataset.model.region is not None and space is not None:
        region = stated_region(dataset, space)
        positions = space.positions(rows)
        if space.geographic:
            west = region[0, 0]
            positions = np.column_stack([west + (positions[:, 1] - west) % 360, positions[:, 0]])
        within["position"] = np.all((positions >= region[:2, 0]) & (positions <= region[:2, 1]), axis=1)
        if len(region) == 3 and "z" in rows:
            within["z"] = rows["z"].between(*region[2]).to_numpy(bool)
    if "range" in rows:
        sensors = dataset.tables.get("sensors", pd.DataFrame())
        reaches = [dataset.model.max_range or 0.0, *sensors.get("max_range", [])]
        within["range"] = rows["range"].to_numpy(np.float64) <= np.nanmax(reaches)
    return within


def corners_in_reach(
    dataset: Dataset, measured: list[Measured], sensors: tuple[Sensor, ...], stated: list[dict[str, Any]]
) -> Floats:
    """(2, 3) the corners of a box about the sensors, for readings that give no point by themselves."""
    sites = np.concatenate([detections.poses[:, :3] for detections in measured])
    reaches = []
    for detections, sensor, values in zip(measured, sensors, stated, strict=True):
        is_length = (sensor.periods == 0) & (np.array(sensor.measures) != "range_rate")
        longest = np.nanmax(np.abs(detections.values[:, is_length]), initial=0)
        reaches.append(values.get("max_range", longest))

    reach = max(reaches)
    if reach == 0 and dataset.model.region is None:
        duration = np.ptp(np.concatenate([detections.times for detections in measured]))
        reach = BASELINES * np.ptp(sites, axis=0).max() or (dataset.model.target_speed or 0) * duration
        if reach == 0:
            raise InputError(f"{dataset.where('model')}: angles alone give no distance; state a region or a max_range")
        dataset.warnings.append(
            f"angles alone give no distance, so targets are taken to appear within {reach:.3g} of the sensors; state a "
            "region or a max_range"
        )
    return np.array([sites.min(axis=0) - reach, sites.max(axis=0) + reach])


def warn_if_many_are_outside(dataset: Dataset, region: Floats, points: Floats) -> None:
    """`points` (n, d) should mostly be inside. A radar's need not be, since its clutter reaches as far as it sees."""
    outside = np.any((points < region[:, 0]) | (points > region[:, 1]), axis=1)
    if outside.sum() > len(dataset.observed) / 4:
        order = "[west, east, south, north]" if dataset.space.geographic else "[xmin, xmax, ymin, ymax]"
        dataset.warnings.append(
            f"{outside.mean():.0%} of the detections are outside the region, which is read as {order}"
        )


def _bounds_on_chart(dataset: Dataset, chart: Chart, stated: Floats) -> Floats:
    """(2, 2) those of a box of longitudes and latitudes. Its sides are curved there, so a grid of points is used."""
    west, east = stated[0]
    south, north = stated[1]
    if max(abs(south), abs(north)) > 90:
        raise InputError(f"{dataset.where('model')}: on the globe, region is [west, east, south, north] in degrees")
    lat, lon = np.meshgrid(np.linspace(south, north, 9), np.linspace(west, east, 9))
    return bounds(chart.flatten(np.column_stack([lat.ravel(), lon.ravel()])))
