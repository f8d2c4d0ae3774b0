"""Reading a dataset folder: the problem's tables, and optionally `truth.csv` and `labels.csv`."""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from ..core.dataset import Attachment, Dataset
from ..core.errors import InputError, unknown
from ..core.options import validate
from ..core.problem import Problem
from ..core.rules import checked_rules
from ..core.tables import TRACKS, Table, labelled
from ..core.workers import Workers
from .dialect import Dialect, setting
from .headers import near_misses
from .locating import Located, Location, files_of, locate
from .manifest import MANIFEST
from .reader import find_table, read_table, wanted_columns
from .scoring_folder import read_scoring_folder
from .serials import SERIALS_ADVICE, plausible_systems


@dataclass
class Reading:
    """A dataset while it is read. A problem's `read` may put tables into `frames`, with their `paths`.

    Attributes:
        folder: The dataset's folder.
        files: The files of the problem's `suffixes`: those that the user named, or else those in the folder.
        paths: The file of each table that is still to be read, or has been, by the table's name.
        stated_model: The values of `[model]` that `dataset.toml` or the user states.
        check_model: Validates such values.
        layouts: The layout of each table, by name, with "truth" and "labels".
        dialect: The values of `[files]`.
        frames: The tables that have been read.
        attachments: Parts that are not tables, by name.
        warnings: What the user should know about the files.
        workers: Where long work is to run, such as detection in grids.
        resume: A folder in which such work may keep what it has finished, if any.
        scoring: The rules of `[scoring]` that its files imply. Those of `dataset.toml` come first.
        implied_model: The values of `[model]` that its files imply. Stated ones come first.
    """

    folder: Path
    files: list[Path]
    paths: dict[str, Path]
    stated_model: dict[str, Any]
    check_model: Callable[[Mapping[str, Any]], Any]
    layouts: dict[str, Table] = field(default_factory=dict)
    dialect: Dialect = field(default_factory=Dialect)
    frames: dict[str, pd.DataFrame] = field(default_factory=dict)
    attachments: dict[str, Attachment] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    workers: Workers = field(default_factory=Workers)
    resume: Path | None = None
    scoring: dict[str, Any] = field(default_factory=dict)
    implied_model: dict[str, Any] = field(default_factory=dict)

    @property
    def model(self) -> Any:
        """The values of `[model]`, checked, as attributes."""
        return self.check_model(self.implied_model | self.stated_model)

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
    simulate: Mapping[str, Any] | None = None,
    live: bool = False,
) -> Dataset:
    """Read a dataset folder, or files that are a dataset by themselves, such as NetCDF grids.

    Args:
        dataset: The folder, its `dataset.toml`, or such files; or `data:NAME` or `data:NAME/PART`, from the catalogue.
        model: Values that replace those of `[model]`.
        tables: Files to read in place of the folder's own, by table name, such as `{"fixes": "launch.csv"}`.
        files: Values that replace those of `[files]`, such as `{"dates": "day-first"}`.
        jobs: Worker processes that detect in grids, or 0 for none. By default one for each core, if the record is long.
        scheduler: The address of a Dask scheduler that does so.
        resume: A folder that keeps each grid's detections, so that another call need not find them again.
        simulate: Values that replace those of `[simulate]`. Even `{}` makes the dataset a scenario.
        live: Whether its observations are to come live, so that it needs no file of them.
    """
    located = locate(dataset)
    problem = located.problem
    folder = located.folder
    # What messages blame for the settings.
    origin = Path(located.shown(located.files[0] if located.files else folder / MANIFEST))

    model_values = {**located.manifest.get("model", {}), **(model or {})}
    model_where = f"{origin} with {', '.join(model)} set" if model else str(origin)
    rules = checked_rules(located.manifest.get("scoring"), f"{origin}, [scoring]")
    simulate_values = located.manifest.get("simulate")
    if simulate is not None:
        simulate_values = {**(simulate_values or {}), **simulate}
    paths = _table_paths(located, tables or {})
    layouts = _layouts(problem)
    file_settings = {**located.manifest.get("files", {}), **(files or {})}
    dialect = _checked_dialect(file_settings, layouts, origin)

    reading = Reading(
        folder=folder,
        files=located.files or files_of(problem, folder),
        paths=paths,
        stated_model=model_values,
        check_model=lambda values: validate(problem.model, values, model_where, "model value"),
        layouts=layouts,
        dialect=dialect,
        workers=Workers(jobs, scheduler),
        resume=None if resume is None else Path(resume),
        scoring={} if located.files else read_scoring_folder(folder),
    )
    if problem.read is not None:
        problem.read(reading)
    model_values = reading.implied_model | model_values
    reading.check_model(model_values)
    if simulate_values is not None:
        _forget_absent(reading, problem.drawn_tables - set(tables or {}))
    observations = problem.tables[0]
    if live:
        _forget_absent(reading, {observations.name} - set(tables or {}))
    frames = {name: reading.table(name, text=False) for name in reading.paths}
    if live and observations.name not in frames:
        frames[observations.name] = _no_rows(observations)
        frames.pop("labels", None)
    truth = frames.pop("truth", None)
    labels = frames.pop("labels", None)

    try:
        loaded = Dataset(
            problem.name,
            frames,
            model_values,
            truth=truth,
            labels=labels,
            name=_dataset_name(dataset, located),
            sources={name: Path(located.shown(path)) for name, path in paths.items()} | {"model": origin},
            attachments=reading.attachments,
            scoring=reading.scoring | rules,
            simulate=simulate_values,
            units=dialect.model_dump(include={"length_unit", "time_unit"}, exclude_none=True),
        )
    except InputError as error:
        # The cause may be that a spreadsheet has left some of the dates as numbers.
        files = {**(files or {}), "date_serials": _serial_system_or_raise(reading, error)}
        loaded = load(
            dataset,
            model=model,
            tables=tables,
            files=files,
            jobs=jobs,
            scheduler=scheduler,
            resume=resume,
            simulate=simulate,
            live=live,
        )
        loaded.warnings.append(f"{folder}: numbers among the dates are read as a spreadsheet's date serials")
        return loaded

    _check_units(loaded, dialect, origin)
    loaded.simulation = located.manifest.get("simulation")
    if loaded.is_scenario == ("simulate" in located.manifest):  # or else its files give a recording
        loaded.location = (dataset, {"tables": tables, "files": files})
    if located.part is not None:
        loaded.catalogue_name = str(located.part)
        loaded.collection = located.part.recording.name if len(located.part.recording.parts) > 1 else None
    loaded.warnings.extend(map(located.shown, reading.warnings))
    loaded.warnings.extend(_overlooked_columns(loaded))
    return loaded


