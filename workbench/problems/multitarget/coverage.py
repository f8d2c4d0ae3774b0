"""Where targets and clutter can be: the region, how far each sensor sees, and the density of uniform clutter."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.dataset import Dataset
from ...core.errors import InputError
from ...toolkit.geometry import Chart
from .conversion import Converted
from .sensing import Schedule

LEAST_WIDTH = 20  # of the region, in standard deviations of a detection
REACH_MARGIN = 1.05  # a sensor is taken to see this far past its furthest detection


class Coverage(NamedTuple):
    """What s sensors see in k scans, in which they make n detections.

    Attributes:
        sites: (k, 2) as `Scans.sites`.
        reach: (s,) as `Sensors.reach`.
        uniform: (n,) as `Observations.uniform`, but in the order of `detections.csv`.
    """

    sites: Floats
    reach: Floats
    uniform: Floats


def find_region(dataset: Dataset, chart: Chart, detections: Converted) -> Floats:
    """(d, 2) the least and the greatest value on each axis: the model's, or else those of the detections."""
    points = detections.points
    region = _bounds(points) if len(points) else np.zeros((points.shape[1], 2))

    # Detections along one line, or of one still target, must not make the region flat.
    widths = np.diff(region)
    sigma = dataset.model.sigma or 0
    least_width = max(widths[:2].max() / 100, LEAST_WIDTH * sigma) or 1.0
    shortfalls = np.maximum(least_width - widths, 0)
    region += shortfalls * [-0.5, 0.5]
    if dataset.model.region is None:
        return region

    stated = np.reshape(dataset.model.region, (-1, 2))[: len(region)]
    if dataset.space.geographic:
        stated[:2] = _bounds_on_chart(dataset, chart, stated)
    region[: len(stated)] = stated
    _warn_if_many_are_outside(dataset, region, detections)
    return region


def _bounds_on_chart(dataset: Dataset, chart: Chart, stated: Floats) -> Floats:
    """(2, 2) those of a box of longitudes and latitudes. Its sides are curved there, so a grid of points is used."""
    west, east = stated[0]
    south, north = stated[1]
    if max(abs(south), abs(north)) > 90:
        raise InputError(f"{dataset.where('model')}: on the globe, region is [west, east, south, north] in degrees")
    lat, lon = np.meshgrid(np.linspace(south, north, 9), np.linspace(west, east, 9))
    return _bounds(chart.flatten(np.column_stack([lat.ravel(), lon.ravel()])))


def _warn_if_many_are_outside(dataset: Dataset, region: Floats, detections: Converted) -> None:
    points = detections.points
    outside = np.any((points < region[:, 0]) | (points > region[:, 1]), axis=1)
    outside &= ~detections.polar  # a radar's clutter reaches as far as it sees
    if outside.sum() > len(points) / 4:
        order = "[west, east, south, north]" if dataset.space.geographic else "[xmin, xmax, ymin, ymax]"
        dataset.warnings.append(
            f"{outside.mean():.0%} of the detections are outside the region, which is read as {order}"
        )


def find_coverage(
    dataset: Dataset, detections: Converted, scans: Schedule, stated_sites: Floats, max_range: Floats, region: Floats
) -> Coverage:
    """Complete what `sensors.csv` says with what the detections show.

    Args:
        dataset: For messages.
        detections: n of them.
        scans: k of them.
        stated_sites: (k, 2) NaN where they are not stated.
        max_range: (s,) the same.
        region: (d, 2) from `find_region`.
    """
    points = detections.points[:, :2]
    sensor = scans.sensor[scans.scan_of_detection]
    sites = _complete_sites(stated_sites, scans.sensor, points, sensor)
    distances = np.linalg.norm(points - sites[scans.scan_of_detection], axis=1)
    dataset.reject("detections", "time", distances > 1.5 * max_range[sensor], "it is far beyond max_range")

    apparent_radius = np.zeros(len(max_range))
    np.maximum.at(apparent_radius, sensor, REACH_MARGIN * distances)
    radius = np.where(np.isnan(max_range), apparent_radius, max_range)
    sees_everything = len(max_range) == 1 and np.isnan(max_range[0])
    reach = np.array([np.inf]) if sees_everything else radius

    # Clutter among positions is uniform over the sensor's disc, or over the region if that is smaller.
    widths = np.diff(region)[:, 0]
    region_area = widths[0] * widths[1]
    areas = np.clip(np.pi * reach**2, 1e-6 * region_area, region_area)[sensor]

    # Clutter that is uniform in range and bearing has the density 1 / (2 pi radius distance), which is capped.
    polar = detections.polar
    polar_radius = radius[sensor[polar]]
    areas[polar] = 2 * np.pi * polar_radius * np.maximum(distances[polar], polar_radius / 100)

    depth = widths[2] if len(widths) == 3 else 1.0
    return Coverage(sites, reach, 1 / (areas * depth))


def _complete_sites(stated_sites: Floats, scan_sensor: Ints, points: Floats, sensor: Ints) -> Floats:
    """A sensor with no stated position is put in the middle of its detections, or at 0 if it has none."""
    sites = stated_sites.copy()
    unplaced = scan_sensor[np.isnan(sites[:, 0])]
    detecting = np.flatnonzero(np.bincount(sensor))
    for index in np.intersect1d(unplaced, detecting):
        its_points = points.compress(sensor == index, axis=0)
        sites[scan_sensor == index] = _bounds(its_points).mean(axis=1)
    return np.nan_to_num(sites)


def _bounds(points: Floats) -> Floats:
    """(d, 2) the least and the greatest of points (n, d). NumPy is far faster a column at a time."""
    return np.array([[values.min(), values.max()] for values in points.T])
