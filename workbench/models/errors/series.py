"""Readings, grouped into the time series that share a lasting error: those of a link, of a sensor, or of them all."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints


class Series(NamedTuple):
    """The order in which m readings follow each other.

    Attributes:
        order: (m,) the readings' indices, by series and then by time.
        gaps: (m,) in that order, the time since the last reading of the same series; infinite for its first.
    """

    order: Ints
    gaps: Floats

    @classmethod
    def of(cls, times: Floats, groups: Ints) -> "Series":
        """Sort readings into series.

        Args:
            times: (m,) in any order.
            groups: (m,) the number of each reading's series.
        """
        order = np.lexsort((times, groups))
        gaps = np.diff(np.asarray(times, np.float64)[order], prepend=-np.inf)
        gaps[1:][np.diff(groups[order]) != 0] = np.inf
        return cls(order, gaps)

    def persistences(self, duration: float) -> Floats:
        """(m,) in `order`, exp(-gap / duration): how much of an error is left from the last reading.

        Args:
            duration: The mean time for which the error lasts. It may be infinite.
        """
        follows = np.isfinite(self.gaps)
        return np.where(follows, np.exp(-np.where(follows, self.gaps, 0.0) / duration), 0.0)
