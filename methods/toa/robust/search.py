"""Candidates: arrivals at three sensors fix an event in closed form, and a Kalman update adds the other channels."""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.compiled import lean, lean_inline
from workbench.toolkit.association import NONE
from workbench.toolkit.gaussian import ROOT_TWO_PI, invert
from workbench.toolkit.geometry import trilaterate
from workbench.toolkit.kalman import correct, project

from . import tuned
from .events import STATE, TIME, Events, X, Y, Z, joined
from .fitting import settle
from .scene import Scene
from .scoring import fit
from .travel import linearize, start_information, usual_height
from .workspace import Record, Records, Workspace, look_up, store

Three = tuple[int, int, int]
# How firmly an arrival is spoken for. A seed may have a total of SURE: a doubted event's arrivals seed it again,
# and two free arrivals may want any third.
FREE = 0
DOUBTED = 1
SURE = 3
_ARRIVAL = np.dtype([("first", bool), ("claim", np.int64), ("best", np.int64)], align=True)  # the best new candidate


class Claims(NamedTuple):
    """What is known of the arrivals, by which most seeds can be skipped."""

    first: Bools  # (n,) whether its label allows that it is of the first phase
    claim: Ints  # (n,) by the events that are already found
    certain: float  # the score at which a new candidate is sure of its arrivals
    rates: Floats  # (s,) of all arrivals, which a seed must beat

    @staticmethod
    def of(scene: Scene, found: Events) -> "Claims":
        """`found` are the events of the last turn."""
        usual = 0.0
        claim = np.full(len(scene.times), FREE)
        if len(found.scores):
            usual = tuned.USUAL_SHARE * float(np.sort(found.scores)[(len(found.scores) - 1) // 2])
            firmness = np.where(found.scores >= usual, SURE, DOUBTED * (found.scores >= tuned.CERTAIN))
            claim = np.append(firmness, FREE)[found.owners(len(claim))]
        rates = np.maximum(np.diff(scene.starts), 1) / max(float(scene.times.max(initial=0)), 2 * scene.radius)
        return Claims(scene.clutter[0] <= scene.clutter.min(axis=0), claim, max(tuned.CERTAIN, usual), rates)

    def part(self, arrivals: Ints) -> "Claims":
        return self._replace(first=self.first[arrivals], claim=self.claim[arrivals])


def search(work: Workspace, triples: Ints, levels: Floats, claims: Claims) -> Events:
    """Candidates from every seed whose arrivals are not spoken for. They may share arrivals.

    Args:
        work: The arrivals and the model.
        triples: From the module of that name.
        levels: From `seed_levels`.
        claims: Of the same arrivals.
    """
    channels = work.channels
    arrivals = np.empty(len(work.times), _ARRIVAL)
    arrivals["first"], arrivals["claim"], arrivals["best"] = claims.first, claims.claim, NONE
    channels["rate"], nobody = claims.rates[channels["sensor"]], np.full(len(arrivals), NONE)
    new = Events.empty(len(arrivals) + 64, len(channels))
    count = 0
    while True:
        done, count = _search(work, triples, levels, arrivals, nobody, claims.certain, new, count)
        if done == len(triples):
            return Events._make(field[:count] for field in new)
        triples = triples[done:]
        new = joined(new, Events.empty(3 * count, len(channels)))


@lean
def seed(event: Record, channels: Records, triple: Three, root: int) -> bool:
    """Find one of the two events that fit three arrivals on the flat chart. Returns whether there is that one.

    Args:
        event: Has its height, and gets its place and time.
        channels: With the `observed` times.
        triple: Three of one phase, which are not on a line.
        root: 0 or 1.
    """
    state = event.state
    corners = event.corners
    times = event.vector
    for n in range(tuned.SEED):
        own = channels[triple[n]]
        corners[n, 0], corners[n, 1], corners[n, 2], times[n] = own.x, own.y, own.z, own.observed - own.delay
    slowness = channels[triple[0]].slowness
    lags = (times[1] - times[0]) / slowness, (times[2] - times[0]) / slowness
    state[X], state[Y], distance = trilaterate(corners, (0, 1, 2), lags, state[Z], root)
    state[TIME] = times[0] - distance * slowness
    return distance == distance


@lean
def _search(
    work: Workspace,
    triples: Ints,
    levels: Floats,
    arrivals: Records,
    nobody: Ints,
    certain: float,
    new: Events,
    count: int,
) -> tuple[int, int]:
    """Add to the `count` candidates in `new` until it is full. Returns the triples that are done, and the count."""
    model, event, channels, times, _ = work
    for done in range(len(triples)):
        order = triples[done]
        a = channels[order[0]]
        b = channels[order[1]]
        c = channels[order[2]]
        z = usual_height(model, channels, (a.x + b.x + c.x) / 3, (a.y + b.y + c.y) / 3)
        ab = _lags(a, b)
        ac = _lags(a, c)
        bc = _lags(b, c)
        second = b.start
        third = c.start
        for i in range(a.start, a.end):
            while second < b.end and times[second] < times[i] + ab[0]:
                second += 1
            while third < c.end and times[third] < times[i] + ac[0]:
                third += 1
            for j in range(second, b.end):
                if times[j] > times[i] + ab[1] or not arrivals[i].first:
                    break
                if not arrivals[j].first or arrivals[i].claim + arrivals[j].claim > SURE:
                    continue
                for k in range(third, c.end):
                    if times[k] > min(times[i] + ac[1], times[j] + bc[1]):
                        break
                    p = arrivals[i]
                    q = arrivals[j]
                    r = arrivals[k]
                    if times[k] < times[j] + bc[0] or p.claim + q.claim + r.claim > SURE or not r.first:
                        continue
                    for n in range(2 * len(levels)):
                        level = n >> 1
                        root = n & 1
                        if not root and p.best == q.best == r.best != NONE:  # it would only find that candidate again
                            break
                        a.observed = times[i]
                        b.observed = times[j]
                        c.observed = times[k]
                        event.state[Z] = z + levels[level, 0]
                        if (
                            seed(event, channels, (order[0], order[1], order[2]), root)
                            and _grow(model, event, channels, times, order, levels[level, 0], levels[level, 1])
                            and fit(work, nobody) > tuned.LOWEST_SCORE
                        ):
                            store(event, channels, new, count)
                            count += _is_new(new.picks, new.scores, count, arrivals, certain)
                            if count == len(new.scores):
                                return done, count
    return len(triples), count


@lean
def _lags(a: Record, b: Record) -> tuple[float, float]:
    """The least and the most by which an arrival at b may follow that at a."""
    longest = a.slowness * math.sqrt((a.x - b.x) ** 2 + (a.y - b.y) ** 2 + (a.z - b.z) ** 2) + tuned.LAG_SLACK * a.sigma
    return b.delay - a.delay - longest, b.delay - a.delay + longest


@lean
def _grow(
    model: Record, event: Record, channels: Records, times: Floats, order: Ints, level: float, spread: float
) -> bool:
    """Add each further channel's nearest arrival if it beats chance. Returns whether the seed is worth a fit."""
    state = event.state
    covariance = event.covariance
    cross = event.vector
    if state[X] ** 2 + state[Y] ** 2 > (tuned.FURTHEST_SEED * model.radius) ** 2:
        return False
    for n in range(len(order)):
        channels[order[n]].weight = 1 / model.sigma**2 if n < tuned.SEED else 0.0
    if model.curved:  # the closed form is the chart's, and so only a start
        event.held[Z] = 1.0
        settle(model, event, channels, model.radius)
        event.held[Z] = 0.0
    start_information(model, event, spread)
    for n in range(tuned.SEED):
        channel = channels[order[n]]
        linearize(model, event, channel)
        slopes = channel.slopes
        weight = 1 / _seed_noise(channel.sigma, spread**2, channel.distance)
        for i in range(STATE):
            for j in range(STATE):
                covariance[i, j] += slopes[i] * slopes[j] * weight
    invert(covariance, STATE)
    heard = tuned.SEED
    odds = 1.0
    peak = 0.0
    for n in range(tuned.SEED, len(order)):
        channel = channels[order[n]]
        if channel.start == channel.end:
            continue
        p = min(channel.p_detect, tuned.SEED_P_DETECT)
        predicted = linearize(model, event, channel)
        i = look_up(times, channel, predicted)
        i -= i == channel.end or (i > channel.start and predicted - times[i - 1] < times[i] - predicted)
        innovation = times[i] - predicted
        noise = _seed_noise(channel.sigma, covariance[Z, Z], channel.distance)
        variance = project(covariance, channel.slopes, cross) + noise
        ratio = 0.0
        if innovation**2 < tuned.EARLIEST**2 * variance:
            ratio = p * math.exp(-(innovation**2) / (2 * variance)) / (ROOT_TWO_PI * math.sqrt(variance) * channel.rate)
        if ratio > 1 - p:
            heard = heard + 1
            odds = min(odds * ratio, 1e100)
            peak = max(peak, odds)
            channel.observed, channel.weight = times[i], 1 / channel.sigma**2
            correct(state, covariance, cross, innovation, variance)
        else:
            odds *= 1 - p
            if odds < tuned.HOPELESS_ODDS:
                break
    if heard < model.fewest or not (odds > 1 or peak > tuned.PEAK_ODDS):
        return False
    if model.spread == 0:
        state[Z] = usual_height(model, channels, state[X], state[Y])
    if model.curved or level != 0 or model.low > -np.inf:  # the updates were linear, and may be many sigmas off
        settle(model, event, channels, model.spread)
    return True


@lean_inline
def _seed_noise(sigma: float, height_variance: float, distance: float) -> float:
    """The variance of an arrival, with the second-order term of a height that is loosely known."""
    return tuned.SEED_NOISE * sigma**2 + height_variance**2 / (2 * (distance**2 + height_variance))


@lean
def _is_new(picks: Ints, scores: Floats, last: int, arrivals: Records, certain: float) -> bool:
    """Whether the last candidate is neither a repeat nor far behind a rival for each of its arrivals."""
    score = scores[last]
    hopeful = False
    compared = NONE
    for i in picks[last]:
        if i != NONE:
            best = arrivals[i].best
            hopeful |= best == NONE or score > tuned.FAR_BEHIND * scores[best]
            if best != NONE and best != compared and score < scores[best] + tuned.SAME_SCORE:
                c = 0
                compared = best
                while picks[best, c] == picks[last, c]:
                    c += 1
                    if c == picks.shape[1]:
                        return False
    for i in picks[last]:
        if hopeful and i != NONE and (arrivals[i].best == NONE or score > scores[arrivals[i].best]):
            arrivals[i].best = last
            arrivals[i].claim = SURE if score > certain else arrivals[i].claim
    return hopeful
