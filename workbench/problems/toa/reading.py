"""The forms that arrivals may come in: their own table, Raven's selections, or time differences."""

import warnings
from contextlib import suppress
from decimal import Decimal, InvalidOperation

import numpy as np
import pandas as pd

from ...core.clock import REMAINDER
from ...core.errors import unknown
from ...core.tables import reject
from ...files.loading import Reading
from ...files.reader import find_table, read_table
from . import differences, raven
from .observations import NEGLIGIBLE

SAMPLE = 100  # the last rows, which show how large the times are


def read(reading: Reading) -> None:
    path = reading.paths["arrivals"]
    other = find_table(reading.folder, "differences")
    if not path.exists() and other.exists():
        table = read_table(other, differences.LAYOUT, reading.dialect, text=False)
        _check_sensors(table, reading.table("sensors"), str(other))
        reading.frames["arrivals"] = differences.arrivals_from_differences(table, str(other))
        reading.paths["arrivals"] = other
        return
    raven.read(reading)
    if other.exists():
        reading.warnings.append(f"{other} is not used, since {path} is there")
    if "arrivals" not in reading.frames:
        _keep_digits(reading)


def _check_sensors(pairs: pd.DataFrame, sensors: pd.DataFrame, where: str) -> None:
    """While the rows are still those of the file."""
    if "sensor" in sensors:
        for column in pairs.columns.intersection(["sensor", "reference"]):
            strange = ~pairs[column].isin([*sensors["sensor"], ""])
            reject(where, pairs[column], strange, lambda cell: unknown("sensor", cell, sensors["sensor"]))


def _keep_digits(reading: Reading) -> None:
    """Seconds since 1970 with nine decimals have more digits than a float, so the rest get a column of their own."""
    arrivals = reading.table("arrivals", text=False)
    if REMAINDER in arrivals or "time" not in arrivals:
        return
    last = pd.to_numeric(arrivals["time"].tail(SAMPLE), errors="coerce").abs().max()  # NaN of dates, which keep theirs
    if not np.spacing(float(last)) > NEGLIGIBLE * reading.model.sigma:
        return
    cells = arrivals["time"]
    if cells.dtype.kind != "O":
        with warnings.catch_warnings(action="ignore"):  # they have been given once
            cells = read_table(reading.paths["arrivals"], reading.layouts["arrivals"], reading.dialect)["time"]
    with suppress(ValueError, InvalidOperation):  # of a cell that the dataset will name
        exact = [Decimal(cell or 0) for cell in cells]
        if any(time != Decimal(repr(float(time))) for time in exact):  # or else they were floats already
            arrivals[REMAINDER] = [float(time - Decimal(float(time))) for time in exact]
