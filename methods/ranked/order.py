"""Belief propagation through order-statistic factors.

This is section 2.1 and Appendix A.2 of Li, Pareek, Ravikumar, Balwada and Speer, "Tracking with ranked signals" (2015).
The factor f_k says that the stored value T_k is the k-th smallest of the beacons' arrival times t_i. It sees each t_i
only as below, at or above T_k, so its message to t_i is three numbers (eq. 63):

    h1 delta(t_i - T_k)  +  h2 1(t_i < T_k)  +  h3 1(t_i > T_k).

They are coefficients of the product over the other beacons of (above + below x + at y): the power of x counts the
beacons below, and y marks the one at T_k. The term in y is the sum over k that eq. 62 has and eqs. 66-69 drop.

With clutter (eqs. 70-73), each stored value has an indicator that says whether it is clutter. If it is not, it is the
signal whose rank is k less the clutter before it. We depart from eq. 70 in one point: a stored clutter value also
rules out any unstored signal before it, as eq. 13 has it. Without that, the paper's two models would disagree.

In the shapes, s counts the beacons, r the stored values, and m those up to and including a factor's own.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats
from workbench.compiled import lean, lean_inline
from workbench.toolkit.association import Scan
from workbench.toolkit.gaussian import ROOT_TWO_PI, bell, normal_cdf

# Where a beacon's arrival time lies, as a factor sees it.
BELOW = 0
AT = 1
ABOVE = 2

# The states of a stored value's indicator.
SIGNAL = 0
CLUTTER = 1

MIN_P_MISS = 1e-5  # a beacon that is said never to be missed keeps this probability of it
MESSAGE_FLOOR = 1e-12  # of a message's largest entry; a state that is ruled out could leave nothing to normalize
SURELY_LATE = 6  # sigmas after the cutoff


class Beliefs(NamedTuple):
    """What belief propagation gives for each of n particles."""

    log_likelihood: Floats  # (n,) the Bethe approximation
    marginals: Floats  # (s, r, n) the probability that each beacon sent each stored value


class _Graph(NamedTuple):
    """One particle's beliefs and messages, and scratch space."""

    cells: Floats  # (s, 2r + 1) the belief that t_i is between stored values (even cells), or at one (odd cells)
    indicators: Floats  # (r, 2) the belief that each stored value is a signal, or clutter
    to_beacons: Floats  # (r, s, 3) each factor's messages to the beacons
    to_indicators: Floats  # (r, r, 2) and to the indicators
    incoming: Floats  # (s, 3) the beacons' messages to the factor whose turn it is
    ranks: Floats  # (2, r) as in `order_factor`
    totals: Floats  # (2, r) likewise
    beacon_suffixes: Floats  # (s + 1, 2, r) scratch for `order_factor`
    indicator_suffixes: Floats  # (r, r) scratch for `clutter_messages`


def propagate(expected: Floats, cycle: Scan, sweeps: int) -> Beliefs:
    """Pass messages for each particle.

    The factors take turns in the order of time, and each replaces its last messages in the beliefs.

    Args:
        expected: (s, n) each beacon's expected arrival at each particle.
        cycle: The stored values and their model.
        sweeps: The number of passes over the factors.
    """
    stored = len(cycle.values)
    particles = expected.shape[1]
    # A beacon that is surely late at every particle changes nothing.
    in_time = expected.min(axis=1) < cycle.cutoff + SURELY_LATE * cycle.sigma
    beacons = int(in_time.sum())

    graph = _Graph(
        cells=np.empty((beacons, 2 * stored + 1)),
        indicators=np.empty((stored, 2)),
        to_beacons=np.empty((stored, beacons, 3)),
        to_indicators=np.empty((stored, stored, 2)),
        incoming=np.empty((beacons, 3)),
        ranks=np.empty((2, stored)),
        totals=np.empty((2, stored)),
        beacon_suffixes=np.empty((beacons + 1, 2, stored)),
        indicator_suffixes=np.empty((stored, stored)),
    )
    beliefs = Beliefs(np.zeros(particles), np.empty((beacons, stored, particles)))
    _propagate(expected[in_time], cycle, sweeps, graph, beliefs)

    marginals = np.zeros((len(expected), stored, particles))
    marginals[in_time] = beliefs.marginals
    return Beliefs(beliefs.log_likelihood, marginals)


