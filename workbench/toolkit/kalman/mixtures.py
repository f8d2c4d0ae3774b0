"""The steps of a tracker, for tracks that may move in any of several modes (Blom and Bar-Shalom, 1988).

Measurements are positions: the first entries of the state. All three are kernels, which check no shapes.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import kernel, lean, lean_inline
from ..association.gating import gate_boxes
from ..gaussian import ROOT_TWO_PI, cholesky, merge, whiten
from .kernels import copy_gaussian, shift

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


class _Innovation(NamedTuple):
    """Room for comparing one Gaussian with one point. With S as the innovation's covariance, L L' = S."""

    root: Floats  # (e, e) L
    whitened: Floats  # (e,) the inverse of L times the innovation
    gains: Floats  # (e, d) the inverse of L times H P: the Kalman gain for each whitened number


@kernel
def interact(tracks: Mixtures, modes: Modes) -> Mixtures:
    """The prediction: each mode starts from the mixture of those that lead to it, and then moves in its own way.

    Args:
        tracks: Before the gap.
        modes: Over it.
    """
    count, k, d = tracks.means.shape
    predicted = _empty(count, k, d)
    mean = np.empty(d)
    covariance = np.empty((d, d))
    scratch = np.empty((d, d))
    for n in range(count):
        for mode in range(k):
            chance = 0.0
            for source in range(k):
                if source != mode and modes.switching[source, mode] == 0:
                    continue
                weight = tracks.chances[n, source] * modes.switching[source, mode]
                _absorb(mean, covariance, chance, tracks.means[n, source], tracks.covariances[n, source], weight)
                chance += weight
            predicted.chances[n, mode] = chance
            _predict(mean, covariance, modes, mode, predicted.means[n, mode], predicted.covariances[n, mode], scratch)
    return predicted


@kernel
def gate_mixtures(tracks: Mixtures, points: Floats, noise: Floats, limit: float) -> tuple[Ints, Ints, Floats]:
    """The rows and columns (pairs,) of each track with the points in its gate, at most 40, and their densities.

    Args:
        tracks: The rows.
        points: (m, e) the columns.
        noise: (m, e, e) of each.
        limit: The greatest squared Mahalanobis distance, under the mode that fits best.
    """
    count, _, d = tracks.means.shape
    centres, reaches = _bounding_boxes(tracks, noise, limit)
    starts, columns = gate_boxes(centres, reaches, points, MOST_IN_A_GATE)

    innovation = _new_innovation(points.shape[1], d)
    rows = np.empty(len(columns), np.int64)
    densities = np.empty(len(columns))
    pairs = 0
    for n in range(count):
        for m in columns[starts[n] : starts[n + 1]]:
            nearest, density = _compare_modes(tracks, n, points[m], noise[m], innovation)
            if nearest <= limit and density > 0:
                rows[pairs] = n
                columns[pairs] = m
                densities[pairs] = density
                pairs += 1
    return rows[:pairs], columns[:pairs], densities[:pairs]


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
    _, k, d = tracks.means.shape
    blended = _empty(count, k, d)
    updated = _empty(1, k, d)
    innovation = _new_innovation(points.shape[1], d)
    for term in range(len(rows)):
        owner = owners[term]
        m = columns[term]
        if owner < 0:
            continue
        if m < 0:
            _add_term(blended, owner, tracks, rows[term], weights[term])
        else:
            _update(tracks, rows[term], points[m], noise[m], updated, innovation)
            _add_term(blended, owner, updated, 0, weights[term])
    for owner in range(count):
        _normalize(blended.chances[owner])
    return blended


@kernel
def _empty(count: int, k: int, d: int) -> Mixtures:
    return Mixtures(np.zeros((count, k)), np.zeros((count, k, d)), np.zeros((count, k, d, d)))


@kernel
def _new_innovation(e: int, d: int) -> _Innovation:
    return _Innovation(np.empty((e, e)), np.empty(e), np.empty((e, d)))


@kernel
def _bounding_boxes(tracks: Mixtures, noise: Floats, limit: float) -> tuple[Floats, Floats]:
    """The centre (n, 2) and the half sides (n, 2) of a box around each track's gates, under the widest noise."""
    count, k, _ = tracks.means.shape
    centres = np.empty((count, 2))
    reaches = np.zeros((count, 2))
    for axis in range(2):
        widest_noise = 0.0
        for m in range(len(noise)):
            widest_noise = max(widest_noise, noise[m, axis, axis])
        for n in range(count):
            centres[n, axis] = tracks.means[n, 0, axis]
            for mode in range(k):
                variance = tracks.covariances[n, mode, axis, axis] + widest_noise
                off_centre = abs(tracks.means[n, mode, axis] - centres[n, axis])
                reaches[n, axis] = max(reaches[n, axis], math.sqrt(limit * variance) + off_centre)
    return centres, reaches


