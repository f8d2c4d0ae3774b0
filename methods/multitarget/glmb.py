"""The generalized labelled multi-Bernoulli filter, with joint prediction and update by Gibbs sampling.

    association   under each hypothesis, a Gibbs sampler draws for every label: gone, missed, or which detection
    reduction     the distinct draws are weighed exactly, and the heaviest become the new hypotheses; nothing is merged

A hypothesis says which labels exist, and the whole history of each: a leaf. So, unlike in `pmbm`, a leaf's target is
taken as certain. A label of survival or birth probability p gives a child hypothesis one of these factors:

    gone            1 - p
    missed          p (1 - p_detect)
    detected        p p_detect N(z) / (clutter + unseen)

The estimate is the best hypothesis among those with the most probable number of targets.

Vo, Vo and Hoang, "An efficient implementation of the generalized labeled multi-Bernoulli filter" (2017). It departs
from the paper in three ways:

- Births come from the detections (Lin, Vo and Nordholm, "Measurement driven birth model for the generalized labeled
  multi-Bernoulli filter", 2016). Each gives a Bernoulli for the next scan, whose probability is the shared model's
  times the chance that no label took the detection.
- Labels that do not compete are in separate clusters, each with its own hypotheses and estimate (Beard, Vo and Vo, "A
  solution for large-scale multi-object tracking", 2020).
- Where scans are very frequent, "gone" is too unlikely in any one of them to be drawn or kept, and no track would ever
  end. So it is put off: it stays in the leaf of the miss until it has grown to the root of `prune`. That is exact.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from workbench.arrays import Floats, Ints
from workbench.compiled import inline, kernel, lean_inline
from workbench.toolkit.association import NONE, distinct_rows, sample_matchings, starts_of

from .filtering import Belief, Model, Outcomes, Scan, Tracks
from .hypotheses import (
    Cluster,
    Hypotheses,
    cluster_of,
    count_hypotheses,
    join,
    keep_best,
    leaf_chances,
    parent_hypotheses,
    regroup,
    sum_duplicates,
)
from .recent import Recent

TINY = 1e-300  # keeps a logarithm finite


class Budget(NamedTuple):
    """The effort that a cluster gets in a scan.

    Attributes:
        samples: The sweeps of the Gibbs sampler, over all its parent hypotheses.
        tempering: The power of the factors by which it draws. Below 1, it finds more of the improbable hypotheses.
        prune: A hypothesis must have this share of the best one's probability.
    """

    samples: int
    tempering: float
    prune: float


class Posterior(NamedTuple):
    """The hypotheses, the recent detections of their leaves, and the number of scans that they have taken in."""

    hypotheses: Hypotheses
    recent: Recent
    scans: int

    @classmethod
    def none(cls, most: int) -> "Posterior":
        return cls(Hypotheses.none(most), Recent.none(), 0)


class _Factors(NamedTuple):
    """The logs of a scan's factors. Leaf i has the pairs from `starts[i]` to `starts[i + 1]`."""

    gone: Floats
    missed: Floats
    detected: Floats
    starts: Ints
    columns: Ints


class _Assignment(NamedTuple):
    """That of one parent hypothesis, with a row for each old track. A row that takes no entry is missed."""

    leaves: Ints  # (rows,) each one's leaf in that hypothesis, or NONE
    starts: Ints  # (rows + 1,) row i has the entries from starts[i] to starts[i + 1]
    outcomes: Ints  # for each entry, its pair's outcome; or NONE for "gone"
    columns: Ints  # its detection's place in the cluster; "gone" has a column for each row, after those
    gains: Floats  # the log of its factor over that of the miss


@dataclass(frozen=True)
class GeneralizedLabelledMultiBernoulli:
    """A cluster has up to `most` hypotheses. The draws of a scan follow from the `seed` and the number of the scan.

    Labels stay in one cluster while they compete for a detection of the last `depth` scans, for each sensor.
    """

    model: Model
    most: int
    depth: int
    budget: Budget
    seed: int

    def step(self, belief: Belief, scan: Scan) -> tuple[Belief, Tracks]:
        outcomes = self.model.outcomes(belief, scan)
        posterior = belief.hypotheses or Posterior.none(self.most)
        posterior = posterior._replace(recent=posterior.recent.with_sensor(scan.sensor, self.depth))
        rng = np.random.default_rng([self.seed, posterior.scans])
        leaves, posterior, is_tangled = update(outcomes, posterior, self.budget, rng)
        best, existence = estimate(posterior.hypotheses, leaves.weight)
        reported = leaves.take(best)._replace(weight=existence)
        approximated = belief.approximated + 1 if is_tangled else belief.approximated
        return Belief(scan.time, leaves, outcomes.undetected, approximated, posterior), reported


