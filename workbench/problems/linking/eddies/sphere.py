"""Places on a spherical Earth as unit vectors, which have no seam and no special case at the poles."""

import numpy as np

from ....core.arrays import Floats
from ....toolkit.geometry import MEAN_RADIUS

EARTH_RADIUS = MEAN_RADIUS  # metres


def unit_vectors(lat: Floats, lon: Floats) -> Floats:
    """(..., 3) from degrees, which broadcast."""
    lat = np.radians(lat, dtype=np.float64)
    lon = np.radians(lon, dtype=np.float64)
    x = np.cos(lat) * np.cos(lon)
    y = np.cos(lat) * np.sin(lon)
    z = np.sin(lat)
    return np.stack(np.broadcast_arrays(x, y, z), axis=-1)


def degrees(vectors: Floats) -> tuple[Floats, Floats]:
    """The latitudes and longitudes of (..., 3) vectors of any length."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    lat = np.arctan2(z, np.hypot(x, y))
    lon = np.arctan2(y, x)
    return np.degrees(lat), np.degrees(lon)


def tangents(vectors: Floats) -> tuple[Floats, Floats]:
    """Unit vectors to the east and to the north of (..., 3) vectors; at a pole, any two at right angles."""
    lat, lon = degrees(vectors)
    east = unit_vectors(np.zeros_like(lat), lon + 90)
    north = unit_vectors(lat + 90, lon)
    return east, north
