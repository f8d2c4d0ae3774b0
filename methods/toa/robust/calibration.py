"""What all events share of their arrival times: speeds, flow, delays and clocks, fitted with the events left free.

Given the events, an arrival time is linear in all of these, so they are one vector with one Gaussian posterior.
`schur` gives its normal equations, and `calibration_prior` its prior. Two corrections keep that posterior from being
too sure: one for the errors of the events' own positions, and one for errors that neighbouring events share.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from workbench.arrays import Floats
from workbench.toolkit.gaussian import square_root
from workbench.toolkit.least_squares import NormalEquations

from . import path_errors, tuned
from .calibration_prior import best_prior
from .events import STATE, TIME, Events, X, Y, Z
from .parameters import Calibration, Parameters
from .residuals import Residuals
from .scene import Scene
from .schur import Sparse, eliminate_events, propagated, sparse_rows
from .setting import NOT_FIXED, Setting
from .travel import bent_rays

_SETTLED = 0.3  # in standard errors: a smaller step counts as none


class Step(NamedTuple):
    """The outcome of one Gauss-Newton step."""

    calibration: Calibration
    covariance: Floats  # (p, p)
    excess_slowness: float  # the share by which travel times are clearly longer than they are held to be, or 0
    absorbed: float  # the degrees of freedom that it takes from the arrivals
    moved: bool  # by more than a small part of its own error


def step(setting: Setting, parameters: Parameters, scene: Scene, events: Events, residuals: Residuals) -> Step | None:
    """One Gauss-Newton step, or None if there are too few events to learn from."""
    if events.size < (1 if setting.calibrated else tuned.MANY_EVENTS):
        return None
    old = parameters.calibration
    current = old.vector()
    prior_mean = old.vector_of_delays(parameters.jumps)

    # The equations are moved from the current values to the prior's mean, and then to the prior's standardized u.
    information, gradient = equations(setting, scene, events, residuals)
    resting = not setting.calibrated and path_errors.at_one_place(events, residuals)
    about_mean = NormalEquations(information, gradient + information @ (current - prior_mean))
    correlation = path_errors.neighbour_correlation(events, residuals, fitted_delay_count(setting, old))
    correlation = max(correlation, setting.least_correlation)
    design_effect = _design_effect(setting, residuals, correlation)
    if resting:
        about_mean = _with_place_free(about_mean, old, residuals)
    # Unless they are discounted in the evidence too, the delays of a layered medium grow to hold all its misfit.
    discount = design_effect if setting.least_correlation > 0 else 1.0
    _, root, about_u, common_root = best_prior(setting, parameters, about_mean, discount)
    if setting.calibrated:
        spurious = _information_with_doubled_errors(setting, scene, events, residuals) - information
        about_u = _without_spurious(about_u, root.T @ spurious @ root)

    u_covariance = np.linalg.inv(np.eye(root.shape[1]) + about_u.information / design_effect)
    new = prior_mean + root @ (u_covariance @ about_u.gradient) / design_effect
    covariance = root @ u_covariance @ root.T
    if resting and new[old.delay_entries].any():
        _drop_unclear_speed(new, covariance)
    excess_slowness = 0.0 if setting.fit_speed or setting.layered else _hold_speed(new, covariance, design_effect)

    # A delay that all stations share trades against depth. In an uneven medium, its fit would only follow the misfit.
    # So it stays as uncertain as one station's delay and the shared part of one path's error.
    if setting.phase_count > 1 and correlation > 0:
        shared_errors = np.sqrt(correlation) * scene.sigmas * np.eye(setting.phase_count)[:, scene.phase]
        common_root = np.column_stack([common_root, *map(old.vector_of_delays, shared_errors)])
        if setting.layered:  # it is held at 0, and the other values would follow an error of it
            common_root -= covariance @ (information @ common_root) / design_effect
        covariance += common_root @ common_root.T

    absorbed = float(len(u_covariance) - np.trace(u_covariance))
    change = new - current
    chi_squared = change @ information @ change / design_effect
    return Step(
        calibration=old.with_vector(new),
        covariance=covariance,
        excess_slowness=excess_slowness,
        absorbed=absorbed,
        moved=bool(chi_squared > _SETTLED**2 * max(absorbed, 1)),
    )


def fitted_delay_count(setting: Setting, calibration: Calibration) -> int:
    """How many delays were fitted freely."""
    return int(np.count_nonzero(calibration.delays)) if setting.calibrated else 0


def shared_covariances(
    setting: Setting, scene: Scene, events: Events, residuals: Residuals, covariance: Floats
) -> Floats:
    """(e, 4, 4) what the calibration's `covariance` adds to that of each event."""
    _, sensitivity = eliminate_events(residuals, _jacobian(setting, scene, events, residuals))
    return propagated(sensitivity, covariance)


