"""A weighted set of Gaussian hypotheses, and the operations that keep it both small and accurate.

A state is x, y, vx, vy; in a search it goes on with the calibration, as far as the offsets. The functions share
their parameters: they work in place on the hypotheses of `mixture` from `first` up to `count`, or on those numbered `h`
and `k`; leave at `most` so many; and return the new count if it changes.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import lean, lean_inline
from workbench.toolkit.gaussian import cholesky
from workbench.toolkit.kalman import correct, shift

from . import tuned
from .mission import STEADY
from .motion import STATE


class Mixture(NamedTuple):
    weights: Floats  # (h,)
    means: Floats  # (h, d)
    covariances: Floats  # (h, d, d)
    parent: Ints  # (h,) its place among those of the cycle before
    labels: Ints  # (h, r) this cycle's
    taken: Ints  # (h,) the arrivals that have one, as bits
    stepped: Ints  # (h,) in a search, the clock that stepped in this cycle, or STEADY
    hits: Floats  # (h, s or 0) in a search, how often each beacon was heard on its clock, less the cost of its misses
    vector: Floats  # (d,) scratch
    root: Floats  # (4, 4) scratch

    @staticmethod
    def empty(capacity: int, size: int, arrivals: int, beacons: int) -> "Mixture":
        gaussians = np.zeros(capacity), np.zeros((capacity, size)), np.zeros((capacity, size, size))
        history = np.zeros(capacity, np.int64), np.zeros((capacity, arrivals), np.int64), np.zeros(capacity, np.int64)
        searched = np.full(capacity, STEADY), np.zeros((capacity, beacons))
        return Mixture(*gaussians, *history, *searched, np.zeros(size), np.zeros((STATE, STATE)))


@lean_inline
def copy(source: Mixture, h: int, target: Mixture, k: int) -> None:
    """As much of hypothesis h as the target has room for."""
    target.weights[k], target.parent[k], target.taken[k] = source.weights[h], source.parent[h], source.taken[h]
    target.stepped[k] = source.stepped[h]
    for a in range(target.means.shape[1]):
        target.means[k, a] = source.means[h, a]
        for b in range(target.means.shape[1]):
            target.covariances[k, a, b] = source.covariances[h, a, b]
    for a in range(target.labels.shape[1]):
        target.labels[k, a] = source.labels[h, a]
    for a in range(target.hits.shape[1]):
        target.hits[k, a] = source.hits[h, a]


@lean
def reduce(mixture: Mixture, first: int, count: int, most: int) -> int:
    """Merge look-alikes, more coarsely while there are more than `most`, and only then drop the lightest."""
    for coarseness in tuned.COARSENESS:
        if count - first > 1:
            _merge(mixture, first, count, coarseness)
        count = prune(mixture, first, count, most if coarseness == tuned.COARSENESS[-1] else count, tuned.LIGHTEST)
        if count - first <= most:
            break
    return count


@lean
def prune(mixture: Mixture, first: int, count: int, most: int, lightest: float) -> int:
    """Drop those that weigh less than the share `lightest` of the heaviest, and then more until `most` are left."""
    weights = mixture.weights
    top = 0.0
    h = first
    for k in range(first, count):
        top = max(top, weights[k])
    while h < count:
        if weights[h] > top * lightest:
            h += 1
            continue
        count -= 1
        if weights[count] > top * lightest:
            copy(mixture, count, mixture, h)
    while count - first > most:
        h = count = count - 1
        for k in range(first, count):
            h = k if weights[k] < weights[h] else h
        copy(mixture, count, mixture, h)
    return count


@lean
def split(mixture: Mixture, h: int, count: int) -> int:
    """Cut hypothesis h in three along its long axis. The pieces keep the mean and the covariance of the whole."""
    means = mixture.means
    covariances = mixture.covariances
    along = mixture.vector
    variance = long_variance(covariances[h])
    angle = math.atan2(2 * covariances[h, 0, 1], covariances[h, 0, 0] - covariances[h, 1, 1]) / 2
    for a in range(len(along)):
        along[a] = covariances[h, a, 0] * math.cos(angle) + covariances[h, a, 1] * math.sin(angle)
    shift(means[h], covariances[h], along, 0.0, tuned.SPLIT_VARIANCE / variance)
    spacing = math.sqrt(tuned.SPLIT_VARIANCE / (2 * tuned.SIDE_WEIGHT) / variance)
    for side in (-1.0, 1.0):
        copy(mixture, h, mixture, count)
        shift(means[count], covariances[count], along, side * spacing, 0.0)
        mixture.weights[count] *= tuned.SIDE_WEIGHT
        count += 1
    mixture.weights[h] *= 1 - 2 * tuned.SIDE_WEIGHT
    return count


@lean
def pin(mixture: Mixture, h: int, x: float, y: float, noise: float) -> tuple[float, float]:
    """Update hypothesis h by a measured place. Returns its squared distance in sigmas, and the log determinant."""
    mean = mixture.means[h]
    covariance = mixture.covariances[h]
    cross = mixture.vector
    squared = 0.0
    log_determinant = 0.0
    for axis in range(2):
        error = (y if axis else x) - mean[axis]
        variance = covariance[axis, axis] + noise
        for a in range(len(cross)):
            cross[a] = covariance[axis, a]
        correct(mean, covariance, cross, error, variance)
        squared = squared + error**2 / variance
        log_determinant = log_determinant + math.log(variance)
    return squared, log_determinant


@lean
def total_weight(mixture: Mixture, count: int) -> float:
    total = 0.0
    for h in range(count):
        total += mixture.weights[h]
    return total


@lean
def heaviest(mixture: Mixture, count: int) -> int:
    h = 0
    for k in range(count):
        h = k if mixture.weights[k] > mixture.weights[h] else h
    return h


@lean
def long_variance(covariance: Floats) -> float:
    xx = covariance[0, 0]
    xy = covariance[0, 1]
    yy = covariance[1, 1]
    return float((xx + yy) / 2 + math.sqrt((xx - yy) ** 2 / 4 + xy * xy))


@lean
def _merge(mixture: Mixture, first: int, count: int, coarseness: float) -> None:
    """From the heaviest down, each absorbs those near it, which are left with no weight."""
    weights = mixture.weights
    while True:
        h = first
        for k in range(first, count):
            h = k if weights[k] > weights[h] else h
        if weights[h] <= 0:
            break
        cholesky(mixture.covariances[h], mixture.root, STATE)
        for k in range(first, count):
            if k != h and weights[k] > 0:
                absorb(mixture, h, k, coarseness)
        weights[h] = -weights[h]  # the sign marks it as done
    for k in range(first, count):
        weights[k] = abs(weights[k])


@lean_inline
def absorb(mixture: Mixture, h: int, k: int, coarseness: float) -> None:
    """Merge k into h, whose factor is in `root`, if it is near. The lighter it is, the further away it may be."""
    weights = mixture.weights
    means = mixture.means
    covariances = mixture.covariances
    apart = mixture.vector
    share = weights[k] / (weights[h] + weights[k])
    limit = min(coarseness / share, tuned.FURTHEST_MERGE)
    squared = 0.0
    for a in range(STATE):  # `gaussian.whiten`, which most pairs can leave early
        rest = means[k, a] - means[h, a]
        for b in range(a):
            rest -= mixture.root[a, b] * apart[b]
        apart[a] = rest / mixture.root[a, a]
        squared += apart[a] ** 2
        if squared > limit:
            return
    for a in range(STATE, len(apart)):
        ours = covariances[h, a, a]
        theirs = covariances[k, a, a]
        if (ours == 0) != (theirs == 0) or (means[k, a] - means[h, a]) ** 2 > limit * ours:
            return  # only one of them has heard that beacon, or they disagree on its clock
    for a in range(len(apart)):
        apart[a] = means[k, a] - means[h, a]
        for b in range(len(apart)):
            covariances[h, a, b] += share * (covariances[k, a, b] - covariances[h, a, b])
    shift(means[h], covariances[h], apart, share, -share * (1 - share))
    weights[h] = weights[h] + weights[k]
    weights[k] = 0.0
