"""What all events share of their arrival times: speeds, flow, delays and clocks, fitted with the events left free.

Given the events, an arrival time is linear in all of these, so they are one vector with one Gaussian posterior. Each
event is taken out of the normal equations by its Schur complement, as in bundle adjustment. How far the delays
spread and the clocks wander is not known, and each is chosen for the greatest evidence.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag, cho_factor, cho_solve

from workbench.arrays import Floats, Ints

from . import tuned
from .events import STATE, TIME, Events, X, Y, Z
from .fitting import Residuals
from .scene import Scene
from .setting import Calibration, Parameters, Setting

Sparse = Any


class Equations(NamedTuple):
    """The normal equations of a change in p shared values."""

    information: Floats  # (p, p)
    gradient: Floats  # (p,)
    sensitivity: Sparse  # (4 e, p) how the events' states fall with each

    @classmethod
    def of(cls, residuals: Residuals, design: Sparse) -> "Equations":
        """`design` (heard arrivals, p) has the slopes of their times, in the order of `residuals.heard`."""
        heard, count = residuals.heard, len(residuals.heard)
        weights, misfits, event = residuals.weights[heard], residuals.misfits[heard], np.nonzero(heard)[0]
        weighted = residuals.weights[..., None] * residuals.slopes
        pull, move = (
            rows(STATE * event[:, None] + np.arange(STATE), own[heard], STATE * count).T
            for own in (weighted, weighted @ residuals.covariances())
        )
        sensitivity = (move @ design).tocsr()
        information = (design.T * weights) @ design - (pull @ design).T @ sensitivity
        return cls(information.toarray(), design.T @ (weights * misfits) - sensitivity.T @ (pull @ misfits), sensitivity)


class Step(NamedTuple):
    calibration: Calibration
    covariance: Floats  # (p, p)
    fitted: float  # the degrees of freedom that it takes from the arrivals
    moved: bool  # by more than a small part of its own error


def rows(columns: Ints, values: Floats, width: int) -> Sparse:
    """A sparse matrix of m rows, from the places and the values of their entries, both (m, k)."""
    starts = columns.shape[1] * np.arange(len(columns) + 1)
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(columns), width))


def design(setting: Setting, found: Events, residuals: Residuals) -> Sparse:
    """The slopes of the heard arrivals' times by the values of a `Calibration`."""
    channel, phases, knots = np.nonzero(residuals.heard)[1], len(setting.speeds), len(setting.knots)
    phase, sensor = (own[channel] for own in setting.channels)
    slowness, sites, first_clock = setting.slowness[phase], setting.recording.sites, phases + 2 + residuals.heard.shape[1]
    columns = [phase, 0 * phase + phases, 0 * phase + phases + 1, phases + 2 + channel]
    values = [slowness * residuals.distance[residuals.heard], *(-slowness * sites[sensor, :2].T), np.ones(len(phase))]
    if knots:
        knot, share = (own[found.picks[residuals.heard]] for own in setting.between_knots)
        columns += [first_clock + sensor * knots + knot, first_clock + sensor * knots + knot + 1]
        values += [1 - share, share]
    return rows(np.column_stack(columns), np.column_stack(values), first_clock + len(sites) * knots)


def step(setting: Setting, values: Parameters, scene: Scene, found: Events, residuals: Residuals) -> Step | None:
    """One Gauss-Newton step, or None if there is nothing to learn."""
    asked = setting.fit_speed or setting.keeper is not None or len(setting.speeds) > 1
    if len(found.scores) < (1 if asked else tuned.MANY_EVENTS):
        return None
    residuals = _with_fixed_tags(setting, scene, found, residuals)
    information, gradient, _ = Equations.of(residuals, design(setting, found, residuals))
    now = _packed(values.calibration)
    mean = _packed(Calibration(*(0 * own for own in values.calibration))._replace(delays=values.jumps))
    root, group = _prior(setting, values)
    precision, pull = root.T @ information @ root, root.T @ (gradient + information @ (now - mean))
    scales = _best_scales(precision, pull, group, sceptical=not asked)
    root, pull, precision = root * scales, pull * scales, precision * scales * scales[:, None]
    inverse = np.linalg.inv(np.eye(len(pull)) + precision)
    change, fitted = mean + root @ (inverse @ pull) - now, float(len(pull) - np.trace(inverse))
    parts = np.split(now + change, np.cumsum([own.size for own in values.calibration])[:-1])
    shared = Calibration._make(part.reshape(own.shape) for part, own in zip(parts, values.calibration, strict=True))
    moved = change @ information @ change > tuned.SETTLED_CALIBRATION**2 * max(fitted, 1)
    return Step(shared, root @ inverse @ root.T, fitted, bool(moved))


