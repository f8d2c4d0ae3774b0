"""A slow error that a series of readings shares, such as the delay that the tide gives to all of a ship's ranges.

It is a Gauss-Markov process: Gaussian, with a correlation of exp(-gap / duration) between two readings. With an
infinite duration it is a constant offset. See Gelb, "Applied Optimal Estimation" (1974), section 3.8.

A Kalman filter carries a drift as one more entry of its state, with `Drift.steps` and `predict_drift`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...core.arrays import Floats
from ...core.compiled import lean, lean_inline
from .series import Series


class DriftSteps(NamedTuple):
    """A drift's change over each of n gaps, in the form that kernels read.

    Attributes:
        decay: (n,) the drift is multiplied by this.
        noise: (n,) the variance that it then gains.
    """

    decay: Floats
    noise: Floats


class Drift(NamedTuple):
    """A slow Gaussian error.

    Attributes:
        sigma: Its standard deviation.
        duration: The time in which its correlation falls to 1 / e. If that is infinite, it is an offset.
    """

    sigma: float
    duration: float = math.inf

    def sample(self, series: Series, rng: Generator) -> Floats:
        """(m,) its value at each reading.

        Args:
            series: The readings that share it.
            rng: Draws it.
        """
        persistences = series.persistences(self.duration)
        innovations = self.sigma * np.sqrt(1 - persistences**2) * rng.standard_normal(len(persistences))
        values = np.empty(len(persistences))
        value = 0.0
        for k, reading in enumerate(series.order):
            value = persistences[k] * value + innovations[k]
            values[reading] = value
        return values

    def counts(self, series: Series) -> Floats:
        """(m,) what each reading counts for, if this is all its error: its weight in the best mean of its series.

        A reading that is far from all others counts for 1, and n that are very close for 1 / n each.

        Args:
            series: The readings that share it.
        """
        persistences = np.append(series.persistences(self.duration), 0.0)
        gap_weights = (1 - persistences) / (1 + persistences)  # of the gaps before and after each reading
        counts = np.empty(len(series.order))
        counts[series.order] = (gap_weights[:-1] + gap_weights[1:]) / 2
        return counts

    def basis(self, times: Floats, knots: int) -> Floats:
        """(n, knots) columns for a regression. With standard normal coefficients, their sum is about this drift.

        It is exact at evenly spaced knots, from the first time to the last, and linear between them.

        Args:
            times: (n,) of one series, ascending.
            knots: Their number, which is at least 2.
        """
        knot_times, gap = np.linspace(times[0], times[-1], knots, retstep=True)
        decay, noise = self.steps(np.full(knots, gap))
        noise[0] = self.sigma**2
        lags = np.arange(knots)[:, None] - np.arange(knots)
        at_knots = np.tril(decay ** np.abs(lags)) * np.sqrt(noise)
        return np.column_stack([np.interp(times, knot_times, column) for column in at_knots.T])

    def steps(self, gaps: Floats) -> DriftSteps:
        """Its transitions and their noise, for a filter that starts it with the variance sigma^2.

        Args:
            gaps: (n,) the times to move over.
        """
        decay = np.exp(-gaps / self.duration)
        return DriftSteps(decay, -(self.sigma**2) * np.expm1(-2 * gaps / self.duration))

    def log_density(self, series: Series, residuals: Floats, variances: Floats) -> float:
        """That of residuals which are this drift plus Gaussian noise, by a Kalman filter.

        Args:
            series: The readings that share it.
            residuals: (m,).
            variances: (m,) those of the noise.
        """
        order = series.order
        return _filter(self.sigma**2, series.persistences(self.duration), residuals[order], variances[order])


def best_drift(series: Series, residuals: Floats) -> tuple[Drift, float]:
    """The drift that, with Gaussian noise of a fitted size, makes the residuals likeliest; and their log density.

    Args:
        series: The readings that share it. Some must follow others.
        residuals: (m,) not all 0.
    """
    from scipy.optimize import minimize

    def cost(logs: Floats) -> float:
        sigma, duration, noise_sigma = np.exp(logs)
        return -Drift(sigma, duration).log_density(series, residuals, np.full(len(residuals), noise_sigma**2))

    spread = math.sqrt(np.mean(residuals**2) / 2)
    usual_gap = np.mean(series.gaps[np.isfinite(series.gaps)])
    start = np.log([spread, 10 * usual_gap, spread])
    bounds = np.column_stack([start - 15, start + 15])  # they only keep the exponentials finite
    result = minimize(cost, start, method="L-BFGS-B", bounds=bounds)
    sigma, duration, _ = np.exp(result.x).tolist()
    return Drift(sigma, duration), -float(result.fun)


@lean_inline
def predict_drift(mean: Floats, covariance: Floats, entry: int, steps: DriftSteps, gap: int) -> None:
    """A kernel for the Kalman prediction of a drift that is part of a state.

    Args:
        mean: (d,) is moved.
        covariance: (d, d) is moved.
        entry: The drift's place in the state. The other entries stay as they are.
        steps: From `Drift.steps`.
        gap: The one of them to move over.
    """
    decay = steps.decay[gap]
    mean[entry] *= decay
    for other in range(len(mean)):
        covariance[entry, other] *= decay
        covariance[other, entry] *= decay
    covariance[entry, entry] += steps.noise[gap]


@lean
def _filter(stationary_variance: float, persistences: Floats, residuals: Floats, variances: Floats) -> float:
    mean = 0.0
    variance = 0.0
    log_density = 0.0
    for k in range(len(residuals)):
        mean *= persistences[k]
        variance = stationary_variance + persistences[k] ** 2 * (variance - stationary_variance)

        innovation = residuals[k] - mean
        innovation_variance = variance + variances[k]
        log_density -= (innovation**2 / innovation_variance + math.log(2 * math.pi * innovation_variance)) / 2

        gain = variance / innovation_variance
        mean += gain * innovation
        variance *= 1 - gain
    return log_density
