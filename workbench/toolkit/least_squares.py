"""Weighted least squares: the Gauss-Newton step, and reweighting against outliers.

Near a guess x, measurements with residuals r and Jacobian J are modelled as r = J step + noise, with weights W that
are the inverses of the noise variances. The best step solves the normal equations

    (J' W J + prior information) step = J' W r.

For a linear model that is the answer. For a nonlinear one, Gauss-Newton takes the step and linearizes again, and a
`line_search` keeps it from overshooting. Iteratively reweighted least squares also lowers, in each round, the weights
of the measurements that fit badly. See Nocedal and Wright, "Numerical Optimization", chapter 10, and Holland and
Welsch, "Robust regression using iteratively reweighted least-squares" (1977).
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..core.arrays import Floats
from ..core.compiled import lean_inline

__all__ = [
    "NormalEquations",
    "add_measurement",
    "cauchy_weights",
    "huber_weights",
    "line_search",
    "normal_equations",
    "reweighted",
    "robust_sigma",
]

State = TypeVar("State")

_SIGMAS_PER_MEDIAN_ERROR = 1.4826  # of a Gaussian: 1 / (its 75% quantile)


class NormalEquations(NamedTuple):
    """What measurements say about d unknowns. Leading axes are batches.

    Attributes:
        information: (..., d, d) J' W J. For one problem, it may be a sparse array of SciPy's.
        gradient: (..., d) J' W r, which is the gradient of the log likelihood at a step of 0.
    """

    information: Any
    gradient: Floats

    def with_prior(self, information: Any) -> "NormalEquations":
        """With a Gaussian prior about a step of 0. That is also how Levenberg and Marquardt damp a step.

        Args:
            information: (d, d) the inverse of the prior's covariance.
        """
        return NormalEquations(self.information + information, self.gradient)

    def solve(self) -> Floats:
        """The most probable step (..., d)."""
        if isinstance(self.information, np.ndarray):
            return np.asarray(np.linalg.solve(self.information, self.gradient[..., None])[..., 0])
        from scipy.sparse.linalg import spsolve

        return np.atleast_1d(spsolve(self.information.tocsc(), self.gradient))

    def log_evidence(self, prior_sigmas: Floats) -> float:
        """The log Bayes factor of independent Gaussian unknowns, against all of them being 0. For one dense problem.

        Args:
            prior_sigmas: (d,) their standard deviations. One of 0 leaves its unknown out.
        """
        from scipy.linalg.lapack import dposv

        gradient = self.gradient * prior_sigmas
        information = np.eye(len(gradient)) + self.information * prior_sigmas * prior_sigmas[:, None]
        factor, step, failed = dposv(information, gradient)
        if failed:
            return -np.inf
        return float(gradient @ step / 2 - np.log(np.diag(factor)).sum())


def normal_equations(jacobian: Any, residuals: Floats, weights: Floats | None = None) -> NormalEquations:
    """Those of m measurements. `normal_equations(...).solve()` is one Gauss-Newton step.

    Args:
        jacobian: (..., m, d) of the predictions, by the unknowns. For one problem, it may be a sparse array.
        residuals: (..., m) each measurement less its prediction.
        weights: (..., m) the inverses of their variances; by default 1.
    """
    if not isinstance(jacobian, np.ndarray):
        weighted = jacobian.T if weights is None else jacobian.T * weights
        return NormalEquations(weighted @ jacobian, weighted @ residuals)
    weighted = jacobian.mT if weights is None else jacobian.mT * weights[..., None, :]
    return NormalEquations(weighted @ jacobian, (weighted @ residuals[..., None])[..., 0])


@lean_inline
def add_measurement(
    information: Floats, gradient: Floats, jacobian: Any, residual: float, weight: float, size: int
) -> None:
    """A kernel that adds one measurement to the normal equations, in place.

    Args:
        information: (d, d).
        gradient: (d,).
        jacobian: (d,) of its prediction. A tuple is faster than an array, since it stays in registers.
        residual: The measurement less its prediction.
        weight: The inverse of its variance.
        size: d. With a constant here, the loops unroll.
    """
    weighted_residual = weight * residual
    for i in range(size):
        gradient[i] += jacobian[i] * weighted_residual
        for j in range(size):
            information[i, j] += jacobian[i] * weight * jacobian[j]


def line_search(
    move: Callable[[float], State], cost: Callable[[State], float], current_cost: float, lengths: Iterable[float]
) -> tuple[State, float] | None:
    """The first state along a step that lowers the cost, and that cost; or None if no length does.

    Args:
        move: From a multiple of the step, it returns the state there.
        cost: Of a state.
        current_cost: That before the step.
        lengths: The multiples, in the order in which they are tried.
    """
    for length in lengths:
        state = move(length)
        new_cost = cost(state)
        if new_cost < current_cost:
            return state, new_cost
    return None


def reweighted(
    fit: Callable[[Floats], State], reweigh: Callable[[State], Floats | None], weights: Floats, rounds: int
) -> State:
    """Iteratively reweighted least squares. It returns the last fit.

    Args:
        fit: From weights (m,), it returns the weighted least-squares fit, in any form.
        reweigh: From a fit, it returns the weights for the next, or None if that fit is final.
        weights: (m,) for the first fit.
        rounds: The most fits, at least 1.
    """
    state = fit(weights)
    for _ in range(rounds - 1):
        next_weights = reweigh(state)
        if next_weights is None:
            break
        state = fit(next_weights)
    return state


def cauchy_weights(residuals: Floats, width: float) -> Floats:
    """The weights (m,) under Cauchy's loss, which all but ignores a gross outlier.

    Args:
        residuals: (m,).
        width: The residual that has a weight of 1/2.
    """
    return 1 / (1 + (residuals / width) ** 2)


def huber_weights(residuals: Floats, width: float) -> Floats:
    """The weights (m,) under Huber's loss, which is the absolute error beyond a quadratic core.

    Args:
        residuals: (m,).
        width: The largest residual that has a weight of 1.
    """
    return np.asarray(width / np.maximum(np.abs(residuals), width))


def robust_sigma(residuals: Floats, *, upper: bool = False) -> float:
    """The standard deviation of Gaussian residuals from their median size, which outliers hardly move.

    Args:
        residuals: (m,) about 0.
        upper: Of an even number, take the larger of the two middle sizes, and not their mean.
    """
    sizes = np.abs(residuals)
    median = np.sort(sizes)[len(sizes) // 2] if upper else np.median(sizes)
    return _SIGMAS_PER_MEDIAN_ERROR * float(median)
