"""The scale of a reading's noise, where that is not the same for all readings.

It is `sigma` at the typical reading. It may grow as a power of the reading, up to being a fixed share of it, as for
ranges from signal strength or from a camera. It may be larger on one side. To first order,

    measured = expected + sigma * (expected / typical)^growth * (1 + skew * sign(z)) * z

where z follows a `Noise`. The transform of Box and Cox, "An analysis of transformations" (1964), evens out the growth.
The two sides are those of Fernández and Steel, "On Bayesian modeling of fat tails and skewness" (1998). Neither is
used unless the residuals call for it.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import lean, lean_inline
from ...toolkit import pseudo_counts
from .noise import Noise, NoisePrior

GROWTHS = 0.0, 0.5, 1.0  # as for timing, in between, and as for signal strength
GROWTH_LOG_EVIDENCE = 3  # the gain in log likelihood that a growth needs, so that chance alone does not choose one
BOX_COX_SHIFT = 0.1  # added to a reading, in typical ones, so that the scale does not vanish with it

SIGNIFICANT_SKEWNESS = 3.5  # Kelly's skewness counts only above this, over the root of the degrees of freedom
SKEW_PER_SKEWNESS = 2.5  # the skew that is assumed for each unit of it
MAX_SKEW = 0.7  # towards 1, the narrow side would become a hard limit
GROSS_ERROR = 6  # sigmas, beyond which an error is left out of the skew

# EM stops at the limit, or once a step changes sigma by less than that share; all further steps would add 1%.
MAX_EM_STEPS = 12
EM_TOLERANCE = 0.003
MIN_OUTLIER_SHARE = 0.002  # so that an outlier is never impossible
MAX_OUTLIER_SHARE = 0.5  # they are never the majority,
MIN_OUTLIER_SPAN = 50  # nor, in sigmas, so dense that they could take the place of the core


class Scale(NamedTuple):
    """How large the noise of a positive reading is. Kernels can take it.

    Attributes:
        sigma: The scale at the typical reading.
        typical: That reading, such as the median.
        growth: The power of the reading that the scale is proportional to.
        skew: Errors above 0 have a scale of 1 + skew sigmas, and those below have 1 - skew.
    """

    sigma: float
    typical: float
    growth: float = 0.0
    skew: float = 0.0

    @property
    def outlier_span(self) -> float:
        """The width in sigmas over which outliers are uniform: twice the typical reading."""
        return float(max(2 * self.typical / self.sigma, MIN_OUTLIER_SPAN))

    def standardize(self, measured: Floats, expected: Floats) -> tuple[Floats, Floats]:
        """The two results of `standardized_error`, each (m,).

        Args:
            measured: (m,) the readings.
            expected: (m,) their predictions.
        """
        errors = np.empty(len(measured))
        derivatives = np.empty(len(measured))
        _fill_errors(self, measured, expected, errors, derivatives)
        return errors, derivatives

    def log_jacobians(self, measured: Floats) -> Floats:
        """(m,) what turns the log density of a standardized error into that of its reading.

        Args:
            measured: (m,) the readings.
        """
        relative = (measured / self.typical + BOX_COX_SHIFT) / (1 + BOX_COX_SHIFT)
        return np.asarray(-self.growth * np.log(relative) - math.log(self.sigma))

    def fitted(
        self, noise: Noise, measured: Floats, expected: Floats, counts: Floats, least_sigma: float
    ) -> tuple["Scale", Noise]:
        """The sigma, the growth and the share of outliers of greatest likelihood, by EM from the present ones.

        Args:
            noise: The present distribution of the standardized errors.
            measured: (m,) the readings.
            expected: (m,) their predictions.
            counts: (m,) the degrees of freedom that each has.
            least_sigma: A floor, since readings that fit exactly would take sigma to 0.
        """

        def penalized_log_likelihood(candidate: tuple[Scale, Noise]) -> float:
            scale, its_noise = candidate
            errors, _ = scale.standardize(measured, expected)
            densities, _, _ = its_noise.terms(errors)
            penalty = GROWTH_LOG_EVIDENCE if scale.growth else 0.0
            return float(counts @ (np.log(densities) + scale.log_jacobians(measured)) - penalty)

        scales = [self._replace(growth=growth) for growth in GROWTHS]
        candidates = [_fit_by_em(scale, noise, measured, expected, counts, least_sigma) for scale in scales]
        return max(candidates, key=penalized_log_likelihood)

    def with_skew_of(self, errors: Floats, freedom: float) -> "Scale":
        """The same with a skew from Kelly's measure on the deciles; or with none, if that may be chance.

        Args:
            errors: (m,) standardized with no skew.
            freedom: Their degrees of freedom.
        """
        sizes = np.abs(errors)
        inliers = errors[sizes <= max(GROSS_ERROR, sizes.min())]
        low, median, high = np.quantile(inliers, [0.1, 0.5, 0.9])
        skewness = (high + low - 2 * median) / (high - low + 1e-300)
        if abs(skewness) * math.sqrt(freedom) <= SIGNIFICANT_SKEWNESS:
            return self._replace(skew=0.0)
        return self._replace(skew=float(np.clip(SKEW_PER_SKEWNESS * skewness, -MAX_SKEW, MAX_SKEW)))


def group_scales(groups: Ints, residuals: Floats, freedoms: Floats, pseudo_count: float) -> Floats:
    """(m,) the factor on each reading's sigma. It is 1 unless its group differs from the rest by two standard errors.

    Args:
        groups: (m,) the number of each reading's group, such as its link.
        residuals: (m,) in sigmas, and times the roots of their weights.
        freedoms: (m,) the degrees of freedom that a fit has left to each.
        pseudo_count: What a factor of 1 counts for, in degrees of freedom.
    """
    group_freedoms = np.maximum(np.bincount(groups, freedoms), 0)
    squares = np.bincount(groups, residuals**2)
    pooled_variance = squares.sum() / max(group_freedoms.sum(), 1) + 1e-300
    ratios = pseudo_counts.mean(squares / pooled_variance, group_freedoms, prior=1.0, pseudo_count=pseudo_count)

    standard_errors = np.sqrt(2 / (group_freedoms + 1))  # of the log of a variance
    significant = np.abs(np.log(ratios)) > 2 * standard_errors
    return np.asarray(np.where(significant, np.sqrt(ratios), 1.0)[groups])


@lean_inline
def standardized_error(scale: Scale, measured: float, expected: float) -> tuple[float, float]:
    """A reading's error in sigmas, and the derivative of its prediction in that unit by log `expected`. It is a kernel.

    Args:
        scale: That of the noise.
        measured: The reading.
        expected: Its prediction.
    """
    residual = measured - expected
    derivative = expected
    if scale.growth:
        # The Box-Cox transform, (x^power - 1) / power, scaled to leave residuals at the typical reading as they are.
        power = 1 - scale.growth
        shift = scale.typical * BOX_COX_SHIFT
        unit = scale.typical + shift
        relative_measured = (measured + shift) / unit
        relative_expected = (expected + shift) / unit
        if power == 0:
            residual = unit * math.log(relative_measured / relative_expected)
            derivative = expected / relative_expected
        else:
            powered_expected = _power(relative_expected, power)
            residual = unit * (_power(relative_measured, power) - powered_expected) / power
            derivative = expected * powered_expected / relative_expected

    sigma = scale.sigma
    if residual > 0:
        sigma *= 1 + scale.skew
    elif residual < 0:
        sigma *= 1 - scale.skew
    return residual / sigma, derivative / sigma


def _fit_by_em(
    scale: Scale, noise: Noise, measured: Floats, expected: Floats, counts: Floats, least_sigma: float
) -> tuple[Scale, Noise]:
    """Fit sigma and the share of outliers, at one growth."""
    errors, _ = scale.standardize(measured, expected)
    residuals = errors * scale.sigma
    no_prior = NoisePrior(scale.sigma, sigma_count=1e-9, share_count=1e-9)
    for _ in range(MAX_EM_STEPS):
        noise, sigma = noise.em_step(residuals, scale.sigma, no_prior, counts=counts)
        converged = abs(sigma - scale.sigma) < EM_TOLERANCE * sigma
        scale = scale._replace(sigma=max(sigma, least_sigma))
        outlier_share = min(max(noise.outlier_share, MIN_OUTLIER_SHARE), MAX_OUTLIER_SHARE)
        noise = noise._replace(outlier_share=outlier_share, outlier_span=scale.outlier_span)
        if converged:
            break
    return scale, noise


@lean_inline
def _power(base: float, exponent: float) -> float:
    return math.sqrt(base) if exponent == 0.5 else math.pow(base, exponent)  # a root is much faster


@lean
def _fill_errors(scale: Scale, measured: Floats, expected: Floats, errors: Floats, derivatives: Floats) -> None:
    for m in range(len(measured)):
        errors[m], derivatives[m] = standardized_error(scale, measured[m], expected[m])
