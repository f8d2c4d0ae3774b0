"""The posterior of an event where it is far from Gaussian: along its height, or along its range from the array.

A walk goes each way from the best fit. At each stop the other coordinates are fitted and integrated out, which leaves
a weighted Gaussian. Its steps are short where the posterior is high, and lengthen where it is not.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import lean
from workbench.toolkit.gaussian import ROOT_TWO_PI

from . import tuned
from .events import STATE, X, Y, Z
from .fitting import settle
from .scene import Scene
from .travel import usual_height
from .workspace import Record, Records, Workspace

_STOP = np.dtype(
    [
        *[("state", float, STATE), ("covariance", float, (STATE, STATE))],  # as in `Profiles`
        ("log", float),  # of the density, without the prior of a height that is walked
        ("height", float),  # above the usual one
    ]
)


class Walks(NamedTuple):
    """Of e events in c channels."""

    starts: Floats  # (e, 4)
    observed: Floats  # (e, c) the times of their arrivals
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


def walk(scene: Scene, walks: Walks, spreads: Floats) -> Profiles:
    """The profiles of events that are all walked in height, or all in range.

    Args:
        scene: The model.
        walks: The events.
        spreads: (j,) how far events may be from the ground, all equally likely. A walk in height weighs each by all
            its events together, so that those which show their height widen the bars of those which do not.
    """
    stops = np.empty((len(walks.starts), 2 * tuned.STOPS + 1), _STOP)
    (model, event, channels, *_) = Workspace.of(scene)
    stops["log"], stops["state"][:, tuned.STOPS] = -np.inf, walks.starts
    for e, ((low, high), origin) in enumerate(zip(walks.limits.tolist(), walks.origins.tolist(), strict=True)):
        channels["observed"], channels["weight"] = walks.observed[e], walks.weights[e]
        event["held"], event["state"] = walks.axes[e], walks.starts[e]
        _one_way(model, event, channels, 1, low, high, origin, stops[e])
        event["state"] = stops["state"][e, tuned.STOPS]
        _one_way(model, event, channels, -1, low, high, origin, stops[e])
    reached = stops["log"] > -np.inf
    reached[:, tuned.STOPS] = True
    used = np.flatnonzero(reached.any(axis=0))
    states, covariances, logs, heights = (stops[name][:, used[0] : used[-1] + 1] for name in _STOP.names or ())
    reached = reached[:, used[0] : used[-1] + 1]
    failed = logs == -np.inf
    states[failed] = walks.starts[np.nonzero(failed)[0]]
    covariances[failed] = 0
    heights[failed] = 0
    gaps = np.diff((states @ walks.axes[..., None])[..., 0]) * (reached[:, 1:] & reached[:, :-1])
    widths = reached * 1e-100
    logs = np.maximum(logs, -1e300)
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
def _one_way(
    model: Record, event: Record, channels: Records, side: int, low: float, high: float, origin: float, stops: Records
) -> None:
    """Walk the event along its `held` axis, and fill one half of `stops` from the middle."""
    state = event.state
    cross = event.cross
    vertical = event.held[Z] > 0
    best = -np.inf
    last = -np.inf
    first_height = 0.0
    stride = np.inf
    for n in range(tuned.STOPS + 1):
        log = settle(model, event, channels, model.radius if vertical else model.spread)
        height = state[Z] - usual_height(model, channels, state[X], state[Y])
        # The prior falls as the cube of the range, which is flat in its inverse: the curvature that lags measure.
        log -= 1.5 * math.log(tuned.CORE * model.radius**2 + state[X] ** 2 + state[Y] ** 2)
        if not vertical and model.spread > 0:
            log -= (height / model.spread) ** 2 / 2
        if not log > -np.inf:
            return
        stop = stops[tuned.STOPS + side * n]
        variance = event.held_variance
        along = 0.0
        stop.log = log
        stop.height = height
        best = max(best, log)
        first_height = first_height if n else height
        for i in range(STATE):
            stop.state[i], along = state[i], along + state[i] * event.held[i]
            for j in range(STATE):
                stop.covariance[i, j] = event.covariance[i, j] - cross[i] * cross[j] / variance
        # A mirror image is about as far from the ground, on its other side.
        searched = not vertical or (log < last and side * height > tuned.MIRROR_REACH * abs(first_height))
        if searched and log < best - tuned.NEGLIGIBLE:
            return
        longest = tuned.RANGE_STRIDE * abs(along - origin)
        if vertical:
            longest = max(tuned.STRIDE * model.spread, tuned.HEIGHT_STRIDE * abs(height))
            longest = longest if model.high == np.inf else (model.high - model.low) / tuned.FEWEST_STOPS
        longest = min(longest, tuned.GROWTH * stride)
        stride = min(math.sqrt(variance) * max(tuned.STRIDE, math.sqrt(2 * (best - log)) * tuned.LOW_STRIDE), longest)
        move = min(max(along + side * stride, low), high) - along
        if not side * move > 1e-6 * stride:
            return
        for i in range(STATE):
            state[i] += cross[i] / variance * move
        last = log


@lean
def _number_modes(densities: Floats, modes: Ints) -> None:
    for e in range(len(modes)):
        own = densities[e]
        top = 0.0
        valley = 0
        for k in range(len(own)):
            modes[e, k] = modes[e, max(k - 1, 0)]
            if own[valley] < tuned.VALLEY * min(top, own[k]):
                for beyond in range(valley + 1, k + 1):
                    modes[e, beyond] = modes[e, valley] + 1
                top = 0.0
            if own[k] >= top or own[k] < own[valley]:
                top = max(top, own[k])
                valley = k
