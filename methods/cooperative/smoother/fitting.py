"""The robust fit of the whole record, and the learning of its model."""

import copy
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import sparse

from workbench.arrays import Bools, Floats, Ints
from workbench.compiled import side_by_side

from . import tuned
from .calibration import SCALE, Calibration
from .motion import Motion, seen_stride
from .noise import Noise, link_widths
from .reckoning import Reckoning
from .sharing import shared_errors
from .system import Geometry, Linearized, Prior
from .tuned import DRAWS


class Residuals(NamedTuple):
    """What some states and values make of the m ranges."""

    flat: Floats
    values: Floats
    vectors: Floats  # (m, dimensions) between their ends
    scaled: Floats  # the lengths of those, times the scale
    expected: Floats  # the ranges that they would give
    errors: Floats  # in sigmas
    slopes: Floats  # of their predictions, by the log of `expected`
    densities: Floats
    weights: Floats  # in reweighted least squares, with that of a correlated run


class Fit:
    """The states, with the model's values.

    Args:
        geometry: Of the network.
        flat: (steps * robots, width) the states to start from.
        scale_error: The prior's standard deviation of the log scale; 0 to trust the scale.
    """

    def __init__(self, geometry: Geometry, flat: Floats, scale_error: float) -> None:
        network = geometry.network
        self.geometry = geometry
        self.network = network
        self.flat = flat
        self.calibration = Calibration(network, scale_error)
        self.reckoning = Reckoning(geometry)
        self.values = np.zeros(len(self.calibration.spreads))
        self.correlation = tuned.FIRST_CORRELATION
        self.noise = Noise.stated(network.data.model.sigma, network.ranges)
        # The degrees of freedom that moving robots take. A larger scale shrinks their tracks, which the motion's prior
        # would reward; integrating the states out takes that back, at this cost for each unit of the log scale.
        self.used = 0.0
        self.widths = np.ones(len(network.ranges))  # of each range's noise, against the usual
        self._order = np.lexsort((network.times, *network.ends.T))
        # From too fast a motion the learning comes down. From too slow a one, it takes the lag for the ranges' error.
        self.motions = Motion.first(geometry, max(network.stride, seen_stride(network, self._order)))
        same = np.all(np.diff(network.ends[self._order], axis=0) == 0, axis=1)
        self._gaps = np.where(same, np.diff(network.times[self._order]), np.inf)
        self._refresh()

    @property
    def points(self) -> Floats:
        """(steps, robots, dimensions)."""
        return self.flat.reshape(self.network.steps, -1, self.geometry.width)[..., : self.network.dimensions]

    @property
    def headings(self) -> Floats:
        """(steps, robots) from -pi to pi; NaN for a robot with no odometry."""
        angles = np.angle(np.exp(1j * self.flat[:, -1])).reshape(self.network.steps, -1)
        return np.where(self.network.driven, angles, np.nan)

    @property
    def threads(self) -> int | None:
        """For `side_by_side`."""
        return None if len(self.network.ranges) + self.flat.size > tuned.WORTH_THREADS else 1

    @property
    def margin(self) -> float:
        """A difference in cost that errors which ranges share could make."""
        return tuned.AS_WELL + tuned.AS_WELL_EACH * float(self.weights.sum())

    @property
    def poor(self) -> bool:
        """Whether the ranges fit too badly for a sigma that was merely rough."""
        return self.noise.sigma > tuned.NOISIER * self.noise.given or self.noise.outliers > tuned.MANY_OUTLIERS

    @property
    def strained(self) -> bool:
        """Whether there is any sign that a fit with odometry is a local minimum."""
        bent = self.reckoning.factors.max() > tuned.STRAINED
        return bool(self.poor or len(self._stray_runs()) or bent or self.noise.outliers > tuned.STRAY_SHARE)

    @property
    def loose(self) -> Ints:
        """The moving robots that have no odometry, and for a while too few anchors to rule out a fold."""
        network = self.network
        robots = len(network.names)
        anchored = network.ends[:, 1] >= len(network.names)
        heard = np.zeros((robots, max(network.steps // tuned.WHILE, 1), len(network.anchors)), bool)
        whiles = np.minimum(network.times[anchored] // tuned.WHILE, heard.shape[1] - 1).astype(np.int64)
        heard[network.ends[anchored, 0], whiles, network.ends[anchored, 1] - robots] = True
        short = heard.sum(axis=2).min(axis=1) <= network.dimensions
        return np.flatnonzero(short & ~network.driven & (network.steps > 1))

    @property
    def creases(self) -> Ints:
        """The ranges at which a fold may end: those of the loose robots' stray runs."""
        rows = self._stray_runs()
        return np.compress(np.isin(self.network.ends[rows], self.loose).any(axis=1), rows)

    def at(self, flat: Floats, values: Floats) -> "Fit":
        """Another with the same model, which may descend beside this one."""
        other = copy.copy(self)
        other.flat = flat
        other.values = values
        return other

    def residuals(self, flat: Floats, values: Floats) -> Residuals:
        vectors, lengths = self.geometry.spans(flat)
        scaled = math.exp(values[SCALE]) * lengths
        expected = np.maximum(scaled + self.calibration.added(values), 1e-100)
        errors, slopes = self.noise.errors(self.network.ranges, expected) / self.widths
        densities, weights = self.noise.fits(errors)
        return Residuals(flat, values, vectors, scaled, expected, errors, slopes, densities, self.weights * weights)

    def cost(self, residuals: Residuals) -> float:
        """That of their states and values, with the priors'."""
        flat = residuals.flat
        values = residuals.values
        cost = -(self.weights @ np.log(residuals.densities))
        cost += self._prior.cost((flat - self._centre).ravel())
        if self.reckoning.count:
            cost += self.reckoning.cost(flat, values[self.calibration.odometry])
        return float(cost) + self.calibration.cost(values) + self.used * float(values[SCALE])

    def descend(self, tolerance: float = tuned.TOLERANCE) -> float:
        """Gauss-Newton on reweighted errors, with a line search, until a step gains little. Returns the cost."""
        now = self.residuals(self.flat, self.values)
        fitted = self.calibration.fitted
        cost = self.cost(now)
        precisions = self.calibration.spreads[fitted] ** -2
        change = np.zeros(len(fitted))
        for _ in range(tuned.ITERATIONS):
            system = self.linearize(fitted, now, damped=True)
            step, score = system.step(self._pull)
            score -= precisions * self.values[fitted] + self.used * (np.flatnonzero(fitted) == SCALE)
            change[fitted] = np.linalg.solve(system.information + np.diag(precisions), score)
            step = (step - system.response @ change[fitted]).reshape(self.flat.shape)
            before = cost
            for length in tuned.STEP_LENGTHS[self.network.moves is not None]:
                trial = self.residuals(self.flat + length * step, self.values + length * change)
                if (lower := self.cost(trial)) < cost:
                    self.flat = trial.flat
                    self.values = trial.values
                    now = trial
                    cost = lower
                    break
            if before - cost < tolerance + tuned.TOLERANCE_EACH * len(system.errors):
                break
        return cost

    def learn(self, rng: Generator, *, offsets: bool = False) -> None:
        """One step of expectation-maximization, with posterior draws for what the fit has absorbed.

        With `offsets`, it also decides which of those to fit.
        """
        now = self.residuals(self.flat, self.values)
        ranges = self.network.ranges
        system = self.linearize((self.calibration.spreads > 0) & offsets, now)
        draws = system.factor.draw(rng.standard_normal((DRAWS, self.flat.size)))
        leverages = np.sum((system.jacobian[: len(ranges)] @ draws) ** 2, axis=1) / DRAWS
        used = float(leverages.sum())  # the degrees of freedom that the states take
        self.used = used * (self.network.steps > 1)
        expected = now.expected
        errors = np.clip(now.errors, -tuned.ERROR_CLIP, tuned.ERROR_CLIP)[self._order]
        measured = 0.0
        if np.sum(near := self._gaps < tuned.SUCCESSIVE) >= tuned.FEWEST_SUCCESSIVE:
            first, later = (values - values.mean() for values in (errors[:-1][near], errors[1:][near]))
            correlation = first @ later / math.sqrt((first @ first) * (later @ later) + 1e-300)
            measured = self.correlation = float(np.clip(correlation, 0, tuned.MOST_CORRELATION))
        free = max(1 - used / self.weights.sum(), tuned.LEAST_FREEDOM)
        if self.noise.rounds:
            self.widths = link_widths(
                self.widths, self.geometry.link, system.errors[: len(ranges)], self.weights - leverages
            )
        self.noise = self.noise.refitted(
            np.maximum(expected + (ranges - expected) / self.widths, 0), expected, self.weights, free, measured
        )
        if offsets:
            self.values = self.calibration.choose(
                self.values,
                system.information,
                system.step(self._pull)[1] - self.used * (np.flatnonzero(self.calibration.spreads) == SCALE),
            )
        if self.network.steps > tuned.FEWEST_STEPS:
            draws = draws.reshape(*self.flat.shape, DRAWS)
            self.motions = [motion.refitted(self.flat, system, draws, measured, rng) for motion in self.motions]
        self.reckoning.learn(system, rng)
        self._refresh()

    def move_by(self, motions: list[Motion]) -> None:
        self.motions = motions
        self._refresh()

    def covariances(self, rng: Generator) -> Floats:
        """(steps * robots, width, width), from draws of the linearized posterior, the calibration's included."""
        fitted = self.calibration.fitted.copy()
        width = self.geometry.width
        fitted[SCALE] = self.calibration.spreads[SCALE] > 0  # though an offset has taken its place
        system = self.linearize(fitted, now := self.residuals(self.flat, self.values))

        def batch(own: Generator) -> Floats:
            draws = system.factor.draw(own.standard_normal((DRAWS, self.flat.size))).reshape(-1, width, DRAWS)
            return np.asarray(np.einsum("nak,nbk->nab", draws, draws) / DRAWS)

        total: Floats = np.mean(side_by_side(batch, rng.spawn(tuned.DRAW_BATCHES), self.threads), axis=0)
        response = system.response.reshape(*self.flat.shape, fitted.sum())
        precisions = self.calibration.spreads[fitted] ** -2
        total += response @ np.linalg.inv(system.information + np.diag(precisions)) @ response.transpose(0, 2, 1)
        if len(self.network.ranges):
            shared = shared_errors(self.network, system, np.sqrt(now.weights), precisions, rng)
            shared = shared.reshape(*self.flat.shape, -1)
            total += shared @ shared.transpose(0, 2, 1)
        return total * self.noise.inflation

    def report(self) -> dict[str, Any]:
        noise = self.noise
        step = self.network.data.step
        level = self.motions[0]
        found = self.calibration.report(self.values) | {
            "sigma": noise.sigma,
            "sigma_growth": noise.growth,
            "typical_range": noise.typical,
            "skew": noise.skew,
            "outlier_share": noise.outliers,
        }
        if self.network.steps > 1:
            found["correlation"] = self.correlation
        if self.network.steps > 1 and not self.network.driven.all():
            found["velocity_memory"] = -step / math.log(max(level.persistence, 1e-3))
            found["target_speed"] = level.speed * math.sqrt(2) / step
        if self.network.moves is not None:
            found["odometry_noise"], found["turn_noise"] = self.reckoning.factors.tolist()
        return found

    def linearize(self, varied: Bools, now: Residuals, *, damped: bool = False) -> Linearized:
        """About the present states, with their residuals, and the `varied` values. The ranges' rows come first."""
        roots = np.sqrt(now.weights)
        which = np.flatnonzero(varied)
        errors = roots * now.errors
        slopes = roots * now.slopes / now.expected
        factors = slopes * math.exp(2 * self.values[SCALE]) / now.scaled
        jacobian, transposed = self.geometry.jacobian(now.vectors, factors)
        by_values = slopes[:, None] * self.calibration.slopes(now.scaled, which)
        if self.reckoning.count:
            own = self.calibration.odometry
            more, rows, by_own = self.reckoning.linearize(self.flat, self.values[own])
            errors = np.append(errors, more)
            jacobian = sparse.vstack([jacobian, rows], format="csr")
            by_values = np.vstack([by_values, np.pad(by_own, ((0, 0), (own.start, 0)))[:, which]])
            transposed = jacobian.T
        return Linearized(errors, jacobian, transposed, by_values, self._damped if damped else self._prior)

    @property
    def _pull(self) -> Floats:
        return self._prior.times((self._centre - self.flat).ravel())

    def _refresh(self) -> None:
        """Each range's weight is the one that least squares gives it in the mean of a correlated run."""
        linked = self.correlation ** np.maximum(self._gaps, 1e-3)
        sides = np.concatenate([[1], (1 - linked) / (1 + linked), [1]])
        self.weights = np.empty(len(self._order))
        self.weights[self._order] = ((sides[:-1] + sides[1:]) / 2)[: len(self._order)]
        self._centre = np.zeros(self.geometry.width)
        for motion in self.motions:
            self._centre[motion.axes] = motion.centre
        # A heading has no prior, but for a trace of one that keeps the unused ones from being singular.
        placed = np.arange(self.geometry.width) < self.network.dimensions
        loose = np.tile(np.where(placed, self.geometry.vague, tuned.LOOSE_HEADING), len(self.flat))
        kicks = [motion.rows for motion in self.motions if motion.free.any()]
        self._prior = Prior(loose, kicks, [rows.T for rows in kicks])
        # A step that a range leaves free still bends that range, once it is about as long.
        bend = math.sqrt(self.network.steps) * self.noise.typical * self.noise.sigma * tuned.DAMPING
        self._damped = self._prior._replace(diagonal=loose + 1 / bend)

    def _stray_runs(self) -> Ints:
        """The last range of each run of a link's that all fit badly."""
        stray = np.abs(self.residuals(self.flat, self.values).errors)[self._order] > tuned.ERROR_CLIP
        counts: Floats = np.cumsum(np.append(np.zeros(tuned.STRAY_RUN), stray), dtype=np.float64)
        return np.compress(counts[tuned.STRAY_RUN :] - counts[: -tuned.STRAY_RUN] == tuned.STRAY_RUN, self._order)
