"""The motion model: its values, its steps, its rare leaps, and the prior of the first state."""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats
from workbench.compiled import lean
from workbench.toolkit.kalman import DampedSteps, damped_steps

from . import tuned

STATE = 4  # x, y, vx, vy


class Motion(NamedTuple):
    """The arguments of `kalman.damped_steps`."""

    speed: float
    memory: float
    jitter: float


def steps_of(motion: Motion, gaps: Floats, silent: Bools) -> DampedSteps:
    """The motion over each gap. However straight it goes while it listens, a receiver may turn during a silence."""
    memory = np.where(silent, min(motion.memory, tuned.SILENT_MEMORY), motion.memory)
    return damped_steps(gaps, motion.speed, memory, motion.jitter)


@lean
def leap_density(speed: float, gap: float, squared: float) -> float:
    """Of a leap to a place at this squared distance from the expected one: its chance, times Cauchy's law."""
    scale = 1 + speed * gap
    return tuned.LEAP_CHANCE * scale / (2 * math.pi * (scale**2 + squared) * math.sqrt(scale**2 + squared))


def leaps_of(track: Floats, motion: Motion, gaps: Floats, sigma: float) -> Floats:
    """(n,) the squares of a track's leaps, and 0 elsewhere. As variances, they keep a leap from bending the clocks."""
    squares = np.sum(np.diff(track, axis=0, prepend=track[:1]) ** 2, axis=1)
    usual = (motion.speed * gaps) ** 2 + motion.jitter**2 * gaps + sigma**2
    return np.where(squares > tuned.SURE_LEAP**2 * usual, squares, 0.0)


def starting_point(motion: Motion, gaps: Floats, fixes: Floats) -> tuple[Floats, Floats]:
    """A vague mean and covariance at the first time: about the first fix, and wider than the way there."""
    first = int(np.isnan(fixes[:, 0]).argmin())
    wait = float(gaps[: first + 1].sum())
    way = wait * (min(wait, 2 * motion.memory) * motion.speed**2 + motion.jitter**2)
    return np.array([*fixes[first], 0.0, 0.0]), np.diag(np.repeat([tuned.VAGUE_VARIANCE + 2 * way, motion.speed**2], 2))
