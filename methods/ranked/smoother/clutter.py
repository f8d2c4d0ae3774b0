"""The arrivals that are no signals: clutter, which is uniform over the window, and second peaks next to a signal.

A second peak, such as an echo, does not depend on where the receiver is, only on whether its neighbour is a signal. So
it needs no label of its own. Summed out, it makes an arrival with a likely second peak beside it that much more likely
to be a signal. Second peaks are a Poisson process about each signal, with a histogram of rates by lag.

Where the strongest peaks are stored, the slot tells too, since clutter fills the last ones. The rates and the slots'
distributions have conjugate priors, and are learnt from the data.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from workbench.arrays import Bools, Floats, Ints
from workbench.toolkit import pseudo_counts

from . import tuned
from .mission import Mission
from .tuned import LAG_BINS

BINS = 4 * LAG_BINS  # for a peak that is stronger than its signal, before and after it; then the same for a weaker one


@dataclass(frozen=True)
class Clutter:
    """One draw of the parameters."""

    rate: float  # of clutter in a cycle
    clutter_slots: Floats  # (slots,) the distribution of clutter over the slots
    signal_slots: Floats  # (slots,) and that of signals
    peak_rates: Floats  # (BINS,) the second peaks that a signal has in each bin


class ClutterModel:
    """The clutter model of one mission.

    It works on the ordered pairs of a cycle's arrivals in which the second could be a second peak of the first.

    Args:
        mission: The arrivals.
        reach: The longest lag of a second peak.
    """

    def __init__(self, mission: Mission, reach: float) -> None:
        self.slots = mission.slots
        self.stored = ~np.isnan(mission.arrivals)
        self.window = mission.closes - mission.opens
        listening_times = np.where(mission.counts > 0, mission.cutoffs - mission.opens, 0.0)
        self.exposures = listening_times / self.window  # in whole windows

        lags = mission.arrivals[:, None, :] - mission.arrivals[:, :, None]
        is_pair = (np.abs(lags) < reach) & ~np.eye(lags.shape[1], dtype=bool)
        cycle, first, second = np.nonzero(is_pair)
        self.pairs = (cycle, first, second)
        self.first = (cycle, first)
        self.second = (cycle, second)

        self.bin_width = reach / LAG_BINS
        lag_bins = np.floor(lags[self.pairs] / self.bin_width).astype(np.int64) + LAG_BINS
        is_weaker = self.slots[self.second] > self.slots[self.first]
        self.bins = np.where(is_weaker, lag_bins + 2 * LAG_BINS, lag_bins)

    def initial(self, rate: float) -> Clutter:
        """Parameters with this rate, uniform slots and no second peaks."""
        slot_count = self.slots.max(initial=0) + 1
        uniform = np.full(slot_count, 1 / slot_count)
        return Clutter(rate, uniform, uniform, np.zeros(BINS))

    def weights(self, clutter: Clutter) -> Floats:
        """(n, r) the density of each arrival as clutter, over the factors that it would gain as a signal."""
        peak_factor = np.full(self.stored.shape, np.exp(-clutter.peak_rates.sum()))
        np.multiply.at(peak_factor, self.first, 1 + self._peak_odds(clutter))
        as_clutter = clutter.rate / self.window * clutter.clutter_slots[self.slots]
        as_signal = clutter.signal_slots[self.slots] * peak_factor
        return np.asarray(as_clutter / as_signal)

    def pair_factors(self, clutter: Clutter) -> Floats:
        """(n, r, r) if two neighbours are both signals, neither is the other's second peak, and both lose that gain."""
        times, arrivals = self.stored.shape
        losses = np.ones((times, arrivals, arrivals))
        losses[self.pairs] = 1 / (1 + self._peak_odds(clutter))
        return losses * losses.transpose(0, 2, 1)

    def log_likelihoods(self, clutter: Clutter) -> Floats:
        """(n,) that of each cycle's arrivals as clutter, to which the filter's evidence is relative."""
        densities = clutter.rate / self.window * clutter.clutter_slots[self.slots]
        return np.asarray(np.sum(np.log(densities), axis=1, where=self.stored) - clutter.rate * self.exposures)

    def second_peaks(self, clutter: Clutter, labels: Ints) -> Floats:
        """(n, r) the probability that each arrival is a second peak, given the labels (n, r)."""
        odds = np.zeros(self.stored.shape)
        np.add.at(odds, self.second, self._peak_odds_given(clutter, labels))
        return odds / (1 + odds)

    def draw(self, clutter: Clutter, labels: Ints, stated_rate: float, rng: Generator) -> Clutter:
        """Draw which arrivals are second peaks, and then the parameters from their conjugate posteriors.

        Args:
            clutter: The last draw.
            labels: (n, r).
            stated_rate: The mean of the rate's prior, which counts for one arrival.
            rng: For both.
        """
        odds = self._peak_odds_given(clutter, labels)
        is_peak = rng.random(len(odds)) * (1 + odds) < odds
        cycle, _, second = self.pairs
        is_signal: Bools = labels >= 0
        is_clutter: Bools = self.stored & ~is_signal
        is_clutter[cycle[is_peak], second[is_peak]] = False

        peak_rates = pseudo_counts.draw_rate(
            np.bincount(self.bins[is_peak], minlength=BINS),
            is_signal.sum(),
            rng,
            pseudo_events=tuned.PSEUDO_PEAKS,
            pseudo_exposure=tuned.PSEUDO_SIGNALS,
        )
        clutter_slots = self._draw_slots(is_clutter, rng)
        signal_slots = self._draw_slots(is_signal, rng)
        rate = pseudo_counts.draw_rate(
            is_clutter.sum(), self.exposures.sum(), rng, pseudo_events=1, pseudo_exposure=1 / stated_rate
        )
        return Clutter(float(rate), clutter_slots, signal_slots, peak_rates)

    def _draw_slots(self, is_of_kind: Bools, rng: Generator) -> Floats:
        """The distribution over the slots of one kind of arrivals (n, r)."""
        counts = np.bincount(self.slots[is_of_kind], minlength=self.slots.max() + 1)
        return rng.dirichlet(tuned.SLOT_PSEUDO_COUNT + counts)

    def _peak_odds(self, clutter: Clutter) -> Floats:
        """For each pair, if its first is a signal: the odds of its second as that signal's peak, against as clutter."""
        peak_density = clutter.peak_rates[self.bins] / self.bin_width
        clutter_density = clutter.rate / self.window
        return np.asarray(peak_density / clutter_density)

    def _peak_odds_given(self, clutter: Clutter, labels: Ints) -> Floats:
        """The same, but 0 unless the labels make the first a signal and the second none."""
        possible = (labels[self.first] >= 0) & (labels[self.second] < 0)
        return np.where(possible, self._peak_odds(clutter), 0.0)
