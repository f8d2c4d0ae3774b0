"""Linearized refits of the track without some of the arrivals, given the labels.

Each is a Kalman smoother of the `linear` model, with the calibration and the steps' sizes fitted anew. The smoother is
linear in its data, so it runs on the values and on each column of the design, and the fitted coefficients then combine
those runs. See Durbin and Koopman, "Time Series Analysis by State Space Methods" (2012), section 6.2.
"""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats
from workbench.compiled import kernel, lean
from workbench.toolkit.kalman import shift

from .chain import Sweep
from .clock_steps import step_columns
from .clocks import SLOWNESS
from .linear import Equations, Whitening, determinant_gradient, linearize, predict_means, regression, whiten
from .model import Model, Parameters
from .motion import DELAY, STATE, initial_state, leap_variances, predict_state

OMITTED = 1e16  # the factor on the variance of an equation that is left out


def equations_of(model: Model, sweep: Sweep) -> Equations:
    """Those of a sweep's first track and its labels."""
    parameters = sweep.parameters
    track = sweep.tracks[0]
    labels = sweep.labels[0].astype(np.int64)
    slowness = float(parameters.calibration.values[SLOWNESS])
    leaps = leap_variances(track, parameters.motion, model.mission.gaps, parameters.sigma)
    return linearize(model.mission, track, labels, np.ones(labels.shape), slowness, leaps)


class Refit:
    """A fit to some of the m equations, under the motion, the noise and the delay of one draw.

    Args:
        model: The data and the priors.
        parameters: That draw.
        equations: From `equations_of`.
        omitted: (m,) those that are left out.
        sigmas: From `Model.coefficient_sigmas`. A coefficient with 0 here is not fitted.

    Attributes:
        track: (n, 2).
        covariances: (n, 2, 2).
        errors: (k,) each omitted equation's value, less its prediction.
        deviations: (k,) the standard deviations that the fit expects of those.
    """

    def __init__(
        self, model: Model, parameters: Parameters, equations: Equations, omitted: Bools, sigmas: Floats
    ) -> None:
        mission = model.mission
        kept = equations._replace(variance_factors=np.where(omitted, OMITTED, 1.0))
        self._whitening = whiten(mission, kept, kept.values, parameters.process)

        design = np.column_stack([equations.design, step_columns(parameters.steps, equations)]) * sigmas
        self._design = self._whitening.apply(design)
        added_gradient = determinant_gradient(mission, self._whitening)
        normal = regression(self._design, self._whitening.innovations, added_gradient * sigmas[: len(added_gradient)])
        self._coefficient_covariance = np.linalg.inv(normal.information + np.eye(len(sigmas)))
        coefficients = self._coefficient_covariance @ normal.gradient

        first_mean, first_covariance = initial_state(parameters.motion, parameters.delay, mission.gaps, mission.fixes)
        self._smoother = _Smoother(self._whitening, first_covariance)
        self._by_coefficients = self._smoother.means(self._design)  # (n, 5, c) by how much each lowers the states
        states = self._smoother.means(self._whitening.innovations[:, None])[:, :, 0]
        states += first_mean  # it has no velocity and no delay, so the transitions leave it as it is
        states -= self._by_coefficients @ coefficients
        self.track = states[:, :2]
        of_track = self._by_coefficients[:, :2]
        self.covariances = self._smoother.covariances[:, :2, :2] + of_track @ self._coefficient_covariance @ of_track.mT

        times = equations.times[omitted]
        gradients = self._whitening.equations.gradients[omitted]
        predictions = np.sum(gradients * states[times], axis=1) + design[omitted] @ coefficients
        self.errors = equations.values[omitted] - predictions

        by_coefficients = design[omitted] - np.einsum("ka,kac->kc", gradients, self._by_coefficients[times])
        of_coefficients = np.sum(by_coefficients @ self._coefficient_covariance * by_coefficients, axis=1)
        of_states = np.einsum("ka,kab,kb->k", gradients, self._smoother.covariances[times], gradients)
        self.deviations = np.sqrt(parameters.sigma**2 + of_states + of_coefficients)

    @property
    def log_densities(self) -> Floats:
        """(k,) those of the omitted equations' values, up to a constant."""
        return np.asarray(-((self.errors / self.deviations) ** 2) / 2 - np.log(self.deviations))

    def response(self, changes: Floats) -> Floats:
        """(n, 2, c) how the track would move with each of c changes (m, c) of the equations' values."""
        whitened = self._whitening.apply(changes)
        coefficients = self._coefficient_covariance @ self._design.T @ whitened
        moves = self._smoother.means(whitened) - self._by_coefficients @ coefficients
        return np.asarray(moves[:, :2])


