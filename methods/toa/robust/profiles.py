"""The posterior of an event where it is far from Gaussian: along its height, or along its range from the array.

A walk goes each way from the best fit. At each stop the other coordinates are fitted and integrated out, which leaves
a weighted Gaussian. Its steps are short where the posterior is high, and lengthen where it is not.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import lean, lean_inline
from workbench.toolkit.gaussian import ROOT_TWO_PI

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


class _Stops(NamedTuple):
    """As `Profiles`, with the start in the middle."""

    states: Floats
    covariances: Floats
    logs: Floats  # (e, k) of the density, without the prior of a height that is walked
    heights: Floats  # (e, k) above the usual one


def walk(scene: Scene, walks: Walks, spreads: Floats) -> Profiles:
    """The profiles of events that are all walked in height, or all in range.

    Args:
        scene: The model.
        walks: The events.
        spreads: (j,) how far events may be from the ground, all equally likely. A walk in height weighs each by all
            its events together, so that those which show their height widen the bars of those which do not.
    """
    shape = len(walks.starts), 2 * tuned.STOPS + 1
    stops = _Stops(
        np.empty((*shape, STATE)), np.empty((*shape, STATE, STATE)), np.full(shape, -np.inf), np.zeros(shape)
    )
    _walk(scene, walks, stops, Scratch.of(scene))
    reached = stops.logs > -np.inf
    reached[:, tuned.STOPS] = True
    used = np.flatnonzero(reached.any(axis=0))
    states, covariances, logs, heights = (own[:, used[0] : used[-1] + 1] for own in stops)
    reached = reached[:, used[0] : used[-1] + 1]
    failed = logs == -np.inf
    states[failed], covariances[failed] = walks.starts[np.nonzero(failed)[0]], 0
    gaps = np.diff((states @ walks.axes[..., None])[..., 0]) * (reached[:, 1:] & reached[:, :-1])
    widths, logs = reached * 1e-100, np.maximum(logs, -1e300)
    widths[:, 1:] += gaps
    widths[:, :-1] += gaps
    densities = np.exp(logs - logs.max(axis=1, keepdims=True))
    if walks.axes[0, Z] and scene.heights.high == np.inf:
        densities *= _height_prior(heights, densities * widths, spreads)
    modes = np.zeros(densities.shape, np.int64)
    _number_modes(densities, modes)
    return Profiles(states, covariances, densities * widths / np.sum(densities * widths, axis=1, keepdims=True), modes)


def _height_prior(heights: Floats, masses: Floats, spreads: Floats) -> Floats:
    """(e, k) at each stop, given what the other events say of the spread. A few events may be far beyond any."""
    wide = spreads.max()
    near = np.exp(-((heights / spreads[:, None, None]) ** 2) / 2) / (ROOT_TWO_PI * spreads[:, None, None])
    priors = near + tuned.ALOFT * wide / (np.pi * (wide**2 + heights**2))
    evidence = np.sum(priors * masses, axis=2)
    logs = np.log(evidence).sum(axis=1)
    return np.asarray(np.einsum("je,jek->ek", np.exp(logs - logs.max())[:, None] / evidence, priors))


@lean
def _walk(scene: Scene, walks: Walks, stops: _Stops, scratch: Scratch) -> None:
    for e in range(len(walks.starts)):
        for c in range(len(scene.sites)):
            scratch.observed[c], scratch.weight[c] = walks.observed[e, c], walks.weights[e, c]
        for i in range(STATE):
            scratch.held[i], stops.states[e, tuned.STOPS, i] = walks.axes[e, i], walks.starts[e, i]
        for side in (1, -1):
            _one_way(scene, walks, e, side, stops, scratch)


@lean_inline
def _one_way(scene: Scene, walks: Walks, e: int, side: int, stops: _Stops, scratch: Scratch) -> None:
    heights, vertical = scene.heights, walks.axes[e, Z] > 0
    best, last, first_height, stride = -np.inf, -np.inf, 0.0, np.inf
    for n in range(tuned.STOPS + 1):
        k = tuned.STOPS + side * n
        state = stops.states[e, k]
        log = settle(scene, state, scene.radius if vertical else heights.spread, scratch)
        height = state[Z] - usual_height(scene.sites, heights, state[X], state[Y], scene.radius)
        # The prior falls as the cube of the range, which is flat in its inverse: the curvature that lags measure.
        log -= 1.5 * math.log(tuned.CORE * scene.radius**2 + state[X] ** 2 + state[Y] ** 2)
        if not vertical and heights.spread > 0:
            log -= (height / heights.spread) ** 2 / 2
        if not log > -np.inf:
            return
        stops.logs[e, k], stops.heights[e, k], best = log, height, max(best, log)
        variance, along, first_height = held_variance(scratch), 0.0, first_height if n else height
        for i in range(STATE):
            along += state[i] * scratch.held[i]
            for j in range(STATE):
                stops.covariances[e, k, i, j] = (
                    scratch.covariance[i, j] - scratch.cross[i] * scratch.cross[j] / variance
                )
        # A mirror image is about as far from the ground, on its other side.
        searched = not vertical or (log < last and side * height > tuned.MIRROR_REACH * abs(first_height))
        if searched and log < best - tuned.NEGLIGIBLE:
            return
        longest = tuned.RANGE_STRIDE * abs(along - walks.origins[e])
        if vertical:
            longest = max(tuned.STRIDE * heights.spread, tuned.HEIGHT_STRIDE * abs(height))
            longest = longest if heights.high == np.inf else (heights.high - heights.low) / tuned.FEWEST_STOPS
        longest = min(longest, tuned.GROWTH * stride)
        stride = min(math.sqrt(variance) * max(tuned.STRIDE, math.sqrt(2 * (best - log)) * tuned.LOW_STRIDE), longest)
        move = min(max(along + side * stride, walks.limits[e, 0]), walks.limits[e, 1]) - along
        if n == tuned.STOPS or not side * move > 1e-6 * stride:
            return
        for i in range(STATE):
            stops.states[e, k + side, i] = state[i] + scratch.cross[i] / variance * move
        last = log


@lean
def _number_modes(densities: Floats, modes: Ints) -> None:
    for e in range(len(modes)):
        own, top, valley = densities[e], 0.0, 0
        for k in range(len(own)):
            modes[e, k] = modes[e, max(k - 1, 0)]
            if own[valley] < tuned.VALLEY * min(top, own[k]):
                for beyond in range(valley + 1, k + 1):
                    modes[e, beyond] = modes[e, valley] + 1
                top = 0.0
            if own[k] >= top or own[k] < own[valley]:
                top, valley = max(top, own[k]), k
