"""How hot loops are compiled.

A kernel is plain loops over arrays that its caller allocates. That lets Numba leave out reference counting, which
otherwise costs more than the work of a small function, and it compiles in a fraction of the time that array
expressions take. Numba's cache notices an edit only in a kernel's own file: after changing a kernel that others
call, run `make clean`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


# Sums may be reordered, which lets them vectorize; NaN and infinity keep their meaning.
_ARITHMETIC = {"reassoc", "contract", "arcp", "nsz"}
_SETTINGS = {"error_model": "numpy", "fastmath": _ARITHMETIC, "no_cfunc_wrapper": True, "_nrt": False}


def kernel(function: Function) -> Function:
    return _compiled(function)


def inline(function: Function) -> Function:
    """A kernel in an inner loop, for which passing its arrays would cost more than its work."""
    return _compiled(function, forceinline=True)


def _compiled(function: Function, **more: bool) -> Function:
    try:
        return cast(Function, njit(**_SETTINGS, **more, cache=True)(function))
    except RuntimeError:  # neither the package nor the user's cache folder can be written, so each run compiles
        return cast(Function, njit(**_SETTINGS, **more)(function))
