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
from .triples import Triples


class Assignment(NamedTuple):
    """The chosen links, and the chosen triples of each `Branching`."""

    links: Links
    triples: list[Triples]


def best_assignment(pairs: FramePairs, model: Model, branchings: list[Branching]) -> Assignment:
    """The best links among the gated pairs, together with the best of the branchings' candidates."""
    links = link_odds(pairs, model)
    if not branchings:
        return Assignment(links.take(best_matching(links.source, links.target, links.log_odds)), [])

    # The dual solution of the best plain matching gives each slot a price. What is worth far less than its slots is not
    # offered, which cuts the integer program into small ones.
    count = len(pairs.frame)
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
        is_offered = triple_log_odds > np.maximum(price - tuned.PRUNING_MARGIN, 0)
        offered_triples.append(branching.candidates.take(is_offered))
        slots.append(triple_slots[is_offered])
        log_odds.append(triple_log_odds[is_offered])

    is_chosen = _pack(np.concatenate(slots), np.concatenate(log_odds), len(links.source), count)
    boundaries = np.cumsum([len(group) for group in log_odds])
    chosen_links, *chosen_triples = np.split(is_chosen, boundaries[:-1])
    triples = [offered.take(rows) for offered, rows in zip(offered_triples, chosen_triples, strict=True)]
    return Assignment(links.take(np.flatnonzero(chosen_links)), triples)


def _slots(branching: Branching, count: int) -> Ints:
    """The three slots (t, 3) that each candidate uses."""
    candidates = branching.candidates
    if branching.splits:
        return np.column_stack([candidates.whole, count + candidates.parts])
    return np.column_stack([candidates.parts, count + candidates.whole])


def _pack(slots: Ints, log_odds: Floats, link_count: int, count: int) -> Bools:
    """Which of m candidates are chosen (m,), from their `slots` (m, 3). The links come first, and then the triples.

    Candidates that share slots form clusters. Only a cluster that has a triple needs the integer program.
    """
    first_slots = slots[:, 0].repeat(2)
    other_slots = slots[:, 1:].ravel()
    graph = coo_array((np.ones(len(first_slots)), (other_slots, first_slots)), shape=(2 * count, 2 * count))
    _, cluster_of_slot = connected_components(graph, directed=False)
    cluster = cluster_of_slot[slots[:, 0]]
    needs_program = np.isin(cluster, cluster[link_count:])

    is_chosen = np.zeros(len(slots), bool)
    plain = np.flatnonzero(~needs_program)
    matched = best_matching(slots[plain, 0], slots[plain, 1] - count, log_odds[plain])
    is_chosen[plain[matched]] = True

    set_of_member = np.arange(needs_program.sum()).repeat(3)
    packing = pack_sets(set_of_member, slots[needs_program].ravel(), log_odds[needs_program])
    is_chosen[needs_program] = packing.chosen
    return is_chosen
