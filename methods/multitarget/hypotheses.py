"""The global hypotheses of a track-oriented filter, kept apart for each cluster of tracks that compete.

A track has a leaf for each history of detections that it may have had. A global hypothesis picks one leaf of each
track, or none, so that no detection is used twice. Tracks that share no detection are independent, so two clusters
with 100 hypotheses each stand for 10,000 global ones (Reid, "An algorithm for tracking multiple targets", 1979).

A scan takes two steps:

1. `branch` joins the clusters that gate the same detection. It extends each of their hypotheses by its best
   assignments of detections to leaves, from Murty's algorithm, and keeps the k most probable.
2. After the filter has pruned and merged the leaves, `regroup` splits the clusters whose tracks no longer compete.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import inline, kernel, lean_inline
from workbench.toolkit.association import (
    NONE,
    clusters,
    distinct_rows,
    match_rows,
    members_of,
    rank_matchings,
    starts_of,
)

WORK = 2_000_000  # hypotheses times tracks times pairs, in one cluster and scan; past it there are fewer hypotheses


class Hypotheses(NamedTuple):
    """Up to k for each cluster, the most probable first. Clusters are independent.

    Attributes:
        leaves: (tracks, k) each track's leaf in each hypothesis of its cluster, or `NONE`.
        cluster: (tracks,).
        chances: (clusters, k) zero past a cluster's last hypothesis.
    """

    leaves: Ints
    cluster: Ints
    chances: Floats

    @classmethod
    def none(cls, k: int) -> "Hypotheses":
        """Those of no tracks, before the first scan."""
        return cls(np.empty((0, k), np.int64), np.empty(0, np.int64), np.empty((0, k)))

    def with_certain(self, leaves: Ints) -> "Hypotheses":
        """These and more tracks. Each is a cluster by itself, whose one hypothesis is one of the `leaves`."""
        shape = (len(leaves), self.leaves.shape[1])
        new_leaves = np.full(shape, NONE)
        new_leaves[:, 0] = leaves
        chances = np.zeros(shape)
        chances[:, 0] = 1
        return Hypotheses(
            leaves=np.concatenate([self.leaves, new_leaves]),
            cluster=np.concatenate([self.cluster, len(self.chances) + np.arange(len(leaves))]),
            chances=np.concatenate([self.chances, chances]),
        )


class _Scan(NamedTuple):
    """The arguments of `branch` that describe the scan. Leaf i has the pairs from `starts[i]` to `starts[i + 1]`."""

    misses: Floats
    starts: Ints
    columns: Ints
    gains: Floats


class Joined(NamedTuple):
    """The clusters after a scan. The tracks are the old ones, and then one for each detection."""

    n_clusters: int
    cluster: Ints  # of each track
    track_starts: Ints  # cluster c has `tracks` from track_starts[c] to track_starts[c + 1]
    tracks: Ints
    old_starts: Ints  # the same for `old_clusters`
    old_clusters: Ints
    pair_starts: Ints  # and so many pairs
    old_cluster_place: Ints  # as in `Cluster`
    detection_place: Ints


class Cluster(NamedTuple):
    """Old clusters that a scan joins into one, and the detections that join them."""

    tracks: Ints  # the old ones, and then those of the detections
    old_clusters: Ints
    old_tracks: Ints
    detections: Ints
    pair_count: int
    old_cluster_place: Ints  # for any old cluster, its index in its cluster's `old_clusters`
    detection_place: Ints  # for any detection, its index in its cluster's `detections`


class _Assignment(NamedTuple):
    """The assignment problem of one parent hypothesis. It has a row for each old track of the cluster."""

    leaves: Ints  # (rows,) each one's leaf in that hypothesis, or NONE
    starts: Ints  # (rows + 1,) row i has the entries from starts[i] to starts[i + 1]
    pairs: Ints  # for each entry, the scan's pair
    columns: Ints  # its detection's place in the cluster
    gains: Floats  # and its log odds


@kernel
def leaf_chances(hypotheses: Hypotheses, count: int) -> Floats:
    """(count,) the probability of each leaf: the sum over the hypotheses that have it."""
    totals = np.zeros(count)
    for track in range(len(hypotheses.leaves)):
        chances = hypotheses.chances[hypotheses.cluster[track]]
        for h in range(count_hypotheses(chances)):
            leaf = hypotheses.leaves[track, h]
            if leaf != NONE:
                totals[leaf] += chances[h]
    return totals


@kernel
def branch(
    old: Hypotheses, misses: Floats, rows: Ints, columns: Ints, gains: Floats, detections: int, least: float
) -> tuple[Hypotheses, bool]:
    """The best hypotheses after a scan, and whether `WORK` held their number down. Each detection adds a track.

    Their leaves are outcomes, numbered: each old leaf's miss, then each pair, then each detection's new track.

    Args:
        old: Before the scan.
        misses: (leaves,) the log likelihood that each is missed.
        rows: (pairs,) leaves, ascending.
        columns: (pairs,) the detections in their gates.
        gains: (pairs,) the log odds of each, against a miss and a new track.
        detections: Their number.
        least: A hypothesis must have this share of the best one's probability.
    """
    track_count, k = old.leaves.shape
    scan = _Scan(misses, starts_of(rows, len(misses)), columns, gains)
    joined = join(old, len(misses), rows, columns, detections)
    new = Hypotheses(np.full((track_count + detections, k), NONE), joined.cluster, np.zeros((joined.n_clusters, k)))
    limited = False
    for c in range(joined.n_clusters):
        cluster = cluster_of(joined, c)
        most = min(k, _affordable_hypotheses(cluster))
        if most < k:
            limited = True
        outcomes, weights = _child_hypotheses(old, scan, cluster, most, least)
        kept = keep_best(weights, least, new.chances[c, :most])
        for n, track in enumerate(cluster.tracks):
            for h, child in enumerate(kept):
                new.leaves[track, h] = outcomes[child, n]
    return new, limited


@kernel
def join(old: Hypotheses, leaf_count: int, rows: Ints, columns: Ints, detections: int) -> Joined:
    """The new clusters: the connected parts of a graph of the old ones and the detections. See `branch`."""
    old_count = len(old.chances)
    old_cluster_of_pair = old.cluster[_track_of_leaves(old, leaf_count)[rows]]
    labels, count = clusters(old_cluster_of_pair, columns, old_count, detections)
    cluster_of_track = np.concatenate((labels[old.cluster], labels[old_count:]))
    track_starts, tracks = members_of(cluster_of_track, count)
    old_starts, old_clusters = members_of(labels[:old_count], count)
    return Joined(
        n_clusters=count,
        cluster=cluster_of_track,
        track_starts=track_starts,
        tracks=tracks,
        old_starts=old_starts,
        old_clusters=old_clusters,
        pair_starts=starts_of(labels[old_cluster_of_pair], count),
        old_cluster_place=_places_in_groups(labels[:old_count], count),
        detection_place=_places_in_groups(labels[old_count:], count),
    )


@inline
def cluster_of(joined: Joined, c: int) -> Cluster:
    """One of the new clusters."""
    old_track_count = len(joined.cluster) - len(joined.detection_place)
    tracks = joined.tracks[joined.track_starts[c] : joined.track_starts[c + 1]]
    first_new = np.searchsorted(tracks, old_track_count)
    return Cluster(
        tracks=tracks,
        old_clusters=joined.old_clusters[joined.old_starts[c] : joined.old_starts[c + 1]],
        old_tracks=tracks[:first_new],
        detections=tracks[first_new:] - old_track_count,
        pair_count=joined.pair_starts[c + 1] - joined.pair_starts[c],
        old_cluster_place=joined.old_cluster_place,
        detection_place=joined.detection_place,
    )


@kernel
def _places_in_groups(groups: Ints, count: int) -> Ints:
    """(n,) how many earlier items are in each item's group."""
    sizes = np.zeros(count, np.int64)
    places = np.empty(len(groups), np.int64)
    for item, group in enumerate(groups):
        places[item] = sizes[group]
        sizes[group] += 1
    return places


