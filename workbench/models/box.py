"""A target's box, in an image or in space.

Its *shape* is the logs of its sizes, and in space its heading too. The shape is the last entries of a state, and the
last readings of a sensor of boxes. So whatever estimates a state estimates a box, and uses it to tell targets apart.

    shape'  = shape + a random walk, whatever the motion
    reading = shape + Gaussian noise

Logs make those errors relative, and keep a size positive. A box looks the same after half a turn, so its heading is
read only to within that. New targets and false boxes have one distribution of shapes: Gaussian about the usual one,
with any heading. In an image a tall box is near, so the noise of its centre grows with its height, as in Wojke, Bewley
and Paulus, "Simple online and realtime tracking with a deep association metric" (2017).

A real box is mostly calm, and then one of its faces jumps: a limb moves, or something hides a part. One Gaussian would
cut the track there. So a box has a second mode, in which its walk is several times as fast, and its centre moves too.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from ..core.arrays import Floats
from ..core.errors import InputError
from ..toolkit.gaussian import ROOT_TWO_PI
from .readings import SHAPE

HALF_TURN = 180.0
SIZES = ("length", "width", "height")

# The values that are not given
SIZE_SPREAD = math.log(2)
SIZE_WALK = 0.05  # in a step
HEADING_WALK = 5.0  # degrees in a step
SUDDEN_CHANGE = 5.0


@dataclass(frozen=True)
class Box:
    """The model of a shape of s entries: 2 in an image, and 4 in space. `make_box` builds one.

    Attributes:
        entries: Their names.
        usual: (s,) the mean of a new target's shape, and of a false box's.
        spreads: (s,) its standard deviation. That of a heading gives a Gaussian the height of an even density.
        walks: (s,) the standard deviation of the change in a unit of time, while it is calm.
        sudden_change: The factor on those in its other mode. With 1 it has no such mode.
    """

    entries: tuple[str, ...]
    usual: Floats
    spreads: Floats
    walks: Floats
    sudden_change: float

    @property
    def in_image(self) -> bool:
        """Whether it has just a width and a height."""
        return len(self.entries) == 2

    @property
    def periods(self) -> Floats:
        """(s,) 180 for the heading, and else 0."""
        return np.array([0.0, 0.0] if self.in_image else [HALF_TURN, 0.0, 0.0, 0.0])

    def sample(self, count: int, rng: Generator) -> Floats:
        """A draw (count, s) of the shapes of new targets, or of false boxes.

        Args:
            count: How many.
            rng: For all of it.
        """
        shapes = rng.normal(self.usual, self.spreads, (count, len(self.entries)))
        if not self.in_image:
            shapes[:, 0] = rng.uniform(0, 2 * HALF_TURN, count)
        return shapes

    def log_density(self, shapes: Floats) -> Floats:
        """(n,) that of such draws, with headings that are half a turn apart counted as one.

        Args:
            shapes: (n, s).
        """
        deviations = np.where(self.periods > 0, 0.0, (shapes - self.usual) / self.spreads)
        return np.asarray(-np.sum(deviations**2, axis=1) / 2 - np.log(ROOT_TWO_PI * self.spreads).sum())

    def of(self, arrays: Floats) -> Floats:
        """(..., s) the shapes in some states or readings, as a view.

        Args:
            arrays: (..., d) or (..., e).
        """
        return arrays[..., -len(self.entries) :]

    def scales(self, shapes: Floats) -> Floats:
        """(...) the factor on the noises of each one's centre: in an image its height over the usual one, else 1.

        Args:
            shapes: (..., s).
        """
        return np.exp(shapes[..., -1] - self.usual[-1]) if self.in_image else np.ones(shapes.shape[:-1])

    def overlap_chances(self, means: Floats, covariances: Floats) -> Floats:
        """(n,) about the probability that each estimated box overlaps its target's by half, given its centre's error.

        A shift of a third of a side leaves that overlap. In space, the shorter side counts for both x and y.

        Args:
            means: (n, d) of some states.
            covariances: (n, d, d).
        """
        sides = np.exp(self.of(means)[:, -2:] if self.in_image else self.of(means)[:, 1:3].min(axis=1, keepdims=True))
        variances = covariances.diagonal(axis1=1, axis2=2)[:, :2] / (sides / 3) ** 2
        return np.asarray(-np.expm1(-1 / variances.sum(axis=1)))  # Rayleigh's distribution

    def centre_moves(self, changes: Floats) -> Floats:
        """(2,) or (3,) the standard deviation of the move of a usual box's centre, which is half of that of a face.

        Args:
            changes: (s,) that of the change in its shape, if one face of each pair makes it all.
        """
        moves = changes * np.exp(self.usual) / 2
        if self.in_image:
            return moves
        _, along, across, up = moves
        level = math.hypot(along, across) / math.sqrt(2)  # over all headings
        return np.array([level, level, up])

    def noise_like(self, sigma: float) -> Floats:
        """(s,) the noise of a usual box's shape, if its faces err independently: a size then errs twice as much.

        Args:
            sigma: The noise of its centre, which is the mean of two faces.
        """
        sigmas = 2 * sigma / np.exp(self.usual)
        if not self.in_image:
            sigmas[0] = math.degrees(sigmas[1])  # its two ends err sideways, a length apart
        return sigmas


def box_columns(dimensions: int) -> tuple[str, ...]:
    """Those of a table that hold a box, beside its centre.

    Args:
        dimensions: 2 or 3.
    """
    return SIZES[1:] if dimensions == 2 else (*SIZES, "heading")


def shape_entries(dimensions: int) -> tuple[str, ...]:
    """The names of a shape's entries.

    Args:
        dimensions: 2 or 3.
    """
    return SHAPE[-2:] if dimensions == 2 else SHAPE


def to_shapes(sizes: Floats) -> Floats:
    """(n, s) the shapes of some boxes.

    Args:
        sizes: (n, s) their `box_columns`.
    """
    if sizes.shape[1] == 2:
        return np.log(sizes)
    return np.column_stack([sizes[:, 3], np.log(sizes[:, :3])])


def to_sizes(shapes: Floats) -> Floats:
    """(n, s) the `box_columns` of some shapes.

    Args:
        shapes: (n, s).
    """
    if shapes.shape[1] == 2:
        return np.exp(shapes)
    return np.column_stack([np.exp(shapes[:, 1:]), shapes[:, 0] % (2 * HALF_TURN)])


def make_box(values: Mapping[str, Any], dimensions: int = 2, step: float = 1.0) -> Box:
    """Build a box's model from the values of `[model]`.

    Args:
        values: `usual_<size>` for each size, and any of `size_spread`, `walk_<entry>` and `sudden_change`.
        dimensions: 2 or 3.
        step: The time that the default walks are for.
    """
    keys = [f"usual_{size}" for size in SIZES[-dimensions:]]
    lacking = [key for key in keys if key not in values]
    if lacking:
        raise InputError(f"boxes need {' and '.join(lacking)}")

    entries = shape_entries(dimensions)
    usual = np.zeros(len(entries))
    usual[-dimensions:] = np.log([values[key] for key in keys])
    spreads = np.full(len(entries), HALF_TURN / ROOT_TWO_PI)
    spreads[-dimensions:] = values.get("size_spread", SIZE_SPREAD)
    default_walks = np.full(len(entries), HEADING_WALK)
    default_walks[-dimensions:] = SIZE_WALK
    default_walks /= math.sqrt(step)
    walks = [values.get(f"walk_{entry}", default) for entry, default in zip(entries, default_walks, strict=True)]
    return Box(entries, usual, spreads, np.array(walks, np.float64), values.get("sudden_change", SUDDEN_CHANGE))
