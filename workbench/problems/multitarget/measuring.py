"""The detections of one sensor as readings: what it measures, in the terms of the chart and with no stated offset.

A sensor measures the columns that its rows fill. A row that has a position keeps that, and any range or angle beside it
is taken for a copy. On the globe, a range and a bearing are restated as those of the same point on the chart.
"""

from typing import Any, NamedTuple

import numpy as np

from ...core import registry
from ...core.arrays import Floats, Ints
from ...core.errors import InputError
from ...models.detection import HEADING
from ...models.readings import SHAPE
from ...models.sensor import noise_key
from ...toolkit.geometry import Chart
from .boxes import shape_readings
from .rows import Rows
from .sensing import Platform, north_on_chart

POSITION = ("x", "y", "z")
POLAR = ("range", "bearing", "elevation")
COVARIANCE = ("var_x", "cov_xy", "var_y")
LARGEST_READING = 1e15  # anything larger is a fill value
EARTH_RADIUS = 6371e3


class Measured(NamedTuple):
    """The m detections of a sensor, which measures e numbers.

    Attributes:
        rows: (m,) their places in `detections.csv`.
        measures: The names of those numbers.
        values: (m, e) NaN where a row lacks one.
        row_noise: (m, e, e) the covariances that rows state, with NaN elsewhere; None if none does.
        stamps: (m,) their times in the table.
        times: (m,) those less the sensor's `offset_time`.
        poses: (m, 7) the sensor's then.
    """

    rows: Ints
    measures: tuple[str, ...]
    values: Floats
    row_noise: Floats | None
    stamps: Floats
    times: Floats
    poses: Floats

    def column(self, name: str) -> Floats:
        """(m,) NaN if it is not measured."""
        if name not in self.measures:
            return np.full(len(self.rows), np.nan)
        return self.values[:, self.measures.index(name)]


def measure(table: Rows, chart: Chart, stated: dict[str, Any], platform: Platform) -> Measured:
    """Read the rows of one sensor, given its `stated` values."""
    stamps = table.columns["time"]
    times = stamps - stated.get("offset_time", 0.0)
    poses = platform.at(times)

    plugin_columns = registry.sensors[stated["model"]].measures if "model" in stated else ()
    columns = _filled_columns(table, [*plugin_columns, "z", *POLAR, "relative_bearing", "range_rate"])
    _add_positions(columns, table, chart, plugin_columns)
    _check_columns(table, columns, plugin_columns, platform)
    columns |= shape_readings(table, columns, geographic=chart.space.geographic)
    for name in columns.keys() - {"relative_bearing"}:
        columns[name] = columns[name] - stated.get(f"offset_{name}", 0.0)
    _turn_bearings(columns, chart, poses, stated.get("offset_bearing", 0.0))
    if chart.space.geographic and "range" in columns and "bearing" in columns:
        _restate_on_chart(columns, chart, poses)

    order = dict.fromkeys([*POSITION[:2], *POLAR, *plugin_columns, "z", "range_rate", *SHAPE])
    measures = tuple(name for name in order if name in columns) or tuple(plugin_columns) or POSITION[:2]
    values = np.column_stack([columns.get(name, np.zeros(0)) for name in measures])
    is_too_large = np.asarray((np.abs(values) > LARGEST_READING).any(axis=1))
    table.reject("time", is_too_large, "its position or reading is too large; a fill value?")
    row_noise = _row_noise(table, measures)
    if row_noise is not None and chart.space.geographic and measures[0] == "x":
        _turn_covariances(row_noise, chart, values[:, :2])
    return Measured(table.numbers, measures, values, row_noise, stamps, times, poses)


def _filled_columns(table: Rows, names: list[str]) -> dict[str, Floats]:
    columns = {name: table.columns[name] for name in names if name in table.columns}
    return {name: values for name, values in columns.items() if not np.isnan(values).all()}


def _add_positions(columns: dict[str, Floats], table: Rows, chart: Chart, kept: tuple[str, ...]) -> None:
    """Adds x and y, and blanks the ranges and angles of the rows that have them, other than a plugin's."""
    if not table.columns.keys() >= set(chart.space.columns):
        return
    positions = np.column_stack([table.columns[name] for name in chart.space.columns])
    is_placed = ~(np.isnan(positions[:, 0]) | np.isnan(positions[:, 1]))
    if not is_placed.any():
        return
    positions[~is_placed] = 0
    points = chart.flatten(positions)
    points[~is_placed] = np.nan
    columns["x"] = points[:, 0]
    columns["y"] = points[:, 1]
    for name in columns.keys() & {*POLAR, "relative_bearing"} - set(kept):
        columns[name] = np.where(is_placed, np.nan, columns[name])
        if np.isnan(columns[name]).all():
            del columns[name]


