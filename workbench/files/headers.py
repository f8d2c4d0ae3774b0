"""From the headers that people write to the names of our columns, and the units that they state."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from difflib import get_close_matches
from functools import lru_cache
from itertools import zip_longest
from typing import NamedTuple

from ..core.errors import InputError
from ..core.space import Space
from ..core.tables import Column
from .box_columns import BOX_SYNONYMS, box_names, without_prefix
from .dialect import LENGTHS
from .header_units import PLAIN_BRACKETS, UNITS, VERTICAL_DATUM, compound_unit, unit_of

Wanted = Mapping[str, Column]  # the columns that a table may have, by name

# Other headers for each of our columns, from the surest to the least sure.
SYNONYMS = {
    "time": "t timestamp datetime date_time date utc time_utc position_t frame frame_id frame_number frame_index",
    "lat": "latitude",
    "lon": "longitude long lng",
    "x": "easting east position_x centroid_x",
    "y": "northing north position_y centroid_y",
    "z": "height elevation elev altitude alt position_z centroid_z",
    "track": "track_id trajectory particle id tracker_id object_id",
    "sensor": "sensor_id sensor_name station receiver mic microphone name id",
    "beacon": "beacon_id beacon_name source name id",
    "node": "node_id anchor name id",
    "arrival": "arrival_time toa",
    "transmit": "transmit_time",
    "offset": "clock_offset",
    "range": "distance dist slant_range",
    "bearing": "azimuth az azimuth_angle true_bearing",
    "relative_bearing": "relative_azimuth",
    "elevation": "elevation_angle elev el",
    "sigma_bearing": "sigma_azimuth sigma_az",
    "sigma_elevation": "sigma_elev sigma_el",
    "offset_bearing": "offset_azimuth",
    "kind": "type polarity",
    "count": "counts",
    "a": "from node_a",
    "b": "to node_b",
}
# Headers that may be meant for one of our columns, but are too unsure to be taken for it.
NEAR_SYNONYMS = {
    "z": "depth height elevation altitude",
    "radius": "diameter",
    "since": "start",
    "until": "end",
    "range_rate": "doppler radial",  # whose sign differs from one maker to another
}

UNIT_IN_BRACKETS = re.compile(r"(?P<name>.+?)\s*[(\[](?:in )?(?P<unit>.+)[)\]]")  # x (km)
UNIT_AS_SUFFIX = re.compile(r"(?P<name>.+?)(?: in |\s*[_ /,]\s*)(?P<unit>[^_ /,]+)")  # x_km, or x in km
WORD_BREAK = re.compile(r" in |\s*[_ ,]\s*")
# These end a position or a time as N, E, W and Zulu do, but other names as their axis: sigma_z.
LETTERS = ("n", "e", "w", "z")
TAKES_A_LETTER = {"time", "lat", "lon", *f"{SYNONYMS['time']} {SYNONYMS['lat']} {SYNONYMS['lon']}".split()}
CENTROID_AXIS = re.compile(r"centroid[-_][012]")


class Header(NamedTuple):
    """What a header's cell says.

    Attributes:
        name: Our name for the column if it is a wanted one, and otherwise the user's in lower case.
        unit: The unit that it states, or "".
    """

    name: str
    unit: str = ""


def name_columns(cells: Sequence[str], wanted: Wanted, user_headers: Mapping[str, str], where: str) -> list[Header]:
    """Find the wanted columns among a header's cells, and give every column a distinct name.

    Args:
        cells: The header's cells, as they were written.
        wanted: The columns that the table may have.
        user_headers: The user's own header for any of our names.
        where: How messages name the header.
    """
    texts = [_normalized(cell.lstrip("#")) for cell in cells]
    parsed = _parse_all(texts)
    if "left" in wanted:
        _name_boxes(texts, parsed)

    our_names = _assign(_candidates(texts, parsed, wanted, user_headers), cells, where)
    misnamed = _misnamed(our_names, parsed, wanted) - set(user_headers)
    if misnamed:
        others = [name for name in wanted if name not in misnamed]
        our_names = _assign(_candidates(texts, parsed, others, user_headers), cells, where)

    headers = []
    used_names = set(our_names.values())
    for column, text in enumerate(texts):
        if column in our_names:
            name = our_names[column]
            unit = "" if text == name else parsed[column].unit  # the end of our own name is no unit
            headers.append(Header(name, unit))
            continue
        name = text or f"column {column + 1}"
        if name in used_names:
            name = f"{name} {column + 1}"
        used_names.add(name)
        headers.append(Header(name))
    return headers


def _name_boxes(texts: list[str], parsed: list[Header]) -> None:
    """Give the columns of any box our bare names, in place."""
    bare = [_parse(without_prefix(text)) for text in texts]
    for column, name in box_names([header.name for header in bare]).items():
        parsed[column] = Header(name, bare[column].unit)
        if name.startswith("world_"):
            texts[column] = name


def _assign(candidates: Iterable[tuple[str, list[int]]], cells: Sequence[str], where: str) -> dict[int, str]:
    """Our name for each column that has one. A name goes to the first of its candidates that is still free."""
    our_names: dict[int, str] = {}
    for name, matching_columns in candidates:
        if name in our_names.values():
            continue
        free = [column for column in matching_columns if column not in our_names]
        if len(free) > 1:
            raise InputError(f"{where}: both {cells[free[0]]!r} and {cells[free[1]]!r} would be the column {name!r}")
        if free:
            our_names[free[0]] = name
    return our_names


def _misnamed(our_names: Mapping[int, str], parsed: list[Header], wanted: Wanted) -> set[str]:
    """The names that mean something else in this header. An elevation is a height beside x and y alone, or in feet."""
    found = list(our_names.values())
    misnamed = set()
    for column, name in our_names.items():
        companions = wanted[name].beside
        if not companions:
            continue
        is_alone = Space.of(found) is not None and set(companions).isdisjoint(found)
        is_no_angle = wanted[name].quantity == "degrees" and parsed[column].unit in LENGTHS
        if is_alone or is_no_angle:
            misnamed.add(name)
    return misnamed


def _candidates(
    texts: list[str], parsed: list[Header], wanted: Collection[str], user_headers: Mapping[str, str]
) -> Iterator[tuple[str, list[int]]]:
    """Each wanted name with the columns that match it by one rule, from the surest rule to the least sure.

    The rules are the user's mapping, the whole header, the header without its unit, and then each synonym in turn.
    """
    mapping = {_normalized(theirs): ours for ours, theirs in user_headers.items() if ours in wanted}
    by_mapping = _columns_by_name(mapping.get(text) for text in texts)
    by_whole_text = _columns_by_name(texts)
    by_bare_name = _columns_by_name(header.name for header in parsed)
    for columns in (by_mapping, by_whole_text, by_bare_name):
        for name in wanted:
            if name in columns:
                yield name, columns[name]

    synonyms = {name: SYNONYMS[name].split() for name in wanted if name in SYNONYMS}
    has_boxes = "width" in by_bare_name or ("left" in wanted and "left" in by_bare_name)
    if has_boxes and "z" in synonyms:  # the height is then a box's
        synonyms["z"].remove("height")
    if has_boxes and "left" in wanted:
        synonyms |= {name: words.split() for name, words in BOX_SYNONYMS.items() if name in wanted}
    if "left" in wanted and "sensor" in synonyms and (has_boxes or "track_id" in by_bare_name):
        synonyms["sensor"] = [
            word for word in synonyms["sensor"] if word not in ("name", "id")
        ]  # those are an object's
    # Every name's first synonym comes before any name's second.
    for synonyms_of_one_rank in zip_longest(*synonyms.values(), fillvalue=None):
        for name, synonym in zip(synonyms, synonyms_of_one_rank, strict=True):
            if synonym in by_bare_name:
                yield name, by_bare_name[synonym]


def _columns_by_name(names: Iterable[str | None]) -> dict[str, list[int]]:
    columns: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        if name is not None:
            columns.setdefault(name, []).append(column)
    return columns


def near_misses(headers: Collection[str], name: str) -> list[str]:
    """Those of some headers that may be meant for the column `name`, but are not surely so."""
    similar = get_close_matches(name, headers, cutoff=0.8)
    related_words = {name, *NEAR_SYNONYMS.get(name, "").split()}
    misses = []
    for header in headers:
        first_word = _parse(header).name.split("_")[0]
        if header in similar or first_word in related_words:
            misses.append(header)
    return misses


def _normalized(text: str) -> str:
    """The text in lower case, with single spaces between its words."""
    return " ".join(text.lower().split())


def _parse_all(texts: list[str]) -> list[Header]:
    parsed = [_parse(text) for text in texts]

    # scikit-image numbers a centroid's axes as an image's: the last is x.
    centroid_columns = [column for column, text in enumerate(texts) if CENTROID_AXIS.fullmatch(text)]
    centroid_columns.sort(key=lambda column: texts[column])
    for column, axis in zip(reversed(centroid_columns), "xyz", strict=False):
        if axis not in texts:
            parsed[column] = Header(axis)
    return parsed


@lru_cache(1024)
def _parse(text: str) -> Header:
    """Split a normalized header into its unit and its bare name, whose words are joined by underscores."""
    in_brackets = UNIT_IN_BRACKETS.fullmatch(text.translate(PLAIN_BRACKETS))
    if in_brackets:
        name = in_brackets["name"]
        unit = unit_of(in_brackets["unit"].strip())
    else:
        name, unit = _split_suffix(text)

    without_datum = VERTICAL_DATUM.sub("", name).strip(" _,-")
    if without_datum:
        name = without_datum
    elif name == "hae":  # height above the ellipsoid
        name = "height"
    return Header(re.sub(r"[\s./-]+", "_", name.strip(" .:*")), unit)


def _split_suffix(text: str) -> Header:
    """Split off a unit that stands without brackets: x_km, x in km, or vx km/h."""
    for word_break in WORD_BREAK.finditer(text):
        compound = compound_unit(text[word_break.end() :])
        if compound:
            return Header(text[: word_break.start()], compound)

    as_suffix = UNIT_AS_SUFFIX.fullmatch(text)
    if as_suffix is None or as_suffix["unit"] not in UNITS:
        return Header(text)
    unit = UNITS[as_suffix["unit"]]
    is_axis = as_suffix["unit"] in LETTERS and as_suffix["name"] not in TAKES_A_LETTER
    is_least = as_suffix["name"] in ("x", "y", "z") and as_suffix["unit"] == "min"
    if is_axis or is_least or unit == "count":  # track_number is no track in some unit
        return Header(text)
    return Header(as_suffix["name"], unit)
