"""Stages 1 and 2 of the paper: candidates from circles, their goodness, and their refinement.

A candidate is a row (x, y, time, goodness); its grouping is its compelling arrival at each sensor, or -1.
"""

import math
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import bdtr, gammaincc

from workbench.arrays import Floats, Ints
from workbench.compiled import lean
from workbench.toolkit.gaussian import ROOT_TWO_PI
from workbench.toolkit.geometry import crossing

from .recording import Recording, first_after, nearest

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]  # `map`, or `side_by_side`
STRETCH, BATCH = 16, 4096  # in one job: the arrivals of a pair's first sensor, and the candidates that are refined


class Noise(NamedTuple):
    sigma: float
    p_miss: float
    rate: float  # lambda, that of all arrivals at a sensor
    lag: float = 0.0  # the standard deviation of an event's time about the nearest hypothesized one


class Search(NamedTuple):
    """The settings of stage 1."""

    step: float  # between hypothesized times
    reach: float  # the largest radius
    noise: Noise
    threshold: float  # of the goodness


def plausible_candidates(recording: Recording, pairs: Ints, search: Search, spread: Map) -> tuple[Floats, int]:
    """The candidates whose goodness passes, and the count of all.

    Each pair of sensors, in each stretch of time, is a job of its own. `spread` maps a function over the jobs.
    """
    arrays = (recording.sites, recording.times, recording.starts)
    starts = recording.starts.tolist()

    def intersect(job: tuple[int, int, int, int]) -> tuple[Floats, int]:
        kept, count = _intersect_all(*arrays, job, search, found := np.empty((BATCH, 4)))
        if kept > BATCH:
            _intersect_all(*arrays, job, search, found := np.empty((kept, 4)))
        return found[:kept].copy(), count

    jobs = [
        (a, b, first, min(first + STRETCH, starts[a + 1]))
        for a, b in pairs.tolist()
        for first in range(starts[a], starts[a + 1], STRETCH)
    ]
    done = list(spread(intersect, jobs))
    return np.concatenate([np.empty((0, 4)), *(found for found, _ in done)]), sum(count for _, count in done)


def merge_duplicates(recording: Recording, candidates: Floats, gate: float) -> Floats:
    """Of the candidates with one grouping, keep that of the greatest goodness."""
    candidates = candidates[np.argsort(-candidates[:, 3], kind="stable")]
    groupings = np.empty((len(candidates), len(recording.sites)), np.int64)
    _group(recording.sites, recording.times, recording.starts, candidates, gate, groupings)
    keys = groupings.view(f"V{groupings.itemsize * groupings.shape[1]}").ravel()
    return candidates[np.sort(np.unique(keys, return_index=True)[1])]


