"""The pairs of detections that may be linked over a whole record: of one kind, a few frames apart, and near enough."""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...core.arrays import Floats, Ints
from ...core.compiled import lean
from ...core.errors import InputError
from ...core.space import Space
from ..checks import at_least_zero, floats
from ..geometry.chart import MEAN_RADIUS, normals

MOST_PAIRS = 200_000_000


class FramePairs(NamedTuple):
    """The pairs that `gate_frames` found among n detections, in a form that kernels can take.

    Attributes:
        frame: (n,) the number of each detection's frame.
        starts: (n + 1,) the pairs of detection i are those from starts[i] to starts[i + 1], the nearest frame's first.
        target: (pairs,) the later detection.
        shift: (pairs, 2) the way to it, east and north, in single precision.
        stretch: (n,) the gate's westward reach, over its radius.
        heights: (n,) of the detections, or zeros.
    """

    frame: Ints
    starts: Ints
    target: NDArray[np.int32]
    shift: NDArray[np.float32]
    stretch: Floats
    heights: Floats

    def sources(self) -> Ints:
        """(pairs,) the earlier detection."""
        return np.repeat(np.arange(len(self.frame)), np.diff(self.starts))


class _Cells(NamedTuple):
    """The detections of each frame in a grid of about as many cells."""

    flat: Floats  # (n, 2) x and y, or longitude and latitude in radians
    frame: Ints  # (n,) among those that have a detection
    points: Floats  # (n, 5) x, y, z, height and kind
    starts: Ints
    order: Ints  # the detections by frame, row and column
    ordered: Floats  # `points` in that order
    low: tuple[float, ...]
    size: tuple[float, ...]
    shape: tuple[int, ...]
    curved: bool