def _check_columns(
    table: Rows, columns: dict[str, Floats], plugin_columns: tuple[str, ...], platform: Platform
) -> None:
    where = table.where
    if len(table.numbers) and not columns.keys() - {"z"}:
        if table.columns.keys() & {"x", "lat", "relative_bearing", *POLAR, *plugin_columns} and len(table.numbers) == 1:
            table.reject("time", np.ones(1, bool), "it has no whole position, and no other reading")
        wanted = ", ".join(plugin_columns) or "x, y or lat, lon or range, bearing, or one of those last two"
        header = ", ".join(map(repr, table.header))
        raise InputError(
            f"{where}: it needs the columns {wanted}; the header has {header}. For other readings, name a sensor "
            "plugin as `model` in sensors.csv"
        )
    for name in (*POLAR, "relative_bearing", "range_rate"):
        if name in columns and not platform.has_site:
            cause = f"a {name} needs its sensor's position in sensors.csv"
            table.reject(name, ~np.isnan(columns[name]), cause)
    if "relative_bearing" in columns and not platform.has_heading:
        cause = "a relative_bearing needs its sensor's heading in sensors.csv"
        table.reject("relative_bearing", ~np.isnan(columns["relative_bearing"]), cause)
    if "x" in columns and "z" in columns:
        lacks_height = np.isnan(columns["z"]) & ~np.isnan(columns["x"])
        table.reject("z", lacks_height, "z is empty, but given in other rows")
    if "elevation" in columns:
        cause = "elevation {} is not an angle from -90 to 90; call a height z"
        table.reject("elevation", np.abs(columns["elevation"]) > 135, cause)  # noise may carry one past 90

    for name in columns.keys() & {"bearing", "relative_bearing"}:
        degrees = columns[name][~np.isnan(columns[name])]
        if np.abs(degrees).max() < 6.3 and np.ptp(degrees) > 3:  # all within 2 pi, and spread over about pi or more
            table.warnings.append(f"{where}: bearings are read as degrees; are they radians?")


def _turn_bearings(columns: dict[str, Floats], chart: Chart, poses: Floats, offset: float) -> None:
    """Leaves one column `bearing`, from the chart's north. A row that has both kinds keeps its true bearing."""
    if "bearing" in columns and chart.space.geographic:
        columns["bearing"] = columns["bearing"] + north_on_chart(chart, poses[:, :2])
    if "relative_bearing" in columns:
        turned = columns.pop("relative_bearing") + poses[:, HEADING] - offset
        bearings = columns.get("bearing", turned)
        columns["bearing"] = np.where(np.isnan(bearings), turned, bearings)


def _restate_on_chart(columns: dict[str, Floats], chart: Chart, poses: Floats) -> None:
    """The chart stretches lengths away from its centre, and the ground falls away below a line of sight."""
    rows = np.flatnonzero(~np.isnan(columns["range"] + columns["bearing"]))
    sites = poses[rows, :2]
    ranges = columns["range"][rows]
    elevations = np.radians(columns["elevation"][rows]) if "elevation" in columns else np.full(len(rows), np.nan)
    heights = columns["z"][rows] - poses[rows, 2] if "z" in columns else np.zeros(len(rows))
    rises = np.where(np.isnan(elevations), np.nan_to_num(heights), ranges * np.sin(elevations))
    ground_ranges = np.sqrt(np.maximum(ranges**2 - rises**2, 0))

    bearings = np.radians(columns["bearing"][rows] - north_on_chart(chart, sites))
    displacements = ground_ranges[:, None] * np.column_stack([np.sin(bearings), np.cos(bearings)])
    east, north = (chart.flatten(chart.space.move(chart.restore(sites), displacements)) - sites).T
    if "elevation" in columns:
        has_elevation = ~np.isnan(elevations)
        rises[has_elevation] += ground_ranges[has_elevation] ** 2 / (2 * EARTH_RADIUS)
        columns["elevation"][rows[has_elevation]] = np.degrees(np.arctan2(rises, np.hypot(east, north)))[has_elevation]
    columns["range"][rows] = np.sqrt(east**2 + north**2 + rises**2)
    columns["bearing"][rows] = np.degrees(np.arctan2(east, north))


def _row_noise(table: Rows, measures: tuple[str, ...]) -> Floats | None:
    """From a row's `sigma`, its `sigma_<column>`, or its `var_x, cov_xy, var_y`. Each overrides those before it."""
    noise = None
    for a, measured in enumerate(measures):
        for name in dict.fromkeys([noise_key(measured), f"sigma_{measured}", f"var_{measured}"]):
            if name not in table.columns or (name.startswith("var_") and name not in COVARIANCE):
                continue
            cells = table.columns[name]
            table.reject(name, cells <= 0, f"{name} {{}} is not positive")
            if noise is None:
                noise = np.where(np.eye(len(measures)) > 0, np.nan, np.zeros((len(cells), 1, 1)))
            variances = cells if name in COVARIANCE else cells**2
            noise[:, a, a] = np.where(np.isnan(cells), noise[:, a, a], variances)
    if noise is None or np.isnan(noise.diagonal(axis1=1, axis2=2)).all():
        return None

    if "cov_xy" in table.columns and measures[0] == "x":
        shared = np.nan_to_num(table.columns["cov_xy"])
        is_impossible = (shared != 0) & ~(shared**2 < noise[:, 0, 0] * noise[:, 1, 1])
        table.reject(
            "cov_xy",
            is_impossible,
            "cov_xy {} needs a var_x and a var_y whose product exceeds its square",
        )
        noise[:, 0, 1] = shared
        noise[:, 1, 0] = shared
    return noise


def _turn_covariances(noise: Floats, chart: Chart, points: Floats) -> None:
    """In place, from east and north at each point to the chart's axes."""
    rows = np.flatnonzero(~np.isnan(noise[:, 0, 0] + noise[:, 1, 1] + points[:, 0]))
    to_chart = np.linalg.inv(chart.jacobian(points[rows]))
    noise[rows, :2, :2] = to_chart @ noise[rows, :2, :2] @ to_chart.mT
