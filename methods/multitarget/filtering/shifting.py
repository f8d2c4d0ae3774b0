"""The camera's move in a scan, from the tracks that were reported in the one before."""

import numpy as np

from workbench.models import Camera, Comparison
from workbench.toolkit import gaussian, kalman

from .births import SUREST
from .model import LEAST_CLUTTER, Model
from .scans import Scan
from .tracks import Tracks, flattened

WITNESSES = 20  # tracks, which fix the move to under a quarter of their own noise


def camera_after(camera: Camera, visible: Tracks, gap: float, scan: Scan, model: Model) -> Camera:
    """By the oldest of the tracks that were `visible` a `gap` before the scan."""
    if len(visible.name) < 2 or len(scan.uniform) < 2:
        return camera.at_rest()
    witnesses = visible.take(np.argsort(visible.name)[:WITNESSES])
    predicted = model.parts.motion.predict(witnesses.states, gap)
    return camera.after(_compared(predicted, scan, model))


def moved_with(camera: Camera, tracks: Tracks) -> Tracks:
    """By its last move, with that move's uncertainty."""
    chances, means, covariances = tracks.states
    move = np.zeros(means.shape[2])
    variances = np.zeros(len(move))
    move[:2] = camera.move
    variances[:2] = camera.variances
    return tracks._replace(states=kalman.Mixtures(chances, means + move, covariances + np.diag(variances)))


def _compared(predicted: kalman.Mixtures, scan: Scan, model: Model) -> Comparison:
    """A sensor of boxes reads entries of the state, and here their errors are taken to be independent."""
    means, covariances = flattened(predicted)
    linear = model.parts.sensors[0].linearize(means, covariances, scan.pose)
    shape = (*predicted.chances.shape, 1, -1)
    offsets = kalman.wrap(scan.readings.values - linear.values.reshape(shape), scan.readings.periods)
    variances = covariances.diagonal(0, 1, 2) @ linear.jacobians[0].T
    variances = variances.reshape(shape) + scan.readings.noise.diagonal(0, 1, 2)
    densities = np.exp(-np.sum(offsets[..., 2:] ** 2 / variances[..., 2:], axis=3) / 2)
    densities /= np.sqrt(variances.prod(axis=3)) * gaussian.ROOT_TWO_PI ** offsets.shape[3]

    detection = model.parts.detections[0]
    elsewhere = (max(detection.clutter_rate, LEAST_CLUTTER) + model.birth_rates.sum()) * scan.uniform
    chance = min(detection.p_detect, SUREST) * model.p_survive
    odds = predicted.chances[:, :, None] * densities * chance / (1 - chance) / elsewhere
    return Comparison(offsets[..., :2].copy(), variances[..., :2].copy(), odds)