def gate_frames(
    space: Space,
    times: Floats,
    positions: Floats,
    speed: float,
    frames: int = 1,
    *,
    kinds: Ints | None = None,
    stretch: Floats | None = None,
    heights: Floats | None = None,
    numbers: Ints | None = None,
    period: Sequence[float] | None = None,
) -> FramePairs:
    """Each detection with the later ones that it could reach. The cost is linear in detections and pairs.

    Args:
        space: The plane, or the globe, on which distances are chords of a sphere, in metres.
        times: (n,) in any order. A frame is all the detections of one time.
        positions: (n, 2).
        speed: The gate is a circle whose radius is this times the time between the two.
        frames: The most that a pair may be apart.
        kinds: (n,) only detections of one kind are paired.
        stretch: (n,) at least 1. The gate reaches this many times as far to the west, as ocean eddies need.
        heights: (n,) which make the gate a sphere.
        numbers: (n,) of the frames, ascending with the times, if some frames are empty. By default they are counted.
        period: The width and height of a box on the plane whose opposite sides are one. A way is the shortest.
    """
    frame, instants = pd.factorize(floats("times", times, None, finite=True), sort=True)
    positions = floats("positions", positions, len(frame), 2, finite=True)
    at_least_zero(speed=speed, frames=frames)
    count = len(frame)
    stretch = np.ones(count) if stretch is None else floats("stretch", stretch, count, finite=True)
    heights = np.zeros(count) if heights is None else floats("heights", heights, count, finite=True)
    at_least_zero(**{"stretch - 1": stretch - 1})
    schedule = np.arange(len(instants))
    whose = np.arange(count)
    if numbers is not None:
        schedule[frame] = numbers
    if period is not None:
        last = np.searchsorted(schedule, schedule + frames, "right") - 1
        positions, whose = _with_images(
            positions, np.array(period), speed * np.max(instants[last] - instants, initial=0)
        )
    kinds = np.zeros(count, np.int64) if kinds is None else np.asarray(kinds)
    cells = _in_cells(positions, heights[whose], kinds[whose], frame[whose], len(instants), space.geographic)
    starts = np.zeros(count + 1, np.int64)
    size = min(8 * frames * count + 1, MOST_PAIRS)
    while True:
        room = np.empty(size, np.int32), np.empty((size, 2), np.float32)
        pairs = FramePairs(schedule[frame], starts, *room, stretch, heights)
        done = _fill_pairs(cells, instants, schedule, float(speed), frames, pairs)
        if done == count:
            pairs = pairs._replace(target=pairs.target[: starts[-1]], shift=pairs.shift[: starts[-1]])
            return pairs if period is None else _shortest_ways(pairs, whose, np.array(period))
        needed = size * len(frame) // max(done, 1)
        if needed > MOST_PAIRS or size == MOST_PAIRS:
            raise InputError(
                f"about {needed:.1e} pairs are within the gate, and the limit is {MOST_PAIRS:.0e}; lower "
                "max_speed or the gap"
            )
        size = min(needed * 3 // 2 + 1, MOST_PAIRS)


def _with_images(positions: Floats, period: Floats, reach: float) -> tuple[Floats, Ints]:
    """The positions in the box, then their images in its neighbours that are within reach; and whose each is."""
    moves = period * np.array([(0, 0), *(move for move in product((-1, 0, 1), repeat=2) if any(move))])
    images = positions % period + moves[:, None]
    near = np.all(np.abs(images - period / 2) <= period / 2 + np.minimum(reach, period / 2), axis=2)
    return images[near], np.nonzero(near)[1]


def _shortest_ways(pairs: FramePairs, whose: Ints, period: Floats) -> FramePairs:
    half = (period / 2).astype(np.float32)
    kept = np.all((pairs.shift > -half) & (pairs.shift <= half), axis=1)
    starts = np.append(0, np.cumsum(kept))[pairs.starts]
    return pairs._replace(starts=starts, target=whose[pairs.target[kept]].astype(np.int32), shift=pairs.shift[kept])


def _in_cells(positions: Floats, heights: Floats, kinds: Ints, frame: Ints, frames: int, curved: bool) -> _Cells:
    flat = np.ascontiguousarray(positions, np.float64)
    points = np.zeros((len(frame), 5))
    points[:, :2] = flat - flat[:1]
    points[:, 3] = heights
    points[:, 4] = kinds
    if curved:
        lat, lon = np.radians(positions).T
        flat = np.column_stack([lon % (2 * np.pi), lat])
        points[:, :3] = MEAN_RADIUS * normals(positions)
    low, extent = (flat.min(axis=0), np.ptp(flat, axis=0)) if len(flat) else (np.zeros(2), np.ones(2))
    if curved:
        low[0], extent[0] = 0, 2 * np.pi
    extent = np.maximum(extent, 1e-6 * extent.max() or 1.0)
    count = max(len(flat) / max(frames, 1), 1)
    shape = np.clip(extent * math.sqrt(count / extent.prod()), 1, count).astype(np.int64)
    column, row = np.minimum(((flat - low) / extent * shape).astype(np.int64), shape - 1).T
    key = (frame * shape[1] + row) * shape[0] + column
    order = np.argsort(key, kind="stable")
    starts = np.append(0, np.cumsum(np.bincount(key, minlength=frames * shape.prod())))
    corner, size, sides = (tuple(values.tolist()) for values in (low, extent / shape, shape))
    return _Cells(flat, frame, points, starts, order, points[order], corner, size, sides, curved)


@lean
def _fill_pairs(cells: _Cells, times: Floats, numbers: Ints, speed: float, frames: int, pairs: FramePairs) -> int:
    """Returns the number of detections whose pairs fitted into `pairs`."""
    (_, starts, target, shift, stretch, _) = pairs
    flat = cells.flat
    frame = cells.frame
    others = cells.ordered
    (columns, rows) = cells.shape
    count = 0
    for i in range(len(stretch)):
        u = flat[i, 0] - cells.low[0]
        v = flat[i, 1] - cells.low[1]
        (x, y, z, height, kind) = cells.points[i]
        ex = 1.0
        ey = 0.0
        nx = 0.0
        ny = 1.0
        nz = 0.0
        cosine = 1.0
        if cells.curved:
            ex = -math.sin(flat[i, 0])
            ey = math.cos(flat[i, 0])
            cosine = math.cos(flat[i, 1])
            nx = -ey * z / MEAN_RADIUS
            ny = ex * z / MEAN_RADIUS
            nz = cosine
        for later in range(frame[i] + 1, min(frame[i] + 1 + frames, len(times))):
            if numbers[later] - numbers[frame[i]] > frames:
                break
            radius = speed * (times[later] - times[frame[i]]) * (1 + 1e-9)
            up = radius
            east = radius
            west = radius * stretch[i]
            if cells.curved:
                up = 1.05 * radius / MEAN_RADIUS
                east = min(up / max(cosine - up * stretch[i], 1e-9), math.pi)
                west = min(east * stretch[i], math.pi)
            first = math.floor(max((u - west) / cells.size[0], -columns))
            last = math.floor(min((u + east) / cells.size[0], 2 * columns))
            if not cells.curved or last - first >= columns:
                first, last = (0, columns - 1) if cells.curved else (max(first, 0), min(last, columns - 1))
            for row in range(int(max((v - up) / cells.size[1], 0)), int(min((v + up) / cells.size[1], rows - 1)) + 1):
                base = (later * rows + row) * columns
                for turn in range(-int(first < 0), 1 + int(last >= columns)):  # either side of the seam
                    low = max(first - turn * columns, 0)
                    high = min(last - turn * columns, columns - 1)
                    for place in range(cells.starts[base + low], cells.starts[base + high + 1]):
                        dx = others[place, 0] - x
                        dy = others[place, 1] - y
                        dz = others[place, 2] - z
                        along = dx * ex + dy * ey
                        squared = dx * dx + dy * dy + dz * dz
                        squared -= min(along, 0.0) ** 2 * (1 - 1 / stretch[i] ** 2)
                        squared += (others[place, 3] - height) ** 2
                        if (squared <= radius * radius) & (others[place, 4] == kind):
                            if count == len(target):
                                return i
                            target[count] = cells.order[place]
                            shift[count, 0] = along
                            shift[count, 1] = dx * nx + dy * ny + dz * nz
                            count = count + 1
        starts[i + 1] = count
    return len(stretch)
