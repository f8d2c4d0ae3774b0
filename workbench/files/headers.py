"""From the headers that people write to the names of our columns, and the units that they state."""

import re
from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches
from functools import lru_cache
from typing import NamedTuple

from ..core.errors import InputError
from ..core.tables import BLANKS
from .dialect import LENGTHS, TIMES

SYNONYMS = {
    "time": "t timestamp datetime date_time date utc time_utc position_t frame",
    "lat": "latitude",
    "lon": "longitude long lng",
    "x": "easting east position_x centroid_x",
    "y": "northing north position_y centroid_y",
    "z": "height elevation elev altitude alt position_z centroid_z",
    "track": "track_id trajectory particle id",
    "sensor": "sensor_id sensor_name station receiver mic microphone name id",
    "beacon": "beacon_id beacon_name source name id",
    "node": "node_id anchor name id",
    "arrival": "arrival_time toa",
    "transmit": "transmit_time",
    "offset": "clock_offset",
    "range": "distance dist",
    "kind": "type polarity",
    "count": "counts",
    "a": "from node_a",
    "b": "to node_b",
}
DOUBTFUL = {"z": "depth height elevation altitude", "radius": "diameter", "since": "start", "until": "end"}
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
    "negated": "\u00b0s \u00b0w w degs degw deg_s deg_w degrees_south degrees_west",
    "utc": "gmt z",
}
UNITS = {word + end: unit for unit, words in SPELLINGS.items() for word in words.split() for end in ("s", "")}
UNITS |= {unit: unit for unit in (*LENGTHS, *TIMES, *SPELLINGS)} | {"degs": "negated"}
NO_UNIT = re.compile(r"[(\[]?[-\u2013\u2014\u2212_=/ ]*[)\]]?")
DATUM = re.compile(
    r"(?<![^\W_])(?:(?:above|over)[ _](?:the[ _])?)?"
    r"(?:(?:wgs[ _-]?84[ _])?ellips(?:oid(?:al)?)?|wgs[ _-]?84|hae|geoid|(?:mean[ _])?sea[ _]level|a?msl|asl)(?![^\W_])"
)
HEADER_ROWS = 4  # at most so many below the header are not data


class Header(NamedTuple):
    name: str  # ours if it is one of the wanted, and otherwise the user's in lower case
    unit: str = ""


def name_columns(cells: Sequence[str], wanted: Collection[str], given: Mapping[str, str], where: str) -> list[Header]:
    """A column is named by the user's mapping, or failing that by its own name, or failing that by a synonym."""
    plain = [" ".join(cell.lstrip("#").lower().split()) for cell in cells]
    headers = [Header(name or f"column {n}") for n, name in enumerate(plain, 1)]
    split = list(map(_split, plain))
    # scikit-image numbers a centroid's axes as an image's: the last is x.
    numbered = sorted(
        (n for n, text in enumerate(plain) if re.fullmatch(r"centroid[-_][012]", text)), key=plain.__getitem__
    )
    for n, axis in zip(numbered[::-1], "xyz", strict=False):
        split[n] = Header(axis) if axis not in plain else split[n]
    mapped = {" ".join(theirs.lower().split()): ours for ours, theirs in given.items() if ours in wanted}
    taken: dict[str, int] = {}
    # What each column may be called, from the surest reading to the least.
    readings: list[Sequence[str | None]] = [
        [mapped.get(text) for text in plain],
        plain,
        [header.name for header in split],
    ]
    synonyms = {name: SYNONYMS.get(name, "").split() for name in wanted}
    if "width" in readings[-1] and "z" in synonyms:  # the height is then a box's
        synonyms["z"].remove("height")
    present = {text for reading in readings for text in reading}
    synonyms = {name: own for name, own in synonyms.items() if name in present or not present.isdisjoint(own)}
    for rank in range(len(readings) + max(map(len, synonyms.values()), default=0)):
        for name in [name for name in synonyms if name not in taken]:
            spellings = [name] if rank < len(readings) else synonyms[name][rank - len(readings) :][:1]
            reading = readings[min(rank, len(readings) - 1)]
            found = [n for n, text in enumerate(reading) if n not in taken.values() and text in spellings]
            if len(found) > 1:
                raise InputError(
                    f"{where}: both {cells[found[0]]!r} and {cells[found[1]]!r} would be the column {name!r}"
                )
            if found:
                taken[name] = found[0]
                headers[found[0]] = Header(name, split[found[0]].unit * (plain[found[0]] != name))
    names = set(taken)
    for n, header in enumerate(headers):
        if n not in taken.values():
            headers[n] = Header(header.name if header.name not in names else f"{header.name} {n + 1}")
            names.add(headers[n].name)
    return headers


