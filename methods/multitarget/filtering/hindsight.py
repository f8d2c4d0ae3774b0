"""The best hypothesis in hindsight: which lines of a `History` were targets, and from when to when.

The tracks that the filter reports now come first, each with its ancestors. So a track that was confirmed late has its
early rows, and one that went astray for a while has those of the branch that won.

A track that was reported earlier, and is no ancestor of those, has either ended or was a mistake. Its line is weighed
again, as a track that was missed ever after, and missed wherever a later one has taken its detection. A mistake then
has too little left. A target that ended is sure up to its last detection, and unlikely after it.

The weighing is the forward-backward Bernoulli smoother (Vo, Clark, Vo and Ristic, "Bernoulli forward-backward smoothing
for joint target detection and tracking", 2011). With r as the filtered existence and p as the chance of survival,

    smoothed(t) = smoothed(t + 1) + (1 - smoothed(t + 1)) r (1 - p) / (1 - r p)
"""

from typing import Any, NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.compiled import inline, kernel
from workbench.toolkit.association import NONE

from .history import History, Nodes, Scans, after_scan


class Lines(NamedTuple):
    """The rows of the tracks: one track after another, each in the order of its scans. Each field is (m,).

    Attributes:
        node: That of the history.
        scan: Likewise.
        name: The filter's latest one for the track.
        existence: The smoothed probability.
        last: The latest detection that the track has taken.
        goes_on: Whether the next row is this track's too.
    """

    node: Ints
    scan: Ints
    name: Ints
    existence: Floats
    last: Ints
    goes_on: Bools


def best_lines(history: History, scans: int) -> Lines:
    """The tracks that have a row in the first so many scans."""
    return Lines(*_best_lines(*history.nodes, *history.scans, scans))


@kernel
def _best_lines(*arguments: Any) -> tuple[Ints, Ints, Ints, Floats, Ints, Bools]:
    """It takes the arrays of the `Nodes` and the `Scans`, since plain arrays are passed far faster than tuples."""
    nodes = Nodes(*arguments[:9])
    scans = Scans(*arguments[9:13])
    wanted_scans = arguments[13]
    count = len(nodes.parent)
    scan_of = np.repeat(np.arange(len(scans.size)), scans.size)
    missed_child = _missed_children(nodes)

    rows = np.empty(count, np.int64)
    names = np.empty(count, np.int64)
    existences = np.empty(count)
    lasts = np.empty(count, np.int64)
    goes_on = np.ones(count, np.bool_)
    size = 0
    is_traced = np.zeros(count, np.bool_)
    traced_back_to = {NONE: 0}  # the first scan, by name; this entry tells Numba the types
    taken = {NONE}  # detections
    for tip in _tips(nodes, scans):
        name = nodes.name[tip]
        if is_traced[tip] or (name in traced_back_to and traced_back_to[name] <= scan_of[tip]):
            continue
        line = _trace(nodes, tip, is_traced)
        first_scan = scan_of[line[0]]
        traced_back_to[name] = first_scan
        existence, last = _weighed(nodes, scans, line, first_scan, missed_child, taken)

        likely = np.flatnonzero(existence > scans.threshold[first_scan : first_scan + len(line)])
        if not len(likely):
            continue
        if likely[0] == 0:
            taken.add(nodes.earlier[line[0]])
        for detection in last[likely]:
            taken.add(detection)
        if first_scan + likely[0] >= wanted_scans:
            continue
        for place in range(likely[0], likely[-1] + 1):
            rows[size] = line[place]
            names[size] = name
            existences[size] = existence[place]
            lasts[size] = last[place]
            size += 1
        goes_on[size - 1] = False
    return rows[:size], scan_of[rows[:size]], names[:size], existences[:size], lasts[:size], goes_on[:size]


@inline
def _tips(nodes: Nodes, scans: Scans) -> list[int]:
    """The nodes that were reported, from the latest scan back."""
    tips = []
    end = len(nodes.parent)
    for size in scans.size[::-1]:
        for node in range(end - size, end):
            if nodes.reported[node] > 0:
                tips.append(node)
        end -= size
    return tips


@inline
def _missed_children(nodes: Nodes) -> Ints:
    """(n,) what became of each node if it was missed in the next scan, or `NONE` if the filter did not keep that."""
    children = np.full(len(nodes.parent), NONE)
    for node, back in enumerate(nodes.parent):
        if nodes.detection[node] == NONE and back <= node:
            children[node - back] = node
    return children


@inline
def _trace(nodes: Nodes, tip: int, is_traced: Bools) -> Ints:
    """A node with its ancestors, oldest first, as far back as they are no other line's. It marks them as traced."""
    line = []
    node = tip
    while node >= 0 and not is_traced[node]:
        is_traced[node] = True
        line.append(node)
        node -= nodes.parent[node]
    return np.array(line[::-1])


@kernel
def _weighed(
    nodes: Nodes, scans: Scans, line: Ints, first_scan: int, missed_child: Ints, taken: set[int]
) -> tuple[Floats, Ints]:
    """The smoothed existence at each node of a line, and its latest detection."""
    last_scan = first_scan + len(line) - 1
    is_current = last_scan == len(scans.size) - 1
    existence = np.empty(len(line))
    last = np.empty(len(line), np.int64)

    # A line goes on from before the history, or else it is born at its first free detection.
    latest = nodes.earlier[line[0]]
    is_alive = first_scan == 0 and latest != NONE and (is_current or latest not in taken)
    birth = 0 if is_alive else len(line)
    for place, node in enumerate(line):
        detection = nodes.detection[node]
        is_detected = detection != NONE and (is_current or detection not in taken)
        if place >= birth:
            prior = existence[place - 1] * scans.survival[first_scan + place] if place else nodes.prior[node]
            existence[place] = after_scan(prior, nodes.ratio[node] if is_detected else 1 - nodes.p_detect[node])
        elif is_detected:
            birth = place
            existence[place] = nodes.if_new[node]
        else:
            existence[place] = 0
        latest = detection if is_detected else latest
        last[place] = latest

    if birth < len(line):
        tip = line[-1]
        if is_current:
            existence[-1] = nodes.reported[tip]
        else:
            existence[-1] = _if_never_seen_again(nodes, scans, tip, last_scan, existence[-1], missed_child)
    for place in range(len(line) - 2, birth - 1, -1):
        if_gone = _if_gone_next(existence[place], scans.survival[first_scan + place + 1])
        existence[place] = existence[place + 1] + (1 - existence[place + 1]) * if_gone
    return existence, last


@inline
def _if_never_seen_again(
    nodes: Nodes, scans: Scans, node: int, scan: int, existence: float, missed_child: Ints
) -> float:
    """The probability that a node's target existed, given the filtered `existence`, and misses in all later scans.

    The target is gone if the filter has dropped those misses, or if they are likely but not in its best hypothesis.
    """
    unseen = 1.0  # the chance that it has lasted, and been missed so far
    gone = 0.0  # that it has been missed until it ended
    for later in range(scan + 1, len(scans.size)):
        gone += unseen * (1 - scans.survival[later])
        node = missed_child[node]
        if node == NONE:
            return after_scan(existence, gone)
        unseen *= scans.survival[later] * (1 - nodes.p_detect[node])
    smoothed = after_scan(existence, gone + unseen)
    is_likely_now = smoothed * unseen > scans.threshold[-1] * (gone + unseen)
    return after_scan(existence, gone) if is_likely_now else smoothed


@inline
def _if_gone_next(existence: float, survival: float) -> float:
    """The probability that a target exists now, given that it does not at the next scan."""
    return after_scan(existence, 1 - survival)
