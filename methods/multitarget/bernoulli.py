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

from workbench.arrays import Floats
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
    rows = outcomes.pairs.rows
    track_count = len(outcomes.detected_weight)
    detection_count = len(outcomes.clutter)
    detected = np.bincount(rows, marginals, track_count)
    unclaimed = np.maximum(1 - np.bincount(outcomes.pairs.columns, marginals, detection_count), 0)
    missed = np.maximum(1 - detected, 0) * outcomes.existence_if_missed
    born = unclaimed * outcomes.existence_if_new

    # A new track is kept if its detection may be free, however rare births are.
    old_owners = np.where(missed + detected > prune, np.arange(track_count), NONE)
    new_owners = np.where((unclaimed > prune**0.5) & (born > 0), track_count + np.arange(detection_count), NONE)
    weights = np.concatenate([missed, marginals, born])
    return outcomes.reduce(weights, np.concatenate([old_owners, old_owners[rows], new_owners]))
