"""Truth and estimate side by side, in a frame for each scored instant.

An error is measured at the time of the estimate's row, to which the truth is interpolated. Interpolating the
estimate instead would average its noise, and so reward a method for leaving the truth's times.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ..core.arrays import Bools, Floats, Ints
from ..core.clock import seconds
from ..core.space import Space
from .instants import Instants, snapped
from .matching import ranges


@dataclass(frozen=True)
class Points:
    """Rows of a track table, sorted by frame and then by track."""

    frame: Ints
    track: Ints  # index into `names`
    position: Floats
    row: Ints  # the place in the table of the row that stands for the point
    names: pd.Index
    time: Floats  # of the position

    def __len__(self) -> int:
        return len(self.frame)

    @cached_property
    def lengths(self) -> Ints:
        """The points of each track."""
        return np.bincount(self.track, minlength=len(self.names))


@dataclass(frozen=True)
class Pairs:
    """Pairs of a true and an estimated point in one frame, as indices into the two `Points`."""

    truth: Ints
    estimate: Ints
    distance: Floats

    def __getitem__(self, keep: Ints | Bools) -> "Pairs":
        return Pairs(self.truth[keep], self.estimate[keep], self.distance[keep])


@dataclass(frozen=True)
class Frames:
    """The true and the estimated points at each of `times`.

    `scored` marks the instants that the truth has. The other frames hold estimates at times when nothing was there.
    """

    times: Floats
    truth: Points
    estimate: Points
    space: Space
    cutoff: float
    scored: Bools
    _true: "_Tracks"

    def pairs(self, truth: Ints, estimate: Ints) -> Pairs:
        return Pairs(truth, estimate, self.space.distance(*self.ends(truth, estimate)))

    def ends(self, truth: Ints, estimate: Ints) -> tuple[Floats, Floats]:
        """The true and the estimated position of each pair of points, both at the time of the estimated one."""
        true = self.truth.position.take(truth, axis=0)
        if self._drift and len(apart := np.flatnonzero(self.truth.time[truth] != self.estimate.time[estimate])):
            true[apart] = self._true.at(self.truth.track[truth[apart]], self.estimate.time[estimate[apart]])
        return true, self.estimate.position.take(estimate, axis=0)

    @cached_property
    def _drift(self) -> float:
        """The furthest that a true point can move to meet an estimated one: 0 if a frame's rows share their time."""
        when = np.full(len(self.times), np.nan)
        when[self.truth.frame] = self.truth.time
        lag = np.nanmax(np.abs(when[self.estimate.frame] - self.estimate.time), initial=0)
        return float(lag and lag * self._true.top_speed())

    def total(self, frame: Ints, values: ArrayLike | None = None) -> Floats:
        """For each frame, the sum of the `values` that belong to it, or else their number."""
        return np.bincount(frame, values, len(self.times)).astype(np.float64)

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

    def within(self, distance: float) -> Pairs:
        """All pairs no further apart than `distance`, in the order of the truth."""
        if not (len(self.truth) and len(self.estimate)):
            return Pairs(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
        reach = min((distance + self._drift) * (1 + 1e-9), self.diameter) or self.diameter
        truth, estimate = self.trees(reach)
        found = truth.sparse_distance_matrix(estimate, reach, output_type="ndarray")
        found = found[np.lexsort((found["j"], found["i"]))]
        pairs = self.pairs(found["i"].astype(np.int64), found["j"].astype(np.int64))
        return pairs[pairs.distance <= distance]

    @cached_property
    def around(self) -> Pairs:
        """The pairs within twice the cutoff."""
        return self.within(2 * self.cutoff)

    @cached_property
    def near(self) -> Pairs:
        """The pairs within the cutoff."""
        return self.around[self.around.distance <= self.cutoff]

    def track_pairs(self, truth: Ints, estimate: Ints) -> tuple[Ints, Ints, Ints]:
        """The distinct pairs of tracks among pairs of points: their true and estimated track, and each point's pair."""
        width = max(len(self.estimate.names), 1)
        keys, pair = np.unique(self.truth.track[truth] * width + self.estimate.track[estimate], return_inverse=True)
        return keys // width, keys % width, pair

    def common_points(self, true: Ints, estimated: Ints) -> tuple[Ints, Pairs]:
        """The points of the tracks true[k] and estimated[k] in their common frames, and the k of each."""
        (true_order, true_keys), (order, keys) = (self._by_track(points) for points in (self.truth, self.estimate))
        count = len(self.times)
        # Only the true points between the estimated track's first frame and its last can have a partner.
        starts, stops = (np.searchsorted(keys, (np.arange(len(self.estimate.names)) + n) * count) for n in (0, 1))
        frame = np.append(keys % max(count, 1), 0)
        first = frame[starts][estimated]
        last = frame[stops - 1][estimated]
        lower = np.searchsorted(true_keys, true * count + first)
        pair, index = ranges(lower, np.maximum(lower, np.searchsorted(true_keys, true * count + last, "right")))
        wanted = true_keys[index] + (estimated - true)[pair] * count
        found = np.searchsorted(keys, wanted)
        there = np.append(keys, -1)[found] == wanted
        return pair[there], self.pairs(true_order[index[there]], order[found[there]])

    def _by_track(self, points: Points) -> tuple[Ints, Ints]:
        """The points in the order of their tracks and then their frames, and a key of each that ascends so."""
        order = np.argsort(points.track, kind="stable")
        return order, (points.track * len(self.times) + points.frame)[order]


class _Tracks:
    """A track table as arrays, sorted by track and then by time."""

    def __init__(self, table: pd.DataFrame, space: Space, grid: Floats) -> None:
        track, names = pd.factorize(table["track"])
        times = snapped(seconds(table["time"]), grid)
        self.space = space
        self.names = pd.Index(names)
        self.row = np.lexsort((times, track))
        self.track, self.times, self.position = track[self.row], times[self.row], space.positions(table)[self.row]

    def points(self, rows: Ints, frame: Ints, times: Floats | None = None) -> Points:
        """Those of `rows`, moved along their tracks to `times`."""
        order = np.lexsort((self.track[rows], frame))
        rows, times = rows[order], (self.times[rows] if times is None else times)[order]
        position = self.position[rows]
        if len(moved := np.flatnonzero(times != self.times[rows])):
            position[moved] = self.at(self.track[rows[moved]], times[moved])
        return Points(frame[order], self.track[rows], position, self.row[rows], self.names, times)

    def top_speed(self) -> float:
        steps = np.flatnonzero((np.diff(self.track) == 0) & (np.diff(self.times) > 0))
        lengths = self.space.distance(self.position[steps], self.position[steps + 1])
        return float(np.max(lengths / np.diff(self.times)[steps], initial=0))

    def at(self, track: Ints, times: Floats) -> Floats:
        """Linear between rows, and for up to half a step beyond a track's ends."""
        first = np.searchsorted(self.track, track)
        last = np.searchsorted(self.track, track, "right") - 1
        # Complex numbers sort by their real part first.
        before = np.searchsorted(self.track + 1j * self.times, track + 1j * times, "right") - 1
        before = np.maximum(np.minimum(before, last - 1), first)
        after = np.minimum(before + 1, last)
        step = self.times[after] - self.times[before]
        fraction = np.clip((times - self.times[before]) / np.where(step > 0, step, np.inf), -0.5, 1.5)
        return self.space.between(self.position[before], self.position[after], fraction)


def align(tracks: pd.DataFrame, truth: pd.DataFrame, space: Space, cutoff: float, instants: Instants) -> Frames:
    """Distances are horizontal: a `z` plays no part."""
    true, estimated = (_Tracks(table, space, instants.times) for table in (truth, tracks))
    true_rows, true_instants = instants.cover(true.track, true.times)
    rows, at = instants.cover(estimated.track, estimated.times)

    # Where the rows that stand for an instant differ in time, the truth's points are held at the middle one.
    when = instants.times.copy()
    counts = np.bincount(at, minlength=len(instants.times))
    ordered = estimated.times[rows][np.lexsort((estimated.times[rows], at))]
    when[counts > 0] = ordered[(np.cumsum(counts) - counts // 2 - 1)[counts > 0]]

    stray = instants.vacant(estimated.times)
    stray[rows] = False
    times = np.union1d(instants.times, estimated.times[stray])
    frame = np.searchsorted(times, instants.times)
    estimate = estimated.points(
        np.concatenate([rows, np.flatnonzero(stray)]),
        np.concatenate([frame[at], np.searchsorted(times, estimated.times[stray])]),
    )
    true_points = true.points(true_rows, frame[true_instants], when[true_instants])
    return Frames(times, true_points, estimate, space, cutoff, np.isin(times, instants.times), true)


def align_events(tracks: pd.DataFrame, truth: pd.DataFrame, space: Space, cutoff: float, matched: Pairs) -> Frames:
    """An event joins the frame of the true one that it matches. Any other has a frame to itself."""
    true, estimated = (_Tracks(table, space, np.empty(0)) for table in (truth, tracks))
    instants, instant = np.unique(seconds(truth["time"]), return_inverse=True)
    place = np.full(len(tracks), -1)
    place[matched.estimate] = instant[matched.truth]
    times = np.concatenate([instants, seconds(tracks["time"])[place < 0]])
    place[place < 0] = np.arange(len(instants), len(times))
    order = np.argsort(times, kind="stable")
    frame = np.argsort(order)
    true_points = true.points(np.arange(len(truth)), frame[instant[true.row]])
    estimate = estimated.points(np.arange(len(tracks)), frame[place[estimated.row]])
    estimate = replace(estimate, time=times[order][estimate.frame])  # an event's own time is part of its error
    return Frames(times[order], true_points, estimate, space, cutoff, order < len(instants), true)
