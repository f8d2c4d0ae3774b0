"""Sensors that stand in one line, and measure only ranges, cannot tell a target from its mirror image in that line.

A tracker settles on one of the two, and is as sure of it as of any track. So each row's image is tried here: if it is
in the region and in view, and every sensor would read the same of it, the row's uncertainty is made to reach it.
"""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats
from workbench.problems.multitarget import Observations, Parts
from workbench.toolkit import kalman

ALIKE = 1.0  # standard deviations, within which a sensor's readings of a state and of its image are the same


class Mirror(NamedTuple):
    """The line that best fits the sensors' places, by a point (2,) on it and its normal (2,)."""

    data: Observations
    parts: Parts
    centre: Floats
    normal: Floats

    @classmethod
    def of(cls, data: Observations, parts: Parts) -> "Mirror | None":
        """None if any sensor measures a position or a bearing."""
        used = np.unique(data.sensor)
        if not len(used) or any({"x", "bearing"} & set(parts.sensors[index].measures) for index in used):
            return None
        sites = np.concatenate([data.platforms[index].poses[:, :2] for index in used])
        centre = sites.mean(axis=0)
        return cls(data, parts, centre, np.linalg.eigh((sites - centre).T @ (sites - centre))[1][:, 0])

    def ways_to_images(self, times: Floats, states: Floats) -> Floats:
        """(m, d) from each of the states (m, d) to its image; zero if the sensors or the region rule that out."""
        data, parts, centre, normal = self
        ways = np.zeros(states.shape)
        ways[:, :2] = -2 * np.outer((states[:, :2] - centre) @ normal, normal)
        if parts.motion.has_velocity:
            velocity = slice(data.dimensions, data.dimensions + 2)
            ways[:, velocity] = -2 * np.outer(states[:, velocity] @ normal, normal)
        images = states + ways

        is_possible = np.all((images[:, :2] >= data.region[:2, 0]) & (images[:, :2] <= data.region[:2, 1]), axis=1)
        for index in np.unique(data.sensor):
            if not is_possible.any():
                break
            sensor = parts.sensors[index]
            view = parts.detections[index]
            poses = data.platforms[index].at(times)
            differences = kalman.wrap(sensor.read(images, poses) - sensor.read(states, poses), sensor.periods)
            is_possible &= np.all(np.abs(differences) < ALIKE * sensor.sigmas, axis=1)
            is_possible &= view.in_view(images, poses) | ~view.in_view(states, poses)
        return np.where(is_possible[:, None], ways, 0.0)
