"""The distributions of the errors of the ranges and of the odometry. No other file assumes their form.

A range's residual is first standardized: it is divided by the scale that applies to it. That scale is `sigma` at the
typical range. It may grow as a power of the distance, up to being a fixed share of it, as for ranges from signal
strength or a camera. The Box-Cox transform evens that out. And it may be larger on one side, as when walls only ever
lengthen a range. The standardized error e then has the density

    p(e) = (1 - outlier_share) * inlier_density(e) + outlier_share * (a constant)

where the inliers follow Student's t. See Lange, Little and Taylor, "Robust statistical modeling using the t
distribution" (1989), for its EM step and its reweighted least squares.

To change the distribution of the ranges, edit the three functions under "The inliers' distribution".
The mixture, the weights, the cost, the EM step for sigma and the covariances all follow from those. For Laplace's:

    inlier_distribution   returns Inliers(degrees_of_freedom, peak_density=0.5, variance_ratio=2.8)
    inlier_density        returns inliers.peak_density * math.exp(-abs(error))
    inlier_weight         returns 1 / max(abs(error), 0.1), since the weight must stay finite at 0

There, 2.8 is the mean of that weight, since the Fisher information is 1. Check the coverage of `radius95` after any
change: a sharp peak like this one makes it too small where there are few ranges for each unknown.

The distribution must be symmetric, and about as wide as Student's t with 4 degrees of freedom: fitted to Gaussian
errors of 1, sigma should come to about 0.83. For a logistic, that takes a scale of 0.7. A wider one inflates
`radius95`, since the fitted sigma is compared with the stated one. `tuned.LARGE_ERROR` and `tuned.GROSS_ERROR` are in
its unit, `tuned.COVARIANCE_MARGIN` suits Student's t, and the option `degrees_of_freedom` does nothing unless you use
it. `lifting` uses Huber's loss whatever is here, since it only finds a starting point.

To change the distribution of the odometry and the known poses, edit `odometry_cost` and `odometry_weights` together.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import lean, lean_inline
from workbench.toolkit import pseudo_counts

from . import tuned

# The EM steps for sigma use at most so many ranges, which fix it to within a few percent. They stop at the limit, or
# once a step changes sigma by less than that share; all further steps would add 1%.
MAX_EM_SAMPLE = 5000
MAX_EM_STEPS = 12
EM_TOLERANCE = 0.003


# The inliers' distribution.


class Inliers(NamedTuple):
    """The constants of the inliers' distribution, at a scale of 1.

    Attributes:
        degrees_of_freedom: The method's option of that name.
        peak_density: The density at 0.
        variance_ratio: The variance of a fit, over that which its weights imply. It is E[w(e)] / E[(e w(e))^2], where
            w is `inlier_weight` and e follows `inlier_density`. For a Gaussian it is 1.
    """

    degrees_of_freedom: float
    peak_density: float
    variance_ratio: float


def inlier_distribution(degrees_of_freedom: float) -> Inliers:
    """The constants of Student's t."""
    nu = float(degrees_of_freedom)
    log_gamma_ratio = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2)
    peak_density = math.exp(log_gamma_ratio) / math.sqrt(nu * math.pi)
    return Inliers(nu, peak_density, variance_ratio=(nu + 3) / (nu + 1))


@lean_inline
def inlier_density(inliers: Inliers, error: float) -> float:
    """The density of an inlier's standardized error."""
    nu = inliers.degrees_of_freedom
    base = 1 + error * error / nu
    if nu == 4:  # the same as below, and several times faster
        return inliers.peak_density / (base * base * math.sqrt(base))
    return inliers.peak_density * math.pow(base, -(nu + 1) / 2)


@lean_inline
def inlier_weight(inliers: Inliers, error: float) -> float:
    """An inlier's weight in reweighted least squares: minus the derivative of its log density, over the error."""
    nu = inliers.degrees_of_freedom
    return (nu + 1) / (nu + error * error)


# The odometry's distribution.


