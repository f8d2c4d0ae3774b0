"""Opening a NetCDF file, and reading its attributes and numbers."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ....core.arrays import Floats
from ....core.errors import InputError

_ONE_AT_A_TIME = threading.RLock()  # the NetCDF library is not safe in threads, and a Dask worker has several


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    import netCDF4

    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        with _ONE_AT_A_TIME, netCDF4.Dataset(path.resolve()) as file:
            yield file
    except (OSError, RuntimeError) as error:
        raise InputError(f"{path}: cannot be read as NetCDF: {getattr(error, 'strerror', None) or error}") from None


def attribute(holder: Any, name: str) -> str:
    return str(getattr(holder, name, "")).strip()


def numbers(variable: Any, at: Any = ...) -> Floats:
    """Its values, or a part of them, with NaN for those that are missing."""
    return np.asarray(np.ma.filled(np.ma.asarray(variable[at]).astype(float), np.nan))
