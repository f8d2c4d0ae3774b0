"""One target, several detections: a detector boxes a person twice, or a lidar sees a hull as several points.

Trackers suppose that a target gives one detection in a scan. So a scan is first parted into *groups*, and each group
counts as one detection.

    boxes    those that overlap by more than a detector's non-maximum suppression allows
    points   those that are near each other, as in Granström, Lundquist and Orguner, "Extended target tracking using a
             Gaussian-mixture PHD filter" (2012)

`Extras` is the model of the points, by which a method can judge a grouping. After Gilholm and Salmond, "Spatial
distribution model for tracking extended objects" (2005):

    number of points = 1 + Poisson(rate)
    point            = the target's position + Gaussian(spread), on each axis
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from ..core.arrays import Floats, Ints
from ..core.compiled import kernel, lean_inline
from ..toolkit.association import clusters, gate, in_layers

DOUBLE_OVERLAP = 0.7  # the loosest suppression in common use, so a detector that suppresses at all gives no such pair


@dataclass(frozen=True)
class Extras:
    """A detected target's further points.

    Attributes:
        rate: Their mean number in a scan.
        spread: The standard deviation of any of its points about it, on each axis.
    """

    rate: float
    spread: float

    @classmethod
    def fit(cls, points: Floats, groups: Ints) -> "Extras":
        """The values of greatest likelihood, if each group is a target's. One group at least must have two points.

        Args:
            points: (n, d).
            groups: (n,) numbered from 0.
        """
        group_count = groups.max() + 1
        extra_count = len(groups) - group_count
        scatter = np.sum((points - group_means(points, groups)[groups]) ** 2)
        return cls(float(extra_count / group_count), math.sqrt(scatter / extra_count / points.shape[1]))

    def sample(self, positions: Floats, rng: Generator) -> tuple[Floats, Ints]:
        """A draw of the points (n, d) of some detected targets, and whose each is (n,).

        Args:
            positions: (m, d) theirs.
            rng: For all of it.
        """
        groups = np.repeat(np.arange(len(positions)), 1 + rng.poisson(self.rate, len(positions)))
        return rng.normal(positions[groups], self.spread), groups

    def log_density(self, points: Floats, groups: Ints) -> Floats:
        """(groups,) that of each as a set of points, given its mean. The mean is the detection that a tracker explains.

        Args:
            points: (n, d).
            groups: (n,) numbered from 0.
        """
        d = points.shape[1]
        sizes = np.bincount(groups)
        scatters = np.bincount(groups, np.sum((points - group_means(points, groups)[groups]) ** 2, axis=1))
        of_number = (sizes - 1) * math.log(self.rate) - self.rate + np.log(sizes)  # times the orders of the points
        log_normalizers = (sizes - 1) * math.log(2 * math.pi * self.spread**2) + np.log(sizes)
        return np.asarray(of_number - d * log_normalizers / 2 - scatters / (2 * self.spread**2))


def group_means(values: Floats, groups: Ints) -> Floats:
    """(groups, d).

    Args:
        values: (n, d).
        groups: (n,) numbered from 0.
    """
    return np.column_stack([np.bincount(groups, column) for column in values.T]) / np.bincount(groups)[:, None]


def group_points(points: Floats, scan: Ints, distances: Floats) -> Ints:
    """(n,) each one's group. A chain of points of one scan, each near enough to the next, is one group.

    Args:
        points: (n, d).
        scan: (n,).
        distances: (n,) how near another must be to each. It is the same throughout a scan; with 0, none is.
    """
    rows = np.flatnonzero(distances > 0)
    apart = in_layers(points[rows], scan[rows], distances.max(initial=0))
    ones, others = gate(apart, distances[rows], apart)
    return _connected(rows[ones], rows[others], len(points))


def group_boxes(centres: Floats, sizes: Floats, starts: Ints, overlap: float) -> Ints:
    """(n,) each one's group: those of a scan whose intersection over union is above `overlap`, and chains of such.

    Args:
        centres: (n, 2) or (n, 3).
        sizes: (n, 2) the widths and heights, or in space (n, 4) the lengths, widths, heights and headings.
        starts: (scans + 1,) the first box of each scan, and n.
        overlap: Up to 1.
    """
    pairs = _overlapping(np.ascontiguousarray(centres), np.ascontiguousarray(sizes), starts, overlap)
    return _connected(pairs[:, 0], pairs[:, 1], len(centres)) if len(pairs) else np.arange(len(centres))


def _connected(ones: Ints, others: Ints, count: int) -> Ints:
    """(count,) the connected components of a graph, numbered in the order of their first nodes."""
    nodes = np.arange(count)
    return clusters(np.append(ones, nodes), np.append(others, nodes), count, count)[0][:count]


@kernel
def _overlapping(centres: Floats, sizes: Floats, starts: Ints, overlap: float) -> Ints:
    """(pairs, 2)."""
    pairs = [0][:0]
    for scan in range(len(starts) - 1):
        for one in range(starts[scan], starts[scan + 1]):
            for other in range(one + 1, starts[scan + 1]):
                if _intersection_over_union(centres, sizes, one, other) > overlap:
                    pairs.append(one)
                    pairs.append(other)
    return np.array(pairs).reshape(-1, 2)


@lean_inline
def _intersection_over_union(centres: Floats, sizes: Floats, one: int, other: int) -> float:
    """In space, the other box is turned to the first one's heading, which a double's is near."""
    along = centres[one, 0] - centres[other, 0]
    across = centres[one, 1] - centres[other, 1]
    offsets = (along, across, 0.0)
    if centres.shape[1] == 3:
        east = math.sin(math.radians(sizes[one, 3]))
        north = math.cos(math.radians(sizes[one, 3]))
        offsets = (along * east + across * north, along * north - across * east, centres[one, 2] - centres[other, 2])

    intersection = 1.0
    volume = 1.0
    other_volume = 1.0
    for axis in range(centres.shape[1]):
        size = sizes[one, axis]
        other_size = sizes[other, axis]
        intersection *= max(min((size + other_size) / 2 - abs(offsets[axis]), size, other_size), 0.0)
        volume *= size
        other_volume *= other_size
    return intersection / (volume + other_volume - intersection)
