"""Rows that hold no measurement, or repeat one, or are astray. They stay in place, and no method sees them."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from . import lineage
from .arrays import Bools
from .errors import InputError, warn
from .repeats import repeats_in
from .space import Space
from .strays import strays_in
from .tables import TRACKS, Column, Table, as_listed, check_one_place_at_a_time, conform, is_placed

# If a larger share of the rows lacks a column that is `all_or_none`, the column is at fault, and not the rows.
MAX_SKIPPED_SHARE = 0.25
NULLABLE_TYPES = {"i": "Int64", "b": "boolean"}  # pandas' types that can hold blanks, by NumPy's kind
MOST_NAMED_ROWS = 10


class Screened(NamedTuple):
    """The result of `screen`.

    Attributes:
        table: The converted table, with all its rows.
        has_measurement: (rows,) whether each row holds a measurement.
        warning: A message about the other rows, or "" if there are none.
    """

    table: pd.DataFrame
    has_measurement: Bools
    warning: str


def screen(frame: pd.DataFrame, layout: Table, where: str) -> Screened:
    """Like `conform`, but a row may lack its measurement. A table that has only such rows is refused."""
    table = conform(frame, layout, where, gaps=True)

    has_measurement = np.ones(len(table), bool)
    causes = []
    for cause, faulty in _faults(table, layout):
        rows = np.flatnonzero(faulty & has_measurement)  # a row counts only under its first fault
        if len(rows) == 0:
            continue
        has_measurement[rows] = False
        place = f"row {table.index[rows[0]]}"
        if len(rows) > 1:
            place = f"{len(rows)} rows, first {place}"
        causes.append(f"{cause} in {place}")
    if not causes:
        return Screened(table, has_measurement, "")

    explanation = "; ".join(causes)
    if not has_measurement.any():
        raise InputError(f"{where}: no row holds a measurement: {explanation}")
    skipped_count = np.sum(~has_measurement)
    verb = "is" if skipped_count == 1 else "are"
    warning = f"{where}: {skipped_count} of {len(table)} rows {verb} skipped: {explanation}"
    return Screened(table, has_measurement, warning)


def trusted_rows(
    screened: Screened, layout: Table, where: str, within_limits: Callable[[pd.DataFrame], Mapping[str, Bools]]
) -> tuple[Bools, list[str]]:
    """(rows,) whether each holds a measurement that is neither a repeat nor a stray; and the warnings of those two.

    `within_limits` is that of `strays_in`.
    """
    table = screened.table
    is_kept = screened.has_measurement.copy()
    warnings = []

    def kept_rows() -> pd.DataFrame:
        return table if is_kept.all() else select_rows(table, is_kept)

    repeats = np.flatnonzero(is_kept)[repeats_in(kept_rows(), layout)]
    if len(repeats):
        is_kept[repeats] = False
        count = f"{len(repeats)} of {len(table)} rows"
        warnings.append(
            f"{where}: {count} repeat an earlier row, and are skipped (first: row {table.index[repeats[0]]})"
        )

    candidates = np.flatnonzero(is_kept)
    for name, is_stray in strays_in(kept_rows(), layout, within_limits):
        strays = candidates[is_stray & is_kept[candidates]]
        if len(strays):
            is_kept[strays] = False
            rows = ", ".join(f"row {number}" for number in table.index[strays[:MOST_NAMED_ROWS]])
            if len(strays) > MOST_NAMED_ROWS:
                rows += f" and {len(strays) - MOST_NAMED_ROWS} more"
            verb = "is skipped, since its" if len(strays) == 1 else "are skipped, since their"
            warnings.append(f"{where}: {rows} {verb} {name} is far from all the rest; is it a fill value?")
    return is_kept, warnings


def measured_rows(frame: pd.DataFrame, layout: Table, where: str) -> pd.DataFrame:
    """The converted rows that hold a measurement. Any others are dropped with a warning."""
    screened = screen(frame, layout, where)
    if not screened.warning:
        return screened.table
    warn(screened.warning)
    return select_rows(screened.table, screened.has_measurement)


def screen_tracks(frame: pd.DataFrame, where: str) -> pd.DataFrame:
    """Check a user's estimate or truth. Rows without a time or a position are dropped with a warning."""
    table = measured_rows(frame, TRACKS, where)
    check_one_place_at_a_time(table, where)
    for column in lineage.COLUMNS:
        if column in table:
            track_names = set(table["track"].unique())
            table = table.assign(**{column: as_listed(table[column], track_names)})
    return table


