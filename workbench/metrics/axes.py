"""The space that distances are taken in: the columns of `scoring.axes`, such as `x, y, z` or `vx, vy`.

The distance is Euclidean in the columns' own units. With `lat, lon`, those two give the geodesic's metres east and
north. For example, over `x, y, z`, a point that is 3 m east of the truth and 4 m above it is 5 m away.

A point that has no value on one of the axes is infinitely far from all others. It is then false, and its target is
missed, just as if it had the worst value. So nothing is gained by leaving an axis out.
"""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.errors import InputError
from ..core.space import GLOBE, PLANE, Space
from ..core.tables import reject

VELOCITY = ("vx", "vy", "vz")
LARGEST_COORDINATE = 1e100  # Anything larger is taken for a fill value, which marks a missing one.


class StateSpace(Space):
    """Any columns of a track table. If `lat, lon` are among them, they come first."""

    def __init__(self, columns: Sequence[str]) -> None:
        self.columns = tuple(columns)
        self.geographic = self.columns[:2] == GLOBE.columns

    def positions(self, table: pd.DataFrame) -> Floats:
        """(rows, axes) the values, with NaN for any that is absent or a fill value."""
        values = numbers(table, self.columns)
        return np.where(np.abs(values) <= LARGEST_COORDINATE, values, np.nan)

    def distance(self, a: Floats, b: Floats) -> Floats:
        distances = super().distance(a, b)
        return np.where(np.isnan(distances), np.inf, distances)

    def between(self, a: Floats, b: Floats, fraction: Floats) -> Floats:
        """At either end it is that end, even if the other is blank."""
        points = super().between(a, b, fraction)
        points[fraction == 0] = a[fraction == 0]
        points[fraction == 1] = b[fraction == 1]
        return points

    def displacement(self, a: Floats, b: Floats) -> Floats:
        displacement = b - a
        if self.geographic:
            displacement[..., :2] = GLOBE.displacement(a[..., :2], b[..., :2])
        return displacement

    def move(self, a: Floats, displacement: Floats) -> Floats:
        moved = a + displacement
        if self.geographic:
            moved[..., :2] = GLOBE.move(a[..., :2], displacement[..., :2])
        return moved

    def cartesian(self, a: Floats) -> Floats:
        if not self.geographic:
            return a
        return np.concatenate([GLOBE.cartesian(a[..., :2]), a[..., 2:]], axis=-1)


def horizontal_space(table: pd.DataFrame) -> Space:
    """The plane or the globe, whichever a track table is on."""
    return Space.of(table.columns) or PLANE


def chosen_space(axes: Sequence[str] | None, truth: pd.DataFrame, where: str) -> Space:
    """The space over `axes`, which the truth must have in every row. By default it is the horizontal one."""
    horizontal = horizontal_space(truth)
    if axes is None or tuple(axes) == horizontal.columns:
        return horizontal

    for name in axes:
        if name not in truth:
            columns = ", ".join(str(column) for column in truth.columns if column not in ("track", "time"))
            raise InputError(f"{where}: scoring.axes has {name}, but there is no such column; it has {columns}")
        is_unknown = np.isnan(StateSpace([name]).positions(truth)[:, 0])
        reject(where, truth[name], is_unknown, f"scoring.axes has {name}, which is no number here")
    return StateSpace(axes)


def describe_blanks(tracks: pd.DataFrame, space: Space) -> str | None:
    """A warning if any row of an estimate lacks a value on one of the axes."""
    is_blank = np.isnan(space.positions(tracks))
    if not is_blank.any():
        return None
    names = " or ".join(name for axis, name in enumerate(space.columns) if is_blank[:, axis].any())
    count = is_blank.any(axis=1).sum()
    return f"{count} of {len(tracks)} rows have no {names}, which scoring.axes has, so they match nothing"


def numbers(table: pd.DataFrame, columns: Sequence[str]) -> Floats:
    """(rows, columns) the values of extra columns, which a file gives as text. A blank or absent one is NaN."""
    values = np.full((len(table), len(columns)), np.nan)
    for index, name in enumerate(columns):
        if name in table:
            values[:, index] = np.asarray(pd.to_numeric(table[name], errors="coerce"), np.float64)
    return values


def states(table: pd.DataFrame, column: str) -> bool:
    """Whether a table has any number in a column."""
    return column in table and bool(np.isfinite(numbers(table, [column])).any())


def diagonal(tables: Iterable[pd.DataFrame], space: Space) -> float:
    """The diagonal of the box that bounds the tables' values on the axes of a space, or 0 if they have none."""
    points = [space.cartesian(space.positions(table)) for table in tables if len(table)]
    if not points:
        return 0.0
    coordinates = np.concatenate(points)
    sides = np.fmax.reduce(coordinates) - np.fmin.reduce(coordinates)  # these two pass over blanks
    return float(np.linalg.norm(np.nan_to_num(sides)))
