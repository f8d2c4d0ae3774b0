"""Better links, from one assignment of all heads to all tails.

The best assignment differs from the present one by some *exchanges*: sets of links that must change together, as when
two tracks swap their tails, or a piece fills another's gap. Each was weighed as if nothing else changed. So they are
made in the order of their gains, and one that is near an earlier one on the same chain waits for the next pass.
"""

import numpy as np

from workbench.arrays import Bools, Ints
from workbench.compiled import kernel, lean
from workbench.toolkit.association import NONE, best_matching, clusters

from .weighing import LOOKAHEAD, Context, Terms, weigh_links

LEAST_GAIN = 1e-6  # more than rounding


def relinked(terms: Terms, context: Context, longest_gap: int) -> Ints:
    """(n,) each box's new successor, or `NONE`."""
    successor = context.tails.neighbour
    heads, tails, weights = weigh_links(terms, context, longest_gap)
    is_best = np.zeros(len(heads), bool)
    is_best[best_matching(heads, tails, weights)] = True
    changes = np.flatnonzero(is_best != (successor[heads] == tails))
    if not len(changes):
        return successor

    exchange = clusters(heads[changes], tails[changes], len(successor), len(successor))[0][heads[changes]]
    gains = np.bincount(exchange, np.where(is_best, weights, -weights)[changes])[exchange]
    order = np.lexsort((is_best[changes], exchange, -gains))
    order = order[gains[order] > LEAST_GAIN]
    starts = np.flatnonzero(np.diff(exchange[order], prepend=NONE, append=NONE))
    changes = changes[order]
    return _exchanged(context.heads.neighbour, successor, heads[changes], tails[changes], is_best[changes], starts)


@kernel
def _exchanged(predecessor: Ints, successor: Ints, heads: Ints, tails: Ints, is_new: Bools, starts: Ints) -> Ints:
    """The successors after some exchanges. Each has the links from one of the `starts` to the next, the old first."""
    result = successor.copy()
    is_stale = np.zeros(len(successor), np.bool_)
    for exchange in range(len(starts) - 1):
        links = range(starts[exchange], starts[exchange + 1])
        must_wait = False
        for link in links:
            must_wait |= is_stale[heads[link]] or is_stale[tails[link]]
        if must_wait:
            continue
        for link in links:
            result[heads[link]] = tails[link] if is_new[link] else NONE
            if not is_new[link]:
                _mark(is_stale, predecessor, heads[link])
                _mark(is_stale, successor, tails[link])
    return result


@lean
def _mark(is_stale: Bools, neighbour: Ints, box: int) -> None:
    """The boxes next to a cut, whose weights rested on the link."""
    for _ in range(LOOKAHEAD):
        if box == NONE:
            break
        is_stale[box] = True
        box = neighbour[box]
