"""A method's first run, with a second core compiling the kernels that it has not reached yet.

Numba learns a kernel's types only when it is called. So the file `NAME.kernels`, beside a method, lists the calls in
the second half of its compiling, the larger first. During the first half, a helper process compiles these into the
cache. A list that is out of date only wastes the helper's time. `make kernels` writes them all again.
"""

import gc
import inspect
import json
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from numba.core import types

from ..core.registry import Method
from ..core.threads import free_cores
from .timing import on_new_kernel

Call = tuple[Any, tuple[Any, ...]]  # a kernel, and the types of its arguments


def list_of(method: Method) -> Path:
    return Path(inspect.getfile(method.function)).with_name(f"{method.base}.kernels")


@contextmanager
def compiling_ahead(method: Method) -> Iterator[None]:
    """The helper starts once something has to be compiled, if there is a free core, and ends with the block."""
    with ExitStack() as ending:

        @cache
        def start() -> None:
            with suppress(OSError, TypeError, ValueError):  # a method may have no file, and Python no executable
                if (listed := list_of(method)).is_file() and free_cores() > 1:
                    command, quiet = [sys.executable, "-P", "-m", __name__, str(listed)], subprocess.DEVNULL
                    helper = ending.enter_context(subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet))
                    ending.callback(helper.kill)

        with on_new_kernel(start):
            yield


def write_calls(calls: list[Call], path: Path) -> None:
    lines = [json.dumps([_name(kernel.py_func), *map(_spelt, arguments)]) for kernel, arguments in calls]
    path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")


def read_calls(path: Path) -> list[Call]:
    lines = map(json.loads, path.read_text(encoding="utf-8").splitlines())
    return [(resolve_name(name), tuple(map(_type, arguments))) for name, *arguments in lines]


def _name(thing: Any) -> str:
    return f"{thing.__module__}:{thing.__qualname__}"


def _spelt(kind: Any) -> Any:
    """As Numba prints it, which is Python for all but a named tuple."""
    if isinstance(kind, types.BaseNamedTuple):
        return {_name(kind.instance_class): list(map(_spelt, kind))}
    return list(map(_spelt, kind)) if isinstance(kind, types.BaseTuple) else repr(kind)


def _type(spelt: Any) -> Any:
    if isinstance(spelt, str):
        return eval(spelt, vars(types).copy())
    name, parts = next(iter(spelt.items())) if isinstance(spelt, dict) else ("builtins:tuple", spelt)
    return types.BaseTuple.from_types(list(map(_type, parts)), resolve_name(name))


if __name__ == "__main__":
    gc.disable()
    for kernel, arguments in read_calls(Path(sys.argv[1])):
        kernel.compile(arguments)
