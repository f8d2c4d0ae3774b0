"""From the dates that people write to ISO 8601, which `tables.conform` takes.

A date has three fields. A four-digit year or a month's name shows their order. Otherwise, as in 01/02/09, the order is
the user's setting, or what the other dates of the column show. If nothing shows it, the column is refused.
"""

import re
from collections.abc import Collection, Mapping
from datetime import datetime, time
from typing import NamedTuple

import pandas as pd

from ..core.cells import BLANKS
from ..core.clock import ISO
from ..core.instants import are_all_iso
from ..core.sorting import runs
from ..core.tables import reject
from .dialect import DateOrder, Dialect, setting
from .zones import ABBREVIATIONS, zone_of

_WEEKDAY = r"(?:[a-z]{3,9},? )??"
_SEPARATED_FIELDS = (  # 23/01/2009, 23-Jan-09 or January 23rd, 2009
    r"(?P<first>\d{1,4}|[a-z]{3,9})\.?(?P<separator>[-/. ]) ?"
    r"(?P<second>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[.,]?[-/. ]"
    r"(?P<third>\d{1,4})(?!\d)"
)
_COMPACT_FIELDS = (  # 20090123
    r"(?P<first>(?:19|20)\d\d)"
    r"(?P<second>0[1-9]|1[0-2])"
    r"(?P<third>0[1-9]|[12]\d|3[01])"
)
_TIME_OF_DAY = (  # T063000, 06:30:00.5 or at 6:30 p.m.
    r"(?:[T_ ]|, | at )\s*"
    r"(?P<hour>\d{1,2}):?(?P<minute>\d\d)"
    r"(?::?(?P<seconds>\d\d)(?:[.,](?P<fraction>\d+))?)?"
    r"\s*(?:(?P<am_or_pm>[ap])\.?m\.?)?"
)
_ZONE = "|".join(ABBREVIATIONS) + r"|(?:utc|gmt)?\s*[+-]\d\d?(?::?\d\d)?"
_TIME_AND_ZONE = rf"(?:{_TIME_OF_DAY})?\s*(?P<zone>{_ZONE})?"
SEPARATED_DATE = re.compile(_WEEKDAY + _SEPARATED_FIELDS + _TIME_AND_ZONE, re.IGNORECASE)
COMPACT_DATE = re.compile(_COMPACT_FIELDS + _TIME_AND_ZONE, re.IGNORECASE)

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


class _Fields(NamedTuple):
    """A date's fields as they were written."""

    year: str
    month: str
    day: str


def looks_dated(cell: str) -> bool:
    """Whether a cell has the form of a date, in any spelling that is known."""
    return any(pattern.fullmatch(cell) for pattern in (ISO, SEPARATED_DATE, COMPACT_DATE))


def plain_dates(cells: pd.Series, dialect: Dialect, where: str) -> pd.Series | None:
    """A column of text as ISO 8601, or None if it does not hold dates. Cells that are not dates stay as they are.

    The order of fields that the column shows is stored in `dialect`, for the dataset's other tables.
    """
    first_cell = next((cell for cell in cells if cell.lower() not in BLANKS), "")
    if not looks_dated(first_cell):
        return None
    run_texts, _ = runs(cells.to_numpy())
    if are_all_iso(run_texts.tolist()):
        return cells

    texts = [text for text in cells.unique() if text and not ISO.fullmatch(text)]
    matches = {}
    for text in texts:
        match = SEPARATED_DATE.fullmatch(text) or COMPACT_DATE.fullmatch(text)
        if match:
            matches[text] = match
    if first_cell.isdigit() and len(matches) < len(texts):  # numbers, of which some look like 20090123
        return None

    if dialect.dates is None:
        dialect.dates = _infer_order(cells, matches, where)
    respelt = {text: _to_iso(match, dialect.dates) or text for text, match in matches.items()}
    respelt |= {text: "" for text in texts if text.lower() in BLANKS}
    return cells.map(lambda text: respelt.get(text, text))


def _infer_order(cells: pd.Series, matches: Mapping[str, re.Match[str]], where: str) -> DateOrder | None:
    """The order of fields that a column's dates show, or None if none depends on it. It refuses ambiguous dates."""
    dependent = {text: match for text, match in matches.items() if _depends_on_order(match)}
    if _may_be_year_first(list(dependent.values())):
        remedy = setting("dates", "year-first", "day-first", "month-first")
        reject(where, cells, cells.isin(list(dependent)), f"{{}} may have the year first or last; {remedy}")

    order = _day_or_month_first(dependent.values())
    if order is None:
        ambiguous = [text for text, match in dependent.items() if int(match["first"]) != int(match["second"])]
        remedy = setting("dates", "day-first", "month-first")
        reject(where, cells, cells.isin(ambiguous), f"{{}} may have the day or the month first; {remedy}")
    return order