def with_rows_below(
    headers: list[Header], top: Sequence[Sequence[str]], kinds: Mapping[str, str]
) -> tuple[list[Header], int]:
    """The headers with any units that the `top` rows below them state, and how many of those rows are not data."""
    numeric = [n for n, header in enumerate(headers) if kinds.get(header.name, "name") != "name"]
    more = _other_headers(top, numeric)
    if more == len(top) or (units := _units_in_row(top[more], numeric)) is None:
        return headers, more
    return [header._replace(unit=units.get(n) or header.unit) for n, header in enumerate(headers)], more + 1


def _units_in_row(cells: Sequence[str], numeric: Collection[int]) -> dict[int, str] | None:
    """By column, if it is a row of units, as that below an ERDDAP header is. Dashes or blanks stand for none."""
    if all(NO_UNIT.fullmatch(cell) for cell in cells):
        return {}
    stated = {n: cells[n].lower().strip("()[] ") for n in numeric}
    if any(re.match(r"[+-]?\.?\d", text) and not re.fullmatch(r"1(/.+)?", text) for text in stated.values()):
        return None
    units = {n: _unit(text) for n, text in stated.items()}
    # Units that we do not know count if dashes stand beside them, and nothing in the row is a name or a value.
    dashed = any(cell and NO_UNIT.fullmatch(cell) for cell in cells) and all(
        NO_UNIT.fullmatch(cell) or (units.get(n) and not re.search(r"\d", cell)) for n, cell in enumerate(cells)
    )
    return units if dashed or any(unit in UNITS for unit in units.values()) else None


def _other_headers(rows: Sequence[Sequence[str]], numeric: Collection[int]) -> int:
    """How many of the first rows are more header, as TrackMate's: two of other names, and one of units in brackets."""
    for count, cells in enumerate(rows[:3], 1):
        if any(cells[n].lstrip("+-.")[:1].isdigit() for n in numeric):
            break
        if count > 1 and all(re.fullmatch(r"(\(.*\))?", cell) for cell in cells):
            return count
    return 0


def _unit(text: str) -> str:
    """Our name for a unit, or "" for none. What a height is counted from is not its unit."""
    text = DATUM.sub("", text).strip(" ,;") if text not in UNITS else text
    if NO_UNIT.fullmatch(text) or text in (*BLANKS, "1"):
        return ""
    return UNITS.get(text.replace(" ", "_"), text)


def near_misses(found: Collection[str], name: str) -> list[str]:
    """Those of some headers that may be meant for the column `name`, but are not surely so."""
    alike = get_close_matches(name, found, cutoff=0.8)
    words = {name, *DOUBTFUL.get(name, "").split()}
    return [header for header in found if header in alike or _split(header).name.split("_")[0] in words]


@lru_cache(1024)
def _split(text: str) -> Header:
    if match := re.fullmatch(r"(.+?)\s*[(\[](?:in )?(.+)[)\]]", text):
        name = match[1]
        unit = _unit(match[2].strip())
    elif (match := re.fullmatch(r"(.+?)(?: in |\s*[_ /,]\s*)([^_ /,]+)", text)) and match[2] in UNITS:
        name = match[1]
        unit = UNITS[match[2]]
    else:
        name = text
        unit = ""
    name = DATUM.sub("", name).strip(" _,-") or {"hae": "height"}.get(name, name)
    return Header(re.sub(r"[\s./-]+", "_", name.strip(" .:*")), unit)
