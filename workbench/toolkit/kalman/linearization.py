"""Statistical linear regression: the linear model that best stands for a function over a Gaussian.

    f(x) = value + jacobian (x - about) + an error of covariance `residual`

The function is called once, on the 2d + 1 sigma points of all the Gaussians together. So it can be plain NumPy, and
the kernels that follow see only matrices. The points are those of Julier and Uhlmann, "Unscented filtering and
nonlinear estimation" (2004), with kappa = 3 - d. The residual has the form of Nørgaard, Poulsen and Ravn, "New
developments in state estimation for nonlinear systems" (2000), which is never negative.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from ...core.compiled import kernel, lean, lean_inline
from ..gaussian import cholesky

UNSCENTED_STEP = math.sqrt(3)  # in standard deviations; it gives the points a Gaussian's fourth moment
DIFFERENCE_STEP = 1e-4  # the same, for a derivative


class Linearization(NamedTuple):
    """Linear models of a function from d numbers to e, one for each of n Gaussians.

    Attributes:
        about: (n, d) the Gaussians' means.
        values: (n, e) the function's mean over each.
        jacobians: (n, e, d).
        residuals: (n, e, e) the covariance of what the linear model leaves out, with any noise that was added to it.
    """

    about: Floats
    values: Floats
    jacobians: Floats
    residuals: Floats


def linearize(
    function: Callable[[Floats], Floats],
    means: Floats,
    covariances: Floats,
    periods: Floats | None = None,
    *,
    extended: bool = False,
    leading: int | None = None,
) -> Linearization:
    """The linear models of a function, from one call of it.

    Args:
        function: From states (n (2d + 1), d) to values (n (2d + 1), e). A Gaussian's points follow each other, and
            its mean comes first.
        means: (n, d).
        covariances: (n, d, d).
        periods: (e,) for a value that wraps, its period, such as 360; else 0.
        extended: Whether to take the tangent at the mean instead, as the extended Kalman filter does.
        leading: If the function needs only so many of a state's first entries, it is given just those. The result is
            the same, from fewer points.
    """
    means = np.ascontiguousarray(means, np.float64)
    step = DIFFERENCE_STEP if extended else UNSCENTED_STEP
    d = means.shape[1]
    points, roots = _sigma_points(means, np.ascontiguousarray(covariances, np.float64), step, leading or d)
    outputs = np.ascontiguousarray(function(points), np.float64)
    if outputs.ndim != 2 or len(outputs) != len(points):
        raise ValueError(f"the function must give a row for each of {len(points)} states, but gave {outputs.shape}")
    if periods is None:
        periods = np.zeros(outputs.shape[1])
    values, jacobians, residuals = _regress(outputs, roots, periods, step, not extended, d)
    return Linearization(means, values, jacobians, residuals)


def wrap(differences: Floats, periods: Floats) -> Floats:
    """Differences (..., e) the short way round: with a period of 360, 350 becomes -10.

    Args:
        differences: (..., e).
        periods: (e,) as for `linearize`.
    """
    turns = np.round(differences / np.where(periods > 0, periods, np.inf))
    return np.asarray(differences - periods * turns)


@lean_inline
def wrapped(difference: float, period: float) -> float:
    """A kernel for `wrap`, of one number.

    Args:
        difference: Any.
        period: Or 0, if it does not wrap.
    """
    if period > 0:
        return float(difference - period * np.floor(difference / period + 0.5))
    return difference


@kernel
def propagate(models: Linearization, covariances: Floats) -> Floats:
    """A kernel for the covariances (n, e, e) of the function's values: J P J' + the residual.

    Args:
        models: n of them.
        covariances: (n, d, d) of the states.
    """
    count, e, d = models.jacobians.shape
    spreads = np.empty((count, e, e))
    cross = np.empty((e, d))
    for n in range(count):
        project_all(covariances[n], models.jacobians[n], models.residuals[n], cross, spreads[n])
    return spreads


@lean
def project_all(covariance: Floats, jacobian: Floats, noise: Floats, cross: Floats, spread: Floats) -> None:
    """A kernel for what one Gaussian gives under one linear model.

    Args:
        covariance: (d, d) P.
        jacobian: (e, d) J. Its zeros are skipped.
        noise: (e, e).
        cross: (e, d) gets J P.
        spread: (e, e) gets J P J' + the noise.
    """
    e, d = jacobian.shape
    for a in range(e):
        for c in range(d):
            cross[a, c] = 0.0
        for b in range(d):
            if jacobian[a, b] != 0:
                for c in range(d):
                    cross[a, c] += jacobian[a, b] * covariance[b, c]
        for b in range(a + 1):
            total = noise[a, b]
            for c in range(d):
                total += cross[a, c] * jacobian[b, c]
            spread[a, b] = total
            spread[b, a] = total


@kernel
def _sigma_points(means: Floats, covariances: Floats, step: float, d: int) -> tuple[Floats, Floats]:
    """Each mean, and then a step to either side along each column of the Cholesky factor; and those factors.

    Both are of the first `d` entries alone. The factor is triangular, so its later columns would not move those.
    """
    count = len(means)
    points = np.empty((count * (2 * d + 1), d))
    roots = np.zeros((count, d, d))
    for n in range(count):
        cholesky(covariances[n], roots[n], d)
        centre = n * (2 * d + 1)
        for a in range(d):
            points[centre, a] = means[n, a]
            for axis in range(d):
                points[centre + 2 * axis + 1, a] = means[n, a] + step * roots[n, a, axis]
                points[centre + 2 * axis + 2, a] = means[n, a] - step * roots[n, a, axis]
    return points, roots


@kernel
def _regress(
    outputs: Floats, roots: Floats, periods: Floats, step: float, with_curvature: bool, state_size: int
) -> tuple[Floats, Floats, Floats]:
    """The first differences give the Jacobian. The second ones shift the mean, and give the residual."""
    count, d, _ = roots.shape
    e = outputs.shape[1]
    values = np.empty((count, e))
    jacobians = np.zeros((count, e, state_size))
    residuals = np.zeros((count, e, e))
    curvature = np.empty(e)
    for n in range(count):
        centre = n * (2 * d + 1)
        for a in range(e):
            values[n, a] = outputs[centre, a]
        for axis in range(d):
            for a in range(e):
                ahead = wrapped(outputs[centre + 2 * axis + 1, a] - outputs[centre, a], periods[a])
                behind = wrapped(outputs[centre + 2 * axis + 2, a] - outputs[centre, a], periods[a])
                jacobians[n, a, axis] = (ahead - behind) / (2 * step)
                curvature[a] = (ahead + behind) / (2 * step**2)
            if with_curvature:
                _add_curvature(values[n], residuals[n], curvature)
        _unwhiten(jacobians[n], roots[n])
    return values, jacobians, residuals


@lean_inline
def _add_curvature(value: Floats, residual: Floats, curvature: Floats) -> None:
    """For a standard normal u, the term c u^2 has the mean c and the covariance 2 c c'."""
    for a in range(len(value)):
        value[a] += curvature[a]
        for b in range(len(value)):
            residual[a, b] += 2 * curvature[a] * curvature[b]


@lean_inline
def _unwhiten(jacobian: Floats, root: Floats) -> None:
    """From the Jacobian by the whitened state to that by the state: it is multiplied by the inverse of the root."""
    d = len(root)
    for a in range(len(jacobian)):
        for b in range(d - 1, -1, -1):
            for c in range(b + 1, d):
                jacobian[a, b] -= jacobian[a, c] * root[c, b]
            jacobian[a, b] /= root[b, b]
