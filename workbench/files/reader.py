"""The one reader of tables."""

import re
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from ..errors import InputError, warn
from ..tables import Table
from .dates import plain_dates
from .decoding import decode, read_bytes
from .dialect import Dialect
from .headers import name_columns
from .numerals import plain_numbers
from .rows import header_row, rows_below, text_rows
from .units import converted
from .workbooks import workbook_rows

SUFFIXES = ".csv", ".csv.gz", ".tsv", ".tsv.gz", ".xlsx", ".txt"


def find_table(folder: Path, name: str) -> Path:
    """The file of a table, in any case and any of the formats; or else where `<name>.csv` would be."""
    names = {name + suffix for suffix in SUFFIXES}
    found = sorted(path for path in folder.iterdir() if path.name.lower() in names) if folder.is_dir() else []
    if len(found) > 1:
        raise InputError(f"{found[0]}: {found[1].name} is also there; keep only the one to read")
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
        ("x", "y", "lat", "lon") * layout.position, "number"
    )
    if raw.startswith(b"PK\x03\x04"):
        rows = workbook_rows(raw, path, dialect.sheet, layout.name)
        first = header_row(rows, kinds, dialect)[1]
    else:
        rows, first = text_rows(decode(raw, path, dialect.encoding), path, kinds, dialect)
    if not rows:
        raise InputError(f"{path}: the file is empty; it needs at least a header")
    cells, where = rows[first], f"{path}, row {first}"
    body = rows_below(rows, first, path)
    while not cells[-1] and not any(row[len(cells) - 1] for row in body.values()):
        cells = cells[:-1]
    headers = name_columns(cells, kinds, dialect.columns, where)
    names = [header.name for header in headers]
    frame = pd.DataFrame(
        [row[: len(names)] for row in body.values()], pd.Index(list(body), name="row"), names, dtype=object
    )
    _join_date_and_time(frame, kinds)

    numeric = [name for name in frame.columns if kinds.get(name, "name") != "name"]
    for name in [name for name in numeric if kinds[name] == "time"]:
        if (dates := plain_dates(frame[name], dialect, str(path))) is not None:
            frame[name] = dates
            numeric.remove(name)
        elif "date" in cells[names.index(name)].lower() and frame[name].str.fullmatch(r"[2-5]\d{4}([.,]\d+)?").any():
            warn(
                f"{where}: the dates are plain numbers, and are read as such; if they are a spreadsheet's, "
                "format them as dates"
            )
    if numeric:
        plain_numbers(frame, numeric, dialect, str(path))
    for name, unit in headers:
        if name in numeric:
            frame[name] = converted(frame[name], name, unit, dialect, where)
        elif kinds.get(name) == "time" and re.search(r"[+-]\d", unit):
            raise InputError(
                f"{where}: a time zone in the header is not read; put it after each time, as in 12:00+02:00"
            )
    return frame


def _join_date_and_time(frame: pd.DataFrame, kinds: Collection[str]) -> None:
    """A column of dates beside one of times of day."""
    if "time" in kinds and {"date", "time"} <= set(frame.columns) and frame["time"].str.match(r"\d\d?:\d\d").all():
        frame["time"] = frame.pop("date") + " " + frame["time"]
