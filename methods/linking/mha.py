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

from workbench import Estimate, InputError, method
from workbench.arrays import Floats, Ints
from workbench.compiled import lean
from workbench.problems import linking
from workbench.toolkit.association import NONE, FramePairs

from .chains import MinLength, estimate_from
from .gating import Gate, distance, gated_pairs, refuse_branches
from .self_learning import repair

MOST_NODES = 30_000_000


class Trees(NamedTuple):
    """A row for each node. A path may end at any node, and a missing node is implied by an edge that skips a frame."""

    feature: Ints
    parent: Ints  # NONE at a root
    score: Floats  # the sum of the rewards from the root


@method("mha", problem="linking")
def multiple_hypothesis_assignment(
    data: linking.Observations,
    rng: Generator,
    *,
    scans: Annotated[int, Field(ge=1, description="N: the frames for which a decision is deferred.")] = 3,
    lookahead: Annotated[int, Field(ge=0, le=20, description="The frames that a track may miss in a row.")] = 1,
    gate: Gate = 1.0,
    widening: Annotated[
        float, Field(ge=0, le=1, description="Across k frames the gate is k to this power times as wide.")
    ] = 0.5,
    self_learning: Annotated[bool, Field(description="Split merged eddies, if the dataset has its grids.")] = True,
    growth: Annotated[float, Field(ge=1, description="The growth in area that marks a merge.")] = 2.0,
    min_length: MinLength = 1,
) -> Estimate:
    """The paper's method: track trees with N-scan pruning, lookahead and self-learning."""
    refuse_branches(data)
    data = replace(data, max_speed=gate * data.max_speed)
    repairs = repair(data, lookahead, growth) if self_learning and data.grids is not None else None
    features = data if repairs is None else repairs.features
    pairs = gated_pairs(features, 1 + lookahead)
    rewards = edge_rewards(features, pairs, 1 + lookahead, widening)
    following = np.full(len(features.times), NONE)
    by_frame = np.argsort(pairs.frame, kind="stable")
    frames = pairs.frame[by_frame]
    claimed = np.full(len(following), NONE)
    for decided in range(0, pairs.frame.max(initial=0), scans):
        live = by_frame[slice(*np.searchsorted(frames, [decided - lookahead, decided + scans + 1]))]
        trees = grow_trees(pairs, rewards, live[following[live] == NONE], decided, decided + scans)
        _prune(trees, np.argsort(-trees.score, kind="stable"), decided, claimed, following)
    if repairs is None:
        return estimate_from(data, following, min_length)
    return repairs.onto_input(estimate_from(features, following, min_length, split=repairs.split))


def edge_rewards(data: linking.Observations, pairs: FramePairs, frames: int, widening: float) -> Floats:
    """r = g - d, which is negative outside the gate.

    Across k of up to `frames` frames, it is scaled to one frame's gate and then divided by k, so that a feature is
    worth more than a miss.
    """
    rewards = np.empty(len(pairs.target))
    spans = np.arange(1.0, frames + 1)
    speeds = data.max_speed * spans ** (widening - 1)
    shares = spans ** (-1 - widening)
    _fill_rewards(pairs, data.times, speeds, shares, rewards)
    return rewards


@lean
def _fill_rewards(pairs: FramePairs, times: Floats, speeds: Floats, shares: Floats, rewards: Floats) -> None:
    for i in range(len(times)):
        for pair in range(pairs.starts[i], pairs.starts[i + 1]):
            j = pairs.target[pair]
            missed = pairs.frame[j] - pairs.frame[i] - 1
            rewards[pair] = (speeds[missed] * (times[j] - times[i]) - distance(pairs, i, pair)) * shares[missed]


def grow_trees(pairs: FramePairs, rewards: Floats, roots: Ints, decided: int, last: int) -> Trees:
    """All paths from `roots` through the frames after `decided`, up to `last`."""
    levels = [Trees(roots, np.full(len(roots), NONE), np.zeros(len(roots)))]
    size = len(roots)
    while len((leaves := levels[-1]).feature):
        counts = pairs.starts[leaves.feature + 1] - pairs.starts[leaves.feature]
        if size + counts.sum() > MOST_NODES:
            raise InputError(
                f"its trees would pass {MOST_NODES:,} nodes; lower mha.scans or max_speed, or use link-optimal"
            )
        leaf = np.repeat(np.arange(len(counts)), counts)
        edge = np.arange(len(leaf)) + (pairs.starts[leaves.feature] - np.cumsum(counts) + counts)[leaf]
        frame = pairs.frame[pairs.target[edge]]
        inside = (frame > decided) & (frame <= last) & (rewards[edge] >= 0)
        leaf = leaf[inside]
        edge = edge[inside]
        levels.append(
            Trees(pairs.target[edge].astype(np.int64), size - len(counts) + leaf, leaves.score[leaf] + rewards[edge])
        )
        size += len(leaf)
    feature, parent, score = (np.concatenate(column) for column in zip(*levels, strict=True))
    return Trees(feature, parent, score)


@lean
def _prune(trees: Trees, best_first: Ints, scan: int, claimed: Ints, following: Ints) -> None:
    for leaf in best_first:
        node = leaf
        while node != NONE and claimed[trees.feature[node]] != scan:
            node = trees.parent[node]
        if node == NONE:
            node = leaf
            after = NONE
            while node != NONE:
                claimed[trees.feature[node]] = scan
                following[trees.feature[node]] = after
                node, after = trees.parent[node], trees.feature[node]
