"""What a method receives: the detections scan by scan, as readings and as points. And the way back to an estimate."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...core.arrays import Bools, Floats, Ints
from ...core.estimate import Estimate
from ...core.space import Space
from ...models import POSE, Births, Box, Sensor
from ...models.box import box_columns
from ...models.extras import DOUBLE_OVERLAP, group_boxes, group_means, group_points
from ...models.readings import SHAPE
from ...models.sensor import KINEMATIC
from .model import Model
from .parts import Parts, birth_of, box_of, motion_of, sensors_of
from .sensing import Platform
from .sensor_arrays import Readings, Scans, Sensors
from .state_columns import chart_at, state_columns
from .tally import Marks


@dataclass(frozen=True)
class Observations:
    """n detections in d = 2 or 3 dimensions, sorted by scan. `estimate` takes a result back to the dataset's terms.

    Attributes:
        space: The plane or the globe.
        model: The values of `[model]`, as attributes; one that is not given is None.
        origin: (2,) on the globe, the centre of the azimuthal equidistant chart that `points` are in; else zero.
        points: (n, d) east, north and up. Any other reading is converted, as far as it can be: see `readings`.
        times: (n,) that of each one's scan.
        scan: (n,) an index into `scans`.
        sensor: (n,) an index into `sensors`.
        rows: (n,) each one's place in `detections.csv`.
        sight: (n, 2) for a range and a bearing, the way from the sensor to the point; else NaN.
        sizes: Of boxes: (n, 2) the widths and heights, or in space (n, 4) the lengths, widths, heights and headings.
            Else None. `readings` has their shapes.
        scores: (n,) a detector's confidence, or None.
        uniform: (n,) the density there of one false detection of its sensor, if clutter is uniform. That of a sensor
            of ranges is uniform in range and bearing.
        scans: When each sensor looked.
        sensors: Their values.
        births: Where targets are known to appear.
        region: (d, 2) the least and the greatest value on each axis.
        step: The usual time between the scans of the slowest sensor, to which `p_survive` and `birth_rate` refer.
        readings: What each detection measured, when and from where. `parts` has the sensors that read them.
        hindsight: The values that are not stated, and so were taken from the whole record, such as `region`. A run
            that rests on any is not online.
        platforms: What carries each sensor. `at(times)` gives its poses.
        is_sample: Whether the rows are just the first of a live stream. They show what each sensor measures, and are
            too few to fit anything to.
        classes: (n,) an index into `class_names`, or -1 for a blank; None if there is no column `class` or `kind`.
        class_names: In the order in which they first appear. A scan by itself has those that have appeared so far.
        features: (n, f) the columns `feature_0`, `feature_1`, ..., with NaN for a blank; or None.
        extras: (m, 2) after `grouped`: the place in `detections.csv` of each detection that is left out, and that of
            the one which stands for its group.
    """

    space: Space
    model: Model
    origin: Floats
    points: Floats
    times: Floats
    scan: Ints
    sensor: Ints
    rows: Ints
    sight: Floats
    sizes: Floats | None
    scores: Floats | None
    uniform: Floats
    scans: Scans
    sensors: Sensors
    births: Births
    region: Floats
    step: float
    readings: Readings = field(default_factory=Readings)
    hindsight: tuple[str, ...] = ()
    platforms: tuple[Platform, ...] = ()
    is_sample: bool = False
    classes: Ints | None = None
    class_names: tuple[str, ...] = ()
    features: Floats | None = None
    extras: Ints | None = None

    PER_DETECTION: ClassVar = (
        "points",
        "times",
        "scan",
        "sensor",
        "rows",
        "sight",
        "sizes",
        "scores",
        "uniform",
        "classes",
        "features",
    )

    @property
    def dimensions(self) -> int:
        """2 or 3."""
        return int(self.points.shape[1])

    @property
    def volume(self) -> float:
        """The region's area, or volume."""
        return float(np.prod(np.diff(self.region)))

    @property
    def polar(self) -> Bools:
        """(n,) whether each detection was a range and a bearing."""
        return np.asarray(~np.isnan(self.sight[:, 0]))

    @property
    def marks(self) -> Marks:
        """The names of the detections' classes, and their scores, for a `Tally`."""
        names = None if self.classes is None else np.array([*self.class_names, ""], object)[self.classes]
        return Marks(names, self.scores)

    @property
    def score_groups(self) -> Ints:
        """(n,) a number for each one's sensor and class, since a score may have another scale in each of those."""
        if self.classes is None:
            return self.sensor
        return np.asarray((self.classes + 1) * len(self.sensors.names) + self.sensor)

    @cached_property
    def box(self) -> Box | None:
        """The model of the shapes, if the detections are boxes."""
        return box_of(self.model.stated(), self.sensors.measures, self.dimensions, self.step)

    @property
    def scale(self) -> Floats:
        """(n,) in an image, each box's height over the usual one, with which its noise and its speed grow; else 1."""
        if self.sizes is None or not len(self.sizes) or self.dimensions == 3:
            return np.ones(len(self.points))
        assert self.model.usual_height is not None  # `observe` takes it from the boxes, if it is not stated
        return np.asarray(self.sizes[:, 1] / self.model.usual_height)

    def parts(self) -> Parts:
        """The model, from the stated values. An `InputError` names a value that the motion needs and lacks."""
        values = self.model.stated()
        motion = motion_of(values, self.dimensions, self.step, self.box)
        return Parts(
            motion=motion,
            sensors=sensors_of(self.sensors.measures, self.sensors.stated, motion.state, self.box),
            detections=tuple(self.sensors.views),
            birth=birth_of(values, self.region, self.births),
            p_survive=values.get("p_survive", np.nan),
            step=self.step,
        )

    def with_values(self, model: Mapping[str, Any], sensors: Sequence[Mapping[str, Any]] = ()) -> "Observations":
        """The same detections under other values of the motion, the births, the noise and the rates.

        Args:
            model: Those of `[model]` that change, other than the sensors'.
            sensors: For each sensor, those of its own that change.
        """
        old = self.sensors
        stated = [{**values, **changes} for values, changes in zip(old.stated, sensors, strict=bool(sensors))]
        new = Sensors.of(old.names, old.measures, stated or old.stated, old.views)
        return replace(self, model=self.model.model_copy(update=model), sensors=new)

    def without_offsets(self, offsets: Sequence[Mapping[str, float]]) -> "Observations":
        """The detections with further offsets taken out. A point follows its reading, to first order at least.

        Args:
            offsets: For each sensor, by "x", "y", "time" or a thing that it measures: how much too high those are.
        """
        readings = self.readings
        changes = np.zeros(readings.values.shape)
        shifts = np.zeros((len(offsets) + 1, 2))  # the last is for the scans of no sensor
        delays = np.zeros(len(offsets))
        for sensor, (measures, its_offsets) in enumerate(zip(self.sensors.measures, offsets, strict=True)):
            changes[self.sensor == sensor, : len(measures)] = [its_offsets.get(name, 0.0) for name in measures]
            shifts[sensor] = its_offsets.get("x", 0.0), its_offsets.get("y", 0.0)
            delays[sensor] = its_offsets.get("time", 0.0)

        moves = changes[:, : self.dimensions]
        if readings.jacobians is not None:
            moves = np.einsum("nae,ne->na", np.linalg.pinv(readings.jacobians), changes)
        for sensor, measures in enumerate(self.sensors.measures):
            if measures[:2] == ("range", "bearing"):  # the arc of a turn, and not its tangent
                rows = np.flatnonzero((self.sensor == sensor) & self.polar)
                angles = np.radians(changes[rows, 1:2])
                moves[rows, :2] += (1 - np.cos(angles)) * self.sight[rows]
        is_relative = np.array([measures[0] != "x" for measures in self.sensors.measures])[self.sensor]
        points = self.points - moves
        points[is_relative, :2] -= shifts[self.sensor[is_relative]]
        pose_shifts = np.pad(shifts, [(0, 0), (0, len(POSE) - 2)])
        scan_poses = self.scans.poses - pose_shifts[self.scans.sensor]
        readings = replace(
            readings,
            values=readings.values - changes,
            lags=readings.lags - delays[self.sensor],
            poses=readings.poses - pose_shifts[self.sensor],
        )
        scans = replace(self.scans, sites=scan_poses[:, :2], poses=scan_poses)
        return replace(self, points=points, sight=self.sight - moves[:, :2], scans=scans, readings=readings)

    def take(self, rows: Ints) -> "Observations":
        """Some of the detections, in the same scans.

        Args:
            rows: Their numbers, ascending.
        """
        return self._with_rows(rows, replace(self.scans, starts=np.searchsorted(rows, self.scans.starts)))

    def grouped(self, groups: Ints | None = None, merits: Floats | None = None) -> "Observations":
        """With one detection for each group: its box of the highest score, or the mean of its points.

        `estimate` gives a group's label to all its members. Observations that are grouped already stay as they are.

        Args:
            groups: (n,) numbered from 0, each within a scan. By default, those of `group_overlap` or `group_distance`.
            merits: (n,) if given, the member that has the most stands for each group, as it is.
        """
        if self.extras is not None:
            return self
        if groups is None:
            groups = self._stated_groups()
        if groups is None or groups.max(initial=-1) + 1 == len(groups):
            return self

        moved = self
        if merits is None:
            merits = np.zeros(len(groups)) if self.scores is None else self.scores
            if self.sizes is None:
                moved = self._moved_to(group_means(self.points, groups)[groups])
        order = np.argsort(-merits, kind="stable")
        leaders = order[np.unique(groups[order], return_index=True)[1]][groups]
        is_leader = leaders == np.arange(len(groups))
        extras = np.column_stack([self.rows, self.rows[leaders]])[~is_leader]
        return replace(moved.take(np.flatnonzero(is_leader)), extras=extras)

    def _stated_groups(self) -> Ints | None:
        if self.sizes is not None:
            return group_boxes(self.points, self.sizes, self.scans.starts, self.model.group_overlap or DOUBLE_OVERLAP)
        distances = [values.get("group_distance", 0.0) for values in self.sensors.stated]
        if not any(distances):
            return None
        return group_points(self.points, self.scan, np.array(distances)[self.sensor] * self.readings.located)

    def _moved_to(self, points: Floats) -> "Observations":
        """The readings follow their points, to first order."""
        moves = points - self.points
        jacobians = self.readings.jacobians
        changes = moves if jacobians is None else np.einsum("nea,na->ne", jacobians, moves)
        readings = replace(self.readings, values=self.readings.values + changes)
        return replace(self, points=points, sight=self.sight + moves[:, :2], readings=readings)

    def by_time(self) -> Iterator[tuple[float, "Observations"]]:
        """Each time at which there are scans, with just those scans and their detections."""
        old = self.scans
        times, firsts = np.unique(old.times, return_index=True)
        class_count = 0
        for time, first, end in zip(times.tolist(), firsts, [*firsts[1:], len(old.times)], strict=False):
            starts = old.starts[first : end + 1]
            scans = Scans(
                old.times[first:end],
                old.sensor[first:end],
                starts - starts[0],
                old.sites[first:end],
                old.poses[first:end],
            )
            data = self._with_rows(np.arange(starts[0], starts[-1]), scans)
            if data.classes is not None:
                class_count = max(class_count, data.classes.max(initial=-1) + 1)
            yield time, replace(data, scan=data.scan - first, class_names=self.class_names[:class_count])

    def _with_rows(self, rows: Ints, scans: Scans) -> "Observations":
        arrays = {name: getattr(self, name)[rows] for name in self.PER_DETECTION if getattr(self, name) is not None}
        return replace(self, scans=scans, readings=self.readings.take(rows), **arrays)

    def take_scans(self, scans: Ints) -> "Observations":
        """Some of the scans, with their detections.

        Args:
            scans: Their numbers, ascending.
        """
        data = self.take(np.flatnonzero(np.isin(self.scan, scans)))
        old = data.scans
        starts = np.append(old.starts[scans], len(data.points))
        new = Scans(old.times[scans], old.sensor[scans], starts, old.sites[scans], old.poses[scans])
        return replace(data, scans=new, scan=np.searchsorted(scans, data.scan))

    def reading_noise(self, sensors: Sequence[Sensor] | None = None) -> Floats:
        """(n, e, e) the covariance of each reading: the row's own, or else its sensor's; NaN if that is not given.

        Args:
            sensors: Whose `sigmas` to use; by default the stated ones.
        """
        if sensors is None:
            sensors = sensors_of(self.sensors.measures, self.sensors.stated, KINEMATIC, self.box)
        e = self.readings.values.shape[1]
        of_sensors = np.eye(e)[None].repeat(len(sensors), axis=0)
        for noise, sensor in zip(of_sensors, sensors, strict=True):
            noise[: len(sensor.measures), : len(sensor.measures)] = sensor.noise
        noises: Floats = of_sensors.take(self.sensor, axis=0)
        if self.sizes is not None:
            noises[:, :2, :2] *= self.scale[:, None, None] ** 2
        row_noise = self.readings.row_noise
        if row_noise is None:
            return noises
        is_stated = ~np.isnan(row_noise) & (row_noise != 0)
        return np.where(is_stated, row_noise, noises)

    def noise(self) -> Floats:
        """(n, d, d) the covariance of each point, by the stated values; NaN if those are not given."""
        if not self.has_plain_noise:
            return self.point_noise(self.reading_noise())
        variances = (self.sensors.sigma[self.sensor] * self.scale) ** 2
        noise = variances[:, None, None] * np.eye(self.dimensions)
        polar = self.polar
        if polar.any():
            sigma_bearing = self.sensors.sigma_bearing[self.sensor[polar]]
            noise[polar, :2, :2] = _converted_noise(self.sight[polar], variances[polar], sigma_bearing**2)
        return noise

    @property
    def has_plain_noise(self) -> bool:
        """Whether `sigma` and `sigma_bearing` say it all: each point is a position, or a range with a bearing."""
        plain = {"x", "y", "z", "range", "bearing", *SHAPE}
        for measures, stated in zip(self.sensors.measures, self.sensors.stated, strict=True):
            if not set(measures) <= plain or stated.keys() & {"model", "sigma_x", "sigma_y", "sigma_z"}:
                return False
        return self.readings.row_noise is None and bool(self.readings.located.all())

    def point_noise(self, reading_noise: Floats) -> Floats:
        """(n, d, d) the covariance of each point. Along an axis that its reading does not fix, it is the region's.

        Args:
            reading_noise: (n, e, e) from `reading_noise`.
        """
        jacobians = self.readings.jacobians
        if jacobians is None:
            return reading_noise[:, : self.dimensions, : self.dimensions]
        is_used = np.asarray(jacobians.any(axis=2))
        noise = np.where(is_used[:, :, None] & is_used[:, None], reading_noise, np.eye(jacobians.shape[1]))
        is_known = ~np.isnan(noise.sum(axis=(1, 2)))
        noise[~is_known] = np.eye(jacobians.shape[1])
        region_information = np.diag(12 / np.diff(self.region)[:, 0] ** 2)
        prior_weights = np.where(self.readings.located, 1e-6, 1.0)[:, None, None]
        covariances = np.linalg.inv(
            jacobians.mT @ np.linalg.solve(noise, jacobians) + prior_weights * region_information
        )
        covariances[~is_known] = np.nan
        return np.asarray(covariances)

    def estimate(
        self,
        track: ArrayLike,
        times: ArrayLike,
        points: ArrayLike,
        covariances: ArrayLike | None = None,
        *,
        labels: ArrayLike | None = None,
        sizes: ArrayLike | None = None,
        velocities: ArrayLike | None = None,
        **columns: ArrayLike,
    ) -> Estimate:
        """An estimate of m rows. Tracks are renamed 1, 2, ... in the order of their starts.

        Args:
            track: (m,) whole numbers from 0.
            times: (m,).
            points: (m, d) in the coordinates of `points`.
            covariances: (m, d, d) of those, or (m, 2 d, 2 d) with the velocities. They give `radius95`, `z_sd`, and
                columns such as `var_x` and `cov_xy`.
            labels: (n,) the track of each of our detections; for clutter, a number that is no track's.
            sizes: (m, 2) or (m, 4) like `sizes`, if the detections are boxes.
            velocities: (m, d). One of shape (m,) is a column like any other.
            **columns: Other columns, each (m,).
        """
        table = self.columns(track, times, points, covariances, sizes=sizes, velocities=velocities, **columns)
        track = table["track"].astype(np.int64)
        tracks_by_start = pd.Index(pd.unique(track[np.argsort(table["time"], kind="stable")]))
        table["track"] = tracks_by_start.get_indexer(pd.Index(track)) + 1
        order = np.lexsort((table["time"], table["track"]))
        estimate = Estimate(pd.DataFrame({name: values[order] for name, values in table.items()}, copy=False))
        if labels is not None:
            estimate.associations = self._associations(np.asarray(labels, np.int64), tracks_by_start)
        return estimate

    def columns(
        self,
        track: ArrayLike,
        times: ArrayLike,
        points: ArrayLike,
        covariances: ArrayLike | None = None,
        *,
        sizes: ArrayLike | None = None,
        velocities: ArrayLike | None = None,
        **columns: ArrayLike,
    ) -> dict[str, np.ndarray]:
        """The columns of `tracks.csv`, as a step returns them. Tracks keep their names, and rows their order.

        The other arguments are `estimate`'s.
        """
        dimensions = self.dimensions
        times = np.asarray(times, np.float64)
        points = np.asarray(points, np.float64).reshape(-1, dimensions)
        chart = chart_at(self.space, *self.origin.tolist())

        states = points
        if velocities is not None and len(times) and np.shape(velocities) == times.shape:
            columns["velocities"] = velocities
        elif velocities is not None:
            states = np.concatenate([points, np.reshape(velocities, (-1, dimensions))], axis=1)
        if covariances is not None:
            size = states.shape[1] if np.shape(covariances)[-1:] == states.shape[1:] else dimensions
            covariances = np.asarray(covariances, np.float64).reshape(-1, size, size)

        table = {"track": np.asarray(track), "time": times}
        table.update(zip(self.space.columns, chart.restore(points[:, :2]).T, strict=True))
        if sizes is not None:
            names = box_columns(2 if self.sizes is None else dimensions)
            table.update(zip(names, np.reshape(sizes, (-1, len(names))).T, strict=True))
        table |= state_columns(chart, states, covariances, dimensions)
        return table | {name: np.asarray(values) for name, values in columns.items()}

    def _associations(self, labels: Ints, tracks_by_start: pd.Index) -> pd.DataFrame:
        """The tracks' new names for `labels` (n,), in the order of `detections.csv`."""
        number = tracks_by_start.get_indexer(pd.Index(labels)) + 1  # 0 for clutter
        names = np.array(["", *map(str, range(1, len(tracks_by_start) + 1))], object)
        extras = np.zeros((0, 2), np.int64) if self.extras is None else self.extras
        by_row = np.empty(len(self.rows) + len(extras), object)
        by_row[self.rows] = names[number]
        by_row[extras[:, 0]] = by_row[extras[:, 1]]
        return pd.DataFrame({"label": by_row})


def _converted_noise(sight: Floats, range_variances: Floats, bearing_variances: Floats) -> Floats:
    """(m, 2, 2) the covariances of points that were converted from a range and a bearing.

    Across the line of sight (m, 2), the variance is range^2 * bearing variance. Along it, it is the range's own, and a
    term of higher order, since the arc of likely places bends. See Lerro and Bar-Shalom, "Tracking with debiased
    consistent converted measurements versus EKF" (1993).
    """
    range_variances = range_variances[:, None, None]
    bearing_variances = bearing_variances[:, None, None]

    # These two are the projections along and across the line of sight, times the squared range.
    along = sight[:, :, None] * sight[:, None, :]
    squared_ranges = np.trace(along, axis1=1, axis2=2)[:, None, None]
    across = squared_ranges * np.eye(2) - along

    relative_range_variances = range_variances / squared_ranges + 1.5 * bearing_variances**2
    return np.asarray(along * relative_range_variances + across * bearing_variances)
