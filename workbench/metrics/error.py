"""The error of positions along matched tracks, and the honesty of their stated uncertainty."""

import math

import numpy as np

from ..arrays import Ints
from ..registry import metric
from .frames import Frames, Pairs, ranges
from .matching import most_then_cheapest
from .scoring import Scoring

# A true track may pair with any estimated one that is ever among this many nearest to it. That is every track in
# a scene of up to this many, and keeps the work linear in a scene of thousands.
NEIGHBOURS = 32


@metric("rmse")
def rmse(scoring: Scoring) -> float | None:
    """Root mean square distance along the matched tracks; NaN if no track matches."""
    pairs = scoring.shared(matched_points)
    if pairs is None:
        return None
    return math.sqrt(np.mean(pairs.distance**2)) if len(pairs.distance) else math.nan


@metric("rmse_at")
def rmse_at(scoring: Scoring, *, times: list[float] | float | None = None) -> dict[str, float] | None:
    """RMSE at each of the given times, after the best matching of the tracks at that time."""
    frames = scoring.frames
    if frames is None or times is None:
        return None
    return {f"{time:g}": error_at(frames, time) for time in np.atleast_1d(times).tolist()}


def error_at(frames: Frames, time: float) -> float:
    """NaN if either table has no position then."""
    true, estimated = (np.flatnonzero(frames.times[points.frame] == time) for points in (frames.truth, frames.estimate))
    pairs = frames.pairs(true.repeat(len(estimated)), np.tile(estimated, len(true)))
    best = most_then_cheapest(pairs.truth, pairs.estimate, pairs.distance**2)
    return math.sqrt(np.mean(pairs.distance[best] ** 2)) if len(best) else math.nan


@metric("median_error")
def median_error(scoring: Scoring) -> float | None:
    """Median distance along the matched tracks."""
    pairs = scoring.shared(matched_points)
    if pairs is None:
        return None
    return float(np.median(pairs.distance)) if len(pairs.distance) else math.nan


@metric("completeness", better="higher")
def completeness(scoring: Scoring) -> float | None:
    """Share of the true positions that RMSE was measured on."""
    pairs = scoring.shared(matched_points)
    if pairs is None or scoring.frames is None:
        return None
    return len(pairs.distance) / len(scoring.frames.truth) if len(scoring.frames.truth) else math.nan


@metric("coverage", better=None)
def coverage(scoring: Scoring) -> float | None:
    """Share of the matched true positions within the stated `radius95`; an honest method scores 0.95."""
    pairs = scoring.shared(matched_points)
    if pairs is None or scoring.frames is None or "radius95" not in scoring.tracks:
        return None
    radius = scoring.tracks["radius95"].to_numpy(np.float64)[scoring.frames.estimate.row[pairs.estimate]]
    stated = ~np.isnan(radius)
    return float(np.mean(pairs.distance[stated] <= radius[stated])) if stated.any() else math.nan


def matched_points(scoring: Scoring) -> Pairs | None:
    """The points that the matched tracks have at common times.

    Anonymous tracks pair one to one, as many as overlap in time, for the least sum of squared distances, in which
    a true point that its partner does not cover costs the cutoff squared.
    """
    frames = scoring.frames
    if frames is None:
        return None
    if not (len(frames.truth) and len(frames.estimate)):
        return frames.near
    if scoring.named:
        partners = frames.estimate.names.get_indexer(frames.truth.names).astype(np.int64)
        return _common_points(frames, np.flatnonzero(partners >= 0), partners[partners >= 0])[1]
    true, estimated = _candidates(frames)
    candidate, pairs = _common_points(frames, true, estimated)
    reward = min(frames.cutoff, 2 * frames.diameter) ** 2
    costs = np.bincount(candidate, pairs.distance**2 - reward, len(true)).astype(np.float64)
    return pairs[np.flatnonzero(np.isin(candidate, most_then_cheapest(true, estimated, costs)))]


def _candidates(frames: Frames) -> tuple[Ints, Ints]:
    truth, estimate = frames.trees(frames.diameter)
    count = min(NEIGHBOURS, int(np.bincount(frames.estimate.frame).max()))
    found = estimate.query(truth.data, np.arange(1, count + 1), distance_upper_bound=frames.diameter)[1]
    true, rank = np.nonzero(found < len(frames.estimate))
    width = len(frames.estimate.names)
    return np.divmod(np.unique(frames.truth.track[true] * width + frames.estimate.track[found[true, rank]]), width)


def _common_points(frames: Frames, true: Ints, estimated: Ints) -> tuple[Ints, Pairs]:
    """The points of the tracks true[k] and estimated[k] at their common times, and the k of each."""
    by_track = np.argsort(frames.truth.track, kind="stable")
    bounds = np.searchsorted(frames.truth.track[by_track], np.arange(len(frames.truth.names) + 1))
    candidate, index = ranges(bounds[true], bounds[true + 1])
    points = by_track[index]
    width = len(frames.estimate.names)
    keys = frames.estimate.frame * width + frames.estimate.track  # ascending, as `Points` are sorted
    wanted = frames.truth.frame[points] * width + estimated[candidate]
    found = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    there = keys[found] == wanted
    return candidate[there], frames.pairs(points[there], found[there])
