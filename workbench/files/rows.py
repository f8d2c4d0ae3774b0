"""From a table's text to its header and the rows below it. Rows are numbered as the file's lines are, from 1."""

import csv
import io
import re
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from ..core.errors import InputError, warn
from .dialect import Dialect
from .headers import Wanted, name_columns
from .writer import NEEDS_ESCAPE

DELIMITERS = ",;\t|"
ANY_DELIMITER = re.compile(f"[{DELIMITERS}]")

# The header is looked for in this many rows, and in this many characters and cells of each.
HEADER_SEARCH_ROWS = 100
MAX_HEADER_LENGTH = 10_000
MAX_HEADER_CELLS = 200

Row = tuple[str, ...]  # not a list, since the garbage collector skips tuples of text but would search every list
Rows = dict[int, Row]  # by row number


class HeaderScore(NamedTuple):
    """How like our header a row is. Scores compare as tuples do, so the second field only breaks ties."""

    wanted_columns: int
    is_tabular: bool  # it has several cells, and is no comment


class HeaderRow(NamedTuple):
    """A row that may be the header."""

    number: int
    score: HeaderScore


def first_lines(content: bytes) -> list[str]:
    """The lines of UTF-8 in which the header is looked for. An empty file has one empty line."""
    lines = islice(io.BytesIO(content), HEADER_SEARCH_ROWS)
    return [line.decode().removesuffix("\n") for line in lines] or [""]


def cells_of(line: str, delimiter: str) -> Row:
    """The cells of one line, without the spaces around them."""
    reader = csv.reader([line], delimiter=delimiter, skipinitialspace=True)
    return _stripped(next(reader, []))


def _stripped(cells: list[str]) -> Row:
    return tuple(map(str.strip, cells))


def unescaped(cells: Row) -> Row:
    """The cells without the apostrophes that the writer puts before some."""
    if "'" not in "".join(cells):
        return cells
    return tuple(map(_unescaped_cell, cells))


def _unescaped_cell(cell: str) -> str:
    is_escaped = cell.startswith("'") and NEEDS_ESCAPE.match(cell)
    return cell[1:] if is_escaped else cell


def find_header(lines: list[str], wanted: Wanted, dialect: Dialect) -> tuple[str, HeaderRow]:
    """The delimiter under which one of a file's first `lines` is most like our header, and that line."""
    delimiters = DELIMITERS
    last_line = next((line for line in reversed(lines) if line.strip()), "")
    if not ANY_DELIMITER.search(last_line):
        delimiters += " "  # only as a last resort, since names have spaces too

    candidates = {}
    for delimiter in delimiters:
        rows = {}
        for number, line in enumerate(lines, 1):
            cells = cells_of(line[:MAX_HEADER_LENGTH], delimiter)
            if any(cells):
                rows[number] = cells
        candidates[delimiter] = best_header_row(rows, wanted, dialect)

    best = max(delimiters, key=lambda delimiter: candidates[delimiter].score)
    return best, candidates[best]


def best_header_row(rows: Rows, wanted: Wanted, dialect: Dialect) -> HeaderRow:
    """The first of the rows that have the most of the wanted columns."""
    candidates: list[HeaderRow] = []
    for number, cells in islice(rows.items(), HEADER_SEARCH_ROWS):
        if not candidates or _may_be_header(cells):  # the first row is always a candidate
            candidates.append(HeaderRow(number, _header_score(cells, wanted, dialect)))
    if not candidates:
        return HeaderRow(1, HeaderScore(wanted_columns=0, is_tabular=False))
    return max(candidates, key=lambda candidate: candidate.score)


def _may_be_header(cells: Row) -> bool:
    """A quick test, which rules out most rows of data, and rows that were split at the wrong delimiter."""
    if len(cells) == 1 and ANY_DELIMITER.search(cells[0]):
        return False
    return not any(cell[:1].isdigit() for cell in cells[:2])


def _header_score(cells: Row, wanted: Wanted, dialect: Dialect) -> HeaderScore:
    is_tabular = len(cells) > 1 and not cells[0].startswith("#")
    if not wanted:
        return HeaderScore(0, is_tabular)
    try:
        headers = name_columns(cells[:MAX_HEADER_CELLS], wanted, dialect.columns, where="")
    except InputError:  # it has one of our columns twice, so it is the header, and the error is reported later
        return HeaderScore(len(wanted), is_tabular)
    ours = [header for header in headers if header.name in wanted]
    return HeaderScore(len(ours), is_tabular)


def warn_of_data_above_header(lines: list[str], path: Path, delimiter: str, header_row: int) -> None:
    """Warn of the first line above the header that has a digit and as many filled cells as the header."""
    width = len(cells_of(lines[header_row - 1][:MAX_HEADER_LENGTH], delimiter))
    for number, line in enumerate(lines[: header_row - 1], 1):
        cells = line.split(delimiter)
        is_full_row = len(cells) == width and all(cells)
        if is_full_row and re.search(r"\d", line) and not line.startswith("#"):
            warn(f"{path}, row {number}: this looks like data, but it is above the header, and is not read")
            return


def text_rows(text: str, path: Path, delimiter: str, header_row: int) -> Rows:
    """The rows that are not blank, from the header on.

    What is above the header is left unparsed, since a title may hold a stray quotation mark.
    """
    from_header = text.split("\n", header_row - 1)[-1]
    reader = csv.reader(io.StringIO(from_header, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows: Rows = {}
    number = header_row
    try:
        for cells in reader:
            next_number = header_row + reader.line_num
            spans_lines = next_number > number + 1
            if spans_lines and _swallows_a_row(cells, delimiter, rows.get(header_row)):
                raise csv.Error("a quotation mark is not closed")
            row = _stripped(cells)
            if any(row):
                rows[number] = row
            number = next_number
    except csv.Error as error:
        raise InputError(f"{path}, row {number}: not valid CSV: {error}") from None
    return rows


def _swallows_a_row(cells: list[str], delimiter: str, header: Row | None) -> bool:
    """Whether a quoted cell has a line break and a whole row's delimiters. Before the header is known, one will do."""
    delimiters_in_a_row = 1 if header is None else len(header) - 1
    return any("\n" in cell and cell.count(delimiter) >= delimiters_in_a_row for cell in cells)


def rows_below(rows: Rows, header_row: int, path: Path) -> Rows:
    """The rows below the header, each at least as wide as it, without comments and repeats of the header."""
    header = rows[header_row]
    width = len(header)
    body = {}
    comments_like_data = []
    for number, cells in rows.items():
        if number <= header_row or cells == header:
            continue
        if cells[0].startswith("#") and _is_comment(cells):
            if len(cells) == width and any(cell[:1].isdigit() for cell in cells[1:]):
                comments_like_data.append(number)
            continue
        if any(cells[width:]):
            raise InputError(
                f"{path}, row {number}: it has {len(cells)} cells, but the header has {width}; "
                "with decimal commas, separate by semicolons"
            )
        padding = ("",) * (width - len(cells))
        body[number] = unescaped(cells) + padding

    if comments_like_data:
        message = "this looks like data, but '# ' makes it a comment, and it is not read"
        if len(comments_like_data) > 1:
            message += f" ({len(comments_like_data)} such rows)"
        warn(f"{path}, row {comments_like_data[0]}: {message}")
    return body


def _is_comment(cells: Row) -> bool:
    """Whether a row that starts with # is a comment. A name such as #7 is none, if other cells follow it."""
    return cells[0] == "#" or cells[0].startswith(("# ", "##")) or not any(cells[1:])
