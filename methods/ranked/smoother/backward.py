"""The backward pass: whole tracks from the filter's hypotheses."""

import math

import numpy as np
from numpy.random import Generator

from workbench.arrays import Floats, Ints
from workbench.compiled import lean, lean_inline
from workbench.toolkit.gaussian import cholesky, whiten
from workbench.toolkit.kalman import DampedSteps, predict_damped

from .forward import Filtered
from .mixture import Mixture, copy
from .motion import STATE, leap_density


def best_history(filtered: Filtered) -> tuple[Floats, Ints, Ints]:
    """The filtered positions (n, 2), labels (n, r) and stepping clocks (n,) of the hypothesis that ends heaviest."""
    bounds = filtered.bounds
    hypotheses = filtered.hypotheses
    line = [bounds[-2] + hypotheses.weights[bounds[-2] : bounds[-1]].argmax()]
    for start in bounds[-3::-1]:
        line.append(start + hypotheses.parent[line[-1]])
    return hypotheses.means[line[::-1], :2], hypotheses.labels[line[::-1]], hypotheses.stepped[line[::-1]]


def draw_tracks(filtered: Filtered, draws: int, rng: Generator) -> Floats:
    """Independent draws (k, n, 2) of the track.

    At each time, from the last to the first, a draw picks a hypothesis by how well it leads to the state already
    drawn after it. It then draws from that hypothesis, moves that draw forward with noise, and corrects it by the
    gain times what it missed by, which gives the conditional Gaussian with no further factorization. Where the
    filter tried a leap, a draw may pick that too, and the state after it then says no more.

    Args:
        filtered: From `run_forward`.
        draws: k.
        rng: For the picks and the noise.
    """
    times = len(filtered.fix_errors)
    most = int(np.diff(filtered.bounds).max())
    states = np.zeros((draws, times + 1, STATE))
    normals = rng.standard_normal((draws, times, 2 * STATE))  # for the hypothesis, and for the motion
    _draw(filtered, normals, rng.random((draws, times)), Mixture.empty(most, STATE, 0, 0), np.empty(2 * most), states)
    return states[:, :-1, :2]


@lean
def _draw(filtered: Filtered, normals: Floats, uniforms: Floats, ahead: Mixture, odds: Floats, states: Floats) -> None:
    """`ahead` gets each time's hypotheses moved one gap on, with log weights, and factors for covariances."""
    steps = filtered.steps
    bounds = filtered.bounds
    hypotheses = filtered.hypotheses
    roots = ahead.covariances
    miss = ahead.vector
    root = ahead.root
    for t in range(len(bounds) - 2, -1, -1):
        count = bounds[t + 1] - bounds[t]
        last = t == len(bounds) - 2
        for h in range(count):
            copy(hypotheses, bounds[t] + h, ahead, h)
            if not last:
                predict_damped(ahead.means[h], roots[h], steps, t + 1)
                cholesky(roots[h], roots[h], STATE)
                ahead.weights[h] /= roots[h, 0, 0] * roots[h, 1, 1] * roots[h, 2, 2] * roots[h, 3, 3]
            ahead.weights[h] = math.log(ahead.weights[h])
        for k in range(len(states)):
            state = states[k, t]
            after = states[k, t + 1]
            for h in range(count):
                for a in range(STATE):
                    miss[a] = after[a] - ahead.means[h, a]
                odds[h] = ahead.weights[h] - (0.0 if last else whiten(roots[h], miss, STATE) / 2)
            gap = 0.0 if last else filtered.leaps[t + 1]
            for h in range(count if gap else 0):
                odds[count + h] = math.log(hypotheses.weights[bounds[t] + h])
                odds[count + h] += _log_leap(ahead.means[h], after, filtered.speed, gap)
            leapt, h = divmod(_pick(odds[: 2 * count if gap else count], uniforms[k, t]), count)
            covariance = hypotheses.covariances[bounds[t] + h]
            cholesky(covariance, root, STATE)
            for a in range(STATE):
                state[a] = hypotheses.means[bounds[t] + h, a]
                for b in range(a + 1):
                    state[a] += root[a, b] * normals[k, t, b]
            if not last and not leapt:
                _move_and_miss(state, after, steps, t + 1, normals[k, t, STATE:], miss)
                _condition(state, covariance, roots[h], steps, t + 1, miss)


@lean_inline
def _log_leap(expected: Floats, after: Floats, speed: float, gap: float) -> float:
    """The log density of a leap to the state `after`, with a new velocity. Like the others, it is times (2 pi)^2."""
    place = leap_density(speed, gap, (after[0] - expected[0]) ** 2 + (after[1] - expected[1]) ** 2)
    return math.log(2 * math.pi * place / speed**2) - float(after[2] ** 2 + after[3] ** 2) / (2 * speed**2)


@lean_inline
def _move_and_miss(state: Floats, after: Floats, steps: DampedSteps, gap: int, normals: Floats, miss: Floats) -> None:
    """`miss` gets `after`, less a draw of where `state` goes."""
    noise = math.sqrt(steps.position_noise[gap])
    shared = steps.shared_noise[gap] / noise
    own = math.sqrt(max(steps.velocity_noise[gap] - shared**2, 0.0))
    for x in range(2):
        miss[x] = after[x] - state[x] - steps.coast[gap] * state[x + 2] - noise * normals[x]
        miss[x + 2] = after[x + 2] - steps.decay[gap] * state[x + 2] - shared * normals[x] - own * normals[x + 2]


@lean_inline
def _condition(state: Floats, covariance: Floats, root: Floats, steps: DampedSteps, gap: int, miss: Floats) -> None:
    """state += P F' (root root')^-1 miss."""
    whiten(root, miss, STATE)
    for a in range(STATE - 1, -1, -1):
        for b in range(a + 1, STATE):
            miss[a] -= root[b, a] * miss[b]
        miss[a] /= root[a, a]
    for x in range(2):
        pull = steps.coast[gap] * miss[x] + steps.decay[gap] * miss[x + 2]
        for a in range(STATE):
            state[a] += covariance[a, x] * miss[x] + covariance[a, x + 2] * pull


@lean
def _pick(log_odds: Floats, uniform: float) -> int:
    top = -math.inf
    total = 0.0
    picked = 0
    for value in log_odds:
        top = max(top, value)
    for h in range(len(log_odds)):
        total += math.exp(log_odds[h] - top)
        log_odds[h] = total
    for reached in log_odds[:-1]:
        picked += reached <= uniform * total
    return picked
