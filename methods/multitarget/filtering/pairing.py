"""Each track with each detection in its gate: the state after it, and its density.

The sensor is linearized over each track's prediction. Where that leaves out much beside the noise, as when a wide track
meets a sharp reading, it is linearized again over the result: the iterated posterior linearization filter of
García-Fernández, Svensson, Morelande and Särkkä (2015).
"""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.models import POSE, Motion, Sensor
from workbench.toolkit import kalman

from .tracks import flattened, take_mixtures

NEGLIGIBLE = 0.25  # of the noise's variance: a linearization that leaves out less is not repeated
ITERATIONS = 2
VELOCITY = POSE.index("vx")


class Pairs(NamedTuple):
    """Tracks with the detections in their gates.

    Attributes:
        rows: (pairs,) the tracks, ascending.
        columns: (pairs,) the detections.
        density: (pairs,) of each detection under its track.
        states: Each track after that detection.
    """

    rows: Ints
    columns: Ints
    density: Floats
    states: kalman.Mixtures


def pair_up(tracks: kalman.Mixtures, sensor: Sensor, pose: Floats, readings: kalman.Readings, gate: float) -> Pairs:
    """For readings that were all made at the tracks' time, from one `pose`. `gate` is in standard deviations."""
    models = sensor.linearize(*flattened(tracks), pose)
    rows, columns = kalman.gate_readings(tracks, models, readings, gate**2)
    pairs = _updated(tracks, rows, models, rows, readings, columns)
    if sensor.linear or not len(rows):
        return pairs
    rough = _are_rough(models, tracks, readings)[rows].nonzero()[0]
    return _iterated(pairs, rough, tracks, sensor, pose, readings) if len(rough) else pairs


class Lagged(NamedTuple):
    """Readings at their own times: `lags` (m,) from the scan's, at which the sensor had the `poses` (m, 7)."""

    readings: kalman.Readings
    lags: Floats
    poses: Floats


def pair_up_at_own_times(
    before: kalman.Mixtures,
    predicted: kalman.Mixtures,
    gap: float,
    motion: Motion,
    sensor: Sensor,
    plots: Lagged,
    gate: float,
) -> Pairs:
    """Each pair's track is predicted to its plot's time, updated there, and predicted on to the scan's time.

    Args:
        before: The tracks a `gap` before the scan's time.
        predicted: The same at the scan's time.
        gap: The time between.
        motion: The tracks'.
        sensor: The plots'.
        plots: Those of the scan.
        gate: In standard deviations.
    """
    middle_pose = plots.poses.mean(axis=0)
    swept = _swept(predicted, motion, plots.lags, middle_pose)
    rows, columns = kalman.gate_readings(
        swept, sensor.linearize(*flattened(swept), middle_pose), plots.readings, gate**2
    )
    if not len(rows):
        return Pairs(rows, columns, np.zeros(0), take_mixtures(predicted, rows))

    priors = motion.predict(take_mixtures(before, rows), gap + plots.lags[columns])
    poses = np.repeat(plots.poses[columns], priors.chances.shape[1], axis=0)
    models = sensor.linearize(*flattened(priors), poses)
    numbers = np.arange(len(rows))
    pairs = _updated(priors, numbers, models, numbers, plots.readings, columns)
    if not sensor.linear:
        rough = _are_rough(models, priors, plots.readings).nonzero()[0]
        pairs = _iterated(pairs, rough, priors, sensor, plots.poses[columns[rough]], plots.readings)
    return Pairs(rows, columns, pairs.density, motion.predict(pairs.states, -plots.lags[columns]))


def _swept(predicted: kalman.Mixtures, motion: Motion, lags: Floats, pose: Floats) -> kalman.Mixtures:
    """Gaussians that cover the tracks' paths during a scan, to two standard deviations, as the sensor sees them."""
    if not motion.has_velocity:
        return predicted
    size = motion.dimensions
    means = predicted.means.copy()
    covariances = predicted.covariances.copy()
    velocities = means[..., size : 2 * size]
    means[..., :size] += lags.mean() * velocities
    reaches = np.abs(lags - lags.mean()).max() * (velocities - pose[VELOCITY : VELOCITY + size]) / 2
    covariances[..., :size, :size] += reaches[..., None] * reaches[..., None, :]
    return kalman.Mixtures(predicted.chances, means, covariances)


def _updated(
    tracks: kalman.Mixtures,
    rows: Ints,
    models: kalman.Linearization,
    model_rows: Ints,
    readings: kalman.Readings,
    columns: Ints,
) -> Pairs:
    chances, means, covariances, density = kalman.update_pairs(tracks, rows, models, model_rows, readings, columns)
    return Pairs(rows, columns, density, kalman.Mixtures(chances, means, covariances))


def _are_rough(models: kalman.Linearization, tracks: kalman.Mixtures, readings: kalman.Readings) -> Floats:
    """(n,) whether what each track's linear models leave out is more than negligible."""
    left_out = models.residuals.diagonal(0, 1, 2) @ (1 / readings.noise[0].diagonal())
    return np.asarray((tracks.chances * left_out.reshape(tracks.chances.shape)).sum(axis=1) > NEGLIGIBLE)


def _iterated(
    pairs: Pairs, rough: Ints, tracks: kalman.Mixtures, sensor: Sensor, poses: Floats, readings: kalman.Readings
) -> Pairs:
    """The `rough` pairs are updated again, in place. `poses` is one for all, or one for each of those."""
    if poses.ndim == 2:
        poses = np.repeat(poses, tracks.chances.shape[1], axis=0)
    again = pairs._replace(states=take_mixtures(pairs.states, rough))
    for _ in range(ITERATIONS):
        models = sensor.linearize(*flattened(again.states), poses)
        again = _updated(tracks, pairs.rows[rough], models, np.arange(len(rough)), readings, pairs.columns[rough])
    pairs.density[rough] = again.density
    for whole, part in zip(pairs.states, again.states, strict=True):
        whole[rough] = part
    return pairs
