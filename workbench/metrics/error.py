"""The error of positions along matched tracks: over what the estimate covers, and charged for what it leaves out.

Plain RMSE rewards a method for leaving out its hard points. A *charged* error does not. With w the length
`Scoring.worst`, and d the distance of each covered true point from its estimate,

    charged_rmse^2 = (sum of min(d, w)^2 + w^2 (uncovered true points + surplus estimated points / 2)) / true points.

So silence is never better than a guess. A surplus point is one beyond the number of true points in its frame. It is
charged a half, since at the full charge, trading such a point for a miss would cost nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.registry import NONNEGATIVE, SHARE, metric
from .frames import Frames, Pairs
from .matching import greatest_gain, most_then_cheapest
from .ratios import ratio
from .scoring import Scoring

# A true track may pair with any estimated one that is ever among this many nearest to it. That is every track in
# a scene of up to this many, and keeps the work linear in a scene of thousands.
NEIGHBOURS = 32
# An estimate is no attempt if it has a guess for just this share of the true points, or for one. It is the share
# under which the field calls a track mostly lost.
LEAST_ATTEMPT = 0.2


@metric("charged_rmse", bounds=NONNEGATIVE, label="Charged RMSE")
def charged_rmse(scoring: Scoring) -> float | None:
    """RMSE over all the truth: a point left out counts as the scene's diagonal, and surplus points cost too."""
    if scoring.frames is None:
        return None
    distances = scoring.shared(covering_points).distance
    return charged_root_mean_square(distances, scoring.worst, len(scoring.frames.truth), surplus(scoring))


@metric("rmse", bounds=NONNEGATIVE, ranked_by="charged_rmse", label="RMSE")
def rmse(scoring: Scoring) -> float | None:
    """Root mean square distance along the matched tracks; NaN if no track matches."""
    if scoring.frames is None:
        return None
    distances = scoring.shared(matched_points).distance
    return math.sqrt(np.mean(distances**2)) if len(distances) else math.nan


@metric("rmse_at", bounds=NONNEGATIVE, label="RMSE at time")
def rmse_at(scoring: Scoring, *, times: list[float] | float | None = None) -> dict[str, float] | None:
    """RMSE at each of the given times, by name or after the best matching then, charged as `charged_rmse` is."""
    if times is None or scoring.frames is None:
        return None
    errors = {}
    for time in np.atleast_1d(times).tolist():
        errors[f"{time:g}"] = error_at(scoring, scoring.frames, time)
    return errors


def error_at(scoring: Scoring, frames: Frames, time: float) -> float:
    """The charged RMSE of one frame, under that frame's best matching. NaN if the truth has no position then."""
    true_points = np.flatnonzero(frames.times[frames.truth.frame] == time)
    estimated_points = np.flatnonzero(frames.times[frames.estimate.frame] == time)
    true_count = len(true_points)
    estimated_count = len(estimated_points)

    pairs = frames.pairs(true_points.repeat(estimated_count), np.tile(estimated_points, true_count))
    if scoring.named:
        true_names = frames.truth.names[frames.truth.track[pairs.truth]]
        estimated_names = frames.estimate.names[frames.estimate.track[pairs.estimate]]
        pairs = pairs[np.asarray(true_names == estimated_names)]

    costs = np.minimum(pairs.distance, scoring.worst) ** 2
    matched = most_then_cheapest(pairs.truth, pairs.estimate, costs)
    surplus_count = 0 if scoring.named else estimated_count - len(matched)
    return charged_root_mean_square(pairs.distance[matched], scoring.worst, true_count, surplus_count)


@metric("median_error", bounds=NONNEGATIVE, ranked_by="charged_median", label="Median error")
def median_error(scoring: Scoring) -> float | None:
    """Median distance along the matched tracks."""
    if scoring.frames is None:
        return None
    distances = scoring.shared(matched_points).distance
    return float(np.median(distances)) if len(distances) else math.nan


@metric("charged_median", bounds=NONNEGATIVE, label="Charged median")
def charged_median(scoring: Scoring) -> float | None:
    """Median distance over all the truth: a point left out, or a surplus one, counts as the scene's diagonal."""
    if scoring.frames is None:
        return None
    distances = scoring.shared(covering_points).distance
    uncovered_count = len(scoring.frames.truth) - len(distances)
    charges = np.full(uncovered_count + surplus(scoring), scoring.worst)
    errors = np.minimum(np.concatenate([distances, charges]), scoring.worst)
    return float(np.median(errors)) if len(errors) else math.nan


@metric("completeness", better="higher", bounds=SHARE, ranked_by="charged_rmse", label="Completeness")
def completeness(scoring: Scoring) -> float | None:
    """Share of the true positions that RMSE was measured on."""
    if scoring.frames is None:
        return None
    matched_count = len(scoring.shared(matched_points).truth)
    return ratio(matched_count, len(scoring.frames.truth))


@metric("unanswered", better=None, bounds=NONNEGATIVE, label="Unanswered")
def unanswered(scoring: Scoring) -> float | None:
    """True points that got no guess. Where targets come and go, silence is a guess, unless it is nearly all."""
    dataset = scoring.dataset
    if scoring.frames is not None:
        wanted = len(scoring.frames.truth)
        guesses = _guesses(scoring, scoring.frames)
    elif dataset is not None and dataset.labels is not None and scoring.associations is not None:
        wanted = int((dataset.labels["label"] != "").sum())
        guesses = min(int((scoring.associations["label"] != "").sum()), wanted)
    else:
        return None

    targets_always_present = dataset is not None and dataset.problem.schedule is not None
    is_an_attempt = guesses > max(LEAST_ATTEMPT * wanted, 1)
    return 0 if is_an_attempt and not targets_always_present else wanted - guesses


