"""The times of grids: from a variable in any CF calendar, from a file's attributes, or from its name.

A time is a number, a `pd.Timestamp`, or a date of the `cftime` library, which knows the calendars of climate models:
those without leap days, or with twelve months of 30 days.
"""

import calendar
import re
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ....core.errors import InputError
from .netcdf import File, Variable, attribute, numbers

# How ROMS and MOM's framework, FMS, spell some of CF's calendars.
CALENDARS = {
    "gregorian_proleptic": "proleptic_gregorian",
    "365.25 days in every year": "proleptic_gregorian",
    "360.0 days in every year": "360_day",
    "thirty_day_months": "360_day",
    "no_leap": "noleap",
    "no_calendar": "none",
}
TIME_NAMES = ("time", "t", "ocean_time", "scrum_time")
MOST_STRETCH = 0.25  # of a step between frames; months of 30 days differ from real ones by less, and their ends by more

# In a file's name. The groups are the year, the month and the day; and the hour, the minute and the second.
DAY = r"(?<!\d)((?:19|20)\d\d)[-_]?([01]\d)[-_]?([0-3]\d)"
HOUR = r"([01]\d|2[0-3])(?:[-_:h]?([0-5]\d)(?:[-_:]?([0-5]\d))?)?(?!\d)"
DATE_WITH_ATTACHED_HOUR = re.compile(f"{DAY}(?:T?{HOUR})?")
DATE_WITH_SEPARATED_HOUR = re.compile(f"{DAY}(?:[-_.T ]?[tT]?{HOUR})?")


class Evidence(NamedTuple):
    """The signs that a variable has the grids' own times. As tuples compare, an earlier one outweighs all later ones.

    Models also write the start of the run, and the ends of an average, as dates.
    """

    has_no_other_standard_name: bool
    is_an_array_or_has_time_in_its_name: bool
    is_dated: bool
    is_called_time: bool
    is_its_dimensions_coordinate: bool


def find_times(file: File, dimensions: list[str], path: Path) -> tuple[str | None, list[Any]]:
    """The dimension along time, if any, and the time of each grid, or None where the file does not say.

    Args:
        file: It is open.
        dimensions: Those of the height, but for its rows and columns.
        path: The file's, for messages.
    """
    varying = [name for name in dimensions if len(file.dimensions[name]) != 1]
    if len(varying) > 1:
        raise InputError(f"{path}: the height varies along {' and '.join(varying)}; only one can be time")
    time_dimension = varying[0] if varying else None
    count = len(file.dimensions[time_dimension]) if varying else 1

    candidates = []
    for variable in file.variables.values():
        has_one_for_each_grid = variable.size == count and set(varying) <= set(variable.dimensions) <= set(dimensions)
        if has_one_for_each_grid and _holds_times(variable):
            candidates.append(variable)
    if candidates:
        return time_dimension, decoded_times(max(candidates, key=_evidence), path)
    if count == 1:
        return time_dimension, [_middle_of_coverage(file)]
    return time_dimension, [None] * count


def _holds_times(variable: Variable) -> bool:
    return variable.name.lower() in TIME_NAMES or _is_dated(variable) or attribute(variable, "standard_name") == "time"


def _is_dated(variable: Variable) -> bool:
    return " since " in attribute(variable, "units")


def _evidence(variable: Variable) -> Evidence:
    name = variable.name.lower()
    return Evidence(
        has_no_other_standard_name=attribute(variable, "standard_name") in ("", "time"),
        is_an_array_or_has_time_in_its_name=bool(variable.dimensions) or "time" in name,
        is_dated=_is_dated(variable),
        is_called_time=name == "time",
        is_its_dimensions_coordinate=variable.dimensions == (variable.name,),
    )


def _middle_of_coverage(file: File) -> pd.Timestamp | None:
    start = pd.to_datetime(attribute(file, "time_coverage_start"), errors="coerce", utc=True)
    end = pd.to_datetime(attribute(file, "time_coverage_end"), errors="coerce", utc=True)
    if pd.isna(start):
        return None
    middle = start if pd.isna(end) else start + (end - start) / 2
    return middle.tz_localize(None)


