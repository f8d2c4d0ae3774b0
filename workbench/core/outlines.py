"""The outline of a box in an image: the least upright rectangle about it, as `left, top, right, bottom` in pixels.

A camera is a (3, 4) matrix that takes `x, y, z, 1` to `u w, v w, w`, where u, v is a pixel and w the depth. Only the
part of a box that is before the camera has an image, so its edges are cut where they cross a plane just before it.
"""

from itertools import combinations, product

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .arrays import Floats

EDGES = ["left", "top", "right", "bottom"]
IMAGE_BOX = ["x", "y", "width", "height"]
SOLID_BOX = ["x", "y", "z", "length", "width", "height", "heading"]
KITTI_IMAGE = (1242, 375)
KITTI_RATE = 10  # frames a second
LEAST_DEPTH = 1e-3  # anything nearer, and off the camera's axis, is far outside the image

_CORNERS = np.array(list(product((-0.5, 0.5), repeat=3)))  # along, across and up, in units of the box's sizes
_BOX_EDGES = np.array([pair for pair in combinations(range(8), 2) if (pair[0] ^ pair[1]).bit_count() == 1])


def is_solid(table: pd.DataFrame) -> bool:
    """Whether a table's rows are boxes in space."""
    return set(SOLID_BOX) <= set(table.columns)


def classes_of(table: pd.DataFrame) -> pd.Series:
    """Each row's `class`, or else its `kind`, in lower case; "" if it has none."""
    column = "class" if "class" in table else "kind"
    if column not in table:
        return pd.Series("", table.index, dtype=object)
    return table[column].astype(object).fillna("").astype(str).str.strip().str.lower()


def outlines_of(table: pd.DataFrame, camera: ArrayLike | None, image: ArrayLike | None) -> Floats:
    """(rows, 4) each row's outline: the one that it states, or else that of its box. It is NaN if there is neither."""
    if is_solid(table):
        outlines = np.full((len(table), 4), np.nan)
        if camera is not None:
            outlines = projected(_numbers(table, SOLID_BOX), camera, KITTI_IMAGE if image is None else image)
    else:
        centres, sizes = np.hsplit(_numbers(table, IMAGE_BOX), 2)
        outlines = np.hstack([centres - sizes / 2, centres + sizes / 2])

    stated = _numbers(table, EDGES)
    is_stated = np.isfinite(stated).all(axis=1, keepdims=True)
    return np.where(is_stated, stated, outlines)


def as_image_boxes(outlines: Floats) -> dict[str, Floats]:
    """The columns `x, y, width, height` of some outlines (rows, 4)."""
    left, top, right, bottom = outlines.T
    return {"x": (left + right) / 2, "y": (top + bottom) / 2, "width": right - left, "height": bottom - top}


def projected(boxes: Floats, camera: ArrayLike, image: ArrayLike) -> Floats:
    """(n, 4) the outlines of boxes in space, cut to the image. One that is out of view is all 0.

    Args:
        boxes: (n, 7) in the order of `SOLID_BOX`.
        camera: (3, 4).
        image: Its width and height. Its pixels are numbered from 0, so the last is one less.
    """
    matrix = np.asarray(camera, np.float64)
    matrix = matrix / np.linalg.norm(matrix[2, :3])
    corners = _corners(boxes) @ matrix[:, :3].T + matrix[:, 3]

    starts = corners[:, _BOX_EDGES[:, 0]]
    ends = corners[:, _BOX_EDGES[:, 1]]
    with np.errstate(divide="ignore", invalid="ignore"):
        fractions = (LEAST_DEPTH - starts[..., 2]) / (ends[..., 2] - starts[..., 2])
        crossings = starts + fractions[..., None] * (ends - starts)  # of each edge with the plane at the least depth
        points = np.concatenate([corners, crossings], axis=1)
        pixels = points[..., :2] / points[..., 2:]
    is_vertex = np.hstack([corners[..., 2] >= LEAST_DEPTH, (fractions > 0) & (fractions < 1)])[..., None]

    last_pixel = np.asarray(image, np.float64) - 1
    least = pixels.min(axis=1, where=is_vertex, initial=np.inf).clip(0, last_pixel)
    greatest = pixels.max(axis=1, where=is_vertex, initial=-np.inf).clip(0, last_pixel)
    outlines = np.hstack([least, greatest])
    outlines[np.any(greatest <= least, axis=1)] = 0.0
    outlines[np.isnan(boxes).any(axis=1)] = np.nan
    return outlines


def _corners(boxes: Floats) -> Floats:
    """(n, 8, 3). The length lies along the heading, which is in degrees clockwise from +y."""
    along, across, up = np.moveaxis(_CORNERS * boxes[:, None, 3:6], -1, 0)
    heading = np.radians(boxes[:, 6:])
    east = along * np.sin(heading) + across * np.cos(heading)
    north = along * np.cos(heading) - across * np.sin(heading)
    return np.asarray(boxes[:, None, :3] + np.stack([east, north, up], axis=-1))


def _numbers(table: pd.DataFrame, columns: list[str]) -> Floats:
    cells = table.reindex(columns=columns)
    return np.column_stack([pd.to_numeric(cells[name], errors="coerce").astype(np.float64) for name in columns])
