"""When estimates are wanted, and how fast the robots move, where `[model]` does not say.

Both are read from the ranges that are measured again and again on one link, that is, between one pair of nodes: the
step from the time between them, and the speed from how much they change. Odometry, if there is any, gives a better
speed.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ...core.dataset import Dataset
from ...core.errors import check_limit
from .poses import Odometry, Starts

MOST_POSITIONS = 2_000_000  # robots times steps
SPEED_LAGS = (8, 4, 2, 1)  # ranges of a link; over a longer lag, the motion stands out more from the noise
SPEED_PER_RANGE_RATE = 1.5  # a range shows only the part of a motion that is along it


class LinkSeries(NamedTuple):
    """m ranges, by link and then by time.

    Attributes:
        links: (m,) a number for each pair of nodes.
        times: (m,).
        ranges: (m,).
    """

    links: Ints
    times: Floats
    ranges: Floats

    def repeats(self, lag: int) -> Bools:
        """(m - lag,) whether the range that comes `lag` rows later is of the same link, and at a later time."""
        same_link = self.links[lag:] == self.links[:-lag]
        return np.asarray(same_link & (self.times[lag:] > self.times[:-lag]))


class Schedule(NamedTuple):
    """The fields of `Observations` that have these names."""

    grid: Floats
    step: float
    speed: float


def by_link(ends: Ints, times: Floats, ranges: Floats, node_count: int) -> LinkSeries:
    """Sort the ranges (m,), whose nodes are `ends` (m, 2)."""
    links = ends[:, 0] * node_count + ends[:, 1]
    order = np.lexsort((times, links))
    return LinkSeries(links[order], times[order], ranges[order])


def plan(
    dataset: Dataset, series: LinkSeries, odometry: Odometry | None, starts: Starts | None, robot_count: int
) -> Schedule:
    """Evenly spaced times that span the record. A static network has only one, unless a `step` is given."""
    model = dataset.model
    times = _recorded_times(dataset, series, odometry, starts)
    duration = float(np.ptp(times)) if len(times) else 0.0
    step = model.step or _usual_interval(series, odometry) or duration or 1.0

    speed = model.target_speed
    if speed is None:
        speed = _speed_by_odometry(odometry) or _speed_by_ranges(series, step)
        if duration:
            dataset.warnings.append(f"target_speed is not set, so it is taken as {speed:.3g}")

    is_static = speed == 0 and model.step is None
    count = 1 if is_static else int(np.ceil(duration / step - 1e-6)) + 1
    what = f"{dataset.where('ranges')}: the positions of {robot_count} robots at {count:,} times"
    check_limit(what, count * robot_count, MOST_POSITIONS, "check the unit of time, or raise step")
    if count > 20 * (len(np.unique(times)) + 5):
        dataset.warnings.append(f"almost none of the {count:,} steps has a range; check the unit of time, and step")

    grid = times.min() + step * np.arange(count) if len(times) else np.zeros(0)
    return Schedule(grid, step, speed)


def _recorded_times(dataset: Dataset, series: LinkSeries, odometry: Odometry | None, starts: Starts | None) -> Floats:
    """All that the grid must span. When a static network's poses were taken matters only if it has nothing else."""
    times = series.times
    if odometry is not None:
        times = np.concatenate([times, odometry.times])
    if starts is not None and (dataset.model.target_speed != 0 or not len(times)):
        times = np.concatenate([times, starts.times])
    return times


def _usual_interval(series: LinkSeries, odometry: Odometry | None) -> float | None:
    """The median time between a link's ranges, or else that of a move."""
    intervals = np.diff(series.times)[series.repeats(lag=1)]
    if not len(intervals) and odometry is not None:
        durations = odometry.times - odometry.since
        intervals = durations[durations > 0]
    if not len(intervals):
        return None
    return float(np.quantile(intervals, 0.5, method="lower"))


def _speed_by_odometry(odometry: Odometry | None) -> float:
    """The distance driven over the time that it took; 0 if that is not known."""
    if odometry is None:
        return 0.0
    duration = float(np.sum(odometry.times - odometry.since))
    forward, left, _ = odometry.moves.T
    distance = float(np.hypot(forward, left).sum())
    return distance / duration if duration else 0.0


def _speed_by_ranges(series: LinkSeries, step: float) -> float:
    """From the median rate at which ranges change, over the longest lag that the record has; 0 if none is repeated."""
    if not series.repeats(lag=1).any():
        return 0.0
    lag = next(lag for lag in SPEED_LAGS if series.repeats(lag).any())
    changes = np.abs(series.ranges[lag:] - series.ranges[:-lag])
    durations = np.maximum(series.times[lag:] - series.times[:-lag], step)
    rates = (changes / durations)[series.repeats(lag)]
    return SPEED_PER_RANGE_RATE * float(np.median(rates))
