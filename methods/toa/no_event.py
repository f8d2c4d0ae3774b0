"""Why `toa-lp` found no event: the stage at which its last candidate went, and how near the best one came."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.toolkit.association import NONE

from .circles import GOODNESS, Search, groupings_of, plausible_candidates
from .recording import Recording

UNKNOWNS = 3  # of an event: x, y and time


def best_candidates(recording: Recording, pairs: Ints, search: Search) -> Floats:
    """The best crossing of circles in each stretch of time, however poor it is."""

    def keep_best(intersect: Callable[[Any], Any], jobs: Iterable[Any]) -> Iterator[tuple[Floats, int]]:
        for candidates, count in map(intersect, jobs):
            yield candidates[np.argsort(-candidates[:, GOODNESS])[:1]], count

    candidates, _ = plausible_candidates(recording, pairs, search._replace(threshold=-math.inf), keep_best)
    return candidates


def why_no_event(recording: Recording, search: Search, best: Floats, gate: float, *, were_plausible: bool) -> str:
    """The warning.

    Args:
        recording: The arrivals.
        search: The settings of stage 1.
        best: The candidates that came nearest to being events.
        gate: In seconds, within which an arrival agrees with a candidate.
        were_plausible: Whether they passed stage 1.
    """
    sensors = len(recording.sites)
    hearing = np.count_nonzero(np.diff(recording.starts))
    if hearing < UNKNOWNS:
        return f"no event was found: only {hearing} of the {sensors} sensors have arrivals"
    if not len(best):
        reach = search.reach * recording.data.model.signal_speed
        return (
            f"no event was found: at the pairs of sensors that were tried, no two arrivals put a source within "
            f"{reach:,.4g}. The options pairs and reach decide that, with signal_speed, the clocks and the units"
        )

    agreeing = np.sum(groupings_of(recording, best, gate) != NONE, axis=1).max()
    p_miss = search.noise.p_miss
    stage = "was worth its misses in the linear program" if were_plausible else "passed the test of goodness"
    return (
        f"no event was found: no candidate {stage}. At best, {agreeing} of the {sensors} sensors agree on one to "
        f"within {gate:.3g} s, where p_miss = {p_miss:g} expects {sensors * (1 - p_miss):.0f}, each to about "
        f"sigma = {search.noise.sigma:g} s. Those two and signal_speed decide it, and toa-robust learns the first two"
    )
