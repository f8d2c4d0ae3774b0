"""Drawing positions, on the plane or on the globe."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Polygon
from matplotlib.ticker import FuncFormatter

from ..core.arrays import Floats
from ..core.clock import seconds
from ..core.space import Space
from .style import TRUTH, colour

LONG_NUMBER = 1e5  # as of a UTM grid, whose ticks would overlap
MOST_COLOURED = 300  # tracks; more cannot be told apart, and take minutes to draw one by one


class Map:
    """Axes with equal scales. On the globe, longitudes run on across the date line, centred on `around`."""

    def __init__(self, axes: Axes, space: Space, around: Floats) -> None:
        self.axes = axes
        self.space = space
        self._centre = 0.0
        if not space.geographic:
            axes.set(xlabel="x", ylabel="y")
            axes.set_aspect("equal", adjustable="datalim")
            if np.abs(around).max(initial=0) > LONG_NUMBER:
                axes.ticklabel_format(style="plain", useOffset=False)
                axes.locator_params("x", nbins=4)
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
        points = self.xy(self.space.positions(table))[order]
        names = names[order]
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

    def estimate(self, tracks: pd.DataFrame, truth: pd.DataFrame | None) -> None:
        """Each track in a colour of its own, with its last position and that one's 95% circle, over the truth."""
        if truth is not None:
            self.tracks(truth, TRUTH, "truth", linestyles="--", linewidths=0.9)
        if tracks["track"].nunique() > MOST_COLOURED:
            self.tracks(tracks, colour(0), "estimate", linewidths=0.8)
            return
        for n, (_, own) in enumerate(tracks.groupby("track", sort=False)):
            last = own.iloc[[int(np.argmax(seconds(own["time"])))]]
            self.tracks(own, colour(n), None if n else "estimate", linewidths=1.3)
            self.points(self.space.positions(last), s=16, color=colour(n), zorder=3)
            if "radius95" in last and np.isfinite(radius := last["radius95"].iloc[0]):
                turn = np.linspace(0, 2 * np.pi, 60)
                rim = self.space.move(
                    self.space.positions(last), radius * np.column_stack([np.cos(turn), np.sin(turn)])
                )
                circle = Polygon(
                    self.xy(rim), color=colour(n), alpha=0.13, linewidth=0, label=None if n else "95% region"
                )
                self.axes.add_artist(circle)


def _degrees(value: float, hemispheres: str) -> str:
    return f"{abs(value):.8g}°{hemispheres[int(value < 0)] if abs(value) % 180 else ''}"
