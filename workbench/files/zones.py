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
OFFSET = re.compile(r"(?:utc|gmt)?\s*([+-])([01]?\d)(?::?([0-5]\d))?", re.IGNORECASE)
MEANT_AS_ZONE = re.compile(r"[a-z]{1,3}t|.*local.*|[a-z]{4,}/[a-z_]{4,}|.*[+-]\d.*")  # of what a header has in brackets


@cache
def zone_of(text: str) -> tzinfo | None:
    """From an offset such as UTC+2, an abbreviation or a name such as Europe/Oslo; None if it is none of them."""
    if text.lower() in ABBREVIATIONS:
        return timezone(timedelta(hours=ABBREVIATIONS[text.lower()]))
    if match := OFFSET.fullmatch(text):
        return timezone(int(f"{match[1]}1") * timedelta(hours=int(match[2]), minutes=int(match[3] or 0)))
    try:
        return ZoneInfo(text.title() if text.islower() else text)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return None


def with_zones(times: pd.Series, zones: pd.Series, where: str) -> pd.Series:
    """ISO 8601 `times`, each with the offset of its row's zone unless it has its own. Mere dates stay as they are."""
    if not times.str.contains(":").any():
        return times
    bare = times.map(lambda text: (match := ISO.fullmatch(text)) is not None and match[2] is None).astype(bool)
    known = zones.map(zone_of).notna()
    reject(where, zones, bare & ~known, "{} is not a time zone such as +02:00 or Europe/Oslo")
    placed = times.copy()
    placed[bare] = [_placed(text, zone_of(zone)) for text, zone in zip(times[bare], zones[bare], strict=True)]
    cause = "{} is skipped or repeated by a change of clocks; write its offset after it, as in 02:30+02:00"
    reject(where, times, placed.isna(), cause)
    return placed


def _placed(text: str, zone: tzinfo | None) -> str | None:
    try:
        instant = datetime.fromisoformat(text).replace(tzinfo=zone)
    except ValueError:  # no such day, which `tables.conform` reports
        return text
    if instant.utcoffset() != instant.replace(fold=1).utcoffset():
        return None
    spelt = instant.isoformat(" " if " " in text else "T")
    if "." not in text:
        return spelt
    return text.strip() + instant.isoformat(timespec="seconds")[19:]  # a datetime would drop the nanoseconds
