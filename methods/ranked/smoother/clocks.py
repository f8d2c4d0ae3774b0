"""The model of the clocks and the signal speed, whose unknowns together are called the calibration.

With u running from 0 to 1 over the mission, the signal of beacon i from a range d is expected at

    listed time + (offset[i] + drift[i] u) + (receiver drift) u + steps so far + tide(u) + mean delay
    + (1 + slowness + path[i]) d.

The slowness is the relative excess of all travel times, and path[i] the further excess on one beacon's path, which
goes through other water. The receiver's clock has no offset, since that could not be told from the beacons' offsets.
The tide is the slow part of a delay that all arrivals share, and is 0 unless it is found; see `delay`. The mean
delay could not be told from the offsets either, so it is 0 unless the clocks are exact. The calibration is one vector
of p values:

    slowness, receiver drift, s offsets, s drifts, s paths, the tide's coefficients on `slow_basis`, mean delay.

A search carries the first 2 + s of them in its filter's state; `update` has the same formula for that.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.toolkit import clocks

from .tuned import KNOTS

# Places in the calibration vector.
SLOWNESS = 0
RECEIVER_DRIFT = 1
OFFSETS = 2  # the first beacon's
TIDE = slice(-1 - KNOTS, -1)
MEAN_DELAY = -1

# A clock is named by its beacon's index, or by one of these.
RECEIVER = -1  # so the receiver's is the last column of an array by clock
NO_CLOCK = -2


class Step(NamedTuple):
    """A sudden and lasting change in one clock."""

    clock: int  # a beacon's index, or RECEIVER
    time: int  # the index of the first of the mission's times that has it
    size: float  # by which arrivals are later from then on


class BeaconValues(NamedTuple):
    """The three blocks of a calibration that have a value for each beacon. Each is (..., s)."""

    offsets: np.ndarray
    drifts: np.ndarray
    paths: np.ndarray


def by_beacon(calibration: np.ndarray) -> BeaconValues:
    """The beacons' parts of any array (..., p) that is laid out as a calibration."""
    return BeaconValues(*np.split(calibration[..., OFFSETS : TIDE.start], 3, axis=-1))


def size(beacons: int) -> int:
    """The length p of the calibration vector."""
    return OFFSETS + 3 * beacons + KNOTS + 1


def places(beacons: int) -> BeaconValues:
    """The indices of the beacons' values in the calibration vector."""
    return by_beacon(np.arange(size(beacons)))


def clock_errors(calibration: Floats, steps: Sequence[Step], elapsed: Floats) -> Floats:
    """(n, s + 1) what each clock adds to an arrival at each time. The receiver's clock is last.

    Args:
        calibration: (p,).
        steps: Of any clocks.
        elapsed: (n,) the mission's times, from 0 to 1.
    """
    beacon_values = by_beacon(calibration)
    offsets = np.append(beacon_values.offsets, 0.0)
    drifts = np.append(beacon_values.drifts, calibration[RECEIVER_DRIFT])
    errors: Floats = clocks.LinearClock(offsets, drifts).error(elapsed[:, None])
    for step in steps:
        errors[step.time :, step.clock] += step.size
    return errors


def delays(calibration: Floats, steps: Sequence[Step], elapsed: Floats) -> Floats:
    """(n, s) what a beacon's clock and the receiver's together add to its arrival. See `clock_errors`."""
    errors = clock_errors(calibration, steps, elapsed)
    return errors[:, :RECEIVER] + errors[:, RECEIVER, None]


def calibration_jacobian(beacon: Ints, ranges: Floats, elapsed: Floats, slow_basis: Floats, beacons: int) -> Floats:
    """(m, p) the Jacobian of m expected arrivals by the calibration.

    Args:
        beacon: (m,) the source of each.
        ranges: (m,) from it.
        elapsed: (m,) the time of each, from 0 to 1.
        slow_basis: (m, KNOTS) at those times.
        beacons: s.
    """
    rows = np.arange(len(beacon))
    columns = places(beacons)
    by_offset, by_drift = clocks.jacobian(elapsed).T

    jacobian = np.zeros((len(beacon), size(beacons)))
    jacobian[:, SLOWNESS] = ranges
    jacobian[:, RECEIVER_DRIFT] = by_drift
    jacobian[rows, columns.offsets[beacon]] = by_offset
    jacobian[rows, columns.drifts[beacon]] = by_drift
    jacobian[rows, columns.paths[beacon]] = ranges
    jacobian[:, TIDE] = slow_basis
    jacobian[:, MEAN_DELAY] = 1.0
    return jacobian
