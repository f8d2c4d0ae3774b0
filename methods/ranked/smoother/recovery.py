"""Finding the receiver from one cycle's arrivals, when the filter's hypotheses are too wide or are wrong.

Each arrival, taken as some beacon's, is a circle about that beacon. Where two circles cross, and other arrivals bear
the place out, a narrow hypothesis is put. It weighs what the prediction has about that place: the share of hypotheses
that are too wide to linearize, as after a silence, and the small chance of a leap from anywhere, which is how a lost
track is found again. The usual update then judges it like any other.

The functions share their parameters: the first `count` of `parents` are the predictions for cycle `t`, and the first
`born` of `children` are what the arrivals have made of them so far.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats
from workbench.compiled import lean, lean_inline
from workbench.toolkit.geometry import crossing, range_to

from . import noise, tuned
from .mission import FLOAT_DRIFT, OFFSETS, SLOWNESS, Mission, slant_range
from .mixture import Mixture, copy, heaviest, long_variance, pin, total_weight
from .motion import STATE, leap_density
from .reception import detection
from .update import Measurements


class Places(NamedTuple):
    """Scratch space. Each of the two tables keeps its best rows, in falling order of the first column."""

    speed: float  # the motion's
    circles: Floats  # (CIRCLES, 3) minus the distance from the likeliest prediction, the beacon, the radius
    found: Floats  # (PLACES, 3) the log odds, x, y
    odds: Floats  # (r,) of each arrival
    doubt: Floats  # (1,) the signals that the latest cycles lack, as Page's cumulative sum

    @staticmethod
    def empty(speed: float, arrivals: int) -> "Places":
        return Places(speed, np.empty((tuned.CIRCLES, 3)), np.empty((tuned.PLACES, 3)), np.empty(arrivals), np.zeros(1))


@lean_inline
def linear_variance(mission: Mission, sigma: float, t: int, x: float, y: float) -> float:
    """The variance about a place over which all ranges are nearly linear."""
    sites = mission.sites.points
    nearest = math.inf
    for beacon in range(len(sites)):
        if mission.active[t, beacon]:
            level = (x - sites[beacon, 0]) ** 2 + (y - sites[beacon, 1]) ** 2
            nearest = min(nearest, level + mission.rises[t, beacon] ** 2)
    return tuned.ARC * sigma * max(math.sqrt(nearest), tuned.SHORTEST_RANGE * sigma)


@lean_inline
def find_places(
    parents: Mixture, count: int, children: Mixture, born: int, measurements: Measurements, places: Places, t: int
) -> int:
    """If the filter needs them, fill `places.found`, and return how many there are."""
    mission = measurements.mission
    sigma = measurements.sensing.sigma
    if mission.counts[t] < 2 or not math.isnan(mission.fixes[t, 0]):
        return 0
    h = heaviest(parents, count)
    mean = parents.means[h]
    places.doubt[0] = max(places.doubt[0] + _missing(children, born, measurements, t) - tuned.USUALLY_MISSING, 0.0)
    wide = long_variance(parents.covariances[h]) > tuned.TOO_WIDE * linear_variance(mission, sigma, t, mean[0], mean[1])
    if not wide and places.doubt[0] < tuned.DOUBT:
        return 0
    places.doubt[0] = 0.0
    return _best_crossings(parents, count, measurements, places, t, total_weight(children, born))


@lean
def _best_crossings(
    parents: Mixture, count: int, measurements: Measurements, places: Places, t: int, explained: float
) -> int:
    """Only those are kept that could matter beside the children so far, whose weight is `explained`."""
    mission = measurements.mission
    sigma = measurements.sensing.sigma
    circles = places.circles
    found = 0
    mean = parents.means[heaviest(parents, count)]
    least = math.log(explained * tuned.WORTH_A_PLACE)
    for a in range(_draw_circles(mean, measurements, circles, t)):
        for b in range(a):
            for side in (-1.0, 1.0):
                x, y = _cross(mission, circles[a], circles[b], side)
                if not math.isnan(x):
                    narrow = linear_variance(mission, sigma, t, x, y)
                    leap = leap_density(places.speed, mission.gaps[t], (x - mean[0]) ** 2 + (y - mean[1]) ** 2)
                    prior = leap + _wide_density(parents, count, x, y, narrow)[0]
                    odds = math.log(2 * math.pi * narrow * prior) + _support(mean, measurements, places.odds, t, x, y)
                    if odds > least:  # those that are two widths apart hardly overlap
                        found = _keep(places.found, found, odds, x, y, 4 * narrow)
    return found


@lean
def relocate(
    parents: Mixture,
    count: int,
    children: Mixture,
    born: int,
    measurements: Measurements,
    places: Places,
    k: int,
    t: int,
) -> bool:
    """Make child number `born` the prediction about place k, and return whether that is mostly a leap."""
    mission = measurements.mission
    x = places.found[k, 1]
    y = places.found[k, 2]
    narrow = linear_variance(mission, measurements.sensing.sigma, t, x, y)
    h = heaviest(parents, count)
    squared = (x - parents.means[h, 0]) ** 2 + (y - parents.means[h, 1]) ** 2
    leap = total_weight(parents, count) * leap_density(places.speed, mission.gaps[t], squared)
    wide, nearest = _wide_density(parents, count, x, y, narrow)
    copy(parents, h if leap > wide else nearest, children, born)
    children.weights[born] = (leap + wide) * 2 * math.pi * narrow
    if leap <= wide:
        pin(children, born, x, y, narrow)
        return False
    mean = children.means[born]
    covariance = children.covariances[born]
    mean[0] = x
    mean[1] = y
    mean[2] = 0.0
    mean[3] = 0.0
    for a in range(STATE):
        for b in range(len(mean)):
            covariance[a, b] = covariance[b, a] = 0.0
        covariance[a, a] = narrow if a < 2 else places.speed**2
    return True


@lean_inline
def _missing(children: Mixture, born: int, measurements: Measurements, t: int) -> float:
    """How many more signals the best hypothesis should have labelled than it has: of those due, or beyond clutter."""
    mission = measurements.mission
    sensing = measurements.sensing
    h = heaviest(children, born)
    due = 0.0
    mean = children.means[h]
    for beacon in range(mission.active.shape[1]):
        if mission.active[t, beacon] and (len(mean) == STATE or children.hits[h, beacon] > 0):  # a search has met it
            sent, pace = _clock(mean, measurements, t, beacon)
            distance = slant_range(mission, t, beacon, mean[0], mean[1])[0]
            if sent + pace * distance < mission.cutoffs[t] + tuned.GATE * sensing.sigma:
                due += sensing.audibility[t, beacon] * detection(sensing.curve, distance)
    clutter = sensing.clutter_rate * (mission.cutoffs[t] - mission.opens) / (mission.closes - mission.opens)
    clutter += tuned.USUALLY_MISSING * math.sqrt(clutter)
    due = max(min(due, mission.counts[t]), mission.counts[t] - clutter)
    for j in range(mission.counts[t]):
        due -= children.labels[h, j] >= 0
    return due


@lean_inline
def _clock(mean: Floats, measurements: Measurements, t: int, beacon: int) -> tuple[float, float]:
    """When a beacon sends, and the time for a unit of its range, with what a search has learnt of those."""
    sent = measurements.sensing.sent[t, beacon]
    pace = 1 + measurements.sensing.slowness[beacon]
    if len(mean) > STATE:
        sent += measurements.mission.elapsed[t] * mean[STATE + FLOAT_DRIFT] + mean[STATE + OFFSETS + beacon]
        pace += mean[STATE + SLOWNESS]
    return sent, pace


@lean_inline
def _draw_circles(mean: Floats, measurements: Measurements, circles: Floats, t: int) -> int:
    mission = measurements.mission
    sensing = measurements.sensing
    count = 0
    for beacon in range(mission.active.shape[1]):
        if not mission.active[t, beacon]:
            continue
        (sent, pace) = _clock(mean, measurements, t, beacon)
        rise = abs(mission.rises[t, beacon])
        expected = range_to(mission.sites, beacon, mean[0], mean[1])[0]
        for j in range(mission.counts[t]):
            distance = (mission.arrivals[t, j] - sent) / pace
            if distance > rise and detection(sensing.curve, distance) > tuned.WORTH_A_BRANCH:
                radius = math.sqrt(distance**2 - rise**2)
                count = _keep(circles, count, -abs(radius - expected), float(beacon), radius, 0.0)
    return count


@lean_inline
def _cross(mission: Mission, one: Floats, other: Floats, side: float) -> tuple[float, float]:
    """Where two circles cross, or NaN. A chart of the globe stretches their radii, which a second turn makes up for."""
    sites = mission.sites
    a = int(one[1])
    b = int(other[1])
    ra = one[2]
    rb = other[2]
    if a == b:
        return math.nan, math.nan
    x, y = crossing(sites.points[a], sites.points[b], ra, rb, side)[:2]
    if sites.projection.curved and not math.isnan(x):
        ra = 2 * ra - range_to(sites, a, x, y)[0]
        rb = 2 * rb - range_to(sites, b, x, y)[0]
        x, y = crossing(sites.points[a], sites.points[b], ra, rb, side)[:2]
    return x, y


@lean_inline
def _support(mean: Floats, measurements: Measurements, odds: Floats, t: int, x: float, y: float) -> float:
    """Roughly the log likelihood of a place: each arrival is clutter, or any beacon's.

    Audibility plays no part, since a chain that is lost has learnt that the beacons are silent.
    """
    mission = measurements.mission
    sensing = measurements.sensing
    total = 0.0
    deviation = tuned.CROSSING_ERROR * sensing.sigma
    odds.fill(1.0)
    for beacon in range(mission.active.shape[1]):
        if not mission.active[t, beacon]:
            continue
        (sent, pace) = _clock(mean, measurements, t, beacon)
        distance = slant_range(mission, t, beacon, x, y)[0]
        for j in range(mission.counts[t]):
            z = (mission.arrivals[t, j] - sent - pace * distance) / deviation
            if abs(z) < tuned.GATE:
                odds[j] += detection(sensing.curve, distance) * noise.density(z) / (deviation * sensing.clutter[t, j])
    for j in range(mission.counts[t]):
        total += math.log(odds[j])
    return total


@lean
def _wide_density(parents: Mixture, count: int, x: float, y: float, narrow: float) -> tuple[float, int]:
    """The density at a place of the hypotheses that are too wide there, and the one that gives the most of it."""
    total = 0.0
    most = 0.0
    nearest = 0
    for h in range(count):
        covariance = parents.covariances[h]
        east = x - parents.means[h, 0]
        north = y - parents.means[h, 1]
        if long_variance(covariance) >= tuned.TOO_WIDE * narrow:
            xx = covariance[0, 0] + narrow
            xy = covariance[0, 1]
            yy = covariance[1, 1] + narrow
            determinant = xx * yy - xy**2
            squared = (yy * east**2 - 2 * xy * east * north + xx * north**2) / determinant
            density = parents.weights[h] * math.exp(-squared / 2) / (2 * math.pi * math.sqrt(determinant))
            total += density
            if density > most:
                most = density
                nearest = h
    return total, nearest


@lean
def _keep(table: Floats, count: int, score: float, a: float, b: float, apart: float) -> int:
    """Put a row into its place among the best. Of two within the squared distance `apart`, only the better stays."""
    row = count
    for k in range(count):
        if row == count and (table[k, 1] - a) ** 2 + (table[k, 2] - b) ** 2 < apart:
            row = k
    if row == count < len(table):
        count += 1
    elif table[min(row, count - 1), 0] >= score:
        return count
    row = min(row, count - 1)
    while row > 0 and table[row - 1, 0] < score:
        for column in range(3):
            table[row, column] = table[row - 1, column]
        row -= 1
    table[row, 0] = score
    table[row, 1] = a
    table[row, 2] = b
    return count
