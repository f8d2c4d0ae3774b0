"""The built-in sensors. One real sensor may combine any of them, as a radar does range, bearing and range rate.

Each is written as a user's own would be. Angles are degrees.
"""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats
from ..core.registry import sensor

SHAPE = ("box_heading", "log_length", "log_width", "log_height")  # a box in an image has the last two


class Pose(NamedTuple):
    """Where a sensor is, where it faces, and how it moves.

    Attributes:
        x: East.
        y: North.
        z: Up.
        heading: Degrees clockwise from north.
        vx: Its velocity to the east.
        vy: To the north.
        vz: Upward.
    """

    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    heading: float = 0.0
    vx: float = 0.0
    vy: float = 0.0
    vz: float = 0.0


@sensor("position", measures=("x", "y", "z"), general=True)
def position(states: Floats, pose: Pose) -> Floats:
    """The target's own coordinates, wherever the sensor is."""
    return states[:, :3]


@sensor("range", measures=("range",), general=True)
def slant_range(states: Floats, pose: Pose) -> Floats:
    """The straight distance from the sensor."""
    return np.sqrt((states[:, 0] - pose.x) ** 2 + (states[:, 1] - pose.y) ** 2 + (states[:, 2] - pose.z) ** 2)


@sensor("bearing", measures=("bearing",), angles=("bearing",), general=True)
def bearing(states: Floats, pose: Pose) -> Floats:
    """The direction, clockwise from north. A table may give it as `relative_bearing`, from the sensor's heading."""
    return np.degrees(np.arctan2(states[:, 0] - pose.x, states[:, 1] - pose.y))


@sensor("elevation", measures=("elevation",), angles=("elevation",), general=True)
def elevation(states: Floats, pose: Pose) -> Floats:
    """The angle above the horizontal."""
    ground_ranges = np.hypot(states[:, 0] - pose.x, states[:, 1] - pose.y)
    return np.degrees(np.arctan2(states[:, 2] - pose.z, ground_ranges))


@sensor("range-rate", measures=("range_rate",), general=True)
def range_rate(states: Floats, pose: Pose) -> Floats:
    """The speed along the line of sight, which is positive when the target recedes."""
    east = (states[:, 0] - pose.x) * (states[:, 3] - pose.vx)
    north = (states[:, 1] - pose.y) * (states[:, 4] - pose.vy)
    up = (states[:, 2] - pose.z) * (states[:, 5] - pose.vz)
    return np.asarray((east + north + up) / np.maximum(slant_range(states, pose), 1e-300))


@sensor("box", measures=SHAPE, angles=SHAPE[:1])
def box(states: Floats, pose: Pose) -> Floats:
    """A box about the position: a table's `width` and `height`, and in space its `length` and `heading` too."""
    return states[:, -len(SHAPE) :]


BUILT_IN = (position, slant_range, bearing, elevation, range_rate, box)
