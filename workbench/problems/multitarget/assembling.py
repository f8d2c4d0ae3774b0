"""The last step to the observations: each sensor's detections are put together, and sorted by scan.

It uses nothing but the rows that it is given and a setting that is fixed. So one scan comes out the same by itself as
it does in a whole record.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.errors import InputError
from ...core.sorting import order_within
from ...models import POSE, Sensor
from . import coverage, locating
from .boxes import box_sizes
from .locating import Located
from .measuring import Measured
from .observations import Observations
from .rows import Rows
from .scanning import Schedule
from .sensor_arrays import Readings, Scans

SETTING = ("space", "model", "origin", "sensors", "platforms", "births", "region", "step", "hindsight", "is_sample")


class Assembler:
    """It makes observations in one setting.

    Args:
        setting: Their fields that `SETTING` names.
        sensors: The models of their sensors.
        like: For live scans, observations whose classes and features each is to have, if only as blanks.
    """

    def __init__(self, setting: Mapping[str, Any], sensors: Sequence[Sensor], like: Observations | None = None) -> None:
        self.setting = setting
        self.sensors = sensors
        self.has_classes = like is not None and like.classes is not None
        self.class_names = () if like is None else like.class_names  # it grows, so that each keeps its number
        self.feature_count = None if like is None or like.features is None else like.features.shape[1]
        self.region: Floats = setting["region"]
        self.volume = np.prod(np.diff(self.region))
        self.are_positions = all(sensor.linear and len(sensor.before_shape) == len(self.region) for sensor in sensors)
        self.widths = []  # of each sensor's clutter, in each reading
        self.depends_on_motion = []
        for sensor, view, platform in zip(sensors, setting["sensors"].views, setting["platforms"], strict=True):
            self.widths.append(coverage.reading_widths(view, sensor.measures, self.region)[: len(sensor.before_shape)])
            if not self.are_positions:
                self.depends_on_motion.append(locating.depends_on_motion(sensor, self.region, platform.poses[0]))

    def assemble(self, table: Rows, measured: list[Measured], found: list[Located], schedule: Schedule) -> Observations:
        """From all the rows, and for each sensor those of its own with their points."""
        points = _gathered(measured, [places.points for places in found])
        readings, uniform = self._readings(measured, found)
        keys = points  # so that no result depends on the order of the rows
        if not readings.located.all():
            keys = np.where(readings.located[:, None], points, np.nansum(readings.values, axis=1, keepdims=True))
        rows = order_within(schedule.scan_of_detection, keys)
        scan = schedule.scan_of_detection[rows]
        times = schedule.times[scan]
        readings = readings.take(rows)
        sizes = box_sizes(table)
        scores = table.complete_column("score")
        features = self._features(table)
        classes = self._classes(table, schedule)
        return Observations(
            points=points[rows],
            times=times,
            scan=scan,
            sensor=schedule.sensor[scan],
            rows=rows,
            sight=_gathered(measured, [places.sight for places in found])[rows],
            sizes=None if sizes is None else sizes[rows],
            scores=None if scores is None else scores[rows],
            classes=None if classes is None else classes[rows],
            class_names=self.class_names,
            features=None if features is None else features[rows],
            uniform=uniform[rows],
            scans=self._scans(schedule),
            readings=replace(readings, lags=readings.lags - times),
            **self.setting,
        )

    def _classes(self, table: Rows, schedule: Schedule) -> Ints | None:
        """(m,) their numbers. Those are given as the classes first appear, so a live run has the same ones."""
        if table.classes is None:
            return np.full(len(table.numbers), -1) if self.has_classes else None
        cells = table.classes.tolist()
        new_names = set(cells) - {"", *self.class_names}
        if new_names:
            appearances = sorted(set(zip(schedule.scan_of_detection.tolist(), cells, strict=True)))
            self.class_names += tuple(dict.fromkeys(name for _, name in appearances if name in new_names))
        numbers = {name: number for number, name in enumerate(self.class_names)}
        return np.array([numbers.get(cell, -1) for cell in cells], np.int64)

    def _features(self, table: Rows) -> Floats | None:
        if self.feature_count is None:
            return table.features
        if table.features is None or not len(table.numbers):
            return np.full((len(table.numbers), self.feature_count), np.nan)
        if table.features.shape[1] != self.feature_count:
            raise InputError(f"it has {table.features.shape[1]} features, and the first rows had {self.feature_count}")
        return table.features

    def _readings(self, measured: list[Measured], found: list[Located]) -> tuple[Readings, Floats]:
        """With each one's time in place of its lag; and `Observations.uniform`."""
        even_densities = []
        densities = []
        for detections, widths, sensor in zip(measured, self.widths, self.sensors, strict=True):
            density = np.exp(~np.isnan(detections.values[:, : len(widths)]) @ -np.log(widths))
            even_densities.append(density)
            if sensor.box is not None:
                density = density * np.exp(sensor.box.log_density(sensor.box.of(detections.values)))
            densities.append(density)
        readings = Readings(
            values=_gathered(measured, [detections.values for detections in measured]),
            lags=_gathered(measured, [detections.times for detections in measured]),
            poses=_gathered(measured, [detections.poses for detections in measured]),
            located=_gathered(measured, [places.located for places in found], fill=False),
            uniform=_gathered(measured, densities),
            row_noise=_row_noise(measured),
        )
        if self.are_positions:
            return readings, _gathered(measured, even_densities)

        jacobians = []
        point_densities = []
        for index, (detections, places) in enumerate(zip(measured, found, strict=True)):
            if not len(detections.rows):
                jacobians.append(np.zeros((*detections.values.shape, len(self.region))))
                point_densities.append(np.zeros(0))
                continue
            its_jacobians = locating.position_jacobians(
                self.sensors[index], places.points, detections.poses, self.region
            )
            its_jacobians[np.isnan(detections.values) | self.depends_on_motion[index]] = 0
            jacobians.append(its_jacobians)
            scaled = its_jacobians / self.widths[index][:, None]  # from readings in a unit cube to points
            stretches = np.sqrt(np.abs(np.linalg.det(scaled.mT @ scaled)))
            point_densities.append(np.where(places.located & (stretches > 0), stretches, 1 / self.volume))
        readings = replace(readings, jacobians=_gathered(measured, jacobians, fill=0.0))
        return readings, _gathered(measured, point_densities)

    def _scans(self, schedule: Schedule) -> Scans:
        poses = np.zeros((len(schedule.times), len(POSE)))
        for index, platform in enumerate(self.setting["platforms"]):
            its_scans = schedule.sensor == index
            poses[its_scans] = platform.at(schedule.times[its_scans])
        starts: Ints = np.zeros(len(schedule.times) + 1, np.int64)
        starts[1:] = np.bincount(schedule.scan_of_detection, minlength=len(schedule.times)).cumsum()
        return Scans(schedule.times, schedule.sensor, starts, poses[:, :2].copy(), poses)


def _row_noise(measured: list[Measured]) -> Floats | None:
    """That of `Readings`."""
    if all(detections.row_noise is None for detections in measured):
        return None
    row_noises = []
    for detections in measured:
        count, e = detections.values.shape
        no_noise = np.broadcast_to(np.where(np.eye(e) > 0, np.nan, 0), (count, e, e))
        row_noises.append(no_noise if detections.row_noise is None else detections.row_noise)
    return _gathered(measured, row_noises, fill=0.0)


def _gathered(measured: list[Measured], parts: list[np.ndarray], fill: float = np.nan) -> np.ndarray:
    """One array in the order of the table, from one for each sensor. Narrower ones are padded."""
    shape = (sum(map(len, parts)), *map(max, zip(*(part.shape[1:] for part in parts), strict=True)))
    for part in parts:
        if part.shape == shape:  # one sensor has all the rows
            return part
    gathered = np.full(shape, fill, parts[0].dtype)
    for detections, part in zip(measured, parts, strict=True):
        place: tuple[Ints | slice, ...] = (detections.rows, *map(slice, part.shape[1:]))
        gathered[place] = part
    return gathered
