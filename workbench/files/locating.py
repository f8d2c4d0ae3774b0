"""From what a user names to a dataset's problem, its folder and its files."""

from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from ..core import registry
from ..core.errors import InputError
from ..core.problem import Problem
from .any_case import in_any_case
from .catalogue.cache import fetch
from .catalogue.names import Part, hint_for, in_catalogue, one_part, parts_of
from .manifest import MANIFEST, manifest_in, read_manifest

Location = str | Path | Sequence[str | Path]
Given = TypeVar("Given")


class Located(NamedTuple):
    """Where a dataset is, and what it is.

    Attributes:
        problem: Its problem.
        manifest: The contents of its `dataset.toml`; empty if it has none.
        folder: The folder that holds it.
        files: The files that are the dataset by themselves, if it has no manifest.
        part: What it is in the catalogue, if it was named by `data:`.
    """

    problem: Problem
    manifest: dict[str, Any]
    folder: Path
    files: list[Path]
    part: Part | None = None

    def shown(self, text: str | Path) -> str:
        """A path or a message, with the `data:` name in place of the cache's folder, which differs between machines."""
        return str(text) if self.part is None else str(text).replace(str(self.folder), str(self.part))


def opener(path: Path) -> Problem | None:
    """The problem of which such a file is a dataset by itself, if any."""
    for problem in registry.problems:
        if path.suffix.lower() in problem.suffixes:
            return problem
    return next((problem for problem in registry.problems if problem.opens and problem.opens(path)), None)


def each_part(datasets: Iterable[Given]) -> list[Given | str]:
    """The datasets, with each `data:NAME` replaced by the names of its parts. Those are fetched, in one download."""
    found: list[Given | str] = []
    for dataset in datasets:
        if in_catalogue(dataset):
            parts = parts_of(str(dataset))
            fetch(parts)
            found += map(str, parts)
        else:
            found.append(dataset)
    return found


def grouped(paths: Sequence[Path]) -> list[Location]:
    """The dataset of each path, or of several: grids make one together, and so do files of one sequence's name."""
    groups: dict[Any, list[Path]] = {}
    for number, path in enumerate(paths):
        problem = None if path.is_dir() or in_catalogue(path) or _folder_of_marker(path) else opener(path)
        if problem is None:
            groups[number] = [path]
        else:
            name = None if path.suffix.lower() in problem.suffixes else path.name.lower()
            groups.setdefault((problem.name, name), []).append(path)
    return [group if len(group) > 1 else group[0] for group in groups.values()]


def expanded(path: Path) -> list[Path]:
    """The files that a path with a * in it stands for, as in a shell; or else that path."""
    if "*" not in str(path) or path.exists():
        return [path]
    return sorted(Path(path.anchor).glob(str(path.relative_to(path.anchor)))) or [path]


def _folder_of_marker(path: Path) -> Path | None:
    """The dataset that has this file as its marker, as a sequence has `det/det.txt`."""
    for marker in (marker for problem in registry.problems for marker in problem.markers):
        if path.absolute().as_posix().lower().endswith(f"/{marker}"):
            return path.absolute().parents[marker.count("/")]
    return None


def locate(dataset: Location) -> Located:
    """Find a dataset from its `data:` name, folder or `dataset.toml`, or files that are a dataset by themselves."""
    paths = expanded(Path(dataset)) if isinstance(dataset, str | Path) else [Path(path) for path in dataset]
    if not paths:
        raise InputError("no dataset is named")
    path = paths[0]
    if in_catalogue(path) and len(paths) == 1:
        return _locate_part(one_part(path))
    if path.name.lower() == MANIFEST:
        path = path.parent
    path = _folder_of_marker(path) or path

    problem = None if path.is_dir() else opener(path)
    if problem is not None:
        return Located(problem, {}, path.parent, paths)
    if len(paths) > 1:
        raise InputError(f"{path}: a dataset is one folder")

    if path.is_dir() and not manifest_in(path).exists():
        recognized = _recognize(path)
        if recognized is not None:
            return recognized
    if not path.exists():
        raise InputError(f"{path}: no such folder{hint_for(str(path))}")
    problem, manifest = read_manifest(path)
    return Located(problem, manifest, path, [])


def _locate_part(part: Part) -> Located:
    (folder,) = fetch([part])
    try:
        located = locate(folder)
    except InputError as error:
        raise InputError(f"the converter of {part} wrote no dataset: {error}") from None
    if located.problem.name != part.recording.problem:
        raise InputError(f"{part} should be of problem {part.recording.problem}, but is of {located.problem.name}")
    return located._replace(part=part)


def is_dataset(folder: Path) -> bool:
    """Whether a folder has a manifest, or files from which its problem can be told."""
    return manifest_in(folder).exists() or _recognize(folder) is not None


def _recognize(folder: Path) -> Located | None:
    """Tell the problem of a folder that has no manifest from the files in it."""
    for problem in registry.problems:
        if any(in_any_case(folder, marker).is_file() for marker in problem.markers):
            return Located(problem, {}, folder, [])
        files = files_of(problem, folder, nested=False)
        if files:
            return Located(problem, {}, folder, files)
    return None


def files_of(problem: Problem, folder: Path, *, nested: bool = True) -> list[Path]:
    """The files in a folder that have one of the problem's suffixes. If `nested`, its subfolders are the fallback."""
    if not problem.suffixes:
        return []
    files = files_like(folder, "*", problem.suffixes)
    if files or not nested:
        return files
    return files_like(folder, "*/*", problem.suffixes)


def files_like(folder: Path, pattern: str, suffixes: Collection[str]) -> list[Path]:
    """The visible files that match a pattern and have one of the suffixes in any case, in one order on every system."""
    visible = [path for path in folder.glob(pattern) if not path.name.startswith(".")]
    files = [path for path in visible if path.suffix.lower() in suffixes]
    return sorted(files, key=lambda path: path.parts)
