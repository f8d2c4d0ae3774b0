"""Message passing through the order-statistic factors (section 2.1 and Appendix A.2 of the paper).

The factor f_k says that T_k is the k-th smallest of the beacons' arrival times t_i. It sees each t_i only as
below, at or above T_k, so its message to t_i is three numbers (eq. 63):

    h1 delta(t_i - T_k)  +  h2 1(t_i < T_k)  +  h3 1(t_i > T_k).

They are coefficients of the product over the other beacons of (above + below x + at y): x counts the beacons
below, and y marks the one at T_k. The term in y is the sum over k that eq. 62 has and eqs. 66-69 drop.

With clutter (eqs. 70-73), T_k is either clutter or the signal whose rank is k less the clutter before it. We
depart from eq. 70 in one point: a stored clutter value also rules out any unstored signal before it, as eq. 13
has it. Without that, the two models of the paper would disagree.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats
from workbench.compiled import lean
from workbench.toolkit.association import Scan
from workbench.toolkit.gaussian import ROOT_TWO_PI, bell, normal_cdf

BELOW = 0
AT = 1
ABOVE = 2
SIGNAL = 0
JUNK = 1
LEAST_MISS = 1e-5  # a beacon said never to be missed keeps this chance of it
TINY = 1e-12  # a message never rules a state out for good, which would leave nothing to normalize


@lean
def order_factor(incoming: Floats, ranks: Floats, messages: Floats, fit: Floats, work: Floats) -> float:
    """One factor's messages. Returns its normalizer.

    Args:
        incoming: (s, 3) each beacon's mass below T, density at T and mass above T; a lost signal is above.
        ranks: (2, m) the weight of "T is a signal" and of "T is clutter", each with 0 to m - 1 signals below T.
        messages: (s, 3) gets h2, h1 and h3 for each beacon.
        fit: (2, m) gets the beacons' total weight for each case of `ranks`.
        work: (s + 1, 2, m) scratch.
    """
    beacons = len(incoming)
    size = ranks.shape[1]
    # work[i, c, a]: the weight of the rest, if the beacons before i have a below T, and one at T if c is SIGNAL.
    for a in range(size):
        work[beacons, SIGNAL, a], work[beacons, JUNK, a] = ranks[SIGNAL, a], ranks[JUNK, a]
    for i in range(beacons - 1, -1, -1):
        below = incoming[i, BELOW]
        at = incoming[i, AT]
        above = incoming[i, ABOVE]
        for a in range(size):
            work[i, SIGNAL, a] = above * work[i + 1, SIGNAL, a]
            work[i, JUNK, a] = above * work[i + 1, JUNK, a] + at * work[i + 1, SIGNAL, a]
        for a in range(size - 1):
            work[i, SIGNAL, a] += below * work[i + 1, SIGNAL, a + 1]
            work[i, JUNK, a] += below * work[i + 1, JUNK, a + 1]
    # fit[JUNK] holds the elementary symmetric polynomials of the beacons so far, and fit[SIGNAL] their term in y.
    for a in range(size):
        fit[SIGNAL, a] = 0.0
        fit[JUNK, a] = a == 0
    for i in range(beacons):
        below = incoming[i, BELOW]
        at = incoming[i, AT]
        above = incoming[i, ABOVE]
        h1 = h2 = h3 = 0.0
        for a in range(size - 1, -1, -1):
            marked = fit[SIGNAL, a]
            plain = fit[JUNK, a]
            h1 += plain * work[i + 1, SIGNAL, a]
            h3 += plain * work[i + 1, JUNK, a] + marked * work[i + 1, SIGNAL, a]
            fit[SIGNAL, a] = above * marked + at * plain
            fit[JUNK, a] = above * plain
            if a + 1 < size:
                h2 += plain * work[i + 1, JUNK, a + 1] + marked * work[i + 1, SIGNAL, a + 1]
                fit[SIGNAL, a + 1] += below * marked
                fit[JUNK, a + 1] += below * plain
        messages[i, BELOW] = h2
        messages[i, AT] = h1
        messages[i, ABOVE] = h3
    return float(work[0, JUNK, 0])


@lean
def clutter_messages(junk: Floats, fit: Floats, messages: Floats, work: Floats) -> None:
    """Eq. 73: a factor's messages (m, 2) to the indicators of the arrivals up to its own, which is the last.

    `junk` (m, 2) holds their messages to it, `fit` is from `order_factor`, and `work` is (m, m) scratch.
    """
    last = len(junk) - 1
    for a in range(last + 1):
        work[last, a] = junk[last, SIGNAL] * fit[SIGNAL, a] + junk[last, JUNK] * fit[JUNK, a]
    for k in range(last - 1, -1, -1):
        for a in range(k + 1):
            work[k, a] = junk[k, SIGNAL] * work[k + 1, a + 1] + junk[k, JUNK] * work[k + 1, a]
    counts = work[0]  # its own value is not needed again
    counts[0] = 1.0
    for k in range(last + 1):
        signal = clutter = 0.0
        for a in range(k + 1):
            signal += counts[a] * (work[k + 1, a + 1] if k < last else fit[SIGNAL, a])
            clutter += counts[a] * (work[k + 1, a] if k < last else fit[JUNK, a])
        messages[k, SIGNAL] = signal
        messages[k, JUNK] = clutter
        if k < last:
            _count_one_more(counts, k, junk[k, SIGNAL], junk[k, JUNK])


@lean
def rank_weights(junk: Floats, ranks: Floats) -> None:
    """Eq. 72: fill `ranks` (2, m) from the indicators' messages (m, 2), summing over which were clutter."""
    last = len(junk) - 1
    counts = ranks[JUNK]
    counts[0] = 1.0
    for k in range(last):
        _count_one_more(counts, k, junk[k, SIGNAL], junk[k, JUNK])
    for a in range(last + 1):
        ranks[SIGNAL, a], ranks[JUNK, a] = counts[a] * junk[last, SIGNAL], counts[a] * junk[last, JUNK]


