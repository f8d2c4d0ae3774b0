"""Candidates: arrivals at three sensors fix an event in closed form, and a Kalman update adds the other channels."""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.compiled import lean, lean_inline
from workbench.toolkit.association import NONE
from workbench.toolkit.gaussian import ROOT_TWO_PI, bell, invert
from workbench.toolkit.geometry import trilaterate
from workbench.toolkit.kalman import correct, project

from ..recording import first_after, nearest
from . import tuned
from .events import STATE, TIME, Events, X, Y, Z, take
from .fitting import Scratch, settle
from .scene import Scene, linearize, start_information, usual_height
from .scoring import fit


class _Claims(NamedTuple):
    """What is known of the arrivals, by which most seeds can be skipped."""

    first: Bools  # (n,) whether its label allows that it is of the first phase
    owner: Ints  # (n,) among the events already found
    best: Ints  # (n,) the best new candidate that has each
    certain: float  # the score at which a new candidate counts as an owner
    nobody: Ints  # (n,) all NONE, since a candidate is fitted as if it had no rivals
    rates: Floats  # (s,) of all arrivals, which a seed must beat


def search(scene: Scene, triples: Ints, levels: Floats, found: Events | None = None) -> Events:
    """Candidates from every seed of which at most one arrival is spoken for. They may share arrivals.

    Args:
        scene: The arrivals and the model.
        triples: From the module of that name.
        levels: From `seed_levels`.
        found: The events of the last turn. Only the better of them speak for their arrivals.
    """
    channels, arrivals = len(scene.sites), len(scene.times)
    owner = nobody = np.full(arrivals, NONE)
    usual, first = 0.0, scene.clutter[0] <= scene.clutter.min(axis=0)
    if found is not None and len(found.scores):
        usual = tuned.USUAL_SHARE * float(np.sort(found.scores)[(len(found.scores) - 1) // 2])
        owner = take(found, found.scores >= usual).owners(arrivals)
    rates = np.maximum(np.diff(scene.starts), 1) / max(float(scene.times.max(initial=0)), 2 * scene.radius)
    size = arrivals + 64
    while True:
        new = Events.empty(size, channels)
        claims = _Claims(first, owner, nobody.copy(), max(tuned.CERTAIN, usual), nobody, rates)
        if (count := _search(scene, triples, levels, claims, new, Scratch.of(scene))) < size:
            return take(new, np.arange(count))
        size *= 4


@lean_inline
def seed(scene: Scene, sensors: tuple[int, int, int], picks: tuple[int, int, int], root: int, state: Floats) -> bool:
    """Find one of the two events that fit three arrivals on the flat chart. Returns whether there is that one.

    Args:
        scene: The arrivals.
        sensors: Three channels of one phase, which are not on a line.
        picks: An arrival of each.
        root: 0 or 1.
        state: Has the event's height, and gets its place and time.
    """
    (a, b, c), (i, j, k), times, delays = sensors, picks, scene.times, scene.delays
    first, slowness = times[i] - delays[a], scene.slowness[a]
    lags = (times[j] - delays[b] - first) / slowness, (times[k] - delays[c] - first) / slowness
    state[X], state[Y], distance = trilaterate(scene.sites, sensors, lags, state[Z], root)
    state[TIME] = first - distance * slowness
    return distance == distance


@lean
def _search(scene: Scene, triples: Ints, levels: Floats, claims: _Claims, new: Events, scratch: Scratch) -> int:
    """Returns the count of candidates, which stops when `new` is full."""
    sites, times, starts, best, count = scene.sites, scene.times, scene.starts, claims.best, np.int64(0)
    for order in triples:
        a, b, c = order[0], order[1], order[2]
        x, y = (sites[a, 0] + sites[b, 0] + sites[c, 0]) / 3, (sites[a, 1] + sites[b, 1] + sites[c, 1]) / 3
        z = usual_height(sites, scene.heights, x, y, scene.radius)
        ab, ac, bc = _lags(scene, a, b), _lags(scene, a, c), _lags(scene, b, c)
        for i in range(starts[a], starts[a + 1]):
            j = first_after(times, starts[b], starts[b + 1], times[i] + ab[0]) - 1
            first = first_after(times, starts[c], starts[c + 1], times[i] + ac[0])
            while claims.first[i] and (j := j + 1) < starts[b + 1] and times[j] <= times[i] + ab[1]:
                k, last = first - 1, min(times[i] + ac[1], times[j] + bc[1])
                while claims.first[j] and (k := k + 1) < starts[c + 1] and times[k] <= last:
                    owned = 0
                    for n in (i, j, k):
                        owned += claims.owner[n] != NONE or (best[n] != NONE and new.scores[best[n]] > claims.certain)
                    if times[k] < times[j] + bc[0] or owned > 1 or not claims.first[k]:
                        continue
                    for level in levels:
                        if best[i] == best[j] == best[k] != NONE:  # the seed would only find that candidate again
                            break
                        for root in range(2):
                            state = new.states[count]
                            state[Z] = z + level[0]
                            if (
                                seed(scene, (a, b, c), (i, j, k), root, state)
                                and _grow(scene, order, (i, j, k), claims.rates, state, level, scratch)
                                and fit(scene, claims.nobody, new, int(count), scratch) > tuned.LOWEST_SCORE
                            ):
                                count += _is_new(new, int(count), best)
                                if count == len(new.scores):
                                    return int(count)
    return int(count)


@lean_inline
def _lags(scene: Scene, a: int, b: int) -> tuple[float, float]:
    """The least and the most by which an arrival at b may follow that at a."""
    squared = 0.0
    for axis in range(3):
        squared += (scene.sites[a, axis] - scene.sites[b, axis]) ** 2
    longest = scene.slowness[a] * math.sqrt(squared) + tuned.LAG_SLACK * scene.sigmas[a]
    return scene.delays[b] - scene.delays[a] - longest, scene.delays[b] - scene.delays[a] + longest


@lean_inline
def _grow(
    scene: Scene, order: Ints, picks: tuple[int, int, int], rates: Floats, state: Floats, level: Floats,
    scratch: Scratch,
) -> bool:  # fmt: skip
    """Add each further channel's nearest arrival if it beats chance. Returns whether the seed is worth a fit."""
    covariance, slopes, cross = scratch.covariance, scratch.slopes[0], scratch.vector
    if state[X] ** 2 + state[Y] ** 2 > (tuned.FURTHEST_SEED * scene.radius) ** 2:
        return False
    curved = scene.globe.projection.curved
    for c in order:
        scratch.weight[c] = 0.0
    for n in range(tuned.SEED):
        scratch.observed[order[n]], scratch.weight[order[n]] = scene.times[picks[n]], 1 / scene.sigmas[0] ** 2
    if curved:  # the closed form is the chart's, and so only a start
        scratch.held[Z] = 1.0
        settle(scene, state, scene.radius, scratch)
        scratch.held[Z] = 0.0
    start_information(scene, state, level[1], covariance)
    for c in order[: tuned.SEED]:
        noise = _seed_noise(scene.sigmas[c], level[1] ** 2, linearize(scene, c, state, slopes)[1])
        for i in range(STATE):
            for j in range(STATE):
                covariance[i, j] += slopes[i] * slopes[j] / noise
    invert(covariance, STATE)
    heard, odds, peak = tuned.SEED, 1.0, 0.0
    for c in order[tuned.SEED :]:
        p, s = min(scene.p_detect[c], tuned.SEED_P_DETECT), scene.sensor[c]
        predicted, distance = linearize(scene, c, state, slopes)
        index = nearest(scene.times, scene.starts[s], scene.starts[s + 1], predicted)
        if index == NONE:
            continue
        innovation = scene.times[index] - predicted
        variance = project(covariance, slopes, cross) + _seed_noise(scene.sigmas[c], covariance[Z, Z], distance)
        ratio = p * bell(innovation / math.sqrt(variance)) / (ROOT_TWO_PI * math.sqrt(variance) * rates[s])
        if ratio > 1 - p:
            heard, odds = heard + 1, min(odds * ratio, 1e100)
            peak = max(peak, odds)
            scratch.observed[c], scratch.weight[c] = scene.times[index], 1 / scene.sigmas[c] ** 2
            correct(state, covariance, cross, innovation, variance)
        else:
            odds *= 1 - p
            if odds < tuned.HOPELESS_ODDS:
                break
    if heard < scene.fewest or not (odds > 1 or peak > tuned.PEAK_ODDS):
        return False
    if scene.heights.spread == 0:
        state[Z] = usual_height(scene.sites, scene.heights, state[X], state[Y], scene.radius)
    if curved or level[0] != 0 or scene.heights.low > -np.inf:  # the updates were linear, and may be many sigmas off
        settle(scene, state, scene.heights.spread, scratch)
    return True


@lean_inline
def _seed_noise(sigma: float, height_variance: float, distance: float) -> float:
    """The variance of an arrival, with the second-order term of a height that is loosely known."""
    return tuned.SEED_NOISE * sigma**2 + height_variance**2 / (2 * (distance**2 + height_variance))


@lean
def _is_new(new: Events, last: int, best: Ints) -> bool:
    """Whether the last candidate is neither a repeat nor far behind a rival for each of its arrivals."""
    picks, score, hopeful = new.picks[last], new.scores[last], False
    for i in picks:
        if i != NONE and best[i] != NONE:
            same = True
            for s in range(len(picks)):
                same &= new.picks[best[i], s] == picks[s]
            if same and score < new.scores[best[i]] + tuned.SAME_SCORE:
                return False
        if i != NONE:
            hopeful |= best[i] == NONE or score > tuned.FAR_BEHIND * new.scores[best[i]]
    for i in picks:
        if hopeful and i != NONE and (best[i] == NONE or score > new.scores[best[i]]):
            best[i] = last
    return hopeful
