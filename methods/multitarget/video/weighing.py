"""What each possible link is worth, given the chains as they stand.

A link joins a *head*, which is a box with its chain up to there, to a *tail*, which is a later box with its chain from
there on. Its weight is the log probability of the chain that they make, less that of the two as chains by themselves.

Lives and classes are sums along a chain, so their part is exact. For the boxes, the head's filter is run over the first
few of the tail, and so is a new filter. After those the two agree, and the rest of the tail would add little.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import kernel, lean, lean_inline
from workbench.models import (
    Appearance,
    Boxes,
    EdgeStates,
    EdgeTables,
    appearance_log_ratio,
    follow_edges,
    merge_template,
    new_edge_states,
    squared_scale,
    start_edges,
)
from workbench.toolkit.association import NONE

from .lives import FALSE, TARGET, Lives, log_link

LOOKAHEAD = 6  # boxes of a tail
MARGIN = 8.0  # the most log odds that the later of those are expected to add to a link
NEAR_GAP = 30  # frames, beyond which a link is long
GATE = 5.0  # scales of the forecast, between its nearest edge and a box's
LOOSE = 1
FIRM = 2


class Terms(NamedTuple):
    """The model, and n boxes of c classes.

    Attributes:
        tables: Of the edges' motion.
        boxes: Less the camera's shift.
        frame: (n,) each one's.
        frame_starts: (frames + 1,) the first box of each.
        band: (n,) that of each score.
        lives: Of the chains.
        class_priors: (c,) the log of each class's share.
        class_ratios: (n, c) the log likelihood of each, by a box's reading.
        appearance: What looks are worth.
        looks: (n, k + 1) each box's own template.
    """

    tables: EdgeTables
    boxes: Boxes
    frame: Ints
    frame_starts: Ints
    band: Ints
    lives: Lives
    class_priors: Floats
    class_ratios: Floats
    appearance: Appearance
    looks: Floats


class Pieces(NamedTuple):
    """The head that ends at each of n boxes, or the tail that begins there.

    Attributes:
        neighbour: (n,) the next box of the piece, or `NONE`.
        lives: (n, 2) the log probability of its life, for each kind, with this end left open.
        classes: (n, c) that of its readings, for each class.
        templates: (n, k + 1) of its looks.
    """

    neighbour: Ints
    lives: Floats
    classes: Floats
    templates: Floats


class Context(NamedTuple):
    """The chains as they stand.

    Attributes:
        heads: At each box.
        tails: The same.
        states: The filter's after each box, and two more for scratch.
        log_densities: (n,) of each box given its chain's earlier ones; 0 for a first one.
    """

    heads: Pieces
    tails: Pieces
    states: EdgeStates
    log_densities: Floats


class _Stakes(NamedTuple):
    """(n,) for the heads, or the tails."""

    alone: Floats  # the log probability of its life and classes, as a whole chain
    held: Floats  # half of the weight of its present link, by one box of the tail


@kernel
def context_of(terms: Terms, predecessor: Ints, successor: Ints) -> Context:
    """That of some links."""
    count = len(successor)
    states = new_edge_states(count + 2)
    scratch = _new_scratch(states)
    log_densities = np.zeros(count)
    for box in range(count):
        head = predecessor[box]
        if head == NONE:
            start_edges(terms.tables, terms.boxes, box, states, box)
        else:
            gap = terms.boxes.ticks[box] - terms.boxes.ticks[head]
            log_densities[box] = follow_edges(terms.tables, terms.boxes, box, gap, states, head, box, scratch)
    heads = _pieces(terms, predecessor, np.arange(count), terms.lives.starts)
    tails = _pieces(terms, successor, np.arange(count - 1, -1, -1), terms.lives.ends)
    return Context(heads, tails, states, log_densities)


@kernel
def _new_scratch(states: EdgeStates) -> Floats:
    size = states.means.shape[2]
    return np.empty((size + 1, size))


@kernel
def _pieces(terms: Terms, neighbour: Ints, order: Ints, far_ends: Floats) -> Pieces:
    """In the `order`, each box's `neighbour` comes before it. `far_ends` (2, n) are the lives' starts, or ends."""
    pieces = Pieces(neighbour, np.empty((len(order), 2)), terms.class_ratios.copy(), terms.looks.copy())
    for box in order:
        other = neighbour[box]
        for kind in range(2):
            if other == NONE:
                pieces.lives[box, kind] = far_ends[kind, box]
            else:
                link = _log_link(terms, kind, min(box, other), max(box, other))
                pieces.lives[box, kind] = pieces.lives[other, kind] + link
        if other != NONE:
            for column in range(len(terms.class_priors)):
                pieces.classes[box, column] += pieces.classes[other, column]
            merge_template(pieces.templates[other], terms.looks[box], pieces.templates[box])
    return pieces


@kernel
def weigh_links(terms: Terms, context: Context, longest_gap: int) -> tuple[Ints, Ints, Floats]:
    """The heads, the tails and the weights of the present links, and of those that might replace them."""
    count = len(terms.frame)
    head_stakes = _Stakes(_alone(terms, context.heads, terms.lives.ends), np.zeros(count))
    tail_stakes = _Stakes(_alone(terms, context.tails, terms.lives.starts), np.zeros(count))
    successor = context.tails.neighbour
    for head, tail in enumerate(successor):
        if tail != NONE:
            weight = _log_life(terms, context, head, tail) + _log_marks(terms, context, head, tail)
            weight += context.log_densities[tail] - head_stakes.alone[head] - tail_stakes.alone[tail]
            head_stakes.held[head] = tail_stakes.held[tail] = weight / 2
    heads, tails, weights = _candidates(terms, context, head_stakes, tail_stakes, longest_gap)

    head_counts = np.bincount(heads, minlength=count)
    tail_counts = np.bincount(tails, minlength=count)
    scratch = _new_scratch(context.states)
    afresh = np.full(count, np.nan)
    for pair, head in enumerate(heads):
        tail = tails[pair]
        has_no_rival = successor[head] == tail and head_counts[head] == 1 and tail_counts[tail] == 1
        if has_no_rival and 2 * head_stakes.held[head] > MARGIN:
            weights[pair] += context.log_densities[tail]
            continue
        if np.isnan(afresh[tail]):
            start_edges(terms.tables, terms.boxes, tail, context.states, count + 1)
            afresh[tail] = _run_on(terms, context, count + 1, tail, successor[tail], LOOKAHEAD - 1, scratch)
        weights[pair] += _run_on(terms, context, head, head, tail, LOOKAHEAD, scratch) - afresh[tail]
    return heads, tails, weights


@kernel
def _candidates(
    terms: Terms, context: Context, head_stakes: _Stakes, tail_stakes: _Stakes, longest_gap: int
) -> tuple[Ints, Ints, Floats]:
    """The pairs that come near their present links by a rough weight, and their weights but for the boxes' part.

    An end is *loose* if it has no link to the very next frame, and *firm* if it is loose and its piece has more boxes.
    A link that skips frames needs one firm end or two loose ones, and a long link needs two firm ones. Those are
    few, and get no gate.
    """
    heads = []
    tails = []
    weights = []
    frame = terms.frame
    frame_count = len(terms.frame_starts) - 1
    head_freedom = _freedom(frame, context.tails.neighbour, context.heads.neighbour)
    tail_freedom = _freedom(frame, context.heads.neighbour, context.tails.neighbour)
    firm_tails = np.flatnonzero(tail_freedom == FIRM)
    forecast = np.empty((2, 2, 2))
    for head, present in enumerate(context.tails.neighbour):
        if present != NONE:
            heads.append(head)
            tails.append(present)
            weights.append(2 * head_stakes.held[head] - context.log_densities[present])

        # All boxes of the nearest frames, and then just the firm ones.
        near = min(NEAR_GAP, longest_gap) if head_freedom[head] > 0 else 1
        far = longest_gap if head_freedom[head] == FIRM else min(NEAR_GAP, longest_gap)
        first = terms.frame_starts[frame[head] + 1]
        near_end = terms.frame_starts[min(frame[head] + near + 1, frame_count)]
        far_end = terms.frame_starts[min(frame[head] + far + 1, frame_count)]
        first_far = np.searchsorted(firm_tails, near_end)
        far_count = np.searchsorted(firm_tails, far_end) - first_far
        forecast_frame = NONE
        for number in range(first, near_end + far_count):
            tail = number if number < near_end else firm_tails[first_far + number - near_end]
            if tail == present or (frame[tail] > frame[head] + 1 and head_freedom[head] + tail_freedom[tail] < FIRM):
                continue
            gap = terms.boxes.ticks[tail] - terms.boxes.ticks[head]
            if gap >= len(terms.tables.fading):
                break
            if forecast_frame != frame[tail]:
                forecast_frame = frame[tail]
                _forecast(terms.tables, context.states, head, gap, forecast)
            if head_freedom[head] + tail_freedom[tail] < 2 * FIRM and not _in_gate(terms.boxes.edges[tail], forecast):
                continue

            least = max(head_stakes.held[head] + tail_stakes.held[tail] - MARGIN, -MARGIN / 2)
            least -= _rough_log_density(terms, context.states, head, tail, forecast)
            weight = _log_life(terms, context, head, tail) - head_stakes.alone[head] - tail_stakes.alone[tail]
            weight += _log_classes(terms, context, head, tail)
            if weight < least - 3 * MARGIN * (terms.looks.shape[1] > 1):  # looks are dear to compare
                continue
            weight += _log_looks(terms, context, head, tail)
            if weight > least:
                heads.append(head)
                tails.append(tail)
                weights.append(weight)
    return np.array(heads, np.int64), np.array(tails, np.int64), np.array(weights, np.float64)


@kernel
def _freedom(frame: Ints, linked: Ints, within: Ints) -> Ints:
    """(n,) 0, `LOOSE` or `FIRM`, from each box's neighbour across the link, and that within its piece."""
    is_loose = (linked == NONE) | (np.abs(frame[linked] - frame) > 1)
    return np.where(is_loose, np.where(within == NONE, LOOSE, FIRM), 0)


