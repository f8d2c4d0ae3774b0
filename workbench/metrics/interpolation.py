"""A track table as sorted arrays, and its positions at any time."""

import numpy as np
import pandas as pd

from ..core.arrays import Floats, Ints
from ..core.clock import seconds
from ..core.space import Space
from .instants import snapped


class SortedTracks:
    """The n rows of a track table, sorted by track and then by time.

    Args:
        table: The track table.
        space: The space of its positions.
        grid: Ascending times. A time that differs from one of them only by rounding is set equal to it.

    Attributes:
        names: The name of each track.
        track: (n,) an index into `names`.
        times: (n,) as floats.
        position: (n, axes).
        row: (n,) the place of each row in the table.
    """

    def __init__(self, table: pd.DataFrame, space: Space, grid: Floats) -> None:
        track, names = pd.factorize(table["track"])
        times = snapped(seconds(table["time"]), grid)
        self.space = space
        self.names = pd.Index(names)
        self.row = np.lexsort((times, track))
        self.track = track[self.row]
        self.times = times[self.row]
        self.position = space.positions(table)[self.row]

    def top_speed(self) -> float:
        """The greatest speed between two successive rows of a track."""
        durations = np.diff(self.times)
        steps = np.flatnonzero((np.diff(self.track) == 0) & (durations > 0))
        distances = self.space.distance(self.position[steps], self.position[steps + 1])
        return float(np.max(distances / durations[steps], initial=0))

    def interpolate(self, track: Ints, times: Floats) -> Floats:
        """The position of track[k] at times[k]: linear between rows, and for up to half a step beyond its ends."""
        first_row = np.searchsorted(self.track, track)
        last_row = np.searchsorted(self.track, track, "right") - 1
        # Complex numbers sort by their real part first, so this searches by track and then by time.
        row_keys = self.track + 1j * self.times
        before = np.searchsorted(row_keys, track + 1j * times, "right") - 1
        before = np.maximum(np.minimum(before, last_row - 1), first_row)
        after = np.minimum(before + 1, last_row)

        step = self.times[after] - self.times[before]
        step = np.where(step > 0, step, np.inf)  # a track of one row stays where it is
        fraction = np.clip((times - self.times[before]) / step, -0.5, 1.5)
        return self.space.between(self.position[before], self.position[after], fraction)
