"""The best global hypothesis of a track-oriented MHT: at most one leaf of each tree, with no item in two of them.

The items are detections. This is a maximum-weight independent set, in the graph that joins the leaves of a tree and
those that share an item. `pack_sets` solves any such problem, but setting up its program costs more than a filter's
whole step. Here it is done in kernels:

1. A Lagrangian relaxation bounds the best total, and gives each leaf a regret: see `relaxation.py`.
2. Each tree greedily picks the leaf of least regret. If that choice reaches the bound, it is the best.
3. In a cluster where it does not, dynamic programming goes through the trees. Its states are the sets of used items
   that later trees could still want. It is exact unless there are too many states, and then it is a beam search.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ...core.compiled import inline, kernel, lean_inline
from ..checks import floats, indices
from .assignment import NONE
from .pairs import distinct_rows
from .relaxation import TOLERANCE, Forest, Relaxed, forest_of, relax

WIDENING = 8  # of the beam from one search to the next, since what a narrow one finds rules out most states
BITS = 63  # of a state, in each of its integers


class LeafChoice(NamedTuple):
    """The best choice, and what the others would cost.

    Attributes:
        chosen: (leaves,) whether each is in it.
        regrets: (leaves,) a choice with that leaf falls short of the bound by at least so much.
        costs: (leaves,) the prices of each one's items.
        is_exact: Whether the choice is proven to be the best.
    """

    chosen: Bools
    regrets: Floats
    costs: Floats
    is_exact: bool


class _Cluster(NamedTuple):
    """Trees that compete, in the order of the search."""

    trees: Ints
    last_tree: Ints  # for any item, the last one that wants it
    bits: Ints  # and its place in a state


class _Layer(NamedTuple):
    """n partial choices, for the trees up to some one."""

    used: Ints  # (n, words) the state of each: bits for the items that it uses and that a later tree wants
    shortfalls: Floats  # from the bound, so far
    parents: Ints  # in the layer before
    leaves: Ints  # of the latest tree, or NONE


def choose_leaves(trees: Ints, items: Ints, weights: Floats, work: int = 2_000_000) -> LeafChoice:
    """The leaves of the greatest total weight, of which no two are of one tree or share an item.

    Args:
        trees: (leaves,) each one's, from 0 and ascending.
        items: (leaves, depth) each one's, as any different numbers from 0, or `NONE` where it has fewer.
        weights: (leaves,) such as track scores.
        work: Limits the search of a cluster: its states, times their size in integers, times its leaves.
    """
    weights = np.ascontiguousarray(floats("weights", weights, None, finite=True))
    trees = np.ascontiguousarray(indices("trees", trees, len(weights)))
    items = np.ascontiguousarray(items)
    if (trees[1:] < trees[:-1]).any():
        raise ValueError("trees must be ascending, so that the leaves of each follow one another")
    if items.ndim != 2 or len(items) != len(weights) or items.dtype.kind != "i":
        raise ValueError(
            f"items must be integers of the shape ({len(weights)}, depth), not {items.dtype} {items.shape}"
        )
    return LeafChoice(*_choose(trees, items.astype(np.int64, copy=False), weights, work))


@kernel
def _choose(trees: Ints, items: Ints, weights: Floats, work: int) -> tuple[Bools, Floats, Floats, bool]:
    forest = forest_of(trees, items, weights)
    relaxed = relax(forest)
    cluster_starts, order, last_tree = _walk(forest)
    is_used = np.zeros(len(relaxed.prices), np.bool_)
    bits = np.full(len(relaxed.prices), NONE)
    picks = np.full(len(order), NONE)
    is_exact = True
    for c in range(len(cluster_starts) - 1):
        cluster = _Cluster(order[cluster_starts[c] : cluster_starts[c + 1]], last_tree, bits)
        shortfall = _pick_greedily(forest, relaxed, cluster, is_used, picks)
        if shortfall > TOLERANCE:
            is_exact &= _improve(forest, relaxed, cluster, shortfall, work, picks)

    chosen = np.zeros(len(weights), np.bool_)
    for leaf in picks:
        if leaf != NONE:
            chosen[leaf] = True
    costs = np.empty(len(weights))
    for leaf, tree in enumerate(trees):
        costs[leaf] = weights[leaf] + relaxed.regrets[leaf] - relaxed.profits[tree]
    return chosen, relaxed.regrets, costs, is_exact


@kernel
def _walk(forest: Forest) -> tuple[Ints, Ints, Ints]:
    """The trees breadth first, so that rivals are near each other.

    Returns where each cluster starts, the trees in that order, and the last tree (items,) that wants each item.
    """
    tree_count = len(forest.starts) - 1
    cluster_starts = np.zeros(tree_count + 1, np.int64)
    order = np.empty(tree_count, np.int64)
    is_listed = np.zeros(tree_count, np.bool_)
    last_tree = np.full(len(forest.user_starts) - 1, NONE)
    cluster_count = 0
    listed = 0
    root = 0
    for place in range(tree_count):
        if place == listed:
            while is_listed[root]:
                root += 1
            order[listed] = root
            is_listed[root] = True
            listed += 1
            cluster_count += 1
        for item in _items_of(forest, order[place]):
            if item == NONE:
                continue
            if last_tree[item] == NONE:
                for leaf in forest.users[forest.user_starts[item] : forest.user_starts[item + 1]]:
                    if not is_listed[forest.trees[leaf]]:
                        order[listed] = forest.trees[leaf]
                        is_listed[forest.trees[leaf]] = True
                        listed += 1
            last_tree[item] = order[place]
        cluster_starts[cluster_count] = listed
    return cluster_starts[: cluster_count + 1], order, last_tree


@inline
def _items_of(forest: Forest, tree: int) -> Ints:
    """Those of all its leaves, with repeats and with `NONE`."""
    return forest.items[forest.starts[tree] : forest.starts[tree + 1]].ravel()


@kernel
def _pick_greedily(forest: Forest, relaxed: Relaxed, cluster: _Cluster, is_used: Bools, picks: Ints) -> float:
    """Each tree in turn `picks` the free leaf of least regret, or none. Returns the shortfall from the bound."""
    shortfall = 0.0
    for tree in cluster.trees:
        least_regret = relaxed.profits[tree]
        for leaf in range(forest.starts[tree], forest.starts[tree + 1]):
            if relaxed.regrets[leaf] < least_regret and not _any_used(forest.items[leaf], is_used):
                least_regret = relaxed.regrets[leaf]
                picks[tree] = leaf
        shortfall += least_regret
        if picks[tree] != NONE:
            for item in forest.items[picks[tree]]:
                if item != NONE:
                    is_used[item] = True

    for tree in cluster.trees:
        for item in _items_of(forest, tree):
            if item != NONE and not is_used[item]:
                shortfall += relaxed.prices[item]
                is_used[item] = True  # so that it counts once
    return shortfall


@lean_inline
def _any_used(items: Ints, is_used: Bools) -> bool:
    for item in items:  # noqa: SIM110, since Numba compiles no generator expression
        if item != NONE and is_used[item]:
            return True
    return False


@kernel
def _improve(forest: Forest, relaxed: Relaxed, cluster: _Cluster, shortfall: float, work: int, picks: Ints) -> bool:
    """Search with ever wider beams, as far as the `work` allows. Returns whether the `picks` are then proven best."""
    words = _assign_bits(forest, cluster) // BITS + 1
    leaf_count = 0
    for tree in cluster.trees:
        leaf_count += forest.starts[tree + 1] - forest.starts[tree]
    widest = max(work // (leaf_count * words), 1)
    width = 0
    is_proven = False
    while not is_proven and width < widest:
        width = min(WIDENING * max(width, 1), widest)
        shortfall, is_proven = _search(forest, relaxed, cluster, words, shortfall, width, picks)
    return is_proven


@kernel
def _search(
    forest: Forest, relaxed: Relaxed, cluster: _Cluster, words: int, shortfall: float, most: int, picks: Ints
) -> tuple[float, bool]:
    """Improve the `picks`, which have this `shortfall`. Returns their new one, and whether none can be less."""
    layer = _Layer(np.zeros((1, words), np.int64), np.zeros(1), np.zeros(1, np.int64), np.zeros(1, np.int64))
    layers = []
    is_exact = True
    for tree in cluster.trees:
        candidates = _extended(forest, relaxed, cluster, tree, layer, shortfall - TOLERANCE)
        kept = _best_of_each_state(candidates)
        if len(kept) == 0:
            return shortfall, is_exact
        if len(kept) > most:
            is_exact = False
            kept = kept[np.argsort(candidates.shortfalls[kept])[:most]]
        layer = _Layer(
            candidates.used[kept], candidates.shortfalls[kept], candidates.parents[kept], candidates.leaves[kept]
        )
        layers.append(layer)

    state = 0  # no item is wanted after the last tree, so there is one state
    for n in range(len(layers) - 1, -1, -1):
        picks[cluster.trees[n]] = layers[n].leaves[state]
        state = layers[n].parents[state]
    return layer.shortfalls[0], is_exact


@kernel
def _assign_bits(forest: Forest, cluster: _Cluster) -> int:
    """Give each item a bit of the state, from its first tree to its last. Returns how many bits that takes."""
    holders = [NONE]  # for each bit, the item that has it
    for tree in cluster.trees:
        bit = 0
        for item in _items_of(forest, tree):
            if item != NONE and cluster.bits[item] == NONE:
                while holders[bit] != NONE:
                    bit += 1
                    if bit == len(holders):
                        holders.append(NONE)
                holders[bit] = item
                cluster.bits[item] = bit
        for item in _items_of(forest, tree):
            if item != NONE and cluster.last_tree[item] == tree:
                holders[cluster.bits[item]] = NONE
    return len(holders)


@kernel
def _extended(forest: Forest, relaxed: Relaxed, cluster: _Cluster, tree: int, layer: _Layer, limit: float) -> _Layer:
    """Every state with each leaf of the tree that is free in it, and with none, unless that reaches the `limit`."""
    count, words = layer.used.shape
    closing = _closing_items(forest, cluster, tree)
    closing_mask = _mask(closing, cluster.bits, words)
    first = forest.starts[tree]
    room = count * (forest.starts[tree + 1] - first + 1)
    new = _Layer(np.empty((room, words), np.int64), np.empty(room), np.empty(room, np.int64), np.empty(room, np.int64))
    size = 0
    for leaf in range(first - 1, forest.starts[tree + 1]):
        is_leaf = leaf >= first
        regret = relaxed.regrets[leaf] if is_leaf else relaxed.profits[tree]
        if regret >= limit:
            continue
        mask = _mask(forest.items[leaf] if is_leaf else closing[:0], cluster.bits, words)
        for state in range(count):
            clashes = 0
            for word in range(words):
                clashes |= layer.used[state, word] & mask[word]
                new.used[size, word] = layer.used[state, word] | mask[word]
            if clashes:
                continue
            shortfall = layer.shortfalls[state] + regret
            shortfall += _unused_prices(closing, cluster.bits, relaxed.prices, new.used[size])
            if shortfall < limit:
                for word in range(words):
                    new.used[size, word] &= ~closing_mask[word]
                new.shortfalls[size] = shortfall
                new.parents[size] = state
                new.leaves[size] = leaf if is_leaf else NONE
                size += 1
    return _Layer(new.used[:size], new.shortfalls[:size], new.parents[:size], new.leaves[:size])


@inline
def _closing_items(forest: Forest, cluster: _Cluster, tree: int) -> Ints:
    """Those that no later tree wants, each once."""
    items = _items_of(forest, tree)
    closing = np.empty(len(items), np.int64)
    count = 0
    for item in items:
        if item != NONE and cluster.last_tree[item] == tree and item not in closing[:count]:
            closing[count] = item
            count += 1
    return closing[:count]


@inline
def _mask(items: Ints, bits: Ints, words: int) -> Ints:
    mask = np.zeros(words, np.int64)
    for item in items:
        if item != NONE:
            mask[bits[item] // BITS] |= 1 << (bits[item] % BITS)
    return mask


@lean_inline
def _unused_prices(items: Ints, bits: Ints, prices: Floats, used: Ints) -> float:
    total = 0.0
    for item in items:
        if not used[bits[item] // BITS] & (1 << (bits[item] % BITS)):
            total += prices[item]
    return total


@inline
def _best_of_each_state(layer: _Layer) -> Ints:
    """Choices that use the same wanted items have the same future, so only the one of least shortfall matters."""
    best, kinds = distinct_rows(layer.used)
    for choice, kind in enumerate(kinds):
        if layer.shortfalls[choice] < layer.shortfalls[best[kind]]:
            best[kind] = choice
    return best
