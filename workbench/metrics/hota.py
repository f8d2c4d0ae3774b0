"""Higher order tracking accuracy, with its parts. Each is a mean over 19 thresholds of similarity.

At one threshold, with TP the number of matched pairs of points that are at least that similar,

    DetA = TP / (true points + estimated points - TP),
    AssA = the mean, over those pairs, of TPA / (the points of the pair's two tracks - TPA),
    HOTA = sqrt(DetA AssA),

where TPA is the number of those pairs that join the same two tracks.

As in TrackEval, one assignment in each frame serves all the thresholds. It has the greatest sum of the pairs'
similarities, each times the alignment of its two tracks over the whole record.

Luiten et al., "HOTA: a higher order metric for evaluating multi-object tracking" (2021).
"""

import math

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.registry import SHARE, metric
from .frames import Pairs
from .matching import greatest_gain
from .overlap import THRESHOLD_TOLERANCE
from .scoring import Scoring
from .tallies import Figures, Tally, figure

THRESHOLDS = np.arange(0.05, 0.99, 0.05)


@metric("hota", better="higher", bounds=SHARE, label="HOTA")
def hota(scoring: Scoring) -> Figures | None:
    """Higher order tracking accuracy: the geometric mean of `deta` and `assa`, averaged over the thresholds."""
    return figure("hota", scoring, hota_tally, hota_figures)


@metric("deta", better="higher", bounds=SHARE, label="DetA")
def deta(scoring: Scoring) -> Figures | None:
    """HOTA's accuracy of detection: matches over matches, misses and false points."""
    return figure("deta", scoring, hota_tally, hota_figures)


@metric("assa", better="higher", bounds=SHARE, ranked_by="hota", label="AssA")
def assa(scoring: Scoring) -> Figures | None:
    """HOTA's accuracy of association: over the matches, the share of their two tracks on which those agree."""
    return figure("assa", scoring, hota_tally, hota_figures)


@metric("loca", better="higher", bounds=SHARE, ranked_by="hota", label="LocA")
def loca(scoring: Scoring) -> Figures | None:
    """HOTA's accuracy of localization: the mean similarity of the matches; 1 at a threshold that has none."""
    return figure("loca", scoring, hota_tally, hota_figures)


def hota_tally(scoring: Scoring) -> Tally:
    """At each threshold: the number of matches, and the sums of their association scores and of their similarities."""
    frames = scoring.aligned
    pairs, similarity = scoring.likeness
    true_track, estimated_track, track_pair = frames.track_pairs(pairs.truth, pairs.estimate)
    summed_lengths = frames.truth.lengths[true_track] + frames.estimate.lengths[estimated_track]
    alignment = _track_alignment(pairs, similarity, track_pair, summed_lengths)
    assigned = greatest_gain(pairs.truth, pairs.estimate, alignment[track_pair] * similarity)
    assigned_similarity = similarity[assigned]
    assigned_track_pair = track_pair[assigned]

    match_counts = np.zeros(len(THRESHOLDS), np.int64)
    association_sums = np.zeros(len(THRESHOLDS))
    similarity_sums = np.zeros(len(THRESHOLDS))
    for index, threshold in enumerate(THRESHOLDS):
        is_match = assigned_similarity >= threshold - THRESHOLD_TOLERANCE
        matches_by_track_pair = np.bincount(assigned_track_pair[is_match], minlength=len(summed_lengths))  # TPA
        association_scores = matches_by_track_pair / (summed_lengths - matches_by_track_pair)
        match_counts[index] = np.count_nonzero(is_match)
        association_sums[index] = np.sum(matches_by_track_pair * association_scores)
        similarity_sums[index] = assigned_similarity[is_match].sum()

    return {
        "true_points": len(frames.truth),
        "estimated_points": len(frames.estimate),
        "match_counts": match_counts,
        "association_sums": association_sums,
        "similarity_sums": similarity_sums,
    }


def hota_figures(tally: Tally) -> Figures:
    """HOTA and its three parts."""
    point_count = tally["true_points"] + tally["estimated_points"]
    if point_count == 0:
        return dict.fromkeys(("hota", "deta", "assa", "loca"), math.nan)

    match_counts = tally["match_counts"]
    detection = match_counts / (point_count - match_counts)
    association = tally["association_sums"] / np.maximum(match_counts, 1)
    localization = np.where(match_counts > 0, tally["similarity_sums"] / np.maximum(match_counts, 1), 1.0)
    return {
        "hota": float(np.sqrt(detection * association).mean()),
        "deta": float(detection.mean()),
        "assa": float(association.mean()),
        "loca": float(localization.mean()),
    }


def _track_alignment(pairs: Pairs, similarity: Floats, track_pair: Ints, summed_lengths: Ints) -> Floats:
    """For each pair of tracks, an estimate of their association score that needs no assignment.

    Each pair of points counts as a share of a match: its similarity, over that of all the pairs with one of its points.
    """
    of_true_point = np.bincount(pairs.truth, weights=similarity)[pairs.truth]
    of_estimated_point = np.bincount(pairs.estimate, weights=similarity)[pairs.estimate]
    shares = similarity / (of_true_point + of_estimated_point - similarity)
    potential_matches = np.bincount(track_pair, weights=shares, minlength=len(summed_lengths))
    return np.asarray(potential_matches / (summed_lengths - potential_matches))
