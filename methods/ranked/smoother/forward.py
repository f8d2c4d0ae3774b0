"""The forward pass: a Gaussian-sum filter that sums over the labels.

Look-alikes merge after each cycle, so the hypotheses that remain are real alternatives. A range is linear only
over a short arc, so a wide hypothesis is first cut into pieces, which can follow the arc, and part ways where two
beacons leave a mirror solution. Where that is not enough, or the track is lost, `recovery` adds hypotheses from the
arrivals themselves.

With a `SearchPrior` the filter is a search, and also carries the calibration in its state. An offset enters the state
when its beacon is first heard, as nearly right or as grossly wrong, and leaves again if that is not borne out:
otherwise, one chance arrival would fix the clock of a distant beacon for good. Any clock may also step, so that the
labels go on across a step, from which `steps` then finds it.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import lean
from workbench.problems.ranked import CLUTTER
from workbench.toolkit.kalman import DampedSteps, predict_damped, shift

from . import tuned
from .mission import OFFSETS, RECEIVER, STEADY, Mission, Sensing
from .mixture import Mixture, copy, heaviest, long_variance, pin, reduce, split, total_weight
from .motion import STATE, Motion, starting_point, steps_of
from .recovery import Places, find_places, linear_variance, relocate
from .update import Measurements, SearchPrior, update

ROOM = 6 * tuned.MOST_CHILDREN  # for one hypothesis's children, before they are pruned


class Filtered(NamedTuple):
    steps: DampedSteps  # the motion up to each of the n times
    bounds: Ints  # (n + 1,) the hypotheses after time t are those from bounds[t] up to bounds[t + 1]
    hypotheses: Mixture  # on x, y, vx, vy
    fix_errors: Floats  # (n,) how far the nearest hypothesis was from a fix, in standard deviations
    speed: float  # the motion's
    leaps: Floats  # (n,) the gap over which some hypothesis leapt, or else 0
    log_evidence: float  # of the arrivals, over that of their all being clutter


def run_forward(mission: Mission, sensing: Sensing, motion: Motion, search: SearchPrior, most: int) -> Filtered:
    """Filter the whole mission.

    Args:
        mission: The arrivals and the fixes.
        sensing: The model of the arrivals.
        motion: The model of the track.
        search: Of the calibration, or all 0 if `sensing` is to be trusted.
        most: The hypotheses kept after each cycle.
    """
    times, arrivals = mission.arrivals.shape
    searched = mission.active.shape[1] * (search.gross_offset > 0)
    size = STATE + (OFFSETS + searched if searched else 0)
    parents = Mixture.empty(2 * most, size, arrivals, searched)  # with room to split
    children = Mixture.empty(tuned.KEPT_CHILDREN * most + ROOM + 2 * tuned.MOST_CHILDREN, size, arrivals, searched)
    parents.weights[0] = 1.0
    mean, covariance = starting_point(motion, mission.gaps, mission.fixes)
    parents.means[0, :STATE] = mean
    parents.covariances[0, :STATE, :STATE] = covariance
    if searched:
        shared = slice(STATE, STATE + OFFSETS)
        parents.covariances[0, shared, shared] = np.diag([search.slowness**2, search.float_drift**2])

    kept = Mixture.empty(times * most, STATE, arrivals, 0)
    steps = steps_of(motion, mission.gaps, mission.silent)
    bounds = np.zeros(times + 1, np.int64)
    filtered = Filtered(steps, bounds, kept, np.zeros(times), motion.speed, np.zeros(times), 0.0)
    measurements = Measurements(mission, sensing, search, np.zeros(size))
    places = Places.empty(motion.speed, arrivals)
    return filtered._replace(log_evidence=_run(measurements, parents, children, places, filtered))


@lean
def _run(measurements: Measurements, parents: Mixture, children: Mixture, places: Places, filtered: Filtered) -> float:
    first = 0
    count = 1
    mission = measurements.mission
    bounds = filtered.bounds
    most = len(parents.weights) // 2
    log_evidence = 0.0
    for t in range(len(mission.gaps)):
        wander = measurements.search.beacon_drift**2 * abs(mission.elapsed[t] - mission.elapsed[max(t - 1, 0)])
        for h in range(count):
            predict_damped(parents.means[h], parents.covariances[h], filtered.steps, t)
            _age_offsets(parents, h, wander)
            parents.labels[h].fill(CLUTTER)
            parents.parent[h] = h
            parents.taken[h] = 0
            parents.stepped[h] = STEADY
        if not math.isnan(mission.fixes[t, 0]):
            log_scale, filtered.fix_errors[t] = _use_fix(parents, count, mission.fixes[t], mission.fix_variance)
            log_evidence += log_scale
        count = _split_wide(parents, count, mission, measurements.sensing.sigma, t)

        born = first
        for h in range(count):
            copy(parents, h, children, born)
            born = _bear(children, born, measurements, t, most)
        if measurements.search.step > 0 and mission.counts[t] > 0:
            copy(parents, heaviest(parents, count), children, born)
            _step_receiver(children, born, measurements.search.step)
            born = _bear(children, born, measurements, t, most)
        for k in range(find_places(parents, count, children, born, measurements, places, t)):
            if relocate(parents, count, children, born, measurements, places, k, t):
                filtered.leaps[t] = mission.gaps[t]
            born = _bear(children, born, measurements, t, most)
        count = reduce(children, first, born, most)

        total = total_weight(children, count)
        for h in range(count):
            children.weights[h] /= total
            copy(children, h, parents, h)
            copy(children, h, filtered.hypotheses, bounds[t] + h)
        bounds[t + 1] = bounds[t] + count
        log_evidence += math.log(total)
    return log_evidence


@lean
def _bear(children: Mixture, born: int, measurements: Measurements, t: int, most: int) -> int:
    """Replace the hypothesis numbered `born` with its children, leave room for the next, and return the new count."""
    first = 0
    siblings = tuned.KEPT_CHILDREN
    born = reduce(children, born, update(children, born, measurements, t), siblings)
    return reduce(children, first, born, 4 * most) if born > len(children.weights) - ROOM else born


@lean
def _split_wide(mixture: Mixture, count: int, mission: Mission, sigma: float, t: int) -> int:
    """While there is room, cut the hypothesis that is too wide by most, for its weight."""
    means = mixture.means
    while count + 2 <= len(means):
        worst = count
        need = 0.0
        for h in range(count):
            variance = long_variance(mixture.covariances[h])
            urgency = mixture.weights[h] * variance
            if urgency > need and variance > linear_variance(mission, sigma, t, means[h, 0], means[h, 1]):
                worst = h
                need = urgency
        if worst == count:
            break
        count = split(mixture, worst, count)
    return count


@lean
def _use_fix(mixture: Mixture, count: int, fix: Floats, noise: float) -> tuple[float, float]:
    """Returns the log of a factor taken out of the weights, and the nearest hypothesis's distance in sigmas."""
    weights = mixture.weights
    top = -math.inf
    nearest = math.inf
    for h in range(count):
        squared, log_determinant = pin(mixture, h, fix[0], fix[1], noise)
        weights[h] = math.log(weights[h]) - (squared + log_determinant) / 2
        top = max(top, weights[h])
        nearest = min(nearest, squared)
    for h in range(count):
        weights[h] = math.exp(weights[h] - top)
    return top, math.sqrt(nearest)


@lean
def _step_receiver(mixture: Mixture, h: int, size: float) -> None:
    """Make it the hypothesis that the receiver's clock has just stepped, which moves all the offsets in the state."""
    for a in range(len(mixture.vector)):
        mixture.vector[a] = a >= STATE + OFFSETS and mixture.covariances[h, a, a] > 0
    shift(mixture.means[h], mixture.covariances[h], mixture.vector, 0.0, -(size**2))
    mixture.weights[h] *= tuned.SEARCH_STEP
    mixture.stepped[h] = RECEIVER


@lean
def _age_offsets(mixture: Mixture, h: int, wander: float) -> None:
    """A random walk stands in for each beacon's drift; an offset whose misses outweigh its hits leaves the state."""
    mean = mixture.means[h]
    covariance = mixture.covariances[h]
    hits = mixture.hits[h]
    for beacon in range(len(hits)):
        clock = STATE + OFFSETS + beacon
        if hits[beacon] > 0:
            covariance[clock, clock] += wander
        elif covariance[clock, clock] > 0:
            mean[clock] = hits[beacon] = 0.0
            for a in range(len(mean)):
                covariance[clock, a] = covariance[a, clock] = 0.0
