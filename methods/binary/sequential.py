"""The loop over time that the paper's samplers share.

At each time the last estimate is predicted by eq. 1, which gives the prior. A sampler draws from it, and the mean of
what it accepts is the new estimate. If it accepts nothing, the prediction stands: each target goes straight on.
"""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from numpy.random import Generator

from workbench import Estimate
from workbench.arrays import Floats, Ints
from workbench.problems import binary
from workbench.toolkit import gaussian, kalman, pseudo_counts

from .distance import squared_terms
from .likelihood import Singles, total_of_terms
from .priors import centre_on_sensors, known_start, start_sigmas, time_gaps

Carried = Literal["mean", "spread", "draws"]

COVARIANCE_PSEUDO_COUNT = 4  # draws with the predicted covariance, since a few accepted ones alone would collapse it


class Step(NamedTuple):
    """What a sampler is given at one time. Positions are about the sensors' centre.

    Attributes:
        mean: (targets, 4) the prediction.
        root: (targets, 4, 4) a square root of its covariance.
        draw: From a count, it returns states (count, targets, 4) from the prior, eq. 1.
        past_velocities: (times, targets, 2) those that were estimated so far, from the start's on.
        sensors: (2, s).
        counts: (s,).
    """

    mean: Floats
    root: Floats
    draw: Callable[[int], Singles]
    past_velocities: Floats
    sensors: Singles
    counts: Ints

    def distances(self, states: Singles) -> Floats:
        """The squared distances (n,) of the counts of `states` (n, targets, 4) from the observed ones."""
        return total_of_terms(states, self.sensors, squared_terms(self.counts, len(self.mean)))


Sampler = Callable[[Step], tuple[Singles, float]]  # it returns the states to average, and its acceptance rate


def run_sampler(
    data: binary.Observations, rng: Generator, sample: Sampler, carry: Carried, *, keep_samples: bool
) -> Estimate:
    """Estimate each time by the mean of what `sample` accepts. `carry` is what the next prior knows of those."""
    centre, sensors = centre_on_sensors(data)
    motions = kalman.velocity_walk(time_gaps(data), data.model.sigma_v)  # eq. 1
    mean = known_start(data) - centre
    covariance = np.tile(np.diag(start_sigmas(data) ** 2), (len(mean), 1, 1))

    path = np.repeat(mean[None], len(data.times) + 1, axis=0)  # the start, and then each time's estimate
    acceptance = np.empty(len(data.times))
    samples = []
    parents = None
    for t, counts in enumerate(data.counts):
        mean, covariance = kalman.predict(mean, covariance, motions[t])
        root = gaussian.square_root(covariance)
        if parents is None:
            draw = partial(_draw_gaussians, mean, root, rng)
        else:
            draw = partial(_draw_children, parents, motions[t], rng)

        states, acceptance[t] = sample(Step(mean, root, draw, path[: t + 1, :, 2:], sensors, counts))
        if len(states):
            mean, covariance = posterior_moments(states, covariance)
        path[t + 1] = mean
        if keep_samples:
            samples.append(states)

        if carry == "mean":
            covariance = np.zeros_like(covariance)
        elif carry == "draws":
            parents = states if len(states) else None

    estimate = _as_estimate(data, list(path[1:, None]), centre)
    _report_acceptance(estimate, data, acceptance)
    if keep_samples:
        estimate.tables["samples"] = _as_estimate(data, samples, centre).tracks
    return estimate


def posterior_moments(states: Singles, predicted_covariance: Floats) -> tuple[Floats, Floats]:
    """The means (targets, 4) and covariances (targets, 4, 4) of accepted `states` (n, targets, 4).

    A chain repeats a state when it rejects a proposal. So the sample counts only for its effective size against the
    predicted covariance.
    """
    mean, sample_covariance = gaussian.moments(states.swapaxes(0, 1))
    fingerprints = states[..., 2].sum(axis=1)
    _, repeats = np.unique(fingerprints, return_counts=True)
    effective_size = len(states) ** 2 / (repeats @ repeats)
    covariance = pseudo_counts.mean(
        effective_size * sample_covariance,
        effective_size - 1,
        prior=predicted_covariance,
        pseudo_count=COVARIANCE_PSEUDO_COUNT,
    )
    return mean, covariance


def _draw_gaussians(mean: Floats, root: Floats, rng: Generator, count: int) -> Singles:
    normals = rng.standard_normal((count, *mean.shape))
    offsets = normals.swapaxes(0, 1) @ root.mT
    return np.ascontiguousarray(mean + offsets.swapaxes(0, 1), np.float32)


def _draw_children(parents: Singles, motion: kalman.Motion, rng: Generator, count: int) -> Singles:
    chosen_parents = rng.choice(parents, count).astype(np.float64)
    return kalman.sample(chosen_parents, motion, rng).astype(np.float32)


def _as_estimate(data: binary.Observations, states_by_time: list[np.ndarray], centre: Floats) -> Estimate:
    """A row for each target of each state, from the states (n, targets, 4) of each time."""
    targets = len(data.names)
    states = np.concatenate([np.empty((0, targets, 4)), *states_by_time])
    names = np.tile(data.names, len(states))
    times = data.times.repeat([len(draws) * targets for draws in states_by_time])
    rows = states.reshape(-1, 4) + centre
    return Estimate.from_arrays(data.space, times, rows[:, :2], names, vx=rows[:, 2], vy=rows[:, 3])


def _report_acceptance(estimate: Estimate, data: binary.Observations, acceptance: Floats) -> None:
    steps = len(acceptance)
    empty_times = data.times[acceptance == 0]
    estimate.tracks["acceptance"] = np.repeat(acceptance, len(data.names))
    estimate.diagnostics = {
        "acceptance_rate": float(acceptance.mean()) if steps else 0.0,
        "empty_steps": len(empty_times),
        "empty_times": empty_times,
    }
    if len(empty_times) > steps / 2:
        estimate.warnings.append(
            f"nothing was accepted in {len(empty_times)} of {steps} steps; there the tracks go straight on"
        )