def _guesses(scoring: Scoring, frames: Frames) -> int:
    """The true points for which the estimate has a point, however far off that is."""
    if scoring.named:
        return len(scoring.shared(matched_points).truth)
    if scoring.time_cutoff is not None:  # an event that is far off has a frame of its own
        return min(len(frames.truth), len(frames.estimate))
    return int(np.minimum(frames.true_counts, frames.estimated_counts).sum())


class _Candidates(NamedTuple):
    """The pairs of a true and an estimated track that may match.

    Attributes:
        true_track: (candidates,) the true track of each.
        estimated_track: (candidates,) the estimated track of each.
        points: The pairs of points that the candidates have in common frames.
        of_points: The candidate that each of `points` belongs to.
    """

    true_track: Ints
    estimated_track: Ints
    points: Pairs
    of_points: Ints

    def total(self, values: Floats) -> Floats:
        """For each candidate, the sum of the `values` of its pairs of points."""
        totals = np.bincount(self.of_points, weights=values, minlength=len(self.true_track))
        return totals.astype(np.float64)

    def points_of(self, chosen: Ints) -> Pairs:
        """The pairs of points of some of the candidates."""
        return self.points[np.isin(self.of_points, chosen)]


def matched_points(scoring: Scoring) -> Pairs:
    """The points that the matched tracks have at common times. Needs a truth.

    Named tracks match by name. Anonymous tracks pair one to one, as many as overlap in time, for the least sum of
    squared distances, in which a true point that its partner does not cover costs the cutoff squared.
    """
    candidates = scoring.shared(_candidates)
    if scoring.named or len(candidates.true_track) < 2:
        return candidates.points

    # A cutoff far beyond the scene would only drown the distances in rounding.
    uncovered_cost = min(scoring.cutoff, 2 * scoring.aligned.diameter) ** 2
    costs = candidates.total(candidates.points.distance**2 - uncovered_cost)
    chosen = most_then_cheapest(candidates.true_track, candidates.estimated_track, costs)
    return candidates.points_of(chosen)


def covering_points(scoring: Scoring) -> Pairs:
    """Like `matched_points`, for the matching of tracks that has the least charged error."""
    matched = scoring.shared(matched_points)
    if scoring.named:
        return matched
    covers_all = len(matched.truth) == len(scoring.aligned.truth)
    if covers_all and np.all(matched.distance <= scoring.worst):  # nothing is charged
        return matched

    candidates = scoring.shared(_candidates)
    relative_errors = np.minimum(candidates.points.distance / scoring.worst, 1)
    gains = candidates.total(1 - relative_errors**2)
    chosen = greatest_gain(candidates.true_track, candidates.estimated_track, gains)
    return candidates.points_of(chosen)


def surplus(scoring: Scoring) -> int:
    """The `surplus_counts`, summed over the frames."""
    return int(surplus_counts(scoring).sum())


def surplus_counts(scoring: Scoring) -> Floats:
    """The number of estimated points beyond that of the true ones, in each frame.

    It is 0 where tracks match by name, since a further track is then no further chance to match.
    """
    frames = scoring.aligned
    if scoring.named:
        return np.zeros(len(frames.times))
    return (frames.estimated_counts - frames.true_counts).clip(0)


def charged_root_mean_square(distances: Floats, worst: float, true_count: int, surplus_count: int) -> float:
    """The formula of the module's docstring, from the `distances` of the covered true points."""
    squared_errors = np.sum(np.minimum(distances, worst) ** 2)
    uncovered_count = true_count - len(distances)
    charges = worst**2 * (uncovered_count + surplus_count / 2)
    return math.sqrt(ratio(squared_errors + charges, true_count))


def _candidates(scoring: Scoring) -> _Candidates:
    frames = scoring.aligned
    if scoring.named or len(frames.truth) == 0 or len(frames.estimate) == 0:
        true_track, estimated_track = _tracks_of_the_same_name(frames)
    else:
        true_track, estimated_track = _neighbouring_tracks(frames)
    of_points, points = frames.common_points(true_track, estimated_track)
    is_stated = np.isfinite(points.distance)  # an estimate that lacks an axis covers nothing
    return _Candidates(true_track, estimated_track, points[is_stated], of_points[is_stated])


def _tracks_of_the_same_name(frames: Frames) -> tuple[Ints, Ints]:
    namesakes = frames.estimate.names.get_indexer(frames.truth.names).astype(np.int64)
    true_track = np.flatnonzero(namesakes >= 0)
    return true_track, namesakes[true_track]


def _neighbouring_tracks(frames: Frames) -> tuple[Ints, Ints]:
    """The (true, estimated) pairs of tracks in which the second is ever among the `NEIGHBOURS` nearest the first."""
    true_tree, estimated_tree = frames.trees(frames.diameter)
    neighbour_count = min(NEIGHBOURS, int(frames.estimated_counts.max()))
    ranks = np.arange(1, neighbour_count + 1)
    _, neighbours = estimated_tree.query(true_tree.data, ranks, distance_upper_bound=frames.diameter)

    exists = neighbours < len(frames.estimate)  # the tree marks a missing neighbour by its own size
    true_points = np.nonzero(exists)[0]
    track_pairs = frames.track_pairs(true_points, neighbours[exists])
    return track_pairs.true_track, track_pairs.estimated_track
