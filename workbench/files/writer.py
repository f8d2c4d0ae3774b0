"""The one writer of tables."""

import re
from pathlib import Path
from typing import TextIO

import pandas as pd

from ..core.clock import Clock, is_dated

# A spreadsheet would run such a cell as a formula, or the reader take it for a comment. An apostrophe before it keeps
# it text, and the reader takes that off again.
NEEDS_ESCAPE = re.compile(r"'*(?:[=@]|# |[+-](?![\d.]*(?:[eE][+-]?\d+)?$))")


def write_table(table: pd.DataFrame, path: Path | TextIO, clock: Clock | None = None, *, append: bool = False) -> None:
    """Write a table as CSV, with every digit of its numbers.

    Args:
        table: Its index is not written.
        path: The file, or an open one.
        clock: How to spell dates and instants.
        append: Whether to add the rows to those in the file, without a header.
    """
    clock = clock or Clock()
    respelt = {}
    for name in table.columns:
        cells = table[name]
        if is_dated(cells):
            respelt[name] = clock.text(cells)
        elif cells.dtype.kind == "O":
            escapes = _escapes(cells)
            if escapes:
                respelt[name] = cells.replace(escapes)
    table = table.assign(**respelt)

    if append:
        table.to_csv(path, mode="a", index=False, header=False, lineterminator="\n")
    else:
        header = [_escaped(str(name)) for name in table.columns]
        table.to_csv(path, index=False, header=header, lineterminator="\n")


def _escaped(text: str) -> str:
    return f"'{text}" if NEEDS_ESCAPE.match(text) else text


def _escapes(cells: pd.Series) -> dict[str, str]:
    """The escaped form of each distinct cell that needs one."""
    try:
        distinct = cells.unique()
    except TypeError:  # lists, as of a swept value, cannot be hashed, and are no formulas
        return {}
    texts = [cell for cell in distinct if isinstance(cell, str)]
    return {text: _escaped(text) for text in texts if NEEDS_ESCAPE.match(text)}
