"""The warnings about a result that fits: clocks that are far off, values that the data leave open, mirror solutions.

`checks` has the warning of a model that does not fit. Here `fitted` is what `results.fitted_values` returns.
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
from .clocks import OFFSETS, RECEIVER_DRIFT, SLOWNESS, by_beacon
from .model import Model


def calibration_warnings(
    data: ranked.Observations, model: Model, sweeps: Sequence[Sweep], fitted: dict[str, Any]
) -> list[str]:
    """The warnings about the beacons, the clocks and the signal speed."""
    unit = " s" if data.space.geographic else ""
    warnings = _far_offsets(data, model, fitted, unit)
    if len(fitted["clock_steps"]) <= tuned.MAX_USUAL_STEPS:  # more than that fail a check, which says so once
        warnings += [_describe_step(step, unit) for step in fitted["clock_steps"]]

    heard = np.array([fitted["heard"][name] > 0 for name in data.names])
    in_service = model.mission.active.any(axis=0)
    never_heard = _names(data, in_service & ~heard)
    if never_heard:
        warnings.append(f"never heard, though in service: {never_heard}")

    undetermined = "; ".join(_undetermined_values(data, sweeps, heard))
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


def _far_offsets(data: ranked.Observations, model: Model, fitted: dict[str, Any], unit: str) -> list[str]:
    """A warning for each offset that is large beside its prior, its standard error and the noise."""
    widest_prior = model.calibration_prior.widest[OFFSETS] * model.units.sigma
    usual_error = tuned.FAR_OFFSET_SHARE * widest_prior

    warnings = []
    for name, listed in zip(data.names, data.offset, strict=True):
        error = fitted["offset"][name] - listed
        deviation = fitted["offset_sd"][name]
        if deviation is None:
            continue
        plausible_error = tuned.PLAUSIBLE_SIGMAS * max(deviation, fitted["sigma"])
        if abs(error) > max(usual_error, plausible_error):
            side = "before" if error < 0 else "after"
            warnings.append(
                f"beacon {name} is far from its listed time: "
                f"it arrives {abs(error):.3g} +- {deviation:.2g}{unit} {side} it"
            )
    return warnings


def _describe_step(step: dict[str, Any], unit: str) -> str:
    clock = f"the clock of beacon {step['beacon']}" if step["beacon"] else "the receiver's clock"
    size = f"{abs(step['size']):.3g} +- {step['size_sd']:.2g}{unit}"
    direction = "earlier" if step["size"] < 0 else "later"
    return (
        f"{clock} steps at {step['time']}: arrivals are then {size} {direction}. "
        "If it cannot have, check the beacons' positions and the fixes, and set the option max_steps to 0"
    )


def _undetermined_values(data: ranked.Observations, sweeps: Sequence[Sweep], heard: Bools) -> list[str]:
    """The values of the calibration about which the data say little, in words."""
    resolution = np.median([sweep.parameters.calibration.resolution for sweep in sweeps], axis=0)
    undetermined = resolution > tuned.UNDETERMINED_SHARE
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
