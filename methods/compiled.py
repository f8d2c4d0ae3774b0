"""How hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, which lets them vectorize; NaN and infinity keep their meaning.
_SETTINGS = {"cache": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "arcp", "nsz"}}


def kernel(function: Function) -> Function:
    return cast(Function, njit(**_SETTINGS)(function))


def inline(function: Function) -> Function:
    """For a small function in an inner loop, where passing its arrays would cost more than its work."""
    return cast(Function, njit(**_SETTINGS, inline="always")(function))
