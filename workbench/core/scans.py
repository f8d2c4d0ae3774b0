"""What the problems' streams share in reading the rows of one scan."""

import numpy as np

from .errors import InputError
from .stepping import Columns


def required(rows: Columns, table: str, *names: str) -> list[np.ndarray]:
    """Those columns. Rows that have no columns at all count as an empty table."""
    if not rows:
        return [np.zeros(0) for _ in names]
    for name in names:
        if name not in rows:
            raise InputError(f"the column {name!r} of {table} is missing")
    return [rows[name] for name in names]


def check_one_time(rows: Columns, time: float) -> None:
    """Refuse a row that has a time of its own, other than its scan's."""
    if "time" in rows and (rows["time"] != time).any():
        raise InputError("its time is not that of its scan")
