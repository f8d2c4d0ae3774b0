"""What a lag remembers of a filter's steps: a family tree of its tracks.

A node is one of the tracks, or hypotheses of tracks, that the filter had after a scan. Its parent is the node of the
scan before that it was predicted from. If the filter merged several outcomes into it, it is the heaviest one's child.

Each node also has the probability that its target exists, if its own line of detections are either that target's or no
track's. That is the Bernoulli filter (Ristic, Vo, Vo and Farina, "A tutorial on Bernoulli filters", 2013). It is worked
out here because a filter's own weights mean different things: a probability, one given a hypothesis, or a number.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.compiled import kernel, lean_inline
from workbench.toolkit import kalman
from workbench.toolkit.association import NONE

from .tracks import Tracks

Table = TypeVar("Table", bound=tuple[Any, ...])


class Nodes(NamedTuple):
    """n nodes, scan by scan. Each field is (n,).

    Attributes:
        parent: How many nodes back it is, or 0 for a new track.
        earlier: The latest detection that its line took before this scan, or `NONE`.
        detection: The one that it took in this scan, or `NONE`.
        prior: The probability that its target exists, before this scan's detections.
        p_detect: The chance that this scan would detect that target.
        ratio: The likelihood of its detection from that target, over that from elsewhere.
        if_new: The probability that its detection is a new target's, if it is no track's.
        reported: The weight with which the filter reported it, or 0.
        name: That under which it was reported.
    """

    parent: Ints
    earlier: Ints
    detection: Ints
    prior: Floats
    p_detect: Floats
    ratio: Floats
    if_new: Floats
    reported: Floats
    name: Ints


class Scans(NamedTuple):
    """Each one's time and number of nodes, the chance of surviving to it, and the `Tracks.threshold` of its report."""

    time: Floats
    size: Ints
    survival: Floats
    threshold: Floats


class Newest(NamedTuple):
    """The nodes of the latest scan, as the next needs them: their `Tracks.outcome`, and their existence."""

    outcome: Ints
    existence: Floats


class History(NamedTuple):
    """Some scans in a row.

    Attributes:
        scans: Those.
        nodes: Theirs.
        filtered: Each node's state.
        predicted: Its parent's, as the filter predicted it to the node's scan. For a new track it means nothing.
    """

    scans: Scans
    nodes: Nodes
    filtered: kalman.Mixtures
    predicted: kalman.Mixtures

    @classmethod
    def joined(cls, parts: Sequence["History"]) -> "History":
        """That of several, which follow each other."""
        return parts[0] if len(parts) == 1 else cls(*map(_stacked, zip(*parts, strict=True)))

    def thinned(self) -> "History":
        """Without the dead branches: the nodes that no later scan can bring into a report."""
        is_kept = _still_needed(self.nodes.parent, self.nodes.detection, self.nodes.reported, self.scans.size[-1])
        kept = np.flatnonzero(is_kept)
        places = np.cumsum(is_kept) - 1
        parents = kept - self.nodes.parent[kept]
        new_parents = np.where(parents < 0, parents, places[np.maximum(parents, 0)])
        scan = np.repeat(np.arange(len(self.scans.size)), self.scans.size)
        return History(
            self.scans._replace(size=np.bincount(scan[kept], minlength=len(self.scans.size))),
            rows_of(self.nodes, kept)._replace(parent=places[kept] - new_parents),
            rows_of(self.filtered, kept),
            rows_of(self.predicted, kept),
        )


def remembered(newest: Newest, time: float, tracks: Tracks, reported: Tracks) -> tuple[History, Newest]:
    """The history of one scan, after which a filter had the `tracks` and reported some."""
    if tracks.origin is None or tracks.outcome is None or reported.outcome is None:
        raise TypeError("for a lag, a filter must make its tracks by `Outcomes.reduce`, `merged`, `take` or `_replace`")
    outcomes = tracks.origin
    missed = outcomes.missed
    pairs = outcomes.pairs
    old_nodes = missed.name if missed.outcome is None else _places(newest.outcome, missed.outcome)
    rows, existence, *fields = _descendants(
        tracks.outcome,
        old_nodes,
        outcomes.survival * newest.existence,
        missed.last,
        outcomes.detected_weight / np.maximum(missed.weight, 1e-300),
        pairs.rows,
        pairs.columns,
        outcomes.likelihood_ratios,
        outcomes.existence_if_new,
        outcomes.first,
    )
    marks = _marks(tracks.outcome, reported.outcome, reported.weight, reported.name)
    nodes = Nodes._make([*fields, *marks])
    scans = Scans(
        np.array([time]), np.array([len(rows)]), np.array([outcomes.survival]), np.array([reported.threshold])
    )
    predicted = rows_of(missed.states, rows) if len(missed.name) else tracks.states
    return History(scans, nodes, tracks.states, predicted), Newest(tracks.outcome, existence)


