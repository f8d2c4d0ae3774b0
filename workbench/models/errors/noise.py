"""The error that is new at each reading.

In terms of z = error / sigma, it is a mixture of a core, of late readings, and of outliers:

    p(z) = (1 - late_share - outlier_share) t(z) + late_share Normal(z; LATE_MEAN, LATE_WIDTH^2) + outlier_share / span

The core t is Student's, which with infinite degrees of freedom is the Gaussian. A late reading has taken a slightly
longer path, as round a building. An outlier is anywhere within a span.

Fits use iteratively reweighted least squares; see Lange, Little and Taylor, "Robust statistical modeling using the t
distribution" (1989). They see the distribution only through `noise_terms`, so that is the place to change it.
Sigma and the shares are learnt by expectation-maximization (EM), in `Noise.em_step`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...core.arrays import Floats
from ...core.compiled import lean, lean_inline
from ...toolkit import pseudo_counts
from ...toolkit.gaussian import ROOT_TWO_PI

LATE_MEAN = 2.0  # sigmas: a path round a building is longer,
LATE_WIDTH = 3.0  # and by no one amount
UNDERFLOW = 1e-300  # a smaller density counts as 0, since its reciprocal may be infinite


class NoisePrior(NamedTuple):
    """What is expected of the noise before any reading, and how many readings that counts for.

    Attributes:
        sigma: In the errors' unit.
        sigma_count: The degrees of freedom that it counts for.
        late_share: The probability that a reading is late. If the noise has none, 0 keeps it so.
        outlier_share: The same for outliers.
        share_count: The readings that each share counts for.
    """

    sigma: float
    sigma_count: float
    late_share: float = 0.0
    outlier_share: float = 0.0
    share_count: float = 1.0


class Noise(NamedTuple):
    """The distribution of a reading's error over its sigma. `make_noise` builds one, and kernels can take it.

    Attributes:
        degrees_of_freedom: Those of the core.
        peak_density: The core's density at 0.
        late_share: The probability that a reading is late.
        outlier_share: The probability that it is an outlier.
        outlier_span: The width, in sigmas, over which outliers are uniform.
    """

    degrees_of_freedom: float
    peak_density: float
    late_share: float
    outlier_share: float
    outlier_span: float

    @property
    def variance_ratio(self) -> float:
        """The variance of a fit, over that which its weights imply: the core's mean weight over its information."""
        return 1 + 2 / (self.degrees_of_freedom + 1)

    def sample(self, count: int, rng: Generator) -> Floats:
        """(count,) errors, in sigmas.

        Args:
            count: How many.
            rng: Draws them.
        """
        is_gaussian = math.isinf(self.degrees_of_freedom)
        core = rng.standard_normal(count) if is_gaussian else rng.standard_t(self.degrees_of_freedom, count)
        late = rng.normal(LATE_MEAN, LATE_WIDTH, count)
        outliers = rng.uniform(-0.5, 0.5, count) * self.outlier_span
        chance = rng.random(count)
        return np.select([chance < self.late_share, chance > 1 - self.outlier_share], [late, outliers], core)

    def terms(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """The densities, the weights and the working residuals of `noise_terms`.

        Args:
            z: Errors in sigmas, of any shape.
        """
        terms = np.empty((3, z.size))
        _fill_terms(self, z.ravel(), terms)
        densities, weights, working = terms.reshape(3, *z.shape)
        return densities, weights, working

    def draw_variance_factors(self, z: Floats, rng: Generator) -> Floats:
        """A draw of each error's variance over sigma^2, given the error, for a Gibbs sampler with Gaussian steps.

        Student's t is a mixture of Gaussians of many widths. The errors are taken to be of the core.

        Args:
            z: Errors in sigmas, of any shape.
            rng: Draws the factors.
        """
        if math.isinf(self.degrees_of_freedom):
            return np.ones(z.shape)
        return (self.degrees_of_freedom + z**2) / rng.chisquare(self.degrees_of_freedom + 1, z.shape)

    def memberships(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """The probabilities that each error is of the core, that it is late, and that it is an outlier.

        Args:
            z: Errors in sigmas, of any shape.
        """
        memberships = np.empty((3, z.size))
        _fill_memberships(self, z.ravel(), memberships)
        p_core, p_late, p_outlier = memberships.reshape(3, *z.shape)
        return p_core, p_late, p_outlier

    def em_step(
        self, errors: Floats, sigma: float, prior: NoisePrior, absorbed: float = 0.0, counts: Floats | None = None
    ) -> tuple["Noise", float]:
        """The next distribution and sigma. Only the core counts towards sigma. Outliers keep their span in errors.

        Args:
            errors: (m,) residuals; there may be none. If their scales differ, divide each by its own.
            sigma: The current one.
            prior: On which few errors lean.
            absorbed: The degrees of freedom that a fit has taken from the errors.
            counts: (m,) the independent errors that each counts for; by default 1.
        """
        z = errors / sigma
        counts = np.ones(len(z)) if counts is None else counts
        p_core, p_late, p_outlier = (counts * membership for membership in self.memberships(z))
        nu = self.degrees_of_freedom
        core_weights = p_core if math.isinf(nu) else p_core * (nu + 1) / (nu + z**2)

        spare = max(p_core.sum() - absorbed, 0)
        squares = core_weights @ errors**2
        new_sigma = float(pseudo_counts.sigma(squares, spare, prior=prior.sigma, pseudo_count=prior.sigma_count))

        totals = np.array([p_late.sum(), p_outlier.sum()])
        prior_shares = np.array([prior.late_share, prior.outlier_share])
        late_share, outlier_share = pseudo_counts.mean(
            totals, counts.sum(), prior=prior_shares, pseudo_count=prior.share_count
        )
        return make_noise(nu, late_share, outlier_share, self.outlier_span * sigma / new_sigma), new_sigma


def make_noise(
    degrees_of_freedom: float = math.inf, late_share: float = 0.0, outlier_share: float = 0.0, outlier_span: float = 1.0
) -> Noise:
    """A distribution of errors; by default the Gaussian.

    Args:
        degrees_of_freedom: Of Student's t; fewer give heavier tails.
        late_share: The probability that a reading is late.
        outlier_share: The probability that it is an outlier.
        outlier_span: The width, in sigmas, over which outliers are uniform.
    """
    nu = float(degrees_of_freedom)
    if math.isinf(nu):
        peak_density = 1 / ROOT_TWO_PI
    else:
        peak_density = math.exp(math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2)) / math.sqrt(nu * math.pi)
    return Noise(nu, peak_density, float(late_share), float(outlier_share), float(outlier_span))


@lean_inline
def noise_terms(noise: Noise, z: float) -> tuple[float, float, float]:
    """The density of an error, its weight in least squares, and its working residual. It is a kernel.

    Least squares takes the working residual in place of z, with that weight. Their product is -d log p(z) / dz.

    Args:
        noise: The distribution.
        z: The error, in sigmas.
    """
    core, core_weight = _core(noise, z)
    late = _late(noise, z)
    density = core + late + noise.outlier_share / noise.outlier_span
    if core + late < UNDERFLOW:  # both underflow far from 0, where the wider one prevails
        return density, (1 / LATE_WIDTH**2 if noise.outlier_share == 0 else 0.0), z - LATE_MEAN

    late_weight = late / density / LATE_WIDTH**2
    weight = core / density * core_weight + late_weight
    return density, weight, z - LATE_MEAN * late_weight / weight


@lean_inline
def _core(noise: Noise, z: float) -> tuple[float, float]:
    """The core's term in the density, and the weight of an error that belongs to it."""
    nu = noise.degrees_of_freedom
    peak = (1 - noise.late_share - noise.outlier_share) * noise.peak_density
    if nu == math.inf:
        return peak * math.exp(-z * z / 2), 1.0
    base = 1 + z * z / nu
    weight = (nu + 1) / (nu * base)
    if nu == 4:  # the same as below, and several times faster
        return peak / (base * base * math.sqrt(base)), weight
    return peak * math.pow(base, -(nu + 1) / 2), weight


@lean_inline
def _late(noise: Noise, z: float) -> float:
    """The late readings' term in the density."""
    if noise.late_share == 0:
        return 0.0
    return noise.late_share / (LATE_WIDTH * ROOT_TWO_PI) * math.exp(-(((z - LATE_MEAN) / LATE_WIDTH) ** 2) / 2)


@lean
def _fill_terms(noise: Noise, z: Floats, terms: Floats) -> None:
    for i in range(len(z)):
        terms[0, i], terms[1, i], terms[2, i] = noise_terms(noise, z[i])


@lean
def _fill_memberships(noise: Noise, z: Floats, memberships: Floats) -> None:
    outlier = noise.outlier_share / noise.outlier_span
    for i in range(len(z)):
        core, _ = _core(noise, z[i])
        late = _late(noise, z[i])
        if core + late + outlier < UNDERFLOW:  # both underflow far from 0, where the wider one prevails
            late = noise.late_share
            core = 0.0 if late > 0 else 1.0
        density = core + late + outlier
        memberships[0, i] = core / density
        memberships[1, i] = late / density
        memberships[2, i] = outlier / density
