"""The one reader and the one writer of CSV tables."""

import csv
import io
from pathlib import Path

import pandas as pd

from ..clock import Clock, is_dated
from ..errors import InputError
from .text import read_text


def read_table(path: Path, delimiter: str = ",") -> pd.DataFrame:
    """A file's cells as text without padding, indexed by row number, under lower-case headers."""
    reader = csv.reader(
        io.StringIO(read_text(path), newline=""), delimiter=delimiter, skipinitialspace=True, strict=True
    )
    rows: dict[int, list[str]] = {}
    start = 1
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                rows[start] = cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, row {start}: not valid CSV: {error}") from None
    if not rows:
        raise InputError(f"{path}: the file is empty; it needs at least a header")
    first = next(iter(rows))
    header = [name.lower() for name in rows.pop(first)]
    while not header[-1]:
        header.pop()
    for name in header:
        if header.count(name) > 1:
            raise InputError(f"{path}, row {first}: the column {name!r} appears twice")
    width = len(header)
    for number, cells in rows.items():
        if any(cells[width:]):
            raise InputError(f"{path}, row {number}: it has {len(cells)} cells, but the header has {width}")
        cells[width:] = []
        cells += [""] * (width - len(cells))
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="row"), header, dtype=object)


def write_table(table: pd.DataFrame, path: Path, clock: Clock | None = None) -> None:
    """Write numbers in full, and times as `clock` spells them."""
    spelt = {name: (clock or Clock()).text(table[name]) for name in table.columns if is_dated(table[name])}
    table.assign(**spelt).to_csv(path, index=False, lineterminator="\n")
