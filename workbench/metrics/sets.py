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

from ..arrays import Floats, Ints
from ..errors import InputError
from ..registry import metric
from .frames import Pairs
from .matching import greatest_gain
from .scoring import Scoring, check_settings


class Gospa(NamedTuple):
    """GOSPA and its parts, which are p-th powers: distance^p = localisation + missed + false."""

    distance: float
    localisation: float
    missed: float
    false: float
    pairs: list[tuple[int, int]]  # (true point, estimated point)


def gospa(truth: ArrayLike, estimates: ArrayLike, cutoff: float, order: float = 2.0) -> Gospa:
    """GOSPA between the point sets `truth` (n, d) and `estimates` (m, d), on Euclidean distance."""
    pairs, values = _one_frame(truth, estimates, cutoff, order)
    matched = list(zip(pairs.truth.tolist(), pairs.estimate.tolist(), strict=True))
    return Gospa(values["gospa"], values["localisation"], values["missed"], values["false"], matched)


def ospa(truth: ArrayLike, estimates: ArrayLike, cutoff: float, order: float = 2.0) -> float:
    """OSPA between the point sets `truth` (n, d) and `estimates` (m, d), on Euclidean distance."""
    return _one_frame(truth, estimates, cutoff, order)[1]["ospa"]


@metric("ospa")
def mean_ospa(scoring: Scoring) -> float | None:
    """OSPA, averaged over the times."""
    return scoring.shared(_means).get("ospa")


@metric("gospa")
def mean_gospa(scoring: Scoring) -> float | None:
    """GOSPA with alpha = 2, averaged over the times."""
    return scoring.shared(_means).get("gospa")


@metric("gospa_localisation")
def gospa_localisation(scoring: Scoring) -> float | None:
    """GOSPA's part from matched points, as a p-th power, averaged over the times."""
    return scoring.shared(_means).get("localisation")


@metric("gospa_missed")
def gospa_missed(scoring: Scoring) -> float | None:
    """GOSPA's part from missed true points, as a p-th power, averaged over the times."""
    return scoring.shared(_means).get("missed")


@metric("gospa_false")
def gospa_false(scoring: Scoring) -> float | None:
    """GOSPA's part from false estimates, as a p-th power, averaged over the times."""
    return scoring.shared(_means).get("false")


def _means(scoring: Scoring) -> dict[str, float]:
    frames = scoring.frames
    if frames is None:
        return {}
    pairs = _best(frames.near, scoring.cutoff, scoring.order)
    count = max(len(frames.times), 1)  # two empty tables are one empty frame
    true, estimated = (np.bincount(points.frame, minlength=count) for points in (frames.truth, frames.estimate))
    return _average(frames.truth.frame[pairs.truth], pairs.distance, true, estimated, scoring.cutoff, scoring.order)


def _one_frame(truth: ArrayLike, estimates: ArrayLike, cutoff: float, order: float) -> tuple[Pairs, dict[str, float]]:
    check_settings(cutoff, order)
    a, b = np.asarray(truth, np.float64), np.asarray(estimates, np.float64)
    distances = np.empty((len(a), len(b)))
    if distances.size:
        if a.ndim != 2 or a.shape[1:] != b.shape[1:] or not (np.isfinite(a).all() and np.isfinite(b).all()):
            raise InputError(f"point sets must be finite, of shapes (n, d) and (m, d); got {a.shape} and {b.shape}")
        distances = cdist(a, b)
    near = distances < cutoff
    costs = np.where(near, distances, 0) ** order
    i, j = linear_sum_assignment(near * (costs - _saving(costs, cutoff, order)))
    pairs = Pairs(i, j, distances[i, j])[np.flatnonzero(near[i, j])]
    sizes = np.array([len(a)]), np.array([len(b)])
    return pairs, _average(np.zeros_like(pairs.truth), pairs.distance, *sizes, cutoff, order)


def _best(near: Pairs, cutoff: float, order: float) -> Pairs:
    near = near[np.flatnonzero(near.distance < cutoff)]
    costs = near.distance**order
    return near[greatest_gain(near.truth, near.estimate, _saving(costs, cutoff, order) - costs)]


def _saving(costs: Floats, cutoff: float, order: float) -> float:
    """Past the cost of all pairs together, a larger saving changes no choice, and would only drown the distances."""
    return float(min(cutoff**order, 2 * costs.sum() or 1.0))


def _average(frame: Ints, distance: Floats, true: Ints, estimated: Ints, c: float, p: float) -> dict[str, float]:
    """Means over the frames, from each matched pair's frame and distance and each frame's two set sizes."""
    matched = np.bincount(frame, minlength=len(true))
    localisation = np.bincount(frame, distance**p, len(true))
    missed, false = c**p / 2 * (true - matched), c**p / 2 * (estimated - matched)
    larger = np.maximum(true, estimated)
    values = {
        "ospa": ((localisation + c**p * (larger - matched)) / np.maximum(larger, 1)) ** (1 / p),
        "gospa": (localisation + missed + false) ** (1 / p),
        "localisation": localisation,
        "missed": missed,
        "false": false,
    }
    return {name: float(value.sum()) / len(true) for name, value in values.items()}


@metric("cutoff", better=None)
def cutoff_used(scoring: Scoring) -> float | None:
    """The distance beyond which points did not match."""
    return None if scoring.truth is None else scoring.cutoff
