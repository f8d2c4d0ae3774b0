"""Kernels for the prior of where the current event is, in the plane and in height."""

import math

from workbench.compiled import lean, lean_inline

from . import tuned
from .events import STATE, X, Y, Z
from .workspace import Record, Records


@lean_inline
def squared_range(event: Record) -> float:
    """The event's squared horizontal distance from the array's centre."""
    return float(event.state[X] ** 2 + event.state[Y] ** 2)


@lean_inline
def horizontal_density(model: Record, event: Record) -> float:
    """The prior density of the event's place in the plane: a bivariate Student's t with two degrees of freedom."""
    core = tuned.CORE_SHARE * model.radius**2
    return float(1 / (math.pi * core * (1 + squared_range(event) / core) ** 2))


@lean_inline
def log_profile_prior(model: Record, event: Record) -> float:
    """The log density, less a constant, that takes the place of `horizontal_density` once an event is known to exist.

    It falls as the cube of the range. That is flat in the inverse range, which is the curvature that the lags measure.
    """
    return -1.5 * math.log(tuned.CORE_SHARE * model.radius**2 + squared_range(event))


@lean
def usual_height(model: Record, channels: Records, x: float, y: float) -> float:
    """The middle of the stated heights; or the sensors' height about a place, weighted by inverse squared distance."""
    if not math.isnan(model.level):
        return float(model.level)
    smoothing = (model.radius * tuned.GROUND_SMOOTHING) ** 2
    weighted_heights = 0.0
    total_weight = 0.0
    for channel in channels:
        weight = 1 / ((x - channel.x) ** 2 + (y - channel.y) ** 2 + smoothing)
        weighted_heights += weight * channel.z
        total_weight += weight
    return weighted_heights / total_weight


@lean_inline
def height_above_usual(model: Record, event: Record, channels: Records) -> float:
    """How far the event is above the mean of its prior."""
    return float(event.state[Z] - usual_height(model, channels, event.state[X], event.state[Y]))


@lean_inline
def height_sigma(model: Record, spread: float) -> float:
    """The spread of the heights, with a floor that keeps a known height from making a fit singular."""
    return float(max(spread, 1e-6 * model.sigma))


@lean_inline
def set_prior_information(model: Record, event: Record, spread: float) -> None:
    """Put the information matrix of a Gaussian prior into the event's `covariance`, to start a fit from.

    In the plane it is as vague as the event is far. In height it has this `spread`, and it says nothing of the time.
    """
    information = event.covariance
    for i in range(STATE):
        for j in range(STATE):
            information[i, j] = 0.0
    horizontal_variance = (tuned.VAGUE_RADII * model.radius) ** 2 + squared_range(event)
    information[X, X] = 1 / horizontal_variance
    information[Y, Y] = 1 / horizontal_variance
    information[Z, Z] = 1 / height_sigma(model, spread) ** 2
