"""The regions in the plane that hold a Gaussian's position."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats


class Ellipses(NamedTuple):
    """Ellipses about the means.

    Attributes:
        semi_major: (...) half the long axis.
        semi_minor: (...) half the short one.
        azimuth: (...) of the long axis, in degrees clockwise from north, from 0 to 180.
    """

    semi_major: Floats
    semi_minor: Floats
    azimuth: Floats


def ellipses(covariances: Floats, chi_squared: float = 5.991) -> Ellipses:
    """The ellipses that hold 95% of each position.

    Args:
        covariances: (..., d, d) whose first two entries are east and north.
        chi_squared: For another share p than 95%: -2 log(1 - p).
    """
    variances, axes = np.linalg.eigh(covariances[..., :2, :2])
    lengths = np.sqrt(chi_squared * np.maximum(variances, 0))
    major_axis = axes[..., 1]
    azimuth = np.degrees(np.arctan2(major_axis[..., 0], major_axis[..., 1])) % 180
    return Ellipses(lengths[..., 1], lengths[..., 0], azimuth)


def radius95(covariances: Floats) -> Floats:
    """The radius (...) of the circle about each mean that holds 95%: the column `radius95` of an estimate.

    Args:
        covariances: (..., d, d) whose first two entries are east and north.
    """
    var_x = covariances[..., 0, 0]
    cov_xy = covariances[..., 0, 1]
    var_y = covariances[..., 1, 1]
    middle = (var_x + var_y) / 2
    half_difference = np.hypot((var_x - var_y) / 2, cov_xy)
    major_variance = middle + half_difference
    minor_variance = np.maximum(middle - half_difference, 0)

    ratio = minor_variance / np.maximum(major_variance, 1e-300)
    return np.asarray(np.sqrt(major_variance * np.interp(ratio, *_squared_radii())))


@cache
def _squared_radii() -> tuple[Floats, Floats]:
    """A table of ratios, and the squared radius that holds 95% of a Gaussian with the variances 1 and that ratio.

    The mass beyond a radius r is the mean over directions of exp(-r^2 / 2v), with v = cos^2 + ratio sin^2. A
    fixed-point iteration finds the r at which that is 5%.
    """
    ratios = np.linspace(0, 1, 33)
    angles = (np.arange(64) + 0.5) * np.pi / 128
    variances = np.cos(angles) ** 2 + ratios[:, None] * np.sin(angles) ** 2
    squared_radii = np.full(len(ratios), 4.0)
    for _ in range(30):
        mass_beyond = np.exp(-squared_radii[:, None] / (2 * variances)).mean(axis=1)
        squared_radii += 1.5 * np.log(mass_beyond / 0.05)
    return ratios, squared_radii
