"""The E-step: the links, splits and merges with the greatest total log odds under a model.

Each of n detections has two slots, one for what follows it and one for what precedes it, and each slot may be used
once. A link uses two slots, so the best links are a bipartite matching. A split or a merge uses three, which makes it a
set packing: an integer program. Here slot i is the one after detection i, and slot n + i the one before it.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from workbench.arrays import Bools, Floats, Ints
from workbench.toolkit.association import FramePairs, best_matching, matching_prices, pack_sets

from . import tuned
from .branching import Branching
from .model import Links, Model
from .odds import link_odds


class Assignment(NamedTuple):
    """The chosen links, and which candidates (t,) of each `Branching` are chosen."""

    links: Links
    triples: list[Ints]


def best_assignment(
    pairs: FramePairs, model: Model, branchings: list[Branching], last: Assignment | None = None
) -> Assignment:
    """The best links among the gated pairs, together with the best of the branchings' candidates.

    If the `last` assignment is given, of its changes that are close together on a track only the best is made.
    """
    links = link_odds(pairs, model)
    count = len(pairs.frame)
    prices = np.zeros(2 * count)
    if branchings:
        # The dual solution of the best plain matching gives each slot a price. What is worth far less than its slots is
        # not offered, which cuts the integer program into small ones.
        prices = matching_prices(links.source, links.target, links.log_odds, count).ravel()
        gains = links.log_odds - prices[links.source] - prices[count + links.target]
        links = links.take(np.flatnonzero(gains > -tuned.PRUNING_MARGIN))

    slots = [np.column_stack([links.source, count + links.target, links.source])]  # a repeat pads a link to three
    log_odds = [links.log_odds]
    offered_triples = []
    for branching in branchings:
        triple_slots = _slots(branching, count)
        triple_log_odds = branching.log_odds(model)
        price = prices[triple_slots].sum(axis=1)
        offered = np.flatnonzero(triple_log_odds > np.maximum(price - tuned.PRUNING_MARGIN, 0))
        offered_triples.append(offered)
        slots.append(triple_slots[offered])
        log_odds.append(triple_log_odds[offered])

    all_slots = np.concatenate(slots)
    all_log_odds = np.concatenate(log_odds)
    is_chosen = _pack(all_slots, all_log_odds, len(links.source), count)
    if last is not None:
        was_linked = np.isin(links.pair, last.links.pair, kind="table")
        was_chosen = np.concatenate([was_linked, *map(np.isin, offered_triples, last.triples)])
        is_chosen = _without_clashes(all_slots, all_log_odds, was_chosen, is_chosen, model)

    boundaries = np.cumsum([len(group) for group in log_odds])
    chosen_links, *chosen_triples = np.split(is_chosen, boundaries[:-1])
    triples = [offered[rows] for offered, rows in zip(offered_triples, chosen_triples, strict=True)]
    return Assignment(links.take(np.flatnonzero(chosen_links)), triples)


def _slots(branching: Branching, count: int) -> Ints:
    """The three slots (t, 3) that each candidate uses."""
    candidates = branching.candidates
    if branching.splits:
        return np.column_stack([candidates.whole, count + candidates.parts])
    return np.column_stack([candidates.parts, count + candidates.whole])


def _pack(slots: Ints, log_odds: Floats, link_count: int, count: int) -> Bools:
    """Which of m candidates are chosen (m,), from their `slots` (m, 3). The links come first, and then the triples.

    Candidates that share slots form clusters. Only a cluster that has a triple needs the integer program. The slots
    that it leaves are matched.
    """
    is_chosen = np.zeros(len(slots), bool)
    if len(slots) > link_count:
        cluster = _clusters(slots, count)
        rows = np.flatnonzero(np.isin(cluster, cluster[link_count:]))
        set_of_member = np.arange(len(rows)).repeat(3)
        packing = pack_sets(set_of_member, slots[rows].ravel(), log_odds[rows], most_fractions=tuned.MOST_FRACTIONS)
        is_chosen[rows] = packing.chosen

    is_used = np.zeros(2 * count, bool)
    is_used[slots[is_chosen]] = True
    free = np.flatnonzero(~is_used[slots[:link_count, 0]] & ~is_used[slots[:link_count, 1]])
    is_chosen[free[best_matching(slots[free, 0], slots[free, 1] - count, log_odds[free])]] = True
    return is_chosen


def _clusters(slots: Ints, count: int) -> Ints:
    """A number (m,) for each candidate, which is the same for those that shared slots connect."""
    first_slots = slots[:, 0].repeat(2)
    other_slots = slots[:, 1:].ravel()
    graph = coo_array((np.ones(len(first_slots)), (other_slots, first_slots)), shape=(2 * count, 2 * count))
    _, cluster_of_slot = connected_components(graph, directed=False)
    return np.asarray(cluster_of_slot[slots[:, 0]])


def _without_clashes(slots: Ints, log_odds: Floats, was_chosen: Bools, is_chosen: Bools, model: Model) -> Bools:
    """`is_chosen` (m,), with each change put off that has a better one nearby on one of its tracks.

    A link's odds hold only while the links around it stay. If two tracks are swapped at one frame, a swap at the next
    also mends them, but to make both swaps mends nothing, and the passes would go round in circles.
    """
    count = len(model.track)
    changed = np.flatnonzero(was_chosen != is_chosen)
    change = _clusters(slots[changed], count)
    gains = np.bincount(change, np.where(is_chosen[changed], log_odds[changed], -log_odds[changed]))
    rank = np.argsort(np.argsort(gains))[change]

    detections = slots[changed] % count
    best_nearby = np.full(count, -1)
    np.maximum.at(best_nearby, detections, rank[:, None])
    steps = model.steps
    for _ in range(tuned.STEPS_AHEAD - 1):
        at_sources = best_nearby[steps.source]
        best_nearby[steps.source] = np.maximum(at_sources, best_nearby[steps.target])
        best_nearby[steps.target] = np.maximum(at_sources, best_nearby[steps.target])

    is_outdone = best_nearby[detections].max(axis=1) > rank
    put_off = changed[np.isin(change, change[is_outdone])]
    result = is_chosen.copy()
    result[put_off] = was_chosen[put_off]
    return result
