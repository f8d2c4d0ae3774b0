"""One extremum in each eddy: the widest round, closed contour about every high, found in one pass.

Cells are taken from the highest down, as when water drains from a landscape. Each starts a new region or joins those
beside it, which a union-find structure keeps. So the regions are always the connected parts of the field above the
present level, and no step of thresholds is needed.

A region is open until it meets land, the grid's edge or another eddy, or grows too large. A high that is too low to be
an eddy is absorbed. The eddy is the last state in which the open region was round enough, and held its own centroid,
as a ring does not.
"""

import math
from typing import NamedTuple

import numpy as np

from ....core.arrays import Bools, Floats, Ints
from ....core.compiled import lean, lean_inline
from .features import Features
from .mesh import Mesh, walk
from .sphere import EARTH_RADIUS

FEWEST_CELLS = 4
LARGEST_AREA = math.pi * 300e3**2  # square metres
LEAST_ROUNDNESS = 0.6  # a disc's moment of inertia over the region's: that of an ellipse three times as long as wide
LEAST_PROMINENCE = 0.5  # a high that rises by less than this share of the least amplitude is absorbed

# In place of a cell's region:
NO_REGION = -1  # it is below the present level
LAND = -2


class Field(NamedTuple):
    """The heights (n,), with the arrays of their `Mesh`."""

    heights: Floats
    vectors: Floats
    areas: Floats
    beside: Ints


class Regions(NamedTuple):
    """Room for r regions. They are numbered as they appear, so the lower number has the higher peak.

    Attributes:
        parent: (r,) the region that each was merged into, or else itself.
        peak: (r,) its highest cell.
        middle: (r,) the cell that was last found nearest to its centroid.
        closed: (r,) whether it has stopped growing. Its sums are then no longer kept up.
        cell_count: (r,).
        area: (r,) the sum of its cells' areas.
        vector_sum: (r, 3) that of area * unit vector, which points at its centroid.
        moment_sum: (r, 3) that of area * height * unit vector.
    """

    parent: Ints
    peak: Ints
    middle: Ints
    closed: Bools
    cell_count: Ints
    area: Floats
    vector_sum: Floats
    moment_sum: Floats


def around_extrema(heights: Floats, mesh: Mesh, min_amplitude: float) -> Features:
    """The eddies about the highs of `heights` (n,). A centre is that of the volume above the eddy's contour."""
    is_land = np.isnan(heights)
    sea = np.flatnonzero(~is_land)
    descending = sea[np.argsort(-heights[sea])]
    region_of = np.where(is_land, np.int32(LAND), np.int32(NO_REGION))

    capacity = len(sea) // 2 + 2 * sum(mesh.shape)  # no two highs are side by side, unless across a seam
    regions = _room_for_regions(capacity)
    contours = Features(
        peaks=regions.peak,
        centres=np.empty((capacity, 3)),
        areas=np.empty(capacity),
        amplitudes=np.empty(capacity),
    )
    field = Field(heights, mesh.vectors, mesh.areas, mesh.beside)
    neighbours = mesh.beside.take(descending, axis=0)  # gathered here, so that the kernel reads them in order
    count = _drain(field, descending, neighbours, LEAST_PROMINENCE * min_amplitude, region_of, regions, contours)

    eddies = np.flatnonzero(contours.amplitudes[:count] >= min_amplitude)
    return Features._make(values[eddies] for values in contours)


def _room_for_regions(capacity: int) -> Regions:
    return Regions(
        parent=np.empty(capacity, np.int64),
        peak=np.empty(capacity, np.int64),
        middle=np.empty(capacity, np.int64),
        closed=np.empty(capacity, bool),
        cell_count=np.empty(capacity, np.int64),
        area=np.empty(capacity),
        vector_sum=np.empty((capacity, 3)),
        moment_sum=np.empty((capacity, 3)),
    )


