"""From the headers that people write to the names of our columns, and the units that they state."""

import re
from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches
from typing import NamedTuple

from ..core.errors import InputError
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
    "m": "metre meter", "km": "kilometre kilometer", "cm": "centimetre centimeter", "mm": "millimetre millimeter",
    "ft": "foot feet", "mi": "mile", "s": "sec second", "ms": "msec millisecond", "us": "\u00b5s \u03bcs microsecond",
    "ns": "nanosecond", "min": "minute", "h": "hr hour", "d": "day", "rad": "radian",
    "deg": "degree \u00b0 \u00b0n \u00b0e n e dd degn dege deg_n deg_e degrees_north degrees_east",
    "negated": "\u00b0s \u00b0w w degs degw deg_s deg_w degrees_south degrees_west", "utc": "gmt z",
}  # fmt: skip
UNITS = {word + end: unit for unit, words in SPELLINGS.items() for word in words.split() for end in ("s", "")}
UNITS |= {unit: unit for unit in (*LENGTHS, *TIMES, *SPELLINGS)} | {"degs": "negated"}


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
    for rank in range(len(readings) + max(map(len, synonyms.values()), default=0)):
        for name in [name for name in wanted if name not in taken]:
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


def units_in_row(cells: Sequence[str], numeric: Collection[int]) -> dict[int, str]:
    """By column, if the row holds only units in the `numeric` ones, as that below an ERDDAP header does."""
    stated = {n: cells[n].lower().strip("()[]") for n in numeric if cells[n]}
    return {n: UNITS[text] for n, text in stated.items()} if all(text in UNITS for text in stated.values()) else {}


def header_rows_below(rows: Sequence[Sequence[str]], numeric: Collection[int]) -> int:
    """How many of the first rows are more header, as TrackMate's: two of other names, and one of units in brackets."""
    for count, cells in enumerate(rows[:3], 1):
        if any(cells[n].lstrip("+-.")[:1].isdigit() for n in numeric):
            break
        if count > 1 and all(re.fullmatch(r"(\(.*\))?", cell) for cell in cells):
            return count
    return 0


def near_misses(found: Collection[str], name: str) -> list[str]:
    """Those of some headers that may be meant for the column `name`, but are not surely so."""
    alike = get_close_matches(name, found, cutoff=0.8)
    words = {name, *DOUBTFUL.get(name, "").split()}
    return [header for header in found if header in alike or _split(header).name.split("_")[0] in words]


def _split(text: str) -> Header:
    if match := re.fullmatch(r"(.+?)\s*[(\[](?:in )?(.+)[)\]]", text):
        name = match[1]
        unit = UNITS.get(match[2].strip().replace(" ", "_"), match[2].strip())
    elif (match := re.fullmatch(r"(.+?)(?: in |\s*[_ /,]\s*)([^_ /,]+)", text)) and match[2] in UNITS:
        name, unit = match[1], UNITS[match[2]]
    else:
        name, unit = text, ""
    return Header(re.sub(r"[\s./-]+", "_", name.strip(" .:*")), unit)
