"""The random-walk chain of `binary-mcmc`."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from workbench.arrays import Floats
from workbench.compiled import lean

from .likelihood import Singles, tally, total


def metropolis(
    mean: Floats, root: Floats, sensors: Singles, terms: Singles, length: int, rng: Generator
) -> tuple[Singles, float]:
    """A random walk from the prediction, one target at a time: its states (length, targets, 4) and acceptance rate."""
    states = np.empty((length, *mean.shape), np.float32)
    steps = 0.7 * rng.standard_normal((length, *mean.shape))
    thresholds = -rng.exponential(size=(length, len(mean)))
    approached = np.zeros(len(terms), np.int32)
    accepted = _walk(mean, root, sensors, terms, steps, thresholds, np.zeros(mean.shape), states, approached)
    return states, accepted / thresholds.size


@lean
def _walk(
    mean: Floats,
    root: Floats,
    sensors: Singles,
    terms: Singles,
    steps: Floats,
    thresholds: Floats,
    normals: Floats,
    states: Singles,
    approached: NDArray[np.int32],
) -> int:
    accepted = 0
    for j in range(len(mean)):
        for k in range(4):
            states[-1, j, k] = mean[j, k]
        tally(sensors, states[-1, j, 0], states[-1, j, 1], states[-1, j, 2], states[-1, j, 3], 1, approached)
    current = total(terms, approached)
    for n in range(len(states)):
        for j in range(len(mean)):
            x, y, vx, vy = states[n - 1, j]
            new = states[n, j]
            change = 0.0
            for k in range(4):
                new[k], change = mean[j, k], change - steps[n, j, k] * (normals[j, k] + steps[n, j, k] / 2)
                for other in range(4):
                    new[k] += root[j, k, other] * (normals[j, other] + steps[n, j, other])
            tally(sensors, x, y, vx, vy, -1, approached)
            tally(sensors, new[0], new[1], new[2], new[3], 1, approached)
            proposed = total(terms, approached)
            if proposed - current + change > thresholds[n, j]:
                current = proposed
                accepted = accepted + 1
                for k in range(4):
                    normals[j, k] += steps[n, j, k]
            else:
                tally(sensors, new[0], new[1], new[2], new[3], -1, approached)
                tally(sensors, x, y, vx, vy, 1, approached)
                new[0] = x
                new[1] = y
                new[2] = vx
                new[3] = vy
    return accepted
