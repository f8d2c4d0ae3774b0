"""The rows of one scan as they arrive, in any kind of table: to plain columns, without the rows that are bad.

A dataset's tables are checked with pandas, which takes milliseconds. A scan has microseconds, so this is NumPy alone.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Floats, Ints
from ..core.cells import is_blank
from ..core.errors import InputError, warn
from ..core.repeats import repeats_in
from ..core.space import Space
from ..core.stepping import Columns
from ..core.tables import Column, Table
from ..files.reader import wanted_columns

Rows = pd.DataFrame | Mapping[str, Any] | Sequence[Mapping[str, Any]]


def cells_of(rows: Rows | None) -> Columns:
    """A DataFrame, a dict of columns or a list of dicts, as arrays that are not yet converted."""
    if rows is None:
        return {}
    if isinstance(rows, Mapping):
        try:
            arrays = np.broadcast_arrays(*(np.atleast_1d(np.array(cells, object)) for cells in rows.values()))
        except ValueError:
            raise InputError("the columns of a scan must have one length") from None
        return dict(zip(rows, arrays, strict=True))
    if isinstance(rows, list | tuple) and all(isinstance(row, Mapping) for row in rows):
        rows = pd.DataFrame(rows)
    if not isinstance(rows, pd.DataFrame):
        raise InputError(f"a scan must be a DataFrame, a dict of columns or a list of dicts, not {type(rows).__name__}")
    return dict(zip(rows.columns.tolist(), rows.values.T.copy(), strict=True))


def row_count(columns: Columns) -> int:
    """0 if there is no column."""
    return len(next(iter(columns.values()), ()))


def take(columns: Columns, rows: Ints) -> Columns:
    """Some of the rows."""
    return {name: cells[rows] for name, cells in columns.items()}


def joined(first: Columns, second: Columns) -> Columns:
    """The rows of both. A column that one of them lacks is blank there."""
    columns = {}
    for name in first | second:
        parts = [part.get(name, np.full(row_count(part), None)) for part in (first, second)]
        columns[name] = np.concatenate(parts, dtype=object)
    return columns


def seconds_of(time: Any) -> float:
    """A number as it is, and a date or an instant as seconds since 1970."""
    if isinstance(time, float | int | np.number):
        return float(time)
    try:
        return float(time)
    except (TypeError, ValueError):
        pass
    try:
        stamp = pd.to_datetime(time, format="ISO8601") if isinstance(time, str) else pd.Timestamp(time)
        return float(stamp.as_unit("us").asm8.astype(np.int64)) / 1e6 if pd.notna(stamp) else np.nan
    except (TypeError, ValueError):
        raise InputError(f"time {time!r} is neither a number nor an ISO 8601 date") from None


class Converter:
    """It converts and checks the columns that a layout knows. It leaves out any others, and rows that repeat."""

    def __init__(self, layout: Table) -> None:
        self.layout = layout
        self.wanted = wanted_columns(layout)
        self.in_place_of_position = {column.name for column in self.wanted.values() if column.suffices}
        self.required = {column.name for column in layout.columns if not (column.optional or column.blank)}
        self.has_warned_of_repeats = False

    def check_header(self, cells: Columns) -> None:
        """Refuse a table whose rows could not be good, whatever they hold."""
        names = cells.keys() | {"time"}
        has_place = Space.of(names) or names & self.in_place_of_position or not self.layout.position
        if row_count(cells) and not (has_place and names >= self.required):
            header = ", ".join(map(repr, cells))
            raise InputError(f"a scan needs the columns {self.layout.describe()}; this one has {header}")

    def __call__(self, cells: Columns) -> Columns:
        """An `InputError` names the first fault."""
        columns = {}
        numbered = {column.name: column for column in self.layout.numbered_columns(cells)}
        for name, values in cells.items():
            column = self.wanted.get(name) or numbered.get(name)
            if column is not None and column.kind == "name":
                columns[name] = self._names(values, column)
            elif column is not None:
                columns[name] = self._numbers(values, column)
        if self.layout.repeats == "kept" or any(map(_are_distinct, reversed(columns.values()))):
            return columns
        return self._without_repeats(columns)

    def _without_repeats(self, columns: Columns) -> Columns:
        if len(set(zip(*map(_hashable, columns.values()), strict=True))) == row_count(columns):
            return columns
        is_copy = repeats_in(pd.DataFrame(columns), self.layout)
        if is_copy.any() and not self.has_warned_of_repeats:
            self.has_warned_of_repeats = True
            warn(f"rows of {self.layout.name} repeat an earlier row of their scan; all such rows are skipped")
        return take(columns, np.flatnonzero(~is_copy))

    def _names(self, cells: np.ndarray, column: Column) -> np.ndarray:
        names = [cell if isinstance(cell, str) else _as_name(cell) for cell in cells.tolist()]
        if column.name in self.required and "" in names:
            raise InputError(f"{column.name} is empty")
        return np.array(names, object)

    def _numbers(self, cells: np.ndarray, column: Column) -> Floats:
        try:
            numbers = cells.astype(np.float64, casting="unsafe" if cells.dtype.kind == "O" else "same_kind")
        except (TypeError, ValueError):
            numbers = np.array([_as_number(cell, column) for cell in cells], np.float64)
        if not np.isfinite(numbers).all():
            if np.isinf(numbers).any():
                raise InputError(f"{column.name} is infinite")
            if column.name in self.required:
                raise InputError(f"{column.name} is empty")
        if column.sign == "positive" and (numbers <= 0).any():
            raise InputError(f"{column.name} is not positive")
        if column.sign == "nonnegative" and (numbers < 0).any():
            raise InputError(f"{column.name} is negative")
        if column.name == "lat" and (np.abs(numbers) > 90).any():
            raise InputError("lat is not between -90 and 90; are lat and lon swapped?")
        return numbers


def _hashable(cells: np.ndarray) -> list[Any]:
    """Numbers are taken by their bits, so that one blank equals another."""
    return list((cells.view(np.int64) if cells.dtype.kind == "f" else cells).tolist())


def _are_distinct(cells: np.ndarray) -> bool:
    return len(set(_hashable(cells))) == len(cells)


def _as_name(cell: Any) -> str:
    """7.0 is 7, since a table of numbers alone has made floats of them all."""
    return "" if pd.isna(cell) else str(cell).removesuffix(".0")


def _as_number(cell: Any, column: Column) -> float:
    if pd.isna(cell) or (isinstance(cell, str) and is_blank(cell)):
        return np.nan
    if column.kind == "time":
        return seconds_of(cell)
    try:
        return float(cell)
    except (TypeError, ValueError):
        raise InputError(f"{column.name} {cell!r} is not a number") from None


def faults_among(rows: Ints, attempt: Callable[[Ints], object]) -> dict[int, str]:
    """The cause of each row for which `attempt` raises an `InputError`. They are found by halving."""
    try:
        attempt(rows)
    except InputError as error:
        if len(rows) <= 1:
            return dict.fromkeys(rows.tolist(), str(error))
        middle = len(rows) // 2
        return faults_among(rows[:middle], attempt) | faults_among(rows[middle:], attempt)
    return {}
