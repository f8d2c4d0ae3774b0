"""The units that a table states, in its header or in a row below it."""

import math
import re
from collections.abc import Collection, Sequence

from ..core.cells import BLANKS
from .dialect import LENGTHS, TIMES

# Each unit in degrees. A mil is NATO's, of which a turn has 6400, and not a milliradian.
ANGLES = {
    "deg": 1.0,
    "rad": math.degrees(1),
    "mrad": math.degrees(1e-3),
    "mil": 360 / 6400,
    "gon": 360 / 400,
    "arcmin": 1 / 60,
    "arcsec": 1 / 3600,
}
AREAS = {f"{length}2": length for length in LENGTHS}
SPEEDS = {f"{length}/{time}": (length, time) for length in LENGTHS for time in TIMES}
PIXELS = {"px": "length", "px2": "area", "px/s": "speed"}

# Other spellings of each unit. Each may also end in an s.
SPELLINGS = {
    "m": "metre meter",
    "km": "kilometre kilometer",
    "cm": "centimetre centimeter",
    "mm": "millimetre millimeter",
    "um": "\u00b5m \u03bcm micron micrometre micrometer",
    "ft": "foot feet",
    "yd": "yard",
    "mi": "mile",
    "nmi": "nautical_mile",
    "px": "pixel",
    "m/s": "mps",
    "km/h": "kmh kph kmph",
    "mi/h": "mph",
    "ft/min": "fpm",
    "nmi/h": "kt kn knot",
    "s": "sec second",
    "ms": "msec millisecond",
    "us": "\u00b5s \u03bcs microsecond",
    "ns": "nanosecond",
    "min": "minute",
    "h": "hr hour",
    "d": "day",
    "rad": "radian rad",
    "mrad": "milliradian mrad",
    "mil": "mil nato_mil",
    "gon": "gradian",
    "deg true": "\u00b0t \u00b0_true deg_true degrees_true",  # clockwise from north
    "n": "",  # north, or a count
    "%": "percent pct",
    "count": "# count number target per_scan 1/scan /scan 0-1 fraction probability",
    "deg": "degree deg \u00b0 \u00ba \u00b0n \u00b0e e dd degn dege deg_n deg_e degrees_north degrees_east",
    "negated": "\u00b0s \u00b0w w degs degw deg_s deg_w degrees_south degrees_west",  # degrees of the opposite sign
    "utc": "gmt z",
}


def _units_by_spelling() -> dict[str, str]:
    units = {}
    for unit, spellings in SPELLINGS.items():
        for spelling in spellings.split():
            units[spelling + "s"] = unit
            units[spelling] = unit
    for unit in (*LENGTHS, *TIMES, *ANGLES, *AREAS, *SPELLINGS):
        units[unit] = unit
    return units


UNITS = _units_by_spelling()
PLAIN_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")  # from the full-width ones of East Asian keyboards
NO_UNIT = re.compile(r"[(\[]?[-\u2013\u2014\u2212_=/ ]*[)\]]?")  # a blank or dashes, perhaps in brackets
# What a height is counted from, as whole words: "above the WGS84 ellipsoid", "hae", "amsl" and the like.
VERTICAL_DATUM = re.compile(
    r"(?<![^\W_])(?:(?:above|over)[ _](?:the[ _])?)?"
    r"(?:(?:wgs[ _-]?84[ _])?ellips(?:oid(?:al)?)?|wgs[ _-]?84|hae|geoid|(?:mean[ _])?sea[ _]level|a?msl|asl)"
    r"(?![^\W_])"
)
SQUARED = re.compile(r"(?P<length>.+?)(?:\^?2|\*\*2|\u00b2)")
PER_TIME = (
    re.compile(r"(?P<length>.+?)(?:\s*/\s*|[ _]per[ _]|_)(?P<time>[^ _/]+)"),  # km/h, km per hour or km_h
    re.compile(r"(?P<length>.+?)[ .*\u00b7](?P<time>[^ ]+?)(?:\^?-1|\u207b\u00b9)"),  # km h-1
)
MAX_REPEATED_HEADERS = 3
MAX_ROWS_BEFORE_DATA = MAX_REPEATED_HEADERS + 1  # below the header; the one more is a row of units


def unit_of(text: str) -> str:
    """Our name for a unit, the text itself if it is unknown, or "" for none. A height's datum is not its unit."""
    if text not in UNITS:
        text = VERTICAL_DATUM.sub("", text).strip(" ,;")
    if NO_UNIT.fullmatch(text) or text in BLANKS or text == "1":
        return ""
    return UNITS.get(text.replace(" ", "_")) or compound_unit(text) or text


def compound_unit(text: str) -> str | None:
    """Our name for a unit of area or of speed, in any of the usual notations; or None."""
    squared = SQUARED.fullmatch(text)
    names = [f"{UNITS.get(squared['length'])}2"] if squared else []
    for notation in PER_TIME:
        ratio = notation.fullmatch(text)
        if ratio:
            names.append(f"{UNITS.get(ratio['length'])}/{UNITS.get(ratio['time'])}")
    return next((name for name in names if name in AREAS or name in SPEEDS or name in PIXELS), None)


def units_in_row(cells: Sequence[str], numeric_columns: Collection[int]) -> dict[int, str] | None:
    """The unit of each numeric column, if this is a row of units like that below an ERDDAP header; otherwise None."""
    if all(NO_UNIT.fullmatch(cell) for cell in cells):
        return {}
    texts = {column: cells[column].lower().translate(PLAIN_BRACKETS).strip("()[] ") for column in numeric_columns}
    if any(_is_value(text) for text in texts.values()):
        return None

    units = {column: unit_of(text) for column, text in texts.items()}
    if any(unit in UNITS or compound_unit(unit) for unit in units.values()) or _has_only_dashes_and_units(cells, units):
        return units
    return None


def _is_value(text: str) -> bool:
    """Whether a cell starts as a number does, and is not a unit such as 1 or 1/s."""
    starts_as_number = re.match(r"[+-]?\.?\d", text) is not None
    return starts_as_number and not re.fullmatch(r"1(/.+)?|0-1", text)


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
