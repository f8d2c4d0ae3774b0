"""Random-walk Metropolis steps, for the parameters that have no conjugate prior.

See Metropolis and others, "Equation of state calculations by fast computing machines" (1953).
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from workbench.arrays import Floats

from . import tuned


def metropolis(
    log_likelihood: Callable[[Floats], float], point: Floats, centre: Floats, spread: Floats, rng: Generator
) -> Floats:
    """Move a point under a Gaussian prior, one coordinate at a time and with each of a few step sizes.

    Args:
        log_likelihood: Of a point (k,).
        point: (k,) the present one.
        centre: (k,) the prior's means.
        spread: (k,) its standard deviations.
        rng: For the steps and the acceptances.
    """

    def log_posterior(point: Floats) -> float:
        standardized = (point - centre) / spread
        return log_likelihood(point) - float(np.sum(standardized**2)) / 2

    present = log_posterior(point)
    for size in tuned.METROPOLIS_STEP_SIZES:
        lengths = size * spread * rng.standard_normal(len(point))
        for step in np.diag(lengths):
            proposed = log_posterior(point + step)
            log_uniform = -rng.exponential()
            if proposed - present > log_uniform:
                point = point + step
                present = proposed
    return point
