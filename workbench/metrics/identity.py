"""Whether tracks keep their identity: the CLEAR MOT metrics and IDF1. Points match up to the cutoff; boxes, by overlap.

CLEAR leaves some choices open. py-motmetrics lets a true track keep its partner from any earlier frame, and makes as
many further pairs as it can. TrackEval keeps only those of the previous frame, passing over frames in which either
side is empty, and makes the pairs of greatest total similarity.

Bernardin and Stiefelhagen, "Evaluating multiple object tracking performance: the CLEAR MOT metrics" (2008).
Ristani et al., "Performance measures and a data set for multi-target, multi-camera tracking" (2016).
"""

import math
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.registry import NONNEGATIVE, SHARE, metric
from .frames import Frames, Pairs
from .matching import greatest_agreement, greatest_gain, most_then_cheapest, run_bounds
from .overlap import Similarities
from .ratios import ratio
from .scoring import Scoring
from .tallies import Figures, Tally, figure

# The shares of its points that are matched, for a true track that is mostly tracked and one that is mostly lost.
MOSTLY_TRACKED = 0.8
MOSTLY_LOST = 0.2


class Clear(NamedTuple):
    """The outcome of CLEAR's matching.

    Attributes:
        matches: The matched pairs of points.
        switch_frames: The frame of each identity switch, at which a true track matches another track than it last did.
        fragmentation_frames: The frame of each fragmentation, at which a true track is matched again after a gap.
    """

    matches: Pairs
    switch_frames: Ints
    fragmentation_frames: Ints


@metric("mota", better="higher", bounds=(-math.inf, 1), label="MOTA")
def mota(scoring: Scoring) -> Figures | None:
    """1 - (misses + false positives + switches) / true points."""
    return figure("mota", scoring, identity_tally, identity_figures)


@metric("motp", bounds=NONNEGATIVE, ranked_by="ospa", label="MOTP")
def motp(scoring: Scoring) -> Figures | None:
    """Mean distance of the points that CLEAR matches. For boxes, 1 less their overlap; for TrackEval, the overlap."""
    return figure("motp", scoring, identity_tally, identity_figures)


@metric("idf1", better="higher", bounds=SHARE, label="IDF1")
def idf1(scoring: Scoring) -> Figures | None:
    """F1 score of the points that are right under the best one-to-one matching of whole tracks."""
    return figure("idf1", scoring, identity_tally, identity_figures)


@metric("switches", bounds=NONNEGATIVE, ranked_by="mota", label="ID switches")
def switches(scoring: Scoring) -> Figures | None:
    """Times that a true track matches another estimated track than it last did."""
    return figure("switches", scoring, identity_tally, identity_figures)


@metric("fragmentations", bounds=NONNEGATIVE, ranked_by="mota", label="Fragmentations")
def fragmentations(scoring: Scoring) -> Figures | None:
    """Times that a true track is lost and later found again."""
    return figure("fragmentations", scoring, identity_tally, identity_figures)


@metric("lost_tracks", bounds=SHARE, ranked_by="mota", label="Lost tracks")
def lost_tracks(scoring: Scoring) -> Figures | None:
    """Share of the true tracks that have no estimate within the cutoff at over half of their times."""
    return figure("lost_tracks", scoring, identity_tally, identity_figures)


@metric("mostly_tracked", better="higher", bounds=NONNEGATIVE, ranked_by="mota", label="Mostly tracked")
def mostly_tracked(scoring: Scoring) -> Figures | None:
    """The number of true tracks that CLEAR matches at 80% of their times; for TrackEval, at more than that."""
    return figure("mostly_tracked", scoring, identity_tally, identity_figures)


@metric("mostly_lost", bounds=NONNEGATIVE, ranked_by="mota", label="Mostly lost")
def mostly_lost(scoring: Scoring) -> Figures | None:
    """The number of true tracks that CLEAR matches at under 20% of their times."""
    return figure("mostly_lost", scoring, identity_tally, identity_figures)


