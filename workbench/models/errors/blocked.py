"""A blocked path: a link or a sensor hears only a reflection, and so reads long, for a while or for ever.

Each path is a hidden Markov chain. It is clear, or blocked with some excess length. After a time of `duration`, on
average, its state is drawn anew: blocked with the probability `share`, and by an excess that is half-Cauchy, so that
any amount is possible. The excess is then the same from reading to reading. So a hundred readings through one wall
count as one wall, and not as a hundred proofs that the target is further away.

Excesses lie on a geometric grid, and each level has the width of its cell. The forward-backward recursions then give
the density of the residuals and each reading's state exactly, at a cost of readings times levels. See Rabiner, "A
tutorial on hidden Markov models and selected applications in speech recognition" (1989), and Morelli, Nicoli, Rampa and
Spagnolini, "Hidden Markov models for radio localization in mixed LOS/NLOS conditions" (2007).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...core.arrays import Floats
from ...core.compiled import kernel
from .noise import Noise, noise_terms
from .series import Series

LEVEL_RATIO = 1.5  # between one level of excess and the next
CELL_WIDTH = (LEVEL_RATIO - 1) / (LEVEL_RATIO + 1)  # of a level: so far on each side reaches halfway to the next


class Blockages(NamedTuple):
    """What residuals say of the paths' states. Each array is (m,), in the readings' order.

    Attributes:
        log_density: That of all the residuals.
        p_blocked: The probability that a reading's path was blocked.
        excesses: The mean of its excess, where a clear path has 0.
        weights: Its weight in least squares, which is about 1 / sigma^2 for a clear path.
        working: The residual that least squares takes, from which the excess is taken off.
    """

    log_density: float
    p_blocked: Floats
    excesses: Floats
    weights: Floats
    working: Floats


class BlockedPath(NamedTuple):
    """How often paths are blocked, by how much, and for how long.

    Attributes:
        share: The probability that a path is blocked.
        excess: The median of what a blocked path reads too long, in the readings' unit.
        duration: The mean time between changes. It may be infinite.
        shortest: The least excess; a shorter one is raised to this. Where clear paths have small offsets of their own,
            it keeps those from passing for blockages.
    """

    share: float
    excess: float
    duration: float = math.inf
    shortest: float = 0.0

    def sample(self, series: Series, rng: Generator) -> Floats:
        """(m,) the excess of each reading.

        Args:
            series: Each is a path.
            rng: Draws them.
        """
        count = len(series.order)
        blocked = rng.random(count) < self.share
        fresh = blocked * np.maximum(self.excess * np.abs(rng.standard_cauchy(count)), self.shortest)
        changes = rng.random(count) >= series.persistences(self.duration)
        last_change = np.maximum.accumulate(np.where(changes, np.arange(count), 0))
        excesses = np.empty(count)
        excesses[series.order] = fresh[last_change]
        return excesses

    def infer(self, series: Series, residuals: Floats, sigmas: Floats, noise: Noise) -> Blockages:
        """The density of residuals that are these excesses plus noise, and the posterior of the paths' states.

        Args:
            series: Each is a path.
            residuals: (m,) measured less predicted.
            sigmas: (m,) the scale of each reading's noise.
            noise: Its distribution.
        """
        levels, priors = self._grid(max(float(sigmas.min()), self.shortest), float(residuals.max()))
        order = series.order
        persistences = series.persistences(self.duration)
        results = np.empty((4, len(order)))
        log_density, results[:, order] = _forward_backward(
            levels, priors, persistences, residuals[order], sigmas[order], noise
        )
        p_blocked, excesses, weights, working = results
        return Blockages(log_density, p_blocked, excesses, weights, working)

    def _grid(self, sigma: float, longest: float) -> tuple[Floats, Floats]:
        """The levels of excess, from 0 for a clear path to beyond the longest residual, and their probabilities."""
        count = 1 + math.ceil(math.log(max(longest / sigma, 1), LEVEL_RATIO))
        levels = sigma * LEVEL_RATIO ** np.arange(count)
        upper_edges = levels * (1 + CELL_WIDTH)
        masses = np.diff(np.arctan(upper_edges / self.excess), prepend=0) / (math.pi / 2)
        return np.append(0.0, levels), np.append(1 - self.share, self.share * masses)


@kernel
def _forward_backward(
    levels: Floats, priors: Floats, persistences: Floats, residuals: Floats, sigmas: Floats, noise: Noise
) -> tuple[float, Floats]:
    """The log density, and (4, m) the arrays of `Blockages`."""
    count = len(residuals)
    states = len(levels)
    densities = np.empty((count, states))
    weights = np.empty((count, states))
    working = np.empty((count, states))
    for k in range(count):
        for state in range(states):
            scale = math.sqrt(sigmas[k] ** 2 + (CELL_WIDTH * levels[state]) ** 2)
            density, weight, working_z = noise_terms(noise, (residuals[k] - levels[state]) / scale)
            densities[k, state] = density / scale + 1e-300
            weights[k, state] = weight / scale**2
            working[k, state] = working_z * scale

    filtered = np.empty((count, states))
    totals = np.zeros(count)
    for k in range(count):
        for state in range(states):
            kept = persistences[k] * filtered[k - 1, state] if persistences[k] else 0.0
            filtered[k, state] = (kept + (1 - persistences[k]) * priors[state]) * densities[k, state]
            totals[k] += filtered[k, state]
        for state in range(states):
            filtered[k, state] /= totals[k]

    results = np.zeros((4, count))
    later = np.ones(states)  # the likelihood of the later readings in each state, over their density
    for k in range(count - 1, -1, -1):
        if_redrawn = 0.0
        for state in range(states):
            posterior = filtered[k, state] * later[state]
            results[0, k] += posterior if state else 0.0
            results[1, k] += posterior * levels[state]
            results[2, k] += posterior * weights[k, state]
            results[3, k] += posterior * weights[k, state] * working[k, state]
            later[state] = min(later[state] * densities[k, state] / totals[k], 1e300)
            if_redrawn += priors[state] * later[state]
        results[3, k] /= results[2, k] + 1e-300
        for state in range(states):
            later[state] = persistences[k] * later[state] + (1 - persistences[k]) * if_redrawn
    return float(np.log(totals).sum()), results
