"""The side of the anchors that the robots are on, when the anchors lie nearly in a plane."""

from dataclasses import replace

import numpy as np

from workbench.arrays import Floats

from . import tuned
from .fitting import Fit
from .system import lengths


def choose_side(fit: Fit) -> Floats | None:
    """Try the fit's mirror image in the plane nearest to the anchors, and leave the fit at the better of the two.

    Returns the way (steps, robots, 3) to the other if that fits as well. The side towards z = 0 is then preferred.
    """
    network = fit.network
    calibration = fit.calibration
    normal = np.linalg.svd(network.anchors)[2][-1]
    if network.dimensions < 3 or np.abs(network.anchors @ normal).max() > tuned.NEARLY_PLANE * network.extent:
        return None
    # What has been learnt favours the present side, and small offsets of the anchors could favour either.
    spreads = calibration.spreads.copy()
    fitted = calibration.fitted.copy()
    fit.move_by([replace(motion, spring=0.0, centre=0.0) for motion in fit.motions])
    calibration.spreads[calibration.own] *= tuned.UNSEEN_OFFSET
    calibration.fitted[calibration.own] = True
    flat = fit.flat
    values = fit.values
    normal = np.pad(normal, (0, fit.geometry.width - 3))
    heights = flat @ normal
    tried = []
    # A track may have changed sides on the way, so each side is tried whole as well.
    for target in (heights, -heights) + (np.abs(heights), -np.abs(heights)) * bool(heights.min() * heights.max() < 0):
        fit.flat = flat + np.outer(target - heights, normal)
        fit.values = values
        tried.append((fit.descend(), fit.flat))
    margin = min(cost for cost, _ in tried) + fit.margin
    equals = [(cost, flat) for cost, flat in tried if cost < margin]
    away = 1 if network.centre[2] > 0 else -1
    fit.flat = min(equals, key=lambda own: own[0] + tuned.AS_WELL * np.mean(away * own[1][:, 2] > 0))[1]
    fit.values = values
    calibration.spreads = spreads
    calibration.fitted = fitted
    fit.descend()
    way = max(((flat - fit.flat)[:, :3] for _, flat in equals), key=lambda own: np.sum(own**2))
    return way.reshape(fit.points.shape) if lengths(way).mean() > tuned.LEAST_MOVE * fit.noise.sigma else None
