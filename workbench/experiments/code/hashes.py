"""Hashes of the code that a function can reach.

In its own file, and in the workbench's, that is the definitions that it leads to by name. Any other module that is
not installed counts whole, and a library counts by its version. Drawing and printing count only for pictures.
"""

import dis
import hashlib
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from itertools import pairwise
from types import CodeType, FunctionType, ModuleType
from typing import Any

from loky.backend.reduction import dumps

from ...core import IMPORTED, registry
from ...core.descriptions import Describer, digest
from ...core.errors import warn
from ...core.options import innermost
from . import loaded
from .modules import file_of, find, library_version, outline_of, source_in
from .outline import DYNAMIC, Chain, Outline, Reference, Statement, is_ours

PRESENTATION = "workbench.plots", "workbench.report", "workbench.cli", "workbench.papers"
BY_NAME: Reference = "workbench.core.registry", ("find_method",)  # code that reaches this may run a method by name


class CodeHashes:
    """Hashes functions as they would run.

    Attributes:
        here: Whether they run in this process, with the modules that it has imported, and not from their files.
        sources: For each module that was read, the hashes of its file and of its statements.
        libraries: The versions of those that were met.
    """

    def __init__(self, *, here: bool = False) -> None:
        self.here = here
        self.sources: dict[str, tuple[str, str]] = {}
        self.libraries: dict[str, str] = {}
        self.find, self.read, self.version = cache(find), cache(self._read), cache(self._version)
        self._hashes: dict[int, tuple[Any, str]] = {}

    def __call__(self, function: Callable[..., Any] | None) -> str:
        if id(function) not in self._hashes:
            self._hashes[id(function)] = function, _Walk(self, PRESENTATION).of(function)
        return self._hashes[id(function)][1]

    def of_drawing(self, function: Callable[..., Any] | None, *modules: str) -> str:
        return _Walk(self, ()).of(function, *modules)

    def _read(self, name: str) -> tuple[Outline, dict[str, Any]]:
        """A module, and where what runs departs from its file: by name, or under "" if anywhere."""
        if (spec := self.find(name)) is None or (file := file_of(spec)) is None:  # a folder with no __init__.py
            return Outline(""), {}
        now = source_in(file)
        self.sources[name] = hashlib.sha256(now).hexdigest(), (found := outline_of(spec, now)).hash
        source = loaded.source_loaded(spec, file, now)
        if not self.here:
            return found, {}
        running = found if source is None else outline_of(spec, source)
        deviations = loaded.deviations(spec, running)
        if source is None or running.hash != found.hash:
            warn(f"{file} differs from the module in memory, which is what runs with jobs = 0; import it again")
            deviations[""] = found.hash, source is None and (loaded.THIS_PROCESS, id(spec))
        return running, deviations

    def _version(self, package: str) -> str | None:
        spec = self.find(package)
        if spec is None or (version := library_version(spec)) is None:
            return None
        self.libraries[package] = version
        file = file_of(spec)
        own = getattr(sys.modules.get(package), "__version__", None)
        upgraded = file and own and file.stat().st_ctime > IMPORTED and str(own) not in version.split()
        return f"{version}, but {own} is imported" if self.here and upgraded else version


