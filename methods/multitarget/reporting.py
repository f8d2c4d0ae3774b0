"""From the states of tracks to an estimate, with a check that the sensors can observe those states at all.

One still sensor of bearings cannot tell a near, slow target from a far, fast one. A filter that is linearized about its
own guess comes to believe that guess all the same. So the check is made on the model, and not on the tracks: it sums
the Fisher information about a target's first state along some paths without noise (Nardone and Aidala, "Observability
criteria for bearings-only target motion analysis", 1981).
"""

from typing import NamedTuple

import numpy as np

from workbench import Estimate
from workbench.arrays import Bools, Floats, Ints
from workbench.models import to_sizes
from workbench.problems.multitarget import Marks, Observations, Parts
from workbench.toolkit import kalman

from .mirror import Mirror

PATHS = 15  # along which the information is summed
LOOKS = 60  # that are a step apart; later ones are that share of the time so far
VAGUE = 1e6  # times its variance: the prior of what is not the position, since a guess of the speed is no observation
UNOBSERVED = 0.1  # of its prior variance, that such a position keeps on some axis


class States(NamedTuple):
    """m rows of tracks, with `means` (m, d) and `covariances` (m, d, d). The rest are (m,), or hold such."""

    track: Ints
    times: Floats
    means: Floats
    covariances: Floats
    existence: Floats
    marks: Marks = Marks()


def empty_estimate(data: Observations) -> Estimate:
    """That of a record with no detection."""
    return data.estimate([], [], [], [], labels=[], sizes=None if data.sizes is None else [], existence=[])


class Observability:
    """What the sensors leave open of a position, at each time. It depends on their paths, and on no detection.

    Attributes:
        fixed_from: (2,) or (3,) the time from which they fix each axis; infinite if they never do.
    """

    def __init__(self, data: Observations, parts: Parts, *, in_hindsight: bool) -> None:
        self.data = data
        self.parts = parts
        self.fixed_from = _times_of_fixing(data, parts)
        if in_hindsight and len(data.points) and not data.is_sample:
            self.fixed_from = np.where(self.fixed_from <= data.scans.times[-1], -np.inf, np.inf)
        self.mirror = Mirror.of(data, parts)

    def columns(self, states: States) -> dict[str, np.ndarray]:
        """Those of `tracks.csv`, with the tracks' names as they are."""
        points, velocities, covariances = self._moments(states)
        return self.data.columns(
            states.track,
            states.times,
            points,
            covariances,
            sizes=self._sizes(states),
            velocities=velocities,
            existence=states.existence,
            **states.marks.columns(),
        )

    def estimate(self, states: States, labels: Ints) -> Estimate:
        """The same for a whole record, with the warnings."""
        points, velocities, covariances = self._moments(states)
        estimate = self.data.estimate(
            states.track,
            states.times,
            points,
            covariances,
            labels=labels,
            sizes=self._sizes(states),
            velocities=velocities,
            existence=states.existence,
            **states.marks.columns(),
        )
        estimate.warnings += self._warnings(states)
        return estimate

    def _sizes(self, states: States) -> Floats | None:
        box = self.parts.motion.box
        return None if box is None else to_sizes(box.of(states.means))

    def _moments(self, states: States) -> tuple[Floats, Floats | None, Floats]:
        """The positions, any velocities, and their covariances. An axis that is open is as wide as the region."""
        d = self.data.dimensions
        size = 2 * d if self.parts.motion.has_velocity else d
        points = states.means[:, :d]
        covariances = states.covariances[:, :size, :size].copy()
        is_open = states.times[:, None] < self.fixed_from
        if is_open.any():
            lows, highs = self.data.region.T
            strays = points - np.clip(points, lows, highs)
            axes = np.arange(d)
            covariances[:, axes, axes] += np.where(is_open, (highs - lows) ** 2 / 12 + strays**2, 0)
        if self.mirror is not None:
            ways = self._ways_to_images(states)[:, :size]
            covariances += ways[:, :, None] * ways[:, None] / 2  # the image is as probable as the row
        return points, states.means[:, d:size] if size > d else None, covariances

    def _ways_to_images(self, states: States) -> Floats:
        if self.mirror is None:
            return np.zeros(states.means.shape)
        is_fixed = states.times >= self.fixed_from[0]
        return np.where(is_fixed[:, None], self.mirror.ways_to_images(states.times, states.means), 0.0)

    def _warnings(self, states: States) -> list[str]:
        data = self.data
        unobserved = np.flatnonzero(self.fixed_from > data.scans.times[-1])
        warnings = []
        if not len(unobserved) and has_no_spare_reading(data) and len(np.unique(states.times)) < len(states.times):
            warnings.append(
                "any reading of one sensor fits any of the other, so a track may be a ghost, where those of two "
                "targets cross; radius95 does not allow for that, and a third sensor would rule it out"
            )
        if self._ways_to_images(states).any():
            warnings.append(
                "the sensors stand in a line, so a target's side of it is not observable, and radius95 reaches its "
                "mirror image; that takes a sensor off the line, or a region on one side"
            )
        if len(unobserved):
            what = "height" if unobserved.tolist() == [2] else "position"
            measured = ", ".join(dict.fromkeys(name for sensor in self.parts.sensors for name in sensor.measures))
            warnings.append(
                f"a target's {what} is not observable from {measured} at these sensors' places, so its uncertainty is "
                "as wide as the region; that takes another sensor, or one that changes its course"
            )
        return warnings


