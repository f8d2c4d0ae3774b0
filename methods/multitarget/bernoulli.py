"""Trackers that weigh all of a scan's associations, and then keep one state and one existence for each track.

    association   the marginal probability of each pair, over all assignments
    reduction     each track's outcomes are merged, with those weights

A track of existence r, and a detection z, have the odds r p_detect N(z) / ((1 - r p_detect) (clutter + unseen)) against
a miss and a detection from elsewhere. `jpda` sums the products of those exactly, and `bp-tracker` passes messages.

Musicki and Evans, "Joint integrated probabilistic data association: JIPDA" (2004).
Williams and Lau, "Approximate evaluation of marginal association probabilities with belief propagation" (2014).
Williams, "Marginal multi-Bernoulli filters" (2015), for the track that each detection starts.
"""

from dataclasses import dataclass

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import kernel
from workbench.toolkit.association import NONE, cluster_marginals

from .filtering import Belief, Model, Outcomes, Scan, Tracks


@dataclass(frozen=True)
class MultiBernoulli:
    """It drops a track that is less probable than `prune`, and reports one that is more so than `confirm`.

    A cluster of up to `largest` tracks or detections is summed exactly, and any other by belief propagation.
    """

    model: Model
    prune: float
    confirm: float
    largest: int

    def step(self, belief: Belief, scan: Scan) -> tuple[Belief, Tracks]:
        outcomes = self.model.outcomes(belief, scan)
        pairs = (outcomes.pairs.rows, outcomes.pairs.columns)
        marginals, large_clusters = cluster_marginals(outcomes.odds, pairs, self.largest)
        tracks = update(outcomes, marginals, self.prune)
        approximated = belief.approximated + 1 if large_clusters else belief.approximated
        return Belief(scan.time, tracks, outcomes.undetected, approximated), tracks.likelier_than(self.confirm)


def update(outcomes: Outcomes, marginals: Floats, prune: float) -> Tracks:
    """The tracks after a scan, given the probability (pairs,) of each pair."""
    pairs = outcomes.pairs
    weights, owners = _weighed(
        outcomes.existence_if_missed, outcomes.existence_if_new, pairs.rows, pairs.columns, marginals, prune
    )
    return outcomes.reduce(weights, owners)


@kernel
def _weighed(
    existence_if_missed: Floats, existence_if_new: Floats, rows: Ints, columns: Ints, marginals: Floats, prune: float
) -> tuple[Floats, Ints]:
    """The outcomes' weights and owners."""
    detected = np.zeros(len(existence_if_missed))
    claimed = np.zeros(len(existence_if_new))
    for pair, marginal in enumerate(marginals):
        detected[rows[pair]] += marginal
        claimed[columns[pair]] += marginal

    first_pair = len(detected)
    first_born = first_pair + len(rows)
    weights = np.empty(first_born + len(claimed))
    owners = np.empty(len(weights), np.int64)
    for row, existence in enumerate(existence_if_missed):
        weights[row] = max(1 - detected[row], 0.0) * existence
        owners[row] = row if weights[row] + detected[row] > prune else NONE
    for pair, row in enumerate(rows):
        weights[first_pair + pair] = marginals[pair]
        owners[first_pair + pair] = owners[row]

    # A new track is kept if its detection may be free, however rare births are.
    for column, existence in enumerate(existence_if_new):
        outcome = first_born + column
        unclaimed = max(1 - claimed[column], 0.0)
        weights[outcome] = unclaimed * existence
        owners[outcome] = outcome if unclaimed > prune**0.5 and weights[outcome] > 0 else NONE
    return weights, owners
