"""The one reader of tables."""

import re
from collections.abc import Collection
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.errors import InputError, warn
from ..core.tables import BLANKS, Table
from .clean import clean_frame
from .dates import looks_dated, plain_dates
from .decoding import as_utf8, read_bytes
from .dialect import Dialect, setting
from .headers import HEADER_ROWS, Header, name_columns, with_rows_below
from .numerals import plain_numbers, signed_degrees
from .rows import (
    Row,
    Rows,
    cells_of,
    doubt_rows_above,
    find_header,
    first_lines,
    header_row,
    rows_below,
    text_rows,
    unescaped,
)
from .serials import REMEDY, are_likely_serials, serials_as_dates
from .units import converted
from .workbooks import workbook_rows
from .zones import MEANT_AS_ZONE, ZONE_COLUMNS, with_zones, zone_of

SUFFIXES = ".csv", ".csv.gz", ".tsv", ".tsv.gz", ".xlsx", ".txt"
TABLE_LIKE = *SUFFIXES, ".xls", ".ods", ".gz", ".zip"
TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)
Kinds = dict[str, str]  # of the columns that are wanted, by name


def find_table(folder: Path, name: str) -> Path:
    """The file of a table, in any case and any of the formats; or else where `<name>.csv` would be."""
    present = sorted(folder.iterdir()) if folder.is_dir() else []
    alike = [path for path in present if path.name.lower().startswith(f"{name}.")]
    found = [path for path in alike if path.name.lower().removeprefix(name) in SUFFIXES]
    if len(found) > 1:
        raise InputError(f"{found[0]}: {found[1].name} is also there; keep only the one to read")
    for path in alike:
        if not found and path.suffix.lower() in TABLE_LIKE:
            warn(f"{path}: it is not read; save it as {name}.csv or {name}.xlsx")
    return found[0] if found else folder / f"{name}.csv"


def read_table(
    path: Path, layout: Table | None = None, dialect: Dialect | None = None, *, text: bool = True
) -> pd.DataFrame:
    """A file's cells as text, indexed by row number. Unless `text` is needed, a clean file's numbers come as such.

    The columns of `layout` get our names, and their numbers and dates one spelling. Others are kept as they are,
    under their headers in lower case.
    """
    layout = layout or Table("", ())
    dialect = dialect or Dialect()
    kinds: Kinds = {column.name: column.kind for column in layout.columns}
    kinds |= dict.fromkeys(("x", "y", "lat", "lon") * bool(layout.position), "number")
    raw = read_bytes(path)
    if raw.startswith(b"PK\x03\x04"):
        rows = workbook_rows(raw, path, dialect.sheet, layout.name)
        return _respelt(
            _from_rows(rows, header_row(rows, kinds, dialect)[1], path, kinds, dialect), path, kinds, dialect
        )
    content = as_utf8(raw, path, dialect.encoding)
    lines = first_lines(content)
    delimiter, first = find_header(lines, kinds, dialect)
    doubt_rows_above(lines, path, delimiter, first)
    sheet = None if text else _from_clean_text(content, lines, delimiter, first, kinds, dialect)
    sheet = sheet or _from_rows(text_rows(content.decode(), path, delimiter, first), first, path, kinds, dialect)
    return _respelt(sheet, path, kinds, dialect)


class Sheet(NamedTuple):
    """A table whose columns have their names, and whose cells are as they were written."""

    frame: pd.DataFrame
    headers: list[Header]
    titles: Row  # the header's own cells
    first: int  # its row


def _from_rows(rows: Rows, first: int, path: Path, kinds: Kinds, dialect: Dialect) -> Sheet:
    if not rows:
        raise InputError(f"{path}: the file is empty; it needs at least a header")
    titles = unescaped(rows[first])
    body = rows_below(rows, first, path)
    while not titles[-1] and not any(row[len(titles) - 1] for row in body.values()):
        titles = titles[:-1]
    headers = name_columns(titles, kinds, dialect.columns, f"{path}, row {first}")
    headers, more = with_rows_below(headers, list(islice(body.values(), HEADER_ROWS)), kinds)
    cells = [row[: len(headers)] for row in islice(body.values(), more, None)]
    index = pd.Index(np.fromiter(body, np.int64)[more:], name="row")
    return Sheet(pd.DataFrame(cells, index, [header.name for header in headers], object), headers, titles, first)