@lean
def order_factor(incoming: Floats, ranks: Floats, messages: Floats, totals: Floats, suffixes: Floats) -> float:
    """Compute one factor's messages to the beacons, and return its normalizer.

    A backward pass sums over the beacons after each one, and a forward pass over those before it.

    Args:
        incoming: (s, 3) each beacon's mass below T, density at T and mass above T. A lost signal counts as above.
        ranks: (2, m) the weights of "T is a signal" and of "T is clutter", each with 0 to m - 1 signals below T.
        messages: (s, 3) gets h2, h1 and h3 for each beacon.
        totals: (2, m) gets the beacons' total weight for each case of `ranks`.
        suffixes: (s + 1, 2, m) scratch.
    """
    size = ranks.shape[1]
    _sum_over_later_beacons(incoming, ranks, suffixes)

    # totals[CLUTTER] holds the elementary symmetric polynomials of the beacons so far, totals[SIGNAL] their term in y.
    for a in range(size):
        totals[SIGNAL, a] = 0.0
        totals[CLUTTER, a] = 0.0
    totals[CLUTTER, 0] = 1.0
    for i in range(len(incoming)):
        below = incoming[i, BELOW]
        at = incoming[i, AT]
        above = incoming[i, ABOVE]
        h1 = 0.0
        h2 = 0.0
        h3 = 0.0
        for a in range(size - 1, -1, -1):
            one_at = totals[SIGNAL, a]
            none_at = totals[CLUTTER, a]
            h1 += none_at * suffixes[i + 1, SIGNAL, a]
            h3 += none_at * suffixes[i + 1, CLUTTER, a] + one_at * suffixes[i + 1, SIGNAL, a]
            totals[SIGNAL, a] = above * one_at + at * none_at
            totals[CLUTTER, a] = above * none_at
            if a + 1 < size:
                h2 += none_at * suffixes[i + 1, CLUTTER, a + 1] + one_at * suffixes[i + 1, SIGNAL, a + 1]
                totals[SIGNAL, a + 1] += below * one_at
                totals[CLUTTER, a + 1] += below * none_at
        messages[i, BELOW] = h2
        messages[i, AT] = h1
        messages[i, ABOVE] = h3
    return float(suffixes[0, CLUTTER, 0])


@lean_inline
def _sum_over_later_beacons(incoming: Floats, ranks: Floats, suffixes: Floats) -> None:
    """The backward pass of `order_factor`.

    suffixes[i, c, a] gets the weight of the beacons from i on, given that `a` of those before i are below T, and that
    one of them is at T if c is SIGNAL, or none if c is CLUTTER.
    """
    beacons = len(incoming)
    size = ranks.shape[1]
    for a in range(size):
        suffixes[beacons, SIGNAL, a] = ranks[SIGNAL, a]
        suffixes[beacons, CLUTTER, a] = ranks[CLUTTER, a]

    for i in range(beacons - 1, -1, -1):
        below = incoming[i, BELOW]
        at = incoming[i, AT]
        above = incoming[i, ABOVE]
        for a in range(size):
            suffixes[i, SIGNAL, a] = above * suffixes[i + 1, SIGNAL, a]
            suffixes[i, CLUTTER, a] = above * suffixes[i + 1, CLUTTER, a] + at * suffixes[i + 1, SIGNAL, a]
        for a in range(size - 1):
            suffixes[i, SIGNAL, a] += below * suffixes[i + 1, SIGNAL, a + 1]
            suffixes[i, CLUTTER, a] += below * suffixes[i + 1, CLUTTER, a + 1]


