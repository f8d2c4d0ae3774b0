"""A grid as cells on the sphere: where each is, how large, and which four lie beside it.

The detectors know only this, so they work alike on a regular grid and on a model's own, over its seams and its poles.
A regular grid has an axis of latitudes and one of longitudes. A curvilinear grid has both for every cell, and its
seams are found by geometry: an edge is joined to whichever cell lies one step beyond it. Models also repeat a few
rows or columns along a seam, the halo, and of those copies only one is used.
"""

from typing import NamedTuple

import numpy as np

from ....core.arrays import Floats, Ints
from ....core.compiled import lean, lean_inline
from .sphere import EARTH_RADIUS, degrees, unit_vectors

NO_CELL = -1  # in place of a neighbour beyond the grid's edge
HALO = 3  # rows or columns at an edge that may repeat others: NEMO's north fold spans three
SAME_PLACE = 0.1  # of a cell's shorter side: cells this close are one, whatever their coordinates' rounding
BREAK_RATIO = 3.0  # of two steps in line, one this much longer than the other is a break in the grid
EVEN_TOLERANCE = 0.02  # the share by which evenly spaced longitudes' steps differ, when stored in single precision
CELL_REACH = 0.75  # of a cell's longer side: a little further from its centre than its corners are
MOST_PIXELS = 1200  # along a side of a picture


class Raster(NamedTuple):
    """Heights (rows, columns) on a regular grid, with its axes `lat` (rows,) and `lon` (columns,)."""

    lat: Floats
    lon: Floats
    heights: Floats


