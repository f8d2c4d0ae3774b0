"""Which instants are scored, and which row of a table stands for each. The estimate has no say in the first.

The instants are the truth's own times. A row stands for the instant nearest to it. Two successive rows of a track
that are at most `max_gap` apart also *bridge* the gap: each stands for the nearer half of the instants between them.

For example, take the instants 0 to 9 and a track with rows at 2 and 7. With a `max_gap` of 1, the track is at the
instants 2 and 7 only. With a `max_gap` of 5, its first row also stands for 3 and 4, and its second for 5 and 6.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Bools, Floats, Ints
from ..core.clock import Clock, is_dated, seconds
from .matching import expand_ranges

JITTER = 1.25  # a gap of this many steps is still one step, from a clock that is not quite regular
ROUNDING = 1.001  # two durations in this ratio count as equal
REACH_TOLERANCE = 1 + 1e-6  # a row halfway between two instants must reach one, despite rounding
SKIPPED_SAMPLE_STEPS = 1.9  # a true track's gap of this many of its usual steps has skipped a sample
MIN_REGULAR_STEPS = 10  # a track needs this many steps to show its own rate of sampling
MAX_ABSENT_SHARE = 0.1  # if more of the true tracks' steps pass over a scan without any truth, those are no absences

# Where a truth that has no dataset is densely sampled, a gap may be as long as both of these allow.
GAPS_PER_RECORD = 200  # 3 s in ten minutes, which lets 1 Hz be scored against 100 Hz
GAPS_PER_TRACK = 50  # so that a long record of short tracks is not bridged from end to end


@dataclass(frozen=True)
class Instants:
    """The times at which an estimate is scored.

    Attributes:
        times: The instants, ascending.
        reach: The furthest that a row may be from its nearest instant.
        max_gap: The widest gap in a track that is bridged.
        ends: (tracks, 2) the first and the last time of each true track.
        unrecorded: (n, 2) the intervals in which the truth says nothing about the times between its instants.
        scans: The dataset's ascending times, if the truth skips some of them; otherwise None.
    """

    times: Floats
    reach: float
    max_gap: float
    ends: Floats
    unrecorded: Floats
    scans: Floats | None = None

    @property
    def step(self) -> float:
        """The time from one instant to the next, in a true track."""
        return 2 * self.reach / REACH_TOLERANCE

    @property
    def end_instants(self) -> Floats:
        """(tracks, 2) the instants that are nearest to the `ends`."""
        return self.times[nearest_index(self.ends, self.times)] if len(self.times) else self.ends

    def cover(self, tracks: Ints, times: Floats, least_step: float = 0.0) -> tuple[Ints, Ints]:
        """Which row stands for which instant, as the arrays (row, instant). A track has at most one row for each.

        Args:
            tracks: (rows,) the track of each row, ascending.
            times: (rows,) ascending within each track.
            least_step: How far any track may be extended to a true birth or death, however close its rows are.
        """
        if len(self.times) == 0:
            return np.empty(0, np.int64), np.empty(0, np.int64)

        # The truth can be extrapolated by half a step, so rows further out than that stand for nothing.
        margin = ROUNDING * _usual_step(self.times) / 2 or self.reach
        is_early = times < self.times[0] - margin
        is_late = times > self.times[-1] + margin
        is_bridge = (np.diff(tracks) == 0) & (np.diff(times) <= self.max_gap * ROUNDING)
        follows_early_row = np.append(False, is_bridge & is_early[:-1])
        precedes_late_row = np.append(is_bridge & is_late[1:], False)
        inside = np.flatnonzero(~is_early & ~is_late)
        tracks = tracks[inside]
        times = times[inside]

        # A row that bridges a gap with such an outer one takes that one's share of the instants too.
        starts, stops = self._instant_ranges(tracks, times, least_step)
        starts[follows_early_row[inside]] = 0
        stops[precedes_late_row[inside]] = len(self.times)
        rows, instants = expand_ranges(starts, stops)

        # Of a track's rows that stand for the same instant, the nearest in time is chosen.
        keys = tracks[rows] * len(self.times) + instants
        lags = np.abs(times[rows] - self.times[instants])
        order = np.lexsort((lags, keys))
        is_nearest = np.diff(keys[order], prepend=-1) != 0
        chosen = order[is_nearest]
        return inside[rows[chosen]], instants[chosen]

    def vacant(self, times: Floats) -> Bools:
        """Whether each time is near no instant, and is one at which the truth says that nothing is there."""
        if len(self.times) == 0:
            return np.ones(len(times), bool)
        nearest = self.times[nearest_index(times, self.times)]
        out_of_reach = np.abs(times - nearest) > self.reach
        return np.asarray(out_of_reach & ~is_inside(times, self.unrecorded))

    def _instant_ranges(self, tracks: Ints, times: Floats, least_step: float) -> tuple[Ints, Ints]:
        """The range of instants that each row stands for, as (starts, stops). It may be empty."""
        nearest = nearest_index(times, self.times)
        within_reach = np.abs(times - self.times[nearest]) <= self.reach
        starts = np.where(within_reach, nearest, np.searchsorted(self.times, times))
        stops = np.where(within_reach, starts + 1, starts)

        # Two rows that bridge a gap share it at its middle. `bridges` holds the earlier row of each such pair.
        same_track = np.diff(tracks) == 0
        bridges = np.flatnonzero(same_track & (np.diff(times) <= self.max_gap * ROUNDING))
        middles = np.searchsorted(self.times, (times[bridges] + times[bridges + 1]) / 2)
        stops[bridges] = middles
        starts[bridges + 1] = middles

        # If a true track is born less than a step before this track's first row, no earlier row was due. So the
        # first row also stands for the instants back to that birth. The same holds for a death after the last row.
        is_first_row = np.append(True, ~same_track)
        is_last_row = np.append(~same_track, True)
        first_rows = bridges[is_first_row[bridges]]
        last_rows = bridges[is_last_row[bridges + 1]] + 1
        self._extend_to_births(starts, times, first_rows, least_step)
        self._extend_to_deaths(stops, times, last_rows, least_step)
        return starts, np.maximum(starts, stops)

    def _extend_to_births(self, starts: Ints, times: Floats, first_rows: Ints, least_step: float) -> None:
        births = np.sort(self.ends[:, 0].clip(self.times[0], self.times[-1]))
        births_so_far = np.searchsorted(births, times[first_rows], "right")
        previous_birth = np.append(-np.inf, births)[births_so_far]

        steps = np.maximum(times[first_rows + 1] - times[first_rows], least_step)
        within_a_step = times[first_rows] - previous_birth < steps / ROUNDING
        rows = first_rows[within_a_step]
        birth_instants = nearest_index(previous_birth[within_a_step], self.times)
        starts[rows] = np.minimum(starts[rows], birth_instants)

    def _extend_to_deaths(self, stops: Ints, times: Floats, last_rows: Ints, least_step: float) -> None:
        deaths = np.sort(self.ends[:, 1].clip(self.times[0], self.times[-1]))
        deaths_so_far = np.searchsorted(deaths, times[last_rows])
        next_death = np.append(deaths, np.inf)[deaths_so_far]

        steps = np.maximum(times[last_rows] - times[last_rows - 1], least_step)
        within_a_step = next_death - times[last_rows] < steps / ROUNDING
        rows = last_rows[within_a_step]
        death_instants = nearest_index(next_death[within_a_step], self.times)
        stops[rows] = np.maximum(stops[rows], death_instants + 1)


class _TrueTracks(NamedTuple):
    """The truth's times, sorted by track and then by time."""

    tracks: Ints
    times: Floats
    lengths: Ints  # the rows of each track

    @classmethod
    def of(cls, truth: pd.DataFrame) -> "_TrueTracks":
        tracks = pd.factorize(truth["track"])[0]
        times = seconds(truth["time"])
        order = np.lexsort((times, tracks))
        return cls(tracks[order], times[order], np.bincount(tracks))

    def ends(self) -> Floats:
        """(tracks, 2) the first and the last time of each."""
        stops = np.cumsum(self.lengths)
        return np.column_stack([self.times[stops - self.lengths], self.times[stops - 1]])


