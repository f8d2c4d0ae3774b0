"""The forms that arrivals may come in: their own table, Raven's selections, or time differences."""

from decimal import Decimal, InvalidOperation

import numpy as np
import pandas as pd

from ...core.clock import REMAINDER
from ...files.loading import Reading
from ...files.reader import find_table, read_table
from . import differences, raven
from .observations import NEGLIGIBLE


def read(reading: Reading) -> None:
    path, other = reading.paths["arrivals"], find_table(reading.folder, "differences")
    if not path.exists() and other.exists():
        table = read_table(other, differences.LAYOUT, reading.dialect)
        reading.frames["arrivals"] = differences.arrivals_from_differences(table, str(other))
        reading.paths["arrivals"] = other
        return
    raven.read(reading)
    if other.exists():
        reading.warnings.append(f"{other} is not used, since {path} is there")
    _keep_digits(reading.table("arrivals"), reading.model.sigma)


def _keep_digits(arrivals: pd.DataFrame, sigma: float) -> None:
    """Seconds since 1970 with nine decimals have more digits than a float, so the rest get a column of their own."""
    if REMAINDER in arrivals or "time" not in arrivals or arrivals.empty or arrivals["time"].dtype.kind != "O":
        return
    try:
        if np.spacing(abs(float(arrivals["time"].iloc[-1]))) > NEGLIGIBLE * sigma:
            exact = [Decimal(cell) for cell in arrivals["time"]]
            if any(time != Decimal(repr(float(time))) for time in exact):  # or else they were floats already
                arrivals[REMAINDER] = [float(time - Decimal(float(time))) for time in exact]
    except (ValueError, InvalidOperation):  # dates, which keep their digits, or a cell that the dataset will name
        return
