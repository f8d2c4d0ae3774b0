"""The distribution of an arrival's timing error: a Gaussian.

Everything here is in terms of z = error / sigma, where sigma is the scale that the sampler fits. It is reported, and
compared with the stated sigma, as it is; so keep the variance of z near 1. To use another scale mixture of zero-mean
Gaussians (not a uniform or a skewed distribution), change the five functions, the constants GATE and TAIL, and the
model's line in `__init__`. For example:

                            Student's t, with 4 degrees of freedom           Laplace
    density                 3/8 * (1 + z^2 / 4)^-2.5                         exp(-|z|) / 2
    cdf                     1/2 + z (6 + z^2) / (2 (4 + z^2)^1.5)            1/2 + sign(z) (1 - exp(-|z|)) / 2
    score                   5 z / (4 + z^2)                                  sign(z)
    variance_factor         (4 + z^2) / 5                                    |z|
    draw_variance_factors   (4 + z^2) / rng.chisquare(5, z.shape)            1 / rng.wald(1 / (|z| + 1e-6), 1)
    GATE, TAIL              40, 12                                           15, 8

The Kalman filters need Gaussian errors, so they take the distribution as a scale mixture of Gaussians: each arrival
has the variance sigma^2 times a factor of its own. See Andrews and Mallows, "Scale mixtures of normal distributions"
(1974). Given the labels, `chain` draws those factors, which is an exact Gibbs step, and then draws sigma by Metropolis
steps under them. So no formula for sigma has to change.

The forward filter approximates. It gives an innovation, which is the state's error plus the noise, this distribution at
the scale sqrt(state's variance + sigma^2), and updates the state by one step of reweighted least squares. A chain's
first fit after a search is plain least squares. The checks in `checks`, `causes` and `notices` are rough, and count in
sigmas whatever the distribution. `recovery` counts a signal as due up to GATE after the cutoff, so a very wide gate
makes it quicker to call a track lost. The errors of the fixes are always Gaussian.

`test_stages.py` checks that the five functions agree with each other. Those marked `lean` are compiled by Numba,
and may use only numbers, `math` and other kernels. `bell` is 0 beyond |z| = 8, so use `math.exp` for longer tails.
"""

import numpy as np
from numpy.random import Generator

from workbench.arrays import Floats
from workbench.compiled import lean
from workbench.toolkit.gaussian import ROOT_TWO_PI, bell, normal_cdf

# Beyond this |z| the density is about a millionth, and the filter does not try the label.
GATE = 5.0

# The same for the draw of the labels given a track, which is cheap enough to look further.
LABEL_GATE = GATE + 1

# Beyond this z lies a probability of about 2e-4. A signal that is due so far from the cutoff is surely on its side.
TAIL = 3.5


@lean
def density(z: float) -> float:
    """The probability density. It weighs every label, and an arrival at which it is 0 cannot have that label."""
    return bell(z) / ROOT_TWO_PI


@lean
def cdf(z: float) -> float:
    """The distribution function. It gives the probability that a signal falls where it is stored."""
    return normal_cdf(z)


@lean
def score(z: float) -> float:
    """Minus the derivative of the log density."""
    return z


@lean
def variance_factor(z: float) -> float:
    """The ratio z / score(z), or its limit at 0. That is 1 over the weight in iteratively reweighted least squares."""
    return 1.0


def draw_variance_factors(z: Floats, rng: Generator) -> Floats:
    """A draw (m,) of each arrival's variance over sigma^2, from its posterior given the residuals z (m,)."""
    return np.ones(z.shape)
