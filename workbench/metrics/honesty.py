"""Whether the uncertainty that a method states fits its errors.

Gneiting and Raftery, "Strictly proper scoring rules, prediction, and estimation" (2007), for the score of a quantile.
Bar-Shalom, Li and Kirubarajan, "Estimation with applications to tracking and navigation" (2001), for NEES.
"""

import math

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.registry import NONNEGATIVE, SHARE, metric
from .error import covering_points, matched_points, surplus
from .frames import Pairs
from .overlap import numbers
from .scoring import Scoring

OUTSIDE = 0.05  # the share of errors that `radius95` and the ellipse leave out
COVARIANCE = ["var_x", "cov_xy", "var_y"]
ELLIPSE = ["semi_major", "semi_minor", "azimuth"]


@metric("coverage", better=None, bounds=SHARE)
def coverage(scoring: Scoring) -> float | None:
    """Share of the matched true positions within the stated `radius95`; an honest method scores 0.95."""
    return _mean(scoring.shared(covered))


@metric("radius_score", bounds=NONNEGATIVE)
def radius_score(scoring: Scoring) -> float | None:
    """Mean of `radius95` plus 20 times the error beyond it, which is least for a radius both honest and small."""
    if scoring.frames is None or "radius95" not in scoring.tracks:
        return None
    pairs = scoring.shared(covering_points)
    true = len(scoring.frames.truth)
    worst = scoring.worst / OUTSIDE
    radius = np.nan_to_num(_radii(scoring, pairs)).clip(0)
    scores = np.minimum(radius + np.maximum(pairs.distance - radius, 0) / OUTSIDE, worst)
    return float(scores.sum() + worst * (true - len(scores) + surplus(scoring) / 2)) / true if true else math.nan


@metric("nees", better=None, bounds=NONNEGATIVE)
def nees(scoring: Scoring) -> float | None:
    """Mean normalized estimation error squared of the matched horizontal positions; an honest covariance scores 2."""
    return _mean(scoring.shared(normalized_errors))


def covered(scoring: Scoring) -> Floats | None:
    """1 or 0 for each of `matched_points`. A blank radius covers nothing, unless all are blank."""
    if scoring.frames is None or "radius95" not in scoring.tracks:
        return None
    pairs = scoring.shared(matched_points)
    radius = _radii(scoring, pairs)
    return radius if np.isnan(radius).all() else (pairs.distance <= radius).astype(np.float64)


def normalized_errors(scoring: Scoring) -> Floats | None:
    """e' P^-1 e for each of `matched_points`; NaN where P is blank or singular, as at a known fix."""
    frames = scoring.frames
    if frames is None or (covariances := _covariances(scoring.tracks)) is None:
        return None
    pairs = scoring.shared(matched_points)
    xx, xy, yy = covariances[frames.estimate.row[pairs.estimate]].T
    x, y = frames.space.displacement(*frames.ends(pairs.truth, pairs.estimate)[::-1]).T
    determinant = xx * yy - xy**2
    return np.asarray(
        (yy * x**2 - 2 * xy * x * y + xx * y**2) / np.where((determinant > 0) & (xx > 0), determinant, np.nan)
    )


def _covariances(tracks: pd.DataFrame) -> Floats | None:
    """(rows, 3) as `COVARIANCE`, from those columns or from a 95% ellipse whose azimuth is clockwise from north."""
    if {"var_x", "var_y"} <= set(tracks.columns):
        return numbers(tracks if "cov_xy" in tracks else tracks.assign(cov_xy=0.0), COVARIANCE)
    if not set(ELLIPSE) <= set(tracks.columns):
        return None
    major, minor, azimuth = numbers(tracks, ELLIPSE).T
    along, across = np.square([major, minor]) / (-2 * math.log(OUTSIDE))
    east = np.sin(np.radians(azimuth))
    north = np.cos(np.radians(azimuth))
    excess = along - across
    return np.column_stack([across + excess * east**2, excess * east * north, across + excess * north**2])


def _radii(scoring: Scoring, pairs: Pairs) -> Floats:
    return scoring.tracks["radius95"].to_numpy(np.float64)[scoring.aligned.estimate.row[pairs.estimate]]


def _mean(values: Floats | None) -> float | None:
    if values is None:
        return None
    return math.nan if np.isnan(values).all() else float(np.nanmean(values))
