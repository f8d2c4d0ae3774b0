"""What follows from the boxes alone: their edges, their frames, the ranks of their scores and their sizes' density."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr
from scipy.stats import rankdata

from workbench.arrays import Floats, Ints
from workbench.problems.multitarget import Observations
from workbench.toolkit.gaussian import log_density

LONGEST_GAP = 250  # frames that a link may span: ten seconds of video
MOST_TICKS = 32  # in a step
UNEVEN_TICKS = 4  # in the usual time between frames, if that varies
SCORE_QUANTILES = (0.05, 0.15, 0.3, 0.5, 0.75)  # that part the scores into bands; a detector's doubt is in the lowest
LEAST_SPREAD = 0.05  # among all boxes: of the logs of their sizes, and of their y over the region's height


def is_video(data: Observations) -> bool:
    """Whether the detections are one camera's boxes, with no motion stated but the usual one."""
    is_image = data.sizes is not None and data.dimensions == 2
    return is_image and np.ptp(data.sensor) == 0 and data.model.motion == "constant-velocity"


@dataclass(frozen=True)
class Clip:
    """n boxes. There are two clocks: a *frame* is a step of the detector, and a *tick* is a whole part of one."""

    data: Observations

    def __len__(self) -> int:
        return len(self.data.points)

    @property
    def sizes(self) -> Floats:
        """(n, 2) the widths and heights."""
        assert self.data.sizes is not None
        return self.data.sizes

    @property
    def usual_height(self) -> float:
        """That which a stated `sigma` or speed is for."""
        return self.data.model.usual_height or float(np.median(self.sizes[:, 1]))

    @cached_property
    def edges(self) -> Floats:
        """(n, 2, 2) on each axis, the lesser and the greater."""
        return np.stack([self.data.points - self.sizes / 2, self.data.points + self.sizes / 2], axis=2)

    @cached_property
    def times(self) -> Floats:
        """(k,) the distinct ones of the scans, including those in which the detector did not look."""
        return np.unique(self.data.scans.times)

    @cached_property
    def instant(self) -> Ints:
        """(n,) each box's place among the `times`."""
        return np.searchsorted(self.times, self.data.times)

    @cached_property
    def _look_times(self) -> Floats:
        """Those at which the detector looked."""
        scans = self.data.scans
        return np.unique(scans.times[scans.sensor == self.data.sensor[0]])

    @cached_property
    def step(self) -> float:
        """The usual time between those, whatever step the stated rates are for."""
        gaps = np.diff(self._look_times)
        return float(np.quantile(gaps, 0.5, method="lower")) if len(gaps) else self.data.step

    @cached_property
    def tick(self) -> float:
        """Its length in steps."""
        gaps = np.diff(self.times) / self.step
        if not len(gaps):
            return 1.0
        usual = min(float(np.median(gaps)), 1.0)
        is_even = np.mean(np.abs(gaps / usual - np.round(gaps / usual))) < 1 / (4 * UNEVEN_TICKS)
        return max(usual if is_even else usual / UNEVEN_TICKS, 1 / MOST_TICKS)

    @cached_property
    def instant_ticks(self) -> Ints:
        """(k,) the `times` in ticks."""
        gaps = np.minimum(np.diff(self.times) / self.step, LONGEST_GAP + 1)
        return np.asarray(np.round(np.append(0, gaps.cumsum()) / self.tick), np.int64)

    @cached_property
    def ticks(self) -> Ints:
        """(n,) each box's time."""
        return self.instant_ticks[self.instant]

    @cached_property
    def _look_frames(self) -> tuple[Floats, Ints]:
        """The times at which the detector looked, and their frames."""
        times = self._look_times
        gaps = np.clip(np.round(np.diff(times) / self.step), 1, LONGEST_GAP + 1)
        return times, np.append(0, gaps.cumsum()).astype(np.int64)

    @cached_property
    def frame(self) -> Ints:
        """(n,) each box's."""
        times, frames = self._look_frames
        return frames[np.searchsorted(times, self.data.times)]

    @property
    def frame_count(self) -> int:
        """With those that have no box."""
        return int(self._look_frames[1][-1]) + 1

    @cached_property
    def frame_starts(self) -> Ints:
        """(frames + 1,) the first box of each, and n."""
        return np.searchsorted(self.frame, np.arange(self.frame_count + 1))

    def at_instants(self, by_frame: Floats) -> Floats:
        """(k, 2) a position (frames, 2) at each of the `times`."""
        times, frames = self._look_frames
        return np.column_stack([np.interp(self.times, times, axis[frames]) for axis in by_frame.T])

    @cached_property
    def ranks(self) -> Floats:
        """(n,) the share of the scores of its class that are lower; a half if there is no score."""
        ranks = np.full(len(self), 0.5)
        scores = self.data.scores
        if scores is not None:
            groups = self.data.score_groups
            for group in np.unique(groups):
                rows = np.flatnonzero((groups == group) & ~np.isnan(scores))
                ranks[rows] = (rankdata(scores[rows]) - 0.5) / max(len(rows), 1)
        return ranks

    @cached_property
    def band(self) -> Ints:
        """(n,) that of each score, from the lowest. Empty bands get no number."""
        return np.unique(np.searchsorted(SCORE_QUANTILES, self.ranks), return_inverse=True)[1]

    @cached_property
    def region(self) -> Floats:
        """(2, 2) that of the centres, which is at least as large as a box."""
        lacking = np.maximum(np.median(self.sizes, axis=0) - np.ptp(self.data.region, axis=1), 0)
        return np.asarray(self.data.region + lacking[:, None] * [-0.5, 0.5])

    @cached_property
    def places(self) -> Floats:
        """(n, 2) the centres in a unit square, over which those of `first_log_density` would be even."""
        x, y = ((self.data.points - self.region[:, 0]) / np.ptp(self.region, axis=1)).T
        return np.column_stack([x, ndtr((y - y.mean()) / np.hypot(y.std(), LEAST_SPREAD))])

    @property
    def area(self) -> float:
        """The region's."""
        return float(np.prod(np.ptp(self.region, axis=1)))

    @cached_property
    def first_log_density(self) -> Floats:
        """(n,) of a box's edges if it begins a chain.

        Its x is even. Its y and the logs of its sizes are jointly Gaussian: on level ground, a box that is low in the
        image is near, and so it is large.
        """
        logs = np.log(self.sizes)
        width, height = np.ptp(self.region, axis=1)
        deviations = np.column_stack([self.data.points[:, 1] / height, logs])
        deviations -= deviations.mean(axis=0)
        covariance = deviations.T @ deviations / len(logs) + LEAST_SPREAD**2 * np.eye(3)
        return np.asarray(log_density(deviations, covariance) - logs.sum(axis=1) - np.log(width * height))
