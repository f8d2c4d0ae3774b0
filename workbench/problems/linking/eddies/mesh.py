"""A grid as cells on the sphere: where each is, how large, and which four lie beside it.

The detectors know only this, so they work alike on a regular grid and on a model's own, over its seams and its poles.
"""

import numpy as np

from ....core.arrays import Floats, Ints
from ....core.compiled import lean, lean_inline

EARTH_RADIUS = 6371008.8
HALO = 3  # rows or columns at an edge that may repeat others: NEMO's north fold spans three
SAME = 0.1  # of a cell's shorter side: cells this close are one, whatever their coordinates' rounding
JUMP = 3.0  # of two steps in line, one this much longer than the other is a break in the grid, and no cell's width
EVEN = 0.02  # the most that evenly spaced longitudes' steps differ by, as a share, when stored in single precision
CORNER = 0.75  # of a cell's longer side: a little further from its centre than its corners are
PIXELS = 1200  # the most along a side of a picture


def unit_vectors(lat: Floats, lon: Floats) -> Floats:
    """(..., 3) from degrees, which broadcast."""
    lat = np.radians(lat, dtype=np.float64)
    lon = np.radians(lon, dtype=np.float64)
    return np.stack(np.broadcast_arrays(np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)), axis=-1)


def degrees(vectors: Floats) -> tuple[Floats, Floats]:
    """The latitudes and longitudes of (..., 3) vectors of any length."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))


def tangents(vectors: Floats) -> tuple[Floats, Floats]:
    """Unit vectors to the east and to the north of (..., 3) vectors; at a pole, any two at right angles."""
    lat, lon = degrees(vectors)
    return unit_vectors(0 * lat, lon + 90), unit_vectors(lat + 90, lon)


def goes_round(lon: Floats) -> bool:
    steps = np.diff(lon)
    return bool(lon[0] + 360 - lon[-1] < 1.5 * max(steps[0], steps[-1]))


class Mesh:
    """The n cells of a grid, row by row.

    Attributes:
        shape: Its rows and columns.
        vectors: (n, 3) unit vectors; NaN where the coordinates are blank.
        areas: (n,) in square metres.
        beside: (n, 4) the cells in the next and the last row, and in the next and the last column; -1 for none.
        even: Whether its rows are parallels, each cut into equal steps.
    """

    def __init__(self, lat: Floats, lon: Floats) -> None:
        regular = lat.ndim == 1
        vectors = unit_vectors(lat[:, None] if regular else lat, lon)
        self.shape = vectors.shape[:2]
        self.vectors = vectors.reshape(-1, 3)
        cells = np.pad(np.arange(len(self.vectors), dtype=np.int32).reshape(self.shape), 1, constant_values=-1)
        self.even = regular and bool(np.ptp(np.diff(lon)) < EVEN * np.diff(lon).mean())
        self._copies = self._originals = np.empty(0, np.int64)
        if regular and goes_round(lon):
            cells[:, 0], cells[:, -1] = cells[:, -2], cells[:, 1]
            for beyond, edge, last, before in ((0, 1, *-lat[:2]), (-1, -2, *lat[:-3:-1])):
                if 90 - last < 1.5 * (last - before):  # over the pole
                    cells[beyond, 1:-1] = np.roll(cells[edge, 1:-1], len(lon) // 2)
        sides = cells[2:, 1:-1], cells[:-2, 1:-1], cells[1:-1, 2:], cells[1:-1, :-2]
        self.beside: np.ndarray = np.stack(sides, axis=-1).reshape(-1, 4)
        if regular:
            widths = np.full(len(lon), np.diff(lon).mean()) if self.even else np.gradient(lon)
            heights = np.maximum(np.cos(np.radians(lat)), 1e-6) * np.radians(np.gradient(lat))
            self.areas = np.outer(EARTH_RADIUS**2 * heights, np.radians(widths)).ravel()
        else:
            down, across = (_steps(vectors, axis).reshape(-1, 3) for axis in (0, 1))
            self.areas = EARTH_RADIUS**2 * np.linalg.norm(np.cross(down, across), axis=1)
            self._stitch(down, across)

    def once(self, heights: Floats) -> Floats:
        """The heights with each place once: NaN in the cells that repeat others, or whose size is not known."""
        if self.even:
            return heights
        flat = heights.flatten()
        known = np.isnan(flat[self._originals]) & ~np.isnan(flat[self._copies])
        flat[self._originals[known]] = flat[self._copies[known]]
        flat[self._copies] = flat[np.isnan(self.areas)] = np.nan
        return flat.reshape(self.shape)

    def nearest(self, starts: Ints, targets: Floats) -> Ints:
        """The cells nearest to (k, 3) vectors, each found by walking from a cell that is not far from it."""
        found = starts.astype(np.int64)
        _walk_all(self.vectors, self.beside, found, np.ascontiguousarray(targets))
        return found

    def raster(self, heights: Floats) -> tuple[Floats, Floats, Floats]:
        """For a picture: latitudes, longitudes, and the nearest cell's height at each, or NaN off the grid."""
        from scipy.spatial import KDTree

        known = np.setdiff1d(np.flatnonzero(self.areas > 0), self._copies, assume_unique=True)
        lat, lon = degrees(self.vectors[known])
        middle = degrees(self.vectors[known].sum(axis=0))[1]
        lon = (lon - middle + 180) % 360 - 180 + middle
        lat, lon = (np.linspace(own.min(), own.max(), min(PIXELS, 8 * max(self.shape))) for own in (lat, lon))
        others = (np.where(side < 0, known, side) for side in self.beside[known].T)
        sides = np.fmax.reduce([np.linalg.norm(self.vectors[own] - self.vectors[known], axis=1) for own in others])
        tree = KDTree(self.vectors[known], balanced_tree=False, compact_nodes=False)
        away, cell = tree.query(unit_vectors(lat[:, None], lon), distance_upper_bound=np.nanquantile(sides, 0.99))
        cell = np.minimum(cell, len(known) - 1)
        return lat, lon, np.where(away < sides[cell] * CORNER, heights.ravel()[known[cell]], np.nan)

    def _stitch(self, down: Floats, across: Floats) -> None:
        """Join the edges that meet, as round the globe or along a tripolar grid's fold, with or without a halo."""
        from scipy.spatial import KDTree

        rows, columns = (np.minimum(np.arange(size), np.arange(size)[::-1]) for size in self.shape)
        depth = np.minimum.outer(rows, columns).ravel()
        band = np.flatnonzero((depth <= HALO) & ~np.isnan(self.areas))
        if not len(band):
            return
        band = band[np.argsort(-depth[band], kind="stable")]  # of a cell's copies, the innermost stands for all
        tree = KDTree(self.vectors[band])
        shorter = np.minimum(*(np.linalg.norm(step[band], axis=1) for step in (down, across)))
        firsts = band[[min(same) for same in tree.query_ball_point(self.vectors[band], SAME * shorter)]]
        copied = (firsts != band) & (shorter > 1e-12)  # a row that is all at a pole keeps its cells
        self._copies = band[copied]
        self._originals = firsts[copied]
        for side, (step, sign) in enumerate(((down, 1), (down, -1), (across, 1), (across, -1))):
            edge = band[self.beside[band, side] < 0]
            away, other = tree.query(self.vectors[edge] + sign * step[edge])
            meets = away < np.linalg.norm(step[edge], axis=1) / 2
            self.beside[edge[meets], side] = band[other[meets]]
        original = np.append(np.arange(len(self.areas), dtype=np.int32), np.int32(-1))
        original[self._copies] = self._originals
        self.beside = original[self.beside]


