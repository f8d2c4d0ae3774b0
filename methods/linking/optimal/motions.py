"""How the features move: one of the shared motions of `workbench.models`, with values that are fitted to the links.

A motion is judged by how well its Kalman filter predicts each step of the tracks from those before. Its values have the
greatest such likelihood, under weak priors. Unless `[model]` states a motion, Schwarz's criterion chooses among the
`CANDIDATES` ("Estimating the dimension of a model", 1978).

Times here are in the data's own unit, as the motions' values are.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from workbench import InputError, models
from workbench.arrays import Floats, Ints
from workbench.problems import linking
from workbench.toolkit import kalman

from . import noise, tuned
from .filtering import RISE, RISE_VARIANCE, SQUARED_LENGTH, VARIANCE, filter_tracks, innovations_of, states_at_sources
from .model import TINY, Dynamics, Steps

CANDIDATES = ("random-walk", "ornstein-uhlenbeck", "constant-velocity", "singer")  # each is smoother than the last
NOISE_OPTIONS = ("sigma_walk", "sigma_a")
VERTICAL = ("z", "vz", "az")

TIME_RESOLUTION = 1e-3  # times that differ by less than this share have one set of matrices
FIT_TIME_RESOLUTION = 0.02  # the same within a fit, which makes them many times over
RELINEARIZATIONS = 2  # of a nonlinear motion, each about the states that the one before gave
MOST_ITERATIONS = 12  # of a fit
TOLERANCE = 1.0  # a fit stops when a step promises less log likelihood than this
DIFFERENCE = 1e-4  # in the log of a value, for a derivative


class Fit(NamedTuple):
    """A motion with its values.

    Attributes:
        name: The registered one.
        values: Those that are fitted, by their names in `first_values`.
        score: The log posterior, less Schwarz's penalty.
    """

    name: str
    values: dict[str, float]
    score: float = -math.inf


def first_values(data: linking.Observations) -> dict[str, float]:
    """The values that can be fitted, each at the middle of its prior. A step's error is then about a usual step."""
    step = data.step
    length = tuned.PRIOR_STEP * data.max_speed * step
    return {
        "sigma": length / 4,  # of a detection's position
        "height_factor": 1.0,  # on all that is uncertain in height
        "noise_factor": 1.0,  # on a motion's noise, if none of NOISE_OPTIONS is fitted
        "target_speed": length / step,  # of a new track on each axis, about the drift
        "sigma_walk": length / step**0.5,
        "sigma_a": length / step**1.5 / 2,
        "memory": tuned.PRIOR_MEMORY * step,
        "sigma_turn": tuned.PRIOR_TURN / step**1.5,
        "target_turn": tuned.PRIOR_TURN * tuned.PRIOR_MEMORY**0.5 / step,
    }


