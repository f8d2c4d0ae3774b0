"""The backward pass: draws of the whole track from the filter's hypotheses.

This is backward sampling, as in Carter and Kohn, "On Gibbs sampling for state space models" (1994), for a mixture. At
each time, from the last to the first, a draw picks a hypothesis by its weight, times the density with which it leads to
the state already drawn for the next time. It then draws from that hypothesis, conditioned on that next state.

The conditioning needs no further factorization. Draw a state from the hypothesis, move it on with process noise, and
correct it by the smoother's gain times what it misses the next state by. Where the filter tried a leap, a draw may also
pick "this hypothesis, and then a leap", and the next state then says no more about it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from workbench.arrays import Floats, Ints
from workbench.compiled import lean, lean_inline
from workbench.toolkit.gaussian import cholesky, whiten

from .forward import Filtered
from .mixture import Mixture
from .motion import DELAY, STATE, Transitions, leap_density, predict_state


class History(NamedTuple):
    """One hypothesis at each time."""

    positions: Floats  # (n, 2) filtered, not smoothed
    labels: Ints  # (n, r)
    stepped: Ints  # (n,) the clock that stepped, or NO_CLOCK


class _Predictions(NamedTuple):
    """The c hypotheses of one time, moved on to the next, and scratch space."""

    means: Floats  # (c, 5)
    roots: Floats  # (c, 5, 5) the Cholesky factors of their covariances
    log_peaks: Floats  # (c,) the log of each one's weight over its root's determinant
    log_odds: Floats  # (2 c,) of each without a leap, and then of each with one
    residual: Floats  # (5,) scratch
    root: Floats  # (5, 5) scratch


def best_history(filtered: Filtered) -> History:
    """The hypothesis that is heaviest at the end, and its ancestors."""
    bounds = filtered.bounds
    hypotheses = filtered.hypotheses
    last_weights = hypotheses.weights[bounds[-2] : bounds[-1]]
    lineage = [bounds[-2] + last_weights.argmax()]
    for start in bounds[-3::-1]:
        lineage.append(start + hypotheses.parent[lineage[-1]])
    lineage.reverse()
    return History(hypotheses.means[lineage, :2], hypotheses.labels[lineage], hypotheses.stepped[lineage])


def draw_tracks(filtered: Filtered, draws: int, rng: Generator) -> tuple[Floats, Floats]:
    """Independent draws of the track (draws, n, 2), and with each of the slow delay (draws, n)."""
    times = len(filtered.bounds) - 1
    capacity = int(np.diff(filtered.bounds).max())
    predictions = _Predictions(
        means=np.empty((capacity, STATE)),
        roots=np.empty((capacity, STATE, STATE)),
        log_peaks=np.empty(capacity),
        log_odds=np.empty(2 * capacity),
        residual=np.empty(STATE),
        root=np.empty((STATE, STATE)),
    )
    normals = rng.standard_normal((draws, times, 2 * STATE))  # for the hypothesis, and for the process noise
    uniforms = rng.random((draws, times))
    states = np.zeros((draws, times, STATE))
    _draw_last_states(filtered, normals, uniforms, predictions, states)
    _draw_earlier_states(filtered, normals, uniforms, predictions, states)
    return states[:, :, :2], states[:, :, DELAY]


@lean
def _draw_last_states(
    filtered: Filtered, normals: Floats, uniforms: Floats, predictions: _Predictions, states: Floats
) -> None:
    """At the last time, the filter's mixture is already the posterior."""
    t = states.shape[1] - 1
    start = filtered.bounds[t]
    log_odds = predictions.log_odds[: filtered.bounds[t + 1] - start]
    for k in range(len(states)):
        for h in range(len(log_odds)):
            log_odds[h] = math.log(filtered.hypotheses.weights[start + h])
        picked = _pick(log_odds, uniforms[k, t])
        _draw_state(filtered.hypotheses, start + picked, normals[k, t], predictions.root, states[k, t])


@lean
def _draw_earlier_states(
    filtered: Filtered, normals: Floats, uniforms: Floats, predictions: _Predictions, states: Floats
) -> None:
    hypotheses = filtered.hypotheses
    transitions = filtered.transitions
    residual = predictions.residual
    for t in range(states.shape[1] - 2, -1, -1):
        start = filtered.bounds[t]
        count = filtered.bounds[t + 1] - start
        _predict(filtered, t, predictions)
        for k in range(len(states)):
            state = states[k, t]
            next_state = states[k, t + 1]
            choices = _weigh(filtered, t, predictions, next_state)
            picked = _pick(predictions.log_odds[:choices], uniforms[k, t])
            is_leap = picked >= count
            h = picked - count if is_leap else picked

            _draw_state(hypotheses, start + h, normals[k, t], predictions.root, state)
            if not is_leap:
                _simulate_residual(state, next_state, transitions, t + 1, normals[k, t, STATE:], residual)
                covariance = hypotheses.covariances[start + h]
                _apply_gain(state, covariance, predictions.roots[h], transitions, t + 1, residual)


