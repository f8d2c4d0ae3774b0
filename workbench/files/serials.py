"""Dates that a spreadsheet has left as its serial numbers: days, with the time of day as their fraction.

Spreadsheets have two date systems, which count from 1900 and from 1904.
"""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.clock import SECONDS_PER_DAY, is_dated, seconds
from ..core.instants import parse_instants
from .dialect import SerialSystem, setting

EPOCHS: dict[SerialSystem, int] = {"1900": -25569, "1904": -24107}  # each system's day 0, in days since 1970
SERIAL = re.compile(r"\d{1,6}(?:[.,](?P<decimals>\d+))?")
LIKELY_RANGE = (20_000, 60_000)  # the years 1954 to 2064
MAX_DISTANCE = 366 * SECONDS_PER_DAY  # from the dataset's other dates; the two systems are four years apart
SERIAL_ROUNDING = 1e-5  # the seconds that a serial of 15 digits can be off by
SERIALS_ADVICE = f"if they are a spreadsheet's date serials, {setting('date_serials', *EPOCHS)}"


def serials_as_dates(cells: pd.Series, system: SerialSystem) -> pd.Series:
    """A column of text with ISO 8601 in place of each serial, in the coarsest unit that the digits allow."""
    texts = []
    decimal_count = 0
    for text in cells.unique():
        match = SERIAL.fullmatch(text)
        if match:
            texts.append(text)
            decimal_count = max(decimal_count, len(match["decimals"] or ""))
    if not texts:
        return cells

    serials = np.array([float(text.replace(",", ".")) for text in texts])
    times = _seconds_since_1970(serials, system)
    tolerance = SECONDS_PER_DAY / 2 * 0.1**decimal_count + SERIAL_ROUNDING  # half of the last decimal
    unit, unit_seconds = _coarsest_unit(times, tolerance)

    stamps = np.round(times / unit_seconds).astype(np.int64).astype(f"datetime64[{unit}]")
    dates = dict(zip(texts, stamps.astype(str).tolist(), strict=True))
    return cells.map(lambda text: dates.get(text, text)).astype(object)


def _seconds_since_1970(serials: Floats, system: SerialSystem) -> Floats:
    return (serials + EPOCHS[system]) * SECONDS_PER_DAY


def _coarsest_unit(times: Floats, tolerance: float) -> tuple[str, float]:
    """NumPy's name and the length in seconds of the largest unit of which all the times are whole multiples."""
    if not np.any(times % SECONDS_PER_DAY):
        return "D", SECONDS_PER_DAY
    for unit, unit_seconds in (("s", 1.0), ("ms", 1e-3)):
        rounded = unit_seconds * np.round(times / unit_seconds)
        if np.abs(times - rounded).max() <= tolerance:
            return unit, unit_seconds
    return "us", 1e-6


def are_likely_serials(cells: pd.Series) -> bool:
    """Whether a column has numbers, and all of them would be recent dates."""
    numbers = pd.to_numeric(cells, errors="coerce").dropna()
    return len(numbers) > 0 and bool(numbers.between(*LIKELY_RANGE).all())


def plausible_systems(columns: Iterable[pd.Series]) -> list[str] | None:
    """The systems that put the numbers in some time columns near their dates. None unless they mix the two."""
    serials, dates = _numbers_and_dates(columns)
    if len(dates) == 0 or not are_likely_serials(pd.Series(serials)):
        return None

    systems: list[str] = []
    for system in EPOCHS:
        times = _seconds_since_1970(serials, system)
        if times.min() - MAX_DISTANCE < dates.max() and dates.min() < times.max() + MAX_DISTANCE:
            systems.append(system)
    return systems


def _numbers_and_dates(columns: Iterable[pd.Series]) -> tuple[Floats, Floats]:
    """The plain numbers in some time columns, and their dates as seconds since 1970."""
    numbers: list[Floats] = [np.empty(0)]
    dates: list[Floats] = [np.empty(0)]
    for cells in columns:
        if is_dated(cells):
            dates.append(seconds(cells.dropna()))
            continue
        numeric_cells = pd.to_numeric(cells, errors="coerce").dropna()
        numbers.append(numeric_cells.to_numpy(np.float64))
        parsed = parse_instants([str(cell) for cell in cells.unique()])
        dates.append(parsed.seconds[parsed.valid].astype(np.float64))
    return np.concatenate(numbers), np.concatenate(dates)
