"""A position for each detection: where a target would be to give its reading.

A position is its own, and a range with a bearing is converted. An error in a bearing pulls the converted point towards
the sensor on average, by a factor of exp(-sigma_bearing^2 / 2), and the conversion undoes that. See Mo, Song, Zhou, Sun
and Bar-Shalom, "Unbiased converted measurements for tracking" (1998).

Any other reading is inverted by Gauss-Newton steps, from several starts in the region. It *locates* its target if they
find one place. A bearing alone does not, and gets just some point that fits it.
"""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Bools, Floats, Ints
from ...models import Sensor
from ...models.birth import TILES
from ...toolkit import kalman
from .measuring import Measured

STARTS = 6  # on each side of the region
DESCENTS = 3  # from the starts that fit best
STEPS = 12
BLOCK = 2000  # readings that are inverted at once
FIT = 25.0  # the squared error, in standard deviations, within which a point explains a reading
EXACT = 1e-16  # the same, below which no further step is taken
ROUGH_NOISE = 0.01  # of a reading's extent, where its noise is not stated


class Located(NamedTuple):
    """m detections in d dimensions.

    Attributes:
        points: (m, d) east, north and perhaps up; NaN until they are found.
        sight: (m, 2) for a range and a bearing, the way from the sensor to the point; else NaN.
        located: (m,) whether the reading fixes the point.
    """

    points: Floats
    sight: Floats
    located: Bools


def convert(detections: Measured, sensor: Sensor, dimensions: int) -> Located:
    """The points that have a closed form."""
    count = len(detections.rows)
    points = np.array([detections.column(axis) for axis in "xyz"[:dimensions]]).T.copy()
    sight = np.full((count, 2), np.nan)
    if not sensor.built_in:
        return Located(np.full(points.shape, np.nan), sight, np.zeros(count, bool))

    if {"range", "bearing"} <= set(detections.measures):
        poses = detections.poses
        ranges = detections.column("range")
        rises = np.zeros(count)
        if dimensions == 3:
            from_elevation = ranges * np.sin(np.radians(detections.column("elevation")))
            rises = np.where(np.isnan(points[:, 2]), from_elevation, points[:, 2] - poses[:, 2])
            points[:, 2] = poses[:, 2] + rises
        ground_ranges = np.sqrt(np.maximum(ranges**2 - rises**2, 0))
        shortest = 1e-6 * np.fmax.reduce(ranges) or 1e-6  # so that every line of sight has a direction
        sigma_bearing = np.radians(np.fmax(sensor.sigmas[detections.measures.index("bearing")], 0))
        unbiased_ranges = np.maximum(ground_ranges, shortest) * np.exp(sigma_bearing**2 / 2)

        bearings = np.radians(detections.column("bearing"))
        sight = (unbiased_ranges * np.array([np.sin(bearings), np.cos(bearings)])).T.copy()
        points[:, :2] = np.where(np.isnan(sight), points[:, :2], poses[:, :2] + sight)
    return Located(points, sight, ~np.isnan(points.sum(axis=1)))


def invert(detections: Measured, sensor: Sensor, converted: Located, region: Floats) -> Located:
    """The same, with a point for each of the other detections too."""
    points = converted.points.copy()
    located = converted.located.copy()
    unlocated = np.flatnonzero(~located)
    for first in range(0, len(unlocated), BLOCK):
        rows = unlocated[first : first + BLOCK]
        points[rows], located[rows] = _inverted(detections, rows, sensor, region)
    return Located(points, converted.sight, located)


def _inverted(detections: Measured, rows: Ints, sensor: Sensor, region: Floats) -> tuple[Floats, Bools]:
    """The points of some rows, and whether each is the only one that fits."""
    weights = 1 / _rough_sigmas(detections.values, sensor)
    weights[depends_on_motion(sensor, region, detections.poses[0])] = 0
    fit = _Fit(sensor, detections.values[rows], detections.poses[rows], weights)

    cells = np.full((STARTS**2, len(region)), 0.5)
    cells[:, :2] = (np.indices((STARTS, STARTS)).reshape(2, -1).T + 0.49) / STARTS  # off the middle, as sensors are not
    starts = region[:, 0] + cells * np.diff(region)[:, 0]
    costs = fit.repeated(len(starts)).costs(starts.repeat(len(rows), axis=0)).reshape(len(starts), -1)
    could_locate = np.count_nonzero(weights) >= len(region)
    ranking = np.argsort(costs, axis=0)[: DESCENTS if could_locate else 1]
    all_fits = fit.repeated(len(ranking))
    all_solutions = all_fits.descend(starts[ranking.ravel()], region)
    solutions = all_solutions.reshape(len(ranking), len(rows), -1)

    tile_side = np.ptp(region[:2], axis=1).max() / TILES
    margins = (region[:, 0] - tile_side, region[:, 1] + tile_side)
    fits = all_fits.costs(all_solutions).reshape(ranking.shape) < FIT
    is_inside = fits & np.all((solutions > margins[0]) & (solutions < margins[1]), axis=2)
    best = solutions[np.argmax(1 * fits + is_inside, axis=0), np.arange(len(rows))]
    jacobians = fit.jacobians(best, region)
    least_information = np.linalg.eigvalsh(jacobians.mT @ jacobians)[:, 0]
    has_rival = np.any(is_inside & (np.linalg.norm(solutions - best, axis=2) > tile_side), axis=0)
    return best, fits.any(axis=0) & (least_information > tile_side**-2) & ~has_rival


