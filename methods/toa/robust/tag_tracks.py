"""A tag's events as one smoothed track, which also takes in the pings that too few sensors heard to place them.

A fix is an event that the solver has placed, and a weak ping is one that it could not. The tag's velocity is an
Ornstein-Uhlenbeck process, whose size and memory are those under which the fixes are most probable. A Kalman filter
and a Rauch-Tung-Striebel smoother run twice. A weak ping measures only the lags between its sensors, so it is
linearized about the prediction in the first run, and about the smoothed track in the second.

The filter's state is x, y, vx, vy.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from workbench.arrays import Bools, Floats
from workbench.toolkit import gaussian, kalman
from workbench.toolkit.association import NONE

from . import tuned
from .events import STATE, TIME, Events, Z, joined, take
from .residuals import Residuals
from .scene import Scene
from .solution import Solution
from .uncertainty import Posterior, bearing_sds, quadratic_forms

_PLACE_JACOBIAN = np.eye(2, 4)  # of x and y, by the filter's state
_MOST_NOISE_FACTOR = 1e6  # enough for a tag at rest to start swimming; a long run of rejected pings would overflow


class _Pings(NamedTuple):
    """One tag's m pings, in order of time. Smoothing changes their states and noise in place."""

    events: Events
    weak: Bools  # (m,)
    noise: Floats  # (m, 2, 2) the covariances of the fixes' places


class _Measurement(NamedTuple):
    """What a ping measures, as k numbers that are linear in the filter's state."""

    innovation: Floats  # (k,)
    jacobian: Floats  # (k, 4)
    noise: Floats  # (k, k)


class _Track(NamedTuple):
    """The filter's state at each of m pings."""

    means: Floats  # (m, 4)
    covariances: Floats  # (m, 4, 4)


def smooth_tags(solution: Solution, speed: float) -> tuple[Events, Posterior]:
    """The events with the weak pings after them, and their posterior. `speed` is a tag's, over the signal's."""
    recording = solution.setting.recording
    fixes = solution.events._replace(states=solution.posterior.states)
    weak_pings = _weak_pings(solution)
    events = joined(fixes, weak_pings)
    posterior = joined(solution.posterior, _unknown_posterior(weak_pings))
    weak = np.arange(events.size) >= fixes.size

    # A fix that has a second solution is taken to be wide enough to hold both.
    gaps = posterior.mirrors[:, :2] - posterior.states[:, :2]
    gaps[~posterior.ambiguous] = 0
    place_noise = posterior.covariances[:, :2, :2] + gaps[:, None] * gaps[..., None]

    tags = recording.tags_of(events.picks)
    reported = ~weak
    for tag in np.unique(tags[~weak]):
        rows = np.flatnonzero(tags == tag)
        if not recording.data.tags[tag] or len(rows) == 1:
            continue
        rows = rows[np.argsort(events.states[rows, TIME])]
        pings = _Pings(take(events, rows), weak[rows], place_noise[rows])
        track, on_track = _smooth(solution.scene, pings, speed)
        states, covariances = _events_on_track(solution.scene, pings, track, posterior.covariances[rows, Z, Z])

        reported[rows] = on_track
        posterior.states[rows] = states
        posterior.covariances[rows] = covariances
        posterior.radii[rows] = np.nan
        posterior.bearing_sds[rows] = bearing_sds(states, covariances)
    return take(events._replace(states=posterior.states), reported), take(posterior, reported)


def _weak_pings(solution: Solution) -> Events:
    """Free arrivals of the first phase within a crossing of each other, at two sensors or more, and near no event."""
    recording = solution.setting.recording
    scene = solution.scene
    order = np.argsort(scene.times, kind="stable")
    gaps = np.diff(scene.times[order], prepend=-np.inf)
    burst = np.cumsum(gaps > recording.diameter * scene.slowness[0]) - 1

    explained = ~solution.events.unexplained(len(scene.times))[order]
    near_event = np.isin(burst, burst[explained])  # so that they may be its echoes
    usable = ~near_event & scene.labelled_as(0)[order]
    arrivals = order[usable]
    sensor = recording.sensor[arrivals]
    bursts, ping = np.unique(burst[usable], return_inverse=True)

    # Each burst's first arrival at each sensor.
    _, first = np.unique(ping * scene.channel_count + sensor, return_index=True)
    picks = np.full((len(bursts), scene.channel_count), NONE)
    picks[ping[first], sensor[first]] = arrivals[first]
    picks = picks[np.sum(picks != NONE, axis=1) > 1]

    states = np.zeros((len(picks), STATE))
    states[:, TIME] = scene.times[picks.max(axis=1)]
    return Events(states, np.full(len(picks), np.nan), np.full(len(picks), np.inf), picks)


