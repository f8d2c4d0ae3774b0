"""The linear Gaussian model that remains when the labels are known and the ranges are linearized about a track.

Each labelled arrival, and each axis of a fix, is then one equation

    value = gradient . state + design . calibration + noise.

A Kalman filter integrates out the state, which is the track and the slow delay. It turns the values into independent
standard normal innovations, which is called whitening, and so gives the likelihood of the noise and the motion. The
same filter, run on the columns of the design, leaves an ordinary least-squares problem for the calibration. See
de Jong, "The diffuse Kalman filter" (1991).

Drawing these parameters with the track integrated out matters: given a track, they could move only as far as it allows.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.compiled import lean, lean_inline
from workbench.toolkit.kalman import correct, project
from workbench.toolkit.least_squares import NormalEquations, normal_equations

from .clocks import SLOWNESS, by_beacon, calibration_jacobian, size
from .delay import Delay
from .mission import Mission
from .motion import DELAY, STATE, Motion, Transitions, initial_state, predict_state, transitions_of

SLOWNESS_STEP = 1e-4  # of a finite difference


class Equations(NamedTuple):
    """The m equations, in order of time."""

    times: Ints  # (m,) indices of the mission's times
    gradients: Floats  # (m, 5) by the state; `whiten` fills in that by the delay
    values: Floats  # (m,)
    design: Floats  # (m, p) the Jacobian by the calibration
    is_fix: Bools  # (m,)
    beacons: Ints  # (m,) 0 for a fix
    variance_factors: Floats  # (m,) an arrival's variance over sigma^2
    leap_variances: Floats  # (n,) further process noise of the move up to each time


def linearize(
    mission: Mission, track: Floats, labels: Ints, variance_factors: Floats, slowness: float, leap_variances: Floats
) -> Equations:
    """The equations of the labelled arrivals and of the fixes.

    Args:
        mission: The arrivals and the fixes.
        track: (n, 2) about which the ranges are linearized.
        labels: (n, r).
        variance_factors: (n, r) each arrival's variance over sigma^2.
        slowness: The present one, which scales the ranges' gradients.
        leap_variances: (n,) from `motion.leap_variances`.
    """
    cycle, slot = np.nonzero(labels >= 0)
    beacon = labels[cycle, slot]
    horizontal, gradients = mission.sites.linearize(beacon, track[cycle])
    ranges = np.hypot(horizontal, mission.rises[cycle, beacon])
    gradients *= ((1 + slowness) * horizontal / (ranges + 1e-300))[:, None]
    residuals = mission.arrivals[cycle, slot] - mission.sent[beacon] - ranges
    values = residuals + np.sum(gradients * track[cycle], axis=1)
    design = calibration_jacobian(beacon, ranges, mission.elapsed[cycle], mission.slow_basis[cycle], len(mission.sent))
    state_gradients = np.zeros((len(cycle), STATE))
    state_gradients[:, :2] = gradients

    fix_time, axis = np.nonzero(~np.isnan(mission.fixes))
    fix_rows = len(fix_time)
    order = np.argsort(np.concatenate([cycle, fix_time]), kind="stable")

    def in_order_of_time(of_arrivals: np.ndarray, of_fixes: np.ndarray) -> np.ndarray:
        return np.concatenate([of_arrivals, of_fixes])[order]

    return Equations(
        times=in_order_of_time(cycle, fix_time),
        gradients=in_order_of_time(state_gradients, np.eye(STATE)[axis]),
        values=in_order_of_time(values, mission.fixes[fix_time, axis]),
        design=in_order_of_time(design, np.zeros((fix_rows, design.shape[1]))),
        is_fix=order >= len(cycle),
        beacons=in_order_of_time(beacon, np.zeros(fix_rows, np.int64)),
        variance_factors=in_order_of_time(variance_factors[cycle, slot], np.ones(fix_rows)),
        leap_variances=leap_variances,
    )


class Process(NamedTuple):
    """The parameters of the state's motion and of the noise."""

    motion: Motion
    sigma: float  # the scale of an arrival's noise
    delay: Delay


