"""The candidates for splits and merges: a whole, and two parts in the next frame or in the one before."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.problems import linking

from ..gating import gated_pairs
from . import tuned


class Triples(NamedTuple):
    """t splits, or t merges.

    Attributes:
        whole: (t,) the detection that splits, or that comes of the merge.
        parts: (t, 2) with the larger first, or else the nearer.
        velocity: (t, 3) east, north and up, between the whole and the parts' centre of area, forward in time.
        distance: (t,) between the parts, horizontally.
        height_difference: (t,) between the parts.
    """

    whole: Ints
    parts: Ints
    velocity: Floats
    distance: Floats
    height_difference: Floats

    def take(self, rows: Ints | Bools) -> "Triples":
        return Triples._make(field[rows] for field in self)


def candidate_triples(data: linking.Observations, *, splits: bool) -> Triples:
    """Each detection with each two of its nearest: in the next frame for splits, and in the one before for merges."""
    pairs = gated_pairs(replace(data, max_speed=tuned.BRANCH_REACH * data.max_speed), 1)
    source = pairs.sources()
    target = pairs.target.astype(np.int64)
    whole = source if splits else target
    part = target if splits else source
    shifts = np.column_stack([pairs.shift, pairs.heights[target] - pairs.heights[source]])
    elapsed = (data.times[target] - data.times[source]) / data.step

    two_pairs = _nearest_in_twos(whole, np.sum(shifts**2, axis=1))
    first_pair, second_pair = two_pairs.T
    parts = part[two_pairs]
    areas = data.radius[parts] ** 2
    areas[~np.all(areas > 0, axis=1)] = 1  # unless both are known, the parts count alike

    centre = np.sum(shifts[two_pairs] * areas[..., None], axis=1) / areas.sum(axis=1, keepdims=True)
    east, north, up = (shifts[first_pair] - shifts[second_pair]).T
    larger_first = np.argsort(-areas, axis=1, kind="stable")
    return Triples(
        whole=whole[first_pair],
        parts=np.take_along_axis(parts, larger_first, axis=1),
        velocity=centre / elapsed[first_pair, None],
        distance=np.hypot(east, north),
        height_difference=up,
    )


def _nearest_in_twos(whole: Ints, squared_lengths: Floats) -> Ints:
    """Each two pairs (t, 2) that share a whole and are among its `tuned.NEAREST_PARTS` shortest, the shorter first."""
    order = np.lexsort((squared_lengths, whole))
    sorted_wholes = whole[order]
    rank = np.arange(len(order)) - np.searchsorted(sorted_wholes, sorted_wholes)  # 0 for each whole's shortest
    is_near = rank < tuned.NEAREST_PARTS
    order = order[is_near]
    rank = rank[is_near]

    # A pair of rank r goes with each of the r pairs just before it in that order.
    second = np.repeat(np.arange(len(order)), rank)
    first_row_of_pair = np.cumsum(rank) - rank
    places_back = 1 + np.arange(len(second)) - first_row_of_pair[second]
    return np.column_stack([order[second - places_back], order[second]])
