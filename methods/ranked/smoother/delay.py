"""A slow delay of the arrivals: of all that a cycle has, or of one beacon's.

Tide and heave move a ship up and down, and the water's speed changes for all paths at once. Or one path goes through an
eddy. Either delay is a `Drift`, and its value at each time is the last entry of the filter's state. `delay_draw` lets
the data choose between them, and none.

A shared delay often has two time scales, as heave and tide do. One `Drift` would follow the faster, and take the slower
for less than it is. So a shared delay may also have a slow part, the tide, which is linear between knots and is fitted
with the calibration.
"""

from typing import NamedTuple

from workbench.arrays import Bools, Ints
from workbench.compiled import lean_inline
from workbench.models.errors import Drift

ALL = -1  # in place of a beacon's index


class Delay(NamedTuple):
    """A slow delay."""

    drift: Drift
    beacon: int = ALL  # whose arrivals have it
    has_tide: bool = False

    @property
    def is_shared(self) -> bool:
        """Whether there is one, and all arrivals have it."""
        return self.beacon == ALL and self != NO_DELAY

    def applies_to(self, beacons: Ints) -> Bools:
        """Whether the arrivals of these beacons have it."""
        has_delay: Bools = (beacons == self.beacon) | (self.beacon == ALL)
        return has_delay


NO_DELAY = Delay(Drift(sigma=1e-5, duration=1.0))  # not quite 0, since the filter factors its covariances


@lean_inline
def delay_gradient(delay: Delay, beacon: int) -> float:
    """That of a beacon's arrival by the delay: `Delay.applies_to` for kernels, as 1 or 0."""
    return 1.0 if delay.beacon in (ALL, beacon) else 0.0
