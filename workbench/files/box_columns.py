"""A box by its corners, or by one corner and its sizes, becomes our `x, y, width, height`, with x, y at its centre.

Such headers mean something only together: `x1` is a left edge beside `x2`, and a right one beside `x0`. So they are
recognized as sets.
"""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from ..core.errors import InputError
from ..core.outlines import EDGES
from ..core.tables import Column, Table, conform

EDGE_COLUMNS = tuple(Column(name, quantity="length") for name in EDGES)
PREFIX = re.compile(r"^(bb|bbox|box)[_ .-]")
# Spellings of the left, top, right and bottom edge. The first two may also stand with a width and a height.
CORNERS = (
    "left top right bottom",
    "x_min y_min x_max y_max",
    "xmin ymin xmax ymax",
    "min_x min_y max_x max_y",
    "minx miny maxx maxy",
    "x_left y_top x_right y_bottom",
    "xtl ytl xbr ybr",
    "x0 y0 x1 y1",
    "x1 y1 x2 y2",
    "x_1 y_1 x_2 y_2",
)
CENTRES = ("cx cy", "xc yc", "x_center y_center", "center_x center_y", "x_centre y_centre", "centre_x centre_y")
SIZES = ("width height", "w h")
# What detectors call a box's other columns, from the surest to the least sure.
BOX_SYNONYMS = {"score": "conf confidence", "class": "class_name category class_id category_id cls"}


def without_prefix(header: str) -> str:
    """A header in lower case without a start such as MOTChallenge's `bb_`, unless that leaves a doubtful x or y."""
    bare = PREFIX.sub("", header)
    return header if bare in ("x", "y") else bare


def box_names(names: Sequence[str]) -> dict[int, str]:
    """Our name for each column that is part of a box, by its place among a header's bare names. None if it has none."""
    sizes = _first_set(names, SIZES)
    if sizes and names[sizes[0]] == "w" and ("z" in names[: sizes[0]] or {"u", "v"} <= set(names)):
        sizes = []  # w is then a velocity, or one of three sizes
    by_size = dict(zip(sizes, ("width", "height"), strict=False))
    corners = _first_set(names, CORNERS)
    if sizes and not corners:
        corners = _first_set(names, [" ".join(spelling.split()[:2]) for spelling in CORNERS])

    if "x" not in names or "y" not in names:
        centres = _first_set(names, CENTRES) if sizes and not corners else []
        return by_size | dict(zip(corners, EDGES, strict=False)) | dict(zip(centres, "xy", strict=False))

    # MOTChallenge's own header ends in a position in the world, x, y, z, which is not the box's.
    if len(corners) == 2 and names.index("x") > max(*corners, *sizes):
        in_the_world = {place: f"world_{name}" for place, name in enumerate(names) if name in ("x", "y", "z")}
        return by_size | dict(zip(corners, EDGES, strict=False)) | in_the_world
    return by_size


def _first_set(names: Sequence[str], spellings: Collection[str]) -> list[int]:
    """The places of the words of the first spelling that the names have all of."""
    for spelling in spellings:
        if set(spelling.split()) <= set(names):
            return [names.index(word) for word in spelling.split()]
    return []


def with_centres(frame: pd.DataFrame, path: Path, header_where: str) -> pd.DataFrame:
    """The table with `x, y, width, height` in place of its edges, if it has those and no other position."""
    if not {"left", "top"} <= set(frame) or {"x", "y"} <= set(frame) or {"lat", "lon"} <= set(frame):
        return frame
    has_far_corner = {"right", "bottom"} <= set(frame)
    if not has_far_corner and not {"width", "height"} <= set(frame):
        raise InputError(
            f"{header_where}: a box with a left and a top needs a right and a bottom, or a width and height"
        )

    names = EDGES if has_far_corner else ["left", "top", "width", "height"]
    layout = Table("boxes", tuple(Column(name) for name in names))
    values = conform(frame[names], layout, str(path), gaps=True).to_numpy(np.float64)
    sizes = values[:, 2:] - values[:, :2] if has_far_corner else values[:, 2:]
    if has_far_corner and np.sum((sizes < 0).any(axis=1)) > len(frame) / 2:
        raise InputError(f"{header_where}: most boxes end before they start; are those columns a width and a height?")
    centres = values[:, :2] + sizes / 2

    place = list(frame.columns).index("left")
    frame = frame.drop(columns=[*EDGES, "x", "y", "width", "height"], errors="ignore")
    box = {"x": centres[:, 0], "y": centres[:, 1], "width": sizes[:, 0], "height": sizes[:, 1]}
    for name, column in reversed(box.items()):
        frame.insert(min(place, len(frame.columns)), name, column)
    return frame
