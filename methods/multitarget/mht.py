"""The track-oriented multiple hypothesis tracker, with N-scan pruning.

    association   the one best global hypothesis, formed afresh at each scan from the scores of all the leaves
    reduction     branches that part from it more than N scans ago are cut; nothing is merged

Every detection starts a tree, and at each scan every leaf branches into a miss and each detection in its gate. A
leaf's score is the log likelihood ratio of "these detections are one target's" against "they are all clutter":

    at first        log(unseen / clutter)
    a detection     + log(p_detect N(z) / clutter)
    a miss          + log(1 - p_detect)

The best global hypothesis is the set of leaves with the greatest total score that share no detection: a maximum-weight
independent set. Unlike `pmbm`, it keeps no global hypotheses from one scan to the next.

Kurien, "Issues in the design of practical multitarget tracking algorithms" (1990); Blackman, "Multiple hypothesis
tracking for multiple target tracking" (2004). It departs from them in three ways:

- Kurien's branch for a target that has ended is summed with that of the miss. So a leaf's weight is the probability
  that its target is still there, which multiplies `p_detect` above.
- Blackman prunes a leaf by its probability over many global hypotheses. Here the solver's bound stands in for that.
- For N-scan pruning, the best hypothesis is filled up with the best tentative leaves that fit. So a tree whose score
  is still negative after N scans is not lost.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.compiled import kernel
from workbench.toolkit.association import NONE, choose_leaves, starts_of

from .filtering import Belief, Model, Outcomes, Scan, Tracks

TINY = 1e-300  # keeps a logarithm finite


class Forest(NamedTuple):
    """For each leaf: its score, and its detection or `NONE` in the last N scans (leaves, N), newest first.

    The leaves of a tree follow each other, and have its name. N grows with the `sensors` that have looked, so that it
    spans as much time with three as with one.
    """

    scores: Floats
    histories: Ints
    sensors: frozenset[int]

    @classmethod
    def none(cls) -> "Forest":
        return cls(np.zeros(0), np.empty((0, 0), np.int64), frozenset())

    def with_sensor(self, sensor: int, depth: int) -> "Forest":
        """With room for `depth` more scans, if the sensor is a new one."""
        if sensor < 0 or sensor in self.sensors:
            return self
        histories = np.pad(self.histories, [(0, 0), (0, depth)], constant_values=NONE)
        return Forest(self.scores, histories, self.sensors | {sensor})


class _Branches(NamedTuple):
    """The outcomes of a scan as leaves, tree by tree. Their histories have N + 1 scans."""

    outcomes: Ints
    trees: Ints
    scores: Floats
    histories: Ints


@dataclass(frozen=True)
class MultipleHypothesisTracker:
    """It drops a leaf that is less probable than `prune`, and reports the best hypothesis's that pass `confirm`.

    A detection's origin is settled after `depth` more scans for each sensor, and a tree has up to `most` leaves.
    """

    model: Model
    prune: float
    confirm: float
    most: int
    depth: int

    def step(self, belief: Belief, scan: Scan) -> tuple[Belief, Tracks]:
        outcomes = self.model.outcomes(belief, scan)
        forest = belief.hypotheses or Forest.none()
        forest = forest.with_sensor(scan.sensor, self.depth)
        leaves, forest, best, is_exact = update(outcomes, forest, self.prune, self.most)
        reported = leaves.take(best)
        reported.weight[:] /= 1 + np.exp(-forest.scores[best])  # the chance that it was ever a target
        approximated = belief.approximated if is_exact else belief.approximated + 1
        return Belief(scan.time, leaves, outcomes.undetected, approximated, forest), reported.likelier_than(
            self.confirm
        )


def update(outcomes: Outcomes, forest: Forest, prune: float, most: int) -> tuple[Tracks, Forest, Ints, bool]:
    """The leaves and the forest after a scan, the best hypothesis's leaves, and whether it is proven best."""
    rows = outcomes.pairs.rows
    columns = outcomes.pairs.columns
    detected = outcomes.missed.weight[rows] * outcomes.p_detect * outcomes.pairs.density
    missed_scores = forest.scores + np.log1p(-outcomes.detected_weight)
    detected_scores = forest.scores[rows] + np.log(detected / outcomes.clutter[columns] + TINY)
    first_scores = np.log(outcomes.unseen / outcomes.clutter + TINY)
    scores = np.concatenate([missed_scores, detected_scores, first_scores])
    alive = np.concatenate([outcomes.existence_if_missed, np.ones(len(rows)), outcomes.unseen > 0])

    branches = _branch(outcomes.missed.name, forest.histories, rows, columns, outcomes.first, scores)
    choice = choose_leaves(branches.trees, branches.histories, branches.scores)

    # A new tree is kept if its detection may be free, however rare births are. A price is half of a lone bid.
    born = slice(len(scores) - len(first_scores), None)
    regrets = choice.regrets
    regrets[born] = np.minimum(regrets[born], 2 * choice.costs[born])
    kept = _prune(branches, alive[branches.outcomes], choice.chosen, regrets, prune, most)

    owners = np.full(len(scores), NONE)
    owners[branches.outcomes[kept]] = np.arange(len(kept))
    forest = Forest(branches.scores[kept], branches.histories[kept, :-1], forest.sensors)
    return outcomes.reduce(alive, owners), forest, choice.chosen[kept].nonzero()[0], choice.is_exact


