"""From the dates that people write to ISO 8601, which `tables.conform` takes."""

import re
from collections.abc import Collection
from datetime import datetime, time
from typing import Literal

import pandas as pd

from ..core.clock import ISO
from ..core.instants import are_all_iso
from ..core.sorting import runs
from ..core.tables import BLANKS, reject
from .dialect import Dialect, setting
from .zones import ABBREVIATIONS, zone_of

HOURS = r"(?:[T_ ]|, | at )\s*(\d{1,2}):?(\d\d)(?::?(\d\d)(?:[.,](\d+))?)?\s*(?:([ap])\.?m\.?)?"
CLOCK = rf"(?:{HOURS})?\s*({'|'.join(ABBREVIATIONS)}|(?:utc|gmt)?\s*[+-]\d\d?(?::?\d\d)?)?"
DAY = r"(\d{1,4}|[a-z]{3,9})\.?([-/. ]) ?(\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[.,]?[-/. ](\d{1,4})(?!\d)"
DATE = re.compile(rf"(?:[a-z]{{3,9}},? )??{DAY}{CLOCK}", re.IGNORECASE)  # perhaps after the day of the week
COMPACT = re.compile(rf"((?:19|20)\d\d)()(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01]){CLOCK}", re.IGNORECASE)
MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]


def looks_dated(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in (ISO, DATE, COMPACT))


def plain_dates(cells: pd.Series, dialect: Dialect, where: str) -> pd.Series | None:
    """As ISO 8601, or None if the column does not hold dates. Cells that are not dates stay as they are."""
    first = next((cell for cell in cells if cell.lower() not in BLANKS), "")
    if not looks_dated(first):
        return None
    if are_all_iso(runs(cells.to_numpy())[0].tolist()):
        return cells
    texts = [text for text in cells.unique() if text and not ISO.fullmatch(text)]
    matches = {text: match for text in texts if (match := DATE.fullmatch(text) or COMPACT.fullmatch(text))}
    if first.isdigit() and len(matches) < len(texts):
        return None
    fields = {
        text: match
        for text, match in matches.items()
        if match[1].isdigit() and len(match[1]) < 3 and match[3].isdigit()
    }
    if dialect.dates is None and _may_be_year_first(list(fields.values())):
        remedy = setting("dates", "year-first", "day-first", "month-first")
        reject(where, cells, cells.isin(list(fields)), f"{{}} may have the year first or last; {remedy}")
    order = dialect.dates or _order_shown(fields.values())
    if order is None:
        unclear = [text for text, match in fields.items() if int(match[1]) != int(match[3])]
        reject(
            where,
            cells,
            cells.isin(unclear),
            f"{{}} may have the day or the month first; {setting('dates', 'day-first', 'month-first')}",
        )
    dialect.dates = order
    spelt = {text: _iso(match, order) or text for text, match in matches.items()} | {
        text: "" for text in texts if text.lower() in BLANKS
    }
    return cells.map(lambda text: spelt.get(text, text))


def _may_be_year_first(matches: list[re.Match[str]]) -> bool:
    """Whether dates such as 21-03-01 make a record as short with the year first as with it last."""
    if not matches or any(len(match[1] + match[3] + match[4]) != 6 for match in matches):
        return False
    spans = {}
    for order in ("year-first", "day-first", "month-first"):
        days = pd.to_datetime(
            [(_iso(match, order) or "")[:10] for match in matches], format="%Y-%m-%d", errors="coerce"
        )
        if days.notna().all():
            spans[order] = days.max() - days.min()
    first = spans.pop("year-first", None)
    # One day shows nothing, but only dashes are commonly written with the year first.
    return first is not None and all(
        first < span or (first == span and matches[0][2] == "-") for span in spans.values()
    )


def _order_shown(matches: Collection[re.Match[str]]) -> Literal["day-first", "month-first"] | None:
    if any(int(match[1]) > 12 for match in matches):
        return "day-first"
    if any(int(match[3]) > 12 for match in matches):
        return "month-first"
    return (
        "day-first" if matches and all(match[2] == "." for match in matches) else None
    )  # as everywhere that uses dots


def _iso(match: re.Match[str], order: str | None) -> str | None:
    first, _, second, third, hour, minute, seconds, fraction, half, zone = match.groups()
    if first.isdigit() and (len(first) == 4 or (order == "year-first" and len(third) < 3)):
        year = first
        month = second
        day = third
    elif order == "year-first" and first.isdigit() and second.isdigit():
        return None
    elif not first.isdigit() or (second.isdigit() and order == "month-first"):
        year = third
        month = first
        day = second
    else:
        year = third
        month = second
        day = first
    named = [n for n, name in enumerate(MONTHS, 1) if name.startswith(month.lower())]
    try:
        century = 0 if len(year) == 4 else datetime.strptime(year, "%y").year - int(year)
        text = f"{century + int(year):04}-{named[0] if named else int(month):02}-{int(day):02}"
    except ValueError:
        return None
    if hour is None:
        return None if zone else text
    hours = int(hour) if half is None else int(hour) % 12 + 12 * (half.lower() == "p")
    if zone and zone_of(zone) is None:
        return None
    suffix = time(tzinfo=zone_of(zone)).isoformat().removeprefix("00:00:00") if zone else ""
    suffix = "Z" if zone and zone.lower() in ("z", "utc", "gmt") else suffix
    return f"{text}T{hours:02}:{minute}:{seconds or '00'}{f'.{fraction}' if fraction else ''}{suffix}"
