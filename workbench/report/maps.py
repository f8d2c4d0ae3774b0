"""Drawing positions, on the plane or on the globe."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import FuncFormatter

from ..arrays import Floats
from ..clock import seconds
from ..space import Space


class Map:
    """Axes with equal scales. On the globe, longitudes run on across the date line, centred on `around`."""

    def __init__(self, axes: Axes, space: Space, around: Floats) -> None:
        self.axes, self.space, self._centre = axes, space, 0.0
        if not space.geographic:
            axes.set(xlabel="x", ylabel="y")
            axes.set_aspect("equal", adjustable="datalim")
            return
        lat, lon = np.radians(around if len(around) else np.zeros((1, 2))).T
        self._centre = float(np.degrees(np.angle(np.exp(1j * lon).sum())))
        axes.set_aspect(1 / max(np.cos(lat.mean()), 0.1), adjustable="datalim")
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: _degrees((value + 180) % 360 - 180, "EW")))
        axes.yaxis.set_major_formatter(
            FuncFormatter(lambda value, _: _degrees(value, "NS") if abs(value) <= 90 else "")
        )

    def xy(self, positions: Floats) -> Floats:
        """Axis coordinates (..., 2) of positions (..., 2)."""
        if not self.space.geographic:
            return positions
        return np.stack(
            [(positions[..., 1] - self._centre + 180) % 360 - 180 + self._centre, positions[..., 0]], axis=-1
        )

    def points(self, positions: Floats, **style: Any) -> None:
        self.axes.scatter(*self.xy(positions).T, **style)

    def tracks(self, table: pd.DataFrame, colour: str, label: str | None = None, dot: float = 14, **style: Any) -> None:
        """Each track as a line, or as a dot if it has one row."""
        names = pd.factorize(table["track"])[0]
        order = np.lexsort((seconds(table["time"]), names))
        points, names = self.xy(self.space.positions(table))[order], names[order]
        breaks = np.diff(names) != 0
        if self.space.geographic:
            breaks |= np.abs(np.diff(points[:, 0])) > 180
        pieces = np.split(points, np.flatnonzero(breaks) + 1)
        if lines := [piece for piece in pieces if len(piece) > 1]:
            self.axes.add_collection(LineCollection(lines, colors=colour, label=label, **style))
        if dots := [piece[0] for piece in pieces if len(piece) == 1]:
            x, y = np.transpose(dots)
            self.axes.scatter(x, y, s=dot, color=colour, label=None if lines else label)
        self.axes.autoscale_view()


def _degrees(value: float, hemispheres: str) -> str:
    return f"{abs(value):.8g}°{hemispheres[int(value < 0)] if abs(value) % 180 else ''}"
