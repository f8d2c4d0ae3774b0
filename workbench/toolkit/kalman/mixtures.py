"""The steps of a tracker, for tracks that may move in any of several modes (Blom and Bar-Shalom, 1988).

Measurements are positions: the first entries of the state. All three are kernels, which check no shapes.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import kernel, lean, lean_inline
from ..association.gating import gate_boxes
from ..gaussian import ROOT_TWO_PI, cholesky, whiten
from .kernels import observe

MOST_IN_A_GATE = 40  # so that the work stays in proportion to the tracks, however dense the scene


class Mixtures(NamedTuple):
    """n tracks, each with a Gaussian for each of k modes.

    Attributes:
        chances: (n, k) of the modes.
        means: (n, k, d).
        covariances: (n, k, d, d).
    """

    chances: Floats
    means: Floats
    covariances: Floats


class Modes(NamedTuple):
    """k ways to move over one gap.

    Attributes:
        switching: (k, k) the chance of going from the mode of a row to that of a column.
        transitions: (k, d, d) F.
        noises: (k, d, d) Q.
    """

    switching: Floats
    transitions: Floats
    noises: Floats


@kernel
def interact(tracks: Mixtures, modes: Modes) -> Mixtures:
    """The prediction: each mode starts from the mixture of those that lead to it, and then moves in its own way.

    Args:
        tracks: Before the gap.
        modes: Over it.
    """
    count, k, d = tracks.means.shape
    moved = _empty(count, k, d)
    mean = np.empty(d)
    covariance = np.empty((d, d))
    half = np.empty((d, d))
    for n in range(count):
        for mode in range(k):
            chance = 0.0
            transition = modes.transitions[mode]
            for source in range(k):
                weight = tracks.chances[n, source] * modes.switching[source, mode]
                chance = _absorb(
                    mean, covariance, chance, tracks.means[n, source], tracks.covariances[n, source], weight
                )
            moved.chances[n, mode] = chance
            half.fill(0.0)
            for a in range(d):
                for b in range(d):
                    moved.covariances[n, mode, a, b] = modes.noises[mode, a, b]
                    if transition[a, b] != 0:
                        moved.means[n, mode, a] += transition[a, b] * mean[b]
                        for c in range(d):
                            half[c, a] += transition[a, b] * covariance[b, c]
            for a in range(d):
                for b in range(d):
                    if transition[a, b] != 0:
                        for c in range(d):
                            moved.covariances[n, mode, a, c] += transition[a, b] * half[b, c]
    return moved


@kernel
def gate_mixtures(tracks: Mixtures, points: Floats, noise: Floats, limit: float) -> tuple[Ints, Ints, Floats]:
    """The rows and columns (pairs,) of each track with the points in its gate, at most 40, and their densities.

    Args:
        tracks: The rows.
        points: (m, e) the columns.
        noise: (m, e, e) of each.
        limit: The greatest squared Mahalanobis distance, under the mode that fits best.
    """
    (count, k, _) = tracks.means.shape
    e = points.shape[1]
    centres = np.empty((count, 2))
    reaches = np.zeros((count, 2))
    root = np.empty((e, e))
    error = np.empty(e)
    for axis in range(2):
        widest = 0.0
        for m in range(len(points)):
            widest = max(widest, noise[m, axis, axis])
        for n in range(count):
            centres[n, axis] = tracks.means[n, 0, axis]
            for mode in range(k):
                reach = math.sqrt(limit * (tracks.covariances[n, mode, axis, axis] + widest))
                reaches[n, axis] = max(reaches[n, axis], reach + abs(tracks.means[n, mode, axis] - centres[n, axis]))
    starts, columns = gate_boxes(centres, reaches, points, MOST_IN_A_GATE)
    rows = np.empty(len(columns), np.int64)
    densities = np.empty(len(columns))
    kept = 0
    for n in range(count):
        for m in columns[starts[n] : starts[n + 1]]:
            nearest = np.inf
            total = 0.0
            for mode in range(k):
                squared, density = _fit(
                    tracks.means[n, mode], tracks.covariances[n, mode], points[m], noise[m], root, error
                )
                nearest = min(nearest, squared)
                total = total + tracks.chances[n, mode] * density
            if nearest <= limit and total > 0:
                rows[kept] = n
                columns[kept] = m
                densities[kept] = total
                kept = kept + 1
    return rows[:kept], columns[:kept], densities[:kept]


@kernel
def blend(
    tracks: Mixtures,
    points: Floats,
    noise: Floats,
    rows: Ints,
    columns: Ints,
    weights: Floats,
    owners: Ints,
    count: int,
) -> Mixtures:
    """New tracks, each with the moments of a weighted sum of old ones that may have been updated by a point.

    That is the update of probabilistic data association, and also a plain update, a selection, or a merger.

    Args:
        tracks: The old ones.
        points: (m, e).
        noise: (m, e, e) of each.
        rows: (terms,) the old track of each term.
        columns: (terms,) the point that updates it, or -1 for none.
        weights: (terms,) of which only the ratios within one new track matter.
        owners: (terms,) the new track that each is a part of, or -1 for none.
        count: The number of new tracks. Each needs a term.
    """
    (_, k, d) = tracks.means.shape
    e = points.shape[1]
    blended = _empty(count, k, d)
    own = _empty(1, k, d)
    root = np.empty((e, e))
    error = np.empty(e)
    cross = np.empty(d)
    for term in range(len(rows)):
        source = tracks
        n = rows[term]
        m = columns[term]
        new = owners[term]
        if new >= 0 and m >= 0:
            _update(tracks, n, points[m], noise[m], own, root, error, cross)
            source = own
            n = 0
        for mode in range(k if new >= 0 else 0):
            blended.chances[new, mode] = _absorb(
                blended.means[new, mode],
                blended.covariances[new, mode],
                blended.chances[new, mode],
                source.means[n, mode],
                source.covariances[n, mode],
                weights[term] * source.chances[n, mode],
            )
    for new in range(count):
        _normalize(blended.chances[new])
    return blended


@kernel
def _empty(count: int, k: int, d: int) -> Mixtures:
    return Mixtures(np.zeros((count, k)), np.zeros((count, k, d)), np.zeros((count, k, d, d)))


@lean_inline
def _absorb(mean: Floats, covariance: Floats, weight: float, other: Floats, spread: Floats, more: float) -> float:
    """Moment matching, in place, of a Gaussian of `weight` with another of `more`. Returns the total weight."""
    share = more / (weight + more) if weight > 0 else 1.0
    for a in range(len(mean)):
        for b in range(len(mean)):
            if share == 1:
                covariance[a, b] = spread[a, b]
            else:
                apart = (other[a] - mean[a]) * (other[b] - mean[b])
                covariance[a, b] += share * (spread[a, b] - covariance[a, b] + (1 - share) * apart)
    for a in range(len(mean)):
        mean[a] = other[a] if share == 1 else mean[a] + share * (other[a] - mean[a])
    return weight + more


@lean
def _fit(
    mean: Floats, covariance: Floats, point: Floats, noise: Floats, root: Floats, error: Floats
) -> tuple[float, float]:
    """A point's squared Mahalanobis distance, and its density."""
    for a in range(len(point)):
        error[a] = point[a] - mean[a]
        for b in range(a + 1):
            root[a, b] = covariance[a, b] + noise[a, b]
    cholesky(root, root, len(point))
    squared = whiten(root, error, len(point))
    density = math.exp(-squared / 2)
    for a in range(len(point)):
        density /= ROOT_TWO_PI * root[a, a]
    return squared, density


@lean
def _update(
    tracks: Mixtures, n: int, point: Floats, noise: Floats, own: Mixtures, root: Floats, error: Floats, cross: Floats
) -> None:
    """Puts track n, after the point, into `own`."""
    for mode in range(own.chances.shape[1]):
        mean = own.means[0, mode]
        covariance = own.covariances[0, mode]
        _absorb(mean, covariance, 0.0, tracks.means[n, mode], tracks.covariances[n, mode], 1.0)
        own.chances[0, mode] = tracks.chances[n, mode] * (_fit(mean, covariance, point, noise, root, error)[1] + 1e-300)
        observe(mean, covariance, point, noise, cross)
    _normalize(own.chances[0])


@lean_inline
def _normalize(chances: Floats) -> None:
    total = 0.0
    for chance in chances:
        total += chance
    for mode in range(len(chances)):
        chances[mode] = chances[mode] / total if total > 0 else 1 / len(chances)
