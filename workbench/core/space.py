"""The two spaces that positions live in: the plane (`x, y`) and the WGS 84 ellipsoid (`lat, lon`).

Positions are arrays whose last axis is in the order of `Space.columns`; the other axes broadcast.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from .arrays import Floats


class Space(ABC):
    """Distances and displacements, in the positions' unit on the plane and in metres on the globe.

    Attributes:
        columns: The names of a position's two columns: `x, y` or `lat, lon`.
        geographic: Whether it is the globe.
    """

    columns: tuple[str, ...]
    geographic: bool

    @staticmethod
    def of(columns: Iterable[str]) -> "Space | None":
        """The space whose position columns are among `columns`, or None.

        Args:
            columns: The names of a table's columns.
        """
        present = set(columns)
        for space in (GLOBE, PLANE):
            if present.issuperset(space.columns):
                return space
        return None

    def positions(self, table: pd.DataFrame) -> Floats:
        """A table's positions, (n, 2).

        Args:
            table: It has this space's `columns`.
        """
        return np.column_stack([table[column].to_numpy(np.float64) for column in self.columns])

    def distance(self, a: Floats, b: Floats) -> Floats:
        """The length of the shortest path from `a` to `b`.

        Args:
            a: (..., 2) positions.
            b: (..., 2) positions, which broadcast with `a`.
        """
        return np.asarray(np.linalg.norm(self.displacement(a, b), axis=-1))

    def between(self, a: Floats, b: Floats, fraction: Floats) -> Floats:
        """The point at `fraction` of the shortest path from `a` to `b`.

        Args:
            a: (..., 2) positions.
            b: (..., 2) positions, which broadcast with `a`.
            fraction: (...) 0 at `a`, and 1 at `b`.
        """
        return self.move(a, self.displacement(a, b) * fraction[..., None])

    def centre(self, a: Floats) -> Floats:
        """The mean position, which on the globe is right across the date line.

        Args:
            a: (n, 2) positions.
        """
        origin = a[0]
        mean_displacement = self.displacement(origin, a).mean(axis=0)
        return self.move(origin, mean_displacement)

    @abstractmethod
    def displacement(self, a: Floats, b: Floats) -> Floats:
        """The vector from `a` to `b` as (east, north) at `a`; its length is their distance.

        Args:
            a: (..., 2) positions.
            b: (..., 2) positions, which broadcast with `a`.
        """

    @abstractmethod
    def move(self, a: Floats, displacement: Floats) -> Floats:
        """The inverse of `displacement`.

        Args:
            a: (..., 2) positions.
            displacement: (..., 2) east and north at `a`.
        """

    @abstractmethod
    def cartesian(self, a: Floats) -> Floats:
        """Coordinates in which a straight line is never longer than the distance, for neighbour searches.

        Args:
            a: (..., 2) positions.
        """


class _Plane(Space):
    columns = ("x", "y")
    geographic = False

    def displacement(self, a: Floats, b: Floats) -> Floats:
        return b - a

    def move(self, a: Floats, displacement: Floats) -> Floats:
        return a + displacement

    def cartesian(self, a: Floats) -> Floats:
        return a

    def __reduce__(self) -> str:
        return "PLANE"


class _Globe(Space):
    columns = ("lat", "lon")
    geographic = True

    def displacement(self, a: Floats, b: Floats) -> Floats:
        a, b = np.broadcast_arrays(a, b)
        lat, lon = a.reshape(-1, 2).T
        end_lat, end_lon = b.reshape(-1, 2).T
        arguments = map(_for_pyproj, (lon, lat, end_lon, end_lat))
        azimuth, _, length = _wgs84().inv(*arguments)

        east = length * np.sin(np.radians(azimuth))
        north = length * np.cos(np.radians(azimuth))
        return np.column_stack([east, north]).reshape(a.shape)

    def move(self, a: Floats, displacement: Floats) -> Floats:
        a, displacement = np.broadcast_arrays(a, displacement)
        lat, lon = a.reshape(-1, 2).T
        east, north = displacement.reshape(-1, 2).T
        azimuth = np.degrees(np.arctan2(east, north))
        length = np.hypot(east, north)

        arguments = map(_for_pyproj, (lon, lat, azimuth, length))
        end_lon, end_lat, _ = _wgs84().fwd(*arguments)
        return np.column_stack([end_lat, end_lon]).reshape(a.shape)

    def cartesian(self, a: Floats) -> Floats:
        """Earth-centred, Earth-fixed coordinates (..., 3) in metres."""
        lat = np.radians(a[..., 0])
        lon = np.radians(a[..., 1])
        semi_major_axis = _wgs84().a
        eccentricity_squared = _wgs84().es
        prime_vertical_radius = semi_major_axis / np.sqrt(1 - eccentricity_squared * np.sin(lat) ** 2)

        distance_from_axis = prime_vertical_radius * np.cos(lat)
        x = distance_from_axis * np.cos(lon)
        y = distance_from_axis * np.sin(lon)
        z = prime_vertical_radius * (1 - eccentricity_squared) * np.sin(lat)
        return np.stack([x, y, z], axis=-1)

    def __reduce__(self) -> str:
        return "GLOBE"


PLANE: Space = _Plane()
"""Positions as `x, y`, in any one unit."""
GLOBE: Space = _Globe()
"""Positions as `lat, lon` in degrees, on the WGS 84 ellipsoid."""


@cache
def _wgs84() -> Any:
    """The ellipsoid, as a `pyproj.Geod`. It is imported here, since data on the plane never need it."""
    from pyproj import Geod

    return Geod(ellps="WGS84")


def _for_pyproj(values: Floats) -> Floats | list[float]:
    """Turn an array of one element into a list. pyproj would take it for a scalar, which NumPy warns of."""
    return [float(values[0])] if len(values) == 1 else values
