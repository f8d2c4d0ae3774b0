"""The detector that the paper used: raise a threshold until a connected region above it looks like an eddy.

The criteria are those of Chelton, Schlax and Samelson (2011), with EddyScan's test of convexity (Faghmous et al.,
2012). A region may hold several extrema, which is how close eddies come to be merged. The sweep covers the
field's own range, because absolute topography exceeds the metre that they sweep.
"""

import numpy as np

from ....core.arrays import Bools, Floats, Ints
from ....core.compiled import lean
from .mesh import EARTH_RADIUS, Mesh, degrees, tangents

STEP = 0.01  # metres
FEWEST_CELLS, MOST_CELLS = 8, 1000  # of a quarter degree
FEWEST_OWN = 4  # cells of the grid itself
CONVEXITY, LARGE = 0.85, 100  # regions of this many such cells must fill that share of their convex hull
QUARTER = (EARTH_RADIUS * np.radians(0.25)) ** 2  # the area of such a cell at the equator
NARROWEST = np.cos(np.radians(80))  # such cells shrink to nothing at a pole, so they keep the size that they have here
SLACK = 1e-6  # so that rounding does not decide whether a whole number of cells is within a limit


def by_thresholds(heights: Floats, mesh: Mesh, least: float) -> tuple[Ints, Floats]:
    """As `around_extrema`, but the centre is the area's, and the amplitude is the extremum less the mean of the rim."""
    quarters = mesh.areas / (QUARTER * np.maximum(np.hypot(mesh.vectors[:, 0], mesh.vectors[:, 1]), NARROWEST))
    found = []
    peaks = []
    marks = np.zeros(len(heights) + 1, np.int64)  # the last stands for the cell -1
    pending = [sea] if len(sea := np.flatnonzero(~np.isnan(heights))) else []
    while pending:
        cells = pending.pop()
        level = STEP * (np.floor(heights[cells].min() / STEP + 1e-9) + 1)
        cells = cells[heights[cells] >= level]
        labels = np.empty(len(cells), np.int64)
        on_rim = np.empty(len(cells), bool)
        _label(cells, mesh.beside, marks, np.empty(len(cells), np.int64), labels, on_rim)
        order = np.argsort(labels, kind="stable")
        start = 0
        for count, size in zip(np.bincount(labels), np.bincount(labels, quarters[cells]), strict=True):
            own = order[start : start + count]
            start = start + count
            if size < FEWEST_CELLS - SLACK or count < FEWEST_OWN:
                continue
            region = cells[own]
            values = heights[region]
            if (top := values.max()) - level < least:
                continue
            if size <= MOST_CELLS + SLACK and len(rim := values[on_rim[own]]) and rim.max() < top:
                amplitude = top - rim.mean()
                centre = mesh.areas[region] @ mesh.vectors[region]
                if amplitude >= least and _is_compact(region, centre, mesh, size >= LARGE - SLACK):
                    found.append((*centre, mesh.areas[region].sum(), amplitude))
                    peaks.append(region[np.argmax(values)])
                    continue
            pending.append(region)
    return np.array(peaks, np.int64), np.reshape(found, (-1, 5))


@lean
def _label(cells: Ints, beside: Ints, marks: Ints, stack: Ints, labels: Ints, on_rim: Bools) -> None:
    """Number the connected regions of `cells` from 0. `marks` is all 0, before and after."""
    for cell in cells:
        marks[cell] = -1
    count = 0
    for n, first in enumerate(cells):
        if marks[first] < 0:
            count += 1
            marks[first] = count
            stack[0] = first
            depth = 1
            while depth:
                depth -= 1
                for other in beside[stack[depth]]:
                    if marks[other] < 0:
                        marks[other] = count
                        stack[depth] = other
                        depth += 1
        labels[n] = marks[first] - 1
        on_rim[n] = False
        for other in beside[first]:
            on_rim[n] |= marks[other] == 0
    for cell in cells:
        marks[cell] = 0


def _is_compact(region: Ints, centre: Floats, mesh: Mesh, large: bool) -> bool:
    from scipy.spatial import ConvexHull
    from scipy.spatial.distance import pdist

    # Across a seam or round a pole, rows and columns are no map of the region.
    beside = mesh.beside[region]
    in_one_piece = np.all((beside < 0) | (beside - region[:, None] == [mesh.shape[1], -mesh.shape[1], 1, -1]))
    if in_one_piece:
        points = np.column_stack(np.divmod(region, mesh.shape[1]))
    else:
        points = EARTH_RADIUS * mesh.vectors[region] @ np.transpose(tangents(centre))
    hull = ConvexHull(points)
    span = EARTH_RADIUS * pdist(mesh.vectors[region[hull.vertices]]).max()
    if span > max(400e3, 1200e3 - 32e3 * abs(degrees(centre)[0])):
        return False
    if not large:
        return True
    if in_one_piece:  # Pick's theorem counts the cells in the hull
        edges = np.abs(points[hull.vertices] - np.roll(points[hull.vertices], 1, axis=0))
        return bool(len(region) > CONVEXITY * (hull.volume + np.gcd(*edges.T).sum() / 2 + 1))
    # The hull passes through the outer cells' centres. Along a digital curve, about half of the rim is on it.
    area = mesh.areas[region].sum()
    return bool(area > CONVEXITY * (hull.volume + hull.area * np.sqrt(area / len(region)) / 4))
