"""Times: numbers, or ISO 8601 dates and instants.

Tables hold numbers or timestamps. Methods and metrics see floats: the numbers themselves, or seconds since 1970. Such a
float resolves a microsecond, and `remainders` gives what it rounds away. A time without a zone is in UTC.
"""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo

import numpy as np
import pandas as pd

from .arrays import Floats

ISO = re.compile(
    r"\d{4}-\d\d-\d\d"
    r"(?:(?P<separator>[T ])\d\d:\d\d(?::\d\d(?:\.\d+)?)?"
    r"\s?(?P<zone>Z|[+-]\d\d(?::?\d\d)?)?)?"
)
SECONDS_PER_DAY = 86400
REMAINDER = "time_remainder"  # the column that holds what a float of `time` cannot

STEP_TOLERANCE = 0.01  # in steps: a gap this near to a whole number of steps is on the schedule
MIN_REGULAR_SHARE = 0.9  # times are regular if this share of their gaps is on the schedule
LONGEST_FILLED_GAP = 1000  # in steps: a longer gap is more likely a mistyped time


def is_dated(times: pd.Series) -> bool:
    """Whether a column holds timestamps, and not plain numbers."""
    return times.dtype.kind == "M"


def seconds(times: pd.Series) -> Floats:
    """A time column as floats; NaN where it is blank.

    Args:
        times: Numbers, which stay as they are, or dates, which become seconds since 1970.
    """
    if not is_dated(times):
        return times.to_numpy(np.float64)
    stamps = times.to_numpy("datetime64[us]")
    microseconds = stamps.astype(np.int64)
    return np.where(np.isnat(stamps), np.nan, microseconds / 1e6)


def remainders(table: pd.DataFrame) -> Floats:
    """What must be added to the `seconds` of a table's times to make them exact, for each row."""
    if REMAINDER in table:
        return table[REMAINDER].fillna(0).to_numpy(np.float64)

    times = table["time"]
    rounded = seconds(times)
    if is_dated(times):
        # Only the fractions of a second are compared, since a float holds those exactly enough.
        whole_seconds = np.floor(rounded)
        stamps = times.to_numpy(f"datetime64[{times.dt.unit}]")
        exact_fractions = (stamps - whole_seconds.astype("datetime64[s]")) / np.timedelta64(1, "s")
        rounded_fractions = rounded - whole_seconds
        return np.asarray(exact_fractions - rounded_fractions)
    if times.dtype.kind == "i":  # a float rounds integers beyond 2^53
        return np.asarray(times.to_numpy() - rounded.astype(np.int64), np.float64)
    return np.zeros(len(times))


def with_skipped_times(times: Floats) -> Floats:
    """Fill the gaps in ascending `times` that follow a regular schedule. Irregular times are returned as they are.

    For example, 0, 1, 2, 5 becomes 0, 1, 2, 3, 4, 5.
    """
    if len(times) < 3:
        return times
    gaps = np.diff(times)
    step = np.quantile(gaps, 0.25, method="lower")
    gaps_in_steps = gaps / step
    on_schedule = np.abs(gaps_in_steps - np.round(gaps_in_steps)) < STEP_TOLERANCE
    if on_schedule.mean() < MIN_REGULAR_SHARE:
        return times

    to_fill = on_schedule & (gaps_in_steps > 1.5) & (gaps_in_steps < LONGEST_FILLED_GAP)
    pieces = [times]
    for index in np.flatnonzero(to_fill):
        step_count = round(gaps_in_steps[index])
        offsets = gaps[index] / step_count * np.arange(1, step_count)
        pieces.append(times[index] + offsets)
    return np.sort(np.concatenate(pieces))


@dataclass(frozen=True)
class Clock:
    """How a dataset spells its times, so that they are written as they were read.

    Attributes:
        dated: Whether they are timestamps, and not plain numbers.
        whole: Whether they are whole numbers, or dates without a time of day.
        zone: The time zone that they state, if any.
        separator: What stands between a date and its time of day.
        zulu: Whether UTC is written as Z, and not as +00:00.
    """

    dated: bool = False
    whole: bool = False
    zone: tzinfo | None = None
    separator: str = "T"
    zulu: bool = False

    @classmethod
    def of(cls, times: pd.Series, sample: object = None) -> "Clock":
        """The clock of a converted column. `sample` is one of its cells as it was given."""
        if not is_dated(times):
            return cls(whole=times.dtype.kind in "iu")

        match = ISO.fullmatch(sample.strip()) if isinstance(sample, str) else None
        separator = match["separator"] if match else None
        zone_text = match["zone"] if match else None
        zone = times.dt.tz
        dates_only = separator is None and zone is None and _are_midnights(times)
        return cls(dated=True, whole=dates_only, zone=zone, separator=separator or "T", zulu=zone_text == "Z")

    def column(self, values: Floats, remainders: Floats | None = None) -> pd.Series:
        """The inverse of `seconds`. Instants are to the microsecond, or with `remainders` to the nanosecond."""
        if not self.dated:
            if self.whole and (values % 1 == 0).all():
                return pd.Series(values.astype(np.int64))
            return pd.Series(values)

        stamps: pd.Series
        if remainders is None:
            microseconds = np.round(values * 1e6).astype(np.int64)
            stamps = pd.Series(microseconds.astype("datetime64[us]"))
        else:
            whole_seconds = np.floor(values)
            fractions = values - whole_seconds + remainders
            nanoseconds = whole_seconds.astype(np.int64) * 10**9
            nanoseconds += np.round(fractions * 1e9).astype(np.int64)
            stamps = pd.Series(nanoseconds.astype("datetime64[ns]"))

        if self.zone is not None:
            stamps = stamps.dt.tz_localize(UTC).dt.tz_convert(self.zone)
        return stamps

    def text(self, times: pd.Series) -> pd.Series:
        """A time column as a file should hold it."""
        if not is_dated(times):
            return times
        dates_only = self.whole and _are_midnights(times.dropna())
        codes, stamps = pd.factorize(times)
        texts = [self._spell(stamp, date_only=dates_only) for stamp in stamps]
        texts.append("")  # for blanks, whose code is -1
        return pd.Series(np.array(texts, dtype=object)[codes], index=times.index)

    def _spell(self, stamp: datetime, *, date_only: bool) -> str:
        if date_only:
            return stamp.date().isoformat()
        text = stamp.isoformat(self.separator)
        return text.replace("+00:00", "Z") if self.zulu else text


def _are_midnights(times: pd.Series) -> bool:
    return bool(np.all(seconds(times) % SECONDS_PER_DAY == 0))
