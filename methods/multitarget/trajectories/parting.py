"""Cuts a track where its class changes for good, since a target has one class.

The sweeps know only of states. So each track's likeliest change of class is found afterwards, and the track is cut
there if its classes gain more odds by that than an end and a start lose.
"""

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.models import Classes
from workbench.toolkit import pseudo_counts
from workbench.toolkit.association import NONE

from .smoothing import Trajectories


def parted_by_class(tracks: Trajectories, iterations: int) -> Trajectories:
    """The same tracks, if the detections have no classes or no cut pays."""
    data = tracks.world.data
    if data.classes is None or len(data.class_names) < 2:
        return tracks
    while True:
        detections = tracks.cells.detection[tracks.cells.detected]
        track = tracks.cells.track[tracks.cells.detected]
        gains, is_after = _best_cuts(track, data.classes[detections], len(data.class_names))
        if not is_after.any():
            return tracks

        # The later pieces are numbered on from the earlier ones.
        cut_tracks = np.unique(track[is_after])
        association = tracks.association
        association.track[detections[is_after]] += len(gains)
        log_odds = Trajectories(tracks.world, association, iterations).log_odds()
        gains[cut_tracks] += log_odds[cut_tracks] + log_odds[len(gains) :] - tracks.log_odds()[cut_tracks]
        if not np.any(gains[cut_tracks] > 0):
            return tracks
        association.track[detections] = np.where(is_after & (gains[track] > 0), track + len(gains), track)
        tracks = Trajectories(tracks.world, association, iterations)


def _best_cuts(track: Ints, classes: Ints, class_count: int) -> tuple[Floats, Bools]:
    """(tracks,) the log odds that each one's best cut gains, and (m,) whether each detection is after one that gains.

    The m detections are in order along each `track`.
    """
    model = Classes.even(class_count, _share_of_mistakes(track, classes, class_count))
    readings = classes[:, None] == np.arange(class_count)
    gains = np.zeros(track.max(initial=NONE) + 1)
    is_after = np.zeros(len(track), bool)
    for number in range(len(gains)):
        rows = np.flatnonzero(track == number)
        counts = readings[rows].cumsum(axis=0, dtype=np.float64)
        apart = model.log_evidence(counts[:-1]) + model.log_evidence(counts[-1] - counts[:-1])
        if len(apart):
            gains[number] = apart.max() - model.log_evidence(counts[-1])
            is_after[rows[apart.argmax() + 1 :]] = gains[number] > 0
    return gains, is_after


def _share_of_mistakes(track: Ints, classes: Ints, class_count: int) -> float:
    """That of `Classes.even`, from how often two successive readings differ. A true change adds just one such pair."""
    is_pair = (np.diff(track) == 0) & (classes[:-1] != NONE) & (classes[1:] != NONE)
    differing = pseudo_counts.mean(np.sum(np.diff(classes)[is_pair] != 0), is_pair.sum(), prior=0.5, pseudo_count=1.0)
    both_right = max(1 - differing / (1 - 1 / class_count), 0)
    return float(1 - np.sqrt(both_right))
