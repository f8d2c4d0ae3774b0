"""Which cells of a column are blank, and the column as text, names or numbers. `tables` does the checking."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from .arrays import Bools
from .clock import ISO

# What stands for a missing number or time, in any case: words, dashes and a spreadsheet's errors.
BLANKS = {"", "na", "n/a", "nan", "-nan", "nat", "<na>", "null", "none"}
BLANKS |= {"-", "--", "\u2013", "\u2014"}
BLANKS |= {"#n/a", "#div/0!", "#value!", "#num!", "#ref!"}


def is_blank(cell: object) -> bool:
    """Whether a cell that should hold a number or a time says that there is none."""
    return str(cell).strip().lower() in BLANKS


def blank_cells(cells: pd.Series, *, words: bool) -> Bools:
    """Whether each cell is empty. With `words`, the other `BLANKS` count too, such as NaN and n/a."""
    if cells.dtype.kind != "O":
        return cells.isna().to_numpy()
    texts = as_texts(cells)
    if words:
        return np.fromiter(map(is_blank, texts), bool, len(texts))
    return ~texts.astype(bool)


def first_filled(cells: Iterable[object]) -> object:
    """The first cell that is not blank, or "" if all are."""
    for cell in cells:
        if not is_blank(cell):
            return cell
    return ""


def starts_with_an_instant(cells: pd.Series) -> bool:
    """Whether the first cell that is not blank is an ISO 8601 date or instant."""
    return ISO.fullmatch(str(first_filled(cells))) is not None


def as_texts(cells: pd.Series) -> np.ndarray:
    """The cells as an array of strings, with "" for those that are missing."""
    objects = np.asarray(cells.array, object)
    if pd.api.types.infer_dtype(objects, skipna=False) == "string":
        return objects
    texts = np.asarray(cells.astype(str).array, object)
    return np.where(cells.isna(), "", texts)


def as_names(cells: pd.Series, blank: Bools) -> pd.Series:
    """The cells as a column of strings, with "" for those that are `blank`."""
    if cells.dtype.kind == "f" and (cells.dropna() % 1 == 0).all():  # blanks turned whole numbers into floats
        cells = cells.astype("Int64")
    names = cells.astype(str)
    return names.mask(blank, "") if blank.any() else names


def as_numbers(cells: pd.Series) -> pd.Series:
    """The cells as integers if all are such, and otherwise as floats, with NaN for what is no number."""
    numbers = pd.to_numeric(cells, errors="coerce")
    if numbers.dtype.kind in "iu":
        return numbers
    # pandas' own parser can be off in the last digit, which would make a saved dataset differ from its source.
    numerals = cells.where(numbers.notna())
    return numerals.astype(object).astype(np.float64)
