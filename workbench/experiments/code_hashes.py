"""Hashes of the code that a function can reach, so that an edit makes just the affected results stale."""

import ast
import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from functools import cache, partial
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from loky.backend.reduction import dumps

from ..options import innermost
from .fingerprints import digest

# Decorators that register or compile their function, and change nothing else.
REGISTERING = {"method", "scenario", "metric", "paper", "kernel", "inline", "njit"}


class CodeHashes:
    """Hashes the code that a function can reach. Comments and layout do not count.

    That is its own file, less the functions that it does not use, and every module that those parts import, from its
    own package or from anywhere that is not installed. A library counts by its version.
    """

    def __init__(self) -> None:
        self._functions: dict[Callable[..., Any], str] = {}
        self._find = cache(_find)

    def __call__(self, function: Callable[..., Any]) -> str:
        if function not in self._functions:
            self._functions[function] = self._of_function(function)
        return self._functions[function]

    def _of_function(self, function: Callable[..., Any]) -> str:
        home = getattr(innermost(function), "__module__", "").partition(".")[0]
        own, pending = _of_own_code(function)
        hashes, seen = {own}, {"__main__"}
        while pending:
            if (name := pending.pop()) in seen or (path := self._find(name)) is None:
                continue
            seen.add(name)
            package = name.partition(".")[0]
            if package == home or not (package == "workbench" or _is_installed(name, path)):
                tree, whole = _parse(path, path.read_bytes())
                hashes.add(whole)
                pending += _imported_by(tree, name if path.stem == "__init__" else name.rpartition(".")[0])
            elif home != "workbench":  # a wrapped library, or the workbench itself
                hashes.add(f"{package} {getattr(sys.modules.get(package), '__version__', '')}")
        return digest(sorted(hashes))


def _of_own_code(function: Callable[..., Any]) -> tuple[str, list[str]]:
    """The hash of what a function uses in its own file, and the names of the modules that those parts import."""
    if isinstance(function, partial):  # its pickle would hold only the name of a function that can be imported
        own, modules = _of_own_code(function.func)
        return digest(own, hashlib.sha256(dumps((function.args, function.keywords))).hexdigest()), modules
    inner = inspect.unwrap(function)
    module = sys.modules.get(home := getattr(inner, "__module__", ""))
    file = Path(getattr(module, "__file__", None) or "")
    if home != "__main__" and file.is_file() and getattr(module, getattr(inner, "__name__", ""), None) is function:
        statements = _used(_parse(file, file.read_bytes())[0], inner.__name__)
        imported = _imports(statements, getattr(module, "__package__", ""))
        return digest([ast.dump(node) for node in statements]), list(imported)
    # It cannot be imported, so its pickle holds its code and the values that it captured.
    names = getattr(getattr(inner, "__code__", None), "co_names", ())
    used = [getattr(inner, "__globals__", {}).get(name) for name in names]
    modules = [found.__name__ for value in used if value is not None and (found := inspect.getmodule(value))]
    return hashlib.sha256(dumps(function)).hexdigest(), modules


def _is_installed(name: str, path: Path) -> bool:
    """Libraries may be anywhere on the path: in an environment, in the user's own folder, or on a cluster's share."""
    root = path.parents[min(name.count(".") + (path.stem == "__init__"), len(path.parents) - 1)]
    return name.partition(".")[0] in sys.stdlib_module_names or _holds_libraries(root)


@cache
def _holds_libraries(folder: Path) -> bool:
    return folder.name in ("site-packages", "dist-packages") or any(folder.glob("*.dist-info"))


@cache
def _parse(path: Path, source: bytes) -> tuple[ast.Module, str]:
    tree = ast.parse(source, path)
    return tree, digest(ast.dump(tree))


@cache
def _imported_by(tree: ast.Module, package: str) -> list[str]:
    return list(_imports(tree.body, package))


def _used(tree: ast.Module, start: str) -> list[ast.stmt]:
    """The module's statements, less the plain functions and the imports whose names nothing that is kept mentions."""
    optional: dict[str, list[ast.stmt]] = {}
    kept: list[ast.stmt] = []
    for node in tree.body:
        if isinstance(node, ast.FunctionDef) and all(_is_registering(decorator) for decorator in node.decorator_list):
            optional.setdefault(node.name, []).append(node)
        elif isinstance(node, ast.Import | ast.ImportFrom) and node.names[0].name != "*":
            for alias in node.names:
                single = (
                    ast.Import([alias])
                    if isinstance(node, ast.Import)
                    else ast.ImportFrom(node.module, [alias], node.level)
                )
                optional.setdefault((alias.asname or alias.name).partition(".")[0], []).append(single)
        else:
            kept.append(node)
    kept += optional.pop(start, [])
    for statement in kept:  # which grows as it goes
        for name in (node.id for node in ast.walk(statement) if isinstance(node, ast.Name)):
            kept += optional.pop(name, [])
    return kept


def _is_registering(decorator: ast.expr) -> bool:
    return (
        ast.unparse(decorator.func if isinstance(decorator, ast.Call) else decorator).rpartition(".")[2] in REGISTERING
    )


def _imports(statements: list[ast.stmt], package: str | None) -> Iterator[str]:
    """Everything that they import which may be a module, by its full name."""
    for node in (node for statement in statements for node in ast.walk(statement)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = (package or "").rsplit(".", node.level - 1)[0] if node.level else ""
            yield (module := ".".join(filter(None, [base, node.module])))
            yield from (f"{module}.{alias.name}" for alias in node.names)


def _find(name: str) -> Path | None:
    """A module's source, without importing it."""
    origin = getattr(sys.modules.get(name), "__file__", None)
    if origin is None and name:
        parent = name.rpartition(".")[0]
        above = _find(parent) if parent else None
        if parent and (above is None or above.stem != "__init__"):
            return None
        origin = getattr(PathFinder.find_spec(name, [str(above.parent)] if above else None), "origin", None)
    return Path(origin) if origin and origin.endswith(".py") and Path(origin).is_file() else None
