"""The forms that arrivals may come in: their own table, long or wide; Raven's selections; or time differences."""

import warnings
from decimal import Decimal, InvalidOperation
from pathlib import Path

import numpy as np
import pandas as pd

from ...core.clock import REMAINDER
from ...core.errors import unknown
from ...core.tables import Column, Table, reject
from ...files.loading import Reading
from ...files.reader import count_columns, find_table, read_table
from . import differences, raven, wide
from .observations import NEGLIGIBLE_ROUNDING

LONG = Table("arrivals", (Column("sensor", "name"), Column("time", "time")))
FEWEST_WIDE_COLUMNS = 3  # of sensors; fewer place nothing, and may have their names by chance
SAMPLED_ROWS = 100  # at the end of the table, which show how large the times are


def read(reading: Reading) -> None:
    """Put the table `arrivals` among the reading's frames, from whichever form the folder has."""
    arrivals_path = reading.paths["arrivals"]
    differences_path = find_table(reading.folder, "differences")
    if differences_path.exists() and not arrivals_path.exists():
        _read_differences(reading, differences_path)
        return

    raven.read(reading)
    if differences_path.exists():
        reading.warnings.append(f"{differences_path} is not used, since {arrivals_path} is there")
    if "arrivals" not in reading.frames and arrivals_path.exists():
        _read_if_wide(reading)
        _keep_digits(reading)


def _read_if_wide(reading: Reading) -> None:
    """Read `arrivals` if it has a column for each sensor, in place of a sensor and a time in each row."""
    path = reading.paths["arrivals"]
    if count_columns(path, LONG, reading.dialect) == len(LONG.columns):
        return
    sensors = [str(name) for name in reading.table("sensors", text=False).get("sensor", []) if name]
    dialect = reading.dialect.model_copy(update={"columns": wide.headers_from_r(sensors) | reading.dialect.columns})
    if count_columns(path, wide.layout(sensors, of_the_row=()), dialect) < FEWEST_WIDE_COLUMNS:
        return  # the dataset will say what the table lacks

    table = read_table(path, wide.layout(sensors), dialect)
    reading.dialect.dates = dialect.dates  # which the table may have shown
    reading.frames["arrivals"] = wide.arrivals(table, sensors)
    for header in wide.unused_headers(table, sensors):
        reading.warnings.append(f"{path}: the column {header!r} is not used, since no sensor has that name")


def _read_differences(reading: Reading, path: Path) -> None:
    table = read_table(path, differences.LAYOUT, reading.dialect, text=False)
    _check_sensors(table, reading.table("sensors"), str(path))
    reading.frames["arrivals"] = differences.arrivals_from_differences(table, str(path))
    reading.paths["arrivals"] = path


def _check_sensors(pairs: pd.DataFrame, sensors: pd.DataFrame, where: str) -> None:
    """Refuse an unknown sensor while the rows are still those of the file, so that the message can name its row."""
    if "sensor" not in sensors:
        return
    names = sensors["sensor"]
    for column in pairs.columns.intersection(["sensor", "reference"]):
        unlisted = ~pairs[column].isin([*names, ""])
        reject(where, pairs[column], unlisted, lambda cell: unknown("sensor", cell, names))


def _keep_digits(reading: Reading) -> None:
    """Seconds since 1970 with nine decimals have more digits than a float, so the rest get a column of their own."""
    arrivals = reading.table("arrivals", text=False)
    if REMAINDER in arrivals or "time" not in arrivals:
        return
    if not _floats_are_coarse(arrivals["time"], reading.model.sigma):
        return

    cells = arrivals["time"]
    if cells.dtype.kind != "O":  # they have been rounded already, so read them again as text
        with warnings.catch_warnings(action="ignore"):  # those have been given once
            as_text = read_table(reading.paths["arrivals"], reading.layouts["arrivals"], reading.dialect)
        cells = as_text["time"]

    try:
        exact_times = [Decimal(cell or 0) for cell in cells]
        if not all(map(_is_a_printed_float, exact_times)):
            arrivals[REMAINDER] = [float(time - Decimal(float(time))) for time in exact_times]
    except (ValueError, InvalidOperation):
        return  # the dataset will name the cell that is no number


def _floats_are_coarse(times: pd.Series, sigma: float) -> bool:
    """Whether floats of these times' size are too far apart for the noise. Dates keep their digits by themselves."""
    numbers = pd.to_numeric(times.tail(SAMPLED_ROWS), errors="coerce")  # NaN for dates
    largest = float(numbers.abs().max())
    return bool(np.spacing(largest) > NEGLIGIBLE_ROUNDING * sigma)


def _is_a_printed_float(number: Decimal) -> bool:
    """Whether it is the shortest spelling of a float, and so has no further digits to keep."""
    return number == Decimal(repr(float(number)))
