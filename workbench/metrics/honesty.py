"""Consistency: whether the uncertainty that a method states fits its errors.

`coverage`, `sharpness` and `nees` have a right value, so they cannot rank methods. `radius_score` can: it is a proper
scoring rule for the 95% quantile of the error, which means that the true quantile has the least expected score.

A measured error is the estimate's plus the truth's. So where the truth states its error, that is added to each stated
uncertainty, as an independent Gaussian that is alike in all horizontal directions.

Gneiting and Raftery, "Strictly proper scoring rules, prediction, and estimation" (2007), for the score of a quantile.
Bar-Shalom, Li and Kirubarajan, "Estimation with applications to tracking and navigation" (2001), for NEES.
"""

import math

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.registry import NONNEGATIVE, SHARE, metric
from ..core.space import Space
from .axes import horizontal_space, numbers
from .error import covering_points, matched_points, surplus
from .frames import Pairs
from .ratios import ratio
from .scoring import Scoring

TAIL_PROBABILITY = 0.05  # the share of errors that `radius95` and the ellipse leave out
CHI_SQUARE_95 = -2 * math.log(TAIL_PROBABILITY)  # the 95% quantile, at two degrees of freedom
COVARIANCE_NAMES = {"lat": "x", "lon": "y"}  # in place of `lat, lon`, an error has metres east and north
ELLIPSE_COLUMNS = ["semi_major", "semi_minor", "azimuth"]


@metric("coverage", better=None, bounds=SHARE, label="Coverage")
def coverage(scoring: Scoring) -> float | None:
    """Share of the matched true positions within the stated `radius95`; an honest method scores 0.95."""
    return _mean(scoring.shared(covered))


@metric("sharpness", better=None, bounds=NONNEGATIVE, label="Sharpness")
def sharpness(scoring: Scoring) -> float | None:
    """Median `radius95` over the median error of the matched points; a true Gaussian scores 2.1."""
    if scoring.frames is None or "radius95" not in scoring.tracks:
        return None
    pairs = scoring.shared(matched_points)
    radii = _radii(scoring, pairs)
    if np.isnan(radii).all():
        return math.nan
    return ratio(float(np.nanmedian(radii)), float(np.median(_horizontal_errors(scoring, pairs))))


@metric("radius_score", bounds=NONNEGATIVE, label="Radius score")
def radius_score(scoring: Scoring) -> float | None:
    """Mean of `radius95` plus 20 times the error beyond it, which is least for a radius both honest and small."""
    if scoring.frames is None or "radius95" not in scoring.tracks:
        return None
    pairs = scoring.shared(covering_points)
    radii = np.nan_to_num(_radii(scoring, pairs)).clip(0)
    excess_errors = np.maximum(_horizontal_errors(scoring, pairs) - radii, 0)
    scores = radii + excess_errors / TAIL_PROBABILITY

    # As in `charged_rmse`, a point that is left out gets the worst score, and a surplus point half of that.
    worst_score = scoring.worst_in(horizontal_space(scoring.true_tracks)) / TAIL_PROBABILITY
    true_count = len(scoring.frames.truth)
    uncovered_count = true_count - len(scores)
    charges = worst_score * (uncovered_count + surplus(scoring) / 2)
    return ratio(np.minimum(scores, worst_score).sum() + charges, true_count)


@metric("nees", better=None, bounds=NONNEGATIVE, label="NEES")
def nees(scoring: Scoring) -> float | None:
    """Mean normalized estimation error squared of the matched points; if honest, the number of `scoring.axes`."""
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
    return (_horizontal_errors(scoring, pairs) <= radii).astype(np.float64)


def normalized_errors(scoring: Scoring) -> Floats | None:
    """The NEES e' P^-1 e of each of `matched_points`. It is NaN where P is blank or singular, as at a known fix."""
    frames = scoring.frames
    if frames is None:
        return None
    covariances = _covariances(scoring.tracks, frames.space)
    if covariances is None:
        return None

    pairs = scoring.shared(matched_points)
    true_positions, estimated_positions = frames.ends(pairs.truth, pairs.estimate)
    errors = frames.space.displacement(estimated_positions, true_positions)
    covariances = covariances[frames.estimate.row[pairs.estimate]]
    is_horizontal = np.isin(frames.space.columns, ["x", "y", *COVARIANCE_NAMES])
    covariances = covariances + np.diag(is_horizontal * scoring.truth_error**2 / 2)

    # Each axis adds its squared error over its variance, both conditioned on the axes before it. P is positive
    # definite if all those variances are positive.
    total = np.zeros(len(errors))
    for axis in range(errors.shape[1]):
        variance = covariances[:, axis, axis]
        variance = np.where(variance > 0, variance, np.nan)
        total += errors[:, axis] ** 2 / variance
        gain = covariances[:, :, axis] / variance[:, None]
        errors = errors - gain * errors[:, [axis]]
        covariances = covariances - gain[:, :, None] * covariances[:, [axis], :]
    return total


def _covariances(tracks: pd.DataFrame, space: Space) -> Floats | None:
    """(rows, axes, axes) from the columns `var_<a>` and `cov_<a><b>`; None if an axis has no variance."""
    tracks = _with_variances(tracks)
    axes = [COVARIANCE_NAMES.get(name, name) for name in space.columns]
    if not all(f"var_{name}" in tracks for name in axes):
        return None

    covariances = np.zeros((len(tracks), len(axes), len(axes)))
    for row, first in enumerate(axes):
        for column, second in enumerate(axes):
            names = [f"var_{first}"] if row == column else [f"cov_{first}{second}", f"cov_{second}{first}"]
            stated = [name for name in names if name in tracks]
            if stated:
                covariances[:, row, column] = numbers(tracks, stated)[:, 0]
    return covariances


def _with_variances(tracks: pd.DataFrame) -> pd.DataFrame:
    """The table with the variances and covariances that it gives in another form: as `z_sd`, or as a 95% ellipse."""
    if "z_sd" in tracks:
        tracks = tracks.assign(var_z=numbers(tracks, ["z_sd"])[:, 0] ** 2)
    has_ellipse = all(name in tracks for name in ELLIPSE_COLUMNS)
    if not has_ellipse or ("var_x" in tracks and "var_y" in tracks):
        return tracks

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
    return tracks.assign(var_x=var_x, cov_xy=cov_xy, var_y=var_y)


def _horizontal_errors(scoring: Scoring, pairs: Pairs) -> Floats:
    """What `radius95` is a bound on, whatever the axes are."""
    space = horizontal_space(scoring.true_tracks)
    if space is scoring.space:
        return pairs.distance
    return space.distance(*scoring.aligned.ends_in(space, pairs, scoring.tracks, scoring.true_tracks))


def _radii(scoring: Scoring, pairs: Pairs) -> Floats:
    """The `radius95` of the estimated point of each pair, with that of the truth added in squares."""
    rows = scoring.aligned.estimate.row[pairs.estimate]
    radii = scoring.tracks["radius95"].to_numpy(np.float64)[rows]
    if not scoring.truth_error:
        return radii
    true_radius = scoring.truth_error * math.sqrt(CHI_SQUARE_95 / 2)
    return np.asarray(np.hypot(radii.clip(0), true_radius))


def _mean(values: Floats | None) -> float | None:
    """The mean of the values that are not NaN."""
    if values is None:
        return None
    return math.nan if np.isnan(values).all() else float(np.nanmean(values))
