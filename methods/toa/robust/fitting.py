"""Least squares for events whose arrivals are given: a Gauss-Newton step, the fit, and what it leaves."""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats
from workbench.compiled import lean
from workbench.toolkit.association import NONE
from workbench.toolkit.gaussian import invert

from . import noise, tuned
from .events import STATE, TIME, Events, X, Y, Z
from .scene import Scene
from .travel import linearize, start_information, usual_height
from .workspace import Record, Records, Workspace, load


@lean
def step(model: Record, event: Record, channels: Records, spread: float) -> tuple[float, float, float]:
    """Move the event by one step, for the `error`, `weight`, `slopes` and `distance` of each channel.

    Returns:
        The fall in chi-squared that it expects; the height above the usual one before it; and the volume of the
        covariance, which is the root of its determinant.
    """
    state = event.state
    covariance = event.covariance
    gradient = event.vector
    bend = 0.0
    start_information(model, event, spread)
    height = state[Z] - usual_height(model, channels, state[X], state[Y])
    gradient[X], gradient[Y] = -covariance[X, X] * state[X], -covariance[Y, Y] * state[Y]
    gradient[TIME], gradient[Z] = 0.0, -covariance[Z, Z] * height
    for channel in channels:
        if channel.weight > 0:
            weight = channel.weight
            pull = channel.weight * channel.error
            own = channel.slopes
            slopes = own[X], own[Y], own[TIME], own[Z]  # a copy, which stays in registers
            level = channel.slowness**2 - slopes[Z] ** 2
            bend -= pull * level / (channel.slowness * max(channel.distance, channel.sigma))
            for i in range(STATE):
                gradient[i] += slopes[i] * pull
                for j in range(STATE):
                    covariance[i, j] += slopes[i] * weight * slopes[j]
    covariance[Z, Z] += max(bend, 0.0)  # in the sensors' plane the slopes by height vanish, and only this is left
    volume = 1 / math.sqrt(invert(covariance, STATE))
    gain = 0.0
    held = event.held
    cross = event.cross
    variance = 0.0
    moved = 0.0
    for i in range(STATE):
        cross[i] = 0.0
        for j in range(STATE):
            cross[i] += covariance[i, j] * held[j]
        variance = variance + held[i] * cross[i]
        moved = moved + cross[i] * gradient[i]
    event.held_variance = variance
    for i in range(STATE):
        change = -cross[i] * moved / variance if variance > 0 else 0.0
        for j in range(STATE):
            change += covariance[i, j] * gradient[j]
        state[i] += change
        gain += change * gradient[i]
    beyond = state[Z] - min(max(state[Z], model.low), model.high)
    if beyond != 0:  # then the best state is on the bound
        for i in range(STATE):
            state[i] -= covariance[i, Z] / covariance[Z, Z] * beyond
        gain -= beyond * beyond / covariance[Z, Z]
    return gain, height, volume


@lean
def settle(model: Record, event: Record, channels: Records, spread: float) -> float:
    """Fit the event to the channels' `observed` times and their `weight`s.

    Returns the log of their likelihood, integrated over the directions that are not `held`, less a constant.
    """
    misfit = volume = 0.0
    for _ in range(tuned.FIT_STEPS):
        misfit = 0.0
        for channel in channels:
            if channel.weight > 0:
                channel.error = channel.observed - linearize(model, event, channel)
                misfit += channel.weight * channel.error**2
        gain, _, volume = step(model, event, channels, spread)
        if not gain > tuned.FIT_TOLERANCE:
            break
    return math.log(volume / math.sqrt(event.held_variance or 1.0)) - misfit / 2


class Residuals(NamedTuple):
    """Of e events in c channels."""

    heard: Bools  # (e, c)
    predicted: Floats  # (e, c) the arrival times
    distance: Floats  # (e, c)
    slopes: Floats  # (e, c, 4) of those times, by the state
    errors: Floats  # (e, c), 0 where not heard
    late: Floats  # (e, c) the probability that the arrival is a late one
    weights: Floats  # (e, c) for least squares, 0 where not heard
    misfits: Floats  # (e, c) the errors less what lateness adds to them
    priors: Floats  # (e, 4, 4) the information that is not from the arrivals
    heights: Floats  # (e,) above the usual one

    @classmethod
    def of(cls, scene: Scene, found: Events) -> "Residuals":
        heard = found.picks != NONE
        count = len(found.picks)
        paths = np.empty((*heard.shape, 2 + STATE))
        priors = np.empty((count, STATE, STATE))
        heights = np.empty(count)
        _predict(*Workspace.of(scene)[:3], found.states, paths, priors, heights)
        predicted = paths[..., 0]
        distance = paths[..., 1]
        slopes = paths[..., 2:]
        errors = heard * (scene.times[found.picks] - predicted)
        late = heard * noise.chance_of_late(errors / scene.sigmas, scene.late)
        weights, misfits = noise.weights_and_misfits(errors / scene.sigmas, late)
        weights = heard * weights / scene.sigmas**2
        return cls(heard, predicted, distance, slopes, errors, late, weights, misfits * scene.sigmas, priors, heights)

    def covariances(self) -> Floats:
        """(e, 4, 4) of the states."""
        information = self.priors + self.slopes.mT @ (self.weights[..., None] * self.slopes)
        return np.asarray(np.linalg.inv(information * (1 + 1e-14 * np.eye(STATE))))  # which rounding cannot undo

    def leverages(self) -> Floats:
        """(e, c) the share of a degree of freedom that its event's fit takes from each arrival."""
        return np.asarray(self.weights * np.sum(self.slopes @ self.covariances() * self.slopes, axis=-1))


def refit(scene: Scene, found: Events, weights: Floats, lateness: Floats) -> None:
    """Move the events to where their own arrivals put them, with `weights` and less `lateness`, both (e, c)."""
    observed = scene.times[found.picks] - lateness
    _refit(*Workspace.of(scene)[:3], found.states, *map(np.ascontiguousarray, (observed, weights)))


@lean
def _refit(model: Record, event: Record, channels: Records, states: Floats, observed: Floats, weights: Floats) -> None:
    for e in range(len(states)):
        for c in range(len(channels)):
            channels[c].observed = observed[e, c]
            channels[c].weight = weights[e, c]
        load(event, states, e)
        settle(model, event, channels, model.spread)
        if event.state[X] ** 2 + event.state[Y] ** 2 < (tuned.FURTHEST * model.radius) ** 2:  # or it has run away
            for i in range(STATE):
                states[e, i] = event.state[i]


@lean
def _predict(
    model: Record, event: Record, channels: Records, states: Floats, paths: Floats, priors: Floats, heights: Floats
) -> None:
    """`paths` (e, c, 6) gets the times, the distances and the slopes."""
    for e in range(len(states)):
        load(event, states, e)
        start_information(model, event, model.spread)
        heights[e] = states[e, Z] - usual_height(model, channels, states[e, X], states[e, Y])
        for i in range(STATE):
            for j in range(STATE):
                priors[e, i, j] = event.covariance[i, j]
        for c in range(len(channels)):
            paths[e, c, 0], paths[e, c, 1] = linearize(model, event, channels[c]), channels[c].distance
            for i in range(STATE):
                paths[e, c, 2 + i] = channels[c].slopes[i]
