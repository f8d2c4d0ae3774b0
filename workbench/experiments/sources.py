"""The source of an experiment's data: a scenario, which draws a dataset for each trial, or a dataset."""

import os
from pathlib import Path

from ..core import registry
from ..core.dataset import Dataset
from ..core.errors import InputError, unknown
from ..core.problem import Problem
from ..files.loading import load

Source = registry.Scenario | Dataset


def find_source(source: str | Path | Dataset) -> Source:
    """The scenario of a name, or else the dataset at a path."""
    if isinstance(source, Dataset):
        return source
    if isinstance(source, str):
        if source in registry.scenarios:
            return registry.scenarios[source]
        if not Path(source).exists() and len(Path(source).parts) == 1:
            names = [scenario.name for scenario in registry.scenarios]
            raise InputError(unknown("scenario or dataset folder", source, names))
    return load(source)


def problem_of(source: Source) -> Problem:
    """The problem that a source's data are of."""
    return source.problem if isinstance(source, Dataset) else registry.problems[str(source.problem)]


def keys_of(source: Source) -> set[str]:
    """The names of a scenario's parameters, or of a dataset's model values."""
    return set(source.problem.model_keys if isinstance(source, Dataset) else source.options.model_fields)


def location_of(source: Source) -> str:
    """What names a source on a command line."""
    if not isinstance(source, Dataset) or source.location is None:
        return source.name
    given = source.location[0]
    if not isinstance(given, str | Path):  # several files of one folder
        given = Path(given[0]).parent
    return str(absolute(given))


def files_of(source: Source) -> set[Path]:
    """The files that a dataset was read from. A folder's truth and labels count even while it has none."""
    if not isinstance(source, Dataset):
        return set()
    files = {absolute(file) for file in source.sources.values()}
    folder = Path(location_of(source))
    if source.location is not None and folder.is_dir():
        files |= {folder / f"{name}.csv" for name in ("truth", "labels") if name not in source.sources}
    return files


def absolute(path: str | Path) -> Path:
    """An absolute path, in which a link keeps its own name. `Path.resolve` would follow it."""
    return Path(os.path.abspath(path))  # noqa: PTH100
