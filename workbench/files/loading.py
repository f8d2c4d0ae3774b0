"""Reading a dataset folder: the problem's tables, and optionally `truth.csv` and `labels.csv`."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from ..core.dataset import Attachment, Dataset
from ..core.errors import InputError, unknown
from ..core.options import validate
from ..core.tables import TRACKS, Table, labelled
from ..core.workers import Workers
from .dialect import Dialect, setting
from .headers import near_misses
from .locating import Location, files_of, locate
from .manifest import MANIFEST
from .reader import find_table, read_table
from .serials import REMEDY, systems_shown


@dataclass
class Reading:
    """A dataset while it is read. A problem's `read` may put tables into `frames`, with their `paths`.

    Attributes:
        folder: The dataset's folder.
        files: The files of the problem's `suffixes`: those that the user named, or else those in the folder.
        paths: The file of each table that is still to be read, or has been, by the table's name.
        model: The values of `[model]`.
        layouts: The layout of each table, by name, with "truth" and "labels".
        dialect: The values of `[files]`.
        frames: The tables that have been read.
        attachments: Parts that are not tables, by name.
        warnings: What the user should know about the files.
        workers: Where long work is to run, such as detection in grids.
        resume: A folder in which such work may keep what it has finished, if any.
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
    workers: Workers = field(default_factory=Workers)
    resume: Path | None = None

    def table(self, name: str, *, text: bool = True) -> pd.DataFrame:
        """One of the problem's tables, read now if it has not been.

        Args:
            name: A key of `paths` or of `frames`.
            text: Whether its numbers must come as text. It is far quicker if they need not.
        """
        if name not in self.frames:
            self.frames[name] = read_table(self.paths[name], self.layouts[name], self.dialect, text=text)
        return self.frames[name]


def load(
    dataset: Location,
    *,
    model: Mapping[str, Any] | None = None,
    tables: Mapping[str, str | Path] | None = None,
    files: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    resume: str | Path | None = None,
) -> Dataset:
    """Read a dataset folder, or files that are a dataset by themselves, such as NetCDF grids.

    Args:
        dataset: The folder, its `dataset.toml`, or such files.
        model: Values that replace those of `[model]`.
        tables: Files to read in place of the folder's own, by table name, such as `{"fixes": "launch.csv"}`.
        files: Values that replace those of `[files]`, such as `{"dates": "day-first"}`.
        jobs: Worker processes that detect in grids, or 0 for none. By default one for each core, if the record is long.
        scheduler: The address of a Dask scheduler that does so.
        resume: A folder that keeps each grid's detections, so that another call need not find them again.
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
    reading = Reading(folder, named or files_of(problem, folder), paths, stated, layouts, dialect)
    reading.workers = Workers(jobs, scheduler)
    reading.resume = None if resume is None else Path(resume)
    if problem.read is not None:
        problem.read(reading)
    frames = {name: reading.table(name, text=False) for name in reading.paths}
    truth = frames.pop("truth", None)
    labels = frames.pop("labels", None)
    name = Path(os.path.abspath(folder)).name  # noqa: PTH100 (a link keeps its own name, which `resolve` loses)
    name = named[0].stem if named == [Path(str(dataset))] else name
    try:
        loaded = Dataset(
            problem.name,
            frames,
            values,
            truth=truth,
            labels=labels,
            name=name,
            sources=paths | {"model": origin},
            attachments=reading.attachments,
        )
    except InputError as error:
        files = {**(files or {}), "date_serials": _system_of_serials(reading, error)}
        loaded = load(dataset, model=model, tables=tables, files=files, jobs=jobs, scheduler=scheduler, resume=resume)
        loaded.warnings.append(f"{folder}: numbers among the dates are read as a spreadsheet's date serials")
        return loaded
    loaded.simulation = manifest.get("simulation")
    loaded.location = dataset, {"tables": tables, "files": files}
    if (loaded.space.geographic and dialect.length_unit not in (None, "m")) or (
        loaded.clock.dated and dialect.time_unit not in (None, "s")
    ):
        raise InputError(
            f"{origin}, [files]: with lat, lon the length_unit must be m, and with dates the time_unit must be s"
        )
    loaded.warnings += [*reading.warnings, *_overlooked_columns(loaded)]
    return loaded


def _system_of_serials(reading: Reading, error: InputError) -> str:
    """The one system under which numbers among the times agree with the dates. Otherwise it raises the `error`."""
    times = [
        frame[column.name]
        for name, frame in reading.frames.items()
        for column in reading.layouts[name].columns
        if column.kind == "time" and column.name in frame
    ]
    if reading.dialect.date_serials or (systems := systems_shown(times)) is None:
        raise error
    if len(systems) != 1:
        raise InputError(f"{error}; some times are numbers, and {REMEDY}") from None
    return systems[0]


def _overlooked_columns(dataset: Dataset) -> Iterator[str]:
    """Warnings of optional columns that are absent, while an extra one looks like them."""
    for layout in dataset.problem.tables:
        table = dataset.tables.get(layout.name, pd.DataFrame())
        extra = [name for name in table.columns if name not in {column.name for column in layout.columns}]
        for name in (column.name for column in layout.columns if column.name not in table):
            for header in near_misses(extra, name)[:1]:
                remedy = setting(f"columns.{name}", header)
                yield f"{dataset.where(layout.name)}: the column {header!r} is not used; to use it as {name}, {remedy}"


def reconfigured(dataset: Dataset, values: Mapping[str, Any]) -> Dataset:
    """The dataset with other model values. Its files are read again if those values can change what is read."""
    if all(key in dataset.model.model_fields_set and getattr(dataset.model, key) == own for key, own in values.items()):
        return dataset
    if dataset.location is None or not dataset.attachments:
        return dataset.with_model(**values)
    location, reading = dataset.location
    return load(location, model=dataset.model.model_dump(exclude_unset=True) | dict(values), **reading)
