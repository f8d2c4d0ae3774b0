"""The error of positions along matched tracks: over what the estimate covers, and charged for what it leaves out.

A true point that is left out is charged `Scoring.worst`, and no error counts for more, so that silence is never
better than a guess. An estimated point beyond the number of true ones in its frame is charged half as much, in
squares: were it the whole, trading such a point for a miss would cost nothing.
"""

import math

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.registry import NONNEGATIVE, SHARE, metric
from .frames import Frames, Pairs
from .matching import greatest_gain, most_then_cheapest
from .scoring import Scoring

# A true track may pair with any estimated one that is ever among this many nearest to it. That is every track in
# a scene of up to this many, and keeps the work linear in a scene of thousands.
NEIGHBOURS = 32


@metric("charged_rmse", bounds=NONNEGATIVE)
def charged_rmse(scoring: Scoring) -> float | None:
    """RMSE over all the truth: a point left out counts as the scene's diagonal, and surplus points cost too."""
    if scoring.frames is None:
        return None
    return _charged(scoring, scoring.shared(covering_points).distance, len(scoring.frames.truth), surplus(scoring))


@metric("rmse", bounds=NONNEGATIVE, ranked_by="charged_rmse")
def rmse(scoring: Scoring) -> float | None:
    """Root mean square distance along the matched tracks; NaN if no track matches."""
    if scoring.frames is None:
        return None
    distances = scoring.shared(matched_points).distance
    return math.sqrt(np.mean(distances**2)) if len(distances) else math.nan


@metric("rmse_at", bounds=NONNEGATIVE)
def rmse_at(scoring: Scoring, *, times: list[float] | float | None = None) -> dict[str, float] | None:
    """RMSE at each of the given times, by name or after the best matching then, charged as `charged_rmse` is."""
    frames = scoring.frames if times is not None else None
    if frames is None or times is None:
        return None
    return {f"{time:g}": error_at(scoring, frames, time) for time in np.atleast_1d(times).tolist()}


def error_at(scoring: Scoring, frames: Frames, time: float) -> float:
    """NaN if the truth has no position then."""
    true, estimated = (np.flatnonzero(frames.times[points.frame] == time) for points in (frames.truth, frames.estimate))
    pairs = frames.pairs(true.repeat(len(estimated)), np.tile(estimated, len(true)))
    if scoring.named:
        names = frames.truth.names[frames.truth.track[pairs.truth]]
        pairs = pairs[np.asarray(names == frames.estimate.names[frames.estimate.track[pairs.estimate]])]
    best = most_then_cheapest(pairs.truth, pairs.estimate, np.minimum(pairs.distance, scoring.worst) ** 2)
    return _charged(scoring, pairs.distance[best], len(true), 0 if scoring.named else len(estimated) - len(best))


@metric("median_error", bounds=NONNEGATIVE, ranked_by="charged_median")
def median_error(scoring: Scoring) -> float | None:
    """Median distance along the matched tracks."""
    if scoring.frames is None:
        return None
    distances = scoring.shared(matched_points).distance
    return float(np.median(distances)) if len(distances) else math.nan


@metric("charged_median", bounds=NONNEGATIVE)
def charged_median(scoring: Scoring) -> float | None:
    """Median distance over all the truth: a point left out, or a surplus one, counts as the scene's diagonal."""
    if scoring.frames is None:
        return None
    distances = scoring.shared(covering_points).distance
    charges = np.full(len(scoring.frames.truth) - len(distances) + surplus(scoring), scoring.worst)
    errors = np.minimum(np.concatenate([distances, charges]), scoring.worst)
    return float(np.median(errors)) if len(errors) else math.nan


@metric("completeness", better="higher", bounds=SHARE, ranked_by="charged_rmse")
def completeness(scoring: Scoring) -> float | None:
    """Share of the true positions that RMSE was measured on."""
    if scoring.frames is None:
        return None
    true = len(scoring.frames.truth)
    return len(scoring.shared(matched_points).distance) / true if true else math.nan


@metric("unanswered", better=None, bounds=NONNEGATIVE)
def unanswered(scoring: Scoring) -> float | None:
    """True points that got no guess. Where targets come and go, silence is a guess, unless the estimate is empty."""
    frames = scoring.frames
    if frames is None:
        return None
    lasting = scoring.dataset is not None and scoring.dataset.problem.schedule is not None
    if len(frames.estimate) and not lasting:
        return 0
    if scoring.named:
        return len(frames.truth) - len(scoring.shared(matched_points).truth)
    return int((frames.total(frames.truth.frame) - frames.total(frames.estimate.frame)).clip(0).sum())


def matched_points(scoring: Scoring) -> Pairs:
    """The points that the matched tracks have at common times. Needs a truth.

    Anonymous tracks pair one to one, as many as overlap in time, for the least sum of squared distances, in which
    a true point that its partner does not cover costs the cutoff squared.
    """
    true, estimated, candidate, pairs = scoring.shared(_candidates)
    if scoring.named or len(true) < 2:
        return pairs
    reward = min(scoring.cutoff, 2 * scoring.aligned.diameter) ** 2
    costs = np.bincount(candidate, pairs.distance**2 - reward, len(true)).astype(np.float64)
    return pairs[np.isin(candidate, most_then_cheapest(true, estimated, costs))]


def covering_points(scoring: Scoring) -> Pairs:
    """Like `matched_points`, for the least charged error."""
    pairs = scoring.shared(matched_points)
    if scoring.named or (len(pairs.truth) == len(scoring.aligned.truth) and np.all(pairs.distance <= scoring.worst)):
        return pairs
    true, estimated, candidate, pairs = scoring.shared(_candidates)
    gains = np.bincount(candidate, 1 - np.minimum(pairs.distance / scoring.worst, 1) ** 2, len(true))
    return pairs[np.isin(candidate, greatest_gain(true, estimated, gains.astype(np.float64)))]


def surplus(scoring: Scoring) -> int:
    """The estimated points beyond the number of true ones in each frame. With names, more tracks are no more tries."""
    frames = scoring.aligned
    extra = frames.total(frames.estimate.frame) - frames.total(frames.truth.frame)
    return 0 if scoring.named else int(extra.clip(0).sum())


def _charged(scoring: Scoring, distances: Floats, true: int, extra: int) -> float:
    squares = np.sum(np.minimum(distances, scoring.worst) ** 2) + scoring.worst**2 * (true - len(distances) + extra / 2)
    return math.sqrt(squares / true) if true else math.nan


def _candidates(scoring: Scoring) -> tuple[Ints, Ints, Ints, Pairs]:
    """The true and the estimated track of each pair that may match; their common points, and each one's pair."""
    frames = scoring.aligned
    if scoring.named or not (len(frames.truth) and len(frames.estimate)):
        partners = frames.estimate.names.get_indexer(frames.truth.names).astype(np.int64)
        true = np.flatnonzero(partners >= 0)
        estimated = partners[partners >= 0]
    else:
        truth, estimate = frames.trees(frames.diameter)
        count = min(NEIGHBOURS, int(np.bincount(frames.estimate.frame).max()))
        found = estimate.query(truth.data, np.arange(1, count + 1), distance_upper_bound=frames.diameter)[1]
        point, rank = np.nonzero(found < len(frames.estimate))
        true, estimated, _ = frames.track_pairs(point, found[point, rank])
    return true, estimated, *frames.common_points(true, estimated)
