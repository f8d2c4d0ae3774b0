"""Any motion, with manoeuvres: a target is either quiet or agile, and switches between the two at random.

The two levels differ only in the size of the process noise. They are modes of an interacting mixture (Blom and
Bar-Shalom, 1988), so a track is smoothed hard while it goes straight, and still follows a turn. If the motion is a
mixture already, each of its modes has both levels.

A real box has calm times and restless ones, and two levels cannot reach the tails of its steps. So its noise has a
log-normal factor, which lasts for a while: the stochastic volatility of finance. Its levels are the nodes of a
Gauss-Hermite rule. The factor's spread is learned from the ordinary steps, and then allows for jumps that the filter
has not yet followed. One face of the box makes any change of its shape, so its centre moves too.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

from workbench.arrays import Floats
from workbench.models import Motion
from workbench.toolkit import gaussian, kalman

NODES, WEIGHTS = hermegauss(6)  # of the rule. The lowest is rare and harmless, so it is merged into the next


@dataclass(frozen=True, kw_only=True)
class Manoeuvring(Motion):
    """Its modes are those of the quietest motion, and then those of each more agile one.

    Attributes:
        levels: Those motions.
        shares: (levels,) of the time that a target spends in each.
        level_rate: How often a target draws its level afresh, in a unit of time.
    """

    levels: tuple[Motion, ...]
    shares: Floats
    level_rate: float

    @classmethod
    def of(cls, motion: Motion, ratio: float, odds: float, duration: float) -> "Manoeuvring":
        """On average, it has the noise of the `motion`.

        Args:
            motion: Any that has no box.
            ratio: The agile noise's standard deviation over the quiet one's.
            odds: Of being agile.
            duration: The mean time that a manoeuvre lasts.
        """
        shares = np.array([1, odds]) / (1 + odds)
        factors = np.outer([1, ratio], np.ones(len(motion.state))) / np.sqrt(shares @ [1, ratio**2])
        return cls._with_levels(motion, factors, shares, 1 / (duration * shares[0]))

    @classmethod
    def of_boxes(cls, motion: Motion, ratio: float, duration: float) -> "Manoeuvring":
        """The levels take the place of the box's sudden mode. Its walks are their median.

        Args:
            motion: One with a box, whose `sudden_change` is the factor on the walks at two standard deviations.
            ratio: The same factor for the rest of the noise, which is the motion's on average.
            duration: The mean time after which a level is drawn afresh.
        """
        assert motion.box is not None
        powers = NODES[1:] / 2
        shares = np.append(WEIGHTS[:2].sum(), WEIGHTS[2:]) / WEIGHTS.sum()
        factors = np.outer(ratio**powers, np.ones(len(motion.state))) / np.sqrt(shares @ ratio ** (2 * powers))
        factors[:, motion.shape_entries] = motion.box.sudden_change ** powers[:, None]
        modes = tuple(mode._replace(sudden=True) for mode in motion.modes if not mode.sudden)
        motion = replace(motion, modes=modes, box=replace(motion.box, sudden_change=1.0))
        return cls._with_levels(motion, factors, shares, 1 / duration)

    @classmethod
    def _with_levels(cls, motion: Motion, factors: Floats, shares: Floats, level_rate: float) -> "Manoeuvring":
        return cls(
            state=motion.state,
            modes=len(shares) * motion.modes,
            spreads=motion.spreads,
            switching_rate=motion.switching_rate,
            noise_scale=motion.noise_scale,
            box=motion.box,
            levels=tuple(replace(motion, noise_scale=motion.noise_scale * factor) for factor in factors),
            shares=shares,
            level_rate=level_rate,
        )

    @property
    def mode_shares(self) -> Floats:
        """(k,) of the time that a target spends in each mode."""
        each = len(self.levels[0].modes)
        return np.repeat(self.shares, each) / each

    @property
    def speed_factors(self) -> Floats:
        """(k,) on the speed of a new box in each mode. They are those on its walks, with a mean square of 1."""
        factors = np.array([level.noise_scale[-1] for level in self.levels])
        return np.repeat(factors / np.sqrt(self.shares @ factors**2), len(self.levels[0].modes))

    def move(self, states: Floats, gaps: Any, mode: int = 0) -> tuple[Floats, Floats]:
        level, its_mode = divmod(mode, len(self.levels[0].modes))
        return self.levels[level].move(states, gaps, its_mode)

    def switching(self, gap: Any) -> Floats:
        kept = np.exp(-self.level_rate * np.abs(gap))[..., None, None]
        of_levels = kept * np.eye(len(self.levels)) + (1 - kept) * self.shares
        each = len(self.levels[0].modes)
        kept = np.exp(-self.switching_rate * np.abs(gap))[..., None, None]
        of_modes = kept * np.eye(each) + (1 - kept) / each
        product = np.einsum("...ab,...cd->...acbd", of_levels, of_modes)
        return np.asarray(product.reshape(*np.shape(gap), len(self.modes), len(self.modes)))

    def with_levels_merged(self, states: kalman.Mixtures) -> kalman.Mixtures:
        """With the Gaussians of a mode's levels merged. They are then states of any level's motion."""
        count, components, d = states.means.shape
        each = len(self.levels[0].modes)
        by_level = (count, components // len(self.modes), len(self.levels), each)
        chances, means, covariances = (array.reshape(*by_level, *array.shape[2:]).swapaxes(2, 3) for array in states)
        chances = chances + 1e-100
        totals = chances.sum(axis=-1)
        means, covariances = gaussian.moments(means, chances / totals[..., None], covariances)
        shape = (count, components // len(self.levels), d, d)
        return kalman.Mixtures(totals.reshape(shape[:2]), means.reshape(shape[:3]), covariances.reshape(shape))

    def in_every_mode(self, states: kalman.Mixtures) -> kalman.Mixtures:
        chances, means, covariances = (np.repeat(array, len(self.modes), axis=1) for array in states)
        if self.box is not None and self.has_velocity:  # a restless box is a fast one too
            velocity = slice(self.dimensions, 2 * self.dimensions)
            factors = np.tile(self.speed_factors, states.chances.shape[1])
            covariances[..., velocity, velocity] *= factors[:, None, None] ** 2
        return kalman.Mixtures(chances * np.tile(self.mode_shares, states.chances.shape[1]), means, covariances)
