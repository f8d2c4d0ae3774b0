"""The source of an experiment's data: a scenario, which draws a dataset for each trial, or a dataset."""

import os
from pathlib import Path

from ..core.dataset import Dataset
from ..files.catalogue.names import in_catalogue
from ..files.loading import load
from ..running.simulation import Source, registered_scenario


def find_source(source: str | Path | Dataset) -> Source:
    """The scenario of a name, or else the dataset at a path."""
    if isinstance(source, Dataset):
        return source
    return registered_scenario(source) or load(source)


def is_recording(source: Source) -> bool:
    """Whether all its trials have the same observations. A dataset with `[simulate]` is no recording."""
    return isinstance(source, Dataset) and not source.is_scenario


def names_of(source: Source) -> list[str]:
    """A source's own name, and then that of the collection which it is a part of, if any."""
    collection = source.collection if isinstance(source, Dataset) else None
    return [source.name] if collection is None else [source.name, collection]


def location_of(source: Source) -> str:
    """What names a source on a command line."""
    if not isinstance(source, Dataset) or source.location is None:
        return source.name
    if source.catalogue_name is not None:
        return source.catalogue_name
    given = source.location[0]
    if not isinstance(given, str | Path):  # several files of one folder
        given = Path(given[0]).parent
    return str(absolute(given))


def files_of(source: Source) -> set[Path]:
    """The files that a dataset was read from. A folder's truth and labels count even while it has none.

    Those of the catalogue do not count, since its cache is repaired, and is elsewhere on each machine.
    """
    if not isinstance(source, Dataset):
        return set()
    files = {absolute(file) for file in source.sources.values() if not in_catalogue(file)}
    folder = Path(location_of(source))
    if source.location is not None and folder.is_dir():
        files |= {folder / f"{name}.csv" for name in ("truth", "labels") if name not in source.sources}
    return files


def absolute(path: str | Path) -> Path:
    """An absolute path, in which a link keeps its own name. `Path.resolve` would follow it."""
    return Path(os.path.abspath(path))  # noqa: PTH100
