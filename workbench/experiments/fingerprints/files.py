"""The files that options name count by their names and contents, so that new weights never get an old score."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...core import registry
from ...core.descriptions import digest
from ...core.file_options import files_in, map_paths
from ...files.hashing import sha256_of


class FileHasher:
    """Reads each file once, so a later experiment needs a new one."""

    def __init__(self) -> None:
        self._hashes: dict[Path, str] = {}

    def with_hashes(self, owner: registry.Plugin, options: Mapping[str, Any]) -> dict[str, Any]:
        """The options, with a hash in place of each file or folder. Where that lies does not count."""
        fields = owner.options.model_fields
        return {name: map_paths(value, fields.get(name), Path(), self._hash) for name, value in options.items()}

    def _hash(self, _: Any, path: Path) -> str:
        if path not in self._hashes:
            contents = {file.relative_to(path).as_posix(): hash_file(file) for file in files_in(path)}
            self._hashes[path] = digest(path.name, contents)
        return self._hashes[path]


def files_named(owner: registry.Plugin, options: Mapping[str, Any]) -> list[Path]:
    """The files that some options name, with those in the folders that they name."""
    files: list[Path] = []
    for name, value in options.items():
        map_paths(value, owner.options.model_fields.get(name), Path(), lambda _, path: files.extend(files_in(path)))
    return files


def hash_file(file: Path) -> str | None:
    """Its SHA-256, cut to the length that records have. None for a file that is not there."""
    sha256 = sha256_of(file)
    return None if sha256 is None else sha256[:32]
