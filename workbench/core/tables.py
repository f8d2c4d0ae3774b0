"""What a table must hold, and the conversion of its cells to numbers, names and times.

A table read from a file is indexed by row number, with the first line as row 1, so that every message can
point to the row that an editor or spreadsheet shows.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any, Literal

import numpy as np
import pandas as pd

from .arrays import Bools
from .cells import as_names, as_numbers, as_texts, blank_cells, is_blank, starts_with_an_instant
from .clock import is_dated
from .errors import InputError
from .instants import parse_instants
from .sorting import repeated, runs
from .space import GLOBE, Space

COPIES_ON_WRITE = int(pd.__version__.partition(".")[0]) >= 3
MAX_EXACT_INTEGER = 2**53  # a float holds every integer up to this

Quantity = Literal["length", "duration", "area", "speed", "degrees", "radians", "number", "score", "unknown"]


@dataclass(frozen=True)
class Column:
    """A column of a table.

    Args:
        name: Its header.
        kind: What its cells hold.
        optional: Whether it may be absent, or blank in some rows.
        blank: Whether it may be blank in some rows, though it is required.
        all_or_none: For an optional column of measurements: if only a few rows lack it, whether those are skipped.
        sign: What a measurement must be. A row with another value is skipped, as a failed one.
        quantity: What its numbers measure, by which a unit in its header is converted or refused. An angle is held in
            "degrees" or in "radians". A "number" has no unit but %, and a "score" may also be in dB. An "unknown" one
            is the length, duration, area or speed that its unit shows. Times and integers need none.
        suffices: Whether a row that fills it holds a measurement, though it has no position.
        beside: In a file that has positions, its header means this column only beside one of these columns.
    """

    name: str
    kind: Literal["number", "integer", "name", "time"] = "number"
    optional: bool = False
    blank: bool = False
    all_or_none: bool = False
    sign: Literal["positive", "nonnegative"] | None = None
    quantity: Quantity | None = None
    suffices: bool = False
    beside: tuple[str, ...] = ()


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
        more_columns: A function that gives further columns, which are known only at run time, such as a plugin's.
        unchecked: Columns that the reader names and converts to the dataset's units, but that may hold anything.
        repeats: For a table of measurements, what becomes of a row that is a copy of another. "padded" is "skipped" for
            a table whose empty slots may hold a fill value, which is kept.
        strays: For one with a `time`: the columns, or "position", in which a few rows far from the rest are skipped.
        numbered: The stem of any number of optional columns of numbers: with "feature_", `feature_0` and so on.
    """

    name: str
    columns: tuple[Column, ...]
    position: bool | Literal["optional"] = False
    optional: bool = False
    unordered: bool = False
    measured: bool = False
    instead: tuple[str, ...] = ()
    more_columns: Callable[[], Iterable[Column]] | None = None
    unchecked: tuple[Column, ...] = ()
    repeats: Literal["kept", "skipped", "padded"] = "kept"
    strays: tuple[str, ...] = ()
    numbered: str = ""

    def numbered_columns(self, header: Iterable[Any]) -> list[Column]:
        """Those that a header has, in the order of their numbers.

        Args:
            header: The names of a table's columns.
        """
        if not self.numbered:
            return []
        endings = [name.removeprefix(self.numbered) for name in map(str, header) if name.startswith(self.numbered)]
        numbers = sorted(filter(str.isdecimal, endings), key=int)
        return [Column(self.numbered + number, optional=True) for number in numbers]

    def all_columns(self) -> list[Column]:
        """`columns`, and then those of `more_columns` that have other names."""
        by_name = {column.name: column for column in self.columns}
        if self.more_columns is not None:
            for column in self.more_columns():
                by_name.setdefault(column.name, column)
        return list(by_name.values())

    def describe(self) -> str:
        """Its columns in a line, with the optional ones in brackets."""
        names = [column.name for column in self.columns if not column.optional]
        if self.position:
            names.append("[x, y or lat, lon]" if self.position == "optional" else "x, y or lat, lon")
        names += [f"[{column.name}]" for column in self.columns if column.optional]
        text = ", ".join(names)
        return f"{text} (optional file)" if self.optional else text


TRACKS = Table(
    "tracks",
    (
        Column("track", "name"),
        Column("time", "time"),
        Column("z", optional=True, quantity="length"),
        Column("radius95", optional=True, quantity="length"),
        Column("parent", "name", optional=True),
        Column("merged_into", "name", optional=True),
    ),
    position=True,
    unchecked=(
        *(Column(name, quantity="speed") for name in ("vx", "vy", "vz")),
        *(Column(name, quantity="area") for name in ("var_x", "cov_xy", "var_y")),
        Column("width", quantity="length"),
        Column("height", quantity="length", beside=("width",)),
        Column("length", quantity="length", beside=("width",)),
        Column("heading", quantity="degrees", beside=("length",)),
    ),
)


