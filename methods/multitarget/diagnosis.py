"""A filter believes its model, so the user is told where the record contradicts that.

A noise that is stated far too small leaves little trace in the residuals, since a gate lets in only the detections that
agree with it. The tracks break up instead. So at any sign of either, a part of the record is filtered again with each
noise made wider, and the marginal likelihoods tell which is at fault.
"""

from collections.abc import Iterator
from itertools import tee

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.problems.multitarget import Observations, Parts
from workbench.toolkit import kalman
from workbench.toolkit.association import NONE

from .evidence import scan_log_evidences
from .filtering import Model, scans_of
from .fitted import MOTION_NOISES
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
LEAST_TRACKED = 0.8  # of the detections that clutter does not explain; a filter with the true values has more
SUSPECT = 1.5  # standard deviations of the residuals' sum, from which a trial of other noises is worth its time
TRIAL_SCANS = (10, 40)  # the least and the most on which other noises are tried, for `SAMPLE` detections
TRIAL_GATE = 4.5  # standard deviations
WIDER = (3, 10)  # the factors that are tried
DECISIVE = 10.0  # the log of a Bayes factor, which a true model concedes with a chance of exp(-10) at most
HOPELESS = -5.0  # the same, at which a trial is given up, as in Wald's sequential test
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

    warnings += offset_warnings(data, parts, states, labels)

    clutter = data.sensors.clutter_rate[data.scans.sensor[data.scans.sensor >= 0]].sum()
    unlabelled = np.sum(labels == NONE)
    are_left_over = len(labels) - unlabelled <= LEAST_TRACKED * max(len(labels) - clutter, 0)
    are_far = found > min(MISFIT * expected, expected + SUSPECT * np.sqrt(expected))
    if are_left_over or are_far or _tracks_break_up(parts, states):
        warnings += _narrow_noise_warnings(data)
    if unlabelled > MISFIT * (clutter + UNLABELLED_EACH * len(np.unique(labels))) + BY_CHANCE * np.sqrt(clutter + 1):
        warnings.append(f"{unlabelled} detections are in no track, where clutter_rate explains {clutter:.0f}; {ADVICE}")
    return warnings


def offset_warnings(data: Observations, parts: Parts, states: States, labels: Ints) -> list[str]:
    """One if the sensors disagree about where the tracks are."""
    offsets = _offsets_seen(data, parts, states, labels)
    return [f"{offsets}; multi-smoother fits offsets, and sensors.csv can state them"] if offsets else []


def _tracks_break_up(parts: Parts, states: States) -> bool:
    """Whether far more of them end than `p_survive` says."""
    instants = np.unique(states.times)
    if len(instants) < 2:
        return False
    ended = len(np.unique(states.track)) - np.sum(states.times == instants[-1])
    steps_lived = len(states.track) * np.median(np.diff(instants)) / parts.step
    expected = (1 - parts.p_survive) * steps_lived
    return bool(ended > MISFIT * expected + BY_CHANCE * np.sqrt(expected + 1))


def _narrow_noise_warnings(data: Observations) -> list[str]:
    """It names the one noise whose widening explains the busiest scans best, if that is decisive."""
    sample = data.take_scans(_busiest_scans(data))
    as_stated = _scan_log_evidences(sample)
    trials = [(0.0, "", 1)]
    for factor in WIDER:
        for key, wider in _widened(sample, factor):
            as_stated, again = tee(as_stated)  # its scans are filtered once, and only as far as a trial needs
            trials.append((_log_bayes_factor(_scan_log_evidences(wider), again), key, factor))
        if max(trials)[0] < DECISIVE:
            return []
    _, key, factor = max(trials)
    return [
        f"{key} seems too small: {factor} times as much explains the detections far better, so tracks break up and "
        f"radius95 is too small; {ADVICE}"
    ]


def _busiest_scans(data: Observations) -> Ints:
    """The run of scans that has the most detections."""
    starts = data.scans.starts
    scan_count = len(data.scans.times)
    length = min(int(np.clip(SAMPLE * scan_count / len(data.points), *TRIAL_SCANS)), scan_count)
    first = int(np.argmax(starts[length:] - starts[:-length]))
    return np.arange(first, first + length)


def _widened(data: Observations, factor: float) -> Iterator[tuple[str, Observations]]:
    """Each stated noise's name, and the observations with just that one wider, in all the sensors that have it."""
    stated = data.sensors.stated
    used = {key for sensor in data.parts().sensors for key in sensor.noise_keys}
    used |= {f"sigma_{name}" for measures in data.sensors.measures for name in measures}
    for key in sorted(used & set().union(*stated)):
        yield key, data.with_values({}, [{key: factor * values[key]} if key in values else {} for values in stated])
    for key, value in data.model.stated().items():
        if key in MOTION_NOISES:
            yield key, data.with_values({key: factor * value})


def _scan_log_evidences(data: Observations) -> Iterator[float]:
    parts = data.parts()
    return scan_log_evidences(Model.of(data, parts, TRIAL_GATE), scans_of(data, parts))


def _log_bayes_factor(wider: Iterator[float], as_stated: Iterator[float]) -> float:
    """From each model's log evidences, scan by scan, until it is `HOPELESS`."""
    total = 0.0
    for gain, loss in zip(wider, as_stated, strict=True):
        total += gain - loss
        if total < HOPELESS:
            break
    return total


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
