"""Kalman filters along the links, one forward and one backward in time, and what two of them say together.

The message of a detection, in one direction, is the Gaussian of the state there given the piece of track that leads up
to it, and that piece's log odds against clutter. Any forward piece and any later backward piece can be joined in closed
form: the two-filter formula (Fraser and Potter, 1969). So a new link is weighed without filtering its track again.

The state is the e measured numbers, then a velocity for each of the first v. To make the two directions alike, each
filter starts from half of the prior on the velocity: its square root, which is a Gaussian of twice the variance.

If detections have classes, a message also has the probability that its target is of each. Two pieces are the likelier
to be one track, the more those agree.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import kernel, lean, lean_inline
from workbench.toolkit import gaussian, kalman
from workbench.toolkit.association import NONE

from .gaps import Gaps, log_gap
from .tuned import JOIN_DEGREES_OF_FREEDOM

FORWARD = 0
BACKWARD = 1
LOG_TWO_PI = math.log(2 * math.pi)


class Terms(NamedTuple):
    """The model at each of n detections.

    Attributes:
        times: (n,).
        measurements: (n, e) the position, and for a box the logs of its height and width.
        measurement_noise: (n, e, e).
        process_noise: (n, v) the intensity of the acceleration on each axis. A link has the mean of its two ends'.
        walk_noise: (n, e) that of a random walk of the position.
        half_prior_variance: (n, v) twice the variance of a new target's velocity.
        detection_log_odds: (n,) the log of p_detect over the intensity of clutter.
        edge_log_weights: (2, n) of a track that starts here, and of one that ends here.
        correlated: Whether any noise is correlated between x and y.
        class_shares: (c,) those of the classes among new targets. Without classes, c is 0.
        class_ratios: (n, c) the probability of each detection's class for a target of each, over that for clutter.
    """

    times: Floats
    measurements: Floats
    measurement_noise: Floats
    process_noise: Floats
    walk_noise: Floats
    half_prior_variance: Floats
    detection_log_odds: Floats
    edge_log_weights: Floats
    correlated: bool
    class_shares: Floats
    class_ratios: Floats


class Messages(NamedTuple):
    """Those of one direction.

    Attributes:
        means: (n, e + v).
        covariances: (n, e + v, e + v).
        open_log_odds: (n,) of the piece, left open at this detection.
        closed_log_odds: (n,) of the piece as a track that goes no further.
        class_chances: (n, c) that the piece's target is of each class.
    """

    means: Floats
    covariances: Floats
    open_log_odds: Floats
    closed_log_odds: Floats
    class_chances: Floats

    @classmethod
    def empty(cls, terms: Terms) -> "Messages":
        n, e = terms.measurements.shape
        size = e + terms.process_noise.shape[1]
        return cls(
            np.zeros((n, size)), np.zeros((n, size, size)), np.zeros(n), np.zeros(n), np.zeros(terms.class_ratios.shape)
        )


class Gaussian(NamedTuple):
    """Room for a mean (e + v,) and a covariance, since the inner kernels allocate nothing."""

    mean: Floats
    covariance: Floats


@lean_inline
def opposite(direction: int) -> int:
    """The other of `FORWARD` and `BACKWARD`."""
    return BACKWARD if direction == FORWARD else FORWARD


@lean
def filter_all(terms: Terms, gaps: Gaps, before: Ints, direction: int, messages: Messages, scratch: Floats) -> None:
    """Renews all `messages`. `before` (n,) is each detection's neighbour on the side that the filter comes from."""
    for step in range(len(before)):
        detection = step if direction == FORWARD else len(before) - 1 - step
        advance(terms, gaps, before[detection], detection, direction, messages, scratch)


