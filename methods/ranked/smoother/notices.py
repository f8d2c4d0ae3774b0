"""The warnings about a result that fits: clocks that are far off, values that the data leave open, mirror solutions.

A clock is named only if its fitted error helps to predict held-out arrivals. `checks` has the warning of a model that
does not fit. Here `fitted` is what `results.fitted_values` returns.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from workbench import Estimate
from workbench.arrays import Bools
from workbench.problems import ranked

from . import tuned
from .chain import Sweep
from .clocks import OFFSETS, RECEIVER, RECEIVER_DRIFT, SLOWNESS, by_beacon
from .held_out import predicts_better_by_rank, stretches
from .model import Model
from .refits import Refit, equations_of
from .results import format_time


def clock_warnings(
    data: ranked.Observations, model: Model, sweeps: Sequence[Sweep], fitted: dict[str, Any]
) -> list[str]:
    """The warnings of clocks that are far off, or step."""
    unit = " s" if data.space.geographic else ""
    warnings = _far_offsets(data, model, sweeps[-1], fitted, unit)
    if len(fitted["clock_steps"]) <= tuned.MAX_USUAL_STEPS:  # more than that fail a check, which says so once
        warnings += [_step_warning(data, model, sweeps, step, unit) for step in fitted["clock_steps"]]
    return warnings


def calibration_warnings(
    data: ranked.Observations, model: Model, sweeps: Sequence[Sweep], fitted: dict[str, Any]
) -> list[str]:
    """The warnings of beacons that are never heard, and of values that the data leave open."""
    warnings = []
    heard = np.array([fitted["heard"][name] > 0 for name in data.names])
    in_service = model.mission.active.any(axis=0)
    never_heard = _names(data, in_service & ~heard)
    if never_heard:
        warnings.append(f"never heard, though in service: {never_heard}")

    undetermined = "; ".join(_undetermined_values(data, model, sweeps, heard))
    if undetermined:
        warnings.append(f"the data cannot determine {undetermined}; these rest mostly on the listed values")
    return warnings


def track_warnings(data: ranked.Observations, estimate: Estimate) -> list[str]:
    """The warnings of mirror solutions, and of the user's labels that do not fit."""
    warnings = []
    tracks = estimate.tracks
    ambiguous = int(tracks["ambiguous"].sum())
    if ambiguous:
        warnings.append(f"a mirror solution is alive at {ambiguous} of {len(tracks)} times; see the column ambiguous")

    corrected = data.by_row(data.corrections >= 0, fill=False)
    residuals = pd.DataFrame(estimate.associations)["residual"][corrected]
    misfits = int(np.sum(residuals.abs() > tuned.FAR_CORRECTION_SIGMAS * estimate.fitted["sigma"]))
    if misfits:
        warnings.append(f"{misfits} corrected labels do not fit the track; see their residual")
    return warnings


def _far_offsets(data: ranked.Observations, model: Model, sweep: Sweep, fitted: dict[str, Any], unit: str) -> list[str]:
    """A warning for each offset that is large beside its prior, its standard error and the noise."""
    widest_prior = model.calibration_prior.widest[OFFSETS] * model.units.sigma
    usual_error = tuned.FAR_OFFSET_SHARE * widest_prior

    warnings = []
    unproven = []
    for beacon, name in enumerate(data.names):
        error = fitted["offset"][name] - data.offset[beacon]
        deviation = fitted["offset_sd"][name]
        if deviation is None:
            continue
        plausible_error = tuned.PLAUSIBLE_SIGMAS * max(deviation, fitted["sigma"])
        if abs(error) <= max(usual_error, plausible_error):
            continue
        if not _helps(model, sweep, OFFSETS + beacon, beacon):
            unproven.append(abs(error))
            continue
        side = "before" if error < 0 else "after"
        size = f"{abs(error):.3g} +- {deviation:.2g}{unit}"
        warnings.append(f"beacon {name} is far from its listed time: it arrives {size} {side} it")
    if unproven:
        warnings.append(f"the fit has offsets of up to {max(unproven):.3g}{unit}. Their cause is unknown")
    return warnings


def _step_warning(
    data: ranked.Observations, model: Model, sweeps: Sequence[Sweep], step: dict[str, Any], unit: str
) -> str:
    size = f"{abs(step['size']):.3g} +- {step['size_sd']:.2g}{unit}"
    direction = "earlier" if step["size"] < 0 else "later"
    clock = RECEIVER if step["beacon"] is None else data.names.index(step["beacon"])

    sweep, number = _a_draw_of(data, model, sweeps, clock, step["time"])
    if not _helps(model, sweep, len(model.calibration_prior.widest) + number, clock):
        return f"from {step['time']} on, some arrivals seem {size} {direction}. The cause is unknown"
    owner = "the receiver's clock" if clock == RECEIVER else f"the clock of beacon {step['beacon']}"
    return f"{owner} steps at {step['time']}: arrivals are then {size} {direction}"


def _a_draw_of(
    data: ranked.Observations, model: Model, sweeps: Sequence[Sweep], clock: int, time: str | float
) -> tuple[Sweep, int]:
    """A sweep that has a reported step, and the step's place among its steps. The reported time is one of theirs."""
    return next(
        (sweep, number)
        for sweep in reversed(sweeps)
        for number, step in enumerate(sweep.parameters.steps)
        if step.clock == clock and format_time(data, model.units.times[step.time]) == time
    )


def _helps(model: Model, sweep: Sweep, coefficient: int, clock: int) -> bool:
    """Whether a clock's held-out arrivals are predicted better with one coefficient of `Refit` than without it."""
    equations = equations_of(model, sweep)
    of_clock = ~equations.is_fix & ((equations.beacons == clock) | (clock == RECEIVER))
    sigmas = model.coefficient_sigmas(sweep.parameters)
    without = sigmas.copy()
    without[coefficient] = 0.0

    gains = np.zeros(len(of_clock))
    for fold in range(tuned.HELD_OUT_PERIOD):
        omitted = of_clock & (equations.times % tuned.HELD_OUT_PERIOD == fold)
        gains[omitted] += Refit(model, sweep.parameters, equations, omitted, sigmas).log_densities
        gains[omitted] -= Refit(model, sweep.parameters, equations, omitted, without).log_densities
    by_stretch = np.bincount(stretches(int(of_clock.sum())), gains[of_clock])
    return predicts_better_by_rank(by_stretch.astype(np.float64))


def _undetermined_values(data: ranked.Observations, model: Model, sweeps: Sequence[Sweep], heard: Bools) -> list[str]:
    """The values of the calibration about which the data say little, in words."""
    resolution = np.median([sweep.parameters.calibration.resolution for sweep in sweeps], axis=0)
    undetermined = (resolution > tuned.UNDETERMINED_SHARE) & (model.calibration_prior.widest > 0)
    offset_names = _names(data, by_beacon(undetermined).offsets & heard)
    drift_names = _names(data, by_beacon(undetermined).drifts & heard)

    descriptions = []
    if undetermined[SLOWNESS]:
        descriptions.append("the signal speed")
    if undetermined[RECEIVER_DRIFT]:
        descriptions.append("the receiver's clock drift")
    if offset_names:
        descriptions.append(f"the offset of {offset_names}")
    if drift_names:
        descriptions.append(f"the drift of {drift_names}")
    return descriptions


def _names(data: ranked.Observations, chosen: Bools) -> str:
    return ", ".join(data.names[beacon] for beacon in np.flatnonzero(chosen))
