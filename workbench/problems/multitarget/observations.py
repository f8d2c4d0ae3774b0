"""What a method receives: the detections scan by scan, as readings and as points. And the way back to an estimate."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...core.arrays import Bools, Floats, Ints
from ...core.estimate import Estimate
from ...core.space import Space
from ...models import POSE, Births, Detection, Sensor
from ...models.sensor import KINEMATIC
from ...toolkit.geometry import EquidistantChart
from ...toolkit.kalman.regions import radius95
from .model import Model
from .parts import Parts, birth_of, motion_of, sensors_of


@dataclass(frozen=True)
class Scans:
    """k scans, in the order of time. Without `scans.csv`, the times that a regular sensor skips are among them.

    Attributes:
        times: (k,) sensors that scan at once have a scan each. That of a turning antenna is the end of its turn.
        sensor: (k,) an index into the sensors, or -1 if nothing looked.
        starts: (k + 1,) scan i has the detections from starts[i] to starts[i + 1].
        sites: (k, 2) where its sensor was; if that is not stated, the middle of that sensor's detections.
        poses: (k, 7) the same with the other fields of `models.Pose`.
    """

    times: Floats
    sensor: Ints
    starts: Ints
    sites: Floats
    poses: Floats = field(default_factory=lambda: np.zeros((0, len(POSE))))


@dataclass(frozen=True)
class Sensors:
    """The values (s,) of each sensor: its own, or else the model's, or else NaN.

    Attributes:
        names: One blank name if the detections have none.
        sigma: Of a position on each axis, or of a range.
        sigma_bearing: In radians.
        p_detect: Of a target that is within its reach.
        clutter_rate: The mean number of its false detections in a scan.
        reach: Its `max_range`. Without one: infinite if it is alone, and else a little past its furthest detection.
        measures: What each reads, such as ("range", "bearing").
        stated: All the values of each, by their names in `sensors.csv`.
        views: Where each looks, and where its clutter falls.
    """

    names: list[str]
    sigma: Floats
    sigma_bearing: Floats
    p_detect: Floats
    clutter_rate: Floats
    reach: Floats
    measures: Sequence[tuple[str, ...]] = ()
    stated: Sequence[Mapping[str, Any]] = ()
    views: Sequence[Detection] = ()

    @classmethod
    def of(
        cls,
        names: list[str],
        measures: Sequence[tuple[str, ...]],
        stated: Sequence[Mapping[str, Any]],
        views: Sequence[Detection],
    ) -> "Sensors":
        """With the arrays filled in from the rest.

        Args:
            names: As the attribute.
            measures: Likewise.
            stated: Likewise.
            views: Likewise, but `stated` has their rates.
        """

        def column(*keys: str) -> Floats:
            """The first of the keys that each sensor has."""
            return np.array([next((values[key] for key in keys if key in values), np.nan) for values in stated], float)

        p_detect = column("p_detect")
        clutter_rate = column("clutter_rate")
        views = [replace(view, p_detect=p_detect[n], clutter_rate=clutter_rate[n]) for n, view in enumerate(views)]
        reach = np.array([view.max_range for view in views])
        sigma = column("sigma_range", "sigma")
        sigma_bearing = np.radians(column("sigma_bearing"))
        return cls(names, sigma, sigma_bearing, p_detect, clutter_rate, reach, measures, stated, views)


@dataclass(frozen=True)
class Readings:
    """What n detections measured, in the order of `Observations.points`. No sensor measures more than e numbers.

    Attributes:
        values: (n, e) in the order of its sensor's `measures`, less any stated offset. NaN is not measured.
        lags: (n,) its own time less that of its scan. A turning antenna's are negative.
        poses: (n, 7) its sensor's, at that time.
        located: (n,) whether it fixes a position. If not, its point is just one that fits, and its `noise` is wide.
        uniform: (n,) the density of one false reading there.
        row_noise: (n, e, e) the covariances that rows state, with NaN for a variance that is the sensor's; or None.
        jacobians: (n, e, d) of the readings by the position, at the point; None if all are positions.
    """

    values: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    lags: Floats = field(default_factory=lambda: np.zeros(0))
    poses: Floats = field(default_factory=lambda: np.zeros((0, len(POSE))))
    located: Bools = field(default_factory=lambda: np.zeros(0, bool))
    uniform: Floats = field(default_factory=lambda: np.zeros(0))
    row_noise: Floats | None = None
    jacobians: Floats | None = None

    def take(self, rows: Ints) -> "Readings":
        """Those of some detections.

        Args:
            rows: Their numbers.
        """
        arrays = {name: values.take(rows, axis=0) for name, values in vars(self).items() if values is not None}
        return Readings(**arrays)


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
        sizes: (n, 2) the widths and heights of boxes, or None.
        scores: (n,) a detector's confidence, or None.
        uniform: (n,) the density there of one false detection of its sensor, if clutter is uniform. That of a sensor
            of ranges is uniform in range and bearing.
        scans: When each sensor looked.
        sensors: Their values.
        births: Where targets are known to appear.
        region: (d, 2) the least and the greatest value on each axis.
        step: The usual time between the scans of the slowest sensor, to which `p_survive` and `birth_rate` refer.
        readings: What each detection measured, when and from where. `parts` has the sensors that read them.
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
    def scale(self) -> Floats:
        """(n,) each box's height over the usual one, with which its noise and its speed grow; 1 for a point."""
        if self.sizes is None or not len(self.sizes):
            return np.ones(len(self.points))
        return np.asarray(self.sizes[:, 1] / np.median(self.sizes[:, 1]))

    def parts(self) -> Parts:
        """The model, from the stated values. An `InputError` names a value that the motion needs and lacks."""
        values = self.model.stated()
        motion = motion_of(values, self.dimensions, self.step)
        return Parts(
            motion=motion,
            sensors=sensors_of(self.sensors.measures, self.sensors.stated, motion.state),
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

        moves = changes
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
        per_detection = ("points", "times", "scan", "sensor", "rows", "sight", "sizes", "scores", "uniform")
        arrays = {name: getattr(self, name)[rows] for name in per_detection if getattr(self, name) is not None}
        scans = replace(self.scans, starts=np.searchsorted(rows, self.scans.starts))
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
            sensors = sensors_of(self.sensors.measures, self.sensors.stated, KINEMATIC)
        e = self.readings.values.shape[1]
        of_sensors = np.tile(np.eye(e), (len(sensors), 1, 1))
        for noise, sensor in zip(of_sensors, sensors, strict=True):
            noise[: len(sensor.measures), : len(sensor.measures)] = sensor.noise
        noises: Floats = of_sensors.take(self.sensor, axis=0)
        if self.sizes is not None:
            noises *= self.scale[:, None, None] ** 2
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
        """Whether `sigma` and `sigma_bearing` say it all: each row is a position, or a range with a bearing."""
        plain = {"x", "y", "z", "range", "bearing"}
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
            return reading_noise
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
            sizes: (m, 2) the widths and heights, if the detections are boxes.
            velocities: (m, d).
            **columns: Other columns, each (m,).
        """
        dimensions = self.dimensions
        times = np.asarray(times, np.float64)
        track = np.asarray(track, np.int64)
        points = np.asarray(points, np.float64).reshape(-1, dimensions)
        chart = EquidistantChart(self.space, self.origin)
        positions = chart.restore(points[:, :2])

        states = points
        if velocities is not None:
            states = np.column_stack([points, np.reshape(velocities, (-1, dimensions))])
        if covariances is not None:
            size = states.shape[1] if np.shape(covariances)[-1:] == states.shape[1:] else dimensions
            covariances = np.asarray(covariances, np.float64).reshape(-1, size, size)

        extra_columns: dict[str, ArrayLike] = {}
        if sizes is not None:
            box_sizes = np.reshape(sizes, (-1, 2))
            extra_columns["width"] = box_sizes[:, 0]
            extra_columns["height"] = box_sizes[:, 1]
        extra_columns |= _state_columns(chart, states, covariances, dimensions)
        extra_columns |= columns

        tracks_by_start = pd.Index(pd.unique(track[np.argsort(times, kind="stable")]))
        number = tracks_by_start.get_indexer(pd.Index(track)) + 1
        order = np.lexsort((times, number))
        ordered = {name: np.asarray(values)[order] for name, values in extra_columns.items()}
        estimate = Estimate.from_arrays(self.space, times[order], positions[order], number[order], **ordered)
        if labels is not None:
            estimate.associations = self._associations(np.asarray(labels, np.int64), tracks_by_start)
        return estimate

    def _associations(self, labels: Ints, tracks_by_start: pd.Index) -> pd.DataFrame:
        """The tracks' new names for `labels` (n,), in the order of `detections.csv`."""
        number = tracks_by_start.get_indexer(pd.Index(labels)) + 1  # 0 for clutter
        names = np.array(["", *map(str, range(1, len(tracks_by_start) + 1))], object)
        by_row = np.empty(len(self.rows), object)
        by_row[self.rows] = names[number]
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


def _state_columns(
    chart: EquidistantChart, states: Floats, covariances: Floats | None, dimensions: int
) -> dict[str, Floats]:
    """An estimate's columns for states (m, d or 2 d) on the chart, beside the position: in east and north at each."""
    axes = ["x", "y", "z"][:dimensions]
    names = [*axes, *(f"v{axis}" for axis in axes)][: states.shape[1]]
    if chart.space.geographic and len(states):
        jacobians = np.tile(np.eye(len(names)), (len(states), 1, 1))
        for first in range(0, len(names), dimensions):
            jacobians[:, first : first + 2, first : first + 2] = chart.jacobian(states[:, :2])
        states = np.einsum("nab,nb->na", jacobians, states)
        if covariances is not None:
            size = covariances.shape[1]
            covariances = jacobians[:, :size, :size] @ covariances @ jacobians[:, :size, :size].mT

    columns = {name: states[:, index] for index, name in enumerate(names) if index >= 2}
    if covariances is None:
        return columns
    columns["var_x"] = covariances[:, 0, 0]
    columns["cov_xy"] = covariances[:, 0, 1]
    columns["var_y"] = covariances[:, 1, 1]
    columns["radius95"] = radius95(covariances)
    for b in range(2, covariances.shape[1]):
        if names[b] == "z":
            columns["z_sd"] = np.sqrt(covariances[:, b, b])
        else:
            columns[f"var_{names[b]}"] = covariances[:, b, b]
        for a in range(b):
            columns[f"cov_{names[a]}{names[b]}"] = covariances[:, a, b]
    return columns
