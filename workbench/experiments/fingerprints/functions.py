"""The fingerprint of a function: its own hash, with the state of every module that it depends on.

The modules form a graph, whose edges are imports. A function depends on all those that can be reached from it. The
workbench's shared packages are not searched for edges: whatever imports one part of `workbench` depends on them all.
"""

import sys
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from ...core import IMPORTED, registry
from ...core.dataset import Dataset
from ...core.descriptions import digest
from ...core.errors import warn
from ...core.options import innermost
from ...core.problem import Problem
from ...core.versions import versions
from .modules import Source, find_module, imported_names, package_of, read_source
from .values import ValueHasher, portable_name

# The parts of the workbench that every trial depends on, without the modules that draw a problem's picture.
SHARED = (
    "arrays",
    "compiled",
    "core",
    "toolkit",
    "files",
    "problems",
    "running",
    "experiments.cells",
    "experiments.packing",
    "experiments.trial",
)
# The other modules of these only arrange trials and show their results.
IRRELEVANT = ("workbench.cli", "workbench.report", "workbench.experiments")
# These hold the state of the process, such as its plugins and its kernels, and so count by their files alone.
STATEFUL = (
    "workbench",
    "workbench.core",
    "workbench.core.registry",
    "workbench.core.compiled",
    "workbench.core.whole_program",
)

# Code that uses `workbench.track` may run any method by its name. So each registry is a node of the graph, too.
REGISTRIES: dict[str, registry.Registry[Any]] = {
    "<methods>": registry.methods,
    "<scenarios>": registry.scenarios,
    "<metrics>": registry.metrics,
}
LOOKS_UP_NAMES: dict[str, Collection[str]] = {
    "track": ["<methods>"],
    "simulate": ["<scenarios>"],
    "score": ["<metrics>"],
    "score_series": ["<metrics>"],
    **dict.fromkeys(["compare", "run", "tune", "replay", "check", "registry", "*"], REGISTRIES.keys()),
}
HOMES_OF_LOOK_UPS = ("workbench.core", "workbench.running", "workbench.experiments", "workbench.report")


@dataclass(frozen=True)
class ModuleState:
    """A module, as one process has it.

    Attributes:
        source: Its file or its version.
        values: The hash of each of its global variables. None if it is not imported, or counts by its source alone.
        dependencies: The modules that it imports or refers to.
    """

    source: Source
    values: dict[str, str] | None
    dependencies: frozenset[str]

    @cached_property
    def hash(self) -> str:
        return digest(self.source.version, self.values)