class Mesh:
    """The n cells of a grid, row by row.

    Attributes:
        shape: Its rows and columns.
        vectors: (n, 3) unit vectors; NaN where the coordinates are blank.
        areas: (n,) in square metres.
        beside: (n, 4) the cells in the next and the previous row, and in the next and the previous column; or -1.
        even: Whether its rows are parallels, each cut into equal steps.
    """

    def __init__(self, lat: Floats, lon: Floats) -> None:
        is_regular = lat.ndim == 1
        vectors = unit_vectors(lat[:, None] if is_regular else lat, lon)
        self.shape = vectors.shape[:2]
        self.vectors = vectors.reshape(-1, 3)
        self.even = is_regular and _is_evenly_spaced(lon)
        self._copies = np.empty(0, np.int64)  # the cells that repeat others
        self._originals = np.empty(0, np.int64)  # the one that each of those repeats

        numbers = np.arange(len(self.vectors), dtype=np.int32).reshape(self.shape)
        padded = np.pad(numbers, 1, constant_values=NO_CELL)
        if is_regular and goes_round(lon):
            _wrap_padding(padded, lat)
        self.beside = _neighbours(padded)

        if is_regular:
            self.areas = _regular_areas(lat, lon, even=self.even)
        else:
            row_steps = _cell_steps(vectors, axis=0)
            column_steps = _cell_steps(vectors, axis=1)
            self.areas = EARTH_RADIUS**2 * np.linalg.norm(np.cross(row_steps, column_steps), axis=1)
            self._join_seams(row_steps, column_steps)

    def once(self, heights: Floats) -> Floats:
        """The heights with each place once: NaN in the cells that repeat others, or whose size is not known."""
        if self.even:
            return heights
        flat = heights.flatten()
        only_in_copy = np.isnan(flat[self._originals]) & ~np.isnan(flat[self._copies])
        flat[self._originals[only_in_copy]] = flat[self._copies[only_in_copy]]
        flat[self._copies] = np.nan
        flat[np.isnan(self.areas)] = np.nan
        return flat.reshape(self.shape)

    def nearest(self, starts: Ints, targets: Floats) -> Ints:
        """The cells nearest to (k, 3) vectors, each found by walking from a cell that is not far from it."""
        cells = starts.astype(np.int64)
        _walk_all(self.vectors, self.beside, cells, np.ascontiguousarray(targets))
        return cells

    def raster(self, heights: Floats) -> Raster:
        """For a picture: the nearest cell's height at each point of a regular grid, or NaN where no cell is near."""
        from scipy.spatial import KDTree

        cells = np.setdiff1d(np.flatnonzero(self.areas > 0), self._copies, assume_unique=True)
        vectors = self.vectors[cells]
        lat, lon = _axes_around(vectors, pixels=min(MOST_PIXELS, 8 * max(self.shape)))
        sides = self._longer_sides(cells)

        tree = KDTree(vectors, balanced_tree=False, compact_nodes=False)
        pixel_vectors = unit_vectors(lat[:, None], lon)
        distances, nearest = tree.query(pixel_vectors, distance_upper_bound=np.nanquantile(sides, 0.99))
        nearest = np.minimum(nearest, len(cells) - 1)  # the tree gives len(cells) where none is within the bound
        is_covered = distances < sides[nearest] * CELL_REACH
        return Raster(lat, lon, np.where(is_covered, heights.ravel()[cells[nearest]], np.nan))

    def _longer_sides(self, cells: Ints) -> Floats:
        """The distance from each of some cells to its furthest neighbour, in Earth radii."""
        distances = []
        for neighbours in self.beside[cells].T:
            neighbour_or_self = np.where(neighbours == NO_CELL, cells, neighbours)
            distances.append(np.linalg.norm(self.vectors[neighbour_or_self] - self.vectors[cells], axis=1))
        return np.asarray(np.fmax.reduce(distances))

    def _join_seams(self, row_steps: Floats, column_steps: Floats) -> None:
        """Join the edges that meet, as round the globe or along a tripolar grid's fold, with or without a halo."""
        from scipy.spatial import KDTree

        border = self._border_cells()
        if not len(border):
            return
        tree = KDTree(self.vectors[border])

        # Of the cells at one place, the first in `border` stands for all. A row that is all at a pole keeps its cells.
        row_lengths = np.linalg.norm(row_steps[border], axis=1)
        column_lengths = np.linalg.norm(column_steps[border], axis=1)
        shorter_sides = np.minimum(row_lengths, column_lengths)
        coinciding = tree.query_ball_point(self.vectors[border], SAME_PLACE * shorter_sides)
        originals = border[[min(group) for group in coinciding]]
        is_copy = (originals != border) & (shorter_sides > 1e-12)
        self._copies = border[is_copy]
        self._originals = originals[is_copy]

        directions = [(row_steps, 1), (row_steps, -1), (column_steps, 1), (column_steps, -1)]  # as in `beside`
        for side, (steps, sign) in enumerate(directions):
            edge = border[self.beside[border, side] == NO_CELL]
            distances, nearest = tree.query(self.vectors[edge] + sign * steps[edge])
            meets = distances < np.linalg.norm(steps[edge], axis=1) / 2
            self.beside[edge[meets], side] = border[nearest[meets]]

        original_of = np.arange(len(self.areas) + 1, dtype=np.int32)
        original_of[self._copies] = self._originals
        original_of[NO_CELL] = NO_CELL
        self.beside = original_of[self.beside]

    def _border_cells(self) -> Ints:
        """Those of a known size within `HALO` of an edge, from the innermost outwards."""
        rows = np.arange(self.shape[0])
        columns = np.arange(self.shape[1])
        row_depths = np.minimum(rows, rows[::-1])
        column_depths = np.minimum(columns, columns[::-1])
        depths = np.minimum.outer(row_depths, column_depths).ravel()
        border = np.flatnonzero((depths <= HALO) & ~np.isnan(self.areas))
        return border[np.argsort(-depths[border], kind="stable")]


def goes_round(lon: Floats) -> bool:
    """Whether the last of some ascending longitudes is about one step from the first."""
    steps = np.diff(lon)
    gap = lon[0] + 360 - lon[-1]
    return bool(gap < 1.5 * max(steps[0], steps[-1]))


def _is_evenly_spaced(lon: Floats) -> bool:
    steps = np.diff(lon)
    return bool(np.ptp(steps) < EVEN_TOLERANCE * steps.mean())


