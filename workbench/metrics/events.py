"""Whether single events were found, and how well. They match within the cutoff and the time cutoff."""

import math

import numpy as np

from ..clock import seconds
from ..registry import metric
from .scoring import Scoring


@metric("right_count", better="higher")
def right_count(scoring: Scoring) -> float | None:
    """1 if there are as many events as in the truth, and otherwise 0."""
    return scoring.shared(_tally).get("count")


@metric("event_precision", better="higher")
def event_precision(scoring: Scoring) -> float | None:
    """Share of the estimated events that match a true one."""
    return scoring.shared(_tally).get("precision")


@metric("event_recall", better="higher")
def event_recall(scoring: Scoring) -> float | None:
    """Share of the true events that are matched."""
    return scoring.shared(_tally).get("recall")


@metric("location_error")
def location_error(scoring: Scoring) -> float | None:
    """Mean horizontal distance of the matched events."""
    return scoring.shared(_tally).get("location")


@metric("time_error")
def time_error(scoring: Scoring) -> float | None:
    """Mean absolute error in time of the matched events."""
    return scoring.shared(_tally).get("time")


def _tally(scoring: Scoring) -> dict[str, float]:
    if scoring.truth is None or scoring.time_cutoff is None:
        return {}
    pairs, tracks, truth = scoring.events, scoring.tracks, scoring.truth
    lags = seconds(tracks["time"])[pairs.estimate] - seconds(truth["time"])[pairs.truth]
    shares = {
        "precision": (len(lags), len(tracks)),
        "recall": (len(lags), len(truth)),
        "location": (pairs.distance.sum(), len(lags)),
        "time": (np.abs(lags).sum(), len(lags)),
    }
    means = {name: float(total) / count if count else math.nan for name, (total, count) in shares.items()}
    return means | {"count": float(len(tracks) == len(truth))}
