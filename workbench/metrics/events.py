"""Whether single events were found, and how well. They match within the cutoff and the time cutoff."""

import math

import numpy as np

from ..core.clock import remainders, seconds
from ..core.registry import NONNEGATIVE, SHARE, metric
from .scoring import Scoring


@metric("right_count", better="higher", bounds=SHARE, ranked_by="event_f1")
def right_count(scoring: Scoring) -> float | None:
    """1 if there are as many events as in the truth, and otherwise 0."""
    return scoring.shared(_tally).get("count")


@metric("event_precision", better="higher", bounds=SHARE, ranked_by="event_f1")
def event_precision(scoring: Scoring) -> float | None:
    """Share of the estimated events that match a true one."""
    return scoring.shared(_tally).get("precision")


@metric("event_recall", better="higher", bounds=SHARE, ranked_by="event_f1")
def event_recall(scoring: Scoring) -> float | None:
    """Share of the true events that are matched."""
    return scoring.shared(_tally).get("recall")


@metric("event_f1", better="higher", bounds=SHARE)
def event_f1(scoring: Scoring) -> float | None:
    """The harmonic mean of `event_precision` and `event_recall`."""
    return scoring.shared(_tally).get("f1")


@metric("location_error", bounds=NONNEGATIVE, ranked_by="ospa")
def location_error(scoring: Scoring) -> float | None:
    """Mean horizontal distance of the matched events."""
    return scoring.shared(_tally).get("location")


@metric("time_error", bounds=NONNEGATIVE, ranked_by="charged_time_error")
def time_error(scoring: Scoring) -> float | None:
    """Mean absolute error in time of the matched events."""
    return scoring.shared(_tally).get("time")


@metric("charged_time_error", bounds=NONNEGATIVE)
def charged_time_error(scoring: Scoring) -> float | None:
    """Mean absolute error in time, in which a missed or a false event counts as the time cutoff."""
    return scoring.shared(_tally).get("charged_time")


def _tally(scoring: Scoring) -> dict[str, float]:
    if scoring.truth is None or scoring.time_cutoff is None:
        return {}
    pairs = scoring.events
    tracks = scoring.tracks
    truth = scoring.truth
    lags = seconds(tracks["time"])[pairs.estimate] - seconds(truth["time"])[pairs.truth]
    lags += remainders(tracks)[pairs.estimate] - remainders(truth)[pairs.truth]
    unmatched = len(tracks) + len(truth) - 2 * len(lags)
    charge = scoring.time_cutoff * unmatched if unmatched else 0.0  # the cutoff may be infinite
    shares = {
        "f1": (2 * len(lags), len(tracks) + len(truth)),
        "charged_time": (np.abs(lags).sum() + charge, len(lags) + unmatched),
        "precision": (len(lags), len(tracks)),
        "recall": (len(lags), len(truth)),
        "location": (pairs.distance.sum(), len(lags)),
        "time": (np.abs(lags).sum(), len(lags)),
    }
    means = {name: float(total) / count if count else math.nan for name, (total, count) in shares.items()}
    return means | {"count": float(len(tracks) == len(truth))}
