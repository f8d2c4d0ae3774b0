"""Which signals get through: a logistic fall with range, times each beacon's audibility of the moment.

Beacons fail, and ridges hide them for months. So audibility is a slow Markov chain over a few levels; without it,
a silent beacon would count, day after day, as proof that the float is far from it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from workbench.arrays import Floats
from workbench.compiled import lean

from . import tuned
from .tuned import LEVEL_CHANGE, LEVEL_SHARES, LEVELS

LARGEST_EXPONENT = 30.0  # so that the chance of detection is never quite 0


class Curve(NamedTuple):
    """Detection by range."""

    p_detect: float  # nearby
    half_range: float
    width: float  # of its fall


@lean
def detection(curve: Curve, distance: float) -> float:
    exponent = min((distance - curve.half_range) / curve.width, LARGEST_EXPONENT)
    return min(curve.p_detect, tuned.SUREST) / (1 + math.exp(exponent))


def detections(curve: Curve, ranges: Floats) -> Floats:
    """`detection` for an array."""
    exponents = np.minimum((ranges - curve.half_range) / curve.width, LARGEST_EXPONENT)
    return np.asarray(min(curve.p_detect, tuned.SUREST) / (1 + np.exp(exponents)))


@lean
def curve_log_likelihood(curve: Curve, ranges: Floats, exposure: Floats, heard: Floats) -> float:
    """Of the beacon-cycles in three flat arrays; `exposure` is audibility times the chance of being stored."""
    total = 0.0
    product = 1.0
    for k in range(len(ranges)):
        chance = detection(curve, ranges[k])
        product *= chance if heard[k] else 1 - chance * exposure[k]
        if product < 1e-200:
            total = total + math.log(product)
            product = 1.0
    return total + math.log(product)


def draw_audibility(
    curve: Curve, ranges: Floats, storable: Floats, heard: Floats, rng: Generator
) -> tuple[Floats, float]:
    """Levels (n, s), by forward filtering and backward sampling.

    Also returns the log likelihood with the levels summed out, less that at the levels drawn.

    Args:
        curve: Of a clear beacon.
        ranges: (n, s) from the track.
        storable: (n, s) as in `Labelling`.
        heard: (n, s) the same.
        rng: For the levels.
    """
    drawn = np.empty(ranges.shape)
    (belief, fit) = np.empty((2, len(ranges), len(LEVELS)))
    chances = detections(curve, ranges) * storable
    return drawn, _draw_levels(chances, heard, rng.random(ranges.shape), drawn, belief, fit)


@lean
def _draw_levels(chances: Floats, heard: Floats, uniforms: Floats, drawn: Floats, belief: Floats, fit: Floats) -> float:
    (times, beacons) = chances.shape
    excess = 0.0
    for i in range(beacons):
        for t in range(times):
            total = 0.0
            for k in range(len(LEVELS)):
                fit[t, k] = LEVELS[k] if heard[t, i] else 1 - LEVELS[k] * chances[t, i]
                before = belief[t - 1, k] if t else LEVEL_SHARES[k]
                belief[t, k] = ((1 - LEVEL_CHANGE) * before + LEVEL_CHANGE * LEVEL_SHARES[k]) * fit[t, k]
                total += belief[t, k]
            for k in range(len(LEVELS)):
                belief[t, k] /= total
                fit[t, k] /= total
        level = -1
        for t in range(times - 1, -1, -1):
            reached = 0.0
            for k in range(len(LEVELS)):
                onward = LEVEL_CHANGE * LEVEL_SHARES[level] + (1 - LEVEL_CHANGE) * (k == level) if level >= 0 else 1.0
                belief[t, k] = reached = reached + belief[t, k] * onward
            level = 0
            for k in range(len(LEVELS) - 1):
                level += uniforms[t, i] * reached >= belief[t, k]
            drawn[t, i] = LEVELS[level]
            excess -= math.log(fit[t, level])
    return excess
