"""MOTChallenge's text: no header, and rows of `frame, id, left, top, width, height, score`, then up to three more.

Any cells after those ten describe the box's appearance, as in the detections of Wojke, Bewley and Paulus, "Simple
online and realtime tracking with a deep association metric" (2017).
"""

import configparser
import re
from pathlib import Path

import numpy as np
import pandas as pd

from ..core.clock import is_dated
from ..core.errors import InputError
from ..core.outlines import is_solid
from ..core.tables import Column
from .any_case import in_any_case
from .bare_rows import are_mostly_numbers, as_table, check_widths, first_cells, read_rows
from .decoding import decode, read_bytes
from .dialect import Dialect

DETECTIONS = "det/det.txt"
TRUTH = "gt/gt.txt"
SEQUENCE_INFO = "seqinfo.ini"

BOX_COLUMNS = ["frame", "id", "left", "top", "width", "height"]  # every row has these
COLUMNS = [*BOX_COLUMNS, "score", "class"]
FULL_WIDTH = 10  # a row of this many cells ends in a world position x, y, z, and has no class
WIDTHS = range(len(BOX_COLUMNS), 10_000)
EDITION = re.compile(r"MOT[-_ ]?(15|16|17|20)(?!\d)", re.IGNORECASE)


def is_motchallenge(path: Path) -> bool:
    """Whether a file starts with such a row; or is an empty `.txt`, as a tracker's is if it finds nothing."""
    cells = first_cells(path)
    if cells is None:
        return False
    if ".txt" not in path.name.lower():  # a table that has lost its header seldom has just these widths
        return len(cells) in (FULL_WIDTH - 1, FULL_WIDTH) and are_mostly_numbers(cells)
    return not cells or (len(cells) in WIDTHS and are_mostly_numbers(cells))


def read_boxes(path: Path, dialect: Dialect, *, features: bool = False) -> pd.DataFrame:
    """Read detections or tracks as `track, time, x, y, width, height, score`, with x, y at a box's centre."""
    return _read_table(path, dialect, features=features).drop(columns="class")


def read_truth(path: Path, dialect: Dialect) -> pd.DataFrame:
    """Read a truth, whose score is a `flag`. From 2016 on a `class` follows, where 2015's have a world position."""
    table = _read_table(path, dialect, features=False).rename(columns={"score": "flag"})
    if table["class"].isna().all():
        return table.drop(columns="class")
    return table


def sequence_info(folder: Path) -> dict[str, str]:
    """The values of a sequence's `seqinfo.ini`, by their keys in lower case; none if it has no such file."""
    path = in_any_case(folder, SEQUENCE_INFO)
    if not path.is_file():
        return {}
    parser = configparser.ConfigParser(interpolation=None)
    try:
        parser.read_string(decode(read_bytes(path), path))
    except configparser.Error as error:
        raise InputError(f"{path}: {str(error).splitlines()[0]}") from None
    return {
        key: value for name in parser.sections() if name.lower() == "sequence" for key, value in parser[name].items()
    }


def rules_of_truth(path: Path) -> dict[str, str]:
    """The rule `classes`, if a name says which edition a truth is of. TrackEval has to be told.

    The names are that in `seqinfo.ini`, the file's, and then those of its folders from the nearest on.
    """
    path = path.resolve()
    stated_name = sequence_info(path.parent.parent).get("name", "") if path.parent.name.lower() == "gt" else ""
    for name in (stated_name, *reversed(path.parts)):
        edition = EDITION.search(name)
        if edition:
            return {"classes": "mot20" if edition[1] == "20" else "mot17"}
    return {}


def write_motchallenge(tracks: pd.DataFrame, path: Path) -> None:
    """Write tracks of boxes in an image, with their own frame numbers."""
    if is_solid(tracks):
        raise InputError("MOTChallenge's format is of boxes in an image; for boxes in space, give --format kitti")
    if not {"x", "width", "height"} <= set(tracks):
        raise InputError("MOTChallenge's format is of boxes, and these tracks have no x, y, width and height")
    if not _are_frames(tracks["time"]):
        raise InputError("MOTChallenge's format needs times that are frame numbers")

    sizeless = _floats(tracks["width"]).isna() | _floats(tracks["height"]).isna()
    if sizeless.any():
        raise InputError(f"{sizeless.sum()} rows of the tracks have no width or no height")

    table = _rows_of(tracks, track_numbers(tracks["track"], least=1), 1).sort_values(["frame", "id"])
    table.to_csv(path, header=False, index=False, float_format="%.3f", lineterminator="\n")


def fits_detections(table: pd.DataFrame) -> bool:
    """Whether a table holds one camera's boxes in numbered frames."""
    box = ["time", "x", "y", "width", "height"]
    if not set(box) <= set(table) or is_solid(table) or table[box].isna().any(axis=None):
        return False
    return _are_frames(table["time"]) and ("sensor" not in table or table["sensor"].nunique() <= 1)


def write_detections(detections: pd.DataFrame, path: Path) -> None:
    """Write such boxes in their own order, with every digit and with any features."""
    features = detections.filter(regex=r"^feature_\d+$")
    table = pd.concat([_rows_of(detections, -1, detections.get("score", 1)), features], axis=1)
    path.parent.mkdir(exist_ok=True)
    table.to_csv(path, header=False, index=False, na_rep="nan", lineterminator="\n")


def track_numbers(names: pd.Series, least: int) -> np.ndarray:
    """The tracks' names if all are numbers from `least`; otherwise they are numbered in order from there."""
    if names.str.fullmatch(r"0|[1-9]\d{0,8}").all() and (names.astype(int) >= least).all():
        return names.to_numpy(np.int64)
    return np.asarray(pd.factorize(names)[0] + least)


def _are_frames(times: pd.Series) -> bool:
    return not is_dated(times) and not np.any((times % 1 != 0) | (times < 0))


def _rows_of(boxes: pd.DataFrame, ids: np.ndarray | int, scores: pd.Series | int) -> pd.DataFrame:
    width = _floats(boxes["width"])
    height = _floats(boxes["height"])
    columns = {
        "frame": boxes["time"].astype(int),
        "id": ids,
        "left": _floats(boxes["x"]) - width / 2,
        "top": _floats(boxes["y"]) - height / 2,
        "width": width,
        "height": height,
        "score": scores,
        "x": -1,
        "y": -1,
        "z": -1,
    }
    return pd.DataFrame(columns)


def _floats(cells: pd.Series) -> pd.Series:
    return pd.to_numeric(cells, errors="coerce").astype(np.float64)


def _read_table(path: Path, dialect: Dialect, *, features: bool) -> pd.DataFrame:
    """A table of `track, time, x, y, width, height, score, class`, with blanks for what the file lacks."""
    rows = read_rows(path, dialect)
    width = check_widths(rows, WIDTHS, path, ", ".join(BOX_COLUMNS))
    feature_names = [f"feature_{number}" for number in range(width - FULL_WIDTH)] if features else []

    names = COLUMNS[:width] if width < FULL_WIDTH else [*BOX_COLUMNS, "score"]
    if feature_names:
        names += ["world_x", "world_y", "world_z", *feature_names]
    columns = [Column(name, "integer" if name in ("frame", "id") else "number") for name in names]
    boxes = as_table(rows, columns, path, dialect).reindex(columns=[*COLUMNS, *feature_names])

    centres = {
        "track": boxes["id"],
        "time": boxes["frame"],
        "x": boxes["left"] + boxes["width"] / 2,
        "y": boxes["top"] + boxes["height"] / 2,
    }
    return pd.DataFrame(centres).join(boxes[["width", "height", "score", "class", *feature_names]])
