"""Estimates with a prior that is written as pseudo-counts: the M-step of expectation-maximization (EM).

The E-step gives expected counts and sums. A conjugate prior adds a few more observations that all have the prior's
value, so that a short recording leans on the prior and a long one overrules it. With 3 misses in 10 looks, and a prior
of 0.1 with a pseudo-count of 20, the probability of a miss is (3 + 20 * 0.1) / (10 + 20) = 1/6. See Gelman and
others, "Bayesian Data Analysis", chapter 2.

`mean` and `sigma` take numbers, or arrays that broadcast.
"""

from typing import Any

import numpy as np
from numpy.random import Generator

from ..core.arrays import Floats

__all__ = ["draw_rate", "mean", "quantile", "sigma"]

Values = float | Floats


def mean(total: Any, count: Any, *, prior: Values, pseudo_count: Values) -> Any:
    """The posterior mean of a probability, a rate or an average.

    Args:
        total: The successes, the events, or the sum of the values.
        count: The trials, the time observed, or the number of values.
        prior: The value without data.
        pseudo_count: What the prior counts for, in the unit of `count`.
    """
    return (total + pseudo_count * prior) / (count + pseudo_count)


def sigma(squares: Any, degrees_of_freedom: Any, *, prior: Values, pseudo_count: Values) -> Any:
    """The standard deviation of residuals, under a scaled inverse chi-squared prior.

    Args:
        squares: The sum of their squares.
        degrees_of_freedom: Their number, less what the fit has absorbed.
        prior: The standard deviation without data.
        pseudo_count: The degrees of freedom that the prior counts for.
    """
    return np.sqrt(mean(squares, degrees_of_freedom, prior=prior**2, pseudo_count=pseudo_count))


def quantile(values: Floats, level: float, *, prior: float, pseudo_count: int) -> float:
    """A quantile, which gives a scale that outliers hardly move.

    Args:
        values: (n,).
        level: From 0 to 1.
        prior: The value without data.
        pseudo_count: How many copies of it join the values.
    """
    return float(np.quantile(np.append(values, np.full(pseudo_count, prior)), level))


def draw_rate(events: Any, exposure: Any, rng: Generator, *, pseudo_events: Values, pseudo_exposure: Values) -> Any:
    """A draw of a Poisson rate from its gamma posterior. A Gibbs sampler takes this where EM takes the `mean`.

    Args:
        events: Their number; or an array of numbers, for as many rates.
        exposure: The time observed, or the number of trials.
        rng: Gives one gamma variate for each rate.
        pseudo_events: The events that the prior counts for.
        pseudo_exposure: The exposure in which it has seen them.
    """
    return rng.gamma(events + pseudo_events) / (exposure + pseudo_exposure)