def _table_paths(located: Located, replacements: Mapping[str, str | Path]) -> dict[str, Path]:
    """The file of each table that is to be read. That of a required table is listed even if it does not exist."""
    is_optional = {table.name: table.optional for table in located.problem.tables}
    is_optional |= {"truth": True, "labels": True}

    paths = {}
    for name, optional in is_optional.items():
        if located.files or name in replacements:
            continue
        path = find_table(located.folder, name)
        if not optional or path.exists():
            paths[name] = path

    for name, file in replacements.items():
        if name not in is_optional:
            raise InputError(f"{located.folder}: {unknown('table', name, is_optional)}")
        paths[name] = Path(file)
    return paths


def _forget_absent(reading: Reading, table_names: set[str]) -> None:
    """Leave those of the tables unread that the folder has in no form."""
    for name in table_names & set(reading.paths):
        if name not in reading.frames and not reading.paths[name].exists():
            del reading.paths[name]


def _no_rows(layout: Table) -> pd.DataFrame:
    return pd.DataFrame(columns=[column.name for column in layout.columns if not column.optional])


def without_rows(scenario: Dataset) -> Dataset:
    """A scenario's model and sensors, as a recording with no observations."""
    observations = scenario.problem.tables[0]
    tables = scenario.tables | {observations.name: _no_rows(observations)}
    return Dataset(scenario.problem, tables, scenario.model, name=scenario.name, sources=scenario.sources)


def dialect_of(dataset: Location, files: Mapping[str, Any] | None = None) -> Dialect:
    """How a dataset's tables are written: its `[files]`, with those values replaced."""
    located = locate(dataset)
    settings = {**located.manifest.get("files", {}), **(files or {})}
    return _checked_dialect(settings, _layouts(located.problem), located.folder / MANIFEST)


def _layouts(problem: Problem) -> dict[str, Table]:
    layouts = {table.name: table for table in problem.tables}
    layouts["truth"] = TRACKS
    layouts["labels"] = labelled(problem.tables[0])
    return layouts


def _checked_dialect(settings: Mapping[str, Any], layouts: Mapping[str, Table], origin: Path) -> Dialect:
    where = f"{origin}, [files]"
    dialect = validate(Dialect, settings, where, "setting")

    known_columns = {"x", "y", "lat", "lon"}
    for layout in layouts.values():
        known_columns.update(wanted_columns(layout))
    for name in dialect.columns:
        if name not in known_columns:
            raise InputError(f"{where}: {unknown('column', name, known_columns)}")
    return dialect


