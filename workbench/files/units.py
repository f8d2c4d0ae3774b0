"""Conversion of the columns whose headers state a unit."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.errors import InputError
from .dialect import LENGTHS, TIMES, Dialect, setting

LENGTH_COLUMNS = ("x", "y", "z", "range", "radius", "amplitude", "radius95")
TIME_COLUMNS = ("time", "arrival", "transmit", "offset", "delay")
ANGLE_COLUMNS = ("lat", "lon")


class _Quantity(NamedTuple):
    """Length or time."""

    name: str
    unit_sizes: dict[str, float]
    default_unit: str
    user_unit: str | None  # what `[files]` sets


def converted(cells: pd.Series, name: str, unit: str, dialect: Dialect, where: str, *, geographic: bool) -> pd.Series:
    """Convert a column from the unit of its header to the dataset's.

    Nothing is converted unless the user has set the dataset's unit, since the model's values are in that unit too.

    Args:
        cells: Numbers, or their text.
        name: Our name for the column.
        unit: What its header states, or "".
        dialect: It has the dataset's units.
        where: How messages name the header.
        geographic: Whether the table has `lat, lon`, so that its lengths must be metres.
    """
    if unit in ("", "utc"):
        return cells
    if name in ANGLE_COLUMNS and unit != "deg":
        raise InputError(f"{where}: {name} must be in degrees north or east; convert it, and mend its header")
    if name in LENGTH_COLUMNS:
        quantity = _Quantity("length", LENGTHS, "m", dialect.length_unit)
    elif name in TIME_COLUMNS:
        quantity = _Quantity("time", TIMES, "s", dialect.time_unit)
    else:
        return cells

    sizes = quantity.unit_sizes
    if unit not in sizes:
        raise InputError(f"{where}: {name} is in {unit!r}, which is not one of {', '.join(sizes)}; mend its header")
    expected = quantity.user_unit or quantity.default_unit
    if unit == expected:
        return cells
    if quantity.user_unit is None:
        choices = [expected] if geographic and quantity.name == "length" else [expected, unit]
        remedy = setting(f"{quantity.name}_unit", *choices)
        raise InputError(
            f"{where}: {name} is in {unit}, but {expected} is expected; for the unit of the model's values, {remedy}"
        )
    return _rescaled(cells, sizes[unit], sizes[expected])


def _rescaled(cells: pd.Series, old_size: float, new_size: float) -> pd.Series:
    """Text stays text, and a cell that is no number stays as it is, so that a later message can quote it."""
    is_number = np.isfinite(pd.to_numeric(cells, errors="coerce"))
    values = cells.where(is_number).to_numpy(np.float64) * old_size / new_size
    # Sixteen digits drop the rounding error of the conversion.
    rounded = [float(f"{value:.16g}") for value in values.tolist()]
    numbers = pd.Series(rounded, index=cells.index, dtype=np.float64)
    if cells.dtype.kind == "O":
        return cells.mask(is_number, numbers.map(repr))
    return numbers