@lean_inline
def _affordable_hypotheses(cluster: Cluster) -> int:
    """As many as `WORK` allows, and at least one."""
    rows = len(cluster.old_tracks)
    entries = min(cluster.pair_count, rows * len(cluster.detections))
    return max(WORK // (1 + rows * entries), 1)


@inline
def _child_hypotheses(old: Hypotheses, scan: _Scan, cluster: Cluster, most: int, least: float) -> tuple[Ints, Floats]:
    """Candidates for a cluster's hypotheses: their outcomes (n, tracks), and their weights (n,) over the best one's.

    Each parent hypothesis gets a share of the `most` children, in proportion to its probability.
    """
    choices, priors = parent_hypotheses(old.chances, cluster.old_clusters, most, least)
    rows = len(cluster.old_tracks)
    width = len(cluster.detections)
    problem = _Assignment(
        leaves=np.empty(rows, np.int64),
        starts=np.zeros(rows + 1, np.int64),
        pairs=np.empty(cluster.pair_count, np.int64),
        columns=np.empty(cluster.pair_count, np.int64),
        gains=np.empty(cluster.pair_count),
    )
    capacity = 2 * most  # since each share is rounded up
    outcomes = np.empty((capacity, rows + width), np.int64)
    log_weights = np.empty(capacity)
    count = 0
    best = -np.inf
    for parent in range(len(priors)):
        log_all_missed = math.log(priors[parent]) + _pose_assignment(old, scan, cluster, choices[parent], problem)
        wanted = min(math.ceil(most * priors[parent]), capacity - count)
        if wanted == 0:
            break

        # The best child is quick to find. Most parents need no other, and it tells which others are worth listing.
        entries = problem.starts[rows]
        matching = match_rows(problem.starts, problem.columns[:entries], problem.gains[:entries], width)
        log_weight = log_all_missed + _total_gain(problem, matching)
        if log_weight < best + math.log(least):
            continue
        best = max(best, log_weight)
        if wanted == 1 or entries == 0:
            _write_outcomes(scan, cluster, problem, matching, outcomes[count])
            log_weights[count] = log_weight
            count += 1
            continue

        least_gain = best + math.log(least) - log_all_missed
        matchings, gains = rank_matchings(
            problem.starts, problem.columns[:entries], problem.gains[:entries], width, wanted, least_gain
        )
        for child in range(len(gains)):
            _write_outcomes(scan, cluster, problem, matchings[child], outcomes[count])
            log_weights[count] = log_all_missed + gains[child]
            count += 1
    return outcomes, np.exp(log_weights[:count] - best)


@kernel
def parent_hypotheses(chances: Floats, old_clusters: Ints, most: int, least: float) -> tuple[Ints, Floats]:
    """The best products of some clusters' hypotheses: the choice (n, clusters) in each, and their probabilities."""
    choices = np.zeros((1, len(old_clusters)), np.int64)
    priors = np.ones(1)
    for n, cluster in enumerate(old_clusters):
        options = count_hypotheses(chances[cluster])
        if options <= 1:
            continue
        parents, picks, products = _leading_products(priors, chances[cluster, :options], most)
        shares = np.empty(most)
        kept = keep_best(products, least, shares)
        extended = np.empty((len(kept), len(old_clusters)), np.int64)
        for h, product in enumerate(kept):
            for other in range(len(old_clusters)):
                extended[h, other] = choices[parents[product], other]
            extended[h, n] = picks[product]
        choices = extended
        priors = shares[: len(kept)]
    return choices, priors


@kernel
def _leading_products(first: Floats, second: Floats, most: int) -> tuple[Ints, Ints, Floats]:
    """Of two descending lists, the products that may be among the `most` largest: the place in each, and the value.

    That of the i-th and the j-th cannot be if i j is over `most`, since so many are at least as large.
    """
    count = 0
    for i in range(len(first)):
        count += min(len(second), most // (i + 1))
    in_first = np.empty(count, np.int64)
    in_second = np.empty(count, np.int64)
    products = np.empty(count)
    product = 0
    for i in range(len(first)):
        for j in range(min(len(second), most // (i + 1))):
            in_first[product] = i
            in_second[product] = j
            products[product] = first[i] * second[j]
            product += 1
    return in_first, in_second, products


@lean_inline
def _pose_assignment(old: Hypotheses, scan: _Scan, cluster: Cluster, choice: Ints, problem: _Assignment) -> float:
    """Fills in the `problem` for a `choice` of a hypothesis in each old cluster.

    Returns the log likelihood that all its leaves are missed, from which the gains count.
    """
    log_all_missed = 0.0
    entry = 0
    for row, track in enumerate(cluster.old_tracks):
        h = choice[cluster.old_cluster_place[old.cluster[track]]]
        leaf = old.leaves[track, h]
        problem.leaves[row] = leaf
        if leaf != NONE:
            log_all_missed += scan.misses[leaf]
            for pair in range(scan.starts[leaf], scan.starts[leaf + 1]):
                problem.pairs[entry] = pair
                problem.columns[entry] = cluster.detection_place[scan.columns[pair]]
                problem.gains[entry] = scan.gains[pair]
                entry += 1
        problem.starts[row + 1] = entry
    return log_all_missed


@lean_inline
def _total_gain(problem: _Assignment, matching: Ints) -> float:
    """That of the entries which a `matching` takes."""
    total = 0.0
    for entry in matching:
        if entry != NONE:
            total += problem.gains[entry]
    return total


@lean_inline
def _write_outcomes(scan: _Scan, cluster: Cluster, problem: _Assignment, matching: Ints, outcomes: Ints) -> None:
    """Fills in the `outcomes` of the cluster's old tracks, and then of its new ones, under one `matching`."""
    rows = len(cluster.old_tracks)
    first_pair = len(scan.misses)
    first_birth = first_pair + len(scan.columns)
    for column, detection in enumerate(cluster.detections):
        outcomes[rows + column] = first_birth + detection
    for row, entry in enumerate(matching):
        if entry == NONE:
            outcomes[row] = problem.leaves[row]  # a miss has its leaf's number
        else:
            outcomes[row] = first_pair + problem.pairs[entry]
            outcomes[rows + problem.columns[entry]] = NONE  # a detection that is taken starts no track


@kernel
def regroup(old: Hypotheses, renamed: Ints, histories: Ints) -> Hypotheses:
    """Rename the leaves, drop the tracks that have none left, and split each cluster into the parts that compete.

    Args:
        old: With the leaves as they were numbered.
        renamed: The new number of each, or `NONE`; and `NONE` once more at the end.
        histories: (leaves, depth) the recent detections of the new ones. Tracks compete if they share one.
    """
    surviving = _rename_leaves(old, renamed)
    cluster_of_track, count = _split_clusters(surviving, histories)
    k = old.leaves.shape[1]
    new = Hypotheses(np.full(surviving.leaves.shape, NONE), cluster_of_track, np.zeros((count, k)))
    starts, tracks_by_cluster = members_of(cluster_of_track, count)
    for c in range(count):
        tracks = tracks_by_cluster[starts[c] : starts[c + 1]]
        distinct, totals = _marginalize(surviving, tracks)
        kept = keep_best(totals, 0.0, new.chances[c])
        for track in tracks:
            for h in range(len(kept)):
                new.leaves[track, h] = surviving.leaves[track, distinct[kept[h]]]
    return new


@kernel
def _rename_leaves(old: Hypotheses, renamed: Ints) -> Hypotheses:
    """The same hypotheses with the leaves' new numbers, and without the tracks that have no leaf in any."""
    leaves = np.full(old.leaves.shape, NONE)
    cluster = np.empty(len(leaves), np.int64)
    count = 0
    for track in range(len(leaves)):
        has_leaf = False
        for h in range(count_hypotheses(old.chances[old.cluster[track]])):
            leaves[count, h] = renamed[old.leaves[track, h]]
            if leaves[count, h] != NONE:
                has_leaf = True
        if has_leaf:
            cluster[count] = old.cluster[track]
            count += 1
    return Hypotheses(leaves[:count], cluster[:count], old.chances)


@kernel
def _split_clusters(hypotheses: Hypotheses, histories: Ints) -> tuple[Ints, int]:
    """Each track's new cluster, and their number. Tracks of a cluster stay together if they share a detection."""
    track_count = len(hypotheses.leaves)
    track_of_leaf = _track_of_leaves(hypotheses, len(histories))

    # `clusters` takes a graph of rows and columns. Each track is both, so its row is first paired with its column.
    rows = list(range(track_count))
    columns = list(range(track_count))
    first_user = {NONE: NONE}  # the track of each detection; this entry tells Numba the types
    for leaf, track in enumerate(track_of_leaf):
        for detection in histories[leaf]:
            if detection == NONE:
                continue
            if detection not in first_user:
                first_user[detection] = track
            elif hypotheses.cluster[first_user[detection]] == hypotheses.cluster[track]:
                rows.append(track)
                columns.append(first_user[detection])
    labels, count = clusters(np.array(rows), np.array(columns), track_count, track_count)
    return labels[:track_count], count


@inline
def _marginalize(hypotheses: Hypotheses, tracks: Ints) -> tuple[Ints, Floats]:
    """Sums the hypotheses that agree on some tracks of a cluster. Returns the first of each kind, and the sums."""
    chances = hypotheses.chances[hypotheses.cluster[tracks[0]]]
    hypothesis_count = count_hypotheses(chances)
    choices = np.empty((hypothesis_count, len(tracks)), np.int64)
    for n, track in enumerate(tracks):
        for h in range(hypothesis_count):
            choices[h, n] = hypotheses.leaves[track, h]
    return sum_duplicates(choices, chances)


@kernel
def sum_duplicates(choices: Ints, weights: Floats) -> tuple[Ints, Floats]:
    """Of hypotheses that are rows (n, tracks) of leaves: the first of each kind, and the total weight of each kind."""
    firsts, kinds = distinct_rows(choices)
    totals = np.zeros(len(firsts))
    for h, kind in enumerate(kinds):
        totals[kind] += weights[h]
    return firsts, totals


@lean_inline
def count_hypotheses(chances: Floats) -> int:
    """The number that a cluster has, from its row of `chances`."""
    count = 0
    while count < len(chances) and chances[count] > 0:
        count += 1
    return count


@kernel
def _track_of_leaves(hypotheses: Hypotheses, count: int) -> Ints:
    """(count,) the track that each leaf belongs to."""
    track_of_leaf = np.zeros(count, np.int64)
    for track in range(len(hypotheses.leaves)):
        for h in range(count_hypotheses(hypotheses.chances[hypotheses.cluster[track]])):
            leaf = hypotheses.leaves[track, h]
            if leaf != NONE:
                track_of_leaf[leaf] = track
    return track_of_leaf


@kernel
def keep_best(weights: Floats, least: float, chances: Floats) -> Ints:
    """The indices of the largest `weights` in order, if they have `least` of the first.

    They are at most as many as `chances` holds, which is filled with their normalized weights.
    """
    # An insertion sort, with one spare place for the weight that drops out.
    order = np.empty(len(chances) + 1, np.int64)
    largest = 0.0
    for weight in weights:
        largest = max(largest, weight)
    count = 0
    for index in range(len(weights)):
        if weights[index] <= least * largest and weights[index] < largest:
            continue
        place = count
        while place > 0 and weights[order[place - 1]] < weights[index]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = index
        count = min(count + 1, len(chances))

    total = 0.0
    for index in order[:count]:
        total += weights[index]
    for h in range(count):
        chances[h] = weights[order[h]] / total
    return order[:count]
