"""One stretch of the record: the best links under a model, and the model refitted to them, by turns."""

from typing import Any, NamedTuple

import numpy as np

from workbench.arrays import Ints
from workbench.problems import linking
from workbench.toolkit.association import FramePairs, best_matching, pack_sets

from ..gating import gated_pairs
from . import tuned
from .branching import Branching, Triples
from .learning import Learner
from .odds import Links, Model, link_odds


class Linked(NamedTuple):
    links: Ints  # (2, k) the earlier and the later detection, within tracks
    branches: Ints  # (2, b) the same between tracks, in pairs
    fitted: dict[str, Any]  # empty if no two detections are within the gate


def link(data: linking.Observations, max_gap: int, passes: int) -> Linked:
    pairs, nothing = gated_pairs(data, 1 + max_gap), np.zeros((2, 0), np.int64)
    if not len(pairs.target):
        return Linked(nothing, nothing, {})
    asked = {"split_share": (data.model.splits, True), "merge_share": (data.model.merges, False)}
    kinds = {name: Branching(data, forward=forward) for name, (stated, forward) in asked.items() if stated}
    learner, branchings = Learner(data, pairs, 1 + max_gap), list(kinds.values())
    model = learner.first_guess()
    links, chosen = _best(pairs, model, branchings)
    for turn in range(passes + tuned.BRANCH_PASSES * bool(kinds)):
        model = learner.fit(links, _edges(branchings, chosen), gaps_tried=turn > 0)
        for branching, triples in zip(branchings, chosen, strict=True):
            branching.fit(triples, links, model)
        links, chosen = _best(pairs, model, branchings)
    fitted = {"p_miss": float(1 - model.law.gaps[0]), "step_scale": model.law.scale, "jump_share": model.law.jumps}
    fitted |= {name: branching.fitted for name, branching in kinds.items()}
    return Linked(np.array([links.source, links.target], np.int64), _edges(branchings, chosen), fitted)


def _edges(branchings: list[Branching], chosen: list[Triples]) -> Ints:
    edges = [own.edges(triples).reshape(2, -1) for own, triples in zip(branchings, chosen, strict=True)]
    return np.hstack([np.zeros((2, 0), np.int64), *edges])


def _best(pairs: FramePairs, model: Model, branchings: list[Branching]) -> tuple[Links, list[Triples]]:
    """Without branches it is an assignment. With them it is a packing of the detections' two sides."""
    links = link_odds(pairs, model)
    if not branchings:
        return links.take(best_matching(links.source, links.target, links.log_odds)), []
    count, offered = len(pairs.frame), []
    members, weights = [np.column_stack([links.source, count + links.target, links.source])], [links.log_odds]
    keys = links.source.astype(np.int64) * count + links.target
    order = np.argsort(keys)
    keys, alone = np.append(keys[order], -1), np.append(links.log_odds[order], 0)
    for branching in branchings:
        log_odds, (earlier, later) = branching.log_odds(model), branching.edges(branching.triples)
        place = np.searchsorted(keys[:-1], own := earlier * count + later)
        worthy = log_odds > np.where(keys[place] == own, alone[place], 0).max(axis=1)  # or else one link does better
        offered.append(branching.triples.take(worthy))
        sides = np.column_stack([earlier, count + later])[worthy]
        members.append(sides[:, 1:] if branching.forward else sides[:, :3])
        weights.append(log_odds[worthy])
    items = np.concatenate(members)
    packed = pack_sets(np.arange(len(items)).repeat(3), items.ravel(), np.concatenate(weights)).chosen
    plain, *branched = np.split(packed, np.cumsum([len(own) for own in weights])[:-1])
    return links.take(np.flatnonzero(plain)), [own.take(rows) for own, rows in zip(offered, branched, strict=True)]
