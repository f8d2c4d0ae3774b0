"""Advice on odometry that contradicts the ranges. It is given only if following it predicts held-out ranges better."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from workbench.toolkit.holdout import predicts_better

from ..network import Network
from . import tuned
from .covariance import held_out_log_densities
from .diagnostics import odometry_fits_badly
from .fitting import Fit
from .search import solve

# The usual mistakes, by the factor on the turns that undoes each.
MISTAKES = {-1.0: "clockwise", np.pi / 180: "in degrees", -np.pi / 180: "clockwise and in degrees"}


def odometry_advice(fit: Fit, rng: Generator) -> str | None:
    """What is wrong with the turns, if undoing a usual mistake makes the odometry fit and the ranges likelier."""
    network = fit.network
    before = held_out_log_densities(fit, rng)
    windows = (network.times // tuned.WINDOW_STEPS).astype(np.int64)
    _, groups = np.unique(fit.links.numbers * network.steps + windows, return_inverse=True)

    total_gains = {}
    for factor, mistake in MISTAKES.items():
        refit = solve(_with_turns_times(network, factor), fit.options, rng).fit
        if odometry_fits_badly(refit):
            continue
        gains = held_out_log_densities(refit, rng) - before
        if predicts_better(gains, groups, tried=len(MISTAKES)):
            total_gains[mistake] = gains.sum()
    if not total_gains:
        return None
    mistake = max(total_gains, key=total_gains.__getitem__)
    return f"its turns seem to be {mistake}, and held-out ranges fit better with them in radians, anticlockwise"


def _with_turns_times(network: Network, factor: float) -> Network:
    """The turns' sigmas stay as stated, since they may be right where the turns are not."""
    odometry = network.data.odometry
    assert odometry is not None
    data = replace(network.data, odometry=replace(odometry, moves=odometry.moves * [1, 1, factor]))
    return Network.of(data, planar=network.dimensions == 2)
