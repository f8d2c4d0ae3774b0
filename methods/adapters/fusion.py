"""From the detections of several sensors to frames, in which a target is one feature.

A linker takes two points of a frame for two targets. So the scans are grouped into frames as long as the slowest
sensor's, and within each the detections that agree are fused, scan after scan, by the best assignment. A feature is the
information-weighted mean of its detections. With one sensor, a frame is a scan and a feature is a detection.
"""

from typing import NamedTuple

import numpy as np
from scipy.stats import chi2

from workbench.arrays import Floats, Ints
from workbench.problems.multitarget import Observations
from workbench.toolkit.association import best_matching, gate

GATE_PROBABILITY = 0.99  # that a gate holds the detection that belongs in it


class Features(NamedTuple):
    """m features, of n detections.

    Attributes:
        feature: (n,) that of each detection.
        first: (m,) the first detection of each.
        frame_times: (m,) the middle of each one's frame.
        times: (m,) the mean of its detections' own.
        points: (m, d).
        noise: (m, d, d) their covariances.
        step: The usual time between frames.
    """

    feature: Ints
    first: Ints
    frame_times: Floats
    times: Floats
    points: Floats
    noise: Floats
    step: float


def fuse(data: Observations, noise: Floats, velocity_variance: float) -> Features:
    """The features of a record whose detections are all located.

    Args:
        data: The record.
        noise: (n, d, d) the covariance of each detection's point.
        velocity_variance: A target's, on each axis. Within a frame its motion is not known, and counts as noise.
    """
    frame_of_scan = frames_of(data)
    frame_times = _means(frame_of_scan, data.scans.times)
    frame = frame_of_scan[data.scan]
    exact_times = data.times + data.readings.lags
    offset_variances = velocity_variance * (exact_times - frame_times[frame]) ** 2
    noise = noise + offset_variances[:, None, None] * np.eye(data.dimensions)

    first = np.arange(len(noise))  # the first detection of each one's feature, which holds the feature's moments
    points = data.points.copy()
    frame_starts = np.searchsorted(frame, frame_of_scan)
    for start, stop, frame_start in zip(data.scans.starts[:-1], data.scans.starts[1:], frame_starts, strict=True):
        if frame_start < start < stop:
            known = np.unique(first[frame_start:start])
            old, new = _agreeing(known, np.arange(start, stop), points, noise)
            gains = noise[old] @ np.linalg.inv(noise[old] + noise[new])
            points[old] += np.einsum("nab,nb->na", gains, points[new] - points[old])
            noise[old] -= gains @ noise[old]
            first[new] = old

    holders, feature = np.unique(first, return_inverse=True)
    step = float(np.median(np.diff(frame_times))) if len(frame_times) > 1 else data.step
    times = _means(feature, exact_times)
    return Features(feature, holders, frame_times[frame[holders]], times, points[holders], noise[holders], step)


def frames_of(data: Observations) -> Ints:
    """(k,) each scan's frame. One lasts for the slowest sensor's step, to within half of the fastest's."""
    scans = data.scans
    steps = [data.step]
    for sensor in np.unique(data.sensor):
        gaps = np.diff(scans.times[scans.sensor == sensor])
        if len(gaps):
            steps.append(float(np.median(gaps)))
    duration = data.step - min(steps) / 2

    frames = np.zeros(len(scans.times), np.int64)
    first_scan = 0
    for scan in range(1, len(frames)):
        if scans.times[scan] - scans.times[first_scan] > duration:
            first_scan = scan
        frames[scan] = frames[scan - 1] + (first_scan == scan)
    return frames


def _agreeing(old: Ints, new: Ints, points: Floats, noise: Floats) -> tuple[Ints, Ints]:
    """The best matching of some rows of `points` with some others, by Mahalanobis distances within the gate."""
    limit = chi2.ppf(GATE_PROBABILITY, points.shape[1])
    old_variances = np.trace(noise[old], axis1=1, axis2=2)
    new_variances = np.trace(noise[new], axis1=1, axis2=2)
    rows, columns = gate(points[old], np.sqrt(limit * (old_variances + new_variances.max())), points[new])

    differences = points[new[columns]] - points[old[rows]]
    whitened = np.linalg.solve(noise[old[rows]] + noise[new[columns]], differences[..., None])[..., 0]
    chosen = best_matching(rows, columns, limit - np.sum(differences * whitened, axis=1))
    return old[rows[chosen]], new[columns[chosen]]


def _means(group: Ints, values: Floats) -> Floats:
    """The mean of each group's values. The first is taken out, so that a group of equal values has just that mean."""
    _, first = np.unique(group, return_index=True)
    return np.asarray(values[first] + np.bincount(group, values - values[first][group]) / np.bincount(group))
