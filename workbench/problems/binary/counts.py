"""The distribution of a sensor's count, and the counts that it rules out wherever the targets may be."""

import numpy as np
from scipy.special import bdtrc

from ...core.arrays import Floats, Ints

FALSE_ALARM = 1e-6  # the chance of a warning about counts that follow the model


def count_table(targets: int, p_error: float) -> Floats:
    """The probability [k, c] of the count c when k of the targets approach.

    Args:
        targets: Their number.
        p_error: The chance that a sensor misreads one target's direction.
    """
    approaching = [p_error, 1 - p_error]  # the probabilities that one target adds 0 and 1
    receding = [1 - p_error, p_error]

    table = np.empty((targets + 1, targets + 1))
    for k in range(targets + 1):
        distribution = np.ones(1)
        for target in range(targets):
            distribution = np.convolve(distribution, approaching if target < k else receding)
        table[k] = distribution
    return table


def too_alike(counts: Ints, targets: int, p_error: float) -> str | None:
    """A warning if the commonest of some counts (m,) is more common than sensors that err could make it."""
    if not len(counts) or not targets:
        return None
    frequencies = np.bincount(counts)
    commonest = int(np.argmax(frequencies))
    greatest_share = count_table(targets, p_error)[:, commonest].max()
    if bdtrc(frequencies[commonest] - 1, len(counts), greatest_share) >= FALSE_ALARM:
        return None
    return (
        f"{frequencies[commonest]} of the {len(counts)} counts are {commonest}, which contradicts the model: with "
        f"p_error = {p_error:g}, at most about {greatest_share:.0%} would be, wherever the targets are"
    )
