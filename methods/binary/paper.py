"""The methods of Ickowicz, "Approximate Bayesian algorithms for multiple target tracking with binary sensors".

At each time they draw from eq. 1, and take the mean of what they accept. The paper leaves open what one time hands on
to the next besides that mean, so each method's `carry` is the one that comes nearest to its column of Table 1.

The three ABC samplers need only a `ForwardModel`, and so run on any problem that offers one. `forward` has the paper's.
"""

from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np
from numpy.random import Generator
from pydantic import Field

from workbench import Estimate, SearchRange, check_limit, method
from workbench.arrays import Floats
from workbench.problems import binary
from workbench.toolkit import likelihood_free
from workbench.toolkit.likelihood_free import ForwardModel

from .forward import Counts
from .likelihood import log_terms
from .metropolis import metropolis
from .sequential import Carried, Sampler, Step, run_sampler

Particles = Annotated[
    int, Field(ge=1, le=1_000_000, description="Draws at each time, in each chain."), SearchRange(100, 10_000, log=True)
]
Tolerance = Annotated[
    Literal["calibrated", "typical", "paper"]
    | Annotated[float, Field(gt=0)]
    | Annotated[str, Field(pattern=r"^(100|\d?\d(\.\d+)?)%$")],
    Field(
        description="On the distance: one that the true state meets 99% of the time, or half of the time; the paper's; "
        "a number; or one that a share of the draws meet, such as 1%."
    ),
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


@method("abc-rej", problem="binary", online=True, takes=ForwardModel, label="ABC-Rej")
def rejection(
    model: ForwardModel,
    rng: Generator,
    *,
    particles: Particles = 300,
    tolerance: Tolerance = "calibrated",
    carry: Carry = "mean",
    samples: Samples = False,
) -> Estimate:
    """The paper's rejection sampler: keep the draws whose simulated data are near the real ones (section 3.2)."""

    def sample(step: Step) -> tuple[np.ndarray, float]:
        limit = _tolerance_at(step, tolerance, model, particles, rng)
        return likelihood_free.rejection(step.draw, step.distances, limit, particles)

    return run_sampler(model, rng, sample, carry, keep_samples=samples)


@method("abc-rw", problem="binary", online=True, takes=ForwardModel, label="ABC-RW")
def random_walk(
    model: ForwardModel,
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
        model, rng, length=particles, tolerance=tolerance, ladder=np.ones(1), memory=memory, latitude=latitude
    )
    return run_sampler(model, rng, sample, carry, keep_samples=samples)


@method("abc-pt", problem="binary", online=True, takes=ForwardModel, label="ABC-PT")
def parallel_tempering(
    model: ForwardModel,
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
        model, rng, length=particles, tolerance=tolerance, ladder=ladder, memory=memory, latitude=latitude
    )
    return run_sampler(model, rng, sample, carry, keep_samples=samples)


@method("binary-mcmc", problem="binary", online=True, label="MCMC")
def known_likelihood(
    data: binary.Observations,
    rng: Generator,
    *,
    particles: Particles = 300,
    carry: Annotated[Literal["mean", "spread"], CARRY] = "spread",
    samples: Samples = False,
) -> Estimate:
    """The paper's reference: a random-walk chain on the likelihood of eq. 6, here for any number of targets."""
    model = Counts(data)

    def sample(step: Step) -> tuple[np.ndarray, float]:
        terms = log_terms(step.scan, len(step.mean), data.model.p_error)
        states, acceptance = metropolis(step.mean, step.root, model.sensors, terms, particles, rng)
        burn_in = particles // 5
        return states[burn_in:], acceptance

    return run_sampler(model, rng, sample, carry, keep_samples=samples)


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
    model: ForwardModel,
    rng: Generator,
    *,
    length: int,
    tolerance: str | float,
    ladder: Floats,
    memory: int,
    latitude: float,
) -> Sampler:
    """The sampler of sections 3.3 and 4.1. `ladder` (chains,) is each chain's tolerance over the first's."""
    check_limit("particles times chains times targets", length * len(ladder) * len(model.names), 5e7)

    def sample(step: Step) -> tuple[np.ndarray, float]:
        log_ratio = None  # a state without a velocity has no bearing and no step length for f to hold
        if "vx" in model.state:
            log_ratio = _log_ratio(step, model.state.index("vx"), memory, latitude)
        tolerances = _tolerance_at(step, tolerance, model, length, rng) * ladder
        return likelihood_free.tempering(
            step.draw, step.distances, tolerances, length, rng, log_ratio=log_ratio, fewest=MIN_DISTINCT_STATES
        )

    return sample


def _log_ratio(step: Step, vx_entry: int, memory: int, latitude: float) -> Callable[[np.ndarray], Floats]:
    """The function log(f / q) of step 7. The proposal q is the prior."""
    velocity = slice(vx_entry, vx_entry + 2)
    velocity_variances = np.sum(step.root[:, velocity] ** 2, axis=(1, 2)) / 2  # the mean of the two axes'
    widths = latitude * np.sqrt(velocity_variances)
    widths[widths == 0] = np.inf  # every draw then has the same velocity
    past = np.array(step.past[-memory:])[..., velocity]
    return lambda states: pseudo_log_likelihood(states[..., velocity].astype(np.float64), past, widths)


def _tolerance_at(step: Step, rule: str | float, model: ForwardModel, draws: int, rng: Generator) -> float:
    """A share is found from `draws` further ones, which are then thrown away."""
    if not isinstance(rule, str):
        return rule
    if not rule.endswith("%"):
        return model.tolerance(rule, step.draw, step.scan, rng)
    quantile = np.percentile(step.distances(step.draw(draws)), float(rule.removesuffix("%")))
    return float(np.nextafter(quantile, np.inf))
