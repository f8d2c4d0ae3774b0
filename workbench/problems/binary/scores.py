"""Metrics of the binary problem."""

import math

from ...core.registry import NONNEGATIVE, SHARE, metric
from ...metrics.error import error_at
from ...metrics.scoring import Scoring


@metric("final_rmse", problem="binary", bounds=NONNEGATIVE, label="Final RMSE")
def final_rmse(scoring: Scoring) -> float | None:
    """RMSE at the truth's last instant, after the best matching at that time, charged as `charged_rmse` is."""
    frames = scoring.frames
    if frames is None:
        return None
    if not len(frames.truth):
        return math.nan
    last_time = frames.times[frames.truth.frame[-1]]
    return error_at(scoring, frames, last_time)


@metric(
    "right_targets",
    problem="binary",
    better="higher",
    bounds=SHARE,
    ranked_by="charged_rmse",
    label="Right count of targets",
)
def right_targets(scoring: Scoring) -> float | None:
    """1 if there are as many tracks as true targets, and otherwise 0."""
    if scoring.truth is None:
        return None
    return float(scoring.tracks["track"].nunique() == scoring.truth["track"].nunique())
