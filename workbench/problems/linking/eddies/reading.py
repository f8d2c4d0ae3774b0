"""From NetCDF files to the table of detections."""

import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from ....core.clock import Clock
from ....core.errors import InputError, warn
from ....core.options import validate
from ....core.workers import Workers
from ....files.loading import Reading
from ....files.locating import files_like
from ....files.staging import make_folder
from ....files.writer import write_table
from ..model import Model
from .atlases import read_eddy_file
from .file_grids import FileGrids
from .records import survey_record

Files = str | Path | Sequence[str | Path]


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
        files: Files, or folders of them.
        out: The file to write, if any. A call that was killed then resumes.
        set: The linking problem's `variable`, `unit`, `criteria`, `high_pass` and `min_amplitude`.
        jobs: Worker processes, or 0 for none. By default one for each core, if the record is long.
        scheduler: The address of a Dask scheduler, whose workers must see the files at the same paths.
        **options: The values of `set`, as keywords.
    """
    with _parts(files, out, {**(set or {}), **options}, Workers(jobs, scheduler)) as parts:
        return pd.concat(parts, ignore_index=True)


def write_detections(files: Files, out: Path, values: Mapping[str, Any], workers: Workers) -> tuple[int, int]:
    """As `detect`, but the table is never in memory as a whole. Returns the numbers of eddies and of their times."""
    with _parts(files, out, values, workers) as parts:
        counts = [(len(part), part["time"].nunique()) for part in parts]
    return sum(rows for rows, _ in counts), sum(times for _, times in counts)


def read(reading: Reading) -> None:
    """Attach the grids, and detect in them unless the dataset has its own detections."""
    listed = reading.paths.get("detections")
    has_table = listed is not None and (listed.exists() or listed != reading.folder / "detections.csv")
    files = [file for file in reading.files if file.name == "ssh.nc" and listed is not None] or reading.files
    found, grids = _open(files, reading.model, sorted({*reading.files} - {*files}))
    if grids is not None:
        reading.attachments["ssh"] = grids
        reading.warnings += grids.warnings
        if not has_table and found is None:
            with TemporaryDirectory() as scratch:
                parts = survey_record(grids, reading.model, reading.workers, reading.resume or Path(scratch))
                found = pd.concat(parts, ignore_index=True)
    if found is not None and not has_table:
        reading.frames["detections"], reading.paths["detections"] = found, files[0]


def _open(files: list[Path], model: Model, others: Sequence[Path] = ()) -> tuple[pd.DataFrame | None, FileGrids | None]:
    """The detections in those files that are py-eddy-tracker's, and the grids in the rest."""
    tables = {file: read_eddy_file(file) for file in files}
    found = [table for table in tables.values() if table is not None]
    maps = [file for file, table in tables.items() if table is None]
    return (
        pd.concat(found).sort_values("time", kind="stable", ignore_index=True) if found else None,
        FileGrids(maps, model.variable, model.unit, others) if maps else None,
    )


@contextmanager
def _parts(
    files: Files, out: str | Path | None, values: Mapping[str, Any], workers: Workers
) -> Iterator[Iterator[pd.DataFrame]]:
    """The successive parts of the table. Each is written as it is taken, and `out` appears once all are."""
    given = [Path(files)] if isinstance(files, str | Path) else list(map(Path, files))
    paths = [file for path in given for file in (files_like(path, "*", (".nc", ".nc4")) if path.is_dir() else [path])]
    if not paths:
        raise InputError(f"{', '.join(map(str, given)) or 'detect'}: there is no NetCDF file")
    if out is not None and (Path(out).suffix.lower() in (".nc", ".nc4") or Path(out).is_dir()):
        raise InputError(f"{out}: the detections are a table; give a name that ends in .csv")
    model = validate(Model, values, "detect")
    found, grids = _open(paths, model)
    for message in grids.warnings if grids else ():
        warn(message)
    with TemporaryDirectory() as scratch:
        folder = Path(scratch) if out is None else Path(out).with_name(f".{Path(out).name}.unfinished")
        if found is None and grids is not None:
            parts = survey_record(grids, model, workers, folder)
            clock = Clock.of(grids.times)
        elif found is not None:
            parts = iter([found])
            clock = Clock.of(found["time"])
        if out is None:
            yield parts
            return
        yield _written(parts, folder / Path(out).name, clock)
        (folder / Path(out).name).replace(out)
        shutil.rmtree(folder)


def _written(parts: Iterator[pd.DataFrame], file: Path, clock: Clock) -> Iterator[pd.DataFrame]:
    for n, part in enumerate(parts):
        make_folder(file.parent)
        write_table(part, file, clock, append=n > 0)
        yield part
