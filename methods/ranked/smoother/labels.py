"""The labels, given a track.

Given the track, the cycles are independent, and each is a matching of beacons to arrivals. A pair has the odds

    p_detect * density of the residual / (clutter density * P(the beacon goes unheard)),

and a matching has the product of its pairs' odds. It is drawn exactly, by dynamic programming over the subsets of the
arrivals.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from workbench.arrays import Floats, Ints
from workbench.compiled import lean, lean_inline
from workbench.models.errors import noise_terms
from workbench.problems.ranked import CLUTTER, FREE
from workbench.toolkit.gaussian import normal_cdf

from . import tuned
from .detection import detection_probability
from .mission import Mission, SensorModel

MAX_CONTESTED = 12  # the most arrivals of a cycle that are matched together, at a cost of 2 to this power


class Labelling(NamedTuple):
    """One draw of the labels, and what the later steps need of the track."""

    labels: Ints  # (n, r) a beacon's index, or CLUTTER
    residuals: Floats  # (n, r) the arrival less the expected arrival; 0 for clutter
    ranges: Floats  # (n, s)
    p_stored: Floats  # (n, s) the probability that a signal, if it is detected, falls where it is stored
    heard: Floats  # (n, s) 1 if an arrival has the beacon's label, and else 0


class Matching(NamedTuple):
    """One cycle's odds, and scratch space."""

    odds: Floats  # (s, r)
    contested: Ints  # (r,) the arrivals that some beacon could take
    table: Floats  # (s + 1, subsets of those) see `draw_matching`

    @staticmethod
    def of(odds: Floats) -> "Matching":
        """One with these odds."""
        beacons, arrivals = odds.shape
        subsets = 1 << min(arrivals, MAX_CONTESTED)
        return Matching(odds, np.empty(arrivals, np.int64), np.empty((beacons + 1, subsets)))


def draw_labels(mission: Mission, sensor: SensorModel, track: Floats, rng: Generator) -> Labelling:
    """Draw every cycle's labels, given a track (n, 2). The user's corrections are kept."""
    horizontal = mission.sites.distances(track).T
    ranges = np.sqrt(mission.rises**2 + horizontal**2, order="C")
    expected = sensor.sent + ranges * (1 + sensor.slowness)

    labels = np.maximum(mission.corrections, CLUTTER)
    labelling = Labelling(
        labels=labels,
        residuals=np.zeros(labels.shape),
        ranges=ranges,
        p_stored=np.zeros(ranges.shape),
        heard=np.zeros(ranges.shape),
    )
    matching = Matching.of(np.empty((ranges.shape[1], labels.shape[1])))
    _draw_cycles(mission, sensor, expected, rng.random(ranges.shape), matching, labelling)

    cycle, slot = np.nonzero(labels >= 0)
    beacon = labels[cycle, slot]
    labelling.residuals[cycle, slot] = mission.arrivals[cycle, slot] - expected[cycle, beacon]
    labelling.heard[cycle, beacon] = 1.0
    return labelling


@lean
def is_given(corrections: Ints, beacon: int) -> bool:
    """Whether the user's corrections (r,) of a cycle give this beacon an arrival."""
    given = False
    for label in corrections:
        given |= label == beacon
    return given


