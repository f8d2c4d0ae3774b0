"""Where points of a kind gather, as clutter does at a shore, or births at a door.

The unit square is cut into quarters, and those again, `LEVELS` times. A cell shares its points evenly among its
quarters, unless their counts say otherwise. The density at a place is the product of the posterior mean shares of the
cells that hold it (after Wong and Ma, "Optional Polya tree and Bayesian inference", 2010). So uniform points give a
flat map, at any number, and a dense patch is resolved as finely as its points allow.
"""

import numpy as np
from scipy.special import expit, gammaln

from workbench.arrays import Bools, Floats
from workbench.toolkit import pseudo_counts

LEVELS = 6  # of halving on each axis
P_UNEVEN = 0.1  # the prior probability that a cell's four quarters differ
CONCENTRATION = 0.5  # of the Dirichlet distribution of their shares, if they do


def relative_density(places: Floats, counted: Bools) -> Floats:
    """(n,) the density of the other `counted` points at each place, over a uniform one.

    A point is left out of its own density, so that it cannot explain itself.

    Args:
        places: (n, 2) from 0 to 1. Any others are left out, and get 1.
        counted: (n,).
    """
    inside = (np.abs(places - 0.5) <= 0.5).all(axis=1)
    counted = counted & inside
    side = 2**LEVELS
    x, y = np.clip(places.T * side, 0, side - 1).astype(np.int64)
    cells = x * side + y
    counts = np.bincount(cells[counted], minlength=side**2).reshape(side, side).astype(np.float64)

    density = np.ones((side, side))
    leave_one_out_density = np.ones((side, side))
    for _ in range(LEVELS):  # from the finest
        parents = len(counts) // 2
        quarters = counts.reshape(parents, 2, parents, 2)
        totals = quarters.sum(axis=(1, 3), keepdims=True)
        log_odds = _log_odds_of_uneven(quarters, totals)
        _scale_cells(density, _relative_shares(quarters, totals, log_odds, left_out=0))
        _scale_cells(leave_one_out_density, _relative_shares(quarters, totals, log_odds, left_out=1))
        counts = totals.reshape(parents, parents)
    densities = np.where(counted, leave_one_out_density[x, y], density[x, y])
    return np.where(inside, densities, 1.0)


def _log_odds_of_uneven(quarters: Floats, totals: Floats) -> Floats:
    """(m, 1, m, 1) for the counts (m, 2, m, 2): the Dirichlet-multinomial likelihood, against shares of a quarter."""
    log_odds = (gammaln(quarters + CONCENTRATION) - gammaln(CONCENTRATION)).sum(axis=(1, 3), keepdims=True)
    log_odds += totals * np.log(4)
    log_odds += gammaln(4 * CONCENTRATION) - gammaln(totals + 4 * CONCENTRATION) + np.log(P_UNEVEN / (1 - P_UNEVEN))
    return np.asarray(log_odds)


def _relative_shares(quarters: Floats, totals: Floats, log_odds: Floats, left_out: int) -> Floats:
    """(m, 2, m, 2) each quarter's posterior mean share over an even one, with 0 or 1 of its points `left_out`."""
    counts = np.maximum(quarters - left_out, 0)
    totals = np.maximum(totals - left_out, 0)
    if_uneven = 4 * pseudo_counts.mean(counts, totals, prior=1 / 4, pseudo_count=4 * CONCENTRATION)
    p_uneven = expit(log_odds - left_out * np.log(if_uneven))
    return np.asarray(1 + p_uneven * (if_uneven - 1))


def _scale_cells(density: Floats, factors: Floats) -> None:
    """Multiplies the finest cells of `density` by the `factors` (m, 2, m, 2) of the quarters that hold them."""
    side = 2 * len(factors)
    width = len(density) // side
    blocks = density.reshape(side, width, side, width)
    blocks *= factors.reshape(side, 1, side, 1)
