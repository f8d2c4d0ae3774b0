"""From a file's rows to a table whose columns have our names, and whose cells are as they were written."""

import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.cells import BLANKS
from ..core.errors import InputError
from .dates import looks_dated
from .dialect import TIMES, Dialect
from .fast_path import parse_clean_rows
from .header_units import MAX_ROWS_BEFORE_DATA, count_repeated_headers, unit_of, units_in_row
from .headers import Header, Wanted, name_columns
from .rows import MAX_HEADER_LENGTH, Row, Rows, cells_of, rows_below, unescaped

TOTAL = re.compile(r"(grand )?(totals?|sum):?", re.IGNORECASE)  # the first cell of a row of totals


class Sheet(NamedTuple):
    """A table as it was written.

    Attributes:
        frame: The rows of data, indexed by their numbers in the file, under the names of `headers`.
        headers: The name and the unit of each column.
        titles: The header's cells, as they were written.
        header_row: The header's number in the file.
    """

    frame: pd.DataFrame
    headers: list[Header]
    titles: Row
    header_row: int


def is_numeric(name: str, wanted: Wanted) -> bool:
    """Whether a column is a wanted one that holds numbers or times."""
    return name in wanted and wanted[name].kind != "name"


def sheet_from_rows(rows: Rows, header_row: int, path: Path, wanted: Wanted, dialect: Dialect) -> Sheet:
    """The general path, which takes any table and gives text."""
    if not rows:
        raise InputError(f"{path}: the file is empty; it needs at least a header")
    body = rows_below(rows, header_row, path)
    titles = _without_empty_last_columns(unescaped(rows[header_row]), body)
    headers = name_columns(titles, wanted, dialect.columns, f"{path}, row {header_row}")
    top_rows = list(islice(body.values(), MAX_ROWS_BEFORE_DATA))
    headers, extra_rows = _with_units_below(headers, top_rows, wanted, dialect, f"{path}, row {header_row}")

    cells = [row[: len(headers)] for row in islice(body.values(), extra_rows, None)]
    row_numbers = np.fromiter(body, np.int64)[extra_rows:]
    names = [header.name for header in headers]
    frame = pd.DataFrame(cells, index=pd.Index(row_numbers, name="row"), columns=names, dtype=object)
    return Sheet(frame, headers, titles, header_row)


def _without_empty_last_columns(titles: Row, body: Rows) -> Row:
    """Drop the columns that only trailing delimiters make."""
    last = len(titles) - 1
    while not titles[last] and not any(row[last] for row in body.values()):
        last -= 1
    return titles[: last + 1]


def _with_units_below(
    headers: list[Header], top_rows: Sequence[Row], wanted: Wanted, dialect: Dialect, where: str
) -> tuple[list[Header], int]:
    """The headers with any units that the rows below them state, and how many of those rows are not data."""
    numeric_columns = [column for column, header in enumerate(headers) if is_numeric(header.name, wanted)]
    extra_rows = count_repeated_headers(top_rows, numeric_columns)
    if extra_rows:
        headers = _with_trackmates_units(headers, top_rows[extra_rows - 1], wanted, dialect)
    if extra_rows == len(top_rows):
        return headers, extra_rows
    units = units_in_row(top_rows[extra_rows], numeric_columns)
    if units is None:
        return headers, extra_rows

    with_units = []
    for column, header in enumerate(headers):
        unit = units.get(column) or header.unit
        if header.unit not in ("", unit) and not _is_time_zone(header, unit, wanted):
            raise InputError(f"{where}: {header.name} is in {header.unit} by its header, but in {unit} below that")
        with_units.append(Header(header.name, unit))
    return with_units, extra_rows + 1


def _is_time_zone(header: Header, unit_below: str, wanted: Wanted) -> bool:
    """Whether a time's header and the row below differ only as a zone does from a unit, or from a format."""
    return wanted[header.name].kind == "time" and not (header.unit in TIMES and unit_below in TIMES)


def _with_trackmates_units(headers: list[Header], cells: Row, wanted: Wanted, dialect: Dialect) -> list[Header]:
    """TrackMate has one unit of length and one of time. They are the dataset's, unless the user has stated others."""
    with_units = []
    for header, cell in zip(headers, cells, strict=False):
        unit = header.unit
        if is_numeric(header.name, wanted):
            users_unit = dialect.time_unit if wanted[header.name].kind == "time" else dialect.length_unit
            if users_unit is not None:
                unit = unit_of(cell.lower().strip("()")) or unit
        with_units.append(Header(header.name, unit))
    return with_units


def sheet_from_clean_text(
    content: bytes, lines: list[str], delimiter: str, header_row: int, wanted: Wanted, dialect: Dialect
) -> Sheet | None:
    """The fast path, which gives numbers. It returns None unless each line of data is a whole row with plain numbers.

    Args:
        content: The whole file, in UTF-8.
        lines: Its first lines.
        delimiter: The character between cells.
        header_row: The number of the header's line, from 1.
        wanted: The wanted columns.
        dialect: What the user says about the file.
    """
    if dialect.decimal == "," or dialect.date_serials:
        return None
    top_lines = lines[header_row - 1 : header_row + MAX_ROWS_BEFORE_DATA + 1]
    rows = _split_if_clean(top_lines, delimiter)
    if rows is None:
        return None
    titles = unescaped(rows[0])
    try:
        headers = name_columns(titles, wanted, dialect.columns, where="")
        headers, extra_rows = _with_units_below(headers, rows[1:], wanted, dialect, where="")
    except InputError:  # the general path reports it
        return None

    data_rows = rows[1 + extra_rows :]
    has_blank_line_above_data = not all(top_lines[: extra_rows + 2])
    numeric_kinds = _numeric_kinds(headers, data_rows, wanted)
    if not data_rows or has_blank_line_above_data or numeric_kinds is None:
        return None

    lines_above_data = header_row + extra_rows
    frame = parse_clean_rows(content, lines_above_data, delimiter, rows[0], numeric_kinds)
    if frame is None or TOTAL.fullmatch(str(frame.iloc[-1, 0])):
        return None
    frame.columns = pd.Index([header.name for header in headers])
    frame.index = pd.Index(np.arange(len(frame)) + lines_above_data + 1, name="row")
    return Sheet(frame, headers, titles, header_row)


def _split_if_clean(lines: list[str], delimiter: str) -> list[Row] | None:
    """The cells of the header's line and of the next few that are not empty, or None if any of them is irregular."""
    for line in lines:
        if line.count('"') % 2 == 1 or len(line) > MAX_HEADER_LENGTH:
            return None
    rows = [cells_of(line, delimiter) for line in lines if line]
    if len(rows) < 2 or not rows[0][-1]:
        return None
    for row in rows[1:]:
        if len(row) != len(rows[0]) or row[0].startswith("#") or not any(row):
            return None
    return rows


def _numeric_kinds(headers: list[Header], data_rows: list[Row], wanted: Wanted) -> dict[int, str] | None:
    """The kind of each column that holds numbers; None if the first rows do not show whether a time column does."""
    numeric_kinds: dict[int, str] = {}
    for column, header in enumerate(headers):
        if not is_numeric(header.name, wanted):
            continue
        if wanted[header.name].kind == "time":
            filled = [row[column] for row in data_rows if row[column].lower() not in BLANKS]
            if not filled:
                return None
            if looks_dated(filled[0]):
                if filled[0].isdigit():  # only the other cells tell whether 20090123 is a date
                    return None
                continue
        numeric_kinds[column] = wanted[header.name].kind
    return numeric_kinds
