"""Making a sum of many Gaussians into one of a few. These are kernels, which check no shapes."""

import math

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import kernel, lean, lean_inline
from ..gaussian import merge
from .kernels import copy_gaussian
from .mixtures import Mixtures


@kernel
def reduce_mixtures(weights: Floats, means: Floats, covariances: Floats, starts: Ints, most: int) -> Mixtures:
    """Merge the Gaussians of each of n sums, two at a time, until `most` are left. A sum of fewer gets empty ones.

    The two that are merged lose the least information about the position in the plane, by the bound of Runnalls,
    "Kullback-Leibler approach to Gaussian mixture reduction" (2007).

    Args:
        weights: (terms,) positive; only the ratios within a sum matter.
        means: (terms, d).
        covariances: (terms, d, d).
        starts: (n + 1,) where each sum's terms begin. Each needs one.
        most: The components of a result.
    """
    count = len(starts) - 1
    d = means.shape[1]
    reduced = Mixtures(np.zeros((count, most)), np.empty((count, most, d)), np.empty((count, most, d, d)))
    for n in range(count):
        sum_weights = weights[starts[n] : starts[n + 1]].copy()
        sum_means = means[starts[n] : starts[n + 1]].copy()
        sum_covariances = covariances[starts[n] : starts[n + 1]].copy()
        losses = np.empty((len(sum_weights), len(sum_weights)))
        size = _merge_down(sum_weights, sum_means, sum_covariances, most, losses)
        total = sum_weights[:size].sum()
        for c in range(most):
            source = min(c, size - 1)
            copy_gaussian(reduced.means[n, c], reduced.covariances[n, c], sum_means[source], sum_covariances[source])
            if c < size:
                reduced.chances[n, c] = sum_weights[c] / total
    return reduced


@lean
def _merge_down(weights: Floats, means: Floats, covariances: Floats, most: int, losses: Floats) -> int:
    """It works in place, and returns how many are left, at the front.

    `losses` is room for those of all pairs, below its diagonal. On the diagonal is each Gaussian's own `_entropy`.
    """
    size = len(weights)
    if size <= most:
        return size
    for i in range(size):
        _renew_losses(weights, means, covariances, i, i, losses)
    while size > most:
        first, second = _cheapest_pair(losses, size)
        weights[first] += weights[second]
        share = weights[second] / weights[first]
        merge(means[first], covariances[first], means[second], covariances[second], share, means.shape[1])

        size -= 1  # the last one takes the free place
        weights[second] = weights[size]
        copy_gaussian(means[second], covariances[second], means[size], covariances[size])
        for j in range(size):
            losses[max(second, j), min(second, j)] = losses[size, j]
        losses[second, second] = losses[size, size]
        _renew_losses(weights, means, covariances, first, size, losses)
    return size


@lean_inline
def _cheapest_pair(losses: Floats, size: int) -> tuple[int, int]:
    """The two of the first `size` Gaussians whose merging loses least, in their order."""
    first = 0
    second = 1
    least = losses[second, first]
    for j in range(size):
        for i in range(j):
            if losses[j, i] < least:
                least = losses[j, i]
                first = i
                second = j
    return first, second


@lean
def _renew_losses(weights: Floats, means: Floats, covariances: Floats, i: int, size: int, losses: Floats) -> None:
    """Those of merging Gaussian i with each other one of the first `size`."""
    losses[i, i] = _entropy(weights[i], covariances[i, 0, 0], covariances[i, 0, 1], covariances[i, 1, 1])
    for j in range(size):
        if j == i:
            continue
        total = weights[i] + weights[j]
        share = weights[j] / total
        dx = means[j, 0] - means[i, 0]
        dy = means[j, 1] - means[i, 1]
        xx = (1 - share) * (covariances[i, 0, 0] + share * dx * dx) + share * covariances[j, 0, 0]
        xy = (1 - share) * (covariances[i, 0, 1] + share * dx * dy) + share * covariances[j, 0, 1]
        yy = (1 - share) * (covariances[i, 1, 1] + share * dy * dy) + share * covariances[j, 1, 1]
        losses[max(i, j), min(i, j)] = _entropy(total, xx, xy, yy) - losses[i, i] - losses[j, j]


@lean_inline
def _entropy(weight: float, xx: float, xy: float, yy: float) -> float:
    """That of a Gaussian in the plane, times its weight, and without the constants."""
    return weight * math.log(xx * yy - xy**2 + 1e-300)
