"""The columns of `tracks.csv` that hold a state's height, its velocity and its covariance."""

from functools import lru_cache

import numpy as np

from ...core.arrays import Floats
from ...core.space import Space
from ...toolkit.geometry import EquidistantChart
from ...toolkit.kalman.regions import radius95


@lru_cache(maxsize=8)
def chart_at(space: Space, *origin: float) -> EquidistantChart:
    """It is kept, since making one takes as long as a filter's step."""
    return EquidistantChart(space, np.array(origin))


def state_columns(
    chart: EquidistantChart, states: Floats, covariances: Floats | None, dimensions: int
) -> dict[str, Floats]:
    """An estimate's columns for states (m, d or 2 d) on the chart, beside the position: in east and north at each."""
    axes = ["x", "y", "z"][:dimensions]
    names = [*axes, *(f"v{axis}" for axis in axes)][: states.shape[1]]
    if chart.space.geographic and len(states):
        jacobians = np.tile(np.eye(len(names)), (len(states), 1, 1))
        for first in range(0, len(names), dimensions):
            jacobians[:, first : first + 2, first : first + 2] = chart.jacobian(states[:, :2])
        states = np.einsum("nab,nb->na", jacobians, states)
        if covariances is not None:
            size = covariances.shape[1]
            covariances = jacobians[:, :size, :size] @ covariances @ jacobians[:, :size, :size].mT

    columns = {name: states[:, index] for index, name in enumerate(names) if index >= 2}
    if covariances is None:
        return columns
    columns["var_x"] = covariances[:, 0, 0]
    columns["cov_xy"] = covariances[:, 0, 1]
    columns["var_y"] = covariances[:, 1, 1]
    columns["radius95"] = radius95(covariances)
    for b in range(2, covariances.shape[1]):
        if names[b] == "z":
            columns["z_sd"] = np.sqrt(covariances[:, b, b])
        else:
            columns[f"var_{names[b]}"] = covariances[:, b, b]
        for a in range(b):
            columns[f"cov_{names[a]}{names[b]}"] = covariances[:, a, b]
    return columns
