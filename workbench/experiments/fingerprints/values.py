"""Hashes of objects in memory, which are equal in any two processes that hold equal objects.

An object is taken apart as `pickle` would do it, and its hash is that of its parts' hashes. A module counts by its
name, and so does a function or a class that another module defines. Those names are noted, so that the caller can
add the modules that they belong to.
"""

import copyreg
import hashlib
import io
import os
import re
import sys
import threading
from functools import cache
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ...core.compiled import Kernel
from ...core.descriptions import Describer, codes_in, digest
from ...core.registry import Registry
from .modules import PLUGIN_PREFIX, imports_in, is_library, package_of

LITERALS = (type(None), bool, int, float, complex, str)
LOCKS = (type(threading.Lock()), type(threading.RLock()))
CACHED_FUNCTION = type(cache(print))
# Many of SciPy's objects refer to NumPy's global generator, which starts from another state in each process.
GLOBAL_GENERATOR = np.random.mtrand._rand

# For each of the user's Numba functions, the hash of all that it read when it was compiled; None once that changed.
_compiled_with: WeakKeyDictionary[Any, str | None] = WeakKeyDictionary()


class ValueHasher:
    """Hashes values that are going to be part of one fingerprint.

    Attributes:
        home: The module whose values these are, if any. Its own functions and classes are looked into.
        names: The dotted names of the modules, functions and classes that were counted by name.
        words: The names of all the globals and attributes in the code that was noted.
        caches: The functions under `functools.cache` that were met.
        unhashable: The labels of the values that could not be taken apart.
    """

    def __init__(self, home: ModuleType | None = None) -> None:
        self.home = home
        self.names: set[str] = set()
        self.words: set[str] = set()
        self.caches: list[Any] = []
        self.unhashable: list[str] = []
        self._known: dict[int, tuple[Any, str]] = {}  # by id; holding the value keeps its id from being used again

    def hash(self, value: Any, label: str) -> str:
        """The hash of a value. One that cannot be taken apart gets a random hash, which matches no stored result."""
        try:
            return self._hash(value)
        except Exception:
            self.unhashable.append(label)
            return _random_hash()

    def hash_variables(self) -> dict[str, str]:
        """The hash of each global variable of `home`. Of the workbench's modules, only constants and code count."""
        variables = {} if self.home is None else vars(self.home)
        home_name = variables.get("__name__", "")
        hashes = {}
        for name, value in sorted(variables.items()):
            is_submodule = isinstance(value, ModuleType) and value.__name__ == f"{home_name}.{name}"
            is_constant_or_code = name.isupper() or callable(value) or isinstance(value, ModuleType)
            counts = is_constant_or_code or package_of(home_name) != "workbench"
            if counts and not is_submodule and not name.startswith("__"):
                hashes[name] = self.hash(value, f"{portable_name(home_name)}.{name}")
        return hashes

    def note_code(self, code: CodeType, package: str | None) -> set[str]:
        """Note what some code imports and the words that it uses, and return those words."""
        words = {name for block in codes_in(code) for name in block.co_names}
        self.words |= words
        self.names.update(imports_in(code, package))
        return words

    def assume(self, value: Any, known_hash: str) -> None:
        """Let `known_hash` stand for `value`, wherever that is met."""
        self._known[id(value)] = value, known_hash

    def _hash(self, value: Any) -> str:
        if type(value) in LITERALS:
            return repr(value)
        if type(value) is bytes:
            return hashlib.sha256(value).hexdigest()

        if id(value) not in self._known:
            self.assume(value, "a cycle")  # in case it contains itself
            part_hashes = [self._hash(part) for part in self._parts(value)]
            if isinstance(value, set | frozenset):
                part_hashes.sort()
            text = repr([type(value).__name__, part_hashes])
            self.assume(value, hashlib.sha256(text.encode()).hexdigest())
        return self._known[id(value)][1]

    def _parts(self, value: Any) -> Any:
        """The values that make up a value."""
        if type(value) in (tuple, list, set, frozenset):
            return value
        if type(value) in (dict, MappingProxyType):
            return list(value.items())
        if isinstance(value, CodeType):
            return [_hash_code(value)]

        name = self._importable_name(value)
        if name is not None:
            self.names.add(name)
            return [portable_name(name)]
        return self._definition_parts(value)

    def _importable_name(self, value: Any) -> str | None:
        """The dotted name of a module, or of a function or a class that is defined outside `home`."""
        if isinstance(value, ModuleType):
            return value.__name__
        if isinstance(value, Registry):  # its entries count only for code that looks them up by name
            return Registry.__module__
        if not callable(value):
            return None

        module_name = getattr(value, "__module__", None)
        name = getattr(value, "__name__", None)
        if not isinstance(module_name, str) or not isinstance(name, str) or module_name == "__main__":
            return None
        module = sys.modules.get(module_name)
        if module is None or module is self.home:
            return None

        is_listed = getattr(module, name, None) is value
        is_library_class = isinstance(value, type) and is_library(package_of(module_name))
        return f"{module_name}.{name}" if is_listed or is_library_class else None

    def _definition_parts(self, value: Any) -> Any:
        """The parts of a function, a class or a wrapper of a function, which `pickle` would only name."""
        if isinstance(value, FunctionType):
            return self._function_parts(value)
        if isinstance(value, type):
            return _class_parts(value)
        if isinstance(value, property):
            return [value.fget, value.fset]
        if isinstance(value, CACHED_FUNCTION):
            self.caches.append(value)
        if isinstance(value, CACHED_FUNCTION | staticmethod | classmethod):
            return [value.__wrapped__]

        is_from_numba = type(value).__module__.startswith(("numba.core.", "numba.np.", "numba.experimental."))
        if is_from_numba or isinstance(getattr(value, "py_func", None), FunctionType):
            return _numba_parts(value)
        return _object_parts(value)

    def _function_parts(self, function: FunctionType) -> list[Any]:
        parts = [function.__code__, function.__defaults__, function.__kwdefaults__, vars(function)]
        for cell in function.__closure__ or ():
            try:
                parts.append(cell.cell_contents)
            except ValueError:  # the variable is not bound yet
                parts.append(None)

        namespace = function.__globals__
        module_name = namespace.get("__name__") or ""
        if self.home is not None and namespace is vars(self.home):
            return parts  # all of its globals are hashed in any case
        if module_name.startswith(PLUGIN_PREFIX) or is_library(package_of(module_name)):
            self.names.add(module_name)
        if not is_library(package_of(module_name)):
            parts.append(self._globals_read(function))
        return parts

    def _globals_read(self, function: FunctionType) -> dict[str, Any]:
        """The global variables that a function may read. What it may take from modules is noted."""
        namespace = function.__globals__
        mentioned = self.note_code(function.__code__, namespace.get("__package__"))
        read = {name: namespace[name] for name in sorted(mentioned & namespace.keys())}

        for value in read.values():
            if isinstance(value, ModuleType):
                self.names.update(f"{value.__name__}.{name}" for name in mentioned)
        return read


