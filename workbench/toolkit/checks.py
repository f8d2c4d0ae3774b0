"""Checks of arguments. A kernel would silently read beyond an array of the wrong shape, so its caller checks first."""

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Floats, Ints


def floats(name: str, values: ArrayLike, *shape: int | None, finite: bool = False) -> Floats:
    """As an array of that shape, in which None stands for any length."""
    array = np.asarray(values, np.float64)
    _check_shape(name, array, shape)
    if finite and not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds {array[~np.isfinite(array)][0]}")
    return array


def indices(name: str, values: ArrayLike, length: int | None = None, below: float = 2**31) -> Ints:
    """As an array (length,) of whole numbers from 0."""
    array = np.asarray(values)
    _check_shape(name, array, (length,))
    if len(array) and (array.dtype.kind not in "iu" or array.min() < 0 or array.max() >= below):
        raise ValueError(f"{name} must be indices from 0 to {below - 1}, but go from {array.min()} to {array.max()}")
    return array.astype(np.int64, copy=False)


def at_least_zero(**values: ArrayLike) -> None:
    """Refuse a negative or NaN entry in any of the named values."""
    for name, value in values.items():
        if not np.all(np.asarray(value) >= 0):
            raise ValueError(f"{name} must be at least 0, but holds {np.asarray(value).min()}")


def _check_shape(name: str, array: np.ndarray, shape: tuple[int | None, ...]) -> None:
    if not _has_shape(array, shape):
        wanted = ", ".join("any" if size is None else str(size) for size in shape)
        raise ValueError(f"{name} must have the shape ({wanted}), but has {array.shape}")


def _has_shape(array: np.ndarray, shape: tuple[int | None, ...]) -> bool:
    if array.ndim != len(shape):
        return False
    return all(wanted is None or size == wanted for size, wanted in zip(array.shape, shape, strict=True))
