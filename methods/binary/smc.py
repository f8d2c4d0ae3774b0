"""`binary-smc`: sequential Monte Carlo on the exact likelihood, from known starting states.

The particles are in `cloud`. This module runs them through the counts, and turns them into tracks.

The sensors cannot tell targets apart, so the mean of one named target could lie between two targets, and near neither.
The cloud therefore sorts each particle's targets into slots, by where they are. A track reports the mean of the slot
that its target most probably holds, with a radius that covers that target's particles in every slot.
"""

import math
from collections.abc import Sequence
from copy import copy
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field
from scipy.optimize import linear_sum_assignment

from workbench import Estimate, SearchRange, Stepper, stepper
from workbench.arrays import Floats, Ints
from workbench.problems import binary
from workbench.toolkit import kalman
from workbench.toolkit.particles import radius95

from .cloud import Cloud
from .likelihood import approaching_targets, log_terms
from .misfit import misfits
from .priors import centre_on_sensors, known_start, start_sigmas

Particles = Annotated[
    int, Field(ge=10, le=2_000_000, description="The number of particles."), SearchRange(1000, 16_000, log=True)
]
Smooth = Annotated[bool, Field(description="Use later counts too, and not only those up to each time.")]


@stepper("binary-smc", problem="binary", label="Exact SMC")
def exact_filter(
    data: binary.Observations, rng: Generator, *, particles: Particles = 4000, smooth: Smooth = False
) -> Stepper:
    """Filter on the exact likelihood, with tempering and moves for each target."""
    start = Start(data.names, known_start(data), start_sigmas(data))
    return Filter(data, start, particles, rng, smooth=smooth)


class Start(NamedTuple):
    """The targets' names, and the mean (targets, 4) and the standard deviations (4,) of their Gaussian start."""

    names: Sequence[str]
    mean: Floats
    sigmas: Floats


class Summary(NamedTuple):
    """The cloud at one time, or with a leading axis at all times.

    Attributes:
        time: In seconds.
        mean: (targets, 4) of each slot.
        covariance: (targets, 4, 4) of each slot.
        slot_radius: (targets,) holds 95% of each slot's particles.
        slot: (targets,) the one that each target of the start most probably holds.
        target_radius: (targets,) holds 95% of that target's particles. It is wide while two may have been swapped.
        counts: (sensors,) those of its time.
        approaching: (sensors,) the number of targets that approach each, in one draw from the cloud.
        log_evidence: The counts' log likelihood, given the earlier ones.
    """

    time: Any
    mean: Floats
    covariance: Floats
    slot_radius: Floats
    slot: Ints
    target_radius: Floats
    counts: Ints
    approaching: Ints
    log_evidence: Any


class State(NamedTuple):
    """The cloud and its time. For smoothing, also the summaries so far."""

    cloud: Cloud
    time: float
    history: tuple[Summary, ...] = ()


