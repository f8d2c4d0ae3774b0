"""What `toa-robust` reports of its solution, in the data's own units: events, labels, fitted values and clocks."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from workbench import Estimate
from workbench.arrays import Bools, Floats, Ints
from workbench.toolkit import clocks, kalman
from workbench.toolkit.association import NONE
from workbench.toolkit.least_squares import normal_equations

from ..lookup import nearest_indices
from ..recording import Recording
from .alignment import Alignment
from .blocked_paths import Blockage
from .events import TIME, Events, X, Y, Z
from .left_out import widened
from .residuals import Residuals
from .setting import Setting
from .solution import Solution
from .tag_tracks import smooth_tags
from .uncertainty import Posterior, bearing_sds

Columns = dict[str, np.ndarray]


def report(
    solution: Solution,
    alignment: Alignment | None = None,
    blockages: Sequence[Blockage] = (),
    sources: Ints | None = None,
) -> Estimate:
    """The solution as an `Estimate`, without its warnings. `sources` are those of `images.sources_of`."""
    setting = solution.setting
    recording = setting.recording
    events = solution.events
    posterior = solution.posterior
    residuals = solution.residuals
    tag_speed = recording.data.model.target_speed if recording.data.tag is not None and events.size else None
    if tag_speed:
        events, posterior = smooth_tags(solution, tag_speed / recording.chart.unit)
        residuals = Residuals.of(solution.scene, events)
    posterior = _with_shared_errors(solution, posterior)
    posterior = widened(posterior, solution.residuals, solution.scene.sensor_count)

    # The scene has only the sensors' part of what a flow adds to a travel time. The events' part is in their times.
    places = posterior.states[:, :2]
    times = posterior.states[:, TIME] - setting.slowness[0] * places @ solution.parameters.calibration.flow
    columns = _uncertainty_columns(setting, posterior)
    columns |= _fit_columns(solution, events, residuals)
    columns |= _mirror_columns(setting, posterior)
    remarks = _remarks(solution, events, residuals)
    estimate = recording.estimate(np.column_stack([places, times]), events.picks, remarks, **columns)
    _add_echoes(estimate, solution, sources)

    if tag_speed:
        _name_by_tag(estimate)
    estimate.fitted = _fitted(solution) if events.size else {}
    if blockages:
        names = recording.data.names
        estimate.fitted["blocked"] = {names[blockage.sensor]: blockage.excess for blockage in blockages}
        estimate.fitted["blocked_shares"] = {names[blockage.sensor]: blockage.share for blockage in blockages}
    if alignment is not None:
        _add_clocks(estimate, solution, alignment)
    return estimate


def _with_shared_errors(solution: Solution, posterior: Posterior) -> Posterior:
    """The calibration's errors are the same for neighbouring events, so they are added after any smoothing."""
    shared = solution.shared_covariances
    if not shared.any():
        return posterior

    # Weak pings follow the fixes in the posterior. Each has the errors of the fix that is nearest in time.
    fix_times = solution.events.states[:, TIME]
    weak_times = posterior.states[len(fix_times) :, TIME]
    order = np.argsort(fix_times)
    nearest_fixes = order[nearest_indices(fix_times[order], weak_times)]
    shared = np.concatenate([shared, shared[nearest_fixes]])
    return posterior._replace(
        covariances=posterior.covariances + shared,
        radii=np.hypot(posterior.radii, kalman.radius95(shared)),
        bearing_sds=np.hypot(posterior.bearing_sds, bearing_sds(posterior.states, shared)),
    )


def _uncertainty_columns(setting: Setting, posterior: Posterior) -> Columns:
    """The heights, the error bars and the bearings."""
    recording = setting.recording
    chart = recording.chart
    places = posterior.states[:, :2]
    covariances = posterior.covariances
    columns: Columns = {}
    if setting.has_heights:
        columns["z"] = posterior.states[:, Z] * chart.unit
        columns["z_sd"] = np.sqrt(covariances[:, Z, Z]) * chart.unit

    horizontal = _on_the_ground(recording, places, covariances[:, :2, :2])
    gaussian = np.isnan(posterior.radii)
    columns["radius95"] = np.where(gaussian, kalman.radius95(horizontal), posterior.radii * chart.unit)
    columns["var_x"] = horizontal[:, X, X]
    columns["cov_xy"] = horizontal[:, X, Y]
    columns["var_y"] = horizontal[:, Y, Y]
    columns["time_sd"] = np.sqrt(covariances[:, TIME, TIME])

    offsets = chart.space.displacement(chart.centre, chart.restore(places)) if recording.curved else places
    columns["bearing"] = np.degrees(np.arctan2(offsets[:, X], offsets[:, Y])) % 360
    columns["bearing_sd"] = np.degrees(posterior.bearing_sds)
    return columns


