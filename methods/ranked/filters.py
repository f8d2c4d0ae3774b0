"""The particle filters of Li, Pareek, Ravikumar, Balwada and Speer, "Tracking with ranked signals" (2015).

They share Algorithm 1, which is in `filtering`, and differ only in how they weigh a particle. Nobody knows which
beacon sent which arrival, so a particle's likelihood is a sum over all matchings of beacons to arrivals. The methods
take that sum exactly, approximate it by belief propagation, or are told the true matching.

The paper's point is the lateness term. A receiver that stores only the earliest arrivals has also learnt that every
other signal was lost or came later, and that tells it which beacons are far away.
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
from .moving import AGILITY

Particles = Annotated[int, Field(ge=1, le=10_000_000, description="The number of particles.")]
Agility = Annotated[
    float, Field(gt=0, description="The random walk's step on each axis, in typical steps, if no motion is stated.")
]
Iterations = Annotated[int, Field(ge=1, description="The most iterations of belief propagation.")]
Tolerance = Annotated[float, Field(ge=0, description="The relative change of messages at which it stops.")]

PARTICLES = 1000
ITERATIONS = 50
TOLERANCE = 0.01
MAX_EXACT_ARRIVALS = 16  # in a cycle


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
    lateness = data.model.ranking == "earliest"
    return _belief_propagation_filter(data, rng, particles, agility, iterations, tolerance, lateness=lateness)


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
    return _belief_propagation_filter(data, rng, particles, agility, iterations, tolerance, lateness=False)


@method("ranked-exact", problem="ranked")
def ranked_exact(
    data: ranked.Observations, rng: Generator, *, particles: Particles = PARTICLES, agility: Agility = AGILITY
) -> Estimate:
    """The paper's filter with the exact sum over matchings, which is also faster when few arrivals are stored."""
    if data.arrivals.shape[1] > MAX_EXACT_ARRIVALS:
        raise InputError(
            f"its cost doubles with each arrival of a cycle, and it takes up to {MAX_EXACT_ARRIVALS}; use ranked-bp"
        )
    lateness = data.model.ranking == "earliest"

    def likelihood(expected: Floats, cycle: Scan, _: int) -> Floats:
        odds, log_all_unassigned = matching_odds(expected, _with_lateness(cycle, lateness))
        return log_all_unassigned + exact_log_partition(odds)

    def marginals(expected: Floats, cycle: Scan, _: int) -> Floats:
        odds = matching_odds(expected, _with_lateness(cycle, lateness))[0]
        return exact_marginals(odds)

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
        return order.propagate(expected, _with_lateness(cycle, lateness), sweeps).log_likelihood

    def marginals(expected: Floats, cycle: Scan, _: int) -> Floats:
        return order.propagate(expected, _with_lateness(cycle, lateness), sweeps).marginals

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
    labels_by_row = np.append(truth.labels.to_numpy(object), "")  # the padding's row is -1, and so gets ""
    labels = labels_by_row[data.rows]
    names = np.array(data.names, object)
    matches = labels[:, None, :] == names[:, None]  # (n, s, r)

    def true_matching(cycle: Scan, t: int) -> Floats:
        return np.asarray(matches[t, data.active[t], : len(cycle.values)], np.float64)

    def likelihood(expected: Floats, cycle: Scan, t: int) -> Floats:
        beacon, arrival = np.nonzero(true_matching(cycle, t))
        residuals = (cycle.values[arrival, None] - expected[beacon]) / cycle.sigma
        return np.asarray(-0.5 * np.sum(residuals**2, axis=0))

    def marginals(_: Floats, cycle: Scan, t: int) -> Floats:
        return true_matching(cycle, t)[..., None]

    return track(data, rng, likelihood, marginals, particles, agility)


def _belief_propagation_filter(
    data: ranked.Observations,
    rng: Generator,
    particles: int,
    agility: float,
    iterations: int,
    tolerance: float,
    *,
    lateness: bool,
) -> Estimate:
    """The filter that approximates the sum over matchings by the Bethe free energy."""
    iterations_used: list[int] = []

    def likelihood(expected: Floats, cycle: Scan, _: int) -> Floats:
        odds, log_all_unassigned = matching_odds(expected, _with_lateness(cycle, lateness))
        beliefs = propagate_beliefs(odds, iterations=iterations, tolerance=tolerance)
        iterations_used.append(beliefs.iterations)
        return log_all_unassigned + beliefs.log_partition

    def marginals(expected: Floats, cycle: Scan, _: int) -> Floats:
        odds = matching_odds(expected, _with_lateness(cycle, lateness))[0]
        return propagate_beliefs(odds, iterations=iterations, tolerance=tolerance).marginals

    estimate = track(data, rng, likelihood, marginals, particles, agility)
    estimate.diagnostics["most_iterations"] = max(iterations_used, default=0)
    return estimate


def _with_lateness(cycle: Scan, lateness: bool) -> Scan:
    """The cycle as it is, or else without its cutoff, so that an unassigned beacon weighs 1 - P_D wherever it is."""
    return cycle if lateness else cycle._replace(cutoff=math.inf)