def _wrap_padding(padded: np.ndarray, lat: Floats) -> None:
    """Fill the frame about the cell numbers of a regular grid that goes round the globe with what lies there."""
    padded[:, 0] = padded[:, -2]
    padded[:, -1] = padded[:, 1]

    # Over a pole, the next cell is the one of the same row that is half way round.
    inner = padded[:, 1:-1]
    half_way = inner.shape[1] // 2
    if 90 + lat[0] < 1.5 * (lat[1] - lat[0]):
        inner[0] = np.roll(inner[1], half_way)
    if 90 - lat[-1] < 1.5 * (lat[-1] - lat[-2]):
        inner[-1] = np.roll(inner[-2], half_way)


def _neighbours(padded: np.ndarray) -> np.ndarray:
    """`Mesh.beside`, from the cell numbers with a frame about them."""
    next_row = padded[2:, 1:-1]
    previous_row = padded[:-2, 1:-1]
    next_column = padded[1:-1, 2:]
    previous_column = padded[1:-1, :-2]
    return np.stack([next_row, previous_row, next_column, previous_column], axis=-1).reshape(-1, 4)


def _regular_areas(lat: Floats, lon: Floats, *, even: bool) -> Floats:
    lon_steps = np.full(len(lon), np.diff(lon).mean()) if even else np.gradient(lon)
    cos_lat = np.maximum(np.cos(np.radians(lat)), 1e-6)  # so that a row at a pole has some area
    sin_lat_steps = cos_lat * np.radians(np.gradient(lat))
    return np.outer(EARTH_RADIUS**2 * sin_lat_steps, np.radians(lon_steps)).ravel()


def _cell_steps(vectors: Floats, axis: int) -> Floats:
    """(n, 3) the way across each cell along an axis of `vectors` (rows, columns, 3).

    It is the mean of the steps to both neighbours, unless one of those is blank or a break in the grid.
    """
    steps = np.diff(np.moveaxis(vectors, axis, 0), axis=0, prepend=np.nan, append=np.nan)
    lengths = np.nan_to_num(np.linalg.norm(steps, axis=-1, keepdims=True), nan=np.inf)
    break_ahead = lengths[1:] > BREAK_RATIO * lengths[:-1]
    break_behind = lengths[:-1] > BREAK_RATIO * lengths[1:]

    ahead = steps[1:]
    behind = steps[:-1]
    across = np.where(break_ahead, behind, (ahead + behind) / 2)
    across = np.where(break_behind, ahead, across)
    return np.moveaxis(across, 0, axis).reshape(-1, 3)


def _axes_around(vectors: Floats, pixels: int) -> tuple[Floats, Floats]:
    """Evenly spaced latitudes and longitudes that span some places (n, 3), across the date line too."""
    lat, lon = degrees(vectors)
    _, middle = degrees(vectors.sum(axis=0))
    lon = (lon - middle + 180) % 360 - 180 + middle
    lat_axis = np.linspace(lat.min(), lat.max(), pixels)
    lon_axis = np.linspace(lon.min(), lon.max(), pixels)
    return lat_axis, lon_axis


@lean_inline
def walk(vectors: Floats, beside: Ints, cell: int, x: float, y: float, z: float) -> int:
    """From a cell, step to whichever neighbour is nearest to the direction (x, y, z), until none is nearer."""
    best_cosine = vectors[cell, 0] * x + vectors[cell, 1] * y + vectors[cell, 2] * z  # times the direction's length
    previous = NO_CELL
    while cell != previous:
        previous = cell
        for side in range(4):
            neighbour = beside[previous, side]
            if neighbour < 0:
                continue
            cosine = vectors[neighbour, 0] * x + vectors[neighbour, 1] * y + vectors[neighbour, 2] * z
            if cosine > best_cosine:
                best_cosine = cosine
                cell = neighbour
    return cell


@lean
def _walk_all(vectors: Floats, beside: Ints, cells: Ints, targets: Floats) -> None:
    for n in range(len(cells)):
        cells[n] = walk(vectors, beside, cells[n], targets[n, 0], targets[n, 1], targets[n, 2])
