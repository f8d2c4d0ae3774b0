"""Each link's ranges as a time series. A link is a pair of nodes.

Successive errors on a link are alike, since they come from the same wall or the same view. The model is a `Drift`:
errors k steps apart have a correlation of rho^k. That is not fitted exactly: each range is given a weight, so that a
correlated run counts for as many independent ranges as it is worth.
"""

import math

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.models.errors import Drift, Series

from ..network import Network
from . import tuned


class Links:
    """The m ranges of a network, grouped by link.

    Attributes:
        numbers: (m,) the number of each range's link, from 0.
        series: The ranges by link, and then by time.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        first, second = network.ends.T
        _, self.numbers = np.unique(first * network.nodes + second, return_inverse=True)

        self.series = Series.of(network.times, self.numbers)
        self._order = self.series.order

    def weights(self, correlation: float) -> Floats:
        """(m,) what each range counts for, if errors one step apart have that correlation."""
        return _drift(correlation).counts(self.series)

    def correlation_gain(self, correlation: float) -> float:
        """How much higher the log density of Gaussian errors with that correlation is, on average, for knowing it."""
        persistences = self.series.persistences(_drift(correlation).duration)
        return -float(np.log1p(-(persistences**2)).sum()) / 2

    def estimate_correlation(self, errors: Floats) -> float | None:
        """The correlation of successive standardized `errors` (m,), or None if too few are successive."""
        successive = self.series.gaps[1:] < 1.5  # about one step apart
        if successive.sum() < tuned.MIN_SAMPLE:
            return None

        # Clipping keeps outliers from deciding it.
        errors = np.clip(errors, -tuned.LARGE_ERROR, tuned.LARGE_ERROR)[self._order]
        earlier = errors[:-1][successive]
        later = errors[1:][successive]
        earlier -= earlier.mean()
        later -= later.mean()
        normalizer = math.sqrt((earlier @ earlier) * (later @ later) + 1e-300)
        correlation = earlier @ later / normalizer
        return float(np.clip(correlation, 0, tuned.MAX_CORRELATION))

    def estimate_step_length(self) -> float:
        """How far a robot goes in a step, or 0 if too few ranges tell.

        It compares the change of a link's range over a long lag with that over a lag of 1. The noise is in both, so the
        difference is motion. A range shows only the motion along it, so the upper quartile of the changes is used.
        """
        ranges = self._network.ranges[self._order]
        squared_changes: list[float] = []
        squared_spans: list[float] = []
        for lag in (1, tuned.SPEED_LAG):
            spans = self._time_spans(lag)
            usable = spans <= tuned.WINDOW_STEPS
            if usable.sum() < tuned.MIN_SAMPLE:
                return 0.0
            changes = np.abs(ranges[lag:] - ranges[:-lag])
            squared_changes.append(float(np.quantile(changes[usable], 0.75)) ** 2)
            squared_spans.append(float(np.quantile(spans[usable], 0.75)) ** 2)

        extra_change = max(squared_changes[1] - squared_changes[0], 0)
        extra_span = max(squared_spans[1] - squared_spans[0], 1)
        return math.sqrt(extra_change / extra_span)

    def ends_of_runs(self, marked: Bools, length: int) -> Ints:
        """The ranges that end a run of so many `marked` (m,) ones, in the order of their links and times."""
        padded = np.append(np.zeros(length), marked[self._order])
        running_counts: Floats = np.cumsum(padded, dtype=np.float64)
        counts_in_run = running_counts[length:] - running_counts[:-length]
        return np.compress(counts_in_run == length, self._order)

    def _time_spans(self, lag: int) -> Floats:
        """(m - lag,) the steps from each sorted range to the one `lag` later; infinite if that is another link's."""
        links = self.numbers[self._order]
        times = self._network.times[self._order]
        same_link = links[lag:] == links[:-lag]
        return np.where(same_link, times[lag:] - times[:-lag], np.inf)


def _drift(correlation: float) -> Drift:
    """The errors that have this correlation from one step to the next."""
    return Drift(1.0, duration=-1 / math.log(max(correlation, 1e-300)))
