"""The distance of the ABC methods between predicted and observed counts, and the tolerance on it.

Approximate Bayesian computation (ABC) accepts a state if its counts are near the observed ones. The paper's distance
is the sum over sensors of (the number of targets that approach - the observed count)^2.
"""

from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from workbench.arrays import Ints
from workbench.problems import binary

from .likelihood import Singles

Tolerance = Annotated[
    Literal["calibrated", "typical", "paper"] | Annotated[float, Field(gt=0)],
    Field(
        description="On the squared distance: one that the true state meets 99% of the time, or half of the time, "
        "the paper's, or a number."
    ),
]

NORMAL_QUANTILES = {"calibrated": 2.33, "typical": 0.0}  # at 99% and 50%


def squared_terms(counts: Ints, targets: int) -> Singles:
    """Eq. 10: what each sensor adds (s, targets + 1) for each number that approach it; 0 if it gave no count."""
    terms = (np.arange(targets + 1) - counts[:, None]) ** 2
    terms[counts == binary.MISSING] = 0
    return terms.astype(np.float32)


def tolerance_for(rule: str | float, targets: int, p_error: float) -> Callable[[Ints], float]:
    """The tolerance as a function of one time's counts (s,), of which some may be missing.

    The paper's N_s (p N_t)^2 is far below the distance at the true state. The other rules are quantiles of that
    distance, which is a sum over many sensors and so nearly Gaussian.
    """
    # These are the moments of one sensor's term, if any number of targets is as likely to approach it.
    numbers = np.arange(targets + 1)
    probabilities = binary.count_table(targets, p_error) / (targets + 1)
    squared_errors = (numbers[:, None] - numbers) ** 2
    mean = float(np.sum(probabilities * squared_errors))
    variance = max(float(np.sum(probabilities * squared_errors**2)) - mean**2, 0)

    def tolerance(counts: Ints) -> float:
        if not isinstance(rule, str):
            return float(rule)
        sensors = int(np.sum(counts != binary.MISSING))
        if rule == "paper":
            return max(sensors * (p_error * targets) ** 2, 1.0)
        quantile = sensors * mean + NORMAL_QUANTILES[rule] * np.sqrt(sensors * variance)
        return float(quantile + 1)  # a distance is whole, and must be strictly below the tolerance

    return tolerance
