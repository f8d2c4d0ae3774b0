"""Which cells are land, where a file does not simply leave their heights missing: by a mask, or by patches of zeros."""

import numpy as np

from ....core.arrays import Bools, Floats
from .netcdf import File, Variable, attribute, first_map, maps_like

SEA_MASKS = ("mask_rho", "tmask", "tmaskutil", "wet")  # a plain `mask` is 1 on land as often as at sea
COAST_STEP = 0.011  # metres; a step from exactly 0 that is more than the rounding of heights to centimetres
PATCH_SIDE = 5  # cells along the side of a square of zeros that can only be land
FLAT_SEA = 1e-4  # metres; if the median height is less, zeros are nothing unusual


def masked_land(file: File, height: Variable) -> Bools | None:
    """By a mask in `file` that fits the last two dimensions of the height; None if it has none."""
    for variable in maps_like(file, height):
        standard_name = attribute(variable, "standard_name")
        if variable.name.lower() in SEA_MASKS or standard_name == "sea_binary_mask":
            is_sea = first_map(variable) > 0
            return ~is_sea
        if standard_name == "land_binary_mask":
            return first_map(variable) > 0
    return None


def without_zero_land(heights: Floats) -> Floats:
    """The heights (rows, columns), with NaN where a model wrote 0 on land and declared no fill value.

    The sea is never exactly 0 over a wide patch, except in an idealized field. That fades into its zeros, whereas a
    coast is a step.
    """
    from scipy import ndimage

    is_zero = heights == 0
    if not _may_have_a_patch(is_zero):
        return heights
    is_sea = ~is_zero & ~np.isnan(heights)
    if not is_sea.any() or np.median(np.abs(heights[is_sea])) < FLAT_SEA:
        return heights

    patch_centres = ndimage.minimum_filter(is_zero, PATCH_SIDE, mode="constant")
    is_mainland = ndimage.binary_propagation(patch_centres, mask=is_zero)
    is_shore = ndimage.binary_dilation(is_mainland) & is_sea
    if not is_shore.any() or np.median(np.abs(heights[is_shore])) <= COAST_STEP:
        return heights

    is_island = _islands(heights, is_zero & ~is_mainland, is_sea)
    return np.where(is_mainland | is_island, np.nan, heights)


def _may_have_a_patch(is_zero: Bools) -> bool:
    """A quick test that most frames fail: whether any cell and its four diagonal neighbours are all zero."""
    upper = is_zero[:-2, :-2] & is_zero[:-2, 2:]
    lower = is_zero[2:, :-2] & is_zero[2:, 2:]
    return bool((is_zero[1:-1, 1:-1] & upper & lower).any())


def _islands(heights: Floats, is_zero: Bools, is_sea: Bools) -> Bools:
    """The smaller patches of zeros, but for those about which the sea itself passes through 0."""
    from scipy import ndimage

    patch, patch_count = ndimage.label(is_zero)  # numbered from 1
    adjacent_patch = np.where(is_sea, ndimage.maximum_filter(patch, 3), 0)
    low_neighbours = np.bincount(adjacent_patch[heights < COAST_STEP], minlength=patch_count + 1)
    high_neighbours = np.bincount(adjacent_patch[heights > -COAST_STEP], minlength=patch_count + 1)
    is_step_all_round = (low_neighbours == 0) | (high_neighbours == 0)
    return np.asarray(is_zero & is_step_all_round[patch])
