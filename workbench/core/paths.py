"""A truth's tracks as paths, which can be read at any time from a track's first row to its last.

Between two rows a target goes straight, at a steady speed. Its height and its velocity change evenly too, and any other
column keeps the value of the earlier row.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .arrays import Bools, Floats, Ints
from .clock import REMAINDER, Clock, seconds
from .errors import check_limit
from .space import Space

INTERPOLATED = ("z", "vx", "vy", "vz")  # beside the position
ROUNDING = 8  # gaps between floats, by which a computed time may miss that of a row
MOST_ROWS = 2e7


class _Bracket(NamedTuple):
    """The rows (k,) before and after some times, and how far (k,) each time is from the one to the other."""

    before: Ints
    after: Ints
    fraction: Floats


class Paths:
    """The t tracks of a truth, numbered in the order in which they first appear in its table.

    Args:
        truth: `track, time`, a position, and any further columns.
        space: The space of its positions.
        clock: That of its times.

    Attributes:
        names: (t,) the tracks' names.
        first: (t,) the time of each one's first row, as a float.
        last: (t,) that of its last.
    """

    def __init__(self, truth: pd.DataFrame, space: Space, clock: Clock) -> None:
        track, self.names = pd.factorize(truth["track"])
        times = seconds(truth["time"])
        order = np.lexsort((times, track))
        self._space = space
        self._clock = clock
        self._table = truth.iloc[order].drop(columns=REMAINDER, errors="ignore")
        self._track = track[order]
        self._times = times[order]
        self._positions = space.positions(self._table)
        self._tolerance = ROUNDING * np.spacing(np.abs(times).max(initial=0))

        numbers = np.arange(len(self.names))
        self._first_row = np.searchsorted(self._track, numbers)
        self._last_row = np.searchsorted(self._track, numbers, "right") - 1
        self.first: Floats = self._times[self._first_row]
        self.last: Floats = self._times[self._last_row]

    def exists(self, track: Ints, times: Floats) -> Bools:
        """Whether each time is within the life of its track.

        Args:
            track: (k,) the tracks' numbers.
            times: (k,) as floats.
        """
        has_begun = times >= self.first[track] - self._tolerance
        has_ended = times > self.last[track] + self._tolerance
        return np.asarray(has_begun & ~has_ended)

    def present(self, times: Floats) -> tuple[Ints, Ints]:
        """Each pair of a track's number (k,) and the index (k,) of a time in its life, by time and then by track.

        Args:
            times: (n,) ascending floats.
        """
        begins = np.searchsorted(times, self.first - self._tolerance)
        counts = np.searchsorted(times, self.last + self._tolerance, "right") - begins
        check_limit("the targets' positions at all times", counts.sum(), MOST_ROWS, "take a longer step")
        track = np.repeat(np.arange(len(counts)), counts)
        first_pairs = np.cumsum(counts) - counts
        instant = begins[track] + np.arange(len(track)) - first_pairs[track]
        order = np.argsort(instant, kind="stable")
        return track[order], instant[order]

    def at(self, track: Ints, times: Floats) -> pd.DataFrame:
        """The truth's rows for some tracks at some times. Outside its life, a track is at its nearer end.

        Args:
            track: (k,) the tracks' numbers.
            times: (k,) as floats.
        """
        before, after, fraction = self._bracket(track, times)
        rows = self._table.iloc[before].reset_index(drop=True)
        rows["time"] = self._clock.column(times)
        between = np.flatnonzero(fraction > 0)
        if not len(between):
            return rows

        earlier = before[between]
        later = after[between]
        positions = self._positions[before]
        positions[between] = self._space.between(self._positions[earlier], self._positions[later], fraction[between])
        rows[list(self._space.columns)] = positions
        for name in self._table.columns.intersection(list(INTERPOLATED)):
            column = pd.to_numeric(self._table[name], errors="coerce").to_numpy(np.float64)
            values = column[before]
            values[between] += fraction[between] * (column[later] - column[earlier])
            rows[name] = values
        return rows

    def velocities(self, track: Ints, times: Floats) -> Floats:
        """(k, 2) east and north: the truth's `vx, vy` if it has both, or else those of the step to its next row.

        At its last row a track keeps the velocity that it came with. One with a single row stands still.

        Args:
            track: (k,) the tracks' numbers.
            times: (k,) as floats.
        """
        if {"vx", "vy"} <= set(self._table):
            rows = self.at(track, times)
            stated = np.column_stack([pd.to_numeric(rows[name], errors="coerce") for name in ("vx", "vy")])
            if np.isfinite(stated).all():
                return stated.astype(np.float64)

        before, after, durations = self._steps(track, times)
        displacements = self._space.displacement(self._positions[before], self._positions[after])
        return np.asarray(displacements / durations[:, None])

    def climb_rates(self, track: Ints, times: Floats) -> Floats:
        """(k,) the change of `z` in a unit of time, over the same steps as for `velocities`.

        Args:
            track: (k,) the tracks' numbers.
            times: (k,) as floats.
        """
        before, after, durations = self._steps(track, times)
        heights = pd.to_numeric(self._table["z"], errors="coerce").to_numpy(np.float64)
        return np.asarray((heights[after] - heights[before]) / durations)

    def _steps(self, track: Ints, times: Floats) -> tuple[Ints, Ints, Floats]:
        """The rows at the two ends of each one's step, and its duration, which is infinite for a single row."""
        after = self._bracket(track, times).after
        before = np.maximum(after - 1, self._first_row[track])
        return before, after, np.where(after > before, self._times[after] - self._times[before], np.inf)

    def _bracket(self, track: Ints, times: Floats) -> _Bracket:
        # Complex numbers sort by their real part first, so this searches by track and then by time.
        row_keys = self._track + 1j * self._times
        before = np.searchsorted(row_keys, track + 1j * (times + self._tolerance), "right") - 1
        before = np.maximum(before, self._first_row[track])
        after = np.minimum(before + 1, self._last_row[track])

        elapsed = times - self._times[before]
        durations = np.where(after > before, self._times[after] - self._times[before], np.inf)
        return _Bracket(before, after, np.where(elapsed > self._tolerance, elapsed / durations, 0))