@lean_inline
def _in_gate(edges: Floats, forecast: Floats) -> bool:
    """Whether a box (2, 2) overlaps a `_forecast` that is widened by its doubt."""
    for axis in range(2):
        beyond = edges[axis, 0] - forecast[axis, 1, 0]
        before = forecast[axis, 0, 0] - edges[axis, 1]
        if max(beyond, before, 0.0) ** 2 > GATE**2 * max(forecast[axis, 0, 1], forecast[axis, 1, 1]):
            return False
    return True


@lean
def _forecast(tables: EdgeTables, states: EdgeStates, head: int, gap: int, forecast: Floats) -> None:
    """Fills in the mean and the variance of each edge on each axis, some ticks after a head."""
    size = states.means.shape[2]
    for axis in range(2):
        volatility = math.exp(states.log_volatilities[head, axis] * tables.mean_fading[gap])
        scale = squared_scale(tables, states, head, axis) * volatility
        for edge in range(2):
            mean = 0.0
            variance = scale * (tables.process_noises[gap, axis, edge, edge] + tables.noises[axis, edge, edge])
            for i in range(size):
                mean += tables.transitions[gap, axis, edge, i] * states.means[head, axis, i]
                cross = 0.0
                for j in range(size):
                    cross += states.covariances[head, axis, i, j] * tables.transitions[gap, axis, edge, j]
                variance += tables.transitions[gap, axis, edge, i] * cross
            forecast[axis, edge, 0] = mean
            forecast[axis, edge, 1] = variance


