"""Global nearest neighbour, with a score for each track.

    association   the one best assignment of the scan, in which confirmed tracks choose first
    reduction     each track keeps just its own outcome

Blackman and Popoli, "Design and analysis of modern tracking systems" (1999), chapter 6. The score is the log odds that
a track is a target's, kept here as a probability.
"""

import math
from dataclasses import dataclass

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import kernel
from workbench.toolkit.association import NONE, match_rows, starts_of

from .filtering import Belief, Model, Outcomes, Scan, Tracks

TENTATIVE = 1e-3  # on the gains of a track that is not confirmed


@dataclass(frozen=True)
class GlobalNearestNeighbour:
    """It drops a track that is less probable than `prune`, and reports one that is more so than `confirm`."""

    model: Model
    prune: float
    confirm: float

    def step(self, belief: Belief, scan: Scan) -> tuple[Belief, Tracks]:
        outcomes = self.model.outcomes(belief, scan)
        tracks = update(outcomes, self.prune, self.confirm)
        return Belief(scan.time, tracks, outcomes.undetected), tracks.likelier_than(self.confirm)


def update(outcomes: Outcomes, prune: float, confirm: float) -> Tracks:
    """The tracks after a scan."""
    pairs = outcomes.pairs
    weights, owners = _assigned(
        outcomes.missed.weight,
        outcomes.detected_weight,
        outcomes.existence_if_new,
        pairs.rows,
        pairs.columns,
        outcomes.likelihood_ratios,
        prune,
        confirm,
    )
    return outcomes.reduce(weights, owners)


@kernel
def _assigned(
    existence: Floats,
    detected_weight: Floats,
    existence_if_new: Floats,
    rows: Ints,
    columns: Ints,
    ratios: Floats,
    prune: float,
    confirm: float,
) -> tuple[Floats, Ints]:
    """The outcomes' weights and owners under the best assignment."""
    gains = np.empty(len(rows))
    for pair, row in enumerate(rows):
        miss_chance = 1 - detected_weight[row] / existence[row]
        priority = 1.0 if existence[row] > confirm else TENTATIVE
        gains[pair] = priority * math.log(ratios[pair] / miss_chance)
    chosen = match_rows(starts_of(rows, len(existence)), columns, gains, len(existence_if_new))

    first_pair = len(existence)
    first_born = first_pair + len(rows)
    weights = np.zeros(first_born + len(existence_if_new))
    for column, weight in enumerate(existence_if_new):
        weights[first_born + column] = weight

    # Each track's odds are multiplied by the likelihood ratio of its miss, or of its detection.
    for row, pair in enumerate(chosen):
        before = existence[row]
        if pair == NONE:
            weights[row] = (before - detected_weight[row]) / (1 - detected_weight[row])
        else:
            weights[first_pair + pair] = before * ratios[pair] / (before * ratios[pair] + 1 - before)
            weights[first_born + columns[pair]] = 0

    # A new track gets its second chance, however rare births are.
    owners = np.empty(len(weights), np.int64)
    for outcome, weight in enumerate(weights):
        least = prune if outcome < first_born else 0.0
        owners[outcome] = outcome if weight > least else NONE
    return weights, owners
