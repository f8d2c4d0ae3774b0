"""Rows that are in a table more than once, as when a file was pasted twice or two exports overlap.

Equal rows may also be honest, since two targets can give one reading if it is coarsely rounded. Two things tell a copy
from that. Chance does not double every row of a time. And for each pair that it makes equal, it makes several that
differ only in their last digits: about 9 if a reading is one number, and 99 if it is two. So equal rows are copies if
they outnumber those near ones.
"""

import numpy as np
import pandas as pd

from .arrays import Bools, Floats, Ints
from .sorting import repeated
from .space import Space
from .tables import Table

MOST_DECIMALS = 9
FEW_PAIRS = 5  # in a padded table, so many may coincide exactly, as the signals of two beacons can


def repeats_in(table: pd.DataFrame, layout: Table) -> Bools:
    """(rows,) whether each row of a converted table is a copy of an earlier one, and so is to be skipped."""
    is_copy = np.zeros(len(table), bool)
    if layout.repeats == "kept":
        return is_copy
    columns = [column for column in layout.all_columns() if column.name in table]
    space = Space.of(table.columns) if layout.position else None
    position = list(space.columns) if space else []
    known = [*position, *(column.name for column in columns)]
    if not repeated(table, known).any():
        return is_copy

    others = [cells.astype(str) for name, cells in table.items() if name not in known and not _numbers_rows(cells)]
    rows = table[known].assign(**{f"other {index}": cells.array for index, cells in enumerate(others)})
    readings = [*position, *(column.name for column in columns if column.kind == "number")]
    has_reading = rows[readings].notna().any(axis=1).to_numpy() if readings else np.ones(len(rows), bool)
    is_copy = _copies_of_whole_times(rows, has_reading)

    remaining = np.flatnonzero(~is_copy & has_reading)
    if layout.repeats == "padded":
        remaining = remaining[~_is_padding(rows.iloc[remaining], readings)]
    rows = rows.iloc[remaining]
    is_equal = rows.duplicated().to_numpy()
    if layout.repeats == "padded" and is_equal.sum() <= FEW_PAIRS:
        return is_copy
    distinct = rows[~is_equal]
    coarse = distinct.assign(**{name: _without_last_digit(distinct[name].to_numpy(np.float64)) for name in readings})
    if coarse.duplicated().sum() < is_equal.sum():
        is_copy[remaining[is_equal]] = True
    return is_copy


def _numbers_rows(cells: pd.Series) -> bool:
    """Whether a column of the user's just gives each row a number or a name of its own."""
    return cells.dtype.kind != "f" and not cells.astype(str).duplicated().any()


def _copies_of_whole_times(rows: pd.DataFrame, has_reading: Bools) -> Bools:
    """If every row of a time is there k times, or a multiple of k, then all but one in k are copies."""
    equals = rows.groupby(list(rows.columns), dropna=False, sort=False)
    group = equals.ngroup().to_numpy()
    place_in_group = equals.cumcount().to_numpy()
    counts = np.bincount(group)[group]
    is_original = (place_in_group == 0) & has_reading

    time = pd.factorize(rows["time"])[0] if "time" in rows else np.zeros(len(rows), np.int64)
    by_time = _common_factors(counts, time, is_original)
    of_table = _common_factors(counts, np.zeros_like(time), is_original)
    return np.asarray(place_in_group >= counts // np.maximum(by_time, of_table))


def _common_factors(counts: Ints, part: Ints, is_original: Bools) -> Ints:
    """(rows,) the greatest common divisor of the counts in each row's part; 1 if that part has only one reading."""
    factors = np.zeros(part.max() + 1, np.int64)
    np.gcd.at(factors, part, counts)
    factors[np.bincount(part, is_original) < 2] = 1
    return factors[part]


def _is_padding(rows: pd.DataFrame, readings: list[str]) -> Bools:
    """Whether each row's reading is one that is copied again and again, as a fill value is."""
    reading = rows.groupby(readings, dropna=False, sort=False).ngroup().to_numpy()
    return np.asarray(np.bincount(reading, rows.duplicated())[reading] > 1)


def _without_last_digit(values: Floats) -> Floats:
    """The values in tens of the last decimal place that they are written to, rounded down; or as they are."""
    for decimals in range(MOST_DECIMALS + 1):
        if np.array_equal(values.round(decimals), values, equal_nan=True):
            return np.asarray(np.floor(np.round(values * 10**decimals) / 10))
    return values
