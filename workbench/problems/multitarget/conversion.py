"""Detections as points of one Cartesian frame, whether they were given as positions or as ranges and bearings.

On the globe, the frame is an azimuthal equidistant chart about the middle of the data. An error in a bearing pulls the
converted point towards the sensor on average, by a factor of exp(-sigma_bearing^2 / 2), and the conversion undoes that.
See Mo, Song, Zhou, Sun and Bar-Shalom, "Unbiased converted measurements for tracking" (1998).
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Bools, Floats
from ...core.consistency import placed_tables
from ...core.dataset import Dataset
from ...core.errors import InputError
from ...toolkit.geometry import Chart, EquidistantChart

LARGEST_COORDINATE = 1e15  # anything larger is a fill value


class Converted(NamedTuple):
    """n detections, in the order of `detections.csv`.

    Attributes:
        points: (n, d) east, north and perhaps up.
        sight: (n, 2) for a range and a bearing, the way from the sensor to the point; else NaN.
        polar: (n,) whether each was a range and a bearing.
    """

    points: Floats
    sight: Floats
    polar: Bools


def chart_for(dataset: Dataset) -> Chart:
    """On the globe, it is centred on the first table that has positions. On the plane, it changes nothing."""
    space = dataset.space
    tables = [table for table in placed_tables(dataset).values() if len(table)]
    if not space.geographic or not tables:
        return EquidistantChart(space, np.zeros(2))

    x, y, z = space.cartesian(space.positions(tables[0])).mean(axis=0)
    lat = np.arctan2(z, np.hypot(x, y))
    lon = np.arctan2(y, x)
    return EquidistantChart(space, np.degrees([lat, lon]).round(3))


def convert(dataset: Dataset, chart: Chart, sites: Floats, sigma_bearing: Floats) -> Converted:
    """Put the detections on the chart. A row that has a position as well as a range and a bearing keeps its position.

    Args:
        dataset: Its detections are used.
        chart: From `chart_for`.
        sites: (n, 3) where each detection's sensor was, on the chart and in height; NaN if that is not stated.
        sigma_bearing: (n,) that of each detection's sensor, in radians; NaN if it is not stated.
    """
    table = dataset.observed
    heights = complete_column(dataset, "z")
    _check_columns(dataset)

    positions = table.reindex(columns=list(dataset.space.columns)).to_numpy(np.float64)
    polar = np.isnan(positions[:, 0]) | np.isnan(positions[:, 1])
    points = chart.flatten(np.nan_to_num(positions))
    sight = np.full((len(table), 2), np.nan)
    if polar.any():
        is_unplaced = polar & np.isnan(sites[:, 0])
        dataset.reject("detections", "range", is_unplaced, "a range needs its sensor's position in sensors.csv")
        rises = None if heights is None else heights[polar] - sites[polar, 2]
        displacements = _polar_displacements(dataset, polar, rises, sigma_bearing[polar])

        # A bearing is from the sensor's own north, which on the globe is not the chart's.
        sensor_points = sites[polar, :2]
        points[polar] = chart.flatten(dataset.space.move(chart.restore(sensor_points), displacements))
        sight[polar] = points[polar] - sensor_points

    sizes = np.maximum(np.abs(points[:, 0]), np.abs(points[:, 1]))
    dataset.reject("detections", "time", sizes > LARGEST_COORDINATE, "its position is too large; a fill value?")
    if heights is not None:
        points = np.column_stack([points, heights])
    return Converted(points, sight, polar)


def complete_column(dataset: Dataset, name: str) -> Floats | None:
    """An optional column of the detections, which all rows must have if any has."""
    table = dataset.observed
    if name not in table:
        return None
    is_blank = table[name].isna()
    if len(table) and is_blank.all():
        return None
    dataset.reject("detections", name, is_blank, f"{name} is empty, but given in other rows")
    return table[name].to_numpy(np.float64)


def _check_columns(dataset: Dataset) -> None:
    table = dataset.observed
    has_positions = set(dataset.space.columns) <= set(table)
    has_polar = {"range", "bearing"} <= set(table)
    if len(table) and not has_positions and not has_polar:
        raise InputError(
            f"{dataset.where('detections')}: it needs the columns x, y or lat, lon or range, bearing; the header has "
            f"{', '.join(map(repr, table.columns))}"
        )


def _polar_displacements(dataset: Dataset, rows: Bools, rises: Floats | None, sigma_bearing: Floats) -> Floats:
    """(m, 2) east and north from their sensors to m detections. `rises` (m,) is how far they are above those."""
    measured = dataset.observed.reindex(columns=["range", "bearing"]).to_numpy(np.float64)
    ranges, degrees = measured[rows].T
    if np.abs(degrees).max() < 6.3 and np.ptp(degrees) > 3:  # all within 2 pi, and spread over about pi or more
        dataset.warnings.append(f"{dataset.where('detections')}: bearings are read as degrees; are they radians?")

    if rises is not None:  # from slant ranges to horizontal ones
        ranges = np.sqrt(np.maximum(ranges**2 - rises**2, 0))
    shortest = 1e-6 * ranges.max() or 1e-6  # so that every line of sight has a direction
    ranges = np.maximum(ranges, shortest)
    unbiased_ranges = ranges * np.exp(np.nan_to_num(sigma_bearing) ** 2 / 2)

    bearings = np.radians(degrees)
    east = unbiased_ranges * np.sin(bearings)
    north = unbiased_ranges * np.cos(bearings)
    return np.column_stack([east, north])