class _Grid(NamedTuple):
    """The instants of a truth, the step between them, and the widest gap that is bridged by default."""

    times: Floats
    step: float
    max_gap: float


class Schedule(NamedTuple):
    """When a dataset observes, or wants estimates.

    Attributes:
        times: Ascending.
        lasting: Whether the targets are there throughout. Only the time that both the truth and the schedule span is
            then scored.
        complete: Whether it has the scans that saw nothing too, so that no sensor looked at any other time.
    """

    times: Floats
    lasting: bool = False
    complete: bool = False


def choose_instants(truth: pd.DataFrame, schedule: Schedule | None, *, video: bool, max_gap: float | None) -> Instants:
    """The instants at which estimates are scored against a truth.

    Args:
        truth: The true tracks.
        schedule: None if there is no dataset.
        video: Whether times that are whole numbers are frame numbers even if no two of them are successive.
        max_gap: By default one step of the truth or of the schedule, whichever is longer. Without a dataset, and if
            the times are not frame numbers, the default is longer where the truth is densely sampled.
    """
    if schedule is not None and len(schedule.times) == 0:
        schedule = None
    scans = None if schedule is None else schedule.times
    true_tracks = _TrueTracks.of(truth)
    ends = true_tracks.ends()
    is_sparse = schedule is not None and not schedule.lasting and _skips_scans(true_tracks, schedule.times)

    # On a regular grid, nothing is there between the instants. A sampled track, though, goes on between its rows.
    unrecorded = np.empty((0, 2))
    grid = None if is_sparse else _regular_grid(np.unique(true_tracks.times), scans, video=video)
    if grid is None:
        grid = _sampled_grid(true_tracks, scans)
        unrecorded = ends
        if schedule is None and len(truth) and not _are_whole_days(truth["time"]):
            dense_gap = _gap_of_dense_truth(grid.times, true_tracks.lengths)
            grid = grid._replace(max_gap=max(grid.max_gap, dense_gap))

    reach = grid.step / 2 * REACH_TOLERANCE
    instants = Instants(grid.times, reach, grid.max_gap if max_gap is None else max_gap, ends, unrecorded)
    if schedule is not None and schedule.lasting:
        return _within_span(instants, schedule.times)
    if schedule is not None and is_sparse:
        return _among_scans(instants, schedule)
    return instants


