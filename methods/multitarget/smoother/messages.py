"""Kalman filters along the links, one forward and one backward in time, and what two of them say together.

The message of a detection, in one direction, is the Gaussian of the state there given the piece of track that leads up
to it, and that piece's log odds against clutter. Any forward piece and any later backward piece can be joined in closed
form: the two-filter formula (Fraser and Potter, 1969).

The state is the e measured numbers, then a velocity for each of the first v. To make the two directions alike, each
filter starts from half of the prior on the velocity.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import kernel, lean, lean_inline
from workbench.toolkit import gaussian, kalman
from workbench.toolkit.association import NONE

from .gaps import Gaps, log_gap
from .tuned import FREEDOM

FORWARD, BACKWARD = 0, 1
LOG_TWO_PI = math.log(2 * math.pi)


class Terms(NamedTuple):
    """The model at each of n detections.

    Attributes:
        times: (n,).
        seen: (n, e) the position, and for a box the logs of its height and width.
        noise: (n, e, e).
        push: (n, v) the intensity of the acceleration on each axis. A link has the mean of its two ends'.
        walk: (n, e) that of a random walk of the position.
        speed: (n, v) twice the variance of a new target's velocity.
        odds: (n,) the log of p_detect over the intensity of clutter.
        edge: (2, n) the log weight of a track that starts here, and of one that ends here.
        coupled: Whether any noise is correlated between x and y.
    """

    times: Floats
    seen: Floats
    noise: Floats
    push: Floats
    walk: Floats
    speed: Floats
    odds: Floats
    edge: Floats
    coupled: bool


class Messages(NamedTuple):
    """Those of one direction.

    Attributes:
        means: (n, e + v).
        covariances: (n, e + v, e + v).
        gain: (n,) the log odds of the piece, left open at this detection.
        whole: (n,) its log odds as a track that goes no further.
    """

    means: Floats
    covariances: Floats
    gain: Floats
    whole: Floats

    @classmethod
    def empty(cls, terms: Terms) -> "Messages":
        n, size = len(terms.times), terms.seen.shape[1] + terms.push.shape[1]
        return cls(np.zeros((n, size)), np.zeros((n, size, size)), np.zeros(n), np.zeros(n))


class Scratch(NamedTuple):
    mean: Floats
    covariance: Floats


@lean
def filter_all(terms: Terms, gaps: Gaps, before: Ints, direction: int, own: Messages, cross: Floats) -> None:
    """`before` (n,) is each detection's neighbour on the side that the filter comes from."""
    for step in range(len(before)):
        n = step if direction == FORWARD else len(before) - 1 - step
        advance(terms, gaps, before[n], n, direction, own, cross)


@lean_inline
def advance(terms: Terms, gaps: Gaps, last: int, n: int, direction: int, own: Messages, cross: Floats) -> None:
    """Renews the message of detection n, if it follows `last`; or if it is the first, for `NONE`."""
    mean, covariance, (e, v) = own.means[n], own.covariances[n], (terms.seen.shape[1], terms.push.shape[1])
    if last == NONE:
        mean.fill(0.0)
        covariance.fill(0.0)
        for a in range(e):
            mean[a] = terms.seen[n, a]
            for b in range(e):
                covariance[a, b] = terms.noise[n, a, b]
        for a in range(v):
            covariance[e + a, e + a] = terms.speed[n, a]
        gain = terms.edge[direction, n]
    else:
        predict(terms, own, last, n, terms.times[n], mean, covariance)
        gain = own.gain[last] + log_gap(gaps, last, n)
        gain += kalman.observe(mean, covariance, terms.seen[n], terms.noise[n], cross)
    squared, determinant = 0.0, 1.0
    for a in range(v):  # the other half of the prior
        variance = covariance[e + a, e + a] + terms.speed[n, a]
        squared, determinant = squared + mean[e + a] ** 2 / variance, determinant * variance
    own.gain[n] = gain + terms.odds[n]
    own.whole[n] = own.gain[n] + terms.edge[1 - direction, n] - (squared + math.log(determinant) + v * LOG_TWO_PI) / 2


@lean_inline
def predict(terms: Terms, own: Messages, n: int, other: int, time: float, mean: Floats, covariance: Floats) -> None:
    """Moves the message of detection n to an earlier or later `time`, on its link to `other`."""
    e, v, gap = terms.seen.shape[1], terms.push.shape[1], time - terms.times[n]
    for a in range(e + v):
        mean[a] = own.means[n, a]
        for b in range(e + v):
            covariance[a, b] = own.covariances[n, a, b]
    for x in range(v):
        kalman.coast(mean, covariance, x, e + x, gap, (terms.push[n, x] + terms.push[other, x]) / 2)
    for x in range(e):
        covariance[x, x] += abs(gap) * (terms.walk[n, x] + terms.walk[other, x]) / 2


@lean_inline
def disagreement(terms: Terms, own: Messages, head: int, others: Messages, tail: int, apart: Scratch) -> None:
    """How the tail's message differs from the head's at its time, and the covariance of that if they are one track."""
    predict(terms, own, head, tail, terms.times[tail], apart.mean, apart.covariance)
    for a in range(len(apart.mean)):
        apart.mean[a] = others.means[tail, a] - apart.mean[a]
        for b in range(a + 1):
            apart.covariance[a, b] += others.covariances[tail, a, b]


