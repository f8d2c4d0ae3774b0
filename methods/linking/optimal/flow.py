"""A flow that carries the features further in a frame than they are apart, so that the nearest is not the same one.

Among all the gated pairs of successive frames, the true ones then share a velocity, and the others do not. So the pairs
vote: in the whole record, then in each frame, for a shaken camera, and then in each cell, for an uneven flow.
"""

import numpy as np
from scipy.ndimage import uniform_filter

from workbench.arrays import Floats, Ints
from workbench.toolkit.association import FramePairs

from . import tuned


def voted_flow(pairs: FramePairs, times: Floats, gate: float, cell: Ints) -> np.ndarray:
    """(n,) the velocity at each detection, as east + i north. It is 0 unless the votes for another are clear.

    Args:
        pairs: All that are within the gate.
        times: (n,) in usual steps.
        gate: Its radius after one step.
        cell: (n,) the square that each detection is in.
    """
    source, flow = pairs.sources(), np.zeros(len(times), complex)
    chosen = np.flatnonzero(pairs.frame[pairs.target] - pairs.frame[source] == 1)
    source, elapsed = source[chosen], times[pairs.target[chosen]] - times[source[chosen]]
    velocities = pairs.shift[chosen].astype(np.float64) @ np.array([1, 1j]) / elapsed
    if len(source) < tuned.CROWDED * len(np.unique(source)):
        return flow
    for group in (0 * cell, pairs.frame, cell):
        flow += gate * _peaks((velocities - flow[source]) / gate, group[source], group.max() + 1)[group]
    return flow


def _peaks(votes: np.ndarray, group: Ints, groups: int) -> np.ndarray:
    """(groups,) where most of each group's votes are, if far more are there than about 0; and otherwise 0."""
    half, found = tuned.VOTE_BINS, np.zeros(groups, complex)
    voting, group = np.unique(group, return_inverse=True)
    enough = np.flatnonzero(np.bincount(group) >= tuned.FEWEST_VOTES)
    if not len(enough):
        return found
    own = np.isin(group, enough) & (np.abs(votes) <= 1)
    votes, group, side = votes[own], np.searchsorted(enough, group[own]), 2 * half + 1
    bins = (np.round(votes.real * half).astype(np.int64) + half) * side + np.round(votes.imag * half).astype(np.int64) + half
    counts = np.bincount(group * side**2 + bins, minlength=len(enough) * side**2).reshape(-1, side, side)
    counts = 9 * uniform_filter(counts.astype(np.float32), (1, 3, 3), mode="constant")
    still = counts[:, half - 1 : half + 2, half - 1 : half + 2].max(axis=(1, 2))
    most, (east, north) = counts.max(axis=(1, 2)), np.divmod(counts.reshape(len(enough), -1).argmax(axis=1), side)
    usual = np.maximum(still, np.bincount(group, minlength=len(enough)) * 9 / (np.pi * half**2))
    peak = (east - half + 1j * (north - half)) / half
    near = np.abs(votes - peak[group]) < 2 / half
    total = np.bincount(group, near * votes.real, len(enough)) + 1j * np.bincount(group, near * votes.imag, len(enough))
    clear = most > tuned.VOTE_LEAD[0] * still + tuned.VOTE_LEAD[1] * np.sqrt(usual + 1) + (usual - still)
    found[voting[enough]] = clear * total / np.maximum(np.bincount(group, near, len(enough)), 1)
    return found
