"""Live scans as observations, by the same steps as a record's, in a setting that is fixed beforehand.

A dataset that has rows gives that setting as it does for a batch run. One that has none does not show what its sensors
measure, nor how often they look. So the first scans are kept as a sample, and the setting is made anew from it whenever
a scan shows more of that.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Ints
from ...core.clock import LONGEST_FILLED_GAP, STEP_TOLERANCE, seconds
from ...core.dataset import Dataset
from ...core.errors import InputError, unknown, warn
from ...core.frames import SEPARATION
from ...core.stepping import Columns
from ...toolkit.geometry import EquidistantChart
from . import locating
from .assembling import SETTING, Assembler
from .locating import Located
from .measuring import LARGEST_READING, Measured, measure
from .observations import Observations
from .observing import observe
from .parts import motion_of, sensors_of
from .rows import Rows
from .scanning import NO_SENSOR, Schedule
from .sensing import has_any
from .turning import next_north

Looks = dict[str, Ints]  # the sensors that looked at one time, each with the numbers of its rows


class Stream:
    """That of `core.stepping`.

    Attributes:
        periods: Those of the sensors whose rows may each have their own time, by name.
    """

    def __init__(self, dataset: Dataset) -> None:
        self.dataset = dataset
        self.sample: dict[float, tuple[Columns, Looks]] = {}  # by time
        self.filled_columns: dict[str, set[str]] = {}  # in the sample, by sensor
        self.warnings: set[str] = set()
        scans = dataset.tables.get("scans", pd.DataFrame({"time": np.zeros(0)}))
        order = np.argsort(seconds(scans["time"]), kind="stable")
        self.listed_times = seconds(scans["time"])[order]
        self.listed_names = scans["sensor"].to_numpy()[order] if has_any(dataset, "scans", "sensor") else None
        self._settle(observe(dataset, is_sample=True) if dataset.observed.empty else dataset.observations)

    def _settle(self, data: Observations) -> None:
        self.data = data
        self.chart = EquidistantChart(data.space, data.origin)
        motion = motion_of({"sigma_a": 1.0} | data.model.stated(), data.dimensions, data.step, data.box)
        self.sensors = sensors_of(data.sensors.measures, data.sensors.stated, motion.state, data.box)
        self.assembler = Assembler({name: getattr(data, name) for name in SETTING}, self.sensors, like=data)
        self.look_counts = np.bincount(data.scans.sensor + 1, minlength=len(self.sensors) + 1)[1:]
        self.periods = _periods(data)
        self.plain_columns = [_plain_columns(data, index) for index in range(len(self.sensors))]
        self.is_step_known = bool(data.model.step or len(self.listed_times) or not data.is_sample)

    def observe(self, time: float, rows: Columns | None, **tables: Columns) -> Observations:
        """The sensors that looked are those of the rows and of `scans.csv`; or all, if neither names any."""
        for name in tables:
            raise InputError(f"a scan takes no table {name}; the dataset's own is used")
        if rows and self.data.is_sample and not self.sample and {"lat", "lon"} <= rows.keys():
            self._add_to_sample(time, rows, self._looks(time, rows))  # only the rows may show that it is the globe
        looks = self._looks(time, rows)
        table = Rows.of_scan(time, rows or {})
        if self.data.is_sample and self._shows_more(table, looks):
            self._add_to_sample(time, rows or {}, looks)
            looks = self._looks(time, rows)

        measured = []
        found = []
        looking: list[int] = []
        scan_of_detection = np.zeros(len(table.numbers), np.int64)
        for index, name in enumerate(self.data.sensors.names):
            its_rows = looks.get(name, table.numbers[:0])
            measured.append(self._measured(table.take(its_rows), index))
            found.append(self._located(measured[-1], index))
            if name in looks:
                scan_of_detection[its_rows] = len(looking)
                looking.append(index)
        sensor = np.array(looking or [NO_SENSOR])
        schedule = Schedule(np.full(len(sensor), time), sensor, scan_of_detection, [])
        data = self.assembler.assemble(table, measured, found, schedule)
        self._check(table, data)
        return data

    def skipped_times(self, last: float, time: float) -> Sequence[float]:
        """Those of `scans.csv`; or without that, those that a lone sensor's regular schedule has between the two."""
        if len(self.listed_times):
            margin = 0.0 if not self.periods else min(self.periods.values()) / 2  # for scans at their rows' times
            first, end = self.listed_times.searchsorted([np.nextafter(last + margin, np.inf), time - margin])
            return [] if end <= first else list(dict.fromkeys(self.listed_times[first:end].tolist()))
        if not self.is_step_known and self.look_counts.max() < 2:
            return []
        steps = (time - last) / self.data.step
        self._warn_of_another_step(steps)
        count = round(steps)
        if count < 2 or count >= LONGEST_FILLED_GAP or abs(steps - count) > STEP_TOLERANCE:
            return []
        return [last + (time - last) / count * n for n in range(1, count)]

    def end_of_turn(
        self, sensor: str, time: float, plots: Mapping[str, Sequence[Any]], *, is_first: bool = False
    ) -> float | None:
        """When an antenna next ends a turn: by `scans.csv`, or else by the bearings of some recent `plots`.

        It is None if neither shows that; or if the plots are the first, and may as well be a frame with jitter.
        """
        period = self.periods[sensor]
        times = np.array(plots["time"])
        bearings = np.array(plots.get("bearing", plots.get("relative_bearing", times * np.nan)), np.float64)
        north = next_north(times, bearings, period, time)
        inner_times = np.sort(times)[1:-1]  # since one stray time shows nothing
        is_spread = len(inner_times) > 0 and np.ptp(inner_times) > period / SEPARATION
        if is_first and north is None and not is_spread:
            return None

        first, end = self.listed_times.searchsorted([time, time + period])
        for place in range(first, end):
            if self.listed_names is None or self.listed_names[place] == sensor:
                return float(self.listed_times[place])
        return north

    def _warn_of_another_step(self, steps: float) -> None:
        is_unlike = steps > SEPARATION**2 or (steps < 1 / SEPARATION and len(self.sensors) == 1)
        if is_unlike and not self.is_step_known:
            self._warn_once(
                f"the first two scans made the step {self.data.step:.3g}, but a later gap is far from that; state step "
                "under [model], or period if each row has its own time"
            )

    def _warn_once(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.add(message)
            warn(message)

    def _looks(self, time: float, rows: Columns | None) -> Looks:
        names = self.data.sensors.names
        count = len(next(iter(rows.values()))) if rows else 0
        none = np.zeros(0, np.int64)
        first = self.listed_times.searchsorted(time)
        end = self.listed_times.searchsorted(time, "right")
        looks: Looks = {}
        if end > first:
            looks = dict.fromkeys(names if self.listed_names is None else self.listed_names[first:end], none)
        if rows is None or not count:
            return looks if looks or rows is None else dict.fromkeys(names, none)

        cells = rows.get("sensor")
        if cells is None or not any(cells):
            if len(names) > 1:
                raise InputError(f"it needs a sensor, since there are {len(names)}")
            return {names[0]: np.arange(count)}
        looks.pop("", None)
        for name in set(cells):
            if not name or (name not in names and (not self.data.is_sample or "sensors" in self.dataset.tables)):
                raise InputError(unknown("sensor", name, names))
            looks[name] = (cells == name).nonzero()[0]
        return looks

    def _shows_more(self, table: Rows, looks: Looks) -> bool:
        """Whether a sensor is new, measures something new, or looks for the second time."""
        sensors = self.data.sensors
        has_first_classes = table.classes is not None and self.data.classes is None
        has_first_features = table.features is not None and self.data.features is None
        if len(table.numbers) and (has_first_classes or has_first_features):
            return True
        for name, rows in looks.items():
            if name not in sensors.names:
                return True
            index = sensors.names.index(name)
            if self.look_counts[index] < 2 and not self.is_step_known:
                return True
            for column in table.columns.keys() - self.filled_columns.get(name, set()) - {"time"}:
                if not np.isnan(table.columns[column][rows]).all():
                    return True
        return False

    def _add_to_sample(self, time: float, rows: Columns, looks: Looks) -> None:
        sample = self.sample | {time: (rows, looks)}
        detections = []
        scans = []
        for its_time, (its_rows, its_looks) in sample.items():
            detections.append(pd.DataFrame(its_rows).assign(time=its_time))
            scans.append(pd.DataFrame({"time": its_time, "sensor": list(its_looks)}))
        drawn = {"detections": pd.concat(detections, ignore_index=True)}
        if not len(self.listed_times):
            drawn["scans"] = pd.concat(scans, ignore_index=True)
        dataset = self.dataset
        for table in drawn.values():
            table["time"] = dataset.clock.column(table["time"].to_numpy(np.float64))
        if "scans" in drawn and any(drawn["scans"]["sensor"]):
            drawn["scans"] = drawn["scans"][drawn["scans"]["sensor"] != ""]

        model = dataset.model.stated()
        if len(self.periods) == len(self.sensors):
            model.setdefault("step", max(self.periods.values()))
        unobserved = Dataset(dataset.problem, dataset.tables | drawn, model, name=dataset.name, simulate={})
        if unobserved.skipped:
            raise InputError("it holds no measurement")
        data = observe(unobserved.usable, is_sample=True)
        if len(self.data.points) and data.dimensions != self.data.dimensions:
            raise InputError("it has a height, and the first rows had none")
        self.sample = sample
        for name, numbers in looks.items():
            filled = {column for column, cells in rows.items() if pd.notna(cells[numbers]).any()}
            self.filled_columns[name] = self.filled_columns.get(name, set()) | filled
        self._settle(data)

    def _measured(self, table: Rows, index: int) -> Measured:
        """With the readings that the sensor has in the setting, so with NaN for any that these rows lack."""
        sensors = self.data.sensors
        measures = sensors.measures[index]
        platform = self.data.platforms[index]
        if not len(table.numbers):
            times = table.columns["time"]
            return Measured(
                table.numbers, measures, np.zeros((0, len(measures))), None, times, times, platform.poses[:0]
            )
        if table.columns.keys() == self.plain_columns[index]:
            values = np.array([table.columns[name] for name in measures]).T.copy()
            if np.abs(values).max() < LARGEST_READING:
                times = table.columns["time"]
                return Measured(table.numbers, measures, values, None, times, times, platform.at(times))
        detections = measure(table, self.chart, dict(sensors.stated[index]), platform)
        if detections.measures == measures:
            return detections

        for name in set(detections.measures) - set(measures):
            self._warn_once(f"{name} is not used, since this sensor's rows in {self.dataset.name} do not have it")
        values = np.column_stack([detections.column(name) for name in measures])
        row_noise = None
        if detections.row_noise is not None:
            known = [name for name in detections.measures if name in measures]
            old = [detections.measures.index(name) for name in known]
            new = [measures.index(name) for name in known]
            row_noise = np.where(np.eye(len(measures)) > 0, np.nan, np.zeros((len(values), 1, 1)))
            row_noise[:, np.c_[new], new] = detections.row_noise[:, np.c_[old], old]
        return detections._replace(measures=measures, values=values, row_noise=row_noise)

    def _located(self, detections: Measured, index: int) -> Located:
        sensor = self.sensors[index]
        region = self.data.region
        if not len(detections.rows):
            return Located(np.zeros((0, len(region))), np.zeros((0, 2)), np.zeros(0, bool))
        converted = locating.convert(detections, sensor, len(region))
        if converted.located.all():
            return converted
        if np.isnan(detections.values).all(axis=1).any():
            raise InputError(f"it has none of {', '.join(detections.measures)}")
        if sensor.linear and len(sensor.before_shape) == len(region):
            raise InputError(f"it lacks one of {', '.join(sensor.before_shape)}")
        if np.count_nonzero(~self.assembler.depends_on_motion[index]) < len(region):  # no search could locate these
            return converted._replace(points=np.tile(region.mean(axis=1), (len(detections.rows), 1)))
        return locating.invert(detections, sensor, converted, region)

    def _check(self, table: Rows, data: Observations) -> None:
        """What a record's rows are checked for together."""
        if len(data.points) and (data.sizes is None) != (self.data.sizes is None):
            raise InputError("it has no box, and the first rows had" if data.sizes is None else "only it has a box")
        for name, platform in zip(self.data.sensors.names, self.data.platforms, strict=True):
            if len(platform.times) > 1 and data.scans.times[0] > platform.times[-1] + self.data.step:
                self._warn_once(f"the path of {name} in sensors.csv has ended, so it is taken to stand still there")
        if len(data.points) and np.abs(data.readings.lags).max() > self.data.step:
            lags = (table.columns["time"] - data.scans.times[0]) / self.data.step
            table.reject("time", (lags > 1) | (lags < -2), "its own time, {}, is far from its scan's")


def _plain_columns(data: Observations, index: int) -> set[str] | None:
    """The numeric columns of a sensor's scan whose cells are its readings as they stand; None if they never are."""
    measures = set(data.sensors.measures[index])
    has_offset = any(key.startswith("offset_") for key in data.sensors.stated[index])
    if data.space.geographic or has_offset or not measures <= {"x", "y", "z", "range", "bearing", "range_rate"}:
        return None
    return None if {"x", "range"} <= measures or {"x", "bearing"} <= measures else {"time", *measures}


def _periods(data: Observations) -> dict[str, float]:
    """A sensor's stated period; or else, if the record shows jitter in its times, the usual gap between its scans."""
    periods = {}
    for index, (name, view) in enumerate(zip(data.sensors.names, data.sensors.views, strict=True)):
        delay = data.sensors.stated[index].get("offset_time", 0.0)
        gaps = np.diff(data.scans.times[data.scans.sensor == index])
        if view.period is not None:
            periods[name] = view.period
        elif len(gaps) and not np.allclose(data.readings.lags[data.sensor == index], -delay, rtol=0, atol=1e-6):
            periods[name] = float(np.median(gaps))
    return periods