@lean_inline
def join(terms: Terms, gaps: Gaps, own: Messages, head: int, others: Messages, tail: int, apart: Scratch) -> float:
    """The log odds of the track that two pieces make, less their gains. It has Student's tails."""
    size, determinant = len(apart.mean), 1.0
    if terms.coupled:
        disagreement(terms, own, head, others, tail, apart)
        gaussian.cholesky(apart.covariance, apart.covariance, size)
        for a in range(size):
            determinant *= apart.covariance[a, a] ** 2
        squared = gaussian.whiten(apart.covariance, apart.mean, size)
    else:
        squared, determinant = _axis_by_axis(terms, own, head, others, tail)
    squared = (FREEDOM + size) * math.log1p(squared / FREEDOM)
    return log_gap(gaps, head, tail) - (squared + size * LOG_TWO_PI + math.log(determinant)) / 2


@lean_inline
def _axis_by_axis(terms: Terms, own: Messages, head: int, others: Messages, tail: int) -> tuple[float, float]:
    """The squared length of the `disagreement`, and its determinant, in closed form. Most of a sweep is spent here."""
    e, t, squared, determinant = terms.seen.shape[1], terms.times[tail] - terms.times[head], 0.0, 1.0
    near, far = own.covariances[head], others.covariances[tail]
    for x in range(e):
        apart = others.means[tail, x] - own.means[head, x]
        variance = near[x, x] + far[x, x] + abs(t) * (terms.walk[head, x] + terms.walk[tail, x]) / 2
        if x < terms.push.shape[1]:  # the velocity first, and then the position given that
            v, gained = e + x, abs(t) * (terms.push[head, x] + terms.push[tail, x]) / 2
            faster, spread = others.means[tail, v] - own.means[head, v], near[v, v] + far[v, v] + gained
            shared = near[x, v] + far[x, v] + t * (near[v, v] + gained / 2)
            apart -= t * own.means[head, v] + shared / spread * faster
            variance += t * (2 * near[x, v] + t * (near[v, v] + gained / 3)) - shared**2 / spread
            squared, determinant = squared + faster**2 / spread, determinant * spread
        squared, determinant = squared + apart**2 / variance, determinant * variance
    return squared, determinant


@kernel
def smooth(
    terms: Terms, forward: Messages, backward: Messages, heads: Ints, tails: Ints, times: Floats
) -> tuple[Floats, Floats]:
    """The means (m, e + v) and covariances (m, e, e) at `times`, between two detections. One of them may be `NONE`."""
    e, size = terms.seen.shape[1], forward.means.shape[1]
    means, covariances = np.empty((len(times), size)), np.empty((len(times), e, e))
    near, far, total, apart = np.empty((size, size)), np.empty((size, size)), np.empty((size, size)), np.empty(size)
    for m in range(len(times)):
        head, tail, mean = heads[m], tails[m], means[m]
        if head == NONE:
            predict(terms, backward, tail, tail, times[m], mean, near)
        else:
            predict(terms, forward, head, head if tail == NONE else tail, times[m], mean, near)
        for a in range(e):
            for b in range(e):
                covariances[m, a, b] = near[a, b]
        if head != NONE and tail != NONE:
            predict(terms, backward, tail, head, times[m], apart, far)
            for a in range(size):
                apart[a] -= mean[a]
                for b in range(size):
                    total[a, b] = near[a, b] + far[a, b]
            gaussian.cholesky(total, total, size)
            gaussian.whiten(total, apart, size)
            for a in range(size):
                gaussian.whiten(total, near[a], size)
                for c in range(size):
                    mean[a] += near[a, c] * apart[c]
            for a in range(e):  # P1 S^-1 P2, which unlike P1 - P1 S^-1 P1 loses no digits
                gaussian.whiten(total, far[a], size)
                for b in range(e):
                    covariances[m, a, b] = 0.0
                    for c in range(size):
                        covariances[m, a, b] += far[a, c] * near[b, c]
    return means, covariances


@kernel
def motion_evidence(terms: Terms, forward: Messages, backward: Messages, heads: Ints, tails: Ints) -> Floats:
    """(2, links, v + e) for each part Q of a link's noise, `push` and then `walk`: u'Qu, and its expected value.

    With S and d from `disagreement`, u is S^-1 d. Their difference is twice the log likelihood's slope by log Q.
    """
    e, v = terms.seen.shape[1], terms.push.shape[1]
    found, apart, u = (
        np.empty((2, len(heads), v + e)),
        Scratch(np.empty(e + v), np.empty((e + v, e + v))),
        np.empty(e + v),
    )
    inverse = apart.covariance
    for link in range(len(heads)):
        head, tail = heads[link], tails[link]
        disagreement(terms, forward, head, backward, tail, apart)
        for a in range(e + v):
            for b in range(a):
                inverse[b, a] = inverse[a, b]
        gaussian.invert(inverse, e + v)
        for a in range(e + v):
            u[a] = 0.0
            for b in range(e + v):
                u[a] += inverse[a, b] * apart.mean[b]
        t = terms.times[tail] - terms.times[head]
        for x in range(v):
            q, w = t * (terms.push[head, x] + terms.push[tail, x]) / 2, e + x
            found[0, link, x] = q * (t * t / 3 * u[x] ** 2 + t * u[x] * u[w] + u[w] ** 2)
            found[1, link, x] = q * (t * t / 3 * inverse[x, x] + t * inverse[x, w] + inverse[w, w])
        for x in range(e):
            q = t * (terms.walk[head, x] + terms.walk[tail, x]) / 2
            found[0, link, v + x], found[1, link, v + x] = q * u[x] ** 2, q * inverse[x, x]
    return found
