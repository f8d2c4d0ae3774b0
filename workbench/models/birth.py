"""Where targets appear: a Poisson process over a region, which may follow a map, and at some known places.

A filter needs that intensity as a sum of Gaussians. So the region is cut into tiles, and each gets a Gaussian whose
standard deviation is half its side. Their sum is then even to within 2%.
"""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from ..core.arrays import Floats, Ints
from ..core.compiled import kernel
from ..toolkit import gaussian
from ..toolkit.gaussian import normal_cdf
from .maps import relative_density
from .motion import Motion

TILES = 16  # on each horizontal side of the region


@dataclass(frozen=True)
class Births:
    """The b places of `births.csv`.

    Attributes:
        points: (b, d).
        sigma: (b,) of a new target's position about each.
        sigma_v: (b,) of its velocity.
        rate: (b,) new targets a scan.
    """

    points: Floats
    sigma: Floats
    sigma_v: Floats
    rate: Floats


@dataclass(frozen=True)
class Birth:
    """The new targets of a step, in 2 or 3 dimensions.

    Attributes:
        region: (dimensions, 2) the least and the greatest value on each axis.
        rate: The mean number that appear in the region, apart from those of the places; NaN if it is not known.
        places: Where more of them appear.
        shares: (tiles,) each tile's part of `rate`. They are equal, unless a map was `learned`.
    """

    region: Floats
    rate: float
    places: Births
    shares: Floats = field(default_factory=lambda: np.full(TILES**2, 1 / TILES**2))

    @property
    def rates(self) -> Floats:
        """(tiles + b,) the mean number of new targets in each tile, and then at each place."""
        return np.concatenate([self.rate * self.shares, self.places.rate])

    @cached_property
    def tile_sides(self) -> Floats:
        """(dimensions,) a tile spans all the region's heights."""
        sides = np.diff(self.region)[:, 0].astype(np.float64)
        sides[:2] /= TILES
        return sides

    @cached_property
    def tile_centres(self) -> Floats:
        """(tiles, dimensions)."""
        corners = np.zeros((TILES**2, len(self.region)))
        corners[:, :2] = np.indices((TILES, TILES)).reshape(2, -1).T
        return np.asarray(self.region[:, 0] + (corners + 0.5) * self.tile_sides)

    def tile_of(self, points: Floats) -> Ints:
        """(n,) the tile that is nearest to each point.

        Args:
            points: (n, dimensions).
        """
        cells = (points[:, :2] - self.region[:2, 0]) / self.tile_sides[:2]
        column, row = np.minimum(np.maximum(cells, 0), TILES - 1).astype(np.int64).T
        return np.asarray(column * TILES + row)

    def chance_inside(self, points: Floats, covariances: Floats) -> Floats:
        """(n,) the probability that each Gaussian is in the region, with its axes taken as independent.

        Args:
            points: (n, dimensions), or whole states.
            covariances: Theirs.
        """
        return _chances_inside(np.ascontiguousarray(points), np.ascontiguousarray(covariances), self.region)

    def intensity(self, points: Floats) -> Floats:
        """(n,) the new targets in a unit of area or volume, at each point.

        Args:
            points: (n, dimensions).
        """
        is_inside = np.all((points >= self.region[:, 0]) & (points <= self.region[:, 1]), axis=1)
        intensity = np.where(is_inside, self.rate * self.shares[self.tile_of(points)] / np.prod(self.tile_sides), 0)
        for place, sigma, rate in zip(self.places.points, self.places.sigma, self.places.rate, strict=True):
            intensity += rate * np.exp(gaussian.log_density(points - place, sigma**2 * np.eye(len(place))))
        return intensity

    def gaussians(self, motion: Motion) -> tuple[Floats, Floats]:
        """The mean (tiles + b, d) and covariance (tiles + b, d, d) of a new target's state, in the order of `rates`.

        Args:
            motion: It gives the entries other than the position.
        """
        dimensions = motion.dimensions
        tiles = TILES**2
        means = np.zeros((tiles + len(self.places.rate), len(motion.state)))
        means[:, :dimensions] = np.concatenate([self.tile_centres, self.places.points])
        if motion.box is not None:
            means[:, motion.shape_entries] = motion.box.usual
        sigmas = np.tile(motion.spreads, (len(means), 1))
        sigmas[:tiles, :2] = self.tile_sides[:2] / 2
        sigmas[:tiles, 2:dimensions] = self.tile_sides[2:] / math.sqrt(12)  # one layer has the variance of the heights
        sigmas[tiles:, :dimensions] = self.places.sigma[:, None]
        if motion.has_velocity:
            sigmas[tiles:, dimensions : 2 * dimensions] = self.places.sigma_v[:, None]
        return means, sigmas[:, :, None] ** 2 * np.eye(len(motion.state))

    def sample(self, count: int, motion: Motion, rng: Generator) -> Floats:
        """A draw (count, d) of new targets' states.

        Args:
            count: How many.
            motion: It gives the entries other than the position.
            rng: For all of it.
        """
        rates = self.rates if self.rates.sum() > 0 else np.pad(self.shares, (0, len(self.places.rate)))
        sources = rng.choice(len(rates), count, p=rates / rates.sum())
        means, covariances = self.gaussians(motion)
        states = rng.normal(means[sources], np.sqrt(covariances.diagonal(axis1=1, axis2=2))[sources])
        in_tile = sources < TILES**2
        within = rng.uniform(-0.5, 0.5, (in_tile.sum(), motion.dimensions))
        states[in_tile, : motion.dimensions] = self.tile_centres[sources[in_tile]] + within * self.tile_sides
        if motion.box is not None:
            states[:, motion.shape_entries] = motion.box.sample(count, rng)
        return np.asarray(states)

    def learned(self, points: Floats) -> "Birth":
        """The same, with a map of where targets did appear. It stays even unless they show otherwise.

        Args:
            points: (n, dimensions) the first positions of tracks.
        """
        places = np.concatenate([self.tile_centres, points])[:, :2]
        scaled = (places - self.region[:2, 0]) / np.ptp(self.region[:2], axis=1)
        density = relative_density(scaled, np.arange(len(places)) >= TILES**2)[: TILES**2]
        return replace(self, shares=density / density.sum())


@kernel
def _chances_inside(points: Floats, covariances: Floats, region: Floats) -> Floats:
    chances = np.ones(len(points))
    for n in range(len(points)):
        for axis in range(len(region)):
            sigma = math.sqrt(covariances[n, axis, axis]) + 1e-300
            below_top = normal_cdf((region[axis, 1] - points[n, axis]) / sigma)
            chances[n] *= below_top - normal_cdf((region[axis, 0] - points[n, axis]) / sigma)
    return chances
