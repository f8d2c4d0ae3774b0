"""A flow that carries the features further in a frame than they are apart, so that the nearest is not the same one.

Among all the gated pairs of successive frames, the true ones then share a velocity, and the others do not. So the pairs
vote: in the whole record, then in each frame, for a shaken camera, and in each square, for an uneven flow.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter

from workbench.arrays import Floats, Ints
from workbench.problems import linking
from workbench.toolkit.association import FramePairs

from . import tuned


class Votes:
    """The velocities of the pairs of successive frames, in gates a step, as east + i north."""

    def __init__(self, data: linking.Observations, pairs: FramePairs) -> None:
        self.data = data
        self.frame = pairs.frame
        self.gate = data.max_speed * data.step
        counts = np.diff(pairs.starts)
        source = pairs.sources()
        chosen = np.flatnonzero(pairs.frame[pairs.target] == pairs.frame[source] + 1)
        chosen = chosen[: len(chosen) * (len(chosen) >= tuned.CROWDED * np.count_nonzero(counts))]
        self.source = source[chosen]
        target = pairs.target[chosen]
        elapsed = (data.times[target] - data.times[self.source]) * data.max_speed
        self.velocities = pairs.shift[chosen].astype(np.float64) @ np.array([1, 1j]) / elapsed

    def flow(self, *groupings: Ints) -> np.ndarray:
        """(n,) the velocity at each detection, by the votes of all and then of ever smaller groups. Mostly it is 0."""
        flow = np.zeros(len(self.frame), complex)
        for group in (0 * self.frame, *groupings):
            flow += _peaks(self.velocities - flow[self.source], group[self.source], group.max() + 1)[group]
        return self.gate * flow

    def steadied(self) -> linking.Observations | None:
        """The detections less what single frames move beyond the whole's flow, or None if none does."""
        if not np.any(shakes := self.flow(self.frame) - self.flow()):
            return None
        _, first, frame = np.unique(self.frame, return_index=True, return_inverse=True)
        moved = np.append(0, np.cumsum(shakes[first[:-1]] * np.diff(self.data.times[first]) / self.data.step))[frame]
        back = -np.column_stack([moved.real, moved.imag])
        return replace(self.data, positions=self.data.space.move(self.data.positions, back))


def _peaks(votes: np.ndarray, group: Ints, groups: int) -> np.ndarray:
    """(groups,) where most of each group's votes are, if far more are there than about 0; and otherwise 0."""
    sizes = np.bincount(group, minlength=groups)
    found = np.zeros(groups, complex)
    fine = tuned.VOTE_BINS
    if not len(voting := np.flatnonzero(sizes >= tuned.FEWEST_VOTES)):
        return found
    # What is left of a vote may be up to two gates long.
    own = (sizes[group] >= tuned.FEWEST_VOTES) & (np.abs(votes) < 2)
    middle = 2 * fine
    side = 4 * fine + 1
    votes = votes[own]
    group = (np.cumsum(sizes >= tuned.FEWEST_VOTES) - 1)[group[own]]
    east, north = (np.round(axis * fine).astype(np.int64) + middle for axis in (votes.real, votes.imag))
    counts = np.bincount((group * side + east) * side + north, minlength=len(voting) * side**2).reshape(-1, side, side)
    counts = 9 * uniform_filter(counts.astype(np.float32), (1, 3, 3), mode="constant")
    still = counts[:, middle - 1 : middle + 2, middle - 1 : middle + 2].max(axis=(1, 2))
    east, north = np.divmod(counts.reshape(len(voting), -1).argmax(axis=1), side)
    near = np.abs(votes - (east - middle + 1j * (north - middle))[group] / fine) < 2 / fine
    most = counts.max(axis=(1, 2))
    usual = np.maximum(still, sizes[voting] * 9 / (np.pi * fine**2))
    clear = most > tuned.VOTE_LEAD[0] * usual + tuned.VOTE_LEAD[1] * np.sqrt(usual + 1)

    def total(values: Floats) -> Floats:
        return np.asarray(np.bincount(group, near * values, len(voting)), np.float64)

    found[voting] = clear * (total(votes.real) + 1j * total(votes.imag)) / np.maximum(total(np.ones(len(near))), 1)
    return found
