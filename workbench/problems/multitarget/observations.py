"""What a method receives: detections in Cartesian coordinates, scan by scan. And the way back to an estimate."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...core.arrays import Bools, Floats, Ints
from ...core.estimate import Estimate
from ...core.space import Space
from ...toolkit.geometry import EquidistantChart
from ...toolkit.kalman.regions import radius95
from .model import Model


@dataclass(frozen=True)
class Scans:
    """k scans, in the order of time. Without `scans.csv`, the times that a regular sensor skips are among them.

    Attributes:
        times: (k,) sensors that scan at once have a scan each.
        sensor: (k,) an index into the sensors, or -1 if nothing looked.
        starts: (k + 1,) scan i has the detections from starts[i] to starts[i + 1].
        sites: (k, 2) where its sensor was; if that is not stated, the middle of that sensor's detections.
    """

    times: Floats
    sensor: Ints
    starts: Ints
    sites: Floats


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
    """

    names: list[str]
    sigma: Floats
    sigma_bearing: Floats
    p_detect: Floats
    clutter_rate: Floats
    reach: Floats


@dataclass(frozen=True)
class Births:
    """The b places of `births.csv`.

    Attributes:
        points: (b, d).
        sigma: (b,) of a new target's position about each.
        sigma_v: (b,) of its velocity.
        rate: (b,) new targets a scan.
    """

    points: Floats
    sigma: Floats
    sigma_v: Floats
    rate: Floats


@dataclass(frozen=True)
class Observations:
    """n detections in d = 2 or 3 dimensions, sorted by scan. `estimate` takes a result back to the dataset's terms.

    Attributes:
        space: The plane or the globe.
        model: The values of `[model]`, as attributes; one that is not given is None.
        origin: (2,) on the globe, the centre of the azimuthal equidistant chart that `points` are in; else zero.
        points: (n, d) east, north and up. A range and a bearing are converted.
        times: (n,).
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

    def noise(self) -> Floats:
        """(n, d, d) the covariance of each point, by its sensor's values; NaN if those are not given."""
        variances = (self.sensors.sigma[self.sensor] * self.scale) ** 2
        noise = variances[:, None, None] * np.eye(self.dimensions)
        polar = self.polar
        if polar.any():
            sigma_bearing = self.sensors.sigma_bearing[self.sensor[polar]]
            noise[polar, :2, :2] = _converted_noise(self.sight[polar], variances[polar], sigma_bearing**2)
        return noise

    def estimate(
        self,
        track: ArrayLike,
        times: ArrayLike,
        points: ArrayLike,
        covariances: ArrayLike | None = None,
        *,
        labels: ArrayLike | None = None,
        sizes: ArrayLike | None = None,
        **columns: ArrayLike,
    ) -> Estimate:
        """An estimate of m rows. Tracks are renamed 1, 2, ... in the order of their starts.

        Args:
            track: (m,) whole numbers from 0.
            times: (m,).
            points: (m, d) in the coordinates of `points`.
            covariances: (m, d, d) of those. They give `var_x, cov_xy, var_y, radius95`, and `z_sd`.
            labels: (n,) the track of each of our detections; for clutter, a number that is no track's.
            sizes: (m, 2) the widths and heights, if the detections are boxes.
            **columns: Other columns, each (m,).
        """
        dimensions = self.dimensions
        times = np.asarray(times, np.float64)
        track = np.asarray(track, np.int64)
        points = np.asarray(points, np.float64).reshape(-1, dimensions)
        chart = EquidistantChart(self.space, self.origin)
        positions = chart.restore(points[:, :2])

        extra_columns: dict[str, ArrayLike] = {}
        if dimensions == 3:
            extra_columns["z"] = points[:, 2]
        if sizes is not None:
            box_sizes = np.reshape(sizes, (-1, 2))
            extra_columns["width"] = box_sizes[:, 0]
            extra_columns["height"] = box_sizes[:, 1]
        if covariances is not None:
            covariances = np.asarray(covariances, np.float64).reshape(-1, dimensions, dimensions)
            extra_columns |= _uncertainty_columns(chart, points, covariances)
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


def _uncertainty_columns(chart: EquidistantChart, points: Floats, covariances: Floats) -> dict[str, Floats]:
    """The columns of an estimate for covariances (m, d, d) on the chart, in east and north at each point (m, d)."""
    horizontal = covariances[:, :2, :2]
    if chart.space.geographic and len(points):
        jacobians = chart.jacobian(points[:, :2])
        horizontal = jacobians @ horizontal @ jacobians.mT

    columns = {
        "var_x": horizontal[:, 0, 0],
        "cov_xy": horizontal[:, 0, 1],
        "var_y": horizontal[:, 1, 1],
        "radius95": radius95(horizontal),
    }
    if points.shape[1] == 3:
        columns["z_sd"] = np.sqrt(covariances[:, 2, 2])
    return columns