@lean_inline
def _rough_log_density(terms: Terms, states: EdgeStates, head: int, tail: int, forecast: Floats) -> float:
    """That of a box by a `_forecast`, as if its edges were independent."""
    tables = terms.tables
    variances = 1.0
    penalties = 1.0
    for axis in range(2):
        noise_scale = squared_scale(tables, states, head, axis) * terms.boxes.noise_factors[tail]
        for edge in range(2):
            variance = forecast[axis, edge, 1] + noise_scale * tables.noises[axis, edge, edge]
            innovation = terms.boxes.edges[tail, axis, edge] - forecast[axis, edge, 0]
            variances *= variance
            penalties *= 1 + innovation**2 / (variance * tables.degrees_of_freedom)
    log_penalty = (tables.degrees_of_freedom + 1) * math.log(penalties)
    return 4 * tables.log_peak_density - (math.log(variances) + log_penalty) / 2


@lean
def _run_on(terms: Terms, context: Context, source: int, previous: int, box: int, most: int, scratch: Floats) -> float:
    """The log density of at `most` so many boxes of a tail, from the state `source`, which is that at `previous`."""
    row = len(terms.frame)
    total = 0.0
    for _ in range(most):
        if box == NONE:
            break
        gap = terms.boxes.ticks[box] - terms.boxes.ticks[previous]
        total += follow_edges(terms.tables, terms.boxes, box, gap, context.states, source, row, scratch)
        source = row
        previous = box
        box = context.tails.neighbour[box]
    return total