def refine(recording: Recording, candidates: Floats, gate: float, rounds: int, noise: Noise, spread: Map) -> Floats:
    """Eqs. 19-21, regrouping in each round. The goodness is then that of the refined event, without its spread."""
    batches = np.array_split(candidates, 1 + len(candidates) // BATCH)
    return np.concatenate(list(spread(lambda batch: _refine(recording, batch, gate, rounds, noise), batches)))


def _refine(recording: Recording, candidates: Floats, gate: float, rounds: int, noise: Noise) -> Floats:
    sites = recording.sites
    times = np.append(recording.times, 0)
    candidates = candidates.copy()
    groupings = np.empty((len(candidates), len(sites)), np.int64)
    for _ in range(rounds):
        _group(sites, recording.times, recording.starts, candidates, gate, groupings)
        offsets = candidates[:, None, :2] - sites[:, :2]
        heard = groupings >= 0
        ranges = np.sqrt(np.sum(offsets**2, axis=-1, keepdims=True)) + 1e-300
        slopes = np.concatenate([offsets / ranges, np.ones_like(ranges)], axis=-1) * heard[..., None]
        mismatch = (times[groupings] - candidates[:, 2:3])[..., None] - ranges
        across = slopes.transpose(0, 2, 1)
        candidates[:, :3] += np.linalg.solve(across @ slopes + 1e-9 * np.eye(3), across @ mismatch)[..., 0]
    _rate(sites, recording.times, recording.starts, candidates, noise)
    return candidates


@cache
def goodness_threshold(sensors: int, noise: Noise, throw: float) -> float:
    """Appendix C: the goodness that a true event falls below with probability `throw`.

    The paper samples eq. 39. It is a binomial mixture of shifted chi-squared laws, so we solve it instead.
    """
    sigma = math.hypot(noise.sigma, noise.lag)
    p_miss = noise.p_miss
    rate = noise.rate
    heard = np.arange(sensors + 1)
    chances = np.diff(bdtr(heard, sensors, 1 - p_miss), prepend=0)
    best = heard * math.log((1 - p_miss) / (sigma * ROOT_TWO_PI)) + (sensors - heard) * math.log(p_miss * rate)

    def excess(threshold: float) -> float:
        return float(chances @ gammaincc(np.maximum(heard / 2, 1e-9), np.maximum(best - threshold, 0))) - throw

    return float(brentq(excess, best.min() - 10 * sensors - 100, best.max() + 1))


@lean
def _goodness(
    sites: Floats,
    times: Floats,
    starts: Ints,
    x: float,
    y: float,
    time: float,
    k: tuple[float, float, float, float],
    noise: Noise,
) -> float:
    """Eqs. 13, 17 and 18. An error in the time changes both radii alike, and the prediction with them."""
    (sigma, p_miss, rate, lag) = noise
    total = 0.0
    for s in range(len(sites)):
        dx = x - sites[s, 0]
        dy = y - sites[s, 1]
        distance = math.sqrt(dx * dx + dy * dy + 1e-300)
        predicted = time + distance
        likelihood = p_miss * rate
        best = nearest(times, starts[s], starts[s + 1], predicted)
        if best >= 0:
            by_a = (dx * k[0] + dy * k[2]) / distance
            by_b = (dx * k[1] + dy * k[3]) / distance
            variance = sigma**2 * (1 + by_a**2 + by_b**2) + (lag * (1 - by_a - by_b)) ** 2
            exponent = -((times[best] - predicted) ** 2) / (2 * variance)
            if exponent > -40:
                likelihood += (1 - p_miss) * math.exp(exponent) / (ROOT_TWO_PI * math.sqrt(variance))
        total += math.log(likelihood)
    return total


@lean
def _intersect_all(
    sites: Floats, times: Floats, starts: Ints, job: tuple[int, int, int, int], search: Search, found: Floats
) -> tuple[int, int]:
    (a, b, low, high) = job
    (step, reach, noise, threshold) = search
    kept = count = 0
    apart = math.hypot(sites[a, 0] - sites[b, 0], sites[a, 1] - sites[b, 1])
    for i in range(low, high):
        first = first_after(times, starts[b], starts[b + 1], times[i] - apart)
        for j in range(first, first_after(times, first, starts[b + 1], times[i] + apart)):
            earliest = max(times[i], times[j]) - reach
            latest = (times[i] + times[j] - apart) / 2
            for tick in range(math.ceil(earliest / step), math.floor(latest / step) + 1):
                for side in (-1.0, 1.0):
                    u = tick * step
                    point = crossing(sites[a], sites[b], times[i] - u, times[j] - u, side)  # eqs. 11 and 29
                    if point[0] == point[0]:
                        count += 1
                        goodness = _goodness(sites, times, starts, point[0], point[1], u, point[2:], noise)
                        if goodness >= threshold and kept < len(found):
                            found[kept, 0] = point[0]
                            found[kept, 1] = point[1]
                            found[kept, 2] = u
                            found[kept, 3] = goodness
                        kept += goodness >= threshold
    return kept, count


@lean
def _group(sites: Floats, times: Floats, starts: Ints, candidates: Floats, gate: float, groupings: Ints) -> None:
    for n in range(len(candidates)):
        for s in range(len(sites)):
            predicted = candidates[n, 2] + math.hypot(candidates[n, 0] - sites[s, 0], candidates[n, 1] - sites[s, 1])
            best = nearest(times, starts[s], starts[s + 1], predicted)
            groupings[n, s] = best if best >= 0 and abs(times[best] - predicted) <= gate else -1


@lean
def _rate(sites: Floats, times: Floats, starts: Ints, candidates: Floats, noise: Noise) -> None:
    for n in range(len(candidates)):
        x = candidates[n, 0]
        y = candidates[n, 1]
        time = candidates[n, 2]
        candidates[n, 3] = _goodness(sites, times, starts, x, y, time, (0.0, 0.0, 0.0, 0.0), noise)
