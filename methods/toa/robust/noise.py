"""The distribution of the error of an event's own arrival. Only this file computes it.

An error is z = (arrival - predicted time) / sigma. Most arrivals are prompt, and a share of them have taken a longer
path, as round a building:

    p(z) = (1 - late_share) Normal(z; 0, 1) + late_share Normal(z; LATE_MEAN, LATE_WIDTH^2).

Events are fitted to this by iteratively reweighted least squares (IRLS). Sigma and `late_share` are learnt by
expectation-maximization (EM); see Dempster, Laird and Rubin, "Maximum likelihood from incomplete data via the EM
algorithm" (1977).

To use another distribution, edit these, and no other file:

1. `evaluate`: the density, the IRLS weight and the working residual. Scores, fits and error bars all come from it.
2. `em_step`: the new sigma, and the new `late_share`. That is the one learnt parameter of shape. Return it unchanged if
   your distribution has none, and set `PRIOR_LATE_SHARE`, which is then what is reported, to 0.
3. `late_probability`: outside this file it only labels arrivals as "late" or "direct". Return zeros if none are late.
4. `EARLIEST` and `LATEST`, so that they span your tails.
5. `gaussian_variance`, which is the variance of the core, without the tails.

Put the mode at z = 0, and scale z so that the core has a variance of about 1: sigma is compared with the stated one,
and `tuned.LAG_SLACK` and `tuned.PEAK_WIDTH` take most errors to be within 3 sigmas. Start from working = z and
weight = (-d log p / dz) / z. The docstring of `__init__` quotes the distribution, so change it there too.

For example, with z as above and n errors:

    Student's t, with v degrees of freedom           Laplace
    density  c (1 + z^2 / v)^(-(v + 1) / 2)          exp(-|z|) / 2
    weight   (v + 1) / (v + z^2)                     1 / max(|z|, 1)
    working  z                                       z

where c = gamma((v + 1) / 2) / (gamma(v / 2) sqrt(v pi)). The weight is also taken as the information in an arrival,
so Laplace's 1 / |z| is capped at its Fisher information, 1; without that the error bars are too small. Whenever
working = z, `em_step` has `squares = weights @ errors**2`, with the weights from `irls_terms(errors / sigma,
late_share)`, and `degrees_of_freedom = max(n - absorbed, 0)`. With a cap, that is approximate.
"""

import math

import numpy as np

from workbench.arrays import Floats
from workbench.compiled import lean, lean_inline
from workbench.toolkit import pseudo_counts
from workbench.toolkit.gaussian import ROOT_TWO_PI

from . import tuned

# All of these but the shares are in sigmas.
LATE_MEAN = 2.0  # a path round a building is longer,
LATE_WIDTH = 3.0  # and by no one amount
PRIOR_LATE_SHARE = tuned.RARE  # also the value to start from
MOST_LATE_SHARE = 0.25  # with more, "late" would stand in for a wider sigma
EARLIEST = 8  # the gate: an arrival that is more than this before the predicted time is never the event's,
LATEST = 12  # nor is one that is more than this after it


@lean
def evaluate(z: float, late_share: float) -> tuple[float, float, float]:
    """The density of an error of z sigmas, its IRLS weight, and its working residual.

    Least squares takes the working residual in place of z, with that weight. Their product is -d log p(z) / dz,
    but for any cap that keeps the weight finite. The weight must be positive. It is also the arrival's information,
    so its mean should be near the Fisher information. This is compiled, so use `math`.
    """
    prompt = (1 - late_share) * math.exp(-z * z / 2)
    late = late_share / LATE_WIDTH * math.exp(-(((z - LATE_MEAN) / LATE_WIDTH) ** 2) / 2)
    total = prompt + late
    p_late = late / total if total > 0 else 1.0  # both underflow far from 0, where the wider one prevails

    late_weight = p_late / LATE_WIDTH**2
    weight = 1 - p_late + late_weight
    working = z - late_weight * LATE_MEAN / weight
    return total / ROOT_TWO_PI, weight, working


def late_probability(z: Floats, late_share: float) -> Floats:
    """The probability that each error, of z sigmas, is that of a late arrival."""
    exponent = (((z - LATE_MEAN) / LATE_WIDTH) ** 2 - z**2) / 2
    odds_of_prompt = (1 - late_share) * LATE_WIDTH / late_share * np.exp(exponent)
    return np.asarray(1 / (1 + odds_of_prompt))


def em_step(
    errors: Floats, absorbed: float, stated_sigma: float, sigma: float, late_share: float
) -> tuple[float, float]:
    """The next sigma and share of late arrivals. Only the prompt arrivals count towards sigma.

    Args:
        errors: (n,) the residuals of one phase's arrivals, in seconds. There may be none.
        absorbed: The degrees of freedom that the fits took from them.
        stated_sigma: The dataset's, which is the prior's.
        sigma: The current value.
        late_share: The current value.
    """
    p_prompt = 1 - late_probability(errors / sigma, late_share)
    prompt_count = p_prompt.sum()

    squares = p_prompt @ errors**2
    degrees_of_freedom = max(prompt_count - absorbed, 0)
    sigma = pseudo_counts.sigma(squares, degrees_of_freedom, prior=stated_sigma, pseudo_count=tuned.SIGMA_PSEUDO_COUNT)

    late_count = len(errors) - prompt_count
    late_share = pseudo_counts.mean(
        late_count, len(errors), prior=PRIOR_LATE_SHARE, pseudo_count=tuned.PROBABILITY_PSEUDO_COUNT
    )
    return sigma, min(late_share, MOST_LATE_SHARE)


@lean_inline
def gaussian_variance(sigma: float) -> float:
    """The variance of the Gaussian that stands in for the noise in a Kalman update.

    Two places need one: the quick test of a seed in `seeds`, and the weak pings of `tag_tracks`.
    """
    return sigma**2


# The rest holds for any distribution.


def irls_terms(z: Floats, late_share: float) -> tuple[Floats, Floats]:
    """The weights and the working residuals of `evaluate`, for errors of any shape."""
    weights = np.empty(z.size)
    working = np.empty(z.size)
    _fill_irls_terms(z.ravel(), late_share, weights, working)
    return weights.reshape(z.shape), working.reshape(z.shape)


@lean
def _fill_irls_terms(z: Floats, late_share: float, weights: Floats, working: Floats) -> None:
    for i in range(len(z)):
        _, weights[i], working[i] = evaluate(z[i], late_share)


def variance_inflation(spare_arrivals: float) -> float:
    """The factor on an event's covariance that allows for sigma being an estimate, from so many spare arrivals.

    It is the 95% quantile of a squared radius under the bivariate Student's t, over that under the Gaussian. That is
    exact for Gaussian noise, and an approximation for any other. It tends to 1 in a long recording.
    """
    degrees_of_freedom = tuned.SIGMA_PSEUDO_COUNT + spare_arrivals
    student_quantile = degrees_of_freedom * (0.05 ** (-2 / degrees_of_freedom) - 1)
    gaussian_quantile = -2 * math.log(0.05)
    return float(student_quantile / gaussian_quantile)