def _steps(vectors: Floats, axis: int) -> Floats:
    """From side to side of each cell: the mean of the steps to both neighbours, or the only one that is sound."""
    steps = np.diff(np.moveaxis(vectors, axis, 0), axis=0, prepend=np.nan, append=np.nan)
    lengths = np.nan_to_num(np.linalg.norm(steps, axis=-1, keepdims=True), nan=np.inf)
    own = np.where(lengths[1:] > JUMP * lengths[:-1], steps[:-1], (steps[1:] + steps[:-1]) / 2)
    return np.moveaxis(np.where(lengths[:-1] > JUMP * lengths[1:], steps[1:], own), 0, axis)


@lean_inline
def walk(vectors: Floats, beside: Ints, cell: int, x: float, y: float, z: float) -> int:
    """From a cell, step to whichever beside it is nearest to a direction, until none is nearer."""
    best = vectors[cell, 0] * x + vectors[cell, 1] * y + vectors[cell, 2] * z
    last = -1
    while cell != last:
        last = cell
        for side in range(4):
            other = beside[last, side]
            if other >= 0:
                near = vectors[other, 0] * x + vectors[other, 1] * y + vectors[other, 2] * z
                if near > best:
                    best = near
                    cell = other
    return cell


@lean
def _walk_all(vectors: Floats, beside: Ints, cells: Ints, targets: Floats) -> None:
    for n in range(len(cells)):
        cells[n] = walk(vectors, beside, cells[n], targets[n, 0], targets[n, 1], targets[n, 2])
