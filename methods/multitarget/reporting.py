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
from workbench.problems.multitarget import Observations, Parts
from workbench.toolkit import kalman

from .mirror import ways_to_images

PATHS = 15  # along which the information is summed
MOST_SCANS = 60  # of each sensor, that stand for all
VAGUE = 1e6  # times its variance: the prior of what is not the position, since a guess of the speed is no observation
UNOBSERVED = 0.1  # of its prior variance, that such a position keeps on some axis


class States(NamedTuple):
    """m rows of tracks, with `means` (m, d) and `covariances` (m, d, d). The rest are (m,)."""

    track: Ints
    times: Floats
    means: Floats
    covariances: Floats
    existence: Floats


def empty_estimate(data: Observations) -> Estimate:
    """That of a record with no detection."""
    return data.estimate([], [], [], [], labels=[], sizes=None if data.sizes is None else [], existence=[])


def estimate_of(
    data: Observations, parts: Parts, states: States, labels: Ints, sizes: Floats | None = None
) -> Estimate:
    """The positions and any velocities. Where the sensors cannot fix a position, its region is that of all births."""
    d = data.dimensions
    size = 2 * d if parts.motion.has_velocity else d
    covariances = states.covariances[:, :size, :size].copy()
    unobserved = np.flatnonzero(unobserved_axes(data, parts))
    lows, highs = data.region[unobserved].T
    strays = states.means[:, unobserved] - np.clip(states.means[:, unobserved], lows, highs)
    covariances[:, unobserved, unobserved] += (highs - lows) ** 2 / 12 + strays**2
    ways = np.zeros((len(covariances), size))
    if 0 not in unobserved:
        ways = ways_to_images(data, parts, states.times, states.means)[:, :size]
        covariances += ways[:, :, None] * ways[:, None] / 2  # the image is as probable as the row
    estimate = data.estimate(
        states.track,
        states.times,
        states.means[:, :d],
        covariances,
        labels=labels,
        sizes=sizes,
        velocities=states.means[:, d:size] if size > d else None,
        existence=states.existence,
    )
    if not len(unobserved) and has_no_spare_reading(data) and len(np.unique(states.times)) < len(states.times):
        estimate.warnings.append(
            "any reading of one sensor fits any of the other, so a track may be a ghost, where those of two targets "
            "cross; radius95 does not allow for that, and a third sensor would rule it out"
        )
    if ways.any():
        estimate.warnings.append(
            "the sensors stand in a line, so a target's side of it is not observable, and radius95 reaches its mirror "
            "image; that takes a sensor off the line, or a region on one side"
        )
    if len(unobserved):
        what = "height" if unobserved.tolist() == [2] else "position"
        measured = ", ".join(dict.fromkeys(name for sensor in parts.sensors for name in sensor.measures))
        estimate.warnings.append(
            f"a target's {what} is not observable from {measured} at these sensors' places, so its uncertainty is as "
            "wide as the region; that takes another sensor, or one that changes its course"
        )
    return estimate


def has_no_spare_reading(data: Observations) -> bool:
    """Whether two sensors give only just enough numbers to fix a position, so that neither can check the other."""
    counts = [len(set(data.sensors.measures[sensor]) - {"range_rate"}) for sensor in np.unique(data.sensor)]
    return len(counts) == 2 and sum(counts) == data.dimensions and not data.readings.located.any()


def unobserved_axes(data: Observations, parts: Parts) -> Bools:
    """(2,) or (3,) whether the sensors leave each axis of a position open. The two horizontal ones go together."""
    d = data.dimensions
    if data.readings.located.mean() > UNOBSERVED:
        return np.zeros(d, bool)
    motion = parts.motion
    states = parts.birth.sample(PATHS, motion, np.random.default_rng(0))
    position_variances = np.diff(data.region)[:, 0] ** 2 / 12
    prior = np.concatenate([position_variances, VAGUE * motion.spreads[d:] ** 2 + 1e-12])
    scales = np.tile(np.diag(np.concatenate([position_variances, motion.spreads[d:] ** 2 + 1e-12])), (PATHS, 1, 1))

    information = np.tile(np.eye(len(prior)), (PATHS, 1, 1))  # in units of the prior
    transitions = np.tile(np.diag(np.sqrt(prior)), (PATHS, 1, 1))
    time = data.scans.times[0]
    for scan in _some_scans(data):
        gap = float(data.scans.times[scan] - time)
        time = data.scans.times[scan]
        models = kalman.linearize(lambda points, gap=gap: motion.move(points, gap)[0], states, scales, extended=True)  # type: ignore[misc]
        states = models.values
        transitions = models.jacobians @ transitions
        sensor = parts.sensors[data.scans.sensor[scan]]
        jacobians = sensor.linearize(states, scales, data.scans.poses[scan], extended=True).jacobians
        sigmas = np.where(np.isnan(sensor.sigmas), 1.0, sensor.sigmas)
        whitened = jacobians @ transitions / sigmas[:, None]
        information += whitened.mT @ whitened

    kept_shares = np.median(np.linalg.inv(information).diagonal(0, 1, 2)[:, :d], axis=0)
    kept_shares[:2] = kept_shares[:2].sum()
    return np.asarray(kept_shares > UNOBSERVED)


def _some_scans(data: Observations) -> Ints:
    """Those of each sensor that has detections, spread over the record."""
    chosen = []
    for sensor in np.unique(data.sensor):
        scans = np.flatnonzero(data.scans.sensor == sensor)
        chosen.append(scans[:: 1 + len(scans) // MOST_SCANS])
    return np.sort(np.concatenate(chosen))


def half_look(data: Observations) -> float:
    """Half the mean time between looks at a target.

    A target that is seen at a plot's own time, and not at the next look, is more probably alive than not for so long.
    """
    looks = np.sum(data.scans.sensor >= 0)
    return float((np.ptp(data.scans.times) + data.step) / looks / 2)
