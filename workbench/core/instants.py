"""ISO 8601 text as timestamps, a whole column at a time.

Cells that differ only in their digits have one shape. So each shape is checked once, and NumPy converts its cells.
"""

from datetime import UTC, datetime, tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from .arrays import Bools, Ints
from .clock import ISO

LONGEST = 64  # characters; no instant is as long
_SHAPE = bytes.maketrans(b"123456789", b"0" * 9)
_FIELDS = (0, 4), (5, 7), (8, 10), (11, 13), (14, 16), (17, 19), (20, 29)  # from the year to the nanoseconds


class Instants(NamedTuple):
    """What n texts state."""

    valid: Bools
    seconds: Ints  # since 1970, in UTC
    nanoseconds: Ints
    zoned: Bools  # whether each states its zone
    zones: set[tzinfo]

    def stamps(self) -> pd.DatetimeIndex:
        """In microseconds, unless some need nanoseconds and all fit them. NaT where a text is not valid."""
        fits = pd.Timestamp.min.value < int(self.seconds.min()) * 10**9 and (
            int(self.seconds.max() + 1) * 10**9 < pd.Timestamp.max.value
        )
        unit, size = ("ns", 1) if fits and np.any(self.nanoseconds % 1000) else ("us", 1000)
        values = (self.seconds * (10**9 // size) + self.nanoseconds // size).view(f"datetime64[{unit}]")
        values[~self.valid] = "NaT"
        if not self.zones:
            return pd.DatetimeIndex(values)
        return pd.DatetimeIndex(values, tz=UTC).tz_convert(next(iter(self.zones)) if len(self.zones) == 1 else UTC)


def are_all_iso(texts: list[str]) -> bool:
    """Whether each is empty or has the shape of an instant."""
    shapes = ("\0".join(texts) + "\0").encode().translate(_SHAPE)
    first = shapes[: shapes.index(0) + 1]
    distinct = {first[:-1]} if shapes == first * len(texts) else set(shapes.split(b"\0"))
    return all(ISO.fullmatch(shape.decode()) for shape in distinct - {b""})


def parse_instants(texts: list[str]) -> Instants:
    count = len(texts)
    seconds, nanoseconds = np.zeros((2, count), np.int64)
    found = Instants(np.zeros(count, bool), seconds, nanoseconds, np.zeros(count, bool), set())
    joined = np.frombuffer(raw := "".join(texts).encode("ascii", "replace"), np.uint8)
    shapes = np.frombuffer(raw.translate(_SHAPE), np.uint8)
    lengths = np.fromiter(map(len, texts), np.int64, count)
    starts = np.cumsum(lengths) - lengths
    for length in (np.flatnonzero(np.bincount(lengths)[1:LONGEST]) + 1).tolist():
        alike = np.flatnonzero(lengths == length)
        cells, own = (
            np.lib.stride_tricks.sliding_window_view(text, length)[starts[alike]] for text in (joined, shapes)
        )
        for rows in _equal_rows(own):
            if match := ISO.fullmatch(own[rows][0].tobytes().decode()):
                end = len(match[0][: match.start(2) if match[2] else None].rstrip())
                _convert(cells[rows, :end], cells[rows, length - len(match[2] or "") :], alike[rows], found)
    return found


def _equal_rows(cells: np.ndarray) -> list[slice] | list[Ints]:
    """The groups of equal rows of a matrix of bytes."""
    if np.all(cells == cells[0]):
        return [slice(None)]
    kinds = np.unique(np.ascontiguousarray(cells).view(f"S{cells.shape[1]}").ravel(), return_inverse=True)[1]
    return np.split(np.argsort(kinds, kind="stable"), np.cumsum(np.bincount(kinds))[:-1])


def _convert(cells: np.ndarray, suffixes: np.ndarray, places: Ints, found: Instants) -> None:
    """Fill in those `places` from the bytes of their local times, and of their zones."""
    digits = np.ascontiguousarray(cells.T) - ord("0")
    year, month, day, hour, minute, second, nanosecond = (_number(digits[a:b], b - a) for a, b in _FIELDS)
    months = np.arange(first := (year.min() - 1970) * 12 - 1, (year.max() - 1970) * 12 + 100).astype("datetime64[M]")
    firsts = months.astype("datetime64[D]").astype(np.int64)
    at = (year - 1970) * 12 + month - 1 - first
    valid = (year > 0) & (month > 0) & (month <= 12) & (day > 0) & (day <= np.diff(firsts)[at])
    valid &= (hour < 24) & (minute < 60) & (second < 60)
    seconds = (firsts[at] + day - 1) * 86400 + hour * 3600 + minute * 60 + second
    for rows in _equal_rows(suffixes) if suffixes.size else ():
        try:
            midnight = datetime.fromisoformat(f"1970-01-01T00:00{suffixes[rows][0].tobytes().decode()}")
        except ValueError:
            valid[rows] = False
        else:
            seconds[rows] += int(midnight.timestamp())
            found.zones.add(midnight.tzinfo or UTC)
    found.valid[places], found.zoned[places] = valid, bool(suffixes.size)
    found.seconds[places] = seconds
    found.nanoseconds[places] = nanosecond


def _number(digits: np.ndarray, width: int) -> Ints:
    """From (up to `width`, n) leading digits; those that are absent are 0."""
    value = np.zeros(digits.shape[1], np.int32)
    for row in digits:
        value *= 10
        value += row
    return np.asarray(value * 10 ** (width - len(digits)))
