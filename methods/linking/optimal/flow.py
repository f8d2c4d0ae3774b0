"""A flow that carries the features further in a frame than they are apart, so that the nearest is not the same one.

Among all the gated pairs of successive frames, the true ones then share a velocity, and the others do not. So each pair
votes for its velocity, and a clear peak in the histogram is the flow, as in a Hough transform. They vote in the whole
record, then in each frame, for a shaken camera, and in each square, for an uneven flow.

A velocity is a complex number, east + i north.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter

from workbench.arrays import Floats, Ints
from workbench.problems import linking
from workbench.toolkit.association import FramePairs

from . import tuned

MIN_GROUP_VOTES = 20  # a smaller group is not worth the memory of a histogram
MAX_VOTE = 2  # gates a step: a velocity within the gate, less a flow within the gate


class Votes:
    """The pairs of successive frames. There are none if the features are so sparse that the nearest is right anyway.

    Attributes:
        source: (v,) the earlier detection of each.
        velocities: (v,) in gates a step.
    """

    def __init__(self, data: linking.Observations, pairs: FramePairs) -> None:
        self.data = data
        self.frame = pairs.frame
        self.gate = data.max_speed * data.step

        source = pairs.sources()
        voters = np.flatnonzero(pairs.frame[pairs.target] == pairs.frame[source] + 1)
        paired_detections = np.count_nonzero(np.diff(pairs.starts))
        if len(voters) < tuned.MIN_PAIRS_TO_VOTE * paired_detections:
            voters = voters[:0]

        self.source = source[voters]
        elapsed = data.times[pairs.target[voters]] - data.times[self.source]
        shift = pairs.shift[voters].astype(np.float64) @ np.array([1, 1j])
        self.velocities = shift / (elapsed * data.max_speed)

    def flow(self, *groupings: Ints) -> np.ndarray:
        """The displacement (n,) in a step at each detection. It is 0 unless the votes are clear.

        All vote together first. Then each grouping (n,), from coarse to fine, votes on what is left.
        """
        flow = np.zeros(len(self.frame), complex)
        one_group = np.zeros_like(self.frame)
        for group in (one_group, *groupings):
            remaining = self.velocities - flow[self.source]
            peaks = _peaks(remaining, group[self.source], group.max() + 1)
            flow += peaks[group]
        return self.gate * flow

    def stabilized(self) -> linking.Observations | None:
        """The detections less what single frames move beyond the whole record's flow, or None if none does."""
        shakes = self.flow(self.frame) - self.flow()
        if not shakes.any():
            return None

        _, first_in_frame, frame = np.unique(self.frame, return_index=True, return_inverse=True)
        intervals = np.diff(self.data.times[first_in_frame])
        moves = shakes[first_in_frame[:-1]] * intervals / self.data.step
        offset = np.append(0, np.cumsum(moves))[frame]
        correction = -np.column_stack([offset.real, offset.imag])
        return replace(self.data, positions=self.data.space.move(self.data.positions, correction))


def _peaks(votes: np.ndarray, group: Ints, groups: int) -> np.ndarray:
    """The clear peak (groups,) of each group's votes, or 0."""
    peaks = np.zeros(groups, complex)
    sizes = np.bincount(group, minlength=groups)
    is_large = sizes >= MIN_GROUP_VOTES
    if is_large.any():
        counted = is_large[group] & (np.abs(votes) < MAX_VOTE)
        number_among_large = np.cumsum(is_large) - 1
        peaks[is_large] = _clear_peaks(votes[counted], number_among_large[group[counted]], sizes[is_large])
    return peaks


def _clear_peaks(votes: np.ndarray, group: Ints, sizes: Ints) -> np.ndarray:
    """Where most of each group's votes are, if far more are there than near 0 or than by chance; and otherwise 0."""
    groups = len(sizes)
    bins = tuned.VOTE_BINS
    counts = _histograms(votes, group, groups)
    side = counts.shape[1]
    zero_bin = side // 2

    # Without a flow, the highest count would be that of standing still, or that of votes spread evenly over the gate.
    near_zero = slice(zero_bin - 1, zero_bin + 2)
    still_counts = counts[:, near_zero, near_zero].max(axis=(1, 2))
    even_counts = sizes * 9 / (np.pi * bins**2)
    background = np.maximum(still_counts, even_counts)
    threshold = tuned.PEAK_RATIO * background + tuned.PEAK_Z_SCORE * np.sqrt(background + 1)
    is_clear = counts.max(axis=(1, 2)) > threshold

    # The mean of the votes within two bins of the mode is finer than the bins.
    east_bin, north_bin = np.divmod(counts.reshape(groups, -1).argmax(axis=1), side)
    mode = (east_bin - zero_bin + 1j * (north_bin - zero_bin)) / bins
    near_mode = np.abs(votes - mode[group]) < 2 / bins
    votes = votes[near_mode]
    group = group[near_mode]
    totals = np.bincount(group, votes.real, groups) + 1j * np.bincount(group, votes.imag, groups)
    means = totals / np.maximum(np.bincount(group, minlength=groups), 1)
    return np.where(is_clear, means, 0)


def _histograms(votes: np.ndarray, group: Ints, groups: int) -> Floats:
    """Each group's votes (groups, east, north) in the three by three bins about each bin. The middle bin is at 0."""
    zero_bin = MAX_VOTE * tuned.VOTE_BINS
    side = 2 * zero_bin + 1
    east_bin = np.round(votes.real * tuned.VOTE_BINS).astype(np.int64) + zero_bin
    north_bin = np.round(votes.imag * tuned.VOTE_BINS).astype(np.int64) + zero_bin
    flat_bin = (group * side + east_bin) * side + north_bin
    counts = np.bincount(flat_bin, minlength=groups * side**2).reshape(groups, side, side)
    return np.asarray(9 * uniform_filter(counts.astype(np.float32), (1, 3, 3), mode="constant"))
