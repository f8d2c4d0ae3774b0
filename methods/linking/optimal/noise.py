"""The noise distributions of `link-optimal`: Student's t, whose heavy tails forgive a detector's slips.

There are two. A *step* is an error in the plane, the same in all directions. A *change* is an error on the line: of a
log radius, a log amplitude or a height. Links, jumps, splits and merges all use these two, and no other module assumes
more than that each has a scale, and its peak at 0.

To use another distribution for the steps, edit:

1. `step_density`, which must integrate to 1 over the plane;
2. `median_step`, the median length under that density, from which the scale is fitted;
3. `STEP_SHAPES` and `JUMP_SHAPE`, the whole numbers that those two get as `shape`. If it has no shape, leave them.

For the changes, edit:

1. `change_density`, which must integrate to 1, and return 1 for NaN;
2. `CHANGE_QUARTILE`, the upper quartile of |change| under that density.

For example, with r = sqrt(squared_length * precision), Laplace steps have the density precision * exp(-r) / (2 pi) and
a median of 1.678. Laplace changes have inverse_scale * exp(-|change| * inverse_scale) / 2 and a quartile of log(4).
Keep a typical error near 1 at a scale of 1, since the priors, the floors and a jump's scales are stated in that unit.
The two densities are Numba kernels on numbers, so write them with `math`. The rest of this file follows from them.
"""

import math

import numpy as np

from workbench.arrays import Floats
from workbench.compiled import lean, lean_inline
from workbench.toolkit import pseudo_counts

# The shapes are degrees of freedom. For Student's t they must be even, so that it needs no call of `pow`.
STEP_SHAPES = (4, 6, 12)  # the links choose the likeliest; the first, with the heaviest tails, is the safe default
JUMP_SHAPE = 6  # a jump stays mostly within the gate

CHANGE_QUARTILE = 1.42  # the 75th percentile of |change|, at a scale of 1


@lean_inline
def step_density(squared_length: float, precision: float, shape: int) -> float:
    """The density in the plane of a step, whose scale is 1 / sqrt(precision).

    It is precision / (2 pi) * (1 + squared_length * precision / shape)^-(shape / 2 + 1).
    """
    falloff = 1 / (1 + squared_length * precision / shape)
    density = precision / (2 * math.pi)
    for _ in range(shape // 2 + 1):
        density *= falloff
    return density


def median_step(shape: int) -> float:
    """The median length of a step, at a scale of 1."""
    return math.sqrt(shape * (2 ** (2 / shape) - 1))


@lean_inline
def change_density(change: float, inverse_scale: float) -> float:
    """The density of a change: Student's t with 3 degrees of freedom. One that is not known, NaN, has a factor of 1."""
    peak = 2 / (math.pi * math.sqrt(3)) * inverse_scale
    falloff = 1 + (change * inverse_scale) ** 2 / 3
    return 1.0 if math.isnan(change) else peak / (falloff * falloff)


def fit_step_scale(lengths: Floats, shape: int, *, prior_length: float, pseudo_count: int) -> float:
    """The M-step for the scale of steps (n,). It matches their median, which wrong links hardly move."""
    median = pseudo_counts.quantile(lengths, 0.5, prior=prior_length, pseudo_count=pseudo_count)
    return median / median_step(shape)


def fit_change_scale(changes: Floats, *, prior_size: float, pseudo_count: int) -> float:
    """The M-step for the scale of changes (n,), which may be NaN.

    It matches the upper quartile of their sizes, since rounded values often do not change at all.
    """
    sizes = np.abs(changes[~np.isnan(changes)])
    return pseudo_counts.quantile(sizes, 0.75, prior=prior_size, pseudo_count=pseudo_count) / CHANGE_QUARTILE


def step_densities(lengths: Floats, scales: Floats | float, shape: int) -> Floats:
    """`step_density` of each of the lengths (n,)."""
    densities = np.empty(len(lengths))
    precisions = np.ones(len(lengths)) / scales**2
    _fill_step_densities(lengths**2, precisions, shape, densities)
    return densities


def change_densities(changes: Floats, scale: float) -> Floats:
    """`change_density` of each of the changes, of any shape."""
    densities = np.array(changes, np.float64).ravel()
    _apply_change_density(densities, 1 / scale)
    return densities.reshape(changes.shape)


def step_area(scale: float, shape: int) -> float:
    """The area that the error of a step covers: 1 over the peak of its density."""
    return float(1 / step_densities(np.zeros(1), scale, shape)[0])


def change_width(scale: float) -> float:
    """The width that a change covers: 1 over the peak of its density."""
    return float(1 / change_densities(np.zeros(1), scale)[0])


@lean
def _fill_step_densities(squared_lengths: Floats, precisions: Floats, shape: int, densities: Floats) -> None:
    for n in range(len(densities)):
        densities[n] = step_density(squared_lengths[n], precisions[n], shape)


@lean
def _apply_change_density(values: Floats, inverse_scale: float) -> None:
    for n in range(len(values)):
        values[n] = change_density(values[n], inverse_scale)
