"""From the numbers and dates that people write to the one spelling that `tables.conform` takes."""

import re
from collections.abc import Collection
from datetime import datetime
from typing import Literal

import numpy as np
import pandas as pd

from ..clock import ISO
from ..errors import InputError
from ..tables import reject
from .dialect import LENGTHS, TIMES, Dialect, setting

BLANKS = {"na", "n/a", "#n/a", "nan", "null", "none", "-", "\u2013", "\u2014"}
QUANTITIES = dict.fromkeys(("x", "y", "z", "range", "radius", "amplitude", "radius95"), "length")
QUANTITIES |= dict.fromkeys(("time", "arrival", "transmit", "offset"), "time") | {"lat": "angle", "lon": "angle"}
NUMBER = re.compile(r"[+-]?[\d.,]*\d[\d.,]*([eE][+-]?\d+)?")
THOUSANDS = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?") for mark, other in (",.", ".,")}
HOURS = r"(?:[T_ ]|, | at )\s*(\d{1,2}):?(\d\d)(?::?(\d\d)(?:[.,](\d+))?)?\s*(?:([ap])\.?m\.?)?"
CLOCK = rf"(?:{HOURS})?\s*(z|utc|gmt|(?:utc|gmt)?\s*[+-]\d\d?(?::?\d\d)?)?"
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


def plain_numbers(frame: pd.DataFrame, names: Collection[str], dialect: Dialect, where: str) -> None:
    """Respell those columns in place. The decimal mark is the one that the table's unambiguous cells show."""
    odd = [name for name in names if pd.to_numeric(frame[name][frame[name] != ""], errors="coerce").isna().any()]
    if not odd and dialect.decimal != ",":
        return
    for name in names:
        frame[name] = frame[name].map(_tidied)
    cells = pd.concat([frame[name] for name in names])
    cells = cells[cells.str.fullmatch(NUMBER) & cells.str.contains("[.,]")].sort_index(kind="stable")
    if not cells.str.contains(",").any() and dialect.decimal != ",":
        return
    fits = {}
    for mark, other in (".,", ",."):
        simple = (cells.str.count(re.escape(mark)) == 1) & ~cells.str.contains(other, regex=False)
        fits[mark] = simple | cells.str.fullmatch(THOUSANDS[other])
    mark = dialect.decimal or max(fits, key=lambda mark: fits[mark].sum())
    reject(where, cells, ~fits[mark], f"{{}} does not have the decimal mark {mark!r} that the rest of the table has")
    if dialect.decimal is None:
        # With decimal commas, 1.234 is as likely to be a slip as to be thousands.
        unclear = (
            fits["."]
            & fits[","]
            & (cells.str.contains(".", regex=False) if mark == "," else fits[","].all() & cells.str.contains(","))
        )
        reject(where, cells, unclear, f"{{}} may be thousands or a decimal; {setting('decimal', '.', ',')}")
    for name in names:
        respelt = (
            frame[name].str.replace("," if mark == "." else ".", "", regex=False).str.replace(",", ".", regex=False)
        )
        frame[name] = respelt.where(frame[name].str.fullmatch(NUMBER), frame[name]).astype(object)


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


def converted(cells: pd.Series, name: str, unit: str, dialect: Dialect, where: str) -> pd.Series:
    """Numbers from the unit of their header to the dataset's. Unless the user has set that, they must agree."""
    quantity = QUANTITIES.get(name)
    if quantity is None or unit in ("", "utc"):
        return cells
    if quantity == "angle":
        if unit not in ("deg", "wgs84"):
            raise InputError(f"{where}: {name} must be in degrees north or east; convert it, and mend its header")
        return cells
    table, own = (LENGTHS, dialect.length_unit) if quantity == "length" else (TIMES, dialect.time_unit)
    if unit not in table:
        raise InputError(f"{where}: {name} is in {unit!r}, which is not one of {', '.join(table)}; mend its header")
    usual = "m" if quantity == "length" else "s"
    if unit == (own or usual):
        return cells
    if own is None:
        remedy = setting(f"{quantity}_unit", usual, unit)
        raise InputError(
            f"{where}: {name} is in {unit}, but {usual} is expected; for the unit of the model's values, {remedy}"
        )
    numbers = pd.to_numeric(cells, errors="coerce")
    return cells.where(
        numbers.isna(), [repr(float(f"{value:.16g}")) for value in np.asarray(numbers * table[unit] / table[own])]
    )


def _tidied(cell: str) -> str:
    if cell.lower() in BLANKS:
        return ""
    grouped = re.sub(
        r"(?<=\d)[ '\u2019\u00a0\u202f\u2009](?=\d{3}(?!\d))", "", cell.replace("\u2212", "-")
    ).removesuffix("\u00b0")
    return grouped if NUMBER.fullmatch(grouped) else cell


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
    suffix = f"{offset[1]}{int(offset[2]):02}:{offset[3] or '00'}" if offset else "Z" * bool(zone)
    return f"{text}T{hours:02}:{minute}:{seconds or '00'}{f'.{fraction}' if fraction else ''}{suffix}"