@lean_inline
def _predict(
    mean: Floats, covariance: Floats, modes: Modes, mode: int, new_mean: Floats, new_covariance: Floats, half: Floats
) -> None:
    """Adds F m to `new_mean`, and puts F P F' + Q into `new_covariance`. Most of F is zero, and is skipped."""
    transition = modes.transitions[mode]
    d = len(mean)
    half.fill(0.0)  # it becomes P F'
    for a in range(d):
        for b in range(d):
            new_covariance[a, b] = modes.noises[mode, a, b]
            if transition[a, b] != 0:
                new_mean[a] += transition[a, b] * mean[b]
                for c in range(d):
                    half[c, a] += transition[a, b] * covariance[b, c]
    for a in range(d):
        for b in range(d):
            if transition[a, b] != 0:
                for c in range(d):
                    new_covariance[a, c] += transition[a, b] * half[b, c]


@lean_inline
def _absorb(
    mean: Floats, covariance: Floats, weight: float, other_mean: Floats, other_covariance: Floats, other_weight: float
) -> None:
    """Merge another Gaussian into one, in place. One that has no weight is overwritten, whatever it held."""
    share = other_weight / (weight + other_weight) if weight > 0 else 1.0
    if share == 1:
        copy_gaussian(mean, covariance, other_mean, other_covariance)
    else:
        merge(mean, covariance, other_mean, other_covariance, share, len(mean))


@lean_inline
def _add_term(blended: Mixtures, owner: int, tracks: Mixtures, n: int, weight: float) -> None:
    """Merge track n into the blended track `owner`, mode by mode."""
    for mode in range(blended.chances.shape[1]):
        mode_weight = weight * tracks.chances[n, mode]
        _absorb(
            blended.means[owner, mode],
            blended.covariances[owner, mode],
            blended.chances[owner, mode],
            tracks.means[n, mode],
            tracks.covariances[n, mode],
            mode_weight,
        )
        blended.chances[owner, mode] += mode_weight


@lean_inline
def _compare_modes(
    tracks: Mixtures, n: int, point: Floats, noise: Floats, innovation: _Innovation
) -> tuple[float, float]:
    """A point's least squared Mahalanobis distance from a mode of track n, and its density under the mixture."""
    nearest = np.inf
    mixture_density = 0.0
    for mode in range(tracks.chances.shape[1]):
        mean = tracks.means[n, mode]
        covariance = tracks.covariances[n, mode]
        squared_distance, density = _compare(mean, covariance, point, noise, innovation)
        nearest = min(nearest, squared_distance)
        mixture_density += tracks.chances[n, mode] * density
    return nearest, mixture_density


@lean_inline
def _compare(
    mean: Floats, covariance: Floats, point: Floats, noise: Floats, innovation: _Innovation
) -> tuple[float, float]:
    """A point's squared Mahalanobis distance, and its density. It fills the innovation's `root` and `whitened`."""
    root = innovation.root
    e = len(point)
    for a in range(e):
        innovation.whitened[a] = point[a] - mean[a]
        for b in range(a + 1):
            root[a, b] = covariance[a, b] + noise[a, b]
    cholesky(root, root, e)
    squared_distance = whiten(root, innovation.whitened, e)
    density = math.exp(-squared_distance / 2)
    for a in range(e):
        density /= ROOT_TWO_PI * root[a, a]
    return squared_distance, density


@lean_inline
def _correct(mean: Floats, covariance: Floats, innovation: _Innovation) -> None:
    """The Kalman update after `_compare`. The whitened numbers are independent, so each is a change of rank one."""
    root, whitened, gains = innovation
    for a in range(len(whitened)):
        for b in range(len(mean)):
            rest = covariance[a, b]
            for c in range(a):
                rest -= root[a, c] * gains[c, b]
            gains[a, b] = rest / root[a, a]
    for a in range(len(whitened)):
        shift(mean, covariance, gains[a], whitened[a], 1.0)


@lean
def _update(tracks: Mixtures, n: int, point: Floats, noise: Floats, updated: Mixtures, innovation: _Innovation) -> None:
    """Puts track n, after the point, into the one place of `updated`."""
    for mode in range(updated.chances.shape[1]):
        mean = updated.means[0, mode]
        covariance = updated.covariances[0, mode]
        copy_gaussian(mean, covariance, tracks.means[n, mode], tracks.covariances[n, mode])
        _, density = _compare(mean, covariance, point, noise, innovation)
        # Where every mode's density underflows, the tiny term leaves their chances as they were.
        updated.chances[0, mode] = tracks.chances[n, mode] * (density + 1e-300)
        _correct(mean, covariance, innovation)
    _normalize(updated.chances[0])


@lean_inline
def _normalize(chances: Floats) -> None:
    total = 0.0
    for chance in chances:
        total += chance
    for mode in range(len(chances)):
        chances[mode] = chances[mode] / total if total > 0 else 1 / len(chances)