def labelled(table: Table) -> Table:
    """The layout of `labels.csv` and `associations.csv`, from that of the observations."""
    return replace(table, columns=(*table.columns, Column("label", "name", blank=True)))


def reject(where: str, cells: pd.Series, bad: Any, cause: str | Callable[[Any], str]) -> None:
    """Raise an `InputError` for the first bad row, if there is one.

    Args:
        where: How the message names the table.
        cells: The column that is at fault, indexed by row number.
        bad: (rows,) whether each row is bad.
        cause: The message, in which `{}` stands for the cell; or a function that makes it from the cell.
    """
    bad_rows = np.flatnonzero(bad)
    if len(bad_rows) == 0:
        return
    cell = cells.iloc[bad_rows[0]]
    if callable(cause):
        message = cause(cell)
    else:
        shown = repr(cell) if isinstance(cell, str) else str(cell)
        message = cause.replace("{}", shown)
    if len(bad_rows) > 1:
        message += f" ({len(bad_rows)} such rows)"
    raise InputError(f"{where}, row {cells.index[bad_rows[0]]}: {message}")


def conform(frame: pd.DataFrame, table: Table, where: str, *, gaps: bool = False) -> pd.DataFrame:
    """A copy of `frame` in which the columns of a layout are checked and converted.

    Args:
        frame: Its cells may be text or values.
        table: The layout.
        where: How messages name the table.
        gaps: Whether any number or time may be blank.
    """
    columns = table.all_columns() + table.numbered_columns(frame.columns)
    space = Space.of(frame.columns) if table.position else None
    if space is not None:
        columns += [Column(name, blank=table.position == "optional") for name in space.columns]
    elif table.position not in (False, "optional"):
        hint = _describe_header(frame) + _mapping_advice("x")
        raise InputError(f"{where}: the position columns x, y or lat, lon are missing; {hint}")

    frame = frame.copy(deep=not COPIES_ON_WRITE)
    for column in columns:
        if column.name in frame.columns:
            cells = frame[column.name]
            converted = _convert(cells, column, where, gaps=gaps)
            if converted is not cells:
                frame[column.name] = converted
        elif not column.optional:
            hint = _missing_column_hint(frame, column.name, columns)
            raise InputError(f"{where}: the column {column.name!r} is missing; {hint}")

    if space is GLOBE:
        lat = frame["lat"]
        lon = frame["lon"]
        reject(where, lat, lat.abs() > 90, "lat {} is not between -90 and 90; are lat and lon swapped?")
        reject(where, lon, lon.abs() > 720, "lon {} is not between -720 and 720; is it a fill value?")
        if (lon.abs() > 360).any():  # a track that was unwrapped, and has run on into a second turn
            frame["lon"] = lon.mask(lon.abs() > 360, lon - 360 * np.sign(lon))
    if table.unordered and space is not None:
        return frame.sort_values(list(space.columns), kind="stable")
    return frame


def conform_tracks(frame: pd.DataFrame, where: str) -> pd.DataFrame:
    """`conform` for a method's estimate, which may have no gaps."""
    tracks = conform(frame, TRACKS, where)
    check_one_place_at_a_time(tracks, where)
    return tracks


def check_one_place_at_a_time(tracks: pd.DataFrame, where: str) -> None:
    """Refuse a track that has two rows at the same time."""
    track_numbers = pd.factorize(tracks["track"])[0]
    keys = pd.DataFrame({"track": track_numbers, "time": tracks["time"].array})
    repeats = repeated(keys, ["track", "time"])
    reject(where, tracks["track"], repeats, "track {} has a second row at this time")


def is_placed(table: pd.DataFrame, space: Space) -> Bools:
    """Whether each row has both coordinates of its position."""
    first, second = space.columns
    return np.asarray(table[first].notna().to_numpy() & table[second].notna().to_numpy())


def as_listed(names: pd.Series, listed: Collection[str]) -> pd.Series:
    """Spell each name as it is `listed`, if the two differ only as 7.0 does from 7.

    pandas writes whole numbers with ".0" in a column that has blanks.
    """
    spellings = {name.removesuffix(".0"): name for name in listed}
    spellings |= {name: name for name in listed}  # an exact match comes first

    respelt = {}
    for name in names.unique():
        if name in spellings:
            respelt[name] = spellings[name]
        else:
            respelt[name] = spellings.get(name.removesuffix(".0"), name)
    unchanged = all(old == new for old, new in respelt.items())
    return names if unchanged else names.map(respelt)


def _missing_column_hint(frame: pd.DataFrame, name: str, expected: list[Column]) -> str:
    expected_names = {column.name for column in expected}
    extra_headers = [str(header) for header in frame.columns if header not in expected_names]
    similar = get_close_matches(name, extra_headers, n=1)
    hint = f"is it {similar[0]!r}?" if similar else _describe_header(frame)
    return hint + _mapping_advice(name)


def _mapping_advice(name: str) -> str:
    return f' (to use another header, set columns.{name} = "..." under [files], or give --read columns.{name}=...)'