@lean
def clutter_messages(indicators: Floats, totals: Floats, messages: Floats, suffixes: Floats) -> None:
    """Compute a factor's messages to the indicators of the stored values up to its own, which is the last (eq. 73).

    Args:
        indicators: (m, 2) their messages to the factor.
        totals: (2, m) from `order_factor`.
        messages: (m, 2) gets the result.
        suffixes: (m, m) scratch.
    """
    last = len(indicators) - 1

    # suffixes[k, a] is the weight of the indicators from k on, given that `a` of those before k are signals.
    for a in range(last + 1):
        as_signal = indicators[last, SIGNAL] * totals[SIGNAL, a]
        as_clutter = indicators[last, CLUTTER] * totals[CLUTTER, a]
        suffixes[last, a] = as_signal + as_clutter
    for k in range(last - 1, -1, -1):
        for a in range(k + 1):
            as_signal = indicators[k, SIGNAL] * suffixes[k + 1, a + 1]
            as_clutter = indicators[k, CLUTTER] * suffixes[k + 1, a]
            suffixes[k, a] = as_signal + as_clutter

    # counts[a] is the weight of `a` signals among the indicators before k. The first row is free to hold it.
    counts = suffixes[0]
    counts[0] = 1.0
    for k in range(last + 1):
        as_signal = 0.0
        as_clutter = 0.0
        for a in range(k + 1):
            if k < last:
                as_signal += counts[a] * suffixes[k + 1, a + 1]
                as_clutter += counts[a] * suffixes[k + 1, a]
            else:
                as_signal += counts[a] * totals[SIGNAL, a]
                as_clutter += counts[a] * totals[CLUTTER, a]
        messages[k, SIGNAL] = as_signal
        messages[k, CLUTTER] = as_clutter
        if k < last:
            _count_one_more(counts, k, indicators[k, SIGNAL], indicators[k, CLUTTER])


@lean
def rank_weights(indicators: Floats, ranks: Floats) -> None:
    """Fill `ranks` (2, m) from the indicators' messages (m, 2), by summing over which values are clutter (eq. 72)."""
    last = len(indicators) - 1
    counts = ranks[CLUTTER]
    counts[0] = 1.0
    for k in range(last):
        _count_one_more(counts, k, indicators[k, SIGNAL], indicators[k, CLUTTER])

    for a in range(last + 1):
        count_weight = counts[a]
        ranks[SIGNAL, a] = count_weight * indicators[last, SIGNAL]
        ranks[CLUTTER, a] = count_weight * indicators[last, CLUTTER]


@lean
def _count_one_more(counts: Floats, seen: int, as_signal: float, as_clutter: float) -> None:
    """Extend the weights of the number of signals among `seen` indicators by one more indicator: a convolution."""
    counts[seen + 1] = counts[seen] * as_signal
    for a in range(seen, 0, -1):
        counts[a] = counts[a] * as_clutter + counts[a - 1] * as_signal
    counts[0] *= as_clutter


@lean
def _propagate(expected: Floats, cycle: Scan, sweeps: int, graph: _Graph, beliefs: Beliefs) -> None:
    cells = graph.cells
    stored = len(graph.indicators)
    for n in range(expected.shape[1]):
        for i in range(len(cells)):
            _fill_prior(cells[i], expected[i, n], cycle)
        graph.indicators.fill(1.0)
        graph.to_beacons.fill(1.0)
        graph.to_indicators.fill(1.0)

        for sweep in range(sweeps):
            for k in range(stored):
                normalizer = _update_factor(graph, k)
                # The Bethe sum has a term for each factor, edge and variable. `_multiply_in` makes the last two zero.
                if sweep == sweeps - 1:
                    beliefs.log_likelihood[n] += math.log(normalizer + 1e-300)

        for i in range(len(cells)):
            for k in range(stored):
                beliefs.marginals[i, k, n] = cells[i, 2 * k + 1]


