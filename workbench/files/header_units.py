"""The units that a table states, in its header or in a row below it."""

import re
from collections.abc import Collection, Sequence

from ..core.cells import BLANKS
from .dialect import LENGTHS, TIMES

# Other spellings of each unit. Each may also end in an s.
SPELLINGS = {
    "m": "metre meter",
    "km": "kilometre kilometer",
    "cm": "centimetre centimeter",
    "mm": "millimetre millimeter",
    "ft": "foot feet",
    "mi": "mile",
    "s": "sec second",
    "ms": "msec millisecond",
    "us": "\u00b5s \u03bcs microsecond",
    "ns": "nanosecond",
    "min": "minute",
    "h": "hr hour",
    "d": "day",
    "rad": "radian",
    "deg": "degree \u00b0 \u00b0n \u00b0e n e dd degn dege deg_n deg_e degrees_north degrees_east",
    "negated": "\u00b0s \u00b0w w degs degw deg_s deg_w degrees_south degrees_west",  # degrees of the opposite sign
    "utc": "gmt z",
}


def _units_by_spelling() -> dict[str, str]:
    units = {}
    for unit, spellings in SPELLINGS.items():
        for spelling in spellings.split():
            units[spelling + "s"] = unit
            units[spelling] = unit
    for unit in (*LENGTHS, *TIMES, *SPELLINGS):
        units[unit] = unit
    return units


UNITS = _units_by_spelling()
NO_UNIT = re.compile(r"[(\[]?[-\u2013\u2014\u2212_=/ ]*[)\]]?")  # a blank or dashes, perhaps in brackets
# What a height is counted from, as whole words: "above the WGS84 ellipsoid", "hae", "amsl" and the like.
VERTICAL_DATUM = re.compile(
    r"(?<![^\W_])(?:(?:above|over)[ _](?:the[ _])?)?"
    r"(?:(?:wgs[ _-]?84[ _])?ellips(?:oid(?:al)?)?|wgs[ _-]?84|hae|geoid|(?:mean[ _])?sea[ _]level|a?msl|asl)"
    r"(?![^\W_])"
)
MAX_REPEATED_HEADERS = 3
MAX_ROWS_BEFORE_DATA = MAX_REPEATED_HEADERS + 1  # below the header; the one more is a row of units


def unit_of(text: str) -> str:
    """Our name for a unit, the text itself if it is unknown, or "" for none. A height's datum is not its unit."""
    if text not in UNITS:
        text = VERTICAL_DATUM.sub("", text).strip(" ,;")
    if NO_UNIT.fullmatch(text) or text in BLANKS or text == "1":
        return ""
    return UNITS.get(text.replace(" ", "_"), text)


def units_in_row(cells: Sequence[str], numeric_columns: Collection[int]) -> dict[int, str] | None:
    """The unit of each numeric column, if this is a row of units like that below an ERDDAP header; otherwise None."""
    if all(NO_UNIT.fullmatch(cell) for cell in cells):
        return {}
    texts = {column: cells[column].lower().strip("()[] ") for column in numeric_columns}
    if any(_is_value(text) for text in texts.values()):
        return None

    units = {column: unit_of(text) for column, text in texts.items()}
    if any(unit in UNITS for unit in units.values()) or _has_only_dashes_and_units(cells, units):
        return units
    return None


def _is_value(text: str) -> bool:
    """Whether a cell starts as a number does, and is not a unit such as 1 or 1/s."""
    starts_as_number = re.match(r"[+-]?\.?\d", text) is not None
    return starts_as_number and not re.fullmatch(r"1(/.+)?", text)


def _has_only_dashes_and_units(cells: Sequence[str], units: dict[int, str]) -> bool:
    """Units that we do not know count if dashes stand beside them, and nothing in the row is a name or a value."""
    has_dash = False
    for column, cell in enumerate(cells):
        if not cell:
            continue
        if NO_UNIT.fullmatch(cell):
            has_dash = True
        elif not units.get(column) or re.search(r"\d", cell):
            return False
    return has_dash


def count_repeated_headers(rows: Sequence[Sequence[str]], numeric_columns: Collection[int]) -> int:
    """How many of the first rows repeat the header in other words.

    TrackMate writes two rows of other names, and then one of units in brackets, which shows where they end.
    """
    for count, cells in enumerate(rows[:MAX_REPEATED_HEADERS], 1):
        unsigned = [cells[column].lstrip("+-.") for column in numeric_columns]
        if any(text[:1].isdigit() for text in unsigned):
            return 0
        if count > 1 and all(re.fullmatch(r"(\(.*\))?", cell) for cell in cells):
            return count
    return 0
