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
    """Write a track table, which must have the rows of each track in order of time."""
    space = Space.of(table.columns) or PLANE
    points = space.positions(table)
    if space.geographic:
        lat, lon = points.T
        wrapped_lon = lon - 360 * np.round(lon / 360)
        points = np.column_stack([wrapped_lon, lat])
    else:
        warn("GeoJSON readers take x, y for longitude and latitude; give the positions' crs to place them on a map")

    clock = Clock.of(table["time"])
    table = table.assign(time=clock.text(table["time"]))
    property_names = table.columns.drop(["track", *space.columns])
    columns = {name: table[name].to_numpy() for name in property_names}

    features = []
    for track, rows in table.groupby("track", sort=False).indices.items():
        properties: dict[str, Any] = {"track": track}
        for name, values in columns.items():
            properties[name] = values[rows]
        geometry = _geometry(points[rows], geographic=space.geographic)
        features.append({"type": "Feature", "geometry": geometry, "properties": properties})

    collection = plain({"type": "FeatureCollection", "features": features})
    text = json.dumps(collection, ensure_ascii=False)
    path.write_text(text + "\n", encoding="utf-8", newline="\n")


def _geometry(points: Floats, *, geographic: bool) -> dict[str, Any]:
    if len(points) == 1:
        return {"type": "Point", "coordinates": points[0]}
    lines = _cut_at_date_line(points) if geographic else [points.tolist()]
    if len(lines) == 1:
        return {"type": "LineString", "coordinates": lines[0]}
    return {"type": "MultiLineString", "coordinates": lines}


def _cut_at_date_line(points: Floats) -> list[list[list[float]]]:
    """Cut a line of (lon, lat) where it crosses the date line, or maps draw it round the world (section 3.1.9)."""
    lines = [[points[0].tolist()]]
    for (lon, lat), (next_lon, next_lat) in pairwise(points.tolist()):
        if abs(next_lon - lon) > 180:
            edge = 180.0 if lon > 0 else -180.0
            lon_step = next_lon + 2 * edge - lon  # the short way round, which is 0 from 180 to -180
            crossing_lat = lat + (next_lat - lat) * (edge - lon) / (lon_step or 1.0)
            lines[-1].append([edge, crossing_lat])
            lines.append([[-edge, crossing_lat]])
        lines[-1].append([next_lon, next_lat])
    return lines
