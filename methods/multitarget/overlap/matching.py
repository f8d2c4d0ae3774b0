"""Matching tracks with a frame's boxes by their overlap, in one round or in several."""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.compiled import kernel, lean_inline
from workbench.toolkit.association import NONE, match_rows

from .tracks import CLASS, HEIGHT, NO_CLASS, WIDTH, X, Y


class Matching(NamedTuple):
    """What the rounds so far have found among m tracks and n boxes."""

    box_of_track: Ints  # (m,) or `NONE`
    is_taken: Bools  # (n,)


@kernel
def no_matching(track_count: int, box_count: int) -> Matching:
    """That before the first round."""
    return Matching(np.full(track_count, NONE, np.int64), np.zeros(box_count, np.bool_))


@kernel
def overlaps_of(expected: Floats, boxes: Floats) -> Floats:
    """(m, n) the intersection over union of each track's box with each of the frame's; 0 if their classes differ."""
    overlaps = np.zeros((len(expected), len(boxes)))
    for row in range(len(expected)):
        for column in range(len(boxes)):
            if are_compatible(expected[row, CLASS], boxes[column, CLASS]):
                overlaps[row, column] = _overlap(expected[row], boxes[column])
    return overlaps


@kernel
def match(matching: Matching, gains: Floats, overlaps: Floats, is_offered: Bools, least_overlap: float) -> None:
    """One round, among the tracks and the offered boxes that are still single.

    As in all three papers, the assignment of the greatest total gain is found first, and its pairs that overlap too
    little are then refused.
    """
    track_count, box_count = gains.shape
    starts = np.zeros(track_count + 1, np.int64)
    columns = np.empty(gains.size, np.int64)
    weights = np.empty(gains.size)
    count = 0
    for row in range(track_count):
        if matching.box_of_track[row] == NONE:
            for column in range(box_count):
                if gains[row, column] > 0 and is_offered[column] and not matching.is_taken[column]:
                    columns[count] = column
                    weights[count] = gains[row, column]
                    count += 1
        starts[row + 1] = count
    if count == 0:
        return

    for row, pair in enumerate(match_rows(starts, columns[:count], weights[:count], box_count)):
        if pair != NONE and overlaps[row, columns[pair]] >= least_overlap:
            matching.box_of_track[row] = columns[pair]
            matching.is_taken[columns[pair]] = True


@lean_inline
def are_compatible(first: float, second: float) -> bool:
    """Whether boxes of two classes may be of one thing."""
    return first == second or min(first, second) == NO_CLASS


@lean_inline
def _overlap(first: Floats, second: Floats) -> float:
    width = _common_length(first[X] - second[X], first[WIDTH], second[WIDTH])
    height = _common_length(first[Y] - second[Y], first[HEIGHT], second[HEIGHT])
    if width <= 0 or height <= 0:
        return 0.0
    intersection = width * height
    return float(intersection / (first[WIDTH] * first[HEIGHT] + second[WIDTH] * second[HEIGHT] - intersection))


@lean_inline
def _common_length(offset: float, first: float, second: float) -> float:
    """That of two intervals with these lengths, whose middles are `offset` apart."""
    return min((first + second) / 2 - abs(offset), first, second)