class Fingerprints:
    """Takes the fingerprints of one experiment. Each module is read once, so a later experiment needs a new one.

    Attributes:
        states: The modules that have been met, by name.
        plugin_packages: The top-level packages that hold plugins. They count by their files, even if installed.
        unhashable: The values that could not be hashed, whose results are therefore never reused.
    """

    def __init__(self, plugin_packages: Collection[str] | None = None) -> None:
        self.states: dict[str, ModuleState] = {}
        self.plugin_packages = _packages_with_plugins() if plugin_packages is None else plugin_packages
        self.unhashable: set[str] = set()
        self._caches: list[Any] = []
        self._fingerprints: dict[int, tuple[Any, str]] = {}
        self._source = cache(lambda name: read_source(name, self.plugin_packages))
        self._modules_along = cache(self._find_modules_along)

    def of(self, function: Any) -> str:
        """The fingerprint of a function or a class. None has one too, which is that of the shared packages."""
        if id(function) not in self._fingerprints:
            hasher = ValueHasher()
            function_hash = hasher.hash(function, getattr(function, "__name__", type(function).__name__))
            modules = self._dependencies(hasher, hasher.names, may_look_up=True)
            self._fingerprints[id(function)] = function, digest(function_hash, self.of_modules(modules))
        return self._fingerprints[id(function)][1]

    def of_modules(self, names: Iterable[str]) -> str:
        """The fingerprint of some modules, with all that they depend on."""
        reached = {"workbench", *names}
        pending = sorted(reached)
        while pending:
            new = self.state(pending.pop()).dependencies - reached
            reached |= new
            pending += new
        hashes = sorted(f"{portable_name(name)} {self.states[name].hash}" for name in reached)
        return digest(hashes, versions())

    def of_observations(self, dataset: Dataset) -> str:
        """The hash of what a method receives of a dataset. A problem may have put parts of the truth into that."""
        hasher = ValueHasher()
        for attachment in dataset.attachments.values():
            hasher.assume(attachment, attachment.fingerprint())
        received = dataset.observations, dataset.space, dataset.clock
        observations_hash = hasher.hash(received, f"the observations of {dataset.name}")
        self.unhashable.update(hasher.unhashable)
        return observations_hash

    def state(self, name: str) -> ModuleState:
        """The state of one module, as it was when this was first asked for it."""
        if name not in self.states:
            self.states[name] = self._read_registry(name) if name in REGISTRIES else self._read_module(name)
        return self.states[name]

    def has_recent_edits(self) -> bool:
        """Whether a file has changed during this process's life, so that a new process may import other code."""
        sources = [state.source for state in self.states.values()]
        if any(source.is_outdated for source in sources):
            return True
        return any(source.file.stat().st_mtime > IMPORTED for source in sources if source.file is not None)

    def warn_of_outdated_modules(self) -> None:
        """Say where the code that runs in this process is not that on disk."""
        for name, state in self.states.items():
            if state.source.is_outdated:
                file = state.source.file or name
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

    def as_in_worker(self, worker_states: Mapping[str, ModuleState]) -> "Fingerprints":
        """The fingerprints under a worker's states of the modules. It is this very object if they are the same."""
        local_hashes = {name: state.hash for name, state in self.states.items()}
        if all(local_hashes.get(name) == state.hash for name, state in worker_states.items()):
            return self

        unseen = []
        for name in sorted(worker_states.keys() & self.states.keys()):
            unseen += _values_that_differ(name, self.states[name], worker_states[name])
        unseen = [label for label in unseen if label not in self.unhashable]
        if unseen:
            warn(
                f"worker processes import the code afresh, and so have other values of {', '.join(unseen[:5])}; "
                "the results are for theirs, and jobs = 0 runs the values of this process"
            )
        fingerprints = Fingerprints(self.plugin_packages)
        fingerprints.states.update(worker_states)
        return fingerprints

    def _read_module(self, name: str) -> ModuleState:
        source = self._source(name)
        if source.is_library:
            return ModuleState(source, None, frozenset())

        module = _module_with_values(name, source)
        hasher = ValueHasher(module)
        values = None
        if module is not None:
            variables = _variables_of(module)
            values = {key: hasher.hash(value, f"{portable_name(name)}.{key}") for key, value in variables.items()}

        if name in _shared_modules():
            names = {referred for referred in hasher.names if package_of(referred) != "workbench"}
        else:
            names = hasher.names | _imports_of(name, source) | {name}  # its own name brings its parent packages
        if name == "workbench":
            names = set(_shared_modules())
        elif name == "workbench.metrics":  # a problem's own metrics may use any of these
            names |= _modules_under("metrics")

        is_plugin = package_of(name) != "workbench" or name.startswith(("workbench.methods", "workbench.scenarios"))
        return ModuleState(source, values, self._dependencies(hasher, names, may_look_up=is_plugin))

    def _read_registry(self, name: str) -> ModuleState:
        hasher = ValueHasher()
        values = {entry.name: hasher.hash(entry.function, entry.name) for entry in REGISTRIES[name]}
        return ModuleState(Source(""), values, self._dependencies(hasher, hasher.names, may_look_up=True))

    def _dependencies(self, hasher: ValueHasher, names: Iterable[str], *, may_look_up: bool) -> frozenset[str]:
        """The modules and the registries that some dotted names lead to. What else the hasher met is kept."""
        self._caches += hasher.caches
        self.unhashable.update(hasher.unhashable)

        dependencies: set[str] = set()
        for name in names:
            dependencies.update(self._modules_along(name))
            module, _, member = name.rpartition(".")
            if may_look_up and (module == "workbench" or module.startswith(HOMES_OF_LOOK_UPS)):
                dependencies.update(LOOKS_UP_NAMES.get(member, ()))
        return frozenset(dependencies)

    def _find_modules_along(self, name: str) -> list[str]:
        """The modules among "a", "a.b" and "a.b.c", for the name "a.b.c". A library is one module."""
        parent = name.rpartition(".")[0]
        if package_of(name) in sys.stdlib_module_names or package_of(name) in ("", "__main__"):
            return []
        parents = self._modules_along(parent)
        if parents and self._source(parents[0]).is_library:
            return parents

        is_irrelevant = name.startswith(IRRELEVANT) and name not in _shared_modules()
        exists = name in sys.modules or find_module(name) is not None
        return [*parents, name] if exists and not is_irrelevant else parents


