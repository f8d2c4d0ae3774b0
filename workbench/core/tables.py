"""What a table must hold, and the conversion of its cells to numbers, names and times.

A table read from a file is indexed by row number, with the first line as row 1, so that every message can
point to the row that an editor or spreadsheet shows.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any, Literal

import numpy as np
import pandas as pd

from .arrays import Bools
from .clock import ISO, is_dated
from .errors import InputError
from .instants import parse_instants
from .sorting import repeated, runs
from .space import GLOBE, Space

COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3
# What stands for a missing number or time, in any case: words, dashes and a spreadsheet's errors.
BLANKS = {"", "na", "n/a", "nan", "-nan", "nat", "<na>", "null", "none", "-", "--", "\u2013", "\u2014"}
BLANKS |= {"#n/a", "#div/0!", "#value!", "#num!", "#ref!"}


@dataclass(frozen=True)
class Column:
    """A column of a table.

    Args:
        name: Its header.
        kind: What its cells hold.
        optional: Whether it may be absent, or blank in some rows.
        blank: Whether it may be blank in some rows, though it is required.
        all_or_none: Whether a few rows of measurements are skipped for lacking it, though it is optional.
        sign: What a measurement must be. A row with another value is skipped, as a failed one.
    """

    name: str
    kind: Literal["number", "integer", "name", "time"] = "number"
    optional: bool = False
    blank: bool = False
    all_or_none: bool = False
    sign: Literal["positive", "nonnegative"] | None = None


@dataclass(frozen=True)
class Table:
    """The layout of one of a dataset's files.

    Args:
        name: The file is `<name>.csv`.
        columns: Those that are checked. Any others are kept.
        position: Whether it also has `x, y` or `lat, lon`. If "optional", they may be absent, or blank in some rows.
        optional: Whether a dataset may lack it.
        unordered: Whether its rows are sorted by position, so that no result depends on their order or names.
        measured: Whether its rows are measurements, as those of a problem's first table always are. One that lacks a
            number, a time or its position is then skipped with a warning, where it would be refused.
        instead: Columns that together stand for an optional position.
    """

    name: str
    columns: tuple[Column, ...]
    position: bool | Literal["optional"] = False
    optional: bool = False
    unordered: bool = False
    measured: bool = False
    instead: tuple[str, ...] = ()

    def describe(self) -> str:
        """Its columns in a line, with the optional ones in brackets."""
        names = [column.name for column in self.columns if not column.optional]
        if self.position:
            names.append("[x, y or lat, lon]" if self.position == "optional" else "x, y or lat, lon")
        names += [f"[{column.name}]" for column in self.columns if column.optional]
        return ", ".join(names) + (" (optional file)" if self.optional else "")


TRACKS = Table(
    "tracks",
    (
        Column("track", "name"),
        Column("time", "time"),
        Column("z", optional=True),
        Column("radius95", optional=True),
        Column("parent", "name", optional=True),
        Column("merged_into", "name", optional=True),
    ),
    position=True,
)


def labelled(table: Table) -> Table:
    """The layout of `labels.csv` and `associations.csv`, from that of the observations."""
    return replace(table, columns=(*table.columns, Column("label", "name", blank=True)))


def reject(where: str, cells: pd.Series, bad: Any, cause: str | Callable[[Any], str]) -> None:
    """Raise an `InputError` for the first row in which `bad` holds. `{}` in `cause` stands for its cell."""
    rows = np.flatnonzero(bad)
    if len(rows):
        cell = cells.iloc[rows[0]]
        text = (
            cause(cell) if callable(cause) else cause.replace("{}", repr(cell) if isinstance(cell, str) else str(cell))
        )
        more = f" ({len(rows)} such rows)" if len(rows) > 1 else ""
        raise InputError(f"{where}, row {cells.index[rows[0]]}: {text}{more}")


def conform(frame: pd.DataFrame, table: Table, where: str, *, gaps: bool = False) -> pd.DataFrame:
    """A copy of `frame`, of text or of values, with the columns of `table` checked and converted.

    With `gaps`, any number or time may be blank.
    """
    columns = list(table.columns)
    space = Space.of(frame.columns) if table.position else None
    if space is not None:
        columns += [Column(name, blank=table.position == "optional") for name in space.columns]
    elif table.position not in (False, "optional"):
        raise InputError(f"{where}: the position columns x, y or lat, lon are missing; {_found(frame)}{_mapping('x')}")
    frame = frame.copy(deep=not COPIES_ON_WRITE)
    for column in columns:
        if column.name in frame.columns:
            cells = frame[column.name]
            if (converted := _convert(cells, column, where, gaps)) is not cells:
                frame[column.name] = converted
        elif not column.optional:
            others = [str(name) for name in frame.columns if name not in {c.name for c in columns}]
            near = get_close_matches(column.name, others, n=1)
            hint = f"is it {near[0]!r}?" if near else _found(frame)
            raise InputError(f"{where}: the column {column.name!r} is missing; {hint}{_mapping(column.name)}")
    if space is GLOBE:
        lat = frame["lat"]
        lon = frame["lon"]
        reject(where, lat, lat.abs() > 90, "lat {} is not between -90 and 90; are lat and lon swapped?")
        reject(where, lon, lon.abs() > 360, "lon {} is not between -360 and 360")
    return frame.sort_values(list(space.columns), kind="stable") if table.unordered and space else frame


def conform_tracks(frame: pd.DataFrame, where: str) -> pd.DataFrame:
    """`conform` for a method's estimate, which may have no gaps."""
    tracks = conform(frame, TRACKS, where)
    check_one_place_at_a_time(tracks, where)
    return tracks