@metric("misses", bounds=NONNEGATIVE, ranked_by="mota", label="Misses")
def misses(scoring: Scoring) -> Figures | None:
    """True points that CLEAR leaves unmatched."""
    return figure("misses", scoring, identity_tally, identity_figures)


@metric("false_positives", bounds=NONNEGATIVE, ranked_by="mota", label="False positives")
def false_positives(scoring: Scoring) -> Figures | None:
    """Estimated points that CLEAR leaves unmatched."""
    return figure("false_positives", scoring, identity_tally, identity_figures)


def clear(scoring: Scoring) -> Clear:
    """Match the points frame by frame, and find the switches and fragmentations. Needs a truth."""
    frames = scoring.aligned
    trackeval = scoring.convention == "trackeval"
    matches = _match_frames(frames, scoring.matchable, trackeval=trackeval)

    # Along each true track, compare each matched point with the matched point before it.
    order_by_track = np.argsort(frames.truth.track, kind="stable")
    rank_by_track = np.argsort(order_by_track)
    ordered = matches[np.argsort(rank_by_track[matches.truth])]
    frame = frames.truth.frame[ordered.truth]
    same_true_track = np.diff(frames.truth.track[ordered.truth]) == 0
    other_partner = np.diff(frames.estimate.track[ordered.estimate]) != 0

    # To TrackEval, any frame that was passed without a match is a gap. To py-motmetrics, only a missed true point is.
    progress = _trackeval_frame_numbers(frames)[frame] if trackeval else rank_by_track[ordered.truth]
    after_gap = np.diff(progress) > 1
    return Clear(
        matches,
        switch_frames=frame[1:][same_true_track & other_partner],
        fragmentation_frames=frame[1:][same_true_track & after_gap],
    )


def _trackeval_frame_numbers(frames: Frames) -> Ints:
    """A number for each frame, which counts only the frames that have both true and estimated points."""
    has_both = (frames.true_counts > 0) & (frames.estimated_counts > 0)
    return np.cumsum(has_both, dtype=np.int64)


def identity_tally(scoring: Scoring) -> Tally:
    """The counts behind the CLEAR MOT metrics and IDF1. Needs a truth."""
    frames = scoring.aligned
    trackeval = scoring.convention == "trackeval"
    result = scoring.shared(clear)
    matched_shares = _shares_of_tracks(frames, result.matches.truth)
    is_mostly_tracked = matched_shares > MOSTLY_TRACKED if trackeval else matched_shares >= MOSTLY_TRACKED

    pairs = scoring.matchable.pairs
    matchable_shares = _shares_of_tracks(frames, np.unique(pairs.truth))
    tally: Tally = {
        "true_points": len(frames.truth),
        "estimated_points": len(frames.estimate),
        "matches": len(result.matches.truth),
        "identity_matches": greatest_agreement(frames.truth.track[pairs.truth], frames.estimate.track[pairs.estimate]),
        "switches": len(result.switch_frames),
        "fragmentations": len(result.fragmentation_frames),
        "true_tracks": len(matched_shares),
        "mostly_tracked": int(np.sum(is_mostly_tracked)),
        "mostly_lost": int(np.sum(matched_shares < MOSTLY_LOST)),
        "lost_tracks": int(np.sum(matchable_shares < 0.5)),
    }
    if trackeval and scoring.overlap is not None:
        return tally | {"overlap_sum": float(np.sum(1 - result.matches.distance))}
    return tally | {"distance_sum": float(result.matches.distance.sum())}


def identity_figures(tally: Tally) -> Figures:
    """The CLEAR MOT metrics and IDF1, by name."""
    match_count = tally["matches"]
    miss_count = tally["true_points"] - match_count
    false_count = tally["estimated_points"] - match_count
    if "overlap_sum" in tally:  # the mean overlap is 0 if nothing matches
        precision = tally["overlap_sum"] / max(match_count, 1)
    else:
        precision = ratio(tally.get("distance_sum", math.nan), match_count)
    return {
        "mota": _accuracy(miss_count + false_count + tally["switches"], tally["true_points"]),
        "motp": precision,
        "idf1": ratio(2 * tally["identity_matches"], tally["true_points"] + tally["estimated_points"]),
        "switches": tally["switches"],
        "fragmentations": tally["fragmentations"],
        "misses": miss_count,
        "false_positives": false_count,
        "mostly_tracked": tally["mostly_tracked"],
        "mostly_lost": tally["mostly_lost"],
        "lost_tracks": ratio(tally["lost_tracks"], tally["true_tracks"]),
    }


