"""What all events share of their arrival times: speeds, flow, delays and clocks, fitted with the events left free.

Given the events, an arrival time is linear in all of these, so they are one vector with one Gaussian posterior. Each
event is taken out of the normal equations by its Schur complement, as in bundle adjustment.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import eigh

from workbench.arrays import Floats, Ints
from workbench.toolkit.gaussian import square_root

from . import paths, tuned
from .events import STATE, TIME, Events, X, Y, Z
from .fitting import Residuals
from .priors import best_prior
from .scene import Scene
from .setting import Calibration, Parameters, Setting

Sparse = Any


class Equations(NamedTuple):
    """The normal equations of a change in p shared values."""

    information: Floats  # (p, p)
    gradient: Floats  # (p,)
    sensitivity: Floats | Sparse  # (4 e, p) how the events' states fall with each

    @classmethod
    def of(cls, residuals: Residuals, design: Sparse) -> "Equations":
        """`design` (heard arrivals, p) has the slopes of their times, in the order of `residuals.heard`."""
        heard = residuals.heard
        count = len(residuals.heard)
        covariances = residuals.covariances()
        weights = residuals.weights[heard]
        misfits = residuals.misfits[heard]
        event = np.nonzero(heard)[0]
        axes = STATE * np.arange(count)[:, None] + np.arange(STATE)
        pull = rows(axes[event], weights[:, None] * residuals.slopes[heard], STATE * count).T
        weighted = (sparse.diags_array(weights) @ design).T
        cross = pull.tocsr() @ design
        if cross.nnz > tuned.DENSE * np.prod(cross.shape):
            cross = cross.toarray()
            sensitivity = (covariances @ cross.reshape(count, STATE, design.shape[1])).reshape(cross.shape)
        else:
            sensitivity = rows(axes.repeat(STATE, axis=0), covariances, STATE * count) @ cross
        information = _dense(weighted @ design) - _dense(cross.T @ sensitivity)
        return cls(information, weighted @ misfits - sensitivity.T @ (pull @ misfits), sensitivity)


def _dense(matrix: Floats | Sparse) -> Floats:
    return np.asarray(matrix if isinstance(matrix, np.ndarray) else matrix.toarray())


class Step(NamedTuple):
    calibration: Calibration
    covariance: Floats  # (p, p) with the paths' unseen errors, as if they were the delays'
    inflation: float  # the variance of an arrival with those, over that without
    slower: float  # the share by which travel times are clearly longer than they are held to be, or 0
    fitted: float  # the degrees of freedom that it takes from the arrivals
    moved: bool  # by more than a small part of its own error


def rows(columns: Ints, values: Floats, width: int) -> Sparse:
    """A sparse matrix of m rows, from the places and the values of their entries, both (m, k)."""
    starts = columns.shape[1] * np.arange(len(columns) + 1)
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(columns), width))


def design(setting: Setting, found: Events, residuals: Residuals) -> Sparse:
    """The slopes of the heard arrivals' times by the values of a `Calibration`."""
    channel = np.nonzero(residuals.heard)[1]
    phases = len(setting.speeds)
    knots = len(setting.knots)
    phase, sensor = (own[channel] for own in setting.channels)
    slowness = setting.slowness[phase]
    sites = setting.recording.sites
    first_clock = phases + 2 + residuals.heard.shape[1]
    columns = [phase, 0 * phase + phases, 0 * phase + phases + 1, phases + 2 + channel]
    values = [slowness * residuals.distance[residuals.heard], *(-slowness * sites[sensor, :2].T), np.ones(len(phase))]
    if knots:
        knot, share = (own[found.picks[residuals.heard]] for own in setting.between_knots)
        columns += [first_clock + sensor * knots + knot, first_clock + sensor * knots + knot + 1]
        values += [1 - share, share]
    return rows(np.column_stack(columns), np.column_stack(values), first_clock + len(sites) * knots)


def step(setting: Setting, values: Parameters, scene: Scene, found: Events, residuals: Residuals) -> Step | None:
    """One Gauss-Newton step, or None if there is nothing to learn."""
    if len(found.scores) < (1 if setting.calibrated else tuned.MANY_EVENTS):
        return None
    likeness = paths.likeness(found, residuals, int(np.count_nonzero(values.calibration.delays)) * setting.calibrated)
    information, gradient, _ = _equations(setting, scene, found, residuals)
    old = values.calibration
    now = _packed(old)
    mean = _only_delays(old, values.jumps)
    _, root, precision, pull = best_prior(setting, values, information, gradient + information @ (now - mean))
    if setting.calibrated:
        spurious = root.T @ (_blurred_information(setting, scene, found, residuals) - information) @ root
        precision, pull = _discounted(precision, pull, spurious)
    # Kish's design effect, for errors that events share. A clock is told by changes in time, which those are not.
    effect = 1 + likeness * max(np.mean(residuals.heard.sum(axis=0)) - 1, 0) * (setting.keeper is None)
    inverse = np.linalg.inv(np.eye(len(pull)) + precision / effect)
    new = mean + root @ (inverse @ pull) / effect
    covariance = root @ inverse @ root.T
    slower = 0.0 if setting.fit_speed else _hold_speed(new, covariance, effect)
    spreads = np.linalg.norm(root[len(old.slowness) + 2 :][: len(old.delays)], axis=1) * (values.jumps == 0)
    unseen = paths.unseen_variances(likeness, scene.sigmas, spreads, setting.recording.data.model.sigma)
    covariance += np.diag(_only_delays(old, unseen))
    fitted = float(len(pull) - np.trace(inverse))
    parts = np.split(new, np.cumsum([own.size for own in old])[:-1])
    moved = (new - now) @ information @ (new - now) / effect > tuned.SETTLED_CALIBRATION**2 * max(fitted, 1)
    shared = Calibration._make(part.reshape(own.shape) for part, own in zip(parts, old, strict=True))
    return Step(shared, covariance, 1 + float(np.median(unseen / scene.sigmas**2)), slower, fitted, bool(moved))