def _unknown_posterior(pings: Events) -> Posterior:
    return Posterior(
        states=pings.states,
        covariances=np.zeros((pings.size, STATE, STATE)),
        radii=np.full(pings.size, np.nan),
        bearing_sds=np.full(pings.size, np.nan),
        margins=np.full(pings.size, np.nan),
        mirrors=np.zeros((pings.size, 3)),
    )


def _smooth(scene: Scene, pings: _Pings, stated_speed: float) -> tuple[_Track, Bools]:
    """One tag's smoothed track, and (m,) which pings are on it."""
    states = pings.events.states
    times = states[:, TIME]
    weak = pings.weak
    states[weak, Z] = np.interp(times[weak], times[~weak], states[~weak, Z])

    fixes = states[~weak, :2]
    speed, memory = _best_motion(times[~weak], fixes, pings.noise[~weak], stated_speed, scene.radius)
    motions = kalman.damped_steps(np.diff(times, prepend=times[0]), speed, memory).motion()
    start = _start(fixes[0], scene.radius, speed)

    filtered, on_track = _filter_adaptively(scene, pings, start, motions)
    smoothed = _Track(*kalman.smooth(filtered.means, filtered.covariances, motions))
    _widen_outlying_fixes(pings, smoothed)
    states[weak, :2] = smoothed.means[weak, :2]

    filtered = _filter_again(scene, pings, start, motions, on_track)
    return _Track(*kalman.smooth(filtered.means, filtered.covariances, motions)), on_track


def _start(place: Floats, radius: float, speed: float) -> tuple[Floats, Floats]:
    """The mean and covariance before the first ping: at rest about the first fix, and as vague as the array is wide."""
    return np.append(place, [0, 0]), np.diag([radius**2, radius**2, speed**2, speed**2])


def _filter_adaptively(
    scene: Scene, pings: _Pings, start: tuple[Floats, Floats], motions: kalman.Motion
) -> tuple[_Track, Bools]:
    """The filtered track, and (m,) which pings are on it: every fix, and each weak ping that passes the gate.

    A ping that surprises may show a manoeuvre. The process noise of `motions` is then raised, in place, by a factor
    that fades over the next pings. One that fails the gate raises it too, or else the next might fail as well.
    """
    mean, covariance = start
    count = len(pings.weak)
    track = _Track(np.empty((count, 4)), np.empty((count, 4, 4)))
    on_track = ~pings.weak
    noise_factor = 1.0
    for n in range(count):
        motions.noise[n] *= noise_factor
        mean, covariance = kalman.predict(mean, covariance, motions[n])
        if pings.weak[n]:
            pings.events.states[n, :2] = mean[:2]
        innovation, jacobian, measurement_noise = _measure(scene, pings, n, mean, covariance)

        innovation_covariance = jacobian @ covariance @ jacobian.T + measurement_noise
        chi_squared = float(innovation @ np.linalg.solve(innovation_covariance, innovation))
        degrees = len(innovation)
        lost = np.trace(covariance[:2, :2]) > scene.radius**2  # too vague to linearize a weak ping about
        if chi_squared < chdtri(degrees, tuned.OFF_TRACK_LEVEL) and not lost:
            on_track[n] = True

        if chi_squared > chdtri(degrees, tuned.MANOEUVRE_LEVEL):
            surprise = chi_squared / degrees if on_track[n] else tuned.REJECTED_PING_SURPRISE
            covariance = covariance + (surprise - 1) * motions.noise[n]
            motions.noise[n] *= surprise
            noise_factor *= surprise
        noise_factor = min(max(tuned.MANOEUVRE_DECAY * noise_factor, 1.0), _MOST_NOISE_FACTOR)

        if on_track[n]:
            mean, covariance = kalman.update_linearized(mean, covariance, innovation, measurement_noise, jacobian)
        track.means[n] = mean
        track.covariances[n] = covariance
    return track, on_track


def _filter_again(
    scene: Scene, pings: _Pings, start: tuple[Floats, Floats], motions: kalman.Motion, on_track: Bools
) -> _Track:
    """The filtered track through the pings that are on it, with each weak one linearized about its own state."""
    mean, covariance = start
    count = len(pings.weak)
    track = _Track(np.empty((count, 4)), np.empty((count, 4, 4)))
    for n in range(count):
        mean, covariance = kalman.predict(mean, covariance, motions[n])
        if on_track[n]:
            innovation, jacobian, measurement_noise = _measure(scene, pings, n, mean, covariance)
            mean, covariance = kalman.update_linearized(mean, covariance, innovation, measurement_noise, jacobian)
        track.means[n] = mean
        track.covariances[n] = covariance
    return track


