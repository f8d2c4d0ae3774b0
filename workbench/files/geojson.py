"""Tracks as GeoJSON (RFC 7946): a feature for each track, whose properties list its columns row by row."""

import json
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.clock import Clock
from ..core.errors import warn
from ..core.space import PLANE, Space
from .text import plain


def write_geojson(table: pd.DataFrame, path: Path) -> None:
    """`table` has the rows of each track in order of time."""
    space = Space.of(table.columns) or PLANE
    points = space.positions(table)
    if space.geographic:
        points = np.column_stack([points[:, 1] - 360 * np.round(points[:, 1] / 360), points[:, 0]])
    else:
        warn("GeoJSON readers take x, y for longitude and latitude; give the positions' crs to place them on a map")
    spelt = table.assign(time=Clock.of(table["time"]).text(table["time"]))
    columns = {name: spelt[name].to_numpy() for name in table.columns.drop(["track", *space.columns])}
    features = [
        {
            "type": "Feature",
            "geometry": _geometry(points[rows], space.geographic),
            "properties": {"track": name} | {column: values[rows] for column, values in columns.items()},
        }
        for name, rows in table.groupby("track", sort=False).indices.items()
    ]
    collection = plain({"type": "FeatureCollection", "features": features})
    path.write_text(json.dumps(collection, ensure_ascii=False) + "\n", encoding="utf-8", newline="\n")


def _geometry(points: Floats, geographic: bool) -> dict[str, Any]:
    if len(points) == 1:
        return {"type": "Point", "coordinates": points[0]}
    lines = _cut_at_date_line(points) if geographic else [points.tolist()]
    return (
        {"type": "LineString", "coordinates": lines[0]}
        if len(lines) == 1
        else {"type": "MultiLineString", "coordinates": lines}
    )


def _cut_at_date_line(points: Floats) -> list[list[list[float]]]:
    """Section 3.1.9: a line that crosses the date line is cut there, or maps draw it round the world."""
    lines = [[points[0].tolist()]]
    for (lon, lat), (next_lon, next_lat) in pairwise(points.tolist()):
        if abs(next_lon - lon) > 180:
            edge = 180.0 if lon > 0 else -180.0
            crossing = lat + (next_lat - lat) * (edge - lon) / (next_lon + 2 * edge - lon or 1.0)
            lines[-1].append([edge, crossing])
            lines.append([[-edge, crossing]])
        lines[-1].append([next_lon, next_lat])
    return lines
