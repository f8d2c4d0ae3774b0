"""KITTI's tracking files, and the detections that AB3DMOT keeps for them.

A row of labels or results is `frame id type truncated occluded alpha left top right bottom height width length x y z
rotation_y`, and perhaps a score. Its x, y, z is the middle of a box's floor: to the right of the camera, below it and
ahead of it. Ours is the box's centre: to the right, ahead and up. A `rotation_y` of 0 points to the right, and grows
clockwise as seen from above, so our heading is 90 degrees more. Times are seconds, at ten frames to each.

Geiger, Lenz and Urtasun, "Are we ready for autonomous driving? The KITTI vision benchmark suite" (2012).
Weng, Wang, Held and Kitani, "3D multi-object tracking: a baseline and new evaluation metrics" (2020).
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core.cells import BLANKS
from ..core.clock import is_dated
from ..core.errors import InputError
from ..core.outlines import EDGES, KITTI_IMAGE, KITTI_RATE, SOLID_BOX, as_image_boxes, classes_of, is_solid, outlines_of
from ..core.tables import Column, reject
from .any_case import in_any_case
from .bare_rows import are_mostly_numbers, as_table, check_widths, first_cells, read_rows
from .decoding import decode, read_bytes
from .dialect import Dialect
from .motchallenge import track_numbers
from .scoring_folder import CAMERA, as_camera

TRUTH_FOLDER = "label_02"
CALIBRATION_FOLDER = "calib"
ADVICE = "give --read calibration=FILE, with the sequence's file of calib/"

BOX = ["height", "width", "length", "camera_x", "camera_y", "camera_z", "rotation_y"]
COLUMNS = ["frame", "id", "type", "truncated", "occluded", "alpha", *EDGES, *BOX, "score"]
WIDTHS = range(len(COLUMNS) - 1, len(COLUMNS) + 1)
NO_BOX = [-1, -1, -1, -1000, -1000, -1000, -10]  # what a row has in place of a box in space
UNLABELLED = "dontcare"
MOST_OCCLUDED = 2  # the greatest level of occlusion at which a box counts

AB3DMOT_COLUMNS = ["frame", "type", *EDGES, "score", *BOX, "alpha"]
AB3DMOT_TYPES = {1: "pedestrian", 2: "car", 3: "cyclist"}

# Each day of recording has its own calibration and size of image, which only its focal length tells apart.
IMAGES = {721.54: (1242, 375), 707.05: (1224, 370), 718.34: (1238, 374), 707.09: (1226, 370), 718.86: (1241, 376)}
TO_CAMERA_AXES = np.array([[1, 0, 0, 0], [0, 0, -1, 0], [0, 1, 0, 0], [0, 0, 0, 1]])


def is_kitti(path: Path) -> bool:
    """Whether a file starts with a row of labels or results: two numbers, a word, and then numbers."""
    cells = first_cells(path) or []
    if len(cells) <= len(AB3DMOT_COLUMNS) or not are_mostly_numbers(cells):
        return False
    return cells[2][:1].isalpha() and cells[2].lower() not in BLANKS


def is_ab3dmot(path: Path) -> bool:
    """Whether a file starts with a row of AB3DMOT's detections. MOTChallenge's have -1 where these have a type."""
    cells = first_cells(path) or []
    return len(cells) == len(AB3DMOT_COLUMNS) and are_mostly_numbers(cells) and not cells[1].startswith("-")


def read_tracks(path: Path, dialect: Dialect) -> pd.DataFrame:
    """A result, with each row's outline beside its box in space."""
    return _as_tracks(_read_rows(path, dialect), path)


