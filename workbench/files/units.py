"""Conversion of the columns whose headers state a unit. A unit is converted or refused, and never dropped.

Each `Column` says what quantity it holds. Angles and plain numbers have one unit in every dataset, so they are simply
converted. Lengths and times are in the dataset's own units, which the model's values share. Those are converted only
once `[files]` states these units, and so are the areas and speeds that are made of them.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.errors import InputError, warn
from ..core.tables import Column, Quantity
from .dialect import LENGTHS, TIMES, Dialect, setting
from .header_units import ANGLES, AREAS, PIXELS, SPEEDS

# For a column that does not say what it holds.
QUANTITIES_BY_NAME: dict[str, Quantity] = {
    **dict.fromkeys(("x", "y", "z", "range", "radius", "amplitude", "radius95"), "length"),
    **dict.fromkeys(("arrival", "transmit", "offset", "delay"), "duration"),
}
# The quantities that have one unit in every dataset, with the size of each other unit in that one.
FIXED_SIZES: dict[Quantity, dict[str, float]] = {
    "degrees": ANGLES | {"deg true": 1.0, "n": 1.0},
    "radians": {unit: math.radians(size) for unit, size in ANGLES.items()},
    "number": {"%": 0.01, "count": 1.0, "n": 1.0},
    "score": {"%": 0.01, "db": 1.0},
}


class Powers(NamedTuple):
    """A unit, as a product of powers of a unit of length and one of time: km/h is km to the 1 and h to the -1."""

    length: str = "m"
    length_power: int = 0
    time: str = "s"
    time_power: int = 0


# The quantities that are made of the dataset's length and time, with their units.
POWERS: dict[Quantity, dict[str, Powers]] = {
    "length": {unit: Powers(unit, 1) for unit in LENGTHS},
    "duration": {unit: Powers(time=unit, time_power=1) for unit in TIMES},
    "area": {unit: Powers(length, 2) for unit, length in AREAS.items()},
    "speed": {unit: Powers(length, 1, time, -1) for unit, (length, time) in SPEEDS.items()},
}
POWERS["unknown"] = POWERS["length"] | POWERS["duration"] | POWERS["area"] | POWERS["speed"]

ANGLE_ADVICE = f"an angle, in one of {', '.join(ANGLES)}"
ADVICE: dict[Quantity, str] = {
    "length": f"a length, in one of {', '.join(LENGTHS)}",
    "duration": f"a time, in one of {', '.join(TIMES)}",
    "area": "an area, in a unit such as m2 or km2",
    "speed": "a speed, in a unit such as m/s, km/h or kt",
    "degrees": ANGLE_ADVICE,
    "radians": ANGLE_ADVICE,
    "number": "a plain number, or in %",
    "score": "a plain number, or in % or dB",
    "unknown": "without a unit, or in one of length, time, area or speed",
}


class Scale(NamedTuple):
    """The sizes of a header's unit and of the dataset's, in any one measure."""

    stated: float = 1.0
    wanted: float = 1.0


def quantity_of(column: Column) -> Quantity | None:
    """What a column holds, if it says so or its kind or name does."""
    if column.quantity is not None:
        return column.quantity
    if column.kind == "time":
        return "duration"
    if column.kind == "integer":
        return "number"
    return QUANTITIES_BY_NAME.get(column.name)


def convert_units(frame: pd.DataFrame, units: Mapping[Column, str], dialect: Dialect, where: str) -> None:
    """Convert columns in place, from the units of their headers to the dataset's.

    Args:
        frame: Its cells are numbers, or their text.
        units: The unit that each numeric column's header states, or "".
        dialect: It has the dataset's units.
        where: How messages name the header.
    """
    geographic = any(column.name == "lat" for column in units)
    _check_pixels(units, dialect, where, geographic=geographic)
    for column, unit in units.items():
        scale = _scale(column, unit, dialect, where, geographic=geographic)
        if scale.stated != scale.wanted:
            frame[column.name] = _rescaled(frame[column.name], scale)

    for quantity in ("length", "duration", "area", "speed", "degrees", "radians"):
        alike = {column: unit for column, unit in units.items() if quantity_of(column) == quantity}
        _warn_of_unstated(alike, dialect, where, geographic=geographic)


def _scale(column: Column, unit: str, dialect: Dialect, where: str, *, geographic: bool) -> Scale:
    quantity = quantity_of(column)
    if not unit or (unit == "utc" and quantity == "duration"):
        return Scale()
    stated = f"{where}: {column.name} is in"
    if quantity is None:
        warn(f"{stated} {unit!r}, and is not converted, since its Column states no quantity")
        return Scale()
    if unit in PIXELS and quantity in (PIXELS[unit], "unknown"):
        return Scale()
    if unit in FIXED_SIZES.get(quantity, ()):
        return Scale(FIXED_SIZES[quantity][unit])
    if unit in POWERS.get(quantity, ()):
        powers = POWERS[quantity][unit]
        _check_is_settled(powers, dialect, f"{stated} {unit}", geographic=geographic)
        wanted = powers._replace(length=dialect.length_unit or "m", time=dialect.time_unit or "s")
        return Scale(_size(powers), _size(wanted))

    if column.name in ("lat", "lon"):
        raise InputError(f"{where}: {column.name} must be in degrees north or east; convert it, and mend its header")
    raise InputError(f"{stated} {unit!r}, but it must be {ADVICE[quantity]}; convert it, or mend its header")


def _size(unit: Powers) -> float:
    """In metres and seconds."""
    return LENGTHS[unit.length] ** unit.length_power * TIMES[unit.time] ** unit.time_power


def _check_is_settled(unit: Powers, dialect: Dialect, stated: str, *, geographic: bool) -> None:
    """Refuse a unit other than metres and seconds while the model's values may be in either."""
    expected = []
    remedies = []
    if unit.length != "m" and dialect.length_unit is None:
        choices = ["m"] if geographic else ["m", unit.length]
        expected.append("m")
        remedies.append(setting("length_unit", *choices))
    if unit.time != "s" and dialect.time_unit is None:
        expected.append("s")
        remedies.append(setting("time_unit", "s", unit.time))
    if remedies:
        verb = "is" if len(expected) == 1 else "are"
        raise InputError(
            f"{stated}, but {' and '.join(expected)} {verb} expected; "
            f"for the unit of the model's values, {'; and '.join(remedies)}"
        )


