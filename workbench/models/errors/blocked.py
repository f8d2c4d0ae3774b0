"""A blocked path: a link or a sensor hears only a reflection, and so reads long, for a while or for ever.

Each path is a hidden Markov chain. It is clear, or blocked with some excess length. After a time of `duration`, on
average, its state is drawn anew: blocked with the probability `share`, and by an excess that is half-Cauchy, so that
any amount is possible. The excess is then the same from reading to reading. So a hundred readings through one wall
count as one wall, and not as a hundred proofs that the target is further away.

A longer path meets more walls, so the odds of a blockage may grow as a power of its length.

Excesses lie on a geometric grid, and each level has the width of its cell. The forward-backward recursions then give
the density of the residuals and each reading's state exactly, at a cost of readings times levels. See Rabiner, "A
tutorial on hidden Markov models and selected applications in speech recognition" (1989), and Morelli, Nicoli, Rampa and
Spagnolini, "Hidden Markov models for radio localization in mixed LOS/NLOS conditions" (2007). The same
recursions count the changes of state, from which `em_step` learns the model, as Baum and Welch's algorithm does.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import expit, logit

from ...core.arrays import Floats
from ...core.compiled import kernel, lean_inline
from .noise import Noise, noise_terms
from .series import Series

LEVEL_RATIO = 1.5  # between one level of excess and the next
CELL_WIDTH = (LEVEL_RATIO - 1) / (LEVEL_RATIO + 1)  # of a level: so far on each side reaches halfway to the next
LOG_ODDS_SIGMA = 3.0  # of the prior on the log odds of a blockage and on their growth; it only keeps them finite


class Blockages(NamedTuple):
    """What residuals say of the paths' states. Each array is (m,), in the readings' order.

    Attributes:
        log_density: That of all the residuals.
        p_blocked: The probability that a reading's path was blocked.
        excesses: The mean of its excess, where a clear path has 0.
        weights: Its weight in least squares, which is about 1 / sigma^2 for a clear path.
        working: The residual that least squares takes, from which the excess is taken off.
        p_changed: The probability that its path's state was drawn anew since the last reading.
        p_newly_blocked: The probability that it was, and came out blocked.
        log_predictions: The log density of its residual, given the earlier ones. Their sum is `log_density`.
        new_excess: Not an array: the median excess of those draws; or NaN if no residual is long enough for one.
    """

    log_density: float
    p_blocked: Floats
    excesses: Floats
    weights: Floats
    working: Floats
    p_changed: Floats
    p_newly_blocked: Floats
    log_predictions: Floats
    new_excess: float


class BlockedPath(NamedTuple):
    """How often paths are blocked, by how much, and for how long.

    Attributes:
        share: The probability that a path is blocked.
        excess: The median of what a blocked path reads too long, in the readings' unit.
        duration: The mean time between changes. It may be infinite.
        shortest: The least excess; a shorter one is raised to this. Where clear paths have small offsets of their own,
            it keeps those from passing for blockages.
        growth: The odds of a blockage go as this power of a path's length. `share` is that at a length of 1.
    """

    share: float
    excess: float
    duration: float = math.inf
    shortest: float = 0.0
    growth: float = 0.0

    @property
    def is_at_bound(self) -> bool:
        """Whether most blockages are in the grid's lowest cell. They may then be errors of another kind."""
        return self.excess <= self.shortest * (1 + CELL_WIDTH) * (1 + 1e-9)

    def shares(self, lengths: Floats) -> Floats:
        """(m,) the probabilities that paths are blocked.

        Args:
            lengths: (m,) theirs, above 0.
        """
        if not self.growth:
            return np.full(len(lengths), float(self.share))
        return np.asarray(expit(logit(self.share) + self.growth * np.log(lengths)))

    def sample(self, series: Series, rng: Generator, lengths: Floats | None = None) -> Floats:
        """(m,) the excess of each reading.

        Args:
            series: Each is a path.
            rng: Draws them.
            lengths: (m,) those of the paths; by default 1.
        """
        count = len(series.order)
        blocked = rng.random(count) < self.shares(np.ones(count) if lengths is None else lengths)
        fresh = blocked * np.maximum(self.excess * np.abs(rng.standard_cauchy(count)), self.shortest)
        changes = rng.random(count) >= series.persistences(self.duration)
        last_change = np.maximum.accumulate(np.where(changes, np.arange(count), 0))
        excesses = np.empty(count)
        excesses[series.order] = fresh[last_change]
        return excesses

    def infer(
        self,
        series: Series,
        residuals: Floats,
        sigmas: Floats,
        noise: Noise,
        lengths: Floats | None = None,
        counts: Floats | None = None,
    ) -> Blockages:
        """The density of residuals that are these excesses plus noise, and the posterior of the paths' states.

        Args:
            series: Each is a path.
            residuals: (m,) measured less predicted.
            sigmas: (m,) the scale of each reading's noise.
            noise: Its distribution.
            lengths: (m,) those of the paths; by default 1.
            counts: (m,) what each reading counts for, if the noise is correlated too. Its density is raised to that
                power, which its weight does not include.
        """
        order = series.order
        ones = np.ones(len(order))
        levels, masses = self._grid(max(float(sigmas.min()), self.shortest), float(residuals.max()))
        chain = _Chain(
            masses, self.shares(ones if lengths is None else lengths[order]), series.persistences(self.duration)
        )
        terms = _terms(levels, residuals[order], sigmas[order], ones if counts is None else counts[order], noise)

        results = np.empty((7, len(order)))
        results[:, order], draws = _forward_backward(levels, chain, terms)
        return Blockages._make([float(results[-1].sum()), *results, _median(levels[1:], draws[1:])])

    def em_step(self, series: Series, blockages: Blockages, lengths: Floats | None = None) -> "BlockedPath":
        """A model that explains the residuals better. An infinite duration stays so.

        Args:
            series: Each is a path.
            blockages: What `infer` made of the residuals, under this model.
            lengths: (m,) those of the paths. Without them, no growth is learnt.
        """
        log_lengths = np.zeros(len(series.order)) if lengths is None else np.log(lengths)
        log_odds, growth = _fit_odds(np.array([logit(self.share), self.growth]), log_lengths, blockages)
        excess = self.excess if math.isnan(blockages.new_excess) else blockages.new_excess
        duration = self._next_duration(series, blockages.p_changed[series.order])
        return self._replace(share=float(expit(log_odds)), excess=excess, duration=duration, growth=float(growth))

    def _next_duration(self, series: Series, p_changed: Floats) -> float:
        """The time observed, over the expected number of changes. A gap that holds one may hold several."""
        follows = np.isfinite(series.gaps) & (series.gaps > 0)
        if math.isinf(self.duration) or not follows.any():
            return self.duration
        expected_changes = series.gaps[follows] / self.duration
        changes = p_changed[follows] * expected_changes / -np.expm1(-expected_changes)
        return float(series.gaps[follows].sum() / max(changes.sum(), 1))

    def _grid(self, sigma: float, longest: float) -> tuple[Floats, Floats]:
        """The levels of excess, from 0 for a clear path to beyond the longest residual, and their `_Chain.masses`."""
        count = 1 + math.ceil(math.log(max(longest / sigma, 1), LEVEL_RATIO))
        levels = sigma * LEVEL_RATIO ** np.arange(count)
        upper_edges = levels * (1 + CELL_WIDTH)
        masses = np.diff(np.arctan(upper_edges / self.excess), prepend=0) / (math.pi / 2)
        return np.append(0.0, levels), np.append(0.0, masses)


