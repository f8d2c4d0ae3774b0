"""OSPA(2): OSPA between two sets of tracks, on a distance between tracks that is itself a mean OSPA.

That distance runs over the instants at which either track exists, and is the cutoff where only one does.

Beard, Vo and Vo, "Performance evaluation for large-scale multi-target tracking algorithms" (2018).
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from ..core.arrays import Floats, Ints
from ..core.registry import WITHIN_CUTOFF, metric
from .frames import Frames, Points
from .matching import greatest_gain, ranges
from .scoring import Scoring


@metric("ospa2", bounds=WITHIN_CUTOFF)
def ospa2(
    scoring: Scoring,
    *,
    base_order: Annotated[
        float | None, Field(ge=1, le=20, description="The power of the mean over time; by default the order.")
    ] = None,
    window: Annotated[int, Field(ge=1, description="For the series: the instants, up to each, that it covers.")] = 10,
) -> float | None:
    """OSPA(2) between the two sets of whole tracks."""
    return None if scoring.frames is None else float(over_windows(scoring, base_order, None)[0])


def over_windows(scoring: Scoring, base_order: float | None, window: int | None) -> Floats:
    """OSPA(2) of the `window` frames that end with each frame, or one value for the whole record."""
    frames = scoring.aligned
    p = scoring.order
    q = base_order or scoring.order
    count = 1 if window is None else len(frames.times)

    def keyed(frame: Ints, item: Ints) -> tuple[Ints, Ints]:
        """Each item once for each window that holds its frame: its place, and a key that is its own in that window."""
        if window is None:
            return np.arange(len(item)), item
        place, last = ranges(frame, np.minimum(frame + window, count))
        return place, item[place] * count + last

    def tracks_of(points: Points) -> tuple[Ints, Ints]:
        keys, lengths = np.unique(keyed(points.frame, points.track)[1], return_counts=True)
        return keys, lengths

    true, estimated, couple, frame, distance = _rivals(frames)
    place, keys = keyed(frame, couple)
    keys, pair, common = np.unique(keys, return_inverse=True, return_counts=True)
    couple, last = np.divmod(keys, count)
    (true_keys, true_lengths) = tracks_of(frames.truth)
    (own_keys, own_lengths) = tracks_of(frames.estimate)
    i = np.searchsorted(true_keys, true[couple] * count + last)
    j = np.searchsorted(own_keys, estimated[couple] * count + last)
    either = true_lengths[i] + own_lengths[j] - common
    costs = ((np.bincount(pair, distance[place] ** q, len(keys)) + (either - common)) / either) ** (p / q)
    best = greatest_gain(i, j, 1 - costs)
    larger = np.maximum(*(np.bincount(own % count, minlength=count) for own in (true_keys, own_keys)))
    total = np.bincount(last[best], costs[best], count) + (larger - np.bincount(last[best], minlength=count))
    return np.asarray(frames.cutoff * (total / np.maximum(larger, 1)) ** (1 / p))


def _rivals(frames: Frames) -> tuple[Ints, Ints, Ints, Ints, Floats]:
    """The pairs of tracks that are ever near; and of their common points, the pair, frame and distance in cutoffs."""
    true, estimated, _ = frames.track_pairs(frames.near.truth, frames.near.estimate)
    couple, pairs = frames.common_points(true, estimated)
    return true, estimated, couple, frames.truth.frame[pairs.truth], np.minimum(pairs.distance / frames.cutoff, 1)