def dates_in_names(paths: list[Path]) -> list[pd.Timestamp | None]:
    """The date in each file's name, if it has one.

    What follows the day after a separator may be a version, so it is the hour only if days would otherwise repeat.
    """
    texts = [_iso_date(path.stem, DATE_WITH_ATTACHED_HOUR) for path in paths]
    if len(set(texts)) < len(texts):
        texts = [_iso_date(path.stem, DATE_WITH_SEPARATED_HOUR) for path in paths]
    dates = pd.to_datetime(texts, errors="coerce", format="ISO8601")
    return [None if pd.isna(date) else date for date in dates]


def _iso_date(name: str, pattern: re.Pattern[str]) -> str:
    match = pattern.search(name)
    return "{}-{}-{}T{}:{}:{}".format(*match.groups(default="00")) if match else ""


def decoded_times(variable: Variable, path: Path) -> list[Any]:
    """Numbers, or dates in the variable's own calendar."""
    import netCDF4

    values = numbers(variable).ravel()
    if np.isnan(values).any():
        raise InputError(f"{path}: {variable.name} has a missing value")
    stated_calendar = attribute(variable, "calendar") or attribute(variable, "calendar_type") or "standard"
    calendar_name = CALENDARS.get(stated_calendar.lower(), stated_calendar.lower())
    if not _is_dated(variable) or calendar_name == "none":
        return list(values.tolist())

    unit = attribute(variable, "units")
    try:
        dates = netCDF4.num2date(values, unit, calendar_name)
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path}: {variable.name} in {unit!r} cannot be read as dates: {error}") from None
    return list(np.array(dates, object).ravel())


def real_times(times: list[Any], path: Path) -> tuple[list[Any], str]:
    """Dates of a model's calendar as real ones, and a warning if they could not keep their names.

    Linking needs the time between frames, and a table needs real dates. Where a calendar does not allow both, the real
    dates start with the first, and keep the model's own intervals.
    """
    model_dates = [time for time in times if hasattr(time, "calendar")]
    namesakes = _real_namesakes(model_dates)
    if namesakes is not None and not _stretches_steps(namesakes):
        return [namesakes.get(time, time) for time in times], ""

    calendars = {date.calendar for date in model_dates}
    if len(model_dates) < len(times) or len(calendars) > 1:
        raise InputError(f"{path}: the files are not all in one calendar")
    first = min(model_dates)
    try:
        start = _nearest_real_date(first)
        elapsed = [date - first.replace(microsecond=0) for date in model_dates]
        counted = [pd.Timestamp(start + interval).round("s") for interval in elapsed]
    except (ValueError, OverflowError):
        raise InputError(f"{path}: its dates, from {first}, go beyond the year 9999") from None

    warning = (
        f"the {first.calendar} calendar has other days than the real one, so times count the model's days from "
        f"{start.date()}; the column model_date has its own dates"
    )
    return counted, warning


def _real_namesakes(model_dates: list[Any]) -> dict[Any, pd.Timestamp] | None:
    """The real date with the same name as each, or None if one does not exist, as 30 February and the year 0 do not."""
    if any(date.year <= 0 for date in model_dates):
        return None
    try:
        return {date: pd.Timestamp(date.isoformat()).round("s") for date in set(model_dates)}
    except (ValueError, TypeError):
        return None


def _stretches_steps(namesakes: dict[Any, pd.Timestamp]) -> bool:
    """Whether real dates would put a day that never was after every other month, in a record of short steps."""
    dates = sorted(date for date in namesakes if date.calendar == "360_day")
    for earlier, later in pairwise(dates):
        stretch = (namesakes[later] - namesakes[earlier]) / (later - earlier)
        if abs(stretch - 1) > MOST_STRETCH:
            return True
    return False


def _nearest_real_date(model_date: Any) -> datetime:
    """To the second. The year is at least 1, and the day at most the last of its real month."""
    year = max(model_date.year, 1)
    _, days_in_month = calendar.monthrange(year, model_date.month)
    day = min(model_date.day, days_in_month)
    return datetime(year, model_date.month, day, model_date.hour, model_date.minute, model_date.second)