def _dataset_name(dataset: Location, located: Located) -> str:
    """The name of the one file that the user named, or that all such files share; or else that of the folder."""
    if located.part is not None:
        return located.part.name
    names_folder = isinstance(dataset, str | Path) and Path(dataset).is_dir()
    if not names_folder and len({file.stem.lower() for file in located.files}) == 1:
        return located.files[0].stem
    return Path(os.path.abspath(located.folder)).name  # noqa: PTH100 (a link keeps its name, which `resolve` loses)


def _check_units(dataset: Dataset, dialect: Dialect, origin: Path) -> None:
    wrong_length_unit = dataset.space.geographic and dialect.length_unit not in (None, "m")
    wrong_time_unit = dataset.clock.dated and dialect.time_unit not in (None, "s")
    if wrong_length_unit or wrong_time_unit:
        raise InputError(
            f"{origin}, [files]: with lat, lon the length_unit must be m, and with dates the time_unit must be s"
        )


def _serial_system_or_raise(reading: Reading, error: InputError) -> str:
    """The one system of date serials under which the numeric times agree with the dates. Otherwise raise `error`."""
    if reading.dialect.date_serials:
        raise error
    time_columns = []
    for name, frame in reading.frames.items():
        for column in reading.layouts[name].columns:
            if column.kind == "time" and column.name in frame:
                time_columns.append(frame[column.name])

    systems = plausible_systems(time_columns)
    if systems is None:
        raise error
    if len(systems) != 1:
        raise InputError(f"{error}; some times are numbers, and {SERIALS_ADVICE}") from None
    return systems[0]


def _overlooked_columns(dataset: Dataset) -> Iterator[str]:
    """A warning for each optional column that is absent, while an extra one looks like it."""
    for layout in dataset.problem.tables:
        if layout.name not in dataset.tables:
            continue
        headers = dataset.tables[layout.name].columns
        our_names = [column.name for column in layout.all_columns()]
        extra = [header for header in headers if header not in our_names]
        absent = [name for name in our_names if name not in headers]
        for name in absent:
            candidates = near_misses(extra, name)
            if candidates:
                header = candidates[0]
                remedy = setting(f"columns.{name}", header)
                yield f"{dataset.where(layout.name)}: the column {header!r} is not used; to use it as {name}, {remedy}"


def settable_keys(located: Located) -> set[str]:
    """The `value_keys` of a dataset that has not been read yet."""
    model_keys = set(located.problem.model_keys)
    return model_keys | located.problem.simulate_keys if "simulate" in located.manifest else model_keys


def load_with(dataset: Location, values: Mapping[str, Any], *, as_scenario: bool = False, **arguments: Any) -> Dataset:
    """`load`, with those of the `values` that are the dataset's. Its manifest may then lack some that are required."""
    located = locate(dataset)
    problem = located.problem
    model = {key: value for key, value in values.items() if key in problem.model_keys}
    simulate = None
    if as_scenario or "simulate" in located.manifest:
        simulate = {key: value for key, value in values.items() if key in problem.simulate_keys}
    return load(dataset, model=model, simulate=simulate, **arguments)


def reconfigured(dataset: Dataset, values: Mapping[str, Any]) -> Dataset:
    """The dataset with other values. A key that both `[model]` and `[simulate]` have is set in both."""
    problem = dataset.problem
    simulate_values = {}
    if dataset.is_scenario:
        simulate_values = {key: value for key, value in values.items() if key in problem.simulate_keys}
    model_values = {key: value for key, value in values.items() if key in problem.model_keys}
    changed = _with_model(dataset, model_values)
    return changed.with_simulate(**simulate_values) if simulate_values else changed


def _with_model(dataset: Dataset, values: Mapping[str, Any]) -> Dataset:
    """The dataset with other model values. Its files are read again if those values can change what is read."""
    model = dataset.model
    stated = {key: getattr(model, key) for key in model.model_fields_set}
    if all(key in stated and stated[key] == value for key, value in values.items()):
        return dataset
    if dataset.location is None or not dataset.attachments or dataset.is_scenario:
        return dataset.with_model(**values)

    location, arguments = dataset.location
    new_model = model.model_dump(exclude_unset=True) | dict(values)
    return load(location, model=new_model, **arguments)
