"""A recording, which is called a mission, in the smoother's units.

Arrival times count in stated sigmas, lengths in the distance that a signal covers in one stated sigma, and the time
between cycles in usual cycles. So the listed signal speed is 1, and every number is near 1, whether the data are in
metres or in a unit square. Positions are on a flat chart about the first fix.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.compiled import lean_inline
from workbench.models.errors import Drift, Noise
from workbench.problems import ranked
from workbench.toolkit.geometry import Chart, Sites, range_to

from . import tuned
from .delay import Delay
from .detection import DetectionCurve


class Mission(NamedTuple):
    """The data, as kernels read them. The n times are those of the cycles and the fixes together."""

    sites: Sites  # the s beacons
    rises: Floats  # (n, s) their heights above the receiver
    sent: Floats  # (s,) their listed transmit times, with the listed offsets
    gaps: Floats  # (n,) the time since the time before
    silent: Bools  # (n,) whether that gap is part of a silence, which has no arrivals for several cycles
    elapsed: Floats  # (n,) the share of the mission that has passed
    slow_basis: Floats  # (n, KNOTS) of a drift with variance 1 that lasts for a good part of the mission
    arrivals: Floats  # (n, r) padded with NaN
    counts: Ints  # (n,) of arrivals
    slots: Ints  # (n, r) each arrival's rank by strength; all 0 if the earliest are stored
    corrections: Ints  # (n, r) the user's labels: a beacon's index, CLUTTER or FREE
    active: Bools  # (n, s) whether a beacon is in service, in a cycle that has arrivals
    opens: float  # the start of the window in which the receiver listens
    closes: float  # its end
    cutoffs: Floats  # (n,) a later signal is not stored
    fixes: Floats  # (n, 2) NaN where there is none
    fix_variance: float  # on each axis


class SensorModel(NamedTuple):
    """The model of the arrivals under one draw of its parameters, as kernels read it."""

    sigma: float  # the scale of the timing noise
    noise: Noise  # its distribution
    delay: Delay
    curve: DetectionCurve
    audibility: Floats  # (n, s) a factor on the curve's probability of detection
    clutter: Floats  # (n, r) the weight of "this arrival is no signal", as a density
    clutter_rate: float  # in a cycle
    pair_factors: Floats  # (n, r, r) a factor on two arrivals both being signals; see `clutter`
    slowness: Floats  # (s,) the relative excess of each beacon's travel times
    sent: Floats  # (n, s) the transmit times, as the receiver's clock would show them


@dataclass(frozen=True)
class Units:
    """What converts results back to the data's units."""

    chart: Chart  # its unit is that of lengths
    sigma: float  # the unit of arrival times
    cycle: float  # the unit of the time between cycles
    times: Floats  # (n,) the mission's times, as the data have them
    cycles: Ints  # the indices of the data's cycles among `times`


class Range(NamedTuple):
    """A beacon's slant range from a position, and its gradient by that position."""

    distance: float
    by_x: float
    by_y: float


@lean_inline
def slant_range(mission: Mission, t: int, beacon: int, x: float, y: float) -> Range:
    """The range of a beacon from the position (x, y) at time t."""
    horizontal, by_x, by_y = range_to(mission.sites, beacon, x, y)
    distance = math.sqrt(horizontal**2 + mission.rises[t, beacon] ** 2) + 1e-300
    return Range(distance, by_x * horizontal / distance, by_y * horizontal / distance)


