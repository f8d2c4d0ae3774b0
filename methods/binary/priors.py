"""What every method knows before the first count: the coordinates, the starting states and the motion."""

import numpy as np

from workbench import InputError
from workbench.arrays import Floats
from workbench.problems import binary

from .likelihood import Singles


def centre_on_sensors(data: binary.Observations) -> tuple[Floats, Singles]:
    """The sensors' centre as a state (4,), and their x and y about it (2, s), for which single precision is enough."""
    centre = (data.sensors.min(axis=0) + data.sensors.max(axis=0)) / 2
    sensors = np.ascontiguousarray((data.sensors - centre).T, np.float32)
    return np.append(centre, [0, 0]), sensors


def known_start(data: binary.Observations) -> Floats:
    """The starting states (targets, 4), for a method that cannot do without them."""
    if data.start is None:
        raise InputError("it needs start.csv; binary-evidence and abc-rj do not")
    return data.start


def start_sigmas(data: binary.Observations) -> Floats:
    """The standard deviations (4,) of a known starting state."""
    return np.repeat([data.model.start_sigma, data.model.start_sigma_v], 2)


def diffuse_sigmas(data: binary.Observations, step: float = 0) -> Floats:
    """The standard deviations (4,) of a target about the sensors' centre, if it may be anywhere in their field.

    Without a `target_speed`, a target is taken to cross the field in about 50 steps: of `step`, or else the median one.
    """
    if not step:
        step = float(np.median(np.diff(data.times))) if len(data.times) > 1 else 1.0
    speed = data.model.target_speed or data.extent / 50 / step
    return np.repeat([data.extent / 3, speed], 2)