def select_rows(table: pd.DataFrame, selected: Bools) -> pd.DataFrame:
    """The `selected` rows. A column that is left without blanks gets back its plain NumPy type."""
    rows = table[selected]
    plain_types = {}
    for name, cells in rows.items():
        if str(cells.dtype) in NULLABLE_TYPES.values() and cells.notna().all():
            plain_types[name] = cells.dtype.type
    return rows.astype(plain_types)


def restore_rows(rows: pd.DataFrame, selected: Bools) -> pd.DataFrame:
    """The inverse of `select_rows`: the `rows` at the places that are `selected`, with blank rows between them."""
    nullable_types = {}
    text_blanks = {}
    for name, cells in rows.items():
        if cells.dtype.kind in NULLABLE_TYPES:
            nullable_types[name] = NULLABLE_TYPES[cells.dtype.kind]
        if pd.api.types.is_string_dtype(cells):
            text_blanks[name] = ""

    table = rows.astype(nullable_types)
    table = table.set_axis(pd.Index(np.flatnonzero(selected)))
    table = table.reindex(pd.RangeIndex(len(selected)))
    return table.fillna(text_blanks)


def _faults(table: pd.DataFrame, layout: Table) -> Iterator[tuple[str, Bools]]:
    """Each cause for which a row may hold no measurement, with a mask of the rows that it applies to."""
    columns = layout.all_columns()
    numeric_columns = [column for column in columns if column.name in table and column.kind != "name"]
    space = Space.of(table.columns) if layout.position else None
    placed = np.zeros(len(table), bool) if space is None else is_placed(table, space)
    sufficient = [column.name for column in numeric_columns if column.suffices]
    for column in numeric_columns:
        blank = table[column.name].isna().to_numpy()
        if column.all_or_none and column.name == "z" and sufficient:  # a bearing, say, needs no height
            blank = blank & (placed | table[sufficient].isna().to_numpy().all(axis=1))
        if _is_needed(column, blank):
            yield f"{column.name} is empty", blank

    # Each substitute for a position is one column, or several that stand together.
    substitutes: list[tuple[str, ...]] = [(column.name,) for column in columns if column.suffices]
    if layout.instead:
        substitutes.append(layout.instead)
    present = [names for names in substitutes if set(names) <= set(table)]
    if present:
        is_measured = placed.copy()
        for names in present:
            is_measured |= table[list(names)].notna().to_numpy().all(axis=1)
        described = " nor ".join(" and ".join(names) for names in present)
        yield f"there is neither a position nor {described}", ~is_measured
    elif space is not None and (layout.position != "optional" or substitutes):
        yield f"{' or '.join(space.columns)} is empty", ~placed

    for column in numeric_columns:
        if column.sign:
            cause, faulty = _wrong_signs(table[column.name], column)
            if column.suffices or column.name in layout.instead:  # a row that has a position does not use it
                faulty = faulty & ~placed
            yield cause, faulty


def _is_needed(column: Column, blank: Bools) -> bool:
    """Whether a row is skipped for being blank in this column."""
    if not (column.optional or column.blank):
        return True
    return column.all_or_none and bool(blank.sum() <= MAX_SKIPPED_SHARE * len(blank))


def _wrong_signs(cells: pd.Series, column: Column) -> tuple[str, Bools]:
    values = cells.to_numpy(np.float64)
    if column.sign == "positive":
        return f"{column.name} is not positive", values <= 0
    return f"{column.name} is negative", values < 0
