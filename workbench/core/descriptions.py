"""What a function in memory consists of, as plain values that are equal in any process that has the same code.

A description follows every reference: from a function to the globals that it names, from a module to the attributes
that the function may take from it, and so on. Its `digest` therefore changes when a callee is edited, or when someone
assigns a new value to a constant in a running process.
"""

import hashlib
import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

NO_NAMES = frozenset[str]()


def digest(*parts: Any) -> str:
    """A hash of plain values, as 32 hexadecimal digits."""
    text = json.dumps(parts, sort_keys=True, default=repr)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def codes_in(code: CodeType) -> Iterator[CodeType]:
    """The code itself, and the code of every function and comprehension that it defines."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes_in(constant)


class Binding:
    """A global name with the value that it had when it was read. Checking it is far cheaper than describing again."""

    def __init__(self, namespace: dict[str, Any], name: str) -> None:
        self._namespace = namespace
        self._name = name
        self._value = namespace[name]
        self._contents = self._value.tobytes() if isinstance(self._value, np.ndarray) else None

    def holds(self) -> bool:
        """Whether the name still has that value, and nobody has written into it if it is an array."""
        if self._namespace.get(self._name) is not self._value:
            return False
        return self._contents is None or bool(np.asarray(self._value).tobytes() == self._contents)


@dataclass
class Describer:
    """Describes a value, and all that it refers to. File names and line numbers do not count.

    Attributes:
        opens: Whether to look inside a function, a class or a module.
        closed: What stands for one that is not opened, and for a value of any other kind. It also gets the names
            that the function at hand uses, among which are those that it may take from a module.
        codes: The code objects that have been described.
        bindings: The global names that have been read, by the id of their namespace and the name.
    """

    opens: Callable[[Any], bool]
    closed: Callable[[Any, frozenset[str]], Any]
    codes: list[CodeType] = field(default_factory=list)
    bindings: dict[tuple[int, str], Binding] = field(default_factory=dict)
    _visited: dict[tuple[int, frozenset[str]], Any] = field(default_factory=dict)

    def __call__(self, value: Any, names: frozenset[str] = NO_NAMES) -> Any:
        if value is None or value is ... or isinstance(value, int | float | complex | str | bytes | np.generic):
            return repr(value)
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
        if isinstance(value, CodeType):
            return self._code(value)
        if isinstance(value, set | frozenset):
            return sorted(digest(self(item)) for item in value)
        if isinstance(value, tuple):
            items = [self(item, names) for item in value]
            return [getattr(value, "_fields", ()), items]

        # What is left can refer to itself. A module is visited again for each set of names that is asked of it.
        key = (id(value), names if isinstance(value, ModuleType) else NO_NAMES)
        if key in self._visited:
            return ["again", list(self._visited).index(key)]
        self._visited[key] = value  # this keeps it alive, so that no other value takes its id
        return self._contents(value, names)

    def _contents(self, value: Any, names: frozenset[str]) -> Any:
        if isinstance(value, list):
            return [self(item, names) for item in value]
        if isinstance(value, dict):
            return [self(item, names) for item in value.items()]
        if isinstance(value, partial):
            return self((value.func, value.args, value.keywords))
        if isinstance(value, MethodType):
            return self((value.__func__, value.__self__))
        if isinstance(value, property):
            return self(value.fget)
        if isinstance(value, FunctionType | type | ModuleType):
            return self._definition(value, names)
        wrapped = _wrapped_function(value)
        if wrapped is not None:
            return self((wrapped, getattr(value, "targetoptions", None)))
        return [self(type(value)), self.closed(value, names)]

    def _definition(self, value: FunctionType | type | ModuleType, names: frozenset[str]) -> Any:
        if not self.opens(value):
            return self.closed(value, names)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, ModuleType):
            return self(self._read(vars(value), names), names)
        return self._function(value)

    def _code(self, code: CodeType) -> Any:
        self.codes.append(code)
        arguments = (code.co_argcount, code.co_kwonlyargcount)
        names = (code.co_varnames, code.co_names, code.co_freevars)
        constants = [self(constant) for constant in code.co_consts]
        return [code.co_code.hex(), code.co_exceptiontable.hex(), arguments, names, constants]

    def _class(self, kind: type) -> Any:
        members = {}
        for name, member in vars(kind).items():
            if not name.startswith("_") or isinstance(member, FunctionType) or name == "_fields":
                members[name] = member
        return self((kind.__name__, kind.__bases__, members))

    def _function(self, function: FunctionType) -> Any:
        names = frozenset(name for code in codes_in(function.__code__) for name in code.co_names)
        used_globals = self._read(function.__globals__, names)
        cells = function.__closure__ or ()
        captured = [cell.cell_contents for cell in cells if "empty>" not in repr(cell)]
        defaults = (function.__defaults__, function.__kwdefaults__)
        return self((function.__code__, defaults, captured, used_globals), names)

    def _read(self, namespace: dict[str, Any], names: frozenset[str]) -> dict[str, Any]:
        present = sorted(names & namespace.keys())
        for name in present:
            self.bindings[id(namespace), name] = Binding(namespace, name)
        return {name: namespace[name] for name in present}


def _wrapped_function(value: Any) -> FunctionType | None:
    """The function inside a compiled one, or under a decorator such as a cache."""
    if not callable(value):
        return None
    wrapped = getattr(value, "py_func", None) or getattr(value, "__wrapped__", None)
    return wrapped if isinstance(wrapped, FunctionType) else None
