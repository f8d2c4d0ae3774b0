"""A grid's coordinates as a file has them, and their checking.

Many files give a regular grid's coordinates for every cell, as if it were curvilinear, and those are reduced to axes.
Some cells may have no coordinates. Where one of NEMO's processors had only land, it writes a placeholder.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ....core.arrays import Bools, Floats, Ints
from ....core.errors import InputError
from .sphere import unit_vectors

PLACEHOLDERS = (0, -1)  # NEMO writes one of these as both the latitude and the longitude
ROUNDING = 1e-4  # degrees; single precision is good to less
FEWEST = 3  # rows, and columns


class Layout(NamedTuple):
    """Coordinates as a file has them.

    Attributes:
        dimensions: The height's own, along the rows and the columns.
        lat: In degrees: (rows,) or (rows, columns). It is empty if the file has none.
        lon: (columns,) or (rows, columns).
        warning: Why they may not be the true ones, if so.
    """

    dimensions: tuple[str, str]
    lat: Floats
    lon: Floats
    warning: str = ""

    def matches(self, layout: "Layout") -> bool:
        """Whether another has the same coordinates.

        Which cells have placeholders depends on how a run was shared among processors, so those are not compared.
        """
        if self.lat.shape != layout.lat.shape or self.lon.shape != layout.lon.shape:
            return False
        lat_differs = _differs(self.lat, layout.lat)
        lon_differs = _differs(self.lon, layout.lon)
        if self.lat.ndim == 1:
            return not (lat_differs.any() or lon_differs.any())
        is_placeholder = _looks_like_placeholder(self.lat, self.lon) | _looks_like_placeholder(layout.lat, layout.lon)
        return not np.any((lat_differs | lon_differs) & ~is_placeholder)


class Coordinates(NamedTuple):
    """Checked coordinates, still in the file's order.

    Attributes:
        lat: (rows,) if the grid is regular; else (rows, columns), with NaN where it is blank.
        lon: (columns,) or (rows, columns), in the same way.
        blank: (rows, columns) the cells that had no coordinates; None if the file gave axes.
    """

    lat: Floats
    lon: Floats
    blank: Bools | None


def checked_coordinates(layout: Layout, path: Path) -> Coordinates:
    """Refuse coordinates that are no grid, and reduce those of a regular one to axes."""
    if min(*layout.lat.shape, *layout.lon.shape) < FEWEST:
        raise InputError(f"{path}: a grid needs at least {FEWEST} rows and columns")
    if layout.lat.ndim == 1:
        _check_axes(layout.lat, layout.lon, path)
        return Coordinates(layout.lat, layout.lon, None)

    blank = _blank_cells(layout.lat, layout.lon)
    if blank.all():
        raise InputError(f"{path}: its coordinates are all blank, or are not in degrees")
    lat = np.where(blank, np.nan, layout.lat)
    lon = np.where(blank, np.nan, layout.lon)

    lat_axis = np.fmax.reduce(lat, axis=1)
    lon_axis = np.fmax.reduce(lon, axis=0)
    departures = np.maximum(np.abs(lat - lat_axis[:, None]), np.abs(lon - lon_axis))
    axes_are_whole = not np.isnan(lat_axis).any() and not np.isnan(lon_axis).any()
    if np.nanmax(departures) < ROUNDING and axes_are_whole:
        _check_axes(lat_axis, lon_axis, path)
        return Coordinates(lat_axis, lon_axis, blank)

    _check_is_smooth(lat, lon, path)
    return Coordinates(lat, lon, blank)


def eastward_columns(lon: Floats) -> Ints:
    """The columns of a regular grid from west to east, without one that repeats the seam."""
    wrapped = np.round(lon % 360, 4) % 360
    distinct, columns = np.unique(wrapped, return_index=True)

    # A region starts after its widest gap, and a grid that goes round at its least longitude.
    gaps = np.diff(distinct, prepend=distinct[-1] - 360)
    is_regional = gaps.max() > 1.5 * np.median(gaps)
    first = np.argmax(gaps) if is_regional else np.argmin(lon[columns])
    return np.roll(columns, -int(first))


def _differs(values: Floats, reference: Floats) -> Bools:
    """As not `np.isclose`, but a missing value differs from nothing."""
    return np.abs(values - reference) > ROUNDING + 1e-5 * np.abs(reference)


def _check_axes(lat: Floats, lon: Floats, path: Path) -> None:
    if not (np.all(np.abs(lat) <= 90 + ROUNDING) and np.isfinite(lon).all()):
        raise InputError(f"{path}: its coordinates have missing values, or are not in degrees")
    if len(np.unique(lat)) < len(lat) or len(np.unique(lon)) < FEWEST:
        raise InputError(f"{path}: its latitudes or longitudes repeat")


def _check_is_smooth(lat: Floats, lon: Floats, path: Path) -> None:
    """Along a grid's rows and columns, the second differences of the positions are smaller than the first."""
    vectors = unit_vectors(lat, lon)
    for axis in (0, 1):
        steps = np.linalg.norm(np.diff(vectors, 1, axis), axis=-1)
        bends = np.linalg.norm(np.diff(vectors, 2, axis), axis=-1)
        if np.isnan(bends).all() or np.nanmedian(bends) >= np.nanmedian(steps):
            raise InputError(f"{path}: its coordinates are no grid: successive cells do not lie side by side")


def _looks_like_placeholder(lat: Floats, lon: Floats) -> Bools:
    return np.asarray((lat == lon) & np.isin(lat, PLACEHOLDERS))


def _blank_cells(lat: Floats, lon: Floats) -> Bools:
    """Those with missing or impossible coordinates, or with placeholders.

    A cell may truly be at 0 N 0 E. It is taken to be if the two cells before it, from some side, lead to that place.
    """
    is_possible = (np.abs(lat) <= 90 + ROUNDING) & (np.abs(lon) <= 720)
    is_suspect = _looks_like_placeholder(lat, lon)
    blank: Bools = is_suspect | ~is_possible
    if not is_suspect.any():
        return blank

    margin = 2
    known_lat = np.pad(np.where(blank, np.nan, lat), margin, constant_values=np.nan)
    known_lon = np.pad(np.where(blank, 0, lon), margin)
    known = unit_vectors(known_lat, known_lon)
    rows, columns = np.nonzero(is_suspect)
    stated = unit_vectors(lat[is_suspect], lon[is_suspect])

    for down, across in ((0, 1), (0, -1), (1, 0), (-1, 0)):
        near = known[rows + margin + down, columns + margin + across]
        far = known[rows + margin + 2 * down, columns + margin + 2 * across]
        extrapolated = 2 * near - far
        step = np.linalg.norm(near - far, axis=1)
        is_true = np.linalg.norm(extrapolated - stated, axis=1) < step / 4
        blank[rows[is_true], columns[is_true]] = False
    return blank
