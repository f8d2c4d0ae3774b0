"""A tag's events as one smoothed track, which also takes in the pings that too few sensors heard to place them.

The velocity forgets itself, and its size and memory are those under which the fixes are most probable. A weak ping
measures only the lags between its sensors, so it is linearized about the track, first as filtered and then as smoothed.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from workbench.arrays import Bools, Floats
from workbench.toolkit import gaussian, kalman
from workbench.toolkit.association import NONE

from . import tuned
from .events import STATE, TIME, Events, Z, joined, take
from .fitting import Residuals
from .scene import Scene
from .solving import Solution
from .uncertainty import Posterior, turns


class _Pings(NamedTuple):
    """One tag's m pings, in order of time."""

    events: Events
    weak: Bools  # (m,)
    noise: Floats  # (m, 2, 2) of the others' places


def smoothed(solution: Solution, speed: float) -> tuple[Events, Posterior]:
    """The events with the weak pings after them, and their posterior. `speed` is a tag's, over the signal's."""
    recording = solution.setting.recording
    scene = solution.scene
    found = solution.found
    weak = _weak_pings(solution)
    events = joined(found._replace(states=solution.posterior.states), weak)
    count = len(weak.scores)
    blank = weak.states, np.zeros((count, STATE, STATE)), *np.full((3, count), np.nan), np.zeros((count, 3))
    posterior = Posterior._make(map(np.concatenate, zip(solution.posterior, blank, strict=True)))
    # A fix that has a second solution is wide enough to hold both.
    gaps = np.where(posterior.loss[:, None] < tuned.AS_WELL, posterior.mirrors[:, :2] - posterior.states[:, :2], 0)
    noise = posterior.covariances[:, :2, :2] + gaps[:, None] * gaps[..., None]
    tags = recording.tag[events.picks.max(axis=1)]
    is_weak = np.isnan(events.scores)
    kept = ~is_weak
    for tag in np.unique(tags[kept]):
        own = np.flatnonzero(tags == tag)
        own = own[np.argsort(events.states[own, TIME])]
        if recording.data.tags[tag] and len(own) > 1:
            pings = _Pings(take(events, own), is_weak[own], noise[own])
            kept[own] = _smooth(scene, pings, speed, Posterior._make(view := [field[own] for field in posterior]))
            for field, values in zip(posterior, view, strict=True):
                field[own] = values
    return take(events._replace(states=posterior.states), kept), Posterior._make(field[kept] for field in posterior)


def _weak_pings(solution: Solution) -> Events:
    """Free arrivals of the first phase within a crossing of each other, at two sensors or more, and of no event."""
    recording = solution.setting.recording
    scene = solution.scene
    found = solution.found
    free = (found.owners(len(scene.times)) == NONE) & (scene.clutter[0] <= scene.clutter.min(axis=0))
    order = np.argsort(scene.times, kind="stable")
    burst = np.cumsum(np.diff(scene.times[order], prepend=-np.inf) > recording.diameter * scene.slowness[0]) - 1
    alone = ~np.isin(burst, burst[found.owners(len(scene.times))[order] != NONE])  # or else they are its echoes
    order, burst = order[alone & free[order]], np.unique(burst[alone & free[order]], return_inverse=True)[1]
    picks = np.full((burst.max(initial=-1) + 1, len(scene.sites)), NONE)
    first = np.unique(burst * len(scene.sites) + recording.sensor[order], return_index=True)[1]
    picks[burst[first], recording.sensor[order[first]]] = order[first]
    picks = picks[np.sum(picks != NONE, axis=1) > 1]
    states = np.zeros((len(picks), STATE))
    states[:, TIME] = scene.times[picks.max(axis=1)]
    return Events(states, np.full(len(picks), np.nan), np.full(len(picks), np.inf), picks)


def _smooth(scene: Scene, pings: _Pings, speed: float, posterior: Posterior) -> Bools:
    """Put the track into these pings' `posterior`, and return which are on it."""
    states = pings.events.states
    weak = pings.weak
    times = states[:, TIME]
    fixes = states[~weak, :2].copy()
    states[weak, Z] = np.interp(times[weak], times[~weak], states[~weak, Z])
    speed, memory = _best_motion(times[~weak], fixes, pings.noise[~weak], speed, scene.radius)
    motions = kalman.damped_steps(np.diff(times, prepend=times[0]), speed, memory).motion()
    start = np.append(fixes[0], [0, 0]), np.diag(np.repeat([scene.radius, speed], 2) ** 2)
    kept, means, covariances = _filter(scene, pings, start, motions, None)
    means, covariances = kalman.smooth(means, covariances, motions)
    # A fix from few sensors may rest on an echo. Its error against the track without it shows that.
    errors = (states - means)[~weak, :2]
    spreads = (pings.noise - covariances[:, :2, :2])[~weak]
    squares = np.einsum("ei,eij,ej->e", errors, np.linalg.pinv(spreads, hermitian=True), errors)
    few = np.sum(pings.events.picks[~weak] != NONE, axis=1) < tuned.FEW_HEARD
    doubted = np.flatnonzero(~weak)[few & (squares > chdtri(2, tuned.OFF_TRACK))]
    alone = np.linalg.pinv(pings.noise[doubted] - covariances[doubted, :2, :2], hermitian=True)
    away = pings.noise[doubted] @ alone @ (states - means)[doubted, :2, None]
    pings.noise[doubted] += away @ away.mT
    states[weak, :2] = means[weak, :2]
    kept, means, covariances = _filter(scene, pings, start, motions, kept)
    means, covariances = kalman.smooth(means, covariances, motions)

    states[:, :2] = means[:, :2]
    residuals = Residuals.of(scene, pings.events)
    states[:, TIME] += residuals.errors.sum(axis=1) / residuals.heard.sum(axis=1) * weak
    residuals = Residuals.of(scene, pings.events)
    total = residuals.weights.sum(axis=1)
    states[:, TIME] += np.sum(residuals.weights * residuals.misfits, axis=1) / total
    slopes = np.einsum("ec,eci->ei", residuals.weights / total[:, None], residuals.slopes[..., :2])
    height_variance = np.interp(times, times[~weak], posterior.covariances[~weak, Z, Z])
    posterior.states[:], posterior.covariances[:], posterior.radii[:] = states, 0, np.nan
    posterior.covariances[:, :2, :2] = covariances[:, :2, :2]
    posterior.covariances[:, Z, Z] = height_variance
    posterior.covariances[:, TIME, TIME] = 1 / total + np.einsum("ei,eij,ej->e", slopes, covariances[:, :2, :2], slopes)
    posterior.turns[:] = turns(states, posterior.covariances)
    return kept


