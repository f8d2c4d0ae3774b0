"""The probability of detection: a logistic fall with range, times each beacon's audibility at the time.

Beacons fail, and ridges hide them for months. So audibility is a hidden Markov chain over a few levels, which changes
slowly. Without it, a silent beacon would count, day after day, as proof that the receiver is far from it. The levels
are drawn by forward filtering and backward sampling; see Chib, "Calculating posterior distributions and modal estimates
in Markov mixture models" (1996).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logit

from workbench.arrays import Floats
from workbench.compiled import lean, lean_inline

from .tuned import AUDIBILITY_LEVELS, AUDIBILITY_SHARES, P_AUDIBILITY_CHANGE

# These keep the probability of detection from 0 and from 1, so that neither a hit nor a miss is ever impossible.
MAX_EXPONENT = 30.0
MAX_P_DETECT = 0.995

LEVELS = len(AUDIBILITY_LEVELS)


class DetectionCurve(NamedTuple):
    """The probability of detecting a clearly audible beacon, by its range."""

    p_detect: float  # nearby
    half_range: float  # at which it has halved
    width: float  # of its fall


def curve_to_vector(curve: DetectionCurve) -> Floats:
    """(3,) unbounded coordinates of a curve, in which its prior is Gaussian."""
    width_share = curve.width / curve.half_range
    return np.array([logit(curve.p_detect), np.log(curve.half_range), np.log(width_share)])


def curve_from_vector(vector: Floats) -> DetectionCurve:
    """The inverse of `curve_to_vector`."""
    logit_p_detect, log_half_range, log_width_share = vector
    return DetectionCurve(
        p_detect=float(expit(logit_p_detect)),
        half_range=float(np.exp(log_half_range)),
        width=float(np.exp(log_half_range + log_width_share)),
    )


@lean
def detection_probability(curve: DetectionCurve, distance: float) -> float:
    """The curve's value at one range."""
    exponent = min((distance - curve.half_range) / curve.width, MAX_EXPONENT)
    return min(curve.p_detect, MAX_P_DETECT) / (1 + math.exp(exponent))


def detection_probabilities(curve: DetectionCurve, ranges: Floats) -> Floats:
    """The curve's values at an array of ranges."""
    exponents = np.minimum((ranges - curve.half_range) / curve.width, MAX_EXPONENT)
    return np.asarray(min(curve.p_detect, MAX_P_DETECT) / (1 + np.exp(exponents)))


@lean
def curve_log_likelihood(curve: DetectionCurve, ranges: Floats, exposure: Floats, heard: Floats) -> float:
    """The log likelihood of a curve, up to a constant, from m pairs of a beacon and a cycle.

    Args:
        curve: The one that is weighed.
        ranges: (m,) of the beacon.
        exposure: (m,) its audibility, times the probability that its signal would be stored.
        heard: (m,) 1 if an arrival has its label, and else 0.
    """
    log_likelihood = 0.0
    product = 1.0  # logarithms are slow, so one is taken only before this underflows
    for k in range(len(ranges)):
        p_detect = detection_probability(curve, ranges[k])
        product *= p_detect if heard[k] else 1 - p_detect * exposure[k]
        if product < 1e-200:
            log_likelihood += math.log(product)
            product = 1.0
    return log_likelihood + math.log(product)


class _LevelFilter(NamedTuple):
    """The forward pass over one beacon's levels. Both are (n, levels)."""

    beliefs: Floats  # the probability of each level, given the cycles so far
    likelihoods: Floats  # of the cycle at each level, over that with the level summed out


def draw_audibility(
    curve: DetectionCurve, ranges: Floats, p_stored: Floats, heard: Floats, rng: Generator
) -> tuple[Floats, float]:
    """Draw the audibility (n, s).

    Also returns the log Occam factor: the log likelihood with the levels summed out, less that at the levels drawn.

    Args:
        curve: That of a clearly audible beacon.
        ranges: (n, s) from the track.
        p_stored: (n, s) the probability that a detected signal is stored.
        heard: (n, s) 1 if an arrival has the beacon's label, and else 0.
        rng: For the levels.
    """
    p_heard = detection_probabilities(curve, ranges) * p_stored
    shape = len(ranges), LEVELS
    level_filter = _LevelFilter(np.empty(shape), np.empty(shape))
    audibility = np.empty(ranges.shape)
    log_occam = _draw_levels(p_heard, heard, rng.random(ranges.shape), level_filter, audibility)
    return audibility, log_occam


@lean
def _draw_levels(
    p_heard: Floats, heard: Floats, uniforms: Floats, level_filter: _LevelFilter, audibility: Floats
) -> float:
    log_occam = 0.0
    for beacon in range(p_heard.shape[1]):
        _filter_levels(p_heard[:, beacon], heard[:, beacon], level_filter)
        level = -1  # there is none after the last time
        for t in range(len(p_heard) - 1, -1, -1):
            level = _draw_level(level_filter.beliefs[t], level, uniforms[t, beacon])
            audibility[t, beacon] = AUDIBILITY_LEVELS[level]
            log_occam -= math.log(level_filter.likelihoods[t, level])
    return log_occam


@lean_inline
def _filter_levels(p_heard: Floats, heard: Floats, level_filter: _LevelFilter) -> None:
    """The forward pass for one beacon, which would be heard with the probabilities `p_heard` (n,) if it were clear."""
    beliefs, likelihoods = level_filter
    for t in range(len(p_heard)):
        total = 0.0
        for k in range(LEVELS):
            before = beliefs[t - 1, k] if t else AUDIBILITY_SHARES[k]
            predicted = (1 - P_AUDIBILITY_CHANGE) * before + P_AUDIBILITY_CHANGE * AUDIBILITY_SHARES[k]
            likelihoods[t, k] = AUDIBILITY_LEVELS[k] if heard[t] else 1 - AUDIBILITY_LEVELS[k] * p_heard[t]
            beliefs[t, k] = predicted * likelihoods[t, k]
            total += beliefs[t, k]
        for k in range(LEVELS):
            beliefs[t, k] /= total
            likelihoods[t, k] /= total


@lean_inline
def _draw_level(belief: Floats, next_level: int, uniform: float) -> int:
    """Draw a level given the one after it, which is -1 at the last time. It overwrites `belief` (levels,)."""
    total = 0.0
    for k in range(LEVELS):
        transition = 1.0
        if next_level >= 0:
            transition = P_AUDIBILITY_CHANGE * AUDIBILITY_SHARES[next_level]
        if next_level == k:
            transition += 1 - P_AUDIBILITY_CHANGE
        total += belief[k] * transition
        belief[k] = total

    for k in range(LEVELS - 1):
        if uniform * total < belief[k]:
            return k
    return LEVELS - 1
