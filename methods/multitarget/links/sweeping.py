"""One sweep through the scans, which improves the links while it renews the messages of its direction.

At each scan all tracks are cut in two. A head is the piece that the sweep has passed, and a tail is the rest. Each is
named by its detection next to the cut, whose message sums it up. Two assignments are then solved, and each can only
raise the posterior (Collins, "Multitarget data association with higher-order motion models", 2012):

1. Which head goes on with which tail. That starts, ends, joins and uncrosses tracks, across gaps too.
2. Which of the scan's detections each track has, between its neighbours on both sides.

Two detections alone are seldom likelier than clutter, so no track would ever start. An initiation pass therefore
credits each piece with some least log odds. A pruning pass credits nothing, and cuts the links that did not pay.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import kernel, lean, lean_inline
from workbench.toolkit.association import NONE, gate_boxes, match_rows

from .gaps import Gaps, log_silence
from .messages import FORWARD, Gaussian, Messages, Terms, advance, join
from .tuned import CANDIDATES, GATE, LONGEST_GAP, LONGEST_WEAK_GAP, STALE_GAP


class Sweep(NamedTuple):
    """What a sweep works on.

    Attributes:
        direction: `FORWARD` or `BACKWARD`.
        before: (n,) each detection's neighbour on the side that the sweep comes from, or `NONE`.
        after: (n,) that on the other side.
        heads: The messages of this direction, which are renewed.
        tails: Those of the other, which must be up to date.
        least_head_log_odds: (n,) what an initiation pass credits a head with; minus infinity in a pruning pass.
        least_tail_log_odds: (n,) the same for a tail.
        perturbations: Random numbers, of which each pair gets one on its weight; a single 0 to find the best links.
        reassign: Whether to solve the second assignment too.
    """

    direction: int
    before: Ints
    after: Ints
    heads: Messages
    tails: Messages
    least_head_log_odds: Floats
    least_tail_log_odds: Floats
    perturbations: Floats
    reassign: bool


class _Gates(NamedTuple):
    """In x and y at the time of a scan: a rectangle about each head, and where each tail is."""

    centres: Floats
    half_widths: Floats
    tail_positions: Floats


class _Cut(NamedTuple):
    """The pieces at one scan. Head i has the `candidates` from `candidate_starts[i]` to `candidate_starts[i + 1]`."""

    first: int  # the scan's first detection
    size: int  # the number of its detections
    heads: Ints
    tails: Ints  # those detections, then the ones beyond the scan that a head is linked to
    candidate_starts: Ints
    candidates: Ints  # indices into `tails`


class _Pairs(NamedTuple):
    """An assignment problem, as `match_rows` takes it. The rows are the heads, and the columns the tails."""

    starts: Ints
    columns: Ints
    weights: Floats


@kernel
def sweep(terms: Terms, gaps: Gaps, scan_starts: Ints, state: Sweep) -> None:
    """Changes the links and the heads' messages of `state` in place. `scan_starts` has k + 1 entries for k scans."""
    scan_count = len(scan_starts) - 1
    state_size = state.heads.means.shape[1]
    scratch = Gaussian(np.empty(state_size), np.empty((state_size, state_size)))
    open_heads = np.empty(len(state.before), np.int64)
    head_count = 0
    for step in range(scan_count):
        scan = step if state.direction == FORWARD else scan_count - 1 - step
        first = scan_starts[scan]
        size = scan_starts[scan + 1] - first
        if size == 0:
            continue

        # Cut the tracks, and find the tails that are near each head.
        head_count = _drop_closed_heads(gaps, state, scan, open_heads[:head_count])
        heads = open_heads[:head_count]
        tails = np.empty(size + head_count, np.int64)
        tail_count = _list_tails(state, heads, first, size, tails)
        tails = tails[:tail_count]
        gates = _Gates(np.empty((head_count, 2)), np.empty((head_count, 2)), np.empty((tail_count, 2)))
        _place_gates(terms, state, heads, tails, size, gates)
        candidate_starts, candidates = gate_boxes(gates.centres, gates.half_widths, gates.tail_positions, CANDIDATES)
        cut = _Cut(first, size, heads, tails, candidate_starts, candidates)

        most_pairs = len(candidates) + head_count
        pairs = _Pairs(np.empty(head_count + 1, np.int64), np.empty(most_pairs, np.int64), np.empty(most_pairs))
        _weigh_tails(terms, gaps, state, cut, scratch, pairs)
        taken = match_rows(pairs.starts, pairs.columns, pairs.weights, tail_count)
        _link_tails(state, cut, pairs, taken)

        if state.reassign:
            beyond = np.empty(head_count, np.int64)
            _weigh_detections(terms, gaps, state, cut, scratch, pairs, beyond)
            taken = match_rows(pairs.starts, pairs.columns, pairs.weights, size)
            _link_detections(state, cut, pairs, taken, beyond)

        # The scan's detections become heads.
        for detection in range(first, first + size):
            advance(terms, gaps, state.before[detection], detection, state.direction, state.heads, scratch.mean)
            open_heads[head_count] = detection
            head_count += 1