def prepare(data: ranked.Observations, fix_sigma: float | None) -> tuple[Mission, Units]:
    """Convert a recording. `fix_sigma` is a fix's error on each axis in the data's unit, or None for the default."""
    model = data.model
    chart = Chart(data.space, data.fixes[0], model.sigma * model.signal_speed)
    times = np.union1d(data.times, data.fix_times)
    cycles = np.searchsorted(times, data.times)
    duration = float(np.ptp(times)) or 1.0
    usual_cycle = data.step if len(data.times) > 1 else duration

    def at_all_times(by_cycle: np.ndarray, fill: float) -> np.ndarray:
        padded = np.full((len(times), *by_cycle.shape[1:]), fill, by_cycle.dtype)
        padded[cycles] = by_cycle
        return padded

    fixes = np.full((len(times), 2), np.nan)
    fixes[np.searchsorted(times, data.fix_times)] = chart.flatten(data.fixes)
    fix_error = tuned.FIX_ERROR if fix_sigma is None else fix_sigma / chart.unit
    slots = data.slots if model.ranking == "strongest" else np.zeros_like(data.slots)
    has_arrivals = data.counts > 0
    closes = model.window[1] / model.sigma
    elapsed = (times - times[0]) / duration

    mission = Mission(
        sites=chart.sites(data.beacons),
        rises=at_all_times(data.rises / chart.unit, 0.0),
        sent=(data.transmit + data.offset) / model.sigma,
        gaps=np.diff(times, prepend=times[0]) / usual_cycle,
        silent=_in_silence(times, data.times[has_arrivals], usual_cycle),
        elapsed=elapsed,
        slow_basis=Drift(1.0, tuned.SLOW_DURATION).basis(elapsed, tuned.KNOTS),
        arrivals=at_all_times(data.arrivals / model.sigma, np.nan),
        counts=at_all_times(data.counts, 0),
        slots=at_all_times(slots, 0),
        corrections=at_all_times(data.corrections, ranked.FREE),
        active=at_all_times(data.active & has_arrivals[:, None], fill=False),
        opens=model.window[0] / model.sigma,
        closes=closes,
        cutoffs=at_all_times(data.cutoffs / model.sigma, closes),
        fixes=fixes,
        fix_variance=fix_error**2,
    )
    return mission, Units(chart, model.sigma, usual_cycle, times, cycles)


def _in_silence(times: Floats, times_with_arrivals: Floats, usual_cycle: float) -> Bools:
    """(n,) whether the gap before each time lies in a long interval without arrivals."""
    ends = np.concatenate([times[:1], times_with_arrivals, times[-1:]])
    lengths = np.diff(ends, prepend=times[0])
    interval = np.searchsorted(ends, times)
    return np.asarray(lengths[interval] > tuned.MIN_SILENCE * usual_cycle)


def delayed(sensor: SensorModel, delays: Floats) -> SensorModel:
    """The model of the arrivals, given a draw (n,) of the slow delay's values."""
    has_delay = sensor.delay.applies_to(np.arange(len(sensor.slowness)))
    return sensor._replace(sent=sensor.sent + np.outer(delays, has_delay))


def reverse(mission: Mission, sensor: SensorModel) -> tuple[Mission, SensorModel]:
    """Both with time running backward. The motion model is the same in either direction."""

    def backward(by_time: np.ndarray) -> np.ndarray:
        return by_time[::-1].copy()

    def backward_gaps(by_gap: np.ndarray) -> np.ndarray:
        return np.roll(by_gap[::-1], 1)  # a gap belongs to the time after it

    reversed_mission = mission._replace(
        rises=backward(mission.rises),
        gaps=backward_gaps(mission.gaps),
        silent=backward_gaps(mission.silent),
        elapsed=backward(mission.elapsed),
        slow_basis=backward(mission.slow_basis),
        arrivals=backward(mission.arrivals),
        counts=backward(mission.counts),
        slots=backward(mission.slots),
        corrections=backward(mission.corrections),
        active=backward(mission.active),
        cutoffs=backward(mission.cutoffs),
        fixes=backward(mission.fixes),
    )
    reversed_sensor = sensor._replace(
        audibility=backward(sensor.audibility),
        clutter=backward(sensor.clutter),
        pair_factors=backward(sensor.pair_factors),
        sent=backward(sensor.sent),
    )
    return reversed_mission, reversed_sensor
