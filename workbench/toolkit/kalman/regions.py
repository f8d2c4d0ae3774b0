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
    return Ellipses(lengths[..., 1], lengths[..., 0], np.degrees(np.arctan2(axes[..., 0, 1], axes[..., 1, 1])) % 180)


def radius95(covariances: Floats) -> Floats:
    """The radius (...) of the circle about each mean that holds 95%: the column `radius95` of an estimate.

    Args:
        covariances: (..., d, d) whose first two entries are east and north.
    """
    a = covariances[..., 0, 0]
    b = covariances[..., 0, 1]
    c = covariances[..., 1, 1]
    middle = (a + c) / 2
    half = np.hypot((a - c) / 2, b)
    ratio = np.maximum(middle - half, 0) / np.maximum(middle + half, 1e-300)
    return np.asarray(np.sqrt((middle + half) * np.interp(ratio, *_squared_radii())))


@cache
def _squared_radii() -> tuple[Floats, Floats]:
    """For variances 1 and `ratio`, the mass beyond radius r is the mean over directions of exp(-r^2 / 2v)."""
    ratios = np.linspace(0, 1, 33)
    angles = (np.arange(64) + 0.5) * np.pi / 128
    variances = np.cos(angles) ** 2 + ratios[:, None] * np.sin(angles) ** 2
    squared = np.full(33, 4.0)
    for _ in range(30):
        squared += 1.5 * np.log(np.exp(-squared[:, None] / (2 * variances)).mean(axis=1) / 0.05)
    return ratios, squared
