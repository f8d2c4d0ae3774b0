"""MOTChallenge's text: no header, and rows of `frame, id, left, top, width, height, score`, then up to three more."""

import codecs
import re
from pathlib import Path

import numpy as np
import pandas as pd

from ..core.clock import is_dated
from ..core.errors import InputError
from ..core.tables import Column, Table, conform
from .decoding import decode, read_bytes

TRUTH = "gt/gt.txt"
BOX_COLUMNS = ["frame", "id", "left", "top", "width", "height"]  # every row has these
COLUMNS = [*BOX_COLUMNS, "score", "class"]
MAX_CELLS = 10  # a row of this many ends in a world position x, y, z, and has no class
_ROW = re.compile(rb"\s*\d+(\.0*)?([, \t]+([-+.\deE]+|nan)){5,9}\s*", re.IGNORECASE)


def is_motchallenge(path: Path) -> bool:
    """Whether a `.txt` file starts with such a row, or is empty, as a tracker's is if it finds nothing."""
    if path.suffix.lower() != ".txt":
        return False
    raw = read_bytes(path).removeprefix(codecs.BOM_UTF8).lstrip()
    first_line = raw.partition(b"\n")[0]
    return not raw or _ROW.fullmatch(first_line) is not None


def read_boxes(path: Path) -> pd.DataFrame:
    """Read detections or tracks as `track, time, x, y, width, height, score`, with x, y at a box's centre."""
    return _read_table(path).drop(columns="class")


def read_truth(path: Path) -> pd.DataFrame:
    """Read a truth, whose score is a `flag`. From 2016 on a `class` follows, where 2015's have a world position."""
    table = _read_table(path).rename(columns={"score": "flag"})
    if table["class"].isna().all():
        return table.drop(columns="class")
    return table


def write_motchallenge(tracks: pd.DataFrame, path: Path) -> None:
    """Write tracks of boxes. They keep their names if all are numbers from 1, and are otherwise numbered in order."""
    if not {"x", "width", "height"} <= set(tracks):
        raise InputError("MOTChallenge's format is of boxes, and these tracks have no x, y, width and height")
    times = tracks["time"]
    if is_dated(times) or np.any((times % 1 != 0) | (times < 1)):
        raise InputError("MOTChallenge's format needs times that are frame numbers, from 1")

    width = _floats(tracks["width"])
    height = _floats(tracks["height"])
    sizeless = width.isna() | height.isna()
    if sizeless.any():
        raise InputError(f"{sizeless.sum()} rows of the tracks have no width or no height")

    names = tracks["track"]
    are_numbered = names.str.fullmatch(r"[1-9]\d{0,8}").all()
    columns = {
        "frame": times.astype(int),
        "id": names.astype(int) if are_numbered else pd.factorize(names)[0] + 1,
        "left": _floats(tracks["x"]) - width / 2,
        "top": _floats(tracks["y"]) - height / 2,
        "width": width,
        "height": height,
        "score": 1,
        "x": -1,
        "y": -1,
        "z": -1,
    }
    table = pd.DataFrame(columns).sort_values(["frame", "id"])
    table.to_csv(path, header=False, index=False, float_format="%.3f", lineterminator="\n")


def _floats(cells: pd.Series) -> pd.Series:
    return pd.to_numeric(cells, errors="coerce").astype(np.float64)


def _read_rows(path: Path) -> dict[int, list[str]]:
    """The cells of each line that has any, by its number. Commas or spaces separate them."""
    text = decode(read_bytes(path), path)
    rows = {}
    for number, line in enumerate(text.split("\n"), 1):
        content = line.strip(" \t,")
        if content:
            rows[number] = re.split(r"\s*,\s*|\s+", content)
    return rows


def _read_table(path: Path) -> pd.DataFrame:
    """A table of `track, time, x, y, width, height, score, class`, with blanks for what the file lacks."""
    rows = _read_rows(path)
    cell_count = len(next(iter(rows.values()))) if rows else len(COLUMNS)
    for number, cells in rows.items():
        if len(cells) != cell_count or not len(BOX_COLUMNS) <= cell_count <= MAX_CELLS:
            raise InputError(
                f"{path}, row {number}: it has {len(cells)} values; every row needs frame, id, left, top, width, "
                "height, and the same up to four more"
            )

    names = [*BOX_COLUMNS, "score"] if cell_count == MAX_CELLS else COLUMNS[:cell_count]
    texts = [cells[: len(names)] for cells in rows.values()]
    frame = pd.DataFrame(texts, index=pd.Index(rows, name="row"), columns=names, dtype=object)
    columns = [Column(name, "integer" if name in ("frame", "id") else "number") for name in names]
    boxes = conform(frame, Table("boxes", tuple(columns)), str(path), gaps=True)
    boxes = boxes.reindex(columns=COLUMNS)

    centres = {
        "track": boxes["id"],
        "time": boxes["frame"],
        "x": boxes["left"] + boxes["width"] / 2,
        "y": boxes["top"] + boxes["height"] / 2,
    }
    return pd.DataFrame(centres).join(boxes[["width", "height", "score", "class"]])
