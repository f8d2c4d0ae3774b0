"""The manifest: the code that an experiment is filed under, in a form that a worker process can check."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pathlib import Path

from ...core.versions import versions
from . import modules
from .functions import Fingerprints, State


@dataclass(frozen=True)
class Manifest:
    """The units of code that an experiment depends on.

    Attributes:
        sources: For each unit, the hashes of its files, or its version.
        imported: The modules whose values count, as the experiment's own process has imported them.
        plugin_packages: As in `Fingerprints`.
        versions: Of Python, and of the libraries that always count.
        folder: The working directory, from which the files that options name were hashed.
    """

    sources: dict[str, dict[str, str]]
    imported: list[str]
    plugin_packages: frozenset[str]
    versions: dict[str, str]
    folder: Path

    @classmethod
    def of(cls, fingerprints: Fingerprints) -> "Manifest":
        """The manifest of all the fingerprints that have been taken."""
        states = _with_sources(fingerprints.states)
        sources = {unit: state.sources for unit, state in states.items()}
        imported = [name for state in states.values() for name in state.values]
        return cls(sources, imported, frozenset(fingerprints.plugin_packages), versions(), Path.cwd())

    def states_here(self) -> dict[str, State]:
        """In a worker: the states of the units, as this process imports them. Those that it lacks are left out."""
        for name in self.imported:
            with suppress(Exception):  # the trials that need it will fail with the cause
                import_module(name)
        fingerprints = _first_fingerprints(self.plugin_packages)
        fingerprints.of_units(self.sources)
        return _with_sources(fingerprints.states)

    def differences(self) -> list[str]:
        """In a worker: a phrase for each file or library that is not the manifest's."""
        differences = []
        for name, expected in self.versions.items():
            if versions().get(name) != expected:
                differences.append(f"{name} is {versions().get(name) or 'missing'}, not {expected}")

        for sources in self.sources.values():
            for name, expected in sources.items():
                is_library = name == modules.package_of(name) and name not in self.plugin_packages
                version = _first_version(name) if is_library else None
                if version is not None and version != expected:
                    differences.append(f"{name} is {version}, not {expected}")
                elif version is None and _first_file_hash(name) != expected:
                    file = modules.file_of(name)
                    differences.append(f"{name} is missing" if file is None else f"{file} differs")
        return differences


def _with_sources(states: dict[str, State]) -> dict[str, State]:
    """Those that another process can have. A registry cannot, nor a module that was made in memory."""
    return {unit: state for unit, state in states.items() if any(state.sources.values())}


# A worker may serve several experiments. It answers for what it saw first, since that is what it has imported.
_first_fingerprints = cache(Fingerprints)
_first_file_hash = cache(modules.file_hash)
_first_version = cache(modules.library_version)
