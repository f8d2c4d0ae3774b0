"""The values of the model, as priors and running statistics.

Each value is a posterior mean: a total over a count, beside a prior that counts for a few observations. Rates and
probabilities are averaged as they are. Scales are averaged in logs, so a prior that is ten times too large does no more
harm than one that is ten times too small, and nothing depends on units.

A stated value may well be exact, which no estimate from a few scans is. So it stands until a test rejects it.
"""

import math
from typing import NamedTuple

from workbench.toolkit import pseudo_counts

Key = str | tuple[str, str]  # a value of the targets by its name; one of a sensor by that and the sensor's name
Values = dict[Key, float]

PROBABILITIES = ("p_detect", "p_survive")
RATES = ("clutter_rate", "birth_rate", "first_targets")
BY_CHANCE = 3.0  # standard deviations, past which the scans reject a stated value


class Prior(NamedTuple):
    """A value without data, and the count that it stands for. For a scale, that is the precision of its log."""

    value: float
    pseudo_count: float
    is_stated: bool = False


class Statistic(NamedTuple):
    """What the data show of a value: it is near `total` over `exposure`, or for a scale its log is."""

    total: float = 0.0
    exposure: float = 0.0


Priors = dict[Key, Prior]
Statistics = dict[Key, Statistic]


def is_scale(key: Key) -> bool:
    """Whether it is averaged in logs."""
    return _name(key) not in (*PROBABILITIES, *RATES)


def posterior_means(priors: Priors, statistics: Statistics) -> Values:
    """One for each prior."""
    values = {}
    for key, prior in priors.items():
        statistic = statistics.get(key, Statistic())
        centre = math.log(prior.value) if is_scale(key) else prior.value
        if prior.is_stated and _is_consistent(key, centre, prior.pseudo_count, statistic):
            values[key] = prior.value
        else:
            mean = pseudo_counts.mean(*statistic, prior=centre, pseudo_count=prior.pseudo_count)
            values[key] = math.exp(mean) if is_scale(key) else float(mean)
    return values


def weighted(statistics: Statistics, weight: float) -> Statistics:
    """As if each observation counted for so much."""
    return {key: Statistic(weight * total, weight * exposure) for key, (total, exposure) in statistics.items()}


def accumulated(old: Statistics, forgetting_factor: float, new: Statistics) -> Statistics:
    """Only a value with new observations forgets any old ones, so an empty sky unlearns nothing."""
    result = dict(old)
    faded = weighted(old, forgetting_factor)
    for key, (total, exposure) in new.items():
        if exposure > 0:
            before = faded.get(key, Statistic())
            result[key] = Statistic(before.total + total, before.exposure + exposure)
    return result


def _is_consistent(key: Key, centre: float, pseudo_count: float, statistic: Statistic) -> bool:
    """Whether a binomial or Poisson total is within chance of its mean; for a scale, the value of its posterior's."""
    total, exposure = statistic
    variance = exposure + pseudo_count if is_scale(key) else exposure * centre
    if _name(key) in PROBABILITIES:
        variance *= 1 - centre
    return abs(total - exposure * centre) <= BY_CHANCE * math.sqrt(variance)


def _name(key: Key) -> str:
    return key if isinstance(key, str) else key[0]