@lean_inline
def advance(
    terms: Terms, gaps: Gaps, previous: int, detection: int, direction: int, messages: Messages, scratch: Floats
) -> None:
    """One step of the filter: renews the message of a detection that follows `previous`, or `NONE` if it is first."""
    mean = messages.means[detection]
    covariance = messages.covariances[detection]
    if previous == NONE:
        _initialize(terms, detection, mean, covariance)
        log_odds = terms.edge_log_weights[direction, detection]
    else:
        predict(terms, messages, previous, detection, terms.times[detection], mean, covariance)
        log_odds = messages.open_log_odds[previous] + log_gap(gaps, previous, detection)
        noise = terms.measurement_noise[detection]
        log_odds += kalman.observe(mean, covariance, terms.measurements[detection], noise, scratch)
    log_odds += terms.detection_log_odds[detection]
    if len(terms.class_shares):
        log_odds += _observe_class(terms, previous, detection, messages.class_chances)
    messages.open_log_odds[detection] = log_odds

    log_odds += terms.edge_log_weights[opposite(direction), detection]
    messages.closed_log_odds[detection] = log_odds + _log_other_half_prior(terms, detection, mean, covariance)


@lean_inline
def _observe_class(terms: Terms, previous: int, detection: int, chances: Floats) -> float:
    """Bayes's rule: fills in the detection's `chances`, and returns the log likelihood ratio of its class."""
    evidence = 0.0
    for c in range(len(terms.class_shares)):
        prior = terms.class_shares[c] if previous == NONE else chances[previous, c]
        chances[detection, c] = prior * terms.class_ratios[detection, c]
        evidence += chances[detection, c]
    for c in range(len(terms.class_shares)):
        chances[detection, c] /= evidence
    return math.log(evidence)


@lean_inline
def _log_class_agreement(terms: Terms, heads: Messages, head: int, tails: Messages, tail: int) -> float:
    """The log probability of two pieces' classes if they are of one target, over that if they are of two."""
    if not len(terms.class_shares):
        return 0.0
    ratio = 1e-300
    for c in range(len(terms.class_shares)):
        ratio += heads.class_chances[head, c] * tails.class_chances[tail, c] / terms.class_shares[c]
    return math.log(ratio)


@lean_inline
def _initialize(terms: Terms, detection: int, mean: Floats, covariance: Floats) -> None:
    """The state at a track's first detection: its measurement, and half of the prior on the velocity."""
    e = terms.measurements.shape[1]
    mean.fill(0.0)
    covariance.fill(0.0)
    for i in range(e):
        mean[i] = terms.measurements[detection, i]
        for j in range(e):
            covariance[i, j] = terms.measurement_noise[detection, i, j]
    for axis in range(terms.process_noise.shape[1]):
        covariance[e + axis, e + axis] = terms.half_prior_variance[detection, axis]


@lean_inline
def _log_other_half_prior(terms: Terms, detection: int, mean: Floats, covariance: Floats) -> float:
    """The log density of the filtered velocity under the half of its prior that belongs to a track's other end."""
    e = terms.measurements.shape[1]
    v: int = terms.process_noise.shape[1]
    squared_distance = 0.0
    determinant = 1.0
    for axis in range(v):
        variance = covariance[e + axis, e + axis] + terms.half_prior_variance[detection, axis]
        squared_distance += mean[e + axis] ** 2 / variance
        determinant *= variance
    return -(squared_distance + math.log(determinant) + v * LOG_TWO_PI) / 2


@lean_inline
def _link_mean(intensities: Floats, head: int, tail: int, axis: int) -> float:
    """The intensity of a noise on a link: the mean of those at its ends."""
    return float(intensities[head, axis] + intensities[tail, axis]) / 2


@lean_inline
def predict(
    terms: Terms, messages: Messages, detection: int, other: int, time: float, mean: Floats, covariance: Floats
) -> None:
    """Fills in the `mean` and `covariance` of a detection's message at another `time`, on its link to `other`."""
    e = terms.measurements.shape[1]
    v = terms.process_noise.shape[1]
    dt = time - terms.times[detection]
    for i in range(e + v):
        mean[i] = messages.means[detection, i]
        for j in range(e + v):
            covariance[i, j] = messages.covariances[detection, i, j]
    for axis in range(v):
        kalman.coast(mean, covariance, axis, e + axis, dt, _link_mean(terms.process_noise, detection, other, axis))
    for axis in range(e):
        covariance[axis, axis] += abs(dt) * _link_mean(terms.walk_noise, detection, other, axis)


