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
    start = a @ np.array([1, 1j])
    way = (b - a) @ np.array([1, 1j])
    apart = np.maximum(np.abs(way), 1e-9 * np.maximum(ra, rb) + 1e-300)
    along = np.clip((ra**2 - rb**2 + apart**2) / (2 * apart), -ra, ra)
    height = np.sqrt(ra**2 - along**2)
    points = np.array([start + (along + side * height) * way / apart for side in (1j, -1j)])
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
    d = math.hypot(b[0] - a[0], b[1] - a[1])
    ux = (b[0] - a[0]) / d
    uy = (b[1] - a[1]) / d
    beta = (ra * ra - rb * rb + d * d) / (2 * d)
    height = side * math.sqrt(ra * ra - beta * beta) if ra > abs(beta) else math.nan
    along_a = ra / d
    along_b = -rb / d
    off_a = ra * (d - beta) / (d * height)
    off_b = beta * rb / (d * height)
    return (
        a[0] + beta * ux + height * uy,
        a[1] + beta * uy - height * ux,
        ux * along_a + uy * off_a,
        ux * along_b + uy * off_b,
        uy * along_a - ux * off_a,
        uy * along_b - ux * off_b,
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
    (a, b, c) = triple
    (lag_b, lag_c) = lags
    bx = sites[b, 0] - sites[a, 0]
    by = sites[b, 1] - sites[a, 1]
    cx = sites[c, 0] - sites[a, 0]
    cy = sites[c, 1] - sites[a, 1]
    rise = (z - sites[a, 2]) ** 2
    kb = (bx * bx + by * by + (z - sites[b, 2]) ** 2 - rise - lag_b * lag_b) / 2
    kc = (cx * cx + cy * cy + (z - sites[c, 2]) ** 2 - rise - lag_c * lag_c) / 2
    area = bx * cy - by * cx
    ux = (kb * cy - kc * by) / area
    uy = (kc * bx - kb * cx) / area
    vx = (lag_c * by - lag_b * cy) / area
    vy = (lag_b * cx - lag_c * bx) / area
    square = vx * vx + vy * vy - 1
    linear = ux * vx + uy * vy
    discriminant = linear * linear - square * (ux * ux + uy * uy + rise)
    r = (-linear + (2 * root - 1) * math.sqrt(max(discriminant, 0.0))) / square
    possible = r + min(0.0, lag_b, lag_c) > 0 and (discriminant > 0 or root == 0) and r < np.inf
    return sites[a, 0] + ux + vx * r, sites[a, 1] + uy + vy * r, r if possible else math.nan
