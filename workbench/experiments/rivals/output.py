"""The files that a rival wrote for one trial, as a run. They are checked as strictly as a method's estimate is."""

import json
import math
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...core.clock import REMAINDER, is_dated, remainders, seconds
from ...core.dataset import Dataset
from ...core.errors import InputError, WorkbenchWarning
from ...core.space import Space
from ...core.tables import Column, Table, conform, conform_tracks, labelled
from ...files import mat_reader
from ...files.decoding import decode, read_bytes
from ...files.dialect import Dialect
from ...files.reader import read_table
from ...files.tracks import read_unchecked_tracks, with_types
from ...running.associations import check_same_rows
from ...running.runs import Run, recorded_tables
from ...running.tracking import beside_observations
from .mat_output import read_mat_output
from .naming import NUMBERED

SUFFIXES = (".csv", ".txt", mat_reader.SUFFIX)
ASSOCIATIONS = "associations.csv"
RECORD = "run.json"
LABELS = labelled(Table("associations", ()))
TIMED = Table("", (Column("time", "time"),))
NAME_COLUMNS = ("track", "parent", "merged_into", "class", "kind", "label")  # which stay text, even if all are digits


def track_files(results: Path, name: str) -> list[Path]:
    """The files among some `results` that may hold a trial's tracks. `workbench track --out` adds a folder itself."""
    folders = [results / name, results / name / name]
    stems = [results / name, *(folder / stem for folder in folders for stem in ("tracks", name))]
    candidates = [stem.with_name(stem.name + suffix) for stem in stems for suffix in SUFFIXES]
    return [file for file in dict.fromkeys(candidates) if file.is_file()]


def files_of_trial(results: Path, name: str) -> list[Path]:
    """All that `read_output` looks at, whether or not it is there."""
    files = track_files(results, name) or [results / name / "tracks.csv"]
    folder = _side_folder(files[0], results, name)
    return [*files, *(folder / side for side in (ASSOCIATIONS, RECORD, *recorded_tables(folder)))]


def read_output(results: Path, name: str, dataset: Dataset, **fields: Any) -> Run:
    """The run of the trial with that folder's name. `fields` are the run's `method`, `seed` and `told`."""
    file, *others = track_files(results, name)
    if others:
        raise InputError(f"{file}: {others[0]} is also there; keep only the one to read")
    folder = _side_folder(file, results, name)
    record = _read_record(folder / RECORD, name)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", WorkbenchWarning)
        if file.suffix == mat_reader.SUFFIX:
            tracks, labels, stated_seconds = read_mat_output(file, dataset)
        else:
            tracks = with_types(read_unchecked_tracks(file, Dialect.model_validate(dataset.units)), NAME_COLUMNS)
            labels = None
            stated_seconds = None
        tracks = _checked_tracks(tracks, dataset, str(file))
        associations = None if labels is None else _checked_associations(labels, dataset, f"{file}, associations")
        if (folder / ASSOCIATIONS).exists():
            labels = _read_labels(folder / ASSOCIATIONS)
            associations = _checked_associations(labels, dataset, str(folder / ASSOCIATIONS))
        tables = {Path(table).stem: _read_other_table(folder / table, dataset) for table in recorded_tables(folder)}

    if dataset.problem.annotate and associations is not None:
        tracks = dataset.problem.annotate(tracks, associations, math.inf)
    notes = [str(note.message) for note in caught if issubclass(note.category, WorkbenchWarning)]
    return Run(
        dataset,
        parameters={},
        seconds=_checked_seconds(record.get("seconds", stated_seconds), folder),
        tracks=tracks,
        associations=associations,
        fitted={},
        warnings=[*notes, *_signs_of_another_clock(tracks, dataset)],
        diagnostics={},
        tables=tables,
        **fields,
    )


def _side_folder(tracks_file: Path, results: Path, name: str) -> Path:
    """Where a trial's other files are."""
    return results / name if tracks_file.parent == results else tracks_file.parent


