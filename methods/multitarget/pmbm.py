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

from workbench.arrays import Ints
from workbench.toolkit.association import NONE

from .filtering import Belief, Model, Outcomes, Scan, Tracks
from .hypotheses import Hypotheses, branch, leaf_chances, regroup


class Mixture(NamedTuple):
    """The global hypotheses, and each leaf's detection or `NONE` in the last scans: (leaves, depth), newest first."""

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
        reported = leaves.take(best[(best != NONE) & (leaves.weight[best] > self.confirm)])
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
    is_kept = chances * existence > prune
    new = slice(len(existence) - detection_count, None)
    is_kept[new] = (chances[new] > prune**0.5) & (existence[new] > 0)  # however rare births are

    # The outcomes of a track that have the same recent history become one leaf.
    keys = _names_and_histories(outcomes, mixture.histories)[is_kept]
    whole_rows = keys.view(f"V{8 * keys.shape[1]}").ravel()  # NumPy sorts those far faster than it sorts rows
    _, examples, leaf_of_kept = np.unique(whole_rows, return_index=True, return_inverse=True)
    owners = np.full(len(existence) + 1, NONE)  # the last one is for `NONE` itself
    owners[:-1][is_kept] = leaf_of_kept
    leaves = outcomes.reduce(chances * existence, owners[:-1])
    leaves.weight[:] = np.minimum(leaves.weight / np.bincount(leaf_of_kept, chances[is_kept]), 1)

    histories = np.ascontiguousarray(keys[examples, 1:])
    return leaves, Mixture(regroup(hypotheses, owners, histories), histories), is_limited


def _names_and_histories(outcomes: Outcomes, histories: Ints) -> Ints:
    """(outcomes, 1 + depth) each outcome's track, and then its history."""
    rows = outcomes.pairs.rows
    names = outcomes.missed.name
    detections = outcomes.first + np.arange(len(outcomes.clutter))
    old_count = len(names) + len(rows)

    keys = np.full((old_count + len(detections), 1 + histories.shape[1]), NONE)
    keys[:, 0] = np.concatenate([names, names[rows], detections])
    keys[len(names) :, 1] = np.concatenate([detections[outcomes.pairs.columns], detections])
    keys[:old_count, 2:] = np.concatenate([histories, histories[rows]])[:, :-1]
    return keys