class Whitening(NamedTuple):
    """The Kalman filter of some equations. Its gains do not depend on the values, so they serve any column."""

    equations: Equations
    process: Process
    transitions: Transitions
    gains: Floats  # (m, 5)
    deviations: Floats  # (m,) the standard deviations of the innovations
    innovations: Floats  # (m,) of the values, over those

    @property
    def log_likelihood(self) -> float:
        """That of the values, up to a constant."""
        return float(-self.innovations @ self.innovations / 2 - np.log(self.deviations).sum())

    def apply(self, columns: Floats) -> Floats:
        """The standardized innovations (m, c) of some columns (m, c) of a design. Their filters start at zero."""
        whitened = columns.copy()
        means = np.zeros((STATE, columns.shape[1]))
        equations = self.equations
        _apply(equations.times, equations.gradients, self.transitions, self.gains, self.deviations, means, whitened)
        return whitened


def whiten(mission: Mission, equations: Equations, values: Floats, process: Process) -> Whitening:
    """Filter the equations.

    Args:
        mission: For the gaps and the fixes.
        equations: From `linearize`.
        values: (m,) their values, less whatever is known of the calibration.
        process: The model of the state and the noise.
    """
    motion, sigma, delay = process
    gradients = equations.gradients.copy()
    gradients[:, DELAY] = delay.applies_to(equations.beacons) & ~equations.is_fix
    equations = equations._replace(gradients=gradients)

    mean, covariance = initial_state(motion, delay, mission.gaps, mission.fixes)
    transitions = transitions_of(motion, delay, mission.gaps, mission.silent)
    transitions.receiver.position_noise[:] += equations.leap_variances

    gains = np.empty((len(values), STATE))
    # `_filter` reads the noise variances from this array, and overwrites them with the innovations' deviations.
    deviations = np.where(equations.is_fix, mission.fix_variance, sigma**2 * equations.variance_factors)
    innovations = values.copy()
    _filter(equations.times, equations.gradients, transitions, gains, deviations, innovations, mean, covariance)
    return Whitening(equations, process, transitions, gains, deviations, innovations)


def determinant_gradient(mission: Mission, whitening: Whitening) -> Floats:
    """(p,) the part of the log likelihood's gradient by the calibration that the design leaves out.

    A slower signal explains the same arrivals by a smaller track, which the motion finds likelier. In the full model
    that gain is offset, since a slower signal also steepens the equations' gradients and so widens the innovations.
    Without this term, a speed that the data hardly determine is driven down by several percent.

    It is found by a finite difference, and the beacons' paths share it as they share the arrivals.
    """
    equations = whitening.equations
    is_arrival = ~equations.is_fix
    gradients = equations.gradients.copy()
    gradients[is_arrival, :2] *= 1 + SLOWNESS_STEP
    steeper = whiten(mission, equations._replace(gradients=gradients), equations.values, whitening.process)

    gradient = np.zeros(size(len(mission.sent)))
    gradient[SLOWNESS] = np.log(whitening.deviations / steeper.deviations).sum() / SLOWNESS_STEP
    counts = np.bincount(equations.beacons[is_arrival], minlength=len(mission.sent))
    by_beacon(gradient).paths[:] = gradient[SLOWNESS] * counts / max(counts.sum(), 1)
    return gradient


def regression(design: Floats, innovations: Floats, added_gradient: Floats) -> NormalEquations:
    """The normal equations of a whitened design (m, c), with `determinant_gradient` for its first coefficients."""
    equations = normal_equations(design, innovations)
    equations.gradient[: len(added_gradient)] += added_gradient
    return equations


def posterior_root(equations: NormalEquations) -> Floats:
    """The Cholesky factor of the posterior information of coefficients that have a standard normal prior."""
    posterior = equations.with_prior(np.eye(len(equations.gradient)))
    return np.asarray(np.linalg.cholesky(posterior.information))