@lean
def _count_one_more(counts: Floats, seen: int, signal: float, clutter: float) -> None:
    counts[seen + 1] = counts[seen] * signal
    for a in range(seen, 0, -1):
        counts[a] = counts[a] * clutter + counts[a - 1] * signal
    counts[0] *= clutter


class _Graph(NamedTuple):
    """One particle's beliefs and messages, and scratch space."""

    cells: Floats  # (s, 2r + 1) each t_i: in an interval between arrivals (even), or at an arrival (odd)
    junk: Floats  # (r, 2) each arrival: signal or clutter
    sent: Floats  # (r, s, 3) each factor's messages to the beacons
    sent_junk: Floats  # (r, r, 2) and to the indicators
    incoming: Floats
    ranks: Floats
    fit: Floats
    work: Floats
    junk_work: Floats


def propagate(expected: Floats, cycle: Scan, sweeps: int) -> tuple[Floats, Floats]:
    """From expected arrivals (s, n): the Bethe log likelihood (n,), and the label probabilities (s, r, n).

    The factors take turns in the order of time, and each replaces its own last messages in the beliefs.
    """
    r = len(cycle.values)
    particles = expected.shape[1]
    near = expected.min(axis=1) < cycle.cutoff + 6 * cycle.sigma  # the others are surely late, and change nothing
    s = int(near.sum())
    shapes = (s, 2 * r + 1), (r, 2), (r, s, 3), (r, r, 2), (s, 3), (2, r), (2, r), (s + 1, 2, r), (r, r)
    log_likelihood = np.zeros(particles)
    found = np.empty((s, r, particles))
    labels = np.zeros((len(near), r, particles))
    _propagate(expected[near], cycle, sweeps, _Graph(*map(np.empty, shapes)), log_likelihood, found)
    labels[near] = found
    return log_likelihood, labels


