"""The measurements that lie near enough to a track to be worth weighing, found through a spatial index."""

import math
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import Floats, Ints
from ...core.compiled import kernel, lean, lean_inline
from ..checks import at_least_zero, floats
from ..gaussian import log_density
from .pairs import members_of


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
    return np.repeat(np.arange(len(centres)), counts), np.fromiter(chain.from_iterable(near), np.int64)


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
    covariances = floats("covariances", covariances, len(means), means.shape[1], means.shape[1], finite=True)
    limit = chdtri(means.shape[1], 1 - probability)
    rows, columns = gate(means, np.sqrt(limit * np.linalg.eigvalsh(covariances)[:, -1]), points)
    densities = log_density(points[columns] - means[rows], covariances[rows])
    inside = 2 * (log_density(0 * means, covariances)[rows] - densities) <= limit
    return rows[inside], columns[inside], densities[inside]


@kernel
def gate_boxes(centres: Floats, reaches: Floats, points: Floats, most: int) -> tuple[Ints, Ints]:
    """A kernel for the points in each box, by a spatial hash. Returns where each box's start (n + 1,), and the points.

    Args:
        centres: (n, 2) of the boxes.
        reaches: (n, 2) half their widths and heights.
        points: (m, 2) or more columns, of which only the first two count.
        most: For one box. If it holds more points, it gets only those that are nearest to its centre.
    """
    side = 1e-300
    for n in range(len(reaches)):
        side += (reaches[n, 0] + reaches[n, 1]) / len(reaches)
    cells = np.empty((len(points), 2), np.int64)
    slots = np.empty(len(points), np.int64)
    for m in range(len(points)):
        cells[m, 0], cells[m, 1] = _cell(points[m, 0], side), _cell(points[m, 1], side)
        slots[m] = _slot(cells[m, 0], cells[m, 1], len(points))
    table = members_of(slots, 2 * len(points))
    starts = np.zeros(len(centres) + 1, np.int64)
    found = np.empty(2 * len(centres) + len(points), np.int64)
    for n in range(len(centres)):
        if starts[n] + len(points) > len(found):
            found = np.concatenate((found, found))
        count = _in_box(centres[n], reaches[n], points, side, cells, table, found[starts[n] :])
        if count > most:
            _nearest_first(centres[n], reaches[n], points, found[starts[n] : starts[n] + count], most)
        starts[n + 1] = starts[n] + min(count, most)
    return starts, found[: starts[-1]]


@lean_inline
def _cell(value: float, side: float) -> int:
    return math.floor(min(max(value / side, -1e15), 1e15))


@lean_inline
def _slot(column: int, row: int, points: int) -> int:
    return ((column * 73856093) ^ (row * 19349663)) % (2 * points)


@lean
def _in_box(
    centre: Floats, reach: Floats, points: Floats, side: float, cells: Ints, table: tuple[Ints, Ints], found: Ints
) -> int:
    west = _cell(centre[0] - reach[0], side)
    east = _cell(centre[0] + reach[0], side)
    south = _cell(centre[1] - reach[1], side)
    north = _cell(centre[1] + reach[1], side)
    (starts, members) = table
    count = 0
    if 4.0 * (east - west + 1) * (north - south + 1) > len(points):  # it is quicker to look at them all
        for m in range(len(points)):
            if abs(points[m, 0] - centre[0]) <= reach[0] and abs(points[m, 1] - centre[1]) <= reach[1]:
                found[count] = m
                count = count + 1
        return count
    for column in range(west, east + 1):
        for row in range(south, north + 1):
            slot = _slot(column, row, len(points))
            for m in members[starts[slot] : starts[slot + 1]]:
                inside = abs(points[m, 0] - centre[0]) <= reach[0] and abs(points[m, 1] - centre[1]) <= reach[1]
                if inside and cells[m, 0] == column and cells[m, 1] == row:
                    found[count] = m
                    count = count + 1
    return count


@lean
def _nearest_first(centre: Floats, reach: Floats, points: Floats, found: Ints, most: int) -> None:
    """An insertion sort that keeps only the first `most`."""

    def distance(m: int) -> float:
        return float(((points[m, 0] - centre[0]) * reach[1]) ** 2 + ((points[m, 1] - centre[1]) * reach[0]) ** 2)

    for k in range(1, len(found)):
        m = found[k]
        place = min(k, most)
        while place and distance(found[place - 1]) > distance(m):
            found[place] = found[place - 1]
            place = place - 1
        found[place] = m
