"""The errors of heights and of velocities, along the tracks that RMSE has matched.

Each needs its columns in both tables. The truth's velocity is never made from differences of its positions: their noise
and the turns between its rows would be scored as the method's error. A true row with a blank is left out.

An estimate's blank counts as the worst error, so a method gains nothing by keeping a doubtful value to itself. The
plain errors still ignore the points that are left out altogether, so the charged ones rank in their place.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.registry import NONNEGATIVE, metric
from .axes import VELOCITY, StateSpace, horizontal_space, states
from .error import charged_root_mean_square, covering_points, matched_points, surplus
from .frames import Pairs
from .scoring import Scoring


class Part(NamedTuple):
    """A part of the state that both tables have.

    Attributes:
        space: Its columns.
        tracks: The estimate.
        truth: The true tracks.
        worst: What a blank estimate counts as, and the most that a charged error does.
    """

    space: StateSpace
    tracks: pd.DataFrame
    truth: pd.DataFrame
    worst: float


@metric("height_rmse", bounds=NONNEGATIVE, ranked_by="charged_height_rmse", label="Height RMSE")
def height_rmse(scoring: Scoring) -> float | None:
    """Root mean square error of `z` along the matched tracks."""
    return _rmse(scoring, scoring.shared(height))


@metric("charged_height_rmse", bounds=NONNEGATIVE, label="Charged height RMSE")
def charged_height_rmse(scoring: Scoring) -> float | None:
    """RMSE of `z` over all the truth: a point left out counts as the scene's diagonal, and surplus points cost too."""
    return _charged_rmse(scoring, scoring.shared(height))


@metric("velocity_rmse", bounds=NONNEGATIVE, ranked_by="charged_velocity_rmse", label="Velocity RMSE")
def velocity_rmse(scoring: Scoring) -> float | None:
    """Root mean square error of `vx, vy`, and of `vz` if the truth has it, along the matched tracks."""
    return _rmse(scoring, scoring.shared(velocity))


@metric("charged_velocity_rmse", bounds=NONNEGATIVE, label="Charged velocity RMSE")
def charged_velocity_rmse(scoring: Scoring) -> float | None:
    """RMSE of velocity over all the truth: a point left out counts as twice the top speed, and surplus points cost."""
    return _charged_rmse(scoring, scoring.shared(velocity))


def height(scoring: Scoring) -> Part | None:
    """The heights, whose worst error is the scene's diagonal in three dimensions."""
    truth = scoring.truth
    if truth is None or not (states(truth, "z") and states(scoring.tracks, "z")):
        return None
    scene = StateSpace([*horizontal_space(truth).columns, "z"])
    return Part(StateSpace(["z"]), scoring.tracks, truth, scoring.worst_in(scene))


def velocity(scoring: Scoring) -> Part | None:
    """The velocities, whose worst error is that of the fastest target going the other way; or 1 if none moves."""
    truth = scoring.truth
    tracks = scoring.tracks
    if truth is None or not all(states(truth, name) and states(tracks, name) for name in VELOCITY[:2]):
        return None
    if not states(tracks, "vz"):
        tracks = tracks.assign(vz=0.0)  # a tracker in the plane says that its targets stay level

    space = StateSpace(VELOCITY if states(truth, "vz") else VELOCITY[:2])
    speeds = np.linalg.norm(space.positions(truth), axis=1)
    top_speed = float(np.nanmax(speeds, initial=0))
    return Part(space, tracks, truth, worst=2 * top_speed or 1.0)


def errors(scoring: Scoring, part: Part, pairs: Pairs) -> Floats:
    """The size of the error of each pair of points. It is NaN where the truth is blank."""
    true, estimated = scoring.aligned.ends_in(part.space, pairs, part.tracks, part.truth)
    distances = part.space.distance(true, estimated)
    distances[np.isinf(distances)] = part.worst
    distances[np.isnan(true).any(axis=1)] = np.nan
    return distances


def _rmse(scoring: Scoring, part: Part | None) -> float | None:
    if part is None:
        return None
    distances = errors(scoring, part, scoring.shared(matched_points))
    distances = distances[~np.isnan(distances)]
    return math.sqrt(np.mean(distances**2)) if len(distances) else math.nan


def _charged_rmse(scoring: Scoring, part: Part | None) -> float | None:
    if part is None:
        return None
    true_values = part.space.positions(part.truth)[scoring.aligned.truth.row]
    is_known = np.asarray(~np.isnan(true_values).any(axis=1))
    pairs = scoring.shared(covering_points)
    distances = errors(scoring, part, pairs[is_known[pairs.truth]])

    # Between a true row and a blank one, the truth cannot be interpolated to the estimate's time.
    is_measured = ~np.isnan(distances)
    true_count = int(is_known.sum() - np.sum(~is_measured))
    return charged_root_mean_square(distances[is_measured], part.worst, true_count, surplus(scoring))
