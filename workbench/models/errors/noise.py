"""The error that is new at each reading.

In terms of z = error / sigma, it is a mixture of a core, of late readings, and of outliers:

    p(z) = (1 - late_share - outlier_share) t(z) + late_share Normal(z; LATE_MEAN, LATE_WIDTH^2) + outlier_share / span

The core t is Student's, which with infinite degrees of freedom is the Gaussian. A late reading has taken a slightly
longer path, as round a building. An outlier is anywhere within a span.

Fits use iteratively reweighted least squares; see Lange, Little and Taylor, "Robust statistical modeling using the t
distribution" (1989). They see the distribution only through `noise_terms`, so that is the place to change it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...core.arrays import Floats
from ...core.compiled import lean, lean_inline
from ...toolkit.gaussian import ROOT_TWO_PI

LATE_MEAN = 2.0  # sigmas: a path round a building is longer,
LATE_WIDTH = 3.0  # and by no one amount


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
    if core + late == 0:  # both underflow far from 0, where the wider one prevails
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
