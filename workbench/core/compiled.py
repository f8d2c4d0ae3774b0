"""How hot loops are compiled.

`kernel` and `inline` take any code that Numba's `njit` does. `lean` and `lean_inline` take plain loops over arrays
that the caller allocates. Numba can then leave out reference counting, which otherwise costs more than the work of a
small function, and they compile in a fraction of the time that array expressions take.

Numba compiles the kernels that a kernel calls, and the constants that it reads, into it, but its cache notices an
edit only in the kernel's own file. Importing this module adds all of those to the cache's key, for any function that
Numba caches, since a plugin may use `njit(cache=True)` itself. `whole_program` keeps the first run short.
"""

import inspect
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, TypeVar, cast

from numba import config, njit
from numba.core import caching, cpu

from .descriptions import Describer, digest

Function = TypeVar("Function", bound=Callable[..., Any])


# Sums may be reordered, which lets them vectorize; NaN and infinity keep their meaning.
_ARITHMETIC = {"reassoc", "contract", "arcp", "nsz"}
_SETTINGS = {"error_model": "numpy", "fastmath": _ARITHMETIC, "nogil": True}
_BUILT_IN = {"numba", "numpy", "scipy", *sys.stdlib_module_names} - {"__main__"}  # Numba has its own code for these


def kernel(function: Function) -> Function:
    """Compile a function with Numba, and cache it until anything that it calls or reads is edited.

    A division by zero gives infinity or NaN, as in NumPy. Sums may be reordered, so compensated sums do not work.
    It lets go of the interpreter's lock, so threads can run it side by side.

    Args:
        function: Any that `numba.njit` takes.
    """
    return _compiled(function, _nrt=True)


def inline(function: Function) -> Function:
    """A `kernel` that is merged into those that call it.

    Args:
        function: One in an inner loop, for which passing its arrays would cost more than its work.
    """
    return _compiled(function, _nrt=True, forceinline=True)


def lean(function: Function) -> Function:
    """A `kernel` without reference counting, which any other kernel may call.

    Args:
        function: Loops that make no array and return only numbers. They may take slices, and call other lean kernels.
    """
    return _compiled(function, _nrt=False, no_cfunc_wrapper=True)


def lean_inline(function: Function) -> Function:
    """Both `lean` and `inline`.

    Args:
        function: As for `lean`.
    """
    return _compiled(function, _nrt=False, no_cfunc_wrapper=True, forceinline=True)


def _compiled(function: Function, **wanted: bool) -> Function:
    """`wanted` settings only save time, and some are private. So those that this Numba lacks are left out."""
    options = getattr(cpu, "CPUTargetOptions", None)
    settings = _SETTINGS | {name: value for name, value in wanted.items() if hasattr(options, name)}
    if config.DISABLE_JIT:
        return function
    if _WHOLE and not inspect.isgeneratorfunction(function):
        dispatcher = _WHOLE(function, {}, settings | {"nopython": True})
    else:
        dispatcher = njit(**settings)(function)
    if _KEYED:
        with suppress(RuntimeError):  # neither the package nor the user's cache folder can be written
            dispatcher.enable_caching()
    return cast(Function, dispatcher)


def _whole_program() -> Callable[..., Any] | None:
    try:
        from .whole_program import Kernel, supported

        return Kernel if supported() else None
    except (ImportError, AttributeError):
        return None


def _contents(function: Callable[..., Any]) -> str:
    files = []

    def opens(value: Any) -> bool:
        home = value.__name__ if isinstance(value, ModuleType) else value.__module__ or ""
        if home.partition(".")[0] in _BUILT_IN:
            return False
        # A plain function may stand for an `overload`, which nothing refers to. That is most likely in its file.
        if isinstance(value, FunctionType) and value.__globals__.get(value.__name__) == value:
            with suppress(OSError):
                files.append(Path(value.__code__.co_filename).read_bytes())
        return True

    return digest(Describer(opens, lambda value, _: str(getattr(value, "__name__", "")))((function, _SETTINGS)), files)


def _extend_cache_key() -> bool:
    """Numba has no public way to do this. Should its private one go, our kernels are not cached at all."""
    try:
        cache: Any = caching.Cache
        own = cache._index_key
    except AttributeError:
        return False
    if "_py_func" not in own.__code__.co_names:
        return False

    def key(self: Any, *arguments: Any) -> Any:
        return own(self, *arguments), _contents(self._py_func)

    cache._index_key = key
    return True


def _label_cached_code() -> None:
    """Numba lists a file of code before it writes it, so another process may find an older one under that name."""
    with suppress(AttributeError):
        files: Any = caching.IndexDataCacheFile
        save = files.save
        load = files.load

        def label(self: Any, key: Any) -> Any:
            return getattr(self, "_source_stamp", None), key

        def load_own(self: Any, key: Any) -> Any:
            found = load(self, key)
            return found[1] if found and found[0] == label(self, key) else None

        files.save = lambda self, key, code: save(self, key, (label(self, key), code))
        files.load = load_own


_KEYED = _extend_cache_key()
_WHOLE = _whole_program()
if _KEYED:
    _label_cached_code()
