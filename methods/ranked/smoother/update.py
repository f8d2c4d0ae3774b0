"""The filter's measurement update: one hypothesis meets one cycle's arrivals.

Each beacon in turn either goes unheard or takes a free arrival, and every choice is a child with its own Kalman
update. Children that have taken the same arrivals have the same future in this cycle, so they merge if they are
alike: it is the recursion of `association.exact_marginals`, with a Gaussian in each cell. Nothing is dropped for being
light half-way through, when the beacons that would bear it out have not had their turn.
"""

import math
from typing import NamedTuple

from workbench.arrays import Floats
from workbench.compiled import lean, lean_inline
from workbench.problems.ranked import FREE
from workbench.toolkit.gaussian import cholesky
from workbench.toolkit.kalman import correct, project, shift

from . import noise, tuned
from .labels import is_given
from .mission import FLOAT_DRIFT, OFFSETS, SLOWNESS, STEADY, Mission, Sensing, slant_range
from .mixture import Mixture, absorb, copy, prune
from .motion import STATE
from .reception import detection

MOST_ARRIVALS = 62  # the bits of `Mixture.taken`


class SearchPrior(NamedTuple):
    """The standard deviations with which a search adds the calibration to its state. All are 0 in a plain filter."""

    slowness: float = 0.0
    float_drift: float = 0.0
    small_offset: float = 0.0
    gross_offset: float = 0.0
    beacon_drift: float = 0.0
    step: float = 0.0


class Measurements(NamedTuple):
    """The arrivals, and their model."""

    mission: Mission
    sensing: Sensing
    search: SearchPrior
    gradient: Floats  # (d,) scratch


class Linearization(NamedTuple):
    """A beacon's range about one place."""

    x: float
    y: float
    distance: float
    east: float  # its slopes
    north: float
    curvature: float  # the mean of its second-order term, over the hypothesis's spread across the range
    chance: float  # of detection


class _Signal(NamedTuple):
    t: int
    beacon: int
    given: bool  # whether the user has labelled an arrival as this one
    may_step: bool  # whether a search tries a step of its clock


@lean
def update(family: Mixture, first: int, measurements: Measurements, t: int) -> int:
    """Replace a hypothesis with its children, and return the new count.

    Args:
        family: Has room for the children.
        first: The hypothesis, which is the last in use.
        measurements: Of the whole mission.
        t: The cycle.
    """
    count = first + 1
    mission = measurements.mission
    means = family.means
    may_step = measurements.search.step > 0 and family.weights[first] > tuned.WORTH_A_STEP
    for beacon in range(mission.active.shape[1]):
        if not mission.active[t, beacon]:
            continue
        given = is_given(mission.corrections[t], beacon)
        parents = count
        near = Linearization(math.inf, math.inf, 0.0, 0.0, 0.0, 0.0, 0.0)
        for h in range(first, parents):
            moved = (means[h, 0] - near.x) ** 2 + (means[h, 1] - near.y) ** 2
            if moved > tuned.RELINEARIZE * measurements.sensing.sigma * near.distance:
                near = _linearize(means[h], family.covariances[h], measurements, t, beacon)
            if near.chance > tuned.LEAST_CHANCE or given:
                count = _branch(family, h, count, measurements, near, _Signal(t, beacon, given, may_step))
        if count > parents:
            _join_equals(family, first, parents, count)
            count = prune(family, first, count, tuned.MOST_CHILDREN, tuned.LIGHTEST_CHILD)
    return count


@lean_inline
def _linearize(mean: Floats, covariance: Floats, measurements: Measurements, t: int, beacon: int) -> Linearization:
    distance, east, north = slant_range(measurements.mission, t, beacon, mean[0], mean[1])
    across = abs(north**2 * covariance[0, 0] - 2 * east * north * covariance[0, 1] + east**2 * covariance[1, 1])
    across += (measurements.mission.rises[t, beacon] / distance) ** 2 * (covariance[0, 0] + covariance[1, 1])
    curvature = across / (2 * max(distance, math.sqrt(across)) + 1e-300)
    chance = measurements.sensing.audibility[t, beacon] * detection(measurements.sensing.curve, distance)
    return Linearization(mean[0], mean[1], distance, east, north, curvature, chance)


