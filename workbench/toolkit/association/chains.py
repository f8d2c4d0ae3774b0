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
    following, track = np.full((2, len(times)), NONE)
    following[earlier] = later = indices("later", later, len(earlier), len(times))
    if max(np.bincount(side).max(initial=0) for side in (earlier, later)) > 1:
        raise ValueError("a detection has two links on one side; `best_matching` leaves it one")
    order = np.empty(len(times), np.int64)
    _follow(following, np.argsort(times, kind="stable"), track, order)
    return Chains(track, order)


@lean
def _follow(following: Ints, by_time: Ints, track: Ints, order: Ints) -> None:
    tracks = count = 0
    for i in by_time:
        tracks += track[i] == NONE
        while i != NONE and track[i] == NONE:
            track[i] = tracks - 1
            order[count] = i
            count = count + 1
            i = following[i]
