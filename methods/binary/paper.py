"""The methods of Ickowicz, "Approximate Bayesian algorithms for multiple target tracking with binary sensors".

At each time they draw from eq. 1, and take the mean of what they accept. The paper leaves open what one time hands on
to the next besides that mean, so each method's `carry` is the one that comes nearest to its column of Table 1.
"""

from typing import Annotated, Literal

import numpy as np
from numpy.random import Generator
from pydantic import Field

from workbench import Estimate, SearchRange, check_limit, method
from workbench.arrays import Floats
from workbench.problems import binary
from workbench.toolkit import likelihood_free

from .distance import Tolerance, tolerance_for
from .likelihood import Singles, log_terms
from .metropolis import metropolis
from .priors import known_start
from .sequential import Carried, Sampler, Step, run_sampler

Particles = Annotated[
    int, Field(ge=1, le=1_000_000, description="Draws at each time, in each chain."), SearchRange(100, 10_000, log=True)
]
CARRY = Field(description="What the next time knows of the accepted draws: their mean, their spread too, or each.")
Carry = Annotated[Carried, CARRY]
Memory = Annotated[
    int,
    Field(ge=1, description="The past steps whose bearing and length f holds a target to."),
    SearchRange(1, 20, log=True),
]
Latitude = Annotated[
    float,
    Field(gt=0, description="The width of f, over that of the predicted velocity."),
    SearchRange(0.5, 30, log=True),
]
Samples = Annotated[bool, Field(description="Also give the accepted draws, as the table samples.")]

MEMORY = 5
LATITUDE = 3.0
MIN_DISTINCT_STATES = 10  # of a tempered chain that is to give the estimate; the mean of fewer is mostly noise


@method("abc-rej", problem="binary")
def rejection(
    data: binary.Observations,
    rng: Generator,
    *,
    particles: Particles = 300,
    tolerance: Tolerance = "calibrated",
    carry: Carry = "mean",
    samples: Samples = False,
) -> Estimate:
    """The paper's rejection sampler: keep the draws whose counts are near the observed ones (section 3.2)."""
    limit = tolerance_for(tolerance, len(known_start(data)), data.model.p_error)

    def sample(step: Step) -> tuple[Singles, float]:
        return likelihood_free.rejection(step.draw, step.distances, limit(step.counts), particles)

    return run_sampler(data, rng, sample, carry, keep_samples=samples)


@method("abc-rw", problem="binary")
def random_walk(
    data: binary.Observations,
    rng: Generator,
    *,
    particles: Particles = 300,
    tolerance: Tolerance = "calibrated",
    carry: Carry = "spread",
    memory: Memory = MEMORY,
    latitude: Latitude = LATITUDE,
    samples: Samples = False,
) -> Estimate:
    """The paper's ABC chain, with a pseudo-likelihood on the past bearings and step lengths (section 3.3)."""
    sample = _chain_sampler(
        data, rng, length=particles, tolerance=tolerance, ladder=np.ones(1), memory=memory, latitude=latitude
    )
    return run_sampler(data, rng, sample, carry, keep_samples=samples)


@method("abc-pt", problem="binary")
def parallel_tempering(
    data: binary.Observations,
    rng: Generator,
    *,
    particles: Particles = 300,
    tolerance: Tolerance = "typical",
    chains: Annotated[int, Field(ge=2, le=100, description="The number of chains."), SearchRange(2, 10)] = 5,
    hottest: Annotated[
        float, Field(gt=1, description="The last chain's tolerance over the first's."), SearchRange(1.5, 16, log=True)
    ] = 4.0,
    carry: Carry = "spread",
    memory: Memory = MEMORY,
    latitude: Latitude = LATITUDE,
    samples: Samples = False,
) -> Estimate:
    """The paper's chains of rising tolerance, which swap their states (section 4.1)."""
    ladder = np.geomspace(1, hottest, chains)
    sample = _chain_sampler(
        data, rng, length=particles, tolerance=tolerance, ladder=ladder, memory=memory, latitude=latitude
    )
    return run_sampler(data, rng, sample, carry, keep_samples=samples)


@method("binary-mcmc", problem="binary")
def known_likelihood(
    data: binary.Observations,
    rng: Generator,
    *,
    particles: Particles = 300,
    carry: Annotated[Literal["mean", "spread"], CARRY] = "spread",
    samples: Samples = False,
) -> Estimate:
    """The paper's reference: a random-walk chain on the likelihood of eq. 6, here for any number of targets."""

    def sample(step: Step) -> tuple[Singles, float]:
        terms = log_terms(step.counts, len(step.mean), data.model.p_error)
        states, acceptance = metropolis(step.mean, step.root, step.sensors, terms, particles, rng)
        burn_in = particles // 5
        return states[burn_in:], acceptance

    return run_sampler(data, rng, sample, carry, keep_samples=samples)


def pseudo_log_likelihood(velocities: Floats, past: Floats, widths: Floats) -> Floats:
    """The log of f over the prior. The paper gives f no formula, and bases it on the bearings and step lengths.

    A step's length is Gaussian about the mean of the past ones. Its bearing has a von Mises distribution about
    theirs, which moves the step's end as much, so a slow or a wandering target may turn freely.

    Args:
        velocities: (..., targets, 2) the proposed ones.
        past: (steps, targets, 2) the tracks' last ones.
        widths: (targets,) the standard deviations of the lengths.
    """
    proposed = velocities @ np.array([1, 1j])  # as vx + i vy
    earlier = past @ np.array([1, 1j])
    mean_velocity = earlier.mean(axis=0)
    mean_speed = np.abs(earlier).mean(axis=0)

    turn = np.angle(proposed) - np.angle(mean_velocity)
    bearing_term = np.abs(mean_velocity) ** 2 * (np.cos(turn) - 1)
    length_term = -((np.abs(proposed) - mean_speed) ** 2) / 2
    return np.asarray(np.sum((bearing_term + length_term) / widths**2, axis=-1))


def _chain_sampler(
    data: binary.Observations,
    rng: Generator,
    *,
    length: int,
    tolerance: str | float,
    ladder: Floats,
    memory: int,
    latitude: float,
) -> Sampler:
    """The sampler of sections 3.3 and 4.1. `ladder` (chains,) is each chain's tolerance over the first's."""
    targets = len(known_start(data))
    check_limit("particles times chains times targets", length * len(ladder) * targets, 5e7)
    limit = tolerance_for(tolerance, targets, data.model.p_error)

    def sample(step: Step) -> tuple[Singles, float]:
        velocity_variances = np.sum(step.root[:, 2:] ** 2, axis=(1, 2)) / 2  # the mean of the two axes'
        widths = latitude * np.sqrt(velocity_variances)
        widths[widths == 0] = np.inf  # every draw then has the same velocity
        past = step.past_velocities[-memory:]

        def log_ratio(states: Singles) -> Floats:
            """log(f / q) of step 7. The proposal q is the prior."""
            return pseudo_log_likelihood(states[..., 2:].astype(np.float64), past, widths)

        tolerances = limit(step.counts) * ladder
        return likelihood_free.tempering(
            step.draw, step.distances, tolerances, length, rng, log_ratio=log_ratio, fewest=MIN_DISTINCT_STATES
        )

    return sample
