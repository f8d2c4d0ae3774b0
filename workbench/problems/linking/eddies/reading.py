"""From NetCDF files to the table of detections."""

import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import pandas as pd

from ....core.clock import Clock
from ....core.errors import InputError, warn
from ....core.options import validate
from ....core.workers import Workers
from ....files.catalogue.names import in_catalogue
from ....files.loading import Reading
from ....files.locating import files_like, locate
from ....files.staging import make_folder
from ....files.writer import write_table
from ..model import Model
from .atlases import read_eddy_file
from .file_grids import FileGrids
from .records import survey_record

Files = str | Path | Sequence[str | Path]
SUFFIXES = (".nc", ".nc4")


class Contents(NamedTuple):
    """What some NetCDF files hold: the detections in those that are py-eddy-tracker's, and the grids in the rest."""

    detections: pd.DataFrame | None
    grids: FileGrids | None


def detect(
    files: Files,
    out: str | Path | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """The eddies in NetCDF grids of sea surface height, or in py-eddy-tracker's files, as `detections.csv` has them.

    Args:
        files: Files, folders of them, or a `data:` name.
        out: The file to write, if any. A call that was killed then resumes.
        set: The linking problem's `variable`, `unit`, `criteria`, `high_pass` and `min_amplitude`.
        jobs: Worker processes, or 0 for none. By default one for each core, if the record is long.
        scheduler: The address of a Dask scheduler, whose workers must see the files at the same paths.
        **options: The values of `set`, as keywords.
    """
    values = {**(set or {}), **options}
    with _detection_parts(files, out, values, Workers(jobs, scheduler)) as parts:
        return pd.concat(parts, ignore_index=True)


def write_detections(files: Files, out: Path, values: Mapping[str, Any], workers: Workers) -> tuple[int, int]:
    """As `detect`, but the table is never in memory as a whole. Returns the numbers of eddies and of their times."""
    eddy_count = 0
    time_count = 0
    with _detection_parts(files, out, values, workers) as parts:
        for part in parts:
            eddy_count += len(part)
            time_count += part["time"].nunique()
    return eddy_count, time_count


def read(reading: Reading) -> None:
    """Attach the grids, and detect in them unless the dataset has its own detections."""
    files = _files_of_dataset(reading)
    other_files = sorted(set(reading.files) - set(files))
    detections, grids = _open(files, reading.model, other_files)
    if grids is not None:
        reading.attachments["ssh"] = grids
        reading.warnings += grids.warnings
    if _has_own_table(reading):
        return

    if detections is None and grids is not None:
        with TemporaryDirectory() as scratch:
            parts = survey_record(grids, reading.model, reading.workers, reading.resume or Path(scratch))
            detections = pd.concat(parts, ignore_index=True)
    if detections is not None:
        reading.frames["detections"] = detections
        reading.paths["detections"] = files[0]


def _files_of_dataset(reading: Reading) -> list[Path]:
    """In a dataset's folder, `ssh.nc` is the record if it is there. Otherwise all the NetCDF files are."""
    is_folder = "detections" in reading.paths
    by_name = [file for file in reading.files if file.name == "ssh.nc"]
    return by_name if is_folder and by_name else reading.files


def _has_own_table(reading: Reading) -> bool:
    """Whether there is a file of detections, or the user named one, which then must not be passed over."""
    path = reading.paths.get("detections")
    return path is not None and (path.exists() or path != reading.folder / "detections.csv")


def _open(files: list[Path], model: Model, other_files: Sequence[Path] = ()) -> Contents:
    tables = {file: read_eddy_file(file) for file in files}
    eddy_tables = [table for table in tables.values() if table is not None]
    grid_files = [file for file, table in tables.items() if table is None]

    detections = None
    if eddy_tables:
        detections = pd.concat(eddy_tables).sort_values("time", kind="stable", ignore_index=True)
    grids = FileGrids(grid_files, model.variable, model.unit, other_files) if grid_files else None
    return Contents(detections, grids)


@contextmanager
def _detection_parts(
    files: Files, out: str | Path | None, values: Mapping[str, Any], workers: Workers
) -> Iterator[Iterator[pd.DataFrame]]:
    """The successive parts of the table. Each is written as it is taken, and `out` appears once all are."""
    paths = _netcdf_paths(files)
    if out is not None and (Path(out).suffix.lower() in SUFFIXES or Path(out).is_dir()):
        raise InputError(f"{out}: the detections are a table; give a name that ends in .csv")
    model = validate(Model, values, "detect")
    contents = _open(paths, model)
    if contents.grids is not None:
        for message in contents.grids.warnings:
            warn(message)

    if out is None:
        with TemporaryDirectory() as scratch:
            parts, _ = _parts_and_clock(contents, model, workers, Path(scratch))
            yield parts
        return

    # This folder outlives a run that fails, so that the next one can resume.
    out = Path(out)
    folder = out.with_name(f".{out.name}.unfinished")
    unfinished_table = folder / out.name
    parts, clock = _parts_and_clock(contents, model, workers, folder)
    yield _written(parts, unfinished_table, clock)
    unfinished_table.replace(out)
    shutil.rmtree(folder)


def _netcdf_paths(files: Files) -> list[Path]:
    """The files that were named, and the NetCDF files in the folders that were."""
    named = [Path(files)] if isinstance(files, str | Path) else [Path(file) for file in files]
    named = [locate(path).folder if in_catalogue(path) else path for path in named]
    paths: list[Path] = []
    for path in named:
        paths += files_like(path, "*", SUFFIXES) if path.is_dir() else [path]
    if not paths:
        where = ", ".join(map(str, named)) or "detect"
        raise InputError(f"{where}: there is no NetCDF file")
    return paths


def _parts_and_clock(
    contents: Contents, model: Model, workers: Workers, folder: Path
) -> tuple[Iterator[pd.DataFrame], Clock]:
    """The files' own detections, or else those in their grids; and how to spell their times."""
    if contents.detections is not None:
        return iter([contents.detections]), Clock.of(contents.detections["time"])
    assert contents.grids is not None
    return survey_record(contents.grids, model, workers, folder), Clock.of(contents.grids.times)


def _written(parts: Iterator[pd.DataFrame], file: Path, clock: Clock) -> Iterator[pd.DataFrame]:
    """The same parts, each of which is first added to the file."""
    for index, part in enumerate(parts):
        make_folder(file.parent)
        write_table(part, file, clock, append=index > 0)
        yield part
