"""Where a sensor looks, what it misses and what it invents.

In each look it detects a target that is in view with the chance `p_detect`. One that is out of view is not missed: the
look says nothing about it. It also reports a Poisson number of false detections, which are even in what it measures.

Misses may come in runs, as when a target is behind another. The chance of detection is then drawn afresh after each
detection, from a Beta distribution with the mean `p_detect`, so every miss makes the next one likelier. With a
`steadiness` of 2, the chance has halved after two misses, and a run of a hundred costs as much as ten would otherwise.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ..core.arrays import Bools, Floats
from ..core.compiled import kernel, lean_inline
from ..toolkit import kalman
from ..toolkit.gaussian import normal_cdf
from .sensor import FULL_CIRCLE, POSE, Sensor

HEADING = POSE.index("heading")
WIDEST_SPREAD = 150.0  # degrees; a Gaussian so wide is even round the circle to within 7%, and three turns hold it


@dataclass(frozen=True)
class Detection:
    """The view and the errors of one sensor, which measures e numbers.

    Attributes:
        p_detect: The chance that a look detects a target in view; NaN if it is not known.
        clutter_rate: The mean number of false detections in a look; NaN if it is not known.
        limits: (e, 2) the least and the greatest value of a false reading. Those of a bearing are from the heading.
            A false box's shape is as its `Box` says, and its limits are only a guide.
        min_range: It sees nothing nearer.
        max_range: It sees nothing further.
        field_of_view: The whole width of its sector, in degrees.
        centre: The middle of that sector, in degrees clockwise from the heading.
        slant: Whether those ranges count the difference in height.
        period: The time of a turn of its antenna; None if it sees everything at once.
        steadiness: The concentration of that Beta distribution; infinite if looks are independent. A fit may set it.
    """

    p_detect: float
    clutter_rate: float
    limits: Floats
    min_range: float = 0.0
    max_range: float = math.inf
    field_of_view: float = FULL_CIRCLE
    centre: float = 0.0
    slant: bool = False
    period: float | None = None
    steadiness: float = math.inf

    @property
    def sees_everything(self) -> bool:
        """Whether its view has no limit."""
        return self.min_range == 0 and self.max_range == math.inf and self.field_of_view == FULL_CIRCLE

    @property
    def clutter_density(self) -> float:
        """That of one false reading, within the limits."""
        return float(1 / np.prod(np.diff(self.limits)))

    def in_view(self, points: Floats, poses: Floats) -> Bools:
        """(n,) whether each point is.

        Args:
            points: (n, 2) or (n, 3), or whole states.
            poses: (7,), or (n, 7) one for each.
        """
        return self.chance_in_view(points, np.zeros((1, points.shape[1], points.shape[1])), poses) > 0.5

    def chance_in_view(self, means: Floats, covariances: Floats, poses: Floats) -> Floats:
        """(n,) the probability that each Gaussian's target is in view.

        Args:
            means: (n, d) of states, which begin with the position.
            covariances: (n, d, d), or (1, d, d) for all.
            poses: (7,), or (n, 7) one for each.
        """
        if self.sees_everything:
            return np.ones(len(means))
        return self._chance_within(self.field_of_view, means, covariances, poses)

    def chance_in_range(self, means: Floats, covariances: Floats, poses: Floats) -> Floats:
        """(n,) `chance_in_view`, whatever the sector.

        Args:
            means: As there.
            covariances: Likewise.
            poses: Likewise.
        """
        return self._chance_within(FULL_CIRCLE, means, covariances, poses)

    def _chance_within(self, width: float, means: Floats, covariances: Floats, poses: Floats) -> Floats:
        """That of being in range, and in a sector of this `width`."""
        bounds = (float(self.min_range), float(self.max_range), float(self.centre), width / 2)
        means = np.ascontiguousarray(means)
        covariances = np.ascontiguousarray(covariances)
        return _chances_in_view(means, covariances, poses.reshape(-1, len(POSE)), bounds, self.slant)

    def visibility(self, misses: Floats) -> Floats:
        """(n,) the factor on `p_detect` after runs of misses.

        Args:
            misses: (n,) the looks at each target since its last detection.
        """
        return 1 / (1 + misses / self.steadiness)

    def beam_delays(self, bearings: Floats) -> Floats:
        """(n,) how long after passing north a turning antenna points at each bearing; 0 if it does not turn.

        Args:
            bearings: (n,) degrees clockwise from north.
        """
        return (self.period or 0.0) * (bearings % FULL_CIRCLE) / FULL_CIRCLE

    def sample(self, states: Floats, poses: Floats, rng: Generator) -> Bools:
        """A draw (n,) of whether a look detects each target.

        Args:
            states: (n, d).
            poses: (7,), or (n, 7) one for each.
            rng: It gives a number for each target, in view or not.
        """
        return (rng.random(len(states)) < self.p_detect) & self.in_view(states, poses)

    def sample_clutter(self, sensor: Sensor, poses: Floats, rng: Generator) -> Floats:
        """A draw (n, e) of false readings.

        Args:
            sensor: The one that makes them.
            poses: (n, 7) its pose at each.
            rng: For the readings.
        """
        readings = rng.uniform(self.limits[:, 0], self.limits[:, 1], (len(poses), len(self.limits)))
        if "bearing" in sensor.measures:
            readings[:, sensor.measures.index("bearing")] += poses[:, HEADING]
        if sensor.box is not None:
            sensor.box.of(readings)[:] = sensor.box.sample(len(poses), rng)
        return readings


@kernel
def _chances_in_view(
    means: Floats, covariances: Floats, poses: Floats, bounds: tuple[float, float, float, float], slant: bool
) -> Floats:
    """The range and the bearing are taken as independent Gaussians, with the variances along and across the sight."""
    min_range, max_range, centre, half_width = bounds
    chances = np.empty(len(means))
    for n in range(len(means)):
        pose = poses[n % len(poses)]
        covariance = covariances[n % len(covariances)]
        east = means[n, 0] - pose[0]
        north = means[n, 1] - pose[1]
        squared_ground = east**2 + north**2 + 1e-300
        shared = 2 * covariance[0, 1] * east * north
        along = (covariance[0, 0] * east**2 + shared + covariance[1, 1] * north**2) / squared_ground
        across = max(covariance[0, 0] + covariance[1, 1] - along, 0.0)

        up = means[n, 2] - pose[2] if slant else 0.0
        distance = math.sqrt(squared_ground + up**2)
        nearest = min_range if min_range > 0 else -np.inf
        chances[n] = _chance_between(nearest - distance, max_range - distance, math.sqrt(max(along, 0.0)))
        if half_width < FULL_CIRCLE / 2 and chances[n] > 0:
            off_centre = kalman.wrapped(math.degrees(math.atan2(east, north)) - pose[HEADING] - centre, FULL_CIRCLE)
            spread = min(math.degrees(math.sqrt(across / squared_ground)), WIDEST_SPREAD)
            in_sector = 0.0
            for turns in range(-1, 2):
                middle = turns * FULL_CIRCLE - off_centre
                in_sector += _chance_between(middle - half_width, middle + half_width, spread)
            chances[n] *= in_sector
    return chances


@lean_inline
def _chance_between(low: float, high: float, sigma: float) -> float:
    """For a Gaussian about 0."""
    sigma += 1e-300
    return normal_cdf(high / sigma) - normal_cdf(low / sigma)
