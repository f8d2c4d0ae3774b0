"""Whether single events were found, and how well. They match within the cutoff and the time cutoff."""

import numpy as np

from ..core.clock import remainders, seconds
from ..core.registry import NONNEGATIVE, SHARE, metric
from .ratios import ratio
from .scoring import Scoring


@metric("right_count", better="higher", bounds=SHARE, ranked_by="event_f1", label="Right count")
def right_count(scoring: Scoring) -> float | None:
    """1 if there are as many events as in the truth, and otherwise 0."""
    return scoring.shared(_event_scores).get("count")


@metric("event_precision", better="higher", bounds=SHARE, ranked_by="event_f1", label="Event precision")
def event_precision(scoring: Scoring) -> float | None:
    """Share of the estimated events that match a true one."""
    return scoring.shared(_event_scores).get("precision")


@metric("event_recall", better="higher", bounds=SHARE, ranked_by="event_f1", label="Event recall")
def event_recall(scoring: Scoring) -> float | None:
    """Share of the true events that are matched."""
    return scoring.shared(_event_scores).get("recall")


@metric("event_f1", better="higher", bounds=SHARE, label="Event F1")
def event_f1(scoring: Scoring) -> float | None:
    """The harmonic mean of `event_precision` and `event_recall`."""
    return scoring.shared(_event_scores).get("f1")


@metric("location_error", bounds=NONNEGATIVE, ranked_by="ospa", label="Location error")
def location_error(scoring: Scoring) -> float | None:
    """Mean distance of the matched events."""
    return scoring.shared(_event_scores).get("location")


@metric("time_error", bounds=NONNEGATIVE, ranked_by="charged_time_error", label="Time error")
def time_error(scoring: Scoring) -> float | None:
    """Mean absolute error in time of the matched events."""
    return scoring.shared(_event_scores).get("time")


@metric("charged_time_error", bounds=NONNEGATIVE, label="Charged time error")
def charged_time_error(scoring: Scoring) -> float | None:
    """Mean absolute error in time, in which a missed or a false event counts as the time cutoff."""
    return scoring.shared(_event_scores).get("charged_time")


def _event_scores(scoring: Scoring) -> dict[str, float]:
    """All the metrics of this module; empty unless the tracks are events and have a truth."""
    tracks = scoring.tracks
    truth = scoring.truth
    if truth is None or scoring.time_cutoff is None:
        return {}
    matches = scoring.events
    match_count = len(matches.truth)
    unmatched_count = len(tracks) + len(truth) - 2 * match_count

    # The remainders are added after the subtraction, since a float of the whole time would round them away.
    lags = seconds(tracks["time"])[matches.estimate] - seconds(truth["time"])[matches.truth]
    lags += remainders(tracks)[matches.estimate] - remainders(truth)[matches.truth]
    total_lag = np.abs(lags).sum()
    charge = scoring.time_cutoff * unmatched_count if unmatched_count else 0.0  # the cutoff may be infinite

    return {
        "count": float(len(tracks) == len(truth)),
        "precision": ratio(match_count, len(tracks)),
        "recall": ratio(match_count, len(truth)),
        "f1": ratio(2 * match_count, len(tracks) + len(truth)),
        "location": ratio(matches.distance.sum(), match_count),
        "time": ratio(total_lag, match_count),
        "charged_time": ratio(total_lag + charge, match_count + unmatched_count),
    }