@lean_inline
def _update_factor(graph: _Graph, k: int) -> float:
    """Replace factor k's messages in the beliefs, and return its normalizer."""
    indicators = graph.indicators[: k + 1]
    to_beacons = graph.to_beacons[k]
    to_indicators = graph.to_indicators[k]

    _divide_out(graph.cells, indicators, to_beacons, to_indicators, k, graph.incoming)
    rank_weights(indicators, graph.ranks)
    ranks = graph.ranks[:, : k + 1]
    normalizer = order_factor(graph.incoming, ranks, to_beacons, graph.totals, graph.beacon_suffixes)
    clutter_messages(indicators, graph.totals, to_indicators, graph.indicator_suffixes)
    _multiply_in(graph.cells, indicators, to_beacons, to_indicators, k, graph.incoming)
    return normalizer


@lean
def _fill_prior(cells: Floats, expected: float, cycle: Scan) -> None:
    """Fill one beacon's cells with its prior. Densities are in units of the clutter's density."""
    arrivals, sigma, p_detect, clutter_density, cutoff = cycle
    mass_before = 0.0
    for k in range(len(arrivals)):
        z = (arrivals[k] - expected) / sigma
        cells[2 * k] = p_detect * (normal_cdf(z) - mass_before)
        cells[2 * k + 1] = p_detect * bell(z) / (sigma * ROOT_TWO_PI * clutter_density)
        mass_before = normal_cdf(z)

    # A signal between the last arrival and the cutoff would have been stored, so that interval has no cell.
    p_stored = p_detect * normal_cdf((cutoff - expected) / sigma)
    cells[-1] = max(1 - p_stored, MIN_P_MISS)


@lean_inline
def _side(cell: int, k: int) -> int:
    """Whether a cell is BELOW, AT or ABOVE stored value k."""
    if cell < 2 * k + 1:
        return BELOW
    return AT if cell == 2 * k + 1 else ABOVE


@lean
def _divide_out(
    cells: Floats, indicators: Floats, to_beacons: Floats, to_indicators: Floats, k: int, incoming: Floats
) -> None:
    """Divide factor k's messages out of the beliefs, and sum what is left into its incoming messages."""
    for i in range(len(cells)):
        for side in range(3):
            incoming[i, side] = 0.0
        for cell in range(cells.shape[1]):
            side = _side(cell, k)
            cells[i, cell] /= to_beacons[i, side]
            incoming[i, side] += cells[i, cell]

    for earlier in range(k + 1):
        indicators[earlier, SIGNAL] /= to_indicators[earlier, SIGNAL]
        indicators[earlier, CLUTTER] /= to_indicators[earlier, CLUTTER]


@lean
def _multiply_in(
    cells: Floats, indicators: Floats, to_beacons: Floats, to_indicators: Floats, k: int, incoming: Floats
) -> None:
    """Multiply factor k's new messages into the beliefs, scaled so that every belief sums to 1."""
    for i in range(len(cells)):
        _normalize(to_beacons[i], incoming[i])
        for cell in range(cells.shape[1]):
            cells[i, cell] *= to_beacons[i, _side(cell, k)]

    for earlier in range(k + 1):
        _normalize(to_indicators[earlier], indicators[earlier])
        indicators[earlier, SIGNAL] *= to_indicators[earlier, SIGNAL]
        indicators[earlier, CLUTTER] *= to_indicators[earlier, CLUTTER]


@lean
def _normalize(message: Floats, opposite: Floats) -> None:
    """Give a message its floor, and scale it so that its product with the opposite message sums to 1."""
    floor = 1e-300
    for state in range(len(message)):
        floor = max(floor, MESSAGE_FLOOR * message[state])

    total = 0.0
    for state in range(len(message)):
        message[state] = max(message[state], floor)
        total += message[state] * opposite[state]
    for state in range(len(message)):
        message[state] /= total
