"""The forward pass: a Gaussian-sum filter that sums over the labels.

The filter's belief is a mixture of Gaussian hypotheses; see Alspach and Sorenson, "Nonlinear Bayesian estimation using
Gaussian sum approximations" (1972). At each time it

1. predicts each hypothesis, and updates it by the fix if there is one;
2. splits those that are too wide, since a range is linear only over a short arc. The pieces can follow the arc, and
   part ways where two beacons leave a mirror solution;
3. replaces each by its children, one for each likely labelling of the cycle (`update`);
4. adds hypotheses from the arrivals themselves, if splitting was not enough or the track is lost (`recovery`);
5. merges similar hypotheses, so that those that remain are real alternatives, and stores them for `backward`.

With a `SearchPrior` the filter also carries the calibration in its state; see `search`.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import lean, lean_inline
from workbench.problems.ranked import CLUTTER

from .clocks import NO_CLOCK
from .mission import Mission, SensorModel
from .mixture import Mixture, copy, heaviest, major_variance, observe_position, reduce, split, total_weight
from .motion import STATE, Motion, Transitions, initial_state, predict_state, transitions_of
from .recovery import Recovery, find_places, linear_variance, predict_at_place
from .search import STATE_DRIFT, STATE_OFFSETS, STATE_SLOWNESS, SearchPrior, predict_offsets, step_receiver_clock
from .update import MAX_CHILDREN, Measurements, update

KEPT_CHILDREN = 12  # of one hypothesis, at the end of a cycle
ROOM = 6 * MAX_CHILDREN  # for one hypothesis's children, before they are pruned


class Filtered(NamedTuple):
    """The result of a forward pass over n times."""

    transitions: Transitions  # the motion up to each time
    speed: float  # that of the motion model
    hypotheses: Mixture  # those of all the times, on x, y, vx, vy and the slow delay
    bounds: Ints  # (n + 1,) the hypotheses after time t are those from bounds[t] up to bounds[t + 1]
    fix_errors: Floats  # (n,) the Mahalanobis distance of a fix from the nearest hypothesis, or else 0
    leap_gaps: Floats  # (n,) the gap before a time at which some hypothesis leapt, or else 0
    log_ratios: Floats  # (n,) of each cycle's density, given those before, to its density as clutter
    log_evidence: float  # the log likelihood of the arrivals, less that of their all being clutter


def run_forward(
    mission: Mission, sensor: SensorModel, motion: Motion, search: SearchPrior, limit: int, lost_after: float
) -> Filtered:
    """Filter the whole mission.

    Args:
        mission: The arrivals and the fixes.
        sensor: The model of the arrivals.
        motion: The model of the track.
        search: The prior of the calibration's errors; all 0 if `sensor` is to be trusted.
        limit: The most hypotheses that are kept after each cycle.
        lost_after: The threshold of the test for a lost track; see `recovery`.
    """
    times, arrivals = mission.arrivals.shape
    searching = search.slowness > 0
    searched_beacons = len(mission.sent) if searching else 0
    size = STATE_OFFSETS + searched_beacons if searching else STATE

    parents = Mixture.empty(2 * limit, size, arrivals, searched_beacons)  # with room to split
    children = Mixture.empty(KEPT_CHILDREN * limit + ROOM + 2 * MAX_CHILDREN, size, arrivals, searched_beacons)
    mean, covariance = initial_state(motion, sensor.delay, mission.gaps, mission.fixes)
    parents.weights[0] = 1.0
    parents.means[0, :STATE] = mean
    parents.covariances[0, :STATE, :STATE] = covariance
    if searching:
        parents.covariances[0, STATE_SLOWNESS, STATE_SLOWNESS] = search.slowness**2
        parents.covariances[0, STATE_DRIFT, STATE_DRIFT] = search.receiver_drift**2

    filtered = Filtered(
        transitions=transitions_of(motion, sensor.delay, mission.gaps, mission.silent),
        speed=motion.speed,
        hypotheses=Mixture.empty(times * limit, STATE, arrivals),
        bounds=np.zeros(times + 1, np.int64),
        fix_errors=np.zeros(times),
        leap_gaps=np.zeros(times),
        log_ratios=np.zeros(times),
        log_evidence=0.0,
    )
    measurements = Measurements(mission, sensor, search, np.zeros(size))
    recovery = Recovery.empty(motion.speed, lost_after, arrivals)
    log_evidence = _filter(measurements, parents, children, recovery, filtered, limit)
    return filtered._replace(log_evidence=log_evidence)


@lean
def _filter(
    measurements: Measurements, parents: Mixture, children: Mixture, recovery: Recovery, filtered: Filtered, limit: int
) -> float:
    """Fill the arrays of `filtered`, and return the log evidence. `parents` starts with the one initial hypothesis."""
    mission = measurements.mission
    step_sigma = measurements.search.step
    log_evidence = 0.0
    parent_count = 1
    for t in range(len(mission.gaps)):
        _predict(parents, parent_count, measurements, filtered.transitions, t)
        if not math.isnan(mission.fixes[t, 0]):
            log_scale, fix_error = _use_fix(parents, parent_count, mission.fixes[t], mission.fix_variance)
            log_evidence += log_scale
            filtered.fix_errors[t] = fix_error
        parent_count = _split_wide(parents, parent_count, mission, measurements.sensor.sigma, t)

        child_count = 0
        for h in range(parent_count):
            copy(parents, h, children, child_count)
            child_count = _expand(children, child_count, measurements, t, limit)

        if step_sigma > 0 and mission.counts[t] > 0:
            copy(parents, heaviest(parents.weights, 0, parent_count), children, child_count)
            step_receiver_clock(children, child_count, step_sigma)
            child_count = _expand(children, child_count, measurements, t, limit)

        places = find_places(parents, parent_count, children, child_count, measurements, recovery, t)
        for place in range(places):
            is_leap = predict_at_place(parents, parent_count, children, child_count, measurements, recovery, place, t)
            if is_leap:
                filtered.leap_gaps[t] = mission.gaps[t]
            child_count = _expand(children, child_count, measurements, t, limit)

        parent_count = reduce(children, 0, child_count, limit)
        filtered.log_ratios[t] = _normalize_and_store(children, parent_count, parents, filtered, t)
        log_evidence += filtered.log_ratios[t]
    return log_evidence


@lean_inline
def _predict(mixture: Mixture, count: int, measurements: Measurements, transitions: Transitions, t: int) -> None:
    """Move the hypotheses on to time t, and clear what they recorded of the cycle before."""
    elapsed = measurements.mission.elapsed
    share_of_mission = abs(elapsed[t] - elapsed[max(t - 1, 0)])
    offset_noise = measurements.search.beacon_drift**2 * share_of_mission
    for h in range(count):
        predict_state(mixture.means[h], mixture.covariances[h], transitions, t)
        predict_offsets(mixture, h, offset_noise)
        mixture.labels[h].fill(CLUTTER)
        mixture.parent[h] = h
        mixture.taken[h] = 0
        mixture.stepped[h] = NO_CLOCK


@lean
def _use_fix(mixture: Mixture, count: int, fix: Floats, fix_variance: float) -> tuple[float, float]:
    """Update the hypotheses by a fix.

    Returns the log of a factor that is taken out of the weights, lest they underflow, and the fix's Mahalanobis
    distance from the nearest hypothesis.
    """
    weights = mixture.weights  # they hold their logs between the two loops
    log_scale = -math.inf
    nearest = math.inf
    for h in range(count):
        squared_distance, log_determinant = observe_position(mixture, h, fix[0], fix[1], fix_variance)
        weights[h] = math.log(weights[h]) - (squared_distance + log_determinant) / 2
        log_scale = max(log_scale, weights[h])
        nearest = min(nearest, squared_distance)
    for h in range(count):
        weights[h] = math.exp(weights[h] - log_scale)
    return log_scale, math.sqrt(nearest)


@lean
def _split_wide(mixture: Mixture, count: int, mission: Mission, sigma: float, t: int) -> int:
    """While there is room, split the hypothesis with the most weight times variance, of those that are too wide."""
    means = mixture.means
    while count + 2 <= len(means):
        worst = count
        worst_spread = 0.0
        for h in range(count):
            variance = major_variance(mixture.covariances[h])
            spread = mixture.weights[h] * variance
            if spread > worst_spread and variance > linear_variance(mission, sigma, t, means[h, 0], means[h, 1]):
                worst = h
                worst_spread = spread
        if worst == count:
            break
        count = split(mixture, worst, count)
    return count


@lean
def _expand(children: Mixture, h: int, measurements: Measurements, t: int, limit: int) -> int:
    """Replace h, the last hypothesis in use, with its children. Leave room for the next, and return the new count."""
    count = update(children, h, measurements, t)
    count = reduce(children, h, count, KEPT_CHILDREN)
    if count > len(children.weights) - ROOM:
        count = reduce(children, 0, count, 4 * limit)  # well above the limit, since later children may join them
    return count


@lean_inline
def _normalize_and_store(children: Mixture, count: int, parents: Mixture, filtered: Filtered, t: int) -> float:
    """Store the children as time t's result and as the next parents. Returns the log of their total weight."""
    total = total_weight(children, count)
    start = filtered.bounds[t]
    for h in range(count):
        children.weights[h] /= total
        copy(children, h, parents, h)
        copy(children, h, filtered.hypotheses, start + h)
    filtered.bounds[t + 1] = start + count
    return math.log(total)
