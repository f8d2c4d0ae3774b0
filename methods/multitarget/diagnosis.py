"""A filter believes its model, so the user is told where the record contradicts that."""

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.problems.multitarget import Observations, Parts
from workbench.toolkit import kalman
from workbench.toolkit.association import NONE

from .reporting import States, has_no_spare_reading
from .trajectories.association import Association
from .trajectories.offsets import fit_offsets
from .trajectories.smoothing import Trajectories
from .trajectories.twins import with_twins_joined
from .trajectories.world import World

MISFIT = 1.5  # times what the model expects, past which it is contradicted
BY_CHANCE = 5.0  # standard deviations of a count or a sum of squares, that are allowed besides
SAMPLE = 2000  # rows that are enough to judge the noise by
UNLABELLED_EACH = 3  # detections that a track takes before it is reported
STRAY = 5.0  # standard deviations from its track, past which a reading was taken by a hypothesis that then lost
ADVICE = "multi-smoother fits the model's values"


def filter_warnings(data: Observations, parts: Parts, states: States, last: Ints, labels: Ints) -> list[str]:
    """Given a filter's rows, the `last` (m,) detection of each, and the track of each detection."""
    warnings = []
    found, expected = _squared_residuals(data, parts, states, last)
    if found > MISFIT * expected + BY_CHANCE * np.sqrt(expected + 1):
        warnings.append(
            f"the detections are {np.sqrt(found / max(expected, 1)):.1f} times as far from the tracks as sigma and "
            f"sigma_a allow, so radius95 is too small; {ADVICE}"
        )

    offsets = _offsets_seen(data, parts, states, labels)
    if offsets:
        warnings.append(f"{offsets}; multi-smoother fits offsets, and sensors.csv can state them")

    clutter = data.sensors.clutter_rate[data.scans.sensor[data.scans.sensor >= 0]].sum()
    unlabelled = np.sum(labels == NONE)
    if unlabelled > MISFIT * (clutter + UNLABELLED_EACH * len(np.unique(labels))) + BY_CHANCE * np.sqrt(clutter + 1):
        warnings.append(f"{unlabelled} detections are in no track, where clutter_rate explains {clutter:.0f}; {ADVICE}")
    return warnings


def _squared_residuals(data: Observations, parts: Parts, states: States, last: Ints) -> tuple[float, float]:
    """The mean over a reading's numbers of its squared residual, in units of its noise: summed, and its expectation."""
    fresh = np.flatnonzero(data.times[last] == states.times)
    fresh = fresh[:: 1 + len(fresh) // SAMPLE]
    fresh = fresh[np.argsort(last[fresh])]
    sample = data.take(last[fresh])
    means = states.means[fresh]
    if parts.motion.has_velocity:
        means[:, : data.dimensions] += sample.readings.lags[:, None] * means[:, data.dimensions : 2 * data.dimensions]
    variances = sample.reading_noise(parts.sensors).diagonal(0, 1, 2)

    found = 0.0
    expected = 0.0
    for index, sensor in enumerate(parts.sensors):
        rows = np.flatnonzero(sample.sensor == index)
        e = len(sensor.measures)
        covariances = states.covariances[fresh[rows]]
        models = sensor.linearize(means[rows], covariances, sample.readings.poses[rows])
        residuals = kalman.wrap(sample.readings.values[rows, :e] - models.values, sensor.periods)
        explained = (models.jacobians @ covariances @ models.jacobians.mT).diagonal(0, 1, 2) / variances[rows, :e]
        is_used = ~np.isnan(residuals) & ((explained < 1) | (sample.readings.lags[rows, None] == 0))
        is_used &= models.residuals.diagonal(0, 1, 2) < variances[rows, :e]  # no test for a track that fills an arc
        is_used &= explained < MISFIT  # nor for one that is in two places
        found += np.sum(residuals**2 / variances[rows, :e], where=is_used) / e
        expected += np.sum(np.maximum(1 - explained, 0), where=is_used) / e
    return found, expected


def _are_strays(data: Observations, parts: Parts, rows: Ints, means: Floats) -> Bools:
    """(m,) whether each of some detections fixes no position, and is far from its track's state (m, d)."""
    are_strays = np.zeros(len(rows), bool)
    for index, sensor in enumerate(parts.sensors):
        places = np.flatnonzero((data.sensor[rows] == index) & ~data.readings.located[rows])
        values = data.readings.values[rows[places], : len(sensor.measures)]
        residuals = kalman.wrap(values - sensor.read(means[places], data.readings.poses[rows[places]]), sensor.periods)
        are_strays[places] = np.any(np.abs(residuals) > STRAY * sensor.sigmas, axis=1)
    return are_strays


def _offsets_seen(data: Observations, parts: Parts, states: States, labels: Ints) -> str:
    """What the tracks of the record's first rows say of offsets between the sensors; "" if nothing."""
    if len(parts.sensors) < 2 or not len(states.track) or has_no_spare_reading(data):
        return ""
    twins = with_twins_joined(data, labels)
    rows = np.flatnonzero(labels != NONE)[:SAMPLE]
    if not len(rows):
        return ""
    world = World(data.take_scans(np.arange(data.scan[rows[-1]] + 1)), parts)  # its tables grow with its scans
    association = Association.none(world)
    association.track[rows] = (labels if twins is None else twins)[rows]

    # Each detection's guess is its track's state at its time. One whose track has no row then is left out.
    instants = np.unique(states.times)
    keys = states.track * len(instants) + np.searchsorted(instants, states.times)
    order = np.argsort(keys)
    wanted = labels[rows] * len(instants) + np.searchsorted(instants, data.times[rows])
    guesses = order[np.minimum(np.searchsorted(keys[order], wanted), len(order) - 1)]
    association.track[rows[keys[guesses] != wanted]] = NONE
    association.track[rows[_are_strays(data, parts, rows, states.means[guesses])]] = NONE
    association.means[rows] = states.means[guesses]
    association.covariances[rows] = states.covariances[guesses]
    offsets = fit_offsets(Trajectories(world, association, iterations=1))
    return offsets.described(data.sensors.names) if offsets.names else ""
