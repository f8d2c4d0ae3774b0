"""`binary-smc`: sequential Monte Carlo on the exact likelihood, from known starting states."""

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
from .likelihood import centred, known_start, log_terms

Particles = Annotated[int, Field(ge=10, le=2_000_000, description="The number of particles.")]
Smooth = Annotated[bool, Field(description="Use later counts too, and not only those up to each time.")]


@method("binary-smc", problem="binary")
def exact_filter(
    data: binary.Observations, rng: Generator, *, particles: Particles = 4000, smooth: Smooth = False
) -> Estimate:
    """Filter on the exact likelihood, with tempering and moves for each target."""
    spread = np.repeat([data.model.start_sigma, data.model.start_sigma_v], 2)
    running = Filter(data, known_start(data), spread, particles, rng)
    for _ in data.times:
        running.advance()
    return running.estimate(data.names, smooth)


class Moment(NamedTuple):
    """The cloud at one time, by place: the mean of one target's identity could lie between two, and near neither."""

    mean: Floats  # (targets, 4)
    covariance: Floats  # (targets, 4, 4)
    radius: Floats  # (targets,) that of the place's own particles
    place: Ints  # (targets,) where each target of the start most probably is
    named_radius: Floats  # (targets,) that of the particles of that identity: wide while two may have been swapped


class Filter:
    """A cloud that goes through the counts one time after another, and keeps what the estimate needs."""

    def __init__(self, data: binary.Observations, mean: Floats, spread: Floats, particles: int, rng: Generator) -> None:
        self.data = data
        (self.centre, sensors) = centred(data)
        self.gaps = np.diff(data.times, prepend=data.start_time)
        self.cloud = Cloud(mean - self.centre, spread, particles, sensors, rng)
        self.named = len(np.unique(mean, axis=0)) == len(mean)  # targets that start alike have no identity
        self.moments: list[Moment] = []

    def advance(self) -> None:
        model = self.data.model
        cloud = self.cloud
        t = len(self.moments)
        targets = np.arange(cloud.states.shape[1])
        cloud.advance(self.gaps[t], model.sigma_v, log_terms(self.data.counts[t], len(targets), model.p_error))
        mean, covariance = cloud.moments()
        radius = named_radius = np.array([radius95(cloud.states[:, j], mean[j]) for j in targets])
        place = targets
        if self.named:
            shares = np.mean(cloud.identity[:, None] == targets[:, None], axis=0)
            _, place = linear_sum_assignment(shares, maximize=True)
            named_radius = np.array([radius95(cloud.states[cloud.identity == j], mean[place[j]]) for j in targets])
        self.moments.append(Moment(mean, covariance, radius, place, named_radius))

    def estimate(self, names: Sequence[str], smooth: bool) -> Estimate:
        if not self.moments:
            return Estimate.from_arrays(self.data.space, [], [])
        means, covariances, radii, places, named_radii = (np.array(part) for part in zip(*self.moments, strict=True))
        if smooth:  # on the moments, since tracing particles back would leave the early times a handful of ancestors
            motions = kalman.velocity_walk(self.gaps, self.data.model.sigma_v)
            means, covariances = kalman.smooth(means, covariances, motions)
            narrower = kalman.radius95(covariances) - radii
            named_radii = np.maximum(named_radii + np.take_along_axis(narrower, places, axis=1), 0)
        x, y, vx, vy = (np.take_along_axis(means, places[..., None], axis=1) + self.centre).T.reshape(4, -1)
        times = np.tile(self.data.times, len(names))
        tracks = np.repeat(names, len(self.data.times))
        columns = {"radius95": named_radii.T.ravel(), "vx": vx, "vy": vy}
        estimate = Estimate.from_arrays(self.data.space, times, np.column_stack([x, y]), tracks, **columns)
        estimate.diagnostics["log_evidence"] = self.cloud.log_evidence
        estimate.warnings = self._warnings()
        return estimate

    def _warnings(self) -> list[str]:
        """Compare the evidence with that of counts which are drawn from their own histogram."""
        given = self.data.counts[self.data.counts != binary.MISSING]
        frequencies = np.bincount(given)[np.unique(given)]
        if (
            len(frequencies) > 1
            and len(given) >= 100
            and self.cloud.log_evidence < frequencies @ np.log(frequencies / len(given))
        ):
            return ["the counts fit the model no better than chance; check the start, sigma_v, p_error and their units"]
        return []
