"""The motion that all boxes share, when the camera turns or shakes.

    a box's move in one frame = the camera's + its track's steady velocity + noise

The two are fitted by turns, by iteratively reweighted least squares: moves that fit badly get less weight, as under
Student's t. The camera's is shrunk by how much of it noise could explain, so that a still camera stays still.
"""

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.toolkit.association import NONE

from . import tuned
from .solution import Solution

TINY = 1e-300  # keeps a scan or a track with no moves from dividing by zero


def camera_shift(solution: Solution) -> Floats:
    """(k, 2) how far everything has been moved by each scan."""
    data = solution.scene.data
    successor = solution.successor
    heads = np.flatnonzero((successor != NONE) & (data.scan[successor] == data.scan + 1))
    shift = np.zeros((len(data.scans.times), 2))
    if len(heads):
        for axis in range(2):
            shift[:, axis] = _camera_moves(solution, heads, axis).cumsum()
    return shift


def _camera_moves(solution: Solution, heads: Ints, axis: int) -> Floats:
    """(k,) on one axis, from the links that lead from `heads` to the very next scan."""
    data = solution.scene.data
    terms = solution.terms
    tails = solution.successor[heads]
    scan = data.scan[tails]
    track = solution.numbering.track[heads]
    dt = data.times[tails] - data.times[heads]
    moves = data.points[tails, axis] - data.points[heads, axis]
    noise = terms.measurement_noise[:, axis, axis]
    variances = noise[heads] + noise[tails] + dt * terms.walk_noise[heads, axis]

    # The prior on a track's velocity has the mean precision of its detections'.
    precision_sums = np.bincount(track, 2 / terms.half_prior_variance[heads, axis])
    prior_precision = precision_sums / np.maximum(np.bincount(track), 1) + TINY

    camera = np.zeros(len(data.scans.times))
    weights = 1 / variances
    unexplained = moves  # by the tracks' velocities
    for _ in range(tuned.CAMERA_ROUNDS):
        camera = _shrunk_means(scan, unexplained, weights, len(camera))
        precision = np.bincount(track, weights * dt**2) + prior_precision
        velocity = np.bincount(track, weights * dt * (moves - camera[scan])) / precision
        unexplained = moves - dt * velocity[track]
        residuals = unexplained - camera[scan]
        weights = 1 / (variances + residuals**2 / tuned.CAMERA_DEGREES_OF_FREEDOM)
    return camera


def _shrunk_means(scan: Ints, moves: Floats, weights: Floats, scan_count: int) -> Floats:
    """(k,) each scan's weighted mean move, shrunk towards zero under a Gaussian prior that is fitted by moments."""
    precision = np.bincount(scan, weights, scan_count) + TINY
    means = np.bincount(scan, weights * moves, scan_count) / precision
    from_noise = np.where(precision > TINY, 1.0, 0.0)  # what precision * mean^2 would be for a still camera
    prior_variance = max(np.sum(precision * means**2 - from_noise) / precision.sum(), 0)
    return np.asarray(means * prior_variance / (prior_variance + 1 / precision))
