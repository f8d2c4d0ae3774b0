"""The odds of pairs when each measurement is one number, such as an arrival time.

These are eqs. 14-19 of Li et al., "Tracking with ranked signals" (2015). Each source either takes one value or stays
unassigned, and a value that no source takes is clutter. With every weight divided by those of "unassigned" and
"clutter", the likelihood is

    constant * product of unassigned[i] * sum over matchings of the product of odds[i, j].

Arrays have the particles on their last axis, so that loops over them vectorize.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from ...core.compiled import lean, lean_inline
from ..checks import floats
from ..gaussian import ROOT_TWO_PI, bell, normal_cdf

LEAST_MISS = 1e-5  # a source said never to be missed keeps this chance of it, so that no scan is impossible
REACH = 8  # in sigmas: beyond it, `bell` is 0


class Scan(NamedTuple):
    """Unlabelled values, and how they came about.

    Attributes:
        values: (c,).
        sigma: The standard deviation of a source's value.
        p_detect: The chance that a source gives one.
        clutter: The false values that are expected in a unit of value; above 0.
        cutoff: A greater value would not have been stored, as when a receiver keeps only the earliest arrivals.
    """

    values: Floats
    sigma: float
    p_detect: float
    clutter: float
    cutoff: float = math.inf


def matching_odds(expected: Floats, scan: Scan) -> tuple[Floats, Floats]:
    """The odds (r, c, n) of each source with each value, and the log weight (n,) of all the sources going unassigned.

    A particle's log likelihood is the latter plus the log partition function of the former, up to a constant.

    Args:
        expected: (r, n) each source's value without noise, for each of n particles.
        scan: What was measured.
    """
    if not (scan.sigma > 0 and scan.clutter > 0 and 0 <= scan.p_detect <= 1):
        raise ValueError(f"sigma and clutter must be above 0, and p_detect from 0 to 1, but not so in {scan}")
    expected = floats("expected", expected, None, None)
    if not isinstance(scan.values, np.ndarray):
        scan = scan._replace(values=floats("values", scan.values, None))
    odds = np.empty((len(expected), len(scan.values), expected.shape[1]))
    unassigned = np.empty(expected.shape)
    _fill_odds(expected, scan, odds, unassigned)
    if len(expected) > 50:  # the product could underflow
        return odds, np.log(unassigned).sum(axis=0)
    return odds, np.log(unassigned.prod(axis=0))


@lean
def _fill_odds(expected: Floats, scan: Scan, odds: Floats, unassigned: Floats) -> None:
    sigma = scan.sigma
    peak = scan.p_detect / (sigma * ROOT_TWO_PI * scan.clutter)
    for i in range(len(expected)):
        _fill_unassigned(expected[i], scan, unassigned[i])
        for j, value in enumerate(scan.values):
            if _count_between(expected[i], value - REACH * sigma, value + REACH * sigma):
                for n in range(expected.shape[1]):
                    odds[i, j, n] = peak * bell((value - expected[i, n]) / sigma) / unassigned[i, n]
            else:
                for n in range(expected.shape[1]):
                    odds[i, j, n] = 0.0


@lean_inline
def _fill_unassigned(expected: Floats, scan: Scan, unassigned: Floats) -> None:
    """The chance that a source is missed or comes after the cutoff: the states M and L of eq. 14, merged."""
    early = _count_between(expected, -np.inf, scan.cutoff - REACH * scan.sigma)
    late = _count_between(expected, scan.cutoff + REACH * scan.sigma, np.inf)
    if early == len(expected):  # far from the cutoff, all the particles agree
        unassigned.fill(_unassigned_chance(scan, np.inf))
    elif late == len(expected):
        unassigned.fill(_unassigned_chance(scan, -np.inf))
    else:
        for n in range(len(expected)):
            unassigned[n] = _unassigned_chance(scan, (scan.cutoff - expected[n]) / scan.sigma)


@lean_inline
def _unassigned_chance(scan: Scan, sigmas_before_cutoff: float) -> float:
    return max(1 - scan.p_detect * normal_cdf(sigmas_before_cutoff), LEAST_MISS)


@lean
def _count_between(values: Floats, low: float, high: float) -> int:
    count = 0
    for n in range(len(values)):
        if low < values[n] < high:
            count += 1
    return count
