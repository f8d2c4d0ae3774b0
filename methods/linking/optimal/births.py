"""The rival explanation of a link: that one track ends, and that a new feature is born.

A new feature is like any other: it is as dense as the detections near it, and its height, log radius and log amplitude
are Gaussian, with the moments of all the detections'. Those are the distributions of the values themselves. They have
nothing to do with the noise of a link, which is in `noise`.
"""

import math

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.toolkit import pseudo_counts
from workbench.toolkit.gaussian import ROOT_TWO_PI

from . import tuned
from .model import Parameters


def area_density(cell: Ints, cell_side: float, kind: Ints, frame: Ints) -> Floats:
    """The detections of each one's kind (n,) in a unit of area and a frame: halfway between its cell's and the mean."""
    count = len(cell)
    cell_counts = np.bincount(cell)
    nearby = (cell_counts[cell] + count / len(cell_counts)) / 2
    kind_share = np.bincount(kind)[kind] / count
    frames = np.count_nonzero(np.bincount(frame))
    return np.asarray(nearby * kind_share / (frames * cell_side**2))


def feature_density(per_area: Floats, endpoints: np.ndarray, heights: Floats, parameters: Parameters) -> Floats:
    """`Model.feature_density`: that by area, times the densities of each detection's sizes and height."""
    log_density = _log_density(endpoints["log_radius"], parameters.radius_scale)
    log_density = log_density + _log_density(endpoints["log_amplitude"], parameters.amplitude_scale)
    if parameters.height_scale:
        log_density = log_density + _log_density(heights, parameters.height_scale)
    return np.asarray(per_area * np.exp(log_density))


def _log_density(values: Floats, change_scale: float) -> Floats | float:
    """That of each value (n,) among all. One that is NaN has 0, just as its change has a factor of 1 in a link.

    The values are taken to spread at least as far as one of them changes, or being alike would count against a link.
    """
    given = values[~np.isnan(values)]
    if not len(given):
        return 0.0
    spread = max(given.std(), tuned.MIN_BIRTH_SPREAD * change_scale)
    z = np.minimum(np.abs(values - given.mean()) / spread, tuned.MAX_BIRTH_Z_SCORE)
    return np.asarray(np.nan_to_num(-z * z / 2 - math.log(ROOT_TWO_PI * spread)))


def continuation_odds(continues: Bools, is_established: Bools, could_continue: Bools) -> Floats:
    """The odds (n,) that each detection's track continues on one side, given whether it does on the other.

    A detection that has a past is likelier to have a future than one that has none, which may be clutter.

    Args:
        continues: (n,) whether each is linked on the side in question.
        is_established: (n,) whether it is linked on the other side.
        could_continue: (n,) whether there is a frame on the side in question.
    """

    def odds_among(group: Bools) -> float:
        counted = group & could_continue
        continuing = np.count_nonzero(counted & continues)
        ending = np.count_nonzero(counted) - continuing
        return float(pseudo_counts.mean(continuing, ending, prior=tuned.PRIOR_ODDS, pseudo_count=1))

    return np.where(is_established, odds_among(is_established), odds_among(~is_established))
