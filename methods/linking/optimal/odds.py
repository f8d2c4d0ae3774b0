"""The odds of a link, against one track ending and another starting."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from workbench.arrays import Floats, Ints
from workbench.compiled import lean, side_by_side, stretches
from workbench.toolkit.association import FramePairs

from . import tuned
from .noise import change_density, step_density

# What is known of a detection, as the start of a link or as its end. A link reads all of it, so it lies together.
END = np.dtype(
    [
        ("frame", float),
        ("time", float),
        ("stretch", float),  # of a step's scale from east to west
        ("east", float),  # the velocity to expect
        ("north", float),
        ("up", float),
        ("log_radius", float),  # NaN if it is not known
        ("log_amplitude", float),
        ("mobility", float),  # the size of step to expect, over the usual one
        ("odds", float),  # that its track goes on from it; or that it has a past, over the density of births
        ("clear", float),  # the frames to the first that has a feature over it
        ("area", float),  # the radius squared
    ],
    align=True,
)


class Law(NamedTuple):
    """Times are in usual steps between frames."""

    gaps: Floats  # the probability of a link over 1, 2, ... frames; its length is the most allowed
    scale: float  # of a step, on each axis
    freedom: int  # Student's degrees of freedom, an even number
    growth: float  # the scale grows as this power of the time
    changes: tuple[float, float]  # the scales of the changes in log radius and log amplitude
    jumps: float  # their share of the links
    jump_scale: float
    overlap: float  # the factor for a gap that another feature overlaps
    rise: float = 0.0  # the scale of a step in height; 0 if the detections have none


class Model(NamedTuple):
    starts: np.ndarray  # (n,) of END
    ends: np.ndarray
    law: Law
    density: Floats  # (n,) of detections like each, in a frame


class Links(NamedTuple):
    source: NDArray[np.int32]
    target: NDArray[np.int32]
    pair: Ints  # its place among the gated pairs
    log_odds: Floats
    jump: Floats  # the chance that it is one

    def take(self, rows: Ints | slice) -> "Links":
        return Links(self.source[rows], self.target[rows], self.pair[rows], self.log_odds[rows], self.jump[rows])


def link_odds(pairs: FramePairs, model: Model) -> Links:
    """The pairs whose odds are over 1, in their order.

    Args:
        pairs: All that are within the gate.
        model: From the `Learner`.
    """

    def of_sources(own: slice) -> Links:
        size = pairs.starts[own.stop] - pairs.starts[own.start]
        room = Links(np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size, np.int64), *np.empty((2, size)))
        return room.take(slice(_fill_links(pairs, model, own.start, own.stop, room)))

    parts = side_by_side(of_sources, stretches(len(model.starts), tuned.PIECE))
    return Links._make(map(np.concatenate, zip(*parts, strict=True)))


@lean
def find_overlaps(pairs: FramePairs, radius: Floats, ahead: Floats, behind: Floats) -> int:
    """Returns how often the next frame has a second feature over one, which shows how freely they overlap.

    Args:
        pairs: All that are within the gate.
        radius: (n,) of each detection.
        ahead: (n,) is lowered to the count of frames to the first later one that has a feature over each.
        behind: The same for earlier frames.
    """
    seconds = 0
    for i in range(len(radius)):
        for pair in range(pairs.starts[i], pairs.starts[i + 1]):
            j = pairs.target[pair]
            squared = pairs.shift[pair, 0] ** 2 + pairs.shift[pair, 1] ** 2 + (pairs.heights[j] - pairs.heights[i]) ** 2
            if squared < max(radius[i], radius[j]) ** 2:
                gap = pairs.frame[j] - pairs.frame[i]
                seconds += gap == 1 == ahead[i]
                ahead[i], behind[j] = min(ahead[i], gap), min(behind[j], gap)
    return seconds


@lean
def _fill_links(pairs: FramePairs, model: Model, first: int, stop: int, links: Links) -> int:
    (starts, ends, law, _) = model
    shift = pairs.shift
    count = 0
    elapsed = -1.0
    narrowing = 0.0
    sharpness = (0.0, 0.0)
    for i in range(first, stop):
        start = starts[i]
        for pair in range(pairs.starts[i], pairs.starts[i + 1]):
            end = ends[pairs.target[pair]]
            gap = int(end.frame - start.frame)
            if gap > len(law.gaps):
                break
            if end.time - start.time != elapsed:
                elapsed = end.time - start.time
                logarithm = math.log(elapsed + tuned.SHORTEST)
                narrowing = math.exp(-2 * law.growth * logarithm)
                steady = math.exp(-tuned.CHANGE_GROWTH * max(logarithm, 0.0))
                sharpness = steady / law.changes[0], steady / law.changes[1]
            east = (shift[pair, 0] - elapsed * (start.east + end.east) / 2) / start.stretch
            north = shift[pair, 1] - elapsed * (start.north + end.north) / 2
            squared = east * east + north * north
            precision = narrowing / (law.scale**2 * start.mobility * end.mobility)
            usual = (1 - law.jumps) * step_density(squared, precision, law.freedom)
            jump = law.jumps * step_density(squared, 1 / (law.jump_scale**2 + 1 / precision), tuned.JUMP_FREEDOM)
            prior = law.gaps[gap - 1] * start.odds * end.odds / (2 * math.pi)
            prior *= (law.overlap if gap > start.clear else 1.0) * (law.overlap if gap > end.clear else 1.0)
            if shift[pair, 0] ** 2 + shift[pair, 1] ** 2 < max(start.area, end.area):
                prior /= math.sqrt(law.overlap)  # nor is one born on top of another that has just ended
            if law.rise:
                up = pairs.heights[pairs.target[pair]] - pairs.heights[i] - elapsed * (start.up + end.up) / 2
                prior *= change_density(up, math.sqrt(narrowing) / law.rise)
            wider = end.log_radius - start.log_radius
            higher = end.log_amplitude - start.log_amplitude
            usual *= change_density(wider, sharpness[0]) * change_density(higher, sharpness[1])
            higher -= wider if wider == wider else 0.0  # a wider contour is a lower one
            jump *= change_density(wider, 1 / tuned.JUMP_CHANGE) * change_density(higher, 1 / tuned.JUMP_CHANGE)
            if prior * (usual + jump) > 1:
                links.source[count], links.target[count], links.pair[count] = i, pairs.target[pair], pair
                links.log_odds[count] = math.log(prior * (usual + jump))
                links.jump[count] = jump / (usual + jump)
                count += 1
    return count
