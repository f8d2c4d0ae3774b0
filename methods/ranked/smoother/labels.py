"""The labels, given a track. Cycles are then independent, and each is drawn exactly."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from workbench.arrays import Floats, Ints
from workbench.compiled import lean
from workbench.problems.ranked import CLUTTER, FREE

from . import noise, tuned
from .mission import Mission, Sensing
from .reception import detection


class Labelling(NamedTuple):
    labels: Ints  # (n, r) a beacon's index, or CLUTTER
    residuals: Floats  # (n, r) arrival less expected arrival; 0 for clutter
    ranges: Floats  # (n, s)
    storable: Floats  # (n, s) the chance that a signal, if detected, falls where it is stored
    heard: Floats  # (n, s) 1 or 0


class Matching(NamedTuple):
    """One cycle's odds, and scratch space."""

    odds: Floats  # (s, r)
    wanted: Ints  # (r,) the arrivals that some beacon could take
    table: Floats  # (s + 1, subsets of those)

    @staticmethod
    def of(odds: Floats) -> "Matching":
        beacons, width = odds.shape
        return Matching(odds, np.empty(width, np.int64), np.empty((beacons + 1, 1 << min(width, tuned.CONTESTED))))


def draw_labels(mission: Mission, sensing: Sensing, track: Floats, rng: Generator) -> Labelling:
    """One draw of every cycle's labels.

    Args:
        mission: The arrivals, and the user's corrections, which are kept.
        sensing: Their model.
        track: (n, 2).
        rng: For the matchings.
    """
    ranges = np.sqrt(mission.rises**2 + mission.sites.distances(track).T ** 2, order="C")
    expected = sensing.sent + ranges * (1 + sensing.slowness)
    labels = np.maximum(mission.corrections, CLUTTER)
    (storable, heard) = np.zeros((2, *ranges.shape))
    found = Labelling(labels, np.zeros(labels.shape), ranges, storable, heard)
    matching = Matching.of(np.empty((ranges.shape[1], labels.shape[1])))
    _draw_cycles(mission, sensing, expected, rng.random(ranges.shape), matching, found)
    cycle, slot = np.nonzero(labels >= 0)
    found.residuals[cycle, slot] = mission.arrivals[cycle, slot] - expected[cycle, labels[cycle, slot]]
    heard[cycle, labels[cycle, slot]] = 1.0
    return found


@lean
def is_given(corrections: Ints, beacon: int) -> bool:
    """Whether the user gave this beacon an arrival of the cycle."""
    found = False
    for label in corrections:
        found |= label == beacon
    return found


@lean
def _draw_cycles(
    mission: Mission, sensing: Sensing, expected: Floats, uniforms: Floats, matching: Matching, found: Labelling
) -> None:
    arrivals = mission.arrivals
    corrections = mission.corrections
    sigma = sensing.sigma
    odds = matching.odds
    ranges = found.ranges
    storable = found.storable
    for t in range(len(ranges)):
        odds.fill(0.0)
        for i in range(len(odds)):
            if not mission.active[t, i]:
                continue
            closes = (mission.cutoffs[t] - expected[t, i]) / sigma
            opens = (mission.opens - expected[t, i]) / sigma
            storable[t, i] = noise.mass_between(opens, closes)
            for j in range(mission.counts[t]):
                z = (arrivals[t, j] - expected[t, i]) / sigma
                if abs(z) < tuned.LABEL_GATE and corrections[t, j] == FREE and not is_given(corrections[t], i):
                    chance = sensing.audibility[t, i] * detection(sensing.curve, ranges[t, i])
                    unheard = 1 - chance * storable[t, i]
                    odds[i, j] = chance / unheard * noise.density(z) / (sigma * sensing.clutter[t, j])
        draw_matching(matching, sensing.overlap[t], uniforms[t], found.labels[t])


@lean
def draw_matching(matching: Matching, overlap: Floats, uniforms: Floats, labels: Ints) -> None:
    """Draw a matching in proportion to its odds and its arrivals' overlaps (r, r), and write it into `labels`.

    It is the recursion of `association.exact_marginals`, walked back: table[i, taken] is the weight of all that the
    beacons from i on can do, once those before have the arrivals in `taken`.
    """
    (odds, wanted, table) = matching
    beacons = len(matching.odds)
    count = _contested(odds, wanted, table[0])
    table[beacons, 0] = 1.0
    for bit in range(count):
        for taken in range(1 << bit):
            factor = table[beacons, taken]
            for other in range(bit):
                factor *= overlap[wanted[bit], wanted[other]] if taken >> other & 1 else 1.0
            table[beacons, taken | 1 << bit] = factor
    for i in range(beacons - 1, -1, -1):
        for taken in range(1 << count):
            table[i, taken] = table[i + 1, taken]
        for bit in range(count):
            for taken in range(1 << count if odds[i, wanted[bit]] > 0 else 0):
                if not taken >> bit & 1:
                    table[i, taken] += odds[i, wanted[bit]] * table[i + 1, taken | 1 << bit]
    taken = 0
    for i in range(beacons):
        left = uniforms[i] * table[i, taken]
        for bit in range(count):
            if not taken >> bit & 1:
                left -= odds[i, wanted[bit]] * table[i + 1, taken | 1 << bit]
                if left < 0:
                    labels[wanted[bit]] = i
                    taken = taken | 1 << bit
                    break


@lean
def _contested(odds: Floats, wanted: Ints, totals: Floats) -> int:
    """List in `wanted` the arrivals that a beacon could take, at most the likeliest CONTESTED, and count them."""
    count = 0
    for j in range(odds.shape[1]):
        total = 0.0
        place = count
        for i in range(len(odds)):
            total += odds[i, j]
        while place > 0 and totals[place - 1] < total:
            wanted[place], totals[place] = wanted[place - 1], totals[place - 1]
            place -= 1
        wanted[place] = j
        totals[place] = total
        count = min(count + (total > 0), tuned.CONTESTED)
    return count