def _module_with_values(name: str, source: Source) -> ModuleType | None:
    """The module in memory, if its values count.

    Ours are imported if need be, so that a fingerprint does not depend on what happened to run before. A user's
    module is not, since importing it may have effects. Until it is imported, nobody can have changed its values.
    """
    is_extension = source.file is not None and source.file.suffix != ".py"
    if is_extension or name in STATEFUL or _is_for_drawing(name):
        return None
    if package_of(name) == "workbench":
        with suppress(Exception):  # an optional library is missing, or the module is broken, and so cannot run
            import_module(name)
    return sys.modules.get(name)


def _variables_of(module: ModuleType) -> dict[str, Any]:
    """The global variables that count. Of the workbench's modules, those are the constants and the code."""
    is_ours = package_of(module.__name__) == "workbench"
    variables = {}
    for name, value in sorted(vars(module).items()):
        is_submodule = isinstance(value, ModuleType) and value.__name__ == f"{module.__name__}.{name}"
        is_constant_or_code = name.isupper() or callable(value) or isinstance(value, ModuleType)
        if not name.startswith("__") and not is_submodule and (is_constant_or_code or not is_ours):
            variables[name] = value
    return variables


def _imports_of(name: str, source: Source) -> frozenset[str]:
    if source.file is None or source.file.suffix != ".py":
        return frozenset()
    package = name if source.file.stem == "__init__" else name.rpartition(".")[0]
    return imported_names(source.file.read_bytes(), package)


def _values_that_differ(name: str, ours: ModuleState, theirs: ModuleState) -> list[str]:
    """The variables of a module that differ between two processes, although both imported the same file."""
    if ours.values is None or theirs.values is None or ours.source.version != theirs.source.version:
        return []
    module = portable_name(name)
    return [f"{module}.{key}" for key, value in theirs.values.items() if ours.values.get(key) != value]


def _is_for_drawing(name: str) -> bool:
    parts = name.split(".")
    return parts[0] == "workbench" and ("plots" in parts or "picture" in parts)


@cache
def _shared_modules() -> frozenset[str]:
    names = {"workbench"}.union(*map(_modules_under, SHARED))
    return frozenset(name for name in names if not _is_for_drawing(name))


def _modules_under(part: str) -> set[str]:
    """The names of a module or a package of the workbench, and of all the modules in it."""
    root = Path(__file__).parents[2]
    names = {f"workbench.{part}"}
    for file in (root / part).rglob("*.py"):
        parts = file.relative_to(root).with_suffix("").parts
        names.add(".".join(["workbench", *parts]).removesuffix(".__init__"))
    return names


def _packages_with_plugins() -> frozenset[str]:
    list(registry.problems)  # the first look-up loads the plugins
    packages = {"workbench"}
    for plugins in registry.REGISTRIES:
        for entry in plugins.entries.values():
            function = entry.observe if isinstance(entry, Problem) else entry.function
            packages.add(package_of(getattr(innermost(function), "__module__", None) or ""))
    return frozenset(packages)