def estimate_of(data: Observations, parts: Parts, states: States, labels: Ints) -> Estimate:
    """That of a method which has seen the whole record."""
    return Observability(data, parts, in_hindsight=True).estimate(states, labels)


def has_no_spare_reading(data: Observations) -> bool:
    """Whether two sensors give only just enough numbers to fix a position, so that neither can check the other."""
    counts = [len(set(data.sensors.measures[sensor]) - {"range_rate"}) for sensor in np.unique(data.sensor)]
    return len(counts) == 2 and sum(counts) == data.dimensions and not data.readings.located.any()


def unobserved_axes(data: Observations, parts: Parts) -> Bools:
    """(2,) or (3,) whether the sensors leave each axis of a position open, to the end of the record."""
    return np.asarray(_times_of_fixing(data, parts) > data.scans.times[-1])


def _times_of_fixing(data: Observations, parts: Parts) -> Floats:
    """That of each axis. The two horizontal ones go together."""
    d = data.dimensions
    if not len(data.points) or data.readings.located.mean() > UNOBSERVED:
        return np.full(d, -np.inf)
    motion = parts.motion
    states = parts.birth.sample(PATHS, motion, np.random.default_rng(0))
    position_variances = np.diff(data.region)[:, 0] ** 2 / 12
    prior = np.concatenate([position_variances, VAGUE * motion.spreads[d:] ** 2 + 1e-12])
    scales = np.tile(np.diag(np.concatenate([position_variances, motion.spreads[d:] ** 2 + 1e-12])), (PATHS, 1, 1))

    information = np.tile(np.eye(len(prior)), (PATHS, 1, 1))  # in units of the prior
    transitions = np.tile(np.diag(np.sqrt(prior)), (PATHS, 1, 1))
    fixed_from = np.full(d, np.inf)
    times = _look_times(data)
    for time, gap in zip(times.tolist(), np.diff(times, prepend=times[0]).tolist(), strict=True):
        models = kalman.linearize(lambda points, gap=gap: motion.move(points, gap)[0], states, scales, extended=True)  # type: ignore[misc]
        states = models.values
        transitions = models.jacobians @ transitions
        for index in np.unique(data.sensor):
            sensor = parts.sensors[index]
            pose = data.platforms[index].at(np.array([time]))[0]
            jacobians = sensor.linearize(states, scales, pose, extended=True).jacobians
            sigmas = np.where(np.isnan(sensor.sigmas), 1.0, sensor.sigmas)
            whitened = jacobians @ transitions / sigmas[:, None]
            information += whitened.mT @ whitened

        kept_shares = np.median(np.linalg.inv(information).diagonal(0, 1, 2)[:, :d], axis=0)
        kept_shares[:2] = kept_shares[:2].sum()
        fixed_from[kept_shares <= UNOBSERVED] = np.minimum(fixed_from[kept_shares <= UNOBSERVED], time)
        if np.isfinite(fixed_from).all():
            break
    return fixed_from


def _look_times(data: Observations) -> Floats:
    """From the first scan on, a step apart and then ever further, for as long as any sensor moves."""
    start = float(data.scans.times[0])
    end = max(platform.times[-1] if len(platform.times) > 1 else start for platform in data.platforms)
    steps = list(range(LOOKS))
    while start + steps[-1] * data.step < end:
        steps.append(steps[-1] + 1 + steps[-1] // LOOKS)
    return start + data.step * np.array(steps, np.float64)
