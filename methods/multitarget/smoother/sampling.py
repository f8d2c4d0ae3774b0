"""Other sets of links, from sweeps with random jitter. In a large record they come from strands, side by side."""

from numpy.random import Generator

from workbench.compiled import side_by_side

from . import tuned
from .messages import BACKWARD, FORWARD
from .reporting import Rows, rows_of
from .solution import Solution


def other_rows(solution: Solution, count: int, rng: Generator) -> list[Rows]:
    """Those of `count` sets. They may also lead away from a poor local best, and the solution then follows."""
    if not count:
        return []
    before, links, values = solution.dissolve(tuned.LEAST_ODDS), solution.links.copy(), solution.values
    # Among close tracks a miss can be any one's, which the best links alone do not count: they end such tracks early.
    solution.adopt(values.but(p_detect=tuned.LENIENCE * values.p_detect))
    _there_and_back(solution)
    solution.adopt(values)
    strands = min(len(values.merit) // tuned.STRAND, count // 2, tuned.MOST_STRANDS)
    generators = rng.spawn(strands) if strands > 1 else [rng]

    def strand(n: int) -> list[Rows]:
        own, drawn = solution.relinked(solution.links.copy()), []
        for turn in range((count + n) // len(generators)):
            own.sweep(turn % 2, jitter=generators[n].normal(0, tuned.JITTER, tuned.JITTERS))
            drawn.append(rows_of(own))
        if not n and _there_and_back(own).dissolve(tuned.LEAST_ODDS) >= before:
            links[:] = own.links
        return drawn

    drawn = [rows for own in side_by_side(strand, range(len(generators))) for rows in own]
    solution.relink(links)
    return drawn


def _there_and_back(solution: Solution) -> Solution:
    solution.sweep(FORWARD)
    solution.sweep(BACKWARD)
    return solution
