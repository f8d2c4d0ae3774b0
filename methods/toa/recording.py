"""A recording as every method works on it: on a chart, about its own origin, and in units in which the speed is 1.

Only arrivals of one tag can belong together. So the tags are laid end to end in time, each in a stretch of its own,
and no method needs to know of them.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from workbench import Estimate, InputError
from workbench.arrays import Floats, Ints
from workbench.compiled import lean_inline
from workbench.problems import toa
from workbench.toolkit.geometry import MEAN_RADIUS, Chart

FEWEST_SENSORS = 4  # three arrivals fit some event, whatever they are
TAG_GAP = 4, 100  # crossings of the array, and sigmas: neither an event nor a fitted clock reaches across it


class FlatMap(Chart):
    """The chart that keeps distances and bearings from its centre, so that a small array can be taken to be flat."""

    def flatten(self, positions: Floats) -> Floats:
        return self.space.displacement(self.centre, positions) / self.unit

    def restore(self, points: Floats) -> Floats:
        return self.space.move(self.centre, points * self.unit)


@dataclass(frozen=True)
class Recording:
    """Lengths are travel times, at the stated speed.

    Attributes:
        chart: About the sensors' mean. It is a `FlatMap` unless paths are measured on the globe itself.
        sites: (s, 3) the sensors' east, north and up.
        epoch: The time of the first arrival.
        elapsed: For each row of `arrivals.csv`, its time since then, with any correction.
        shifts: For each tag, what is added to `elapsed` to put it in the tag's stretch.
        times: (n,) the distinct arrivals in their stretches, by sensor and then by time.
        starts: (s + 1,) where each sensor's arrivals start in `times`.
        rows: For each row of `arrivals.csv`, its place in `times`.
    """

    data: toa.Observations
    chart: Chart
    sites: Floats
    epoch: float
    elapsed: Floats
    shifts: Floats
    times: Floats
    starts: Ints
    rows: Ints

    @classmethod
    def of(cls, data: toa.Observations, elapsed: Floats | None = None, chart: Chart | None = None) -> "Recording":
        chart = chart or FlatMap(data.space, data.space.centre(data.sensors), data.model.signal_speed)
        up = np.zeros(len(data.names)) if data.heights is None else data.heights / chart.unit
        sites = np.column_stack([chart.flatten(data.sensors), up])
        _check_geometry(sites, data.model.sigma)
        epoch = float(data.times.min()) if len(data.times) else 0.0
        if elapsed is None:
            elapsed = data.times - epoch + (0 if data.remainders is None else data.remainders)
        shifts = _shifts(data, elapsed, float(np.linalg.norm(np.ptp(sites, axis=0))))
        laid = elapsed if data.tag is None else elapsed + shifts[data.tag]
        order = np.lexsort((laid, data.sensor))
        times = laid[order]
        sensor = data.sensor[order]
        distinct = (np.diff(times, prepend=-1) != 0) | (np.diff(sensor, prepend=-1) != 0)
        rows = np.empty(len(order), np.int64)
        rows[order] = np.cumsum(distinct) - 1
        starts = np.searchsorted(sensor[distinct], np.arange(len(sites) + 1))
        return cls(data, chart, sites, epoch, elapsed, shifts, times[distinct], starts, rows)

    def part(self, rows: Ints) -> "Recording":
        """Some rows of `arrivals.csv` alone."""
        columns = {name: getattr(self.data, name) for name in ("times", "sensor", "phase", "tag", "remainders")}
        chosen = {name: column[rows] for name, column in columns.items() if column is not None}
        return Recording.of(replace(self.data, **chosen), self.elapsed[rows], self.chart)

    def retimed(self, elapsed: Floats) -> "Recording":
        return Recording.of(self.data, elapsed, self.chart)

    def on_the_globe(self) -> "Recording":
        """The same on a chart that measures true paths, which is slower."""
        return Recording.of(self.data, self.elapsed, Chart(self.chart.space, self.chart.centre, self.chart.unit))

    @property
    def curved(self) -> bool:
        return not isinstance(self.chart, FlatMap)

    @cached_property
    def sensor(self) -> Ints:
        """(n,) the sensor of each of `times`."""
        return np.repeat(np.arange(len(self.sites)), np.diff(self.starts))

    @cached_property
    def row(self) -> Ints:
        """(n,) the first row of each of `times`."""
        return np.unique(self.rows, return_index=True)[1]

    @cached_property
    def tag(self) -> Ints:
        """(n,) the tag of each of `times`."""
        return np.zeros(len(self.times), np.int64) if self.data.tag is None else self.data.tag[self.row]

    @cached_property
    def live(self) -> int:
        """The number of sensors that recorded something."""
        return int(np.count_nonzero(np.diff(self.starts)))

    @cached_property
    def distances(self) -> Floats:
        """(s, s) between the sensors."""
        return np.asarray(np.linalg.norm(self.sites[:, None] - self.sites, axis=-1))

    @cached_property
    def diameter(self) -> float:
        return float(self.distances.max())

    @cached_property
    def duration(self) -> float:
        """How long the sensors listened, as far as the arrivals tell."""
        return max(float(self.times.max(initial=0)), self.diameter)

    @property
    def flat_error(self) -> float:
        """In sigmas, about the most by which a path on a flat map differs from that on the globe."""
        height = max(np.abs(self.sites[:, 2]).max(), np.abs(self.data.model.heights or 0).max() / self.chart.unit)
        radius = MEAN_RADIUS / self.chart.unit
        error = self.diameter * ((self.diameter / radius) ** 2 / 24 + height / radius)
        return float(error / self.data.model.sigma * self.data.space.geographic)

    def tags_at(self, times: Floats) -> Ints:
        """The tag whose stretch is nearest to each time."""
        if self.data.tag is None:
            return np.zeros(len(times), np.int64)
        order = np.argsort(self.times)
        between = (self.times[order[1:]] + self.times[order[:-1]]) / 2
        return np.asarray(self.tag[order[np.searchsorted(between, times)]])

    def estimate(
        self, events: Floats, picks: Ints | None, remarks: dict[str, np.ndarray] | None = None, **columns: np.ndarray
    ) -> Estimate:
        """From `events` (e, 3) of x, y, time, and `picks` (e, k) of each one's arrivals, or -1.

        `remarks` are further columns of the associations, and `columns` of the events.
        """
        data = self.data
        tags = self.tags_at(events[:, 2]) if picks is None else self.tag[picks.max(axis=1)]
        elapsed = events[:, 2] - self.shifts[tags]
        times = elapsed + self.epoch
        order = np.argsort(elapsed, kind="stable")
        if data.tag is not None:
            columns = {"tag": np.array(data.tags)[tags]} | columns
        if data.remainders is not None:
            columns["time_remainder"] = self.epoch - times + elapsed
        names = np.arange(len(order)).astype(str)
        places = self.chart.restore(events[order, :2])
        columns = {name: values[order] for name, values in columns.items()}
        estimate = Estimate.from_arrays(data.space, times[order], places, names, **columns)
        if picks is not None:
            labels = np.full(len(self.times) + 1, "", object)
            labels[picks[order]] = names[:, None]
            estimate.associations = pd.DataFrame({"label": self.by_row(labels, "")} | (remarks or {}), copy=False)
        return estimate

    def by_row(self, values: np.ndarray, fill: object) -> np.ndarray:
        """Values of `times` in the order of `arrivals.csv`; a repeated row gets `fill`."""
        column = np.full(len(self.rows), fill, values.dtype)
        column[self.row] = values[: len(self.row)]
        return column


@lean_inline
def first_after(times: Floats, low: int, high: int, time: float) -> int:
    """The first index in [low, high) whose time is at least `time`, or `high`."""
    while low < high:
        middle = (low + high) >> 1
        if times[middle] < time:
            low = middle + 1
        else:
            high = middle
    return low


@lean_inline
def nearest(times: Floats, low: int, high: int, time: float) -> int:
    """The index in [low, high) whose time is nearest, or -1 if there is none."""
    index = first_after(times, low, high, time)
    if index > low and (index == high or time - times[index - 1] < times[index] - time):
        return index - 1
    return index if index < high else -1


def _shifts(data: toa.Observations, elapsed: Floats, crossing: float) -> Floats:
    if data.tag is None:
        return np.zeros(1)
    spans = pd.Series(elapsed).groupby(data.tag).agg(["min", "max"]).reindex(range(len(data.tags)), fill_value=0.0)
    slowest = min([data.model.signal_speed, *(data.model.phase_speeds or {}).values()])
    gap = TAG_GAP[0] * crossing * data.model.signal_speed / slowest + TAG_GAP[1] * data.model.sigma
    ends = np.cumsum((spans["max"] - spans["min"]).to_numpy() + gap) - gap
    return np.asarray(ends - spans["max"].to_numpy())


def _check_geometry(sites: Floats, sigma: float) -> None:
    if len(sites) < FEWEST_SENSORS:
        raise InputError(
            f"it has {len(sites)} sensors and needs {FEWEST_SENSORS}: three arrivals fit an event whether or not "
            "they belong together"
        )
    length, width = np.ptp(sites[:, :2] @ np.linalg.svd(sites[:, :2], full_matrices=False)[2].T, axis=0)
    if length < 2 * sigma:
        raise InputError(
            f"the signal crosses the whole array in {length:.3g} s, which sigma = {sigma:g} s cannot resolve; "
            "check the units of the positions, signal_speed and sigma"
        )
    if width < sigma / 2:
        raise InputError(
            "its sensors are collinear, so they cannot tell on which side of their line an event is; "
            "add a sensor off the line"
        )
