"""Reading MATLAB's `.mat` files of versions 5 to 7, which Octave also writes. A table is a struct of columns."""

import io
from collections.abc import Mapping, Sequence
from numbers import Real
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


def table_from(structs: Sequence[Mapping[str, Any]], where: str) -> pd.DataFrame:
    """The table of some structs of columns, one below the other. A field that is empty or absent is blank there."""
    columns: dict[str, list[Any]] = {name: [] for struct in structs for name in struct}
    for struct in structs:
        cells = {name: _cells_of(values, f"{where}.{name}") for name, values in struct.items()}
        lengths = {name: len(values) for name, values in cells.items() if values}
        if len(set(lengths.values())) > 1:
            listed = ", ".join(f"{name} has {length}" for name, length in lengths.items())
            raise InputError(f"{where}: its columns differ in length: {listed}")
        blanks = [None] * max(lengths.values(), default=0)
        for name, column in columns.items():
            column.extend(cells.get(name) or blanks)

    table = pd.DataFrame({name: _as_column(cells) for name, cells in columns.items()})
    return table.set_axis(table.index + 1)  # messages count rows as MATLAB does


def _cells_of(values: Any, where: str) -> list[Any]:
    """The elements of a vector, of a cell array or of a matrix of characters, with None for an empty one."""
    array = np.atleast_1d(np.asarray(values, object))
    cells = [None if isinstance(cell, np.ndarray) and cell.size == 0 else cell for cell in array.ravel()]
    if (array.ndim > 1 and cells) or not all(isinstance(cell, str | Real | None) for cell in cells):
        raise InputError(f"{where}: it must be one column of real numbers or of texts")
    return [cell.strip() if isinstance(cell, str) else cell for cell in cells]


def _as_column(cells: list[Any]) -> pd.Series:
    """Numbers become floats, since a file may store doubles as the narrowest integers that hold them."""
    cells = [None if cell == "" else cell for cell in cells]
    has_text = any(isinstance(cell, str) for cell in cells)
    return pd.Series(cells, dtype=object if has_text else np.float64)
