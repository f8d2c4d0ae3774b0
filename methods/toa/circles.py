"""Stages 1 and 2 of the paper: candidates from circles, their goodness, and their refinement.

If an event's time is hypothesized, each arrival puts it on a circle about its sensor, and two circles cross in two
candidates. A candidate's goodness is the log likelihood of the arrivals nearest to its predictions. Those that pass
a threshold are refined by Gauss-Newton steps. The equations' numbers are those of Venkateswaran and Madhow,
"Localizing multiple events using times of arrival" (2012).

A candidate is a row (x, y, time, goodness). Its grouping is its compelling arrival at each sensor, which is the
nearest if that is within a gate, and otherwise NONE.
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
from workbench.toolkit.association import NONE
from workbench.toolkit.gaussian import ROOT_TWO_PI
from workbench.toolkit.geometry import crossing
from workbench.toolkit.least_squares import normal_equations

from .lookup import first_after, first_of_equal_rows, nearest
from .recording import Recording

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]  # `map`, or `side_by_side`
RadiusJacobian = tuple[float, float, float, float]  # of a crossing by its radii: dx/dra, dx/drb, dy/dra and dy/drb

X, Y, TIME, GOODNESS = range(4)  # a candidate's columns
_ARRIVALS_PER_JOB = 16  # of a pair's first sensor
_CANDIDATES_PER_JOB = 4096


class Noise(NamedTuple):
    """The paper's model of the arrivals."""

    sigma: float
    p_miss: float
    rate: float  # lambda, that of all arrivals at a sensor
    time_error: float = 0.0  # the standard deviation of an event's time about the nearest hypothesized one


class Search(NamedTuple):
    """The settings of stage 1."""

    time_step: float  # between hypothesized times
    reach: float  # the largest radius
    noise: Noise
    threshold: float  # of the goodness


class _Job(NamedTuple):
    """The circles of the arrivals from `start` to `end`, which are sensor a's, are crossed with all of sensor b's."""

    a: int
    b: int
    start: int
    end: int


def plausible_candidates(recording: Recording, pairs: Ints, search: Search, map_jobs: Map) -> tuple[Floats, int]:
    """The candidates whose goodness passes, and the count of all.

    Each pair of sensors, in each stretch of time, is a job of its own. `map_jobs` maps a function over the jobs.
    """

    def intersect(job: _Job) -> tuple[Floats, int]:
        capacity = _CANDIDATES_PER_JOB
        while True:
            candidates = np.empty((capacity, 4))
            passed, count = _intersect_all(recording.sites, recording.times, recording.starts, job, search, candidates)
            if passed <= capacity:
                return candidates[:passed].copy(), count
            capacity = passed

    starts = recording.starts.tolist()
    jobs = []
    for a, b in pairs.tolist():
        for start in range(starts[a], starts[a + 1], _ARRIVALS_PER_JOB):
            end = min(start + _ARRIVALS_PER_JOB, starts[a + 1])
            jobs.append(_Job(a, b, start, end))

    plausible = [np.empty((0, 4))]
    total = 0
    for candidates, count in map_jobs(intersect, jobs):
        plausible.append(candidates)
        total += count
    return np.concatenate(plausible), total


def merge_duplicates(recording: Recording, candidates: Floats, gate: float) -> Floats:
    """Of the candidates with one grouping, keep that of the greatest goodness."""
    candidates = candidates[np.argsort(-candidates[:, GOODNESS], kind="stable")]
    return candidates[first_of_equal_rows(groupings_of(recording, candidates, gate))]


