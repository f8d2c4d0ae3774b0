"""A truth's rows as the states that sensors read, on the chart; and the way back."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...core.arrays import Floats, Ints
from ...core.paths import Paths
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
        entries = rows.reindex(columns=list(self.state)).apply(pd.to_numeric, errors="coerce")
        return np.ascontiguousarray(np.nan_to_num(entries.to_numpy(np.float64)))


def state_table(states: Floats, state: tuple[str, ...], chart: Chart) -> pd.DataFrame:
    """A truth's columns for states (k, d) on the chart, with velocities to the true east and north."""
    table = pd.DataFrame(states[:, 2:], columns=list(state[2:]))
    if chart.space.geographic and "vx" in state:
        table[["vx", "vy"]] = np.einsum("nab,nb->na", chart.jacobian(states[:, :2]), table[["vx", "vy"]].to_numpy())
    positions = pd.DataFrame(chart.restore(states[:, :2]), columns=list(chart.space.columns))
    return positions.join(table)
