"""Choosing the side of the anchors that the robots are on, when the anchors lie nearly in a plane.

A reflection in that plane leaves all ranges almost as they were, so the cost has a minimum on each side.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats

from . import tuned
from .fitting import Fit


class _Side(NamedTuple):
    cost: float
    states: Floats


def choose_side(fit: Fit) -> Floats | None:
    """Try the fit's mirror image in the plane nearest to the anchors, and leave the fit at the better of the two.

    If both fit equally well, the side towards z = 0 is preferred, and the displacement (steps, robots, 3) to the other
    is returned. Otherwise the result is None.
    """
    network = fit.network
    if network.origin_height is None:
        return None
    normal = np.linalg.svd(network.anchors).Vh[-1]
    distances_from_plane = np.abs(network.anchors @ normal)
    if distances_from_plane.max() > tuned.COPLANAR_EXTENTS * network.extent:
        return None

    sides = _descend_on_each_side(fit, normal)
    cost_limit = min(side.cost for side in sides) + fit.cost_margin
    rivals = [side for side in sides if side.cost < cost_limit]
    away_from_zero = 1 if network.origin_height > 0 else -1

    def cost_with_preference(side: _Side) -> float:
        share_on_far_side = np.mean(away_from_zero * side.states[:, 2] > 0)
        return float(side.cost + tuned.RIVAL_COST * share_on_far_side)

    fit.states = min(rivals, key=cost_with_preference).states
    fit.descend()

    displacements = [fit.positions_in(side.states - fit.states) for side in rivals]
    farthest = max(displacements, key=lambda displacement: np.sum(displacement**2))
    mean_distance = np.linalg.norm(farthest, axis=-1).mean()
    return farthest if mean_distance > tuned.SIGNIFICANT_SIGMAS * fit.scale.sigma else None


def _descend_on_each_side(fit: Fit, normal: Floats) -> list[_Side]:
    """Descend from the fit's states and from their reflections, under a model that favours no side."""
    # The learnt spring pulls towards the present side, so it is removed. The next EM step learns it again.
    fit.motions = [replace(motion, spring=0.0, centre=0.0) for motion in fit.motions]
    fit.refresh()

    # Small offsets of the anchors could favour either side, so for this comparison all of them are fitted.
    calibration = fit.calibration.with_small_anchor_offsets()

    normal = np.pad(normal, (0, fit.geometry.state_size - 3))
    heights = fit.states @ normal
    candidates = [heights, -heights]
    if heights.min() < 0 < heights.max():  # a track may have changed sides on the way, so try each side whole
        candidates += [np.abs(heights), -np.abs(heights)]

    sides = []
    for new_heights in candidates:
        trial = fit.with_states(fit.states + np.outer(new_heights - heights, normal))
        trial.calibration = calibration
        cost = trial.descend()
        sides.append(_Side(cost, trial.states))
    return sides
