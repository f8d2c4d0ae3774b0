"""The files of MOTChallenge and of KITTI as a dataset: a sequence's folder, or its files of detections."""

from pathlib import Path

import numpy as np
import pandas as pd

from ...core.errors import InputError
from ...core.outlines import KITTI_RATE
from ...files import kitti, motchallenge
from ...files.any_case import in_any_case
from ...files.bare_rows import first_cells
from ...files.loading import Reading
from ...files.tracks import read_truth

MOST_FRAMES = 10_000_000


def opens(path: Path) -> bool:
    """Whether a file holds detections in one of those formats. One with features must have MOTChallenge's id of -1."""
    if kitti.is_kitti(path) or kitti.is_ab3dmot(path):
        return True
    cells = first_cells(path) or []
    return motchallenge.is_motchallenge(path) and (len(cells) <= motchallenge.FULL_WIDTH or cells[1].startswith("-"))


def read(reading: Reading) -> None:
    """Read the tables that are in those formats. Every frame is a scan. A table of our own comes first."""
    folder = reading.folder
    paths = reading.paths
    files = reading.files if "detections" not in paths else [paths["detections"]]
    is_sequence_folder = not files[0].exists() and in_any_case(folder, motchallenge.DETECTIONS).exists()
    if is_sequence_folder:
        files = [in_any_case(folder, motchallenge.DETECTIONS)]
    paths["detections"] = files[0]

    is_from_kitti = not is_sequence_folder and any(kitti.is_kitti(file) or kitti.is_ab3dmot(file) for file in files)
    if is_from_kitti:
        _read_kitti(reading, files)
    elif motchallenge.is_motchallenge(files[0]):
        _read_motchallenge(reading, files)

    if "truth" not in paths and not reading.files and in_any_case(folder, motchallenge.TRUTH).is_file():
        paths["truth"] = in_any_case(folder, motchallenge.TRUTH)
    if "truth" in paths:
        reading.frames["truth"], rules = read_truth(paths["truth"], reading.dialect)
        reading.scoring = rules | reading.scoring


def _read_motchallenge(reading: Reading, files: list[Path]) -> None:
    if len(files) > 1:
        raise InputError(f"{files[1]}: it has the name of {files[0]}, and a sequence has one file of detections")
    boxes = motchallenge.read_boxes(files[0], reading.dialect, features=True).drop(columns="track")
    reading.frames["detections"] = boxes

    stated_length = motchallenge.sequence_info(reading.folder).get("seqlength", "0")
    if not stated_length.isdecimal():
        raise InputError(f"{reading.folder / motchallenge.SEQUENCE_INFO}: seqLength {stated_length!r} is no count")
    frames = boxes["time"].dropna().to_numpy(np.int64)
    first_frame = 0 if 0 in frames else 1
    last_frame = frames.max(initial=first_frame + int(stated_length) - 1)
    _add_scans(reading, _frames_between(first_frame, last_frame, files[0]))


def _read_kitti(reading: Reading, files: list[Path]) -> None:
    """There may be a file for each class, and that of a class which was never seen is empty."""
    tables = [kitti.read_detections(file, reading.dialect) for file in files if first_cells(file)]
    if len({tuple(table.columns) for table in tables}) > 1:
        raise InputError(f"{files[0]}: the files of this sequence differ in whether they have scores or boxes in space")
    boxes = tables[0]
    if len(tables) > 1:  # messages number the rows as if the files were one
        boxes = pd.concat(tables, ignore_index=True)
        boxes = boxes.set_axis(boxes.index + 1).sort_values("time", kind="stable")
    reading.frames["detections"] = boxes
    reading.scoring = kitti.camera_of(files[0], reading.dialect) | reading.scoring

    labels = kitti.beside(files[0], kitti.TRUTH_FOLDER)
    if reading.files and labels is not None:
        reading.paths.setdefault("truth", labels)
    last_frame = round(boxes["time"].dropna().to_numpy().max(initial=0) * KITTI_RATE)
    _add_scans(reading, _frames_between(0, last_frame, files[0]) / KITTI_RATE)


def _frames_between(first: int, last: int, path: Path) -> np.ndarray:
    if last > MOST_FRAMES:
        raise InputError(f"{path}: the sequence has a frame {last}, and the limit is {MOST_FRAMES}")
    return np.arange(first, last + 1)


def _add_scans(reading: Reading, times: np.ndarray) -> None:
    if "scans" not in reading.paths:
        reading.paths["scans"] = reading.paths["detections"]
        reading.frames["scans"] = pd.DataFrame({"time": times})
