"""The last stage of reading a table: its dates become ISO 8601, and its numbers plain and of the dataset's units."""

import re
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from ..core.cells import BLANKS
from ..core.errors import InputError, warn
from .box_columns import with_centres
from .dates import plain_dates
from .dialect import Dialect, setting
from .headers import Header, Wanted
from .numerals import plain_numbers, signed_degrees
from .serials import SERIALS_ADVICE, are_likely_serials, serials_as_dates
from .sheets import TOTAL, Sheet, is_numeric
from .units import convert_units
from .zones import MEANT_AS_ZONE, ZONE_COLUMNS, with_zones, zone_of

MAY_BE_TIME_OF_DAY = re.compile(r"\d\d?:|0\b|\D|$")  # starts as 6:30 or 0.25 does, or is a blank


def normalized(sheet: Sheet, path: Path, wanted: Wanted, dialect: Dialect) -> pd.DataFrame:
    """The sheet's table, with its wanted columns in the one spelling that `tables.conform` takes."""
    frame = sheet.frame
    header_where = f"{path}, row {sheet.header_row}"
    if "time" in wanted:
        _join_date_and_time(frame, dialect, header_where)

    number_units = {}  # of the columns that hold numbers and not dates
    for header in sheet.headers:
        if not is_numeric(header.name, wanted):
            continue
        may_hold_dates = wanted[header.name].kind == "time" and _is_text(frame[header.name])
        if may_hold_dates and _normalize_dates(frame, header, dialect, path, header_where):
            continue
        number_units[header.name] = header.unit
    _normalize_numbers(frame, number_units, dialect, path)

    for header, title in zip(sheet.headers, sheet.titles, strict=True):
        is_numeric_time = header.name in number_units and wanted[header.name].kind == "time"
        if is_numeric_time and "date" in title.lower() and are_likely_serials(frame[header.name]):
            warn(f"{header_where}: the dates are read as plain numbers; {SERIALS_ADVICE}")

    frame = _without_totals(frame, number_units, path)
    convert_units(frame, {wanted[name]: unit for name, unit in number_units.items()}, dialect, header_where)
    return with_centres(frame, path, header_where) if "left" in wanted and "x" in wanted else frame


def _is_text(cells: pd.Series) -> bool:
    return cells.dtype.kind == "O"


def _normalize_dates(frame: pd.DataFrame, header: Header, dialect: Dialect, path: Path, header_where: str) -> bool:
    """Respell a time column in place if it holds dates, and return whether it does."""
    name = header.name
    if dialect.date_serials:
        frame[name] = serials_as_dates(frame[name], dialect.date_serials)
    dates = plain_dates(frame[name], dialect, str(path))
    if dates is None:
        return False
    zones = _stated_zones(frame, header.unit, dialect, header_where)
    frame[name] = dates if zones is None else with_zones(dates, zones, str(path))
    return True


def _normalize_numbers(frame: pd.DataFrame, names: Collection[str], dialect: Dialect, path: Path) -> None:
    """Respell in place those of some numeric columns that came as text."""
    text_columns = [name for name in names if _is_text(frame[name])]
    for name in text_columns:
        if name in ("lat", "lon"):
            frame[name] = signed_degrees(frame[name], name)
    if text_columns:
        plain_numbers(frame, text_columns, dialect, str(path))


def _without_totals(frame: pd.DataFrame, numeric_names: Collection[str], path: Path) -> pd.DataFrame:
    """Drop a last row that is called Total, if it holds the sum of a column."""
    if len(frame) < 3 or not TOTAL.fullmatch(str(frame.iloc[-1, 0])):
        return frame
    for name in numeric_names:
        numbers = pd.to_numeric(frame[name], errors="coerce")
        last = numbers.iloc[-1]
        if last != 0 and np.isclose(last, numbers.iloc[:-1].sum(), rtol=1e-3):
            warn(f"{path}, row {frame.index[-1]}: this is a row of totals, and is not read")
            return frame.iloc[:-1].copy()
    return frame


def _stated_zones(frame: pd.DataFrame, unit: str, dialect: Dialect, where: str) -> pd.Series | None:
    """The zone of each row's time, if anything states it. `unit` is what the time's header has in brackets."""
    if zone_of(unit) is not None:
        return pd.Series(unit, frame.index)
    for name in ZONE_COLUMNS:
        if name in frame.columns:
            return frame[name].replace("", dialect.time_zone or "")
    if dialect.time_zone is not None:
        return pd.Series(dialect.time_zone, frame.index)
    if MEANT_AS_ZONE.fullmatch(unit):
        remedy = setting("time_zone", "+02:00", "Europe/Oslo")
        raise InputError(f"{where}: {unit!r} is not one known time zone; {remedy}")
    return None


def _join_date_and_time(frame: pd.DataFrame, dialect: Dialect, where: str) -> None:
    """Merge a column `date` into `time` in place, if that holds times of day, or a spreadsheet's fractions of a day."""
    if "date" not in frame or "time" not in frame or frame.empty:
        return
    if not MAY_BE_TIME_OF_DAY.match(str(frame["time"].iloc[0])):  # which saves a look at the other rows
        return
    dates = frame["date"]
    times = frame["time"].astype(str)
    has_time = frame["time"].notna() & ~times.str.lower().isin(BLANKS)
    has_both = has_time & (dates != "")
    if not has_both.any():
        return

    if times[has_both].str.match(r"\d\d?:\d\d").all():
        if dialect.date_serials:
            dates = serials_as_dates(dates, dialect.date_serials)
        if are_likely_serials(dates):
            raise InputError(f"{where}: the dates are numbers; {SERIALS_ADVICE}")
        joined = dates + " " + times
    elif times[has_both].str.fullmatch(r"0([.,]\d+)?").all() and are_likely_serials(dates):
        if not dialect.date_serials:
            warn(f"{where}: the dates are numbers, and are not used; {SERIALS_ADVICE}")
            return
        joined = dates + times.str[1:]  # 39836 and 0.25 make the serial 39836.25
    else:
        return
    frame["time"] = joined.where(has_both, "").astype(object)
    del frame["date"]
