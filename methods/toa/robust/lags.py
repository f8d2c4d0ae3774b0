"""The lag at which two trains of times coincide most often. It finds delays that are too large for a fit to reach."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammainc

from workbench.arrays import Floats, Ints
from workbench.toolkit.association import NONE

from . import tuned
from .events import Events
from .fitting import Residuals
from .scene import Scene


class Peak(NamedTuple):
    lag: float
    members: Ints  # the places of the lags that are in it
    runner_up: int  # how many are in the best window that is apart from it
    clear: bool  # whether chance would hardly give it


def pairs(first: Floats, second: Floats, reach: float) -> tuple[Ints, Floats]:
    """For every pair that is within `reach`: its place in `first`, and its lag. `second` ascends."""
    low = np.searchsorted(second, first - reach)
    high = np.searchsorted(second, first + reach)
    place = np.repeat(np.arange(len(first)), high - low)
    return place, second[np.arange(len(place)) + (high - np.cumsum(high - low))[place]] - first[place]


def peak(lags: Floats, width: float) -> Peak:
    """The window of this width that holds most lags; of equal ones, that nearest to 0."""
    if not len(lags):
        return Peak(0.0, np.zeros(0, np.int64), 0, False)
    order = np.argsort(lags)
    lags = lags[order]
    counts = np.searchsorted(lags, lags + width) - np.arange(len(lags))
    best = int(np.argmax(counts - np.abs(lags) / (2 * np.abs(lags).max() + width)))
    count = counts[best]
    away = np.abs(lags - lags[best]) / width
    windows = max((lags[-1] - lags[0]) / width, tuned.SURROUNDINGS)
    nearby = (np.sum(away < tuned.SURROUNDINGS) - count) / (2 * tuned.SURROUNDINGS)
    chance = windows * gammainc(count, max(nearby, len(lags) / windows))  # Poisson's tail
    clear = count >= tuned.FEWEST_VOTES and chance < tuned.FALSE_PEAK
    members = order[best : best + count]
    return Peak(float(np.median(lags[best : best + count])), members, int(counts[away > 2].max(initial=0)), bool(clear))


def find_jumps(scene: Scene, found: Events, residuals: Residuals) -> Floats:
    """(c,) the further delay at which a channel's free arrivals would fit more events than it hears now; mostly 0."""
    jumps = np.zeros(len(scene.sites))
    hits = residuals.heard.sum(axis=0)
    needed = np.maximum(hits + 1, tuned.FEWEST_VOTES)
    doubted = np.flatnonzero(len(found.scores) - hits >= needed)
    free = found.owners(len(scene.times)) == NONE if len(doubted) else np.zeros(0, bool)
    for c in doubted:
        own = slice(*scene.starts[scene.sensor[c] :][:2])
        phase = scene.phase[c]
        sigma = scene.sigmas[c]
        times = scene.times[own][free[own] & (scene.clutter[phase, own] <= scene.clutter[:, own].min(axis=0))]
        if len(times) < needed[c]:
            continue
        missed = np.flatnonzero(~residuals.heard[:, c])
        chosen = missed[:: -(-len(missed) // tuned.VOTERS)]
        reach = scene.radius * scene.slowness[c] if phase else tuned.LARGEST_OFFSET
        place, lags = pairs(residuals.predicted[chosen, c], times, reach)
        best = peak(lags, tuned.PEAK_WIDTH * sigma)
        if best.clear and len(best.members) * len(missed) / len(chosen) >= needed[c] and abs(best.lag) > sigma:
            # From events at one place, a steady lag is as likely a path round an obstacle.
            distance = residuals.distance[chosen[place[best.members]]]
            if phase or np.ptp(distance[:, c] - distance.mean(axis=1)) > tuned.PEAK_WIDTH * sigma:
                jumps[c] = best.lag
    return jumps
