"""What can be learnt of a module without importing it: its file, its imports and, for a library, its version."""

import ast
import hashlib
import os
import re
import struct
import sys
from collections.abc import Collection, Iterable
from contextlib import suppress
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder
from importlib.metadata import PathDistribution
from importlib.util import find_spec, resolve_name
from pathlib import Path
from typing import NamedTuple

from ...core import IMPORTED, registry

PLUGIN_PREFIX = "workbench_plugin_"  # of the name that `load_plugin` gives to a file's module

# Code that is in memory, and no longer in any file, is marked with this. Its results then serve no other process.
_this_process = os.urandom(8).hex()

# For each imported module: its spec, which a reload replaces, and the hash of the source that it was made from.
_imported_from: dict[str, tuple[ModuleSpec, str | None]] = {}


class Source(NamedTuple):
    """Where a module comes from.

    Attributes:
        version: A library's version, or the hash of any other module's file. It is empty if there is no file.
        file: The module's file; None for a library, and for a folder that has no `__init__.py`.
        is_library: Whether it is installed, and counts by its version alone.
        is_outdated: Whether the module in memory was imported from other contents than those on disk.
    """

    version: str
    file: Path | None = None
    is_library: bool = False
    is_outdated: bool = False


def package_of(name: str) -> str:
    """The top-level package of a dotted name."""
    return name.partition(".")[0]


def find_module(name: str) -> ModuleSpec | None:
    """The spec of a module, or None if there is none of that name. Nothing is imported."""
    spec: ModuleSpec | None = getattr(sys.modules.get(name), "__spec__", None)
    if spec is not None:
        return spec

    parent_name = name.rpartition(".")[0]
    with suppress(ImportError, ValueError, KeyError):
        if not parent_name:
            return find_spec(name)
        parent = find_module(parent_name)
        if parent is not None and parent.submodule_search_locations:
            return PathFinder.find_spec(name, list(parent.submodule_search_locations))
    return None


def read_source(name: str, plugin_packages: Collection[str]) -> Source:
    """A module's file or version as it is now. The `plugin_packages` count by their files, even if installed."""
    spec = find_module(name)
    if spec is None:
        return Source("")

    if package_of(name) not in plugin_packages:
        version = library_version(package_of(name))
        if version is not None:
            return _library_source(spec, version)

    file = _file_of(spec)
    if file is None:
        return Source("")
    contents = file.read_bytes()
    file_hash = hashlib.sha256(contents).hexdigest()
    if _was_edited_since_import(spec, file, contents, file_hash):
        return Source(f"{file_hash} {_this_process}", file, is_outdated=True)
    return Source(file_hash, file)


def library_version(package: str) -> str | None:
    """The version of an installed top-level package, with a hash of its first file; None if it is not installed.

    Libraries may be anywhere on the path: in an environment, in the user's own folder, or on a cluster's share.
    """
    spec = find_module(package)
    if spec is None:
        return None
    location = next(iter(spec.submodule_search_locations or []), spec.origin)
    if location is None:
        return None

    folder = Path(location).parent
    distributions = sorted(folder.glob("*.dist-info"))
    owners = [path for path in distributions if path.name.partition("-")[0].lower() == package.lower()]
    if not owners:
        owners = [path for path in distributions if package in _packages_in(path)]
    if not owners and folder.name not in ("site-packages", "dist-packages"):
        return None

    versions = [PathDistribution(path).version if (path / "METADATA").is_file() else path.stem for path in owners]
    file = _file_of(spec)
    first_file_hash = hashlib.sha256(file.read_bytes() if file else b"").hexdigest()
    return " ".join([*versions, f"({first_file_hash[:8]})"])


@cache
def is_library(package: str) -> bool:
    """Whether a top-level package that has been imported is Python's own, or an installed one other than ours."""
    if package in ("", "__main__", "workbench"):
        return False
    return package in sys.stdlib_module_names or library_version(package) is not None


@cache
def imported_names(source: bytes, package: str) -> frozenset[str]:
    """The dotted names that a module imports anywhere in its text, and the attributes that it takes from those.

    `import workbench as wb` and `wb.track` give "workbench" and "workbench.track". Relative imports count from
    `package`.
    """
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except (SyntaxError, ValueError):
        return frozenset()

    names: set[str] = set()
    aliases: dict[str, str] = {}
    for node in nodes:
        if isinstance(node, ast.Import):
            for alias in node.names:
                names.add(alias.name)
                aliases[alias.asname or alias.name] = alias.name
        elif isinstance(node, ast.ImportFrom):
            members = [alias.name for alias in node.names]
            names |= names_of_import(node.module or "", members, node.level, package)

    for node in nodes:
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name) and node.value.id in aliases:
            names.add(f"{aliases[node.value.id]}.{node.attr}")
    return frozenset(names)


def names_of_import(module: str, members: Iterable[str], level: int, package: str | None) -> set[str]:
    """The absolute names in `from module import members`, where `level` dots come before the module."""
    try:
        absolute = resolve_name("." * level + module, package)
    except ImportError:  # it would fail when it ran, too
        return set()
    return {absolute, *(f"{absolute}.{member}" for member in members)}


def _file_of(spec: ModuleSpec) -> Path | None:
    if spec.origin and Path(spec.origin).is_file():
        return Path(spec.origin)
    return None


def _library_source(spec: ModuleSpec, version: str) -> Source:
    """A library that was upgraded after its import still runs as the version that was imported."""
    imported_version = getattr(sys.modules.get(spec.name), "__version__", None)
    file = _file_of(spec)
    is_new = file is not None and file.stat().st_ctime > IMPORTED
    if is_new and imported_version and str(imported_version) not in version.split():
        return Source(f"{version}, but {imported_version} is imported", is_library=True, is_outdated=True)
    return Source(version, is_library=True)


def _was_edited_since_import(spec: ModuleSpec, file: Path, contents: bytes, file_hash: str) -> bool:
    """An edit that this misses still shows in the module's values, which include the code of its functions."""
    if spec.name not in sys.modules:
        return False
    if spec.name.startswith(PLUGIN_PREFIX):
        return registry.plugin_sources.get(file) != contents

    if spec.name not in _imported_from or _imported_from[spec.name][0] is not spec:
        imported_hash = None if _is_newer_than_bytecode(spec, file) else file_hash
        _imported_from[spec.name] = spec, imported_hash
    return _imported_from[spec.name][1] != file_hash


def _is_newer_than_bytecode(spec: ModuleSpec, file: Path) -> bool:
    """An import records the source's time and size in the header of its `.pyc` file (PEP 552)."""
    status = file.stat()
    if status.st_mtime < IMPORTED or sys.dont_write_bytecode or spec.cached is None:
        return False
    try:
        _magic, flags, time, size = struct.unpack_from("<4I", Path(spec.cached).read_bytes())
    except (OSError, struct.error):
        return False
    if flags != 0:  # the header holds a hash instead
        return False
    return int(time) != int(status.st_mtime) % 2**32 or int(size) != status.st_size


@cache
def _packages_in(distribution: Path) -> set[str]:
    """The top-level packages and modules that a `.dist-info` folder lists."""
    try:
        record = (distribution / "RECORD").read_text("utf-8")
    except OSError:
        return set()
    return set(re.findall(r"^\w+(?=[/.])", record, re.MULTILINE))