class _Walk:
    """From one function to all that it reaches, less the packages `skipped`."""

    def __init__(self, code: CodeHashes, skipped: tuple[str, ...]) -> None:
        self.code = code
        self.skipped = skipped
        self.pending: list[Reference] = []
        self.visited: set[Reference] = set()
        self.hashes: set[str] = set()
        self.texts: set[str] = set()
        self.homes: set[str] = set()  # the modules of the functions that it started from

    def of(self, function: Callable[..., Any] | None, *modules: str) -> str:
        self.pending += [(module, ()) for module in modules]
        self._follow(function)
        followed: set[str] = set()
        while BY_NAME in self.visited and (named := (self.texts & {own.name for own in registry.methods}) - followed):
            followed |= named
            for name in sorted(named):
                self._follow(registry.methods[name].function)
        return digest(sorted(self.hashes))

    def _follow(self, function: Callable[..., Any] | None) -> None:
        """What cannot be imported, as a notebook's function cannot, is hashed from memory."""
        if function is not None:
            self.homes.add(getattr(innermost(function), "__module__", None) or "")
        describe = Describer(lambda value: not self._is_importable(value), self._refer)
        self.hashes.add(digest(self._refer(function) if self._is_importable(function) else describe(function)))
        for code in describe.codes:
            self.pending += _imported_in(code)
            self.texts.update(constant for constant in code.co_consts if isinstance(constant, str))
        while self.pending:
            if (reference := self.pending.pop()) not in self.visited:
                self.visited.add(reference)
                self._visit(*reference)

    def _is_importable(self, value: Any) -> bool:
        if isinstance(value, ModuleType):
            return True
        home = getattr(value, "__module__", None) or ""
        name = getattr(value, "__qualname__", "")
        if home.partition(".")[0] not in self._packages and self._is_library(home):
            return not getattr(value, "__closure__", None) and isinstance(value, type | FunctionType)
        listed = getattr(sys.modules.get(home), name, None) if home != "__main__" else None
        return listed is not None and (listed is value or getattr(listed, "__wrapped__", None) is value)

    def _refer(self, value: Any, names: frozenset[str] = frozenset()) -> str:
        """Note what stands in a module, and return its name. Any other value counts by its pickle."""
        if isinstance(value, ModuleType):
            taken: list[Chain] = [(name,) for name in names if name in vars(value) or name in dir(value)]
            self.pending += [(value.__name__, chain) for chain in taken or [()]]
            return value.__name__
        if self._is_importable(value):
            self.pending.append((value.__module__, (value.__qualname__,)))
            return str(value.__qualname__)
        with suppress(Exception):
            return hashlib.sha256(dumps(value)).hexdigest()
        return f"{loaded.THIS_PROCESS} {id(value)}"

    @cached_property
    def _packages(self) -> set[str]:
        """Those whose source counts even if they are installed."""
        return {"workbench", *(home.partition(".")[0] for home in self.homes)}

    def _is_library(self, module: str) -> bool:
        package = module.partition(".")[0]
        return package in sys.stdlib_module_names or self.code.version(package) is not None

    def _visit(self, module: str, chain: Chain) -> None:
        package = module.partition(".")[0]
        if module.startswith(self.skipped) or self.code.find(package) is None:
            return
        if package not in self._packages and (version := self.code.version(package)) is not None:
            self.hashes.add(f"{package} {version}")
            return
        if self.code.find(module) is None:
            return
        found, deviations = self.code.read(module)
        name = chain[:1]
        rest = chain[1:]
        if not chain:
            self.hashes.add(digest(found.hash, deviations))
            statements = found.statements
            self.pending += [own for imported in found.imports.values() for own in imported if _counts_unused(own)]
            self.pending += [(module, (bound,)) for bound in found.imports if module == "workbench"]
        elif rest:  # an attribute of a name of ours is part of that name
            self.pending += [(home, own + rest) for home, own in found.imports.get(name[0], [])]
            self.pending += [(module, name)] if name[0] in found.definitions else [(f"{module}.{name[0]}", rest)]
            statements = found.always
        else:
            self.pending += [*found.imports.get(name[0], []), (f"{module}.{name[0]}", ())]
            statements = [*found.always, *found.definitions.get(name[0], [])]
        if chain:
            self.hashes.update(digest(key, deviations[key]) for key in ("", name[0]) if key in deviations)
            self.pending += [(home, chain) for home, _ in found.imports.get("*", [])]
            self.pending += [] if is_ours(module) or module in self.homes else [(module, ())]
        for statement in statements:
            self._take(module, found, statement)

    def _take(self, module: str, found: Outline, statement: Statement) -> None:
        if (key := f"{module.startswith('workbench_plugin_') or module} {statement.hash}") in self.hashes:
            return
        self.hashes.add(key)
        self.texts |= statement.texts
        self.pending += [own for imported in statement.imports.values() for own in imported if _counts_unused(own)]
        for chain in statement.mentions:
            self.pending += [(home, own + chain[1:]) for home, own in statement.imports.get(chain[0], [])]
            if chain[0] in DYNAMIC and not is_ours(module):
                self.pending.append((module, ()))
            elif chain[0] in found.definitions or chain[0] in found.imports or "*" in found.imports:
                self.pending.append((module, chain))


def _counts_unused(reference: Reference) -> bool:
    """Importing another's module may have effects. Importing ours has none."""
    return not is_ours(reference[0])


def _imported_in(code: CodeType) -> Iterator[Reference]:
    """What the import statements of a function in memory may take."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for before, step in pairwise(steps):
        if step.opname == "IMPORT_NAME":
            for name in before.argval or code.co_names:
                yield step.argval, (name,)
