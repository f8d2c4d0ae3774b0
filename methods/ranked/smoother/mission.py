"""A recording in the smoother's own units, and the unknowns that go with it.

Arrival times count in stated sigmas, lengths in the distance that a signal covers in one of those, and time in
usual steps between cycles. So every number is near 1, whether the data are in metres or in a unit square.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.compiled import lean_inline
from workbench.problems import ranked
from workbench.toolkit.geometry import Chart, Sites, range_to

from . import tuned
from .reception import Curve

# The calibration is one vector. It starts with the relative excess of all travel times and the float's clock drift
# over the whole mission. Three blocks follow, with a value for each beacon: its offset beyond the listed one at
# the start, its drift over the mission, and the further excess of travel time on its path, through other water.
SLOWNESS = 0
FLOAT_DRIFT = 1
OFFSETS = 2
RECEIVER, STEADY = -1, -2  # in place of a beacon's index, for a clock that steps: the receiver's, and none


class Mission(NamedTuple):
    """What kernels read. Its n times are the cycles and the fixes together; s beacons; up to r arrivals a cycle."""

    sites: Sites  # the beacons
    rises: Floats  # (n, s) their heights above the receiver
    sent: Floats  # (s,) listed transmit times, with offsets
    gaps: Floats  # (n,) since the time before
    silent: Bools  # (n,) whether that gap is part of a silence, with no arrivals for several steps
    elapsed: Floats  # (n,) from 0 to 1
    arrivals: Floats  # (n, r)
    counts: Ints  # (n,)
    slots: Ints  # (n, r)
    corrections: Ints  # (n, r)
    active: Bools  # (n, s) in service, in a cycle that has arrivals
    opens: float  # the window's start
    closes: float  # and its end
    cutoffs: Floats  # (n,) a later signal is not stored
    fixes: Floats  # (n, 2), NaN where there is none
    fix_variance: float


class Sensing(NamedTuple):
    """How signals are received, as the filter and the labeller need it."""

    sigma: float
    curve: Curve
    audibility: Floats  # (n, s) a factor on that chance
    clutter: Floats  # (n, r) the weight of "this arrival is no signal", as a density
    clutter_rate: float  # in a cycle
    overlap: Floats  # (n, r, r) a factor on two arrivals both being signals; see `clutter.py`
    slowness: Floats  # (s,) the relative excess of travel times
    sent: Floats  # (n, s) transmit times, on the float's clock


@dataclass(frozen=True)
class Units:
    """The way back to the data's own terms."""

    chart: Chart
    sigma: float
    step: float
    times: Floats  # (n,)
    cycles: Ints  # where the data's cycles are among `times`


def by_beacon(calibration: np.ndarray) -> np.ndarray:
    """The offsets, drifts and paths of calibrations (..., 2 + 3 s), as (3, ..., s)."""
    return np.array(np.split(calibration[..., OFFSETS:], 3, axis=-1))


@lean_inline
def slant_range(mission: Mission, t: int, beacon: int, x: float, y: float) -> tuple[float, float, float]:
    """A beacon's range from a place at time t, and its slopes by x and y."""
    level, east, north = range_to(mission.sites, beacon, x, y)
    distance = math.sqrt(level**2 + mission.rises[t, beacon] ** 2) + 1e-300
    return distance, east * level / distance, north * level / distance


def prepare(data: ranked.Observations, fix_sigma: float | None) -> tuple[Mission, Units]:
    """`fix_sigma` is the error of a fix on each axis, in the data's unit, or None for the default."""
    model = data.model
    chart = Chart(data.space, data.fixes[0], model.sigma * model.signal_speed)
    times = np.union1d(data.times, data.fix_times)
    cycles = np.searchsorted(times, data.times)
    step = data.step if len(data.times) > 1 else float(np.ptp(times)) or 1.0

    def spread(values: np.ndarray, fill: float) -> np.ndarray:
        everywhere = np.full((len(times), *values.shape[1:]), fill, values.dtype)
        everywhere[cycles] = values
        return everywhere

    fixes = np.full((len(times), 2), np.nan)
    fixes[np.searchsorted(times, data.fix_times)] = chart.flatten(data.fixes)
    heard = np.concatenate([times[:1], data.times[data.counts > 0], times[-1:]])
    silent = np.diff(heard, prepend=times[0])[np.searchsorted(heard, times)] > tuned.SILENCE * step
    mission = Mission(
        sites=chart.sites(data.beacons),
        rises=spread(data.rises / chart.unit, 0.0),
        sent=(data.transmit + data.offset) / model.sigma,
        gaps=np.diff(times, prepend=times[0]) / step,
        silent=silent,
        elapsed=(times - times[0]) / (np.ptp(times) or 1.0),
        arrivals=spread(data.arrivals / model.sigma, np.nan),
        counts=spread(data.counts, 0),
        slots=spread(data.slots * (model.ranking == "strongest"), 0),
        corrections=spread(data.corrections, ranked.FREE),
        active=spread(data.active & (data.counts > 0)[:, None], False),
        opens=model.window[0] / model.sigma,
        closes=model.window[1] / model.sigma,
        cutoffs=spread(data.cutoffs / model.sigma, model.window[1] / model.sigma),
        fixes=fixes,
        fix_variance=(tuned.FIX_ERROR if fix_sigma is None else fix_sigma / chart.unit) ** 2,
    )
    return mission, Units(chart, model.sigma, step, times, cycles)


def reverse(mission: Mission, sensing: Sensing) -> tuple[Mission, Sensing]:
    """The same with time running backward, under which the motion model does not change."""
    by_time = ("rises", "elapsed", "arrivals", "counts", "slots", "corrections", "active", "cutoffs", "fixes")
    flipped = {name: getattr(mission, name)[::-1].copy() for name in by_time}
    flipped |= {name: np.roll(getattr(mission, name)[::-1], 1) for name in ("gaps", "silent")}
    heard = {name: getattr(sensing, name)[::-1].copy() for name in ("audibility", "clutter", "overlap", "sent")}
    return mission._replace(**flipped), sensing._replace(**heard)
