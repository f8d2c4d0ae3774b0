"""Which chains are too short to count as targets.

A linker also chains false detections, whenever one happens to be in another's gate. Such a chain goes on with a small
chance at each step, and a target's with a large one, so the number of links k is a mixture of two geometric
distributions. One of mean m is

    P(k) = m^k / (1 + m)^(k + 1).

The mean of a false chain is in proportion to the model's density of clutter there, which for a radar falls with the
range. That factor and the mean of a target's chain depend on the linker, so they are fitted to its own chains, by
expectation-maximization (EM).
"""

import numpy as np

from workbench.arrays import Bools, Floats, Ints

ITERATIONS = 100
TINY = 1e-9  # keeps the logarithms finite


def are_targets(lengths: Ints, densities: Floats, clutter_share: float) -> Bools:
    """(chains,) whether each is more probably a target's than clutter.

    Args:
        lengths: (chains,) the features in each.
        densities: (chains,) that of the clutter along each, in any unit.
        clutter_share: The share of the features that the model expects to be false. The fit starts from it.
    """
    if clutter_share <= 0 or len(np.unique(lengths)) < 2:
        return lengths > (clutter_share > 0)

    # At first the clutter is the shortest chains, up to its share of the features; but never the longest.
    order = np.argsort(lengths, kind="stable")
    p_clutter = np.empty(len(lengths))
    p_clutter[order] = np.cumsum(lengths[order]) <= clutter_share * lengths.sum()
    p_clutter[lengths == lengths.max()] = 0

    links = lengths - 1
    densities = densities / densities.mean()
    for _ in range(ITERATIONS):
        clutter = _log_weights(links, densities, p_clutter)
        target = _log_weights(links, np.ones(len(links)), 1 - p_clutter)
        p_clutter = np.exp(clutter - np.logaddexp(clutter, target))
    return (p_clutter < 0.5) & (links > 0)


def _log_weights(links: Ints, scales: Floats, memberships: Floats) -> Floats:
    """(chains,) the log of one component's share times P(k), with its means fitted in proportion to `scales`."""
    means = scales * (memberships @ links) / (memberships @ scales + TINY) + TINY
    return np.asarray(np.log(memberships.mean() + TINY) + links * np.log(means) - (links + 1) * np.log1p(means))
