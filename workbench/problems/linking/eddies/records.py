"""Detection in a long record: the frames are shared among workers, and each is kept on disk as soon as it is done.

A frame's file is named after a hash of all that it depends on. So a run that was killed, or whose record has since
grown, does only the frames that are missing, and none is ever stale.
"""

import hashlib
import os
from collections.abc import Iterator
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ....core.arrays import Floats
from ....core.errors import RunError
from ....core.workers import Workers
from ....files.staging import make_folder
from ..model import Model
from .detection import Survey, detections, eddy_rows
from .file_grids import FileGrids

# Work is counted in cells for the default detector.
WORK_PER_CELL = {"extremum": 1, "sweep": 10}  # roughly
WORK_PER_BATCH = 2e5  # that a worker gets at a time, unless a frame has more: a tenth of a second's
WORK_WORTH_SHARING = 2e7  # less is done before worker processes could repay their start
ROWS_PER_PART = 20_000  # detections in memory at a time, unless a frame has more


class Job(NamedTuple):
    """What every worker gets once: the detector, and the hash of the code with which the run began."""

    survey: Survey
    code_hash: str


def survey_record(grids: FileGrids, model: Model, workers: Workers, folder: Path) -> Iterator[pd.DataFrame]:
    """The table of detections, in successive parts. `folder` keeps the frames, and is the caller's to remove."""
    files = [folder / name for name in _file_names(grids, model)]
    _detect_missing_frames(grids, model, workers, files)

    frames = []
    row_count = 0
    first_frame = 0
    for index, file in enumerate(files):
        frames.append(_load_frame(file))
        row_count += len(frames[-1])
        if row_count >= ROWS_PER_PART or index == len(files) - 1:
            yield detections(grids, frames, first_frame)
            frames = []
            row_count = 0
            first_frame = index + 1


def _detect_missing_frames(grids: FileGrids, model: Model, workers: Workers, files: list[Path]) -> None:
    """Write those of the frames' files that do not exist."""
    missing = [index for index, file in enumerate(files) if not file.exists()]
    work_per_frame = len(grids.lat) * grids.lon.shape[-1] * WORK_PER_CELL[model.criteria]
    batch_size = max(int(WORK_PER_BATCH // work_per_frame), 1)
    batches = [missing[start : start + batch_size] for start in range(0, len(missing), batch_size)]
    is_long = work_per_frame * len(missing) > WORK_WORTH_SHARING

    job = Job(Survey(grids, model), _code_hash())
    with closing(workers.map(_detect_batch, job, batches, long=is_long)) as results:
        for batch, frames in results:
            make_folder(files[0].parent)
            for index, rows in zip(batch, frames, strict=True):
                _save_frame(rows, files[index])


def _detect_batch(job: Job, indices: list[int]) -> list[Floats]:
    if job.code_hash != _code_hash():
        raise RunError("a worker's detector is not that with which this run began; give it the same installation")
    return eddy_rows(job.survey, indices)


def _save_frame(rows: Floats, file: Path) -> None:
    """The file appears whole, or not at all."""
    unfinished = file.with_suffix(f".{os.getpid()}")
    with unfinished.open("wb") as stream:
        np.save(stream, rows)
    unfinished.replace(file)


def _load_frame(file: Path) -> Floats:
    try:
        return np.asarray(np.load(file))
    except (OSError, ValueError, EOFError):  # as after a loss of power
        file.unlink(missing_ok=True)
        raise RunError(f"{file}: this frame's detections were damaged; the same command finds them again") from None


def _file_names(grids: FileGrids, model: Model) -> Iterator[str]:
    """For each frame, a hash of the code, the settings, any files of the grid alone, its own file and its place."""
    versions = {path: _version(path) for path in grids.files}
    grid_files = set(grids.files) - {frame.path for frame in grids.frames}
    grid_versions = [versions[path] for path in sorted(grid_files)]
    settings = (model.criteria, model.high_pass, model.min_amplitude)
    common_hash = hashlib.sha256(repr((_code_hash(), settings, grid_versions)).encode())

    for frame in grids.frames:
        source = (versions[frame.path], frame.variable, frame.key, frame.transposed, frame.scale)
        frame_hash = common_hash.copy()
        frame_hash.update(repr(source).encode())
        yield f"{frame_hash.hexdigest()[:32]}.npy"


def _version(path: Path) -> tuple[str, int, int]:
    """What tells a file from others, and from its own later states, without reading it."""
    status = path.stat()
    return str(path.resolve()), status.st_size, status.st_mtime_ns


@cache
def _code_hash() -> str:
    """Of this package's source."""
    digest = hashlib.sha256()
    for file in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(file.read_bytes())
    return digest.hexdigest()