def odometry_cost(errors: Floats) -> float:
    """The negative log likelihood of standardized errors under Student's t, up to a constant."""
    nu = tuned.ODOMETRY_DEGREES_OF_FREEDOM
    return (nu + 1) / 2 * float(np.log1p(errors**2 / nu).sum())


def odometry_weights(errors: Floats) -> Floats:
    """Their weights in reweighted least squares: the derivative of the cost by each error, over that error."""
    nu = tuned.ODOMETRY_DEGREES_OF_FREEDOM
    return (nu + 1) / (nu + errors**2)


# The rest holds for any distribution of the inliers.


class Noise(NamedTuple):
    """The distribution of a range's error.

    Attributes:
        inliers: That of an inlier's standardized error.
        stated_sigma: The dataset's `sigma`, a standard deviation. It is the prior of `sigma`, with no conversion.
        typical_range: The median range.
        sigma: The inliers' scale at the typical range.
        outlier_share: The probability that a range is an outlier.
        growth: The power of the distance that the scale is proportional to.
        skew: Errors above 0 have a scale of 1 + skew sigmas, and those below have 1 - skew.
        is_fitted: Whether sigma has been fitted, or is still the stated one.
    """

    inliers: Inliers
    stated_sigma: float
    typical_range: float
    sigma: float
    outlier_share: float
    growth: float = 0.0
    skew: float = 0.0
    is_fitted: bool = False

    @classmethod
    def stated(cls, sigma: float, ranges: Floats, degrees_of_freedom: float) -> "Noise":
        """The distribution before anything has been learnt."""
        typical_range = max(float(np.median(ranges)), sigma) if len(ranges) else sigma
        return cls(inlier_distribution(degrees_of_freedom), sigma, typical_range, sigma, tuned.MIN_OUTLIER_SHARE)

    def covariance_factor(self, max_sigma_ratio: float) -> float:
        """The factor on the covariance that a fit's weights imply.

        Errors that many ranges share do not show in the residuals. So a stated sigma that is larger than the fitted
        one is believed, up to `max_sigma_ratio` times that. With heavy tails even a right stated sigma is larger than
        the fitted scale, so that ratio and `variance_ratio` partly say the same, and only the larger is used.
        """
        sigma_ratio = min(self.stated_sigma / self.sigma, max_sigma_ratio)
        return tuned.COVARIANCE_MARGIN * max(sigma_ratio**2, self.inliers.variance_ratio)

    def standardize(self, ranges: Floats, expected: Floats) -> tuple[Floats, Floats]:
        """The two results of `standardized_error`, each (m,)."""
        errors = np.empty(len(ranges))
        derivatives = np.empty(len(ranges))
        _fill_errors(self, ranges, expected, errors, derivatives)
        return errors, derivatives

    def densities_and_weights(self, errors: Floats) -> tuple[Floats, Floats]:
        """The `density` and the `weight` of standardized errors, each (m,)."""
        densities = np.empty(len(errors))
        weights = np.empty(len(errors))
        _fill_densities_and_weights(self, errors, densities, weights)
        return densities, weights

    def refitted(
        self,
        ranges: Floats,
        expected: Floats,
        counts: Floats,
        free_share: float,
        correlation: float,
        pseudo_count: float,
    ) -> "Noise":
        """The distribution that fits the residuals best.

        Args:
            ranges: (m,) as measured.
            expected: (m,) as the fit predicts them.
            counts: (m,) what each range counts for, as part of a correlated run.
            free_share: The share of the ranges' degrees of freedom that the fit has left in the residuals.
            correlation: That of a link's successive errors.
            pseudo_count: What the stated sigma counts for, in degrees of freedom.
        """
        freedom = free_share * counts.sum()
        sample = slice(0, None, 1 + len(ranges) // MAX_EM_SAMPLE)
        ranges = ranges[sample].copy()
        expected = expected[sample].copy()
        shares = counts[sample] / counts[sample].sum()

        def penalized_log_likelihood(candidate: Noise) -> float:
            penalty = tuned.GROWTH_LOG_EVIDENCE if candidate.growth else 0.0
            return float(freedom * (shares @ _log_likelihoods(candidate, ranges, expected)) - penalty)

        candidates = []
        for growth in tuned.GROWTHS:
            candidates.append(_fit_by_em(self._replace(growth=growth), ranges, expected, shares))
        noise = max(candidates, key=penalized_log_likelihood)

        # The skew needs a fitted sigma. Once it is found it stays, since errors standardized with it no longer show it.
        if self.is_fitted and not self.skew:
            errors, _ = noise.standardize(ranges, expected)
            noise = noise._replace(skew=_estimate_skew(errors, freedom))

        squares = counts.sum() * noise.sigma**2
        sigma = float(pseudo_counts.sigma(squares, freedom, prior=self.stated_sigma, pseudo_count=pseudo_count))
        # The tracks absorb a link's slow errors, so with correlated errors a larger stated sigma is partly believed.
        sigma *= max(self.stated_sigma / sigma, 1) ** correlation
        return noise._replace(sigma=sigma, is_fitted=True)


@lean_inline
def standardized_error(noise: Noise, measured: float, expected: float) -> tuple[float, float]:
    """A range's error in sigmas, and the derivative of its prediction in that unit by the log of `expected`."""
    residual = measured - expected
    derivative = expected
    if noise.growth:
        # The Box-Cox transform, (x^power - 1) / power, scaled to leave residuals at the typical range as they are.
        power = 1 - noise.growth
        shift = noise.typical_range * tuned.BOX_COX_SHIFT
        unit = noise.typical_range + shift
        relative_measured = (measured + shift) / unit
        relative_expected = (expected + shift) / unit
        if power == 0:
            residual = unit * math.log(relative_measured / relative_expected)
            derivative = expected / relative_expected
        else:
            powered_expected = _power(relative_expected, power)
            residual = unit * (_power(relative_measured, power) - powered_expected) / power
            derivative = expected * powered_expected / relative_expected

    scale = noise.sigma
    if residual > 0:
        scale *= 1 + noise.skew
    elif residual < 0:
        scale *= 1 - noise.skew
    return residual / scale, derivative / scale


@lean_inline
def density(noise: Noise, error: float) -> float:
    """The density of a standardized error, of an inlier or an outlier."""
    return (1 - noise.outlier_share) * inlier_density(noise.inliers, error) + _outliers_density(noise)


@lean_inline
def weight(noise: Noise, error: float) -> float:
    """The weight of a standardized error in reweighted least squares. An outlier has none."""
    inlier_probability = 1 - _outliers_density(noise) / density(noise, error)
    return inlier_probability * inlier_weight(noise.inliers, error)


def refit_link_scales(scales: Floats, links: Ints, residuals: Floats, freedoms: Floats, pseudo_count: float) -> Floats:
    """(m,) the factor on each range's sigma. It is 1 unless its link is significantly more or less noisy than the rest.

    Args:
        scales: (m,) the present factors.
        links: (m,) the number of each range's link.
        residuals: (m,) standardized with those factors, and times the roots of their weights.
        freedoms: (m,) the degrees of freedom that the fit has left to each.
        pseudo_count: What a factor of 1 counts for, in degrees of freedom.
    """
    link_freedoms = np.maximum(np.bincount(links, freedoms), 0)
    link_squares = np.bincount(links, (residuals * scales) ** 2)
    pooled_variance = link_squares.sum() / max(link_freedoms.sum(), 1) + 1e-300
    variance_ratios = pseudo_counts.mean(
        link_squares / pooled_variance, link_freedoms, prior=1.0, pseudo_count=pseudo_count
    )

    standard_errors = np.sqrt(2 / (link_freedoms + 1))  # of the log of a variance
    significant = np.abs(np.log(variance_ratios)) > tuned.SIGNIFICANT_SIGMAS * standard_errors
    link_scales = np.where(significant, np.sqrt(variance_ratios), 1.0)
    return np.asarray(link_scales[links])


def _fit_by_em(noise: Noise, ranges: Floats, expected: Floats, shares: Floats) -> Noise:
    """Fit sigma and the share of outliers. `shares` (m,) are the ranges' weights, which sum to 1."""
    errors, _ = noise.standardize(ranges, expected)
    residuals = errors * noise.sigma
    for _ in range(MAX_EM_STEPS):
        outlier_share, variance = _em_step(noise, residuals, shares)
        outlier_share = min(max(outlier_share, tuned.MIN_OUTLIER_SHARE), 0.5)  # outliers are never the majority
        sigma = max(math.sqrt(variance), noise.stated_sigma * tuned.MIN_SIGMA_SHARE)

        converged = abs(sigma - noise.sigma) < EM_TOLERANCE * sigma
        noise = noise._replace(sigma=sigma, outlier_share=outlier_share)
        if converged:
            break
    return noise


def _log_likelihoods(noise: Noise, ranges: Floats, expected: Floats) -> Floats:
    """(m,) the log density of each range in its own unit, so that different growths can be compared."""
    errors, _ = noise.standardize(ranges, expected)
    densities, _ = noise.densities_and_weights(errors)
    relative_ranges = (ranges / noise.typical_range + tuned.BOX_COX_SHIFT) / (1 + tuned.BOX_COX_SHIFT)
    log_jacobians = -noise.growth * np.log(relative_ranges)  # of the Box-Cox transform
    return np.asarray(np.log(densities / noise.sigma) + log_jacobians)


def _estimate_skew(errors: Floats, freedom: float) -> float:
    """The skew of standardized errors, from Kelly's measure on their deciles; 0 if that may be chance."""
    sizes = np.abs(errors)
    inliers = errors[sizes <= max(tuned.GROSS_ERROR, sizes.min())]
    low, median, high = np.quantile(inliers, [0.1, 0.5, 0.9])
    skewness = (high + low - 2 * median) / (high - low + 1e-300)
    if abs(skewness) <= tuned.SIGNIFICANT_SKEWNESS / math.sqrt(freedom):
        return 0.0
    return float(np.clip(tuned.SKEW_PER_SKEWNESS * skewness, -tuned.MAX_SKEW, tuned.MAX_SKEW))


@lean_inline
def _outliers_density(noise: Noise) -> float:
    """The outliers' term in the density of a standardized error. They are uniform over twice the typical range."""
    uniform_density = noise.sigma / (2 * noise.typical_range)
    return noise.outlier_share * min(uniform_density, tuned.MAX_OUTLIER_DENSITY)


@lean_inline
def _power(base: float, exponent: float) -> float:
    return math.sqrt(base) if exponent == 0.5 else math.pow(base, exponent)  # a root is much faster


@lean
def _fill_errors(noise: Noise, ranges: Floats, expected: Floats, errors: Floats, derivatives: Floats) -> None:
    for m in range(len(ranges)):
        errors[m], derivatives[m] = standardized_error(noise, ranges[m], expected[m])


@lean
def _fill_densities_and_weights(noise: Noise, errors: Floats, densities: Floats, weights: Floats) -> None:
    for m in range(len(errors)):
        error = errors[m]
        densities[m] = density(noise, error)
        weights[m] = weight(noise, error)


@lean
def _em_step(noise: Noise, residuals: Floats, shares: Floats) -> tuple[float, float]:
    """The next share of outliers, and the next sigma squared, from residuals in the ranges' unit.

    For any distribution, the likelihood is stationary where sigma squared is the weighted mean square of the inliers.
    """
    outlier_share = 0.0
    weighted_squares = 0.0
    for m in range(len(residuals)):
        error = residuals[m] / noise.sigma
        outlier_share += shares[m] * _outliers_density(noise) / density(noise, error)
        weighted_squares += shares[m] * weight(noise, error) * residuals[m] ** 2
    return outlier_share, weighted_squares / (1 - outlier_share + 1e-9)
