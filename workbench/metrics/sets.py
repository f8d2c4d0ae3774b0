"""Distances between sets of points: OSPA, and GOSPA with alpha = 2.

Both rest on one matching. Pairing two points at a distance d below the cutoff c saves c^p - d^p over leaving
them unmatched, so the best matching has the greatest total saving.

Schuhmacher, Vo and Vo, "A consistent metric for performance evaluation of multi-object filters" (2008).
Rahmathullah, Garcia-Fernandez and Svensson, "Generalized optimal sub-pattern assignment metric" (2017).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from ..core.arrays import Floats, Ints
from ..core.errors import InputError
from ..core.registry import NONNEGATIVE, WITHIN_CUTOFF, metric
from .frames import Pairs
from .matching import greatest_gain
from .scoring import Scoring, check_settings


class Gospa(NamedTuple):
    """GOSPA and its parts, which are p-th powers: distance^p = localisation + missed + false.

    Attributes:
        distance: GOSPA itself.
        localisation: The part from matched points.
        missed: The part from true points without a match.
        false: The part from estimates without a match.
        pairs: The matches, as indices: (true point, estimated point).
    """

    distance: float
    localisation: float
    missed: float
    false: float
    pairs: list[tuple[int, int]]


def gospa(truth: ArrayLike, estimates: ArrayLike, cutoff: float, order: float = 2.0) -> Gospa:
    """GOSPA with alpha = 2 between two point sets, on Euclidean distance.

    Args:
        truth: (n, d) the true points.
        estimates: (m, d) the estimated points.
        cutoff: The distance beyond which two points do not match.
        order: The power p, from 1 to 20.
    """
    pairs, values = _one_frame(truth, estimates, cutoff, order)
    matched = list(zip(pairs.truth.tolist(), pairs.estimate.tolist(), strict=True))
    return Gospa(values["gospa"], values["gospa_localisation"], values["gospa_missed"], values["gospa_false"], matched)


def ospa(truth: ArrayLike, estimates: ArrayLike, cutoff: float, order: float = 2.0) -> float:
    """OSPA between two point sets, on Euclidean distance. The arguments are `gospa`'s."""
    return _one_frame(truth, estimates, cutoff, order)[1]["ospa"]


@metric("ospa", bounds=WITHIN_CUTOFF)
def mean_ospa(scoring: Scoring) -> float | None:
    """OSPA, averaged over the times."""
    return scoring.shared(_means).get("ospa")


@metric("gospa", bounds=NONNEGATIVE)
def mean_gospa(scoring: Scoring) -> float | None:
    """GOSPA with alpha = 2, averaged over the times."""
    return scoring.shared(_means).get("gospa")


@metric("rms_gospa", bounds=NONNEGATIVE)
def rms_gospa(scoring: Scoring) -> float | None:
    """The p-th root of the mean of GOSPA^p over the times. It is not for boxes that match by overlap."""
    means = scoring.shared(_means)
    if not means or scoring.overlap is not None:
        return None
    return float((means["gospa_localisation"] + means["gospa_missed"] + means["gospa_false"]) ** (1 / scoring.order))


@metric("gospa_localisation", bounds=NONNEGATIVE, ranked_by="gospa")
def gospa_localisation(scoring: Scoring) -> float | None:
    """GOSPA's part from matched points, as a p-th power, averaged over the times."""
    return scoring.shared(_means).get("gospa_localisation")


@metric("gospa_missed", bounds=NONNEGATIVE, ranked_by="gospa")
def gospa_missed(scoring: Scoring) -> float | None:
    """GOSPA's part from missed true points, as a p-th power, averaged over the times."""
    return scoring.shared(_means).get("gospa_missed")


@metric("gospa_false", bounds=NONNEGATIVE, ranked_by="gospa")
def gospa_false(scoring: Scoring) -> float | None:
    """GOSPA's part from false estimates, as a p-th power, averaged over the times."""
    return scoring.shared(_means).get("gospa_false")


def over_time(scoring: Scoring) -> dict[str, Floats]:
    """The five metrics in each frame. Needs a truth."""
    frames = scoring.aligned
    pairs = _best(frames.near, scoring.cutoff, scoring.order)
    sizes = frames.total(frames.truth.frame), frames.total(frames.estimate.frame)
    return _by_frame(frames.truth.frame[pairs.truth], pairs.distance, *sizes, scoring.cutoff, scoring.order)


def _means(scoring: Scoring) -> dict[str, float]:
    """A frame that only the estimate has adds to the sums, and must not thin them by adding to the count.

    OSPA is at its greatest in such a frame, so there it may count, which keeps the mean within the cutoff.
    """
    frames = scoring.frames
    if frames is None:
        return {}
    instants = int(frames.scored.sum()) or len(frames.times)
    return {
        name: float(values.sum()) / max(len(frames.times) if name == "ospa" else instants, 1)
        for name, values in scoring.shared(over_time).items()
    }


def _one_frame(truth: ArrayLike, estimates: ArrayLike, cutoff: float, order: float) -> tuple[Pairs, dict[str, float]]:
    check_settings(cutoff, order)
    a = np.asarray(truth, np.float64)
    b = np.asarray(estimates, np.float64)
    distances = np.empty((len(a), len(b)))
    if distances.size:
        if a.ndim != 2 or a.shape[1:] != b.shape[1:] or not (np.isfinite(a).all() and np.isfinite(b).all()):
            raise InputError(f"point sets must be finite, of shapes (n, d) and (m, d); got {a.shape} and {b.shape}")
        distances = cdist(a, b)
    near = distances < cutoff
    costs = np.where(near, distances, 0) ** order
    i, j = linear_sum_assignment(near * (costs - _saving(costs, cutoff, order)))
    pairs = Pairs(i, j, distances[i, j])[np.flatnonzero(near[i, j])]
    sizes = np.full(1, float(len(a))), np.full(1, float(len(b)))
    values = _by_frame(np.zeros_like(pairs.truth), pairs.distance, *sizes, cutoff, order)
    return pairs, {name: float(own[0]) for name, own in values.items()}


def _best(near: Pairs, cutoff: float, order: float) -> Pairs:
    near = near[np.flatnonzero(near.distance < cutoff)]
    costs = near.distance**order
    return near[greatest_gain(near.truth, near.estimate, _saving(costs, cutoff, order) - costs)]


def _saving(costs: Floats, cutoff: float, order: float) -> float:
    """Past the cost of all pairs together, a larger saving changes no choice, and would only drown the distances."""
    return float(min(cutoff**order, 2 * costs.sum() or 1.0))


def _by_frame(frame: Ints, distance: Floats, true: Floats, estimated: Floats, c: float, p: float) -> dict[str, Floats]:
    """From each matched pair's frame and distance, and each frame's two set sizes."""
    matched = np.bincount(frame, minlength=len(true))
    localisation = np.bincount(frame, distance**p, len(true)).astype(np.float64)
    missed = c**p / 2 * (true - matched)
    false = c**p / 2 * (estimated - matched)
    larger = np.maximum(true, estimated)
    return {
        "ospa": ((localisation + c**p * (larger - matched)) / np.maximum(larger, 1)) ** (1 / p),
        "gospa": (localisation + missed + false) ** (1 / p),
        "gospa_localisation": localisation,
        "gospa_missed": missed,
        "gospa_false": false,
    }
