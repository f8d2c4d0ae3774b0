"""The posterior Cramér-Rao bound: the least error that any method could have, even if it knew whose each detection is.

Tichavský, Muravchik and Nehorai, "Posterior Cramér-Rao bounds for discrete-time nonlinear filtering" (1998), give the
Fisher information J of a state by a recursion. With Gaussian noise it is

    J' = (F J^-1 F' + Q)^-1 + H' R^-1 H,

a Kalman filter's, whose Jacobians F and H are taken on the true path. A pass backwards then gives a smoother's bound.
Without labels, each look at a target in view adds `p_detect` times its information, which makes the bound a bit lower.

It bounds the mean over the paths that the model would draw. On a path that is smoother than those, a method can do
better.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...core.arrays import Bools, Floats, Ints
from ...core.clock import seconds
from ...core.dataset import Dataset
from ...core.errors import InputError, unknown
from ...core.paths import Paths
from ...core.registry import NONNEGATIVE, metric
from ...metrics.bounds import least_errors
from ...metrics.scoring import Scoring
from ...models import Motion
from ...toolkit import gaussian, kalman
from ...toolkit.geometry import EquidistantChart
from ...toolkit.kalman.filtering import smoothing_gain
from .boxes import without_shape
from .looking import Looks, meetings
from .observations import Observations
from .parts import Parts, motion_of, sensors_of
from .sensing import Platform
from .true_states import TrueStates


class Evidence(NamedTuple):
    """What k detections or looks say of their tracks (k,) at their times (k,): the information (k, d, d)."""

    track: Ints
    times: Floats
    information: Floats


def posterior_cramer_rao(dataset: Dataset, axes: Sequence[str] = ("x", "y")) -> pd.DataFrame:
    """The least root mean squared error at each row of the truth.

    The columns are `track`, `time`, `filtering` (given the detections so far), `smoothing` (given them all), and
    `observed`: whether the row is between its track's first detection and its last.

    Args:
        dataset: One of this problem, with a truth and a stated model of a single motion.
        axes: The entries of the state that the error is taken over. On the globe, x and y are east and north.
    """
    data = dataset.observations
    if not isinstance(data, Observations) or dataset.truth is None or dataset.truth.empty:
        raise InputError(f"{dataset.name}: the bound needs a dataset of multitarget, with its detections and its truth")
    parts = _checked_parts(dataset, axes)
    chart = EquidistantChart(data.space, data.origin)
    truth = TrueStates(Paths(dataset.truth, data.space, dataset.clock), chart, parts.motion.state)
    labels = dataset.reveal().labels
    evidence = _of_looks(data, parts, truth) if labels is None else _of_detections(data, parts, truth, labels)
    if np.isnan(evidence.information).any():
        raise InputError(f"{dataset.where('model')}: the bound needs each sensor's noise, and without labels p_detect")

    # A node is a track at the time of a row or of some evidence. Complex numbers sort by track, and then by time.
    row_track = truth.paths.names.get_indexer(pd.Index(dataset.truth["track"]))
    row_keys = row_track + 1j * seconds(dataset.truth["time"])
    nodes, node_of = np.unique(np.append(row_keys, evidence.track + 1j * evidence.times), return_inverse=True)
    rows, informed = np.split(node_of, [len(row_keys)])
    track = nodes.real.astype(np.int64)
    d = len(parts.motion.state)
    information = np.zeros((len(nodes), d, d))
    np.add.at(information, informed, evidence.information)
    filtered, smoothed = _covariances(data, parts, track, nodes.imag, truth.at(track, nodes.imag), information)

    entries = [parts.motion.state.index(axis) for axis in axes]
    table = dataset.truth[["track", "time"]].reset_index(drop=True)
    for name, covariances in (("filtering", filtered), ("smoothing", smoothed)):
        table[name] = np.sqrt(np.maximum(covariances[:, entries, entries].sum(axis=1), 0))[rows]
    return table.assign(observed=_is_observed(track, informed)[rows])


@metric("pcrb", problem="multitarget", better=None, bounds=NONNEGATIVE, label="PCRB")
def pcrb(scoring: Scoring) -> float | None:
    """The posterior Cramér-Rao bound on a filter's `rmse`, from each true track's first detection to its last."""
    return scoring.shared(_root_mean_squares).get("filtering")


@metric("pcrb_smoothed", problem="multitarget", better=None, bounds=NONNEGATIVE, label="Smoothed PCRB")
def pcrb_smoothed(scoring: Scoring) -> float | None:
    """The same as `pcrb`, for a smoother."""
    return scoring.shared(_root_mean_squares).get("smoothing")


def _root_mean_squares(scoring: Scoring) -> dict[str, float]:
    """None of them, for a dataset that has no bound."""
    table = least_errors(scoring)
    if table is None:
        return {}
    observed = table[table["observed"]]
    return {name: math.sqrt((observed[name] ** 2).mean()) for name in ("filtering", "smoothing")}


def _parts_of_centres(data: Observations) -> Parts:
    """The model, as if any boxes were just their centres."""
    motion = motion_of(data.model.stated(), data.dimensions, data.step)
    measures = [without_shape(its_measures) for its_measures in data.sensors.measures]
    return replace(data.parts(), motion=motion, sensors=sensors_of(measures, data.sensors.stated, motion.state))


def _checked_parts(dataset: Dataset, axes: Sequence[str]) -> Parts:
    where = dataset.where("model")
    parts = _parts_of_centres(dataset.observations)
    motion = parts.motion
    if len(motion.modes) > 1:
        raise InputError(f"{where}: the bound is that of a single motion, and {motion.name} is a mixture")
    if motion.has_velocity and dataset.model.target_speed is None and not len(parts.birth.places.rate):
        raise InputError(f"{where}: the bound needs target_speed")
    if motion.dimensions == 3 and dataset.truth is not None and "z" not in dataset.truth:
        raise InputError(f"{dataset.where('truth')}: the bound needs a z, as the detections have")
    for axis in axes:
        if axis not in motion.state:
            raise InputError(unknown("entry of the state", axis, motion.state))
    return parts


def _of_detections(data: Observations, parts: Parts, truth: TrueStates, labels: pd.Series) -> Evidence:
    track = truth.paths.names.astype(str).get_indexer(pd.Index(labels))[data.rows]
    times = data.times + data.readings.lags
    noise = data.reading_noise(parts.sensors)

    by_sensor = []
    for index, sensor in enumerate(parts.sensors):
        rows = np.flatnonzero((track >= 0) & (data.sensor == index))
        e = len(sensor.measures)
        states = truth.at(track[rows], times[rows])
        jacobians = _sensor_jacobians(data, parts, index, states, data.readings.poses[rows])
        is_filled = ~np.isnan(data.readings.values[rows, :e])
        jacobians = jacobians * is_filled[:, :, None]
        its_noise = np.where(is_filled[:, :, None] & is_filled[:, None], noise[rows, :e, :e], np.eye(e))
        by_sensor.append(Evidence(track[rows], times[rows], jacobians.mT @ np.linalg.solve(its_noise, jacobians)))
    return Evidence(*map(np.concatenate, zip(*by_sensor, strict=True)))


def _of_looks(data: Observations, parts: Parts, truth: TrueStates) -> Evidence:
    d = len(parts.motion.state)
    by_sensor = [Evidence(np.zeros(0, np.int64), np.zeros(0), np.zeros((0, d, d)))]
    for index in np.unique(data.scans.sensor[data.scans.sensor >= 0]):
        sensor = parts.sensors[index]
        view = parts.detections[index]
        its_scans = data.scans.sensor == index
        times = data.scans.times[its_scans] - data.sensors.stated[index].get("offset_time", 0.0)
        platform = Platform(times, data.scans.poses[its_scans], has_site=True, has_heading=True)
        track, times = meetings(Looks(sensor, view, platform, times), truth)
        states = truth.at(track, times)
        poses = platform.at(times)
        seen = view.in_view(states, poses)
        whitened = _sensor_jacobians(data, parts, index, states[seen], poses[seen]) / sensor.sigmas[:, None]
        by_sensor.append(Evidence(track[seen], times[seen], view.p_detect * whitened.mT @ whitened))
    return Evidence(*map(np.concatenate, zip(*by_sensor, strict=True)))


def _scales(data: Observations, motion: Motion, count: int) -> Floats:
    """(count, d, d) covariances that give each entry's finite differences a step of a fitting size."""
    scales = np.where(motion.spreads > 0, motion.spreads, 1.0)
    scales[: data.dimensions] = np.diff(data.region).max() / 100
    return np.tile(np.diag(scales**2), (count, 1, 1))


