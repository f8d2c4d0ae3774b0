"""Dataset folders: `dataset.toml`, the problem's tables, and optionally `truth.csv` and `labels.csv`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import pandas as pd

from .. import registry
from ..dataset import Attachment, Dataset
from ..errors import InputError, unknown
from ..options import validate
from ..problem import Problem
from ..tables import TRACKS, Table, labelled
from .delimited import find_table, read_table, write_table
from .dialect import Dialect
from .staging import staged
from .text import check_format, read_toml, to_toml

FORMAT = 1
MANIFEST = "dataset.toml"
KEYS = ("problem", "model", "files", "simulation", "description")


Location = str | Path | Sequence[str | Path]


@dataclass
class Reading:
    """A dataset while it is read. A problem's `read` may put tables into `frames`, with their `paths`.

    Attributes:
        files: The files of the problem's `suffixes`: those that the user named, or else those in the folder.
        model: The values of `[model]`.
    """

    folder: Path
    files: list[Path]
    paths: dict[str, Path]
    model: Any
    layouts: dict[str, Table] = field(default_factory=dict)
    dialect: Dialect = field(default_factory=Dialect)
    frames: dict[str, pd.DataFrame] = field(default_factory=dict)
    attachments: dict[str, Attachment] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def table(self, name: str) -> pd.DataFrame:
        if name not in self.frames:
            self.frames[name] = read_table(self.paths[name], self.layouts[name], self.dialect)
        return self.frames[name]


def load(
    dataset: Location,
    *,
    model: Mapping[str, Any] | None = None,
    tables: Mapping[str, str | Path] | None = None,
    files: Mapping[str, Any] | None = None,
) -> Dataset:
    """Read a dataset folder, or files that are a dataset by themselves, such as NetCDF grids.

    Args:
        model: Values that replace those of `[model]`.
        tables: Files to read in place of the folder's own, by table name, such as `{"fixes": "launch.csv"}`.
        files: Values that replace those of `[files]`, such as `{"dates": "day-first"}`.
    """
    problem, manifest, folder, named = locate(dataset)
    values = {**manifest.get("model", {}), **(model or {})}
    overridden = f" with {', '.join(model)} set" if model else ""
    origin = named[0] if named else folder / MANIFEST
    stated = validate(problem.model, values, f"{origin}{overridden}", "model value")

    optional = {table.name: table.optional for table in problem.tables} | {"truth": True, "labels": True}
    paths = {name: find_table(folder, name) for name in optional if not named and name not in (tables or {})}
    paths = {name: path for name, path in paths.items() if not optional[name] or path.exists()}
    for name, file in (tables or {}).items():
        if name not in optional:
            raise InputError(f"{folder}: {unknown('table', name, optional)}")
        paths[name] = Path(file)
    layouts = {table.name: table for table in problem.tables} | {"truth": TRACKS, "labels": labelled(problem.tables[0])}
    dialect = validate(Dialect, {**manifest.get("files", {}), **(files or {})}, f"{origin}, [files]", "setting")
    known = {column.name for table in layouts.values() for column in table.columns} | {"x", "y", "lat", "lon"}
    for name in dialect.columns.keys() - known:
        raise InputError(f"{origin}, [files]: {unknown('column', name, known)}")
    reading = Reading(folder, named or _files_of(problem, folder), paths, stated, layouts, dialect)
    if problem.read is not None:
        problem.read(reading)
    frames = {name: reading.table(name) for name in reading.paths}
    truth, labels = frames.pop("truth", None), frames.pop("labels", None)
    name = Path(os.path.abspath(folder)).name  # noqa: PTH100 (a link keeps its own name, which `resolve` loses)
    name = named[0].stem if named == [Path(str(dataset))] else name
    loaded = Dataset(
        problem.name, frames, values, truth=truth, labels=labels, name=name,
        sources=paths | {"model": origin}, attachments=reading.attachments,
    )  # fmt: skip
    loaded.simulation, loaded.location = manifest.get("simulation"), (dataset, {"tables": tables, "files": files})
    if (loaded.space.geographic and dialect.length_unit not in (None, "m")) or (
        loaded.clock.dated and dialect.time_unit not in (None, "s")
    ):
        raise InputError(
            f"{origin}, [files]: with lat, lon the length_unit must be m, and with dates the time_unit must be s"
        )
    loaded.warnings += reading.warnings
    return loaded


def reconfigured(dataset: Dataset, values: Mapping[str, Any]) -> Dataset:
    """The dataset with other model values. Its files are read again if those values can change what is read."""
    if dataset.location is None or not dataset.attachments:
        return dataset.with_model(**values)
    location, reading = dataset.location
    return load(location, model=dataset.model.model_dump(exclude_unset=True) | dict(values), **reading)


def opener(path: Path) -> Problem | None:
    """The problem of which such a file is a dataset by itself."""
    return next((problem for problem in registry.problems if path.suffix.lower() in problem.suffixes), None)


def locate(dataset: Location) -> tuple[Problem, dict[str, Any], Path, list[Path]]:
    """A dataset's problem, its manifest, its folder, and the files that stand for it if it has no manifest."""
    paths = [Path(dataset)] if isinstance(dataset, str | Path) else [Path(path) for path in dataset]
    if not paths:
        raise InputError("no dataset is named")
    folder = paths[0].parent if paths[0].name == MANIFEST else paths[0]
    if not folder.is_dir() and (problem := opener(folder)):
        return problem, {}, folder.parent, paths
    if len(paths) > 1:
        raise InputError(f"{folder}: a dataset is one folder")
    for problem in registry.problems if folder.is_dir() and not (folder / MANIFEST).exists() else ():
        if files := _files_of(problem, folder, nested=False):
            return problem, {}, folder, files
    return *_read_manifest(folder), folder, []


