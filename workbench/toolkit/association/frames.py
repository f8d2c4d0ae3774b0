"""The pairs of detections that may be linked over a whole record: of one kind, a few frames apart, and near enough."""

import math
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...core.arrays import Floats, Ints
from ...core.compiled import lean, lean_inline
from ...core.errors import InputError
from ...core.space import Space
from ..checks import at_least_zero, floats
from ..geometry.chart import MEAN_RADIUS
from .frame_grid import HEIGHT, KIND, Grid, Window, X, Y, Z, sort_into_grid, window_around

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


class _Compass(NamedTuple):
    """The unit vectors east and north at a detection, in the axes of the grid's points. East has no z."""

    east_x: float
    east_y: float
    north_x: float
    north_y: float
    north_z: float  # on the globe, the cosine of the latitude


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
    kinds = np.zeros(count, np.int64) if kinds is None else np.asarray(kinds)
    frame_numbers = np.arange(len(instants))
    if numbers is not None:
        frame_numbers[frame] = numbers

    original = np.arange(count)  # the detection that each position is an image of
    if period is not None:
        last_partner = np.searchsorted(frame_numbers, frame_numbers + frames, "right") - 1
        longest_gap = np.max(instants[last_partner] - instants, initial=0)
        positions, original = _with_images(positions, np.array(period), speed * longest_gap)
    grid = sort_into_grid(
        positions, heights[original], kinds[original], frame[original], len(instants), space.geographic
    )

    # The number of pairs is not known in advance. If they do not fit, those that did tell how much room is needed.
    starts = np.zeros(count + 1, np.int64)
    room = min(8 * frames * count + 1, MOST_PAIRS)
    while True:
        target = np.empty(room, np.int32)
        shift = np.empty((room, 2), np.float32)
        pairs = FramePairs(frame_numbers[frame], starts, target, shift, stretch, heights)
        done = _fill_pairs(grid, instants, frame_numbers, float(speed), frames, pairs)
        if done == count:
            break
        needed = room * count // max(done, 1)
        if needed > MOST_PAIRS or room == MOST_PAIRS:
            raise InputError(
                f"about {needed:.1e} pairs are within the gate, and the limit is {MOST_PAIRS:.0e}; lower "
                "max_speed or the gap"
            )
        room = min(needed * 3 // 2 + 1, MOST_PAIRS)

    pairs = pairs._replace(target=target[: starts[-1]], shift=shift[: starts[-1]])
    return pairs if period is None else _shortest_ways(pairs, original, np.array(period))


def _with_images(positions: Floats, period: Floats, reach: float) -> tuple[Floats, Ints]:
    """The positions in the box, then their images in its neighbours that are within reach; and whose each is."""
    neighbours = [move for move in product((-1, 0, 1), repeat=2) if any(move)]
    moves = period * np.array([(0, 0), *neighbours])
    images = positions % period + moves[:, None]
    half = period / 2
    near = np.all(np.abs(images - half) <= half + np.minimum(reach, half), axis=2)
    _, original = np.nonzero(near)
    return images[near], original


def _shortest_ways(pairs: FramePairs, original: Ints, period: Floats) -> FramePairs:
    """Of the pairs with the images of one detection, only the nearest."""
    half = (period / 2).astype(np.float32)
    shortest = np.all((pairs.shift > -half) & (pairs.shift <= half), axis=1)
    starts = np.append(0, np.cumsum(shortest))[pairs.starts]
    target = original[pairs.target[shortest]].astype(np.int32)
    return pairs._replace(starts=starts, target=target, shift=pairs.shift[shortest])


@lean
def _fill_pairs(grid: Grid, times: Floats, numbers: Ints, speed: float, frames: int, pairs: FramePairs) -> int:
    """Returns the number of detections whose pairs fitted into `pairs`."""
    count = 0
    for i in range(len(pairs.stretch)):
        frame = grid.frame[i]
        compass = _compass_at(grid, i)
        for later in range(frame + 1, min(frame + 1 + frames, len(times))):
            if numbers[later] - numbers[frame] > frames:
                break
            radius = speed * (times[later] - times[frame]) * (1 + 1e-9)
            window = window_around(grid, i, radius, pairs.stretch[i], compass.north_z)
            count = _add_pairs(grid, i, compass, later, radius, window, pairs, count)
            if count < 0:
                return i
        pairs.starts[i + 1] = count
    return len(pairs.stretch)


@lean_inline
def _compass_at(grid: Grid, i: int) -> _Compass:
    if not grid.curved:
        return _Compass(1.0, 0.0, 0.0, 1.0, 0.0)
    east_x = -math.sin(grid.places[i, 0])
    east_y = math.cos(grid.places[i, 0])
    z = grid.points[i, Z]
    return _Compass(east_x, east_y, -east_y * z / MEAN_RADIUS, east_x * z / MEAN_RADIUS, math.cos(grid.places[i, 1]))


@lean_inline
def _add_pairs(
    grid: Grid, i: int, compass: _Compass, frame: int, radius: float, window: Window, pairs: FramePairs, count: int
) -> int:
    """Pair detection i with those of a later frame. Returns the new count of pairs, or -1 if they do not fit."""
    columns, rows = grid.shape
    x, y, z, height, kind = grid.points[i]
    others = grid.ordered_points
    westward_discount = 1 - 1 / pairs.stretch[i] ** 2
    first_turn = -1 if window.first_column < 0 else 0
    last_turn = 1 if window.last_column >= columns else 0
    for row in range(window.first_row, window.last_row + 1):
        row_start = (frame * rows + row) * columns
        for turn in range(first_turn, last_turn + 1):  # either side of the seam
            first_cell = row_start + max(window.first_column - turn * columns, 0)
            last_cell = row_start + min(window.last_column - turn * columns, columns - 1)
            for place in range(grid.starts[first_cell], grid.starts[last_cell + 1]):
                dx = others[place, X] - x
                dy = others[place, Y] - y
                dz = others[place, Z] - z
                east = dx * compass.east_x + dy * compass.east_y
                squared_distance = dx * dx + dy * dy + dz * dz
                squared_distance -= min(east, 0.0) ** 2 * westward_discount
                squared_distance += (others[place, HEIGHT] - height) ** 2
                if squared_distance <= radius * radius and others[place, KIND] == kind:
                    if count == len(pairs.target):
                        return -1
                    pairs.target[count] = grid.order[place]
                    pairs.shift[count, 0] = east
                    pairs.shift[count, 1] = dx * compass.north_x + dy * compass.north_y + dz * compass.north_z
                    count += 1
    return count
