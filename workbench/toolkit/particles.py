"""Particle filters: a distribution as weighted draws.

At each step `run_filter` moves the draws by a proposal, weighs them by

    likelihood * density of the model's own motion / density of the proposal,

and resamples, so that heavy draws multiply and light ones die. All three parts are arguments. The resamplers are those
that Douc, Cappé and Moulines compare in "Comparison of resampling schemes for particle filtering" (2005).
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.random import Generator

from ..core.arrays import Floats, Ints
from ..core.compiled import lean
from .checks import floats

__all__ = [
    "Cloud",
    "effective_size",
    "multinomial",
    "normalize",
    "radius95",
    "residual",
    "run_filter",
    "stratified",
    "systematic",
    "tempering_step",
]

Proposal = Callable[[int, Floats], tuple[Floats, Floats | float]]
Likelihood = Callable[[int, Floats], Floats | None]
Resampler = Callable[[Floats, int, Generator], Ints]


def normalize(log_weights: Floats) -> Floats:
    """Weights (n,) that sum to 1.

    Args:
        log_weights: (n,) of any scale.
    """
    heaviest = np.asarray(log_weights).max()
    if not math.isfinite(heaviest):
        raise ValueError(f"the greatest log weight is {heaviest}, and must be finite")
    weights: Floats = np.exp(log_weights - heaviest)
    weights /= weights.sum()
    return weights


def effective_size(weights: Floats) -> float:
    """The number of equally weighted draws that would give a mean as precise.

    Args:
        weights: (n,) of any scale.
    """
    weights = np.asarray(weights, np.float64)
    return float(weights.sum() ** 2 / (weights @ weights))


def tempering_step(log_likelihoods: Floats, left: float, kept: float) -> float:
    """The highest power of a sharp likelihood that can be brought in at once, to within a fifth.

    Args:
        log_likelihoods: (n,) of equally weighted particles. Those of minus infinity are lost at any power.
        left: The power that is still to come; 1 at first.
        kept: The share of the particles that must stay effective, below 1.
    """
    possible = np.asarray(log_likelihoods)
    possible = possible[possible != -np.inf]
    best = possible.max() if len(possible) else math.nan
    if not (0 <= kept < 1 and math.isfinite(best)):
        raise ValueError("kept must be below 1, and the log likelihoods not NaN, with at least one that is finite")
    relative = possible - best
    step = left
    while effective_size(np.exp(step * relative)) < kept * len(relative):
        step *= 0.8
    return step


def radius95(points: np.ndarray, centre: Floats, *, strictly: bool = False) -> Any:
    """The radius of the smallest circle that holds 95% of equally weighted points: a float, or (...) for a batch.

    Args:
        points: (..., n, d) whose first two entries are the position.
        centre: (..., d) the circle's.
        strictly: Whether it must hold more than 95%, which takes one more point if n is a multiple of 20.
    """
    centre = np.asarray(centre)
    east = points[..., 0] - centre[..., 0, None]
    north = points[..., 1] - centre[..., 1, None]
    squared = east**2 + north**2
    count = squared.shape[-1]
    held = math.floor(0.95 * count) + 1 if strictly else math.ceil(0.95 * count)
    squared.partition(held - 1)
    farthest = squared[..., held - 1]
    return np.sqrt(farthest) if farthest.ndim else math.sqrt(farthest)


def systematic(weights: Floats, count: int, rng: Generator) -> Ints:
    """Ancestors (count,) at evenly spaced points. Each particle gets its share to within one; the usual choice.

    Args:
        weights: (n,) of any scale.
        count: Of ancestors.
        rng: Gives one number.
    """
    ancestors = np.empty(count, np.int64)
    weights, total = _summed(weights)
    _fill_ancestors(weights, total, rng.random(), ancestors)
    return ancestors


def stratified(weights: Floats, count: int, rng: Generator) -> Ints:
    """Ancestors (count,) at one random point in each of `count` equal strata.

    Args:
        weights: (n,) of any scale.
        count: Of ancestors.
        rng: Gives `count` numbers.
    """
    weights, _ = _summed(weights)
    levels = (np.arange(count) + rng.random(count)) / count
    return _inverse_cdf(weights, levels)


def multinomial(weights: Floats, count: int, rng: Generator) -> Ints:
    """Independent ancestors (count,), which adds the most noise.

    Args:
        weights: (n,) of any scale.
        count: Of ancestors.
        rng: Gives `count` numbers.
    """
    weights, _ = _summed(weights)
    return _inverse_cdf(weights, rng.random(count))


def residual(weights: Floats, count: int, rng: Generator) -> Ints:
    """Ancestors (count,): the whole part of each particle's share, and the rest `multinomial`.

    Args:
        weights: (n,) of any scale.
        count: Of ancestors.
        rng: Gives a number for each of the rest.
    """
    weights, total = _summed(weights)
    fractions, whole = np.modf(weights / total * count)
    sure = np.repeat(np.arange(len(weights)), whole.astype(np.int64))
    drawn = _inverse_cdf(fractions, rng.random(count - len(sure)))
    return np.concatenate([sure, drawn])


@dataclass
class Cloud:
    """The particles after one step of a filter.

    Attributes:
        states: (n, ...).
        weights: (n,) that sum to 1.
        log_evidence: The log likelihood of all the steps so far.
    """

    states: Floats
    weights: Floats
    log_evidence: float
    _ancestors: Callable[[], Ints] | None  # None where the weights are equal

    @cached_property
    def mean(self) -> Floats:
        """(...) the weighted mean."""
        flat_states = self.states.reshape(len(self.states), -1)
        return np.asarray(self.weights @ flat_states).reshape(self.states.shape[1:])

    @cached_property
    def resampled(self) -> Floats:
        """(n, ...) equally weighted states. They are drawn once, when first asked for."""
        return self.states if self._ancestors is None else self.states.take(self._ancestors(), axis=0)


def run_filter(
    start: Floats,
    steps: int,
    propose: Proposal,
    likelihood: Likelihood,
    rng: Generator,
    *,
    resample: Resampler = systematic,
    threshold: float = 1.0,
) -> Iterator[Cloud]:
    """Sequential importance resampling, which yields the `Cloud` after each step.

    Args:
        start: (n, ...) equally weighted states, before the first step.
        steps: Their number.
        propose: From a step's index and the states, it returns new states, and the log (n,) of the motion's density
            over its own at each. That is 0 if it draws from the motion itself, as the bootstrap filter does.
        likelihood: From a step's index and the new states, it returns their log likelihoods (n,), or None if nothing
            was observed.
        rng: For the resampler.
        resample: `systematic`, or any function like it.
        threshold: It resamples when the effective share of the particles is below this; at 1, after every weighing.
    """
    count = len(start)
    states = start
    log_evidence = 0.0
    equal = np.full(count, 1 / count)
    carried: Floats | float = 0.0  # log weights, whose exponentials have a mean of 1
    for t in range(steps):
        states, log_ratios = propose(t, states)
        log_likelihoods = likelihood(t, states)
        log_weights = carried + log_ratios
        if log_likelihoods is not None:
            log_weights = log_weights + log_likelihoods
        if not isinstance(log_weights, np.ndarray):  # one weight for all, so there is nothing to resample
            log_evidence += log_weights
            yield Cloud(states, equal, log_evidence, None)
            continue

        if log_weights.shape != (count,):
            raise ValueError(f"at step {t}, the log weights are {log_weights.shape}, and must be {(count,)}")
        heaviest = float(log_weights.max())
        if not math.isfinite(heaviest):
            raise ValueError(f"at step {t}, the greatest log weight is {heaviest}: no particle explains the data")
        weights = np.exp(log_weights - heaviest)
        total = weights.sum()
        weights /= total
        log_mean_weight = heaviest + math.log(total / count)
        log_evidence += log_mean_weight
        cloud = Cloud(states, weights, log_evidence, partial(resample, weights, count, rng))
        yield cloud

        if threshold >= 1 or effective_size(weights) < threshold * count:
            states = cloud.resampled
            carried = 0.0
        else:
            carried = log_weights - log_mean_weight


def _summed(weights: Floats) -> tuple[Floats, float]:
    """The weights as a checked array, and their sum."""
    weights = floats("weights", weights, None)
    total = _total(weights)
    if not 0 < total < math.inf:
        raise ValueError("weights must be finite, at least 0, and not all 0; `normalize` makes such from their logs")
    return weights, total


@lean
def _total(weights: Floats) -> float:
    """Their sum, or NaN if any is negative."""
    total = 0.0
    negatives = 0
    for n in range(len(weights)):
        total += weights[n]
        if weights[n] < 0:
            negatives += 1
    return math.nan if negatives else total


def _inverse_cdf(weights: Floats, levels: Floats) -> Ints:
    """The particle at which the cumulative weight passes each level, from 0 to 1."""
    cumulative = np.cumsum(weights)
    return np.asarray(np.searchsorted(cumulative[:-1], levels * cumulative[-1], side="right"))


@lean
def _fill_ancestors(weights: Floats, total: float, start: float, ancestors: Ints) -> None:
    """`_inverse_cdf` at the levels (n + start) / count, in one pass."""
    count = len(ancestors)
    particle = 0
    cumulative = weights[0]
    for n in range(count):
        while cumulative * count <= (n + start) * total and particle < len(weights) - 1:
            particle += 1
            cumulative += weights[particle]
        ancestors[n] = particle
