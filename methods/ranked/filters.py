"""The particle filters of Li, Pareek, Ravikumar, Balwada and Speer, "Tracking with ranked signals" (2015).

They share Algorithm 1, and differ only in how they weigh a particle.
"""

import math
from typing import Annotated

import numpy as np
from numpy.random import Generator
from pydantic import Field

from workbench import Estimate, InputError, Truth, method
from workbench.arrays import Floats
from workbench.problems import ranked
from workbench.toolkit.association import Scan, exact_log_partition, exact_marginals, matching_odds, propagate_beliefs

from . import order
from .filtering import track

Particles = Annotated[int, Field(ge=1, le=10_000_000, description="The number of particles.")]
Agility = Annotated[float, Field(gt=0, description="The random walk's step on each axis, in typical steps.")]
Iterations = Annotated[int, Field(ge=1, description="The most iterations of belief propagation.")]
Tolerance = Annotated[float, Field(ge=0, description="The relative change of messages at which it stops.")]

PARTICLES = 1000
AGILITY = 2.0
ITERATIONS = 50
TOLERANCE = 0.01
MOST_EXACT = 16  # arrivals in a cycle


@method("ranked-bp", problem="ranked")
def ranked_bp(
    data: ranked.Observations,
    rng: Generator,
    *,
    particles: Particles = PARTICLES,
    agility: Agility = AGILITY,
    iterations: Iterations = ITERATIONS,
    tolerance: Tolerance = TOLERANCE,
) -> Estimate:
    """The paper's filter: particles weighted by belief propagation over the matchings (Algorithm 1)."""
    return _bethe_filter(data, rng, data.model.ranking == "earliest", particles, agility, iterations, tolerance)


@method("unranked", problem="ranked")
def unranked(
    data: ranked.Observations,
    rng: Generator,
    *,
    particles: Particles = PARTICLES,
    agility: Agility = AGILITY,
    iterations: Iterations = ITERATIONS,
    tolerance: Tolerance = TOLERANCE,
) -> Estimate:
    """The paper's baseline: the same filter, blind to the ranking of the arrivals (eq. 19)."""
    return _bethe_filter(data, rng, False, particles, agility, iterations, tolerance)


@method("ranked-exact", problem="ranked")
def ranked_exact(
    data: ranked.Observations, rng: Generator, *, particles: Particles = PARTICLES, agility: Agility = AGILITY
) -> Estimate:
    """The paper's filter with the exact sum over matchings, which is also faster when few arrivals are stored."""
    if data.arrivals.shape[1] > MOST_EXACT:
        raise InputError(
            f"its cost doubles with each arrival of a cycle, and it takes up to {MOST_EXACT}; use ranked-bp"
        )
    lateness = data.model.ranking == "earliest"

    def likelihood(expected: Floats, cycle: Scan, _: int) -> Floats:
        odds, unassigned = matching_odds(expected, _with_lateness(cycle, lateness))
        return unassigned + exact_log_partition(odds)

    def marginals(expected: Floats, cycle: Scan, _: int) -> Floats:
        return exact_marginals(matching_odds(expected, _with_lateness(cycle, lateness))[0])

    return track(data, rng, likelihood, marginals, particles, agility)


@method("ranked-order", problem="ranked")
def ranked_order(
    data: ranked.Observations,
    rng: Generator,
    *,
    particles: Particles = PARTICLES,
    agility: Agility = AGILITY,
    sweeps: Annotated[int, Field(ge=1, description="Passes over the factors.")] = 2,
) -> Estimate:
    """The paper's filter on its first model: messages through order-statistic factors (section 2.1)."""
    lateness = data.model.ranking == "earliest"

    def likelihood(expected: Floats, cycle: Scan, _: int) -> Floats:
        return order.propagate(expected, _with_lateness(cycle, lateness), sweeps)[0]

    def marginals(expected: Floats, cycle: Scan, _: int) -> Floats:
        return order.propagate(expected, _with_lateness(cycle, lateness), sweeps)[1]

    return track(data, rng, likelihood, marginals, particles, agility)


@method("ranked-genie", problem="ranked", oracle=True)
def ranked_genie(
    data: ranked.Observations,
    rng: Generator,
    truth: Truth,
    *,
    particles: Particles = PARTICLES,
    agility: Agility = AGILITY,
) -> Estimate:
    """The same filter, given the true label of every arrival (eq. 20)."""
    if truth.labels is None:
        raise InputError("it needs labels.csv")
    labels = np.append(truth.labels.to_numpy(object), "")[data.rows]
    matches = labels[:, None, :] == np.array(data.names, object)[:, None]  # (n, s, r)

    def given(cycle: Scan, t: int) -> Floats:
        return np.asarray(matches[t, data.active[t], : len(cycle.values)], np.float64)

    def likelihood(expected: Floats, cycle: Scan, t: int) -> Floats:
        beacon, arrival = np.nonzero(given(cycle, t))
        return np.asarray(-0.5 * np.sum(((cycle.values[arrival, None] - expected[beacon]) / cycle.sigma) ** 2, axis=0))

    return track(data, rng, likelihood, lambda _, cycle, t: given(cycle, t)[..., None], particles, agility)


def _bethe_filter(
    data: ranked.Observations,
    rng: Generator,
    lateness: bool,
    particles: int,
    agility: float,
    iterations: int,
    tolerance: float,
) -> Estimate:
    used: list[int] = []

    def likelihood(expected: Floats, cycle: Scan, _: int) -> Floats:
        odds, unassigned = matching_odds(expected, _with_lateness(cycle, lateness))
        beliefs = propagate_beliefs(odds, iterations=iterations, tolerance=tolerance)
        used.append(beliefs.iterations)
        return unassigned + beliefs.log_partition

    def marginals(expected: Floats, cycle: Scan, _: int) -> Floats:
        odds = matching_odds(expected, _with_lateness(cycle, lateness))[0]
        return propagate_beliefs(odds, iterations=iterations, tolerance=tolerance).marginals

    estimate = track(data, rng, likelihood, marginals, particles, agility)
    estimate.diagnostics["most_iterations"] = max(used, default=0)
    return estimate


def _with_lateness(cycle: Scan, lateness: bool) -> Scan:
    """Without the lateness term, an unassigned beacon weighs 1 - P_D wherever it is."""
    return cycle if lateness else cycle._replace(cutoff=math.inf)
