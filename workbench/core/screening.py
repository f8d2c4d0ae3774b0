"""Rows that hold no measurement. They keep their place in a table, and no method or metric sees them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from . import lineage
from .arrays import Bools
from .errors import InputError, warn
from .space import Space
from .tables import TRACKS, Table, as_listed, check_one_place_at_a_time, conform, is_placed

FEW = 0.25  # of the rows; if more lack a column that is `all_or_none`, it is the column that is at fault
MASKED = {"i": "Int64", "b": "boolean"}  # the types that can hold blanks, by the kind of those that cannot


class Screened(NamedTuple):
    """A conformed table, with all its rows."""

    table: pd.DataFrame
    kept: Bools  # whether each row holds a measurement
    warning: str  # of the others; "" if there are none


def screen(frame: pd.DataFrame, layout: Table, where: str) -> Screened:
    """`conform`, but a row may lack its measurement. A table that has only such rows is refused."""
    table = conform(frame, layout, where, gaps=True)
    kept = np.ones(len(table), bool)
    causes = []
    for cause, lacking in _faults(table, layout):
        if len(rows := np.flatnonzero(lacking & kept)):
            kept[rows] = False
            count = f"{len(rows)} rows, first " if len(rows) > 1 else ""
            causes.append(f"{cause} in {count}row {table.index[rows[0]]}")
    if not causes:
        return Screened(table, kept, "")
    if not kept.any():
        raise InputError(f"{where}: no row holds a measurement: {'; '.join(causes)}")
    skipped = f"{np.sum(~kept)} of {len(kept)} rows {'is' if np.sum(~kept) == 1 else 'are'} skipped"
    return Screened(table, kept, f"{where}: {skipped}: {'; '.join(causes)}")


def measured_rows(frame: pd.DataFrame, layout: Table, where: str) -> pd.DataFrame:
    """`screen`, for a caller that needs no place kept for the other rows. It warns of those."""
    table, kept, warning = screen(frame, layout, where)
    if not warning:
        return table
    warn(warning)
    return only(table, kept)


def screen_tracks(frame: pd.DataFrame, where: str) -> pd.DataFrame:
    """A user's estimate or truth, checked, less any rows without a time or a position, of which it warns."""
    table = measured_rows(frame, TRACKS, where)
    check_one_place_at_a_time(table, where)
    kin = {name: as_listed(table[name], set(table["track"].unique())) for name in lineage.COLUMNS if name in table}
    return table.assign(**kin) if kin else table


def only(table: pd.DataFrame, kept: Bools) -> pd.DataFrame:
    """The `kept` rows, with the plain types that they would have had without the others."""
    rows = table[kept]
    full = [name for name, cells in rows.items() if str(cells.dtype) in MASKED.values() and cells.notna().all()]
    return rows.astype({name: rows[name].dtype.type for name in full})


def spread(rows: pd.DataFrame, kept: Bools) -> pd.DataFrame:
    """The inverse of `only`: the `rows` at the places that are `kept`, and blanks between them."""
    masked = {name: MASKED[cells.dtype.kind] for name, cells in rows.items() if cells.dtype.kind in MASKED}
    whole = rows.astype(masked).set_axis(pd.Index(np.flatnonzero(kept))).reindex(pd.RangeIndex(len(kept)))
    return whole.fillna({name: "" for name, cells in rows.items() if pd.api.types.is_string_dtype(cells)})


def _faults(table: pd.DataFrame, layout: Table) -> Iterator[tuple[str, Bools]]:
    """Each cause for which rows may hold no measurement, with those rows."""
    space = Space.of(table.columns) if layout.position else None
    placed = np.zeros(len(table), bool) if space is None else is_placed(table, space)
    columns = [column for column in layout.columns if column.name in table and column.kind != "name"]
    for column in columns:
        blank = table[column.name].isna().to_numpy()
        if not (column.optional or column.blank) or (column.all_or_none and blank.sum() <= FEW * len(blank)):
            yield f"{column.name} is empty", blank
    if layout.instead and set(layout.instead) <= set(table):
        lacking = table[list(layout.instead)].isna().to_numpy().any(axis=1)
        yield f"there is neither a position nor {' and '.join(layout.instead)}", lacking & ~placed
    elif space is not None and (layout.position != "optional" or layout.instead):
        yield f"{' or '.join(space.columns)} is empty", ~placed
    for column in (column for column in columns if column.sign):
        values = table[column.name].to_numpy(np.float64)
        wrong, cause = (values <= 0, "not positive") if column.sign == "positive" else (values < 0, "negative")
        yield f"{column.name} is {cause}", wrong & ~placed if column.name in layout.instead else wrong
