"""The covariance of each state, checked on ranges that are left out.

The linearized posterior has two parts: that at fixed parameters, which is found from random draws, and the parameters'
uncertainty, carried to the states. It knows only the errors of the model. The fit absorbs much of any other error that
many ranges share, so its residuals look better than its positions are.

So each anchor's ranges are left out in turn, and then those of stretches of time, and the fit takes one Gauss-Newton
step without them. If the positions move further than they should, or those ranges are predicted worse,
`holdout.widening` widens the covariances by that.

No fold shows an offset that a robot's own radio adds to all its ranges, since the robot cannot do without them. The
variance of such offsets is found from the sums of each robot's residuals, and their effect is added. See Rao,
"Estimation of variance and covariance components: MINQUE theory" (1971).
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import sparse

from workbench.arrays import Bools, Floats
from workbench.compiled import side_by_side
from workbench.toolkit.holdout import Fold, widening

from . import tuned
from .calibration import LOG_SCALE
from .fitting import Fit
from .system import LinearSystem


class _Refit(NamedTuple):
    """A fit without k of its ranges."""

    moves: Floats  # (states, state_size)
    covariances: Floats  # (states, state_size, state_size)
    errors: Floats  # (k,) the standardized errors of those ranges
    spreads: Floats  # (k,) the factor on their scale, for the uncertainty of their prediction


def position_covariances(fit: Fit, rng: Generator) -> list[Floats]:
    """The horizontal covariances (states, 2, 2), and in three dimensions the vertical ones (states, 1, 1)."""
    posterior = _Posterior(fit, rng)
    by_anchor = anchor_folds(fit)
    omissions = [*by_anchor, *stretch_folds(fit)]
    refits = side_by_side(posterior.without, omissions, fit.threads)

    # The user may know of errors that no fold shows, and say so with a generous sigma.
    least_factor = min(fit.network.sigma / fit.scale.sigma, fit.options.max_sigma_ratio) ** 2 / fit.noise.variance_ratio

    of_robots_offsets = posterior.of_robots_offsets(rng)
    widened = []
    for motion in fit.motions:
        axes = motion.axes
        covariances = posterior.covariances[:, axes, axes]
        folds = []
        for omitted, refit in zip(omissions, refits, strict=True):
            errors = refit.errors / refit.spreads / np.sqrt(fit.noise.variance_ratio)
            is_clear = fit.p_clear[omitted] > 0.5
            folds.append(Fold(refit.moves[:, axes], refit.covariances[:, axes, axes], errors[is_clear]))

        # An error that lasts for ever does not show between stretches, so those must not dilute what the anchors show.
        factors = np.maximum(widening(covariances, folds), widening(covariances, folds[: len(by_anchor)]))
        widened.append(
            np.maximum(factors, least_factor)[:, None, None] * covariances + of_robots_offsets[:, axes, axes]
        )
    return widened


def held_out_log_densities(fit: Fit, omissions: list[Bools], rng: Generator) -> Floats:
    """(m,) the log density of each range, as predicted without the fold that leaves it out; 0 if none does."""
    posterior = _Posterior(fit, rng)
    log_densities = np.zeros(len(fit.network.ranges))
    for omitted in omissions:
        refit = posterior.without(omitted)
        densities, _, _ = fit.noise.terms(refit.errors / refit.spreads)
        log_densities[omitted] = np.log(densities / refit.spreads) + fit.log_jacobians[omitted]
    return log_densities


def anchor_folds(fit: Fit) -> list[Bools]:
    """For each fold, (m,) the ranges that it leaves out: those of an anchor, or of several if there are many."""
    second_ends = fit.network.ends[:, 1]
    anchors = np.unique(second_ends[second_ends >= fit.network.robots])
    count = min(len(anchors), tuned.ANCHOR_FOLDS)
    return [np.isin(second_ends, anchors[fold::count]) for fold in range(count)]


def stretch_folds(fit: Fit) -> list[Bools]:
    """The same for windows of time, which the folds take by turns. A record of under two windows has none."""
    if fit.network.steps < 2 * tuned.WINDOW_STEPS:
        return []
    turns = fit.network.times // tuned.WINDOW_STEPS % tuned.STRETCH_FOLDS
    return [turns == turn for turn in np.unique(turns)]


def _normals(size: int, rng: Generator) -> Floats:
    """(any, size) rows whose mean outer product is the identity: on average, or if they are short, exactly."""
    if size <= tuned.COVARIANCE_BATCHES * tuned.POSTERIOR_DRAWS:
        return np.asarray(np.sqrt(size) * np.eye(size))
    return rng.standard_normal((tuned.POSTERIOR_DRAWS, size))


class _Posterior:
    """The Gaussian about a fit's solution.

    Attributes:
        covariances: (states, state_size, state_size) that of each state.
    """

    def __init__(self, fit: Fit, rng: Generator) -> None:
        self._fit = fit
        self._varied = fit.calibration.fitted.copy()
        self._varied[LOG_SCALE] = fit.calibration.prior_sigmas[LOG_SCALE] > 0  # even if an offset took its place
        self._evaluation = fit.evaluate()
        self._system = fit.linearize(self._evaluation, self._varied)
        self._steps = fit.step(self._system, self._evaluation, self._varied)

        # Reweighted least squares overstates the cost's curvature, and so understates both variances and moves.
        self._ratio = fit.noise.variance_ratio

        def sample(batch_rng: Generator) -> Floats:
            normals = _normals(fit.states.size, batch_rng)
            return self._covariances_of(self._system.factor.draw(normals))

        batches = side_by_side(sample, rng.spawn(tuned.COVARIANCE_BATCHES), fit.threads)
        self._sampled = np.mean(batches, axis=0)
        self.covariances = self._ratio * (self._sampled + self._carried_covariances(self._system))

        # Every fold draws with the same random numbers, so that chance cancels from what it adds to the covariances.
        self._normals = _normals(fit.states.size, rng)
        self._sampled_in_common = self._covariances_of(self._system.factor.draw(self._normals.copy()))

    def without(self, omitted: Bools) -> _Refit:
        """The linearized refit without the `omitted` (m,) ranges."""
        fit = self._fit
        evaluation = self._evaluation
        system = fit.linearize(evaluation._replace(weights=np.where(omitted, 0, evaluation.weights)), self._varied)
        state_step, parameter_step = fit.step(system, evaluation, self._varied)
        state_move = self._ratio * (state_step - self._steps[0])
        parameter_move = self._ratio * (parameter_step - self._steps[1])[self._varied]

        draws = system.factor.draw(self._normals.copy())
        sampled = self._sampled + self._covariances_of(draws) - self._sampled_in_common
        covariances = self._ratio * (sampled + self._carried_covariances(system))

        # The whole system's rows are weighted, so they are divided by the roots of the weights.
        rows = np.flatnonzero(omitted)
        by_states = self._system.jacobian[rows]
        by_parameters = self._system.parameter_jacobian[rows]
        weights = evaluation.weights[rows] + 1e-300
        changes = (by_states @ state_move.ravel() + by_parameters @ parameter_move) / np.sqrt(weights)
        carried = by_parameters - by_states @ system.sensitivity
        variances = np.mean((by_states @ draws) ** 2, axis=1)
        variances += np.sum(carried @ self._parameter_covariance(system) * carried, axis=1)
        return _Refit(state_move, covariances, evaluation.errors[rows] - changes, np.sqrt(1 + variances / weights))

    def of_robots_offsets(self, rng: Generator) -> Floats:
        """(states, state_size, state_size) the covariances that the robots' offsets add; 0 unless those are clear."""
        network = self._fit.network
        system = self._system
        if network.robots == 1:  # its offset is the common one of `calibration`
            return np.zeros(self.covariances.shape)

        # A column has the change in the system's residuals if one robot's ranges all err by a sigma.
        rows, ends = np.nonzero(network.ends < network.robots)
        entries = np.sqrt(self._evaluation.weights[rows]), (rows, network.ends[rows, ends])
        design = sparse.csr_array(entries, shape=(len(system.residuals), network.robots))

        # Feed random offsets to the fit, and see how much moves the states and how much stays in the residuals.
        errors = design @ _normals(network.robots, rng).T
        state_effects, equations = system.eliminate_states(errors)
        parameter_effects = self._parameter_covariance(system) @ equations.gradient
        state_effects -= system.sensitivity @ parameter_effects
        leftovers = errors - system.jacobian @ state_effects - system.parameter_jacobian @ parameter_effects

        # The squared sums of the robots' residuals are expected to be `by_chance + by_offsets * variance`.
        by_chance = np.sum(errors * leftovers) / errors.shape[1]
        by_offsets = np.sum((design.T @ leftovers) ** 2) / errors.shape[1]
        excess = np.sum((design.T @ system.residuals) ** 2) - by_chance
        if excess <= tuned.SIGNIFICANT_SIGMAS * (np.sqrt(2 * by_offsets) + 1):
            return np.zeros(self.covariances.shape)
        return np.asarray(self._ratio * excess / by_offsets * self._covariances_of(state_effects))

    def _covariances_of(self, draws: Floats) -> Floats:
        """Those of each state, in some draws (states.size, any)."""
        draws = draws.reshape(*self._fit.states.shape, -1)
        return np.asarray(np.einsum("nak,nbk->nab", draws, draws) / draws.shape[-1])

    def _parameter_covariance(self, system: LinearSystem) -> Floats:
        prior_information = np.diag(self._fit.calibration.prior_sigmas[self._varied] ** -2)
        return np.asarray(np.linalg.inv(system.parameter_information + prior_information))

    def _carried_covariances(self, system: LinearSystem) -> Floats:
        """What the parameters' uncertainty adds to each state's covariance."""
        sensitivity = system.sensitivity.reshape(*self._fit.states.shape, self._varied.sum())
        return np.asarray(sensitivity @ self._parameter_covariance(system) @ sensitivity.mT)
