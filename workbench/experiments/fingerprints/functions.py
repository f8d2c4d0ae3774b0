"""The fingerprint of a function: its own hash, with the state of every unit of code that it depends on.

A unit is a part of the workbench, a library, or one module of anyone else's. A unit depends on those that it imports or
refers to, and every function depends on the workbench's part `TRIALS`.
"""

import sys
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple

from ...core import IMPORTED, registry
from ...core.dataset import Dataset
from ...core.descriptions import digest
from ...core.errors import warn
from ...core.options import innermost
from ...core.problem import Problem
from ...core.versions import versions
from . import modules
from .files import FileHasher
from .modules import DRAWING, METRICS, TRIALS, package_of
from .values import ValueHasher, portable_name

# These hold the state of the process, such as its plugins and its kernels, and so count by their files alone.
STATEFUL = ("workbench", "workbench.core", "workbench.core.registry", "workbench.core.compiled")
# Code that mentions one of these words may run any plugin of that kind by its name. So a registry is a unit too.
REGISTRIES: dict[str, registry.Registry[Any]] = {
    "<track>": registry.methods,
    "<simulate>": registry.scenarios,
    "<score>": registry.metrics,
    "<score_series>": registry.metrics,
    "<adapter>": registry.adapters,
    "<make_motion>": registry.motions,
    "<make_sensor>": registry.sensors,
}
PARTS = frozenset({"<adapter>", "<make_motion>", "<make_sensor>"})  # whatever tracks or simulates may use these too


class State(NamedTuple):
    """A unit of code, as one process has it.

    Attributes:
        sources: For each of its modules, the hash of the file; for a library, its version.
        values: For each of its modules that is imported, the hash of each global variable.
        dependencies: The units that it imports or refers to.
    """

    sources: dict[str, str]
    values: dict[str, dict[str, str]]
    dependencies: frozenset[str]

    def hash(self) -> str:
        return digest(list(self.sources.values()), list(self.values.values()))


