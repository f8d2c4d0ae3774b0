"""The kernels of `cloud`: placing particles, their Metropolis moves, and undoing label switches.

Given its ancestor, a target's state is Gaussian: mean + root @ z, where z is standard normal. A move proposes

    z' = sqrt(1 - stride^2) z + stride * noise,

which leaves the distribution of z as it is, so the likelihood alone decides on acceptance. That is the preconditioned
Crank-Nicolson proposal of Cotter, Roberts, Stuart and White, "MCMC methods for functions" (2013).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import lean, lean_inline

from .likelihood import Singles, Tally, add_to_tally, count_approaching, sum_terms

Vector = tuple[float, float, float, float]  # unlike an array, a tuple stays in registers

# Each target tries these strides in turn. Beside each stands the factor of the old z.
STRIDES = np.array([(stride, math.sqrt(1 - stride**2)) for stride in (0.9, 0.5, 0.2)], np.float32)


class Transition(NamedTuple):
    """The Gaussian of each target's next state.

    Attributes:
        means: (n, targets, 4) for each particle of the time before.
        roots: (targets, 4, 4) square roots of the covariances, which the particles share.
    """

    means: Singles
    roots: Singles


class Population(NamedTuple):
    """The particles of one time, while its likelihood is being brought in.

    Attributes:
        ancestors: (n,) each one's row in `Transition.means`.
        normals: (n, targets, 4) its z.
        states: (n, targets, 4) its mean + root @ z.
        log_likelihoods: (n,) of the counts, at those states.
    """

    ancestors: Ints
    normals: Singles
    states: Singles
    log_likelihoods: Floats


class TemperedLikelihood(NamedTuple):
    """One time's likelihood to a power: the sensors (2, s), and their `log_terms` (s, targets + 1)."""

    sensors: Singles
    terms: Singles
    power: float


class Draws(NamedTuple):
    """The random numbers of the moves.

    Attributes:
        table: (rows, 5) four standard normals and the log of a uniform, which are enough for one proposal.
        first_rows: (n, targets) the row of each target's first proposal. Its others take the rows that follow.
    """

    table: Singles
    first_rows: Ints


@lean
def place(transition: Transition, normals: Singles, states: Singles) -> None:
    """Set `states` (n, targets, 4) to mean + root @ normals."""
    for n in range(len(states)):
        for target in range(states.shape[1]):
            z = _load(normals[n, target])
            _store(_state_at(transition, n, target, z), states[n, target])


def move(population: Population, transition: Transition, likelihood: TemperedLikelihood, draws: Draws) -> None:
    """Give each target of each particle its Metropolis moves, given the other targets. It works in place."""
    sensors = len(likelihood.terms)
    _move(population, transition, likelihood, draws, np.empty(sensors, np.int32), np.empty(sensors, np.float32))


@lean
def _move(
    population: Population,
    transition: Transition,
    likelihood: TemperedLikelihood,
    draws: Draws,
    tally: Tally,
    gains: Singles,
) -> None:
    sensors = likelihood.sensors
    for n in range(len(population.states)):
        states = population.states[n]
        count_approaching(sensors, states, tally)

        for target in range(len(states)):
            state = _load(states[target])
            z = _load(population.normals[n, target])
            add_to_tally(sensors, state, -1, tally)
            _fill_gains(likelihood.terms, tally, gains)
            gain = _total_gain(sensors, gains, state)

            for attempt in range(len(STRIDES)):
                noise = draws.table[draws.first_rows[n, target] + attempt]
                new_z = _propose(z, noise, attempt)
                new_state = _state_at(transition, population.ancestors[n], target, new_z)
                new_gain = _total_gain(sensors, gains, new_state)
                if likelihood.power * (new_gain - gain) > noise[4]:
                    z = new_z
                    state = new_state
                    gain = new_gain

            _store(z, population.normals[n, target])
            _store(state, states[target])
            add_to_tally(sensors, state, 1, tally)
        population.log_likelihoods[n] = sum_terms(likelihood.terms, tally)


@lean_inline
def _propose(z: Vector, noise: Singles, attempt: int) -> Vector:
    stride = STRIDES[attempt, 0]
    correlation = STRIDES[attempt, 1]
    return (
        correlation * z[0] + stride * noise[0],
        correlation * z[1] + stride * noise[1],
        correlation * z[2] + stride * noise[2],
        correlation * z[3] + stride * noise[3],
    )


@lean_inline
def _fill_gains(terms: Singles, tally_of_others: Tally, gains: Singles) -> None:
    """Set `gains` (s,) to what each sensor's log likelihood gains if one more target approaches it."""
    most_others = terms.shape[1] - 2
    for s in range(len(gains)):
        others = np.uint32(min(max(tally_of_others[s], 0), most_others))
        gains[s] = terms[s, others + np.uint32(1)] - terms[s, others]


@lean_inline
def _total_gain(sensors: Singles, gains: Singles, state: Vector) -> float:
    """The sum of the gains of the sensors that a target approaches: its log likelihood, up to a constant."""
    x, y, vx, vy = state
    threshold = x * vx + y * vy
    total = np.float32(0)
    for s in range(len(gains)):
        approaches = sensors[0, s] * vx + sensors[1, s] * vy > threshold
        total += gains[s] if approaches else np.float32(0)
    return float(total)


@lean_inline
def _state_at(transition: Transition, ancestor: int, target: int, z: Vector) -> Vector:
    mean = transition.means[ancestor, target]
    root = transition.roots[target]
    return (
        _add_product(mean[0], root[0], z),
        _add_product(mean[1], root[1], z),
        _add_product(mean[2], root[2], z),
        _add_product(mean[3], root[3], z),
    )


@lean_inline
def _add_product(total: float, row: Singles, z: Vector) -> float:
    for k in range(4):
        total += row[k] * z[k]
    return total


@lean_inline
def _load(array: Singles) -> Vector:
    return array[0], array[1], array[2], array[3]


@lean_inline
def _store(vector: Any, array: Singles) -> None:
    for k in range(4):
        array[k] = vector[k]


@lean
def relabel(states: Singles, identity: Ints, centres: Floats, velocity_weight: float) -> None:
    """Swap any two targets of a particle that are then nearer to the centres, since sensors cannot tell them apart.

    Args:
        states: (n, targets, 4).
        identity: (n, targets) is swapped along with the states.
        centres: (targets, 4).
        velocity_weight: That of the velocities in a squared distance, where positions have 1.
    """
    for n in range(len(states)):
        for i in range(states.shape[1]):
            for j in range(i):
                # This is half of what the swap takes off the sum of the two squared distances.
                saving = 0.0
                for k in range(4):
                    weight = velocity_weight if k >= 2 else 1.0
                    saving += (states[n, j, k] - states[n, i, k]) * (centres[i, k] - centres[j, k]) * weight
                if saving > 0:
                    identity[n, i], identity[n, j] = identity[n, j], identity[n, i]
                    for k in range(4):
                        states[n, i, k], states[n, j, k] = states[n, j, k], states[n, i, k]
