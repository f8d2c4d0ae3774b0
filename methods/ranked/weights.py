"""The weights of one cycle's matchings (Li et al., "Tracking with ranked signals", eqs. 14-19).

Given the position, each beacon either takes one arrival or stays unassigned, and an arrival that no beacon takes
is clutter. With every weight divided by those of "unassigned" and "clutter", the likelihood is

    constant * product of unassigned[i] * sum over matchings of the product of odds[i, j].

Arrays have the particles on their last axis, so that loops over them vectorize.
"""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats

from ..compiled import kernel
from ..gaussian import ROOT_TWO_PI, bell, normal_cdf

# No cycle is impossible: a model with no clutter or no losses keeps this much of each, and so recovers from a
# stray arrival.
FLOOR = 1e-5


class Cycle(NamedTuple):
    arrivals: Floats  # (r,) ascending
    cutoff: float  # a later signal is not stored: T_r of eq. 14, or infinity to ignore the ranking
    sigma: float
    p_detect: float
    clutter: float  # expected false arrivals in a unit of time: lambda * p_N of eq. 17


@kernel
def matching_odds(expected: Floats, cycle: Cycle) -> tuple[Floats, Floats]:
    """The odds (s, r, n) and the log of the product of unassigned weights (n,), from expected arrivals (s, n)."""
    arrivals, cutoff, sigma, p_detect, clutter = cycle
    beacons, particles = expected.shape
    odds, height = np.empty((beacons, len(arrivals), particles)), np.empty(particles)
    product, log_product = np.ones(particles), np.zeros(particles)
    peak = p_detect / (sigma * ROOT_TWO_PI * clutter)
    for i in range(beacons):
        mean, first, last = expected[i], np.inf, -np.inf
        for n in range(particles):
            # Missing or late: the states M and L of eq. 14, merged.
            unassigned = max(1 - p_detect * normal_cdf((cutoff - mean[n]) / sigma), FLOOR)
            product[n] *= unassigned
            height[n] = peak / unassigned
            first, last = min(first, mean[n]), max(last, mean[n])
        first, last = first - 8 * sigma, last + 8 * sigma
        for j, arrival in enumerate(arrivals):
            row = odds[i, j]
            if first < arrival < last:
                for n in range(particles):
                    row[n] = height[n] * bell((arrival - mean[n]) / sigma)
            else:
                row[:] = 0.0
        if i % 32 == 31 or i == beacons - 1:  # before the product can underflow
            log_product += np.log(product)
            product[:] = 1.0
    return odds, log_product
