"""A long record in overlapping windows of frames, so that the memory of the work does not grow with its length.

Each window is linked by itself, with a margin on either side, and decides the links that start in its middle. A link
depends on little beyond its neighbours in time, so the two windows at a seam nearly always agree there. Each core
takes a window at a time.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from workbench.arrays import Ints
from workbench.compiled import side_by_side
from workbench.problems import linking
from workbench.toolkit.association import NONE

from . import tuned
from .solving import Linked


def in_windows(
    data: linking.Observations, link: Callable[[linking.Observations], Linked], size: int, max_gap: int
) -> tuple[Ints, Ints, dict[str, float]]:
    """Each detection's successor (n,), the branches (2, b), and the mean of the windows' fitted values.

    Args:
        data: The whole record.
        link: What links one window.
        size: About the most detections that a window decides.
        max_gap: The frames that a track may miss.
    """
    frame = data.frames().astype(np.int32)
    margin = 1 + max_gap + tuned.MARGIN
    following = np.full(len(frame), NONE)
    reached = np.zeros(len(frame), bool)
    branches = [np.zeros((2, 0), np.int64)]
    fitted = []
    order = np.argsort(frame, kind="stable") if np.any(frame[1:] < frame[:-1]) else None
    ascending = frame if order is None else frame[order]

    def link_around(middle: tuple[int, int]) -> Linked:
        rows = np.arange(*np.searchsorted(ascending, np.array([middle[0] - margin, middle[1] + margin], np.int32)))
        rows = rows if order is None else np.sort(order[rows])
        linked = link(data if len(rows) == len(frame) else _part(data, rows))
        return Linked(rows[linked.links], rows[linked.branches], linked.fitted)

    middles = list(_middles(ascending, size, margin))
    for (first, last), linked in zip(middles, side_by_side(link_around, middles), strict=True):
        (source, target) = linked.links
        branched = linked.branches.reshape(2, -1, 2)
        own = (frame[source] >= first) & (frame[source] < last) & ~reached[target]
        whole = (
            (frame[branched[0, :, 0]] >= first) & (frame[branched[0, :, 0]] < last) & ~reached[branched[1]].any(axis=1)
        )
        following[source[own]] = target[own]
        reached[target[own]] = True
        reached[branched[1, whole]] = True
        branches.append(branched[:, whole].reshape(2, -1))
        fitted.append(linked.fitted)
    return following, np.hstack(branches), {str(name): value for name, value in pd.DataFrame(fitted).mean().items()}


def _middles(frames: np.ndarray, size: int, margin: int) -> Iterator[tuple[int, int]]:
    """The first frame of each window's middle, and that after its last. They hold about as many detections each."""
    if not len(frames):
        return
    count = max(min(-(-len(frames) // size), int(frames[-1]) // (tuned.LEAST_MIDDLE * margin)), 1)
    edges = np.unique([*frames[np.arange(count) * len(frames) // count], frames[-1] + 1]).tolist()
    yield from pairwise(edges)


def _part(data: linking.Observations, rows: Ints) -> linking.Observations:
    columns = {name: getattr(data, name) for name in ("times", "positions", "kind", "radius", "amplitude", "heights")}
    return replace(data, **{name: column[rows] for name, column in columns.items() if column is not None})
