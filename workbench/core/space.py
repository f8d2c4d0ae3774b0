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

    columns: tuple[str, str]
    geographic: bool

    @staticmethod
    def of(columns: Iterable[str]) -> "Space | None":
        """The space whose position columns are among `columns`, or None.

        Args:
            columns: The names of a table's columns.
        """
        present = set(columns)
        return next((space for space in (GLOBE, PLANE) if present.issuperset(space.columns)), None)

    def positions(self, table: pd.DataFrame) -> Floats:
        """A table's positions, (n, 2).

        Args:
            table: It has this space's `columns`.
        """
        return np.column_stack([table[column].to_numpy(np.float64) for column in self.columns])

    def distance(self, a: Floats, b: Floats) -> Floats:
        """The length of the shortest way from `a` to `b`.

        Args:
            a: (..., 2) positions.
            b: (..., 2) positions, which broadcast with `a`.
        """
        return np.asarray(np.linalg.norm(self.displacement(a, b), axis=-1))

    def between(self, a: Floats, b: Floats, fraction: Floats) -> Floats:
        """The point at `fraction` of the shortest way from `a` to `b`.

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
        return self.move(a[0], self.displacement(a[0], a).mean(axis=0))

    @abstractmethod
    def displacement(self, a: Floats, b: Floats) -> Floats:
        """The way from `a` to `b` as (east, north) at `a`; its length is their distance.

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
        (lat, lon) = a.reshape(-1, 2).T
        (to_lat, to_lon) = b.reshape(-1, 2).T
        azimuth, _, length = _wgs84().inv(*map(_sequence, (lon, lat, to_lon, to_lat)))
        angle = np.radians(azimuth)
        return np.column_stack([length * np.sin(angle), length * np.cos(angle)]).reshape(a.shape)

    def move(self, a: Floats, displacement: Floats) -> Floats:
        a, displacement = np.broadcast_arrays(a, displacement)
        (lat, lon) = a.reshape(-1, 2).T
        (east, north) = displacement.reshape(-1, 2).T
        way = lon, lat, np.degrees(np.arctan2(east, north)), np.hypot(east, north)
        to_lon, to_lat, _ = _wgs84().fwd(*map(_sequence, way))
        return np.column_stack([to_lat, to_lon]).reshape(a.shape)

    def cartesian(self, a: Floats) -> Floats:
        lat = np.radians(a[..., 0])
        lon = np.radians(a[..., 1])
        shape = _wgs84()
        normal = shape.a / np.sqrt(1 - shape.es * np.sin(lat) ** 2)
        ring = normal * np.cos(lat)
        return np.stack([ring * np.cos(lon), ring * np.sin(lon), normal * (1 - shape.es) * np.sin(lat)], axis=-1)

    def __reduce__(self) -> str:
        return "GLOBE"


PLANE: Space = _Plane()
"""Positions as `x, y`, in any one unit."""
GLOBE: Space = _Globe()
"""Positions as `lat, lon` in degrees, on the WGS 84 ellipsoid."""


@cache
def _wgs84() -> Any:
    from pyproj import Geod

    return Geod(ellps="WGS84")


def _sequence(values: Floats) -> Floats | list[float]:
    """pyproj takes an array of one element for a scalar, which NumPy warns of."""
    return [float(values[0])] if len(values) == 1 else values
