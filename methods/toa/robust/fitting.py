"""Least squares for events whose arrivals are given: a Gauss-Newton step, the fit, and what it leaves."""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats
from workbench.compiled import lean, lean_inline
from workbench.toolkit.association import NONE
from workbench.toolkit.gaussian import invert

from . import noise, tuned
from .events import STATE, TIME, Events, X, Y, Z
from .scene import Scene, linearize, start_information, usual_height


class Scratch(NamedTuple):
    """What a fit works in. Afterwards, `covariance` is that event's."""

    covariance: Floats  # (4, 4)
    vector: Floats  # (4,)
    held: Floats  # (4,) a direction along which `settle` does not move, or zeros
    cross: Floats  # (4,) the covariance times that
    slopes: Floats  # (c, 4) of each channel's arrival time, by the state
    distance: Floats  # (c,) as are the rest
    observed: Floats  # the time of the event's arrival
    weight: Floats  # of that arrival, or 0 if there is none
    error: Floats  # its time less the predicted one
    odds: Floats  # its odds against clutter
    within: Floats  # its term of the score, if it is within the hearing range
    beyond: Floats  # and if not

    @staticmethod
    def of(scene: Scene) -> "Scratch":
        count = len(scene.sites)
        shapes = (STATE, STATE), *[STATE] * 3, (count, STATE), *[count] * 7
        return Scratch._make(map(np.zeros, shapes))


@lean
def step(scene: Scene, state: Floats, spread: float, scratch: Scratch) -> tuple[float, float, float]:
    """Move the state by one step, for the `error`, `weight`, `slopes` and `distance` of each channel in `scratch`.

    Returns:
        The fall in chi-squared that it expects; the height above the usual one before it; and the volume of the
        covariance, which is the root of its determinant.
    """
    covariance, gradient, bend = scratch.covariance, scratch.vector, 0.0
    start_information(scene, state, spread, covariance)
    height = state[Z] - usual_height(scene.sites, scene.heights, state[X], state[Y], scene.radius)
    gradient[X], gradient[Y] = -covariance[X, X] * state[X], -covariance[Y, Y] * state[Y]
    gradient[TIME], gradient[Z] = 0.0, -covariance[Z, Z] * height
    for c in range(len(scene.sites)):
        if scratch.weight[c] > 0:
            weight, level = scratch.weight[c], scene.slowness[c] - scratch.slopes[c, Z] ** 2 / scene.slowness[c]
            bend -= weight * scratch.error[c] * level / max(scratch.distance[c], scene.sigmas[c])
            for i in range(STATE):
                gradient[i] += scratch.slopes[c, i] * weight * scratch.error[c]
                for j in range(STATE):
                    covariance[i, j] += scratch.slopes[c, i] * scratch.slopes[c, j] * weight
    covariance[Z, Z] += max(bend, 0.0)  # in the sensors' plane the slopes by height vanish, and only this is left
    volume, gain = 1 / math.sqrt(invert(covariance, STATE)), 0.0
    held, cross, variance, moved = scratch.held, scratch.cross, 0.0, 0.0
    for i in range(STATE):
        cross[i] = 0.0
        for j in range(STATE):
            cross[i] += covariance[i, j] * held[j]
        variance, moved = variance + held[i] * cross[i], moved + cross[i] * gradient[i]
    for i in range(STATE):
        change = -cross[i] * moved / variance if variance > 0 else 0.0
        for j in range(STATE):
            change += covariance[i, j] * gradient[j]
        state[i] += change
        gain += change * gradient[i]
    beyond = state[Z] - min(max(state[Z], scene.heights.low), scene.heights.high)
    if beyond != 0:  # then the best state is on the bound
        for i in range(STATE):
            state[i] -= covariance[i, Z] / covariance[Z, Z] * beyond
        gain -= beyond * beyond / covariance[Z, Z]
    return gain, height, volume


@lean
def settle(scene: Scene, state: Floats, spread: float, scratch: Scratch) -> float:
    """Fit the state to the `observed` times and their `weight`s in `scratch`.

    Returns the log of their likelihood, integrated over the directions that are not `held`, less a constant.
    """
    misfit = volume = 0.0
    for _ in range(tuned.FIT_STEPS):
        misfit = 0.0
        for c in range(len(scene.sites)):
            if scratch.weight[c] > 0:
                predicted, scratch.distance[c] = linearize(scene, c, state, scratch.slopes[c])
                scratch.error[c] = scratch.observed[c] - predicted
                misfit += scratch.weight[c] * scratch.error[c] ** 2
        gain, _, volume = step(scene, state, spread, scratch)
        if not gain > tuned.FIT_TOLERANCE:
            break
    return math.log(volume / math.sqrt(held_variance(scratch) or 1.0)) - misfit / 2


@lean_inline
def held_variance(scratch: Scratch) -> float:
    variance = 0.0
    for i in range(STATE):
        variance += scratch.held[i] * scratch.cross[i]
    return variance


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

    @classmethod
    def of(cls, scene: Scene, found: Events) -> "Residuals":
        heard, count = found.picks != NONE, len(found.picks)
        predicted, distance = np.empty((2, *heard.shape))
        slopes, priors = np.empty((*heard.shape, STATE)), np.empty((count, STATE, STATE))
        _predict(scene, found.states, predicted, distance, slopes, priors)
        errors = heard * (scene.times[found.picks] - predicted)
        late = heard * noise.chance_of_late(errors / scene.sigmas, scene.late)
        weights, misfits = noise.weights_and_misfits(errors / scene.sigmas, late)
        weights = heard * weights / scene.sigmas**2
        return cls(heard, predicted, distance, slopes, errors, late, weights, misfits * scene.sigmas, priors)

    def covariances(self) -> Floats:
        """(e, 4, 4) of the states."""
        information = self.priors + self.slopes.mT @ (self.weights[..., None] * self.slopes)
        return np.asarray(np.linalg.inv(information * (1 + 1e-14 * np.eye(STATE))))  # which rounding cannot undo

    def leverages(self) -> Floats:
        """(e, c) the share of a degree of freedom that its event's fit takes from each arrival."""
        return np.asarray(self.weights * np.sum(self.slopes @ self.covariances() * self.slopes, axis=-1))


def refit(scene: Scene, found: Events, weights: Floats, lateness: Floats) -> None:
    """Move the events to where their own arrivals put them, with `weights` and less `lateness`, both (e, c)."""
    _refit(scene, found.states, scene.times[found.picks] - lateness, weights, Scratch.of(scene))


@lean
def _refit(scene: Scene, states: Floats, observed: Floats, weights: Floats, scratch: Scratch) -> None:
    for e in range(len(states)):
        for c in range(len(scene.sites)):
            scratch.observed[c], scratch.weight[c] = observed[e, c], weights[e, c]
        x, y, time, z = states[e]
        settle(scene, states[e], scene.heights.spread, scratch)
        if not math.hypot(states[e, X], states[e, Y]) < tuned.FURTHEST * scene.radius:  # it has run away
            states[e, X], states[e, Y], states[e, TIME], states[e, Z] = x, y, time, z


@lean
def _predict(scene: Scene, states: Floats, predicted: Floats, distance: Floats, slopes: Floats, priors: Floats) -> None:
    for e in range(len(states)):
        start_information(scene, states[e], scene.heights.spread, priors[e])
        for c in range(len(scene.sites)):
            predicted[e, c], distance[e, c] = linearize(scene, c, states[e], slopes[e, c])
