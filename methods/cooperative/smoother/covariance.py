"""The covariance of each state. It is the sum of three parts, times the factor that `noise` gives.

1. That of the linearized posterior at fixed parameters, from random draws.
2. The parameters' uncertainty, carried to the states.
3. The effect of errors that many ranges share, and that therefore do not average out: a node's own, a link's, or a
   link's during a window of time. The fit absorbs much of them, so its residuals look better than its positions are.

The variance of each kind of shared error is found from what is left in the residuals, by equating their squared group
sums to their expectations. See Rao, "Estimation of variance and covariance components: MINQUE theory" (1971).
"""

import numpy as np
from numpy.random import Generator
from scipy import sparse
from scipy.optimize import nnls

from workbench.arrays import Floats, Ints
from workbench.compiled import side_by_side

from . import tuned
from .calibration import LOG_SCALE
from .fitting import Fit
from .system import LinearSystem


def state_covariances(fit: Fit, rng: Generator) -> Floats:
    """(steps * robots, state_size, state_size) the covariance of each of the fit's states."""
    calibration = fit.calibration
    varied = calibration.fitted.copy()
    varied[LOG_SCALE] = calibration.prior_sigmas[LOG_SCALE] > 0  # it is uncertain even if an offset took its place
    evaluation = fit.evaluate()
    system = fit.linearize(evaluation, varied)

    def sample_covariances(batch_rng: Generator) -> Floats:
        normals = batch_rng.standard_normal((tuned.POSTERIOR_DRAWS, fit.states.size))
        draws = system.factor.draw(normals).reshape(*fit.states.shape, -1)
        return np.asarray(np.einsum("nak,nbk->nab", draws, draws) / tuned.POSTERIOR_DRAWS)

    batches = side_by_side(sample_covariances, rng.spawn(tuned.COVARIANCE_BATCHES), fit.threads)
    covariances: Floats = np.mean(batches, axis=0)

    prior_information = np.diag(calibration.prior_sigmas[varied] ** -2)
    parameter_covariance = np.linalg.inv(system.parameter_information + prior_information)
    sensitivity = system.sensitivity.reshape(*fit.states.shape, varied.sum())
    covariances += sensitivity @ parameter_covariance @ sensitivity.mT

    if len(fit.network.ranges):
        designs = [_design_matrix(groups, evaluation.weights, system) for groups in _groupings(fit)]
        effects = _shared_error_effects(designs, system, parameter_covariance, rng)
        effects = effects.reshape(*fit.states.shape, -1)
        covariances += effects @ effects.mT

    return covariances * fit.noise.covariance_factor(fit.options.max_sigma_ratio)


def _groupings(fit: Fit) -> list[Ints]:
    """For each kind of shared error, (m, k) the numbers of the k groups that each range is in."""
    network = fit.network
    by_node = network.ends
    if network.steps <= tuned.WINDOW_STEPS:
        return [by_node]

    by_link = fit.links.numbers
    windows = (network.times // tuned.WINDOW_STEPS).astype(np.int64)
    _, by_link_and_window = np.unique(by_link * network.steps + windows, return_inverse=True)
    return [by_node, by_link[:, None], by_link_and_window[:, None]]


def _design_matrix(groups: Ints, weights: Floats, system: LinearSystem) -> sparse.csr_array:
    """(rows, groups) the change in the system's residuals if all the ranges of a group err by one sigma."""
    range_count, groups_per_range = groups.shape
    rows = np.arange(range_count).repeat(groups_per_range)
    values = np.sqrt(weights).repeat(groups_per_range)
    columns = groups.ravel()
    shape = len(system.residuals), columns.max() + 1
    return sparse.csr_array((values, (rows, columns)), shape=shape)


def _shared_error_effects(
    designs: list[sparse.csr_array], system: LinearSystem, parameter_covariance: Floats, rng: Generator
) -> Floats:
    """A matrix (states.size, any) whose product with its transpose is the covariance that the shared errors add."""
    state_effects = []
    leftovers = []
    chance_squares = []
    for design in designs:
        # Feed errors of this kind to the fit, and see how much moves the states and how much stays in the residuals.
        errors = design @ _probes(design.shape[1], rng)
        state_effect, equations = system.eliminate_states(errors)
        parameter_effect = parameter_covariance @ equations.gradient
        state_effect -= system.sensitivity @ parameter_effect
        leftover = errors - system.jacobian @ state_effect - system.parameter_jacobian @ parameter_effect

        state_effects.append(state_effect)
        leftovers.append(leftover)
        chance_squares.append(np.sum(errors * leftover))

    def squared_group_sums(residuals: Floats) -> Floats:
        """For each kind, the sum over its groups of the square of the group's summed residuals."""
        return np.array([np.sum((design.T @ residuals) ** 2) for design in designs])

    # The observed squares are expected to be `chance_squares + coefficients @ variances`.
    observed_squares = squared_group_sums(system.residuals)
    coefficients = np.column_stack([squared_group_sums(leftover) for leftover in leftovers])
    standard_errors = np.sqrt(2 * coefficients.diagonal()) + 1  # of the observed squares, if nothing is shared
    excess = (observed_squares - chance_squares) / standard_errors
    excess = np.where(excess > tuned.SIGNIFICANT_SIGMAS, excess, 0.0)
    variances, _ = nnls(coefficients / standard_errors[:, None], excess)

    for kind, variance in enumerate(variances):
        state_effects[kind] *= np.sqrt(variance)
    return np.hstack(state_effects)


def _probes(groups: int, rng: Generator) -> Floats:
    """A matrix (groups, any) whose product with its transpose is the identity: on average, or for few, exactly."""
    if groups <= 2 * tuned.POSTERIOR_DRAWS:  # then being exact costs at most twice as much
        return np.eye(groups)
    signs = rng.choice([-1.0, 1.0], (groups, tuned.POSTERIOR_DRAWS))
    return np.asarray(signs / np.sqrt(tuned.POSTERIOR_DRAWS))