def log_evidences(mission: Mission, whitening: Whitening, design: Floats, sigmas: Floats, stretches: int) -> Floats:
    """(stretches,) the log density of each stretch of the equations, given those before it, up to a constant.

    Args:
        mission: For the gaps and the fixes.
        whitening: Of the equations' values.
        design: (m, c) of the coefficients, which are integrated out. The calibration's come first.
        sigmas: (c,) the standard deviations of their priors.
        stretches: Their number. They have about equally many equations.
    """
    is_free = sigmas > 0
    whitened = whitening.apply(np.ascontiguousarray(design[:, is_free]) * sigmas[is_free])
    added_gradient = determinant_gradient(mission, whitening)
    calibration = slice(len(added_gradient))
    added_gradient = (added_gradient * sigmas[calibration])[is_free[calibration]] / stretches
    log_densities = -(whitening.innovations**2) / 2 - np.log(whitening.deviations)

    so_far = normal_equations(whitened[:0], whitening.innovations[:0])
    totals = []
    for rows in np.array_split(np.arange(len(whitened)), stretches):
        new = regression(whitened[rows], whitening.innovations[rows], added_gradient)
        so_far = NormalEquations(so_far.information + new.information, so_far.gradient + new.gradient)
        root = posterior_root(so_far)
        whitened_mean = np.linalg.solve(root, so_far.gradient)
        by_coefficients = whitened_mean @ whitened_mean / 2 - np.log(np.diag(root)).sum()
        totals.append((log_densities[rows].sum(), by_coefficients))
    plain, by_coefficients = np.transpose(totals)
    return np.asarray(plain + np.diff(by_coefficients, prepend=0))


def draw_coefficients(equations: NormalEquations, normals: Floats) -> tuple[Floats, float]:
    """Draw the last k coefficients of a regression under a standard normal prior, with the others integrated out.

    Also returns the log Occam factor: the log likelihood with these k integrated out too, less that at the draw.

    Args:
        equations: Of all the coefficients.
        normals: (k,) standard normal numbers.
    """
    root = posterior_root(equations)
    whitened_mean = np.linalg.solve(root, equations.gradient)

    last = slice(-len(normals), None)
    marginal_root = root[last, last]  # the last block of a Cholesky factor is that of the marginal information
    coefficients = np.linalg.solve(marginal_root.T, whitened_mean[last] + normals)
    log_occam = (normals @ normals - coefficients @ coefficients) / 2 - np.log(np.diag(marginal_root)).sum()
    return np.asarray(coefficients, np.float64), float(log_occam)


@lean
def _filter(
    times: Ints,
    gradients: Floats,
    transitions: Transitions,
    gains: Floats,
    deviations: Floats,
    innovations: Floats,
    mean: Floats,
    covariance: Floats,
) -> None:
    """Fill the arrays of a `Whitening`. At first `deviations` holds the noise's variances, `innovations` the values."""
    t = 0
    for m in range(len(gains)):
        while t < times[m]:
            t += 1
            predict_state(mean, covariance, transitions, t)

        cross_covariance = gains[m]  # it becomes the gain
        variance = deviations[m] + project(covariance, gradients[m], cross_covariance)
        innovation = innovations[m] - gradients[m, 0] * mean[0] - gradients[m, 1] * mean[1]
        innovation -= gradients[m, DELAY] * mean[DELAY]
        correct(mean, covariance, cross_covariance, innovation, variance)

        deviations[m] = math.sqrt(variance)
        innovations[m] = innovation / deviations[m]
        for a in range(STATE):
            gains[m, a] /= variance


@lean_inline
def predict_means(means: Floats, transitions: Transitions, t: int) -> None:
    """Move several means (5, c) on to time t, in place."""
    for x in range(2):
        for c in range(means.shape[1]):
            means[x, c] += transitions.receiver.coast[t] * means[x + 2, c]
            means[x + 2, c] *= transitions.receiver.decay[t]
    for c in range(means.shape[1]):
        means[DELAY, c] *= transitions.delay.decay[t]


@lean
def _apply(
    times: Ints,
    gradients: Floats,
    transitions: Transitions,
    gains: Floats,
    deviations: Floats,
    means: Floats,
    columns: Floats,
) -> None:
    """Whiten `columns` (m, c) in place. `means` (5, c) is the filter's mean for each of them."""
    t = 0
    for m in range(len(columns)):
        while t < times[m]:
            t += 1
            predict_means(means, transitions, t)

        by_x = gradients[m, 0]
        by_y = gradients[m, 1]
        by_delay = gradients[m, DELAY]
        row = columns[m]
        for c in range(len(row)):
            row[c] = (row[c] - by_x * means[0, c] - by_y * means[1, c] - by_delay * means[DELAY, c]) / deviations[m]
        for a in range(STATE):
            for c in range(len(row)):
                means[a, c] += gains[m, a] * deviations[m] * row[c]
