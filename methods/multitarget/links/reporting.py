"""From links to rows: each track at every time from its birth to its death.

A track is cut into spans, each from one detection up to the next. The rows of a span are smoothed between those two, so
the gaps are filled. A track that was more probably there at the record's start, or end, than not, is carried on to it.
"""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.toolkit.association import NONE

from .solution import Solution


class Rows(NamedTuple):
    """m smoothed states of tracks."""

    track: Ints
    instant: Ints  # among the distinct times of the scans
    means: Floats  # (m, d), which begin with the position
    covariances: Floats  # (m, d, d)


class _Spans(NamedTuple):
    """Each between two detections. The head is `NONE` before a track's first, and the tail after its last."""

    heads: Ints
    tails: Ints
    starts: Ints  # the first instant of each
    stops: Ints  # the one after its last


def rows_of(solution: Solution) -> Rows:
    """Those of all the solution's tracks."""
    data = solution.scene.data
    times, instant_of_scan = np.unique(data.scans.times, return_inverse=True)
    spans = _spans_of(solution, instant_of_scan[data.scan], len(times))

    lengths = spans.stops - spans.starts
    span = np.repeat(np.arange(len(lengths)), lengths)
    first_rows = lengths.cumsum() - lengths
    instants = spans.starts[span] + np.arange(len(span)) - first_rows[span]
    heads = spans.heads[span]
    tails = spans.tails[span]

    means, covariances = solution.smoothed(heads, tails, times[instants])
    scans = np.searchsorted(instant_of_scan, instants)
    means[:, :2] += solution.values.camera_shift[scans]
    track = solution.numbering.track[np.where(heads == NONE, tails, heads)]
    return Rows(track, instants, means, covariances)


def _spans_of(solution: Solution, instant: Ints, instant_count: int) -> _Spans:
    """One from each detection of a track, and one that leads up to each track that was there from the start."""
    edges = solution.edges
    order = solution.numbering.order
    heads = order[solution.in_track[order]]
    tails = solution.successor[heads]

    lasts_to_end = edges.present_at_end[heads] > edges.dies[heads]
    stops_if_last = np.where(lasts_to_end, instant_count, instant[heads] + 1)
    stops = np.where(tails == NONE, stops_if_last, instant[tails])

    is_initial = (solution.predecessor == NONE) & (edges.present_at_start > edges.start / 2)
    initial = heads[is_initial[heads]]
    return _Spans(
        heads=np.append(heads, np.full_like(initial, NONE)),
        tails=np.append(tails, initial),
        starts=np.append(instant[heads], np.zeros_like(initial)),
        stops=np.append(stops, instant[initial]),
    )
