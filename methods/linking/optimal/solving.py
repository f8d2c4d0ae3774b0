"""EM with hard assignments on one window: the best links under a model, and the model refitted to them, by turns."""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Ints
from workbench.problems import linking

from ..gating import gated_pairs
from . import tuned
from .assignment import Assignment, best_assignment
from .branching import Branching
from .flow import Votes
from .learning import Learner, expected_rivals
from .model import Options


class Linked(NamedTuple):
    """The solution of one window.

    Attributes:
        links: (2, k) the earlier and the later detection, within tracks.
        branches: (2, 2 b) the same between tracks. The two links of a split or a merge stand side by side.
        fitted: The values to report. There are none if no two detections are within the gate.
    """

    links: Ints
    branches: Ints
    fitted: dict[str, float]


def link(data: linking.Observations, options: Options) -> Linked:
    """Link all of `data` at once."""
    max_span = 1 + options.max_gap
    pairs = gated_pairs(data, max_span)
    if not len(pairs.target):
        return Linked(no_edges(), no_edges(), {})

    votes = Votes(data, pairs)
    stabilized = votes.stabilized()
    if stabilized is not None:
        data = stabilized
        pairs = gated_pairs(data, max_span)
        votes = Votes(data, pairs)

    branchings = []
    if data.model.splits:
        branchings.append(Branching(data, splits=True))
    if data.model.merges:
        branchings.append(Branching(data, splits=False))
    passes = options.passes + tuned.BRANCH_PASSES if branchings else options.passes

    learner = Learner(data, pairs, options, votes)
    model = learner.first_guess()
    assignment = best_assignment(pairs, model, branchings)
    for iteration in range(passes):
        model = learner.fit(assignment.links, _branch_edges(branchings, assignment), gaps_tried=iteration > 0)
        for branching, triples in zip(branchings, assignment.triples, strict=True):
            branching.fit(triples, assignment.links, model)
        assignment = best_assignment(pairs, model, branchings)

    fitted = {
        "p_miss": float(1 - model.parameters.p_span[0]),
        "step_scale": model.parameters.step_scale,
        "jump_share": model.parameters.p_jump,
        "rivals": expected_rivals(model),
    }
    for branching in branchings:
        fitted["split_share" if branching.splits else "merge_share"] = branching.share
    links = np.array([assignment.links.source, assignment.links.target], np.int64)
    return Linked(links, _branch_edges(branchings, assignment), fitted)


def no_edges() -> Ints:
    """An empty list (2, 0) of links."""
    return np.zeros((2, 0), np.int64)


def _branch_edges(branchings: list[Branching], assignment: Assignment) -> Ints:
    edges = [no_edges()]
    for branching, triples in zip(branchings, assignment.triples, strict=True):
        edges.append(branching.edges(triples))
    return np.hstack(edges)