@lean
def _draw_cycles(
    mission: Mission, sensor: SensorModel, expected: Floats, uniforms: Floats, matching: Matching, labelling: Labelling
) -> None:
    """Fill the `labels` and `p_stored` of the labelling, from the expected arrivals (n, s)."""
    sigma = sensor.sigma
    odds = matching.odds
    for t in range(len(expected)):
        odds.fill(0.0)
        for beacon in range(len(odds)):
            if not mission.active[t, beacon]:
                continue
            p_before_cutoff = normal_cdf((mission.cutoffs[t] - expected[t, beacon]) / sigma)
            p_before_window = normal_cdf((mission.opens - expected[t, beacon]) / sigma)
            p_stored = p_before_cutoff - p_before_window
            labelling.p_stored[t, beacon] = p_stored

            for j in range(mission.counts[t]):
                z = (mission.arrivals[t, j] - expected[t, beacon]) / sigma
                if abs(z) >= tuned.LABEL_GATE or mission.corrections[t, j] != FREE:
                    continue
                if not is_given(mission.corrections[t], beacon):
                    p_detect = detection_probability(sensor.curve, labelling.ranges[t, beacon])
                    p_detect *= sensor.audibility[t, beacon]
                    p_unheard = 1 - p_detect * p_stored
                    density, _, _ = noise_terms(sensor.noise, z)
                    odds[beacon, j] = p_detect / p_unheard * density / (sigma * sensor.clutter[t, j])
        draw_matching(matching, sensor.pair_factors[t], uniforms[t], labelling.labels[t])


@lean
def draw_matching(matching: Matching, pair_factors: Floats, uniforms: Floats, labels: Ints) -> None:
    """Draw a matching in proportion to its weight, and write it into `labels` (r,).

    It is the recursion of `toolkit.association.exact_marginals`. With `taken` as a bit mask of the contested arrivals,
    table[i, taken] is the total weight of all that the beacons from i on can do, once those before i have `taken`.

    Args:
        matching: Has the odds.
        pair_factors: (r, r) a further factor for each two arrivals that are both taken.
        uniforms: (s,) a random number for each beacon.
        labels: (r,) an arrival that is not taken keeps its value.
    """
    odds, contested, table = matching
    count = _list_contested(odds, contested, table[0])
    _fill_table(matching, count, pair_factors)

    taken = 0
    for beacon in range(len(odds)):
        remainder = uniforms[beacon] * table[beacon, taken]
        for bit in range(count):
            if taken >> bit & 1:
                continue
            remainder -= odds[beacon, contested[bit]] * table[beacon + 1, taken | 1 << bit]
            if remainder < 0:
                labels[contested[bit]] = beacon
                taken |= 1 << bit
                break


@lean_inline
def _fill_table(matching: Matching, count: int, pair_factors: Floats) -> None:
    """Fill the table of `draw_matching` for `count` contested arrivals, from the last beacon to the first."""
    odds, contested, table = matching
    beacons = len(odds)

    # After the last beacon, only the pair factors of the arrivals that were taken remain.
    table[beacons, 0] = 1.0
    for bit in range(count):
        for taken in range(1 << bit):
            factor = table[beacons, taken]
            for lower_bit in range(bit):
                if taken >> lower_bit & 1:
                    factor *= pair_factors[contested[bit], contested[lower_bit]]
            table[beacons, taken | 1 << bit] = factor

    for beacon in range(beacons - 1, -1, -1):
        for taken in range(1 << count):
            table[beacon, taken] = table[beacon + 1, taken]  # it goes unheard
        for bit in range(count):
            pair_odds = odds[beacon, contested[bit]]
            if pair_odds > 0:
                for taken in range(1 << count):
                    if not taken >> bit & 1:
                        table[beacon, taken] += pair_odds * table[beacon + 1, taken | 1 << bit]


@lean
def _list_contested(odds: Floats, contested: Ints, totals: Floats) -> int:
    """List the arrivals that some beacon could take, by falling total odds, and return their number.

    It is an insertion sort that keeps at most MAX_CONTESTED. `totals` is scratch.
    """
    count = 0
    for j in range(odds.shape[1]):
        total = 0.0
        for beacon in range(len(odds)):
            total += odds[beacon, j]

        place = count
        while place > 0 and totals[place - 1] < total:
            contested[place] = contested[place - 1]
            totals[place] = totals[place - 1]
            place -= 1
        contested[place] = j
        totals[place] = total
        if total > 0 and count < MAX_CONTESTED:
            count += 1
    return count
