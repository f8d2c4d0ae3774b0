"""A sample of the recording solved again with other settings, to find the cause of a poor fit.

Each setting must fit far better, which is quick to see, and then pass the test of `held_out`.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats

from . import tuned
from .alignment import align
from .events import STATE, Z
from .held_out import is_better
from .learning import first_guess
from .solution import Solution, clear_gain
from .solving import aloft, iterate, sample_of, solve


class FreeHeights(NamedTuple):
    """The heights of a sample's e events when nothing holds them, in the data's unit."""

    best: Floats  # (e,)
    mirrored: Floats  # (e,) those of their second solutions, or else the best again
    sds: Floats  # (e,)


def better_heights(solution: Solution) -> FreeHeights | None:
    """A sample's heights, if free ones fit far better than the solution's prior, and better than any speed does."""
    sample = sample_of(solution.setting)
    parameters = solution.parameters
    held = solution if sample is solution.setting else iterate(sample, parameters)

    sigma = min(parameters.sigmas[0], sample.recording.data.model.sigma)
    start = first_guess(aloft(sample), sigma)
    calibration = parameters.calibration
    if not sample.calibrated:  # delays that were learnt unasked may only have made up for the heights
        calibration = start.calibration._replace(delays=parameters.jumps)
    free = iterate(aloft(sample), replace(start, calibration=calibration, jumps=parameters.jumps))

    overdetermined = free.events.heard.sum(axis=1) > STATE  # with fewer arrivals, some height fits whatever they are
    if overdetermined.sum() <= free.events.size / 2:
        return None
    if free.log_likelihood < held.log_likelihood + clear_gain(free.events.size):
        return None
    if free.log_likelihood < iterate(replace(sample, fit_speed=True), parameters).log_likelihood:
        return None

    posterior = free.posterior
    best = posterior.states[:, Z]
    mirrored = np.where(posterior.ambiguous, posterior.mirrors[:, 2], best)
    variances = free.residuals.covariances()[:, Z, Z] + free.shared_covariances[:, Z, Z]
    unit = sample.recording.chart.unit
    return FreeHeights(best * unit, mirrored * unit, np.sqrt(variances) * unit)


def better_with_free_heights(solution: Solution) -> bool:
    """Whether those predict a sample's held-out arrivals better."""
    sample = sample_of(solution.setting)
    return is_better(aloft(sample), sample)


def better_with_fitted_speed(solution: Solution) -> bool:
    """Whether `fit_speed` predicts a sample's held-out arrivals better."""
    sample = sample_of(solution.setting)
    return is_better(replace(sample, fit_speed=True), sample)


def better_clocks(solution: Solution) -> Floats | None:
    """(s,) the offsets of the sensors' clocks over a sample, if fitting them explains it and predicts better."""
    setting = solution.setting
    recording = setting.recording
    sample = recording.part(np.argsort(recording.elapsed, kind="stable")[: tuned.SAMPLE_ARRIVALS])
    alignment = align(sample, setting.options.max_offset)
    if sample.live_sensors - alignment.unmatched.sum() < setting.fewest_sensors:
        return None

    sigma = recording.data.model.sigma
    aligned = replace(setting, recording=alignment.apply(sample), keeper=alignment.keeper, first_jumps=None)
    with_clocks = solve(aligned, max(sigma, alignment.sigma))
    if with_clocks.explained < tuned.WELL_EXPLAINED or with_clocks.scene.sigmas[0] > tuned.IMPLAUSIBLE_NOISE * sigma:
        return None
    if not is_better(aligned, replace(setting, recording=sample), max(sigma, alignment.sigma)):
        return None
    return np.asarray(alignment.clocks.offset + with_clocks.parameters.calibration.clocks.mean(axis=1))