def _check_pixels(units: Mapping[Column, str], dialect: Dialect, where: str, *, geographic: bool) -> None:
    """Pixels have no size, so they serve only where nothing says that the dataset has another length."""
    in_pixels = [column.name for column, unit in units.items() if unit in PIXELS]
    if not in_pixels:
        return
    stated = ["m" if geographic else dialect.length_unit, *units.values()]
    other_lengths = [unit for unit in stated if unit in LENGTHS]
    if other_lengths:
        raise InputError(f"{where}: {in_pixels[0]} is in pixels, which cannot be converted to {other_lengths[0]}")


def _warn_of_unstated(units: Mapping[Column, str], dialect: Dialect, where: str, *, geographic: bool) -> None:
    """Among columns of one quantity, one that states no unit may well be in that of another, which is converted."""
    unstated = [column.name for column, unit in units.items() if not unit and column.name not in ("lat", "lon")]
    if not unstated:
        return
    for column, unit in units.items():
        scale = _scale(column, unit, dialect, where, geographic=geographic)
        if scale.stated != scale.wanted:
            warn(
                f"{where}: {column.name} is converted from {unit}, but not {', '.join(unstated)}, "
                f"for which no unit is stated; if that is {unit} too, say so in the header"
            )
            return


def _rescaled(cells: pd.Series, scale: Scale) -> pd.Series:
    """Text stays text, and a cell that is no number stays as it is, so that a later message can quote it."""
    is_number = np.isfinite(pd.to_numeric(cells, errors="coerce"))
    values = cells.where(is_number).to_numpy(np.float64) * scale.stated / scale.wanted
    # Sixteen digits drop the rounding error of the conversion.
    rounded = [float(f"{value:.16g}") for value in values.tolist()]
    numbers = pd.Series(rounded, index=cells.index, dtype=np.float64)
    if cells.dtype.kind == "O":
        return cells.mask(is_number, numbers.map(repr))
    return numbers
