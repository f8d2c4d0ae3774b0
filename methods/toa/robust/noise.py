"""The law of a direct arrival's error: prompt and Gaussian, or late and wider. All that depends on it is here.

For another law, change these functions together. `tuned.EARLIEST` and `LATEST` must reach as far as it does.
`search` tries its seeds with a plain Gaussian, which only loses seeds if the law is much wider than sigma.
"""

import math

import numpy as np

from workbench.arrays import Floats
from workbench.compiled import lean
from workbench.toolkit.gaussian import ROOT_TWO_PI

from . import tuned
from .tuned import LATE_MEAN, LATE_WIDTH


@lean
def weigh(z: float, late: float) -> tuple[float, float, float]:
    """An error of z sigmas, when the share `late` of arrivals are late.

    Returns:
        Its density; its weight in a step of expectation-maximization; and minus the slope of its log density.
    """
    prompt = (1 - late) * math.exp(-z * z / 2)
    delayed = late / LATE_WIDTH * math.exp(-(((z - LATE_MEAN) / LATE_WIDTH) ** 2) / 2)
    total = prompt + delayed
    prompt = prompt / total
    delayed = delayed / total / LATE_WIDTH**2
    return total / ROOT_TWO_PI, prompt + delayed, prompt * z + delayed * (z - LATE_MEAN)


def chance_of_late(z: Floats, late: float) -> Floats:
    odds = (1 - late) * LATE_WIDTH / late * np.exp((((z - LATE_MEAN) / LATE_WIDTH) ** 2 - z**2) / 2)
    return np.asarray(1 / (1 + odds))


def weights_and_misfits(z: Floats, chances: Floats) -> tuple[Floats, Floats]:
    """As from `weigh`, for errors with these chances of being late: the weights, and each slope over its weight."""
    weights = 1 - chances * (1 - LATE_WIDTH**-2)
    return weights, z - chances * LATE_MEAN / LATE_WIDTH**2 / weights


def refit(errors: Floats, fitted: float, stated: float, sigma: float, late: float, rounds: int) -> tuple[float, float]:
    """Sigma and the share of late arrivals, by expectation-maximization.

    Args:
        errors: (n,) the residuals of the events' arrivals.
        fitted: The degrees of freedom that the fits took from them.
        stated: The dataset's sigma.
        sigma: The value to start from.
        late: The same.
        rounds: How many to take.
    """
    for _ in range(rounds):
        prompt = 1 - chance_of_late(errors / sigma, late)
        freedom = max(prompt.sum() - fitted, 0) + tuned.SIGMA_WEIGHT
        sigma = math.sqrt((prompt @ errors**2 + tuned.SIGMA_WEIGHT * stated**2) / freedom)
        share = (len(prompt) - prompt.sum() + tuned.LATE_WEIGHT * tuned.LATE) / (len(prompt) + tuned.LATE_WEIGHT)
        late = min(share, tuned.MOST_LATE)
    return sigma, late
