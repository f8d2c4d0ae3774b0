"""The times of grids: from a variable in any CF calendar, from a file's attributes, or from its name."""

import calendar
import re
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ....core.errors import InputError
from .netcdf import attribute, numbers

# How ROMS and MOM's framework, FMS, spell some of CF's calendars.
CALENDARS = {
    "gregorian_proleptic": "proleptic_gregorian",
    "365.25 days in every year": "proleptic_gregorian",
    "360.0 days in every year": "360_day",
    "thirty_day_months": "360_day",
    "no_leap": "noleap",
    "no_calendar": "none",
}
DAY = r"(?<!\d)((?:19|20)\d\d)[-_]?([01]\d)[-_]?([0-3]\d)"
HOUR = r"([01]\d|2[0-3])(?:[-_:h]?([0-5]\d)(?:[-_:]?([0-5]\d))?)?(?!\d)"
STRETCH = 0.25  # of a step between frames; months of 30 days differ from real ones by less, and their ends by more


def find_times(file: Any, dimensions: list[str], path: Path) -> tuple[list[str], list[Any]]:
    """The dimension along time, if any, and the time of each grid, or None where the file does not say."""
    along = [name for name in dimensions if len(file.dimensions[name]) != 1]
    if len(along) > 1:
        raise InputError(f"{path}: the height varies along {' and '.join(along)}; only one can be time")
    count = len(file.dimensions[along[0]]) if along else 1
    clocks = [
        v
        for v in file.variables.values()
        if v.size == count and set(along) <= set(v.dimensions) <= set(dimensions) and _is_clock(v)
    ]
    if clocks:
        return along, decoded_times(min(clocks, key=_doubt), path)
    start, end = (
        pd.to_datetime(attribute(file, f"time_coverage_{side}"), errors="coerce", utc=True) for side in ("start", "end")
    )
    if count == 1 and not pd.isna(start):
        return along, [(start if pd.isna(end) else start + (end - start) / 2).tz_localize(None)]
    return along, [None] * count


def _is_clock(variable: Any) -> bool:
    named = variable.name.lower() in ("time", "t", "ocean_time", "scrum_time")
    return named or " since " in attribute(variable, "units") or attribute(variable, "standard_name") == "time"


def _doubt(variable: Any) -> tuple[bool, ...]:
    """Models also write the start of the run, and the ends of an average, as dates."""
    name = variable.name.lower()
    dated = " since " in attribute(variable, "units")
    other = attribute(variable, "standard_name") not in ("", "time")
    return (
        other,
        not variable.dimensions and "time" not in name,
        not dated,
        name != "time",
        variable.dimensions != (variable.name,),
    )


def dates_in_names(paths: list[Path]) -> list[pd.Timestamp | None]:
    """What follows the day after a separator may be a version, so it is the hour only if days would repeat."""
    for joint in ("T?", "[-_.T ]?[tT]?"):
        matches = [re.search(f"{DAY}(?:{joint}{HOUR})?", path.stem) for path in paths]
        texts = ["{}-{}-{}T{}:{}:{}".format(*match.groups("00")) if match else "" for match in matches]
        if len(set(texts)) == len(texts):
            break
    return [None if pd.isna(date) else date for date in pd.to_datetime(texts, errors="coerce", format="ISO8601")]


def decoded_times(variable: Any, path: Path) -> list[Any]:
    """Numbers, or dates in the variable's own calendar."""
    import netCDF4

    values = numbers(variable).ravel()
    unit = attribute(variable, "units")
    if np.isnan(values).any():
        raise InputError(f"{path}: {variable.name} has a missing value")
    name = (attribute(variable, "calendar") or attribute(variable, "calendar_type") or "standard").lower()
    if " since " not in unit or (name := CALENDARS.get(name, name)) == "none":
        return list(values.tolist())
    try:
        return list(np.ravel(np.array(netCDF4.num2date(values, unit, name), object)))
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path}: {variable.name} in {unit!r} cannot be read as dates: {error}") from None


def real_times(times: list[Any], path: Path) -> tuple[list[Any], str]:
    """Dates of a model's calendar as real ones, and a warning if they could not keep their names.

    Linking needs the time between frames, and a table needs real dates. Where a calendar does not allow both, the real
    dates start with the first, and keep the model's own intervals.
    """
    own = [time for time in times if hasattr(time, "calendar")]
    try:
        real = {time: pd.Timestamp(time.isoformat()).round("s") for time in set(own) if time.year > 0}
    except (ValueError, TypeError):
        real = {}
    if not own or (all(time in real for time in own) and not _stretched(real)):
        return [real.get(time, time) for time in times], ""
    if len(own) < len(times) or len({time.calendar for time in own}) > 1:
        raise InputError(f"{path}: the files are not all in one calendar")
    first = min(own)
    year = max(first.year, 1)
    day = min(first.day, calendar.monthrange(year, first.month)[1])
    try:
        start = pd.Timestamp(f"{year:04}-{first.month:02}-{day:02}T{first.strftime('%H:%M:%S')}").to_pydatetime()
        moved = [pd.Timestamp(start + (time - first.replace(microsecond=0))).round("s") for time in times]
    except (ValueError, OverflowError):
        raise InputError(f"{path}: its dates, from {first}, go beyond the year 9999") from None
    return moved, (
        f"the {first.calendar} calendar has other days than the real one, so times count the model's days from "
        f"{start.date()}; the column model_date has its own dates"
    )


def _stretched(real: dict[Any, pd.Timestamp]) -> bool:
    """Whether real dates would put a day that never was after every other month, in a record of short steps."""
    own = sorted(time for time in real if time.calendar == "360_day")
    return any(abs((real[b] - real[a]) / (b - a) - 1) > STRETCH for a, b in pairwise(own))
