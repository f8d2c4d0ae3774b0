"""`lnn`: local nearest neighbour, a greedy linker.

It is the baseline in section 3.1 of Faghmous et al., "Multiple hypothesis object tracking for unsupervised
self-learning" (2013).
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from workbench import Estimate, method
from workbench.arrays import Bools, Ints
from workbench.compiled import lean
from workbench.problems import linking
from workbench.toolkit.association import NONE, FramePairs

from .chains import MinLength, estimate_from
from .gating import Gate, IgnoreBranches, distance, gated_pairs, refuse_branches, unused_motion


@method("lnn", problem="linking", online=True, label="LNN")
def local_nearest_neighbour(
    data: linking.Observations,
    rng: Generator,
    *,
    gate: Gate = 1.0,
    min_length: MinLength = 1,
    ignore_branches: IgnoreBranches = False,
) -> Estimate:
    """Each feature takes the nearest free one of the next frame, so the order of the rows decides conflicts."""
    if not ignore_branches:
        refuse_branches(data)
    data = replace(data, max_speed=gate * data.max_speed)
    pairs = gated_pairs(data, 1, free_empty_frames=1)  # one missing file ends no track
    successor = np.full(len(data.times), NONE)
    taken = np.zeros(len(data.times), bool)
    _take_nearest(pairs, taken, successor)
    estimate = estimate_from(data, successor, min_length)
    estimate.lag = min_length - 1  # the frames until a track's first row is known to be no clutter
    estimate.warnings += unused_motion(data)
    return estimate


@lean
def _take_nearest(pairs: FramePairs, taken: Bools, successor: Ints) -> None:
    for source in range(len(successor)):
        shortest = np.inf
        for pair in range(pairs.starts[source], pairs.starts[source + 1]):
            length = distance(pairs, source, pair)
            if length < shortest and not taken[pairs.target[pair]]:
                successor[source] = pairs.target[pair]
                shortest = length
        if successor[source] != NONE:
            taken[successor[source]] = True
