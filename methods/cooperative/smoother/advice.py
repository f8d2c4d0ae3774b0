"""Advice on odometry or a height that contradicts the ranges.

It is given only if a refit that follows it predicts held-out ranges better.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from workbench.arrays import Ints
from workbench.toolkit.holdout import predicts_better

from ..network import Network
from . import blocking, tuned
from .calibration import COMMON_OFFSET
from .covariance import anchor_folds, held_out_log_densities, stretch_folds
from .diagnostics import odometry_fits_badly
from .fitting import Fit
from .search import solve

# The usual mistakes, by the factor on the turns that undoes each.
MISTAKES = {-1.0: "clockwise", np.pi / 180: "in degrees", -np.pi / 180: "clockwise and in degrees"}


def odometry_advice(fit: Fit, rng: Generator) -> str | None:
    """A warning about the turns, if undoing a usual mistake makes the odometry fit and the ranges likelier."""
    network = fit.network
    omissions = stretch_folds(fit) or anchor_folds(fit)
    before = held_out_log_densities(fit, omissions, rng)

    total_gains = {}
    for factor, mistake in MISTAKES.items():
        refit = solve(_with_turns_times(network, factor), fit.options, rng).fit
        if odometry_fits_badly(refit):
            continue
        gains = held_out_log_densities(refit, omissions, rng) - before
        if predicts_better(gains, _groups(fit), tried=len(MISTAKES)):
            total_gains[mistake] = gains.sum()
    if not total_gains:
        return None
    mistake = max(total_gains, key=total_gains.__getitem__)
    return (
        f"the odometry contradicts the ranges: its turns seem to be {mistake}, "
        "and held-out ranges fit better with them in radians, anticlockwise"
    )


def fit_without_height(fit: Fit, rng: Generator) -> Fit | None:
    """The fit with free heights, if the stated ones are clearly worse; otherwise None.

    A wrong height shows as an offset, a blockage or a large sigma, so only then is it tested.
    """
    network = fit.network
    if network.known_heights is None:
        return None
    calibration = fit.calibration
    has_offset = calibration.fitted[COMMON_OFFSET] or calibration.fitted[calibration.anchor_offsets].any()
    if not (has_offset or fit.blocked_path is not None or fit.scale.sigma > network.sigma):
        return None

    data = replace(network.data, model=network.data.model.model_copy(update={"height": None}))
    free_fit = solve(Network.of(data), fit.options, rng).fit
    if is_as_close(fit, free_fit):
        return None
    omissions = anchor_folds(fit)
    gains = held_out_log_densities(free_fit, omissions, rng) - held_out_log_densities(fit, omissions, rng)
    return free_fit if predicts_better(gains, _groups(fit)) else None


def is_as_close(fit: Fit, free_fit: Fit) -> bool:
    """Whether a fit at fixed heights is about as close to the ranges as one with free heights."""
    if fit.blocked_path is None and free_fit.blocked_path is None:
        return fit.scale.sigma <= tuned.LEVEL_SIGMA_RATIO * free_fit.scale.sigma

    # Blockages can stand in for a difference in height, which shows in the likelihood and not in sigma.
    gain_per_range = blocking.likelihood_gain(free_fit, fit) / free_fit.link_counts.sum()
    return bool(gain_per_range <= np.log(tuned.LEVEL_SIGMA_RATIO))


def _groups(fit: Fit) -> Ints:
    """(m,) ranges whose errors may be alike share a number: those of a link in a window of time."""
    windows = (fit.network.times // tuned.WINDOW_STEPS).astype(np.int64)
    return fit.links.numbers * fit.network.steps + windows


def _with_turns_times(network: Network, factor: float) -> Network:
    """The turns' sigmas stay as stated, since they may be right where the turns are not."""
    odometry = network.data.odometry
    assert odometry is not None
    data = replace(network.data, odometry=replace(odometry, moves=odometry.moves * [1, 1, factor]))
    return Network.of(data, planar=network.dimensions == 2)
