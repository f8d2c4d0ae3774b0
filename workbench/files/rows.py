"""From a table's text to its header and the rows below it."""

import csv
import io
import re
from collections.abc import Collection
from itertools import islice
from pathlib import Path

from ..core.errors import InputError, warn
from .dialect import Dialect
from .headers import name_columns
from .writer import ESCAPED

DELIMITERS = ",;\t|"
PREAMBLE = 100  # the header is looked for in this many rows
Row = tuple[str, ...]  # the garbage collector passes over tuples of text, and would search a list for each row
Rows = dict[int, Row]


def first_lines(content: bytes) -> list[str]:
    """Those in which the header is looked for."""
    return [line.decode().removesuffix("\n") for line in islice(io.BytesIO(content), PREAMBLE)] or [""]


def find_header(lines: list[str], wanted: Collection[str], dialect: Dialect) -> tuple[str, int]:
    """The delimiter under which one of a file's first `lines` is most like our header, and that line's number."""

    def attempt(delimiter: str) -> tuple[tuple[int, int], int]:
        split = {n: cells_of(line[:10_000], delimiter) for n, line in enumerate(lines, 1)}
        return header_row({n: cells for n, cells in split.items() if any(cells)}, wanted, dialect)

    last = next((line for line in reversed(lines) if line.strip()), "")
    delimiters = DELIMITERS if re.search(f"[{DELIMITERS}]", last) else f"{DELIMITERS} "  # spaces, only as a last resort
    (_, first), delimiter = max(
        ((attempt(delimiter), delimiter) for delimiter in delimiters), key=lambda found: found[0][0]
    )
    return delimiter, first


def cells_of(line: str, delimiter: str) -> Row:
    return _cleaned(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []))


def text_rows(text: str, path: Path, delimiter: str, first: int) -> Rows:
    """The rows from the header on. What is above it is left unparsed, since a title may hold a stray quotation mark."""
    rest = io.StringIO(text.split("\n", first - 1)[-1], newline="")
    reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True)
    start = first
    rows: Rows = {}
    try:
        for cells in reader:
            if reader.line_num + first - start > 1 and any(
                cell.count("\n") and cell.count(delimiter) >= len(rows.get(first, "  ")) - 1 for cell in cells
            ):
                raise csv.Error("a quotation mark is not closed")
            if any(row := _cleaned(cells)):
                rows[start] = row
            start = first + reader.line_num
    except csv.Error as error:
        raise InputError(f"{path}, row {start}: not valid CSV: {error}") from None
    return rows


def doubt_rows_above(lines: list[str], path: Path, delimiter: str, first: int) -> None:
    width = len(cells_of(lines[first - 1][:10_000], delimiter))
    above = [
        n
        for n, line in enumerate(lines[: first - 1], 1)
        if re.search(r"\d", line)
        and line.count(delimiter) == width - 1
        and all(line.split(delimiter))
        and line[0] != "#"
    ]
    if above:
        warn(f"{path}, row {above[0]}: this looks like data, but it is above the header, and is not read")


def _cleaned(cells: list[str]) -> Row:
    return tuple(map(str.strip, cells))


def unescaped(cells: Row) -> Row:
    """Without the apostrophes that the writer put before some."""
    if "'" not in "".join(cells):
        return cells
    return tuple(cell[1:] if cell[:1] == "'" and ESCAPED.match(cell) else cell for cell in cells)


def header_row(rows: Rows, wanted: Collection[str], dialect: Dialect) -> tuple[tuple[int, int], int]:
    """How like a header the likeliest row is, and its number: the first that has most of our columns."""

    def likeness(cells: Row) -> int:
        try:
            return sum(header.name in wanted for header in name_columns(cells[:200], wanted, dialect.columns, ""))
        except InputError:
            return len(wanted)

    candidates: list[tuple[tuple[int, int], int]] = []
    for number in list(rows)[:PREAMBLE]:
        unsplit = len(rows[number]) == 1 and re.search(f"[{DELIMITERS}]", rows[number][0])
        if not (unsplit or any(cell[:1].isdigit() for cell in rows[number][:2])) or not candidates:
            score = likeness(rows[number]) if wanted else 0
            candidates.append(((score, score + (len(rows[number]) > 1 and rows[number][0][:1] != "#")), -number))
    best, number = max(candidates, default=((0, 0), -1))
    return best, -number


def rows_below(rows: Rows, first: int, path: Path) -> Rows:
    """The rows below the header, each as wide as it, less comments and repeats of the header."""
    header = rows[first]
    body = {}
    doubtful = []
    for number, cells in rows.items():
        if number <= first or cells == header:
            continue
        if cells[0][:1] == "#" and (cells[0][1:2] in "# " or not any(cells[1:])):
            if len(cells) == len(header) and any(cell[:1].isdigit() for cell in cells[1:]):
                doubtful.append(number)
            continue
        if any(cells[len(header) :]):
            cause = (
                f"it has {len(cells)} cells, but the header has {len(header)}; with decimal commas, separate "
                "by semicolons"
            )
            raise InputError(f"{path}, row {number}: {cause}")
        body[number] = unescaped(cells) + ("",) * (len(header) - len(cells))
    if doubtful:
        more = f" ({len(doubtful)} such rows)" if doubtful[1:] else ""
        warn(f"{path}, row {doubtful[0]}: this looks like data, but '# ' makes it a comment, and it is not read{more}")
    return body