def _read_record(path: Path, name: str) -> dict[str, Any]:
    if not path.exists():
        return {}
    try:
        record = json.loads(decode(read_bytes(path), path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None
    if not isinstance(record, dict):
        raise InputError(f'{path}: it must hold an object, such as {{"seconds": 1.5}}')
    made_for = str(record.get("dataset", name))
    if made_for != name and NUMBERED.fullmatch(made_for):
        raise InputError(f"{path}: these results were made for the trial {made_for}, and not for {name}")
    return record


def _checked_seconds(stated: Any, folder: Path) -> float:
    if stated is None:
        return math.nan
    if isinstance(stated, bool) or not isinstance(stated, int | float) or not 0 <= stated < math.inf:
        raise InputError(f"{folder}: the stated seconds must be a number, 0 or more, and not {stated!r}")
    return float(stated)


def _checked_tracks(given: pd.DataFrame, dataset: Dataset, where: str) -> pd.DataFrame:
    tracks = conform_tracks(given, where).reset_index(drop=True)
    if Space.of(tracks.columns) is not dataset.space:
        raise InputError(f"{where}: it must have the dataset's position columns, {', '.join(dataset.space.columns)}")
    if is_dated(tracks["time"]) and not dataset.clock.dated:
        raise InputError(f"{where}: its times are dates, but the dataset's are numbers")
    return _on_clock(tracks, dataset)


def _on_clock(table: pd.DataFrame, dataset: Dataset) -> pd.DataFrame:
    """A table with the dataset's kind of times. Where those are dates, numbers are seconds since 1970."""
    times = table["time"]
    has_nanoseconds = REMAINDER in table or (is_dated(times) and times.dt.nanosecond.any())
    if dataset.clock.dated and has_nanoseconds:
        exact_times = dataset.clock.column(seconds(times), remainders(table))
        return table.assign(time=exact_times).drop(columns=REMAINDER, errors="ignore")
    return table.assign(time=dataset.clock.column(seconds(times)))


def _signs_of_another_clock(tracks: pd.DataFrame, dataset: Dataset) -> list[str]:
    """A warning if all the rows are further from the observations' times than those last, as MATLAB's datenums are."""
    observed = dataset.usable.observed
    if tracks.empty or observed.empty or "time" not in observed:
        return []
    times = seconds(observed["time"])
    distances = np.abs(seconds(tracks["time"]) - np.clip(seconds(tracks["time"]), times.min(), times.max()))
    if distances.min() <= np.ptp(times):
        return []
    return ["none of its rows is near the times of the observations; is it on their clock, and of this dataset?"]


def _read_labels(path: Path) -> pd.DataFrame:
    labels = read_table(path, LABELS)
    if list(labels.columns) == ["label"]:  # the reader skips blank lines, which here are clutter
        line_count = len(decode(read_bytes(path), path).splitlines())
        labels = labels.reindex(range(2, line_count + 1), fill_value="")
    return with_types(labels, NAME_COLUMNS)


def _checked_associations(given: pd.DataFrame, dataset: Dataset, where: str) -> pd.DataFrame:
    """The labels beside the observations, which take the place of any columns that repeat them."""
    labels = conform(given, LABELS, where)
    check_same_rows(labels, dataset, where)
    repeated = [f"input_{name}" if f"input_{name}" in labels else name for name in dataset.observed]
    labels = labels.drop(columns=[name for name in repeated if name != "label"], errors="ignore")
    labels["label"] = labels["label"].replace("NaN", "")  # as MATLAB writes a blank among numbers
    return beside_observations(labels.reset_index(drop=True), dataset)


def _read_other_table(path: Path, dataset: Dataset) -> pd.DataFrame:
    """One that `run.json` lists, such as a method's `iterations`, which a metric may score."""
    table = read_table(path).reset_index(drop=True)
    names = {column.name for layout in dataset.problem.tables for column in layout.columns if column.kind == "name"}
    table = with_types(table, {*NAME_COLUMNS, *names})
    if "time" not in table:
        return table
    return _on_clock(conform(table, TIMED, str(path)), dataset)
