"""The measurements that lie near enough to a track to be worth weighing, found through a spatial index."""

import math
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Floats, Ints
from ...core.compiled import kernel, lean, lean_inline
from ..checks import at_least_zero, floats
from ..gaussian import log_density
from .pairs import members_of


class _SpatialHash(NamedTuple):
    """m points in square cells. The cells share the slots of a table, so the grid need not be bounded."""

    points: Floats
    side: float  # of a cell
    cells: Ints  # (m, 2) each point's column and row
    starts: Ints  # where each slot's points begin
    members: Ints  # (m,) the points by slot


def gate(centres: Floats, radii: ArrayLike, points: Floats) -> tuple[Ints, Ints]:
    """The rows and columns (pairs,) of each centre with the points in its ball.

    Args:
        centres: (n, d) the rows.
        radii: One for all, or (n,).
        points: (m, d) the columns.
    """
    from scipy.spatial import KDTree

    centres = floats("centres", centres, None, None, finite=True)
    points = floats("points", points, None, centres.shape[1], finite=True)
    at_least_zero(radii=radii)
    near = KDTree(points).query_ball_point(centres, radii, return_sorted=True)
    counts = np.fromiter(map(len, near), np.int64, len(centres))
    rows = np.repeat(np.arange(len(centres)), counts)
    columns = np.fromiter(chain.from_iterable(near), np.int64)
    return rows, columns


def gate_gaussians(
    means: Floats, covariances: Floats, points: Floats, probability: float = 0.999
) -> tuple[Ints, Ints, Floats]:
    """The rows and columns (pairs,) of each Gaussian with the points in its ellipsoid, and their log densities.

    A pair's odds are that density, times p_detect / (1 - p_detect), over the density of clutter.

    Args:
        means: (n, d) the rows: what each track is expected to show, as from `kalman.expect`.
        covariances: (n, d, d) of that.
        points: (m, d) the columns.
        probability: That a track's own measurement is in its gate.
    """
    from scipy.special import chdtri

    if not 0 < probability < 1:
        raise ValueError(f"the probability must be between 0 and 1, not {probability}")
    means = floats("means", means, None, None)
    points = np.asarray(points, np.float64)
    count, d = means.shape
    covariances = floats("covariances", covariances, count, d, d, finite=True)
    limit = chdtri(d, 1 - probability)  # of the squared Mahalanobis distance
    largest_variances = np.linalg.eigvalsh(covariances)[:, -1]
    rows, columns = gate(means, np.sqrt(limit * largest_variances), points)

    log_densities = log_density(points[columns] - means[rows], covariances[rows])
    log_peaks = log_density(np.zeros_like(means), covariances)
    inside = 2 * (log_peaks[rows] - log_densities) <= limit
    return rows[inside], columns[inside], log_densities[inside]


@kernel
def gate_boxes(centres: Floats, reaches: Floats, points: Floats, most: int) -> tuple[Ints, Ints]:
    """A kernel for the points in each box, by a spatial hash. Returns where each box's start (n + 1,), and the points.

    Args:
        centres: (n, 2) of the boxes.
        reaches: (n, 2) half their widths and heights.
        points: (m, 2) or more columns, of which only the first two count.
        most: For one box. If it holds more points, it gets only those that are nearest to its centre.
    """
    mean_side = 1e-300
    for n in range(len(reaches)):
        mean_side += (reaches[n, 0] + reaches[n, 1]) / len(reaches)
    table = _hash_points(points, mean_side)

    starts = np.zeros(len(centres) + 1, np.int64)
    gated = np.empty(2 * len(centres) + len(points), np.int64)
    for n in range(len(centres)):
        if starts[n] + len(points) > len(gated):
            gated = np.concatenate((gated, gated))
        room = gated[starts[n] :]
        count = _find_in_box(centres[n], reaches[n], table, room)
        if count > most:
            _nearest_first(centres[n], reaches[n], points, room[:count], most)
        starts[n + 1] = starts[n] + min(count, most)
    return starts, gated[: starts[-1]]


@kernel
def _hash_points(points: Floats, side: float) -> _SpatialHash:
    cells = np.empty((len(points), 2), np.int64)
    slots = np.empty(len(points), np.int64)
    for m in range(len(points)):
        cells[m, 0] = _cell(points[m, 0], side)
        cells[m, 1] = _cell(points[m, 1], side)
        slots[m] = _slot(cells[m, 0], cells[m, 1], len(points))
    starts, members = members_of(slots, 2 * len(points))
    return _SpatialHash(points, side, cells, starts, members)


@lean_inline
def _cell(value: float, side: float) -> int:
    return math.floor(min(max(value / side, -1e15), 1e15))


@lean_inline
def _slot(column: int, row: int, point_count: int) -> int:
    """The hash of Teschner et al., "Optimized spatial hashing for collision detection of deformable objects"."""
    return ((column * 73856093) ^ (row * 19349663)) % (2 * point_count)


@lean_inline
def _is_in_box(centre: Floats, reach: Floats, points: Floats, m: int) -> bool:
    return bool(abs(points[m, 0] - centre[0]) <= reach[0] and abs(points[m, 1] - centre[1]) <= reach[1])


@lean
def _find_in_box(centre: Floats, reach: Floats, table: _SpatialHash, gated: Ints) -> int:
    """Puts the points of a box into `gated`, and returns their number."""
    points = table.points
    west = _cell(centre[0] - reach[0], table.side)
    east = _cell(centre[0] + reach[0], table.side)
    south = _cell(centre[1] - reach[1], table.side)
    north = _cell(centre[1] + reach[1], table.side)
    count = 0
    if 4.0 * (east - west + 1) * (north - south + 1) > len(points):  # it is quicker to look at them all
        for m in range(len(points)):
            if _is_in_box(centre, reach, points, m):
                gated[count] = m
                count += 1
        return count

    for column in range(west, east + 1):
        for row in range(south, north + 1):
            slot = _slot(column, row, len(points))
            for m in table.members[table.starts[slot] : table.starts[slot + 1]]:
                if _is_in_box(centre, reach, points, m) and table.cells[m, 0] == column and table.cells[m, 1] == row:
                    gated[count] = m
                    count += 1
    return count


@lean
def _nearest_first(centre: Floats, reach: Floats, points: Floats, gated: Ints, most: int) -> None:
    """An insertion sort that keeps only the first `most`. Distances are in proportion to the sides of the box."""

    def distance(m: int) -> float:
        dx = (points[m, 0] - centre[0]) * reach[1]
        dy = (points[m, 1] - centre[1]) * reach[0]
        return float(dx**2 + dy**2)

    for k in range(1, len(gated)):
        m = gated[k]
        place = min(k, most)
        while place > 0 and distance(gated[place - 1]) > distance(m):
            gated[place] = gated[place - 1]
            place -= 1
        gated[place] = m
