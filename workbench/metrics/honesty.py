"""Consistency: whether the uncertainty that a method states fits its errors.

`coverage` and `nees` have a right value, so neither can rank methods. `radius_score` can: it is a proper scoring rule
for the 95% quantile of the error, which means that the true quantile has the least expected score.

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
from .ratios import ratio
from .scoring import Scoring

TAIL_PROBABILITY = 0.05  # the share of errors that `radius95` and the ellipse leave out
CHI_SQUARE_95 = -2 * math.log(TAIL_PROBABILITY)  # the 95% quantile, at two degrees of freedom
COVARIANCE_COLUMNS = ["var_x", "cov_xy", "var_y"]
ELLIPSE_COLUMNS = ["semi_major", "semi_minor", "azimuth"]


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
    radii = np.nan_to_num(_radii(scoring, pairs)).clip(0)
    excess_errors = np.maximum(pairs.distance - radii, 0)
    scores = radii + excess_errors / TAIL_PROBABILITY

    # As in `charged_rmse`, a point that is left out gets the worst score, and a surplus point half of that.
    worst_score = scoring.worst / TAIL_PROBABILITY
    true_count = len(scoring.frames.truth)
    uncovered_count = true_count - len(scores)
    charges = worst_score * (uncovered_count + surplus(scoring) / 2)
    return ratio(np.minimum(scores, worst_score).sum() + charges, true_count)


@metric("nees", better=None, bounds=NONNEGATIVE)
def nees(scoring: Scoring) -> float | None:
    """Mean normalized estimation error squared of the matched horizontal positions; an honest covariance scores 2."""
    return _mean(scoring.shared(normalized_errors))


def covered(scoring: Scoring) -> Floats | None:
    """For each of `matched_points`, 1 if its error is within `radius95` and otherwise 0.

    A blank radius covers nothing. But if all are blank, the method has claimed nothing, and the values are NaN.
    """
    if scoring.frames is None or "radius95" not in scoring.tracks:
        return None
    pairs = scoring.shared(matched_points)
    radii = _radii(scoring, pairs)
    if np.isnan(radii).all():
        return np.full(len(radii), np.nan)
    return (pairs.distance <= radii).astype(np.float64)


def normalized_errors(scoring: Scoring) -> Floats | None:
    """The NEES e' P^-1 e of each of `matched_points`. It is NaN where P is blank or singular, as at a known fix."""
    frames = scoring.frames
    if frames is None:
        return None
    covariances = _covariances(scoring.tracks)
    if covariances is None:
        return None

    pairs = scoring.shared(matched_points)
    true_positions, estimated_positions = frames.ends(pairs.truth, pairs.estimate)
    x, y = frames.space.displacement(estimated_positions, true_positions).T
    var_x, cov_xy, var_y = covariances[frames.estimate.row[pairs.estimate]].T

    # The inverse of a 2 x 2 matrix is its adjugate over its determinant.
    determinant = var_x * var_y - cov_xy**2
    positive_definite = (determinant > 0) & (var_x > 0)
    adjugate_form = var_y * x**2 - 2 * cov_xy * x * y + var_x * y**2
    return np.asarray(adjugate_form / np.where(positive_definite, determinant, np.nan))


def _covariances(tracks: pd.DataFrame) -> Floats | None:
    """(rows, 3) the `COVARIANCE_COLUMNS`, as they are stated or from a 95% ellipse; None if there is neither."""
    if "var_x" in tracks and "var_y" in tracks:
        if "cov_xy" not in tracks:
            tracks = tracks.assign(cov_xy=0.0)
        return numbers(tracks, COVARIANCE_COLUMNS)
    if not all(name in tracks for name in ELLIPSE_COLUMNS):
        return None

    semi_major, semi_minor, azimuth = numbers(tracks, ELLIPSE_COLUMNS).T
    major_variance = semi_major**2 / CHI_SQUARE_95
    minor_variance = semi_minor**2 / CHI_SQUARE_95

    # P = minor I + (major - minor) u u', where u = (east, north) is the major axis. Azimuths are clockwise from north.
    east = np.sin(np.radians(azimuth))
    north = np.cos(np.radians(azimuth))
    excess = major_variance - minor_variance
    var_x = minor_variance + excess * east**2
    cov_xy = excess * east * north
    var_y = minor_variance + excess * north**2
    return np.column_stack([var_x, cov_xy, var_y])


def _radii(scoring: Scoring, pairs: Pairs) -> Floats:
    """The `radius95` of the estimated point of each pair."""
    rows = scoring.aligned.estimate.row[pairs.estimate]
    return scoring.tracks["radius95"].to_numpy(np.float64)[rows]


def _mean(values: Floats | None) -> float | None:
    """The mean of the values that are not NaN."""
    if values is None:
        return None
    return math.nan if np.isnan(values).all() else float(np.nanmean(values))
