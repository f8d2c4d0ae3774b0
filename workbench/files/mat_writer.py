"""Writing `.mat` files of version 5, for MATLAB and Octave. A table is a struct of columns.

A file is a header and then one array for each variable. An array is an element that holds further elements: its class,
its shape, its name and its values. SciPy's writer is not used, since Octave cuts its texts short unless they are ASCII.
"""

import re
import struct
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core.cells import as_texts
from ..core.clock import REMAINDER, Clock, is_dated, remainders, seconds
from ..core.tables import MAX_EXACT_INTEGER

HEADER = b"MATLAB 5.0 MAT-file, from the tracking workbench".ljust(124) + b"\x00\x01IM"  # version 1, little-endian
NAME_BYTES = 64  # of a field, with a closing zero

# The format's codes for the types of elements, and for the classes of arrays.
INT8 = 1
UINT8 = 2
INT32 = 5
UINT32 = 6
FLOAT64 = 9
ARRAY = 14
UTF16 = 17
CELL = 1
STRUCT = 2
CHAR = 4
DOUBLE = 6
LOGICAL = 0x209  # bytes, with a flag


def write_mat(variables: Mapping[str, Any], path: Path, clock: Clock) -> None:
    """Write tables and plain values. Numbers become doubles, None becomes [], and a dict becomes a struct."""
    with path.open("wb") as file:
        file.write(HEADER)
        for name, value in variables.items():
            is_table = isinstance(value, pd.DataFrame)
            file.write(_encoded(_columns_of(value, clock) if is_table else value, _identifier(name)))


def _encoded(value: Any, name: str = "") -> bytes:
    """A NumPy array becomes a column, and a list a row: of doubles if it holds only numbers, and otherwise of cells."""
    if isinstance(value, str):
        return _text(value, name)
    if isinstance(value, bool):
        return _array(LOGICAL, (1, 1), name, _element(UINT8, bytes([value])))
    if isinstance(value, int | float):
        return _encoded([float(value)], name)
    if value is None:
        return _array(DOUBLE, (0, 0), name, _element(FLOAT64, b""))
    if isinstance(value, Mapping):
        fields = b"".join(_identifier(field).encode().ljust(NAME_BYTES, b"\0") for field in value)
        field_size = struct.pack("<HHi", INT32, 4, NAME_BYTES)  # in the short form of an element
        return _array(STRUCT, (1, 1), name, field_size, _element(INT8, fields), *map(_encoded, value.values()))

    shape = (len(value), 1) if isinstance(value, np.ndarray) else (1, len(value))
    is_numeric = value.dtype.kind == "f" if isinstance(value, np.ndarray) else set(map(type, value)) <= {int, float}
    if is_numeric:
        return _array(DOUBLE, shape, name, _element(FLOAT64, np.asarray(value, "<f8").tobytes()))
    return _array(CELL, shape, name, *map(_encoded, value))


@lru_cache(maxsize=1024)  # a long column has few distinct texts
def _text(text: str, name: str) -> bytes:
    units = text.encode("utf-16-le")
    return _array(CHAR, (1, len(units) // 2) if text else (0, 0), name, _element(UTF16, units))


def _array(kind: int, shape: tuple[int, int], name: str, *values: bytes) -> bytes:
    description = [
        _element(UINT32, struct.pack("<II", kind, 0)),
        _element(INT32, struct.pack("<ii", *shape)),
        _element(INT8, name.encode()),
    ]
    return _element(ARRAY, b"".join([*description, *values]))


def _element(kind: int, contents: bytes) -> bytes:
    """Its type and its length, and then its contents, padded to a multiple of 8 bytes."""
    return struct.pack("<II", kind, len(contents)) + contents + bytes(-len(contents) % 8)


def _columns_of(table: pd.DataFrame, clock: Clock) -> dict[str, np.ndarray]:
    """Dates come twice: as seconds since 1970, and in `<name>_text`. What a double cannot hold of `time` is added."""
    columns = {}
    for name, cells in table.items():
        if is_dated(cells):
            columns[f"{name}"] = seconds(cells)
            columns[f"{name}_text"] = as_texts(clock.text(cells))
        elif pd.api.types.is_numeric_dtype(cells):
            columns[f"{name}"] = cells.to_numpy(np.float64, na_value=np.nan)
        else:
            columns[f"{name}"] = as_texts(cells)
    if "time" in table and REMAINDER not in table and _is_finer_than_doubles(table["time"]):
        columns[REMAINDER] = remainders(table)
    return columns


def _is_finer_than_doubles(times: pd.Series) -> bool:
    if is_dated(times):
        return bool(times.dt.nanosecond.any())
    return times.dtype.kind == "i" and bool((times.abs() > MAX_EXACT_INTEGER).any())


def _identifier(name: object) -> str:
    """A name as MATLAB allows it for a field."""
    identifier = re.sub(r"\W", "_", str(name), flags=re.ASCII)
    if not identifier[:1].isalpha():
        identifier = f"x{identifier}"
    return identifier[: NAME_BYTES - 1]
