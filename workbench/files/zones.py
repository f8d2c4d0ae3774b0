"""Time zones that are stated apart from the times: in a header, in a column of their own, or by the user."""

import re
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import pandas as pd

from ..core.clock import ISO
from ..core.tables import reject

ZONE_COLUMNS = "timezone", "time zone", "time_zone", "tz", "utc offset", "utc_offset"
# Hours ahead of UTC. Abbreviations with several meanings, such as CST, BST and IST, are left out.
ABBREVIATIONS = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "west": 1,
    "cet": 1,
    "cest": 2,
    "mez": 1,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
    "sast": 2,
    "jst": 9,
    "awst": 8,
    "aest": 10,
    "aedt": 11,
    "nzst": 12,
    "nzdt": 13,
    "hst": -10,
    "akst": -9,
    "akdt": -8,
    "pst": -8,
    "pdt": -7,
    "mst": -7,
    "mdt": -6,
    "est": -5,
    "edt": -4,
}
OFFSET = re.compile(r"(?:utc|gmt)?\s*(?P<sign>[+-])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?", re.IGNORECASE)
# What a header has in brackets is meant as a zone if it is like "cst", "local time", "europe/oslo" or "utc+2".
MEANT_AS_ZONE = re.compile(r"[a-z]{1,3}t|.*local.*|[a-z]{4,}/[a-z_]{4,}|.*[+-]\d.*")


@cache
def zone_of(text: str) -> tzinfo | None:
    """The zone of an offset such as UTC+2, an abbreviation or a name such as Europe/Oslo; None for other text."""
    if text.lower() in ABBREVIATIONS:
        return timezone(timedelta(hours=ABBREVIATIONS[text.lower()]))

    match = OFFSET.fullmatch(text)
    if match:
        offset = timedelta(hours=int(match["hours"]), minutes=int(match["minutes"] or 0))
        return timezone(-offset if match["sign"] == "-" else offset)

    try:
        return ZoneInfo(text.title() if text.islower() else text)  # headers come in lower case
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


def with_zones(times: pd.Series, zones: pd.Series, where: str) -> pd.Series:
    """Append the offset of its row's zone to each ISO 8601 time that has none. A column of mere dates is unchanged."""
    if not times.str.contains(":").any():
        return times
    needs_zone = times.map(_is_iso_without_zone).astype(bool)
    zone_is_unknown = zones.map(zone_of).isna()
    reject(where, zones, needs_zone & zone_is_unknown, "{} is not a time zone such as +02:00 or Europe/Oslo")

    zoned = times.copy()
    times_and_zones = zip(times[needs_zone], zones[needs_zone], strict=True)
    zoned[needs_zone] = [_with_offset(text, zone_of(zone)) for text, zone in times_and_zones]
    cause = "{} is skipped or repeated by a change of clocks; write its offset after it, as in 02:30+02:00"
    reject(where, times, zoned.isna(), cause)
    return zoned


def _is_iso_without_zone(text: str) -> bool:
    match = ISO.fullmatch(text)
    return match is not None and match["zone"] is None


def _with_offset(text: str, zone: tzinfo | None) -> str | None:
    """A local time with its offset from UTC, or None if a change of clocks skips or repeats that time."""
    try:
        instant = datetime.fromisoformat(text).replace(tzinfo=zone)
    except ValueError:  # no such day, which `tables.conform` reports
        return text
    if instant.utcoffset() != instant.replace(fold=1).utcoffset():
        return None

    if "." in text:  # the text itself is kept, since a datetime would drop its nanoseconds
        offset = instant.isoformat(timespec="seconds")[len("YYYY-MM-DDThh:mm:ss") :]
        return text.strip() + offset
    return instant.isoformat(" " if " " in text else "T")
