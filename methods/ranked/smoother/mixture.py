"""A mixture of Gaussian hypotheses, and the splitting, merging and pruning that keep it both small and accurate.

Merging replaces two nearby Gaussians by one with the same mean and covariance; see Salmond, "Mixture reduction
algorithms for target tracking in clutter" (1990). Splitting does the opposite, so that the pieces can follow a curve.

A state is x, y, vx, vy and the slow delay. In a search it goes on with the calibration, as far as the offsets. The
kernels cannot allocate, so they work in place, and share these parameters:

    first, count    the hypotheses that are worked on are those from `first` up to, and without, `count`
    h, k            the indices of single hypotheses
    limit           the most hypotheses that may be left

A kernel that changes the number of hypotheses returns the new `count`.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import lean, lean_inline
from workbench.toolkit import gaussian
from workbench.toolkit.kalman import correct, shift

from . import tuned
from .clocks import NO_CLOCK
from .motion import STATE

MIN_WEIGHT = 1e-10  # of the heaviest hypothesis; so low, because a mirror solution may trail far behind and still win

# A split gives each of its two side pieces this weight, and turns this share of the variance into their spacing.
SIDE_WEIGHT = 0.2
SPACING_SHARE = 0.6

# The pieces' weights differ by about this share. Were they equal, rounding would decide which is merged or split first,
# and the draws would depend on the compiler and the processor.
TIE_BREAK = 1e-8


class Mixture(NamedTuple):
    """Room for c hypotheses on a state of d entries."""

    weights: Floats  # (c,)
    means: Floats  # (c, d)
    covariances: Floats  # (c, d, d)
    parent: Ints  # (c,) the index of its parent among the hypotheses of the time before
    labels: Ints  # (c, r) those that it gives to this cycle's arrivals
    taken: Ints  # (c,) a bit mask of the arrivals that it has given to a beacon
    stepped: Ints  # (c,) in a search, the clock that stepped in this cycle, or NO_CLOCK
    hits: Floats  # (c, s) in a search, how often each beacon was heard, less the cost of its misses; else (c, 0)
    vector: Floats  # (d,) scratch
    root: Floats  # (5, 5) scratch for a Cholesky factor

    @staticmethod
    def empty(capacity: int, size: int, arrivals: int = 0, beacons: int = 0) -> "Mixture":
        """One with c = capacity, d = size, r = arrivals and s = beacons."""
        return Mixture(
            weights=np.zeros(capacity),
            means=np.zeros((capacity, size)),
            covariances=np.zeros((capacity, size, size)),
            parent=np.zeros(capacity, np.int64),
            labels=np.zeros((capacity, arrivals), np.int64),
            taken=np.zeros(capacity, np.int64),
            stepped=np.full(capacity, NO_CLOCK),
            hits=np.zeros((capacity, beacons)),
            vector=np.zeros(size),
            root=np.zeros((STATE, STATE)),
        )


@lean_inline
def copy(source: Mixture, h: int, target: Mixture, k: int) -> None:
    """Copy hypothesis h of the source to place k of the target. A target with a shorter state gets the first part."""
    target.weights[k] = source.weights[h]
    target.parent[k] = source.parent[h]
    target.taken[k] = source.taken[h]
    target.stepped[k] = source.stepped[h]
    for a in range(target.means.shape[1]):
        target.means[k, a] = source.means[h, a]
        for b in range(target.means.shape[1]):
            target.covariances[k, a, b] = source.covariances[h, a, b]
    for j in range(target.labels.shape[1]):
        target.labels[k, j] = source.labels[h, j]
    for beacon in range(target.hits.shape[1]):
        target.hits[k, beacon] = source.hits[h, beacon]


@lean
def total_weight(mixture: Mixture, count: int) -> float:
    """The sum of the first `count` weights."""
    total = 0.0
    for h in range(count):
        total += mixture.weights[h]
    return total


@lean_inline
def heaviest(weights: Floats, first: int, count: int) -> int:
    """The index of the greatest weight."""
    h = first
    for k in range(first, count):
        if weights[k] > weights[h]:
            h = k
    return h


@lean
def major_variance(covariance: Floats) -> float:
    """The variance of the position along the major axis of its ellipse."""
    xx = covariance[0, 0]
    xy = covariance[0, 1]
    yy = covariance[1, 1]
    return float((xx + yy) / 2 + math.sqrt((xx - yy) ** 2 / 4 + xy * xy))


@lean
def observe_position(mixture: Mixture, h: int, x: float, y: float, noise_variance: float) -> tuple[float, float]:
    """The Kalman update of hypothesis h by a measured position. Its weight stays as it is.

    Returns the innovation's squared Mahalanobis distance, and the log determinant of its covariance.
    """
    mean = mixture.means[h]
    covariance = mixture.covariances[h]
    cross_covariance = mixture.vector
    position = (x, y)

    squared_distance = 0.0
    log_determinant = 0.0
    for axis in range(2):
        innovation = position[axis] - mean[axis]
        variance = covariance[axis, axis] + noise_variance
        for a in range(len(cross_covariance)):
            cross_covariance[a] = covariance[axis, a]
        correct(mean, covariance, cross_covariance, innovation, variance)
        squared_distance += innovation**2 / variance
        log_determinant += math.log(variance)
    return squared_distance, log_determinant


@lean
def split(mixture: Mixture, h: int, count: int) -> int:
    """Cut hypothesis h in three along its major axis. Together the pieces have its mean and its covariance."""
    means = mixture.means
    covariances = mixture.covariances
    covariance = covariances[h]
    variance = major_variance(covariance)
    angle = math.atan2(2 * covariance[0, 1], covariance[0, 0] - covariance[1, 1]) / 2

    # The covariance of the whole state with the position along that axis.
    direction = mixture.vector
    for a in range(len(direction)):
        direction[a] = covariance[a, 0] * math.cos(angle) + covariance[a, 1] * math.sin(angle)
    shift(means[h], covariance, direction, 0.0, SPACING_SHARE / variance)

    spacing = math.sqrt(SPACING_SHARE / (2 * SIDE_WEIGHT) / variance)
    for side in (-1.0, 1.0):
        copy(mixture, h, mixture, count)
        shift(means[count], covariances[count], direction, side * spacing, 0.0)
        mixture.weights[count] *= SIDE_WEIGHT * (1 - TIE_BREAK * math.sqrt(count))
        count += 1
    mixture.weights[h] *= 1 - 2 * SIDE_WEIGHT
    return count


@lean
def reduce(mixture: Mixture, first: int, count: int, limit: int) -> int:
    """Merge similar hypotheses, ever more coarsely while there are too many, and only then drop the lightest."""
    for threshold in tuned.MERGE_THRESHOLDS:
        if count - first > 1:
            _merge_all(mixture, first, count, threshold)
        is_last_round = threshold == tuned.MERGE_THRESHOLDS[-1]
        count = prune(mixture, first, count, limit if is_last_round else count, MIN_WEIGHT)
        if count - first <= limit:
            break
    return count


@lean
def prune(mixture: Mixture, first: int, count: int, limit: int, min_share: float) -> int:
    """Drop those that weigh no more than `min_share` of the heaviest, and then the lightest beyond the limit.

    The last hypothesis moves into each place that falls free.
    """
    weights = mixture.weights
    greatest = 0.0
    for h in range(first, count):
        greatest = max(greatest, weights[h])
    min_weight = greatest * min_share

    h = first
    while h < count:
        if weights[h] > min_weight:
            h += 1
            continue
        count -= 1
        if weights[count] > min_weight:
            copy(mixture, count, mixture, h)

    while count - first > limit:
        count -= 1
        lightest = count
        for h in range(first, count):
            if weights[h] < weights[lightest]:
                lightest = h
        copy(mixture, count, mixture, lightest)
    return count


@lean
def _merge_all(mixture: Mixture, first: int, count: int, threshold: float) -> None:
    """From the heaviest down, each hypothesis absorbs those near it, which are left with a weight of 0."""
    weights = mixture.weights
    while True:
        h = heaviest(weights, first, count)
        if weights[h] <= 0:
            break
        gaussian.cholesky(mixture.covariances[h], mixture.root, STATE)
        for k in range(first, count):
            if k != h and weights[k] > 0:
                merge_if_near(mixture, h, k, threshold)
        weights[h] = -weights[h]  # the sign marks it as done

    for h in range(first, count):
        weights[h] = abs(weights[h])


@lean_inline
def merge_if_near(mixture: Mixture, h: int, k: int, threshold: float) -> None:
    """Merge k into h if their squared Mahalanobis distance, times k's share of their weight, is within the threshold.

    So the lighter k is, the further away it may be. `mixture.root` must hold the Cholesky factor of h's covariance.
    """
    weights = mixture.weights
    means = mixture.means
    covariances = mixture.covariances
    share = weights[k] / (weights[h] + weights[k])
    gate = min(threshold / share, tuned.MERGE_GATE)

    # This is `gaussian.whiten`, written out because most pairs can leave it early.
    whitened = mixture.vector
    squared_distance = 0.0
    for a in range(STATE):
        difference = means[k, a] - means[h, a]
        for b in range(a):
            difference -= mixture.root[a, b] * whitened[b]
        whitened[a] = difference / mixture.root[a, a]
        squared_distance += whitened[a] ** 2
        if squared_distance > gate:
            return

    # In a search they must also have heard the same beacons, and agree on the calibration.
    size = means.shape[1]
    for a in range(STATE, size):
        if (covariances[h, a, a] == 0) != (covariances[k, a, a] == 0):
            return
        if (means[k, a] - means[h, a]) ** 2 > gate * covariances[h, a, a]:
            return

    gaussian.merge(means[h], covariances[h], means[k], covariances[k], share, size)
    weights[h] += weights[k]
    weights[k] = 0.0