def check_one_place_at_a_time(tracks: pd.DataFrame, where: str) -> None:
    keys = pd.DataFrame({"track": pd.factorize(tracks["track"])[0], "time": tracks["time"].array})
    reject(where, tracks["track"], repeated(keys, ["track", "time"]), "track {} has a second row at this time")


def is_placed(table: pd.DataFrame, space: Space) -> Bools:
    """Whether each row has its position."""
    return np.asarray(table[space.columns[0]].notna().to_numpy() & table[space.columns[1]].notna().to_numpy())


def _mapping(name: str) -> str:
    return f' (to use another header, set columns.{name} = "..." under [files], or give --read columns.{name}=...)'


def _found(frame: pd.DataFrame) -> str:
    return f"the header has {', '.join(repr(str(name)) for name in frame.columns) or 'no columns'}"


def _convert(cells: pd.Series, column: Column, where: str, gaps: bool) -> pd.Series:
    if isinstance(cells.dtype, np.dtype) and cells.dtype.kind in "iuf":  # the usual cases, which need no more
        if column.kind in ("number", "time") and np.isfinite(cells.to_numpy()).all():
            return cells
        if column.kind == "name" and cells.dtype.kind != "f":
            codes, distinct = pd.factorize(cells)
            return pd.Series(distinct.astype(str).take(codes), cells.index, name=cells.name)
    dated = column.kind == "time" and cells.dtype.kind == "O" and _starts_with_an_instant(cells)
    stamps = _instants(cells, column.name, where) if dated else None
    blank = _blank(cells if stamps is None else stamps, words=column.kind != "name")
    required = not (column.optional or column.blank)
    if required and (column.kind == "name" or not gaps):
        reject(where, cells, blank, f"{column.name} is empty")
    if column.kind == "name":
        return _names(cells, blank)
    if stamps is not None or (column.kind == "time" and is_dated(cells)):
        return cells if stamps is None else stamps
    given = cells[~blank] if blank.any() else cells
    numbers = given if given.dtype.kind in "iuf" else _numbers(given)
    values = numbers.to_numpy(np.float64)
    expected = "a number"
    if column.kind == "time" and np.isnan(values[:1]).all():
        expected = "a number or an ISO 8601 date such as 2009-01-23"
    reject(where, given, ~np.isfinite(values), f"{column.name} {{}} is not {expected}")
    if column.kind == "integer":
        reject(where, given, values % 1 != 0, f"{column.name} {{}} is not a whole number")
        reject(where, given, numbers.abs() > 2**53, f"{column.name} {{}} is too large; is it a fill value?")
    if not blank.any():
        return numbers.astype(np.int64) if column.kind == "integer" else numbers
    # A gap does not turn the numbers of frames into floats.
    counts = numbers.dtype.kind == "i" or np.all((values % 1 == 0) & (np.abs(values) <= 2**53))
    whole = column.kind == "integer" or (column.kind == "time" and required and counts)
    filled = np.zeros(len(cells), np.int64) if whole else np.full(len(cells), np.nan)
    filled[~blank] = numbers.to_numpy(filled.dtype)
    return pd.Series(pd.arrays.IntegerArray(filled, blank) if whole else filled, cells.index)


