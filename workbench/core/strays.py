"""A few rows far from all the rest: a position of 0, 0 among UTM coordinates, a time of 0 among dates, a z of -9999.

A method takes its region, its densities and its schedule from the rows' extent, so one such row would change every
result. Rows are far if a wide empty ring lies between them and the bulk. They are still real if they follow each other
closely in place and time, as those of a distant target or of a later session do.
"""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
import pandas as pd

from .arrays import Bools, Floats
from .clock import seconds
from .space import Space
from .tables import Table

LARGEST_SHARE = 0.05  # of the rows that can be strays, so a table of under 20 rows has none
RING = 10.0  # the least ratio of the empty ring's outer radius to its inner one
NEARBY_TIMES = 3  # so many of the table's times, before or after, are close to a row's
COMPANIONS = 2  # the other readings close to a row's that make it real


def strays_in(
    table: pd.DataFrame, layout: Table, within_limits: Callable[[pd.DataFrame], Mapping[str, Bools]]
) -> Iterator[tuple[str, Bools]]:
    """Each of the layout's `strays` in which some rows of a converted table are astray, with a mask of those rows.

    `within_limits` says, for any of those, which rows are inside limits that the user has stated.
    """
    for name in layout.strays:
        values = _values(table, name)
        if values is None:
            continue
        is_stray = _are_astray(values, table["time"])
        if is_stray.any():
            is_stray &= ~within_limits(table).get(name, np.zeros(len(table), bool))
            yield name, is_stray


def _values(table: pd.DataFrame, name: str) -> Floats | None:
    """(k, rows) a column, or the position as a point in space; NaN where a row lacks it."""
    if name != "position":
        return seconds(table[name])[None] if name in table else None
    space = Space.of(table.columns)
    return None if space is None else space.cartesian(space.positions(table)).T


def _are_astray(values: Floats, times: pd.Series) -> Bools:
    is_stray = np.zeros(len(times), bool)
    rows = np.flatnonzero(~np.isnan(values).any(axis=0))
    most = int(LARGEST_SHARE * len(rows))
    if not most:
        return is_stray
    values = values.take(rows, axis=1)
    middle = np.partition(values, len(rows) // 2, axis=1)[:, len(rows) // 2]
    radii = np.abs(values - middle[:, None]).max(axis=0)
    outermost = np.sort(np.partition(radii, -most - 1)[-most - 1 :])
    rings = np.flatnonzero((outermost[1:] > RING * outermost[:-1]) & (outermost[:-1] > 0))
    if not len(rings):
        return is_stray

    bulk_radius = outermost[rings[0]]
    is_far = radii > bulk_radius
    time_numbers = np.unique(seconds(times), return_inverse=True)[1][rows[is_far]]
    is_stray[rows[is_far]] = ~_are_real(values.T[is_far], time_numbers, 2 * bulk_radius)
    return is_stray


def _are_real(values: Floats, time_numbers: np.ndarray, reach: float) -> Bools:
    """Whether each far row (m, k) is within `reach` of one that has its companions. A fill value counts just once."""
    from scipy.spatial import KDTree  # which is slow to load, and seldom needed

    distinct, firsts = np.unique(values, axis=0, return_index=True)
    scaled = np.column_stack([distinct / reach, time_numbers[firsts] / (NEARBY_TIMES + 0.5)])
    distances = KDTree(scaled).query(scaled, k=[COMPANIONS + 1], p=np.inf)[0][:, 0]
    accompanied = distinct[distances <= 1]
    if not len(accompanied):
        return np.zeros(len(values), bool)
    return np.asarray(KDTree(accompanied).query(values, p=np.inf)[0] <= reach)
