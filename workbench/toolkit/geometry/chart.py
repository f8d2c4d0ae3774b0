"""Flat coordinates for motion models, with true distances for measurements."""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import lean, lean_inline
from ...core.space import Space
from ..checks import floats

MEAN_RADIUS = 6371008.8
"""The Earth's, in metres."""
EQUATORIAL_RADIUS = 6378137.0  # of WGS 84
ECCENTRICITY_SQUARED = 0.00669437999014


class _Point(NamedTuple):
    """A point of the ellipsoid, from the Earth's centre, in the axes of the chart's centre."""

    east: float
    north: float
    up: float
    radius: float  # of curvature, across the meridian


class Projection(NamedTuple):
    """What kernels need to know of a chart.

    Attributes:
        curved: Whether it is of the globe.
        cos_lat: The cosine of its centre's latitude.
        sin_lat: The sine.
        unit: As for `Chart`.
    """

    curved: bool
    cos_lat: float
    sin_lat: float
    unit: float


class Sites(NamedTuple):
    """Fixed places, such as beacons, made ready for measuring to. `Chart.sites` makes them.

    On the globe a distance is the geodesic on WGS 84, found from the chord and the ellipsoid's curvature along it.
    It is right to 10 m at 3000 km.

    Attributes:
        projection: The chart's.
        points: (s, 2) in chart coordinates.
        lifted: (s, 4) on the ellipsoid.
    """

    projection: Projection
    points: Floats
    lifted: Floats

    def take(self, which: np.ndarray) -> "Sites":
        """Some of them.

        Args:
            which: Their indices, or a mask (s,).
        """
        return Sites(self.projection, self.points[which], self.lifted[which])

    def distances(self, points: Floats) -> Floats:
        """(s, n) from each site to each point, in the chart's unit.

        Args:
            points: (n, d) whose first two entries are chart coordinates.
        """
        points = _placed(points)
        distances = np.empty((len(self.points), len(points)))
        _fill_distances(self, points.T[:2].copy(), distances)
        return distances

    def linearize(self, which: Ints, points: Floats) -> tuple[Floats, Floats]:
        """The distance (n,) of each point from one site, and its gradient (n, 2), as `range_to` gives them.

        Args:
            which: (n,) the site of each point.
            points: (n, d) whose first two entries are chart coordinates.
        """
        points = _placed(points)
        ranges = np.empty(len(points))
        gradients = np.empty((len(points), 2))
        checked_sites = np.arange(len(self.points))[which].reshape(len(points))
        _fill_ranges(self, checked_sites, points, ranges, gradients)
        return ranges, gradients


class Chart:
    """Positions as (east, north) about a centre, so that one method serves the plane and the globe.

    On the plane it is a shift. On the globe it is the stereographic projection, which keeps angles, has no seam at the
    date line or the poles, and stretches lengths by only 1% at 1300 km. That stretch touches a motion model alone.

    Args:
        space: The observations' own.
        centre: (2,) in that space.
        unit: The length that counts as 1; on the globe, in metres.
    """

    def __init__(self, space: Space, centre: Floats, unit: float = 1.0) -> None:
        centre = floats("the centre", centre, 2, finite=True)
        if not unit > 0 or (space.geographic and abs(centre[0]) > 90):
            raise ValueError(f"the unit must be above 0, and a centre's latitude comes first; not {unit} and {centre}")
        self.space = space
        self.centre = centre
        self.unit = unit
        lat, lon = np.radians(centre)
        east = np.array([-np.sin(lon), np.cos(lon), 0.0])
        up = normals(centre)
        self._axes = np.stack([east, np.cross(up, east), up])
        self._projection = Projection(space.geographic, math.cos(lat), math.sin(lat), float(unit))

    def flatten(self, positions: Floats) -> Floats:
        """Chart coordinates (..., 2).

        Args:
            positions: (..., 2) in the space.
        """
        if not self.space.geographic:
            return (positions - self.centre) / self.unit
        local: Floats = normals(positions) @ self._axes.T
        return 2 * MEAN_RADIUS / self.unit * local[..., :2] / (1 + local[..., 2:])

    def restore(self, points: Floats) -> Floats:
        """Positions (..., 2) in the space: the inverse of `flatten`.

        Args:
            points: (..., 2) in chart coordinates.
        """
        if not self.space.geographic:
            return points * self.unit + self.centre
        half = points * self.unit / (2 * MEAN_RADIUS)
        local = np.concatenate([2 * half, 1 - np.sum(half**2, axis=-1, keepdims=True)], axis=-1)
        x, y, z = np.moveaxis(local @ self._axes, -1, 0)
        lat = np.arctan2(z, np.hypot(x, y))
        lon = np.arctan2(y, x)
        return np.stack([np.degrees(lat), np.degrees(lon)], axis=-1)

    def jacobian(self, points: Floats, step: float = 1.0) -> Floats:
        """(..., 2, 2) that of true east and north, in the space's lengths, by the chart coordinates.

        With it as J, a covariance C on the chart is J C J' on the ground.

        Args:
            points: (..., 2) in chart coordinates.
            step: That of the finite differences, in chart coordinates.
        """
        positions = self.restore(points)
        neighbours = self.restore(points[..., None, :] + step * np.eye(2))
        return np.asarray(self.space.displacement(positions[..., None, :], neighbours).mT / step)

    def sites(self, positions: Floats) -> Sites:
        """Fixed places to measure to.

        Args:
            positions: (s, 2) in the space.
        """
        points = np.ascontiguousarray(self.flatten(floats("positions", positions, None, 2)))
        lifted = np.array([_lift(self._projection, x, y) for x, y in points]).reshape(-1, 4)
        return Sites(self._projection, points, lifted)