def _describe_header(frame: pd.DataFrame) -> str:
    headers = ", ".join(repr(str(name)) for name in frame.columns)
    return f"the header has {headers or 'no columns'}"


def _convert(cells: pd.Series, column: Column, where: str, *, gaps: bool) -> pd.Series:
    """A column as names, timestamps or numbers. If it needs no change, the same object is returned."""
    required = not (column.optional or column.blank)
    if column.kind == "name":
        return _convert_names(cells, column.name, where, required=required)
    if column.kind != "integer" and _has_numpy_kind(cells, "iuf") and np.isfinite(cells.to_numpy()).all():
        return cells

    if column.kind == "time" and cells.dtype.kind == "O" and starts_with_an_instant(cells):
        cells = _convert_instants(cells, column.name, where)
    blank = blank_cells(cells, words=True)
    if required and not gaps:
        reject(where, cells, blank, f"{column.name} is empty")
    if column.kind == "time" and is_dated(cells):
        return cells

    if not blank.any():
        numbers = _checked_numbers(cells, column, where)
        return numbers.astype(np.int64) if column.kind == "integer" else numbers
    numbers = _checked_numbers(cells[~blank], column, where)
    # A gap must not turn frame numbers into floats.
    are_frame_numbers = column.kind == "time" and required and _are_integers(numbers)
    return _among_blanks(numbers, blank, cells.index, integer=column.kind == "integer" or are_frame_numbers)


def _has_numpy_kind(cells: pd.Series, kinds: str) -> bool:
    """Whether a column has one of those kinds of NumPy's types, and not a type of pandas' that can hold blanks."""
    return isinstance(cells.dtype, np.dtype) and cells.dtype.kind in kinds


def _convert_names(cells: pd.Series, name: str, where: str, *, required: bool) -> pd.Series:
    if _has_numpy_kind(cells, "iu"):  # it is quicker to spell each distinct number once
        codes, distinct = pd.factorize(cells)
        return pd.Series(distinct.astype(str).take(codes), cells.index, name=cells.name)
    blank = blank_cells(cells, words=False)
    if required:
        reject(where, cells, blank, f"{name} is empty")
    return as_names(cells, blank)


def _convert_instants(cells: pd.Series, name: str, where: str) -> pd.Series:
    """ISO 8601 text as timestamps. Successive rows often share a time, so each run of them is parsed once."""
    texts, run_lengths = runs(as_texts(cells))
    parsed = parse_instants(texts.tolist())

    malformed = ~parsed.valid
    malformed[~parsed.valid] = [not is_blank(text) for text in texts[~parsed.valid]]
    cause = f"{name} {{}} is not an ISO 8601 date or instant such as 2009-01-23T06:30:00"
    reject(where, cells, np.repeat(malformed, run_lengths), cause)

    first_is_zoned = parsed.zoned[parsed.valid.argmax()]
    unlike_first = parsed.valid & (parsed.zoned != first_is_zoned)
    cause = f"{name} {{}} mixes times with and without a time zone"
    reject(where, cells, np.repeat(unlike_first, run_lengths), cause)
    return pd.Series(parsed.stamps().repeat(run_lengths), index=cells.index)


def _checked_numbers(cells: pd.Series, column: Column, where: str) -> pd.Series:
    """Cells that are not blank as finite numbers, which must be whole in an integer column."""
    numbers = cells if cells.dtype.kind in "iuf" else as_numbers(cells)
    values = numbers.to_numpy(np.float64)

    expected = "a number"
    if column.kind == "time" and np.isnan(values[:1]).all():  # the first cell may be meant as a date
        expected = "a number or an ISO 8601 date such as 2009-01-23"
    reject(where, cells, ~np.isfinite(values), f"{column.name} {{}} is not {expected}")

    if column.kind == "integer":
        reject(where, cells, values % 1 != 0, f"{column.name} {{}} is not a whole number")
        too_large = numbers.abs() > MAX_EXACT_INTEGER
        reject(where, cells, too_large, f"{column.name} {{}} is too large; is it a fill value?")
    return numbers


def _are_integers(numbers: pd.Series) -> bool:
    if numbers.dtype.kind == "i":
        return True
    values = numbers.to_numpy(np.float64)
    return bool(np.all((values % 1 == 0) & (np.abs(values) <= MAX_EXACT_INTEGER)))


def _among_blanks(numbers: pd.Series, blank: Bools, index: pd.Index, *, integer: bool) -> pd.Series:
    """A column that has the `numbers` in the rows that are not `blank`."""
    if integer:
        integers = np.zeros(len(blank), np.int64)
        integers[~blank] = numbers.to_numpy(np.int64)
        return pd.Series(pd.arrays.IntegerArray(integers, blank), index)
    floats = np.full(len(blank), np.nan)
    floats[~blank] = numbers.to_numpy(np.float64)
    return pd.Series(floats, index)
