"""The schedule of a sensor, as far as its scans so far show it.

`with_skipped_times` judges a schedule by a whole record. An online method has only the past, so a batch run and a live
tracker both learn the schedule here, and so take the same steps.
"""

import math
import statistics
from bisect import bisect_left
from collections import deque
from collections.abc import Iterable, Iterator

import numpy as np

from .clock import with_skipped_times

RECENT_GAPS = 31  # enough for a median that a few stray times do not move


class Cadence:
    """The times of the recent scans. A `step` that is stated is believed, and serves from the first gap on."""

    def __init__(self, step: float | None = None) -> None:
        self._stated = step
        self._times: deque[float] = deque(maxlen=RECENT_GAPS + 1)
        self._gaps: deque[float] = deque(maxlen=RECENT_GAPS)

    @property
    def step(self) -> float | None:
        """The usual time between them; None before the second, unless it is stated."""
        return self._stated or (statistics.median(self._gaps) if self._gaps else None)

    def add(self, time: float) -> None:
        """Note a scan. One that is not the latest changes nothing."""
        if self._times and time <= self._times[-1]:
            return
        if self._times:
            self._gaps.append(time - self._times[-1])
        self._times.append(time)

    def before(self, time: float) -> float:
        """The time of the last scan before this one, or minus infinity."""
        count = bisect_left(self._times, time)
        return self._times[count - 1] if count else -math.inf

    def skipped_times(self, time: float) -> list[float]:
        """Those that the schedule has after the last scan and before this time. After 0, 1, 2, for 5 they are 3, 4."""
        if not self._times:
            return []
        last = self._times[-1]
        if time - last < 1.5 * (self._stated or min(self._gaps, default=math.inf)):
            return []
        earlier = [last - self._stated, last] if self._stated else self._times
        times = with_skipped_times(np.array([*earlier, time]))
        return list(times[(times > last) & (times < time)].tolist())

    def steps(self, times: Iterable[float]) -> Iterator[tuple[float, int | None]]:
        """Add ascending times. It yields each with its number, and before it any skipped ones with None."""
        for number, time in enumerate(times):
            for skipped in self.skipped_times(time):
                yield skipped, None
            self.add(time)
            yield time, number
