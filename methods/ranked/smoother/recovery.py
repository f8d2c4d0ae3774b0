"""Finding the receiver from one cycle's arrivals, when the filter's hypotheses are too wide or are wrong.

The filter suspects that it is lost when its best hypothesis labels too few arrivals for several cycles. That is a CUSUM
test; see Page, "Continuous inspection schemes" (1954). It then puts a narrow hypothesis at each of the best `crossings`
of range circles. That hypothesis gets the weight that the prediction has about the place, which has two parts:

- the density of the hypotheses that are too wide to linearize, as after a silence;
- the small probability of a leap from anywhere, which is how a lost track is found again.

The usual update then judges it like any other. In these kernels `parents` holds the predictions for cycle t, and
`children` what the arrivals have made of them so far. `narrow` is the variance of a hypothesis that is put at a place.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats
from workbench.compiled import lean, lean_inline

from . import tuned
from .crossings import Circles, beacon_timing, cross, insert_ranked, list_circles, log_support
from .detection import detection_probability
from .mission import Mission, slant_range
from .mixture import Mixture, copy, heaviest, major_variance, observe_position, total_weight
from .motion import DELAY, STATE, leap_density
from .update import Measurements

MAX_CIRCLES = 24  # their crossings cost the square of this
MAX_PLACES = 8  # the crossings that become hypotheses; a square of beacons has so many mirror images
MIN_RANGE = 4  # in sigmas, for `linear_variance`; next to a beacon, splitting would otherwise never end


class Places(NamedTuple):
    """The best crossings, best first."""

    log_odds: Floats
    x: Floats
    y: Floats


class Recovery(NamedTuple):
    """What these kernels keep between calls, and scratch space."""

    speed: float  # that of the motion model
    threshold: float  # of the cumulative sum, at which the track may be lost
    cusum: Floats  # (1,) the cumulative sum of the labels that the latest cycles lack
    circles: Circles
    places: Places
    odds: Floats  # (r,) scratch

    @staticmethod
    def empty(speed: float, threshold: float, arrivals: int) -> "Recovery":
        """One for the start of a mission with r = arrivals."""
        circles = Circles(np.empty(MAX_CIRCLES), np.empty(MAX_CIRCLES, np.int64), np.empty(MAX_CIRCLES))
        places = Places(np.empty(MAX_PLACES), np.empty(MAX_PLACES), np.empty(MAX_PLACES))
        return Recovery(speed, threshold, np.zeros(1), circles, places, np.empty(arrivals))


@lean_inline
def linear_variance(mission: Mission, sigma: float, t: int, x: float, y: float) -> float:
    """The greatest variance about a position over which the ranges of all beacons are nearly linear."""
    sites = mission.sites.points
    least_squared_range = math.inf
    for beacon in range(len(sites)):
        if mission.active[t, beacon]:
            squared_range = (x - sites[beacon, 0]) ** 2 + (y - sites[beacon, 1]) ** 2
            squared_range += mission.rises[t, beacon] ** 2
            least_squared_range = min(least_squared_range, squared_range)
    nearest_range = max(math.sqrt(least_squared_range), MIN_RANGE * sigma)
    return tuned.LINEAR_VARIANCE * sigma * nearest_range


@lean_inline
def find_places(
    parents: Mixture,
    parent_count: int,
    children: Mixture,
    child_count: int,
    measurements: Measurements,
    recovery: Recovery,
    t: int,
) -> int:
    """If the filter is too wide or seems lost, fill `recovery.places`. Returns the number of places."""
    mission = measurements.mission
    if mission.counts[t] < 2 or not math.isnan(mission.fixes[t, 0]):
        return 0

    missing = _missing_labels(children, child_count, measurements, t)
    recovery.cusum[0] = max(recovery.cusum[0] + missing - tuned.CUSUM_ALLOWANCE, 0.0)

    h = heaviest(parents.weights, 0, parent_count)
    mean = parents.means[h]
    narrow = linear_variance(mission, measurements.sensor.sigma, t, mean[0], mean[1])
    too_wide = major_variance(parents.covariances[h]) > tuned.TOO_WIDE * narrow
    if not too_wide and recovery.cusum[0] < recovery.threshold:
        return 0

    recovery.cusum[0] = 0.0
    min_log_odds = math.log(total_weight(children, child_count) * tuned.NEGLIGIBLE)
    return _best_crossings(parents, parent_count, measurements, recovery, t, min_log_odds)


@lean
def predict_at_place(
    parents: Mixture,
    parent_count: int,
    children: Mixture,
    child: int,
    measurements: Measurements,
    recovery: Recovery,
    place: int,
    t: int,
) -> bool:
    """Make a child the part of the prediction that lies about one place. Returns whether that is mostly a leap."""
    mission = measurements.mission
    x = recovery.places.x[place]
    y = recovery.places.y[place]
    narrow = linear_variance(mission, measurements.sensor.sigma, t, x, y)

    h = heaviest(parents.weights, 0, parent_count)
    squared_distance = (x - parents.means[h, 0]) ** 2 + (y - parents.means[h, 1]) ** 2
    by_leap = total_weight(parents, parent_count) * leap_density(recovery.speed, mission.gaps[t], squared_distance)
    by_width, wide_parent = _wide_density(parents, parent_count, x, y, narrow)
    is_leap = by_leap > by_width

    copy(parents, h if is_leap else wide_parent, children, child)
    children.weights[child] = (by_leap + by_width) * 2 * math.pi * narrow
    if is_leap:
        _restart(children.means[child], children.covariances[child], x, y, narrow, recovery.speed)
    else:
        observe_position(children, child, x, y, narrow)
    return is_leap


@lean_inline
def _restart(mean: Floats, covariance: Floats, x: float, y: float, position_variance: float, speed: float) -> None:
    """Put a hypothesis at (x, y) with an unknown velocity. It keeps the slow delay and any calibration."""
    for a in range(DELAY):
        mean[a] = 0.0
        for b in range(len(mean)):
            covariance[a, b] = 0.0
            covariance[b, a] = 0.0
        covariance[a, a] = position_variance if a < 2 else speed**2
    mean[0] = x
    mean[1] = y


@lean_inline
def _missing_labels(children: Mixture, child_count: int, measurements: Measurements, t: int) -> float:
    """How many more arrivals the best child should have labelled than it has.

    It should label the signals that are due, and at least the arrivals that are too many to be clutter.
    """
    mission = measurements.mission
    sensor = measurements.sensor
    h = heaviest(children.weights, 0, child_count)
    mean = children.means[h]

    signals_due = 0.0
    for beacon in range(mission.active.shape[1]):
        clock_is_known = len(mean) == STATE or children.hits[h, beacon] > 0
        if mission.active[t, beacon] and clock_is_known:
            sent, time_per_range = beacon_timing(mean, measurements, t, beacon)
            distance = slant_range(mission, t, beacon, mean[0], mean[1]).distance
            if sent + time_per_range * distance < mission.cutoffs[t] + tuned.GATE * sensor.sigma:
                signals_due += sensor.audibility[t, beacon] * detection_probability(sensor.curve, distance)

    share_of_window = (mission.cutoffs[t] - mission.opens) / (mission.closes - mission.opens)
    expected_clutter = sensor.clutter_rate * share_of_window
    plausible_clutter = expected_clutter + tuned.CUSUM_ALLOWANCE * math.sqrt(expected_clutter)

    stored = mission.counts[t]
    missing = max(min(signals_due, stored), stored - plausible_clutter)
    for j in range(stored):
        if children.labels[h, j] >= 0:
            missing -= 1
    return float(missing)


@lean
def _best_crossings(
    parents: Mixture, parent_count: int, measurements: Measurements, recovery: Recovery, t: int, min_log_odds: float
) -> int:
    """Fill `recovery.places` with the best crossings above `min_log_odds`, and return their number."""
    mission = measurements.mission
    mean = parents.means[heaviest(parents.weights, 0, parent_count)]
    count = 0
    for a in range(list_circles(mean, measurements, recovery.circles, t)):
        for b in range(a):
            for side in (-1.0, 1.0):
                x, y = cross(mission, recovery.circles, a, b, side)
                if math.isnan(x):
                    continue
                narrow = linear_variance(mission, measurements.sensor.sigma, t, x, y)
                squared_distance = (x - mean[0]) ** 2 + (y - mean[1]) ** 2
                by_leap = leap_density(recovery.speed, mission.gaps[t], squared_distance)
                by_width = _wide_density(parents, parent_count, x, y, narrow)[0]
                log_prior = math.log(2 * math.pi * narrow * (by_leap + by_width))
                log_odds = log_prior + log_support(mean, measurements, recovery.odds, t, x, y)
                if log_odds > min_log_odds:
                    rival = _overlapping_place(recovery.places, count, x, y, narrow)
                    count = insert_ranked(recovery.places, count, rival, (log_odds, x, y))
    return count


@lean_inline
def _overlapping_place(places: Places, count: int, x: float, y: float, variance: float) -> int:
    """The first place within two standard deviations of (x, y), or `count` if there is none."""
    for k in range(count):
        if (places.x[k] - x) ** 2 + (places.y[k] - y) ** 2 < 4 * variance:
            return k
    return count


@lean
def _wide_density(parents: Mixture, count: int, x: float, y: float, narrow: float) -> tuple[float, int]:
    """The density at (x, y) of the hypotheses that are too wide there, and the one that gives the most of it.

    Each is blurred by the variance `narrow` of the hypothesis that would be put there.
    """
    total = 0.0
    greatest = 0.0
    chief = 0
    for h in range(count):
        covariance = parents.covariances[h]
        if major_variance(covariance) < tuned.TOO_WIDE * narrow:
            continue
        dx = x - parents.means[h, 0]
        dy = y - parents.means[h, 1]
        xx = covariance[0, 0] + narrow
        xy = covariance[0, 1]
        yy = covariance[1, 1] + narrow
        determinant = xx * yy - xy**2
        squared_distance = (yy * dx**2 - 2 * xy * dx * dy + xx * dy**2) / determinant
        density = parents.weights[h] * math.exp(-squared_distance / 2) / (2 * math.pi * math.sqrt(determinant))
        total += density
        if density > greatest:
            greatest = density
            chief = h
    return total, chief
