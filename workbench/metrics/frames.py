"""Truth and estimate at common times.

The scored times are the estimate's own, and those at which it is silent although the truth goes on. Where both
tables share one grid of times, nothing is interpolated, and a gap in either is a gap. Otherwise the truth is
interpolated along each track, never beyond its ends or across an absence.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ..arrays import Floats, Ints
from ..clock import seconds
from ..space import Space


@dataclass(frozen=True)
class Points:
    """Rows of a track table, sorted by frame."""

    frame: Ints
    track: Ints  # index into `names`
    position: Floats
    row: Ints  # the position in the table, or that of the row before for an interpolated point
    names: pd.Index

    def __len__(self) -> int:
        return len(self.frame)


@dataclass(frozen=True)
class Pairs:
    """Pairs of a true and an estimated point in one frame, as indices into the two `Points`."""

    truth: Ints
    estimate: Ints
    distance: Floats

    def __getitem__(self, keep: Ints) -> "Pairs":
        return Pairs(self.truth[keep], self.estimate[keep], self.distance[keep])


@dataclass(frozen=True)
class Frames:
    """The scored times, and the true and estimated points at each."""

    times: Floats
    truth: Points
    estimate: Points
    space: Space
    cutoff: float

    def pairs(self, truth: Ints, estimate: Ints) -> Pairs:
        return Pairs(truth, estimate, self.space.distance(self.truth.position[truth], self.estimate.position[estimate]))

    def trees(self, reach: float) -> tuple[KDTree, KDTree]:
        """Search trees of the truth and the estimate, with the frames set further apart than `reach`."""
        truth, estimate = (
            KDTree(np.column_stack([self.space.cartesian(points.position), points.frame * 2.0 * reach]))
            for points in (self.truth, self.estimate)
        )
        return truth, estimate

    @cached_property
    def diameter(self) -> float:
        """A length that exceeds every straight line between two points."""
        points = self.space.cartesian(np.concatenate([self.truth.position, self.estimate.position]))
        return 1.01 * float(np.linalg.norm(np.ptp(points, axis=0))) or 1.0

    @cached_property
    def near(self) -> Pairs:
        """All pairs no further apart than the cutoff, in the order of the truth."""
        if not (len(self.truth) and len(self.estimate)):
            return Pairs(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
        reach = min(self.cutoff * (1 + 1e-9), self.diameter)
        truth, estimate = self.trees(reach)
        found = truth.sparse_distance_matrix(estimate, reach, output_type="ndarray")
        found = found[np.lexsort((found["j"], found["i"]))]
        pairs = self.pairs(found["i"].astype(np.int64), found["j"].astype(np.int64))
        return pairs[np.flatnonzero(pairs.distance <= self.cutoff)]


def align(tracks: pd.DataFrame, truth: pd.DataFrame, space: Space, cutoff: float, *, events: bool = False) -> Frames:
    """Distances are horizontal: a `z` plays no part. With `events`, every time of either table is scored."""
    columns = list(space.columns)
    true_times = seconds(truth["time"])
    sampled = np.unique(true_times)
    estimated = _snapped(seconds(tracks["time"]), sampled)
    reported = np.unique(estimated)
    shared = events or _share_a_grid(reported, sampled)
    times = np.union1d(reported, sampled if shared else _silences(reported, sampled))

    names, labels = pd.factorize(truth["track"])
    positions = truth[columns].to_numpy(np.float64)
    rows = np.flatnonzero(np.isin(true_times, times))
    frames = np.searchsorted(times, true_times[rows])
    points = positions[rows]
    if not shared:
        before, after, frame = _spans(names, true_times, sampled, times)
        fraction = (times[frame] - true_times[before]) / (true_times[after] - true_times[before])
        points = np.concatenate([points, space.between(positions[before], positions[after], fraction)])
        rows, frames = np.concatenate([rows, before]), np.concatenate([frames, frame])
    true_points = _sorted(frames, names[rows], points, rows, pd.Index(labels))

    names, labels = pd.factorize(tracks["track"])
    points = tracks[columns].to_numpy(np.float64)
    estimate = _sorted(np.searchsorted(times, estimated), names, points, np.arange(len(tracks)), pd.Index(labels))
    return Frames(times, true_points, estimate, space, cutoff)


def ranges(starts: Ints, stops: Ints) -> tuple[Ints, Ints]:
    """Every index of each range(starts[k], stops[k]), as (k, index)."""
    lengths = stops - starts
    owner = np.repeat(np.arange(len(starts)), lengths)
    return owner, np.arange(len(owner)) + (starts - np.cumsum(lengths) + lengths)[owner]


def _sorted(frame: Ints, track: Ints, position: Floats, row: Ints, names: pd.Index) -> Points:
    order = np.lexsort((track, frame))
    return Points(frame[order], track[order], position[order], row[order], names)


def _nearest(values: Floats, grid: Floats) -> Floats:
    return grid[np.searchsorted((grid[1:] + grid[:-1]) / 2, values)]


def _snapped(times: Floats, grid: Floats) -> Floats:
    """`times`, with those that differ from a time of `grid` only by rounding set equal to it."""
    if len(grid) == 0:
        return times
    nearest = _nearest(times, grid)
    tolerance = 1e-6 * np.diff(grid).min() if len(grid) > 1 else 0.0
    return np.where(np.abs(times - nearest) <= tolerance + 2 * np.spacing(np.abs(nearest)), nearest, times)


def _share_a_grid(reported: Floats, sampled: Floats) -> bool:
    """Whether the estimate keeps to the truth's times, and is not merely a coarser sampling of them."""
    if len(sampled) < 2:
        return True
    inside = reported[(reported >= sampled[0]) & (reported <= sampled[-1])]
    if not np.isin(inside, sampled).all():
        return False
    strides = np.diff(np.searchsorted(sampled, inside))
    return len(strides) == 0 or strides.min() == 1


def _silences(reported: Floats, sampled: Floats) -> Floats:
    """True times at which the estimate should have reported, at most one for each of its usual steps."""
    if len(reported) < 2:
        return sampled[:0]
    step = np.median(np.diff(reported))
    nearest = _nearest(sampled, reported)
    silent = np.abs(sampled - nearest) >= step * (1 - 1e-6)
    slots = np.floor((sampled[silent] - reported[0]) / step + 1e-6)
    return sampled[silent][np.unique(slots, return_index=True)[1]]


def _spans(names: Ints, true_times: Floats, sampled: Floats, times: Floats) -> tuple[Ints, Ints, Ints]:
    """For each point to interpolate: the true rows before and after it, and its frame."""
    order = np.lexsort((true_times, names))
    joined = names[order[1:]] == names[order[:-1]]
    before, after = order[:-1][joined], order[1:][joined]
    gap = true_times[after] - true_times[before]
    usual = pd.Series(gap).groupby(names[before]).transform("median").to_numpy()
    skips = np.searchsorted(sampled, true_times[after]) - np.searchsorted(sampled, true_times[before]) > 1
    present = ~(skips & (gap > 1.5 * usual))  # absent: it pauses while other tracks are sampled
    before, after = before[present], after[present]
    span, frame = ranges(np.searchsorted(times, true_times[before], "right"), np.searchsorted(times, true_times[after]))
    return before[span], after[span], frame
