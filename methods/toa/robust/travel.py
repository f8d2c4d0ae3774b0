"""The measurement model: when the current event's signal reaches a channel, with the Jacobian of that time.

Where the speed grows evenly with depth, as it roughly does in rock, a ray is an arc of a circle and its travel time has
a closed form. With the speeds v1 and v2 at its ends, a straight distance d and the gradient g, that time is

    2 / g * asinh(g d / (2 sqrt(v1 v2))).
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats
from workbench.compiled import lean, lean_inline
from workbench.toolkit.geometry import Projection, Sites, range_to, slant_range_to

from .events import TIME, X, Y, Z
from .workspace import Record

_SLOWEST = 0.1  # of the speed at the sensors' level: far above them an even gradient would take it through 0


class Ray(NamedTuple):
    """A bent ray, and the derivatives of its length."""

    length: float  # that of a straight path which takes as long, at the speed of the sensors' level
    by_distance: float
    by_height: float  # of the event, at a fixed distance
    by_gradient: float


@lean_inline
def predict_arrival(model: Record, event: Record, channel: Record) -> float:
    """The event's arrival time in the channel. This also sets the channel's `distance` and `jacobian`."""
    state = event.state
    if model.curved:
        distance, dx, dy, dz = _distance_on_the_globe(model, channel, state[X], state[Y], state[Z])
        scale = channel.slowness
    else:
        dx = state[X] - channel.x
        dy = state[Y] - channel.y
        dz = state[Z] - channel.z
        distance = math.sqrt(dx * dx + dy * dy + dz * dz) + 1e-300
        scale = channel.slowness / distance

    channel.distance = distance
    jacobian = channel.jacobian
    jacobian[X] = dx * scale
    jacobian[Y] = dy * scale
    jacobian[TIME] = 1.0
    jacobian[Z] = dz * scale
    if model.gradient == 0:
        return float(state[TIME] + channel.slowness * distance + channel.delay)

    ray = bent_ray(model.gradient, distance, state[Z] - model.sensor_level, channel.z - model.sensor_level)
    jacobian[X] *= ray.by_distance
    jacobian[Y] *= ray.by_distance
    jacobian[Z] = jacobian[Z] * ray.by_distance + channel.slowness * ray.by_height
    return float(state[TIME] + channel.slowness * ray.length + channel.delay)


@lean
def bent_ray(gradient: float, distance: float, event_height: float, sensor_height: float) -> Ray:
    """The ray between two heights above the sensors' level, where the speed is 1 - gradient * height."""
    event_speed = max(1 - gradient * event_height, _SLOWEST)
    sensor_speed = max(1 - gradient * sensor_height, _SLOWEST)
    mean_slowness = 1 / math.sqrt(event_speed * sensor_speed)
    straight = distance * mean_slowness
    bend = gradient * straight / 2
    secant = math.sqrt(1 + bend * bend)

    length = straight
    by_bending = 0.0
    if abs(bend) > 1e-6:
        length = straight * math.log(abs(bend) + secant) / abs(bend)
        by_bending = (straight / secant - length) / gradient
    by_log_speed = -straight / (2 * secant)  # at either end
    return Ray(
        length,
        mean_slowness / secant,
        -by_log_speed * gradient / event_speed,
        by_bending - by_log_speed * (event_height / event_speed + sensor_height / sensor_speed),
    )


def bent_rays(gradient: float, distances: Floats, event_heights: Floats, sensor_heights: Floats) -> Floats:
    """(2, m) the `length` and the `by_gradient` of m rays."""
    rays = np.empty((2, len(distances)))
    _fill_rays(gradient, distances, event_heights, sensor_heights, rays)
    return rays


@lean
def _fill_rays(gradient: float, distances: Floats, event_heights: Floats, sensor_heights: Floats, rays: Floats) -> None:
    for i in range(len(distances)):
        ray = bent_ray(gradient, distances[i], event_heights[i], sensor_heights[i])
        rays[0, i] = ray.length
        rays[1, i] = ray.by_gradient


@lean
def _distance_on_the_globe(
    model: Record, channel: Record, x: float, y: float, z: float
) -> tuple[float, float, float, float]:
    """The distance from the channel's sensor to a point, and its derivatives by x, y and z."""
    projection = Projection(model.curved, model.cos_lat, model.sin_lat, model.unit)
    site = Sites(projection, channel.point, channel.lifted)
    if model.straight:
        return slant_range_to(site, 0, channel.z, x, y, z)
    distance, dx, dy = range_to(site, 0, x, y)
    return distance + 1e-300, dx, dy, 0.0
