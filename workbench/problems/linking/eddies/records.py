"""Detection in a long record: the frames are shared among workers, and each is kept on disk as soon as it is done.

A frame's file is named after all that it depends on, so a run that was killed, or whose record has since grown, does
only the frames that are missing, and none is ever stale.
"""

import hashlib
import os
from collections.abc import Iterator
from contextlib import closing
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from ....core.arrays import Floats
from ....core.errors import RunError
from ....core.workers import Workers
from ....files.staging import make_folder
from ..model import Model
from .detection import Survey, detections, eddy_rows
from .file_grids import FileGrids

PIECE = 2e5  # cells that a worker gets at a time, unless a frame has more: a tenth of a second's work
LONG = 2e7  # cells; fewer are done before worker processes could repay their start
SLOWER = {"extremum": 1, "sweep": 10}  # roughly, for each cell
PART = 20_000  # detections in memory at a time, unless a frame has more


def survey_record(grids: FileGrids, model: Model, workers: Workers, folder: Path) -> Iterator[pd.DataFrame]:
    """The table of detections, in successive parts. `folder` keeps the frames, and is the caller's to remove."""
    files = [folder / name for name in _names(grids, model)]
    missing = [index for index, file in enumerate(files) if not file.exists()]
    cells = len(grids.lat) * grids.lon.shape[-1] * SLOWER[model.criteria]
    count = max(int(PIECE // cells), 1)
    pieces = [missing[start : start + count] for start in range(0, len(missing), count)]
    shared = Survey(grids, model), _code()
    with closing(workers.map(_detect, shared, pieces, long=cells * len(missing) > LONG)) as results:
        for piece, frames in results:
            make_folder(folder)
            for index, rows in zip(piece, frames, strict=True):
                _keep(rows, files[index])
    held = list[Floats]()
    first = 0
    for index, file in enumerate(files):
        held.append(_kept(file))
        if sum(map(len, held)) >= PART or index == len(files) - 1:
            yield detections(grids, held, first)
            held = []
            first = index + 1


def _detect(shared: tuple[Survey, str], indices: list[int]) -> list[Floats]:
    survey, code = shared
    if code != _code():
        raise RunError("a worker's detector is not that with which this run began; give it the same installation")
    return eddy_rows(survey, indices)


def _keep(rows: Floats, file: Path) -> None:
    scratch = file.with_suffix(f".{os.getpid()}")
    with scratch.open("wb") as stream:
        np.save(stream, rows)
    scratch.replace(file)


def _kept(file: Path) -> Floats:
    try:
        return np.asarray(np.load(file))
    except (OSError, ValueError, EOFError):  # as after a loss of power
        file.unlink(missing_ok=True)
        raise RunError(f"{file}: this frame's detections were damaged; the same command finds them again") from None


def _names(grids: FileGrids, model: Model) -> Iterator[str]:
    stamps = {path: (str(path.resolve()), path.stat().st_size, path.stat().st_mtime_ns) for path in grids.files}
    of_grid = [stamps[path] for path in sorted(stamps.keys() - {frame.path for frame in grids.frames})]
    settings = model.criteria, model.high_pass, model.min_amplitude
    common = hashlib.sha256(repr((_code(), settings, of_grid)).encode())
    for frame in grids.frames:
        own = common.copy()
        own.update(repr((stamps[frame.path], frame[1:])).encode())
        yield f"{own.hexdigest()[:32]}.npy"


@cache
def _code() -> str:
    return hashlib.sha256(
        b"".join(file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))
    ).hexdigest()