def update(outcomes: Outcomes, old: Posterior, budget: Budget, rng: Generator) -> tuple[Tracks, Posterior, bool]:
    """The leaves and the posterior after a scan; and whether a cluster was too tangled to sample.

    A leaf's weight is 1, but for a new one's birth probability, and for a chance of being gone that is still put off.
    """
    rows = outcomes.pairs.rows
    columns = outcomes.pairs.columns
    present = outcomes.missed.weight
    is_split = 1 - outcomes.existence_if_missed > budget.prune**0.5
    gone = np.where(is_split, 1 - present, 0.0)
    missed = np.where(is_split, present, 1.0) - outcomes.detected_weight
    factors = _Factors(
        gone=np.log(gone + TINY),
        missed=np.log(missed + TINY),
        detected=np.log(present[rows] * outcomes.likelihood_ratios + TINY),
        starts=starts_of(rows, len(present)),
        columns=columns,
    )
    hypotheses, is_tangled = _branch(old.hypotheses, factors, rows, len(outcomes.clutter), budget, rng)

    chances = leaf_chances(hypotheses, len(present) + len(rows))
    unclaimed = 1 - np.bincount(columns, chances[len(present) :], len(outcomes.clutter))
    births = unclaimed * outcomes.existence_if_new
    is_born = (unclaimed > budget.prune**0.5) & (births > 0)  # however rare births are
    is_kept = np.concatenate([chances > 0, is_born])
    owners = np.where(is_kept, is_kept.cumsum() - 1, NONE)
    if_missed = np.where(is_split, 1.0, outcomes.existence_if_missed)
    leaves = outcomes.reduce(np.concatenate([if_missed, np.ones(len(rows)), births]), owners)

    hypotheses = hypotheses.with_certain(len(chances) + is_born.nonzero()[0])
    recent = old.recent.moved_on(old.recent.of_outcomes(outcomes)[is_kept])
    hypotheses = regroup(hypotheses, np.append(owners, NONE), recent.detections)
    return leaves, Posterior(hypotheses, recent, old.scans + 1), is_tangled


@kernel
def _branch(
    old: Hypotheses, factors: _Factors, rows: Ints, detections: int, budget: Budget, rng: Generator
) -> tuple[Hypotheses, bool]:
    """The hypotheses of the old tracks after a scan, whose leaves are outcomes; and whether any are too tangled."""
    track_count, k = old.leaves.shape
    joined = join(old, len(factors.missed), rows, factors.columns, detections)
    new = Hypotheses(np.full((track_count, k), NONE), joined.cluster[:track_count], np.zeros((joined.n_clusters, k)))
    is_tangled = False
    for c in range(joined.n_clusters):
        cluster = cluster_of(joined, c)
        if len(cluster.old_tracks) == 0:
            continue
        children, weights, typical = _sample_children(old, factors, cluster, budget, rng)
        is_tangled |= typical < budget.prune  # so most of the probability is in hypotheses too light to keep

        # Parents that differ only in labels which are now gone have the same children.
        distinct, totals = sum_duplicates(children, weights)
        kept = distinct[keep_best(totals, budget.prune, new.chances[c])]
        for n, track in enumerate(cluster.old_tracks):
            for h, child in enumerate(kept):
                new.leaves[track, h] = children[child, n]
    return new, is_tangled


