"""Distances between sets of points: OSPA, and GOSPA with alpha = 2.

With the cutoff c and the order p, n true points, m estimated ones, and k matched pairs at distances d below c,

    GOSPA^p = sum of d^p + c^p / 2 (n - k) + c^p / 2 (m - k),
    OSPA^p = (sum of d^p + c^p (max(n, m) - k)) / max(n, m).

In both sums, a pair saves c^p - d^p over leaving its points unmatched. So one matching is the best for both: that of
the greatest total saving.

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
    matches, values = _score_point_sets(truth, estimates, cutoff, order)
    return Gospa(
        distance=values["gospa"],
        localisation=values["gospa_localisation"],
        missed=values["gospa_missed"],
        false=values["gospa_false"],
        pairs=list(zip(matches.truth.tolist(), matches.estimate.tolist(), strict=True)),
    )


def ospa(truth: ArrayLike, estimates: ArrayLike, cutoff: float, order: float = 2.0) -> float:
    """OSPA between two point sets, on Euclidean distance. The arguments are `gospa`'s."""
    _, values = _score_point_sets(truth, estimates, cutoff, order)
    return values["ospa"]


@metric("ospa", bounds=WITHIN_CUTOFF, label="OSPA")
def mean_ospa(scoring: Scoring) -> float | None:
    """OSPA, averaged over the times."""
    return scoring.shared(_means).get("ospa")


@metric("gospa", bounds=NONNEGATIVE, label="GOSPA")
def mean_gospa(scoring: Scoring) -> float | None:
    """GOSPA with alpha = 2, averaged over the times."""
    return scoring.shared(_means).get("gospa")


@metric("rms_gospa", bounds=NONNEGATIVE, label="RMS GOSPA")
def rms_gospa(scoring: Scoring) -> float | None:
    """The p-th root of the mean of GOSPA^p over the times. It is not for boxes that match by overlap."""
    means = scoring.shared(_means)
    if not means or scoring.overlap is not None or scoring.classes:
        return None
    mean_power = means["gospa_localisation"] + means["gospa_missed"] + means["gospa_false"]
    return float(mean_power ** (1 / scoring.order))


@metric("gospa_localisation", bounds=NONNEGATIVE, ranked_by="gospa", label="GOSPA localisation")
def gospa_localisation(scoring: Scoring) -> float | None:
    """GOSPA's part from matched points, as a p-th power, averaged over the times."""
    return scoring.shared(_means).get("gospa_localisation")


@metric("gospa_missed", bounds=NONNEGATIVE, ranked_by="gospa", label="GOSPA missed")
def gospa_missed(scoring: Scoring) -> float | None:
    """GOSPA's part from missed true points, as a p-th power, averaged over the times."""
    return scoring.shared(_means).get("gospa_missed")


@metric("gospa_false", bounds=NONNEGATIVE, ranked_by="gospa", label="GOSPA false")
def gospa_false(scoring: Scoring) -> float | None:
    """GOSPA's part from false estimates, as a p-th power, averaged over the times."""
    return scoring.shared(_means).get("gospa_false")


def over_time(scoring: Scoring) -> dict[str, Floats]:
    """OSPA, GOSPA and its three parts in each frame. Needs a truth."""
    frames = scoring.aligned
    candidates = frames.near[frames.near.distance < scoring.cutoff]
    costs = candidates.distance**scoring.order
    savings = _unmatched_cost(costs, scoring.cutoff, scoring.order) - costs
    matches = candidates[greatest_gain(candidates.truth, candidates.estimate, savings)]
    return _distances_by_frame(
        match_frames=frames.truth.frame[matches.truth],
        match_distances=matches.distance,
        true_counts=frames.true_counts,
        estimated_counts=frames.estimated_counts,
        cutoff=scoring.cutoff,
        order=scoring.order,
    )


def _means(scoring: Scoring) -> dict[str, float]:
    """The means of `over_time`; empty without a truth.

    A frame that only the estimate has adds to the sums but not to the count, or false points would lower the mean.
    OSPA is the exception. It is at its greatest in such a frame, and counting that keeps its mean within the cutoff.
    """
    frames = scoring.frames
    if frames is None:
        return {}
    frame_count = max(len(frames.times), 1)
    instant_count = int(frames.scored.sum()) or frame_count

    means = {}
    for name, values in scoring.shared(over_time).items():
        count = frame_count if name == "ospa" else instant_count
        means[name] = float(values.sum()) / count
    return means


def _score_point_sets(
    truth: ArrayLike, estimates: ArrayLike, cutoff: float, order: float
) -> tuple[Pairs, dict[str, float]]:
    """The best matching of two sets of points, and OSPA, GOSPA and its parts by name."""
    check_settings(cutoff, order)
    distances = _distance_matrix(np.asarray(truth, np.float64), np.asarray(estimates, np.float64))
    true_count, estimated_count = distances.shape

    near = distances < cutoff
    costs = np.where(near, distances, 0) ** order
    net_costs = np.where(near, costs - _unmatched_cost(costs, cutoff, order), 0)
    rows, columns = linear_sum_assignment(net_costs)
    matches = Pairs(rows, columns, distances[rows, columns])[near[rows, columns]]

    one_frame = _distances_by_frame(
        match_frames=np.zeros_like(matches.truth),
        match_distances=matches.distance,
        true_counts=np.array([true_count], np.float64),
        estimated_counts=np.array([estimated_count], np.float64),
        cutoff=cutoff,
        order=order,
    )
    return matches, {name: float(values[0]) for name, values in one_frame.items()}


def _distance_matrix(true: Floats, estimated: Floats) -> Floats:
    """The Euclidean distances (n, m) between two checked sets of points. An empty set may have any shape."""
    if len(true) == 0 or len(estimated) == 0:
        return np.empty((len(true), len(estimated)))
    shapes_agree = true.ndim == 2 and true.shape[1:] == estimated.shape[1:]
    if not (shapes_agree and np.isfinite(true).all() and np.isfinite(estimated).all()):
        shapes = f"{true.shape} and {estimated.shape}"
        raise InputError(f"point sets must be finite, of shapes (n, d) and (m, d); got {shapes}")
    return np.asarray(cdist(true, estimated))


def _unmatched_cost(costs: Floats, cutoff: float, order: float) -> float:
    """c^p, or a smaller number that gives the same matching.

    Above the sum of all the pairs' costs, its size changes no choice, and would only drown the distances in rounding.
    """
    large_enough = 2 * costs.sum() or 1.0
    return float(min(cutoff**order, large_enough))


def _distances_by_frame(
    *,
    match_frames: Ints,
    match_distances: Floats,
    true_counts: Floats,
    estimated_counts: Floats,
    cutoff: float,
    order: float,
) -> dict[str, Floats]:
    """The formulas of the module's docstring, from the frame and distance of each match and the sizes of the sets."""
    frame_count = len(true_counts)
    match_counts = np.bincount(match_frames, minlength=frame_count)
    localisation = np.bincount(match_frames, weights=match_distances**order, minlength=frame_count).astype(np.float64)
    missed = cutoff**order / 2 * (true_counts - match_counts)
    false = cutoff**order / 2 * (estimated_counts - match_counts)

    larger_counts = np.maximum(true_counts, estimated_counts)
    ospa_sum = localisation + cutoff**order * (larger_counts - match_counts)
    return {
        "ospa": (ospa_sum / np.maximum(larger_counts, 1)) ** (1 / order),
        "gospa": (localisation + missed + false) ** (1 / order),
        "gospa_localisation": localisation,
        "gospa_missed": missed,
        "gospa_false": false,
    }