def _measure(scene: Scene, pings: _Pings, n: int, mean: Floats, covariance: Floats) -> _Measurement:
    """Ping n against the prediction. A fix measures its place, and a weak ping each arrival's lag behind its first."""
    offset = pings.events.states[n, :2] - mean[:2]
    if not pings.weak[n]:
        return _Measurement(offset, _PLACE_JACOBIAN, pings.noise[n])

    residuals = Residuals.of(scene, take(pings.events, np.array([n])))
    heard = residuals.heard
    errors = residuals.errors[heard]
    gradients = residuals.jacobians[heard][:, :2]
    lag_gradients = gradients[1:] - gradients[0]

    # Without the second-order term of the place's uncertainty, a loose track would seem to tighten.
    place_variance = np.trace(covariance[:2, :2])
    second_order = place_variance**2 / (2 * (residuals.distances[heard] ** 2 + place_variance))
    variances = scene.sigmas[0] ** 2 + second_order
    return _Measurement(
        innovation=errors[1:] - errors[0] + lag_gradients @ offset,
        jacobian=lag_gradients @ _PLACE_JACOBIAN,
        noise=np.diag(variances[1:]) + variances[0],
    )


def _widen_outlying_fixes(pings: _Pings, smoothed: _Track) -> None:
    """A fix from few sensors may rest on an echo. If it is far from the track without it, add that to its noise."""
    few = pings.events.heard.sum(axis=1) < tuned.FEW_ARRIVALS
    rows = np.flatnonzero(few & ~pings.weak)
    residuals = pings.events.states[rows, :2] - smoothed.means[rows, :2]
    residual_covariances = pings.noise[rows] - smoothed.covariances[rows, :2, :2]
    residual_information = np.asarray(np.linalg.pinv(residual_covariances, hermitian=True), np.float64)
    outlying = quadratic_forms(residuals, residual_information) > chdtri(2, tuned.OFF_TRACK_LEVEL)

    leave_one_out = (pings.noise[rows] @ residual_information @ residuals[..., None])[outlying]
    pings.noise[rows[outlying]] += leave_one_out @ leave_one_out.mT


def _events_on_track(scene: Scene, pings: _Pings, track: _Track, height_variances: Floats) -> tuple[Floats, Floats]:
    """The pings' states (m, 4) and covariances (m, 4, 4) as events: the track's places, and times refitted there."""
    states = pings.events.states
    weak = pings.weak
    states[:, :2] = track.means[:, :2]

    # A weak ping's time is still that of an arrival. The mean error brings it near enough for the weights to hold.
    residuals = Residuals.of(scene, pings.events)
    mean_errors = residuals.errors.sum(axis=1) / residuals.heard.sum(axis=1)
    states[weak, TIME] += mean_errors[weak]

    residuals = Residuals.of(scene, pings.events)
    total_weights = residuals.weights.sum(axis=1)
    shares = residuals.weights / total_weights[:, None]
    states[:, TIME] += np.sum(shares * residuals.working, axis=1)
    time_gradients = np.einsum("ec,eci->ei", shares, residuals.jacobians[..., :2])

    place_covariances = track.covariances[:, :2, :2]
    covariances = np.zeros((len(states), STATE, STATE))
    covariances[:, :2, :2] = place_covariances
    covariances[:, TIME, TIME] = 1 / total_weights + quadratic_forms(time_gradients, place_covariances)
    covariances[:, Z, Z] = np.interp(states[:, TIME], states[~weak, TIME], height_variances[~weak])
    return states, covariances


def _best_motion(
    times: Floats, fixes: Floats, fix_noise: Floats, stated_speed: float, radius: float
) -> tuple[float, float]:
    """The most probable standard deviation of the velocity on each axis, and its memory, by a filter for each pair."""
    gaps = np.diff(times, prepend=times[0])
    usual_gap = float(np.median(gaps[1:])) if len(gaps) > 1 else radius / stated_speed
    factor_grid, memory_grid = np.meshgrid(tuned.TAG_SPEED_FACTORS, tuned.TAG_MEMORIES * usual_gap + 1e-100)
    factors = factor_grid.ravel()
    memories = memory_grid.ravel()
    speeds = factors * stated_speed / np.sqrt(2)

    starts = [_start(fixes[0], radius, speed) for speed in speeds]
    means = np.array([mean for mean, _ in starts])
    covariances = np.array([covariance for _, covariance in starts])
    motions = []
    for speed, memory in zip(speeds, memories, strict=True):
        motions.append(kalman.damped_steps(gaps, speed, memory).motion())
    transitions = np.stack([motion.transition for motion in motions], axis=1)
    process_noise = np.stack([motion.noise for motion in motions], axis=1)

    log_posteriors = -(np.log(factors) ** 2) / 2  # a standard log-normal: the stated speed may be three times off
    for n in range(len(times)):
        means, covariances = kalman.predict(means, covariances, kalman.Motion(transitions[n], process_noise[n]))
        log_posteriors += gaussian.log_density(fixes[n] - means[:, :2], covariances[:, :2, :2] + fix_noise[n])
        means, covariances = kalman.update(means, covariances, fixes[n], fix_noise[n])
    best = np.argmax(log_posteriors)
    return float(speeds[best]), float(memories[best])
