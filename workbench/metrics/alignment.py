"""From two track tables to their `Frames`. Their positions are those of the given space."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..core.arrays import Floats, Ints
from ..core.clock import seconds
from ..core.space import Space
from .frames import Frames, Pairs, Points
from .instants import Instants
from .interpolation import SortedTracks
from .sparse import place_rows


def align(tracks: pd.DataFrame, truth: pd.DataFrame, space: Space, cutoff: float, instants: Instants) -> Frames:
    """A frame for each instant, and one for each other time at which the estimate has a row but nothing is there."""
    true = SortedTracks(truth, space, instants.times)
    estimated = SortedTracks(tracks, space, instants.times)
    true_rows, true_instants = instants.cover(true.track, true.times)
    estimated_rows, estimated_instants, is_stray = place_rows(estimated, instants)

    is_stray[estimated_rows] = False
    stray_rows = np.flatnonzero(is_stray)
    frame_times = np.union1d(instants.times, estimated.times[stray_rows])
    frame_of_instant = np.searchsorted(frame_times, instants.times)
    stray_frames = np.searchsorted(frame_times, estimated.times[stray_rows])

    estimated_points = _points(
        estimated,
        rows=np.concatenate([estimated_rows, stray_rows]),
        frame=np.concatenate([frame_of_instant[estimated_instants], stray_frames]),
    )
    # The truth is put at the time of the estimate's rows, so that it seldom has to be interpolated again.
    row_times = _median_row_times(instants.times, estimated.times[estimated_rows], estimated_instants)
    true_points = _points(true, true_rows, frame_of_instant[true_instants], row_times[true_instants])

    scored = np.isin(frame_times, instants.times)
    return Frames(frame_times, true_points, estimated_points, space, cutoff, scored, true)


def _median_row_times(instant_times: Floats, row_times: Floats, row_instants: Ints) -> Floats:
    """For each instant, the lower median of the times of the rows that stand for it; its own time if none does."""
    sorted_times = row_times[np.lexsort((row_times, row_instants))]
    counts = np.bincount(row_instants, minlength=len(instant_times))
    starts = np.cumsum(counts) - counts
    middles = starts + (counts - 1) // 2

    medians = instant_times.copy()
    has_rows = counts > 0
    medians[has_rows] = sorted_times[middles[has_rows]]
    return medians


def align_events(tracks: pd.DataFrame, truth: pd.DataFrame, space: Space, cutoff: float, matched: Pairs) -> Frames:
    """Frames for single events, of which the rows in `matched` are paired.

    An estimated event joins the frame of the true one that it matches. Any other has a frame to itself.
    """
    # A slot is a frame before the frames are sorted. The truth's times come first, and then the unmatched events.
    true_times, true_slots = np.unique(seconds(truth["time"]), return_inverse=True)
    estimated_slots = np.full(len(tracks), -1)
    estimated_slots[matched.estimate] = true_slots[matched.truth]
    unmatched = estimated_slots < 0
    slot_times = np.concatenate([true_times, seconds(tracks["time"])[unmatched]])
    estimated_slots[unmatched] = np.arange(len(true_times), len(slot_times))

    slot_of_frame = np.argsort(slot_times, kind="stable")
    frame_of_slot = np.argsort(slot_of_frame)
    frame_times = slot_times[slot_of_frame]
    scored = slot_of_frame < len(true_times)

    true = SortedTracks(truth, space, grid=np.empty(0))
    estimated = SortedTracks(tracks, space, grid=np.empty(0))
    true_frames = frame_of_slot[true_slots[true.row]]
    estimated_frames = frame_of_slot[estimated_slots[estimated.row]]
    true_points = _points(true, np.arange(len(truth)), true_frames)
    estimated_points = _points(estimated, np.arange(len(tracks)), estimated_frames)

    # An event's estimated time is part of its error, so the truth must not be interpolated to it.
    estimated_points = replace(estimated_points, time=frame_times[estimated_points.frame])
    return Frames(frame_times, true_points, estimated_points, space, cutoff, scored, true)


def _points(tracks: SortedTracks, rows: Ints, frame: Ints, times: Floats | None = None) -> Points:
    """A point in frame[k] for each rows[k]. With `times`, it is moved along its track to times[k]."""
    order = np.lexsort((tracks.track[rows], frame))
    rows = rows[order]
    track = tracks.track[rows]
    position = tracks.position[rows]
    times = tracks.times[rows] if times is None else times[order]

    to_move = np.flatnonzero(times != tracks.times[rows])
    if len(to_move):
        position[to_move] = tracks.interpolate(track[to_move], times[to_move])
    return Points(frame[order], track, position, tracks.row[rows], tracks.names, times)
