"""One extremum in each eddy: the widest round, closed contour about every high, found in one pass.

Cells are taken from the highest down, and each joins the regions beside it, as water drains from a landscape. A
region closes when it meets land, the grid's edge or another eddy. A bump too low to be an eddy is absorbed. The
eddy is the last state in which the open region was round enough, and no ring; no step of thresholds is needed.
"""

import math

import numpy as np

from ....core.arrays import Floats, Ints
from ....core.compiled import lean, lean_inline
from .mesh import EARTH_RADIUS, Mesh, walk

FEWEST_CELLS = 4
LARGEST_RADIUS = 300e3
ROUNDNESS = 0.6  # a disc's moment of inertia over the region's: that of an ellipse three times as long as wide
BUMP = 0.5  # a high that rises by less than this share of the least amplitude is absorbed

# A region's sums over its cells, of area times: 1, the unit vector, and the height times the vector.
AREA = 0
VECTOR = 1
MOMENT = 4
CELLS = 7
CLOSED = 8
UNSEEN, LAND = -1, -2  # in place of a cell's region


def around_extrema(heights: Floats, mesh: Mesh, least: float) -> tuple[Ints, Floats]:
    """The highs' cells, and rows of: a vector to the centre of the volume above the contour, area and amplitude."""
    land = np.isnan(heights)
    sea = np.flatnonzero(~land)
    order = sea[np.argsort(-heights[sea])]
    size = len(sea) // 2 + 2 * sum(mesh.shape)  # no two highs are side by side, unless across a seam
    peaks = np.empty(size, np.int64)
    sums = np.empty((size, CLOSED + 1))
    best = np.empty((size, 5))
    count = _drain(
        heights,
        order,
        mesh.beside.take(order, axis=0),
        mesh.vectors,
        mesh.areas,
        mesh.beside,
        least,
        np.where(land, np.int32(LAND), np.int32(UNSEEN)),
        np.empty(size, np.int64),
        peaks,
        np.empty(size, np.int64),
        sums,
        best,
    )
    eddies = np.flatnonzero(best[:count, 4] >= least)
    return peaks[eddies], best[eddies]


@lean_inline
def _root(parent: Ints, region: int) -> int:
    while parent[region] != region:
        parent[region] = parent[parent[region]]
        region = parent[region]
    return region


@lean
def _drain(
    heights: Floats,
    order: Ints,
    sides: Ints,
    vectors: Floats,
    areas: Floats,
    beside: Ints,
    least: float,
    region_of: Ints,
    parent: Ints,
    peaks: Ints,
    middles: Ints,
    sums: Floats,
    best: Floats,
) -> int:
    """Regions are numbered as they appear, so the lower number has the higher peak. `sides` is `beside[order]`."""
    count = 0
    for n, cell in enumerate(order):
        own = -1
        shore = False
        for side in range(4):
            other = region_of[sides[n, side]] if sides[n, side] >= 0 else LAND
            if other == LAND:
                shore = True
            elif other != UNSEEN:
                other = _root(parent, other)
                if own >= 0 and other != own:
                    own, other = min(own, other), max(own, other)
                    parent[other] = own
                    for k in range(CLOSED + 1):
                        sums[own, k] += sums[other, k]
                    sums[own, CLOSED] += heights[peaks[other]] - heights[cell] >= BUMP * least
                else:
                    own = other
        if own < 0:
            own = count
            count = count + 1
            parent[own] = own
            peaks[own] = cell
            middles[own] = cell
            best[own, 4] = -1.0
            for k in range(CLOSED + 1):
                sums[own, k] = 0.0
        region_of[cell] = own
        total = sums[own]
        total[CLOSED] += shore or total[AREA] > math.pi * LARGEST_RADIUS**2
        if total[CLOSED]:
            continue
        area = areas[cell]
        level = heights[cell]
        total[AREA], total[CELLS] = total[AREA] + area, total[CELLS] + 1
        for k in range(3):
            total[VECTOR + k] += area * vectors[cell, k]
            total[MOMENT + k] += area * level * vectors[cell, k]
        x = total[VECTOR]
        y = total[VECTOR + 1]
        z = total[VECTOR + 2]
        inertia = 2 * (total[AREA] - math.sqrt(x * x + y * y + z * z)) * EARTH_RADIUS**2
        if total[CELLS] >= FEWEST_CELLS and total[AREA] ** 2 / (2 * math.pi) >= ROUNDNESS * inertia:
            middles[own] = walk(vectors, beside, middles[own], x, y, z)
            if region_of[middles[own]] >= 0:
                for k in range(3):
                    best[own, k] = total[MOMENT + k] - level * total[VECTOR + k]
                best[own, 3], best[own, 4] = total[AREA], heights[peaks[own]] - level
    return count
