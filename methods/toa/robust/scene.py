"""A recording with its model: the sensors, their arrivals, and where events may be.

A channel is one phase at one sensor. The first phase, which is the fastest, has the first s channels.
"""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.toolkit.geometry import Sites

from . import tuned


class Heights(NamedTuple):
    """Events are between `low` and `high` if those are finite, and otherwise about the ground."""

    spread: float  # of the Gaussian that stands for this in a fit; 0 if their height is known
    low: float = -np.inf
    high: float = np.inf


class Scene(NamedTuple):
    """Of c channels at s sensors, with n arrivals. Lengths are travel times at the stated speed."""

    sites: Floats  # (c, 3)
    globe: Sites | None  # (c,) the same, if paths are measured on the globe
    straight: bool  # whether a path on the globe is a straight line, or else follows the surface
    sensor: Ints  # (c,)
    phase: Ints  # (c,)
    slowness: Floats  # (c,)
    delays: Floats  # (c,)
    sigmas: Floats  # (c,)
    p_detect: Floats  # (c,) 0 for a sensor that recorded nothing
    times: Floats  # (n,) by sensor, then by time
    starts: Ints  # (s + 1,)
    clutter: Floats  # (phases, n) the rate of clutter with each arrival's label, over that label's chance for a phase
    ranges: Floats  # (k,) of hearing, ascending to infinity
    range_priors: Floats  # (k,) the logs of their probabilities
    late: float  # the share of late arrivals
    rate: float  # events in a second
    radius: float  # of the array
    heights: Heights
    fewest: int

    def part(self, arrivals: Ints) -> "Scene":
        """With only these arrivals, which ascend."""
        starts = np.searchsorted(arrivals, self.starts)
        clutter = self.clutter.take(arrivals, axis=1)
        return self._replace(times=self.times[arrivals], starts=starts, clutter=clutter)


def seed_levels(heights: Heights, free: bool, sigma: float) -> Floats:
    """(k, 2) the heights above the usual one at which events are sought, and how far from each they may be.

    Args:
        heights: The prior.
        free: Whether events are sought far from the ground, as they are not when the sensors' own spread is theirs.
        sigma: Of an arrival.
    """
    if heights.high < np.inf:
        slab = (heights.high - heights.low) / tuned.SLABS
        levels = slab * (np.arange(tuned.SLABS) - (tuned.SLABS - 1) / 2) if slab > sigma else np.zeros(1)
        return np.column_stack([levels[np.argsort(np.abs(levels), kind="stable")], np.full(len(levels), slab / 2)])
    if not free or heights.spread < sigma:
        return np.array([[0.0, heights.spread]])
    levels = tuned.FREE_LEVELS * heights.spread
    return np.column_stack([levels, np.abs(levels) / 2])