class EquidistantChart(Chart):
    """The azimuthal equidistant projection, which keeps distances and bearings from its centre.

    It is for a scene so small that it can be taken to be flat. Its `sites` measure straight lines on the chart.
    The arguments are `Chart`'s.
    """

    def __init__(self, space: Space, centre: Floats, unit: float = 1.0) -> None:
        super().__init__(space, centre, unit)
        self._projection = self._projection._replace(curved=False)

    def flatten(self, positions: Floats) -> Floats:
        """Chart coordinates (..., 2).

        Args:
            positions: (..., 2) in the space.
        """
        return self.space.displacement(self.centre, positions) / self.unit

    def restore(self, points: Floats) -> Floats:
        """Positions (..., 2) in the space: the inverse of `flatten`.

        Args:
            points: (..., 2) in chart coordinates.
        """
        return self.space.move(self.centre, points * self.unit)


@lean_inline
def range_to(sites: Sites, site: int, x: float, y: float) -> tuple[float, float, float]:
    """A kernel for the distance of a point from one site, and its gradient by x and y; on the globe, a sphere's.

    Args:
        sites: From `Chart.sites`.
        site: An index among them.
        x: East, in chart coordinates.
        y: North.
    """
    dx = x - sites.points[site, 0]
    dy = y - sites.points[site, 1]
    scale = 1.0
    if sites.projection.curved:
        # The gradient of the chord in stereographic coordinates, where the Earth has a diameter of 1 / sqrt(bend).
        bend = (sites.projection.unit / (2 * MEAN_RADIUS)) ** 2
        scale = 1 / (1 + bend * (x * x + y * y))
        toward_centre = bend * scale * (dx * dx + dy * dy)
        dx -= toward_centre * x
        dy -= toward_centre * y
    scale /= math.sqrt(dx * dx + dy * dy) + 1e-300
    distance = _distance(sites, site, _lift(sites.projection, x, y))
    return distance, dx * scale, dy * scale


@lean
def slant_range_to(
    sites: Sites, site: int, height: float, x: float, y: float, z: float
) -> tuple[float, float, float, float]:
    """A kernel for the straight line from one site to a point, and its gradient by x, y and z, as `range_to` has them.

    Args:
        sites: From `Chart.sites`.
        site: An index among them.
        height: The site's, in the chart's unit; on the globe, above the ellipsoid.
        x: East, in chart coordinates.
        y: North.
        z: Up, as `height`.
    """
    projection = sites.projection
    per_diameter = projection.unit / (2 * MEAN_RADIUS) if projection.curved else 0.0
    point = _lift(projection, x, y)
    vertical = _normal(x * per_diameter, y * per_diameter)
    site_point = _site_point(sites, site)
    site_vertical = _normal(sites.points[site, 0] * per_diameter, sites.points[site, 1] * per_diameter)

    east = point.east + z * vertical[0] - site_point.east - height * site_vertical[0]
    north = point.north + z * vertical[1] - site_point.north - height * site_vertical[1]
    up = point.up + z * vertical[2] - site_point.up - height * site_vertical[2]
    distance = math.sqrt(east * east + north * north + up * up) + 1e-300

    # The line's direction, in the axes that the chart has at the point.
    by_z = (east * vertical[0] + north * vertical[1] + up * vertical[2]) / distance
    tilt = (by_z + up / distance) / 2
    scale = (1 + vertical[2]) / (2 * distance)
    by_x = east * scale - tilt * vertical[0]
    by_y = north * scale - tilt * vertical[1]
    return distance, by_x, by_y, by_z


