"""Dates that a spreadsheet has left as its serial numbers: days, with the time of day as their fraction."""

import re
from collections.abc import Iterable
from typing import Literal

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..core.clock import is_dated, seconds
from ..core.instants import parse_instants
from .dialect import setting

DAY = 86400
EPOCHS: dict[Literal["1900", "1904"], int] = {"1900": -25569, "1904": -24107}  # the day 0, counted from 1970
SERIAL = re.compile(r"\d{1,6}(?:[.,](\d+))?")
LIKELY = 20_000, 60_000  # the years 1954 to 2064
NEAR = 366 * DAY  # of the other dates; the two systems are four years apart
BLUR = 1e-5  # seconds that a serial of 15 digits can be off by
REMEDY = f"if they are a spreadsheet's date serials, {setting('date_serials', *EPOCHS)}"


def serials_as_dates(cells: pd.Series, system: Literal["1900", "1904"]) -> pd.Series:
    """Text, with ISO 8601 for each serial. It is in whole days, seconds or milliseconds if all the digits allow."""
    matches = [match for text in cells.unique() if (match := SERIAL.fullmatch(text))]
    if not matches:
        return cells
    times = (np.array([float(match[0].replace(",", ".")) for match in matches]) + EPOCHS[system]) * DAY
    slack = DAY / 2 * 0.1 ** max(len(match[1] or "") for match in matches) + BLUR
    steps = {"D": DAY * (not np.any(times % DAY)), "s": 1, "ms": 1e-3}
    unit, step = next(
        (own for own in steps.items() if own[1] and np.abs(times - own[1] * np.round(times / own[1])).max() <= slack),
        ("us", 1e-6),
    )
    spelt = np.round(times / step).astype(np.int64).astype(f"datetime64[{unit}]").astype(str).tolist()
    dates = dict(zip((match[0] for match in matches), spelt, strict=True))
    return cells.map(lambda text: dates.get(text, text)).astype(object)


def are_likely_serials(cells: pd.Series) -> bool:
    numbers = pd.to_numeric(cells, errors="coerce").dropna()
    return len(numbers) > 0 and bool(numbers.between(*LIKELY).all())


def systems_shown(columns: Iterable[pd.Series]) -> list[str] | None:
    """The systems that put the numbers in some time columns among their dates. None unless they mix the two."""
    numbers: list[Floats] = [np.empty(0)]
    dates: list[Floats] = [np.empty(0)]
    for cells in columns:
        if is_dated(cells):
            dates.append(seconds(cells.dropna()))
        else:
            numbers.append(pd.to_numeric(cells, errors="coerce").dropna().to_numpy(np.float64))
            found = parse_instants(list(map(str, cells.unique())))
            dates.append(found.seconds[found.valid].astype(np.float64))
    serials = np.concatenate(numbers)
    known = np.concatenate(dates)
    if not len(known) or not are_likely_serials(pd.Series(serials)):
        return None
    spans = {system: (np.array([serials.min(), serials.max()]) + epoch) * DAY for system, epoch in EPOCHS.items()}
    return [
        system for system, (first, last) in spans.items() if first - NEAR < known.max() and known.min() < last + NEAR
    ]
