"""A learned map of where points of a kind gather, as clutter does at a shore, or births at a door.

The square is cut into quarters, and those again. Each cell splits its probability evenly among its quarters, unless
their counts say otherwise. So even points give an even map, at any number. See Wong and Ma, "Optional Polya tree and
Bayesian inference" (2010).
"""

import numpy as np

from ..core.arrays import Bools, Floats, Ints
from ..toolkit.gaussian import ROOT_TWO_PI

LEVELS = 6  # of halving on each axis
P_UNEVEN = 0.1  # the prior chance that a cell's four quarters differ
ALPHA = 0.5  # of the Dirichlet distribution of their shares, if they do: Jeffreys's prior
PLASTIC_STEPS = 1.324717957244746 ** -np.array([1.0, 2.0])  # their multiples fill a square evenly


def relative_density(places: Floats, counted: Bools) -> Floats:
    """(n,) the posterior mean density at each place, over an even one. A place's own point is left out of it.

    Args:
        places: (n, 2) from 0 to 1. Any others are left out, and get 1.
        counted: (n,) whether there is a point at each.
    """
    inside = (np.abs(places - 0.5) <= 0.5).all(axis=1)
    counted = counted & inside
    column, row = _cells(places)
    counts = _counts(places[counted])

    with_all = np.ones(counts.shape)
    with_one_less = np.ones(counts.shape)
    for level in range(LEVELS):
        cells = len(counts) // 2
        quarters = counts.reshape(cells, 2, cells, 2)
        log_odds = _log_odds_of_uneven(quarters)
        blocks = (2 * cells, 2**level, 2 * cells, 2**level)
        with_all.reshape(blocks)[...] *= _factors(quarters, log_odds, left_out=0)
        with_one_less.reshape(blocks)[...] *= _factors(quarters, log_odds, left_out=1)
        counts = quarters.sum(axis=(1, 3))
    density = np.where(counted, with_one_less[column, row], with_all[column, row])
    return np.where(inside, density, 1.0)


def log_evidence_of_map(places: Floats) -> float:
    """The log of the marginal likelihood of some points under the tree, over that under an even density.

    Args:
        places: (n, 2) from 0 to 1. Any others are left out.
    """
    counts = _counts(places[(np.abs(places - 0.5) <= 0.5).all(axis=1)])
    total = 0.0
    for _ in range(LEVELS):
        cells = len(counts) // 2
        quarters = counts.reshape(cells, 2, cells, 2)
        total += np.sum(np.log1p(-P_UNEVEN) + np.logaddexp(0, _log_odds_of_uneven(quarters)))
        counts = quarters.sum(axis=(1, 3))
    return float(total)


def clutter_density(places: Floats, counted: Bools, noise: Floats) -> Floats:
    """(n,) the same for detections, some of which may lie outside the square in which clutter was expected.

    A map may not be sharper than the noise. If it were, then wherever detections keep to a line, clutter would explain
    them better than any track, whose prediction allows for noise across that line.

    Args:
        places: (n, 2) with that square from 0 to 1. A row with a NaN gets 1.
        counted: (n,) whether each is clutter.
        noise: (2,) the standard deviation of a place.
    """
    distances = np.abs(places - 0.5).max(axis=1)
    inside = distances <= 0.5
    outside = distances > 0.5
    density = np.ones(len(places))
    density[inside] = relative_density(_blurred(places[inside], noise), counted[inside])
    if not outside.any():
        return density

    corner = places[outside].min(axis=0)
    sides = np.maximum(np.ptp(places[outside], axis=0), 1)
    beyond = _blurred((places[outside] - corner) / sides, noise / sides)
    density[outside] = relative_density(beyond, counted[outside]) / sides.prod()
    share_outside = (counted[outside].sum() + 1) / (counted.sum() + 2)
    density[outside] *= share_outside
    density[inside] *= 1 - share_outside
    return density


def _blurred(places: Floats, noise: Floats) -> Floats:
    """The places, spread evenly over their cells of the finest level that the noise lets one tell apart."""
    levels = np.clip(np.floor(-np.log2(ROOT_TWO_PI * noise + 1e-300)), 0, LEVELS)
    cells = 2**levels
    even = np.arange(1, len(places) + 1)[:, None] * PLASTIC_STEPS % 1
    return np.asarray((np.minimum(np.floor(places * cells), cells - 1) + even) / cells)


def _cells(places: Floats) -> Ints:
    """(2, n) the column and the row of each, at the finest level."""
    side = 2**LEVELS
    return np.asarray(np.clip(places.T * side, 0, side - 1), np.int64)


def _counts(places: Floats) -> Floats:
    """Those of the finest cells."""
    side = 2**LEVELS
    column, row = _cells(places)
    return np.bincount(column * side + row, minlength=side**2).reshape(side, side).astype(np.float64)


def _log_odds_of_uneven(quarters: Floats) -> Floats:
    """For each cell, those of a Dirichlet-multinomial against equal shares, from the counts (cells, 2, cells, 2)."""
    from scipy.special import gammaln

    totals = quarters.sum(axis=(1, 3), keepdims=True)
    uneven = (gammaln(quarters + ALPHA) - gammaln(ALPHA)).sum(axis=(1, 3), keepdims=True)
    uneven += gammaln(4 * ALPHA) - gammaln(totals + 4 * ALPHA)
    even = -totals * np.log(4)
    return np.asarray(uneven - even + np.log(P_UNEVEN / (1 - P_UNEVEN)))


def _factors(quarters: Floats, log_odds: Floats, left_out: int) -> Floats:
    """Each quarter's expected share of its cell, over an even share, with so many of its own points left out."""
    from scipy.special import expit

    totals = quarters.sum(axis=(1, 3), keepdims=True)
    if_uneven = 4 * (np.maximum(quarters - left_out, 0) + ALPHA) / (np.maximum(totals - left_out, 0) + 4 * ALPHA)
    p_uneven = expit(log_odds - left_out * np.log(if_uneven))
    factors = 1 + p_uneven * (if_uneven - 1)
    return np.asarray(factors.reshape(2 * len(quarters), 1, 2 * len(quarters), 1))
