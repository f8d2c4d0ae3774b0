"""The particle filters of Li, Pareek, Ravikumar, Balwada and Speer, "Tracking with ranked signals" (2015).

They share Algorithm 1, which is in `filtering`, and differ only in how they weigh a particle. Nobody knows which
beacon sent which arrival, so a particle's likelihood is a sum over all matchings of beacons to arrivals. The methods
take that sum exactly, approximate it by belief propagation, or are told the true matching.

The paper's point is the lateness term. A receiver that stores only the earliest arrivals has also learnt that every
other signal was lost or came later, and that tells it which beacons are far away.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any

import numpy as np
from numpy.random import Generator
from pydantic import Field

from workbench import Estimate, InputError, SearchRange, Stepper, Truth, method, run_steps, stepper
from workbench.arrays import Floats
from workbench.problems import ranked
from workbench.toolkit.association import Scan, exact_log_partition, exact_marginals, matching_odds, propagate_beliefs

from . import order
from .filtering import ParticleFilter, Report, State
from .moving import AGILITY

Particles = Annotated[
    int, Field(ge=1, le=10_000_000, description="The number of particles."), SearchRange(250, 4000, log=True)
]
Agility = Annotated[
    float,
    Field(gt=0, description="The random walk's step on each axis, in typical steps, if no motion is stated."),
    SearchRange(0.5, 8, log=True),
]
Iterations = Annotated[int, Field(ge=1, description="The most iterations of belief propagation.")]
Tolerance = Annotated[float, Field(ge=0, description="The relative change of messages at which it stops.")]

PARTICLES = 1000
ITERATIONS = 50
TOLERANCE = 0.01
MAX_EXACT_ARRIVALS = 16  # in a cycle


@stepper("ranked-bp", problem="ranked", label="Ranked BP")
def ranked_bp(
    data: ranked.Observations,
    rng: Generator,
    *,
    particles: Particles = PARTICLES,
    agility: Agility = AGILITY,
    iterations: Iterations = ITERATIONS,
    tolerance: Tolerance = TOLERANCE,
) -> Stepper:
    """The paper's filter: particles weighted by belief propagation over the matchings (Algorithm 1)."""
    return BetheFilter(data, rng, particles, agility, iterations=iterations, tolerance=tolerance, lateness=True)


@stepper("unranked", problem="ranked", label="Unranked")
def unranked(
    data: ranked.Observations,
    rng: Generator,
    *,
    particles: Particles = PARTICLES,
    agility: Agility = AGILITY,
    iterations: Iterations = ITERATIONS,
    tolerance: Tolerance = TOLERANCE,
) -> Stepper:
    """The paper's baseline: the same filter, blind to the ranking of the arrivals (eq. 19)."""
    return BetheFilter(data, rng, particles, agility, iterations=iterations, tolerance=tolerance, lateness=False)


@stepper("ranked-exact", problem="ranked", label="Ranked exact")
def ranked_exact(
    data: ranked.Observations, rng: Generator, *, particles: Particles = PARTICLES, agility: Agility = AGILITY
) -> Stepper:
    """The paper's filter with the exact sum over matchings, which is also faster when few arrivals are stored."""
    return ExactFilter(data, rng, particles, agility)


@stepper("ranked-order", problem="ranked", label="Ranked order")
def ranked_order(
    data: ranked.Observations,
    rng: Generator,
    *,
    particles: Particles = PARTICLES,
    agility: Agility = AGILITY,
    sweeps: Annotated[int, Field(ge=1, description="Passes over the factors.")] = 2,
) -> Stepper:
    """The paper's filter on its first model: messages through order-statistic factors (section 2.1)."""
    return OrderFilter(data, rng, particles, agility, sweeps=sweeps)


@method("ranked-genie", problem="ranked", oracle=True, online=True, label="Ranked genie")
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
    return run_steps(GenieFilter(data, rng, particles, agility, labels=truth.labels.to_numpy(object)), data)


