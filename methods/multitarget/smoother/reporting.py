"""From links to rows: each track at every time from its birth to its death."""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.toolkit.association import NONE

from .solution import Solution


class Rows(NamedTuple):
    track: Ints
    instant: Ints  # among the distinct times of the scans
    means: Floats  # (m, e)
    covariances: Floats  # (m, e, e)


def rows_of(solution: Solution) -> Rows:
    """A track that was more probably there at the record's start, or end, than not, is carried on to it."""
    data, (before, after), order = solution.scene.data, solution.links, solution.chains.order
    times, instants = np.unique(data.scans.times, return_inverse=True)
    instant, heads = instants[data.scan], order[solution.real[order]]
    starts, ends = solution.edges
    early = heads[(before[heads] == NONE) & (2 * starts[0] > sum(starts))[heads]]
    last = np.where(ends[0] > ends[1], len(times), instant + 1)
    first = np.append(instant[heads], 0 * early)
    counts = np.append(np.where(after == NONE, last, instant[after])[heads], instant[early]) - first
    piece = np.repeat(np.arange(len(counts)), counts)
    at = np.arange(len(piece)) + (first - counts.cumsum() + counts)[piece]
    heads, tails = np.append(heads, np.full(len(early), NONE))[piece], np.append(after[heads], early)[piece]
    means, covariances = solution.smoothed(heads, tails, times[at])
    means = means[:, : covariances.shape[1]]
    means[:, :2] += solution.values.shift[np.searchsorted(instants, at)]
    return Rows(solution.chains.track[np.where(heads == NONE, tails, heads)], at, means, covariances)
