"""The one writer of tables."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Literal

import pandas as pd

from ..core.clock import Clock, is_dated

# A spreadsheet would run such a cell, or the reader take it for a comment. An apostrophe before it, which the reader
# takes off again, keeps it text.
ESCAPED = re.compile(r"'*(?:[=@]|# |[+-](?![\d.]*(?:[eE][+-]?\d+)?$))")


def write_table(table: pd.DataFrame, path: Path, clock: Clock | None = None, *, append: bool = False) -> None:
    """Write numbers in full, and times as `clock` spells them. To `append` is to add the rows to those in the file."""
    spelt = {name: (clock or Clock()).text(table[name]) for name in table.columns if is_dated(table[name])}
    for name in table.columns[[dtype.kind == "O" for dtype in table.dtypes]]:
        with suppress(TypeError):  # lists, as of a swept value, are no formulas
            if risky := {
                cell: f"'{cell}" for cell in table[name].unique() if isinstance(cell, str) and ESCAPED.match(cell)
            }:
                spelt[name] = table[name].replace(risky)
    header = [f"'{name}" if ESCAPED.match(str(name)) else str(name) for name in table.columns]
    mode: Literal["a", "w"] = "a" if append else "w"
    table.assign(**spelt).to_csv(path, mode=mode, index=False, header=False if append else header, lineterminator="\n")