class Motions:
    """The motions that a record may have, and their latest fits.

    Args:
        data: The detections.
        frame: (n,) the number of each one's, among those that have any.
        origin: (n, e) as in `Dynamics`.
        max_span: The most frames that a link may span.
        jump_scale: As in `Parameters`.
    """

    def __init__(
        self, data: linking.Observations, frame: Ints, origin: Floats, max_span: int, jump_scale: float
    ) -> None:
        self.frame = frame
        self.origin = origin
        self.jump_scale = jump_scale
        self.step = data.step
        self.min_sigma = tuned.MIN_STEP_SCALE * data.max_speed * data.step
        self.elapsed, self.move = _distinct_gaps(np.unique(data.times), max_span)
        self.first = first_values(data)

        stated_name, self.stated = _stated(data.model)
        self.fits = [self._first_fit(name) for name in ([stated_name] if stated_name else CANDIDATES)]

    def first_dynamics(self, scale: float, height_scale: float, no_steps: Steps, drift: Floats) -> Dynamics:
        """While no velocity is known, any of the candidates is a random walk, here with steps of these scales.

        Another motion may know where a feature goes from its place alone, as in a stated current.
        """
        if self.fits[0].name not in CANDIDATES:
            return self.dynamics(Fit(self.fits[0].name, {"sigma": 0.0}), no_steps, drift)
        values = {"sigma": 0.0, "sigma_walk": scale / self.step**0.5, "height_factor": height_scale / scale}
        return self._linear_dynamics(self._motion(Fit("random-walk", values)), drift)

    def best_fit(self, sample: Steps, drift: Floats) -> Fit:
        """Refit the motions to a sample of the steps, for as long as a smoother one may do better, and choose one."""
        scores = []
        for number, fit in enumerate(self.fits):
            self.fits[number] = self._refit(fit, sample, drift)
            scores.append(self.fits[number].score)
            if scores[-1] < max(scores) - tuned.HOPELESS * len(sample.source):
                break
        return self.fits[int(np.argmax(scores))]

    def dynamics(self, fit: Fit, steps: Steps, drift: Floats) -> Dynamics:
        """The matrices of a fit, for every link that may be tried after these steps."""
        motion = self._motion(fit)
        if motion.linear:
            return self._linear_dynamics(motion, drift)

        states, _ = filter_tracks(self._dynamics_along(motion, steps, drift), steps)
        is_first = steps.source != np.roll(steps.target, 1)
        states.means[steps.source[is_first]] = self._states_of_steps(motion, steps)[is_first]
        count = len(self.frame)
        by_span = [motion.linearize(*states, self.elapsed[moves[self.frame]]) for moves in self.move.T]
        matrices = kalman.Linearization._make(np.concatenate(field) for field in zip(*by_span, strict=True))
        move = np.arange(len(matrices.values)).reshape(-1, count).T.copy()
        elapsed = self.elapsed[self.move[self.frame].T.ravel()]
        return self._assemble(motion, drift, np.arange(count), move, elapsed, matrices)

    def _first_fit(self, name: str) -> Fit:
        fitted = ["sigma"] + [key for key in models.motion_keys(name) if key in self.first and key not in self.stated]
        if not set(NOISE_OPTIONS) & set(fitted):
            fitted.append("noise_factor")
        if self.origin.shape[1] == 3:
            fitted.append("height_factor")
        return Fit(name, {key: self.first[key] for key in fitted})

    def _refit(self, fit: Fit, sample: Steps, drift: Floats) -> Fit:
        """From where its last fit ended."""

        def with_logs(logs: Floats) -> Fit:
            return Fit(fit.name, dict(zip(fit.values, np.exp(logs).tolist(), strict=True)))

        def log_likelihoods(logs: Floats) -> Floats:
            return _log_likelihoods(self._dynamics_along(self._motion(with_logs(logs)), sample, drift), sample)

        prior = np.log([self.first[key] for key in fit.values])
        logs, log_posterior = _maximize(log_likelihoods, np.log(list(fit.values.values())), prior)
        penalty = len(logs) * math.log(1 + len(sample.source)) / 2
        return with_logs(logs)._replace(score=log_posterior - penalty)

    def _motion(self, fit: Fit) -> models.Motion:
        """The motion with its values. The spreads of its positions are those of a detection's error."""
        values = self.first | self.stated | fit.values
        dimensions = self.origin.shape[1]
        motion = models.make_motion(fit.name, values, dimensions, self.step)
        factors = np.array([values["height_factor"] if entry in VERTICAL else 1.0 for entry in motion.state])
        spreads = motion.spreads.copy()
        spreads[:dimensions] = math.hypot(values["sigma"], self.min_sigma)
        return replace(motion, spreads=factors * spreads, noise_scale=factors * values["noise_factor"])

    def _linear_dynamics(self, motion: models.Motion, drift: Floats) -> Dynamics:
        """One set of matrices for each length of time."""
        return self._assemble(motion, drift, self.frame, self.move, self.elapsed, _matrices(motion, self.elapsed))

    def _dynamics_along(self, motion: models.Motion, steps: Steps, drift: Floats) -> Dynamics:
        """Matrices that serve these steps. A nonlinear motion has a set for each, about the state at its source."""
        count = len(steps.source)
        elapsed = self._elapsed(steps)
        row = np.zeros(len(self.frame), np.int64)
        if motion.linear:
            elapsed, row[steps.source] = _grouped(elapsed, FIT_TIME_RESOLUTION)
        else:
            row[steps.source] = np.arange(count)
        move = np.tile(np.arange(len(elapsed))[:, None], steps.span.max(initial=1))  # each source has only one span
        if motion.linear:
            return self._assemble(motion, drift, row, move, elapsed, _matrices(motion, elapsed))

        # Until a filter knows better, a state's velocity is that of its step. At the start of a track it never does.
        means = self._states_of_steps(motion, steps)
        covariances = np.tile(np.diag(motion.spreads**2), (count, 1, 1))
        dynamics = self._assemble(motion, drift, row, move, elapsed, motion.linearize(means, covariances, elapsed))
        is_first = steps.source != np.roll(steps.target, 1)
        for _ in range(RELINEARIZATIONS):
            states = states_at_sources(dynamics, steps)
            states.means[is_first] = means[is_first]
            dynamics = self._assemble(motion, drift, row, move, elapsed, motion.linearize(*states, elapsed))
        return dynamics

    def _states_of_steps(self, motion: models.Motion, steps: Steps) -> Floats:
        """(k, d) at each step's source, with the velocity of that step."""
        e = motion.dimensions
        means = np.zeros((len(steps.source), len(motion.state)))
        means[:, :e] = self.origin[steps.source]
        if motion.has_velocity:
            means[:, e : 2 * e] = steps.shift / self._elapsed(steps)[:, None]
        return means

    def _elapsed(self, steps: Steps) -> Floats:
        return np.asarray(self.elapsed[self.move[self.frame[steps.source], steps.span - 1]])

    def _assemble(
        self,
        motion: models.Motion,
        drift: Floats,
        row: Ints,
        move: Ints,
        elapsed: Floats,
        matrices: kalman.Linearization,
    ) -> Dynamics:
        return Dynamics(
            origin=self.origin,
            drift=drift,
            is_carried=motion.name in CANDIDATES,
            has_velocity=motion.has_velocity,
            new_variances=motion.spreads**2,
            jump_variance=self.jump_scale**2,
            row=row,
            move=move,
            elapsed=elapsed,
            transitions=matrices.jacobians,
            offsets=matrices.values - np.einsum("mab,mb->ma", matrices.jacobians, matrices.about),
            noises=matrices.residuals,
        )