def _jacobian(setting: Setting, scene: Scene, events: Events, residuals: Residuals) -> Sparse:
    """That of the heard arrivals' times, by the vector of a `Calibration`."""
    heard = residuals.heard
    event, channel = np.nonzero(heard)
    phase = setting.channel_phase[channel]
    sensor = setting.channel_sensor[channel]
    slowness = setting.slowness[phase]
    sites = setting.recording.sites
    knot_count = len(setting.knots)

    event_heights = events.states[event, Z] - scene.sensor_level
    sensor_heights = sites[sensor, 2] - scene.sensor_level
    lengths, by_gradient = bent_rays(scene.gradient, residuals.distances[heard], event_heights, sensor_heights)

    flow_start = setting.phase_count + 1
    delay_start = flow_start + 2
    clock_start = delay_start + heard.shape[1]
    entries = [  # for each arrival, a column and the derivative there
        (phase, slowness * lengths),
        (np.full(len(channel), setting.phase_count), scene.slowness[channel] * by_gradient),
        (np.full(len(channel), flow_start), -slowness * sites[sensor, 0]),
        (np.full(len(channel), flow_start + 1), -slowness * sites[sensor, 1]),
        (delay_start + channel, np.ones(len(channel))),
    ]
    if setting.fit_clocks:
        arrivals = events.picks[heard]
        knot_before = clock_start + sensor * knot_count + setting.between_knots.knot[arrivals]
        share = setting.between_knots.share[arrivals]
        entries.append((knot_before, 1 - share))
        entries.append((knot_before + 1, share))

    columns = np.column_stack([column for column, _ in entries])
    derivatives = np.column_stack([derivative for _, derivative in entries])
    return sparse_rows(columns, derivatives, clock_start + len(sites) * knot_count)


def equations(setting: Setting, scene: Scene, events: Events, residuals: Residuals) -> NormalEquations:
    """The normal equations of a change in the calibration, from the arrivals alone."""
    residuals = _with_sync_tags_fixed(setting, scene, events, residuals)
    heights = scene.heights
    if heights.spread > 0:
        # The events' heights may all be off together, so their prior must count once in all, and not once for each.
        common_sigma = heights.spread if heights.bounded else scene.radius
        prior_information = residuals.prior_information.copy()
        prior_information[:, Z, Z] = 1 / (events.size * common_sigma**2)
        prior_information[setting.sync_sensors(events) != NOT_FIXED, Z, Z] += 1 / scene.sigmas[0] ** 2
        residuals = residuals._replace(prior_information=prior_information)

    return eliminate_events(residuals, _jacobian(setting, scene, events, residuals))[0]


def _with_sync_tags_fixed(setting: Setting, scene: Scene, events: Events, residuals: Residuals) -> Residuals:
    """The residuals with each sync tag's events at its sensor, to within a sigma."""
    sensor = setting.sync_sensors(events)
    fixed = sensor != NOT_FIXED
    if not fixed.any():
        return residuals

    moved = events._replace(states=events.states.copy())
    moved.states[np.ix_(fixed, [X, Y, Z])] = scene.sites[sensor[fixed]]
    errors = np.where(residuals.heard, Residuals.of(scene, moved).errors, np.nan)
    moved.states[fixed, TIME] += np.nanmedian(errors[fixed], axis=1)

    at_sensors = Residuals.of(scene, moved)
    for axis in (X, Y, Z):
        at_sensors.prior_information[fixed, axis, axis] += 1 / scene.sigmas[0] ** 2
    for new_column, old_column in zip(at_sensors, residuals, strict=True):
        new_column[~fixed] = old_column[~fixed]
    return at_sensors


