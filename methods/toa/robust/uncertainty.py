"""How sure each event is: its posterior's mean and spread, and any distant place that fits its own arrivals."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.compiled import side_by_side
from workbench.toolkit import kalman
from workbench.toolkit.association import NONE

from . import tuned
from .events import STATE, Events, Rivals, X, Y, Z
from .fitting import Residuals
from .mirrors import with_mirrors
from .profiles import Profiles, Walks, walk
from .scene import Scene


class Posterior(NamedTuple):
    """Of e events, given the calibration."""

    states: Floats  # (e, 4)
    covariances: Floats  # (e, 4, 4) the second moments about those
    radii: Floats  # (e,) that hold 95% where the covariance does not tell, and otherwise NaN
    turns: Floats  # (e,) the standard deviation of the bearing, in radians
    loss: Floats  # (e,) the score that the best other solution would cost; infinite if there is none
    mirrors: Floats  # (e, 3) its x, y and z


Course = tuple[Bools, Floats, Floats, Floats]  # which events to walk, and the `axes`, `limits` and `origins` of `Walks`
Taker = Callable[[Posterior, Ints, Profiles], None]


def inspect(
    scene: Scene, found: Events, rivals: Rivals, residuals: Residuals, spreads: Floats, inflation: float
) -> Posterior:
    """The posterior, and the rivals with those added that the geometry allows.

    Args:
        scene: The arrivals and the model.
        found: The selected events.
        rivals: Those that the selection met.
        residuals: The events'.
        spreads: As for `profiles.walk`.
        inflation: What the log odds against a mirror image in height are divided by.
    """
    # Sigma is itself an estimate, so the 95% region is Student's.
    freedom = tuned.SIGMA_WEIGHT + max(residuals.heard.sum() - residuals.leverages().sum(), 0)
    student = freedom * (0.05 ** (-2 / freedom) - 1) / (-2 * math.log(0.05))
    residuals = residuals._replace(weights=residuals.weights / student)
    states = found.states
    covariances = residuals.covariances()
    rivals = with_mirrors(scene, found, residuals.predicted, covariances, rivals)
    mirrors = np.column_stack([rivals.places, states[:, Z]])
    radii = np.full(len(states), np.nan)
    posterior = Posterior(states.copy(), covariances.copy(), radii, turns(states, covariances), rivals.loss, mirrors)
    observed = scene.times[found.picks] - residuals.errors + residuals.misfits
    ways: list[tuple[Callable[..., Course], Taker]] = [(_outward, _take_ranges)]
    if scene.heights.spread > 0:
        ways.insert(0, (_upward, partial(_take_heights, inflation)))
    for along, take in ways:
        wanted, *course = along(scene, found, covariances)
        walks = Walks(states, observed, residuals.weights, *course)
        chosen = np.flatnonzero(wanted)
        batches = (chosen[first : first + tuned.BATCH] for first in range(0, len(chosen), tuned.BATCH))
        side_by_side(partial(_walk_batch, scene, walks, spreads, take, posterior), batches)
    return posterior


def _walk_batch(scene: Scene, walks: Walks, spreads: Floats, take: Taker, posterior: Posterior, own: Ints) -> None:
    """It touches only its `own` rows of the posterior."""
    take(posterior, own, walk(scene, Walks._make(field[own] for field in walks), spreads))


def turns(states: Floats, covariances: Floats) -> Floats:
    """(e,) the standard deviations of the bearings from the array's centre, to first order and at most uniform's."""
    across = states[:, [Y, X]] * [1, -1] / (np.sum(states[:, :2] ** 2, axis=1, keepdims=True) + 1e-100)
    variances: Floats = np.einsum("ei,eij,ej->e", across, covariances[:, :2, :2], across)
    return np.sqrt(np.minimum(variances, np.pi**2 / 3))


def _upward(scene: Scene, found: Events, covariances: Floats) -> Course:
    """In height, for every event."""
    heights = scene.heights
    ones = np.ones((len(covariances), 1))
    reach = tuned.FURTHEST * scene.radius
    limits = (heights.low, heights.high) if heights.high < np.inf else scene.sites[0, 2] + np.array([-reach, reach])
    return np.full(len(ones), True), ones * np.eye(STATE)[Z], ones * limits, 0 * ones[:, 0]


def _outward(scene: Scene, found: Events, covariances: Floats) -> Course:
    """In range, for the events outside their sensors whose range is loosely known."""
    heard = found.picks != NONE
    centres = heard @ scene.sites[:, :2] / heard.sum(axis=1, keepdims=True)
    size = np.max(heard * np.linalg.norm(scene.sites[:, :2] - centres[:, None], axis=-1), axis=1)
    axes = np.zeros((len(heard), STATE))
    distance = np.linalg.norm(found.states[:, :2] - centres, axis=1) + 1e-100
    axes[:, :2] = (found.states[:, :2] - centres) / distance[:, None]
    loose = np.einsum("ei,eij,ej->e", axes, covariances, axes) > (tuned.LOOSE * distance) ** 2
    origins = np.sum(axes[:, :2] * centres, axis=1)
    # Other sensors did not hear an event that has a hearing range, so it is not far beyond that.
    furthest = np.maximum(np.minimum(tuned.FURTHEST * scene.radius, 2 * found.ranges), distance)
    return loose & (distance > size), axes, origins[:, None] + np.column_stack([size / 2, furthest]), origins


def _take_heights(inflation: float, posterior: Posterior, own: Ints, profiles: Profiles) -> None:
    """The estimate is the mean of the heaviest mode, and the next is its mirror image."""
    members = profiles.weights[:, None] * (profiles.modes[:, None] == np.arange(profiles.modes.max() + 2)[:, None])
    two = np.take_along_axis(members, np.argsort(-members.sum(axis=2), axis=1)[:, :2, None], axis=1)
    masses = two.sum(axis=2) + 1e-300
    best, other = (two @ profiles.states / masses[..., None]).transpose(1, 0, 2)
    loss = np.where(masses[:, 1] > 1e-300, np.log(masses[:, 0] / masses[:, 1]) / inflation, np.inf)
    posterior.states[own] = best
    posterior.covariances[own] = _moments(profiles, best)
    reach = (loss < tuned.AS_WELL) * ((best - other)[:, Z] / tuned.MIRROR_SDS) ** 2
    posterior.covariances[own, Z, Z] = np.maximum(posterior.covariances[own, Z, Z], reach)
    better = loss < posterior.loss[own]
    posterior.loss[own[better]], posterior.mirrors[own[better]] = loss[better], other[better][:, [X, Y, Z]]


def _take_ranges(posterior: Posterior, own: Ints, profiles: Profiles) -> None:
    """The estimate is the median, since the tail is long. The height stays that of its own walk."""
    level = posterior.states[own, Z]
    height_variance = posterior.covariances[own, Z, Z]
    below = np.cumsum(profiles.weights, axis=1) - profiles.weights / 2
    shares = np.diff(np.clip((0.5 - below[:, :-1]) / (np.diff(below) + 1e-300), 0, 1), prepend=1, append=0)
    median = np.einsum("ek,eki->ei", -shares, profiles.states)
    posterior.states[own] = median
    posterior.covariances[own] = _moments(profiles, median)
    across = kalman.radius95(np.einsum("ek,ekij->eij", -shares, profiles.covariances))
    away = np.linalg.norm(profiles.states[..., :2] - median[:, None, :2], axis=-1)
    for e, distances, weights, width in zip(own, away, profiles.weights, across, strict=True):
        order = np.argsort(distances)[weights[np.argsort(distances)] > 0]
        within = np.cumsum(weights[order]) - weights[order] / 2
        posterior.radii[e] = np.hypot(np.interp(0.95, within, distances[order]), width)
    posterior.states[own, Z] = level
    posterior.covariances[own, Z, Z] = height_variance


def _moments(profiles: Profiles, about: Floats) -> Floats:
    offsets = profiles.states - about[:, None]
    within = np.einsum("ek,ekij->eij", profiles.weights, profiles.covariances)
    return np.asarray(within + offsets.mT @ (profiles.weights[..., None] * offsets))
