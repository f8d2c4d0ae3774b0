"""The move that all boxes share from one scan to the next, when the camera turns, shakes or is jolted.

    move = (nothing, or the last move again) + Gaussian noise of one of several sizes, of which the least is zero

Each of those is a *kind* of move. How often each kind comes is counted as the scans go by, so a camera that has stood
still needs strong evidence to be moved, and one that shakes needs little.

The evidence needs no association. Under a move, each track has odds of having given each detection, against its having
been missed. The move's likelihood is the product over the tracks of 1 plus their odds, as in probabilistic data
association. For each kind, a few steps of EM find its peak, and Laplace's approximation gives its integral.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..core.arrays import Floats
from ..core.compiled import kernel, lean

SIZES = np.append(
    0.0, 4.0 ** np.arange(-4, 3)
)  # of the noise, in heights of a box: from under a pixel to a whole image
ANCHORS = 3  # tracks whose nearest detections propose a jolt
PROPOSALS = 10  # of each
EM_STEPS = 3
FAR = 60.0  # a squared distance in standard deviations, past which odds are negligible


class Comparison(NamedTuple):
    """n tracks, each a sum of k Gaussians, against m detections, if the camera has not moved.

    Attributes:
        offsets: (n, k, m, 2) from each predicted centre to each detected one.
        variances: (n, k, m, 2) of those.
        odds: (n, k, m) of each pair against a miss, if its offset were zero.
    """

    offsets: Floats
    variances: Floats
    odds: Floats


@dataclass(frozen=True)
class Camera:
    """What is known of a camera after some scans.

    Attributes:
        sigmas: (c,) the noise of each kind of move, on each axis.
        goes_on: (c,) 1 if that kind repeats the last move, and else 0.
        counts: (c,) how often each has come, with the pseudo-counts.
        move: (2,) the mean of the last move.
        variances: (2,) its uncertainty.
    """

    sigmas: Floats
    goes_on: Floats
    counts: Floats
    move: Floats
    variances: Floats

    @classmethod
    def unknown(cls, height: float) -> "Camera":
        """Before any scan. It has one pseudo-count for standing still, and one for all the other kinds together.

        Args:
            height: That of a usual box.
        """
        kinds = 2 * len(SIZES)
        counts = np.append(1.0, np.full(kinds - 1, 1 / (kinds - 1)))
        return cls(np.tile(height * SIZES, 2), np.repeat([0.0, 1.0], len(SIZES)), counts, np.zeros(2), np.zeros(2))

    @property
    def moving_share(self) -> float:
        """Of the scans, in which it has moved afresh."""
        return float(self.counts[self.sigmas > 0].sum() / self.counts.sum())

    def at_rest(self) -> "Camera":
        """After a scan that cannot show its move."""
        return replace(self, move=np.zeros(2), variances=np.zeros(2))

    def after(self, comparison: Comparison) -> "Camera":
        """After one more scan.

        Args:
            comparison: Of its detections with two tracks or more. One alone cannot tell its own move from the camera's.
        """
        log_evidences, moves, variances = _peaks(*comparison, np.outer(self.goes_on, self.move), self.sigmas)
        chances = self.counts * np.exp(log_evidences - log_evidences.max())
        chances /= chances.sum()
        move = chances @ moves
        return replace(
            self, counts=self.counts + chances, move=move, variances=chances @ (variances + (moves - move) ** 2)
        )

    def sample(self, count: int, rng: Generator) -> Floats:
        """(count, 2) its next moves.

        Args:
            count: How many.
            rng: For all of it.
        """
        moves = np.empty((count, 2))
        move = self.move
        for scan, kind in enumerate(rng.choice(len(self.counts), count, p=self.counts / self.counts.sum())):
            move = rng.normal(self.goes_on[kind] * move, self.sigmas[kind])
            moves[scan] = move
        return moves


@kernel
def _peaks(
    offsets: Floats, variances: Floats, odds: Floats, centres: Floats, sigmas: Floats
) -> tuple[Floats, Floats, Floats]:
    """For each kind of move, about its centre: the log evidence (c,), and the move's mean and variances (c, 2)."""
    comparison = Comparison(offsets, variances, odds)
    sums = np.empty((2, 4))
    jolt, log_likelihood_of_jolt = _best_proposal(comparison, sums)
    log_evidences = np.empty(len(sigmas))
    moves = centres.copy()
    move_variances = np.zeros(centres.shape)
    for kind, sigma in enumerate(sigmas):
        move = moves[kind]
        log_likelihood = _log_likelihood(comparison, move[0], move[1], sums)
        if sigma > 0:
            squared_way = (jolt[0] - move[0]) ** 2 + (jolt[1] - move[1]) ** 2
            if log_likelihood_of_jolt - squared_way / (2 * sigma**2) > log_likelihood:
                _log_likelihood(comparison, jolt[0], jolt[1], sums)
            for _ in range(EM_STEPS):
                for axis in range(2):
                    move_variances[kind, axis] = 1 / (sums[0, axis] + 1 / sigma**2)
                    move[axis] = move_variances[kind, axis] * (sums[0, 2 + axis] + centres[kind, axis] / sigma**2)
                log_likelihood = _log_likelihood(comparison, move[0], move[1], sums)
            for axis in range(2):
                log_likelihood -= (move[axis] - centres[kind, axis]) ** 2 / (2 * sigma**2)
                log_likelihood += math.log(move_variances[kind, axis] / sigma**2) / 2
        log_evidences[kind] = log_likelihood
    return log_evidences, moves, move_variances


@kernel
def _best_proposal(comparison: Comparison, sums: Floats) -> tuple[Floats, float]:
    """Of the moves that would put one of the first tracks on a detection: the likeliest, and its log likelihood."""
    best = np.zeros(2)
    greatest = -np.inf
    for offsets in comparison.offsets[:ANCHORS, 0]:
        distances = offsets[:, 0] ** 2 + offsets[:, 1] ** 2
        for _ in range(min(PROPOSALS, len(distances))):
            nearest = np.argmin(distances)
            distances[nearest] = np.inf
            log_likelihood = _log_likelihood(comparison, offsets[nearest, 0], offsets[nearest, 1], sums)
            if log_likelihood > greatest:
                greatest = log_likelihood
                best[0] = offsets[nearest, 0]
                best[1] = offsets[nearest, 1]
    return best, greatest


@lean
def _log_likelihood(comparison: Comparison, x: float, y: float, sums: Floats) -> float:
    """That of a move. `sums[0]` gets what EM needs: the precision on each axis, and that times the mean offset."""
    offsets, variances, odds = comparison
    count, components, detections = odds.shape
    total = 0.0
    for entry in range(4):
        sums[0, entry] = 0.0
    for track in range(count):
        normalizer = 1.0
        for entry in range(4):
            sums[1, entry] = 0.0
        for component in range(components):
            for detection in range(detections):
                pair = (track, component, detection)
                squared = (offsets[track, component, detection, 0] - x) ** 2 / variances[track, component, detection, 0]
                squared += (offsets[track, component, detection, 1] - y) ** 2 / variances[
                    track, component, detection, 1
                ]
                if squared > FAR:
                    continue
                weight = odds[pair] * math.exp(-squared / 2)
                normalizer += weight
                for axis in range(2):
                    precision = weight / variances[track, component, detection, axis]
                    sums[1, axis] += precision
                    sums[1, 2 + axis] += precision * offsets[track, component, detection, axis]
        for entry in range(4):
            sums[0, entry] += sums[1, entry] / normalizer
        total += math.log(normalizer)
    return total
