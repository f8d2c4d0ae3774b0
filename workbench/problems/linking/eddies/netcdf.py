"""Opening a NetCDF file, and reading its attributes and numbers."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ....core.arrays import Floats
from ....core.errors import InputError

# The library's `Dataset` and `Variable`. It is slow to import, so it is loaded only when a file is opened.
File = Any
Variable = Any

_LOCK = threading.RLock()  # the NetCDF library is not safe in threads, and a Dask worker has several


@contextmanager
def opened(path: Path) -> Iterator[File]:
    """The file, open for reading. Any failure to read it, also within the `with`, becomes an `InputError`."""
    import netCDF4

    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        with _LOCK, netCDF4.Dataset(path.resolve()) as file:
            yield file
    except (OSError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read as NetCDF: {cause}") from None


def attribute(holder: File | Variable, name: str) -> str:
    """An attribute of a file or a variable as text, or "" if it has none of that name."""
    return str(getattr(holder, name, "")).strip()


def numbers(variable: Variable, index: Any = ...) -> Floats:
    """Its values, or a part of them, with NaN for those that are missing."""
    masked = np.ma.asarray(variable[index]).astype(float)
    return np.asarray(np.ma.filled(masked, np.nan))


def maps_like(file: File, height: Variable) -> list[Variable]:
    """The variables of a file whose last two dimensions are as long as those of `height`, which may be another's."""
    return [
        variable
        for variable in file.variables.values()
        if variable.ndim >= 2 and variable.shape[-2:] == height.shape[-2:] and variable.size
    ]


def first_map(variable: Variable) -> Floats:
    """Its last two dimensions, at the first place of any others: the first time, and the level at the surface."""
    firsts = (0,) * (variable.ndim - 2)
    return numbers(variable, (*firsts, ...))
