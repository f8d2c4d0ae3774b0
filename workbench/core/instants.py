"""A parser of ISO 8601 text that works on a whole column at a time.

The *pattern* of a text is the text with every digit replaced by 0, such as 0000-00-00T00:00. A column has few distinct
patterns, so each is checked once against the regular expression. The texts of one pattern have their fields at the same
offsets, so NumPy converts them together, as a matrix of bytes with a row for each text.
"""

import re
from datetime import UTC, datetime, tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from .arrays import Bools, Ints
from .clock import ISO, SECONDS_PER_DAY

MAX_LENGTH = 64  # characters; no instant is as long
_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"0" * 9)


class ParsedInstants(NamedTuple):
    """The result of parsing n texts.

    Attributes:
        valid: (n,) whether each is an ISO 8601 date or instant that exists.
        seconds: (n,) whole seconds since 1970, in UTC.
        nanoseconds: (n,) the fraction of the second.
        zoned: (n,) whether each states its time zone.
        zones: The distinct zones that are stated.
    """

    valid: Bools
    seconds: Ints
    nanoseconds: Ints
    zoned: Bools
    zones: set[tzinfo]

    def stamps(self) -> pd.DatetimeIndex:
        """Timestamps, with NaT where a text is not valid. They are in microseconds, unless nanoseconds are needed."""
        if np.any(self.nanoseconds % 1000) and self._fit_in_nanoseconds():
            values = (self.seconds * 10**9 + self.nanoseconds).view("datetime64[ns]")
        else:
            values = (self.seconds * 10**6 + self.nanoseconds // 1000).view("datetime64[us]")
        values[~self.valid] = "NaT"

        if not self.zones:
            return pd.DatetimeIndex(values)
        zone = next(iter(self.zones)) if len(self.zones) == 1 else UTC
        return pd.DatetimeIndex(values, tz=UTC).tz_convert(zone)

    def _fit_in_nanoseconds(self) -> bool:
        """Whether all lie in the years 1677 to 2262, which 64 bits of nanoseconds span."""
        earliest = int(self.seconds.min()) * 10**9
        latest = int(self.seconds.max() + 1) * 10**9
        return pd.Timestamp.min.value < earliest and latest < pd.Timestamp.max.value


def are_all_iso(texts: list[str]) -> bool:
    """Whether each text is empty or has the pattern of an ISO 8601 date or instant."""
    joined = "\0".join(texts) + "\0"
    patterns = joined.encode().translate(_DIGITS_TO_ZERO)
    first = patterns[: patterns.index(b"\0")]
    all_alike = patterns == (first + b"\0") * len(texts)  # the usual case, and quicker to see than by splitting
    distinct = {first} if all_alike else set(patterns.split(b"\0"))
    return all(ISO.fullmatch(pattern.decode()) for pattern in distinct if pattern)


def parse_instants(texts: list[str]) -> ParsedInstants:
    """Parse ISO 8601 dates and instants. Any other text is marked as not valid."""
    count = len(texts)
    parsed = ParsedInstants(
        valid=np.zeros(count, bool),
        seconds=np.zeros(count, np.int64),
        nanoseconds=np.zeros(count, np.int64),
        zoned=np.zeros(count, bool),
        zones=set(),
    )

    joined = "".join(texts).encode("ascii", "replace")
    all_characters = np.frombuffer(joined, np.uint8)
    all_patterns = np.frombuffer(joined.translate(_DIGITS_TO_ZERO), np.uint8)
    lengths = np.fromiter(map(len, texts), np.int64, count)
    starts = np.cumsum(lengths) - lengths

    for length in np.flatnonzero(np.bincount(lengths)).tolist():
        if not 0 < length < MAX_LENGTH:
            continue
        indices = np.flatnonzero(lengths == length)
        characters = sliding_window_view(all_characters, length)[starts[indices]]
        patterns = sliding_window_view(all_patterns, length)[starts[indices]]
        for rows in _groups_of_equal_rows(patterns):
            match = ISO.fullmatch(_first_text(patterns[rows]))
            if match:
                _parse_group(characters[rows], match, indices[rows], parsed)
    return parsed


def _first_text(characters: np.ndarray) -> str:
    return bytes(characters[0]).decode()


def _groups_of_equal_rows(characters: np.ndarray) -> list[slice] | list[Ints]:
    """An index for each group of equal rows in a matrix of bytes."""
    if np.all(characters == characters[0]):
        return [slice(None)]
    width = characters.shape[1]
    texts = np.ascontiguousarray(characters).view(f"S{width}").ravel()
    groups = np.unique(texts, return_inverse=True)[1]
    order = np.argsort(groups, kind="stable")
    group_ends = np.cumsum(np.bincount(groups))
    return np.split(order, group_ends[:-1])


def _parse_group(characters: np.ndarray, pattern: re.Match[str], indices: Ints, parsed: ParsedInstants) -> None:
    """Fill in the entries `indices` of `parsed` from the bytes (texts, length) of texts that share one pattern."""
    has_zone = pattern["zone"] is not None
    zone_start = pattern.start("zone") if has_zone else pattern.end()
    local_length = len(pattern.string[:zone_start].rstrip())
    valid, seconds, nanoseconds = _parse_local_times(characters[:, :local_length])

    if has_zone:
        zone_characters = characters[:, zone_start:]
        for rows in _groups_of_equal_rows(zone_characters):
            zone_text = _first_text(zone_characters[rows])
            try:
                local_epoch = datetime.fromisoformat(f"1970-01-01T00:00{zone_text}")
            except ValueError:
                valid[rows] = False
                continue
            seconds[rows] += int(local_epoch.timestamp())
            parsed.zones.add(local_epoch.tzinfo or UTC)

    parsed.valid[indices] = valid
    parsed.zoned[indices] = has_zone
    parsed.seconds[indices] = seconds
    parsed.nanoseconds[indices] = nanoseconds


def _parse_local_times(characters: np.ndarray) -> tuple[Bools, Ints, Ints]:
    """Whether each row of bytes is a time that exists, its seconds since 1970, and its nanoseconds.

    A row is YYYY-MM-DDThh:mm:ss.fffffffff, or a beginning of that.
    """
    digits = np.ascontiguousarray(characters.T) - ord("0")
    year = _read_field(digits, start=0, width=4)
    month = _read_field(digits, start=5, width=2)
    day = _read_field(digits, start=8, width=2)
    hour = _read_field(digits, start=11, width=2)
    minute = _read_field(digits, start=14, width=2)
    second = _read_field(digits, start=17, width=2)
    nanosecond = _read_field(digits, start=20, width=9)

    # A table of the months that occur is much quicker than NumPy's calendar on every row.
    months_since_1970 = (year - 1970) * 12 + month - 1
    first_month = months_since_1970.min()
    months = np.arange(first_month, months_since_1970.max() + 2).astype("datetime64[M]")
    month_starts = months.astype("datetime64[D]").astype(np.int64)
    month_index = months_since_1970 - first_month
    days_in_month = np.diff(month_starts)[month_index]

    valid = (year > 0) & (month > 0) & (month <= 12)
    valid &= (day > 0) & (day <= days_in_month)
    valid &= (hour < 24) & (minute < 60) & (second < 60)

    days_since_1970 = month_starts[month_index] + day - 1
    seconds = days_since_1970 * SECONDS_PER_DAY + hour * 3600 + minute * 60 + second
    return valid, seconds, nanosecond


def _read_field(digits: np.ndarray, start: int, width: int) -> Ints:
    """The decimal number at an offset of each text, from `digits` (length, texts). Digits past the end count as 0."""
    present = digits[start : start + width]
    values = np.zeros(digits.shape[1], np.int32)
    for digit in present:
        values *= 10
        values += digit
    return np.asarray(values * 10 ** (width - len(present)))
