"""Drawing positions and tracks on Matplotlib axes, for the plane and for the globe.

On the globe a map is an equirectangular projection: x is the longitude and y the latitude, with the aspect ratio that
makes distances true at the data's mean latitude.
"""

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

LONG_NUMBER = 1e5  # Coordinates beyond this, as in a UTM grid, get fewer ticks, whose labels would otherwise overlap.
MOST_COLOURED = 300  # tracks; more cannot be told apart, and take minutes to draw one by one


class Map:
    """Axes with equal scales on which positions are drawn.

    Args:
        axes: The axes to draw on.
        space: The plane or the globe.
        around: (n, 2) typical positions. On the globe, longitudes are continuous around their mean, so a track may
            cross the date line.
    """

    def __init__(self, axes: Axes, space: Space, around: Floats) -> None:
        self.axes = axes
        self.space = space
        self._central_longitude = 0.0
        if space.geographic:
            self._set_up_globe(around)
        else:
            self._set_up_plane(around)

    def xy(self, positions: Floats) -> Floats:
        """Axis coordinates (..., 2) of positions (..., 2)."""
        if not self.space.geographic:
            return positions
        return longitude_latitude(positions, self._central_longitude)

    def points(self, positions: Floats, **style: Any) -> None:
        """Draw positions (n, 2) as markers. `style` goes to `Axes.scatter`."""
        x, y = self.xy(positions).T
        self.axes.scatter(x, y, **style)

    def tracks(self, table: pd.DataFrame, colour: str, label: str | None = None, dot: float = 14, **style: Any) -> None:
        """Draw each track as a line, or as a marker of area `dot` if it has one row."""
        pieces = self._polylines(table)
        lines = [piece for piece in pieces if len(piece) > 1]
        lone_points = [piece[0] for piece in pieces if len(piece) == 1]

        if lines:
            self.axes.add_collection(LineCollection(lines, colors=colour, label=label, **style))
        if lone_points:
            x, y = np.transpose(lone_points)
            self.axes.scatter(x, y, s=dot, color=colour, label=None if lines else label)
        self.axes.autoscale_view()

    def estimate(self, tracks: pd.DataFrame, truth: pd.DataFrame | None) -> None:
        """Draw the truth, and over it each track in its own colour, with its last position and 95% circle."""
        if truth is not None:
            self.tracks(truth, TRUTH, "truth", linestyles="--", linewidths=0.9)
        if tracks["track"].nunique() > MOST_COLOURED:
            self.tracks(tracks, colour(0), "estimate", linewidths=0.8)
            return

        for n, (_, track) in enumerate(tracks.groupby("track", sort=False)):
            in_legend = n == 0
            self.tracks(track, colour(n), "estimate" if in_legend else None, linewidths=1.3)

            latest = int(np.argmax(seconds(track["time"])))
            last_row = track.iloc[[latest]]
            position = self.space.positions(last_row)
            self.points(position, s=16, color=colour(n), zorder=3)

            radius = last_row["radius95"].iloc[0] if "radius95" in last_row else np.nan
            if np.isfinite(radius):
                self._disc(position, radius, colour(n), "95% region" if in_legend else None)

    def _set_up_plane(self, around: Floats) -> None:
        self.axes.set(xlabel="x", ylabel="y")
        self.axes.set_aspect("equal", adjustable="datalim")
        if np.abs(around).max(initial=0) > LONG_NUMBER:
            self.axes.ticklabel_format(style="plain", useOffset=False)
            self.axes.locator_params("x", nbins=4)

    def _set_up_globe(self, around: Floats) -> None:
        if len(around) == 0:
            around = np.zeros((1, 2))
        latitudes, longitudes = np.radians(around).T
        circular_mean = np.angle(np.exp(1j * longitudes).sum())
        self._central_longitude = float(np.degrees(circular_mean))

        # A degree of longitude is shorter than one of latitude by this factor. The floor serves near a pole.
        shortening = max(np.cos(latitudes.mean()), 0.1)
        self.axes.set_aspect(1 / shortening, adjustable="datalim")
        self.axes.xaxis.set_major_formatter(FuncFormatter(_longitude_label))
        self.axes.yaxis.set_major_formatter(FuncFormatter(_latitude_label))

    def _polylines(self, table: pd.DataFrame) -> list[Floats]:
        """The axis coordinates (n, 2) of each track in order of time, cut where it leaves one side of the map."""
        track_numbers = pd.factorize(table["track"])[0]
        order = np.lexsort((seconds(table["time"]), track_numbers))
        points = self.xy(self.space.positions(table))[order]

        breaks = np.diff(track_numbers[order]) != 0
        if self.space.geographic:
            breaks |= np.abs(np.diff(points[:, 0])) > 180
        return np.split(points, np.flatnonzero(breaks) + 1)

    def _disc(self, centre: Floats, radius: float, fill: str, label: str | None) -> None:
        rim = self.space.move(centre, radius * unit_circle(60))
        disc = Polygon(self.xy(rim), color=fill, alpha=0.13, linewidth=0, label=label)
        # Unlike `add_patch`, this leaves the limits of the axes alone, so a huge circle does not shrink the tracks.
        self.axes.add_artist(disc)


def longitude_latitude(positions: Floats, central_longitude: float) -> Floats:
    """Turn (..., 2) `lat, lon` into `lon, lat`, with each longitude within 180 degrees of the central one."""
    offsets = (positions[..., 1] - central_longitude + 180) % 360 - 180
    return np.stack([offsets + central_longitude, positions[..., 0]], axis=-1)


def unit_circle(count: int) -> Floats:
    """(count, 2) points around the unit circle, of which the last repeats the first."""
    angles = np.linspace(0, 2 * np.pi, count)
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _longitude_label(longitude: float, _tick: int | None) -> str:
    wrapped = (longitude + 180) % 360 - 180
    return _degrees(wrapped, "E", "W")


def _latitude_label(latitude: float, _tick: int | None) -> str:
    return _degrees(latitude, "N", "S") if abs(latitude) <= 90 else ""


def _degrees(angle: float, positive: str, negative: str) -> str:
    """An angle such as 12.5°W. The angles 0 and 180 belong to neither hemisphere."""
    text = f"{abs(angle):.8g}°"
    if angle % 180 == 0:
        return text
    return text + (negative if angle < 0 else positive)