def _information_with_doubled_errors(setting: Setting, scene: Scene, events: Events, residuals: Residuals) -> Floats:
    """The information if the events had their errors once more.

    Events at different places tell delays from positions, and their errors make them seem further apart than they are.
    What more of those errors adds is what they have already added, as in Cook and Stefanski, "Simulation-extrapolation
    estimation in parametric measurement error models" (1994). The draws are the same in every run.
    """
    draws = np.random.default_rng(0).normal(size=(events.size, STATE, 1))
    errors = (square_root(residuals.covariances()) @ draws)[..., 0]
    information = []
    for states in (events.states + errors, events.states - errors):
        moved = events._replace(states=states)
        geometry = Residuals.of(scene, moved)
        relinearized = residuals._replace(jacobians=geometry.jacobians, distances=geometry.distances)
        information.append(equations(setting, scene, moved, relinearized).information)
    return np.asarray(np.mean(information, axis=0))


def _without_spurious(equations: NormalEquations, spurious: Floats) -> NormalEquations:
    """The equations about u, with each direction weighed by the share of its information that is not `spurious`."""
    posterior_information = np.eye(len(spurious)) + equations.information
    spurious_shares, directions = eigh(spurious, posterior_information, check_finite=False)
    real_shares = np.clip(1 - spurious_shares, 0, 1)

    best_u = directions @ (directions.T @ equations.gradient)  # since directions @ directions.T is the covariance
    shrink = posterior_information @ (directions * real_shares) @ directions.T
    information = shrink @ equations.information @ shrink.T
    return NormalEquations(information, information @ best_u + shrink @ shrink @ best_u)


def _with_place_free(equations: NormalEquations, calibration: Calibration, residuals: Residuals) -> NormalEquations:
    """The equations without what they seem to say of delays that only move a resting source. That is its scatter."""
    jacobians = np.median(residuals.jacobians, axis=0)
    moves = np.column_stack([calibration.vector_of_delays(jacobians[:, axis]) for axis in (X, Y)])
    coupling = equations.information @ moves
    regression = np.linalg.lstsq(moves.T @ coupling, coupling.T, rcond=None)[0]
    information = equations.information - coupling @ regression
    return NormalEquations(information, equations.gradient - regression.T @ (moves.T @ equations.gradient))


def _design_effect(setting: Setting, residuals: Residuals, correlation: float) -> float:
    """The factor by which errors that events share raise the variance of a mean; see Kish, "Survey Sampling" (1965).

    A clock is told by changes in time, which those errors are not.
    """
    if setting.fit_clocks:
        return 1.0
    events_per_channel = float(np.mean(residuals.heard.sum(axis=0)))
    return 1 + correlation * max(events_per_channel - 1, 0)


def _drop_unclear_speed(calibration: Floats, covariance: Floats) -> None:
    """Condition on the stated speed, in place, unless another is clear. From one place, it is much like the delays."""
    if calibration[0] ** 2 <= tuned.CLEAR_DEVIATIONS**2 * covariance[0, 0]:
        gains = covariance[0] / covariance[0, 0]
        calibration -= gains * calibration[0]
        covariance -= np.outer(gains, covariance[0])


def _hold_speed(calibration: Floats, covariance: Floats, design_effect: float) -> float:
    """Put the first phase's speed back to the stated one, in place, unless its change is both clear and small.

    A clear change that is too large to make unasked widens the error bars instead, and is returned.
    """
    excess = float(calibration[0])
    clear = excess**2 > tuned.CLEAR_DEVIATIONS**2 * covariance[0, 0] / design_effect
    if clear and abs(excess) <= tuned.SMALL_SPEED_ERROR:
        return 0.0

    uncorrected = excess if clear else 0.0
    calibration[0] = 0
    covariance[0, :] = 0
    covariance[:, 0] = 0
    covariance[0, 0] = uncorrected**2
    return uncorrected
