"""The robust fit of the whole record, and the model that it learns.

- A range is `scale` times the distance, with the noise of `noise`.
- Successive errors of a link are correlated, so a run of ranges counts as fewer.
- A robot's velocity persists from step to step.
"""

import math
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import sparse

from workbench.arrays import Floats

from .noise import Noise
from .system import Factor, Geometry

DRAWS = 24


class Fit:
    """Positions `flat` (steps * robots, 2), with the model's values."""

    def __init__(self, geometry: Geometry, flat: Floats, scale_error: float) -> None:
        network = geometry.network
        self.geometry, self.network, self.flat, self.scale_error = geometry, network, flat, scale_error
        self.log_scale = 0.0
        self.correlation = 0.5
        self.noise = Noise.stated(network.data.model.sigma, network.ranges)
        self.keep, self.speed = 0.8, network.stride / math.sqrt(2)
        self.rivals = np.zeros(self.points.shape[:2])  # how far off another solution that fits as well puts each
        self._order = np.lexsort((network.times, *network.ends.T))
        same = np.all(np.diff(network.ends[self._order], axis=0) == 0, axis=1)
        self._gaps = np.where(same, np.diff(network.times[self._order]), np.inf)
        self._refresh()

    @property
    def points(self) -> Floats:
        return self.flat.reshape(self.network.steps, -1, 2)

    def cost(self, flat: Floats, log_scale: float) -> float:
        ranges = -self.weights @ np.log(self.noise.density(self._errors(flat, log_scale)[0]))
        return float(ranges + np.sum(flat * (self.prior @ flat)) / 2 + (log_scale / (self.scale_error or 1)) ** 2 / 2)

    def descend(self, iterations: int) -> float:
        """Gauss-Newton on reweighted errors, with a line search. Returns the cost."""
        cost = self.cost(self.flat, self.log_scale)
        for _ in range(iterations):
            errors, jacobian, by_scale, factor = self._linearize(damped=True)
            gradient = jacobian.T @ errors - (self.prior @ self.flat).ravel()
            border = jacobian.T @ by_scale
            step, response = factor.solve(np.column_stack([gradient, border])).T
            change = 0.0
            if self.scale_error:
                change = (by_scale @ errors - self.log_scale / self.scale_error**2 - border @ step) / (
                    by_scale @ by_scale + self.scale_error**-2 - border @ response
                )
            step = (step - change * response).reshape(-1, 2)
            trials = (
                (self.cost(self.flat + n * step, self.log_scale + n * change), n) for n in (1.5, 0.7, 0.3, 0.1, 0.02)
            )
            lower, length = next((trial for trial in trials if trial[0] < cost), (cost, 0.0))
            self.flat, self.log_scale = self.flat + length * step, self.log_scale + length * change
            cost, gain = lower, cost - lower
            if gain < 1e-3 + 2e-5 * len(errors):
                break
        return cost

    def learn(self, rng: Generator) -> None:
        """One step of expectation-maximization, with posterior draws for what the fit has absorbed."""
        _, jacobian, _, factor = self._linearize(damped=False)
        draws = factor.colour(rng.standard_normal((self.flat.size, DRAWS)))
        used = float(np.sum((jacobian @ draws) ** 2)) / DRAWS  # the degrees of freedom that the positions take
        errors = np.clip(self._errors(self.flat, self.log_scale)[0], -3, 3)[self._order]
        slow = 0.0
        if np.sum(near := self._gaps < 1.5) >= 30:
            now, later = (values - values.mean() for values in (errors[:-1][near], errors[1:][near]))
            slow = self.correlation = float(
                np.clip(now @ later / math.sqrt((now @ now) * (later @ later) + 1e-300), 0, 0.95)
            )
        expected = math.exp(self.log_scale) * np.hypot(*(self.geometry.links @ self.flat + self.geometry.offsets).T)
        self.noise = self.noise.refitted(
            self.network.ranges, expected, self.weights, max(1 - used / self.weights.sum(), 0.2), slow
        )
        if self.network.steps > 10:
            self._learn_motion(draws.reshape(len(self.flat), -1), slow)
        self._refresh()

    def covariances(self, rng: Generator) -> Floats:
        """(steps * robots, 2, 2), from draws of the linearized posterior, the scale's included."""
        _, jacobian, by_scale, factor = self._linearize(damped=False)
        total = np.zeros((len(self.flat), 2, 2))
        for _ in range(6):
            draws = factor.colour(rng.standard_normal((self.flat.size, DRAWS))).reshape(-1, 2, DRAWS)
            total += draws @ draws.transpose(0, 2, 1) / (6 * DRAWS)
        if self.scale_error:
            response = factor.solve(border := jacobian.T @ by_scale)
            variance = 1 / (by_scale @ by_scale + self.scale_error**-2 - border @ response)
            total += variance * response.reshape(-1, 2, 1) * response.reshape(-1, 1, 2)
        return total * self.noise.caution

    def report(self) -> dict[str, Any]:
        noise = self.noise
        fitted = {
            "range_scale": math.exp(self.log_scale), "sigma": noise.sigma, "sigma_growth": noise.growth,
            "typical_range": noise.typical, "skew": noise.skew, "outlier_share": noise.outliers,
        }  # fmt: skip
        moving = {
            "correlation": self.correlation,
            "velocity_memory": -self.network.data.step / math.log(max(self.keep, 1e-3)),
            "target_speed": self.speed * math.sqrt(2) / self.network.data.step,
        }
        return fitted | moving if self.network.steps > 1 else fitted

    def _refresh(self) -> None:
        """Each range's weight is the one that least squares gives it in the mean of a correlated run."""
        linked = self.correlation ** np.maximum(self._gaps, 1e-3)
        sides = np.pad((1 - linked) / (1 + linked), 1, constant_values=1)
        self.weights = np.empty(len(self._order))
        self.weights[self._order] = ((sides[:-1] + sides[1:]) / 2)[: len(self._order)]
        self.prior = self.geometry.prior(self.keep, self.speed)
        self._planar_prior = sparse.csr_array(sparse.kron(self.prior, sparse.eye_array(2)))

    def _errors(self, flat: Floats, log_scale: float) -> tuple[Floats, Floats, Floats]:
        """In sigmas; with the links' vectors, and the slope of each error's prediction by the log distance."""
        vectors = self.geometry.links @ flat + self.geometry.offsets
        errors, slopes = self.noise.errors(self.network.ranges, math.exp(log_scale) * np.hypot(*vectors.T) + 1e-300)
        return errors, vectors, slopes

    def _linearize(self, *, damped: bool) -> tuple[Floats, sparse.csr_array, Floats, Factor]:
        """Whitened errors, their Jacobians by the positions and by the log scale, and the factor of the Hessian."""
        errors, vectors, by_scale = self._errors(self.flat, self.log_scale)
        roots = np.sqrt(self.weights * self.noise.shares(errors))
        squared = np.sum(vectors**2, axis=1) + 1e-300
        links, slopes = self.geometry.links, vectors * (roots * by_scale / squared)[:, None]
        values = links.data[:, None] * np.repeat(slopes, np.diff(links.indptr), axis=0)
        columns = 2 * links.indices[:, None] + np.arange(2)
        jacobian = sparse.csr_array(
            (values.ravel(), columns.ravel(), 2 * links.indptr), shape=(len(errors), self.flat.size)
        )
        hessian = jacobian.T @ jacobian + self._planar_prior
        if damped:  # a step that a range leaves free still bends that range, once it is about as long
            hessian = hessian + sparse.eye_array(self.flat.size) / (
                self.network.steps**0.5 * self.noise.typical * self.noise.sigma * 10
            )
        return roots * errors, jacobian, roots * by_scale, Factor(sparse.csr_array(hessian))

    def _learn_motion(self, draws: Floats, slow: float) -> None:
        """MacKay's rule for the size of the kicks, and the velocity's own correlation for its memory.

        With errors of correlation `slow`, up to half of the kicks are put down to those errors.
        """
        robots = len(self.network.names)
        kicks = self.geometry.kicks(self.keep)
        determined = 2 * kicks.shape[0] - float(np.sum((kicks @ draws) ** 2)) / DRAWS / self.speed**2
        kick = (np.sum((kicks @ self.flat) ** 2) + 5 * self.speed**2) / (max(determined, 0) + 5) * (1 - self.keep**2)
        kick *= 1 - slow / 2
        velocities = self.geometry.velocity @ np.hstack([self.flat, draws / math.sqrt(DRAWS)])
        now, later = velocities[:-robots], velocities[robots:]
        # Slow errors of the ranges look like motion, so the stated speed stands unless it is off by a factor of two.
        found = float(np.sum(velocities**2)) / (2 * len(velocities))
        stated = self.network.stride**2 / 2
        variance = float(np.clip(stated, found / 4, 4 * found))
        direct = np.sum(now * later) / math.sqrt(np.sum(now**2) * np.sum(later**2))
        self.keep = float(np.clip(direct if direct < 0.5 else math.sqrt(max(1 - kick / variance, 0.1)), 0, 0.998))
        self.speed = math.sqrt(variance)