@lean
def _propagate(
    expected: Floats, cycle: Scan, sweeps: int, graph: _Graph, log_likelihood: Floats, labels: Floats
) -> None:
    cells, junk, sent, sent_junk, incoming, ranks, fit, work, junk_work = graph
    for n in range(expected.shape[1]):
        for i in range(len(cells)):
            _fill_cells(cells[i], expected[i, n], cycle)
        junk.fill(1.0)
        sent.fill(1.0)
        sent_junk.fill(1.0)
        for sweep in range(sweeps):
            for k in range(len(junk)):
                _withdraw(cells, junk[: k + 1], sent[k], sent_junk[k], k, incoming)
                rank_weights(junk[: k + 1], ranks)
                total = order_factor(incoming, ranks[:, : k + 1], sent[k], fit, work)
                clutter_messages(junk[: k + 1], fit, sent_junk[k], junk_work)
                _absorb(cells, junk[: k + 1], sent[k], sent_junk[k], k, incoming)
                # The Bethe sum has a term for each factor, edge and variable; `_absorb` makes the last two zero.
                if sweep == sweeps - 1:
                    log_likelihood[n] += math.log(total + 1e-300)
        for i in range(len(cells)):
            for k in range(len(junk)):
                labels[i, k, n] = cells[i, 2 * k + 1]


@lean
def _fill_cells(cells: Floats, expected: float, cycle: Scan) -> None:
    """One beacon's prior, with densities in units of the clutter's."""
    arrivals, sigma, p_detect, clutter, cutoff = cycle
    passed = 0.0
    for k in range(len(arrivals)):
        z = (arrivals[k] - expected) / sigma
        cells[2 * k] = p_detect * (normal_cdf(z) - passed)
        cells[2 * k + 1] = p_detect * bell(z) / (sigma * ROOT_TWO_PI * clutter)
        passed = normal_cdf(z)
    # A signal between the last arrival and the cutoff would have been stored, so that stretch has no cell.
    cells[-1] = max(1 - p_detect * normal_cdf((cutoff - expected) / sigma), LEAST_MISS)


@lean
def _withdraw(cells: Floats, junk: Floats, sent: Floats, sent_junk: Floats, k: int, incoming: Floats) -> None:
    """Divide factor k's messages out of the beliefs, and sum what is left into its incoming messages."""
    for i in range(len(cells)):
        incoming[i, BELOW] = incoming[i, AT] = incoming[i, ABOVE] = 0.0
        for cell in range(cells.shape[1]):
            side = int(cell >= 2 * k + 1) + int(cell > 2 * k + 1)
            cells[i, cell] /= sent[i, side]
            incoming[i, side] += cells[i, cell]
    for earlier in range(k + 1):
        junk[earlier, SIGNAL] /= sent_junk[earlier, SIGNAL]
        junk[earlier, JUNK] /= sent_junk[earlier, JUNK]


@lean
def _absorb(cells: Floats, junk: Floats, sent: Floats, sent_junk: Floats, k: int, incoming: Floats) -> None:
    """Multiply factor k's new messages into the beliefs, scaled so that every belief sums to 1."""
    for i in range(len(cells)):
        _scale(sent[i], incoming[i])
        for cell in range(cells.shape[1]):
            cells[i, cell] *= sent[i, int(cell >= 2 * k + 1) + int(cell > 2 * k + 1)]
    for earlier in range(k + 1):
        _scale(sent_junk[earlier], junk[earlier])
        junk[earlier, SIGNAL] *= sent_junk[earlier, SIGNAL]
        junk[earlier, JUNK] *= sent_junk[earlier, JUNK]


@lean
def _scale(message: Floats, against: Floats) -> None:
    least = 1e-300
    total = 0.0
    for state in range(len(message)):
        least = max(least, TINY * message[state])
    for state in range(len(message)):
        message[state] = max(message[state], least)
        total += message[state] * against[state]
    for state in range(len(message)):
        message[state] /= total