def _equations(setting: Setting, scene: Scene, found: Events, residuals: Residuals) -> Equations:
    """The events' heights may all be off together, so their prior must not count once for each."""
    residuals = _with_fixed_tags(setting, scene, found, residuals)
    heights = scene.heights
    priors = residuals.priors.copy()
    common = heights.spread if heights.high < np.inf else scene.radius
    if heights.spread > 0:
        pinned = (fixed_at(setting, found) >= 0) / scene.sigmas[0] ** 2
        priors[:, Z, Z] = pinned + 1 / (len(priors) * common**2)
    return Equations.of(residuals._replace(priors=priors), design(setting, found, residuals))


def _blurred_information(setting: Setting, scene: Scene, found: Events, residuals: Residuals) -> Floats:
    """The information if the events had their errors once more.

    Events at different places tell delays from positions, and their errors make them seem further apart than they are.
    What more of those errors adds is what they have already added, as in Cook and Stefanski's simulation-extrapolation.
    """
    draws = np.random.default_rng(0).normal(size=(len(found.states), STATE, 1))
    errors = (square_root(residuals.covariances()) @ draws)[..., 0]
    informations = []
    for states in (found.states + errors, found.states - errors):
        moved = found._replace(states=states)
        there = Residuals.of(scene, moved)
        own = residuals._replace(slopes=there.slopes, distance=there.distance)
        informations.append(_equations(setting, scene, moved, own).information)
    return np.asarray(np.mean(informations, axis=0))


def _discounted(precision: Floats, pull: Floats, spurious: Floats) -> tuple[Floats, Floats]:
    """The arrivals' equations, with each direction weighed by the share of its information that is real."""
    whole = np.eye(len(pull)) + precision
    shares, axes = eigh(spurious, whole, check_finite=False)
    real = np.clip(1 - shares, 0, 1)
    best = axes @ (axes.T @ pull)
    keep = whole @ (axes * real) @ axes.T
    precision = keep @ precision @ keep.T
    return precision, precision @ best + keep @ keep @ best


def _hold_speed(new: Floats, covariance: Floats, effect: float) -> float:
    """Unasked, the speed moves only clearly, and by less than anyone states it to.

    A larger error widens the bars, and is returned.
    """
    clear = new[0] ** 2 > tuned.CLEAR_SPEED**2 * covariance[0, 0] / effect
    if clear and abs(new[0]) <= tuned.WRONG_SPEED:
        return 0.0
    slower = float(clear * new[0])
    covariance[0] = 0
    covariance[:, 0] = 0
    new[0] = 0
    covariance[0, 0] = slower**2
    return slower


def shared_errors(setting: Setting, found: Events, residuals: Residuals, covariance: Floats) -> Floats:
    """(e, 4, 4) what the calibration's `covariance` adds to that of each event."""
    sensitivity = Equations.of(residuals, design(setting, found, residuals)).sensitivity
    errors = np.empty((len(found.scores), STATE, STATE))
    size = max(tuned.BATCH_VALUES // len(covariance), 1)
    for first in range(0, len(errors), size):
        own = _dense(sensitivity[STATE * first : STATE * min(first + size, len(errors))])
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
    states[np.flatnonzero(fixed)[:, None], [X, Y, Z]] = scene.sites[site[fixed]]
    errors = np.where(residuals.heard, Residuals.of(scene, found._replace(states=states)).errors, np.nan)
    states[fixed, TIME] += np.nanmedian(errors[fixed], axis=1)
    there = Residuals.of(scene, found._replace(states=states))
    there.priors[fixed] += np.diag(np.arange(STATE) != TIME) / scene.sigmas[0] ** 2
    for field, own in zip(there, residuals, strict=True):
        field[~fixed] = own[~fixed]
    return there


def _packed(shared: Calibration) -> Floats:
    return np.concatenate([own.ravel() for own in shared])


def _only_delays(like: Calibration, delays: Floats) -> Floats:
    return _packed(Calibration(*(0 * own for own in like))._replace(delays=delays))
