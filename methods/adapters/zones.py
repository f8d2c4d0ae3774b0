"""Features all over the globe, in overlapping zones that each fit on one chart.

Each feature belongs to the nearest of some evenly spread centres. A zone also has the features that are a margin beyond
its own, so that a track which crosses its border is followed on both sides.
"""

from typing import NamedTuple

import numpy as np

from workbench import Space
from workbench.arrays import Bools, Floats, Ints

CHART_RADIUS = 4000e3  # metres; a chart stretches lengths there by 7%
CENTRES = 48  # no place is over 2500 km from the nearest, which leaves room for a margin


class Zone(NamedTuple):
    """Some `rows` (m,) of the features, and whether (m,) each belongs to the zone, and so is not of its margin."""

    rows: Ints
    is_inside: Bools


def zones_of(space: Space, positions: Floats, margin: float) -> list[Zone]:
    """Those that have any of the positions (n, 2). There is one if a single chart serves."""
    count = len(positions)
    if not space.geographic or space.distance(positions, space.centre(positions)).max() <= CHART_RADIUS:
        return [Zone(np.arange(count), np.ones(count, bool))]

    distances = space.distance(positions[:, None], _fibonacci_lattice(CENTRES))
    nearest = distances.argmin(axis=1)
    # A step across a border nears one centre as much as it leaves the other.
    is_near = distances <= distances.min(axis=1, keepdims=True) + 2 * margin
    zones = []
    for centre in np.unique(nearest):
        rows = np.flatnonzero(is_near[:, centre])
        zones.append(Zone(rows, nearest[rows] == centre))
    return zones


def _fibonacci_lattice(count: int) -> Floats:
    """(count, 2) latitudes and longitudes that cover the globe nearly evenly."""
    numbers = np.arange(count)
    latitudes = np.degrees(np.arcsin((2 * numbers + 1) / count - 1))
    golden_angle = 180 * (3 - np.sqrt(5))
    return np.column_stack([latitudes, numbers * golden_angle % 360 - 180])
