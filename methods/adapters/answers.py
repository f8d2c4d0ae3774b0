"""What an adapter reads from the estimate of the method that it has run."""

import numpy as np
import pandas as pd

from workbench import Dataset, Estimate, InputError
from workbench.arrays import Floats, Ints
from workbench.toolkit.association import NONE, best_matching, gate


def track_numbers(estimate: Estimate, dataset: Dataset, reach: float) -> Ints:
    """(n,) a number for the track of each of a dataset's detections, or `NONE` for clutter.

    A method need not label anything. Its tracks then take the nearest detections of their times, within `reach`.
    """
    detections = dataset.observed
    if estimate.associations is None:
        return _by_proximity(estimate.tracks, dataset, reach)

    labels = pd.DataFrame(estimate.associations)["label"]
    if len(labels) != len(detections):
        raise InputError(f"it labels {len(labels)} rows, but it was given {len(detections)} observations")
    numbers, _ = pd.factorize(labels.where(labels != ""))
    return numbers.astype(np.int64)


def _by_proximity(tracks: pd.DataFrame, dataset: Dataset, reach: float) -> Ints:
    detections = dataset.observed
    numbers = np.full(len(detections), NONE)
    if tracks.empty:
        return numbers

    axes = ["z"] if "z" in tracks and "z" in detections else []

    def points_of(table: pd.DataFrame) -> Floats:
        return np.hstack([dataset.space.cartesian(dataset.space.positions(table)), table[axes].to_numpy(np.float64)])

    track_points = points_of(tracks)
    detection_points = points_of(detections)
    track, _ = pd.factorize(tracks["track"])
    detections_by_time = detections.groupby("time").indices
    for time, rows in tracks.groupby("time").indices.items():
        columns = np.asarray(detections_by_time.get(time, []), np.int64)
        matched_rows, matched_columns = _nearest_pairs(track_points[rows], detection_points[columns], reach)
        numbers[columns[matched_columns]] = track[rows][matched_rows]
    return numbers


def _nearest_pairs(first: Floats, second: Floats, reach: float) -> tuple[Ints, Ints]:
    """The best matching of two sets of points, by squared distances of up to `reach`."""
    rows, columns = gate(first, reach, second)
    squared_distances = np.sum((first[rows] - second[columns]) ** 2, axis=1)
    chosen = best_matching(rows, columns, reach**2 - squared_distances)
    return rows[chosen], columns[chosen]
