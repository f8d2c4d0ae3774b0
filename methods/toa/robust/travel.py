"""Kernels for the paths from the event in hand to the sensors, and for where an event may be."""

import math

from workbench.compiled import lean, lean_inline
from workbench.toolkit.geometry import Projection, Sites, range_to, slant_range_to

from . import tuned
from .events import STATE, TIME, X, Y, Z
from .workspace import Record, Records


@lean_inline
def linearize(model: Record, event: Record, channel: Record) -> float:
    """The event's arrival time in the channel, which gets its `distance` and `slopes`."""
    state = event.state
    slopes = channel.slopes
    if model.curved:
        distance, dx, dy, dz = _on_the_globe(model, channel, state[X], state[Y], state[Z])
        scale = channel.slowness
    else:
        dx = state[X] - channel.x
        dy = state[Y] - channel.y
        dz = state[Z] - channel.z
        distance = math.sqrt(dx * dx + dy * dy + dz * dz) + 1e-300
        scale = channel.slowness / distance
    channel.distance = distance
    slopes[X] = dx * scale
    slopes[Y] = dy * scale
    slopes[TIME] = 1.0
    slopes[Z] = dz * scale
    return float(state[TIME] + channel.slowness * distance + channel.delay)


@lean
def _on_the_globe(model: Record, channel: Record, x: float, y: float, z: float) -> tuple[float, float, float, float]:
    site = Sites(Projection(model.curved, model.cos_lat, model.sin_lat, model.unit), channel.point, channel.lifted)
    if model.straight:
        return slant_range_to(site, 0, channel.z, x, y, z)
    distance, dx, dy = range_to(site, 0, x, y)
    return distance + 1e-300, dx, dy, 0.0


@lean
def usual_height(model: Record, channels: Records, x: float, y: float) -> float:
    """The middle of the stated heights; or the sensors' height about a place, weighted by inverse squared distance."""
    if model.level == model.level:
        return float(model.level)
    total = weights = 0.0
    for site in channels:
        weight = 1 / ((x - site.x) ** 2 + (y - site.y) ** 2 + (model.radius * tuned.GROUND_SMOOTHING) ** 2)
        total = total + weight * site.z
        weights = weights + weight
    return total / weights


@lean_inline
def start_information(model: Record, event: Record, spread: float) -> None:
    """Put the prior's into `covariance`: as vague as the event is far, and no tighter than a millionth of sigma."""
    information = event.covariance
    for i in range(STATE):
        for j in range(STATE):
            information[i, j] = 0.0
    vague = (tuned.VAGUE_RADII * model.radius) ** 2 + event.state[X] ** 2 + event.state[Y] ** 2
    information[X, X] = information[Y, Y] = 1 / vague
    information[Z, Z] = 1 / max(spread, 1e-6 * model.sigma) ** 2
