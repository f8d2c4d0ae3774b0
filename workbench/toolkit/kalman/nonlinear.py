"""The extended, unscented and iterated Kalman filters and smoothers, for many tracks at once.

Each is the linear filter on a `linearize`d model. An iterated one linearizes again about its own result, which is
narrower than the prior, so that the linear model fits better. See García-Fernández, Svensson, Morelande and Särkkä,
"Posterior linearization filter" (2015), and García-Fernández, Svensson and Särkkä, "Iterated posterior linearization
smoother" (2017).

A model is a NumPy function of states (n, d), which returns (n, d) for a motion and (n, m) for a measurement.
"""

from collections.abc import Callable

import numpy as np

from ...core.arrays import Floats
from .filtering import smoothing_gain, update_linearized
from .linearization import Linearization, linearize, propagate, wrap

Function = Callable[[Floats], Floats]


def predict_nonlinear(
    means: Floats, covariances: Floats, move: Function, noise: Floats, *, extended: bool = False
) -> tuple[Floats, Floats]:
    """The means and covariances after a step of motion.

    Args:
        means: (n, d).
        covariances: (n, d, d).
        move: Where states go.
        noise: (d, d) Q, or one for each.
        extended: Whether to use the tangent at the mean, and not sigma points.
    """
    return _predict(means, covariances, linearize(move, means, covariances, extended=extended), noise)


def update_nonlinear(
    means: Floats,
    covariances: Floats,
    seen: Floats,
    noise: Floats,
    measure: Function,
    *,
    periods: Floats | None = None,
    extended: bool = False,
    iterations: int = 1,
) -> tuple[Floats, Floats]:
    """The unscented, extended or iterated update of each track by one measurement.

    Args:
        means: (n, d).
        covariances: (n, d, d).
        seen: (n, m) the measurements. An entry that is NaN was not measured.
        noise: (m, m) R, or one for each.
        measure: What states would show.
        periods: (m,) for an angle, its period, such as 360; else 0.
        extended: Whether to use the tangent at the mean, and not sigma points.
        iterations: How often to linearize.
    """
    periods = _periods(periods, seen, iterations)
    posterior = (means, covariances)
    for _ in range(iterations):
        models = linearize(measure, *posterior, periods, extended=extended)
        posterior = _update(means, covariances, models, seen, noise, periods)
    return posterior


def smooth_nonlinear(
    means: Floats,
    covariances: Floats,
    seen: Floats,
    noise: Floats,
    measure: Function,
    move: Function,
    process_noise: Floats,
    *,
    periods: Floats | None = None,
    extended: bool = False,
    iterations: int = 1,
) -> tuple[Floats, Floats]:
    """The means (times, n, d) and covariances (times, n, d, d) of n tracks, given all their measurements.

    Args:
        means: (n, d) the prior at the first time.
        covariances: (n, d, d).
        seen: (times, n, m) at even steps. An entry that is NaN was not measured.
        noise: (m, m) R, or one for each track.
        measure: What states would show.
        move: Where states go in a step.
        process_noise: (d, d) Q, or one for each track.
        periods: (m,) for an angle, its period, such as 360; else 0.
        extended: Whether to use the tangent at the mean, and not sigma points.
        iterations: The passes. The first linearizes about the filter, and each later one about the pass before it.
    """
    periods = _periods(periods, seen, iterations)
    smoothed: list[tuple[Floats, Floats]] = []
    for _ in range(iterations):
        filtered = []
        predicted = [(means, covariances)]
        transitions = []
        for t, measurements in enumerate(seen):
            about = smoothed[t] if smoothed else predicted[t]
            sensing = linearize(measure, *about, periods, extended=extended)
            filtered.append(_update(*predicted[t], sensing, measurements, noise, periods))

            about = smoothed[t] if smoothed else filtered[t]
            motion = linearize(move, *about, extended=extended)
            predicted.append(_predict(*filtered[t], motion, process_noise))
            transitions.append(motion.jacobians)

        smoothed = list(filtered)
        for t in range(len(seen) - 2, -1, -1):
            gain = smoothing_gain(filtered[t][1], transitions[t], predicted[t + 1][1])
            mean_change = smoothed[t + 1][0] - predicted[t + 1][0]
            covariance_change = smoothed[t + 1][1] - predicted[t + 1][1]
            smoothed[t] = (
                filtered[t][0] + np.einsum("nab,nb->na", gain, mean_change),
                filtered[t][1] + gain @ covariance_change @ gain.mT,
            )
    return np.array([mean for mean, _ in smoothed]), np.array([covariance for _, covariance in smoothed])


def _periods(periods: Floats | None, seen: Floats, iterations: int) -> Floats:
    if iterations < 1:
        raise ValueError(f"there must be at least one iteration, not {iterations}")
    return np.zeros(np.shape(seen)[-1]) if periods is None else np.asarray(periods, np.float64)


def _change(models: Linearization, means: Floats) -> Floats:
    """(n, e) how the linear models' values at the means differ from those at the points that they were made about."""
    return np.asarray(np.einsum("ned,nd->ne", models.jacobians, means - models.about))


def _predict(means: Floats, covariances: Floats, models: Linearization, noise: Floats) -> tuple[Floats, Floats]:
    spreads = propagate(models, np.ascontiguousarray(covariances, np.float64))
    return models.values + _change(models, means), spreads + noise


def _update(
    means: Floats, covariances: Floats, models: Linearization, seen: Floats, noise: Floats, periods: Floats
) -> tuple[Floats, Floats]:
    innovations = wrap(seen - models.values, periods) - _change(models, means)
    return update_linearized(means, covariances, innovations, noise + models.residuals, models.jacobians)