class _Chain(NamedTuple):
    masses: Floats  # (states,) the probability of each level, given a blockage
    shares: Floats  # (m,) that of a blockage, when the state is drawn
    persistences: Floats  # (m,) that it is not drawn anew


def _fit_odds(start: Floats, log_lengths: Floats, blockages: Blockages) -> Floats:
    """The log odds and their growth, after a step of logistic regression on the states that were drawn anew.

    It uses the bound of 1/4 on the curvature, and so never overshoots. See Böhning and Lindsay, "Monotonicity of
    quadratic-approximation algorithms" (1988).
    """
    design = np.column_stack([np.ones(len(log_lengths)), log_lengths])
    surplus = blockages.p_newly_blocked - blockages.p_changed * expit(design @ start)
    prior_information = np.eye(2) / LOG_ODDS_SIGMA**2
    information = design.T * blockages.p_changed @ design / 4 + prior_information
    gradient = design.T @ surplus - prior_information @ start
    return np.asarray(start + np.linalg.solve(information, gradient))


def _median(levels: Floats, draws: Floats) -> float:
    """That of so many draws in each level's cell, or NaN if there are none."""
    if not draws.sum() > 0:
        return math.nan
    upper_edges = levels * (1 + CELL_WIDTH)
    return float(np.interp(draws.sum() / 2, np.cumsum(draws), upper_edges))


