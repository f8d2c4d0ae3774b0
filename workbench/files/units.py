"""Columns whose headers state a unit."""

import numpy as np
import pandas as pd

from ..core.errors import InputError
from .dialect import LENGTHS, TIMES, Dialect, setting

QUANTITIES = dict.fromkeys(("x", "y", "z", "range", "radius", "amplitude", "radius95"), "length")
QUANTITIES |= dict.fromkeys(("time", "arrival", "transmit", "offset", "delay"), "time")
QUANTITIES |= {"lat": "angle", "lon": "angle"}


def converted(cells: pd.Series, name: str, unit: str, dialect: Dialect, where: str, *, geographic: bool) -> pd.Series:
    """Numbers from the unit of their header to the dataset's. Unless the user has set that, they must agree."""
    quantity = QUANTITIES.get(name)
    if quantity is None or unit in ("", "utc"):
        return cells
    if quantity == "angle":
        if unit != "deg":
            raise InputError(f"{where}: {name} must be in degrees north or east; convert it, and mend its header")
        return cells
    table, own = (LENGTHS, dialect.length_unit) if quantity == "length" else (TIMES, dialect.time_unit)
    if unit not in table:
        raise InputError(f"{where}: {name} is in {unit!r}, which is not one of {', '.join(table)}; mend its header")
    usual = "m" if quantity == "length" else "s"
    if unit == (own or usual):
        return cells
    if own is None:
        choices = [usual] if geographic and quantity == "length" else [usual, unit]
        remedy = setting(f"{quantity}_unit", *choices)
        raise InputError(
            f"{where}: {name} is in {unit}, but {usual} is expected; for the unit of the model's values, {remedy}"
        )
    given = np.isfinite(pd.to_numeric(cells, errors="coerce"))
    scaled = cells.where(given).to_numpy(np.float64) * table[unit] / table[own]
    rounded = pd.Series([float(f"{value:.16g}") for value in scaled.tolist()], cells.index, np.float64)
    return cells.mask(given, rounded.map(repr)) if cells.dtype.kind == "O" else rounded
