"""Approximate Bayesian computation (ABC): inference for a model that can only be simulated.

Draw a state, simulate data from it, and keep the state if those data are near the observed ones. As the tolerance
shrinks, what is kept tends to the posterior. Every sampler here takes two functions, each on many states at once:

- `draw(count)` returns states (count, ...), from the prior;
- `distance(states)` simulates data for each, and returns how far (count,) they are from the observed data.

A `ForwardModel` gives both for each step of a record. A problem that offers one can be tracked by any such sampler.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from ..core.arrays import Floats, Ints
from ..core.compiled import lean
from .checks import floats
from .forward import ForwardModel

__all__ = ["ForwardModel", "Sample", "nearest", "random_walk", "rejection", "tempering"]

Draw = Callable[[int], np.ndarray]
OfStates = Callable[[np.ndarray], Floats]

_EMPTY = -1  # a chain that has not yet met a tolerated draw


class Sample(NamedTuple):
    """What a sampler returns.

    Attributes:
        states: (k, ...) equally weighted. There may be none.
        acceptance: The share of the draws that were kept, or of a chain's steps in which it moved.
    """

    states: np.ndarray
    acceptance: float


def rejection(draw: Draw, distance: OfStates, tolerance: float, count: int) -> Sample:
    """Keep the draws that are within a tolerance.

    Args:
        draw: From the prior.
        distance: From the observed data.
        tolerance: A distance must be below it.
        count: Of draws.
    """
    states = draw(count)
    accepted = _evaluate(distance, states) < tolerance
    return Sample(states[accepted], float(accepted.mean()))


def nearest(draw: Draw, distance: OfStates, kept: int, count: int) -> Sample:
    """Keep the nearest draws: `rejection`, at the tolerance that leaves a given number.

    Args:
        draw: From the prior.
        distance: From the observed data.
        kept: The number to keep.
        count: Of draws.
    """
    states = draw(count)
    by_distance = np.argsort(_evaluate(distance, states), kind="stable")
    return Sample(states[by_distance[:kept]], min(kept / count, 1))


def tempering(
    draw: Draw,
    distance: OfStates,
    tolerances: ArrayLike,
    length: int,
    rng: Generator,
    *,
    log_ratio: OfStates | None = None,
    fewest: int = 1,
) -> Sample:
    """A chain on independent draws for each tolerance, which swap their states, as in section 4.1 of Ickowicz.

    It returns what one chain held at each step: the first that held `fewest` different states, or else the one that
    held most. The paper writes an exchange as a copy; this swaps, as the method that it cites does.

    Args:
        draw: From any proposal.
        distance: From the observed data.
        tolerances: (chains,) ascending. With one, this is a plain ABC chain.
        length: The steps of each chain.
        rng: For the acceptances and the swaps.
        log_ratio: The log of the prior's density over the proposal's, at each state, if they differ.
        fewest: With more than 1, the first tolerances may be tighter than the draws can always meet.
    """
    ladder = np.atleast_1d(np.asarray(tolerances, np.float64))
    chains = len(ladder)
    states = draw(length * chains)
    log_ratios = np.zeros(len(states)) if log_ratio is None else _evaluate(log_ratio, states)
    distances = _evaluate(distance, states)
    held = np.full((length, chains), _EMPTY)  # the index of each chain's state, at each step
    if len(states) != held.size or np.any(np.diff(ladder) < 0):
        raise ValueError(f"the tolerances must ascend, and draw({held.size}) give as many states, not {len(states)}")

    chain_pairs = np.column_stack(np.triu_indices(chains, 1))
    swaps_per_step = chains if chains > 1 else 0
    swaps = chain_pairs[rng.integers(len(chain_pairs), size=(length, swaps_per_step))]
    log_uniforms = -rng.exponential(size=len(states))
    _run_chains(distances, log_ratios, ladder, log_uniforms, swaps, held)

    distinct_states = _count_changes(np.sort(held, axis=0))
    chain = held[:, np.argmax(np.minimum(distinct_states, fewest))]
    return Sample(states[chain[chain != _EMPTY]], int(_count_changes(chain)) / length)


def random_walk(
    starts: Floats,
    distance: OfStates,
    tolerance: float,
    length: int,
    rng: Generator,
    *,
    step: ArrayLike,
    log_prior: OfStates,
) -> Sample:
    """Chains side by side, after Marjoram et al., "Markov chain Monte Carlo without likelihoods" (2003).

    It returns the states of all the chains, step by step. It suits a posterior that is much narrower than the prior.

    Args:
        starts: (chains, ...) states that are already tolerated, such as those from `rejection`.
        distance: From the observed data.
        tolerance: A distance must be below it.
        length: The steps of each chain.
        rng: For the steps and the acceptances.
        step: The standard deviation of a step, which broadcasts to a state.
        log_prior: The prior's log density at each state, up to a constant.
    """
    states = starts.astype(np.float64)
    log_priors = _evaluate(log_prior, starts).copy()
    moves = 0
    history = np.empty((length, *states.shape))
    for n in range(length):
        proposed = states + np.asarray(step) * rng.standard_normal(states.shape)
        proposed_log_priors = _evaluate(log_prior, proposed)
        log_uniforms = -rng.exponential(size=len(states))
        accepted = np.flatnonzero(proposed_log_priors - log_priors > log_uniforms)
        if len(accepted):  # only these need a simulation
            accepted = accepted[_evaluate(distance, proposed[accepted]) < tolerance]
        states[accepted] = proposed[accepted]
        log_priors[accepted] = proposed_log_priors[accepted]
        moves += len(accepted)
        history[n] = states
    acceptance = moves / max(length * len(states), 1)
    return Sample(history.reshape(-1, *states.shape[1:]), acceptance)


def _evaluate(function: OfStates, states: np.ndarray) -> Floats:
    return floats("a distance or a log density, one for each state,", function(states), len(states))


def _count_changes(held: Ints) -> Ints:
    """How often each chain's state differs from the one before, along the first axis. A chain starts empty."""
    return np.asarray(np.count_nonzero(np.diff(held, axis=0, prepend=_EMPTY), axis=0))


@lean
def _run_chains(
    distances: Floats, log_ratios: Floats, tolerances: Floats, log_uniforms: Floats, swaps: Ints, held: Ints
) -> None:
    """Fills `held`. At each step every chain makes a Metropolis-Hastings move, and then some pairs try to swap."""
    chains = len(tolerances)
    for n in range(len(held)):
        for chain in range(chains):
            current = held[max(n - 1, 0), chain]
            proposed = n * chains + chain
            accepted = distances[proposed] < tolerances[chain]
            if accepted and current != _EMPTY:
                accepted = log_uniforms[proposed] <= log_ratios[proposed] - log_ratios[current]
            held[n, chain] = proposed if accepted else current

        for cold, hot in swaps[n]:
            cold_state = held[n, cold]
            hot_state = held[n, hot]
            if hot_state != _EMPTY and distances[hot_state] < tolerances[cold]:
                held[n, cold] = hot_state
                if cold_state != _EMPTY:  # a chain that is still empty has nothing to give in exchange
                    held[n, hot] = cold_state
