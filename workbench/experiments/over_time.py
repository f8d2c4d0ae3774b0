"""Scores over time, as means over all the trials of a cell.

Each trial counts once at each time. A root mean square is averaged in its squares: RMS GOSPA at a time is the p-th root
of the mean of GOSPA^p over the trials, as in García-Fernández, Williams, Granström and Svensson, "Poisson
multi-Bernoulli mixture filter: direct derivation and implementation" (2018).
"""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, Ints
from .packing import unpack_curves
from .ranking import mean_and_interval

MOST_POINTS = 200  # of a curve
# Trials share a clock if their distinct times number under this multiple of the longest trial's. Two trials of equal
# length with no time in common have a ratio of 2.
ONE_CLOCK_RATIO = 1.5

PackedCurves = Mapping[str, Mapping[int, bytes]]  # those of one cell's successful runs, by method and trial


class Sample(NamedTuple):
    """One score in each trial, at n times.

    Attributes:
        powers: (trials, n) the score to its power, with NaN where a trial has none.
        power: 2 for a root mean square, and 1 for a plain mean.
    """

    powers: Floats
    power: float

    def counts(self) -> Ints:
        """(n,) the number of trials that have a score."""
        return np.asarray(np.sum(~np.isnan(self.powers), axis=0))

    def means(self) -> Floats:
        """(n,) the score over all those trials."""
        counts = self.counts()
        mean_powers = np.nansum(self.powers, axis=0) / np.where(counts > 0, counts, np.nan)
        return np.asarray(mean_powers ** (1 / self.power))

    def intervals(self, bounds: tuple[float, float], *, repeats: bool) -> Floats:
        """(n, 2) the 95% interval of each mean, found as a table's is. The score's `bounds` are not negative."""
        power_bounds = (bounds[0] ** self.power, bounds[1] ** self.power)
        ends = [mean_and_interval(powers, power_bounds, repeats=repeats)[1:] for powers in self.powers.T]
        return np.asarray(np.array(ends) ** (1 / self.power))


class Timeline:
    """The trials of one cell, on common times.

    The time axis is cut into bins, here called stretches. If the trials share their times, each time is a bin. If they
    do not, or have more than `MOST_POINTS`, a bin holds several: 1000 scans give 200 bins of 5.

    Attributes:
        times: (n,) the mean time of each bin.
        dated: Whether they are seconds since 1970.
    """

    def __init__(self, packed: PackedCurves) -> None:
        self._packed = packed
        # The times, the true count and the bound follow from the data, so any one method's run has those of its trial.
        self._one_of_each_trial = {trial: curves for runs in packed.values() for trial, curves in runs.items()}

        times_of_trials = []
        for curves in map(unpack_curves, self._one_of_each_trial.values()):
            times_of_trials.append(curves.times.copy())  # a view would keep all the curves in memory
            self.dated = curves.dated
        self._starts = _stretch_starts(times_of_trials)
        all_times = np.unique(np.concatenate(times_of_trials))
        stretch = self._stretch_of(all_times)
        self.times = np.bincount(stretch, all_times) / np.bincount(stretch)

    def of_method(self, method: str, names: Collection[str]) -> dict[str, Sample]:
        """Those of the named scores that a method has."""
        return self._samples(self._packed.get(method, {}).values(), names)

    def of_data(self, names: Collection[str]) -> dict[str, Sample]:
        """The same, for scores that are alike for all methods."""
        return self._samples(self._one_of_each_trial.values(), names)

    def _samples(self, runs: Iterable[bytes], names: Collection[str]) -> dict[str, Sample]:
        rows: dict[str, list[Floats]] = {}
        powers = {}
        for curves in map(unpack_curves, runs):
            stretch = self._stretch_of(curves.times)
            for name in names:
                if name in curves.sums:
                    sums = curves.sums[name].gathered(stretch, len(self.times))
                    rows.setdefault(name, []).append(sums.means())
                    powers[name] = sums.power
        return {name: Sample(np.array(rows[name]), powers[name]) for name in rows}

    def _stretch_of(self, times: Floats) -> Ints:
        return np.searchsorted(self._starts[1:], times, "right")


def _stretch_starts(times_of_trials: list[Floats]) -> Floats:
    """The first time of each stretch. There are no more of them than the longest trial has times, if those differ."""
    pooled = np.sort(np.concatenate(times_of_trials))
    distinct = np.unique(pooled)
    longest = max(map(len, times_of_trials))
    if len(distinct) < ONE_CLOCK_RATIO * longest:
        return distinct[:: math.ceil(len(distinct) / MOST_POINTS)]
    return np.unique(pooled[:: math.ceil(len(pooled) / min(longest, MOST_POINTS))])