@lean_inline
def link_residual(terms: Terms, heads: Messages, head: int, tails: Messages, tail: int, residual: Gaussian) -> None:
    """Fills in how the tail's message differs from the head's at its time, and the covariance if they are one track.

    Only the covariance's lower triangle is valid.
    """
    predict(terms, heads, head, tail, terms.times[tail], residual.mean, residual.covariance)
    for i in range(len(residual.mean)):
        residual.mean[i] = tails.means[tail, i] - residual.mean[i]
        for j in range(i + 1):
            residual.covariance[i, j] += tails.covariances[tail, i, j]


@lean_inline
def join(terms: Terms, gaps: Gaps, heads: Messages, head: int, tails: Messages, tail: int, scratch: Gaussian) -> float:
    """The log odds of the track that two pieces make, less their open log odds.

    That is the probability of the gap times the density of the `link_residual`, which has the tails of Student's t.
    """
    size = len(scratch.mean)
    if terms.correlated:
        link_residual(terms, heads, head, tails, tail, scratch)
        gaussian.cholesky(scratch.covariance, scratch.covariance, size)
        determinant = 1.0
        for i in range(size):
            determinant *= scratch.covariance[i, i] ** 2
        squared_distance = gaussian.whiten(scratch.covariance, scratch.mean, size)
    else:
        squared_distance, determinant = _residual_by_axis(terms, heads, head, tails, tail)
    robust_distance = (JOIN_DEGREES_OF_FREEDOM + size) * math.log1p(squared_distance / JOIN_DEGREES_OF_FREEDOM)
    log_prior = log_gap(gaps, head, tail) + _log_class_agreement(terms, heads, head, tails, tail)
    return log_prior - (robust_distance + size * LOG_TWO_PI + math.log(determinant)) / 2


@lean_inline
def _residual_by_axis(terms: Terms, heads: Messages, head: int, tails: Messages, tail: int) -> tuple[float, float]:
    """The squared Mahalanobis length of the `link_residual`, and its covariance's determinant, for independent axes.

    Most of a sweep is spent here, so each axis's 2 x 2 block is solved in closed form.
    """
    e = terms.measurements.shape[1]
    dt = terms.times[tail] - terms.times[head]
    head_covariance = heads.covariances[head]
    tail_covariance = tails.covariances[tail]
    squared_distance = 0.0
    determinant = 1.0
    for axis in range(e):
        residual = tails.means[tail, axis] - heads.means[head, axis]
        variance = head_covariance[axis, axis] + tail_covariance[axis, axis]
        variance += abs(dt) * _link_mean(terms.walk_noise, head, tail, axis)
        if axis < terms.process_noise.shape[1]:
            # The velocity first.
            rate = e + axis
            added_variance = abs(dt) * _link_mean(terms.process_noise, head, tail, axis)
            velocity_residual = tails.means[tail, rate] - heads.means[head, rate]
            velocity_variance = head_covariance[rate, rate] + tail_covariance[rate, rate] + added_variance
            squared_distance += velocity_residual**2 / velocity_variance
            determinant *= velocity_variance

            # Then the position, predicted over the link and conditioned on that velocity.
            cross = head_covariance[axis, rate] + tail_covariance[axis, rate]
            cross += dt * (head_covariance[rate, rate] + added_variance / 2)
            residual -= dt * heads.means[head, rate] + cross / velocity_variance * velocity_residual
            variance += dt * (2 * head_covariance[axis, rate] + dt * (head_covariance[rate, rate] + added_variance / 3))
            variance -= cross**2 / velocity_variance
        squared_distance += residual**2 / variance
        determinant *= variance
    return squared_distance, determinant