def _sensor_jacobians(data: Observations, parts: Parts, index: int, states: Floats, poses: Floats) -> Floats:
    """(k, e, d) at the true states."""
    sensor = parts.sensors[index]
    shape = (len(states), len(sensor.measures), len(sensor.state))
    if not len(states):
        return np.zeros(shape)
    models = sensor.linearize(states, _scales(data, parts.motion, len(states)), poses, extended=True)
    return np.broadcast_to(models.jacobians, shape)


def _motions(data: Observations, motion: Motion, states: Floats, gaps: Floats) -> kalman.Motion:
    """The Jacobian and the noise of the move from each true state (k, d)."""
    count, d = states.shape
    scales = _scales(data, motion, count)
    if motion.linear:
        models = motion.linearize(states, scales, gaps)
        return kalman.Motion(models.jacobians, models.residuals)
    each_gap = np.repeat(gaps, 2 * d + 1)
    models = kalman.linearize(lambda points: motion.move(points, each_gap)[0], states, scales, extended=True)
    return kalman.Motion(models.jacobians, np.broadcast_to(motion.move(states, gaps)[1], (count, d, d)))


def _priors(parts: Parts, states: Floats) -> Floats:
    """(t, d, d) for each track's first state: that of the birth place which it came from, or else the region's."""
    birth = parts.birth
    size = parts.motion.dimensions
    tiles = len(birth.shares)
    means, covariances = birth.gaussians(parts.motion)
    means = means[tiles - 1 :]  # one tile, which is widened to stand for the region, and then the places
    covariances = covariances[tiles - 1 :]
    covariances[0, :size, :size] = np.diag(np.diff(birth.region)[:, 0] ** 2 / 12)

    volume = np.prod(np.diff(birth.region))
    densities = np.full((len(states), len(means)), np.nan_to_num(birth.rate) / volume)
    for place, rate in enumerate(birth.places.rate, 1):
        spread = covariances[place, :size, :size]
        if spread.any():
            densities[:, place] = rate * np.exp(gaussian.log_density(states[:, :size] - means[place, :size], spread))
        else:
            densities[:, place] = np.where((states[:, :size] == means[place, :size]).all(axis=1), np.inf, 0)
    return np.asarray(covariances[densities.argmax(axis=1)])


