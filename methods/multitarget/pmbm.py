"""The Poisson multi-Bernoulli mixture filter, track-oriented, with the k best global hypotheses of each cluster.

    association   the best assignments under each hypothesis, which become the new hypotheses
    reduction     unlikely outcomes are dropped, and those with the same recent history merged

A track has leaves: a Bernoulli for each history that it may have had. A global hypothesis picks a leaf for each track,
or none. The Poisson part, of targets never detected, is in `filtering/births.py`.

García-Fernández, Williams, Granström and Svensson, "Poisson multi-Bernoulli mixture filter: direct derivation and
implementation" (2018). Leaves that agree on their last few scans are merged (Singer, Sea and Housewright, 1974), after
which tracks that no longer compete fall into clusters of their own.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import kernel, lean_inline
from workbench.toolkit.association import NONE, starts_of

from .filtering import Belief, Model, Outcomes, Scan, Tracks
from .hypotheses import Hypotheses, branch, leaf_chances, regroup


class Mixture(NamedTuple):
    """The global hypotheses, and each leaf's detection or `NONE` in the last scans: (leaves, depth), newest first.

    The leaves of a track follow each other.
    """

    hypotheses: Hypotheses
    histories: Ints

    @classmethod
    def none(cls, most: int, depth: int) -> "Mixture":
        return cls(Hypotheses.none(most), np.empty((0, depth), np.int64))


@dataclass(frozen=True)
class PoissonMultiBernoulliMixture:
    """It drops a leaf that is less probable than `prune`, and reports the best hypothesis's that pass `confirm`.

    A cluster has up to `most` hypotheses, and leaves that agree on the last `depth` scans are merged.
    """

    model: Model
    prune: float
    confirm: float
    most: int
    depth: int

    def step(self, belief: Belief, scan: Scan) -> tuple[Belief, Tracks]:
        outcomes = self.model.outcomes(belief, scan)
        leaves, mixture, is_limited = update(
            outcomes, belief.hypotheses or Mixture.none(self.most, self.depth), self.prune
        )
        best = mixture.hypotheses.leaves[:, 0]
        reported = leaves.take(best[(best != NONE) & (leaves.weight[best] > self.confirm)])._replace(
            threshold=self.confirm
        )
        approximated = belief.approximated + 1 if is_limited else belief.approximated
        return Belief(scan.time, leaves, outcomes.undetected, approximated, mixture), reported


def update(outcomes: Outcomes, mixture: Mixture, prune: float) -> tuple[Tracks, Mixture, bool]:
    """The leaves and the mixture after a scan; and whether a cluster got fewer hypotheses than asked, to save time."""
    rows = outcomes.pairs.rows
    columns = outcomes.pairs.columns
    detection_count = len(outcomes.clutter)
    log_misses = np.log1p(-outcomes.detected_weight)
    log_odds = np.log(outcomes.odds + 1e-300)
    hypotheses, is_limited = branch(mixture.hypotheses, log_misses, rows, columns, log_odds, detection_count, prune)

    existence = np.concatenate([outcomes.existence_if_missed, np.ones(len(rows)), outcomes.existence_if_new])
    chances = leaf_chances(hypotheses, len(existence))
    owners, histories, leaf_totals = _group_into_leaves(
        chances, existence, mixture.histories, outcomes.missed.name, rows, columns, outcomes.first, prune
    )
    leaves = outcomes.reduce(chances * existence, owners[:-1])
    leaves.weight[:] = np.minimum(leaves.weight / leaf_totals, 1)
    return leaves, Mixture(regroup(hypotheses, owners, histories), histories), is_limited


@kernel
def _group_into_leaves(
    chances: Floats,
    existence: Floats,
    old_histories: Ints,
    names: Ints,
    rows: Ints,
    columns: Ints,
    first: int,
    prune: float,
) -> tuple[Ints, Ints, Floats]:
    """The likely outcomes of a track that have the same recent history become one leaf.

    Returns each outcome's leaf, with one more `NONE` for `NONE` itself; and each leaf's history and probability.
    """
    first_pair = len(names)
    first_born = first_pair + len(rows)
    owners = np.full(len(chances) + 1, NONE)
    histories = np.full((len(chances), old_histories.shape[1]), NONE)
    totals = np.zeros(len(chances))
    pair_starts = starts_of(rows, len(names))
    count = 0
    first_of_track = 0
    for old in range(len(names)):
        if names[old] != names[old - 1]:
            first_of_track = count
        for pair in range(pair_starts[old] - 1, pair_starts[old + 1]):
            is_miss = pair < pair_starts[old]
            outcome = old if is_miss else first_pair + pair
            if chances[outcome] * existence[outcome] > prune:
                _extend(histories[count], old_histories[old], NONE if is_miss else first + columns[pair])
                leaf = _first_equal(histories, first_of_track, count)
                owners[outcome] = leaf
                totals[leaf] += chances[outcome]
                count = max(count, leaf + 1)

    for outcome in range(first_born, len(chances)):
        if chances[outcome] > prune**0.5 and existence[outcome] > 0:  # however rare births are
            histories[count].fill(NONE)
            histories[count, 0] = first + outcome - first_born
            owners[outcome] = count
            totals[count] = chances[outcome]
            count += 1
    return owners, histories[:count], totals[:count]


@lean_inline
def _extend(history: Ints, old_history: Ints, detection: int) -> None:
    """Fills in a `history`: the newest detection, and then the older ones for which there is room."""
    history[0] = detection
    for age in range(1, len(history)):
        history[age] = old_history[age - 1]


@lean_inline
def _first_equal(histories: Ints, start: int, leaf: int) -> int:
    """The first leaf from `start` on with the history of `leaf`, which may be that one itself."""
    depth = histories.shape[1]
    for other in range(start, leaf):
        age = 0
        while age < depth and histories[other, age] == histories[leaf, age]:
            age += 1
        if age == depth:
            return other
    return leaf
