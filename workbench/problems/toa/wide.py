"""Arrivals as fish trackers keep them: a row for each ping, and a column for each receiver."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ...core.cells import blank_cells
from ...core.tables import Column, Table

OF_THE_ROW = (Column("phase", "name", optional=True), Column("tag", "name", optional=True))
# Columns that only name a row. R and pandas write the rows' numbers under no header.
ROW_NAMES = {"column 1", "ping", "event", "id", "index", "time"}


def header_of(sensor: str) -> str:
    """A sensor's name as the reader gives a header: in lower case, with single spaces."""
    return " ".join(sensor.lower().split())


def headers_from_r(sensors: Iterable[str]) -> dict[str, str]:
    """Each sensor's header as R's data frames respell it: X128367 for 128367, and ST18.2 for ST18-2."""
    respelt = {}
    for sensor in sensors:
        prefix = "X" if sensor[0].isdigit() else ""
        respelt[header_of(sensor)] = prefix + re.sub(r"\W", ".", sensor)
    return respelt


def layout(sensors: Iterable[str], of_the_row: Iterable[Column] = OF_THE_ROW) -> Table:
    """That of a table with a column of times for any of these sensors."""
    times = [Column(header_of(sensor), "time", optional=True) for sensor in sensors]
    return Table("arrivals", (*times, *of_the_row))


def arrivals(table: pd.DataFrame, sensors: Iterable[str]) -> pd.DataFrame:
    """A row for each cell that is not blank, in reading order. Each keeps the number of its row in the file."""
    sensor_of = {header_of(sensor): sensor for sensor in sensors}
    headers = [header for header in table.columns if header in sensor_of]
    is_blank = np.column_stack([blank_cells(table[header], words=True) for header in headers])
    row, column = np.nonzero(~is_blank)

    names = np.array([sensor_of[header] for header in headers], object)
    columns = {"sensor": names[column], "time": table[headers].to_numpy(object)[row, column]}
    for name in (each.name for each in OF_THE_ROW):
        if name in table:
            columns[name] = table[name].to_numpy()[row]
    return pd.DataFrame(columns, index=table.index[row], dtype=object)


def unused_headers(table: pd.DataFrame, sensors: Iterable[str]) -> list[str]:
    """The columns that are of no listed sensor, and so may be of a misspelt one."""
    known = {column.name for column in layout(sensors).columns} | ROW_NAMES
    return [header for header in table.columns if header not in known]
