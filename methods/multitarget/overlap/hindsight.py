"""What a lag adds to the rows of a tracker that never changes a link.

A track gets its boxes from before it was confirmed. And once it is found again, the frames that it missed get boxes on
the straight line between the two ends, which is the interpolation of ByteTrack's and OC-SORT's papers.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats
from workbench.toolkit.association import NONE

from .tracks import CLASS, DETECTION, IS_CONFIRMED, IS_REPORTED, NAME, ROW_SIZE, TIME

BATCH = 256  # frames that are joined into one stretch, if none is reported before the end


class Stretch(NamedTuple):
    """Some frames whose report is held back: their times (k,), and their rows with any earlier ones still needed."""

    times: Floats
    rows: Floats


Window = tuple[Stretch, ...]


def hold_back(
    window: Window, time: float, rows: Floats, lag: float, longest_gap: float
) -> tuple[Window, Floats | None]:
    """Take in a frame. Returns the window, and the rows of the frame that is now `lag` old, if there is one."""
    stretch = Stretch(np.array([time]), rows)
    if window and (lag < math.inf or len(window[-1].times) < BATCH):
        stretch = _joined((window[-1], stretch))
        window = window[:-1]
    if len(stretch.times) <= lag:
        return (*window, stretch), None

    due = stretch.times[:1]
    is_needed = stretch.rows[:, TIME] >= due[0] - longest_gap
    return (Stretch(stretch.times[1:], stretch.rows[is_needed]),), _rows_at(due, stretch.rows)


def release(window: Window) -> Floats:
    """The rows of all the frames that are still held back."""
    return _rows_at(*_joined(window))


def _joined(window: Window) -> Stretch:
    times = [stretch.times for stretch in window]
    rows = [stretch.rows for stretch in window]
    return Stretch(np.concatenate([np.zeros(0), *times]), np.concatenate([np.zeros((0, ROW_SIZE)), *rows]))


def _rows_at(times: Floats, rows: Floats) -> Floats:
    """Those of the confirmed tracks at some ascending times, from each one's first row to its last."""
    confirmed = rows[rows[:, IS_CONFIRMED] > 0, NAME]
    rows = rows[np.isin(rows[:, NAME], confirmed)]
    rows = rows[np.argsort(rows[:, NAME], kind="stable")]

    # Each row stands for the times from its own to that of its track's next row.
    is_last = np.diff(rows[:, NAME], append=np.inf) != 0
    following = np.where(is_last[:, None], rows, np.roll(rows, -1, axis=0))
    firsts = np.searchsorted(times, rows[:, TIME])
    ends = np.searchsorted(times, np.where(is_last, np.nextafter(rows[:, TIME], np.inf), following[:, TIME]))
    counts = ends - firsts
    source = np.repeat(np.arange(len(rows)), counts)
    places = firsts[source] + np.arange(len(source)) - (counts.cumsum() - counts)[source]

    elapsed = times[places] - rows[source, TIME]
    gaps = np.where(is_last, 1.0, following[:, TIME] - rows[:, TIME])
    filled: Floats = rows[source] + (elapsed / gaps[source])[:, None] * (following - rows)[source]
    filled[:, TIME] = times[places]
    filled[:, CLASS] = rows[source, CLASS]
    filled[:, IS_REPORTED] = True
    filled[elapsed > 0, DETECTION] = NONE
    return filled[np.argsort(places, kind="stable")]
