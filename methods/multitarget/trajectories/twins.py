"""Twin tracks: an offset that is far over the noise gives each target one track for each sensor.

Such tracks say nothing of the offset until they are joined.
"""

import numpy as np

from workbench.arrays import Ints
from workbench.problems.multitarget import Observations
from workbench.toolkit.association import NONE

LEAST_TWIN = 5  # detections of each, in their common time
MOST_TWINS = 200  # the longest tracks, among which twins are looked for
SHARED = 0.3  # the cosine between two tracks' counts by sensor, below which they are of different sensors


def with_twins_joined(data: Observations, track: Ints) -> Ints | None:
    """(n,) the tracks, with each joined to its twin; None unless most of the tracks' detections have a twin.

    Twins are of different sensors, each of which could see the other's, and each is the nearest such to the other.
    """
    rows = np.flatnonzero((track != NONE) & data.readings.located)
    names, number, lengths = np.unique(track[rows], return_inverse=True, return_counts=True)
    counts = np.zeros((len(names), len(data.sensors.names)))
    np.add.at(counts, (number, data.sensor[rows]), 1)
    longest = np.argsort(-lengths)[: min(MOST_TWINS, np.sum(lengths >= LEAST_TWIN))]
    directions = counts[longest] / np.linalg.norm(counts[longest], axis=1, keepdims=True)
    candidates = np.argwhere(directions @ directions.T < SHARED)
    if not len(candidates):
        return None

    members = [rows[number == one] for one in longest]
    distances = np.full((len(longest), len(longest)), np.inf)
    for one, other in candidates:
        distances[one, other] = _distance_between(data, members[one], members[other])
    distances = np.maximum(distances, distances.T)
    nearest = distances.argmin(axis=1)
    has_twin = np.isfinite(distances.min(axis=1)) & (nearest[nearest] == np.arange(len(longest)))
    if 2 * lengths[longest[has_twin]].sum() < lengths[longest].sum():
        return None

    joined = np.full(len(track), NONE)
    for one in np.flatnonzero(has_twin):
        joined[members[one]] = min(one, nearest[one])
    return joined


def _distance_between(data: Observations, one: Ints, other: Ints) -> float:
    """The median distance of one track's detections from the other track, or infinity if that cannot be its twin."""
    times = data.times[other]
    common = one[(data.times[one] >= times[0]) & (data.times[one] <= times[-1])]
    if len(common) < LEAST_TWIN:
        return np.inf
    view = data.sensors.views[int(np.bincount(data.sensor[other]).argmax())]
    poses = data.readings.poses[other[np.searchsorted(times, data.times[common])]]
    if view.in_view(data.points[common], poses).mean() < 0.5:
        return np.inf
    path = np.column_stack([np.interp(data.times[common], times, values) for values in data.points[other].T])
    return float(np.median(np.linalg.norm(data.points[common] - path, axis=1)))