@kernel
def smooth(
    terms: Terms, forward: Messages, backward: Messages, heads: Ints, tails: Ints, times: Floats
) -> tuple[Floats, Floats]:
    """The means (m, e + v) and their covariances at `times`, between two detections. One of them may be `NONE`."""
    size = forward.means.shape[1]
    means = np.empty((len(times), size))
    covariances = np.empty((len(times), size, size))
    covariance = np.empty((size, size))
    later = Gaussian(np.empty(size), np.empty((size, size)))
    scratch = np.empty((size, size))
    for m, time in enumerate(times):
        head = heads[m]
        tail = tails[m]
        if head == NONE:
            predict(terms, backward, tail, tail, time, means[m], covariance)
        else:
            other = head if tail == NONE else tail
            predict(terms, forward, head, other, time, means[m], covariance)

        if NONE in (head, tail):
            for i in range(size):
                for j in range(size):
                    covariances[m, i, j] = covariance[i, j]
        else:
            predict(terms, backward, tail, head, time, later.mean, later.covariance)
            _fuse(means[m], covariance, later, scratch, covariances[m])
    return means, covariances


@lean_inline
def _fuse(mean: Floats, covariance: Floats, other: Gaussian, root: Floats, fused_covariance: Floats) -> None:
    """The product of two Gaussians: it updates `mean`, fills in `fused_covariance`, and overwrites the rest.

    With S = P1 + P2, the mean is m1 + P1 S^-1 (m2 - m1). The covariance is P1 S^-1 P2, which unlike P1 - P1 S^-1 P1
    loses no digits. Each factor beside S^-1 is whitened by the Cholesky `root` of S.
    """
    size = len(mean)
    difference = other.mean
    for i in range(size):
        difference[i] -= mean[i]
        for j in range(size):
            root[i, j] = covariance[i, j] + other.covariance[i, j]
    gaussian.cholesky(root, root, size)
    gaussian.whiten(root, difference, size)
    for i in range(size):
        gaussian.whiten(root, covariance[i], size)
        for k in range(size):
            mean[i] += covariance[i, k] * difference[k]
    for i in range(len(fused_covariance)):
        gaussian.whiten(root, other.covariance[i], size)
        for j in range(len(fused_covariance)):
            fused_covariance[i, j] = 0.0
            for k in range(size):
                fused_covariance[i, j] += other.covariance[i, k] * covariance[j, k]


@kernel
def motion_evidence(terms: Terms, forward: Messages, backward: Messages, heads: Ints, tails: Ints) -> Floats:
    """(2, links, v + e) for each part Q of a link's noise: u'Qu, and its expected value, the trace of S^-1 Q.

    The parts are the axes of `process_noise`, and then of `walk_noise`. With the `link_residual` r and its covariance
    S, u is S^-1 r. The difference of the two is twice the derivative of the log likelihood by log Q.
    """
    e = terms.measurements.shape[1]
    v = terms.process_noise.shape[1]
    evidence = np.empty((2, len(heads), v + e))
    observed = evidence[0]
    expected = evidence[1]
    residual = Gaussian(np.empty(e + v), np.empty((e + v, e + v)))
    u = np.empty(e + v)
    for link, head in enumerate(heads):
        tail = tails[link]
        link_residual(terms, forward, head, backward, tail, residual)
        _invert_and_solve(residual, u)
        precision = residual.covariance
        dt = terms.times[tail] - terms.times[head]
        for axis in range(v):  # Q is q [[dt^2 / 3, dt / 2], [dt / 2, 1]]
            rate = e + axis
            q = dt * _link_mean(terms.process_noise, head, tail, axis)
            observed[link, axis] = q * (dt * dt / 3 * u[axis] ** 2 + dt * u[axis] * u[rate] + u[rate] ** 2)
            trace = dt * dt / 3 * precision[axis, axis] + dt * precision[axis, rate] + precision[rate, rate]
            expected[link, axis] = q * trace
        for axis in range(e):
            q = dt * _link_mean(terms.walk_noise, head, tail, axis)
            observed[link, v + axis] = q * u[axis] ** 2
            expected[link, v + axis] = q * precision[axis, axis]
    return evidence


@lean_inline
def _invert_and_solve(residual: Gaussian, solution: Floats) -> None:
    """Replaces the covariance of a `link_residual` by its inverse, and fills in that times its mean."""
    size = len(solution)
    matrix = residual.covariance
    for i in range(size):
        for j in range(i):
            matrix[j, i] = matrix[i, j]
    gaussian.invert(matrix, size)
    for i in range(size):
        solution[i] = 0.0
        for j in range(size):
            solution[i] += matrix[i, j] * residual.mean[j]
