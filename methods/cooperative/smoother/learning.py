"""Learning the model from a solution, by expectation-maximization (EM).

The E-step takes the posterior of the states to be Gaussian about the solution, and draws from it. The draws show how
much of each range's error the solution has absorbed, which its residual alone would hide. The M-step then refits each
part of the model in turn. See Dempster, Laird and Rubin, "Maximum likelihood from incomplete data via the EM
algorithm" (1977).
"""

import numpy as np
from numpy.random import Generator

from workbench.arrays import Floats

from . import tuned
from .fitting import Evaluation, Fit
from .noise import refit_link_scales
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

    correlation = fit.links.estimate_correlation(evaluation.errors)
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


def _refit_noise(fit: Fit, evaluation: Evaluation, system: LinearSystem, leverages: Floats, correlation: float) -> None:
    """Refit the scales of the links, and then the distribution that all ranges share."""
    ranges = fit.network.ranges
    counts = fit.range_counts
    pseudo_count = fit.options.pseudo_count
    if fit.noise.is_fitted:
        residuals = system.residuals[: len(ranges)]
        fit.link_scales = refit_link_scales(
            fit.link_scales, fit.links.numbers, residuals, counts - leverages, pseudo_count
        )

    # What the ranges would have read, if all links were equally noisy.
    expected = evaluation.expected
    equalized_ranges = np.maximum(expected + (ranges - expected) / fit.link_scales, 0)
    free_share = max(1 - leverages.sum() / counts.sum(), tuned.MIN_FREE_SHARE)
    fit.noise = fit.noise.refitted(equalized_ranges, expected, counts, free_share, correlation, pseudo_count)
