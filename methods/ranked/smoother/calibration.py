"""The prior of the calibration, and its draw given the labels. `clocks` says what its values mean.

Most listed values are nearly right, and a few are far off. So each value has a Gaussian prior whose width is one of a
few scales, from slight to gross, and the beacons' values of one kind tend to share a scale. A correct table then costs
little accuracy, and one wrong clock is not smeared over the others. This is a spike-and-slab prior with several slabs;
see George and McCulloch, "Variable selection via Gibbs sampling" (1993).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from workbench.arrays import Floats, Ints
from workbench.compiled import lean, lean_inline
from workbench.toolkit.kalman import shift
from workbench.toolkit.least_squares import NormalEquations

from . import tuned
from .clocks import TIDE
from .delay import Delay
from .linear import draw_coefficients, regression
from .tuned import SCALES

SCALE_SWEEPS = 20  # Gibbs sweeps over the scales in each draw; they are cheap beside the filter


@dataclass(frozen=True)
class Calibration:
    """One draw of the p values."""

    values: Floats  # (p,) in the layout of `clocks`
    scales: Ints  # (p,) each one's index in SCALES
    resolution: Floats  # (p,) each one's standard error from the data alone, as a share of its widest prior
    log_occam: float  # about the log likelihood with values and scales summed out, less that at `values`


class _Posterior(NamedTuple):
    """The values' Gaussian posterior under the present scales, in units of their widest priors."""

    mean: Floats  # (p,)
    covariance: Floats  # (p, p)
    column: Floats  # (p,) scratch


class CalibrationPrior:
    """The prior of the calibration.

    Args:
        beacons: s.
        slowness: The widest standard deviation of the slowness.
        offset: The same for an offset. Over a mission, a clock drifts by up to a part of that.
        exact_clocks: Whether all offsets and drifts are 0. Their priors then have no width.

    Attributes:
        widest: (p,) each value's standard deviation at the widest scale.
        groups: (p,) a number for each kind of value.
    """

    def __init__(self, beacons: int, slowness: float, offset: float, *, exact_clocks: bool = False) -> None:
        mean_delay = 0.0
        if exact_clocks:
            mean_delay = tuned.MEAN_DELAY_SIGMA
            offset = 0.0
        receiver_drift = offset * tuned.RECEIVER_DRIFT_SHARE
        beacon_drift = offset * tuned.BEACON_DRIFT_SHARE
        path = slowness * tuned.PATH_SHARE
        group_sizes = [1, 1, beacons, beacons, beacons, tuned.KNOTS, 1]
        self.widest = np.repeat(
            [slowness, receiver_drift, offset, beacon_drift, path, tuned.TIDE_SIGMA, mean_delay], group_sizes
        )
        self.groups = np.repeat(np.arange(len(group_sizes)), group_sizes)

    def listed(self, scale: int) -> Calibration:
        """The calibration that leaves the listed table as it is, with all values on one scale."""
        size = len(self.widest)
        return Calibration(np.zeros(size), np.full(size, scale), np.full(size, np.inf), 0.0)

    def widest_under(self, delay: Delay) -> Floats:
        """(p,) `widest`, but with no tide unless the delay has one."""
        widest = self.widest.copy()
        widest[TIDE] *= delay.has_tide
        return widest

    def draw(
        self, design: Floats, innovations: Floats, added_gradient: Floats, scales: Ints, delay: Delay, rng: Generator
    ) -> Calibration:
        """Draw each scale with all the values integrated out, and then the values.

        Args:
            design: (m, p) whitened, from `linear.Whitening.apply`.
            innovations: (m,) the whitened values of the equations.
            added_gradient: (p,) from `linear.determinant_gradient`.
            scales: (p,) those of the last draw.
            delay: The present one.
            rng: For both.
        """
        size = len(scales)
        widest = self.widest_under(delay)
        equations = regression(design * widest, innovations, added_gradient * widest)

        prior_information = np.diag(SCALES[scales] ** -2)
        covariance = np.linalg.inv(equations.with_prior(prior_information).information)
        posterior = _Posterior(covariance @ equations.gradient, covariance, np.empty(size))
        scales = scales.copy()
        resolution = np.empty(size)
        gumbels = rng.gumbel(size=(SCALE_SWEEPS, size, len(SCALES)))
        scales_occam = _draw_scales(posterior, scales, self.groups, gumbels, resolution)

        widths = SCALES[scales]
        standardized = NormalEquations(equations.information * np.outer(widths, widths), equations.gradient * widths)
        coefficients, values_occam = draw_coefficients(standardized, rng.standard_normal(size))
        return Calibration(coefficients * widths * widest, scales, resolution, scales_occam + values_occam)


@lean
def scale_probability(scales: Ints, groups: Ints, k: int, scale: int) -> float:
    """The prior probability that value k has this scale, given the others of its group: a Dirichlet's prediction."""
    on_scale = tuned.SCALE_PSEUDO_COUNT
    members = tuned.SCALE_PSEUDO_COUNT * len(SCALES)
    for member in range(len(scales)):
        if member != k and groups[member] == groups[k]:
            members += 1
            if scales[member] == scale:
                on_scale += 1
    return on_scale / members


@lean
def _draw_scales(posterior: _Posterior, scales: Ints, groups: Ints, gumbels: Floats, resolution: Floats) -> float:
    """Redraw `scales` in place, fill `resolution`, and return the scales' mean log Occam factor."""
    mean, covariance, column = posterior
    sweeps = len(gumbels)
    log_occam = 0.0
    for sweep in range(sweeps):
        for k in range(len(scales)):
            # What the data alone say about value k, while the others keep their priors.
            old_prior_information = SCALES[scales[k]] ** -2.0
            information = max(1 / covariance[k, k] - old_prior_information, 1e-9)
            gradient = mean[k] / covariance[k, k]
            resolution[k] = 1 / math.sqrt(information)

            log_occam += _draw_scale(scales, groups, k, information, gradient, gumbels[sweep, k]) / sweeps

            # A new prior for one value changes the posterior by rank one (Sherman and Morrison).
            change = SCALES[scales[k]] ** -2.0 - old_prior_information
            if change != 0:
                for a in range(len(column)):
                    column[a] = covariance[k, a]
                gain = change / (1 + change * covariance[k, k])
                shift(mean, covariance, column, -gain * mean[k], gain)
    return log_occam


@lean_inline
def _draw_scale(scales: Ints, groups: Ints, k: int, information: float, gradient: float, gumbels: Floats) -> float:
    """Redraw scales[k], and return its log Occam factor.

    The draw is the scale whose log posterior is greatest after Gumbel noise is added to each.
    """
    widest_fit = gradient**2 / (information + 1)  # taken out of all, so that the exponentials cannot overflow
    best_score = -math.inf
    drawn_log_likelihood = 0.0
    evidence = 0.0
    for scale in range(len(SCALES)):
        fit = gradient**2 / (information + SCALES[scale] ** -2.0) - widest_fit
        log_likelihood = (fit - math.log1p(information * SCALES[scale] ** 2)) / 2
        log_posterior = log_likelihood + math.log(scale_probability(scales, groups, k, scale))
        evidence += math.exp(log_posterior)
        if log_posterior + gumbels[scale] > best_score:
            best_score = log_posterior + gumbels[scale]
            drawn_log_likelihood = log_likelihood
            scales[k] = scale
    return math.log(evidence) - drawn_log_likelihood
