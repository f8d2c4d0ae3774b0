"""The filter's measurement update: one hypothesis meets one cycle's arrivals.

Each beacon in turn either goes unheard or takes a free arrival. Every such choice is a child of the hypothesis, with an
extended Kalman update of its own. Children that have taken the same arrivals have the same choices left in this cycle,
so they merge if they are alike. It is the recursion of `toolkit.association.exact_marginals`, with Gaussians in each
cell. Pruning is light until the cycle's end, since the beacons that would confirm a child may not have had their turn.

A child's weight is its parent's, times a likelihood ratio against the arrival's being clutter:

    beacon takes arrival j      p_detect * density of the innovation / clutter density of j
    beacon goes unheard         1 - p_detect * P(its signal falls between the window's start and the cutoff)
"""

import math
from typing import NamedTuple

from workbench.arrays import Floats
from workbench.compiled import lean, lean_inline
from workbench.models.errors import noise_terms
from workbench.problems.ranked import FREE
from workbench.toolkit.gaussian import ROOT_TWO_PI, bell, cholesky, normal_cdf
from workbench.toolkit.kalman import correct, project, shift

from . import tuned
from .clocks import NO_CLOCK
from .delay import delay_gradient
from .detection import detection_probability
from .labels import is_given
from .mission import Mission, SensorModel, slant_range
from .mixture import Mixture, copy, merge_if_near, prune
from .motion import DELAY, STATE
from .search import STATE_DRIFT, STATE_OFFSETS, STATE_SLOWNESS, SearchPrior

MAX_ARRIVALS = 62  # in a cycle: the bits of `Mixture.taken`
MAX_CHILDREN = 48  # of one hypothesis, after each beacon's turn
MIN_CHILD_WEIGHT = 1e-5  # of its heaviest sibling; the later beacons of a cycle seldom make up for more

# A range is linearized anew after a squared move of this * sigma * range, which bends it by a twentieth of sigma.
RELINEARIZE = 0.1

# What any miss costs a clock in a search, in hits. It is a little less than the fraction, so that the balance is never
# exactly 0, where rounding would decide whether the clock stays.
MISS_COST = 1 / tuned.CONFIRMATION_CYCLES - 1e-9


class Measurements(NamedTuple):
    """The arrivals and their model."""

    mission: Mission
    sensor: SensorModel
    search: SearchPrior
    jacobian: Floats  # (d,) scratch, for that of one arrival by the state


class _Linearization(NamedTuple):
    """A beacon's range about the position (x, y)."""

    x: float
    y: float
    distance: float
    by_x: float  # its gradient
    by_y: float
    curvature: float  # the mean of its second-order term, over the spread of the hypothesis
    p_detect: float


class _Signal(NamedTuple):
    """One beacon's signal in one cycle."""

    t: int
    beacon: int
    given: bool  # whether the user has labelled an arrival as this signal
    may_step: bool  # whether a search may try a step of the beacon's clock


class _Prediction(NamedTuple):
    """What one hypothesis expects of a signal."""

    arrival: float
    variance: float  # of the innovation
    lateness: float  # by how many of its standard deviations the arrival is after the cutoff
    p_unheard: float


class _ClockCase(NamedTuple):
    """One assumption about the beacon's clock. A plain filter has only the one that adds nothing."""

    added_variance: float  # to its offset
    probability: float  # that a clock which is new to the state is of this kind, and else 1
    is_step: bool


@lean
def update(family: Mixture, first: int, measurements: Measurements, t: int) -> int:
    """Replace a hypothesis with its children, and return the new count of the mixture.

    Args:
        family: A mixture with room for the children.
        first: The index of the hypothesis, which is the last in use.
        measurements: Of the whole mission.
        t: The index of the cycle.
    """
    mission = measurements.mission
    means = family.means
    may_step = measurements.search.step > 0 and family.weights[first] > tuned.MIN_WEIGHT_TO_STEP

    count = first + 1
    for beacon in range(mission.active.shape[1]):
        if not mission.active[t, beacon]:
            continue
        signal = _Signal(t, beacon, is_given(mission.corrections[t], beacon), may_step)
        first_new = count
        linear = _Linearization(math.inf, math.inf, 0.0, 0.0, 0.0, 0.0, 0.0)  # so far away that it is replaced at once
        for h in range(first, first_new):
            squared_move = (means[h, 0] - linear.x) ** 2 + (means[h, 1] - linear.y) ** 2
            if squared_move > RELINEARIZE * measurements.sensor.sigma * linear.distance:
                linear = _linearize(means[h], family.covariances[h], measurements, signal)
            if linear.p_detect > tuned.NEGLIGIBLE or signal.given:
                count = _branch(family, h, count, measurements, linear, signal)
        if count > first_new:
            _merge_siblings(family, first, first_new, count)
            count = prune(family, first, count, MAX_CHILDREN, MIN_CHILD_WEIGHT)
    return count


