"""Global nearest neighbour, with a score for each track.

    association   the one best assignment of the scan, in which confirmed tracks choose first
    reduction     each track keeps just its own outcome

Blackman and Popoli, "Design and analysis of modern tracking systems" (1999), chapter 6. The score is the log odds that
a track is a target's, kept here as a probability.
"""

from dataclasses import dataclass

import numpy as np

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
    existence = outcomes.missed.weight
    rows = outcomes.pairs.rows
    columns = outcomes.pairs.columns
    ratios = outcomes.likelihood_ratios

    miss_chances = 1 - outcomes.detected_weight / existence
    priorities = np.where(existence > confirm, 1, TENTATIVE)
    gains = priorities[rows] * np.log(ratios / miss_chances[rows])
    chosen = match_rows(starts_of(rows, 0), columns, gains, len(outcomes.clutter))
    chosen = chosen[chosen != NONE]

    # Each track's odds are multiplied by the likelihood ratio of its miss, or of its detection.
    missed = outcomes.existence_if_missed
    missed[rows[chosen]] = 0
    before = existence[rows[chosen]]
    detected = np.zeros(len(rows))
    detected[chosen] = before * ratios[chosen] / (before * ratios[chosen] + 1 - before)
    born = outcomes.existence_if_new
    born[columns[chosen]] = 0

    # A new track gets its second chance, however rare births are.
    is_kept = np.concatenate([missed > prune, detected > prune, born > 0])
    owners = np.where(is_kept, np.arange(len(is_kept)), NONE)
    return outcomes.reduce(np.concatenate([missed, detected, born]), owners)
