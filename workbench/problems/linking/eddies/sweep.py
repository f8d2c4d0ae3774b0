"""The detector that the paper used: raise a threshold until a connected region above it looks like an eddy.

The criteria are those of Chelton, Schlax and Samelson, "Global observations of nonlinear mesoscale eddies" (2011), with
EddyScan's test of convexity (Faghmous et al., 2012). A region is an eddy if

- it has 8 to 1000 cells of a quarter degree, which are called standard cells here,
- its highest cell is not on its rim, and is the least amplitude above the mean of the rim,
- no two of its cells are too far apart, and
- when it is large, it fills most of its convex hull.

A region may hold several extrema, which is how close eddies come to be merged. The sweep covers the field's own range,
because absolute topography exceeds the metre that they sweep.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ....core.arrays import Bools, Floats, Ints
from ....core.compiled import lean
from .features import Features
from .mesh import Mesh
from .sphere import EARTH_RADIUS, degrees, tangents

THRESHOLD_STEP = 0.01  # metres
FEWEST_CELLS = 4  # of the grid itself
LEAST_CONVEXITY = 0.85  # the share of its convex hull that a large region must fill

# Sizes, in standard cells:
SMALLEST_SIZE = 8
LARGE_SIZE = 100
LARGEST_SIZE = 1000
SIZE_TOLERANCE = 1e-6  # so that rounding does not decide whether a whole number of cells is within a limit
STANDARD_AREA = (EARTH_RADIUS * np.radians(0.25)) ** 2  # of one at the equator
LEAST_COS_LAT = np.cos(np.radians(80))  # they shrink to nothing at a pole, so they keep the size that they have here

# The furthest that two cells of an eddy may be apart, in metres. It falls linearly from the equator to 25 degrees.
SPAN_AT_EQUATOR = 1200e3
SPAN_BEYOND_TROPICS = 400e3
SPAN_LOST_PER_DEGREE = 32e3

# What `_label_regions` marks a cell with, if not with its region's number from 1:
OUTSIDE = 0
UNVISITED = -1


class Region(NamedTuple):
    """m connected cells above a threshold.

    Attributes:
        cells: (m,).
        on_rim: (m,) whether each has a neighbour that is not among them.
        size: Their area in standard cells.
    """

    cells: Ints
    on_rim: Bools
    size: float


class Eddy(NamedTuple):
    """One of the `Features`."""

    peak: int
    centre: Floats
    area: float
    amplitude: float


def by_thresholds(heights: Floats, mesh: Mesh, min_amplitude: float) -> Features:
    """The eddies about the highs of `heights` (n,). A centre is that of the eddy's area."""
    cos_lat = np.hypot(mesh.vectors[:, 0], mesh.vectors[:, 1])
    cell_sizes = mesh.areas / (STANDARD_AREA * np.maximum(cos_lat, LEAST_COS_LAT))
    marks = np.full(len(heights) + 1, OUTSIDE)  # the last stands for the cell -1, beyond the grid's edge
    sea = np.flatnonzero(~np.isnan(heights))

    # A region that is no eddy is cut again at its next threshold, so only the cells that can still matter are visited.
    eddies = []
    pending = [sea] if len(sea) else []
    while pending:
        cells = pending.pop()
        cell_heights = heights[cells]
        threshold = THRESHOLD_STEP * (np.floor(cell_heights.min() / THRESHOLD_STEP + 1e-9) + 1)
        for region in _connected_regions(cells[cell_heights >= threshold], mesh, cell_sizes, marks):
            region_heights = heights[region.cells]
            if region_heights.max() - threshold < min_amplitude:
                continue
            eddy = _as_eddy(region, region_heights, mesh, min_amplitude)
            if eddy is None:
                pending.append(region.cells)
            else:
                eddies.append(eddy)

    return Features(
        peaks=np.array([eddy.peak for eddy in eddies], np.int64),
        centres=np.reshape([eddy.centre for eddy in eddies], (-1, 3)),
        areas=np.array([eddy.area for eddy in eddies]),
        amplitudes=np.array([eddy.amplitude for eddy in eddies]),
    )


def _connected_regions(cells: Ints, mesh: Mesh, cell_sizes: Floats, marks: Ints) -> Iterator[Region]:
    """The connected parts of some cells, without those that are too small to hold an eddy."""
    labels = np.empty(len(cells), np.int64)
    on_rim = np.empty(len(cells), bool)
    stack = np.empty(len(cells), np.int64)
    _label_regions(cells, mesh.beside, marks, stack, labels, on_rim)

    by_label = np.argsort(labels, kind="stable")
    counts = np.bincount(labels).tolist()
    sizes = np.bincount(labels, cell_sizes[cells]).tolist()
    stop = 0
    for count, size in zip(counts, sizes, strict=True):
        stop += count
        if size < SMALLEST_SIZE - SIZE_TOLERANCE or count < FEWEST_CELLS:
            continue
        members = by_label[stop - count : stop]
        yield Region(cells[members], on_rim[members], size)


