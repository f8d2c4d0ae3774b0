"""The Kalman filter along the tracks of the last pass, which says where each feature should be seen next.

The kernels see a motion only as matrices, so they serve any of `workbench.models`, and a user's own. A state has d
entries: the e positions, then any velocities, and then any more.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import lean, lean_inline
from workbench.toolkit import kalman
from workbench.toolkit.association import NONE

from .model import Dynamics, Gaussians, Steps

NEGLIGIBLE = 0.01  # a jump that is less probable is not worth a second update
SQUARED_LENGTH, VARIANCE, RISE, RISE_VARIANCE = range(4)  # the columns of a table of `Innovation`s


class Innovation(NamedTuple):
    """How far a detection is from where it was expected.

    Attributes:
        squared_length: Horizontally, once the ellipse of the error is made a circle of the same area.
        variance: On each axis of that circle.
        rise: The error in height; 0 without heights.
        rise_variance: That one's.
    """

    squared_length: float
    variance: float
    rise: float
    rise_variance: float


def new_gaussians(count: int, dynamics: Dynamics) -> Gaussians:
    """Room for so many states."""
    d = len(dynamics.new_variances)
    return Gaussians(np.empty((count, d)), np.empty((count, d, d)))


def filter_tracks(dynamics: Dynamics, steps: Steps) -> tuple[Gaussians, Floats]:
    """Each detection's state, given its track so far; and the innovations (k, 4) of the steps."""
    states = _new_tracks(dynamics, np.arange(len(dynamics.origin)))
    return states, _filter(dynamics, steps, steps.target, states)


def innovations_of(dynamics: Dynamics, steps: Steps) -> Floats:
    """Those (k, 4) of some steps, without the cost of every detection's state."""
    return _filter(dynamics, steps, np.full(len(steps.source), NONE), new_gaussians(0, dynamics))


def states_at_sources(dynamics: Dynamics, steps: Steps) -> Gaussians:
    """The state from which each of some steps starts."""
    states = _new_tracks(dynamics, steps.source)
    goes_on = np.flatnonzero(steps.target[:-1] == steps.source[1:])
    next_step = np.full(len(steps.source), NONE)
    next_step[goes_on] = goes_on + 1
    _filter(dynamics, steps, next_step, states)
    return states


def expected_velocities(dynamics: Dynamics, states: Gaussians) -> Floats:
    """The mean velocity (n, 3) of each state until the next frame. Without heights, the last column is 0."""
    velocities = np.zeros((len(states.means), 3))
    _fill_velocities(dynamics, states, new_gaussians(2, dynamics), velocities)
    return velocities


@lean
def _fill_velocities(dynamics: Dynamics, states: Gaussians, work: Gaussians, velocities: Floats) -> None:
    mean = work.means[0]
    for i in range(len(velocities)):
        kalman.copy_gaussian(mean, work.covariances[0], states.means[i], states.covariances[i])
        predict(dynamics, i, 1, mean, work.covariances[0], work.means[1], work.covariances[1])
        for a in range(dynamics.origin.shape[1]):
            velocities[i, a] = (mean[a] - dynamics.origin[i, a]) / dynamics.elapsed[dynamics.move[dynamics.row[i], 0]]


def _new_tracks(dynamics: Dynamics, detections: Ints) -> Gaussians:
    states = new_gaussians(len(detections), dynamics)
    _start_all(dynamics, detections, states)
    return states


@lean
def _start_all(dynamics: Dynamics, detections: Ints, states: Gaussians) -> None:
    for n in range(len(detections)):
        start(dynamics, detections[n], states.means[n], states.covariances[n])


def _filter(dynamics: Dynamics, steps: Steps, places: Ints, states: Gaussians) -> Floats:
    """The innovations (k, 4). The state after each step goes to its place (k,) in `states`, unless that is NONE."""
    innovations = np.empty((len(steps.source), 4))
    _follow(dynamics, steps, places, new_gaussians(3, dynamics), innovations, states)
    return innovations


@lean
def _follow(
    dynamics: Dynamics, steps: Steps, places: Ints, work: Gaussians, innovations: Floats, states: Gaussians
) -> None:
    mean = work.means[0]
    covariance = work.covariances[0]
    for k in range(len(steps.source)):
        source = steps.source[k]
        target = steps.target[k]
        if k == 0 or source != steps.target[k - 1]:
            start(dynamics, source, mean, covariance)
        predict(dynamics, source, steps.span[k], mean, covariance, work.means[1], work.covariances[1])
        error = innovation(dynamics, source, steps.shift[k], mean, covariance)
        for column in range(4):
            innovations[k, column] = error[column]

        may_jump = steps.p_jump[k] > NEGLIGIBLE
        if may_jump:
            kalman.copy_gaussian(work.means[2], work.covariances[2], mean, covariance)
            _allow_for_jump(dynamics, source, steps.span[k], work.covariances[2])
            update(dynamics, source, target, steps.shift[k], work.means[2], work.covariances[2], work.means[1])
        update(dynamics, source, target, steps.shift[k], mean, covariance, work.means[1])
        if may_jump:
            _mix(mean, covariance, work.means[2], work.covariances[2], steps.p_jump[k])
        if places[k] != NONE:
            kalman.copy_gaussian(states.means[places[k]], states.covariances[places[k]], mean, covariance)


