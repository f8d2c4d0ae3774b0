"""Whether tracks keep their identity: the CLEAR MOT metrics and IDF1. Points match up to the cutoff.

Bernardin and Stiefelhagen, "Evaluating multiple object tracking performance: the CLEAR MOT metrics" (2008).
Ristani et al., "Performance measures and a data set for multi-target, multi-camera tracking" (2016).
"""

import math

import numpy as np

from ..arrays import Ints
from ..registry import metric
from .frames import Frames, Pairs
from .matching import greatest_overlap, most_then_cheapest
from .scoring import Scoring


@metric("mota", better="higher")
def mota(scoring: Scoring) -> float | None:
    """1 - (misses + false positives + switches) / true points."""
    return scoring.shared(_clear).get("mota")


@metric("motp")
def motp(scoring: Scoring) -> float | None:
    """Mean distance of the points that CLEAR matches."""
    return scoring.shared(_clear).get("motp")


@metric("idf1", better="higher")
def idf1(scoring: Scoring) -> float | None:
    """F1 score of the points that are right under the best one-to-one matching of whole tracks."""
    frames = scoring.frames
    if frames is None:
        return None
    right = greatest_overlap(frames.truth.track[frames.near.truth], frames.estimate.track[frames.near.estimate])
    total = len(frames.truth) + len(frames.estimate)
    return 2 * right / total if total else math.nan


@metric("switches")
def switches(scoring: Scoring) -> float | None:
    """Times that a true track matches another estimated track than it last did."""
    return scoring.shared(_clear).get("switches")


@metric("fragmentations")
def fragmentations(scoring: Scoring) -> float | None:
    """Times that a true track is lost and later found again."""
    return scoring.shared(_clear).get("fragmentations")


@metric("lost_tracks")
def lost_tracks(scoring: Scoring) -> float | None:
    """Share of the true tracks that have no estimate within the cutoff at over half of their times."""
    frames = scoring.frames
    if frames is None:
        return None
    times = np.bincount(frames.truth.track)
    held = np.bincount(frames.truth.track[np.unique(frames.near.truth)], minlength=len(times))
    return float(np.mean((2 * held < times)[times > 0])) if times.any() else math.nan


@metric("misses")
def misses(scoring: Scoring) -> float | None:
    """True points that CLEAR leaves unmatched."""
    return scoring.shared(_clear).get("misses")


@metric("false_positives")
def false_positives(scoring: Scoring) -> float | None:
    """Estimated points that CLEAR leaves unmatched."""
    return scoring.shared(_clear).get("false_positives")


def _clear(scoring: Scoring) -> dict[str, float]:
    frames = scoring.frames
    if frames is None:
        return {}
    matches = _matches(frames)
    partner = np.full(len(frames.truth), -1)
    partner[matches.truth] = frames.estimate.track[matches.estimate]

    # Along each true track, compare each matched point with the matched point before it.
    by_track = np.argsort(frames.truth.track, kind="stable")
    found = np.flatnonzero(partner[by_track] >= 0)
    same_track = np.diff(frames.truth.track[by_track][found]) == 0
    switched = int(np.sum(same_track & (np.diff(partner[by_track][found]) != 0)))
    missed, false = len(frames.truth) - len(found), len(frames.estimate) - len(found)
    errors = missed + false + switched
    return {
        "mota": 1 - errors / len(frames.truth) if len(frames.truth) else -math.inf if errors else math.nan,
        "motp": float(matches.distance.mean()) if len(found) else math.nan,
        "switches": switched,
        "fragmentations": int(np.sum(same_track & (np.diff(found) > 1))),
        "misses": missed,
        "false_positives": false,
    }


def _matches(frames: Frames) -> Pairs:
    """Frame by frame, a true track keeps its last partner while that is near; the rest are assigned optimally."""
    near = frames.near
    if len(np.unique(near.truth)) == len(np.unique(near.estimate)) == len(near.truth):
        return near  # no point has a choice
    true, estimated = frames.truth.track[near.truth], frames.estimate.track[near.estimate]
    last = np.full(len(frames.truth.names), -1)
    chosen: list[Ints] = []
    for pairs in np.split(np.arange(len(true)), np.flatnonzero(np.diff(frames.truth.frame[near.truth])) + 1):
        kept = pairs[last[true[pairs]] == estimated[pairs]]
        kept = kept[np.unique(estimated[kept], return_index=True)[1]]  # two may last have had the same partner
        free = pairs[~np.isin(true[pairs], true[kept]) & ~np.isin(estimated[pairs], estimated[kept])]
        new = free[most_then_cheapest(true[free], estimated[free], near.distance[free])]
        last[true[new]] = estimated[new]
        chosen += [kept, new]
    return near[np.concatenate(chosen)]