class Fingerprints:
    """Takes the fingerprints of one experiment. Each unit is read once, so a later experiment needs a new one.

    Attributes:
        states: The units that have been met, by name.
        plugin_packages: The top-level packages that hold plugins. They count by their files, even if installed.
        unhashable: The values that could not be hashed, whose results are therefore never reused.
    """

    def __init__(self, plugin_packages: Collection[str] | None = None) -> None:
        self.states: dict[str, State] = {}
        self.plugin_packages = _packages_with_plugins() if plugin_packages is None else plugin_packages
        self.unhashable: set[str] = set()
        self._caches: list[Any] = []
        self._unit_hashes: dict[str, str] = {}
        self._files = FileHasher()

    def of(self, function: Any) -> str:
        """The fingerprint of a function, a class or a plugin. None has one too, which is that of the workbench."""
        hasher = ValueHasher()
        label = function.name if isinstance(function, registry.Plugin) else _name_of(function)
        function_hash = hasher.hash(function, label)
        return digest(function_hash, self.of_units(self._units_met(hasher)))

    def of_units(self, names: Iterable[str]) -> str:
        """The fingerprint of some units, with all that they depend on."""
        reached = {TRIALS, *names}
        pending = sorted(reached)
        while pending:
            name = pending.pop()
            if name not in self.states:
                self.states[name] = self._read(name)
            if name not in self._unit_hashes:
                self._unit_hashes[name] = f"{portable_name(name)} {self.states[name].hash()}"
            pending += self.states[name].dependencies - reached
            reached |= self.states[name].dependencies
        return digest(sorted(self._unit_hashes[name] for name in reached), versions())

    def of_options(self, owner: registry.Plugin, options: Mapping[str, Any]) -> str:
        """The hash of some options of a method, a scenario or a metric, with the contents of the files they name."""
        return digest(self._files.with_hashes(owner, options))

    def of_observations(self, dataset: Dataset) -> str:
        """The hash of what a method receives of a dataset. A problem may have put parts of the truth into that."""
        hasher = ValueHasher()
        for attachment in dataset.attachments.values():
            hasher.assume(attachment, attachment.fingerprint())
        received = dataset.observations, dataset.space, dataset.clock
        observations_hash = hasher.hash(received, f"the observations of {dataset.name}")
        self.unhashable.update(hasher.unhashable)
        return observations_hash

    def has_recent_edits(self) -> bool:
        """Whether a file has changed during this process's life, so that a new process may import other code."""
        files = [modules.file_of(name) for state in self.states.values() for name in state.sources]
        return any(file.stat().st_mtime > IMPORTED for file in files if file is not None)

    def warn_of_outdated_modules(self) -> None:
        """Say where the code that runs in this process is not that on disk."""
        imported = [name for state in self.states.values() for name in state.values]
        for name in filter(modules.was_edited_since_import, imported):
            file = modules.file_of(name)
            warn(f"{file} differs from the module in memory, which is what runs with jobs = 0; import it again")

    def warn_of_unhashable_values(self) -> None:
        """Say which values keep stored results from being used again."""
        if self.unhashable:
            names = ", ".join(sorted(self.unhashable)[:5])
            warn(
                f"{names} holds an object that cannot be pickled, so nothing shows whether it has changed, and no "
                "stored result of it is used again; make that object inside the function that needs it"
            )

    def clear_caches(self) -> None:
        """Empty the code's `functools` caches, whose entries may have been computed from other constants."""
        for function in self._caches:
            if not str(function.__module__).startswith(("workbench.core", "workbench.running")):
                function.cache_clear()

    def as_in_worker(self, worker_states: Mapping[str, State]) -> "Fingerprints":
        """The fingerprints under a worker's states of the units. It is this very object if they are the same."""
        if all(self.states.get(name) == state for name, state in worker_states.items()):
            return self

        unseen = set()
        for name in worker_states.keys() & self.states.keys():
            unseen |= _values_that_differ(self.states[name], worker_states[name]) - self.unhashable
        if unseen:
            warn(
                f"worker processes import the code afresh, and so have other values of {', '.join(sorted(unseen)[:5])}"
                "; the results are for theirs, and jobs = 0 runs the values of this process"
            )
        fingerprints = Fingerprints(self.plugin_packages)
        fingerprints.states.update(worker_states)
        return fingerprints

    def _read(self, unit: str) -> State:
        if unit in (TRIALS, METRICS, DRAWING):
            return self._read_part(unit)
        if unit in REGISTRIES:
            hasher = ValueHasher()
            entries = {entry.name: hasher.hash(entry, entry.name) for entry in REGISTRIES[unit]}
            parts = PARTS if unit in ("<track>", "<simulate>") else frozenset()
            return State({}, {unit: entries}, self._units_met(hasher) | parts)
        if self._is_library(unit):
            return State({unit: modules.library_version(unit) or ""}, {}, frozenset())
        return self._read_module(unit)

    def _read_part(self, part: str) -> State:
        """Its modules are imported, so that a fingerprint does not depend on what happened to run before.

        Those that draw are slow to import, and count by their files alone.
        """
        sources = {name: modules.file_hash(name) for name in modules.modules_of(part)}
        values = {}
        dependencies: set[str] = set()
        for name in sources:
            if part != DRAWING and name not in STATEFUL:
                with suppress(Exception):  # an optional library is missing, or the module is broken and cannot run
                    hasher = ValueHasher(import_module(name))
                    values[name] = hasher.hash_variables()
                    dependencies |= self._units_met(hasher)
        return State(sources, values, frozenset(dependencies - {METRICS, DRAWING, *REGISTRIES}))

    def _read_module(self, name: str) -> State:
        """It is not imported, since that may have effects. Until it is, nobody can have changed its values."""
        module: ModuleType | None = sys.modules.get(name)
        hasher = ValueHasher(module)
        hasher.names.add(name)  # which brings its parent packages
        values = {}
        file = modules.file_of(name)
        if file is None or file.suffix == ".py":
            if module is not None:
                values[name] = hasher.hash_variables()
            if file is not None:
                package = name if file.stem == "__init__" else name.rpartition(".")[0]
                with suppress(SyntaxError, ValueError):
                    hasher.note_code(compile(file.read_bytes(), file, "exec", dont_inherit=True), package)
        return State({name: modules.file_hash(name)}, values, self._units_met(hasher))

    def _units_met(self, hasher: ValueHasher) -> frozenset[str]:
        """The units that a hasher's names lead to. What else it met is kept."""
        self._caches += hasher.caches
        self.unhashable.update(hasher.unhashable)
        words = {name.rpartition(".")[2] for name in hasher.names} | hasher.words
        units = {f"<{word}>" for word in words} & {METRICS, *REGISTRIES}
        for name in hasher.names:
            units.update(self._units_along(name))
        return frozenset(units)

    def _units_along(self, name: str) -> list[str]:
        """For the name "a.b.c", those of "a", "a.b" and "a.b.c" that are modules; or the one library or part."""
        package = package_of(name)
        if package in sys.stdlib_module_names or package in ("", "__main__"):
            return []
        if package == "workbench":
            return [modules.part_of(name) or TRIALS]
        if self._is_library(package):
            return [package]
        parents = self._units_along(name.rpartition(".")[0])
        exists = name in sys.modules or modules.find_module(name) is not None
        return [*parents, name] if exists else parents

    def _is_library(self, name: str) -> bool:
        return package_of(name) not in self.plugin_packages and modules.is_library(package_of(name))


def _name_of(function: Any) -> str:
    return str(getattr(function, "__name__", type(function).__name__))


def _values_that_differ(ours: State, theirs: State) -> set[str]:
    """The variables that differ between two processes, although both imported the same file."""
    labels = set()
    for module in ours.values.keys() & theirs.values.keys():
        if ours.sources.get(module) == theirs.sources.get(module):
            changed = theirs.values[module].items() - ours.values[module].items()
            labels |= {f"{portable_name(module)}.{name}" for name, _ in changed}
    return labels


def _packages_with_plugins() -> frozenset[str]:
    list(registry.problems)  # the first look-up loads the plugins
    packages = {"workbench"}
    for plugins in registry.REGISTRIES:
        for entry in plugins.entries.values():
            function = entry.observe if isinstance(entry, Problem) else entry.function
            packages.add(package_of(getattr(innermost(function), "__module__", None) or ""))
    return frozenset(packages)
