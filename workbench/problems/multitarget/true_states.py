"""A truth's rows as the states that sensors read, on the chart; and the way back."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...core.arrays import Floats, Ints
from ...core.paths import Paths
from ...models.box import box_columns, shape_entries, to_shapes, to_sizes
from ...models.readings import SHAPE
from ...toolkit.geometry import Chart


class TrueStates(NamedTuple):
    """The paths of a truth, on a chart. `state` names the entries of a motion's state."""

    paths: Paths
    chart: Chart
    state: tuple[str, ...]

    def rows(self, track: Ints, times: Floats) -> pd.DataFrame:
        """The truth's rows for some tracks (k,) at some times (k,). Velocities that it lacks are its paths'."""
        rows = self.paths.at(track, times)
        rows[["vx", "vy"]] = self.paths.velocities(track, times)
        if "z" in rows and "vz" not in rows:
            rows["vz"] = self.paths.climb_rates(track, times)
        return rows

    def at(self, track: Ints, times: Floats) -> Floats:
        """(k, d) the states there. An entry that the truth has no column for is 0."""
        rows = self.rows(track, times)
        points = self.chart.flatten(self.chart.space.positions(rows))
        if self.chart.space.geographic:
            velocities = rows[["vx", "vy"]].to_numpy()
            rows[["vx", "vy"]] = np.linalg.solve(self.chart.jacobian(points), velocities[..., None])[..., 0]
        rows[["x", "y"]] = points
        if SHAPE[-1] in self.state:
            dimensions = 3 if "z" in self.state else 2
            rows[list(shape_entries(dimensions))] = to_shapes(rows[list(box_columns(dimensions))].to_numpy(np.float64))
        entries = rows.reindex(columns=list(self.state)).apply(pd.to_numeric, errors="coerce")
        return np.ascontiguousarray(np.nan_to_num(entries.to_numpy(np.float64)))


def true_sizes(truth: pd.DataFrame, dimensions: int) -> Floats | None:
    """(k, s) the columns of a truth's boxes, if each row has one, and it is one of so many dimensions."""
    if dimensions == 2 and {"z", "length"} <= set(truth.columns):
        return None
    columns = truth.reindex(columns=list(box_columns(dimensions)))
    sizes = columns.apply(pd.to_numeric, errors="coerce").to_numpy(np.float64)
    return sizes if np.isfinite(sizes).all() and np.all(sizes[:, :dimensions] > 0) else None


def state_table(states: Floats, state: tuple[str, ...], chart: Chart) -> pd.DataFrame:
    """A truth's columns for states (k, d) on the chart, with velocities to the true east and north."""
    table = pd.DataFrame(states[:, 2:], columns=list(state[2:]))
    if chart.space.geographic and "vx" in state:
        table[["vx", "vy"]] = np.einsum("nab,nb->na", chart.jacobian(states[:, :2]), table[["vx", "vy"]].to_numpy())
    if SHAPE[-1] in state:
        dimensions = 3 if "z" in state else 2
        entries = list(shape_entries(dimensions))
        table[list(box_columns(dimensions))] = to_sizes(table[entries].to_numpy())
        table = table.drop(columns=entries)
    positions = pd.DataFrame(chart.restore(states[:, :2]), columns=list(chart.space.columns))
    return positions.join(table)
