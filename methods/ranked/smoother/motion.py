"""How the state moves: its process noise, the receiver's rare leaps, and the prior of the first state.

On each axis the velocity is an Ornstein-Uhlenbeck process, and the position also takes a random walk:

    dx = v dt + jitter dW,        dv = -v / memory dt + speed sqrt(2 / memory) dW'.

A long memory gives straight lines and a short one a random walk, so the data can choose anything between. In each
cycle the receiver may also leap to anywhere, with a small probability. Real receivers do not, but a filter that has
lost the track needs such a move to get back to it.

The last entry of the state is the value of the slow `delay`.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats
from workbench.compiled import lean, lean_inline
from workbench.models.errors import DriftSteps, predict_drift
from workbench.toolkit.kalman import DampedSteps, damped_steps, predict_damped

from . import tuned
from .delay import Delay

STATE = 5  # the entries of the state: x, y, vx, vy and the slow delay
DELAY = 4  # the place of that last one
VAGUE_VARIANCE = 100.0  # of the first position; so wide that the fix decides, and not this


class Motion(NamedTuple):
    """The parameters of the motion model."""

    speed: float  # the standard deviation of the velocity on each axis
    memory: float  # the time in which the velocity's correlation falls to 1/e
    jitter: float  # the standard deviation of the random walk after one cycle


class Transitions(NamedTuple):
    """How the state changes over the gap before each of the n times."""

    receiver: DampedSteps
    delay: DriftSteps


def transitions_of(motion: Motion, delay: Delay, gaps: Floats, silent: Bools) -> Transitions:
    """The transition and the process noise over each gap.

    However straight it goes while it listens, a receiver may turn during a silence, so its memory is limited there.
    """
    memory = np.where(silent, min(motion.memory, tuned.MEMORY), motion.memory)
    return Transitions(damped_steps(gaps, motion.speed, memory, motion.jitter), delay.drift.steps(gaps))


@lean_inline
def predict_state(mean: Floats, covariance: Floats, transitions: Transitions, t: int) -> None:
    """Move a Gaussian on to time t, in place. Any entries after the state's stay as they are."""
    predict_damped(mean, covariance, transitions.receiver, t)
    predict_drift(mean, covariance, DELAY, transitions.delay, t)


@lean
def leap_density(speed: float, gap: float, squared_distance: float) -> float:
    """The probability of a leap, times the bivariate Cauchy density of landing so far from the expected position."""
    scale = 1 + speed * gap
    spread = scale**2 + squared_distance
    return tuned.P_LEAP * scale / (2 * math.pi * spread * math.sqrt(spread))


def leap_variances(track: Floats, motion: Motion, gaps: Floats, sigma: float) -> Floats:
    """(n,) the squared length of each move of a track (n, 2) that is a leap, and 0 for the other moves.

    The linear model adds these to its process noise, so that it does not bend the clocks to explain a leap.
    """
    moves = np.diff(track, axis=0, prepend=track[:1])
    squared_lengths = np.sum(moves**2, axis=1)
    usual_variances = (motion.speed * gaps) ** 2 + motion.jitter**2 * gaps + sigma**2
    is_leap = squared_lengths > tuned.IMPLAUSIBLE_SIGMAS**2 * usual_variances
    return np.where(is_leap, squared_lengths, 0.0)


def initial_state(motion: Motion, delay: Delay, gaps: Floats, fixes: Floats) -> tuple[Floats, Floats]:
    """A vague mean (5,) and covariance (5, 5) at the first time: about the first fix, and wider than the way there."""
    first_fix = int(np.isnan(fixes[:, 0]).argmin())
    wait = float(gaps[: first_fix + 1].sum())
    straight_time = min(wait, 2 * motion.memory)
    travel_variance = wait * (straight_time * motion.speed**2 + motion.jitter**2)
    position_variance = VAGUE_VARIANCE + 2 * travel_variance

    mean = np.append(fixes[first_fix], [0.0, 0.0, 0.0])
    variances = np.repeat([position_variance, motion.speed**2, delay.drift.sigma**2], [2, 2, 1])
    return mean, np.diag(variances)
