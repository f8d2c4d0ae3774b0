"""What is stored and is no signal: clutter, flat over the window, and second peaks a few seconds from a signal.

A second peak does not depend on where the float is, only on whether its neighbour is a signal. So it needs no
label of its own: an arrival with a likely second peak beside it is that much more likely to be a signal. Where the
strongest peaks are kept, the slot tells too, since clutter fills the last ones. Both are learned from the data.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from workbench.arrays import Bools, Floats, Ints

from . import tuned
from .mission import Mission
from .tuned import LAG_BINS

BINS = 4 * LAG_BINS  # before and after, stronger and weaker


@dataclass(frozen=True)
class Clutter:
    rate: float  # in a cycle
    slots: Floats  # (2, r) how clutter, and signals, are spread over the slots
    peaks: Floats  # second peaks for each signal, in each bin of `ClutterModel`


class ClutterModel:
    """It works on the ordered pairs of a cycle's arrivals within `reach`, binned by lag and by which is stronger."""

    def __init__(self, mission: Mission, reach: float) -> None:
        self.mission = mission
        self.width = reach / LAG_BINS
        lags = mission.arrivals[:, None, :] - mission.arrivals[:, :, None]
        cycle, first, second = np.nonzero((np.abs(lags) < reach) & ~np.eye(lags.shape[1], dtype=bool))
        self.first = (cycle, first)
        self.second = (cycle, second)
        weaker = mission.slots[self.second] > mission.slots[self.first]
        self.bins = np.floor(lags[cycle, first, second] / self.width).astype(np.int64) + LAG_BINS * (1 + 2 * weaker)
        self.stored = ~np.isnan(mission.arrivals)
        self.window = mission.closes - mission.opens
        self.exposure = float(np.sum((mission.cutoffs - mission.opens)[mission.counts > 0])) / self.window

    def initial(self, rate: float) -> Clutter:
        slots = self.mission.slots.max(initial=0) + 1
        return Clutter(rate, np.full((2, slots), 1 / slots), np.zeros(BINS))

    def weights(self, clutter: Clutter) -> Floats:
        """(n, r): the density of an arrival as clutter, over the factors that it would gain as a signal."""
        gain = np.full(self.stored.shape, np.exp(-clutter.peaks.sum()))
        np.multiply.at(gain, self.first, 1 + self._odds(clutter))
        as_clutter, as_signal = clutter.slots[:, self.mission.slots]
        return np.asarray(clutter.rate / self.window * as_clutter / (as_signal * gain))

    def overlap(self, clutter: Clutter) -> Floats:
        """(n, r, r): if two neighbours are both signals, neither is the other's peak, and both lose that gain."""
        kept = np.ones((*self.stored.shape, self.stored.shape[1]))
        kept[self.first[0], self.first[1], self.second[1]] = 1 / (1 + self._odds(clutter))
        return kept * kept.transpose(0, 2, 1)

    def log_likelihood(self, clutter: Clutter) -> float:
        """Of all arrivals as clutter: what the filter's evidence is relative to."""
        densities = clutter.rate / self.window * clutter.slots[0, self.mission.slots[self.stored]]
        return float(np.log(densities).sum() - clutter.rate * self.exposure)

    def second_peaks(self, clutter: Clutter, labels: Ints) -> Floats:
        """(n, r) the chance that each arrival is a second peak, given the labels."""
        odds = np.zeros(self.stored.shape)
        np.add.at(odds, self.second, self._odds(clutter) * self._possible(labels))
        return odds / (1 + odds)

    def draw(self, clutter: Clutter, labels: Ints, stated_rate: float, rng: Generator) -> Clutter:
        """From the conjugate posteriors.

        Args:
            clutter: The last draw.
            labels: (n, r).
            stated_rate: The prior's mean.
            rng: For which arrivals are second peaks, and then for the values.
        """
        odds = np.where(self._possible(labels), self._odds(clutter), 0)
        is_peak = rng.random(len(odds)) * (1 + odds) < odds
        noise: Bools = self.stored & (labels < 0)
        noise[self.second[0][is_peak], self.second[1][is_peak]] = False
        imagined, signals = tuned.PEAK_PRIOR
        peaks = rng.gamma(imagined + np.bincount(self.bins[is_peak], minlength=BINS)) / (signals + np.sum(labels >= 0))
        slots = self.mission.slots
        counts = (np.bincount(slots[rows], minlength=slots.max() + 1) for rows in (noise, labels >= 0))
        shares = [rng.dirichlet(tuned.SLOT_PRIOR + own) for own in counts]
        rate = rng.gamma(1 + noise.sum()) / (1 / stated_rate + self.exposure)
        return Clutter(float(rate), np.array(shares), peaks)

    def _possible(self, labels: Ints) -> Bools:
        return np.asarray((labels[self.first] >= 0) & (labels[self.second] < 0))

    def _odds(self, clutter: Clutter) -> Floats:
        """For each pair, if its first is a signal: its second as that signal's peak, against as clutter."""
        return np.asarray(clutter.peaks[self.bins] / self.width / (clutter.rate / self.window))
