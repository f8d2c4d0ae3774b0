"""Where the range circles of one cycle's arrivals cross, and how well the other arrivals support such a place.

Each arrival, taken as some beacon's signal, puts the receiver on a circle about that beacon. `recovery` looks for the
receiver where two circles cross. In these kernels `mean` is the state of the likeliest prediction for cycle t, from
which a search also takes what it has learnt of the calibration.
"""

import math
from typing import Any, NamedTuple

from workbench.arrays import Floats, Ints
from workbench.compiled import lean, lean_inline
from workbench.models.errors import noise_terms
from workbench.toolkit.geometry import crossing, range_to

from . import tuned
from .delay import delay_gradient
from .detection import detection_probability
from .mission import Mission, slant_range
from .motion import DELAY, STATE
from .search import STATE_DRIFT, STATE_OFFSETS, STATE_SLOWNESS
from .update import Measurements


class Circles(NamedTuple):
    """The circles that pass nearest to the prediction, nearest first."""

    nearness: Floats  # minus the distance from the prediction
    beacons: Ints  # the centres
    radii: Floats


@lean_inline
def beacon_timing(mean: Floats, measurements: Measurements, t: int, beacon: int) -> tuple[float, float]:
    """When a beacon sends, and the time that its signal takes for a unit of range."""
    sent = measurements.sensor.sent[t, beacon] + delay_gradient(measurements.sensor.delay, beacon) * mean[DELAY]
    time_per_range = 1 + measurements.sensor.slowness[beacon]
    if len(mean) > STATE:
        sent += measurements.mission.elapsed[t] * mean[STATE_DRIFT] + mean[STATE_OFFSETS + beacon]
        time_per_range += mean[STATE_SLOWNESS]
    return sent, time_per_range


@lean_inline
def list_circles(mean: Floats, measurements: Measurements, circles: Circles, t: int) -> int:
    """Fill `circles` from the pairs of a beacon and an arrival, and return their number."""
    mission = measurements.mission
    curve = measurements.sensor.curve
    count = 0
    for beacon in range(mission.active.shape[1]):
        if not mission.active[t, beacon]:
            continue
        sent, time_per_range = beacon_timing(mean, measurements, t, beacon)
        rise = abs(mission.rises[t, beacon])
        predicted_radius = range_to(mission.sites, beacon, mean[0], mean[1])[0]
        for j in range(mission.counts[t]):
            distance = (mission.arrivals[t, j] - sent) / time_per_range
            if distance > rise and detection_probability(curve, distance) > tuned.MIN_LABEL_ODDS:
                radius = math.sqrt(distance**2 - rise**2)
                nearness = -abs(radius - predicted_radius)
                count = insert_ranked(circles, count, count, (nearness, beacon, radius))
    return count


@lean_inline
def cross(mission: Mission, circles: Circles, a: int, b: int, side: float) -> tuple[float, float]:
    """The point at which circles a and b cross on one side, 1 or -1, or NaN if they do not."""
    sites = mission.sites
    beacon_a = circles.beacons[a]
    beacon_b = circles.beacons[b]
    if beacon_a == beacon_b:
        return math.nan, math.nan

    centre_a = sites.points[beacon_a]
    centre_b = sites.points[beacon_b]
    radius_a = circles.radii[a]
    radius_b = circles.radii[b]
    x, y = crossing(centre_a, centre_b, radius_a, radius_b, side)[:2]
    if sites.projection.curved and not math.isnan(x):
        # A chart of the globe stretches the radii. Correct each by what its true range misses, and cross them again.
        radius_a = 2 * radius_a - range_to(sites, beacon_a, x, y)[0]
        radius_b = 2 * radius_b - range_to(sites, beacon_b, x, y)[0]
        x, y = crossing(centre_a, centre_b, radius_a, radius_b, side)[:2]
    return x, y


@lean_inline
def log_support(mean: Floats, measurements: Measurements, odds: Floats, t: int, x: float, y: float) -> float:
    """Roughly the log likelihood ratio of a place against clutter, if each arrival may be any beacon's signal.

    Audibility plays no part, since a chain that is lost has learnt that the beacons are silent. `odds` (r,) is scratch.
    """
    mission = measurements.mission
    sensor = measurements.sensor
    deviation = tuned.CROSSING_ERROR * sensor.sigma
    odds.fill(1.0)
    for beacon in range(mission.active.shape[1]):
        if not mission.active[t, beacon]:
            continue
        sent, time_per_range = beacon_timing(mean, measurements, t, beacon)
        distance = slant_range(mission, t, beacon, x, y).distance
        for j in range(mission.counts[t]):
            z = (mission.arrivals[t, j] - sent - time_per_range * distance) / deviation
            if abs(z) < tuned.GATE:
                p_detect = detection_probability(sensor.curve, distance)
                density, _, _ = noise_terms(sensor.noise, z)
                odds[j] += p_detect * density / (deviation * sensor.clutter[t, j])

    log_ratio = 0.0
    for j in range(mission.counts[t]):
        log_ratio += math.log(odds[j])
    return log_ratio


@lean
def insert_ranked(table: Any, count: int, rival: int, entry: Any) -> int:
    """Insert an entry into a table that keeps only its best rows, and return the new number of rows.

    Args:
        table: Three columns. The first holds the scores, in falling order.
        count: The rows in use.
        rival: The row that the entry replaces if it scores higher. With `count` here it takes a new row, or competes
            with the last if the table is full.
        entry: Its values for the three columns.
    """
    scores, second_column, third_column = table
    score, second_value, third_value = entry
    if rival == count and count < len(scores):
        count += 1
    else:
        rival = min(rival, count - 1)
        if scores[rival] >= score:
            return count

    row = rival
    while row > 0 and scores[row - 1] < score:
        scores[row] = scores[row - 1]
        second_column[row] = second_column[row - 1]
        third_column[row] = third_column[row - 1]
        row -= 1
    scores[row] = score
    second_column[row] = second_value
    third_column[row] = third_value
    return count