def _within_span(instants: Instants, schedule: Floats) -> Instants:
    """The instants that a schedule spans, if there are any."""
    times = instants.times
    is_spanned = (times >= schedule[0] - instants.reach) & (times <= schedule[-1] + instants.reach)
    if not is_spanned.any():
        return instants
    return replace(instants, times=times[is_spanned], unrecorded=np.array([[-np.inf, np.inf]]))


def _among_scans(instants: Instants, schedule: Schedule) -> Instants:
    """The instants of a truth that is sparser than the scans. No row is due in a pause of all the sensors."""
    times = instants.times
    scans = snapped(schedule.times, times)
    if schedule.complete:
        has_no_scan = np.abs(times - scans[nearest_index(times, scans)]) > instants.reach
        is_in_a_pause = has_no_scan & (times > scans[0]) & (times < scans[-1])
        if not is_in_a_pause.all():
            times = times[~is_in_a_pause]
    return replace(instants, times=times, scans=scans)


def _skips_scans(true_tracks: _TrueTracks, scans: Floats) -> bool:
    """Whether the truth is sparser than the scans: whether its tracks pass over scans at which it has no row at all.

    A rare long step that does so is only a target's absence. A step of the usual length is not.
    """
    same_track = np.diff(true_tracks.tracks) == 0
    if not same_track.any():
        return False
    true_times = np.unique(true_tracks.times)
    scans_without_truth = scans[~np.isin(snapped(scans, true_times), true_times)]
    skips = np.diff(np.searchsorted(scans_without_truth, true_tracks.times))[same_track] > 0

    steps = np.diff(true_tracks.times)[same_track]
    is_usual = steps <= JITTER * np.median(steps)
    return bool(np.any(skips & is_usual) or skips.mean() > MAX_ABSENT_SHARE)


