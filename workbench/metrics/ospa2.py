"""OSPA(2): OSPA between two sets of tracks, on a distance between tracks that is itself a mean OSPA.

That base distance is a mean, of order q, over the instants at which either track exists. Each instant contributes the
distance of the two points up to the cutoff, or the cutoff where only one track exists.

Beard, Vo and Vo, "Performance evaluation for large-scale multi-target tracking algorithms" (2018).
"""

from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from ..core.arrays import Floats, Ints
from ..core.registry import WITHIN_CUTOFF, metric
from .frames import Points
from .matching import expand_ranges, greatest_gain
from .scoring import Scoring


@metric("ospa2", bounds=WITHIN_CUTOFF, label="OSPA(2)")
def ospa2(
    scoring: Scoring,
    *,
    base_order: Annotated[
        float | None, Field(ge=1, le=20, description="The power of the mean over time; by default the order.")
    ] = None,
    window: Annotated[int, Field(ge=1, description="For the series: the instants, up to each, that it covers.")] = 10,
) -> float | None:
    """OSPA(2) between the two sets of whole tracks."""
    if scoring.frames is None:
        return None
    return float(over_windows(scoring, base_order, window=None)[0])


class _Windows(NamedTuple):
    """Sliding windows of `length` frames, of which window w ends with frame w; or one window, if the length is None.

    All windows are solved at once, as one assignment problem. For that, a track or a pair of tracks gets a key of its
    own in each window: `item * window_count + window`.
    """

    length: int | None
    window_count: int

    def expand(self, frame: Ints, item: Ints) -> tuple[Ints, Ints]:
        """Repeat each entry for every window that holds its frame. Returns each copy's entry, and its item's key."""
        if self.length is None:
            return np.arange(len(item)), item
        entry, window = expand_ranges(frame, np.minimum(frame + self.length, self.window_count))
        return entry, self.key(item[entry], window)

    def key(self, item: Ints, window: Ints) -> Ints:
        return item * self.window_count + window

    def tracks(self, points: Points) -> tuple[Ints, Ints]:
        """The ascending keys of the tracks in all windows, and the number of points that each has there."""
        _, point_keys = self.expand(points.frame, points.track)
        keys, lengths = np.unique(point_keys, return_counts=True)
        return keys, lengths

    def total(self, keys: Ints, values: Floats | None = None) -> Floats:
        """For each window, the sum of the `values` of its keys, or without `values` their number."""
        totals = np.bincount(keys % self.window_count, weights=values, minlength=self.window_count)
        return totals.astype(np.float64)


def over_windows(scoring: Scoring, base_order: float | None, window: int | None) -> Floats:
    """OSPA(2) of the `window` frames that end with each frame, or one value for the whole record if that is None."""
    frames = scoring.aligned
    order = scoring.order
    base_order = base_order or order
    windows = _Windows(window, window_count=1 if window is None else len(frames.times))
    true_keys, true_lengths = windows.tracks(frames.truth)
    estimated_keys, estimated_lengths = windows.tracks(frames.estimate)

    # Tracks that are never within the cutoff are as far apart as can be, so only the others are worth pairing.
    near_tracks = frames.track_pairs(frames.near.truth, frames.near.estimate)
    track_pair, pairs = frames.common_points(near_tracks.true_track, near_tracks.estimated_track)
    distances = np.minimum(pairs.distance / frames.cutoff, 1)  # in cutoffs, as all the costs below are

    # A candidate is such a pair of tracks in one window.
    entry, point_keys = windows.expand(frames.truth.frame[pairs.truth], track_pair)
    candidate_keys, candidate, frames_with_both = np.unique(point_keys, return_inverse=True, return_counts=True)
    candidate_pair, candidate_window = np.divmod(candidate_keys, windows.window_count)
    true_track = near_tracks.true_track[candidate_pair]
    estimated_track = near_tracks.estimated_track[candidate_pair]
    rows = np.searchsorted(true_keys, windows.key(true_track, candidate_window))
    columns = np.searchsorted(estimated_keys, windows.key(estimated_track, candidate_window))

    # Its cost is the base distance to the power p.
    frames_with_either = true_lengths[rows] + estimated_lengths[columns] - frames_with_both
    frames_with_one = frames_with_either - frames_with_both
    summed_powers = np.bincount(candidate, weights=distances[entry] ** base_order, minlength=len(candidate_keys))
    costs = ((summed_powers + frames_with_one) / frames_with_either) ** (order / base_order)

    # OSPA in each window: every track of the larger set that is left unmatched costs 1.
    matched = greatest_gain(rows, columns, 1 - costs)
    larger_size = np.maximum(windows.total(true_keys), windows.total(estimated_keys))
    unmatched = larger_size - windows.total(candidate_keys[matched])
    total_cost = windows.total(candidate_keys[matched], costs[matched]) + unmatched
    mean_cost = total_cost / np.maximum(larger_size, 1)
    return np.asarray(frames.cutoff * mean_cost ** (1 / order))
