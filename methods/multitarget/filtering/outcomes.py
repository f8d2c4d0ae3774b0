"""All that may have happened in a scan, and the tracks that a filter makes of it.

The outcomes are numbered: each track's miss, then each pair of a track and a detection, then each detection's new
track. An association gives each a weight. A reduction says which of them become one track.
"""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import kernel, lean_inline
from workbench.toolkit import gaussian, kalman
from workbench.toolkit.association import NONE

from .pairing import Pairs
from .tracks import Tracks
from .traits import Traits, joined_traits


class Outcomes(NamedTuple):
    """Of n tracks and m detections.

    Attributes:
        missed: The tracks as they are predicted, which is their state after a miss. The weights are those before it.
        detected_weight: (n,) each one's weight, times its chance of being detected.
        pairs: The tracks with the detections in their gates.
        p_detect: That of the scan's sensor.
        clutter: (m,) the intensity of false detections at each.
        unseen: (m,) that of the first detections of targets.
        newborn: The state of such a target.
        first: The number of the first detection in the record.
        undetected: The expected numbers of the targets that are still not detected.
        survival: The chance that a target lasted from the scan before.
        traits: Those of the detections, if the tracks have any.
    """

    missed: Tracks
    detected_weight: Floats
    pairs: Pairs
    p_detect: float
    clutter: Floats
    unseen: Floats
    newborn: kalman.Mixtures
    first: int
    undetected: Floats
    survival: float = 1.0
    traits: Traits | None = None

    @property
    def likelihood_ratios(self) -> Floats:
        """(pairs,) of each detection: from its track's target, if that exists, against from clutter or a new one."""
        return np.asarray(self.p_detect * self.pairs.density / (self.clutter + self.unseen)[self.pairs.columns])

    @property
    def odds(self) -> Floats:
        """(pairs,) of each pair, against its track's being missed and its detection's being from elsewhere."""
        return np.asarray((self.missed.weight / (1 - self.detected_weight))[self.pairs.rows] * self.likelihood_ratios)

    @property
    def existence_if_missed(self) -> Floats:
        """(n,) the probability that each track's target exists, after a miss."""
        return np.asarray((self.missed.weight - self.detected_weight) / (1 - self.detected_weight))

    @property
    def existence_if_new(self) -> Floats:
        """(m,) the probability that each detection is a new target's, if it is no track's."""
        return np.asarray(self.unseen / (self.unseen + self.clutter))

    def reduce(self, weights: Floats, owners: Ints) -> Tracks:
        """The tracks after the scan. Each has the moments of the outcomes that it owns, and the heaviest one's name.

        Args:
            weights: Of the outcomes.
            owners: For each outcome, the track that it becomes a part of, as any number from 0; or `NONE`.
        """
        pairs = self.pairs
        chances, means, covariances, totals, heaviest = _merge(
            *self.missed.states, *pairs.states, *self.newborn, weights, owners
        )
        names, lasts = _names(heaviest, self.missed.name, self.missed.last, pairs.rows, pairs.columns, self.first)
        states = kalman.Mixtures(chances, means, covariances)
        return Tracks(states, totals, names, lasts, heaviest, self, traits=self._traits_of(heaviest))

    def _traits_of(self, outcomes: Ints) -> Traits | None:
        before = self.missed.traits
        if before is None or self.traits is None:
            return None
        first_pair = len(before.misses)
        first_born = first_pair + len(self.pairs.rows)
        order = np.argsort(outcomes)
        missed, paired, born = np.split(outcomes[order], np.searchsorted(outcomes[order], [first_pair, first_born]))
        rows = self.pairs.rows[paired - first_pair]
        columns = self.pairs.columns[paired - first_pair]
        parts = [
            (before.after_misses() if self.p_detect else before).take(missed),
            before.take(rows).after_detections(self.traits.take(columns)),
            self.traits.take(born - first_born),
        ]
        return joined_traits(parts).take(np.argsort(order))


