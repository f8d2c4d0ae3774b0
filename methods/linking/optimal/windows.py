"""A long record in overlapping windows of frames, so that the memory of the work does not grow with its length.

Each window is linked by itself, with a margin on either side, and decides the links that start in its middle. A link
depends on little beyond its neighbours in time, so the two windows at a seam nearly always agree there. Each core
takes a window at a time.
"""

import math
import statistics
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from workbench.arrays import Bools, Ints
from workbench.compiled import side_by_side
from workbench.problems import linking
from workbench.toolkit.association import NONE

from .solving import Linked, no_edges

VELOCITY_FRAMES = 3  # a margin has these beyond the longest link, for the velocity of the track at its end
MIN_MIDDLE_MARGINS = 4  # the length of a middle, so that the two margins cost at most half as much again


class Tracks(NamedTuple):
    """The solution of the whole record.

    Attributes:
        successor: (n,) the next detection in each one's track, or NONE.
        branches: As in `Linked`.
        fitted: The windows' values, pooled.
    """

    successor: Ints
    branches: Ints
    fitted: dict[str, Any]


def in_windows(
    data: linking.Observations, link: Callable[[linking.Observations], Linked], size: int, max_gap: int
) -> Tracks:
    """Link each window, and join their solutions.

    Args:
        data: The whole record.
        link: What links one window.
        size: About the most detections that a window decides.
        max_gap: The frames that a track may miss.
    """
    frame = data.frames().astype(np.int32)
    margin = 1 + max_gap + VELOCITY_FRAMES

    # Most records are in order already, and a long one is spared the memory of an index.
    order = None
    sorted_frames = frame
    if np.any(frame[1:] < frame[:-1]):
        order = np.argsort(frame, kind="stable")
        sorted_frames = frame[order]

    def link_around(middle: range) -> Linked:
        bounds = np.array([middle.start - margin, middle.stop + margin], np.int32)
        rows = np.arange(*np.searchsorted(sorted_frames, bounds))
        if order is not None:
            rows = np.sort(order[rows])
        linked = link(data if len(rows) == len(frame) else _select(data, rows))
        return Linked(rows[linked.links], rows[linked.branches], linked.fitted)

    middles = _middles(sorted_frames, size, margin)
    return _join(frame, middles, side_by_side(link_around, middles))


def _middles(sorted_frames: np.ndarray, size: int, margin: int) -> list[range]:
    """The frames of each window's middle. They hold about as many detections each."""
    count = len(sorted_frames)
    if not count:
        return []
    last_frame = int(sorted_frames[-1])
    most_windows = max(last_frame // (MIN_MIDDLE_MARGINS * margin), 1)
    windows = min(math.ceil(count / size), most_windows)
    first_frames = sorted_frames[np.arange(windows) * count // windows]
    boundaries = np.unique([*first_frames, last_frame + 1]).tolist()
    return [range(start, stop) for start, stop in pairwise(boundaries)]


def _select(data: linking.Observations, rows: Ints) -> linking.Observations:
    return replace(
        data,
        times=data.times[rows],
        positions=data.positions[rows],
        kind=data.kind[rows],
        radius=data.radius[rows],
        amplitude=data.amplitude[rows],
        heights=None if data.heights is None else data.heights[rows],
    )


def _join(frame: np.ndarray, middles: list[range], solutions: list[Linked]) -> Tracks:
    """Take from each window what starts in its middle. Where two claim one detection, the earlier window wins."""
    successor = np.full(len(frame), NONE)
    has_predecessor = np.zeros(len(frame), bool)
    branches = [no_edges()]
    for middle, linked in zip(middles, solutions, strict=True):
        source, target = linked.links
        takes_link = _within(frame[source], middle) & ~has_predecessor[target]

        # The two links of a split or a merge are taken together, or not at all.
        branch_sources, branch_targets = linked.branches.reshape(2, -1, 2)
        takes_branch = _within(frame[branch_sources[:, 0]], middle) & ~has_predecessor[branch_targets].any(axis=1)

        successor[source[takes_link]] = target[takes_link]
        has_predecessor[target[takes_link]] = True
        has_predecessor[branch_targets[takes_branch]] = True
        branches.append(linked.branches[:, takes_branch.repeat(2)])

    return Tracks(successor, np.hstack(branches), _pooled([linked.fitted for linked in solutions if linked.fitted]))


def _pooled(fits: list[dict[str, Any]]) -> dict[str, Any]:
    """The motion that most windows chose, and the means of those windows' values."""
    if not fits:
        return {}
    motion = statistics.mode(fit["motion"] for fit in fits)
    means = pd.DataFrame([fit for fit in fits if fit["motion"] == motion]).drop(columns="motion").mean()
    return {"motion": motion} | {str(name): value for name, value in means.items()}


def _within(frames: np.ndarray, middle: range) -> Bools:
    return np.asarray((frames >= middle.start) & (frames < middle.stop))