def refine(recording: Recording, candidates: Floats, gate: float, rounds: int, noise: Noise, map_jobs: Map) -> Floats:
    """Eqs. 19-21, regrouping in each round. The goodness is then that of the refined event, taken to be exact."""

    def refine_batch(batch: Floats) -> Floats:
        batch = batch.copy()
        for _ in range(rounds):
            batch[:, :GOODNESS] += _gauss_newton_step(recording, batch, gate)
        _fill_goodness(recording.sites, recording.times, recording.starts, batch, noise)
        return batch

    batches = np.array_split(candidates, 1 + len(candidates) // _CANDIDATES_PER_JOB)
    return np.concatenate(list(map_jobs(refine_batch, batches)))


@cache
def goodness_threshold(sensors: int, noise: Noise, throw: float) -> float:
    """Appendix C: the goodness that a true event falls below with probability `throw`.

    The paper samples eq. 39. It is a binomial mixture of shifted chi-squared distributions, so we solve it instead.
    """
    sigma = math.hypot(noise.sigma, noise.time_error)
    hit = math.log((1 - noise.p_miss) / (sigma * ROOT_TWO_PI))
    miss = math.log(noise.p_miss * noise.rate)

    heard = np.arange(sensors + 1)
    probabilities = np.diff(bdtr(heard, sensors, 1 - noise.p_miss), prepend=0)
    noiseless_goodness = heard * hit + (sensors - heard) * miss
    half_degrees = np.maximum(heard / 2, 1e-9)

    def excess(threshold: float) -> float:
        tails = gammaincc(half_degrees, np.maximum(noiseless_goodness - threshold, 0))
        return float(probabilities @ tails) - throw

    lowest = noiseless_goodness.min() - 10 * sensors - 100
    highest = noiseless_goodness.max() + 1
    return float(brentq(excess, lowest, highest))


def groupings_of(recording: Recording, candidates: Floats, gate: float) -> Ints:
    """(k, s) the grouping of each candidate."""
    groupings = np.empty((len(candidates), len(recording.sites)), np.int64)
    _fill_groupings(recording.sites, recording.times, recording.starts, candidates, gate, groupings)
    return groupings


def _gauss_newton_step(recording: Recording, candidates: Floats, gate: float) -> Floats:
    """(k, 3) the change of x, y and time that best fits each candidate's compelling arrivals."""
    groupings = groupings_of(recording, candidates, gate)
    offsets = candidates[:, None, :2] - recording.sites[:, :2]
    distances = np.sqrt(np.sum(offsets**2, axis=-1)) + 1e-300

    jacobian = np.ones((*groupings.shape, 3))
    jacobian[..., :2] = offsets / distances[..., None]
    jacobian[groupings == NONE] = 0
    residuals = recording.times[groupings] - candidates[:, TIME, None] - distances

    damping = 1e-9 * np.eye(3)  # for a candidate with fewer than three arrivals
    return normal_equations(jacobian, residuals).with_prior(damping).solve()


@lean
def _goodness(
    sites: Floats, times: Floats, starts: Ints, x: float, y: float, time: float, jacobian: RadiusJacobian, noise: Noise
) -> float:
    """Eqs. 13, 17 and 18. An error in the time changes both radii alike, and the prediction with them."""
    total = 0.0
    for s in range(len(sites)):
        dx = x - sites[s, 0]
        dy = y - sites[s, 1]
        distance = math.sqrt(dx * dx + dy * dy + 1e-300)
        predicted = time + distance

        likelihood = noise.p_miss * noise.rate
        arrival = nearest(times, starts[s], starts[s + 1], predicted)
        if arrival != NONE:
            by_radius_a = (dx * jacobian[0] + dy * jacobian[2]) / distance
            by_radius_b = (dx * jacobian[1] + dy * jacobian[3]) / distance
            variance = noise.sigma**2 * (1 + by_radius_a**2 + by_radius_b**2)
            variance += (noise.time_error * (1 - by_radius_a - by_radius_b)) ** 2
            exponent = -((times[arrival] - predicted) ** 2) / (2 * variance)
            if exponent > -40:  # anything less is lost in rounding, and its exponential takes time
                likelihood += (1 - noise.p_miss) * math.exp(exponent) / (ROOT_TWO_PI * math.sqrt(variance))
        total += math.log(likelihood)
    return total


@lean
def _intersect_all(
    sites: Floats, times: Floats, starts: Ints, job: _Job, search: Search, candidates: Floats
) -> tuple[int, int]:
    """Put the job's plausible crossings into `candidates`, as far as they fit. Returns their count, and that of all."""
    site_a = sites[job.a]
    site_b = sites[job.b]
    baseline = math.hypot(site_a[0] - site_b[0], site_a[1] - site_b[1])
    passed = 0
    count = 0
    for i in range(job.start, job.end):
        first = first_after(times, starts[job.b], starts[job.b + 1], times[i] - baseline)
        end = first_after(times, first, starts[job.b + 1], times[i] + baseline)
        for j in range(first, end):
            earliest = max(times[i], times[j]) - search.reach
            latest = (times[i] + times[j] - baseline) / 2  # at which the circles just touch
            first_tick = math.ceil(earliest / search.time_step)
            last_tick = math.floor(latest / search.time_step)
            for tick in range(first_tick, last_tick + 1):
                time = tick * search.time_step
                for side in (-1.0, 1.0):
                    point = crossing(site_a, site_b, times[i] - time, times[j] - time, side)  # eqs. 11 and 29
                    if math.isnan(point[X]):
                        continue
                    count += 1
                    goodness = _goodness(sites, times, starts, point[X], point[Y], time, point[2:], search.noise)
                    if goodness >= search.threshold:
                        if passed < len(candidates):
                            candidates[passed, X] = point[X]
                            candidates[passed, Y] = point[Y]
                            candidates[passed, TIME] = time
                            candidates[passed, GOODNESS] = goodness
                        passed += 1
    return passed, count


@lean
def _fill_groupings(
    sites: Floats, times: Floats, starts: Ints, candidates: Floats, gate: float, groupings: Ints
) -> None:
    for k in range(len(candidates)):
        for s in range(len(sites)):
            distance = math.hypot(candidates[k, X] - sites[s, 0], candidates[k, Y] - sites[s, 1])
            predicted = candidates[k, TIME] + distance
            arrival = nearest(times, starts[s], starts[s + 1], predicted)
            compelling = arrival != NONE and abs(times[arrival] - predicted) <= gate
            groupings[k, s] = arrival if compelling else NONE


@lean
def _fill_goodness(sites: Floats, times: Floats, starts: Ints, candidates: Floats, noise: Noise) -> None:
    exact = (0.0, 0.0, 0.0, 0.0)  # a refined place does not depend on two radii
    for k in range(len(candidates)):
        x = candidates[k, X]
        y = candidates[k, Y]
        time = candidates[k, TIME]
        candidates[k, GOODNESS] = _goodness(sites, times, starts, x, y, time, exact, noise)
