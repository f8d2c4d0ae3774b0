"""The lag at which two trains of times coincide most often: the peak of their cross-correlation.

Each pair of a time from one train and a time from the other votes for its lag. This finds delays and clock offsets
that are too large for a fit to reach.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc

from workbench.arrays import Floats, Ints

from ..lookup import pairs_within
from . import tuned
from .events import Events
from .residuals import Residuals
from .scene import Scene

MOST_VOTERS = 300  # times of the first train; more only cost time


class Peak(NamedTuple):
    """The window that holds most lags."""

    lag: float  # their median
    members: Ints  # their indices
    runner_up: int  # how many are in the best window that is apart from it
    significant: bool  # whether chance would hardly give it


def all_lags(first: Floats, second: Floats, reach: float) -> tuple[Ints, Floats]:
    """For every pair that is within `reach`: its index in `first`, and its lag. `second` ascends."""
    index, partner = pairs_within(second, first, reach)
    return index, second[partner] - first[index]


def peak(lags: Floats, width: float) -> Peak:
    """The window of this width that holds most lags; of equal ones, that nearest to 0."""
    if not len(lags):
        return Peak(0.0, np.zeros(0, np.int64), runner_up=0, significant=False)
    order = np.argsort(lags)
    lags = lags[order]
    counts = np.searchsorted(lags, lags + width) - np.arange(len(lags))  # of the window that starts at each
    tie_breaks = np.abs(lags) / (2 * np.abs(lags).max() + width)
    best = int(np.argmax(counts - tie_breaks))
    count = counts[best]

    # Arrivals come in bursts, so the background is that near the peak if it exceeds the average.
    windows_away = np.abs(lags - lags[best]) / width
    window_count = max((lags[-1] - lags[0]) / width, tuned.BACKGROUND_WINDOWS)
    nearby_mean = (np.sum(windows_away < tuned.BACKGROUND_WINDOWS) - count) / (2 * tuned.BACKGROUND_WINDOWS)
    background = max(nearby_mean, len(lags) / window_count)
    p_value = window_count * gammainc(count, background)  # Poisson's tail, with Bonferroni's correction

    return Peak(
        lag=float(np.median(lags[best : best + count])),
        members=order[best : best + count],
        runner_up=int(counts[windows_away > 2].max(initial=0)),
        significant=bool(count >= tuned.FEWEST_VOTES and p_value < tuned.FALSE_PEAK),
    )


def find_jumps(scene: Scene, events: Events, residuals: Residuals, max_offset: float) -> Floats:
    """(c,) the further delay at which a channel's free arrivals would fit more events than it hears now; mostly 0."""
    jumps = np.zeros(scene.channel_count)
    hits = residuals.heard.sum(axis=0)
    votes_needed = np.maximum(hits + 1, tuned.FEWEST_VOTES)
    suspects = np.flatnonzero(events.size - hits >= votes_needed)
    if not len(suspects):
        return jumps

    free = events.unexplained(len(scene.times))
    for c in suspects:
        sensor = scene.sensor[c]
        at_sensor = slice(scene.starts[sensor], scene.starts[sensor + 1])
        usable = free[at_sensor] & scene.labelled_as(scene.phase[c], at_sensor)
        free_times = scene.times[at_sensor][usable]
        if len(free_times) >= votes_needed[c]:
            reach = max_offset if scene.phase[c] == 0 else scene.radius * scene.slowness[c]
            jumps[c] = _jump(scene, residuals, int(c), free_times, reach, votes_needed[c])
    return jumps


def _jump(scene: Scene, residuals: Residuals, c: int, free_times: Floats, reach: float, votes_needed: int) -> float:
    """The lag of channel c's free arrivals behind the events that it has missed, or 0 if there is no clear one."""
    sigma = scene.sigmas[c]
    width = tuned.PEAK_WIDTH * sigma
    missed = np.flatnonzero(~residuals.heard[:, c])
    voters = missed[:: math.ceil(len(missed) / MOST_VOTERS)]
    voter, lags = all_lags(residuals.predicted[voters, c], free_times, reach)
    best = peak(lags, width)

    votes_of_all = len(best.members) * len(missed) / len(voters)
    if not best.significant or votes_of_all < votes_needed or abs(best.lag) <= sigma:
        return 0.0
    if scene.phase[c] > 0:
        return best.lag

    # From events at one place, a steady lag is as likely a path round an obstacle.
    distances = residuals.distances[voters[voter[best.members]]]
    relative_distances = distances[:, c] - distances.mean(axis=1)
    return best.lag if np.ptp(relative_distances) > width else 0.0
