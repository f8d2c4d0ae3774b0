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
from workbench.toolkit.association import NONE, choose_leaves, distinct_rows, members_of, starts_of

from .filtering import Belief, Model, Outcomes, Scan, Tracks
from .recent import Recent

TINY = 1e-300  # keeps a logarithm finite


class Forest(NamedTuple):
    """Each leaf's tree, score and recent detections. The leaves of a tree follow each other."""

    trees: Ints
    scores: Floats
    recent: Recent

    @classmethod
    def none(cls) -> "Forest":
        return cls(np.zeros(0, np.int64), np.zeros(0), Recent.none())


class _Branches(NamedTuple):
    """The outcomes of a scan as leaves, tree by tree.

    Attributes:
        outcomes: The number of each.
        trees: From 0.
        scores: With this scan.
        alive: The probability that its target is still there.
        histories: (leaves, N + 1) its detections.
    """

    outcomes: Ints
    trees: Ints
    scores: Floats
    alive: Floats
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
        forest = forest._replace(recent=forest.recent.with_sensor(scan.sensor, self.depth))
        leaves, forest, best, is_exact = update(outcomes, forest, self.prune, self.most)
        was_a_target = 1 / (1 + np.exp(-forest.scores[best]))
        reported = leaves.take(best)._replace(weight=was_a_target * leaves.weight[best]).likelier_than(self.confirm)
        approximated = belief.approximated if is_exact else belief.approximated + 1
        return Belief(scan.time, leaves, outcomes.undetected, approximated, forest), reported


def update(outcomes: Outcomes, forest: Forest, prune: float, most: int) -> tuple[Tracks, Forest, Ints, bool]:
    """The leaves and the forest after a scan, the best hypothesis's leaves, and whether it is proven best."""
    branches = _branch(outcomes, forest)
    choice = choose_leaves(branches.trees, branches.histories, branches.scores)

    # As in the other filters, a new tree is kept however rare births are, if the chance that its detection is free is
    # over the root of `prune`.
    born = slice(len(branches.trees) - len(outcomes.clutter), None)
    regrets = choice.regrets
    regrets[born] = np.minimum(regrets[born], 2 * choice.costs[born])
    kept = _prune(branches, choice.chosen, regrets, prune, most)

    weights = np.zeros(len(regrets))
    weights[branches.outcomes] = branches.alive
    owners = np.full(len(regrets), NONE)
    owners[branches.outcomes[kept]] = np.arange(len(kept))
    _, trees = distinct_rows(branches.trees[kept].reshape(-1, 1))
    forest = Forest(trees, branches.scores[kept], forest.recent.moved_on(branches.histories[kept]))
    return outcomes.reduce(weights, owners), forest, choice.chosen[kept].nonzero()[0], choice.is_exact


def _branch(outcomes: Outcomes, forest: Forest) -> _Branches:
    """Each leaf's miss and pairs, and each detection's new tree."""
    rows = outcomes.pairs.rows
    detected = outcomes.missed.weight[rows] * outcomes.p_detect * outcomes.pairs.density
    missed_scores = forest.scores + np.log1p(-outcomes.detected_weight)
    detected_scores = forest.scores[rows] + np.log(detected / outcomes.clutter[outcomes.pairs.columns] + TINY)
    first_scores = np.log(outcomes.unseen / outcomes.clutter + TINY)
    scores = np.concatenate([missed_scores, detected_scores, first_scores])
    alive = np.concatenate([outcomes.existence_if_missed, np.ones(len(rows)), np.where(outcomes.unseen > 0, 1.0, 0.0)])

    new_trees = forest.trees.max(initial=-1) + 1 + np.arange(len(first_scores))
    trees = np.concatenate([forest.trees, forest.trees[rows], new_trees])
    _, order = members_of(trees, 0)
    return _Branches(order, trees[order], scores[order], alive[order], forest.recent.of_outcomes(outcomes)[order])


@kernel
def _prune(branches: _Branches, chosen: Bools, regrets: Floats, prune: float, most: int) -> Ints:
    """The leaves that are kept, tree by tree. A leaf's probability is taken to be exp(-regret).

    A `chosen` leaf whose target has ended is kept while it has recent detections, so that no other tree takes them.
    It is also kept while any other leaf of its tree is, or that one would win for want of a rival.
    """
    is_needed = np.zeros(len(chosen), np.bool_)
    is_tree_needed = np.zeros(len(chosen), np.bool_)
    for leaf, tree in enumerate(branches.trees):
        if chosen[leaf]:
            is_needed[leaf] = branches.alive[leaf] > prune or branches.histories[leaf].max() != NONE
        else:
            is_needed[leaf] = branches.alive[leaf] * math.exp(-regrets[leaf]) > prune
        is_tree_needed[tree] |= is_needed[leaf]
    is_needed |= chosen & is_tree_needed[branches.trees]

    starts = starts_of(branches.trees, 0)
    kept = np.empty(len(chosen), np.int64)
    count = 0
    for tree, guide in enumerate(_guides(branches, chosen, is_needed)):
        # N-scan pruning: a leaf must agree with its tree's guide on the oldest scan.
        settled = NONE if guide == NONE else branches.histories[guide, -1]
        first = count
        for leaf in range(starts[tree], starts[tree + 1]):
            if is_needed[leaf] and branches.histories[leaf, -1] == settled:
                kept[count] = leaf
                count += 1
        if count > first + most:
            leaves = kept[first:count]
            kept[first : first + most] = leaves[np.argsort(np.where(chosen[leaves], -1.0, regrets[leaves]))[:most]]
            count = first + most
    return kept[:count]


@kernel
def _guides(branches: _Branches, chosen: Bools, is_needed: Bools) -> Ints:
    """(trees,) each one's leaf in the best hypothesis; or else its best that fits beside those, if any does."""
    guides = np.full(branches.trees[-1] + 1 if len(chosen) else 0, NONE)
    used = {NONE}
    candidates = is_needed.nonzero()[0]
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
