"""MOTChallenge's text: no header, and rows of `frame, id, left, top, width, height, score`, then up to three more."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from ..core.clock import is_dated
from ..core.errors import InputError
from ..core.tables import Column, Table, conform
from .decoding import decode, read_bytes

NAMES = ["frame", "id", "left", "top", "width", "height", "score", "class"]
_ROW = re.compile(rb"\s*\d+(\.0*)?([, \t]+([-+.\deE]+|nan)){5,9}\s*", re.IGNORECASE)


def is_motchallenge(path: Path) -> bool:
    """Whether a `.txt` file is empty, as a tracker's is if it finds nothing, or starts with such a row."""
    if path.suffix.lower() != ".txt":
        return False
    raw = read_bytes(path).removeprefix(b"\xef\xbb\xbf").lstrip()
    return not raw or bool(_ROW.fullmatch(raw.partition(b"\n")[0]))


def read_boxes(path: Path) -> pd.DataFrame:
    """`track, time, x, y, width, height, score`, with x, y at a box's centre."""
    return _read(path).drop(columns="class")


def read_truth(path: Path) -> pd.DataFrame:
    """A truth's score is its `flag`. From 2016 on a `class` follows, where those of 2015 have a world position."""
    table = _read(path).rename(columns={"score": "flag"})
    return table.drop(columns="class") if table["class"].isna().all() else table


def write_motchallenge(tracks: pd.DataFrame, path: Path) -> None:
    """Tracks keep their names if all are numbers from 1, and are else numbered in their order."""
    if not {"x", "width", "height"} <= set(tracks):
        raise InputError("MOTChallenge's format is of boxes, and these tracks have no x, y, width and height")
    if is_dated(tracks["time"]) or np.any((tracks["time"] % 1 != 0) | (tracks["time"] < 1)):
        raise InputError("MOTChallenge's format needs times that are frame numbers, from 1")
    numbered = tracks["track"].str.fullmatch(r"[1-9]\d{0,8}").all()
    ids = tracks["track"].astype(int) if numbered else pd.factorize(tracks["track"])[0] + 1
    x, y, width, height = (pd.to_numeric(tracks[name], errors="coerce") * 1.0 for name in ("x", "y", *NAMES[4:6]))
    if (blank := width.isna() | height.isna()).any():
        raise InputError(f"{blank.sum()} rows of the tracks have no width or no height")
    columns = [tracks["time"].astype(int), ids, x - width / 2, y - height / 2, width, height, 1, -1, -1, -1]
    table = pd.DataFrame(dict(zip([*NAMES[:7], *"xyz"], columns, strict=True))).sort_values(["frame", "id"])
    table.to_csv(path, header=False, index=False, float_format="%.3f", lineterminator="\n")


def _cells(line: str) -> list[str]:
    line = line.strip(" \t,")
    return re.split(r"\s*,\s*|\s+", line) if line else []


def _read(path: Path) -> pd.DataFrame:
    lines = enumerate(decode(read_bytes(path), path).split("\n"), 1)
    rows = {number: cells for number, line in lines if (cells := _cells(line))}
    usual = len(next(iter(rows.values()), NAMES))
    for number, cells in rows.items():
        if len(cells) != usual or not 6 <= usual <= 10:
            raise InputError(
                f"{path}, row {number}: it has {len(cells)} values; every row needs frame, id, left, top, width, "
                "height, and the same up to four more"
            )
    names = NAMES[: usual if usual < 10 else 7]
    layout = Table("boxes", tuple(Column(name, "integer" if name in NAMES[:2] else "number") for name in names))
    text = pd.DataFrame([cells[: len(names)] for cells in rows.values()], pd.Index(rows, name="row"), names, object)
    given = conform(text, layout, str(path), gaps=True).reindex(columns=NAMES)
    centres = {"x": given["left"] + given["width"] / 2, "y": given["top"] + given["height"] / 2}
    return pd.DataFrame({"track": given["id"], "time": given["frame"]} | centres).join(given[NAMES[4:]])
