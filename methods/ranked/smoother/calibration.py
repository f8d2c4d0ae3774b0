"""The signal speed and the clocks.

Most listed values are nearly right and a few are far off. So each value has a Gaussian prior whose width is one
of a few scales, from slight to gross, and the beacons' values of one kind tend to share a scale. A correct table
then costs little accuracy, and one wrong clock is not smeared over the others.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from workbench.arrays import Floats, Ints
from workbench.compiled import lean
from workbench.toolkit.kalman import shift

from . import tuned
from .tuned import SCALES


@dataclass(frozen=True)
class Calibration:
    values: Floats  # in the layout of `mission.py`
    scales: Ints  # each one's index in SCALES
    resolution: Floats  # each value's standard error from the data alone, as a share of its widest prior
    log_occam: float  # about the log likelihood with values and scales summed out, less that at `values`


class CalibrationPrior:
    def __init__(self, beacons: int, slowness: float, offset: float) -> None:
        """The arguments are the widest standard deviations. Over a mission, a clock drifts by up to a part of that."""
        sizes = [1, 1, beacons, beacons, beacons]
        own = offset, offset * tuned.BEACON_DRIFT_SHARE, slowness * tuned.PATH_SHARE
        self.widest = np.repeat([slowness, offset * tuned.FLOAT_DRIFT_SHARE, *own], sizes)
        self.groups = np.repeat(np.arange(len(sizes)), sizes)

    def listed(self, scale: int) -> Calibration:
        size = len(self.widest)
        return Calibration(np.zeros(size), np.full(size, scale), np.full(size, np.inf), 0.0)

    def draw(self, innovations: Floats, scales: Ints, rng: Generator) -> Calibration:
        """Each scale with all the values integrated out, and then the values.

        Args:
            innovations: (m, 1 + p) the whitened measurements and design, from `linear.whiten`.
            scales: (p,) those of the last draw.
            rng: For both.
        """
        design = innovations[:, 1:] * self.widest
        scales = scales.copy()
        information = design.T @ design
        pull = design.T @ innovations[:, 0]
        covariance = np.linalg.inv(information + np.diag(SCALES[scales] ** -2))
        resolution = np.empty(len(scales))
        noise = rng.gumbel(size=(tuned.SCALE_SWEEPS, len(scales), len(SCALES)))
        log_occam = _draw_scales(
            covariance @ pull, covariance, scales, self.groups, noise, resolution, np.empty(len(scales))
        )

        widths = SCALES[scales]
        normal = rng.standard_normal(len(scales))
        root = np.linalg.cholesky(information * np.outer(widths, widths) + np.eye(len(widths)))
        standard = np.linalg.solve(root.T, np.linalg.solve(root, pull * widths) + normal)
        log_occam += (normal @ normal - standard @ standard) / 2 - np.log(np.diag(root)).sum()
        return Calibration(standard * widths * self.widest, scales, resolution, float(log_occam))


@lean
def scale_chance(scales: Ints, groups: Ints, k: int, scale: int) -> float:
    """The prior chance that value k has this scale, given the others of its group."""
    same = tuned.SHARING
    members = tuned.SHARING * len(SCALES)
    for other in range(len(scales)):
        if other != k and groups[other] == groups[k]:
            same = same + (scales[other] == scale)
            members = members + 1
    return same / members


@lean
def _draw_scales(
    mean: Floats, covariance: Floats, scales: Ints, groups: Ints, noise: Floats, resolution: Floats, along: Floats
) -> float:
    """Gibbs steps, which keep the values' posterior up to date. Returns the scales' share of `log_occam`."""
    log_occam = 0.0
    for sweep in range(len(noise)):
        for k in range(len(scales)):
            # What the data say about value k, when the others keep their priors.
            old = SCALES[scales[k]] ** -2.0
            precision = max(1 / covariance[k, k] - old, 1e-9)
            pull = mean[k] / covariance[k, k]
            best = -math.inf
            chosen = 0.0
            total = 0.0
            widest = pull**2 / (precision + 1)
            for scale in range(len(SCALES)):
                gain = pull**2 / (precision + SCALES[scale] ** -2.0) - widest
                fit = (gain - math.log1p(precision * SCALES[scale] ** 2)) / 2
                posterior = fit + math.log(scale_chance(scales, groups, k, scale))
                total += math.exp(posterior)
                if posterior + noise[sweep, k, scale] > best:
                    best = posterior + noise[sweep, k, scale]
                    chosen = fit
                    scales[k] = scale
            log_occam += (math.log(total) - chosen) / len(noise)
            resolution[k], change = 1 / math.sqrt(precision), SCALES[scales[k]] ** -2.0 - old
            if change != 0:
                for a in range(len(along)):
                    along[a] = covariance[k, a]
                gain = change / (1 + change * covariance[k, k])
                shift(mean, covariance, along, -gain * mean[k], gain)
    return log_occam