class Filter(Stepper):
    """A cloud that goes through the counts one time after another.

    Args:
        data: The model and the sensors.
        start: What is known before the first count.
        particles: Their number.
        rng: For every draw.
        smooth: Whether all the rows wait for the end, and use every count.
    """

    def __init__(
        self, data: binary.Observations, start: Start, particles: int, rng: Generator, *, smooth: bool
    ) -> None:
        self.data = data
        self.prior = start
        self.particles = particles
        self.rng = rng
        self.lag = math.inf if smooth else 0
        self.targets = len(start.mean)
        self.centre, self.sensors = centre_on_sensors(data)
        self.has_identities = len(np.unique(start.mean, axis=0)) == self.targets  # targets that start alike have none

    def start(self) -> State:
        cloud = Cloud(self.prior.mean - self.centre, self.prior.sigmas, self.particles, self.sensors, self.rng)
        return State(cloud, self.data.start_time)

    def step(self, state: State, time: float, scan: binary.Observations) -> tuple[State, Summary | None]:
        model = self.data.model
        cloud = copy(state.cloud)  # which is enough, since `advance` replaces its arrays
        cloud.advance(time - state.time, model.sigma_v, log_terms(scan.counts[0], self.targets, model.p_error))
        log_evidence = cloud.log_evidence - state.cloud.log_evidence
        approaching = approaching_targets(self.sensors, cloud.states[len(cloud.states) // 2])
        summary = Summary(time, *self._summarize(cloud), scan.counts[0], approaching, log_evidence)
        if self.lag:
            return State(cloud, time, (*state.history, summary)), None
        return State(cloud, time), summary

    def finish(self, state: State) -> list[Summary]:
        if not state.history:
            return []
        smoothed = self._smooth(_stacked(state.history))
        return [Summary._make(fields) for fields in zip(*smoothed, strict=True)]

    def rows(self, reports: Sequence[Summary]) -> dict[str, np.ndarray]:
        if not reports:
            return {}
        history = _stacked(reports)
        states = np.take_along_axis(history.mean, history.slot[..., None], axis=1) + self.centre
        x, y, vx, vy = states.T.reshape(4, -1)  # track after track
        return {
            "track": np.repeat(self.prior.names, len(reports)),
            "time": np.tile(history.time, self.targets),
            "x": x,
            "y": y,
            "radius95": history.target_radius.T.ravel().astype(np.float64),
            "vx": vx,
            "vy": vy,
        }

    def estimate(self, data: binary.Observations, state: State, reports: Sequence[Summary]) -> Estimate:
        if not reports:
            return Estimate.from_arrays(data.space, [], [])
        estimate = Estimate(pd.DataFrame(self.rows(reports)))
        estimate.diagnostics["log_evidence"] = state.cloud.log_evidence
        estimate.warnings = self.diagnose(state, reports)
        return estimate

    def diagnose(self, state: State, reports: Sequence[Summary]) -> list[str]:
        summaries = state.history or reports
        if not summaries:
            return []
        history = _stacked(summaries)
        is_known = history.counts != binary.MISSING
        table = binary.count_table(self.targets, self.data.model.p_error)
        return misfits(history.counts[is_known], history.approaching[is_known], history.log_evidence.sum(), table)

    def _summarize(self, cloud: Cloud) -> tuple[Floats, Floats, Floats, Ints, Floats]:
        """The fields of a `Summary` from `mean` to `target_radius`."""
        states = cloud.states
        identity = cloud.identity
        targets = np.arange(self.targets)
        mean, covariance = cloud.moments()
        slot_radius = radius95(states.swapaxes(0, 1), mean)
        if not self.has_identities:
            return mean, covariance, slot_radius, targets, slot_radius

        p_target_in_slot = np.mean(identity[:, None] == targets[:, None], axis=0)
        _, slot = linear_sum_assignment(p_target_in_slot, maximize=True)
        target_radius = [radius95(states[identity == target], mean[slot[target]]) for target in targets]
        return mean, covariance, slot_radius, slot, np.array(target_radius)

    def _smooth(self, history: Summary) -> Summary:
        """Smooth the moments, since tracing particles back would leave the early times a handful of ancestors."""
        gaps = np.diff(history.time, prepend=self.data.start_time)
        motions = kalman.velocity_walk(gaps, self.data.model.sigma_v)
        mean, covariance = kalman.smooth(history.mean, history.covariance, motions)
        slot_radius = kalman.radius95(covariance)

        # A target's radius shrinks by as much as its slot's, and keeps the part that comes from swaps.
        change = np.take_along_axis(slot_radius - history.slot_radius, history.slot, axis=1)
        target_radius = np.maximum(history.target_radius + change, 0)
        return history._replace(mean=mean, covariance=covariance, slot_radius=slot_radius, target_radius=target_radius)


def _stacked(summaries: Sequence[Summary]) -> Summary:
    return Summary._make(np.array(field) for field in zip(*summaries, strict=True))