@lean
def _drain(
    field: Field,
    cells: Ints,
    neighbours: Ints,
    least_prominence: float,
    region_of: Ints,
    regions: Regions,
    contours: Features,
) -> int:
    """Take the `cells` (m,) in turn, put each region's last good contour into `contours`, and count the regions.

    `neighbours` (m, 4) are those of the cells. `region_of` (n,) comes as `LAND` or `NO_REGION`, and is filled in.
    """
    count = 0
    for n, cell in enumerate(cells):
        region = NO_REGION
        touches_shore = False
        for side in range(4):
            neighbour = neighbours[n, side]
            adjacent = region_of[neighbour] if neighbour >= 0 else LAND
            if adjacent == LAND:
                touches_shore = True
            elif adjacent != NO_REGION:
                root = _find_root(regions.parent, adjacent)
                if region == NO_REGION:
                    region = root
                elif root != region:
                    region = _merge(field, regions, region, root, cell, least_prominence)

        if region == NO_REGION:
            region = count
            count += 1
            _start_region(regions, region, cell)
            contours.amplitudes[region] = -1.0  # it has no contour yet
        region_of[cell] = region

        if touches_shore or regions.area[region] > LARGEST_AREA:
            regions.closed[region] = True
        if regions.closed[region]:
            continue
        _add_cell(field, regions, region, cell)
        if _is_round(regions, region) and _holds_its_centroid(field, regions, region, region_of):
            _record_contour(field, regions, region, field.heights[cell], contours)
    return count


@lean_inline
def _find_root(parent: Ints, region: int) -> int:
    """The region that this one is now a part of. The path to it is halved on the way."""
    while parent[region] != region:
        parent[region] = parent[parent[region]]
        region = parent[region]
    return region


@lean_inline
def _start_region(regions: Regions, region: int, peak: int) -> None:
    regions.parent[region] = region
    regions.peak[region] = peak
    regions.middle[region] = peak
    regions.closed[region] = False
    regions.cell_count[region] = 0
    regions.area[region] = 0.0
    for axis in range(3):
        regions.vector_sum[region, axis] = 0.0
        regions.moment_sum[region, axis] = 0.0


@lean_inline
def _merge(field: Field, regions: Regions, first: int, second: int, saddle: int, least_prominence: float) -> int:
    """Merge two regions that meet at the cell `saddle` into the one with the higher peak, and return that."""
    higher = min(first, second)
    lower = max(first, second)
    regions.parent[lower] = higher
    regions.cell_count[higher] += regions.cell_count[lower]
    regions.area[higher] += regions.area[lower]
    for axis in range(3):
        regions.vector_sum[higher, axis] += regions.vector_sum[lower, axis]
        regions.moment_sum[higher, axis] += regions.moment_sum[lower, axis]

    prominence = field.heights[regions.peak[lower]] - field.heights[saddle]
    if regions.closed[lower] or prominence >= least_prominence:
        regions.closed[higher] = True
    return higher


@lean_inline
def _add_cell(field: Field, regions: Regions, region: int, cell: int) -> None:
    area = field.areas[cell]
    height = field.heights[cell]
    regions.cell_count[region] += 1
    regions.area[region] += area
    for axis in range(3):
        regions.vector_sum[region, axis] += area * field.vectors[cell, axis]
        regions.moment_sum[region, axis] += area * height * field.vectors[cell, axis]


@lean_inline
def _is_round(regions: Regions, region: int) -> bool:
    """Whether it has enough cells, and its moment of inertia is near enough to that of a disc of its area."""
    if regions.cell_count[region] < FEWEST_CELLS:
        return False
    area = regions.area[region]
    x = regions.vector_sum[region, 0]
    y = regions.vector_sum[region, 1]
    z = regions.vector_sum[region, 2]

    # Between unit vectors, |v - c|^2 = 2 - 2 v.c. Summed over the area, with c at the centroid, that gives:
    inertia = 2 * (area - math.sqrt(x * x + y * y + z * z)) * EARTH_RADIUS**2
    disc_inertia = area**2 / (2 * math.pi)
    return bool(disc_inertia >= LEAST_ROUNDNESS * inertia)


@lean_inline
def _holds_its_centroid(field: Field, regions: Regions, region: int, region_of: Ints) -> bool:
    """Whether the cell at its centroid is above the present level. That cell becomes its `middle`."""
    x = regions.vector_sum[region, 0]
    y = regions.vector_sum[region, 1]
    z = regions.vector_sum[region, 2]
    middle = walk(field.vectors, field.beside, regions.middle[region], x, y, z)
    regions.middle[region] = middle
    return bool(region_of[middle] >= 0)


@lean_inline
def _record_contour(field: Field, regions: Regions, region: int, level: float, contours: Features) -> None:
    contours.areas[region] = regions.area[region]
    contours.amplitudes[region] = field.heights[regions.peak[region]] - level
    for axis in range(3):  # the sum of area * (height - level) * unit vector
        contours.centres[region, axis] = regions.moment_sum[region, axis] - level * regions.vector_sum[region, axis]
