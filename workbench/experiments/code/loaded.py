"""What a module that is already imported really runs. Its file may have been edited since, or its values set."""

import ast
import inspect
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from ...core import IMPORTED, registry
from ...core.descriptions import Describer, codes_in, digest
from .outline import Outline, is_ours

THIS_PROCESS = os.urandom(8).hex()  # for code that is in no file: its results serve no other process

_first_seen: dict[int, tuple[ModuleSpec, bytes | None]] = {}  # by the spec, which a reload replaces
_first_values: dict[int, dict[str, str]] = {}
MUTATING = {"append", "extend", "add", "update", "setdefault", "pop", "clear"}


def source_loaded(spec: ModuleSpec, file: Path, now: bytes) -> bytes | None:
    """The text that a module was made from, or None if that is lost. `now` is what its file holds."""
    module = sys.modules.get(spec.name)
    if module is None or module.__spec__ is not spec:
        return now
    if spec.name.startswith("workbench_plugin_") and file in registry.plugin_sources:
        return registry.plugin_sources[file]
    if id(spec) not in _first_seen:
        untouched = is_ours(spec.name) and file.stat().st_mtime < IMPORTED
        _first_seen[id(spec)] = spec, now if untouched or _agrees(module, spec, file, now) else None
        _first_values[id(spec)] = {} if is_ours(spec.name) else _values(module, _settings(now))
    return _first_seen[id(spec)][1]


def deviations(spec: ModuleSpec, found: Outline) -> dict[str, Any]:
    """A user's module's names that were changed from outside, and those that it imported before a reload."""
    if (module := sys.modules.get(spec.name)) is None or is_ours(spec.name):
        return {}
    values = vars(module)
    first = _first_values.get(id(spec), {})
    differing: dict[str, Any] = {
        name: (THIS_PROCESS, now) for name, now in _values(module, first).items() if now != first[name]
    }
    for bound, references in found.imports.items():
        for home, chain in references if bound in values and bound not in found.definitions else ():
            theirs = vars(sys.modules[home]) if home in sys.modules and not is_ours(home) else {}
            if chain and len(references) == 1 and theirs.get(chain[0], values[bound]) is not values[bound]:
                differing[bound] = THIS_PROCESS, id(values[bound])
    return differing


def _settings(source: bytes) -> set[str]:
    """The names that a module defines and that its own functions do not change, as they would a cache or a count."""
    defined = set()
    changed = set()
    with suppress(SyntaxError, ValueError):
        for top in ast.parse(source).body:
            if not isinstance(top, ast.FunctionDef | ast.ClassDef):
                defined |= {
                    own.id for own in ast.walk(top) if isinstance(own, ast.Name) and isinstance(own.ctx, ast.Store)
                }
                continue
            defined.add(top.name)
            for own in ast.walk(top):
                if isinstance(own, ast.Global):
                    changed.update(own.names)
                elif isinstance(own, ast.Attribute | ast.Subscript) and (
                    isinstance(own.ctx, ast.Store) or getattr(own, "attr", "") in MUTATING
                ):
                    changed.add(ast.unparse(own).replace("[", ".").partition(".")[0])
    return defined - changed


def _values(module: ModuleType, names: Iterable[str]) -> dict[str, str]:
    """A hash of each. The module's own classes, and their instances, are looked into."""

    def is_own(value: Any) -> bool:
        return isinstance(value, type) and value.__module__ == module.__name__

    def closed(value: Any, _: object) -> Any:
        return repr(getattr(value, "__dict__", value)) if is_own(type(value)) else id(value)

    return {name: digest(Describer(is_own, closed)(vars(module).get(name))) for name in names}


def _agrees(module: ModuleType, spec: ModuleSpec, file: Path, source: bytes) -> bool:
    """Whether nothing shows that the file was edited since the import: not its bytecode, functions or literals."""
    if type(spec.loader) is not SourceFileLoader:  # another loader may rewrite the code, as pytest's does
        return True
    with suppress(OSError):
        header = Path(spec.cached or "").read_bytes()[4:16]
        status = file.stat()
        stamp = b"".join((int(own) % 2**32).to_bytes(4, "little") for own in (0, status.st_mtime, status.st_size))
        if header[0] == 0 and header != stamp and not sys.dont_write_bytecode:
            return False
    try:
        written = {_plain(code) for code in codes_in(compile(source, file, "exec", dont_inherit=True))}
    except SyntaxError:
        return False
    values = vars(module)
    members = [
        *values.values(),
        *(own for kind in values.values() if type(kind) is type for own in vars(kind).values()),
    ]
    functions = [inspect.unwrap(own) for own in members if callable(own) and not isinstance(own, type)]
    codes = [own.__code__ for own in functions if isinstance(own, FunctionType)]
    return all(_plain(code) in written for code in codes if code.co_filename == str(file)) and all(
        _plain(values.get(name, value)) == _plain(value) for name, value in _literals(source) if value
    )


def _literals(source: bytes) -> Iterator[tuple[str, Any]]:
    """The names that a module sets once, to a literal."""
    with suppress(SyntaxError, ValueError):
        tree = ast.parse(source)
        stored = [own.id for own in ast.walk(tree) if isinstance(own, ast.Name) and isinstance(own.ctx, ast.Store)]
        for node in tree.body:
            if isinstance(node, ast.Assign | ast.AnnAssign) and node.value is not None:
                target = node.targets[0] if isinstance(node, ast.Assign) else node.target
                if isinstance(target, ast.Name) and stored.count(target.id) == 1:
                    with suppress(ValueError, TypeError):
                        yield target.id, ast.literal_eval(node.value)


def _plain(value: Any) -> str:
    return digest(Describer(lambda _: False, lambda own, _: repr(own))(value))
