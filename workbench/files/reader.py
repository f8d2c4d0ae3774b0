"""The one reader of tables. The package's docstring lists its stages."""

import warnings
from pathlib import Path

import pandas as pd

from ..core.errors import InputError, warn
from ..core.tables import Column, Table
from .box_columns import EDGE_COLUMNS
from .decoding import as_utf8, read_bytes
from .dialect import Dialect
from .headers import Wanted
from .normalizing import normalized
from .rows import best_header_row, find_header, first_lines, text_rows, warn_of_data_above_header
from .sheets import Sheet, sheet_from_clean_text, sheet_from_rows
from .workbooks import WORKBOOK_SIGNATURE, workbook_rows

SUFFIXES = (".csv", ".csv.gz", ".tsv", ".tsv.gz", ".xlsx", ".txt")
TABLE_LIKE_SUFFIXES = (*SUFFIXES, ".xls", ".ods", ".gz", ".zip")
POSITIONS = (
    Column("x", quantity="length"),
    Column("y", quantity="length"),
    Column("lat", quantity="degrees"),
    Column("lon", quantity="degrees"),
)


def find_table(folder: Path, name: str) -> Path:
    """The file of a table, in any case and any of the formats; or else where `<name>.csv` would be."""
    present = sorted(folder.iterdir()) if folder.is_dir() else []
    namesakes = [path for path in present if path.name.lower().startswith(f"{name}.")]
    readable = [path for path in namesakes if path.name.lower().removeprefix(name) in SUFFIXES]
    if len(readable) > 1:
        raise InputError(f"{readable[0]}: {readable[1].name} is also there; keep only the one to read")
    if readable:
        return readable[0]

    for path in namesakes:
        if path.suffix.lower() in TABLE_LIKE_SUFFIXES:
            warn(f"{path}: it is not read; save it as {name}.csv or {name}.xlsx")
    return folder / f"{name}.csv"


def read_table(
    path: Path, layout: Table | None = None, dialect: Dialect | None = None, *, text: bool = True
) -> pd.DataFrame:
    """Read a file's cells, indexed by row number. `tables.conform` is to check and convert them.

    Args:
        path: Delimited text, which may be gzipped, or an .xlsx workbook.
        layout: Its columns get our names, and their numbers and dates one spelling. Other columns are kept as they are,
            under their headers in lower case.
        dialect: What the user says about the file.
        text: Whether every cell must come as text. If not, a clean file takes the fast path, and gives numbers.
    """
    layout = layout or Table("", ())
    dialect = dialect or Dialect()
    wanted = wanted_columns(layout)

    raw = read_bytes(path)
    if raw.startswith(WORKBOOK_SIGNATURE):
        rows = workbook_rows(raw, path, dialect.sheet, layout.name)
        header_row = best_header_row(rows, wanted, dialect).number
        sheet = sheet_from_rows(rows, header_row, path, wanted, dialect)
    else:
        content = as_utf8(raw, path, dialect.encoding)
        sheet = _sheet_from_text(content, path, wanted, dialect, try_fast_path=not text)
    return normalized(sheet, path, wanted, dialect)


def count_columns(path: Path, layout: Table, dialect: Dialect) -> int:
    """How many of a layout's columns the file's header has. It gives no warnings, since reading the file will."""
    wanted = wanted_columns(layout)
    with warnings.catch_warnings(action="ignore"):
        raw = read_bytes(path)
        if raw.startswith(WORKBOOK_SIGNATURE):
            header = best_header_row(workbook_rows(raw, path, dialect.sheet, layout.name), wanted, dialect)
        else:
            _, header = find_header(first_lines(as_utf8(raw, path, dialect.encoding)), wanted, dialect)
    return header.score.wanted_columns


def wanted_columns(layout: Table) -> Wanted:
    """All the columns that the reader looks for in a table."""
    wanted = {column.name: column for column in layout.all_columns()}
    for column in (*(POSITIONS if layout.position else ()), *layout.unchecked):
        wanted.setdefault(column.name, column)
    if layout.position and {"width", "height"} <= set(wanted):
        wanted = {column.name: column for column in EDGE_COLUMNS} | wanted
    return wanted


def _sheet_from_text(content: bytes, path: Path, wanted: Wanted, dialect: Dialect, *, try_fast_path: bool) -> Sheet:
    lines = first_lines(content)
    delimiter, (header_row, _) = find_header(lines, wanted, dialect)
    warn_of_data_above_header(lines, path, delimiter, header_row)

    if try_fast_path:
        sheet = sheet_from_clean_text(content, lines, delimiter, header_row, wanted, dialect)
        if sheet is not None:
            return sheet
    rows = text_rows(content.decode(), path, delimiter, header_row)
    return sheet_from_rows(rows, header_row, path, wanted, dialect)
