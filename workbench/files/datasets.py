"""Dataset folders: `dataset.toml`, the problem's tables, and optionally `truth.csv` and `labels.csv`."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from .. import registry
from ..dataset import Dataset
from ..errors import InputError, unknown
from ..options import validate
from ..problem import Problem
from .delimited import read_table, write_table
from .staging import staged
from .text import check_format, read_toml, to_toml

FORMAT = 1
MANIFEST = "dataset.toml"
KEYS = ("problem", "model", "simulation", "description")


@dataclass
class Reading:
    """A dataset folder while it is read. A problem's `read` may put tables into `frames`, with their `paths`."""

    folder: Path
    paths: dict[str, Path]
    model: Any
    frames: dict[str, pd.DataFrame] = field(default_factory=dict)

    def table(self, name: str) -> pd.DataFrame:
        if name not in self.frames:
            self.frames[name] = read_table(self.paths[name])
        return self.frames[name]


def load(
    folder: str | Path,
    *,
    model: Mapping[str, Any] | None = None,
    tables: Mapping[str, str | Path] | None = None,
) -> Dataset:
    """Read a dataset folder.

    Args:
        model: Values that replace those of `[model]`.
        tables: Files to read in place of the folder's own, by table name, such as `{"fixes": "launch.csv"}`.
    """
    folder = Path(folder)
    folder = folder.parent if folder.name == MANIFEST else folder
    problem, manifest = read_manifest(folder)
    values = {**manifest.get("model", {}), **(model or {})}
    overridden = f" with {', '.join(model)} set" if model else ""
    stated = validate(problem.model, values, f"{folder / MANIFEST}{overridden}", "model value")

    optional = {table.name: table.optional for table in problem.tables} | {"truth": True, "labels": True}
    paths = {name: folder / f"{name}.csv" for name in optional}
    paths = {name: path for name, path in paths.items() if not optional[name] or path.exists()}
    for name, file in (tables or {}).items():
        if name not in optional:
            raise InputError(f"{folder}: {unknown('table', name, optional)}")
        paths[name] = Path(file)
    reading = Reading(folder, paths, stated)
    if problem.read is not None:
        problem.read(reading)
    frames = {name: reading.table(name) for name in reading.paths}
    truth, labels = frames.pop("truth", None), frames.pop("labels", None)
    name = Path(os.path.abspath(folder)).name  # noqa: PTH100 (a link keeps its own name, which `resolve` loses)
    sources = paths | {"model": folder / MANIFEST}
    dataset = Dataset(problem.name, frames, values, truth=truth, labels=labels, name=name, sources=sources)
    dataset.simulation = manifest.get("simulation")
    return dataset


def read_manifest(folder: Path) -> tuple[Problem, dict[str, Any]]:
    """A folder's problem, and the rest of its `dataset.toml`."""
    folder = folder.parent if folder.name == MANIFEST else folder
    if not folder.is_dir():
        raise InputError(f"{folder}: {'a dataset is a folder, not a file' if folder.exists() else 'no such folder'}")
    path = folder / MANIFEST
    manifest = read_toml(path)
    check_format(manifest, path, FORMAT)
    if not isinstance(manifest.get("problem"), str):
        raise InputError(f'{path}: it must name the problem, as in problem = "{next(iter(registry.problems)).name}"')
    try:
        problem = registry.problems[manifest["problem"]]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for key in manifest:
        if key in problem.model.model_fields:
            raise InputError(f"{path}: {key} belongs under [model]")
        if key not in KEYS:
            raise InputError(f"{path}: {unknown('key', key, KEYS)}")
    if not isinstance(manifest.get("model", {}), dict):
        raise InputError(f"{path}: model must be a table, written [model]")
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
    return folder