def _regular_grid(times: Floats, schedule: Floats | None, *, video: bool) -> _Grid | None:
    """The grid of a truth whose distinct `times` are frame numbers, or are among the schedule's; otherwise None."""
    schedule_step = 0.0 if schedule is None else _usual_step(schedule)
    are_whole = not np.any(times % 1)
    if are_whole and schedule_step <= 1 and (video or 1 in np.diff(times)):
        return _Grid(times, step=1.0, max_gap=1.0)
    if schedule is not None and np.isin(snapped(times, schedule), schedule).all():
        shortest_step = float(np.diff(schedule).min(initial=schedule_step))
        return _Grid(times, step=schedule_step, max_gap=shortest_step)
    return None


def _sampled_grid(true_tracks: _TrueTracks, schedule: Floats | None) -> _Grid:
    """The grid of a truth that samples continuous motion at times of its own."""
    times = np.unique(true_tracks.times)
    track_step, widest_jitter = _track_sampling(true_tracks)
    if track_step > 2 * _usual_step(times):  # the tracks are not synchronized, and two instants in a step will do
        half_steps = (times - times[0]) // (track_step / 2)
        _, first_of_each = np.unique(half_steps, return_index=True)
        times = times[first_of_each]

    schedule_step = 0.0 if schedule is None else _usual_step(schedule)
    step = max(track_step, _usual_step(times), schedule_step)
    return _Grid(times, step, max_gap=max(JITTER * step, widest_jitter))


def _track_sampling(true_tracks: _TrueTracks) -> tuple[float, float]:
    """The step of the median track, or of the slowest long one; and the widest gap that is jitter, and no absence."""
    same_track = np.diff(true_tracks.tracks) == 0
    if not same_track.any():
        return 0.0, 0.0
    gaps = pd.Series(np.diff(true_tracks.times)[same_track])
    by_track = gaps.groupby(true_tracks.tracks[1:][same_track])

    steps = by_track.quantile(0.25, interpolation="lower").to_numpy()
    is_long = by_track.size().to_numpy() >= MIN_REGULAR_STEPS
    step = steps[is_long].max(initial=np.median(steps))

    in_long_track = by_track.transform("size") >= MIN_REGULAR_STEPS
    skips_nothing = gaps < SKIPPED_SAMPLE_STEPS * by_track.transform("median")
    widest_jitter = gaps[in_long_track & skips_nothing].to_numpy().max(initial=0)
    return float(step), float(widest_jitter)


def _are_whole_days(times: pd.Series) -> bool:
    return is_dated(times) and Clock.of(times).whole


def _gap_of_dense_truth(times: Floats, track_lengths: Ints) -> float:
    steps_by_record = len(times) / GAPS_PER_RECORD
    steps_by_track = float(np.median(track_lengths)) / GAPS_PER_TRACK
    return min(steps_by_record, steps_by_track) * _usual_step(times)


def snapped(times: Floats, grid: Floats) -> Floats:
    """`times`, with those that differ from a time of the ascending `grid` only by rounding set equal to it."""
    if len(grid) == 0:
        return times
    nearest = grid[nearest_index(times, grid)]
    tolerance = 2 * np.spacing(np.abs(nearest))
    if len(grid) > 1:
        tolerance += 1e-6 * np.diff(grid).min()
    return np.where(np.abs(times - nearest) <= tolerance, nearest, times)


def is_inside(times: Floats, intervals: Floats) -> Bools:
    """Whether each time is in any of the (n, 2) intervals: whether more have started before it than have ended."""
    starts, ends = np.sort(intervals, axis=0).T
    return np.asarray(np.searchsorted(starts, times) > np.searchsorted(ends, times))


def nearest_index(times: Floats, grid: Floats) -> Ints:
    """The index of the nearest time of an ascending grid, for each of `times`."""
    midpoints = (grid[1:] + grid[:-1]) / 2
    return np.searchsorted(midpoints, times)


def _usual_step(times: Floats) -> float:
    """The median gap between ascending times, or 0 if there is none."""
    return float(np.median(np.diff(times))) if len(times) > 1 else 0.0
