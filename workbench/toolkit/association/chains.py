"""From links between detections to tracks."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import lean
from ..checks import indices
from .assignment import NONE


class Chains(NamedTuple):
    """The tracks of n detections.

    Attributes:
        track: (n,) each one's. Tracks are numbered from 0, in the order of their starts.
        order: (n,) the detections by track, and in each by time.
    """

    track: Ints
    order: Ints


def number_tracks(times: Floats, earlier: np.ndarray, later: np.ndarray) -> Chains:
    """Follow the links. A detection that has none is a track by itself.

    Args:
        times: (n,) of the detections.
        earlier: (links,) the detection at which each link starts.
        later: (links,) that at which it ends. None is twice in either list, as in a matching.
    """
    earlier = indices("earlier", earlier, below=len(times))
    later = indices("later", later, len(earlier), len(times))
    for side in (earlier, later):
        if np.bincount(side).max(initial=0) > 1:
            raise ValueError("a detection has two links on one side; `best_matching` leaves it one")
    following = np.full(len(times), NONE)
    following[earlier] = later
    track = np.full(len(times), NONE)
    order = np.empty(len(times), np.int64)
    _follow(following, np.argsort(times, kind="stable"), track, order)
    return Chains(track, order)


@lean
def _follow(following: Ints, by_time: Ints, track: Ints, order: Ints) -> None:
    tracks = 0
    placed = 0
    for first in by_time:
        if track[first] != NONE:
            continue
        detection = first
        while detection != NONE and track[detection] == NONE:
            track[detection] = tracks
            order[placed] = detection
            placed += 1
            detection = following[detection]
        tracks += 1