@inline
def _sample_children(
    old: Hypotheses, factors: _Factors, cluster: Cluster, budget: Budget, rng: Generator
) -> tuple[Ints, Floats, float]:
    """The distinct children of each parent: their outcomes (n, tracks), and their weights (n,) over the best one's.

    Last comes the weight of the best parent's typical draw over that of its best: their geometric mean.
    """
    choices, priors = parent_hypotheses(old.chances, cluster.old_clusters, old.leaves.shape[1], budget.prune)
    shares = priors**budget.tempering
    sweeps = np.ceil(budget.samples * shares / shares.sum()).astype(np.int64)

    rows = len(cluster.old_tracks)
    room = cluster.pair_count + rows
    problem = _Assignment(
        leaves=np.empty(rows, np.int64),
        starts=np.zeros(rows + 1, np.int64),
        outcomes=np.empty(room, np.int64),
        columns=np.empty(room, np.int64),
        gains=np.empty(room),
    )
    children = np.empty((sweeps.sum(), rows), np.int64)
    log_weights = np.empty(len(children))
    count = 0
    typical = 1.0
    for parent, prior in enumerate(priors):
        log_all_missed = math.log(prior) + _pose_assignment(old, factors, cluster, choices[parent], problem)
        entries = problem.starts[rows]
        tempered = budget.tempering * problem.gains[:entries]
        size = len(cluster.detections) + rows
        chain = sample_matchings(problem.starts, problem.columns[:entries], tempered, size, sweeps[parent], rng)
        distinct, kinds = distinct_rows(chain)
        for sample in distinct:
            log_weights[count] = log_all_missed
            for row, entry in enumerate(chain[sample]):
                if entry == NONE:
                    children[count, row] = problem.leaves[row]  # a miss has its leaf's number
                else:
                    children[count, row] = problem.outcomes[entry]
                    log_weights[count] += problem.gains[entry]
            count += 1
        if parent == 0:
            typical = math.exp(log_weights[kinds].mean() - log_weights[0])
    return children[:count], np.exp(log_weights[:count] - log_weights[:count].max()), typical


@lean_inline
def _pose_assignment(old: Hypotheses, factors: _Factors, cluster: Cluster, choice: Ints, problem: _Assignment) -> float:
    """Fills in the `problem` for a `choice` in each old cluster. Returns the log weight if all its leaves miss."""
    log_all_missed = 0.0
    entry = 0
    for row, track in enumerate(cluster.old_tracks):
        leaf = old.leaves[track, choice[cluster.old_cluster_place[old.cluster[track]]]]
        problem.leaves[row] = leaf
        if leaf != NONE:
            log_all_missed += factors.missed[leaf]
            for pair in range(factors.starts[leaf], factors.starts[leaf + 1]):
                problem.outcomes[entry] = len(factors.missed) + pair
                problem.columns[entry] = cluster.detection_place[factors.columns[pair]]
                problem.gains[entry] = factors.detected[pair] - factors.missed[leaf]
                entry += 1
            problem.outcomes[entry] = NONE
            problem.columns[entry] = len(cluster.detections) + row
            problem.gains[entry] = factors.gone[leaf] - factors.missed[leaf]
            entry += 1
        problem.starts[row + 1] = entry
    return log_all_missed


@kernel
def estimate(hypotheses: Hypotheses, weights: Floats) -> tuple[Ints, Floats]:
    """The leaves to report, and the probability that the label of each exists.

    They are those of each cluster's best hypothesis with the most probable number of targets. A new label is a cluster
    by itself, which has a target if its weight is over a half.
    """
    sizes = np.zeros(hypotheses.chances.shape, np.int64)
    existence = np.zeros(len(hypotheses.leaves))
    for track, cluster in enumerate(hypotheses.cluster):
        for h in range(count_hypotheses(hypotheses.chances[cluster])):
            leaf = hypotheses.leaves[track, h]
            if leaf != NONE:
                sizes[cluster, h] += 1
                existence[track] += hypotheses.chances[cluster, h] * weights[leaf]

    best = np.zeros(len(sizes), np.int64)
    for cluster, chances in enumerate(hypotheses.chances):
        count = count_hypotheses(chances)
        likeliest_size = np.bincount(sizes[cluster, :count], chances[:count]).argmax()
        while sizes[cluster, best[cluster]] != likeliest_size:
            best[cluster] += 1

    leaves = np.full(len(existence), NONE)
    for track, cluster in enumerate(hypotheses.cluster):
        leaf = hypotheses.leaves[track, best[cluster]]
        if leaf != NONE and weights[leaf] > 0.5:
            leaves[track] = leaf
    return leaves[leaves != NONE], existence[leaves != NONE]