def _files_of(problem: Problem, folder: Path, *, nested: bool = True) -> list[Path]:
    """In the folder itself, or failing that in its subfolders."""
    for pattern in ("*", "*/*")[: 1 + nested] if problem.suffixes else ():
        found = [path for path in folder.glob(pattern) if path.suffix.lower() in problem.suffixes]
        if found := [path for path in found if not path.name.startswith(".")]:
            return sorted(found)
    return []


def _read_manifest(folder: Path) -> tuple[Problem, dict[str, Any]]:
    if not folder.is_dir():
        raise InputError(f"{folder}: {'a dataset is a folder, not a file' if folder.exists() else 'no such folder'}")
    path = folder / MANIFEST
    manifest = read_toml(path)
    check_format(manifest, path, FORMAT)
    if not isinstance(manifest.get("problem"), str):
        near = "".join(f" (is {key!r} meant to?)" for key in get_close_matches("problem", manifest, 1))
        raise InputError(f'{path}: it must name the problem{near}, as in problem = "toa"')
    try:
        problem = registry.problems[manifest["problem"]]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for key in manifest:
        if key in problem.model.model_fields:
            raise InputError(f"{path}: {key} belongs under [model]")
        if key not in KEYS:
            raise InputError(f"{path}: {unknown('key', key, KEYS)}")
        if key in ("model", "files") and not isinstance(manifest[key], dict):
            raise InputError(f"{path}: {key} must be a table, written [{key}]")
    return problem, manifest


def save(dataset: Dataset, folder: str | Path) -> Path:
    """Write a dataset folder. It replaces an earlier simulation there, but never a recording."""
    folder = Path(folder)
    files = [f"{name}.csv" for name in (*(table.name for table in dataset.problem.tables), "truth", "labels")]
    present = [name for name in (MANIFEST, *files) if (folder / name).exists()]
    if present and not (MANIFEST in present and "simulation" in read_toml(folder / MANIFEST)):
        raise InputError(f"{folder / present[0]}: already there, and not from a simulation; choose another folder")
    manifest = {
        "format": FORMAT,
        "problem": dataset.problem.name,
        "model": dataset.model.model_dump(exclude_unset=True),
        "simulation": dataset.simulation,
    }
    with staged(folder, files) as scratch:
        (scratch / MANIFEST).write_text(to_toml(manifest), encoding="utf-8")
        for name, table in {**dataset.tables, "truth": dataset.truth, "labels": dataset.labels}.items():
            if table is not None:
                write_table(table, scratch / f"{name}.csv", dataset.clock)
        for attachment in dataset.attachments.values():
            attachment.save(scratch)
    return folder