def shared_errors(setting: Setting, found: Events, residuals: Residuals, covariance: Floats) -> Floats:
    """(e, 4, 4) what the calibration's `covariance` adds to that of each event."""
    sensitivity = Equations.of(residuals, design(setting, found, residuals)).sensitivity
    errors, size = np.empty((len(found.scores), STATE, STATE)), max(tuned.BATCH_VALUES // len(covariance), 1)
    for first in range(0, len(errors), size):
        own = sensitivity[STATE * first : STATE * min(first + size, len(errors))].toarray()
        shape = -1, STATE, len(covariance)
        errors[first : first + size] = (own @ covariance).reshape(shape) @ own.reshape(shape).mT
    return errors


def fixed_at(setting: Setting, found: Events) -> Ints:
    """(e,) the sensor at which each event's tag is fixed, or -1."""
    sites = setting.recording.data.tag_sites
    if sites is None or not len(sites):
        return np.full(len(found.scores), -1)
    return np.asarray(sites[setting.recording.tag[found.picks.max(axis=1)]])


def _with_fixed_tags(setting: Setting, scene: Scene, found: Events, residuals: Residuals) -> Residuals:
    """The residuals with each sync tag's events at its sensor, to within a sigma."""
    if not np.any(fixed := (site := fixed_at(setting, found)) >= 0):
        return residuals
    states = found.states.copy()
    states[np.ix_(fixed, [X, Y, Z])] = scene.sites[site[fixed]]
    errors = np.where(residuals.heard, Residuals.of(scene, found._replace(states=states)).errors, np.nan)
    states[fixed, TIME] += np.nanmedian(errors[fixed], axis=1)
    residuals = Residuals.of(scene, found._replace(states=states))
    residuals.priors[fixed] += np.diag(np.arange(STATE) != TIME) / scene.sigmas[0] ** 2
    return residuals


def _packed(shared: Calibration) -> Floats:
    return np.concatenate([own.ravel() for own in shared])


def _prior(setting: Setting, values: Parameters) -> tuple[Floats, Ints]:
    """A root (p, q) of the prior's covariance, and the group (q,) of each column: -1, or one whose scale is unknown."""
    (phase, sensor), phases, knots = setting.channels, len(setting.speeds), len(setting.knots)
    medium = np.diag([tuned.SPEED_ERROR] * phases + [tuned.FLOW] * 2) * setting.fit_speed
    # A fitted clock holds what delay its sensor's first phase has.
    delays = np.diag(np.where((phase == 0) & bool(knots), 0, values.sigmas[phase]))
    blocks = [(medium, np.full(phases + 2, -1)), (delays, phase)]
    if knots:
        way, sigma = np.linspace(-1, 1, knots), setting.recording.data.model.sigma
        bends = np.maximum(way[:, None] - way[1:-1], 0) / np.sqrt(knots)  # its rate is a random walk
        clock = np.column_stack([np.vander(way, 2) * setting.recording.diameter, sigma * bends])
        groups = np.where(np.arange(knots) < 2, -1, phases)
        blocks += [(clock * (s != setting.keeper), groups) for s in sensor[phase == 0]]
    root, group = block_diag(*(block for block, _ in blocks)), np.concatenate([g for _, g in blocks])
    jumped = np.flatnonzero(values.jumps) + phases + 2  # these are known to be off, and owe nothing to the others
    root[jumped, jumped], group[jumped] = tuned.LATEST * values.sigmas[phase[values.jumps != 0]], -1
    used = root.any(axis=0)
    return root[:, used], group[used]


def _best_scales(precision: Floats, pull: Floats, group: Ints, *, sceptical: bool) -> Floats:
    """(q,) for each group in turn the one of `tuned.SCALES` with most evidence. If `sceptical`, 0 is favoured."""

    def evidence(scales: Floats) -> float:
        factor = cho_factor(np.eye(len(pull)) + precision * scales * scales[:, None], check_finite=False)
        fit = (pull * scales) @ cho_solve(factor, pull * scales, check_finite=False)
        return float(fit / 2 - np.log(np.diag(factor[0])).sum())

    scales = np.ones(len(pull))
    for own in np.unique(group[group >= 0]):
        tried = [np.where(group == own, scale, scales) for scale in tuned.SCALES]
        scores = np.array([evidence(scales) for scales in tried]) - sceptical * tuned.SCEPTICISM * (tuned.SCALES > 0)
        scales = tried[int(np.argmax(scores))]
    return scales