def _covariances(
    data: Observations, parts: Parts, track: Ints, times: Floats, states: Floats, information: Floats
) -> tuple[Floats, Floats]:
    """The filter's and the smoother's (k, d, d), at nodes that are sorted by track and time. All tracks go in step."""
    count, d = states.shape
    ages = np.arange(count) - np.searchsorted(track, track)
    by_age = np.split(np.argsort(ages, kind="stable"), np.bincount(ages).cumsum()[:-1])
    earlier = np.maximum(np.arange(count) - 1, 0)
    arrivals = _motions(data, parts.motion, states[earlier], np.where(ages > 0, times - times[earlier], 0.0))

    predicted = np.empty((count, d, d))
    filtered = np.empty((count, d, d))
    predicted[by_age[0]] = _priors(parts, states[by_age[0]])
    for age, nodes in enumerate(by_age):
        if age > 0:
            transitions = arrivals.transition[nodes]
            predicted[nodes] = transitions @ filtered[nodes - 1] @ transitions.mT + arrivals.noise[nodes]
        # This is (P^-1 + I)^-1, for a P that may be singular.
        updated = np.linalg.solve(np.eye(d) + predicted[nodes] @ information[nodes], predicted[nodes])
        filtered[nodes] = (updated + updated.mT) / 2

    smoothed = filtered.copy()
    gains = smoothing_gain(filtered[earlier], arrivals.transition, predicted)
    for nodes in by_age[:0:-1]:
        smoothed[nodes - 1] += gains[nodes] @ (smoothed[nodes] - predicted[nodes]) @ gains[nodes].mT
    return filtered, smoothed


def _is_observed(track: Ints, informed: Ints) -> Bools:
    """(k,) whether each node is between the first and the last of its track that are `informed`."""
    first = np.full(track.max(initial=0) + 1, len(track))
    last = np.full(len(first), -1)
    np.minimum.at(first, track[informed], informed)
    np.maximum.at(last, track[informed], informed)
    nodes = np.arange(len(track))
    return np.asarray((nodes >= first[track]) & (nodes <= last[track]))