@lean_inline
def _linearize(mean: Floats, covariance: Floats, measurements: Measurements, signal: _Signal) -> _Linearization:
    t = signal.t
    beacon = signal.beacon
    sensor = measurements.sensor
    distance, by_x, by_y = slant_range(measurements.mission, t, beacon, mean[0], mean[1])

    # A move of e across the line of sight lengthens the range by e^2 / (2 range).
    xx = covariance[0, 0]
    xy = covariance[0, 1]
    yy = covariance[1, 1]
    steepness = measurements.mission.rises[t, beacon] / distance
    variance_across = abs(by_y**2 * xx - 2 * by_x * by_y * xy + by_x**2 * yy)
    variance_across += steepness**2 * (xx + yy)
    curvature = variance_across / (2 * max(distance, math.sqrt(variance_across)) + 1e-300)

    p_detect = sensor.audibility[t, beacon] * detection_probability(sensor.curve, distance)
    return _Linearization(mean[0], mean[1], distance, by_x, by_y, curvature, p_detect)


@lean_inline
def _predict(
    family: Mixture, h: int, measurements: Measurements, linear: _Linearization, signal: _Signal
) -> _Prediction:
    """Predict a signal under hypothesis h. The arrival's covariance with the state is left in `family.vector`."""
    mission = measurements.mission
    sensor = measurements.sensor
    jacobian = measurements.jacobian
    t = signal.t
    beacon = signal.beacon
    mean = family.means[h]

    dx = mean[0] - linear.x
    dy = mean[1] - linear.y
    distance = linear.distance + linear.by_x * dx + linear.by_y * dy
    time_per_range = 1 + sensor.slowness[beacon]
    arrival = sensor.sent[t, beacon] + (distance + linear.curvature) * time_per_range
    jacobian[0] = linear.by_x * time_per_range
    jacobian[1] = linear.by_y * time_per_range
    jacobian[DELAY] = delay_gradient(sensor.delay, beacon)
    arrival += jacobian[DELAY] * mean[DELAY]
    entries = STATE
    if measurements.search.slowness > 0:
        offset = STATE_OFFSETS + beacon
        arrival += distance * mean[STATE_SLOWNESS] + mission.elapsed[t] * mean[STATE_DRIFT] + mean[offset]
        jacobian[STATE_SLOWNESS] = distance
        jacobian[STATE_DRIFT] = mission.elapsed[t]
        jacobian[offset] = 1.0
        entries = offset + 1
    state_variance = project(family.covariances[h], jacobian[:entries], family.vector)
    jacobian[entries - 1] = 0.0  # the next beacon's arrival does not depend on this one's offset

    variance = state_variance + sensor.sigma**2 + 2 * linear.curvature**2
    deviation = math.sqrt(variance)
    lateness = (arrival - mission.cutoffs[t]) / deviation
    p_stored = normal_cdf(-lateness) - normal_cdf((mission.opens - arrival) / deviation)
    return _Prediction(arrival, variance, lateness, 1 - linear.p_detect * p_stored)


@lean_inline
def _branch(
    family: Mixture, h: int, count: int, measurements: Measurements, linear: _Linearization, signal: _Signal
) -> int:
    """Append a child for each arrival that the beacon could take. Hypothesis h itself becomes "it went unheard"."""
    search = measurements.search
    prediction = _predict(family, h, measurements, linear, signal)
    searching = search.slowness > 0
    offset = STATE_OFFSETS + signal.beacon
    is_new_clock = searching and search.gross_offset > 0 and family.covariances[h, offset, offset] == 0

    first_child = count
    for number in range(2):
        case = _clock_case(search, number, is_new_clock)
        if case.is_step and (count > first_child or not _could_step(family, h, search, signal)):
            break  # a step is tried only for a beacon that would otherwise be missed
        count = _add_children(family, h, count, measurements, linear.p_detect, signal, prediction, case)

    _go_unheard(family, h, linear.p_detect, signal, prediction)
    if searching and not is_new_clock:
        p_heard = 1 - prediction.p_unheard
        family.hits[h, signal.beacon] -= MISS_COST + tuned.SURE_MISS_COST * p_heard
    return count


@lean_inline
def _clock_case(search: SearchPrior, number: int, is_new_clock: bool) -> _ClockCase:
    """Case 0 or 1. A new clock is nearly right, or grossly wrong. Any other is as it was, or has stepped."""
    if is_new_clock and number == 0:
        return _ClockCase(search.small_offset**2, 1 - tuned.P_GROSS_OFFSET, is_step=False)
    if is_new_clock:
        return _ClockCase(search.gross_offset**2, tuned.P_GROSS_OFFSET, is_step=False)
    if number == 0:
        return _ClockCase(0.0, 1.0, is_step=False)
    return _ClockCase(search.step**2, 1.0, is_step=True)


