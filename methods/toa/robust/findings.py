"""What `toa-robust` reports of its solution, in the data's own units: events, labels, fitted values and clocks."""

from typing import Any

import numpy as np
import pandas as pd

from workbench import Estimate
from workbench.arrays import Bools, Floats
from workbench.toolkit import kalman

from ..recording import Recording
from . import tuned
from .clocks import Alignment
from .events import TIME, Events, X, Y, Z
from .fitting import Residuals
from .solving import Solution
from .tracks import smoothed
from .uncertainty import Posterior, turns


def report(solution: Solution, alignment: Alignment | None = None) -> Estimate:
    recording = solution.setting.recording
    found = solution.found
    posterior = solution.posterior
    residuals = solution.residuals
    data = recording.data
    speed = None if data.tag is None or not len(found.scores) else data.model.target_speed
    if speed:
        found, posterior = smoothed(solution, speed / recording.chart.unit)
        residuals = Residuals.of(solution.scene, found)
    events = posterior.states[:, [X, Y, TIME]]
    # The scene has only the sensors' part of what a flow adds to a travel time.
    events[:, 2] -= solution.setting.slowness[0] * events[:, :2] @ solution.values.calibration.flow
    columns = _columns(solution, found, _with_shared_errors(solution, posterior), residuals)
    estimate = recording.estimate(events, found.picks, _remarks(solution, found, residuals), **columns)
    if speed:
        _name_by_tag(estimate)
    estimate.fitted = _fitted(solution) if len(found.scores) else {}
    if alignment is not None:
        _add_clocks(estimate, solution, alignment)
    return estimate


def _with_shared_errors(solution: Solution, posterior: Posterior) -> Posterior:
    """The calibration's errors are the same for neighbouring events, so they are added after any smoothing."""
    if not (shared := solution.shared).any():
        return posterior
    times = solution.found.states[:, TIME]
    order = np.argsort(solution.found.states[:, TIME])
    nearest = np.searchsorted((times[order[1:]] + times[order[:-1]]) / 2, posterior.states[len(times) :, TIME])
    shared = np.concatenate([shared, shared[order[nearest]]])  # a weak ping has those of the nearest fix
    return posterior._replace(
        covariances=posterior.covariances + shared,
        radii=np.hypot(posterior.radii, kalman.radius95(shared)),
        turns=np.hypot(posterior.turns, turns(posterior.states, shared)),
    )


def _columns(solution: Solution, found: Events, posterior: Posterior, residuals: Residuals) -> dict[str, np.ndarray]:
    setting = solution.setting
    (states, covariances, radii, bearing_sds, loss, mirrors) = posterior
    chart = setting.recording.chart
    sensors = len(setting.recording.sites)
    axes = _true_axes(setting.recording, states[:, :2])
    planar = axes @ covariances[:, :2, :2] @ axes.mT
    ambiguous = loss < tuned.AS_WELL
    mirror = np.full(mirrors.shape, np.nan)
    mirror[ambiguous] = np.column_stack([chart.restore(mirrors[ambiguous, :2]), mirrors[ambiguous, 2] * chart.unit])
    columns: dict[str, np.ndarray] = {}
    if setting.in_space:
        columns = {"z": states[:, Z] * chart.unit, "z_sd": np.sqrt(covariances[:, Z, Z]) * chart.unit}
    away = chart.space.displacement(chart.centre, chart.restore(states[:, :2])) if setting.recording.curved else states
    names = [*chart.space.columns, *["z"] * setting.in_space]
    return (
        columns
        | {
            "radius95": np.where(np.isnan(radii), kalman.radius95(planar), radii * chart.unit),
            "var_x": planar[:, 0, 0],
            "cov_xy": planar[:, 0, 1],
            "var_y": planar[:, 1, 1],
            "time_sd": np.sqrt(covariances[:, TIME, TIME]),
            "bearing": np.degrees(np.arctan2(away[:, X], away[:, Y])) % 360,
            "bearing_sd": np.degrees(bearing_sds),
            "sensors": residuals.heard.reshape(len(states), len(setting.speeds), sensors).any(axis=1).sum(axis=1),
            "residual_rms": np.sqrt(np.sum(residuals.errors**2, axis=1) / residuals.heard.sum(axis=1)),
            "log_odds": found.scores,
            "in_hull": _surrounded(residuals.slopes[:, solution.scene.p_detect > 0]),
            "ambiguous": ambiguous,
        }
        | {f"mirror_{name}": mirror[:, axis] for axis, name in enumerate(names)}
    )


def _true_axes(recording: Recording, points: Floats) -> Floats:
    """(e, 2, 2) the way east and north, in the data's unit, of a step along each of the chart's axes."""
    chart = recording.chart
    if not recording.curved or not len(points):
        return np.broadcast_to(chart.unit * np.eye(2), (len(points), 2, 2))
    stepped = chart.restore(points[:, None] + np.eye(2) / chart.unit)  # by a metre
    return np.asarray(chart.space.displacement(chart.restore(points)[:, None], stepped).mT * chart.unit)