def normals(positions: Floats) -> Floats:
    """Unit vectors (..., 3) from latitudes and longitudes (..., 2)."""
    lat = np.radians(positions[..., 0])
    lon = np.radians(positions[..., 1])
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def _placed(points: Floats) -> Floats:
    points = floats("points", points, None, None)
    if points.shape[1] < 2:
        raise ValueError(f"points must begin with two coordinates, but have the shape {points.shape}")
    return points


@lean_inline
def _normal(u: float, v: float) -> tuple[float, float, float]:
    """The vertical in the centre's axes, at chart coordinates that are in diameters of the Earth."""
    q = 2 / (1 + u * u + v * v)
    return u * q, v * q, q - 1


@lean_inline
def _lift(projection: Projection, x: float, y: float) -> _Point:
    """The point of the ellipsoid at chart coordinates."""
    if not projection.curved:
        return _Point(x, y, 0.0, 0.0)
    unit = projection.unit
    east, north, up = _normal(x * unit / (2 * MEAN_RADIUS), y * unit / (2 * MEAN_RADIUS))
    sin_lat = north * projection.cos_lat + up * projection.sin_lat
    radius = EQUATORIAL_RADIUS / unit / math.sqrt(1 - ECCENTRICITY_SQUARED * sin_lat * sin_lat)
    flattening = ECCENTRICITY_SQUARED * sin_lat  # along the Earth's axis
    north -= flattening * projection.cos_lat
    up -= flattening * projection.sin_lat
    return _Point(radius * east, radius * north, radius * up, radius)


@lean_inline
def _site_point(sites: Sites, site: int) -> _Point:
    row = sites.lifted[site]
    return _Point(row[0], row[1], row[2], row[3])


@lean_inline
def _distance(sites: Sites, site: int, point: _Point) -> float:
    """The arc over the chord, on the circle that has the ellipsoid's curvature in the chord's direction."""
    projection = sites.projection
    site_point = _site_point(sites, site)
    east = point.east - site_point.east
    north = point.north - site_point.north
    up = point.up - site_point.up
    squared_chord = east * east + north * north + up * up
    if not projection.curved or squared_chord == 0:
        return math.sqrt(squared_chord)
    along_axis = north * projection.cos_lat + up * projection.sin_lat
    polar_share = along_axis**2 / squared_chord
    second_eccentricity_squared = ECCENTRICITY_SQUARED / (1 - ECCENTRICITY_SQUARED)
    diameter = (point.radius + site_point.radius) / (1 + second_eccentricity_squared * polar_share)
    return diameter * math.asin(min(math.sqrt(squared_chord) / diameter, 1.0))


@lean
def _fill_distances(sites: Sites, xy: Floats, distances: Floats) -> None:
    if not sites.projection.curved:  # in this order, and with x and y in rows, the loop vectorizes
        for site in range(len(distances)):
            x = sites.points[site, 0]
            y = sites.points[site, 1]
            for n in range(xy.shape[1]):
                distances[site, n] = math.sqrt((xy[0, n] - x) ** 2 + (xy[1, n] - y) ** 2)
        return
    for n in range(xy.shape[1]):
        point = _lift(sites.projection, xy[0, n], xy[1, n])
        for site in range(len(distances)):
            distances[site, n] = _distance(sites, site, point)


@lean
def _fill_ranges(sites: Sites, which: Ints, points: Floats, ranges: Floats, gradients: Floats) -> None:
    for n in range(len(points)):
        distance, by_x, by_y = range_to(sites, which[n], points[n, 0], points[n, 1])
        ranges[n] = distance
        gradients[n, 0] = by_x
        gradients[n, 1] = by_y