def _blank(cells: pd.Series, *, words: bool) -> Bools:
    """With `words`, such as NaN and n/a count too."""
    if cells.dtype.kind != "O":
        return cells.isna().to_numpy()
    texts = _texts(cells)
    return np.fromiter(map(is_blank, texts), bool, len(texts)) if words else ~texts.astype(bool)


def is_blank(cell: object) -> bool:
    """Whether a cell that should hold a number or a time says that there is none."""
    return str(cell).strip().lower() in BLANKS


def _texts(cells: pd.Series) -> np.ndarray:
    """With "" for what is missing."""
    texts = np.asarray(cells.array, object)
    if pd.api.types.infer_dtype(texts, skipna=False) == "string":
        return texts
    return np.where(cells.isna(), "", np.asarray(cells.astype(str).array, object))


def _numbers(cells: pd.Series) -> pd.Series:
    numbers = pd.to_numeric(cells, errors="coerce")
    if numbers.dtype.kind in "iu":
        return numbers
    # pandas' own parser can be off in the last digit, which would make a saved dataset differ from its source.
    return cells.where(numbers.notna()).astype(object).astype(np.float64)


def as_listed(names: pd.Series, listed: Collection[str]) -> pd.Series:
    """With 7.0 for a listed 7, or the reverse, spelt as listed. pandas saves numbers so, among blanks."""
    known = {name.removesuffix(".0"): name for name in listed} | {name: name for name in listed}
    spelt = {name: known.get(name, known.get(name.removesuffix(".0"), name)) for name in names.unique()}
    return names if all(name == own for name, own in spelt.items()) else names.map(spelt)


def _names(cells: pd.Series, blank: Bools) -> pd.Series:
    if cells.dtype.kind == "f" and (cells.dropna() % 1 == 0).all():  # whole numbers that blanks made floats
        cells = cells.astype("Int64")
    return cells.astype(str).mask(blank, "") if blank.any() else cells.astype(str)


def _starts_with_an_instant(cells: pd.Series) -> bool:
    return bool(ISO.fullmatch(str(next((cell for cell in cells if not is_blank(cell)), ""))))


def _instants(cells: pd.Series, name: str, where: str) -> pd.Series:
    texts, lengths = runs(_texts(cells))
    found = parse_instants(texts.tolist())
    wrong = ~found.valid
    wrong[wrong] = [not is_blank(text) for text in texts[wrong]]
    cause = f"{name} {{}} is not an ISO 8601 date or instant such as 2009-01-23T06:30:00"
    reject(where, cells, np.repeat(wrong, lengths), cause)
    differs = (found.zoned != found.zoned[found.valid.argmax()]) & found.valid
    reject(where, cells, np.repeat(differs, lengths), f"{name} {{}} mixes times with and without a time zone")
    return pd.Series(found.stamps().repeat(lengths), index=cells.index)
