"""A recording under given parameters: all that is needed to find and score its events.

A channel is one phase at one sensor. With s sensors, channel `phase * s + sensor` is that pair, and phase 0 is the
fastest. Lengths are travel times at the stated speed.
"""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.models.errors import Noise
from workbench.toolkit.geometry import Sites


class Heights(NamedTuple):
    """The prior of an event's height: uniform from `low` to `high` if those are finite, or else about the ground."""

    spread: float  # the standard deviation of the Gaussian that stands for it in a fit; 0 if the height is known
    low: float = -np.inf
    high: float = np.inf

    @property
    def bounded(self) -> bool:
        """Whether the model states the heights between which events are."""
        return self.high < np.inf


class Scene(NamedTuple):
    """The n arrivals in c channels at s sensors, with the model's parameters for each."""

    sites: Floats  # (c, 3)
    globe: Sites | None  # (c,) the same, if paths are measured on the globe
    straight: bool  # whether a path on the globe is a straight line, or else follows the surface
    sensor: Ints  # (c,)
    phase: Ints  # (c,)
    slowness: Floats  # (c,) travel time over distance
    gradient: float  # the share by which the speeds grow in a unit of depth below the `sensor_level`
    delays: Floats  # (c,)
    sigmas: Floats  # (c,) the scales of the noise
    p_detect: Floats  # (c,) 0 for a sensor that recorded nothing
    times: Floats  # (n,) by sensor, then by time
    starts: Ints  # (s + 1,) where each sensor's arrivals start
    clutter: Floats  # (phases, n) the rate of clutter with each arrival's label, over that label's chance for a phase
    ranges: Floats  # (k,) the hearing ranges that an event may have, ascending to infinity
    range_log_priors: Floats  # (k,)
    noise: Noise  # the distribution of an error over its sigma
    event_rate: float  # in a second
    radius: float  # of the array
    heights: Heights
    min_arrivals: int  # that an event needs

    @property
    def sensor_count(self) -> int:
        return len(self.starts) - 1

    @property
    def channel_count(self) -> int:
        return len(self.sites)

    @property
    def sensor_level(self) -> float:
        """The sensors' mean height, at which `slowness` holds."""
        return float(self.sites[:, 2].mean())

    def labelled_as(self, phase: int, arrivals: slice = slice(None)) -> Bools:
        """Whether the label of each of these arrivals favours no other phase over this one."""
        clutter = self.clutter[:, arrivals]
        return np.asarray(clutter[phase] <= clutter.min(axis=0))

    def part(self, arrivals: Ints) -> "Scene":
        """The scene with only these arrivals, whose indices ascend."""
        starts = np.searchsorted(arrivals, self.starts)
        clutter = self.clutter.take(arrivals, axis=1)
        return self._replace(times=self.times[arrivals], starts=starts, clutter=clutter)
