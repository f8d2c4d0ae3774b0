"""From what a user names to a dataset's problem, its folder and its files."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from ..core import registry
from ..core.errors import InputError
from ..core.problem import Problem
from .manifest import MANIFEST, manifest_in, read_manifest

Location = str | Path | Sequence[str | Path]


def opener(path: Path) -> Problem | None:
    """The problem of which such a file is a dataset by itself."""
    return next((problem for problem in registry.problems if path.suffix.lower() in problem.suffixes), None)


def locate(dataset: Location) -> tuple[Problem, dict[str, Any], Path, list[Path]]:
    """A dataset's problem, its manifest, its folder, and the files that stand for it if it has no manifest."""
    paths = [Path(dataset)] if isinstance(dataset, str | Path) else [Path(path) for path in dataset]
    if not paths:
        raise InputError("no dataset is named")
    folder = paths[0].parent if paths[0].name.lower() == MANIFEST else paths[0]
    if not folder.is_dir() and (problem := opener(folder)):
        return problem, {}, folder.parent, paths
    if len(paths) > 1:
        raise InputError(f"{folder}: a dataset is one folder")
    if folder.is_dir() and not manifest_in(folder).exists():
        for problem in registry.problems:
            if any((folder / marker).is_file() for marker in problem.markers):
                return problem, {}, folder, []
            if files := files_of(problem, folder, nested=False):
                return problem, {}, folder, files
    return *read_manifest(folder), folder, []


def files_of(problem: Problem, folder: Path, *, nested: bool = True) -> list[Path]:
    """In the folder itself, or failing that in its subfolders."""
    if not problem.suffixes:
        return []
    found = files_like(folder, "*", problem.suffixes)
    return files_like(folder, "*/*", problem.suffixes) if nested and not found else found


def files_like(folder: Path, pattern: str, suffixes: Collection[str]) -> list[Path]:
    """With a suffix in any case, less hidden ones, and in one order on every system."""
    found = [path for path in folder.glob(pattern) if path.suffix.lower() in suffixes and not path.name.startswith(".")]
    return sorted(found, key=lambda path: path.parts)