@kernel
def _branch(names: Ints, old_histories: Ints, rows: Ints, columns: Ints, first: int, scores: Floats) -> _Branches:
    """Each old leaf's miss and pairs, and then each detection's new tree. The `scores` are those of the outcomes."""
    count = len(scores)
    depth = old_histories.shape[1]
    outcomes = np.arange(count)
    trees = np.empty(count, np.int64)
    histories = np.full((count, depth + 1), NONE)
    pair_starts = starts_of(rows, len(names))
    leaf = 0
    tree = -1
    for old in range(len(names)):
        if old == 0 or names[old] != names[old - 1]:
            tree += 1
        for pair in range(pair_starts[old] - 1, pair_starts[old + 1]):
            is_miss = pair < pair_starts[old]
            outcomes[leaf] = old if is_miss else len(names) + pair
            trees[leaf] = tree
            histories[leaf, 0] = NONE if is_miss else first + columns[pair]
            for age in range(depth):
                histories[leaf, age + 1] = old_histories[old, age]
            leaf += 1

    for column in range(count - leaf):
        trees[leaf + column] = tree + 1 + column
        histories[leaf + column, 0] = first + column
    return _Branches(outcomes, trees, scores[outcomes], histories)


@kernel
def _prune(branches: _Branches, alive: Floats, chosen: Bools, regrets: Floats, prune: float, most: int) -> Ints:
    """The leaves that are kept, tree by tree."""
    is_likely = chosen | (regrets < -math.log(prune))
    is_alive = alive * np.exp(-np.where(chosen, 0.0, regrets)) > prune
    guides = _guides(branches, chosen, is_likely)
    starts = starts_of(branches.trees, 0)
    kept = np.empty(len(alive), np.int64)
    count = 0
    for tree, guide in enumerate(guides):
        first = count
        has_life = False
        oldest = NONE if guide == NONE else branches.histories[guide, -1]
        for leaf in range(starts[tree], starts[tree + 1]):
            if is_likely[leaf] and branches.histories[leaf, -1] == oldest and (is_alive[leaf] or chosen[leaf]):
                kept[count] = leaf
                count += 1
                has_life |= is_alive[leaf] or branches.histories[leaf].max() != NONE
        if not has_life:
            count = first
        if count > first + most:
            leaves = kept[first:count]
            kept[first : first + most] = leaves[np.argsort(np.where(chosen[leaves], -1.0, regrets[leaves]))[:most]]
            count = first + most
    return kept[:count]


@kernel
def _guides(branches: _Branches, chosen: Bools, is_likely: Bools) -> Ints:
    """(trees,) each one's leaf in the best hypothesis; or else its best that fits beside those, if any does."""
    guides = np.full(branches.trees[-1] + 1 if len(chosen) else 0, NONE)
    used = {NONE}
    candidates = is_likely.nonzero()[0]
    for leaf in candidates[np.argsort(np.where(chosen, -np.inf, -branches.scores)[candidates])]:
        if guides[branches.trees[leaf]] != NONE:
            continue
        fits = True
        for detection in branches.histories[leaf]:
            if detection != NONE and detection in used:
                fits = False
        if fits:
            guides[branches.trees[leaf]] = leaf
            for detection in branches.histories[leaf]:
                used.add(detection)
    return guides
