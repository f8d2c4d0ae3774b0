"""The parameters of the model, which are learnt from the recording. It has c channels at s sensors."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats

from .scene import Heights


class Calibration(NamedTuple):
    """What all events share of their arrival times. Least squares takes it as one vector, in this order."""

    slowness: Floats  # (phases,) the share by which travel times exceed the stated ones
    gradient: Floats  # (1,) the share by which the speeds grow in a unit of depth
    flow: Floats  # (2,) the wind or current, over the signal speed
    delays: Floats  # (c,)
    clocks: Floats  # (s, k) how far each clock is ahead at the knots, beyond its first alignment

    def vector(self) -> Floats:
        """(p,) all the values."""
        return np.concatenate([part.ravel() for part in self])

    def with_vector(self, vector: Floats) -> "Calibration":
        """A calibration of the same shape, with the values of this `vector` (p,)."""
        ends = np.cumsum([part.size for part in self])
        slowness, gradient, flow, delays, clocks = np.split(vector, ends[:-1])
        return Calibration(slowness, gradient, flow, delays, clocks.reshape(self.clocks.shape))

    @property
    def delay_entries(self) -> slice:
        """Where the delays are in the vector."""
        start = self.slowness.size + self.gradient.size + self.flow.size
        return slice(start, start + self.delays.size)

    def vector_of_delays(self, delays: Floats) -> Floats:
        """(p,) the vector that has these `delays` (c,), and zeros for all else."""
        vector = np.zeros(sum(part.size for part in self))
        vector[self.delay_entries] = delays
        return vector


@dataclass(frozen=True)
class Parameters:
    """All that is learnt."""

    sigmas: Floats  # (phases,) the scales of the noise
    late_share: float  # of the arrivals, which have taken a slightly longer path
    p_detect: Floats  # (c,) within an event's hearing range
    range_priors: Floats  # the probability of each of `tuned.HEARING_RANGES`
    outlier_rates: Floats  # (s,) in a second
    echoes: Floats  # the expected echoes after an arrival, for each of `tuned.ECHO_DELAYS`
    event_rate: float  # in a second
    mislabelled: float  # the share of arrivals whose stated phase is wrong
    heights: Heights
    calibration: Calibration
    jumps: Floats  # (c,) the prior means of the delays: 0, unless a channel's arrivals were found far from it
