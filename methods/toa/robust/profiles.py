"""The posterior of an event where it is far from Gaussian: along its height, or along its range from the array.

A walk goes each way from the best fit. At each stop the other coordinates are fitted and integrated out, which leaves
a weighted Gaussian. Its steps are short where the posterior is high, and lengthen where it is not.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import lean, lean_inline

from . import tuned
from .events import STATE, X, Y, Z
from .fitting import Scratch, held_variance, settle
from .scene import Scene, usual_height


class Walks(NamedTuple):
    """Of e events in c channels."""

    starts: Floats  # (e, 4)
    observed: Floats  # (e, c) as in `Scratch`
    weights: Floats  # (e, c)
    axes: Floats  # (e, 4) unit vectors: up, or level and away from the sensors
    limits: Floats  # (e, 2) the least and the greatest product of the state with its axis
    origins: Floats  # (e,) that product at the sensors, for a walk in range


class Profiles(NamedTuple):
    """Each event's k stops, which ascend along its axis. Those that were not reached have no weight."""

    states: Floats  # (e, k, 4)
    covariances: Floats  # (e, k, 4, 4) at a fixed place on the axis
    weights: Floats  # (e, k) the share of the posterior at each
    modes: Ints  # (e, k) numbered along the axis, with a new number beyond each valley


def walk(scene: Scene, walks: Walks, wide: float) -> Profiles:
    """`wide` is the scale of the heights of the few events that are far from the ground."""
    shape = len(walks.starts), 2 * tuned.STOPS + 1
    states, logs = np.repeat(walks.starts[:, None], shape[1], axis=1), np.full(shape, -np.inf)
    profiles = Profiles(states, np.zeros((*shape, STATE, STATE)), logs, np.zeros(shape, np.int64))
    _walk(scene, walks, wide, profiles, Scratch.of(scene))
    logs[:, tuned.STOPS] = np.nan_to_num(logs[:, tuned.STOPS], neginf=-1e300)
    profiles = Profiles._make(own[:, np.isfinite(logs).any(axis=0)] for own in profiles)
    reached, along = np.isfinite(profiles.weights), (profiles.states @ walks.axes[..., None])[..., 0]
    gaps = np.pad(np.diff(along) * (reached[:, 1:] & reached[:, :-1]), ((0, 0), (1, 1))) + 1e-100
    weights = np.exp(profiles.weights - profiles.weights.max(axis=1, keepdims=True)) * (gaps[:, 1:] + gaps[:, :-1])
    return profiles._replace(weights=weights / weights.sum(axis=1, keepdims=True))


@lean
def _walk(scene: Scene, walks: Walks, wide: float, profiles: Profiles, scratch: Scratch) -> None:
    """It leaves the logs of the densities in `profiles.weights`."""
    for e in range(len(walks.starts)):
        for c in range(len(scene.sites)):
            scratch.observed[c], scratch.weight[c] = walks.observed[e, c], walks.weights[e, c]
        for i in range(STATE):
            scratch.held[i] = walks.axes[e, i]
        for side in (1, -1):
            _one_way(scene, walks, e, side, wide, profiles, scratch)
        _number_modes(profiles.weights[e], profiles.modes[e])


@lean_inline
def _one_way(scene: Scene, walks: Walks, e: int, side: int, wide: float, profiles: Profiles, scratch: Scratch) -> None:
    heights, vertical, logs = scene.heights, walks.axes[e, Z] > 0, profiles.weights[e]
    best, best_fit, last_fit, first_height = -np.inf, -np.inf, -np.inf, 0.0
    for n in range(tuned.STOPS + 1):
        k = tuned.STOPS + side * n
        state = profiles.states[e, k]
        fit = settle(scene, state, scene.radius if vertical else heights.spread, scratch)
        height = state[Z] - usual_height(scene.sites, heights, state[X], state[Y], scene.radius)
        # The prior falls as the cube of the range, which is flat in its inverse: the curvature that lags measure.
        log = fit - 1.5 * math.log(tuned.CORE * scene.radius**2 + state[X] ** 2 + state[Y] ** 2)
        log += _log_height_prior(scene, height, wide, vertical)
        if not log > -np.inf:
            for i in range(STATE):
                state[i] = walks.starts[e, i]
            return
        logs[k], best, best_fit = log, max(best, log), max(best_fit, fit)
        variance, along = held_variance(scratch), 0.0
        for i in range(STATE):
            along += state[i] * scratch.held[i]
            for j in range(STATE):
                profiles.covariances[e, k, i, j] = (
                    scratch.covariance[i, j] - scratch.cross[i] * scratch.cross[j] / variance
                )
        first_height = first_height if n else height
        # A mirror image is about as far from the ground, on its other side.
        searched = not vertical or (fit < last_fit and side * height > tuned.MIRROR_REACH * abs(first_height))
        if searched and log < best - tuned.NEGLIGIBLE:
            return
        longest = tuned.RANGE_STRIDE * abs(along - walks.origins[e])
        if vertical:
            longest = max(heights.spread / 2, tuned.HEIGHT_STRIDE * abs(height))
            longest = longest if heights.high == np.inf else (heights.high - heights.low) / tuned.FEWEST_STOPS
        stride = math.sqrt(variance) * max(tuned.STRIDE, math.sqrt(2 * (best_fit - fit)) * tuned.LOW_STRIDE)
        move = min(max(along + side * min(stride, longest), walks.limits[e, 0]), walks.limits[e, 1]) - along
        if n == tuned.STOPS or not side * move > 1e-6 * min(stride, longest):
            return
        for i in range(STATE):
            profiles.states[e, k + side, i] = state[i] + scratch.cross[i] / variance * move
        last_fit = fit


@lean_inline
def _log_height_prior(scene: Scene, height: float, wide: float, vertical: bool) -> float:
    spread = scene.heights.spread
    if spread == 0 or (vertical and scene.heights.high < np.inf):
        return 0.0
    near = math.exp(-((height / spread) ** 2) / 2) / (math.sqrt(2 * math.pi) * spread)
    return math.log(near + tuned.ALOFT * wide / (math.pi * (wide**2 + height**2)))


@lean_inline
def _number_modes(logs: Floats, modes: Ints) -> None:
    top, valley = -np.inf, 0
    for k in range(len(logs)):
        modes[k] = modes[max(k - 1, 0)]
        if logs[valley] < min(top, logs[k]) - tuned.VALLEY and logs[valley] > -np.inf:
            modes[valley + 1 : k + 1] = modes[k] + 1
            top = -np.inf
        if logs[k] >= top or logs[k] < logs[valley]:
            top, valley = max(top, logs[k]), k
