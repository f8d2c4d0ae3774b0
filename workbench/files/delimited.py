"""The one reader and the one writer of tables."""

import csv
import io
import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import pandas as pd

from ..clock import Clock, is_dated
from ..errors import InputError, warn
from ..tables import Table
from .cells import converted, plain_dates, plain_numbers
from .decoding import decode, read_bytes
from .dialect import Dialect
from .headers import name_columns
from .workbooks import workbook_rows

SUFFIXES = ".csv", ".csv.gz", ".tsv", ".tsv.gz", ".xlsx", ".txt"
DELIMITERS = ",;\t|"
PREAMBLE = 100  # the header is looked for in this many rows
# A spreadsheet would run such a cell. An apostrophe before it, which the reader takes off again, keeps it text.
FORMULA = re.compile(r"'*(?:[=@]|[+-](?![\d.]*(?:[eE][+-]?\d+)?$))")
Rows = dict[int, list[str]]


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
    layout, dialect, raw = layout or Table("", ()), dialect or Dialect(), read_bytes(path)
    kinds = {column.name: column.kind for column in layout.columns} | dict.fromkeys(
        ("x", "y", "lat", "lon") * layout.position, "number"
    )
    if raw.startswith(b"PK\x03\x04"):
        rows = workbook_rows(raw, path, dialect.sheet, layout.name)
        first = _header_row(rows, kinds, dialect)[1]
    else:
        rows, first = _text_rows(decode(raw, path, dialect.encoding), path, kinds, dialect)
    if not rows:
        raise InputError(f"{path}: the file is empty; it needs at least a header")
    cells, where = rows[first], f"{path}, row {first}"
    body = _body(rows, first, path)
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


def write_table(table: pd.DataFrame, path: Path, clock: Clock | None = None) -> None:
    """Write numbers in full, and times as `clock` spells them."""
    spelt = {name: (clock or Clock()).text(table[name]) for name in table.columns if is_dated(table[name])}
    for name in table.columns[[dtype.kind == "O" for dtype in table.dtypes]]:
        with suppress(TypeError):  # lists, as of a swept value, are no formulas
            if risky := {
                cell: f"'{cell}" for cell in table[name].unique() if isinstance(cell, str) and FORMULA.match(cell)
            }:
                spelt[name] = table[name].replace(risky)
    header = [f"'{name}" if FORMULA.match(str(name)) else str(name) for name in table.columns]
    table.assign(**spelt).to_csv(path, index=False, header=header, lineterminator="\n")


def _text_rows(text: str, path: Path, wanted: Collection[str], dialect: Dialect) -> tuple[Rows, int]:
    """The rows, split by the delimiter under which the header is most like ours, and the header's number."""
    lines = text.split("\n", PREAMBLE)[:PREAMBLE]

    def attempt(delimiter: str) -> tuple[tuple[int, int], int]:
        split = {
            n: _cleaned(next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), []))
            for n, line in enumerate(lines, 1)
        }
        return _header_row({n: cells for n, cells in split.items() if any(cells)}, wanted, dialect)

    (_, first), delimiter = max(
        ((attempt(delimiter), delimiter) for delimiter in DELIMITERS), key=lambda found: found[0][0]
    )
    # What is above the header is left unparsed, since a title may hold a stray quotation mark.
    rest = io.StringIO(text.split("\n", first - 1)[-1], newline="")
    reader, start = csv.reader(rest, delimiter=delimiter, skipinitialspace=True), first
    rows: Rows = {}
    try:
        for cells in reader:
            if reader.line_num + first - start > 1 and any(
                cell.count("\n") and cell.count(delimiter) >= len(rows.get(first, "  ")) - 1 for cell in cells
            ):
                raise csv.Error("a quotation mark is not closed")
            if any(cells := _cleaned(cells)):
                rows[start] = cells
            start = first + reader.line_num
    except csv.Error as error:
        raise InputError(f"{path}, row {start}: not valid CSV: {error}") from None
    above = [
        n
        for n, line in enumerate(lines[: first - 1], 1)
        if re.search(r"\d", line)
        and line.count(delimiter) == len(rows[first]) - 1
        and all(line.split(delimiter))
        and line[0] != "#"
    ]
    if above:
        warn(f"{path}, row {above[0]}: this looks like data, but it is above the header, and is not read")
    return rows, first


def _cleaned(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    return [cell[1:] if cell[:1] == "'" and FORMULA.match(cell) else cell for cell in cells]


def _header_row(rows: Rows, wanted: Collection[str], dialect: Dialect) -> tuple[tuple[int, int], int]:
    """How like a header the likeliest row is, and its number: the first that has most of our columns."""

    def likeness(cells: list[str]) -> int:
        try:
            return sum(header.name in wanted for header in name_columns(cells[:200], wanted, dialect.columns, ""))
        except InputError:
            return len(wanted)

    candidates: list[tuple[tuple[int, int], int]] = []
    for number in list(rows)[:PREAMBLE]:
        if not any(cell[:1].isdigit() for cell in rows[number][:2]) or not candidates:
            score = likeness(rows[number]) if wanted else 0
            candidates.append(((score, score + (len(rows[number]) > 1 and rows[number][0][:1] != "#")), -number))
    best, number = max(candidates, default=((0, 0), -1))
    return best, -number


def _body(rows: Rows, first: int, path: Path) -> Rows:
    """The rows below the header, each as wide as it, less comments and repeats of the header."""
    header, body = rows[first], {}
    for number, cells in rows.items():
        if (
            number <= first
            or cells == header
            or (cells[0][:1] == "#" and (cells[0][1:2] in "# " or not any(cells[1:])))
        ):
            continue
        if any(cells[len(header) :]):
            cause = (
                f"it has {len(cells)} cells, but the header has {len(header)}; with decimal commas, separate "
                "by semicolons"
            )
            raise InputError(f"{path}, row {number}: {cause}")
        body[number] = cells + [""] * (len(header) - len(cells))
    return body


def _join_date_and_time(frame: pd.DataFrame, kinds: Collection[str]) -> None:
    """A column of dates beside one of times of day."""
    if "time" in kinds and {"date", "time"} <= set(frame.columns) and frame["time"].str.match(r"\d\d?:\d\d").all():
        frame["time"] = frame.pop("date") + " " + frame["time"]