class _Filtered(NamedTuple):
    """The filter's covariances (n, 5, 5) at each time."""

    predicted: Floats
    updated: Floats


class _Smoother:
    """The smoother of Rauch, Tung and Striebel that belongs to a whitening, from its first covariance (5, 5).

    Attributes:
        covariances: (n, 5, 5) those of the states, given all the equations and the coefficients.
    """

    def __init__(self, whitening: Whitening, first_covariance: Floats) -> None:
        receiver, delay = whitening.transitions
        shape = (len(delay.decay), STATE, STATE)
        transitions = np.zeros(shape)
        transitions[:, :DELAY, :DELAY] = receiver.motion().transition
        transitions[:, DELAY, DELAY] = delay.decay

        filtered = _Filtered(np.empty(shape), np.empty(shape))
        _replay_covariances(whitening, first_covariance.copy(), filtered)
        transposed_gains = np.linalg.solve(filtered.predicted[1:], transitions[1:] @ filtered.updated[:-1])
        self.whitening = whitening
        self.gains = np.ascontiguousarray(transposed_gains.mT)
        self.covariances = _smoothed_covariances(filtered, self.gains)

    def means(self, innovations: Floats) -> Floats:
        """(n, 5, c) the smoothed states of some whitened columns (m, c), whose filters start at zero."""
        return _smoothed_means(self.whitening, self.gains, np.ascontiguousarray(innovations))


@kernel
def _replay_covariances(whitening: Whitening, covariance: Floats, filtered: _Filtered) -> None:
    """Fill `filtered`. A whitening does not keep the covariances, but they follow from its gains."""
    times = whitening.equations.times
    unused_mean = np.zeros(STATE)
    m = 0
    for t in range(len(filtered.updated)):
        if t > 0:
            predict_state(unused_mean, covariance, whitening.transitions, t)
        _copy(covariance, filtered.predicted[t])
        while m < len(times) and times[m] == t:
            shift(unused_mean, covariance, whitening.gains[m], 0.0, whitening.deviations[m] ** 2)
            m += 1
        _copy(covariance, filtered.updated[t])


@kernel
def _smoothed_covariances(filtered: _Filtered, gains: Floats) -> Floats:
    covariances = filtered.updated.copy()
    for t in range(len(gains) - 1, -1, -1):
        half_product = np.zeros((STATE, STATE))
        _add_gain_times_difference(half_product, gains[t], covariances[t + 1], filtered.predicted[t + 1])
        for a in range(STATE):
            for b in range(STATE):
                for c in range(STATE):
                    covariances[t, a, b] += half_product[a, c] * gains[t, b, c]
    return covariances


@kernel
def _smoothed_means(whitening: Whitening, gains: Floats, innovations: Floats) -> Floats:
    times = whitening.equations.times
    shape = (len(gains) + 1, STATE, innovations.shape[1])
    predicted = np.zeros(shape)
    means = np.zeros(shape)
    m = 0
    for t in range(len(means)):
        if t > 0:
            _copy(means[t - 1], means[t])
            predict_means(means[t], whitening.transitions, t)
            _copy(means[t], predicted[t])
        while m < len(times) and times[m] == t:
            for a in range(STATE):
                for c in range(innovations.shape[1]):
                    means[t, a, c] += whitening.gains[m, a] * whitening.deviations[m] * innovations[m, c]
            m += 1

    for t in range(len(gains) - 1, -1, -1):
        _add_gain_times_difference(means[t], gains[t], means[t + 1], predicted[t + 1])
    return means


@lean
def _add_gain_times_difference(total: Floats, gain: Floats, smoothed: Floats, predicted: Floats) -> None:
    """Add gain @ (smoothed - predicted) to `total`. The gain is (5, 5), and the others are (5, c)."""
    for a in range(STATE):
        for b in range(STATE):
            for c in range(total.shape[1]):
                total[a, c] += gain[a, b] * (smoothed[b, c] - predicted[b, c])


@lean
def _copy(source: Floats, target: Floats) -> None:
    for a in range(source.shape[0]):
        for b in range(source.shape[1]):
            target[a, b] = source[a, b]