@lean
def _drop_closed_heads(gaps: Gaps, state: Sweep, scan: int, heads: Ints) -> int:
    """Moves the heads that are still open to the front, and returns their number.

    They are those whose link spans this scan, and those that have ended but could still be continued.
    """
    count = 0
    for head in heads:
        tail = state.after[head]
        if tail != NONE:
            is_open = _scan_step(state) * (gaps.scan[tail] - scan) >= 0
        elif state.heads.closed_log_odds[head] > 0 and not _initiates(state, head):  # pruning passes bridge long gaps
            is_open = log_silence(gaps, head, head, scan) > LONGEST_GAP
        else:
            is_open = log_silence(gaps, head, head, scan) > LONGEST_WEAK_GAP
        if is_open:
            heads[count] = head
            count += 1
    return count


@lean
def _list_tails(state: Sweep, heads: Ints, first: int, size: int, tails: Ints) -> int:
    """Fills in the `tails` of a `_Cut`, and returns their number."""
    for column in range(size):
        tails[column] = first + column
    count = size
    for head in heads:
        tail = state.after[head]
        if tail != NONE and not first <= tail < first + size:
            tails[count] = tail
            count += 1
    return count


@lean
def _place_gates(terms: Terms, state: Sweep, heads: Ints, tails: Ints, size: int, gates: _Gates) -> None:
    """Fills in the `gates`. The first `size` tails are in the scan, and the others are predicted to its middle.

    If the scan's detections have their own times, a gate covers its head's path from the first of those to the last.
    """
    earliest = np.inf
    latest = -np.inf
    for tail in tails[:size]:
        earliest = min(earliest, terms.times[tail])
        latest = max(latest, terms.times[tail])
    now = (earliest + latest) / 2
    for axis in range(2):
        largest_noise = 0.0
        for column, tail in enumerate(tails):
            if column < size:
                position = terms.measurements[tail, axis]
            else:
                position, _ = _predict_axis(terms, state.tails, tail, now, axis)
            gates.tail_positions[column, axis] = position
            largest_noise = max(largest_noise, terms.measurement_noise[tail, axis, axis])
        for row, head in enumerate(heads):
            mean, variance = _predict_axis(terms, state.heads, head, latest, axis)
            first_mean = mean
            if earliest < latest:
                first_mean, first_variance = _predict_axis(terms, state.heads, head, earliest, axis)
                variance = max(variance, first_variance)
            gates.centres[row, axis] = (first_mean + mean) / 2
            gates.half_widths[row, axis] = GATE * math.sqrt(variance + largest_noise) + abs(mean - first_mean) / 2


@lean
def _weigh_tails(terms: Terms, gaps: Gaps, state: Sweep, cut: _Cut, scratch: Gaussian, pairs: _Pairs) -> None:
    """Fills in the first assignment's `pairs`. A weight is the log odds of a link, against leaving the pieces apart."""
    pairs.starts[0] = 0
    count = 0
    next_beyond = cut.size  # the tails beyond the scan are in the order of their heads
    for row, head in enumerate(cut.heads):
        head_weight = _piece_weight(state.heads, head, state.least_head_log_odds[head])
        if state.after[head] == NONE and _initiates(state, head):  # it may also be missed now, and go on later
            next_scan = gaps.scan[cut.first] + _scan_step(state)
            log_missed = log_silence(gaps, head, head, next_scan)
            head_weight = min(head_weight, state.least_head_log_odds[head] - log_missed)

        # Its present tail is a candidate wherever it is.
        present = _column_in_scan(cut, state.after[head])
        if present == NONE and state.after[head] != NONE:
            present = next_beyond
            next_beyond += 1
        if present != NONE:
            weight = head_weight + _tail_weight(terms, gaps, state, head, cut.tails[present], scratch)
            count = _add_pair(pairs, count, present, weight)

        for candidate in range(cut.candidate_starts[row], cut.candidate_starts[row + 1]):
            column = cut.candidates[candidate]
            tail = cut.tails[column]
            if column != present and _in_gate(terms, state.heads, head, tail):
                weight = head_weight + _tail_weight(terms, gaps, state, head, tail, scratch)
                count = _add_pair(pairs, count, column, weight)
        pairs.starts[row + 1] = count


