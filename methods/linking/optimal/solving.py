"""One stretch of the record: the best links under a model, and the model refitted to them, by turns."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from workbench.arrays import Bools, Floats, Ints
from workbench.problems import linking
from workbench.toolkit.association import FramePairs, best_matching, matching_prices, pack_sets

from ..gating import gated_pairs
from . import tuned
from .branching import Branching, Triples
from .flow import Votes
from .learning import Learner
from .odds import Links, Model, link_odds


class Linked(NamedTuple):
    links: Ints  # (2, k) the earlier and the later detection, within tracks
    branches: Ints  # (2, b) the same between tracks, in pairs
    fitted: dict[str, Any]  # empty if no two detections are within the gate


def link(data: linking.Observations, max_gap: int, passes: int) -> Linked:
    pairs = gated_pairs(data, 1 + max_gap)
    nothing = np.zeros((2, 0), np.int64)
    if not len(pairs.target):
        return Linked(nothing, nothing, {})
    if (steadied := (votes := Votes(data, pairs)).steadied()) is not None:
        data = steadied
        pairs = gated_pairs(steadied, 1 + max_gap)
        votes = Votes(data, pairs)
    asked = {"split_share": (data.model.splits, True), "merge_share": (data.model.merges, False)}
    kinds = {name: Branching(data, forward=forward) for name, (stated, forward) in asked.items() if stated}
    learner = Learner(data, pairs, 1 + max_gap, votes)
    branchings = list(kinds.values())
    model = learner.first_guess()
    links, chosen = _best(pairs, model, branchings)
    for turn in range(passes + tuned.BRANCH_PASSES * bool(kinds)):
        model = learner.fit(links, _edges(branchings, chosen), gaps_tried=turn > 0)
        for branching, triples in zip(branchings, chosen, strict=True):
            branching.fit(triples, links, model)
        links, chosen = _best(pairs, model, branchings)
    fitted = {"p_miss": float(1 - model.law.gaps[0]), "step_scale": model.law.scale, "jump_share": model.law.jumps}
    fitted |= {"rivals": learner.rivals(model)} | {name: branching.fitted for name, branching in kinds.items()}
    return Linked(np.array([links.source, links.target], np.int64), _edges(branchings, chosen), fitted)


def _edges(branchings: list[Branching], chosen: list[Triples]) -> Ints:
    edges = [own.edges(triples).reshape(2, -1) for own, triples in zip(branchings, chosen, strict=True)]
    return np.hstack([np.zeros((2, 0), np.int64), *edges])


def _best(pairs: FramePairs, model: Model, branchings: list[Branching]) -> tuple[Links, list[Triples]]:
    """Without branches it is an assignment. With them it is a packing of the detections' two sides."""
    links = link_odds(pairs, model)
    if not branchings:
        return links.take(best_matching(links.source, links.target, links.log_odds)), []
    count = len(pairs.frame)
    prices = matching_prices(links.source, links.target, links.log_odds, count)
    # What is far behind at the prices of the best plain links is not offered, which cuts the program into small ones.
    gains = links.log_odds - prices[0, links.source] - prices[1, links.target]
    links = links.take(np.flatnonzero(gains > -tuned.FAR_BEHIND))
    prices = prices.ravel()
    offered = []
    members = [np.column_stack([links.source, count + links.target, links.source])]
    weights = [links.log_odds]
    for branching in branchings:
        log_odds = branching.log_odds(model)
        (earlier, later) = branching.edges(branching.triples)
        sides = np.column_stack([earlier, count + later])[:, slice(1, 4) if branching.forward else slice(3)]
        worthy = log_odds > np.maximum(prices[sides].sum(axis=1) - tuned.FAR_BEHIND, 0)
        offered.append(branching.triples.take(worthy))
        members.append(sides[worthy])
        weights.append(log_odds[worthy])
    plain, *branched = np.split(_packed(members, weights, count), np.cumsum([len(own) for own in weights])[:-1])
    return links.take(np.flatnonzero(plain)), [own.take(rows) for own, rows in zip(offered, branched, strict=True)]


def _packed(members: list[Ints], weights: list[Floats], count: int) -> Bools:
    """Which are chosen, of the links and then the triples. Only the clusters that have a triple need a program."""
    items = np.concatenate(members)
    values = np.concatenate(weights)
    links = len(weights[0])
    graph = coo_array((np.ones(2 * len(items)), (items[:, 1:].ravel(), items[:, 0].repeat(2))), (2 * count,) * 2)
    cluster = connected_components(graph, directed=False)[1][items[:, 0]]
    chosen = np.zeros(len(items), bool)
    hard = np.isin(cluster, cluster[links:])
    easy = np.flatnonzero(~hard)
    chosen[easy[best_matching(items[easy, 0], items[easy, 1] - count, values[easy])]] = True
    chosen[hard] = pack_sets(np.arange(hard.sum()).repeat(3), items[hard].ravel(), values[hard]).chosen
    return chosen