def read_truth(path: Path, dialect: Dialect) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The labels, with `counted`; and the rules of scoring that they and any calibration beside them give."""
    rows = _read_rows(path, dialect)
    is_counted = (np.trunc(rows["truncated"]) <= 0) & (np.trunc(rows["occluded"]) <= MOST_OCCLUDED)
    truth = _as_tracks(rows, path).assign(counted=is_counted.astype(int))

    regions = rows[rows["type"] == UNLABELLED].dropna(subset=["frame", *EDGES])
    unlabelled = np.column_stack([regions["frame"].to_numpy(float) / KITTI_RATE, regions[EDGES]])
    return truth, {"unlabelled": unlabelled.tolist()} | camera_of(path, dialect)


def read_detections(path: Path, dialect: Dialect) -> pd.DataFrame:
    """The boxes of a file in KITTI's format or in AB3DMOT's, without any ids."""
    if not is_ab3dmot(path):
        rows = _read_rows(path, dialect)
        return _as_boxes(rows[rows["type"] != UNLABELLED])

    cells = read_rows(path, dialect)
    width = len(AB3DMOT_COLUMNS)
    check_widths(cells, range(width, width + 1), path, f"AB3DMOT's {width}")
    columns = [Column(name, "integer" if name in ("frame", "type") else "number") for name in AB3DMOT_COLUMNS]
    rows = as_table(cells, columns, path, dialect)
    types = rows["type"].map(AB3DMOT_TYPES)
    reject(
        str(path), rows["type"], types.isna(), "the type {} is not 1 for a pedestrian, 2 for a car or 3 for a cyclist"
    )
    return _as_boxes(rows.assign(type=types))


def beside(path: Path, folder_name: str) -> Path | None:
    """A sequence's file in another folder, which stands beside the folder of this one or beside the folder above."""
    for folder in path.absolute().parents[1:3]:
        namesake = in_any_case(folder, f"{folder_name}/{path.name}")
        if namesake.is_file():
            return namesake
    return None


def camera_of(path: Path, dialect: Dialect) -> dict[str, Any]:
    """The rules `camera` and `image` for a sequence's file: by the user's `calibration`, or by one beside it."""
    calibration = beside(path, CALIBRATION_FOLDER) if dialect.calibration is None else Path(dialect.calibration)
    if calibration is None:
        return {}
    if calibration.is_dir():
        calibration = in_any_case(calibration, f"{path.stem}.txt")

    text = decode(read_bytes(calibration), calibration)
    is_from_scoring_folder = calibration.name.lower() == CAMERA
    if is_from_scoring_folder:  # that matrix takes x, y, z already, so its axes need no change
        return {"camera": as_camera(text, calibration).tolist()}
    left_colour_camera = re.search(r"^\s*P2:?[ \t](.*)$", text, re.MULTILINE | re.IGNORECASE)
    if left_colour_camera is None:
        raise InputError(f"{calibration}: it has no line P2, with the matrix of the left colour camera")
    camera = as_camera(left_colour_camera[1], calibration) @ TO_CAMERA_AXES
    image = IMAGES.get(round(float(camera[0, 0]), 2), KITTI_IMAGE)
    return {"camera": camera.tolist(), "image": list(image)}


def write_kitti(tracks: pd.DataFrame, path: Path, rules: Mapping[str, Any]) -> None:
    """Write tracks of boxes. The outlines of those in space are by the `camera` and `image` of the rules."""
    if tracks.empty:
        path.touch()
        return
    if not {"x", "width", "height"} <= set(tracks):
        raise InputError("KITTI's format is of boxes, and these tracks have no x, y, width and height")
    if is_solid(tracks) and "camera" not in rules and not set(EDGES) <= set(tracks):
        raise InputError(f"KITTI's format has each box's outline in the image, and there is no camera; {ADVICE}")
    outlines = outlines_of(tracks, rules.get("camera"), rules.get("image"))
    if np.isnan(outlines).any():
        raise InputError(f"{np.isnan(outlines).any(axis=1).sum()} rows of the tracks have no whole box")
    types = classes_of(tracks).str.capitalize().str.replace(r"\s+", "_", regex=True)
    if (types == "").any():
        raise InputError(f"KITTI's format needs a class in every row, and {(types == '').sum()} rows have none")

    table = pd.DataFrame(outlines, tracks.index, EDGES).join(_in_camera_axes(tracks))
    table["frame"] = _frames(tracks["time"])
    table["id"] = track_numbers(tracks["track"], least=0)
    table["type"] = types
    table[["truncated", "occluded"]] = -1  # not known
    table["score"] = pd.to_numeric(tracks["score"], errors="coerce").fillna(1.0) if "score" in tracks else 1.0
    table = table[COLUMNS].sort_values(["frame", "id"])
    table.to_csv(path, sep=" ", header=False, index=False, float_format="%.6f", lineterminator="\n")


