"""Boxes in the tables: `width` and `height` about `x, y`, or `length, width, height, heading` about `x, y, z`."""

from collections.abc import Collection

import numpy as np

from ...core.arrays import Floats
from ...core.errors import InputError
from ...models.box import SIZES, box_columns, shape_entries, to_shapes
from ...models.readings import SHAPE
from .rows import Rows


def box_sizes(table: Rows) -> Floats | None:
    """(m, 2) or (m, 4) those columns, if the rows are boxes."""
    has_width = table.complete_column("width") is not None
    has_height = table.complete_column("height") is not None
    if not has_width and not has_height:
        return None
    if not has_width or not has_height:
        raise InputError(f"{table.where}: a box needs a width and a height; call an altitude z")

    names = box_columns(2 if table.complete_column("z") is None else 3)
    columns = {name: cells for name in names if (cells := table.complete_column(name)) is not None}
    if len(columns) < len(names):
        if not len(table.numbers):
            return None
        raise InputError(
            f"{table.where}: a box with a z needs a length and a heading too; rename width and height to ignore them"
        )
    if "length" in columns:
        table.reject("length", columns["length"] <= 0, "length {} is not positive")
    return np.column_stack(list(columns.values()))


def shape_readings(table: Rows, measured: Collection[str], *, geographic: bool) -> dict[str, Floats]:
    """What the rows read of their boxes' shapes, beside what else they have `measured`."""
    sizes = box_sizes(table)
    if sizes is None or not len(sizes):
        return {}
    if geographic or set(measured) - {"z"} != {"x", "y"}:
        raise InputError(
            f"{table.where}: boxes need x, y and no other reading but z; rename width and height to ignore them"
        )
    return dict(zip(shape_entries(3 if "z" in measured else 2), to_shapes(sizes).T, strict=True))


def usual_sizes(sizes: Floats) -> dict[str, float]:
    """The values `usual_<size>` of some boxes (m, s): their medians."""
    names = box_columns(2 if sizes.shape[1] == 2 else 3)
    medians = np.median(sizes, axis=0).tolist()
    return {f"usual_{name}": median for name, median in zip(names, medians, strict=True) if name in SIZES}


def without_shape(measures: tuple[str, ...]) -> tuple[str, ...]:
    """What a sensor reads of a box's centre."""
    return tuple(name for name in measures if name not in SHAPE)