@lean_inline
def start(dynamics: Dynamics, i: int, mean: Floats, covariance: Floats) -> None:
    """Write the state of a track that begins at detection i. Its velocity is about the drift there."""
    e = dynamics.origin.shape[1]
    for a in range(len(mean)):
        mean[a] = 0.0
        for b in range(len(mean)):
            covariance[a, b] = 0.0
        covariance[a, a] = dynamics.new_variances[a]
    for a in range(e):
        mean[a] = dynamics.origin[i, a]
        if dynamics.has_velocity:
            mean[e + a] = dynamics.drift[i, a]


@lean_inline
def predict(
    dynamics: Dynamics, i: int, span: int, mean: Floats, covariance: Floats, before: Floats, product: Floats
) -> None:
    """Move a state at detection i on by `span` frames, in place. The last two arrays are scratch."""
    move = dynamics.move[dynamics.row[i], span - 1]
    d = len(mean)
    e = dynamics.origin.shape[1]
    for a in range(d):
        before[a] = mean[a]
        mean[a] = dynamics.offsets[move, a]
    if dynamics.is_carried:  # the motion is then that of an observer who moves with the drift
        for a in range(e):
            mean[a] += dynamics.drift[i, a] * dynamics.elapsed[move]
            if dynamics.has_velocity:
                before[e + a] -= dynamics.drift[i, a]
                mean[e + a] += dynamics.drift[i, a]

    transition = dynamics.transitions[move]
    for a in range(d):
        for b in range(d):
            mean[a] += transition[a, b] * before[b]
    _propagate(transition, dynamics.noises[move], covariance, product)


@lean_inline
def _propagate(transition: Floats, noise: Floats, covariance: Floats, product: Floats) -> None:
    """P becomes F P F' + Q, as F (F P)' + Q. Most entries of F are 0, and are passed over."""
    d = len(covariance)
    for a in range(d):
        for b in range(d):
            product[b, a] = 0.0
        for c in range(d):
            if transition[a, c] != 0:
                for b in range(d):
                    product[b, a] += transition[a, c] * covariance[c, b]
    for a in range(d):
        for b in range(d):
            covariance[a, b] = noise[a, b]
        for c in range(d):
            if transition[a, c] != 0:
                for b in range(d):
                    covariance[a, b] += transition[a, c] * product[c, b]


@lean_inline
def innovation(dynamics: Dynamics, i: int, shift: Floats, mean: Floats, covariance: Floats) -> Innovation:
    """That of a detection which is `shift` (e,) away from detection i, under a predicted state."""
    east = dynamics.origin[i, 0] + shift[0] - mean[0]
    north = dynamics.origin[i, 1] + shift[1] - mean[1]
    east_variance = covariance[0, 0] + dynamics.new_variances[0]
    north_variance = covariance[1, 1] + dynamics.new_variances[1]
    shared = covariance[0, 1]
    variance = math.sqrt(east_variance * north_variance - shared**2)
    squared_length = (east**2 * north_variance - 2 * east * north * shared + north**2 * east_variance) / variance
    if len(shift) == 2:
        return Innovation(squared_length, variance, 0.0, 1.0)
    rise = dynamics.origin[i, 2] + shift[2] - mean[2]
    return Innovation(squared_length, variance, rise, covariance[2, 2] + dynamics.new_variances[2])


@lean_inline
def update(dynamics: Dynamics, i: int, j: int, shift: Floats, mean: Floats, covariance: Floats, cross: Floats) -> None:
    """Correct a predicted state by detection j, which is `shift` (e,) away from detection i. `cross` is scratch."""
    for a in range(len(shift)):
        for b in range(len(mean)):
            cross[b] = covariance[a, b]
        error = dynamics.origin[i, a] + shift[a] - mean[a]
        kalman.correct(mean, covariance, cross, error, cross[a] + dynamics.new_variances[a])

    # On the globe, and in a box that wraps, a step does not lead from one origin to the next.
    for a in range(len(shift)):
        mean[a] += dynamics.origin[j, a] - dynamics.origin[i, a] - shift[a]


@lean_inline
def _allow_for_jump(dynamics: Dynamics, i: int, span: int, covariance: Floats) -> None:
    """Widen a prediction from detection i. A jump may be the detector's slip, or a sudden change of velocity."""
    e = dynamics.origin.shape[1]
    for a in range(2):
        covariance[a, a] += dynamics.jump_variance
    if dynamics.has_velocity:
        elapsed = dynamics.elapsed[dynamics.move[dynamics.row[i], span - 1]]
        for a in range(e):
            variance = dynamics.new_variances[e + a]
            covariance[a, a] += variance * elapsed**2
            covariance[a, e + a] += variance * elapsed
            covariance[e + a, a] += variance * elapsed
            covariance[e + a, e + a] += variance


@lean_inline
def _mix(mean: Floats, covariance: Floats, other_mean: Floats, other_covariance: Floats, share: float) -> None:
    """Give a Gaussian the moments of its mixture with a `share` of another, whose mean is used up."""
    for a in range(len(mean)):
        other_mean[a] -= mean[a]
        for b in range(len(mean)):
            covariance[a, b] += share * (other_covariance[a, b] - covariance[a, b])
    kalman.shift(mean, covariance, other_mean, share, -share * (1 - share))
