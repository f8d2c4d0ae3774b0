"""Which instants are scored, and which row of a table stands for each. The estimate has no say in the first.

The instants are the truth's own times. A row stands for the instant nearest to it. Two successive rows of a track
that are at most `max_gap` apart also stand for the instants between them, each for the nearer half.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints
from ..clock import seconds
from .matching import ranges

JITTER = 1.25  # a gap of this many steps is still one step, from a clock that is not quite regular
ROUNDING = 1.001  # two lengths of time in this ratio are the same
GAPS_IN_A_RECORD = 200  # of a bare truth: 3 s in ten minutes, which lets 1 Hz be scored against 100 Hz
REGULAR = 10  # the steps that show a track's own rate of sampling


@dataclass(frozen=True)
class Instants:
    """The times at which an estimate is scored.

    Attributes:
        times: Ascending.
        reach: The furthest that a row may be from its nearest instant.
        max_gap: The widest gap in a track that is bridged.
        silent: (n, 2) the stretches of time in which the truth was not recorded, and so says nothing.
    """

    times: Floats
    reach: float
    max_gap: float
    silent: Floats

    def cover(self, tracks: Ints, times: Floats) -> tuple[Ints, Ints]:
        """(row, instant) of each point, at most one for a track and an instant. Rows are sorted by track and time."""
        if len(self.times) == 0:
            return np.empty(0, np.int64), np.empty(0, np.int64)
        margin = ROUNDING * _usual_step(self.times) / 2 or self.reach  # as far as the truth can be carried on
        inside = np.flatnonzero((times >= self.times[0] - margin) & (times <= self.times[-1] + margin))
        tracks, times = tracks[inside], times[inside]
        nearest = _nearest(times, self.times)
        close = np.abs(times - self.times[nearest]) <= self.reach
        starts = np.where(close, nearest, np.searchsorted(self.times, times))
        stops = starts + close
        joined = np.flatnonzero((np.diff(tracks) == 0) & (np.diff(times) <= self.max_gap * ROUNDING))
        before, after = times[joined], times[joined + 1]
        stops[joined] = starts[joined + 1] = np.searchsorted(self.times, (before + after) / 2)
        # The record begins or ends within a step of the track, so no further row of it was due.
        ends = np.concatenate([[True], np.diff(tracks) != 0, [True]])
        starts[joined[ends[joined] & (before - self.times[0] < (after - before) / ROUNDING)]] = 0
        stops[joined[ends[joined + 2] & (self.times[-1] - after < (after - before) / ROUNDING)] + 1] = len(self.times)
        rows, instants = ranges(starts, np.maximum(starts, stops))
        keys = tracks[rows] * len(self.times) + instants
        order = np.lexsort((np.abs(times[rows] - self.times[instants]), keys))
        first = order[np.diff(keys[order], prepend=-1) != 0]
        return inside[rows[first]], instants[first]

    def vacant(self, times: Floats) -> Bools:
        """The times that are near no instant, and at which the truth says that nothing is there."""
        if len(self.times) == 0:
            return np.ones(len(times), bool)
        starts, ends = np.sort(self.silent, axis=0).T
        unrecorded = np.searchsorted(starts, times) > np.searchsorted(ends, times)
        return np.asarray((np.abs(times - self.times[_nearest(times, self.times)]) > self.reach) & ~unrecorded)


def choose_instants(
    truth: pd.DataFrame, schedule: Floats | None, *, lasting: bool, video: bool, max_gap: float | None
) -> Instants:
    """The instants of a truth.

    Args:
        schedule: The ascending times at which the dataset observes or wants estimates; None for a bare table.
        lasting: Whether the targets are there throughout. Only the time that both the truth and the schedule span
            is then scored.
        video: Whether times that are whole numbers are frame numbers even if no two of them are successive.
        max_gap: By default one step of the truth or of the schedule, whichever is longer. For a bare table whose
            times are not frame numbers, it is at least a 200th of the record.
    """
    times = seconds(truth["time"])
    sampled, schedule = np.unique(times), schedule if schedule is not None and len(schedule) else None
    pace = 0.0 if schedule is None else _usual_step(schedule)
    numbered = not np.any(sampled % 1) and (video or 1 in np.diff(sampled)) and pace <= 1
    silent = np.empty((0, 2))
    if numbered:
        step, gap = 1.0, 1.0
    elif schedule is not None and np.isin(snapped(sampled, schedule), schedule).all():
        step, gap = pace, float(np.diff(schedule).min(initial=pace))
    else:
        names = pd.factorize(truth["track"])[0]
        tracks, own = pd.Series(times).groupby(names), _sampling_step(times, names)
        if own > 2 * _usual_step(sampled):  # each track has a clock of its own, so two times in a step will do
            sampled = sampled[np.unique((sampled - sampled[0]) // (own / 2), return_index=True)[1]]
        step = max(own, _usual_step(sampled), pace)
        share = np.ptp(sampled) / GAPS_IN_A_RECORD if schedule is None and len(sampled) else 0.0
        gap, silent = max(JITTER * step, float(share)), np.column_stack([tracks.min(), tracks.max()])
    reach = step / 2 * (1 + 1e-6)
    if lasting and schedule is not None:
        within = sampled[(sampled >= schedule[0] - reach) & (sampled <= schedule[-1] + reach)]
        sampled, silent = (within, np.array([[-np.inf, np.inf]])) if len(within) else (sampled, silent)
    return Instants(sampled, reach, gap if max_gap is None else max_gap, silent)


def snapped(times: Floats, grid: Floats) -> Floats:
    """`times`, with those that differ from a time of `grid` only by rounding set equal to it."""
    if len(grid) == 0:
        return times
    nearest = grid[_nearest(times, grid)]
    tolerance = 1e-6 * np.diff(grid).min() if len(grid) > 1 else 0.0
    return np.where(np.abs(times - nearest) <= tolerance + 2 * np.spacing(np.abs(nearest)), nearest, times)


def _nearest(values: Floats, grid: Floats) -> Ints:
    return np.searchsorted((grid[1:] + grid[:-1]) / 2, values)


def _usual_step(times: Floats) -> float:
    return float(np.median(np.diff(times))) if len(times) > 1 else 0.0


def _sampling_step(times: Floats, tracks: Ints) -> float:
    """That of the usual track, or of the slowest that is long. A track's longer gaps are absences, and do not count."""
    order = np.lexsort((times, tracks))
    same = np.diff(tracks[order]) == 0
    if not same.any():
        return 0.0
    gaps = pd.Series(np.diff(times[order])[same]).groupby(tracks[order][1:][same])
    steps = gaps.quantile(0.25, interpolation="lower").to_numpy()
    return float(steps[gaps.size().to_numpy() >= REGULAR].max(initial=np.median(steps)))