@kernel
def _terms(levels: Floats, residuals: Floats, sigmas: Floats, counts: Floats, noise: Noise) -> Floats:
    """(3, m, states) the density, the weight and the working residual of each reading in each state."""
    terms = np.empty((3, len(residuals), len(levels)))
    for k in range(len(residuals)):
        for state in range(len(levels)):
            scale = math.sqrt(sigmas[k] ** 2 + (CELL_WIDTH * levels[state]) ** 2)
            density, weight, working_z = noise_terms(noise, (residuals[k] - levels[state]) / scale)
            density = density / scale + 1e-300
            terms[0, k, state] = density if counts[k] == 1 else density ** counts[k]
            terms[1, k, state] = weight / scale**2
            terms[2, k, state] = working_z * scale
    return terms


@lean_inline
def _p_drawn(chain: _Chain, k: int, state: int) -> float:
    """The probability that the state is drawn anew at reading k, and comes out as this one."""
    prior = chain.shares[k] * chain.masses[state] if state else 1 - chain.shares[k]
    return float((1 - chain.persistences[k]) * prior)


@kernel
def _forward_backward(levels: Floats, chain: _Chain, terms: Floats) -> tuple[Floats, Floats]:
    """(7, m) the arrays of `Blockages`, and (states,) how often each state is drawn."""
    densities = terms[0]
    weights = terms[1]
    working = terms[2]
    persistences = chain.persistences
    count, states = densities.shape

    filtered = np.empty((count, states))
    totals = np.zeros(count)
    for k in range(count):
        for state in range(states):
            kept = persistences[k] * filtered[k - 1, state] if persistences[k] else 0.0
            filtered[k, state] = (kept + _p_drawn(chain, k, state)) * densities[k, state]
            totals[k] += filtered[k, state]
        for state in range(states):
            filtered[k, state] /= totals[k]

    results = np.zeros((7, count))
    draws = np.zeros(states)
    later = np.ones(states)  # the likelihood of the later readings in each state, over their density
    for k in range(count - 1, -1, -1):
        p_changed = 0.0
        for state in range(states):
            posterior = filtered[k, state] * later[state]
            results[0, k] += posterior if state else 0.0
            results[1, k] += posterior * levels[state]
            results[2, k] += posterior * weights[k, state]
            results[3, k] += posterior * weights[k, state] * working[k, state]

            later[state] = min(later[state] * densities[k, state] / totals[k], 1e300)
            drawn = _p_drawn(chain, k, state) * later[state]
            p_changed += drawn
            draws[state] += drawn
            results[5, k] += drawn if state else 0.0
        results[3, k] /= results[2, k] + 1e-300
        results[4, k] = p_changed
        results[6, k] = math.log(totals[k])
        for state in range(states):
            later[state] = persistences[k] * later[state] + p_changed
    return results, draws
