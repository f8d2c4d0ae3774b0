"""Times: numbers, or ISO 8601 dates and instants.

Tables hold numbers or timestamps. Methods and metrics see floats: the numbers themselves, or seconds since
1970, which resolve a microsecond. What is finer stands beside them, as `remainders`. A time without a zone is in UTC.
"""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo

import numpy as np
import pandas as pd

from .arrays import Floats

ISO = re.compile(r"\d{4}-\d\d-\d\d(?:([T ])\d\d:\d\d(?::\d\d(?:\.\d+)?)?\s?(Z|[+-]\d\d(?::?\d\d)?)?)?")
REMAINDER = "time_remainder"  # the column that holds what a float of `time` cannot
LONGEST_FILLED_GAP = 1000  # steps; a longer silence is more likely a mistyped time


def is_dated(times: pd.Series) -> bool:
    return times.dtype.kind == "M"


def seconds(times: pd.Series) -> Floats:
    """A time column as floats; NaN where it is blank.

    Args:
        times: Numbers, which stay as they are, or dates, which become seconds since 1970.
    """
    if not is_dated(times):
        return times.to_numpy(np.float64)
    stamps = times.to_numpy("datetime64[us]")
    return np.where(np.isnat(stamps), np.nan, stamps.astype(np.int64) / 1e6)


def remainders(table: pd.DataFrame) -> Floats:
    """What must be added to the `seconds` of a table's times to make them exact."""
    times = table["time"]
    rounded = seconds(table["time"])
    if REMAINDER in table:
        return table[REMAINDER].fillna(0).to_numpy(np.float64)
    if not is_dated(times):
        return (times.to_numpy() - rounded.astype(np.int64)) * 1.0 if times.dtype.kind == "i" else np.zeros(len(times))
    whole = np.floor(rounded)
    beyond = times.to_numpy(f"datetime64[{times.dt.unit}]") - whole.astype("datetime64[s]")
    return np.asarray(beyond / np.timedelta64(1, "s") - (rounded - whole))


def with_skipped_times(times: Floats) -> Floats:
    """Ascending `times`, with those that their regular schedule skips, if they have one."""
    if len(times) < 3:
        return times
    gaps = np.diff(times)
    steps = gaps / np.quantile(gaps, 0.25, method="lower")
    whole = np.abs(steps - np.round(steps)) < 0.01
    if whole.mean() < 0.9:  # no regular schedule
        return times
    skipped = np.flatnonzero(whole & (steps > 1.5) & (steps < LONGEST_FILLED_GAP))
    inner = [times[k] + gaps[k] / round(steps[k]) * np.arange(1, round(steps[k])) for k in skipped]
    return np.sort(np.concatenate([times, *inner]))


@dataclass(frozen=True)
class Clock:
    """How a dataset spells its times, so that they come out as they went in."""

    dated: bool = False
    whole: bool = False  # whole numbers, or dates without a time of day
    zone: tzinfo | None = None
    separator: str = "T"
    zulu: bool = False

    @classmethod
    def of(cls, times: pd.Series, sample: object = None) -> "Clock":
        """The clock of a converted column. `sample` is one of its cells as it was given."""
        if not is_dated(times):
            return cls(whole=times.dtype.kind in "iu")
        match = ISO.fullmatch(sample.strip()) if isinstance(sample, str) else None
        separator, suffix = match.groups() if match else (None, None)
        whole = separator is None and times.dt.tz is None and bool((seconds(times) % 86400 == 0).all())
        return cls(True, whole, times.dt.tz, separator or "T", suffix == "Z")

    def column(self, values: Floats, remainders: Floats | None = None) -> pd.Series:
        """The inverse of `seconds`. With `remainders`, instants are to the nanosecond."""
        if not self.dated:
            return pd.Series(values.astype(np.int64) if self.whole and (values % 1 == 0).all() else values)
        if remainders is None:
            stamps = pd.Series(np.round(values * 1e6).astype(np.int64).astype("datetime64[us]"))
        else:
            whole = np.floor(values)
            parts = np.round((values - whole + remainders) * 1e9).astype(np.int64)
            stamps = pd.Series((whole.astype(np.int64) * 10**9 + parts).astype("datetime64[ns]"))
        return stamps if self.zone is None else stamps.dt.tz_localize(UTC).dt.tz_convert(self.zone)

    def text(self, times: pd.Series) -> pd.Series:
        """A time column as a file should hold it."""
        if not is_dated(times):
            return times
        codes, stamps = pd.factorize(times)
        dates = self.whole and bool((seconds(times.dropna()) % 86400 == 0).all())
        spelt = [self._spell(stamp, dates) for stamp in stamps]
        return pd.Series(np.array([*spelt, ""], dtype=object)[codes], index=times.index)

    def _spell(self, stamp: datetime, date: bool) -> str:
        text = stamp.date().isoformat() if date else stamp.isoformat(self.separator)
        return text.replace("+00:00", "Z") if self.zulu else text
