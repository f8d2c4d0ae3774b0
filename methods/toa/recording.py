"""A recording as every method works on it: on a chart, about its own origin, and in units in which the speed is 1.

Only arrivals of one tag can belong together. So the tags are laid end to end in time, each in a stretch of its own,
and no method needs to know of them.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from workbench import Estimate, InputError
from workbench.arrays import Bools, Floats, Ints
from workbench.problems import toa
from workbench.toolkit.geometry import MEAN_RADIUS, Chart, EquidistantChart

from .lookup import nearest_indices

FEWEST_SENSORS = 4  # three arrivals fit some event, whatever they are

# The gap between two tags' stretches is the sum of these, so that neither an event nor a fitted clock reaches across.
_GAP_CROSSINGS = 4  # times that the slowest signal takes to cross the array
_GAP_SIGMAS = 100


@dataclass(frozen=True)
class Recording:
    """The n distinct arrivals at s sensors. Lengths are travel times, at the stated speed.

    Attributes:
        data: The observations, as the problem gives them.
        chart: About the sensors' mean. It is an `EquidistantChart` unless paths are measured on the globe itself.
        sites: (s, 3) the sensors' east, north and up.
        epoch: The time of the first arrival.
        elapsed: For each row of `arrivals.csv`, its time since the epoch, with any correction.
        tag_shifts: For each tag, what is added to `elapsed` to put it in the tag's stretch.
        times: (n,) the distinct arrivals in their stretches, by sensor and then by time.
        starts: (s + 1,) where each sensor's arrivals start in `times`.
        arrival_of_row: For each row of `arrivals.csv`, its index in `times`. Repeated rows share one, and a row that
            is left out has -1.
    """

    data: toa.Observations
    chart: Chart
    sites: Floats
    epoch: float
    elapsed: Floats
    tag_shifts: Floats
    times: Floats
    starts: Ints
    arrival_of_row: Ints

    @classmethod
    def of(cls, data: toa.Observations, elapsed: Floats | None = None, chart: Chart | None = None) -> "Recording":
        """The recording of these observations; by default with their own times, and on a flat chart."""
        if chart is None:
            chart = EquidistantChart(data.space, data.space.centre(data.sensors), data.model.signal_speed)
        up = np.zeros(len(data.names)) if data.heights is None else data.heights / chart.unit
        sites = np.column_stack([chart.flatten(data.sensors), up])
        _check_geometry(sites, data.model.sigma)

        epoch = float(data.times.min()) if len(data.times) else 0.0
        if elapsed is None:
            elapsed = data.times - epoch
            if data.remainders is not None:
                elapsed = elapsed + data.remainders
        crossing_time = float(np.linalg.norm(np.ptp(sites, axis=0)))
        tag_shifts = _tag_shifts(data, elapsed, crossing_time)
        shifted = elapsed if data.tag is None else elapsed + tag_shifts[data.tag]

        order = np.lexsort((shifted, data.sensor))
        times = shifted[order]
        sensor = data.sensor[order]
        new_time = np.diff(times, prepend=-1) != 0
        new_sensor = np.diff(sensor, prepend=-1) != 0
        distinct = new_time | new_sensor

        arrival_of_row = np.empty(len(order), np.int64)
        arrival_of_row[order] = np.cumsum(distinct) - 1
        starts = np.searchsorted(sensor[distinct], np.arange(len(sites) + 1))
        return cls(data, chart, sites, epoch, elapsed, tag_shifts, times[distinct], starts, arrival_of_row)

    def part(self, rows: Ints) -> "Recording":
        """The recording of these rows of `arrivals.csv` alone."""
        columns = {}
        for name in ("times", "sensor", "phase", "tag", "remainders"):
            column = getattr(self.data, name)
            if column is not None:
                columns[name] = column[rows]
        return Recording.of(replace(self.data, **columns), self.elapsed[rows], self.chart).without(self.left_out[rows])

    def without(self, rows: Bools) -> "Recording":
        """The same with the arrivals of these rows of `arrivals.csv` left out. They keep their places in `by_row`."""
        if not rows.any():
            return self
        kept = np.ones(len(self.times) + 1, bool)  # the spare entry is that of rows which are left out already
        kept[self.arrival_of_row[rows]] = False
        kept[-1] = False
        kept_before = np.cumsum(kept) - kept
        arrival_of_row = np.where(kept, kept_before, -1)[self.arrival_of_row]
        return replace(
            self, times=self.times[kept[:-1]], starts=kept_before[self.starts], arrival_of_row=arrival_of_row
        )

    def retimed(self, elapsed: Floats) -> "Recording":
        """The same with corrected times, one for each row of `arrivals.csv`."""
        return Recording.of(self.data, elapsed, self.chart).without(self.left_out)

    def on_the_globe(self) -> "Recording":
        """The same on a chart that measures true paths, which is slower."""
        chart = Chart(self.chart.space, self.chart.centre, self.chart.unit)
        return Recording.of(self.data, self.elapsed, chart)

    @property
    def curved(self) -> bool:
        """Whether paths are measured on the globe."""
        return not isinstance(self.chart, EquidistantChart)

    @cached_property
    def counts(self) -> Ints:
        """(s,) the number of arrivals at each sensor."""
        return np.diff(self.starts)

    @cached_property
    def left_out(self) -> Bools:
        """Whether each row of `arrivals.csv` is left out."""
        return self.arrival_of_row < 0

    @cached_property
    def whole_counts(self) -> Ints:
        """(s,) the `counts`, with the rows that are left out."""
        return self.counts + np.bincount(self.data.sensor[self.left_out], minlength=len(self.sites))

    @cached_property
    def sensor(self) -> Ints:
        """(n,) the sensor of each arrival."""
        return np.repeat(np.arange(len(self.sites)), self.counts)

    @cached_property
    def row_of_arrival(self) -> Ints:
        """(n,) each arrival's first row in `arrivals.csv`."""
        arrivals, rows = np.unique(self.arrival_of_row, return_index=True)
        return rows[arrivals >= 0]

    @cached_property
    def tag(self) -> Ints:
        """(n,) the tag of each arrival."""
        if self.data.tag is None:
            return np.zeros(len(self.times), np.int64)
        return self.data.tag[self.row_of_arrival]

    @cached_property
    def live_sensors(self) -> int:
        """The number of sensors that recorded something."""
        return int(np.count_nonzero(self.counts))

    @cached_property
    def distances(self) -> Floats:
        """(s, s) between the sensors."""
        return np.asarray(np.linalg.norm(self.sites[:, None] - self.sites, axis=-1))

    @cached_property
    def diameter(self) -> float:
        """The greatest distance between two sensors, which is the time in which the signal crosses the array."""
        return float(self.distances.max())

    @cached_property
    def radius(self) -> float:
        """The greatest horizontal distance of a sensor from the chart's centre."""
        return float(np.hypot(self.sites[:, 0], self.sites[:, 1]).max())

    @cached_property
    def duration(self) -> float:
        """How long the sensors listened, as far as the arrivals tell."""
        return max(float(self.times.max(initial=0)), self.diameter)

    @property
    def flat_error(self) -> float:
        """In sigmas, about the most by which a path on a flat chart differs from that on the globe."""
        if not self.data.space.geographic:
            return 0.0
        highest_sensor = np.abs(self.sites[:, 2]).max()
        highest_event = np.abs(self.data.model.heights or 0).max() / self.chart.unit
        earth_radius = MEAN_RADIUS / self.chart.unit

        chord_shortening = (self.diameter / earth_radius) ** 2 / 24
        height_lengthening = max(highest_sensor, highest_event) / earth_radius
        error = self.diameter * (chord_shortening + height_lengthening)
        return float(error / self.data.model.sigma)

    def tags_at(self, times: Floats) -> Ints:
        """The tag whose stretch is nearest to each time."""
        if self.data.tag is None:
            return np.zeros(len(times), np.int64)
        order = np.argsort(self.times)
        return self.tag[order[nearest_indices(self.times[order], times)]]

    def tags_of(self, picks: Ints) -> Ints:
        """(e,) the tag of each event, from its arrivals `picks` (e, k), in which -1 is none."""
        return np.asarray(self.tag[picks.max(axis=1)])

    def estimate(
        self, events: Floats, picks: Ints | None, remarks: dict[str, np.ndarray] | None = None, **columns: np.ndarray
    ) -> Estimate:
        """The events in the data's own units, numbered in order of time.

        Args:
            events: (e, 3) x, y and time.
            picks: (e, k) each event's arrivals, or -1. Without them the estimate has no associations.
            remarks: Further columns of the associations.
            columns: Further columns of the events, each (e,).
        """
        data = self.data
        tags = self.tags_at(events[:, 2]) if picks is None else self.tags_of(picks)
        elapsed = events[:, 2] - self.tag_shifts[tags]
        times = elapsed + self.epoch
        if data.tag is not None:
            columns = {"tag": np.array(data.tags)[tags]} | columns
        if data.remainders is not None:
            columns["time_remainder"] = self.epoch - times + elapsed

        order = np.argsort(elapsed, kind="stable")
        names = np.arange(len(order)).astype(str)
        places = self.chart.restore(events[order, :2])
        columns = {name: values[order] for name, values in columns.items()}
        estimate = Estimate.from_arrays(data.space, times[order], places, names, **columns)

        if picks is not None:
            labels = np.full(len(self.times) + 1, "", object)  # the spare entry takes the picks of -1
            labels[picks[order]] = names[:, None]
            associations = {"label": self.by_row(labels, "")} | (remarks or {})
            estimate.associations = pd.DataFrame(associations, copy=False)
        return estimate

    def by_row(self, values: np.ndarray, fill: object) -> np.ndarray:
        """A value for each arrival, in the order of `arrivals.csv`. A row that is repeated or left out gets `fill`."""
        column = np.full(len(self.arrival_of_row), fill, values.dtype)
        column[self.row_of_arrival] = values[: len(self.times)]
        return column