def rows_of(table: Table, rows: Ints) -> Table:
    """Some rows of a named tuple of arrays."""
    return type(table)(*[column.take(rows, 0) for column in table])


def _stacked(tables: Sequence[Any]) -> Any:
    return type(tables[0])(*map(np.concatenate, zip(*tables, strict=True)))


@lean_inline
def after_scan(prior: float, likelihood_ratio: float) -> float:
    """The probability that a target exists, given a scan that is so many times likelier if it does."""
    return prior * likelihood_ratio / (prior * likelihood_ratio + 1 - prior + 1e-300)


@kernel
def _places(outcomes: Ints, wanted: Ints) -> Ints:
    """Where each of the `wanted` first is among the `outcomes`, or `NONE`."""
    places = np.full(outcomes.max() + 1 if len(outcomes) else 0, NONE)
    for place in range(len(outcomes) - 1, -1, -1):
        places[outcomes[place]] = place
    found = np.full(len(wanted), NONE)
    for n, outcome in enumerate(wanted):
        if outcome < len(places):
            found[n] = places[outcome]
    return found


@kernel
def _descendants(*arguments: Any) -> tuple[Any, ...]:
    """For some outcomes: the predicted track of each, its existence, and the fields of `Nodes` up to `if_new`."""
    outcomes, old_nodes, old_priors, lasts, old_p_detect, pair_rows, pair_columns, ratios, new_ones, first = arguments
    count = len(outcomes)
    rows = np.zeros(count, np.int64)
    existence = np.empty(count)
    parent = np.zeros(count, np.int64)
    earlier = np.full(count, NONE)
    detection = np.full(count, NONE)
    prior = np.zeros(count)
    p_detect = np.zeros(count)
    ratio = np.zeros(count)
    if_new = np.zeros(count)
    for node, outcome in enumerate(outcomes):
        pair = outcome - len(old_nodes)
        if pair >= 0:
            column = pair_columns[pair] if pair < len(pair_rows) else pair - len(pair_rows)
            detection[node] = first + column
            if_new[node] = new_ones[column]
        existence[node] = if_new[node]
        if pair >= len(pair_rows):
            continue

        row = outcome if pair < 0 else pair_rows[pair]
        rows[node] = row
        parent[node] = node + len(old_priors) - old_nodes[row]
        earlier[node] = lasts[row]
        prior[node] = old_priors[old_nodes[row]]
        p_detect[node] = old_p_detect[row]
        ratio[node] = 1 - p_detect[node] if pair < 0 else ratios[pair]
        existence[node] = after_scan(prior[node], ratio[node])
    return rows, existence, parent, earlier, detection, prior, p_detect, ratio, if_new


@kernel
def _marks(outcomes: Ints, reported_outcomes: Ints, weights: Floats, names: Ints) -> tuple[Floats, Ints]:
    """The fields `reported` and `name` of a scan's nodes. Of several rows from one node, the first counts."""
    reported = np.zeros(len(outcomes))
    name = np.full(len(outcomes), NONE)
    for row, node in enumerate(_places(outcomes, reported_outcomes)):
        if node != NONE and reported[node] == 0:
            reported[node] = min(weights[row], 1.0)
            name[node] = names[row]
    return reported, name


@kernel
def _still_needed(parent: Ints, detection: Ints, reported: Floats, newest_count: int) -> Bools:
    """The newest nodes, the reported ones, the misses that follow those, and the ancestors of them all."""
    is_needed = reported > 0
    for node in range(len(parent)):
        if detection[node] == NONE and (parent[node] > node or is_needed[node - parent[node]]):
            is_needed[node] = True
    is_needed[len(parent) - newest_count :] = True
    for node in range(len(parent) - 1, -1, -1):
        if is_needed[node] and parent[node] <= node:
            is_needed[node - parent[node]] = True
    return is_needed