@lean_inline
def _expect(
    family: Mixture, h: int, measurements: Measurements, near: Linearization, t: int, beacon: int
) -> tuple[float, float]:
    """A signal's arrival under hypothesis h, and its variance. Its covariance with the state is left in `vector`."""
    (mission, sensing, search, gradient) = measurements
    mean = family.means[h]
    distance = near.distance + near.east * (mean[0] - near.x) + near.north * (mean[1] - near.y)
    expected = sensing.sent[t, beacon] + (distance + near.curvature) * (1 + sensing.slowness[beacon])
    gradient[0], gradient[1], used = near.east, near.north, 2
    slowness = STATE + SLOWNESS
    drift = STATE + FLOAT_DRIFT
    clock = STATE + OFFSETS + beacon
    if search.gross_offset > 0:
        gradient[slowness], gradient[drift], gradient[clock], used = distance, mission.elapsed[t], 1.0, clock + 1
        expected += distance * mean[slowness] + mission.elapsed[t] * mean[drift] + mean[clock]
    variance = project(family.covariances[h], gradient[:used], family.vector)
    gradient[used - 1] = 0.0  # the next beacon's clock is another
    return expected, variance + sensing.sigma**2 + 2 * near.curvature**2


@lean_inline
def _branch(
    family: Mixture, h: int, count: int, measurements: Measurements, near: Linearization, signal: _Signal
) -> int:
    """Append a child for each arrival that the beacon could take; hypothesis h itself becomes "unheard"."""
    (mission, sensing, search, _) = measurements
    (t, beacon, given, may_step) = signal
    means = family.means
    covariances = family.covariances
    cross = family.vector
    taken = family.taken[h]
    expected, variance = _expect(family, h, measurements, near, t, beacon)
    deviation = math.sqrt(variance)
    late = (expected - mission.cutoffs[t]) / deviation
    unheard = 1 - near.chance * noise.mass_between((mission.opens - expected) / deviation, -late)

    searching = search.gross_offset > 0
    clock = STATE + OFFSETS + beacon
    novel = searching and covariances[h, clock, clock] == 0  # its clock is not yet in the state
    known = may_step and family.hits[h, beacon] > tuned.STEP_WITNESSES
    before = count
    for gross in range(1 + (novel or known)):
        new = 0.0
        prior = near.chance
        rarity = 1.0
        if novel:
            new = (search.gross_offset if gross else search.small_offset) ** 2
            prior *= tuned.GROSS_SHARE if gross else 1 - tuned.GROSS_SHARE
        elif gross:  # a beacon that is missed may have stepped
            if count > before or family.stepped[h] != STEADY:
                break
            new = search.step**2
            rarity = tuned.SEARCH_STEP
        for j in range(mission.counts[t]):
            error = mission.arrivals[t, j] - expected
            # The user's label holds even if it is far off, but then it pulls no harder than one just inside the gate.
            total = max(variance + new, error**2 / (tuned.GATE**2 - 1)) if given else variance + new
            allowed = mission.corrections[t, j] == (beacon if given else FREE)
            if error**2 > tuned.GATE**2 * total or taken >> j & 1 or not allowed:
                continue
            odds = prior * noise.density(error / math.sqrt(total)) / (math.sqrt(total) * sensing.clutter[t, j])
            for other in range(mission.counts[t]):
                odds *= sensing.overlap[t, j, other] if taken >> other & 1 else 1.0
            if (odds > tuned.WORTH_A_BRANCH * unheard or given) and count < len(means):
                copy(family, h, family, count)
                family.weights[count] *= rarity * odds + 1e-12
                family.labels[count, j] = beacon
                family.taken[count] = taken | 1 << j
                if new:
                    covariances[count, clock, clock] += new
                    cross[clock] += new
                if rarity < 1:
                    family.stepped[count] = beacon
                if searching:
                    family.hits[count, beacon] += 1
                correct(means[count], covariances[count], cross, error, total)
                if new:
                    cross[clock] -= new
                count += 1

    family.weights[h] *= 1e-30 if given else unheard
    if searching and not novel:
        family.hits[h, beacon] -= tuned.MISS_COST + tuned.SURE_MISS_COST * (1 - unheard)
    if abs(late) < tuned.LATENESS_REACH:  # going unheard suggests that it came late: match the moments of that factor
        slope = near.chance * noise.density(late) / unheard
        shift(means[h], covariances[h], cross, slope / deviation, slope * (slope + noise.decline(late)) / variance)
    return count


@lean_inline
def _join_equals(family: Mixture, first: int, parents: int, count: int) -> None:
    weights = family.weights
    for k in range(parents, count):
        for h in range(first, k):
            if family.taken[h] == family.taken[k] and weights[h] > 0 and weights[k] > 0:
                heavy, light = (h, k) if weights[h] >= weights[k] else (k, h)
                cholesky(family.covariances[heavy], family.root, STATE)
                absorb(family, heavy, light, tuned.CHILD_COARSENESS)
