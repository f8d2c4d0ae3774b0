"""Scoring an estimate that has a row at every scan against a truth that has fewer.

Such a truth says nothing about the scans between its instants. Take scans every 2.5 s, a truth every 10 s, and a target
that appears at 12.5 s. Its first row is nearest to the instant 10, when it was not yet there. But the estimate does not
claim that it was: it has no row at the scan of 10 s. So a track stands only for the instants that it spans.

No rule here looks at a position. A row that is not scored can do no more good than one that is left out.
"""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from .instants import JITTER, ROUNDING, Instants, is_inside
from .interpolation import SortedTracks


class _Ends(NamedTuple):
    """For each pair of a row and an instant that it may stand for, how the instant lies to the ends of the row's track.

    Attributes:
        row_time: The time of the row.
        instant_time: That of the instant.
        is_spanned: Whether the instant lies between the track's first row and its last.
        is_single: Whether the track has but one row.
        is_true_end: Whether a true track begins at the instant, if that is before the row; or else, whether one ends.
    """

    row_time: Floats
    instant_time: Floats
    is_spanned: Bools
    is_single: Bools
    is_true_end: Bools

    @classmethod
    def of(cls, estimated: SortedTracks, rows: Ints, covered: Ints, instants: Instants) -> "_Ends":
        track = estimated.track[rows]
        first_row = np.searchsorted(estimated.track, track)
        last_row = np.searchsorted(estimated.track, track, "right") - 1
        times = instants.times[covered]
        is_before = times < estimated.times[first_row]
        is_after = times > estimated.times[last_row]

        births, deaths = instants.end_instants.T
        is_true_end = np.where(is_before, np.isin(times, births), np.isin(times, deaths))
        return cls(estimated.times[rows], times, ~(is_before | is_after), first_row == last_row, is_true_end)


def place_rows(estimated: SortedTracks, instants: Instants) -> tuple[Ints, Ints, Bools]:
    """Which row stands for which instant, as `Instants.cover` has it; and whether nothing is there at each row."""
    is_vacant = instants.vacant(estimated.times)
    if instants.scans is None:
        return *instants.cover(estimated.track, estimated.times), is_vacant

    row_step = _mean_step(estimated)
    if JITTER * row_step < instants.step:
        rows, covered = instants.cover(estimated.track, estimated.times, least_step=instants.step)
        ends = _Ends.of(estimated, rows, covered, instants)
        is_claimed = ends.is_spanned | _claimed_by_frequent_rows(ends, instants.scans, row_step)
        is_vacant &= ~_may_have_a_target(estimated.times, instants)
    else:
        # With a row or fewer in each step, the nearest one has to do, unless it is plainly of another scan.
        rows, covered = instants.cover(estimated.track, estimated.times)
        ends = _Ends.of(estimated, rows, covered, instants)
        is_of_another_scan = np.isin(ends.instant_time, instants.scans) & np.isin(ends.row_time, instants.scans)
        is_claimed = ends.is_spanned | ends.is_single | ends.is_true_end | ~is_of_another_scan
    return rows[is_claimed], covered[is_claimed], is_vacant


def empty_scans(scans: Floats, instants: Instants) -> Floats:
    """The scans at which the truth says that no target is there, so that any row is false."""
    is_empty = instants.vacant(scans)
    if instants.scans is not None:
        is_empty &= ~_may_have_a_target(scans, instants)
    return scans[is_empty]


def _may_have_a_target(times: Floats, instants: Instants) -> Bools:
    """A target may be there for up to a step before its first true row, and after its last."""
    margin = instants.step / ROUNDING
    return is_inside(times, instants.ends + np.array([-margin, margin]))


def _mean_step(estimated: SortedTracks) -> float:
    """The mean time between a track's rows; or between the estimate's times, if every track has but one row."""
    steps = np.diff(estimated.times)[np.diff(estimated.track) == 0]
    if len(steps) == 0:
        steps = np.diff(np.unique(estimated.times))
    return float(steps.mean()) if len(steps) else np.inf


def _claimed_by_frequent_rows(ends: _Ends, scans: Floats, row_step: float) -> Bools:
    """Whether each row speaks of its instant although its track does not span it."""
    # A row is an instant's own if it is within half a step, unless each of the two has a scan to itself.
    has_a_scan = np.isin(ends.instant_time, scans)
    is_of_another_scan = has_a_scan & np.isin(ends.row_time, scans)
    is_close = (np.abs(ends.row_time - ends.instant_time) <= row_step / 2) & ~is_of_another_scan

    # A track cannot begin before its first scan. So it also stands for a true birth if no scan lies between the two.
    earlier = np.minimum(ends.row_time, ends.instant_time)
    later = np.maximum(ends.row_time, ends.instant_time)
    scans_between = np.searchsorted(scans, later) - np.searchsorted(scans, earlier, "right")
    is_prompt = is_close | ((scans_between == 0) & ~has_a_scan)
    return np.where(ends.is_single, is_close, ends.is_true_end & is_prompt)