class BetheFilter(ParticleFilter):
    """It approximates the sum over matchings by the Bethe free energy."""

    def __init__(self, *shared: Any, iterations: int, tolerance: float, lateness: bool) -> None:
        super().__init__(*shared)
        self.propagate = partial(propagate_beliefs, iterations=iterations, tolerance=tolerance)
        self.lateness = lateness
        self.most_iterations = 0

    def likelihood(self, expected: Floats, cycle: ranked.Observations) -> Floats:
        odds, log_all_unassigned = matching_odds(expected, _scan_of(cycle, lateness=self.lateness))
        beliefs = self.propagate(odds)
        self.most_iterations = max(self.most_iterations, beliefs.iterations)
        return log_all_unassigned + beliefs.log_partition

    def marginals(self, expected: Floats, cycle: ranked.Observations) -> Floats:
        odds = matching_odds(expected, _scan_of(cycle, lateness=self.lateness))[0]
        return self.propagate(odds).marginals

    def estimate(self, data: ranked.Observations, state: State, reports: Sequence[Report]) -> Estimate:
        estimate = super().estimate(data, state, reports)
        estimate.diagnostics["most_iterations"] = self.most_iterations
        return estimate


class ExactFilter(ParticleFilter):
    """It sums over all the matchings."""

    def likelihood(self, expected: Floats, cycle: ranked.Observations) -> Floats:
        if cycle.counts[0] > MAX_EXACT_ARRIVALS:
            raise InputError(
                f"its cost doubles with each arrival of a cycle, and it takes up to {MAX_EXACT_ARRIVALS}; use ranked-bp"
            )
        odds, log_all_unassigned = matching_odds(expected, _scan_of(cycle))
        return log_all_unassigned + exact_log_partition(odds)

    def marginals(self, expected: Floats, cycle: ranked.Observations) -> Floats:
        return exact_marginals(matching_odds(expected, _scan_of(cycle))[0])


class OrderFilter(ParticleFilter):
    """It passes messages through the factors of `order`."""

    def __init__(self, *shared: Any, sweeps: int) -> None:
        super().__init__(*shared)
        self.sweeps = sweeps

    def likelihood(self, expected: Floats, cycle: ranked.Observations) -> Floats:
        return order.propagate(expected, _scan_of(cycle), self.sweeps).log_likelihood

    def marginals(self, expected: Floats, cycle: ranked.Observations) -> Floats:
        return order.propagate(expected, _scan_of(cycle), self.sweeps).marginals


class GenieFilter(ParticleFilter):
    """It knows the true label of each row of arrivals."""

    def __init__(self, *shared: Any, labels: np.ndarray) -> None:
        super().__init__(*shared)
        self.matches = np.array(self.data.names, object)[:, None] == labels  # (s, rows)

    def likelihood(self, expected: Floats, cycle: ranked.Observations) -> Floats:
        beacon, arrival = np.nonzero(self._true_matching(cycle))
        residuals = (cycle.arrivals[0, arrival, None] - expected[beacon]) / cycle.model.sigma
        return np.asarray(-0.5 * np.sum(residuals**2, axis=0))

    def marginals(self, expected: Floats, cycle: ranked.Observations) -> Floats:
        return self._true_matching(cycle)[..., None]

    def _true_matching(self, cycle: ranked.Observations) -> Floats:
        return np.asarray(self.matches[:, cycle.rows[0]][cycle.active[0]], np.float64)


def _scan_of(cycle: ranked.Observations, *, lateness: bool = True) -> Scan:
    """Without lateness it has no cutoff, so that an unassigned beacon weighs 1 - P_D wherever it is.

    A receiver that stores the strongest arrivals has learnt nothing of lateness.
    """
    (scan,) = cycle.scans
    return scan if lateness and cycle.model.ranking == "earliest" else scan._replace(cutoff=math.inf)