def _depends_on_order(match: re.Match[str]) -> bool:
    """Whether a date starts with two numbers of up to two digits."""
    return match["first"].isdigit() and len(match["first"]) <= 2 and match["second"].isdigit()


def _may_be_year_first(matches: list[re.Match[str]]) -> bool:
    """Whether dates such as 21-03-01 make a record at least as short with the year first as with it last."""
    if not matches:
        return False
    for match in matches:
        digits = match["first"] + match["second"] + match["third"]
        if len(digits) != 6:
            return False

    year_first_span = _span(matches, "year-first")
    if year_first_span is None:
        return False
    # A single day shows nothing, but only dashes are commonly written with the year first.
    wins_a_tie = matches[0]["separator"] == "-"
    for span in (_span(matches, "day-first"), _span(matches, "month-first")):
        if span is None:
            continue
        if span < year_first_span or (span == year_first_span and not wins_a_tie):
            return False
    return True


def _span(matches: list[re.Match[str]], order: DateOrder) -> pd.Timedelta | None:
    """The time from the first day to the last, if read in that order; None if any of them is then no date."""
    texts = [(_to_iso(match, order) or "")[:10] for match in matches]
    days = pd.to_datetime(texts, format="%Y-%m-%d", errors="coerce")
    return None if days.isna().any() else days.max() - days.min()


def _day_or_month_first(matches: Collection[re.Match[str]]) -> DateOrder | None:
    if any(int(match["first"]) > 12 for match in matches):
        return "day-first"
    if any(int(match["second"]) > 12 for match in matches):
        return "month-first"
    if matches and all(match["separator"] == "." for match in matches):
        return "day-first"  # as in every country that writes dots
    return None


def _to_iso(match: re.Match[str], order: DateOrder | None) -> str | None:
    """A date, with any time of day and zone, as ISO 8601; None if it makes no sense."""
    fields = _assign_fields(match, order)
    date = None if fields is None else _iso_date(fields)
    if date is None:
        return None
    if match["hour"] is None:
        return None if match["zone"] else date

    offset = _iso_offset(match["zone"]) if match["zone"] else ""
    if offset is None:
        return None
    return f"{date}T{_iso_time_of_day(match)}{offset}"


def _assign_fields(match: re.Match[str], order: DateOrder | None) -> _Fields | None:
    """Which field is which. None if the date contradicts the `order`."""
    first, second, third = match.group("first", "second", "third")
    if not first.isdigit():  # a month's name
        return _Fields(month=first, day=second, year=third)
    if len(first) == 4 or (order == "year-first" and len(third) <= 2):
        return _Fields(year=first, month=second, day=third)
    if second.isdigit() and order == "year-first":
        return None
    if second.isdigit() and order == "month-first":
        return _Fields(month=first, day=second, year=third)
    return _Fields(day=first, month=second, year=third)


def _iso_date(fields: _Fields) -> str | None:
    try:
        year = int(fields.year) if len(fields.year) == 4 else datetime.strptime(fields.year, "%y").year
        return f"{year:04}-{_month_number(fields.month):02}-{int(fields.day):02}"
    except ValueError:
        return None


def _month_number(text: str) -> int:
    """From a number, or the beginning of a month's English name."""
    for number, name in enumerate(MONTHS, 1):
        if name.startswith(text.lower()):
            return number
    return int(text)


def _iso_time_of_day(match: re.Match[str]) -> str:
    hour = int(match["hour"])
    if match["am_or_pm"]:
        hour %= 12
        if match["am_or_pm"].lower() == "p":
            hour += 12
    text = f"{hour:02}:{match['minute']}:{match['seconds'] or '00'}"
    return f"{text}.{match['fraction']}" if match["fraction"] else text


def _iso_offset(text: str) -> str | None:
    """Z or an offset such as +02:00, or None if the text is no zone."""
    if text.lower() in ("z", "utc", "gmt"):
        return "Z"
    zone = zone_of(text)
    if zone is None:
        return None
    return time(tzinfo=zone).isoformat().removeprefix("00:00:00")