@kernel
def _alone(terms: Terms, pieces: Pieces, near_ends: Floats) -> Floats:
    """(n,) the log probability of each piece's life and classes, once it is closed by its `near_ends` (2, n)."""
    totals = np.empty(len(terms.frame))
    for box in range(len(totals)):
        as_target = pieces.lives[box, TARGET] + near_ends[TARGET, box]
        of_classes = terms.class_priors[0] + pieces.classes[box, 0]
        for column in range(1, len(terms.class_priors)):
            of_classes = _log_sum(of_classes, terms.class_priors[column] + pieces.classes[box, column])
        totals[box] = _log_sum(as_target, pieces.lives[box, FALSE] + near_ends[FALSE, box]) + of_classes
    return totals


@lean_inline
def _log_life(terms: Terms, context: Context, head: int, tail: int) -> float:
    """Of the chain that two pieces make, of either kind."""
    heads = context.heads.lives
    tails = context.tails.lives
    as_target = heads[head, TARGET] + _log_link(terms, TARGET, head, tail) + tails[tail, TARGET]
    return _log_sum(as_target, heads[head, FALSE] + _log_link(terms, FALSE, head, tail) + tails[tail, FALSE])


@lean_inline
def _log_marks(terms: Terms, context: Context, head: int, tail: int) -> float:
    return _log_classes(terms, context, head, tail) + _log_looks(terms, context, head, tail)


@lean_inline
def _log_classes(terms: Terms, context: Context, head: int, tail: int) -> float:
    """Of that chain's readings, for any class."""
    heads = context.heads.classes
    tails = context.tails.classes
    total: float = terms.class_priors[0] + heads[head, 0] + tails[tail, 0]
    for column in range(1, len(terms.class_priors)):
        total = _log_sum(total, terms.class_priors[column] + heads[head, column] + tails[tail, column])
    return total


@lean_inline
def _log_looks(terms: Terms, context: Context, head: int, tail: int) -> float:
    frames = float(terms.frame[tail] - terms.frame[head])
    return appearance_log_ratio(terms.appearance, context.heads.templates[head], context.tails.templates[tail], frames)


@lean_inline
def _log_link(terms: Terms, kind: int, head: int, tail: int) -> float:
    return log_link(terms.lives, kind, terms.band[head], terms.band[tail], terms.frame[tail] - terms.frame[head])


@lean_inline
def _log_sum(first: float, second: float) -> float:
    return max(first, second) + math.log1p(math.exp(-abs(first - second)))
