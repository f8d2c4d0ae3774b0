"""The manifest: the code that an experiment is filed under, in a form that a worker process can check."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import import_module

from ...core.versions import versions
from .functions import Fingerprints, ModuleState
from .modules import Source, read_source


@dataclass(frozen=True)
class Manifest:
    """The modules that an experiment depends on.

    Attributes:
        sources: The version of each library, and the hash of each other module's file.
        imported: The modules whose values count, as the experiment's own process has imported them.
        plugin_packages: As in `Fingerprints`.
        versions: Of Python, and of the libraries that always count.
    """

    sources: dict[str, str]
    imported: list[str]
    plugin_packages: frozenset[str]
    versions: dict[str, str]

    @classmethod
    def of(cls, fingerprints: Fingerprints) -> "Manifest":
        """The manifest of all the fingerprints that have been taken."""
        states = {name: state for name, state in sorted(fingerprints.states.items()) if state.source.version}
        sources = {name: state.source.version for name, state in states.items()}
        imported = [name for name, state in states.items() if state.values is not None]
        return cls(sources, imported, frozenset(fingerprints.plugin_packages), versions())

    def states_here(self) -> dict[str, ModuleState]:
        """In a worker: the states of the modules, as this process imports them. Those that it lacks are left out."""
        for name in self.imported:
            with suppress(Exception):  # the trials that need it will fail with the cause
                import_module(name)
        fingerprints = _first_fingerprints(self.plugin_packages)
        fingerprints.of_modules(self.sources)
        return {name: state for name, state in fingerprints.states.items() if state.source.version}

    def differences(self) -> list[str]:
        """In a worker: a phrase for each file or library that is not the manifest's."""
        differences = []
        for name, version in self.versions.items():
            if versions().get(name) != version:
                differences.append(f"{name} is {versions().get(name) or 'missing'}, not {version}")

        for name, version in self.sources.items():
            source = _first_source(name, self.plugin_packages)
            if source.version == version:
                continue
            if source.is_library:
                differences.append(f"{name} is {source.version}, not {version}")
            elif source.file is None:
                differences.append(f"{name} is missing")
            else:
                differences.append(f"{source.file} differs")
        return differences


# A worker may serve several experiments. It answers for what it saw first, since that is what it has imported.
@cache
def _first_fingerprints(plugin_packages: frozenset[str]) -> Fingerprints:
    return Fingerprints(plugin_packages)


@cache
def _first_source(name: str, plugin_packages: frozenset[str]) -> Source:
    return read_source(name, plugin_packages)
