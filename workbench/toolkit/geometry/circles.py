"""Places in closed form: from two ranges, or from the lags between three arrivals."""

import math

import numpy as np

from ...core.arrays import Floats
from ...core.compiled import lean


def cross_circles(a: Floats, b: Floats, ra: Floats, rb: Floats) -> Floats:
    """(2, ..., 2) where circles cross: to the left of the way from a to b, and to its right.

    Where noise keeps them from crossing, both are the point of the first that is nearest to the second.

    Args:
        a: (..., 2) the centres of the first circles.
        b: (..., 2) those of the second.
        ra: (...) the radii of the first.
        rb: (...) those of the second.
    """
    # As complex numbers, a quarter turn to the left is a product with i.
    start = a @ np.array([1, 1j])
    baseline = (b - a) @ np.array([1, 1j])
    least_distance = 1e-9 * np.maximum(ra, rb) + 1e-300
    distance = np.maximum(np.abs(baseline), least_distance)
    along = np.clip((ra**2 - rb**2 + distance**2) / (2 * distance), -ra, ra)
    across = np.sqrt(ra**2 - along**2)

    left = start + (along + 1j * across) * baseline / distance
    right = start + (along - 1j * across) * baseline / distance
    points = np.array([left, right])
    return np.stack([points.real, points.imag], axis=-1)


@lean
def crossing(
    a: Floats, b: Floats, ra: float, rb: float, side: float
) -> tuple[float, float, float, float, float, float]:
    """A kernel for one point where two circles cross, as x, y, dx/dra, dx/drb, dy/dra, dy/drb; NaN if they do not.

    These are eqs. 11, with its sign corrected, and 29 of Venkateswaran and Madhow, "Localizing multiple events using
    times of arrival" (2012).

    Args:
        a: The first circle's centre, x and y.
        b: The second's.
        ra: The first's radius.
        rb: The second's.
        side: 1 for the point to the right of the way from a to b, and -1 for the left.
    """
    distance = math.hypot(b[0] - a[0], b[1] - a[1])
    ux = (b[0] - a[0]) / distance
    uy = (b[1] - a[1]) / distance

    # The point along the baseline u and across it, and the derivatives of both by each radius.
    along = (ra * ra - rb * rb + distance * distance) / (2 * distance)
    across = side * math.sqrt(ra * ra - along * along) if ra > abs(along) else math.nan
    along_by_ra = ra / distance
    along_by_rb = -rb / distance
    across_by_ra = ra * (distance - along) / (distance * across)
    across_by_rb = along * rb / (distance * across)
    return (
        a[0] + along * ux + across * uy,
        a[1] + along * uy - across * ux,
        ux * along_by_ra + uy * across_by_ra,
        ux * along_by_rb + uy * across_by_rb,
        uy * along_by_ra - ux * across_by_ra,
        uy * along_by_rb - ux * across_by_rb,
    )


@lean
def trilaterate(
    sites: Floats, triple: tuple[int, int, int], lags: tuple[float, float], z: float, root: int
) -> tuple[float, float, float]:
    """A kernel for the place from which three sensors hear with given lags: x, y, and the range r to the first.

    The differences of the squared ranges are linear, so place = u + v r, and r solves a quadratic. Noise can leave
    that without a root, and then root 0 is the nearest miss. Where there is no such place, r is NaN.

    Args:
        sites: (s, 3) the sensors.
        triple: Three of them, which are not on a line.
        lags: How much further the second and the third are than the first.
        z: The height of the place.
        root: 0 or 1, since there may be two places.
    """
    a, b, c = triple
    lag_b, lag_c = lags
    bx = sites[b, 0] - sites[a, 0]
    by = sites[b, 1] - sites[a, 1]
    cx = sites[c, 0] - sites[a, 0]
    cy = sites[c, 1] - sites[a, 1]
    squared_height_a = (z - sites[a, 2]) ** 2
    squared_height_b = (z - sites[b, 2]) ** 2
    squared_height_c = (z - sites[c, 2]) ** 2

    # About the first sensor, b . place = kb - lag_b r, and likewise for c. Cramer's rule gives u and v.
    kb = (bx * bx + by * by + squared_height_b - squared_height_a - lag_b * lag_b) / 2
    kc = (cx * cx + cy * cy + squared_height_c - squared_height_a - lag_c * lag_c) / 2
    determinant = bx * cy - by * cx
    ux = (kb * cy - kc * by) / determinant
    uy = (kc * bx - kb * cx) / determinant
    vx = (lag_c * by - lag_b * cy) / determinant
    vy = (lag_b * cx - lag_c * bx) / determinant

    # |u + v r|^2 + height^2 = r^2
    quadratic = vx * vx + vy * vy - 1
    half_linear = ux * vx + uy * vy
    constant = ux * ux + uy * uy + squared_height_a
    discriminant = half_linear * half_linear - quadratic * constant
    sign = 2 * root - 1
    r = (-half_linear + sign * math.sqrt(max(discriminant, 0.0))) / quadratic

    x = sites[a, 0] + ux + vx * r
    y = sites[a, 1] + uy + vy * r
    shortest_range = r + min(0.0, lag_b, lag_c)
    has_root = discriminant > 0 or root == 0
    if has_root and shortest_range > 0 and r < np.inf:
        return x, y, r
    return x, y, math.nan