def _filter(
    scene: Scene, pings: _Pings, start: tuple[Floats, Floats], motions: kalman.Motion, kept: Bools | None
) -> tuple[Bools, Floats, Floats]:
    """Which pings are on the track, and the means and covariances after each.

    Without `kept`, a weak ping is linearized about the prediction and must fit it, and the noise of `motions` is raised
    where a ping surprises. With it, a weak ping is linearized about its own state.
    """
    (mean, covariance) = start
    states = pings.events.states
    count = len(pings.weak)
    unrest = 1.0
    taken = ~pings.weak
    means = np.empty((count, 4))
    covariances = np.empty((count, 4, 4))
    for n in range(count):
        motions.noise[n] *= unrest
        mean, covariance = kalman.predict(mean, covariance, motions[n])
        errors = states[n, :2] - mean[:2]
        slopes = np.eye(2, 4)
        noise = pings.noise[n]
        if pings.weak[n]:
            states[n, :2] = mean[:2] if kept is None else states[n, :2]
            errors, slopes, noise = _lags(scene, take(pings.events, np.array([n])), covariance)
            errors = errors - slopes[:, :2] @ (mean[:2] - states[n, :2])
        if kept is None:
            square = float(errors @ np.linalg.solve(slopes @ covariance @ slopes.T + noise, errors))
            usual = len(errors)
            lost = np.trace(covariance[:2, :2]) > (tuned.LOST * scene.radius) ** 2
            taken[n] |= square < chdtri(usual, tuned.OFF_TRACK) and not lost
            surprise = (square / usual if taken[n] else tuned.BURST) if square > chdtri(usual, tuned.SURPRISE) else 1.0
            covariance = covariance + (surprise - 1) * motions.noise[n]
            motions.noise[n] *= surprise
            unrest = min(max(tuned.CALMING * unrest * surprise, 1.0), tuned.MOST_UNREST)
        if taken[n] if kept is None else kept[n]:
            mean, covariance = kalman.update_linearized(mean, covariance, errors, noise, slopes)
        means[n] = mean
        covariances[n] = covariance
    return taken if kept is None else kept, means, covariances


def _lags(scene: Scene, ping: Events, covariance: Floats) -> tuple[Floats, Floats, Floats]:
    """The errors (k,) of one ping's arrivals less that of its first, their slopes (k, 4), and their noise (k, k).

    The noise has the second-order term of a place with this covariance, or else a loose track would seem to tighten.
    """
    residuals = Residuals.of(scene, ping)
    errors = residuals.errors[residuals.heard]
    slopes = residuals.slopes[residuals.heard] * [1, 1, 0, 0]
    spread = np.trace(covariance[:2, :2])
    variances = scene.sigmas[0] ** 2 + spread**2 / (2 * (residuals.distance[residuals.heard] ** 2 + spread))
    return errors[1:] - errors[0], slopes[1:] - slopes[0], np.diag(variances[1:]) + variances[0]


def _best_motion(times: Floats, fixes: Floats, noise: Floats, speed: float, radius: float) -> tuple[float, float]:
    """The standard deviation of the velocity on each axis, and its memory."""
    gaps = np.diff(times, prepend=times[0])
    usual = float(np.median(gaps[1:])) if len(gaps) > 1 else radius / speed
    factors, memories = (own.ravel() for own in np.meshgrid(tuned.TAG_SPEEDS, tuned.TAG_MEMORIES * usual + 1e-100))
    speeds = factors * speed / np.sqrt(2)
    logs = -((np.log(factors) / tuned.TAG_SPEED_ERROR) ** 2) / 2
    means = np.tile(np.append(fixes[0], [0, 0]), (len(speeds), 1))
    covariances = np.column_stack([0 * speeds + radius, speeds]).repeat(2, axis=1)[..., None] ** 2 * np.eye(4)
    motions = [kalman.damped_steps(gaps, *own).motion() for own in zip(speeds, memories, strict=True)]
    motion = kalman.Motion(
        *(np.stack(own, axis=1) for own in zip(*((m.transition, m.noise) for m in motions), strict=True))
    )
    for n in range(len(times)):
        means, covariances = kalman.predict(means, covariances, motion[n])
        logs += gaussian.log_density(fixes[n] - means[:, :2], covariances[:, :2, :2] + noise[n])
        means, covariances = kalman.update(means, covariances, fixes[n], noise[n])
    return float(speeds[np.argmax(logs)]), float(memories[np.argmax(logs)])
