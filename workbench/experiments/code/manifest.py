"""The code that an experiment's results are filed under, by which a worker shows that it has the same."""

import hashlib
from dataclasses import dataclass
from functools import cache

from ...core.versions import versions
from .hashes import CodeHashes
from .modules import file_of, find, library_version, outline_of, source_in


@dataclass(frozen=True)
class Manifest:
    """The hashes of modules, as `CodeHashes.sources` has them, and the versions of libraries."""

    sources: dict[str, tuple[str, str]]
    libraries: dict[str, str]
    versions: dict[str, str]

    @classmethod
    def of(cls, code: CodeHashes) -> "Manifest":
        return cls(code.sources, code.libraries, versions())

    def differences(self) -> list[str]:
        """Where the code of this process is not the same."""
        found = [_compare(name, own, versions().get(name)) for name, own in self.versions.items()]
        found += [_compare(name, own, _version(name)) for name, own in self.libraries.items()]
        found += [_compare_source(name, *hashes) for name, hashes in self.sources.items()]
        return list(filter(None, found))


def _compare(name: str, wanted: str, ours: str | None) -> str:
    return "" if ours == wanted else f"{name} is {ours or 'missing'}, not {wanted}"


def _compare_source(name: str, of_file: str, of_statements: str) -> str:
    spec = find(name)
    source = _source(name)
    if spec is None or source is None:
        return f"{name} is missing"
    same = hashlib.sha256(source).hexdigest() == of_file or outline_of(spec, source).hash == of_statements
    return "" if same else f"{spec.origin} differs"


# As they were when this process first looked, since that is what it has imported.
@cache
def _source(name: str) -> bytes | None:
    return source_in(file) if (spec := find(name)) and (file := file_of(spec)) else None


@cache
def _version(name: str) -> str | None:
    return library_version(spec) if (spec := find(name)) else None
