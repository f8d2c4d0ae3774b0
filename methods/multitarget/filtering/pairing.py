"""Each track with each detection in its gate: the state after it, and its density.

The sensor is linearized over each track's prediction. Where that leaves out much beside the noise, as when a wide track
meets a sharp reading, it is linearized again over the result: the iterated posterior linearization filter of
García-Fernández, Svensson, Morelande and Särkkä (2015).
"""

from typing import Any, NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.compiled import kernel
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


def pair_up(
    tracks: kalman.Mixtures,
    sensor: Sensor,
    pose: Floats,
    readings: kalman.Readings,
    gate: float,
    models: kalman.Linearization | None = None,
) -> Pairs:
    """For readings that were all made at the tracks' time, from one `pose`. `gate` is in standard deviations.

    A caller that has the sensor's linear `models` over the tracks already may give them.
    """
    if models is None:
        models = sensor.linearize(*flattened(tracks), pose)
    rows, columns, chances, means, covariances, density = _gated_and_updated(*tracks, *models, *readings, gate**2)
    pairs = Pairs(rows, columns, density, kalman.Mixtures(chances, means, covariances))
    if sensor.linear or not len(rows):
        return pairs
    rough = _rough_pairs(rows, tracks.chances, models.residuals, readings.noise)
    return _iterated(pairs, rough, tracks, sensor, pose, readings) if len(rough) else pairs


@kernel
def _gated_and_updated(*arguments: Any) -> tuple[Ints, Ints, Floats, Floats, Floats, Floats]:
    """The results of `gate_readings` and then of `update_pairs`, in one call.

    It takes the first one's arguments, with their tuples unpacked, since plain arrays are passed far faster.
    """
    tracks = kalman.Mixtures(*arguments[:3])
    models = kalman.Linearization(*arguments[3:7])
    readings = kalman.Readings(*arguments[7:10])
    rows, columns = kalman.gate_readings(tracks, models, readings, arguments[10])
    chances, means, covariances, density = kalman.update_pairs(tracks, rows, models, rows, readings, columns)
    return rows, columns, chances, means, covariances, density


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
        rough = _rough_pairs(numbers, priors.chances, models.residuals, plots.readings.noise)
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


@kernel
def _rough_pairs(rows: Ints, chances: Floats, residuals: Floats, noise: Floats) -> Ints:
    """The pairs whose track's linear models leave out more than is negligible, beside the first reading's noise."""
    components = chances.shape[1]
    rough = np.empty(len(rows), np.int64)
    count = 0
    for pair, row in enumerate(rows):
        left_out = 0.0
        for component in range(components):
            for a in range(residuals.shape[1]):
                left_out += chances[row, component] * residuals[row * components + component, a, a] / noise[0, a, a]
        if left_out > NEGLIGIBLE:
            rough[count] = pair
            count += 1
    return rough[:count]


def _iterated(
    pairs: Pairs, rough: Ints, tracks: kalman.Mixtures, sensor: Sensor, poses: Floats, readings: kalman.Readings
) -> Pairs:
    """The `rough` pairs are updated again, in place. `poses` is one for all, or one for each of those."""
    if poses.ndim == 2:
        poses = np.repeat(poses, tracks.chances.shape[1], axis=0)
    rows = pairs.rows[rough]
    columns = pairs.columns[rough]
    numbers = np.arange(len(rough))
    states = take_mixtures(pairs.states, rough)
    for _ in range(ITERATIONS):
        again = _updated(tracks, rows, sensor.linearize(*flattened(states), poses), numbers, readings, columns)
        states = again.states
    pairs.density[rough] = again.density
    for whole, part in zip(pairs.states, states, strict=True):
        whole[rough] = part
    return pairs