def portable_name(name: str) -> str:
    """A dotted name without the hash of its plugin file's path, so that moving the file makes nothing stale."""
    return re.sub(rf"^{PLUGIN_PREFIX}[0-9a-f]+_", PLUGIN_PREFIX, name)


def _class_parts(cls: type) -> list[Any]:
    """Attributes such as `__slotnames__` and `_abc_impl` are Python's own bookkeeping, and are left out."""
    members = {}
    for name, member in vars(cls).items():
        is_bookkeeping = name.startswith(("__", "_abc_")) and not isinstance(member, FunctionType)
        if not is_bookkeeping:
            members[name] = member
    pydantic_fields = vars(cls).get("__pydantic_fields__", {})
    defaults = {name: field.default for name, field in pydantic_fields.items()}
    return [cls.__name__, cls.__bases__, members, defaults]


def _object_parts(value: Any) -> list[Any]:
    """What `pickle` would store of an object. Raises an error if it cannot be pickled."""
    if isinstance(value, LOCKS) or value is GLOBAL_GENERATOR or value is os.environ:
        return []
    if isinstance(value, io.IOBase) and not isinstance(value, io.StringIO | io.BytesIO):
        return [getattr(value, "name", None)]
    if type(value).__name__ == "fortran" and callable(value):  # a routine of BLAS or LAPACK, from SciPy
        return [value.__doc__]

    reducer = copyreg.dispatch_table.get(type(value))
    recipe = reducer(value) if reducer else value.__reduce_ex__(4)
    if isinstance(recipe, str):  # the name of a global object
        return [recipe, getattr(value, "__wrapped__", None)]
    constructor_and_state = recipe[:3]
    contents = [list(items or ()) for items in recipe[3:5]]  # those of a list or a dict, as iterators
    return [constructor_and_state, contents]


def _numba_parts(value: Any) -> list[Any]:
    """A compiled function counts by its Python function, and one of Numba's types by its name."""
    function = getattr(value, "py_func", None) or getattr(value, "__wrapped__", None)
    if function is None:
        return [str(getattr(value, "name", "")).partition("#")[0]]  # an address may follow the "#"

    parts = [function, getattr(value, "targetoptions", None)]
    if not isinstance(value, Kernel) and _may_hold_old_values(value, function):
        parts.append(_random_hash())
    return parts


def _may_hold_old_values(kernel: Any, function: FunctionType) -> bool:
    """Numba compiles global values into a function. Unlike our kernels, its own then do not see them change."""

    def is_users(value: Any) -> bool:
        module_name = value.__name__ if isinstance(value, ModuleType) else value.__module__
        package = package_of(module_name or "")
        return package != "workbench" and not is_library(package)

    current = digest(Describer(is_users, _name_only)(function))
    if not getattr(kernel, "signatures", None):  # it has not been compiled yet
        _compiled_with[kernel] = current
    if _compiled_with.setdefault(kernel, current) != current:
        _compiled_with[kernel] = None
    return _compiled_with[kernel] is None


@cache
def _hash_code(code: CodeType) -> str:
    """Its file's name and its line numbers do not count."""
    return digest(Describer(lambda _: False, _name_only)(code))


def _name_only(value: Any, _names: frozenset[str]) -> str:
    return str(getattr(value, "__name__", ""))


def _random_hash() -> str:
    return os.urandom(16).hex()
