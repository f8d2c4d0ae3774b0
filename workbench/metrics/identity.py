"""Whether tracks keep their identity: the CLEAR MOT metrics and IDF1. Points match up to the cutoff; boxes, by overlap.

CLEAR leaves some choices open. py-motmetrics lets a true track keep its partner from any earlier frame, and makes as
many further pairs as it can. TrackEval keeps only those of the previous frame, passing over frames in which either
side is empty, and makes the pairs of greatest total similarity.

Bernardin and Stiefelhagen, "Evaluating multiple object tracking performance: the CLEAR MOT metrics" (2008).
Ristani et al., "Performance measures and a data set for multi-target, multi-camera tracking" (2016).
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.registry import NONNEGATIVE, SHARE, metric
from .frames import Frames, Pairs
from .matching import greatest_gain, greatest_overlap, most_then_cheapest
from .overlap import SLACK, Likeness
from .scoring import Scoring

MOSTLY, HARDLY = 0.8, 0.2  # of its points, for a track that is mostly tracked or mostly lost


class Clear(NamedTuple):
    """The matched points, and the frames in which a true track switched its partner or was found again."""

    matches: Pairs
    switches: Ints
    fragmentations: Ints


@metric("mota", better="higher", bounds=(-math.inf, 1))
def mota(scoring: Scoring) -> float | None:
    """1 - (misses + false positives + switches) / true points."""
    return scoring.shared(_tally).get("mota")


@metric("motp", bounds=NONNEGATIVE, ranked_by="ospa")
def motp(scoring: Scoring) -> float | None:
    """Mean distance of the points that CLEAR matches. For boxes, 1 less their overlap; for TrackEval, the overlap."""
    return scoring.shared(_tally).get("motp")


@metric("idf1", better="higher", bounds=SHARE)
def idf1(scoring: Scoring) -> float | None:
    """F1 score of the points that are right under the best one-to-one matching of whole tracks."""
    frames = scoring.frames
    if frames is None:
        return None
    pairs = scoring.shared(_matchable).pairs
    right = greatest_overlap(frames.truth.track[pairs.truth], frames.estimate.track[pairs.estimate])
    total = len(frames.truth) + len(frames.estimate)
    return 2 * right / total if total else math.nan


@metric("switches", bounds=NONNEGATIVE, ranked_by="mota")
def switches(scoring: Scoring) -> float | None:
    """Times that a true track matches another estimated track than it last did."""
    return scoring.shared(_tally).get("switches")


@metric("fragmentations", bounds=NONNEGATIVE, ranked_by="mota")
def fragmentations(scoring: Scoring) -> float | None:
    """Times that a true track is lost and later found again."""
    return scoring.shared(_tally).get("fragmentations")


@metric("lost_tracks", bounds=SHARE, ranked_by="mota")
def lost_tracks(scoring: Scoring) -> float | None:
    """Share of the true tracks that have no estimate within the cutoff at over half of their times."""
    if scoring.frames is None:
        return None
    held = _shares(scoring.frames, np.unique(scoring.shared(_matchable).pairs.truth))
    return float(np.mean(held < 0.5)) if len(held) else math.nan


@metric("mostly_tracked", better="higher", bounds=NONNEGATIVE, ranked_by="mota")
def mostly_tracked(scoring: Scoring) -> float | None:
    """The number of true tracks that CLEAR matches at 80% of their times; for TrackEval, at more than that."""
    return scoring.shared(_tally).get("mostly_tracked")


@metric("mostly_lost", bounds=NONNEGATIVE, ranked_by="mota")
def mostly_lost(scoring: Scoring) -> float | None:
    """The number of true tracks that CLEAR matches at under 20% of their times."""
    return scoring.shared(_tally).get("mostly_lost")


@metric("misses", bounds=NONNEGATIVE, ranked_by="mota")
def misses(scoring: Scoring) -> float | None:
    """True points that CLEAR leaves unmatched."""
    return scoring.shared(_tally).get("misses")


@metric("false_positives", bounds=NONNEGATIVE, ranked_by="mota")
def false_positives(scoring: Scoring) -> float | None:
    """Estimated points that CLEAR leaves unmatched."""
    return scoring.shared(_tally).get("false_positives")


def clear(scoring: Scoring) -> Clear:
    """Needs a truth."""
    frames = scoring.aligned
    trackeval = scoring.convention == "trackeval"
    both = np.cumsum(frames.total(frames.truth.frame) * frames.total(frames.estimate.frame) > 0, dtype=np.int64)
    matches = _matches(frames, scoring.shared(_matchable), both, trackeval)

    # Along each true track, compare each matched point with the matched point before it.
    place = np.argsort(np.argsort(frames.truth.track, kind="stable"))
    along = matches[np.argsort(place[matches.truth])]
    frame = frames.truth.frame[along.truth]
    same = np.diff(frames.truth.track[along.truth]) == 0
    switched = np.diff(frames.estimate.track[along.estimate]) != 0
    resumed = np.diff(both[frame] if trackeval else place[along.truth]) > 1
    return Clear(matches, frame[1:][same & switched], frame[1:][same & resumed])


def _tally(scoring: Scoring) -> dict[str, float]:
    frames = scoring.frames
    trackeval = scoring.convention == "trackeval"
    if frames is None:
        return {}
    matches, switched, resumed = scoring.shared(clear)
    missed = len(frames.truth) - len(matches.truth)
    false = len(frames.estimate) - len(matches.truth)
    errors = missed + false + len(switched)
    held = _shares(frames, matches.truth)
    distance = float(matches.distance.mean()) if len(matches.truth) else math.nan
    return {
        "mota": 1 - errors / len(frames.truth) if len(frames.truth) else -math.inf if errors else math.nan,
        "motp": float(np.nan_to_num(1 - distance)) if trackeval and scoring.overlap else distance,
        "switches": len(switched),
        "fragmentations": len(resumed),
        "misses": missed,
        "false_positives": false,
        "mostly_tracked": int(np.sum(held > MOSTLY if trackeval else held >= MOSTLY)),
        "mostly_lost": int(np.sum(held < HARDLY)),
    }


def _shares(frames: Frames, points: Ints) -> Floats:
    """For each true track, the share of its points that are among `points`."""
    lengths = frames.truth.lengths
    return np.bincount(frames.truth.track[points], minlength=len(lengths))[lengths > 0] / lengths[lengths > 0]


def _matchable(scoring: Scoring) -> Likeness:
    pairs, similarity = scoring.likeness
    kept = pairs.distance <= scoring.cutoff if scoring.overlap is None else similarity >= scoring.overlap - SLACK
    return Likeness(pairs[kept], similarity[kept])


def _matches(frames: Frames, matchable: Likeness, both: Ints, trackeval: bool) -> Pairs:
    """Frame by frame, a true track keeps its last partner while that matches; the rest are assigned optimally.

    `both` counts, up to each frame, those that have true and estimated points.
    """
    pairs, similarity = matchable
    if _distinct(pairs.truth.tolist()) and _distinct(pairs.estimate.tolist()):
        return pairs  # no point has a choice
    frame = frames.truth.frame[pairs.truth]
    true = frames.truth.track[pairs.truth].tolist()
    estimated = frames.estimate.track[pairs.estimate].tolist()
    last: dict[int, int] = {}
    chosen: list[int] = []
    previous = 0
    for start, stop in pairwise([0, *(np.flatnonzero(np.diff(frame)) + 1).tolist(), len(frame)]):
        if trackeval and both[frame[start]] != previous + 1:
            last = {}
        # By partner, and from the back: of two that last had the same partner, the first keeps it.
        kept = {estimated[k]: k for k in reversed(range(start, stop)) if last.get(true[k]) == estimated[k]}
        held = {true[k] for k in kept.values()}
        new = [k for k in range(start, stop) if true[k] not in held and estimated[k] not in kept]
        if not (_distinct([true[k] for k in new]) and _distinct([estimated[k] for k in new])):
            rows, columns = np.array([(true[k], estimated[k]) for k in new]).T
            if trackeval:
                new = [new[n] for n in greatest_gain(rows, columns, similarity[new])]
            else:
                new = [new[n] for n in most_then_cheapest(rows, columns, pairs.distance[new])]
        new += kept.values()
        last = {} if trackeval else last
        previous = both[frame[start]]
        last.update((true[k], estimated[k]) for k in new)
        chosen += new
    return pairs[np.array(chosen, np.int64)]


def _distinct(items: list[int]) -> bool:
    return len(set(items)) == len(items)
