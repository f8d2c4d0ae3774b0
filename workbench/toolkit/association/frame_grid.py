"""A grid over the detections of each frame, with about one detection in a cell, for finding those near a place.

On the globe its columns are longitudes, which wrap, and its rows are latitudes. Distances there are chords in space.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import lean_inline
from ..geometry.chart import MEAN_RADIUS, normals

X, Y, Z, HEIGHT, KIND = range(5)  # the columns of a grid's points


class Grid(NamedTuple):
    """n detections, sorted into cells. Its `corner`, `cell_size` and `shape` give the columns first."""

    places: Floats  # (n, 2) x and y, or longitude and latitude in radians
    frame: Ints  # (n,) among those that have a detection
    points: Floats  # (n, 5)
    starts: Ints  # where each cell's detections begin, by frame, row and column
    order: Ints  # (n,) the detections in that order
    ordered_points: Floats
    corner: tuple[float, ...]
    cell_size: tuple[float, ...]
    shape: tuple[int, ...]
    curved: bool


class Window(NamedTuple):
    """The cells that a gate may touch, the last ones included. On the globe the columns may run over the seam."""

    first_row: int
    last_row: int
    first_column: int
    last_column: int


def sort_into_grid(positions: Floats, heights: Floats, kinds: Ints, frame: Ints, frames: int, curved: bool) -> Grid:
    """The grid of detections whose `frame` counts from 0 to `frames` - 1."""
    places = np.ascontiguousarray(positions, np.float64)
    points = np.zeros((len(frame), 5))
    points[:, HEIGHT] = heights
    points[:, KIND] = kinds
    if curved:
        lat, lon = np.radians(positions).T
        places = np.column_stack([lon % (2 * np.pi), lat])
        points[:, [X, Y, Z]] = MEAN_RADIUS * normals(positions)
    else:
        points[:, [X, Y]] = places - places[:1]

    corner, extent = _bounds(places, curved)
    per_frame = max(len(places) / max(frames, 1), 1)
    cells_per_length = math.sqrt(per_frame / extent.prod())
    shape = np.clip(extent * cells_per_length, 1, per_frame).astype(np.int64)
    cells = ((places - corner) / extent * shape).astype(np.int64)
    column, row = np.minimum(cells, shape - 1).T

    cell = (frame * shape[1] + row) * shape[0] + column
    order = np.argsort(cell, kind="stable")
    counts = np.bincount(cell, minlength=frames * shape.prod())
    return Grid(
        places=places,
        frame=frame,
        points=points,
        starts=np.append(0, np.cumsum(counts)),
        order=order,
        ordered_points=points[order],
        corner=tuple(corner.tolist()),
        cell_size=tuple((extent / shape).tolist()),
        shape=tuple(shape.tolist()),
        curved=curved,
    )


def _bounds(places: Floats, curved: bool) -> tuple[Floats, Floats]:
    """The corner and the extent of a box around the places. No side is 0, and on the globe it goes all round."""
    corner = places.min(axis=0) if len(places) else np.zeros(2)
    extent = np.ptp(places, axis=0) if len(places) else np.ones(2)
    if curved:
        corner[0] = 0
        extent[0] = 2 * np.pi
    least_side = 1e-6 * extent.max() or 1.0
    return corner, np.maximum(extent, least_side)


@lean_inline
def window_around(grid: Grid, i: int, radius: float, stretch: float, cos_lat: float) -> Window:
    """For a gate about detection i that reaches `radius`, and `stretch` times that to the west."""
    columns, rows = grid.shape
    north = radius
    east = radius
    west = radius * stretch
    if grid.curved:
        north = 1.05 * radius / MEAN_RADIUS  # with a margin, since an arc is longer than its chord
        least_cos_lat = max(cos_lat - north * stretch, 1e-9)
        east = min(north / least_cos_lat, math.pi)
        west = min(east * stretch, math.pi)

    u = grid.places[i, 0] - grid.corner[0]
    first_column = math.floor(max((u - west) / grid.cell_size[0], -columns))
    last_column = math.floor(min((u + east) / grid.cell_size[0], 2 * columns))
    if not grid.curved:
        first_column = max(first_column, 0)
        last_column = min(last_column, columns - 1)
    elif last_column - first_column >= columns:
        first_column = 0
        last_column = columns - 1

    v = grid.places[i, 1] - grid.corner[1]
    first_row = int(max((v - north) / grid.cell_size[1], 0))
    last_row = int(min((v + north) / grid.cell_size[1], rows - 1))
    return Window(first_row, last_row, first_column, last_column)
