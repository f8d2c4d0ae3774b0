"""The laws of a link's step and of its changes in size: Student's, whose tails forgive a detector's slips.

`odds` takes the densities from here, and `learning` the rest. For another law, change a density together with the
figures beside it, from which its scale is fitted.
"""

import math

import numpy as np

from workbench.arrays import Floats
from workbench.compiled import lean_inline

CHANGE_PEAK, CHANGE_QUARTILE = (
    0.36755,
    1.42,
)  # of `change_density` at a scale of 1; the quartile is the size's upper


@lean_inline
def step_density(squared: float, precision: float, freedom: int) -> float:
    """2 pi times Student's law in the plane, at a squared distance, with the scale 1 / sqrt(precision)."""
    density = precision
    falloff = 1 / (1 + squared * precision / freedom)
    for _ in range(freedom // 2 + 1):
        density *= falloff
    return density


def step_cost(distances: Floats, scales: Floats, freedom: int) -> float:
    """Minus the sum of the logs of `step_density`."""
    return float(np.sum((freedom / 2 + 1) * np.log1p((distances / scales) ** 2 / freedom) + 2 * np.log(scales)))


def median_step(freedom: int) -> float:
    """In scales."""
    return math.sqrt(freedom * (2 ** (2 / freedom) - 1))


@lean_inline
def change_density(change: float, sharpness: float) -> float:
    """Student's law with 3 degrees of freedom and the scale 1 / sharpness, or 1 if the change is not known."""
    tails = 1 + (change * sharpness) ** 2 / 3
    return CHANGE_PEAK * sharpness / (tails * tails) if change == change else 1.0


def plane_density(distances: Floats, scale: float, freedom: int) -> Floats:
    """`step_density` for arrays, as a density."""
    return np.asarray((1 + (distances / scale) ** 2 / freedom) ** (-freedom / 2 - 1) / (2 * math.pi * scale**2))


def line_density(changes: Floats, scale: float | Floats) -> Floats:
    """`change_density` for arrays."""
    return np.asarray(np.nan_to_num(CHANGE_PEAK / scale / (1 + (changes / scale) ** 2 / 3) ** 2, nan=1.0))