def _on_the_ground(recording: Recording, places: Floats, covariances: Floats) -> Floats:
    """Covariances (e, 2, 2) on the chart, as those of true east and north in the data's unit."""
    chart = recording.chart
    if not recording.curved or not len(places):
        return covariances * chart.unit**2
    jacobians = chart.jacobian(places, step=1 / chart.unit)  # by steps of a metre
    return np.asarray(jacobians @ covariances @ jacobians.mT)


def _fit_columns(solution: Solution, events: Events, residuals: Residuals) -> Columns:
    """How many sensors heard each event, and how well they fit."""
    scene = solution.scene
    heard = residuals.heard
    by_phase = heard.reshape(events.size, solution.setting.phase_count, scene.sensor_count)
    return {
        "sensors": by_phase.any(axis=1).sum(axis=1),
        "residual_rms": np.sqrt(np.sum(residuals.errors**2, axis=1) / heard.sum(axis=1)),
        "log_odds": events.scores,
        "in_hull": _surrounded(residuals.jacobians[:, scene.p_detect > 0]),
    }


def _surrounded(jacobians: Floats) -> Bools:
    """A point is in the sensors' hull if their bearings from it, which the Jacobians give, leave no gap of 180°."""
    bearings = np.sort(np.arctan2(jacobians[..., Y], jacobians[..., X]), axis=1)
    gaps = np.diff(bearings, append=bearings[:, :1] + 2 * np.pi)
    return np.asarray(gaps.max(axis=1, initial=0) <= np.pi)


def _mirror_columns(setting: Setting, posterior: Posterior) -> Columns:
    """Whether each event has a second solution, and where."""
    chart = setting.recording.chart
    ambiguous = posterior.ambiguous
    mirrors = np.full(posterior.mirrors.shape, np.nan)
    mirrors[ambiguous, :2] = chart.restore(posterior.mirrors[ambiguous, :2])
    mirrors[ambiguous, 2] = posterior.mirrors[ambiguous, 2] * chart.unit

    columns: Columns = {"ambiguous": ambiguous}
    for axis, name in enumerate(chart.space.columns):
        columns[f"mirror_{name}"] = mirrors[:, axis]
    if setting.has_heights:
        columns["mirror_z"] = mirrors[:, 2]
    return columns


def _remarks(solution: Solution, events: Events, residuals: Residuals) -> Columns:
    """The further columns of the associations. Each array has a spare last entry, which takes the picks of NONE."""
    setting = solution.setting
    parameters = solution.parameters
    scene = solution.scene
    recording = setting.recording

    is_echo = setting.echo_shapes @ parameters.echoes > parameters.outlier_rates[recording.sensor]
    kinds = np.append(np.where(is_echo, "echo", "outlier"), "").astype(object)
    _, p_late, _ = scene.noise.memberships(residuals.errors / scene.sigmas)
    kinds[events.picks] = np.where(p_late > 0.5, "late", "direct")

    errors = np.full(len(kinds), np.nan)
    errors[events.picks] = residuals.errors
    remarks = {"residual": recording.by_row(errors, np.nan), "kind": recording.by_row(kinds, "repeat")}
    remarks["kind"][recording.left_out] = "blocked"

    if recording.data.model.phase_speeds:
        phases = np.full(len(kinds), "", object)
        phases[events.picks] = np.array(list(setting.speeds))[scene.phase]
        remarks["phase"] = recording.by_row(phases, "")
    return remarks


def _add_echoes(estimate: Estimate, solution: Solution, sources: Ints | None) -> None:
    """The column `echo_of` has the number of the event that each one echoes, or a blank."""
    tracks = estimate.tracks
    tracks["echo_of"] = ""
    if sources is None or np.all(sources == NONE):
        return
    rows = solution.setting.recording.row_of_arrival[solution.events.picks.max(axis=1)]
    numbers = pd.DataFrame(estimate.associations)["label"].to_numpy()[rows]
    is_echo = sources != NONE
    source_of = dict(zip(numbers[is_echo], numbers[sources[is_echo]], strict=True))
    tracks["echo_of"] = tracks["track"].map(lambda number: source_of.get(number, ""))


def set_echoes_aside(estimate: Estimate) -> None:
    """Move the events that echo another to the table `echoes`. Their arrivals become echoes of no event."""
    tracks = estimate.tracks
    is_echo = tracks["echo_of"] != ""
    estimate.tables["echoes"] = tracks[is_echo].reset_index(drop=True)
    estimate.tracks = tracks[~is_echo].reset_index(drop=True)

    associations = pd.DataFrame(estimate.associations)
    by_event = "event" in associations
    of_echo = associations["event" if by_event else "label"].isin(tracks["event" if by_event else "track"][is_echo])
    associations.loc[of_echo, ["label", "kind"]] = ["", "echo"]
    estimate.associations = associations


