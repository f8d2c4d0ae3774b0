"""The headings of boxes in space, once their tracks are known.

    heading' = heading + Student's t, whose tails are the turns
    reading  = heading + Student's t, and perhaps half a turn

A box looks the same after half a turn, so its axis is smoothed first, by iteratively reweighted least squares on errors
that are wrapped to a quarter of a turn. The whole track then faces the way that most of its boxes do, and never flips.
"""

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.toolkit import least_squares, pseudo_counts

from . import tuned
from .reporting import Rows
from .solution import Solution

HALF_TURN = 180.0
LAG = 4  # detections, over which the walk shows beside the noise
LEAST_SIGMA = 0.01  # degrees
DEGREES_OF_FREEDOM = 4.0  # the usual choice; see Lange, Little and Taylor (1989)
ITERATIONS = 5


def headings_of(solution: Solution, rows: Rows) -> Floats:
    """(m,) in degrees, at some rows of the solution's tracks."""
    scene = solution.scene
    assert scene.data.sizes is not None
    order = solution.numbering.order
    order = order[solution.in_track[order]]
    if not len(order):
        return np.zeros(len(rows.track))
    track = solution.numbering.track[order]
    times = scene.times[order]
    readings = scene.data.sizes[order, 3]

    noise, walk = _variances(track, times, readings, scene.noise_class[order])
    follows = np.diff(track) == 0
    gaps = np.maximum(np.diff(times), tuned.SLOWEST * scene.data.step)  # two sensors may look at once
    headings = _smoothed_axes(readings, noise, np.where(follows, 1 / (walk * gaps), 0.0))
    votes = np.cos(np.radians(readings - headings)) / np.sqrt(noise)
    headings += HALF_TURN * (np.bincount(track, votes) < 0)[track]

    # The tracks are laid end to end in time, so that one interpolation serves them all.
    row_times = np.unique(scene.data.scans.times)[rows.instant]
    firsts = np.searchsorted(track, rows.track)
    lasts = np.searchsorted(track, rows.track, "right") - 1
    span = np.ptp(times) + scene.data.step
    places = np.clip(row_times, times[firsts], times[lasts]) - times.min() + span * rows.track
    return np.asarray(np.interp(places, times - times.min() + span * track, headings) % (2 * HALF_TURN))


def _wrapped(angles: Floats) -> Floats:
    return np.asarray((angles + HALF_TURN / 2) % HALF_TURN - HALF_TURN / 2)


def _variances(track: Ints, times: Floats, readings: Floats, noise_class: Ints) -> tuple[Floats, float]:
    """(n,) that of each reading's noise, and that which the walk gains in a unit of time.

    A second difference has six times the noise's variance, and nothing of a steady turn. What a change over `LAG`
    detections has beyond twice the noise's is the walk's.
    """
    changes = _wrapped(np.diff(readings))
    inner = np.flatnonzero(track[2:] == track[:-2]) + 1
    errors = (changes[inner] - changes[inner - 1]) / np.sqrt(6)
    usual = max(least_squares.robust_sigma(errors), LEAST_SIGMA) if len(inner) else LEAST_SIGMA
    sigmas = np.full(noise_class.max() + 1, usual)
    for number in np.unique(noise_class[inner]):
        its_errors = errors[noise_class[inner] == number]
        squares = len(its_errors) * least_squares.robust_sigma(its_errors) ** 2
        sigmas[number] = pseudo_counts.sigma(squares, len(its_errors), prior=usual, pseudo_count=tuned.PSEUDO_COUNT)

    earlier = np.flatnonzero(track[LAG:] == track[:-LAG])
    if not len(earlier):
        return sigmas[noise_class] ** 2, usual**2 / (np.ptp(times) or 1.0)
    turns = _wrapped(readings[earlier + LAG] - readings[earlier])
    excess = max(least_squares.robust_sigma(turns) ** 2 - 2 * usual**2, usual**2 / np.sqrt(len(earlier)))
    return sigmas[noise_class] ** 2, excess / (float(np.mean(times[earlier + LAG] - times[earlier])) or 1.0)


def _smoothed_axes(readings: Floats, noise: Floats, stiffness: Floats) -> Floats:
    """(n,) headings that are right to within a half turn for each track.

    `stiffness` (n - 1,) is the precision of the change from each reading to the next, or 0 between two tracks. The
    start is the unit vector of twice the angle, to which a reversal is nothing, smoothed too lightly to lose a turn.
    """
    vectors = _smoothed(np.exp(2j * np.radians(readings)), 1 / noise, np.minimum(stiffness, 1 / noise[1:]))
    headings: Floats = np.unwrap(np.degrees(np.angle(vectors)) / 2, period=HALF_TURN)
    for _ in range(ITERATIONS):
        errors = _wrapped(readings - headings)
        weights = _student_weights(1 / noise, errors)
        headings = _smoothed(headings + errors, weights, _student_weights(stiffness, np.diff(headings)))
    return headings


def _student_weights(precisions: Floats, errors: Floats) -> Floats:
    return np.asarray(precisions * (DEGREES_OF_FREEDOM + 1) / (DEGREES_OF_FREEDOM + precisions * errors**2))


def _smoothed(values: np.ndarray, weights: Floats, stiffness: Floats) -> np.ndarray:
    """The posterior mean of a random walk, whose precision matrix is tridiagonal."""
    from scipy.linalg import solve_banded

    before = np.append(0, stiffness)
    after = np.append(stiffness, 0)
    return np.asarray(solve_banded((1, 1), np.array([-before, weights + before + after, -after]), weights * values))
