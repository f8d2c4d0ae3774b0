"""EM with hard assignments on one window: the best links under a model, and the model refitted to them, by turns."""

from typing import Any, NamedTuple

import numpy as np

from workbench.arrays import Ints
from workbench.problems import linking
from workbench.toolkit.association import NONE

from ..gating import gated_pairs
from . import tuned
from .assignment import Assignment, best_assignment
from .branching import Branching
from .flow import Votes
from .learning import Learner, expected_rivals
from .model import Options
from .motions import is_relative


class Linked(NamedTuple):
    """The solution of one window.

    Attributes:
        links: (2, k) the earlier and the later detection, within tracks.
        branches: (2, 2 b) the same between tracks. The two links of a split or a merge stand side by side.
        fitted: The values to report. There are none if no two detections are within the gate.
    """

    links: Ints
    branches: Ints
    fitted: dict[str, Any]


def link(data: linking.Observations, options: Options) -> Linked:
    """Link all of `data` at once."""
    max_span = 1 + options.max_gap
    pairs = gated_pairs(data, max_span)
    if not len(pairs.target):
        return Linked(no_edges(), no_edges(), {})

    votes = Votes(data, pairs)
    stabilized = votes.stabilized() if is_relative(data.model) else None
    if stabilized is not None:
        data = stabilized
        pairs = gated_pairs(data, max_span)
        votes = Votes(data, pairs)

    branchings = []
    if data.model.splits:
        branchings.append(Branching(data, splits=True))
    if data.model.merges:
        branchings.append(Branching(data, splits=False))

    learner = Learner(data, pairs, options, votes)
    model = learner.first_guess()
    assignment = best_assignment(pairs, model, branchings)
    successor = _successors(len(data.times), branchings, assignment)
    changes = []  # the detections with a new successor, in each pass
    further_passes = tuned.BRANCH_PASSES if branchings else 0
    for iteration in range(options.passes + further_passes):
        model = learner.fit(assignment.links, _branch_edges(branchings, assignment), gaps_tried=iteration > 0)
        for branching, triples in zip(branchings, assignment.triples, strict=True):
            branching.fit(branching.candidates.take(triples), assignment.links, model)
        if len(branchings) == 2 and min(branching.share for branching in branchings) > tuned.MAX_BRANCH_SHARE:
            break  # the fit only confirms such a solution, and slowly; the user is warned of it
        last = assignment if iteration >= tuned.FREE_PASSES else None
        assignment = best_assignment(pairs, model, branchings, last)

        last_successor = successor
        successor = _successors(len(data.times), branchings, assignment)
        changes.append(int(np.sum(successor != last_successor)))
        if len(changes) >= tuned.FREE_PASSES + further_passes and _have_settled(changes, np.sum(successor == NONE)):
            break

    fitted = {
        "motion": learner.motion.name,
        **learner.motion.values,
        "p_miss": float(1 - model.parameters.p_span[0]),
        "step_scale": model.parameters.step_scale,
        "jump_share": model.parameters.p_jump,
        "rivals": expected_rivals(model),
    }
    for branching in branchings:
        fitted["split_share" if branching.splits else "merge_share"] = branching.share
    links = np.array([assignment.links.source, assignment.links.target], np.int64)
    return Linked(links, _branch_edges(branchings, assignment), fitted)


def _have_settled(changes: list[int], tracks: int) -> bool:
    """Whether the last pass changed few links, or no fewer than were changed two passes before."""
    is_stuck = len(changes) > 2 and changes[-1] >= changes[-3]
    return bool(is_stuck or changes[-1] <= tuned.SETTLED * tracks)


def no_edges() -> Ints:
    """An empty list (2, 0) of links."""
    return np.zeros((2, 0), np.int64)


def _successors(count: int, branchings: list[Branching], assignment: Assignment) -> Ints:
    """What follows each detection (n,), or NONE. After a split it is one of the parts."""
    successor = np.full(count, NONE)
    successor[assignment.links.source] = assignment.links.target
    sources, targets = _branch_edges(branchings, assignment)
    successor[sources] = targets
    return successor


def _branch_edges(branchings: list[Branching], assignment: Assignment) -> Ints:
    edges = [no_edges()]
    for branching, triples in zip(branchings, assignment.triples, strict=True):
        edges.append(branching.edges(branching.candidates.take(triples)))
    return np.hstack(edges)
