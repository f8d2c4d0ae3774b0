"""How hot loops are compiled and cached.

`kernel` and `inline` take any code that Numba's `njit` does. `lean` and `lean_inline` take plain loops over arrays
that the caller allocates. Numba can then leave out reference counting, which otherwise costs more than the work of a
small function, and they compile in a fraction of the time that array expressions take.

Numba copies into a kernel's machine code both the kernels that it calls and the constants that it reads, but its
cache notices an edit only in the kernel's own file. So a `Kernel` puts a hash of all those into the name of its cache
file. Nothing in Numba is changed, and a plain `njit(cache=True)` behaves as it does anywhere else.
"""

import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, TypeVar, cast
from weakref import WeakSet

import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from .descriptions import Binding, Describer, digest

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered, which lets them vectorize; NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "fastmath": _FAST_MATH}
# Numba has code of its own for the functions of these packages, so their Python code is never compiled.
_BUILT_IN = {"numba", "numpy", "scipy", *sys.stdlib_module_names} - {"__main__"}


def kernel(function: Function) -> Function:
    """Compile a function with Numba, and cache it until anything that it calls or reads is edited.

    A division by zero gives infinity or NaN, as in NumPy. Sums may be reordered, so compensated sums do not work.
    It releases the interpreter's lock, so threads can run it side by side.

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


def refresh() -> None:
    """Compile again every kernel that calls or reads something which has been given a new value in this process."""
    with global_compiler_lock:
        for compiled in list(_in_use):
            compiled.follow_changes()


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """A Numba function whose cache is named by a hash of all that it calls and reads."""

    _fingerprint: str | None = None
    _bindings: list[Binding]

    def compile(self, signature: Any) -> Any:
        """Load or compile the code for some types of arguments. Numba calls this, for callers and callees alike."""
        with global_compiler_lock:
            self.follow_changes()

            # Numba names both the cache file and the symbols in the machine code after the function. With one file
            # for each signature, processes that compile side by side never write different code under one name.
            name = self.py_func.__qualname__
            suffix = digest(self._fingerprint, str(signature))[:16]
            self.py_func.__qualname__ = f"{self.__qualname__}_{suffix}"
            try:
                with suppress(RuntimeError):  # neither the package nor the user's cache folder can be written
                    self.enable_caching()
                return super().compile(signature)
            finally:
                self.py_func.__qualname__ = name

    def follow_changes(self) -> None:
        """Bring the fingerprint up to date, and replace any code that was compiled under another."""
        if self._fingerprint is not None and all(binding.holds() for binding in self._bindings):
            return
        previous = self._fingerprint
        self._fingerprint, self._bindings = _fingerprint(self)
        _in_use.add(self)
        if self.signatures and self._fingerprint != previous:
            self.recompile()


_in_use = WeakSet[Kernel]()


def _compiled(function: Function, **wanted: bool) -> Function:
    """The `wanted` options only save time, and Numba does not document them all. Those that it lacks are left out."""
    if numba.config.DISABLE_JIT:
        return function
    known = Kernel.targetdescr.options
    options = {name: value for name, value in wanted.items() if hasattr(known, name)}
    return cast(Function, Kernel(function, {}, _OPTIONS | options))


def _fingerprint(compiled: Kernel) -> tuple[str, list[Binding]]:
    """A hash of all that goes into a kernel's machine code, and the global names that were read for it."""
    sources = []

    def opens(value: Any) -> bool:
        module_name = value.__name__ if isinstance(value, ModuleType) else value.__module__
        package = (module_name or "").partition(".")[0]
        if package in _BUILT_IN:
            return False
        # A plain function may stand for an `overload`, which nothing refers to. That is most likely in its file.
        if isinstance(value, FunctionType) and value.__globals__.get(value.__name__) == value:
            with suppress(OSError):
                sources.append(Path(value.__code__.co_filename).read_bytes())
        return True

    def name_of(value: Any, _: frozenset[str]) -> str:
        return str(getattr(value, "__name__", ""))

    describe = Describer(opens, name_of)
    description = describe(compiled)
    fingerprint = digest(description, sources, numba.__version__, numba.config.BOUNDSCHECK)
    return fingerprint, list(describe.bindings.values())
