"""Which instants are scored, and which row of a table stands for each. The estimate has no say in the first.

The instants are the truth's own times. A row stands for the instant nearest to it. Two successive rows of a track
that are at most `max_gap` apart also stand for the instants between them, each for the nearer half.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..core.arrays import Bools, Floats, Ints
from ..core.clock import Clock, is_dated, seconds
from .matching import ranges

JITTER = 1.25  # a gap of this many steps is still one step, from a clock that is not quite regular
ROUNDING = 1.001  # two lengths of time in this ratio are the same
ABSENCE = 1.9  # a true track's gap of this many of its usual steps has skipped a sample
GAPS_IN_A_RECORD = 200  # of a bare truth: 3 s in ten minutes, which lets 1 Hz be scored against 100 Hz
GAPS_IN_A_TRACK = 50  # so that a long record of short tracks is not bridged from end to end
REGULAR = 10  # the steps that show a track's own rate of sampling


@dataclass(frozen=True)
class Instants:
    """The times at which an estimate is scored.

    Attributes:
        times: Ascending.
        reach: The furthest that a row may be from its nearest instant.
        max_gap: The widest gap in a track that is bridged.
        ends: (tracks, 2) the first and the last time of each true track.
        unrecorded: (n, 2) the stretches of time in which the truth was not recorded, and so says nothing.
    """

    times: Floats
    reach: float
    max_gap: float
    ends: Floats
    unrecorded: Floats

    def cover(self, tracks: Ints, times: Floats) -> tuple[Ints, Ints]:
        """(row, instant) of each point, at most one for a track and an instant. Rows are sorted by track and time."""
        if len(self.times) == 0:
            return np.empty(0, np.int64), np.empty(0, np.int64)
        margin = ROUNDING * _usual_step(self.times) / 2 or self.reach  # as far as the truth can be carried on
        inside = np.flatnonzero((times >= self.times[0] - margin) & (times <= self.times[-1] + margin))
        tracks = tracks[inside]
        times = times[inside]
        nearest = _nearest(times, self.times)
        close = np.abs(times - self.times[nearest]) <= self.reach
        starts = np.where(close, nearest, np.searchsorted(self.times, times))
        stops = starts + close
        joined = np.flatnonzero((np.diff(tracks) == 0) & (np.diff(times) <= self.max_gap * ROUNDING))
        before = times[joined]
        after = times[joined + 1]
        stops[joined] = starts[joined + 1] = np.searchsorted(self.times, (before + after) / 2)
        # Where a true track begins or ends within a step of this one, no further row of it was due.
        edges = np.concatenate([[True], np.diff(tracks) != 0, [True]])
        births, deaths = np.sort(self.ends.clip(self.times[0], self.times[-1]), axis=0).T
        birth = np.append(-np.inf, births)[np.searchsorted(births, before, "right")]
        death = np.append(deaths, np.inf)[np.searchsorted(deaths, after)]
        early = edges[joined] & (before - birth < (after - before) / ROUNDING)
        late = edges[joined + 2] & (death - after < (after - before) / ROUNDING)
        starts[joined[early]] = np.minimum(starts[joined[early]], _nearest(birth[early], self.times))
        stops[joined[late] + 1] = np.maximum(stops[joined[late] + 1], _nearest(death[late], self.times) + 1)
        rows, instants = ranges(starts, np.maximum(starts, stops))
        keys = tracks[rows] * len(self.times) + instants
        order = np.lexsort((np.abs(times[rows] - self.times[instants]), keys))
        first = order[np.diff(keys[order], prepend=-1) != 0]
        return inside[rows[first]], instants[first]

    def vacant(self, times: Floats) -> Bools:
        """The times that are near no instant, and at which the truth says that nothing is there."""
        if len(self.times) == 0:
            return np.ones(len(times), bool)
        starts, ends = np.sort(self.unrecorded, axis=0).T
        unknown = np.searchsorted(starts, times) > np.searchsorted(ends, times)
        return np.asarray((np.abs(times - self.times[_nearest(times, self.times)]) > self.reach) & ~unknown)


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
            times are not frame numbers, it is longer if the truth is densely sampled.
    """
    times = seconds(truth["time"])
    sampled = np.unique(times)
    schedule = schedule if schedule is not None and len(schedule) else None
    pace = 0.0 if schedule is None else _usual_step(schedule)
    numbered = not np.any(sampled % 1) and (video or 1 in np.diff(sampled)) and pace <= 1
    names = pd.factorize(truth["track"])[0]
    unrecorded = np.empty((0, 2))
    order = np.lexsort((times, names))
    lengths = np.bincount(names)
    ends = np.column_stack([times[order][np.cumsum(lengths) - lengths], times[order][np.cumsum(lengths) - 1]])
    if numbered:
        step = 1.0
        gap = 1.0
    elif schedule is not None and np.isin(snapped(sampled, schedule), schedule).all():
        step = pace
        gap = float(np.diff(schedule).min(initial=pace))
    else:
        own, widest = _sampling(times[order], names[order])
        if own > 2 * _usual_step(sampled):  # each track has a clock of its own, so two times in a step will do
            sampled = sampled[np.unique((sampled - sampled[0]) // (own / 2), return_index=True)[1]]
        step = max(own, _usual_step(sampled), pace)
        unrecorded = ends
        gap = max(JITTER * step, widest)
        if schedule is None and len(times) and not (is_dated(truth["time"]) and Clock.of(truth["time"]).whole):
            steps = min(len(sampled) / GAPS_IN_A_RECORD, float(np.median(lengths)) / GAPS_IN_A_TRACK)
            gap = max(gap, steps * _usual_step(sampled))
    reach = step / 2 * (1 + 1e-6)
    if lasting and schedule is not None:
        within = sampled[(sampled >= schedule[0] - reach) & (sampled <= schedule[-1] + reach)]
        sampled, unrecorded = (within, np.array([[-np.inf, np.inf]])) if len(within) else (sampled, unrecorded)
    return Instants(sampled, reach, gap if max_gap is None else max_gap, ends, unrecorded)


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


def _sampling(times: Floats, tracks: Ints) -> tuple[float, float]:
    """The step of the usual track, or of the slowest that is long; and the widest gap that is jitter, not absence.

    The arguments are sorted by track and time.
    """
    same = np.diff(tracks) == 0
    if not same.any():
        return 0.0, 0.0
    gaps = pd.Series(np.diff(times)[same])
    own = gaps.groupby(tracks[1:][same])
    steps = own.quantile(0.25, interpolation="lower").to_numpy()
    jitter = gaps[(own.transform("size") >= REGULAR) & (gaps < ABSENCE * own.transform("median"))].to_numpy()
    return float(steps[own.size().to_numpy() >= REGULAR].max(initial=np.median(steps))), float(jitter.max(initial=0))