def _surrounded(slopes: Floats) -> Bools:
    """A point is in the sensors' hull if their bearings from it leave no gap of half a turn."""
    bearings = np.sort(np.arctan2(slopes[..., Y], slopes[..., X]), axis=1)
    return np.asarray(np.diff(bearings, append=bearings[:, :1] + 2 * np.pi).max(axis=1, initial=0) <= np.pi)


def _remarks(solution: Solution, found: Events, residuals: Residuals) -> dict[str, np.ndarray]:
    setting = solution.setting
    values = solution.values
    recording = solution.setting.recording
    echo = setting.shapes @ values.echoes > values.outlier_rate[recording.sensor]
    kind = np.append(np.where(echo, "echo", "outlier"), "").astype(object)
    kind[found.picks] = np.where(residuals.late > 0.5, "late", "direct")
    residual = np.full(len(kind), np.nan)
    phase = np.full(len(kind), "", object)
    residual[found.picks], phase[found.picks] = residuals.errors, np.array([*setting.speeds])[solution.scene.phase]
    remarks = {"residual": recording.by_row(residual, np.nan), "kind": recording.by_row(kind, "repeat")}
    return remarks | ({"phase": recording.by_row(phase, "")} if recording.data.model.phase_speeds else {})


def _name_by_tag(estimate: Estimate) -> None:
    """A tag's events become one track. Each keeps its number as `event`, and an untagged one stays a track."""
    tracks = estimate.tracks
    labels = pd.DataFrame(estimate.associations)
    tracks.insert(tracks.columns.tolist().index("tag"), "event", tracks["track"])
    tracks["track"] = tracks["tag"].where(tracks["tag"] != "", "event-" + tracks["event"])
    names = labels["label"].map(dict(zip(tracks["event"], tracks["track"], strict=True))).fillna("")
    estimate.associations = labels.assign(event=labels["label"], label=names)


def _fitted(solution: Solution) -> dict[str, Any]:
    setting = solution.setting
    values = solution.values
    scene = solution.scene
    data = setting.recording.data
    shared = values.calibration
    live = scene.p_detect > 0
    fitted: dict[str, Any] = {
        "sigma": float(values.sigmas[0]),
        "p_miss": float(1 - values.p_detect[live].mean()),
        "outlier_rate": float(values.outlier_rate[live[scene.phase == 0]].mean()),
        "echoes_per_arrival": float(values.echoes.sum()),
        "late_share": float(values.late),
    }
    if shared.slowness.any() and solution.step is not None:
        speeds = np.array([*setting.speeds.values()]) / (1 + shared.slowness)
        error = speeds[0] * np.sqrt(solution.step.covariance[0, 0]) / (1 + shared.slowness[0])
        fitted |= {"signal_speed": float(speeds[0]), "signal_speed_sd": float(error)}
        if setting.fit_speed:
            fitted["flow"] = (shared.flow * speeds[0]).tolist()
        if data.model.phase_speeds:
            fitted["phase_speeds"] = dict(zip(setting.speeds, speeds.tolist(), strict=True))
    delays = [dict(zip(data.names, own, strict=True)) for own in shared.delays.reshape(-1, len(data.names)).tolist()]
    if data.model.phase_speeds:
        fitted["phase_sigmas"] = dict(zip(setting.speeds, values.sigmas.tolist(), strict=True))
        fitted |= {"mislabelled": values.mislabelled, "delays": dict(zip(setting.speeds, delays, strict=True))}
    elif shared.delays.any():
        fitted["delays"] = delays[0]
    return fitted


def _add_clocks(estimate: Estimate, solution: Solution, alignment: Alignment) -> None:
    """The table `clocks` has how far each is ahead of the keeper's, at times between which it runs evenly."""
    recording = solution.setting.recording
    knots = solution.setting.knots
    shared = solution.values.calibration
    names = np.array(recording.data.names)
    rest = shared.clocks + shared.delays[: len(names), None]
    offsets = (knots + rest + alignment.offsets[:, None]) / (1 - alignment.drifts[:, None]) - knots
    known = ~alignment.unmatched & (np.diff(recording.starts) > 0)
    drifts, starts = np.polyfit(knots - knots[0], offsets.T, 1)[:, known]
    estimate.tables["clocks"] = pd.DataFrame(
        {
            "sensor": names[known].repeat(len(knots)),
            "time": np.tile(knots + recording.epoch, known.sum()),
            "offset": offsets[known].ravel(),
        }
    )
    estimate.fitted["time_keeper"] = recording.data.names[alignment.keeper]
    estimate.fitted["clock_offsets"] = dict(zip(names[known].tolist(), starts.tolist(), strict=True))
    estimate.fitted["clock_drifts"] = dict(zip(names[known].tolist(), drifts.tolist(), strict=True))