@lean_inline
def _could_step(family: Mixture, h: int, search: SearchPrior, signal: _Signal) -> bool:
    """Whether the beacon's clock is well known to hypothesis h, and no other clock has stepped in this cycle."""
    if not signal.may_step or family.stepped[h] != NO_CLOCK:
        return False
    return bool(family.hits[h, signal.beacon] > search.hits_before_step)


@lean_inline
def _add_children(
    family: Mixture,
    h: int,
    count: int,
    measurements: Measurements,
    p_detect: float,
    signal: _Signal,
    prediction: _Prediction,
    case: _ClockCase,
) -> int:
    """Append a child of h for each free arrival that is inside the gate, and has odds that are worth the work."""
    mission = measurements.mission
    sensor = measurements.sensor
    t = signal.t
    taken = family.taken[h]
    allowed_correction = signal.beacon if signal.given else FREE

    for j in range(mission.counts[t]):
        innovation = mission.arrivals[t, j] - prediction.arrival
        variance = prediction.variance + case.added_variance
        if signal.given:  # the user's label holds even if it is far off, but pulls no harder than one inside the gate
            variance = max(variance, innovation**2 / (tuned.GATE**2 - 1))
        if innovation**2 > tuned.GATE**2 * variance:
            continue
        if taken >> j & 1 or mission.corrections[t, j] != allowed_correction:
            continue

        deviation = math.sqrt(variance)
        density, weight, _ = noise_terms(sensor.noise, innovation / deviation)
        odds = p_detect * case.probability * density / (deviation * sensor.clutter[t, j])
        for k in range(mission.counts[t]):
            if taken >> k & 1:
                odds *= sensor.pair_factors[t, j, k]

        is_worthwhile = odds > tuned.MIN_LABEL_ODDS * prediction.p_unheard or signal.given
        if is_worthwhile and count < len(family.weights):
            copy(family, h, family, count)
            _label(family, count, signal.beacon, j, odds, case)
            reweighted_variance = variance + sensor.sigma**2 * (1 / weight - 1)
            _correct(family, count, signal.beacon, case, innovation, reweighted_variance)
            count += 1
    return count


@lean_inline
def _label(family: Mixture, child: int, beacon: int, j: int, odds: float, case: _ClockCase) -> None:
    """Record in a child that the beacon has taken arrival j."""
    if case.is_step:
        odds *= tuned.SEARCH_P_STEP
        family.stepped[child] = beacon
    family.weights[child] *= odds + 1e-12  # a label of the user's survives any odds
    family.labels[child, j] = beacon
    family.taken[child] |= 1 << j
    if family.hits.shape[1] > 0:
        family.hits[child, beacon] += 1


@lean_inline
def _correct(family: Mixture, child: int, beacon: int, case: _ClockCase, innovation: float, variance: float) -> None:
    """The Kalman update of a child, after its beacon's offset has gained the variance of the case."""
    cross_covariance = family.vector
    offset = STATE_OFFSETS + beacon
    if case.added_variance:
        family.covariances[child, offset, offset] += case.added_variance
        cross_covariance[offset] += case.added_variance
    correct(family.means[child], family.covariances[child], cross_covariance, innovation, variance)
    if case.added_variance:
        cross_covariance[offset] -= case.added_variance  # its siblings use the same vector


@lean_inline
def _go_unheard(family: Mixture, h: int, p_detect: float, signal: _Signal, prediction: _Prediction) -> None:
    """Condition hypothesis h on the signal's not being stored."""
    family.weights[h] *= 1e-30 if signal.given else prediction.p_unheard

    # Near the cutoff, that suggests that it came late. The moments follow from the first two derivatives of
    # log p_unheard by the lateness, as for a truncated Gaussian.
    lateness = prediction.lateness
    if abs(lateness) < tuned.TAIL:
        gradient = p_detect * bell(lateness) / (ROOT_TWO_PI * prediction.p_unheard)
        move = gradient / math.sqrt(prediction.variance)
        curvature = gradient * (gradient + lateness)
        # A Gaussian stays below this cap. A sharper peak can pass 1, which would leave a negative variance.
        shrink = min(curvature, 0.99) / prediction.variance
        shift(family.means[h], family.covariances[h], family.vector, move, shrink)


@lean_inline
def _merge_siblings(family: Mixture, first: int, first_new: int, count: int) -> None:
    """Merge each new child with any earlier one that has taken the same arrivals and is near it."""
    weights = family.weights
    for k in range(first_new, count):
        for h in range(first, k):
            if family.taken[h] == family.taken[k] and weights[h] > 0 and weights[k] > 0:
                heavier = h if weights[h] >= weights[k] else k
                lighter = k if heavier == h else h
                cholesky(family.covariances[heavier], family.root, STATE)
                merge_if_near(family, heavier, lighter, tuned.SIBLING_MERGE_THRESHOLD)
