"""The random-walk Metropolis chain of `binary-mcmc`, on the exact likelihood.

A target's prior is Gaussian, so its state is mean + root @ z with z standard normal. The chain walks in z, where one
step size suits every axis, and moves one target at a time.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from workbench.arrays import Floats
from workbench.compiled import lean, lean_inline

from .likelihood import Singles, Tally, add_to_tally, count_approaching, sum_terms

STEP_SIZE = 0.7  # in standard deviations of the prior


class Proposals(NamedTuple):
    """The steps (length, targets, 4) in z, and the logs (length, targets) of the uniforms that decide on them."""

    steps: Floats
    log_uniforms: Floats


def metropolis(
    mean: Floats, root: Floats, sensors: Singles, terms: Singles, length: int, rng: Generator
) -> tuple[Singles, float]:
    """The states (length, targets, 4) of a chain that starts at the prior's mean, and its acceptance rate.

    Args:
        mean: (targets, 4) of the prior.
        root: (targets, 4, 4) a square root of its covariance.
        sensors: (2, s).
        terms: (s, targets + 1) from `log_terms`.
        length: The sweeps over all the targets.
        rng: For the proposals and the acceptances.
    """
    steps = STEP_SIZE * rng.standard_normal((length, *mean.shape))
    log_uniforms = -rng.exponential(size=(length, len(mean)))

    states = np.empty((length + 1, *mean.shape), np.float32)
    states[0] = mean
    z = np.zeros(mean.shape)
    tally = np.empty(len(terms), np.int32)
    accepted = _walk(mean, root, sensors, terms, Proposals(steps, log_uniforms), z, states, tally)
    return states[1:], accepted / log_uniforms.size


@lean
def _walk(
    mean: Floats,
    root: Floats,
    sensors: Singles,
    terms: Singles,
    proposals: Proposals,
    z: Floats,
    states: Singles,
    tally: Tally,
) -> int:
    """Fill in the states after the first, and return the number of proposals that were accepted."""
    count_approaching(sensors, states[0], tally)
    log_likelihood = sum_terms(terms, tally)
    accepted = 0
    for sweep in range(len(proposals.steps)):
        for target in range(len(mean)):
            step = proposals.steps[sweep, target]
            old_state = states[sweep, target]
            new_state = states[sweep + 1, target]
            log_prior_ratio = _propose(mean[target], root[target], z[target], step, new_state)

            add_to_tally(sensors, old_state, -1, tally)
            add_to_tally(sensors, new_state, 1, tally)
            new_log_likelihood = sum_terms(terms, tally)
            if new_log_likelihood - log_likelihood + log_prior_ratio > proposals.log_uniforms[sweep, target]:
                log_likelihood = new_log_likelihood
                accepted += 1
                for k in range(4):
                    z[target, k] += step[k]
            else:
                add_to_tally(sensors, new_state, -1, tally)
                add_to_tally(sensors, old_state, 1, tally)
                for k in range(4):
                    new_state[k] = old_state[k]
    return accepted


@lean_inline
def _propose(mean: Floats, root: Floats, z: Floats, step: Floats, state: Singles) -> float:
    """Set `state` to mean + root @ (z + step), and return the log of its prior density over that at z."""
    log_prior_ratio = 0.0
    for row in range(4):
        log_prior_ratio -= step[row] * (z[row] + step[row] / 2)
        state[row] = mean[row]
        for column in range(4):
            state[row] += root[row, column] * (z[column] + step[column])
    return log_prior_ratio