def _tag_shifts(data: toa.Observations, elapsed: Floats, crossing_time: float) -> Floats:
    """What to add to each tag's times, so that the tags follow each other with a gap."""
    if data.tag is None:
        return np.zeros(1)
    spans = pd.Series(elapsed).groupby(data.tag).agg(["min", "max"])
    spans = spans.reindex(range(len(data.tags)), fill_value=0.0)
    firsts = spans["min"].to_numpy()
    lasts = spans["max"].to_numpy()

    model = data.model
    slowest = min([model.signal_speed, *(model.phase_speeds or {}).values()])
    gap = _GAP_CROSSINGS * crossing_time * model.signal_speed / slowest + _GAP_SIGMAS * model.sigma
    shifted_lasts = np.cumsum(lasts - firsts + gap) - gap
    return np.asarray(shifted_lasts - lasts)


def _check_geometry(sites: Floats, sigma: float) -> None:
    """Refuse an array that cannot locate any event."""
    if len(sites) < FEWEST_SENSORS:
        raise InputError(
            f"it has {len(sites)} sensors and needs {FEWEST_SENSORS}: three arrivals fit an event whether or not "
            "they belong together"
        )
    principal_axes = np.linalg.svd(sites[:, :2], full_matrices=False).Vh
    length, width = np.ptp(sites[:, :2] @ principal_axes.T, axis=0)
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