@lean
def _link_tails(state: Sweep, cut: _Cut, pairs: _Pairs, taken: Ints) -> None:
    """Carries out the first assignment, in which each head has `taken` a pair or `NONE`."""
    for tail in cut.tails:
        state.before[tail] = NONE
    for row, head in enumerate(cut.heads):
        if taken[row] == NONE:
            state.after[head] = NONE
        else:
            _link(state, head, cut.tails[pairs.columns[taken[row]]])


@lean
def _weigh_detections(
    terms: Terms, gaps: Gaps, state: Sweep, cut: _Cut, scratch: Gaussian, pairs: _Pairs, beyond: Ints
) -> None:
    """Fills in the second assignment's `pairs`, and each head's next detection `beyond` the scan.

    A weight is the log odds of a track with a detection, against the same track with a miss.
    """
    pairs.starts[0] = 0
    count = 0
    for row, head in enumerate(cut.heads):
        tail = state.after[head]
        is_stale = tail == NONE and log_silence(gaps, head, head, gaps.scan[cut.first]) < STALE_GAP
        present = _column_in_scan(cut, tail)
        if present != NONE:
            tail = state.after[tail]
        beyond[row] = tail

        if _is_track(state, head, tail) and not is_stale:
            first_pair = count
            count = _list_detections(terms, state, cut, row, present, pairs.columns, count)
            if count > first_pair:
                with_miss = _track_log_odds(terms, gaps, state, head, tail, scratch)
                listed = pairs.columns[first_pair:count]
                count = first_pair  # the pairs that are worth keeping overwrite the list
                for column in listed:
                    detection = cut.first + column
                    advance(terms, gaps, head, detection, state.direction, state.heads, scratch.mean)
                    with_detection = _track_log_odds(terms, gaps, state, detection, tail, scratch)
                    weight = with_detection - with_miss + _perturbation(state, detection, head)
                    count = _add_pair(pairs, count, column, weight)
        pairs.starts[row + 1] = count


@lean_inline
def _list_detections(terms: Terms, state: Sweep, cut: _Cut, row: int, present: int, columns: Ints, count: int) -> int:
    """Appends the detections that a head may take to `count` `columns`, and returns their new number.

    They are its `present` one wherever that is, and the free ones in its gate.
    """
    if present != NONE:
        columns[count] = present
        count += 1
    for candidate in range(cut.candidate_starts[row], cut.candidate_starts[row + 1]):
        column = cut.candidates[candidate]
        if column == present or column >= cut.size:
            continue
        detection = cut.first + column
        if _is_free(state, detection) and _in_gate(terms, state.heads, cut.heads[row], detection):
            columns[count] = column
            count += 1
    return count


@lean
def _link_detections(state: Sweep, cut: _Cut, pairs: _Pairs, taken: Ints, beyond: Ints) -> None:
    """Carries out the second assignment: each track gives up its detection in the scan, and gets the one `taken`."""
    for row, head in enumerate(cut.heads):
        detection = state.after[head]
        if _is_track(state, head, beyond[row]) and detection != beyond[row]:
            state.before[detection] = NONE
            state.after[detection] = NONE
            _link(state, head, beyond[row])
    for row, head in enumerate(cut.heads):
        if taken[row] != NONE:
            detection = cut.first + pairs.columns[taken[row]]
            _link(state, head, detection)
            _link(state, detection, beyond[row])


@lean_inline
def _scan_step(state: Sweep) -> int:
    return 1 if state.direction == FORWARD else -1


