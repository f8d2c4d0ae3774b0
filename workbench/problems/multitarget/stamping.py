"""Readings on the chart as the columns of `detections.csv`, with their sensor's offsets: the inverse of `measuring`."""

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...models import Sensor
from ...models.box import box_columns, to_sizes
from ...models.detection import HEADING
from ...models.sensor import FULL_CIRCLE
from ...toolkit.geometry import Chart
from .measuring import EARTH_RADIUS
from .sensing import north_on_chart
from .staging import Station


def reading_columns(station: Station, sensor: Sensor, chart: Chart, readings: Floats, poses: Floats) -> pd.DataFrame:
    """What a sensor writes down for its readings (m, e), which it made from the poses (m, 7)."""
    columns = dict(zip(sensor.measures, readings.T, strict=True))
    headings = poses[:, HEADING]
    if chart.space.geographic and "bearing" in columns:
        north = north_on_chart(chart, poses[:, :2])
        headings = headings - north
        if "range" in columns:
            columns |= _over_the_ground(columns, chart, poses)
        else:
            columns["bearing"] = columns["bearing"] - north

    columns = {name: values + station.stated.get(f"offset_{name}", 0.0) for name, values in columns.items()}
    if "range" in columns:
        columns["range"] = np.abs(columns["range"])  # noise may carry one that is near the sensor below 0
    if "bearing" in columns:
        columns["relative_bearing"] = (columns["bearing"] - headings + FULL_CIRCLE / 2) % FULL_CIRCLE - FULL_CIRCLE / 2
        columns["bearing"] = columns["bearing"] % FULL_CIRCLE

    table = pd.DataFrame({name: columns[name] for name in station.columns})
    if sensor.box is not None:
        entries = list(sensor.box.entries)
        table[list(box_columns(len(sensor.before_shape)))] = to_sizes(table[entries].to_numpy())
        return table.drop(columns=entries)
    if chart.space.geographic and "x" in table:
        table[["x", "y"]] = chart.restore(table[["x", "y"]].to_numpy())
        return table.rename(columns=dict(zip("xy", chart.space.columns, strict=True)))
    return table


def _over_the_ground(columns: dict[str, Floats], chart: Chart, poses: Floats) -> dict[str, Floats]:
    """The true range, bearing and any elevation of the points that those on the chart give."""
    ranges = columns["range"]
    rises = columns["z"] - poses[:, 2] if "z" in columns else np.zeros(len(ranges))
    if "elevation" in columns:
        rises = ranges * np.sin(np.radians(columns["elevation"]))
    bearings = np.radians(columns["bearing"])
    sight = np.sqrt(np.maximum(ranges**2 - rises**2, 0))[:, None] * np.column_stack(
        [np.sin(bearings), np.cos(bearings)]
    )

    sites = poses[:, :2]
    east, north = chart.space.displacement(chart.restore(sites), chart.restore(sites + sight)).T
    ground_ranges = np.hypot(east, north)
    restated = {"bearing": np.degrees(np.arctan2(east, north))}
    if "elevation" in columns:
        rises = rises - ground_ranges**2 / (2 * EARTH_RADIUS)
        restated["elevation"] = np.degrees(np.arctan2(rises, ground_ranges))
    restated["range"] = np.hypot(ground_ranges, rises)
    return restated