@lean
def _label_regions(cells: Ints, beside: Ints, marks: Ints, stack: Ints, labels: Ints, on_rim: Bools) -> None:
    """Number the connected regions of `cells` from 0, by flood fill. `marks` is all `OUTSIDE`, before and after."""
    for cell in cells:
        marks[cell] = UNVISITED

    count = 0
    for n, cell in enumerate(cells):
        if marks[cell] == UNVISITED:
            count += 1
            _flood(cell, count, beside, marks, stack)
        labels[n] = marks[cell] - 1
        on_rim[n] = False
        for neighbour in beside[cell]:
            on_rim[n] |= marks[neighbour] == OUTSIDE

    for cell in cells:
        marks[cell] = OUTSIDE


@lean
def _flood(start: int, mark: int, beside: Ints, marks: Ints, stack: Ints) -> None:
    """Mark all the unvisited cells that are connected to `start`, depth first."""
    marks[start] = mark
    stack[0] = start
    depth = 1
    while depth:
        depth -= 1
        for neighbour in beside[stack[depth]]:
            if marks[neighbour] == UNVISITED:
                marks[neighbour] = mark
                stack[depth] = neighbour
                depth += 1


def _as_eddy(region: Region, heights: Floats, mesh: Mesh, min_amplitude: float) -> Eddy | None:
    """The region, whose cells have those `heights` (m,), as an eddy; or None if it fails a criterion."""
    if region.size > LARGEST_SIZE + SIZE_TOLERANCE:
        return None
    top = heights.max()
    rim = heights[region.on_rim]
    if not len(rim) or rim.max() >= top:
        return None
    amplitude = top - rim.mean()
    if amplitude < min_amplitude:
        return None

    areas = mesh.areas[region.cells]
    centre = areas @ mesh.vectors[region.cells]
    if not _is_compact(region, centre, mesh):
        return None
    return Eddy(region.cells[np.argmax(heights)], centre, areas.sum(), amplitude)


def _is_compact(region: Region, centre: Floats, mesh: Mesh) -> bool:
    """Whether its span is within the limit at its latitude, and it is small or convex enough."""
    from scipy.spatial import ConvexHull
    from scipy.spatial.distance import pdist

    cells = region.cells
    crosses_seam = _crosses_seam(cells, mesh)
    if crosses_seam:  # rows and columns are then no map of it, so use metres east and north of its centre
        points = EARTH_RADIUS * mesh.vectors[cells] @ np.transpose(tangents(centre))
    else:
        points = np.column_stack(np.divmod(cells, mesh.shape[1]))
    hull = ConvexHull(points)

    span = EARTH_RADIUS * pdist(mesh.vectors[cells[hull.vertices]]).max()
    lat, _ = degrees(centre)
    if span > max(SPAN_BEYOND_TROPICS, SPAN_AT_EQUATOR - SPAN_LOST_PER_DEGREE * abs(lat)):
        return False
    if region.size < LARGE_SIZE - SIZE_TOLERANCE:
        return True
    if not crosses_seam:
        return len(cells) > LEAST_CONVEXITY * _cells_in_hull(hull, points)

    # The hull passes through the outer cells' centres. Along a digital curve, about half of the rim is on it.
    area = mesh.areas[cells].sum()
    cell_side = np.sqrt(area / len(cells))
    perimeter = hull.area  # in the plane, SciPy calls the perimeter `area`, and the area `volume`
    return bool(area > LEAST_CONVEXITY * (hull.volume + perimeter * cell_side / 4))


def _crosses_seam(cells: Ints, mesh: Mesh) -> bool:
    """Whether any of the cells has a neighbour that is not next to it in the grid's rows and columns."""
    columns = mesh.shape[1]
    neighbours = mesh.beside[cells]
    is_in_place = neighbours - cells[:, None] == [columns, -columns, 1, -1]
    return not np.all(is_in_place | (neighbours < 0))


def _cells_in_hull(hull: Any, points: np.ndarray) -> float:
    """The lattice points in or on the hull of some (m, 2). By Pick's theorem, that is area + those on it / 2 + 1."""
    corners = points[hull.vertices]
    edges = np.abs(corners - np.roll(corners, 1, axis=0))
    on_hull = np.gcd(edges[:, 0], edges[:, 1]).sum()
    return float(hull.volume + on_hull / 2 + 1)
