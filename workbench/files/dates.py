"""From the dates that people write to ISO 8601, which `tables.conform` takes."""

import re
from collections.abc import Collection
from datetime import datetime
from typing import Literal

import pandas as pd

from ..clock import ISO
from ..tables import reject
from .dialect import Dialect, setting
from .numerals import BLANKS

HOURS = r"(?:[T_ ]|, | at )\s*(\d{1,2}):?(\d\d)(?::?(\d\d)(?:[.,](\d+))?)?\s*(?:([ap])\.?m\.?)?"
CLOCK = rf"(?:{HOURS})?\s*(z|utc|gmt|(?:utc|gmt)?\s*[+-]\d\d?(?::?\d\d)?)?"
DAY = r"(\d{1,4}|[a-z]{3,9})\.?([-/. ]) ?(\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[.,]?[-/. ](\d{1,4})(?!\d)"
DATE = re.compile(rf"(?:[a-z]{{3,9}},? )??{DAY}{CLOCK}", re.IGNORECASE)  # perhaps after the day of the week
COMPACT = re.compile(rf"((?:19|20)\d\d)()(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01]){CLOCK}", re.IGNORECASE)
MONTHS = [
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
]  # fmt: skip


def plain_dates(cells: pd.Series, dialect: Dialect, where: str) -> pd.Series | None:
    """As ISO 8601, or None if the column does not hold dates. Cells that are not dates stay as they are."""
    first = next((cell for cell in cells if cell and cell.lower() not in BLANKS), "")
    if not (ISO.fullmatch(first) or DATE.fullmatch(first) or COMPACT.fullmatch(first)):
        return None
    texts = [text for text in cells.unique() if text and not ISO.fullmatch(text)]
    matches = {text: match for text in texts if (match := DATE.fullmatch(text) or COMPACT.fullmatch(text))}
    if first.isdigit() and len(matches) < len(texts):
        return None
    fields = {
        text: match
        for text, match in matches.items()
        if match[1].isdigit() and len(match[1]) < 3 and match[3].isdigit()
    }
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
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif not first.isdigit() or (second.isdigit() and order == "month-first"):
        year, month, day = third, first, second
    else:
        year, month, day = third, second, first
    named = [n for n, name in enumerate(MONTHS, 1) if name.startswith(month.lower())]
    try:
        century = 0 if len(year) == 4 else datetime.strptime(year, "%y").year - int(year)
        text = f"{century + int(year):04}-{named[0] if named else int(month):02}-{int(day):02}"
    except ValueError:
        return None
    if hour is None:
        return None if zone else text
    hours = int(hour) if half is None else int(hour) % 12 + 12 * (half.lower() == "p")
    offset = re.search(r"([+-])(\d\d?):?(\d\d)?$", zone or "")
    suffix = f"{offset[1]}{int(offset[2]):02}:{offset[3] or '00'}" if offset else "Z" if zone else ""
    return f"{text}T{hours:02}:{minute}:{seconds or '00'}{f'.{fraction}' if fraction else ''}{suffix}"
