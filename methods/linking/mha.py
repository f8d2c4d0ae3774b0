"""`mha`: Faghmous et al., "Multiple hypothesis object tracking for unsupervised self-learning" (2013).

Every feature is the root of a track tree, and every path from a root is a possible track. The trees grow for N
frames. Then the paths are taken in order of score, each unless it shares a feature with one already taken, and
the ends of those that were taken are the roots of the next trees.
"""

from dataclasses import replace
from typing import Annotated, NamedTuple

import numpy as np
from numpy.random import Generator
from pydantic import Field

from workbench import Estimate, InputError, SearchRange, method
from workbench.arrays import Floats, Ints
from workbench.compiled import lean
from workbench.problems import linking
from workbench.toolkit.association import NONE, FramePairs

from .chains import MinLength, estimate_from
from .gating import Gate, IgnoreBranches, distance, gated_pairs, refuse_branches, unused_motion
from .self_learning import repair

MAX_NODES = 30_000_000


class Trees(NamedTuple):
    """A row for each node. A path may end at any node, and a missing node is implied by an edge that skips a frame."""

    feature: Ints
    parent: Ints  # NONE at a root
    score: Floats  # the sum of the rewards from the root


@method("mha", problem="linking", online=True, label="MHA")
def multiple_hypothesis_assignment(
    data: linking.Observations,
    rng: Generator,
    *,
    scans: Annotated[int, Field(ge=1, description="N: the frames for which a decision is deferred.")] = 3,
    lookahead: Annotated[
        int, Field(ge=0, le=20, description="The frames that a track may miss in a row."), SearchRange(0, 5)
    ] = 1,
    gate: Gate = 1.0,
    widening: Annotated[
        float,
        Field(ge=0, le=1, description="Across k frames the gate is k to this power times as wide."),
        SearchRange(0, 1),
    ] = 0.5,
    self_learning: Annotated[bool, Field(description="Split merged eddies, if the dataset has its grids.")] = True,
    growth: Annotated[float, Field(ge=1, description="The growth in area that marks a merge.")] = 2.0,
    min_length: MinLength = 1,
    ignore_branches: IgnoreBranches = False,
) -> Estimate:
    """The paper's method: track trees with N-scan pruning, lookahead and self-learning."""
    if not ignore_branches:
        refuse_branches(data)
    data = replace(data, max_speed=gate * data.max_speed)
    repairs = None
    if self_learning and data.grids is not None:
        repairs = repair(data, lookahead, growth)
    features = data if repairs is None else repairs.features

    pairs = gated_pairs(features, 1 + lookahead)
    rewards = edge_rewards(features, pairs, 1 + lookahead, widening)
    successor = _link(pairs, rewards, scans, lookahead)
    if repairs is None:
        estimate = estimate_from(data, successor, min_length)
    else:
        estimate = repairs.onto_input(estimate_from(features, successor, min_length, split=repairs.split))

    # A link waits for the rest of its block of frames, and a track's first row for enough links to be no clutter.
    estimate.lag = scans - 1 + (min_length - 1) * (1 + lookahead)
    estimate.warnings += unused_motion(data)
    return estimate


def edge_rewards(data: linking.Observations, pairs: FramePairs, frames: int, widening: float) -> Floats:
    """The paper's reward (pairs,), r = g - d: the gate's radius less the distance. It is negative outside the gate.

    Across k of up to `frames` frames, it is scaled to one frame's gate and then divided by k, so that a feature is
    worth more than a miss.
    """
    spans = np.arange(1.0, frames + 1)
    gate_speeds = data.max_speed * spans ** (widening - 1)
    discounts = spans ** (-1 - widening)
    rewards = np.empty(len(pairs.target))
    _fill_rewards(pairs, data.times, gate_speeds, discounts, rewards)
    return rewards


@lean
def _fill_rewards(pairs: FramePairs, times: Floats, gate_speeds: Floats, discounts: Floats, rewards: Floats) -> None:
    for source in range(len(times)):
        for pair in range(pairs.starts[source], pairs.starts[source + 1]):
            target = pairs.target[pair]
            missed = pairs.frame[target] - pairs.frame[source] - 1
            gate = gate_speeds[missed] * (times[target] - times[source])
            rewards[pair] = (gate - distance(pairs, source, pair)) * discounts[missed]


def _link(pairs: FramePairs, rewards: Floats, scans: int, lookahead: int) -> Ints:
    """Each feature's successor (n,), or NONE. The trees are grown and pruned for `scans` frames at a time."""
    successor = np.full(len(pairs.frame), NONE)
    claimed_at = np.full(len(pairs.frame), NONE)
    by_frame = np.argsort(pairs.frame, kind="stable")
    sorted_frames = pairs.frame[by_frame]
    for decided in range(0, pairs.frame.max(initial=0), scans):
        last = decided + scans
        start, stop = np.searchsorted(sorted_frames, [decided - lookahead, last + 1])
        recent = by_frame[start:stop]
        roots = recent[successor[recent] == NONE]

        trees = grow_trees(pairs, rewards, roots, decided, last)
        best_first = np.argsort(-trees.score, kind="stable")
        _prune(trees, best_first, decided, claimed_at, successor)
    return successor


def grow_trees(pairs: FramePairs, rewards: Floats, roots: Ints, decided: int, last: int) -> Trees:
    """All paths from `roots` through the frames after `decided`, up to `last`. They grow a level at a time."""
    leaves = Trees(roots, np.full(len(roots), NONE), np.zeros(len(roots)))
    levels = [leaves]
    nodes = len(roots)
    while len(leaves.feature):
        first_edge = pairs.starts[leaves.feature]
        edge_counts = pairs.starts[leaves.feature + 1] - first_edge
        if nodes + edge_counts.sum() > MAX_NODES:
            raise InputError(
                f"its trees would pass {MAX_NODES:,} nodes; lower mha.scans or max_speed, or use link-optimal"
            )

        # List each leaf's edges, leaf after leaf.
        leaf = np.repeat(np.arange(len(edge_counts)), edge_counts)
        first_in_list = np.cumsum(edge_counts) - edge_counts
        edge = np.arange(len(leaf)) + (first_edge - first_in_list)[leaf]

        frame = pairs.frame[pairs.target[edge]]
        allowed = (frame > decided) & (frame <= last) & (rewards[edge] >= 0)
        leaf = leaf[allowed]
        edge = edge[allowed]

        first_leaf_node = nodes - len(leaves.feature)
        leaves = Trees(
            feature=pairs.target[edge].astype(np.int64),
            parent=first_leaf_node + leaf,
            score=leaves.score[leaf] + rewards[edge],
        )
        levels.append(leaves)
        nodes += len(leaf)
    return Trees._make(np.concatenate(column) for column in zip(*levels, strict=True))


@lean
def _prune(trees: Trees, best_first: Ints, scan: int, claimed_at: Ints, successor: Ints) -> None:
    """Take each path whose features are all free. `claimed_at` (n,) has the last scan at which each was taken."""
    for leaf in best_first:
        node = leaf
        while node != NONE and claimed_at[trees.feature[node]] != scan:
            node = trees.parent[node]
        if node != NONE:  # a better path has this feature
            continue

        node = leaf
        next_feature = NONE
        while node != NONE:
            feature = trees.feature[node]
            claimed_at[feature] = scan
            successor[feature] = next_feature
            next_feature = feature
            node = trees.parent[node]
