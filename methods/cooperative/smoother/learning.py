"""Learning the model from a solution, by expectation-maximization (EM).

The E-step takes the posterior of the states to be Gaussian about the solution, and draws from it. The draws show how
much of each range's error the solution has absorbed, which its residual alone would hide. The M-step then refits each
part of the model in turn. See Dempster, Laird and Rubin, "Maximum likelihood from incomplete data via the EM
algorithm" (1977).
"""

import numpy as np
from numpy.random import Generator

from workbench.arrays import Floats
from workbench.models.errors import group_scales
from workbench.toolkit import pseudo_counts

from . import tuned
from .fitting import Evaluation, Fit
from .system import LinearSystem


def em_step(fit: Fit, rng: Generator, *, select_offsets: bool = False) -> None:
    """Refit the fit's model to its solution. With `select_offsets`, also decide which offsets of the ranges to fit."""
    network = fit.network
    pseudo_count = fit.options.pseudo_count
    evaluation = fit.evaluate()
    varied = np.zeros(len(fit.parameters), bool)
    if select_offsets:
        varied = fit.calibration.prior_sigmas > 0
    system = fit.linearize(evaluation, varied)

    # A range's leverage is the degrees of freedom that the states take from it.
    normals = rng.standard_normal((tuned.POSTERIOR_DRAWS, fit.states.size))
    draws = system.factor.draw(normals)
    prediction_draws = system.jacobian[: len(network.ranges)] @ draws
    leverages = np.mean(prediction_draws**2, axis=1)
    if network.steps > 1:
        fit.scale_penalty = float(leverages.sum())

    correlation = fit.links.estimate_correlation(fit.p_clear * evaluation.errors)
    if correlation is None:
        # Too few ranges follow each other. `fit.correlation` still weighs the ranges, but the fits below assume none.
        correlation = 0.0
    else:
        fit.correlation = correlation

    _refit_noise(fit, evaluation, system, leverages, correlation)
    if select_offsets:
        _, equations = fit.eliminate_states(system, fit.states, varied)
        fit.parameters = fit.calibration.select_offsets(fit.parameters, equations, fit.options.offset_evidence)
    if network.steps > tuned.MIN_STEPS_TO_LEARN_MOTION:
        draws = draws.reshape(*fit.states.shape, -1)
        fit.motions = [
            motion.refitted(fit.states, system, draws, correlation, pseudo_count, rng) for motion in fit.motions
        ]
    fit.odometry.refit_noise_factors(system, pseudo_count, rng)
    fit.refresh()
    _refit_blocked_path(fit)


def _refit_noise(fit: Fit, evaluation: Evaluation, system: LinearSystem, leverages: Floats, correlation: float) -> None:
    """Refit the scales of the links, and then the distribution that all ranges share."""
    ranges = fit.network.ranges
    counts = fit.range_counts
    pseudo_count = fit.options.pseudo_count
    if fit.is_learnt:
        residuals = system.residuals[: len(ranges)] * fit.link_scales
        fit.link_scales = group_scales(fit.links.numbers, residuals, counts - leverages, pseudo_count)

    # What a sample of the ranges would have read, if all links were equally noisy.
    sample = slice(0, None, 1 + len(ranges) // tuned.MAX_EM_SAMPLE)
    expected = evaluation.expected[sample].copy()
    equalized = np.maximum(expected + (ranges[sample] - expected) / fit.link_scales[sample], 0)

    freedom = max(counts.sum() - leverages.sum(), tuned.MIN_FREE_SHARE * counts.sum())
    freedoms = freedom * counts[sample] / counts[sample].sum()
    stated_sigma = fit.network.sigma
    scale, noise = fit.scale.fitted(fit.noise, equalized, expected, freedoms, tuned.MIN_SIGMA_SHARE * stated_sigma)

    # The skew needs a fitted sigma. Once it is found it stays, since errors standardized with it no longer show it.
    # Blocked paths take its place.
    if fit.is_learnt and not scale.skew and fit.blocked_path is None:
        errors, _ = scale.standardize(equalized, expected)
        scale = scale.with_skew_of(errors, freedom)

    squares = counts.sum() * scale.sigma**2
    sigma = float(pseudo_counts.sigma(squares, freedom, prior=stated_sigma, pseudo_count=pseudo_count))
    # The tracks absorb a link's slow errors, so with correlated errors a larger stated sigma is partly believed.
    stated_ratio = max(stated_sigma / sigma, 1)
    if fit.blocked_path is not None:  # the stated sigma may have been meant to cover the blockages
        stated_ratio = min(stated_ratio, tuned.MAX_STATED_RATIO)
    sigma *= stated_ratio**correlation

    fit.scale = scale._replace(sigma=sigma)
    fit.noise = noise._replace(outlier_span=fit.scale.outlier_span)
    fit.is_learnt = True


def _refit_blocked_path(fit: Fit) -> None:
    """Refit how often the links are blocked, by how much, and for how long, if they may be."""
    if fit.blocked_path is None:
        return
    evaluation = fit.evaluate()
    lengths = evaluation.scaled_distances / fit.scale.typical
    fit.blocked_path = fit.blocked_path._replace(shortest=tuned.SIGNIFICANT_SIGMAS * fit.scale.sigma)
    for _ in range(tuned.BLOCKED_EM_STEPS):
        fit.blocked_path = fit.blocked_path.em_step(fit.links.series, fit.blockages(evaluation), lengths)