def _from_clean_text(
    content: bytes, lines: list[str], delimiter: str, first: int, kinds: Kinds, dialect: Dialect
) -> Sheet | None:
    """None unless each line below the header is a whole row, with plain numbers."""
    lines = lines[first - 1 : first + HEADER_ROWS + 1]
    if dialect.decimal == "," or dialect.date_serials or len(lines) < 2:
        return None
    if any(line.count('"') % 2 or len(line) > 10_000 for line in lines):
        return None
    titles, *top = (cells_of(line, delimiter) for line in lines if line)
    if not top or not titles[-1] or any(len(row) != len(titles) or row[0][:1] == "#" or not any(row) for row in top):
        return None
    try:
        headers, more = with_rows_below(name_columns(unescaped(titles), kinds, dialect.columns, ""), top, kinds)
    except InputError:
        return None
    if len(top) <= more or not all(lines[: more + 2]):
        return None
    numbers = {n: kinds[name] for n, (name, _) in enumerate(headers) if kinds.get(name, "name") != "name"}
    for n in [n for n, kind in numbers.items() if kind == "time"]:
        start = next((row[n] for row in top[more:] if row[n].lower() not in BLANKS), "")
        if looks_dated(start):
            if start.isdigit():  # the other cells tell whether 20090123 is a date
                return None
            del numbers[n]
        elif not start:
            return None
    frame = clean_frame(content, first + more, delimiter, titles, numbers)
    if frame is None or TOTAL.fullmatch(str(frame.iloc[-1, 0])):
        return None
    frame.columns = pd.Index([header.name for header in headers])
    frame.index = pd.Index(np.arange(len(frame)) + first + more + 1, name="row")
    return Sheet(frame, headers, unescaped(titles), first)


def _respelt(sheet: Sheet, path: Path, kinds: Kinds, dialect: Dialect) -> pd.DataFrame:
    frame = sheet.frame
    where = f"{path}, row {sheet.first}"
    numbers = {}
    _join_date_and_time(frame, kinds, dialect, where)
    for name, unit in sheet.headers:
        if kinds.get(name, "name") == "name":
            continue
        if kinds[name] == "time" and frame[name].dtype.kind == "O":
            if dialect.date_serials:
                frame[name] = serials_as_dates(frame[name], dialect.date_serials)
            if (dates := plain_dates(frame[name], dialect, str(path))) is not None:
                zones = _zones(frame, unit, dialect, where)
                frame[name] = dates if zones is None else with_zones(dates, zones, str(path))
                continue
        numbers[name] = unit
        if name in ("lat", "lon") and frame[name].dtype.kind == "O":
            frame[name] = signed_degrees(frame[name], name)
    if written := [name for name in numbers if frame[name].dtype.kind == "O"]:
        plain_numbers(frame, written, dialect, str(path))
    for (name, _), title in zip(sheet.headers, sheet.titles, strict=True):
        if name in numbers and kinds[name] == "time" and "date" in title.lower() and are_likely_serials(frame[name]):
            warn(f"{where}: the dates are read as plain numbers; {REMEDY}")
    frame = _without_totals(frame, numbers, path)
    for name, unit in numbers.items():
        frame[name] = converted(frame[name], name, unit, dialect, where, geographic="lat" in numbers)
    return frame


def _without_totals(frame: pd.DataFrame, numeric: Collection[str], path: Path) -> pd.DataFrame:
    """Less a last row that is called Total, if it holds the sum of a column."""
    if len(frame) < 3 or not TOTAL.fullmatch(str(frame.iloc[-1, 0])):
        return frame
    columns = [pd.to_numeric(frame[name], errors="coerce") for name in numeric]
    if not any(own.iloc[-1] and np.isclose(own.iloc[-1], own.iloc[:-1].sum(), rtol=1e-3) for own in columns):
        return frame
    warn(f"{path}, row {frame.index[-1]}: this is a row of totals, and is not read")
    return frame.iloc[:-1].copy()


def _zones(frame: pd.DataFrame, unit: str, dialect: Dialect, where: str) -> pd.Series | None:
    """The zone of each row's time, if anything states it. `unit` is what the time's header has in brackets."""
    if zone_of(unit) is not None:
        return pd.Series(unit, frame.index)
    if own := [name for name in ZONE_COLUMNS if name in frame.columns]:
        return frame[own[0]].replace("", dialect.time_zone or "")
    if dialect.time_zone is not None:
        return pd.Series(dialect.time_zone, frame.index)
    if MEANT_AS_ZONE.fullmatch(unit):
        raise InputError(
            f"{where}: {unit!r} is not one known time zone; {setting('time_zone', '+02:00', 'Europe/Oslo')}"
        )
    return None


def _join_date_and_time(frame: pd.DataFrame, kinds: Kinds, dialect: Dialect, where: str) -> None:
    """A column of dates beside one of times of day, which a spreadsheet may have left as fractions of a day."""
    if "time" not in kinds or not {"date", "time"} <= set(frame.columns) or frame.empty:
        return
    if not re.match(r"\d\d?:|0\b|\D|$", str(frame["time"].iloc[0])):  # no time of day, so the rest is not looked at
        return
    dates = frame["date"]
    times = frame["time"].astype(str)
    given = ~times.str.lower().isin(BLANKS) & (dates != "") & frame["time"].notna()
    if not given.any():
        return
    if times[given].str.match(r"\d\d?:\d\d").all():
        dates = serials_as_dates(dates, dialect.date_serials) if dialect.date_serials else dates
        if are_likely_serials(dates):
            raise InputError(f"{where}: the dates are numbers; {REMEDY}")
        joined = dates + " " + times
    elif times[given].str.fullmatch(r"0([.,]\d+)?").all() and are_likely_serials(dates):
        if not dialect.date_serials:
            warn(f"{where}: the dates are numbers, and are not used; {REMEDY}")
            return
        joined = dates + times.str[1:]
    else:
        return
    frame["time"] = joined.where(given, "").astype(object)
    del frame["date"]
