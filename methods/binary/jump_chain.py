"""The reversible-jump chain of `abc-rj`, at one time.

The prior is a multi-Bernoulli: a list of possible targets, each of which exists with its own probability, and then
has a Gaussian state. The chain has three moves:

    birth   a possible target is drawn from its prior          accepted with min(1, odds of existence)
    death   a target is removed                                accepted with min(1, 1 / odds of existence)
    move    a target takes a step that keeps its prior         always accepted

and each is refused unless the counts stay within the tolerance. A birth draws from the prior itself, so the densities
cancel and the Jacobian is 1. See Green, "Reversible jump Markov chain Monte Carlo computation and Bayesian model
determination" (1995).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from workbench import check_limit
from workbench.arrays import Bools, Floats, Ints
from workbench.compiled import kernel, lean_inline
from workbench.toolkit import gaussian

from .likelihood import Singles, Tally, add_to_tally, sum_terms

P_JUMP = 0.3  # the share of the proposals that are births or deaths
STRIDES = (1.0, 0.3, 0.1, 0.03)  # of a move, in widths of the prior: the data may leave all of it, or a sliver
FIRST_TEMPERATURE = 1 / 32  # times the sensors: the distance beyond the tolerance that passes as the burn-in starts
ATTEMPTS = 3  # of the burn-in, which can end in a local minimum of the distance


class Targets(NamedTuple):
    """m possible targets.

    Attributes:
        number: (m,) names each one's track.
        existence: (m,) the probability that it is there.
        mean: (m, 4) of its state, if it is.
        covariance: (m, 4, 4).
    """

    number: Ints
    existence: Floats
    mean: Floats
    covariance: Floats


class Chain(NamedTuple):
    """The states (length, m, 4) of the possible targets, and whether (length, m) each exists."""

    states: Singles
    exists: Bools


class _Prior(NamedTuple):
    """`Targets` for the kernel. A state is mean + root @ z, with z standard normal."""

    log_odds: Floats
    means: Floats
    roots: Floats


def jump_chain(
    targets: Targets, sensors: Singles, terms: Singles, tolerance: float, length: int, rng: Generator
) -> tuple[Chain, bool]:
    """A chain of the posterior, and whether it is within the tolerance. If not, it is as near as it came.

    It must first find a tolerated state. So it anneals through a burn-in of the same length: a distance beyond the
    tolerance is penalized more and more, until it is forbidden.

    Args:
        targets: The prior.
        sensors: (2, s).
        terms: (s, m + 1) from `squared_terms`.
        tolerance: A distance must be below it.
        length: The sweeps over all the possible targets that are kept.
        rng: For the proposals and the acceptances.
    """
    count = len(targets.mean)
    check_limit("particles times possible targets", length * count, 5e7)
    log_odds = np.log(targets.existence / (1 - targets.existence))
    prior = _Prior(log_odds, targets.mean, gaussian.square_root(targets.covariance))
    max_distance = math.ceil(tolerance) - 1.0  # since distances are whole

    chain = Chain(np.empty((length, count, 4), np.float32), np.empty((length, count), bool))
    for _ in range(ATTEMPTS):
        excess = _run_chain(prior, sensors, terms, max_distance, rng, chain)
        if excess == 0:
            return chain, True
    return chain, False


@kernel
def _run_chain(
    prior: _Prior, sensors: Singles, terms: Singles, max_distance: float, rng: Generator, chain: Chain
) -> float:
    """Fill in the chain, and return by how much its last distance exceeds `max_distance`."""
    length, count = chain.exists.shape
    exists = prior.log_odds > 0
    states = prior.means.copy()
    z = np.zeros((count, 4))
    new_z = np.empty(4)
    new_state = np.empty(4)

    tally = np.zeros(len(terms), np.int32)
    for target in range(count):
        add_to_tally(sensors, states[target], int(exists[target]), tally)
    excess = max(sum_terms(terms, tally) - max_distance, 0.0)

    for sweep in range(-length, length):  # the negative ones are the burn-in
        temperature = FIRST_TEMPERATURE * len(terms) * (min(sweep, 0) / length) ** 2
        for target in range(count):
            existed = exists[target]
            if rng.random() < P_JUMP:  # a birth or a death
                will_exist = not existed
                stride = 1.0
                log_prior_ratio = prior.log_odds[target] if will_exist else -prior.log_odds[target]
            elif existed:
                will_exist = True
                stride = STRIDES[int(rng.random() * len(STRIDES))]
                log_prior_ratio = 0.0
            else:
                continue
            margin = log_prior_ratio + rng.standard_exponential()  # an exponential is minus the log of a uniform

            for k in range(4):  # a Crank-Nicolson proposal, as in `moves`
                new_z[k] = math.sqrt(1 - stride**2) * z[target, k] + stride * rng.standard_normal()
            _place(prior, target, new_z, new_state)
            old_state = _row(states, target)
            _exchange(sensors, old_state, existed, new_state, will_exist, tally)
            new_excess = max(sum_terms(terms, tally) - max_distance, 0.0)

            if _accepts(new_excess - excess, margin, temperature):
                excess = new_excess
                exists[target] = will_exist
                _set_row(z, target, new_z)
                _set_row(states, target, new_state)
            else:
                _exchange(sensors, new_state, will_exist, old_state, existed, tally)
        if sweep >= 0:
            _record(exists, states, chain, sweep)
    return excess


@lean_inline
def _accepts(rise_in_excess: float, margin: float, temperature: float) -> bool:
    """Metropolis's rule with the penalty excess / temperature, in a form that holds at a temperature of 0."""
    if rise_in_excess == 0:
        return margin > 0
    return rise_in_excess < margin * temperature


@lean_inline
def _place(prior: _Prior, target: int, z: Floats, state: Floats) -> None:
    for row in range(4):
        state[row] = prior.means[target, row]
        for column in range(4):
            state[row] += prior.roots[target, row, column] * z[column]


@lean_inline
def _exchange(sensors: Singles, old: Any, old_exists: bool, new: Any, new_exists: bool, tally: Tally) -> None:
    """Take a target's old state out of the tally, and put its new one in."""
    if old_exists:
        add_to_tally(sensors, old, -1, tally)
    if new_exists:
        add_to_tally(sensors, new, 1, tally)


@lean_inline
def _row(array: Floats, row: int) -> tuple[float, float, float, float]:
    """A tuple, since a slice would have its references counted in the inner loop."""
    return array[row, 0], array[row, 1], array[row, 2], array[row, 3]


@lean_inline
def _set_row(array: np.ndarray, row: int, values: Floats) -> None:
    for k in range(4):
        array[row, k] = values[k]


@lean_inline
def _record(exists: Bools, states: Floats, chain: Chain, sweep: int) -> None:
    for target in range(len(exists)):
        chain.exists[sweep, target] = exists[target]
        _set_row(chain.states[sweep], target, states[target])
