"""Reading MATLAB's `.mat` files of versions 5 to 7, which Octave also writes. A table is a struct of columns."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import InputError
from .decoding import read_bytes

SUFFIX = ".mat"
# The formats that are not read, by how they begin.
OTHER_FORMATS = {
    b"MATLAB 7.3": "MATLAB's version 7.3",
    b"\x89HDF": "HDF5",
    b"# ": "Octave's own text format",
    b"Octave-1": "Octave's own binary format",
}
HOW_TO_SAVE = "write it with save('-v7', ...)"


def read_mat(path: Path) -> dict[str, Any]:
    """A file's variables. A struct is a dict, a struct array a list of dicts, and no array has an axis of length 1."""
    from scipy.io import loadmat

    contents = read_bytes(path)
    for beginning, description in OTHER_FORMATS.items():
        if contents.startswith(beginning):
            raise InputError(f"{path}: it is in {description}, which is not read; {HOW_TO_SAVE}")
    try:
        variables = loadmat(io.BytesIO(contents), simplify_cells=True)
    except Exception as error:  # SciPy raises many kinds
        raise InputError(f"{path}: it is no .mat file, or is cut short ({error}); {HOW_TO_SAVE}") from None

    if any(type(value).__name__ == "MatlabOpaque" for value in variables.values()):
        raise InputError(
            f"{path}: it holds an object, such as a table, a string or a datetime, which only MATLAB reads; "
            "save a struct of numbers and cells of text, as from table2struct(t, 'ToScalar', true)"
        )
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def table_from(struct: Mapping[str, Any] | list[Mapping[str, Any]], where: str) -> pd.DataFrame:
    """The table of a struct of columns, or of a struct array with one element for each row. Rows count from 1."""
    if isinstance(struct, list):
        struct = {name: _as_cells([row[name] for row in struct]) for name in struct[0]}
    columns = {str(name).lower(): _column_from(values, f"{where}.{name}") for name, values in struct.items()}
    lengths = {name: len(values) for name, values in columns.items()}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"{where}: its columns differ in length: {listed}")
    table = pd.DataFrame(columns)
    return table.set_axis(table.index + 1)


def _as_cells(items: list[Any]) -> np.ndarray:
    """A cell array. NumPy would make a matrix of items that are arrays of one length."""
    cells = np.empty(len(items), object)
    for place, item in enumerate(items):
        cells[place] = item
    return cells


def _column_from(values: Any, where: str) -> pd.Series:
    """A vector of numbers, a cell array or a matrix of characters, as a column. An empty cell is blank."""
    array = np.atleast_1d(values)
    if array.size == 0:
        return pd.Series([], dtype=np.float64)
    if array.dtype.kind == "U":
        return pd.Series(np.char.strip(array), dtype=object)
    if array.ndim == 1 and array.dtype.kind in "iuf":
        return pd.Series(array.astype(np.float64))  # a file may store doubles as the narrowest integers that fit
    if array.ndim > 1 or array.dtype.kind != "O":
        raise InputError(f"{where}: it must be one column of real numbers or of texts, and is of size {array.shape}")

    cells = [None if np.size(cell) == 0 else cell for cell in array]
    if not all(isinstance(cell, str | int | float | None) for cell in cells):
        raise InputError(f"{where}: each of its elements must be one number or one text")
    has_text = any(isinstance(cell, str) for cell in cells)
    return pd.Series(cells, dtype=object if has_text else np.float64)