@lean_inline
def _predict(filtered: Filtered, t: int, predictions: _Predictions) -> None:
    """Move the hypotheses of time t on to the next time."""
    hypotheses = filtered.hypotheses
    start = filtered.bounds[t]
    for h in range(filtered.bounds[t + 1] - start):
        mean = predictions.means[h]
        root = predictions.roots[h]  # it holds the covariance until that is factored
        for a in range(STATE):
            mean[a] = hypotheses.means[start + h, a]
            for b in range(STATE):
                root[a, b] = hypotheses.covariances[start + h, a, b]
        predict_state(mean, root, filtered.transitions, t + 1)
        cholesky(root, root, STATE)
        determinant = root[0, 0] * root[1, 1] * root[2, 2] * root[3, 3] * root[DELAY, DELAY]
        predictions.log_peaks[h] = math.log(hypotheses.weights[start + h] / determinant)


@lean_inline
def _weigh(filtered: Filtered, t: int, predictions: _Predictions, next_state: Floats) -> int:
    """Fill `predictions.log_odds` for the ways from time t to the next state, and return their number."""
    start = filtered.bounds[t]
    count = int(filtered.bounds[t + 1] - start)
    residual = predictions.residual
    for h in range(count):
        for a in range(STATE):
            residual[a] = next_state[a] - predictions.means[h, a]
        squared_distance = whiten(predictions.roots[h], residual, STATE)
        predictions.log_odds[h] = predictions.log_peaks[h] - squared_distance / 2

    gap = filtered.leap_gaps[t + 1]
    if gap == 0:
        return count
    for h in range(count):
        log_weight = math.log(filtered.hypotheses.weights[start + h])
        log_density = _log_leap_density(predictions.means[h], next_state, filtered.speed, gap)
        delay_variance = _squared_norm(predictions.roots[h, DELAY])
        delay_change = next_state[DELAY] - predictions.means[h, DELAY]
        log_density -= (delay_change**2 / delay_variance + math.log(delay_variance)) / 2
        predictions.log_odds[count + h] = log_weight + log_density
    return 2 * count


@lean_inline
def _squared_norm(row: Floats) -> float:
    total = 0.0
    for value in row:
        total += value**2
    return total


@lean_inline
def _log_leap_density(expected: Floats, next_state: Floats, speed: float, gap: float) -> float:
    """The log density of a leap to the next state, with a new velocity. Like the other odds, it is times (2 pi)^2."""
    squared_distance = (next_state[0] - expected[0]) ** 2 + (next_state[1] - expected[1]) ** 2
    squared_speed = float(next_state[2] ** 2 + next_state[3] ** 2)
    position_density = leap_density(speed, gap, squared_distance)
    return math.log(2 * math.pi * position_density / speed**2) - squared_speed / (2 * speed**2)


@lean
def _pick(log_odds: Floats, uniform: float) -> int:
    """Draw an index in proportion to the odds. It overwrites `log_odds`."""
    greatest = -math.inf
    for value in log_odds:
        greatest = max(greatest, value)

    cumulative = log_odds
    total = 0.0
    for h in range(len(log_odds)):
        total += math.exp(log_odds[h] - greatest)
        cumulative[h] = total

    picked = 0
    while picked < len(cumulative) - 1 and cumulative[picked] <= uniform * total:
        picked += 1
    return picked


@lean_inline
def _draw_state(hypotheses: Mixture, h: int, normals: Floats, root: Floats, state: Floats) -> None:
    """Fill `state` with a draw from hypothesis h. `root` is scratch."""
    cholesky(hypotheses.covariances[h], root, STATE)
    for a in range(STATE):
        state[a] = hypotheses.means[h, a]
        for b in range(a + 1):
            state[a] += root[a, b] * normals[b]


@lean_inline
def _simulate_residual(
    state: Floats, next_state: Floats, transitions: Transitions, gap: int, normals: Floats, residual: Floats
) -> None:
    """Fill `residual` with the next state, less a draw of where `state` goes over the gap with that index."""
    receiver = transitions.receiver
    # The Cholesky factor of one axis's process noise.
    position_root = math.sqrt(receiver.position_noise[gap])
    shared_root = receiver.shared_noise[gap] / position_root
    velocity_root = math.sqrt(max(receiver.velocity_noise[gap] - shared_root**2, 0.0))
    for x in range(2):
        v = x + 2
        position = state[x] + receiver.coast[gap] * state[v] + position_root * normals[x]
        velocity = receiver.decay[gap] * state[v] + shared_root * normals[x] + velocity_root * normals[v]
        residual[x] = next_state[x] - position
        residual[v] = next_state[v] - velocity

    delay_root = math.sqrt(transitions.delay.noise[gap])
    residual[DELAY] = next_state[DELAY] - transitions.delay.decay[gap] * state[DELAY] - delay_root * normals[DELAY]


@lean_inline
def _apply_gain(
    state: Floats, covariance: Floats, root: Floats, transitions: Transitions, gap: int, residual: Floats
) -> None:
    """Add P F' (L L')^-1 residual to the state, for the covariance P, the transition F and the prediction's root L."""
    whiten(root, residual, STATE)
    for a in range(STATE - 1, -1, -1):
        for b in range(a + 1, STATE):
            residual[a] -= root[b, a] * residual[b]
        residual[a] /= root[a, a]

    receiver = transitions.receiver
    for x in range(2):
        v = x + 2
        by_velocity = receiver.coast[gap] * residual[x] + receiver.decay[gap] * residual[v]
        for a in range(STATE):
            state[a] += covariance[a, x] * residual[x] + covariance[a, v] * by_velocity
    for a in range(STATE):
        state[a] += covariance[a, DELAY] * transitions.delay.decay[gap] * residual[DELAY]
