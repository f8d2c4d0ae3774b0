"""Sensors that stand in one line, and measure only ranges, cannot tell a target from its mirror image in that line.

A tracker settles on one of the two, and is as sure of it as of any track. So each row's image is tried here: if it is
in the region and in view, and every sensor would read the same of it, the row's uncertainty is made to reach it.
"""

import numpy as np

from workbench.arrays import Floats
from workbench.problems.multitarget import Observations, Parts
from workbench.toolkit import kalman

ALIKE = 1.0  # standard deviations, within which a sensor's readings of a state and of its image are the same


def ways_to_images(data: Observations, parts: Parts, times: Floats, states: Floats) -> Floats:
    """(m, d) from each of the states (m, d) to its image; zero if the sensors or the region rule that out."""
    ways = np.zeros(states.shape)
    sites = data.readings.poses[:, :2]
    if not len(states) or any(
        {"x", "bearing"} & set(parts.sensors[index].measures) for index in np.unique(data.sensor)
    ):
        return ways
    centre = sites.mean(axis=0)
    normal = np.linalg.eigh((sites - centre).T @ (sites - centre))[1][:, 0]
    ways[:, :2] = -2 * np.outer((states[:, :2] - centre) @ normal, normal)
    if parts.motion.has_velocity:
        velocity = slice(data.dimensions, data.dimensions + 2)
        ways[:, velocity] = -2 * np.outer(states[:, velocity] @ normal, normal)
    images = states + ways

    is_possible = np.all((images[:, :2] >= data.region[:2, 0]) & (images[:, :2] <= data.region[:2, 1]), axis=1)
    for index in np.unique(data.sensor):
        sensor = parts.sensors[index]
        view = parts.detections[index]
        scans = np.flatnonzero(data.scans.sensor == index)
        next_scans = scans[np.searchsorted(data.scans.times[scans[:-1]], times)]
        poses = data.scans.poses[next_scans]
        differences = kalman.wrap(sensor.read(images, poses) - sensor.read(states, poses), sensor.periods)
        is_possible &= np.all(np.abs(differences) < ALIKE * sensor.sigmas, axis=1)
        is_possible &= view.in_view(images, poses) | ~view.in_view(states, poses)
    return np.where(is_possible[:, None], ways, 0.0)