def is_relative(model: linking.Model) -> bool:
    """Whether the motion is the same wherever a feature is, so that a shaken camera's frames may be moved back."""
    name, _ = _stated(model)
    return name is None or name in CANDIDATES


def _stated(model: linking.Model) -> tuple[str | None, dict[str, Any]]:
    """The name of the motion in `[model]`, and the values that are given for it."""
    if model.motion is None:
        return None, {}
    mode, *other_modes = models.mode_tables(model.motion)
    if other_modes:
        raise InputError("it takes one motion, and no mixture; its heavy tails and its jumps allow for sudden moves")
    values = dict(model.model_extra or {}) | dict(mode)
    return mode["name"], {key: values[key] for key in models.motion_keys(mode["name"]) if key in values}


def _matrices(motion: models.Motion, elapsed: Floats) -> kalman.Linearization:
    """Those of a linear motion, for each time (m,)."""
    d = len(motion.state)
    return motion.linearize(np.zeros((len(elapsed), d)), np.zeros((len(elapsed), d, d)), elapsed)


def _distinct_gaps(frame_times: Floats, max_span: int) -> tuple[Floats, Ints]:
    """The distinct times (m,) between frames, and which of them (frames, max_span) follows each frame by each span."""
    beyond_the_end = np.full(max_span, 2 * frame_times[-1] - frame_times[-2])
    later_times = sliding_window_view(np.append(frame_times[1:], beyond_the_end), max_span)
    gaps = (later_times - frame_times[:, None]).ravel()
    elapsed, move = _grouped(gaps, TIME_RESOLUTION)
    return elapsed, move.reshape(-1, max_span)


def _grouped(times: Floats, resolution: float) -> tuple[Floats, Ints]:
    """The means (m,) of groups of times (k,) that differ by under a share `resolution`, and each one's group (k,)."""
    group, _ = pd.factorize(np.round(np.log(times) / resolution))
    return np.bincount(group, times) / np.bincount(group), group


def _log_likelihoods(dynamics: Dynamics, steps: Steps) -> Floats:
    """That (k,) of each step, given those before it, times the probability that it is no jump."""
    innovations = innovations_of(dynamics, steps)
    lengths = np.sqrt(innovations[:, SQUARED_LENGTH])
    densities = noise.step_densities(lengths, np.sqrt(innovations[:, VARIANCE]), noise.STEP_SHAPES[0])
    if dynamics.origin.shape[1] == 3:
        rise_scales = np.sqrt(innovations[:, RISE_VARIANCE])
        densities *= noise.change_densities(innovations[:, RISE] / rise_scales, 1.0) / rise_scales
    return np.asarray((1 - steps.p_jump) * np.log(densities + TINY))


def _maximize(log_likelihoods: Callable[[Floats], Floats], logs: Floats, prior: Floats) -> tuple[Floats, float]:
    """The most probable logs (p,) of some values, and their log posterior, from those that are given.

    It is Newton's method, with the sum of the squares of the observations' gradients for a curvature: Berndt, Hall,
    Hall and Hausman, "Estimation and inference in nonlinear structural models" (1974). That needs few evaluations.
    """
    precision = 1 / tuned.PRIOR_LOG_SPREAD**2

    def log_posterior(terms: Floats, at: Floats) -> float:
        return float(terms.sum() - precision * np.sum((at - prior) ** 2) / 2)

    terms = log_likelihoods(logs)
    for _ in range(MOST_ITERATIONS):
        nudged = logs + DIFFERENCE * np.eye(len(logs))
        gradients = np.array([log_likelihoods(at) - terms for at in nudged]) / DIFFERENCE
        gradient = gradients.sum(axis=1) - precision * (logs - prior)
        change = np.linalg.solve(gradients @ gradients.T + np.eye(len(logs)), gradient)
        if change @ gradient / 2 < TOLERANCE:
            break
        change /= max(np.abs(change).max(), 1)  # no value changes by more than a factor of e
        for share in (1, 1 / 3, 1 / 9):
            trial = logs + share * change
            trial_terms = log_likelihoods(trial)
            if log_posterior(trial_terms, trial) > log_posterior(terms, logs):
                break
        else:
            break
        logs = trial
        terms = trial_terms
    return logs, log_posterior(terms, logs)
