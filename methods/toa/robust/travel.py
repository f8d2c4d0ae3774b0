"""The measurement model: when the current event's signal reaches a channel, with the Jacobian of that time."""

import math

from workbench.compiled import lean, lean_inline
from workbench.toolkit.geometry import Projection, Sites, range_to, slant_range_to

from .events import TIME, X, Y, Z
from .workspace import Record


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
    return float(state[TIME] + channel.slowness * distance + channel.delay)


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
