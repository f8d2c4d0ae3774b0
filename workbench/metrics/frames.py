"""Truth and estimate side by side, in a frame for each scored instant. `alignment` makes the frames.

A *point* is a track's position in one frame. The points of all frames are held in flat arrays, and so are the pairs of
a true and an estimated point, so that a metric needs no loop over the frames.

An error is measured at the time of the estimate's row, to which the truth is interpolated. Interpolating the
estimate instead would average its noise, and so reward a method for leaving the truth's times.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ..core.arrays import Bools, Floats, Ints
from ..core.space import Space
from .interpolation import SortedTracks
from .matching import expand_ranges


@dataclass(frozen=True)
class Points:
    """The n points of the truth or of the estimate, sorted by frame and then by track.

    Attributes:
        frame: (n,) an index into `Frames.times`.
        track: (n,) an index into `names`.
        position: (n, axes), with NaN where an estimate has no value.
        row: (n,) the place in the track table of the row that stands for the point.
        names: The name of each track.
        time: (n,) the time of the position, which may differ a little from the frame's.
    """

    frame: Ints
    track: Ints
    position: Floats
    row: Ints
    names: pd.Index
    time: Floats

    def __len__(self) -> int:
        return len(self.frame)

    def __getitem__(self, selection: Bools) -> "Points":
        return Points(
            self.frame[selection],
            self.track[selection],
            self.position[selection],
            self.row[selection],
            self.names,
            self.time[selection],
        )

    @cached_property
    def lengths(self) -> Ints:
        """The number of points of each track."""
        return np.bincount(self.track, minlength=len(self.names))


@dataclass(frozen=True)
class Pairs:
    """Pairs of a true and an estimated point in one frame, as indices into the two `Points`, with their distance."""

    truth: Ints
    estimate: Ints
    distance: Floats

    def __getitem__(self, selection: Ints | Bools) -> "Pairs":
        return Pairs(self.truth[selection], self.estimate[selection], self.distance[selection])


class TrackPairs(NamedTuple):
    """The distinct pairs of a true and an estimated track among some pairs of points.

    Attributes:
        true_track: (track pairs,) the true track of each.
        estimated_track: (track pairs,) the estimated track of each.
        of_points: (point pairs,) the track pair that each pair of points belongs to.
    """

    true_track: Ints
    estimated_track: Ints
    of_points: Ints


@dataclass(frozen=True)
class Frames:
    """The true and the estimated points in each frame.

    Attributes:
        times: (frames,) ascending.
        truth: The true points.
        estimate: The estimated points.
        space: The space of their positions.
        cutoff: The distance beyond which two points do not match.
        scored: (frames,) whether each is an instant of the truth. The others hold estimates at times when nothing
            was there.
        true_tracks: All the truth's rows, for interpolation.
    """

    times: Floats
    truth: Points
    estimate: Points
    space: Space
    cutoff: float
    scored: Bools
    true_tracks: SortedTracks

    def total(self, frame: Ints, values: ArrayLike | None = None) -> Floats:
        """For each frame, the sum of the `values` that belong to it, or without `values` their number."""
        return np.bincount(frame, weights=values, minlength=len(self.times)).astype(np.float64)

    @property
    def true_counts(self) -> Floats:
        """The number of true points in each frame."""
        return self.total(self.truth.frame)

    @property
    def estimated_counts(self) -> Floats:
        """The number of estimated points in each frame."""
        return self.total(self.estimate.frame)

    def pairs(self, truth: Ints, estimate: Ints) -> Pairs:
        """The pairs of the points truth[k] and estimate[k], with their distances."""
        true_positions, estimated_positions = self.ends(truth, estimate)
        return Pairs(truth, estimate, self.space.distance(true_positions, estimated_positions))

    def ends(self, truth: Ints, estimate: Ints) -> tuple[Floats, Floats]:
        """The true and the estimated position of each pair of points, both at the time of the estimated one."""
        true_positions = self.truth.position.take(truth, axis=0)
        estimated_positions = self.estimate.position.take(estimate, axis=0)
        if self._max_interpolation_shift > 0:
            times = self.estimate.time[estimate]
            to_move = np.flatnonzero(self.truth.time[truth] != times)
            if len(to_move):
                tracks = self.truth.track[truth[to_move]]
                true_positions[to_move] = self.true_tracks.interpolate(tracks, times[to_move])
        return true_positions, estimated_positions

    def ends_in(self, space: Space, pairs: Pairs, tracks: pd.DataFrame, truth: pd.DataFrame) -> tuple[Floats, Floats]:
        """Like `ends`, in other columns of the two tables that the frames were made from."""
        true_tracks = SortedTracks(truth, space, self.times)
        times = self.estimate.time[pairs.estimate]
        true_values = true_tracks.interpolate(self.truth.track[pairs.truth], times)
        return true_values, space.positions(tracks)[self.estimate.row[pairs.estimate]]

    @cached_property
    def _max_interpolation_shift(self) -> float:
        """A bound on how far `ends` moves a true point. It is 0 if the points of each frame share their time."""
        true_times = np.full(len(self.times), np.nan)
        true_times[self.truth.frame] = self.truth.time
        lags = np.abs(true_times[self.estimate.frame] - self.estimate.time)
        max_lag = np.nanmax(lags, initial=0)
        if max_lag == 0:
            return 0.0
        return float(max_lag * self.true_tracks.top_speed())

    @cached_property
    def diameter(self) -> float:
        """A positive length that exceeds every straight line between two points."""
        positions = np.concatenate([self.truth.position, self.estimate.position])
        sides = np.ptp(self._coordinates(positions), axis=0)
        return 1.01 * float(np.linalg.norm(sides)) or 1.0

    def trees(self, reach: float) -> tuple[KDTree, KDTree]:
        """Search trees of the truth and the estimate, in which a search within `reach` stays within its frame."""
        return self._tree(self.truth, reach), self._tree(self.estimate, reach)

    def _tree(self, points: Points, reach: float) -> KDTree:
        coordinates = self._coordinates(points.position)
        frame_axis = points.frame * 2.0 * reach
        return KDTree(np.column_stack([coordinates, frame_axis]))

    def _coordinates(self, positions: Floats) -> Floats:
        """Cartesian ones. A search tree takes no blanks, and any value will do, since `pairs` gives the distances."""
        return np.nan_to_num(self.space.cartesian(positions))

    def within(self, distance: float) -> Pairs:
        """All pairs no further apart than `distance`, in the order of the true points."""
        if len(self.truth) == 0 or len(self.estimate) == 0:
            return Pairs(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))

        # The search is wider than `distance`, since interpolation may bring two points closer.
        reach = (distance + self._max_interpolation_shift) * (1 + 1e-9)
        if not 0 < reach < self.diameter:
            reach = self.diameter
        true_tree, estimated_tree = self.trees(reach)
        neighbours = true_tree.sparse_distance_matrix(estimated_tree, reach, output_type="ndarray")
        neighbours = neighbours[np.lexsort((neighbours["j"], neighbours["i"]))]

        pairs = self.pairs(neighbours["i"].astype(np.int64), neighbours["j"].astype(np.int64))
        return pairs[pairs.distance <= distance]

    @cached_property
    def around(self) -> Pairs:
        """The pairs within twice the cutoff."""
        return self.within(2 * self.cutoff)

    @cached_property
    def near(self) -> Pairs:
        """The pairs within the cutoff."""
        return self.around[self.around.distance <= self.cutoff]

    def track_pairs(self, truth: Ints, estimate: Ints) -> TrackPairs:
        """The distinct pairs of tracks among the pairs of the points truth[k] and estimate[k]."""
        width = max(len(self.estimate.names), 1)
        keys = self.truth.track[truth] * width + self.estimate.track[estimate]
        distinct_keys, of_points = np.unique(keys, return_inverse=True)
        return TrackPairs(distinct_keys // width, distinct_keys % width, of_points)

    def common_points(self, true: Ints, estimated: Ints) -> tuple[Ints, Pairs]:
        """The pairs of points of the tracks true[k] and estimated[k], in every frame that has both.

        Returns:
            The k of each pair of points, and those pairs.
        """
        frame_count = len(self.times)
        true_order, true_keys = self._sorted_by_track(self.truth)
        estimated_order, estimated_keys = self._sorted_by_track(self.estimate)

        # Only the true points between the estimated track's first frame and its last can have a partner.
        first_frame, last_frame = self._frame_spans(self.estimate, estimated_order)
        starts = np.searchsorted(true_keys, true * frame_count + first_frame[estimated])
        stops = np.searchsorted(true_keys, true * frame_count + last_frame[estimated], "right")
        track_pair, true_index = expand_ranges(starts, np.maximum(starts, stops))

        # Each looks for the point of the estimated track in its own frame.
        key_shifts = (estimated - true) * frame_count
        wanted_keys = true_keys[true_index] + key_shifts[track_pair]
        estimated_index = np.searchsorted(estimated_keys, wanted_keys)
        exists = estimated_keys[estimated_index] == wanted_keys

        true_points = true_order[true_index[exists]]
        estimated_points = estimated_order[estimated_index[exists]]
        return track_pair[exists], self.pairs(true_points, estimated_points)

    def _sorted_by_track(self, points: Points) -> tuple[Ints, Ints]:
        """The order of the points by track and then by frame, and their keys `track * frames + frame` in that order."""
        order = np.argsort(points.track, kind="stable")
        keys = points.track * len(self.times) + points.frame
        return order, keys[order]

    @staticmethod
    def _frame_spans(points: Points, order_by_track: Ints) -> tuple[Ints, Ints]:
        """The first and the last frame of each track. A track that has no point gets the empty span from 0 to -1."""
        frames = points.frame[order_by_track]
        has_points = points.lengths > 0
        stops = np.cumsum(points.lengths)[has_points]
        starts = stops - points.lengths[has_points]

        first_frame = np.zeros(len(points.names), np.int64)
        last_frame = np.full(len(points.names), -1)
        first_frame[has_points] = frames[starts]
        last_frame[has_points] = frames[stops - 1]
        return first_frame, last_frame
