"""A table that is still being written, as on standard input. It is read as a file is, a few lines at a time."""

from collections.abc import Iterator
from io import BufferedIOBase
from pathlib import Path

import pandas as pd

from ..core.errors import InputError, warn
from ..core.tables import Table, conform
from .dialect import Dialect
from .normalizing import normalized
from .reader import wanted_columns
from .rows import Rows, cells_of, find_header
from .sheets import sheet_from_rows

BLOCK = 1 << 16  # the most bytes that are read at once


def read_as_it_comes(
    source: BufferedIOBase, name: str, layout: Table, dialect: Dialect
) -> Iterator[pd.DataFrame | None]:
    """The converted rows that have come since the last ones, and None for each blank line.

    A line that cannot be read is left out with a warning, and a header that cannot raises an `InputError`.
    """
    parser = _Parser(Path(name), layout, dialect)
    number = 0
    for lines in _blocks_of_lines(source, dialect.encoding or "utf-8"):
        rows: Rows = {}
        for line in lines:
            number += 1
            if not parser.head:
                parser.try_as_header(number, line)
            elif line.strip():
                rows[number] = cells_of(line, parser.delimiter)
            else:
                yield from parser.tables(rows)
                yield None
                rows = {}
        yield from parser.tables(rows)
    if not parser.head:
        raise InputError(f"{name}: it has no header with the columns {layout.describe()}")


def _blocks_of_lines(source: BufferedIOBase, encoding: str) -> Iterator[list[str]]:
    """Whatever whole lines are there. It waits only if there are none."""
    unfinished = b""
    while block := source.read1(BLOCK):
        *lines, unfinished = (unfinished + block).split(b"\n")
        yield [_decoded(line, encoding) for line in lines]
    if unfinished:
        yield [_decoded(unfinished, encoding)]


def _decoded(line: bytes, encoding: str) -> str:
    return line.decode(encoding, errors="replace").replace("\ufeff", "").replace("\0", "").replace("\r", "")


class _Parser:
    """Its `head` is the header with any rows of units below it, which it puts before each block of rows."""

    def __init__(self, path: Path, layout: Table, dialect: Dialect) -> None:
        self.path = path
        self.layout = layout
        self.dialect = dialect
        self.wanted = wanted_columns(layout)
        self.delimiter = ","
        self.head: Rows = {}
        self.has_data = False

    def try_as_header(self, number: int, line: str) -> None:
        """The header is the first line that is neither blank nor a comment."""
        if not line.strip() or line.startswith("# "):
            return
        self.delimiter, _ = find_header([line], self.wanted, self.dialect)
        self.head = {number: cells_of(line, self.delimiter)}
        self._converted({})

    def tables(self, rows: Rows) -> Iterator[pd.DataFrame]:
        """Those of the good rows, which are found by halving."""
        if not rows:
            return
        try:
            table = self._converted(rows)
        except InputError as error:
            if len(rows) == 1:
                warn(f"{error}; the row is skipped")
                return
            items = list(rows.items())
            yield from self.tables(dict(items[: len(items) // 2]))
            yield from self.tables(dict(items[len(items) // 2 :]))
            return

        if not self.has_data:
            self.head |= {number: cells for number, cells in rows.items() if table.empty or number < table.index[0]}
            self.has_data = not table.empty
        if not table.empty:
            yield table

    def _converted(self, rows: Rows) -> pd.DataFrame:
        sheet = sheet_from_rows(self.head | rows, min(self.head), self.path, self.wanted, self.dialect)
        frame = normalized(sheet, self.path, self.wanted, self.dialect)
        return conform(frame, self.layout, str(self.path), gaps=True)