def merged(tracks: Tracks, owners: Ints) -> Tracks:
    """As `Outcomes.reduce`, between scans: `owners` (n,) says which of the tracks become one."""
    none = [array[:0] for array in tracks.states]
    chances, means, covariances, totals, heaviest = _merge(*tracks.states, *none, *none, tracks.weight, owners)
    outcome = None if tracks.outcome is None else tracks.outcome[heaviest]
    states = kalman.Mixtures(chances, means, covariances)
    traits = None if tracks.traits is None else tracks.traits.take(heaviest)
    return Tracks(states, totals, tracks.name[heaviest], tracks.last[heaviest], outcome, tracks.origin, traits=traits)


@kernel
def _merge(*arrays: np.ndarray) -> tuple[Floats, Floats, Floats, Floats, Ints]:
    """The arrays of each owner's `Mixtures`, its weight and its heaviest outcome.

    It takes those of three `Mixtures`, then the weights and the owners. Plain arrays are passed far faster than tuples.
    """
    missed = kalman.Mixtures(arrays[0], arrays[1], arrays[2])
    detected = kalman.Mixtures(arrays[3], arrays[4], arrays[5])
    born = kalman.Mixtures(arrays[6], arrays[7], arrays[8])
    weights = arrays[9]
    numbers, count = _renumbered(arrays[10])

    _, k, d = missed.means.shape
    sums = kalman.Mixtures(np.zeros((count, k)), np.zeros((count, k, d)), np.zeros((count, k, d, d)))
    totals = np.zeros(count)
    heaviest = np.full(count, NONE)
    first_pair = len(missed.chances)
    first_born = first_pair + len(detected.chances)
    for outcome, number in enumerate(numbers):
        if number == NONE:
            continue
        weight = weights[outcome] + 1e-300
        if outcome < first_pair:
            _add(sums, number, missed, outcome, weight)
        elif outcome < first_born:
            _add(sums, number, detected, outcome - first_pair, weight)
        else:
            _add(sums, number, born, outcome - first_born, weight)
        totals[number] += weight
        if heaviest[number] == NONE or weights[outcome] > weights[heaviest[number]]:
            heaviest[number] = outcome
    for number in range(count):
        for component in range(k):
            sums.chances[number, component] /= totals[number]
    return sums.chances, sums.means, sums.covariances, totals, heaviest


@kernel
def _renumbered(owners: Ints) -> tuple[Ints, int]:
    """The owners as 0, 1, 2 and so on, in their order; and how many there are."""
    numbers = np.full(owners.max() + 2 if len(owners) else 1, NONE)  # the last one is for `NONE` itself
    for owner in owners:
        if owner != NONE:
            numbers[owner] = 0
    count = 0
    for owner in range(len(numbers)):
        if numbers[owner] != NONE:
            numbers[owner] = count
            count += 1
    return numbers[owners], count


@lean_inline
def _add(sums: kalman.Mixtures, number: int, terms: kalman.Mixtures, term: int, weight: float) -> None:
    """Merge a term into a sum, component by component."""
    for component in range(sums.chances.shape[1]):
        mean = sums.means[number, component]
        covariance = sums.covariances[number, component]
        added = weight * terms.chances[term, component]
        if sums.chances[number, component] == 0:
            kalman.copy_gaussian(mean, covariance, terms.means[term, component], terms.covariances[term, component])
        else:
            share = added / (sums.chances[number, component] + added)
            gaussian.merge(
                mean, covariance, terms.means[term, component], terms.covariances[term, component], share, len(mean)
            )
        sums.chances[number, component] += added


@kernel
def _names(outcomes: Ints, names: Ints, lasts: Ints, rows: Ints, columns: Ints, first: int) -> tuple[Ints, Ints]:
    """The `Tracks.name` and `Tracks.last` of some outcomes."""
    new_names = np.empty(len(outcomes), np.int64)
    new_lasts = np.empty(len(outcomes), np.int64)
    for n, outcome in enumerate(outcomes):
        pair = outcome - len(names)
        if pair < 0:
            new_names[n] = names[outcome]
            new_lasts[n] = lasts[outcome]
        elif pair < len(rows):
            new_names[n] = names[rows[pair]]
            new_lasts[n] = first + columns[pair]
        else:
            new_names[n] = first + pair - len(rows)
            new_lasts[n] = new_names[n]
    return new_names, new_lasts
