"""`lnn`: local nearest neighbour, the baseline of Faghmous et al. (2013), section 3.1."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from workbench import Estimate, method
from workbench.arrays import Bools, Ints
from workbench.compiled import lean
from workbench.problems import linking
from workbench.toolkit.association import NONE, FramePairs

from .chains import MinLength, estimate_from
from .gating import Gate, distance, gated_pairs, refuse_branches


@method("lnn", problem="linking")
def local_nearest_neighbour(
    data: linking.Observations, rng: Generator, *, gate: Gate = 1.0, min_length: MinLength = 1
) -> Estimate:
    """Each feature takes the nearest free one of the next frame, so the order of the rows decides conflicts."""
    refuse_branches(data)
    pairs = gated_pairs(replace(data, max_speed=gate * data.max_speed), 1, spared=1)  # one missing file ends no track
    following = np.full(len(data.times), NONE)
    _take_nearest(pairs, np.zeros(len(following), bool), following)
    return estimate_from(data, following, min_length)


@lean
def _take_nearest(pairs: FramePairs, taken: Bools, following: Ints) -> None:
    for i in range(len(following)):
        least = np.inf
        for pair in range(pairs.starts[i], pairs.starts[i + 1]):
            way = distance(pairs, i, pair)
            if way < least and not taken[pairs.target[pair]]:
                following[i] = pairs.target[pair]
                least = way
        if following[i] != NONE:
            taken[following[i]] = True
