"""Coherent echoes. A wall gives every sensor an echo from the same mirror image, and that fits as an event.

An image has the time of emission of its source, and is further from every sensor. Two real sources that sound at once
are each the nearer to some sensor, unless one is well outside the array. See Allen and Berkley, "Image method for
efficiently simulating small-room acoustics" (1979).
"""

import numpy as np
from scipy.stats import false_discovery_control

from workbench.arrays import Ints
from workbench.toolkit.association import NONE

from ..lookup import pairs_within
from . import tuned
from .events import TIME
from .solution import Solution

_REACH = 4  # crossings of the array: an image whose time is further off than this is too loose to be told


def sources_of(solution: Solution) -> Ints:
    """(e,) the event that each is an echo of, or NONE. A source is no echo itself."""
    events = solution.events
    sources = np.full(events.size, NONE)
    if events.size < 2:
        return sources
    image, source = _pairs(solution)
    time_variances = solution.residuals.covariances()[:, TIME, TIME]
    windows = tuned.CLEAR_DEVIATIONS * np.sqrt(time_variances[image] + time_variances[source])
    at_once = np.abs(events.states[image, TIME] - events.states[source, TIME]) < windows

    heard = events.heard
    either = heard[image] | heard[source]
    lags = np.where(either, solution.residuals.predicted[image] - solution.residuals.predicted[source], np.nan)
    mean_lags = np.nanmean(lags, axis=1)
    slack = tuned.LAG_SLACK * solution.scene.sigmas.max()
    later = (np.nanmin(lags, axis=1) > -slack) & (mean_lags > slack)
    # A far source's time is loose, so its next shot may seem to be at once too. But that has one lag at all sensors.
    elsewhere = np.nanmax(lags, axis=1) - np.nanmin(lags, axis=1) > 2 * slack
    # Arrivals have no amplitudes, so the earlier sound counts as the stronger, unless it may be a mere phantom.
    stronger = events.scores[source] > events.scores[image] / tuned.UNBEATABLE_FACTOR
    is_echo = at_once & later & elsewhere & stronger
    if not is_echo.any():
        return sources

    # Another sound may have come so near in time by chance. Benjamini and Hochberg's rule keeps such flags rare.
    passing_times = np.sort(solution.residuals.predicted.mean(axis=1))
    later_sounds = np.count_nonzero(np.diff(passing_times) > mean_lags[is_echo].max())
    chances = later_sounds / solution.setting.recording.duration * np.minimum(2 * windows, mean_lags)
    p_values = np.ones(events.size)
    np.minimum.at(p_values, image[is_echo], chances[is_echo])
    is_echo &= false_discovery_control(p_values)[image] < tuned.NEGLIGIBLE_SHARE

    earliest_last = np.flatnonzero(is_echo)[np.argsort(mean_lags[is_echo])]
    sources[image[earliest_last]] = source[earliest_last]
    while np.any(is_second_hand := (sources != NONE) & (sources[sources] != NONE)):
        sources[is_second_hand] = sources[sources[is_second_hand]]
    return sources


def _pairs(solution: Solution) -> tuple[Ints, Ints]:
    """The pairs of events of one tag whose times are near each other."""
    recording = solution.setting.recording
    times = solution.events.states[:, TIME]
    order = np.argsort(times)
    image, rank = pairs_within(times[order], times, _REACH * recording.diameter)
    tags = recording.tags_of(solution.events.picks)
    kept = (image != order[rank]) & (tags[image] == tags[order[rank]])
    return image[kept], order[rank][kept]