def _read_rows(path: Path, dialect: Dialect) -> pd.DataFrame:
    """The file's `COLUMNS`, with the types in lower case. If only some rows have a score, the others have a blank."""
    cells = read_rows(path, dialect)
    padded = {number: [*row, ""] if len(row) == WIDTHS[0] else row for number, row in cells.items()}
    check_widths(padded, WIDTHS, path, f"KITTI's {WIDTHS[0]}, and may end in a score")

    kinds: dict[str, Any] = {"frame": "integer", "id": "integer", "type": "name"}
    rows = as_table(padded, [Column(name, kinds.get(name, "number")) for name in COLUMNS], path, dialect)
    return rows.assign(type=classes_of(rows.rename(columns={"type": "class"})))


def _as_boxes(rows: pd.DataFrame) -> pd.DataFrame:
    """In our columns: as boxes in space, or in the image if that is all that the rows have."""
    columns: dict[str, Any] = {"time": rows["frame"].astype(np.float64) / KITTI_RATE}
    has_solid_box = (rows[["height", "width", "length"]] > 0).all(axis=1) & (rows["camera_z"] != NO_BOX[5])
    if len(rows) and not has_solid_box.any():
        columns |= as_image_boxes(rows[EDGES].to_numpy())
    else:
        columns["x"] = rows["camera_x"]
        columns["y"] = rows["camera_z"]
        columns["z"] = rows["height"] / 2 - rows["camera_y"]
        columns |= {name: rows[name] for name in ("length", "width", "height")}
        columns["heading"] = (np.degrees(rows["rotation_y"]) + 90) % 360
    columns["class"] = rows["type"]
    if rows["score"].notna().any():
        columns["score"] = rows["score"]
    return pd.DataFrame(columns, rows.index)


def _as_tracks(rows: pd.DataFrame, path: Path) -> pd.DataFrame:
    """Like TrackEval, it passes over a row whose id is negative."""
    objects = rows[rows["type"] != UNLABELLED]
    tracked = objects[(objects["id"] >= 0).fillna(value=False)]
    if len(objects) and tracked.empty:
        raise InputError(f"{path}: every id is negative, so these are detections and no tracks")

    names = tracked["id"].astype(str)
    if tracked.duplicated(["frame", "id"]).sum() > tracked.duplicated(["frame", "id", "type"]).sum():
        names = tracked["type"] + " " + names  # each class has had a tracker of its own
    table = _as_boxes(tracked)
    table.insert(0, "track", names)
    return table.join(tracked[EDGES]) if is_solid(table) else table


def _in_camera_axes(tracks: pd.DataFrame) -> pd.DataFrame:
    """The columns of `BOX`, and `alpha`: the box's rotation relative to the line of sight."""
    if not is_solid(tracks):
        return pd.DataFrame(dict(zip(BOX, NO_BOX, strict=True)) | {"alpha": NO_BOX[-1]}, tracks.index)
    box: pd.DataFrame = tracks[SOLID_BOX].apply(pd.to_numeric, errors="coerce").astype(np.float64)
    rotation = np.radians(box["heading"] - 90)
    return box[["height", "width", "length"]].assign(
        camera_x=box["x"],
        camera_y=box["height"] / 2 - box["z"],
        camera_z=box["y"],
        rotation_y=_wrapped(rotation),
        alpha=_wrapped(rotation - np.arctan2(box["x"], box["y"])),
    )


def _wrapped(radians: Any) -> Any:
    return (radians + np.pi) % (2 * np.pi) - np.pi


def _frames(times: pd.Series) -> np.ndarray:
    """The frame of each time. Times that are all whole, and not all one, are frames already."""
    if not is_dated(times):
        frames = times.to_numpy(np.float64)
        if np.any(frames % 1) or times.nunique() == 1:
            frames = frames * KITTI_RATE
        if np.allclose(frames, np.rint(frames), rtol=0, atol=1e-3) and frames.min() >= 0:
            return np.rint(frames).astype(np.int64)
    raise InputError("KITTI's format needs times that are frame numbers, or seconds in steps of 0.1, from 0")