def _name_by_tag(estimate: Estimate) -> None:
    """A tag's events become one track. Each keeps its number as `event`, and an untagged one stays a track."""
    tracks = estimate.tracks
    tracks.insert(tracks.columns.tolist().index("tag"), "event", tracks["track"])
    tracks["track"] = tracks["tag"].where(tracks["tag"] != "", "event-" + tracks["event"])

    associations = pd.DataFrame(estimate.associations)
    track_of_event = dict(zip(tracks["event"], tracks["track"], strict=True))
    labels = associations["label"].map(track_of_event).fillna("")
    estimate.associations = associations.assign(event=associations["label"], label=labels)


def _fitted(solution: Solution) -> dict[str, Any]:
    """The learnt parameters."""
    setting = solution.setting
    parameters = solution.parameters
    data = setting.recording.data
    live_channels = solution.scene.p_detect > 0
    live_sensors = live_channels[: len(data.names)]
    fitted: dict[str, Any] = {
        "sigma": float(parameters.sigmas[0]),
        "p_miss": float(1 - parameters.p_detect[live_channels].mean()),
        "outlier_rate": float(parameters.outlier_rates[live_sensors].mean()),
        "echoes_per_arrival": float(parameters.echoes.sum()),
        "late_share": float(parameters.late_share),
    }
    fitted |= _fitted_speeds(solution)

    delays = parameters.calibration.delays.reshape(setting.phase_count, -1)
    delays_by_phase = [dict(zip(data.names, row, strict=True)) for row in delays.tolist()]
    if data.model.phase_speeds:
        fitted["phase_sigmas"] = dict(zip(setting.speeds, parameters.sigmas.tolist(), strict=True))
        fitted["mislabelled"] = parameters.mislabelled
        fitted["delays"] = dict(zip(setting.speeds, delays_by_phase, strict=True))
    elif delays.any():
        fitted["delays"] = delays_by_phase[0]
    return fitted


def _fitted_speeds(solution: Solution) -> dict[str, Any]:
    """The speeds and the flow, if they were changed."""
    setting = solution.setting
    calibration = solution.parameters.calibration
    step = solution.calibration_step
    if step is None or not calibration.slowness.any():
        return {}

    speeds = np.array(list(setting.speeds.values())) / (1 + calibration.slowness)
    speed_sd = speeds[0] * np.sqrt(step.covariance[0, 0]) / (1 + calibration.slowness[0])
    fitted: dict[str, Any] = {"signal_speed": float(speeds[0]), "signal_speed_sd": float(speed_sd)}
    if setting.layered:
        fitted["speed_gradient"] = float(speeds[0] * calibration.gradient[0] / setting.recording.chart.unit)
    if setting.fit_speed:
        fitted["flow"] = (calibration.flow * speeds[0]).tolist()
    if setting.recording.data.model.phase_speeds:
        fitted["phase_speeds"] = dict(zip(setting.speeds, speeds.tolist(), strict=True))
    return fitted


def _add_clocks(estimate: Estimate, solution: Solution, alignment: Alignment) -> None:
    """The table `clocks` has how far each is ahead of the keeper's, at times between which it runs evenly."""
    recording = solution.setting.recording
    knots = solution.setting.knots
    calibration = solution.parameters.calibration
    known = ~alignment.unmatched & (recording.counts > 0)
    names = np.array(recording.data.names)[known]

    # Undo the calibration and then the alignment, to get what each clock reads when the keeper's is at a knot.
    aligned_readings = knots + (calibration.clocks + calibration.delays[: len(known), None])
    to_keeper = clocks.LinearClock(-alignment.clocks.offset[:, None], -alignment.clocks.drift[:, None])
    offsets = (to_keeper.true_times(aligned_readings) - knots)[known]
    estimate.tables["clocks"] = pd.DataFrame(
        {
            "sensor": names.repeat(len(knots)),
            "time": np.tile(knots + recording.epoch, len(names)),
            "offset": offsets.ravel(),
        }
    )

    lines = normal_equations(clocks.jacobian(knots - knots[0]), offsets).solve()
    estimate.fitted["time_keeper"] = recording.data.names[alignment.keeper]
    estimate.fitted["clock_offsets"] = dict(zip(names.tolist(), lines[:, 0].tolist(), strict=True))
    estimate.fitted["clock_drifts"] = dict(zip(names.tolist(), lines[:, 1].tolist(), strict=True))
