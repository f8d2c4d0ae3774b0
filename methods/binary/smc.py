"""`binary-smc`: sequential Monte Carlo on the exact likelihood, from known starting states.

The particles are in `cloud`. This module runs them through the counts, and turns them into tracks.

The sensors cannot tell targets apart, so the mean of one named target could lie between two targets, and near neither.
The cloud therefore sorts each particle's targets into slots, by where they are. A track reports the mean of the slot
that its target most probably holds, with a radius that covers that target's particles in every slot.
"""

from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np
from numpy.random import Generator
from pydantic import Field
from scipy.optimize import linear_sum_assignment

from workbench import Estimate, method
from workbench.arrays import Floats, Ints
from workbench.problems import binary
from workbench.toolkit import kalman
from workbench.toolkit.particles import radius95

from .cloud import Cloud
from .likelihood import log_terms
from .priors import centre_on_sensors, known_start, start_sigmas, time_gaps

Particles = Annotated[int, Field(ge=10, le=2_000_000, description="The number of particles.")]
Smooth = Annotated[bool, Field(description="Use later counts too, and not only those up to each time.")]

MIN_COUNTS_TO_WARN = 100  # with fewer, a right model can lose to chance


@method("binary-smc", problem="binary")
def exact_filter(
    data: binary.Observations, rng: Generator, *, particles: Particles = 4000, smooth: Smooth = False
) -> Estimate:
    """Filter on the exact likelihood, with tempering and moves for each target."""
    particle_filter = Filter(data, known_start(data), start_sigmas(data), particles, rng)
    for _ in data.times:
        particle_filter.advance()
    return particle_filter.estimate(data.names, smooth=smooth)


class Summary(NamedTuple):
    """The cloud at one time, or with a leading axis at all times.

    Attributes:
        mean: (targets, 4) of each slot.
        covariance: (targets, 4, 4) of each slot.
        slot_radius: (targets,) holds 95% of each slot's particles.
        slot: (targets,) the one that each target of the start most probably holds.
        target_radius: (targets,) holds 95% of that target's particles. It is wide while two may have been swapped.
    """

    mean: Floats
    covariance: Floats
    slot_radius: Floats
    slot: Ints
    target_radius: Floats


class Filter:
    """A cloud that goes through the counts one time after another, and keeps what the estimate needs.

    Args:
        data: The counts.
        mean: (targets, 4) of the Gaussian start.
        sigmas: (4,) its standard deviations.
        particles: Their number.
        rng: For every draw.
    """

    def __init__(self, data: binary.Observations, mean: Floats, sigmas: Floats, particles: int, rng: Generator) -> None:
        self.data = data
        self.targets = len(mean)
        self.gaps = time_gaps(data)
        self.centre, sensors = centre_on_sensors(data)
        self.cloud = Cloud(mean - self.centre, sigmas, particles, sensors, rng)
        self.has_identities = len(np.unique(mean, axis=0)) == len(mean)  # targets that start alike have none
        self.summaries: list[Summary] = []

    def advance(self) -> None:
        """Take in the next time's counts."""
        model = self.data.model
        t = len(self.summaries)
        terms = log_terms(self.data.counts[t], self.targets, model.p_error)
        self.cloud.advance(self.gaps[t], model.sigma_v, terms)
        self.summaries.append(self._summarize())

    def estimate(self, names: Sequence[str], *, smooth: bool) -> Estimate:
        """The tracks, once every time has been taken in."""
        if not self.summaries:
            return Estimate.from_arrays(self.data.space, [], [])
        history = Summary._make(np.array(field) for field in zip(*self.summaries, strict=True))
        if smooth:
            history = self._smooth(history)

        states = np.take_along_axis(history.mean, history.slot[..., None], axis=1) + self.centre
        states = states.swapaxes(0, 1).reshape(-1, 4)  # track after track
        estimate = Estimate.from_arrays(
            self.data.space,
            np.tile(self.data.times, len(names)),
            states[:, :2],
            np.repeat(names, len(self.data.times)),
            radius95=history.target_radius.T.ravel(),
            vx=states[:, 2],
            vy=states[:, 3],
        )
        estimate.diagnostics["log_evidence"] = self.cloud.log_evidence
        if self._fits_worse_than_chance():
            estimate.warnings.append(
                "the counts fit the model no better than chance; check the start, sigma_v, p_error and their units"
            )
        return estimate

    def _summarize(self) -> Summary:
        states = self.cloud.states
        identity = self.cloud.identity
        targets = np.arange(self.targets)
        mean, covariance = self.cloud.moments()
        slot_radius = radius95(states.swapaxes(0, 1), mean)
        if not self.has_identities:
            return Summary(mean, covariance, slot_radius, targets, slot_radius)

        p_target_in_slot = np.mean(identity[:, None] == targets[:, None], axis=0)
        _, slot = linear_sum_assignment(p_target_in_slot, maximize=True)
        target_radius = [radius95(states[identity == target], mean[slot[target]]) for target in targets]
        return Summary(mean, covariance, slot_radius, slot, np.array(target_radius))

    def _smooth(self, history: Summary) -> Summary:
        """Smooth the moments, since tracing particles back would leave the early times a handful of ancestors."""
        motions = kalman.velocity_walk(self.gaps, self.data.model.sigma_v)
        mean, covariance = kalman.smooth(history.mean, history.covariance, motions)
        slot_radius = kalman.radius95(covariance)

        # A target's radius shrinks by as much as its slot's, and keeps the part that comes from swaps.
        change = np.take_along_axis(slot_radius - history.slot_radius, history.slot, axis=1)
        target_radius = np.maximum(history.target_radius + change, 0)
        return Summary(mean, covariance, slot_radius, history.slot, target_radius)

    def _fits_worse_than_chance(self) -> bool:
        """Whether the evidence is below that of counts which are drawn independently from their histogram."""
        counts = self.data.counts[self.data.counts != binary.MISSING]
        _, frequencies = np.unique(counts, return_counts=True)
        if len(frequencies) < 2 or len(counts) < MIN_COUNTS_TO_WARN:
            return False
        chance_log_evidence = frequencies @ np.log(frequencies / len(counts))
        return bool(self.cloud.log_evidence < chance_log_evidence)