def _accuracy(error_count: int, true_count: int) -> float:
    if true_count == 0 and error_count > 0:
        return -math.inf
    return 1 - ratio(error_count, true_count)


def _shares_of_tracks(frames: Frames, true_points: Ints) -> Floats:
    """For each true track that has points, the share of them that are among `true_points`."""
    lengths = frames.truth.lengths
    counts = np.bincount(frames.truth.track[true_points], minlength=len(lengths))
    has_points = lengths > 0
    return counts[has_points] / lengths[has_points]


def _match_frames(frames: Frames, matchable: Similarities, *, trackeval: bool) -> Pairs:
    """Frame by frame, a true track keeps its last partner while that matches, and the rest are assigned optimally."""
    pairs = matchable.pairs
    if _are_distinct(pairs.truth.tolist()) and _are_distinct(pairs.estimate.tolist()):
        return pairs  # no point has a choice

    # The loop runs on lists of the pairs' tracks, since a frame has too few pairs for NumPy to pay.
    true_track = frames.truth.track[pairs.truth].tolist()
    estimated_track = frames.estimate.track[pairs.estimate].tolist()
    frame = frames.truth.frame[pairs.truth]
    frame_numbers = _trackeval_frame_numbers(frames)[frame]

    last_partner: dict[int, int] = {}  # the estimated track of each true one
    previous_number = 0
    matches: list[int] = []
    for start, stop in run_bounds(frame):
        if trackeval and frame_numbers[start] != previous_number + 1:  # the frame before this one had no match
            last_partner = {}
        previous_number = frame_numbers[start]

        continued, free = _continue_matches(range(start, stop), true_track, estimated_track, last_partner)
        new = _assign(free, true_track, estimated_track, matchable, trackeval=trackeval)

        if trackeval:  # it remembers only one frame
            last_partner = {}
        for pair in new + continued:
            last_partner[true_track[pair]] = estimated_track[pair]
            matches.append(pair)
    return pairs[np.array(matches, np.int64)]


def _continue_matches(
    frame_pairs: range, true_track: list[int], estimated_track: list[int], last_partner: dict[int, int]
) -> tuple[list[int], list[int]]:
    """The pairs of a frame that continue an earlier match, and those whose two tracks are then still free."""
    # Of two true tracks that last had the same partner, the first keeps it. So the first is written last.
    by_partner = {}
    for pair in reversed(frame_pairs):
        if last_partner.get(true_track[pair]) == estimated_track[pair]:
            by_partner[estimated_track[pair]] = pair
    continued = list(by_partner.values())

    taken_true_tracks = {true_track[pair] for pair in continued}
    free = []
    for pair in frame_pairs:
        if true_track[pair] not in taken_true_tracks and estimated_track[pair] not in by_partner:
            free.append(pair)
    return continued, free


def _assign(
    free: list[int], true_track: list[int], estimated_track: list[int], matchable: Similarities, *, trackeval: bool
) -> list[int]:
    """The best matching among the `free` pairs of one frame."""
    rows = [true_track[pair] for pair in free]
    columns = [estimated_track[pair] for pair in free]
    if _are_distinct(rows) and _are_distinct(columns):
        return free
    if trackeval:
        chosen = greatest_gain(np.array(rows), np.array(columns), matchable.similarity[free])
    else:
        chosen = most_then_cheapest(np.array(rows), np.array(columns), matchable.pairs.distance[free])
    return [free[index] for index in chosen]


def _are_distinct(items: list[int]) -> bool:
    return len(set(items)) == len(items)
