"""Weighted least squares, by Gauss-Newton steps, for an event whose arrivals and their weights are given.

A fit may be held along one direction of the state, the event's `held`. Each step is then conditioned on not moving
that way, which is how `profiles` traces a posterior.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats
from workbench.compiled import lean, lean_inline
from workbench.toolkit.gaussian import invert
from workbench.toolkit.least_squares import add_measurement

from . import tuned
from .events import STATE, TIME, Events, X, Y, Z
from .location_prior import height_above_usual, set_prior_information, squared_range
from .residuals import Residuals
from .scene import Scene
from .travel import predict_arrival
from .workspace import Record, Records, Workspace, copy_state

MOST_STEPS = 12  # a fit converges in a few; one that takes more is hopping between arrivals
TOLERANCE = 1e-3  # it has converged when a step gains less chi-squared than this


class Step(NamedTuple):
    """What a Gauss-Newton step reports."""

    gain: float  # the fall in chi-squared that it expects
    height: float  # of the event above the usual one, before the step
    volume: float  # the square root of the determinant of the covariance


@lean
def gauss_newton_step(model: Record, event: Record, channels: Records, spread: float) -> Step:
    """Move the event by one step, and set its covariance.

    The channels have their `residual`, `weight`, `jacobian` and `distance`. `spread` is that of the height's prior.
    """
    height = height_above_usual(model, event, channels)
    gradient = event.scratch
    _fill_normal_equations(model, event, channels, spread, height, gradient)
    determinant = invert(event.covariance, STATE)

    gain = _move(event, gradient)
    gain -= _keep_within_heights(model, event)
    return Step(gain, height, 1 / math.sqrt(determinant))


@lean_inline
def _fill_normal_equations(
    model: Record, event: Record, channels: Records, spread: float, height: float, gradient: Floats
) -> None:
    """Put the information matrix into the event's `covariance`, and the log posterior's gradient into `gradient`."""
    set_prior_information(model, event, spread)
    information = event.covariance
    gradient[X] = -information[X, X] * event.state[X]
    gradient[Y] = -information[Y, Y] * event.state[Y]
    gradient[TIME] = 0.0
    gradient[Z] = -information[Z, Z] * height

    # In the sensors' plane the derivatives by height vanish. Only Newton's second-order term is left there.
    height_curvature = 0.0
    for channel in channels:
        if channel.weight > 0:
            row = channel.jacobian
            jacobian = (row[X], row[Y], row[TIME], row[Z])  # a copy, which stays in registers
            distance = max(channel.distance, channel.sigma)
            second_derivative = (channel.slowness**2 - jacobian[Z] ** 2) / (channel.slowness * distance)
            height_curvature -= channel.weight * channel.residual * second_derivative
            add_measurement(information, gradient, jacobian, channel.residual, channel.weight, STATE)
    information[Z, Z] += max(height_curvature, 0.0)


@lean_inline
def _move(event: Record, gradient: Floats) -> float:
    """Add the covariance times the gradient to the state, given no move along `held`. Returns the gain."""
    covariance = event.covariance
    held_covariance = event.held_covariance
    held_variance = 0.0
    move_along_held = 0.0  # that a free step would make
    for i in range(STATE):
        held_covariance[i] = 0.0
        for j in range(STATE):
            held_covariance[i] += covariance[i, j] * event.held[j]
        held_variance += event.held[i] * held_covariance[i]
        move_along_held += held_covariance[i] * gradient[i]
    event.held_variance = held_variance

    gain = 0.0
    for i in range(STATE):
        change = -held_covariance[i] * move_along_held / held_variance if held_variance > 0 else 0.0
        for j in range(STATE):
            change += covariance[i, j] * gradient[j]
        event.state[i] += change
        gain += change * gradient[i]
    return gain


@lean_inline
def _keep_within_heights(model: Record, event: Record) -> float:
    """Move an event that is beyond the stated heights to the best state on their bound. Returns the gain lost."""
    state = event.state
    covariance = event.covariance
    excess = state[Z] - min(max(state[Z], model.low), model.high)
    if excess == 0:
        return 0.0
    for i in range(STATE):
        state[i] -= covariance[i, Z] / covariance[Z, Z] * excess
    return float(excess * excess / covariance[Z, Z])


@lean
def fit_to_observed(model: Record, event: Record, channels: Records, spread: float) -> float:
    """Fit the event to the channels' `observed` times, with their `weight`s.

    Returns the log of their likelihood, integrated over the directions that are not `held`, less a constant.
    """
    chi_squared = 0.0
    volume = 0.0
    for _ in range(MOST_STEPS):
        chi_squared = 0.0
        for channel in channels:
            if channel.weight > 0:
                channel.residual = channel.observed - predict_arrival(model, event, channel)
                chi_squared += channel.weight * channel.residual**2
        step = gauss_newton_step(model, event, channels, spread)
        volume = step.volume
        if not step.gain > TOLERANCE:  # or is NaN
            break

    if event.held_variance != 0:
        volume /= math.sqrt(event.held_variance)
    return math.log(volume) - chi_squared / 2


def refit(scene: Scene, events: Events, residuals: Residuals) -> None:
    """Move the events, in place, to where their arrivals put them under the weights and biases of `residuals`."""
    observed = np.ascontiguousarray(scene.times[events.picks] - residuals.biases)
    weights = np.ascontiguousarray(residuals.weights)
    work = Workspace.of(scene)
    _refit(work.model, work.event, work.channels, events.states, observed, weights)


@lean
def _refit(model: Record, event: Record, channels: Records, states: Floats, observed: Floats, weights: Floats) -> None:
    for e in range(len(states)):
        for c in range(len(channels)):
            channels[c].observed = observed[e, c]
            channels[c].weight = weights[e, c]
        copy_state(states[e], event.state)
        fit_to_observed(model, event, channels, model.spread)
        if squared_range(event) < (tuned.FURTHEST_RADII * model.radius) ** 2:  # or else the fit has diverged
            copy_state(event.state, states[e])