@lean_inline
def _initiates(state: Sweep, head: int) -> bool:
    return bool(state.least_head_log_odds[head] > -np.inf)


@lean_inline
def _column_in_scan(cut: _Cut, detection: int) -> int:
    """A detection's place among the scan's, or `NONE` if it is not one of them."""
    column = detection - cut.first
    return column if 0 <= column < cut.size else NONE


@lean_inline
def _predict_axis(terms: Terms, messages: Messages, detection: int, time: float, axis: int) -> tuple[float, float]:
    """The mean and the variance of one measured number at another time, from a detection's message."""
    dt = time - terms.times[detection]
    covariance = messages.covariances[detection]
    mean = messages.means[detection, axis]
    variance = covariance[axis, axis] + abs(dt) * terms.walk_noise[detection, axis]
    if axis < terms.process_noise.shape[1]:
        rate = terms.measurements.shape[1] + axis  # where the state has this axis's velocity
        mean += dt * messages.means[detection, rate]
        mean_velocity_variance = covariance[rate, rate] + abs(dt) / 3 * terms.process_noise[detection, axis]
        variance += dt * (2 * covariance[axis, rate] + dt * mean_velocity_variance)
    return mean, variance


@lean_inline
def _in_gate(terms: Terms, heads: Messages, head: int, detection: int) -> bool:
    """An ellipsoidal gate, which for speed ignores the correlation between the axes."""
    axes = terms.measurements.shape[1]
    squared_distance = 0.0
    for axis in range(axes):
        mean, variance = _predict_axis(terms, heads, head, terms.times[detection], axis)
        innovation = terms.measurements[detection, axis] - mean
        squared_distance += innovation**2 / (variance + terms.measurement_noise[detection, axis, axis])
        if squared_distance > GATE**2 + axes:
            return False
    return True


@lean_inline
def _piece_weight(messages: Messages, detection: int, least_log_odds: float) -> float:
    """What a piece adds to a link's weight: its log odds, less the better of being a track by itself, or clutter."""
    credit = max(least_log_odds - messages.open_log_odds[detection], 0.0)
    linked = messages.open_log_odds[detection] + credit
    alone = max(messages.closed_log_odds[detection] + credit, 0.0)
    return float(linked - alone)


@lean_inline
def _tail_weight(terms: Terms, gaps: Gaps, state: Sweep, head: int, tail: int, scratch: Gaussian) -> float:
    """All of a link's weight but the head's `_piece_weight`."""
    weight = _piece_weight(state.tails, tail, state.least_tail_log_odds[tail]) + _perturbation(state, head, tail)
    return weight + join(terms, gaps, state.heads, head, state.tails, tail, scratch)


@lean_inline
def _perturbation(state: Sweep, first: int, second: int) -> float:
    """A hash picks it, so that two detections have the same one at each scan of a gap between them."""
    return float(state.perturbations[(7919 * first + 104_729 * second) % len(state.perturbations)])


@lean_inline
def _add_pair(pairs: _Pairs, count: int, column: int, weight: float) -> int:
    """Appends a pair if it is better than none, and returns the new number of pairs."""
    if weight > 0:
        pairs.columns[count] = column
        pairs.weights[count] = weight
        return count + 1
    return count


@lean_inline
def _is_track(state: Sweep, head: int, tail: int) -> bool:
    """Whether a head takes part in the second assignment: one that ends here as clutter does not."""
    return bool(tail != NONE or state.heads.closed_log_odds[head] > 0)


@lean_inline
def _is_free(state: Sweep, detection: int) -> bool:
    """Whether the second assignment may move a detection: it is clutter, or its head takes part."""
    if state.before[detection] == NONE:
        return bool(state.after[detection] == NONE)
    return _is_track(state, state.before[detection], state.after[detection])


@lean_inline
def _track_log_odds(terms: Terms, gaps: Gaps, state: Sweep, head: int, tail: int, scratch: Gaussian) -> float:
    """Of the track that a head makes with a tail or `NONE`, less those of the tail itself."""
    if tail == NONE:
        return float(state.heads.closed_log_odds[head])
    return float(state.heads.open_log_odds[head] + join(terms, gaps, state.heads, head, state.tails, tail, scratch))


@lean_inline
def _link(state: Sweep, head: int, tail: int) -> None:
    state.after[head] = tail
    if tail != NONE:
        state.before[tail] = head
