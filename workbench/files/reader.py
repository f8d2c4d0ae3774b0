"""The one reader of tables."""

from collections.abc import Collection
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from ..core.errors import InputError, warn
from ..core.tables import Table
from .dates import plain_dates
from .decoding import decode, read_bytes
from .dialect import Dialect, setting
from .headers import header_rows_below, name_columns, units_in_row
from .numerals import plain_numbers, signed_degrees
from .rows import header_row, rows_below, text_rows, unescaped
from .units import converted
from .workbooks import workbook_rows
from .zones import MEANT_AS_ZONE, ZONE_COLUMNS, with_zones, zone_of

SUFFIXES = ".csv", ".csv.gz", ".tsv", ".tsv.gz", ".xlsx", ".txt"
TABLE_LIKE = *SUFFIXES, ".xls", ".ods", ".gz", ".zip"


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


def read_table(path: Path, layout: Table | None = None, dialect: Dialect | None = None) -> pd.DataFrame:
    """A file's cells as text, indexed by row number.

    The columns of `layout` get our names, and their numbers and dates one spelling. Others are kept as they are,
    under their headers in lower case.
    """
    layout = layout or Table("", ())
    dialect = dialect or Dialect()
    raw = read_bytes(path)
    kinds = {column.name: column.kind for column in layout.columns} | dict.fromkeys(
        ("x", "y", "lat", "lon") * bool(layout.position), "number"
    )
    if raw.startswith(b"PK\x03\x04"):
        rows = workbook_rows(raw, path, dialect.sheet, layout.name)
        first = header_row(rows, kinds, dialect)[1]
    else:
        rows, first = text_rows(decode(raw, path, dialect.encoding), path, kinds, dialect)
    if not rows:
        raise InputError(f"{path}: the file is empty; it needs at least a header")
    cells = unescaped(rows[first])
    where = f"{path}, row {first}"
    body = rows_below(rows, first, path)
    while not cells[-1] and not any(row[len(cells) - 1] for row in body.values()):
        cells = cells[:-1]
    headers = name_columns(cells, kinds, dialect.columns, where)
    numeric = [n for n, header in enumerate(headers) if kinds.get(header.name, "name") != "name"]
    for number in (top := list(islice(body, 3)))[: header_rows_below([body[number] for number in top], numeric)]:
        del body[number]
    if body and (units := units_in_row(next(iter(body.values())), numeric)):
        del body[next(iter(body))]
        headers = [header._replace(unit=units.get(n, header.unit)) for n, header in enumerate(headers)]
    names = [header.name for header in headers]
    frame = pd.DataFrame(
        [row[: len(names)] for row in body.values()], pd.Index(np.fromiter(body, np.int64), name="row"), names, object
    )
    _join_date_and_time(frame, kinds)

    numbers = {}
    for n in numeric:
        name, unit = headers[n]
        if kinds[name] == "time" and (dates := plain_dates(frame[name], dialect, str(path))) is not None:
            zones = _zones(frame, unit, dialect, where)
            frame[name] = dates if zones is None else with_zones(dates, zones, str(path))
            continue
        numbers[name] = unit
        if name in ("lat", "lon"):
            frame[name] = signed_degrees(frame[name], name)
        elif "date" in cells[n].lower() and frame[name].str.fullmatch(r"[2-5]\d{4}([.,]\d+)?").any():
            warn(f"{where}: the dates are read as plain numbers; if they are a spreadsheet's, format them as dates")
    if numbers:
        plain_numbers(frame, numbers, dialect, str(path))
    for name, unit in numbers.items():
        frame[name] = converted(frame[name], name, unit, dialect, where, geographic="lat" in numbers)
    return frame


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


def _join_date_and_time(frame: pd.DataFrame, kinds: Collection[str]) -> None:
    """A column of dates beside one of times of day."""
    if "time" in kinds and {"date", "time"} <= set(frame.columns) and frame["time"].str.match(r"\d\d?:\d\d").all():
        frame["time"] = frame.pop("date") + " " + frame["time"]
