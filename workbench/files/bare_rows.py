"""Text with no header and a record in each line, as the benchmarks of boxes have it."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from ..core.errors import InputError
from ..core.tables import Column, Table, conform
from .decoding import GZIP_SIGNATURE, decode, read_bytes
from .dialect import Dialect
from .numerals import NUMBER, plain_numbers

SUFFIXES = (".txt", ".csv", ".tsv")
SNIFFED_BYTES = 2**16  # a row with 2048 features of 25 characters fits
LINE = re.compile(r"^.*$", re.MULTILINE)

BareRows = dict[int, list[str]]  # the cells of each line, by its number


def first_cells(path: Path) -> list[str] | None:
    """The cells of a text file's first row; [] if it has none, and None if it is no such file."""
    if not path.is_file() or Path(path.name.lower().removesuffix(".gz")).suffix not in SUFFIXES:
        return None
    try:
        with path.open("rb") as file:
            start = file.read(SNIFFED_BYTES)
    except OSError:  # the reader says why
        return None
    if start.startswith(GZIP_SIGNATURE):
        start = read_bytes(path)[:SNIFFED_BYTES]
    # Digits and separators are the same in every encoding, once its marks and its zero bytes are gone.
    text = start.replace(b"\0", b"").decode("ascii", errors="ignore").replace("\r", "\n")
    return next((cells for _, cells in _split(text)), [])


def are_mostly_numbers(cells: Sequence[str]) -> bool:
    """Whether the first cell is a number, and most are. A row with one bad cell is still no header."""
    is_number = [NUMBER.fullmatch(cell) is not None for cell in cells]
    return any(is_number[:1]) and 2 * sum(is_number) > len(cells)


def read_rows(path: Path, dialect: Dialect) -> BareRows:
    """All but the blank lines, the comments and a spreadsheet's `sep=`."""
    return dict(_split(decode(read_bytes(path), path, dialect.encoding)))


def check_widths(rows: BareRows, widths: range, path: Path, needed: str) -> int:
    """The number of cells, which must be the same in all rows and among the `widths`. `needed` says what they hold."""
    width = len(next(iter(rows.values()))) if rows else widths[0]
    for number, cells in rows.items():
        if len(cells) not in widths:
            raise InputError(f"{path}, row {number}: it has {len(cells)} values; every row needs {needed}")
        if len(cells) != width:
            raise InputError(f"{path}, row {number}: it has {len(cells)} values, but the first row has {width}")
    return width


def as_table(rows: BareRows, columns: Sequence[Column], path: Path, dialect: Dialect) -> pd.DataFrame:
    """The rows' first cells, checked and converted, and indexed by row number. Any number may be blank."""
    names = [column.name for column in columns]
    texts = [cells[: len(names)] for cells in rows.values()]
    frame = pd.DataFrame(texts, index=pd.Index(rows, name="row"), columns=names, dtype=object)
    plain_numbers(frame, [column.name for column in columns if column.kind != "name"], dialect, str(path))
    return conform(frame, Table("rows", tuple(columns)), str(path), gaps=True)


def _split(text: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's number and cells. Beside semicolons or tabs, a comma is a decimal mark."""
    for number, match in enumerate(LINE.finditer(text), 1):
        line = match[0].replace('"', "").strip().rstrip(",; \t")
        if not line or line.startswith(("#", "```", "sep=")):
            continue
        if ";" in line:
            cells = line.split(";")
        elif "," in line and ("\t" not in line or ",\t" in line):
            cells = line.split(",")
        else:
            cells = line.split()
        yield number, [cell.strip() for cell in cells]
