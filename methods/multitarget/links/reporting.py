"""From links to rows: each track at every time from its birth to its death.

A track is cut into spans, each from one detection up to the next. The rows of a span are smoothed between those two, so
the gaps are filled. A track that was more probably there at the record's start, or end, than not, is carried on to it.
"""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.toolkit.association import NONE

from ..lifespans import lifespans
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
    spans = _spans_of(solution, times, instant_of_scan[data.scan])

    lengths = spans.stops - spans.starts
    span = np.repeat(np.arange(len(lengths)), lengths)
    first_rows = lengths.cumsum() - lengths
    instants = spans.starts[span] + np.arange(len(span)) - first_rows[span]
    heads = spans.heads[span]
    tails = spans.tails[span]

    means, covariances = solution.smoothed(heads, tails, times[instants])
    track = solution.numbering.track[np.where(heads == NONE, tails, heads)]
    return Rows(track, instants, means, covariances)


def _spans_of(solution: Solution, times: Floats, instant: Ints) -> _Spans:
    """One from each detection of a track, and one that leads up to each track that was there before its first.

    `times` are the distinct ones of the scans, and `instant` (n,) is that of each detection's scan.
    """
    edges = solution.edges
    order = solution.numbering.order
    heads = order[solution.in_track[order]]
    tails = solution.successor[heads]
    earliest = instant
    beyond = instant + 1
    if solution.scene.data.readings.lags.any():
        earliest, instant, beyond = _instants_about_plots(solution, times, heads)

    lasts_to_end = edges.present_at_end[heads] > edges.dies[heads]
    stops_if_last = np.where(lasts_to_end, len(times), beyond[heads])
    stops = np.where(tails == NONE, stops_if_last, instant[tails])

    firsts = heads[solution.predecessor[heads] == NONE]
    was_present = edges.present_at_start[firsts] > edges.start[firsts] / 2
    return _Spans(
        heads=np.append(heads, np.full_like(firsts, NONE)),
        tails=np.append(tails, firsts),
        starts=np.append(instant[heads], np.where(was_present, 0, earliest[firsts])),
        stops=np.append(stops, instant[firsts]),
    )


def _instants_about_plots(solution: Solution, times: Floats, heads: Ints) -> tuple[Ints, Ints, Ints]:
    """(n,) for plots with their own times: the instant of its target's birth, the first after it, and that of death."""
    data = solution.scene.data
    track = np.unique(solution.numbering.track[heads], return_inverse=True)[1]
    births, deaths = lifespans(data, heads, track, solution.values.p_detect)
    instant = np.searchsorted(times, solution.scene.times)
    spacing = (len(times) + 1) * track  # two sensors' plots may be out of order in a track
    instant[heads] = np.maximum.accumulate(instant[heads] + spacing) - spacing

    earliest = instant.copy()
    earliest[heads] = np.searchsorted(times, births)[track]
    beyond = instant.copy()
    beyond[heads] = np.searchsorted(times, deaths, "right")[track]
    return earliest, instant, beyond