def position_jacobians(sensor: Sensor, points: Floats, poses: Floats, region: Floats) -> Floats:
    """(m, e, d) of the readings of targets at rest at the points, by central differences."""
    step = 1e-6 * max(region[:2, 1] - region[:2, 0])
    count, d = points.shape
    offsets = step * np.concatenate([np.eye(d), -np.eye(d)])
    around = (points[:, None] + offsets).reshape(-1, d)
    readings = sensor.read(_at_rest(around, sensor), poses.repeat(2 * d, axis=0))
    ahead, behind = readings.reshape(count, 2, d, len(sensor.measures)).swapaxes(0, 1)
    return np.ascontiguousarray(kalman.wrap(ahead - behind, sensor.periods).mT / (2 * step))


def depends_on_motion(sensor: Sensor, region: Floats, pose: Floats) -> Bools:
    """(e,) whether each reading depends on more of the state than the position, as a range rate does."""
    rng = np.random.default_rng(0)
    at_rest = _at_rest(rng.uniform(region[:, 0], region[:, 1], (3, len(region))), sensor)
    moving = at_rest.copy()
    moving[:, len(region) :] = rng.normal(size=(3, len(sensor.state) - len(region)))
    return np.asarray(np.any(sensor.read(moving, pose) != sensor.read(at_rest, pose), axis=0))


def _at_rest(points: Floats, sensor: Sensor) -> Floats:
    states = np.zeros((len(points), len(sensor.state)))
    states[:, : points.shape[1]] = points
    return states


def _rough_sigmas(values: Floats, sensor: Sensor) -> Floats:
    extents = np.nanmax(values, axis=0) - np.nanmin(values, axis=0)
    return np.where(np.isnan(sensor.sigmas), ROUGH_NOISE * np.where(extents > 0, extents, 1.0), sensor.sigmas)


class _Fit(NamedTuple):
    """The least-squares problems of m readings (m, e), each from its pose. `weights` (e,) are 1 / sigma."""

    sensor: Sensor
    readings: Floats
    poses: Floats
    weights: Floats

    def repeated(self, count: int) -> "_Fit":
        """All the problems, so many times over."""
        return self._replace(readings=np.tile(self.readings, (count, 1)), poses=np.tile(self.poses, (count, 1)))

    def residuals(self, points: Floats) -> Floats:
        expected = self.sensor.read(_at_rest(points, self.sensor), self.poses)
        return np.nan_to_num(kalman.wrap(self.readings - expected, self.sensor.periods)) * self.weights

    def costs(self, points: Floats) -> Floats:
        return np.asarray(np.sum(self.residuals(points) ** 2, axis=1))

    def jacobians(self, points: Floats, region: Floats) -> Floats:
        weights = np.where(np.isnan(self.readings), 0, self.weights)
        return position_jacobians(self.sensor, points, self.poses, region) * weights[:, :, None]

    def descend(self, points: Floats, region: Floats) -> Floats:
        """A step that raises a cost is not taken, and the next is shorter. The damping keeps an unseen axis still."""
        damping = np.diag(np.diff(region)[:, 0] ** -2.0)
        residuals = self.residuals(points)
        lengths = np.ones(len(points))
        for _ in range(STEPS):
            costs = np.sum(residuals**2, axis=1)
            if costs.max() < EXACT:
                break
            jacobians = self.jacobians(points, region)
            gradients = jacobians.mT @ residuals[:, :, None]
            steps = np.linalg.solve(jacobians.mT @ jacobians + damping, gradients)[:, :, 0]
            trials = points + lengths[:, None] * steps
            trial_residuals = self.residuals(trials)
            is_better = np.sum(trial_residuals**2, axis=1) <= costs
            points = np.where(is_better[:, None], trials, points)
            residuals = np.where(is_better[:, None], trial_residuals, residuals)
            lengths = np.where(is_better, np.minimum(2 * lengths, 1), lengths / 4)
        return points
