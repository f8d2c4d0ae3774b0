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

THRESHOLDS = np.arange(0.05, 0.99, 0.05)


@metric("hota", better="higher", bounds=SHARE)
def hota(scoring: Scoring) -> float | None:
    """Higher order tracking accuracy: the geometric mean of `deta` and `assa`, averaged over the thresholds."""
    return scoring.shared(_parts).get("hota")


@metric("deta", better="higher", bounds=SHARE)
def deta(scoring: Scoring) -> float | None:
    """HOTA's accuracy of detection: matches over matches, misses and false points."""
    return scoring.shared(_parts).get("deta")


@metric("assa", better="higher", bounds=SHARE, ranked_by="hota")
def assa(scoring: Scoring) -> float | None:
    """HOTA's accuracy of association: over the matches, the share of their two tracks on which those agree."""
    return scoring.shared(_parts).get("assa")


@metric("loca", better="higher", bounds=SHARE, ranked_by="hota")
def loca(scoring: Scoring) -> float | None:
    """HOTA's accuracy of localization: the mean similarity of the matches; 1 at a threshold that has none."""
    return scoring.shared(_parts).get("loca")


def _parts(scoring: Scoring) -> dict[str, float]:
    """HOTA and its three parts; empty without a truth."""
    frames = scoring.frames
    if frames is None:
        return {}
    point_count = len(frames.truth) + len(frames.estimate)
    if point_count == 0:
        return dict.fromkeys(("hota", "deta", "assa", "loca"), math.nan)

    pairs, similarity = scoring.likeness
    true_track, estimated_track, track_pair = frames.track_pairs(pairs.truth, pairs.estimate)
    summed_lengths = frames.truth.lengths[true_track] + frames.estimate.lengths[estimated_track]
    alignment = _track_alignment(pairs, similarity, track_pair, summed_lengths)
    assigned = greatest_gain(pairs.truth, pairs.estimate, alignment[track_pair] * similarity)
    assigned_similarity = similarity[assigned]
    assigned_track_pair = track_pair[assigned]

    detection = np.zeros(len(THRESHOLDS))
    association = np.zeros(len(THRESHOLDS))
    localization = np.ones(len(THRESHOLDS))
    for index, threshold in enumerate(THRESHOLDS):
        is_match = assigned_similarity >= threshold - THRESHOLD_TOLERANCE
        match_count = np.count_nonzero(is_match)
        if match_count == 0:
            continue
        matches_by_track_pair = np.bincount(assigned_track_pair[is_match], minlength=len(summed_lengths))  # TPA
        association_scores = matches_by_track_pair / (summed_lengths - matches_by_track_pair)
        detection[index] = match_count / (point_count - match_count)
        association[index] = np.sum(matches_by_track_pair * association_scores) / match_count
        localization[index] = assigned_similarity[is_match].mean()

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
