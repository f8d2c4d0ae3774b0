"""Any motion, with manoeuvres: a target is either quiet or agile, and switches between the two at random.

The two levels differ only in the size of the process noise. They are modes of an interacting mixture (Blom and
Bar-Shalom, 1988), so a track is smoothed hard while it goes straight, and still follows a turn. If the motion is a
mixture already, each of its modes has both levels.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from workbench.arrays import Floats
from workbench.models import Motion
from workbench.toolkit import gaussian, kalman


@dataclass(frozen=True, kw_only=True)
class Manoeuvring(Motion):
    """Its modes are those of the quiet motion, and then those of the agile one.

    Attributes:
        levels: Those two motions.
        shares: (2,) of the time that a target spends in each.
        level_rate: How often a target draws its level afresh, in a unit of time.
    """

    levels: tuple[Motion, Motion]
    shares: Floats
    level_rate: float

    @classmethod
    def of(cls, motion: Motion, ratio: float, odds: float, duration: float) -> "Manoeuvring":
        """On average, it has the noise of the `motion`.

        Args:
            motion: Any.
            ratio: The agile noise's standard deviation over the quiet one's.
            odds: Of being agile.
            duration: The mean time that a manoeuvre lasts.
        """
        shares = np.array([1, odds]) / (1 + odds)
        factors = np.outer([1, ratio], np.ones(len(motion.state))) / np.sqrt(shares @ [1, ratio**2])
        factors[:, motion.shape_entries] = 1  # a box has its own mode for sudden changes
        quiet, agile = (replace(motion, noise_scale=motion.noise_scale * factor) for factor in factors)
        return cls(
            state=motion.state,
            modes=2 * motion.modes,
            spreads=motion.spreads,
            switching_rate=motion.switching_rate,
            noise_scale=motion.noise_scale,
            box=motion.box,
            levels=(quiet, agile),
            shares=shares,
            level_rate=1 / (duration * shares[0]),
        )

    @property
    def mode_shares(self) -> Floats:
        """(k,) of the time that a target spends in each mode."""
        each = len(self.levels[0].modes)
        return np.repeat(self.shares, each) / each

    def move(self, states: Floats, gaps: Any, mode: int = 0) -> tuple[Floats, Floats]:
        level, its_mode = divmod(mode, len(self.levels[0].modes))
        return self.levels[level].move(states, gaps, its_mode)

    def switching(self, gap: Any) -> Floats:
        kept = np.exp(-self.level_rate * np.abs(gap))[..., None, None]
        of_levels = kept * np.eye(2) + (1 - kept) * self.shares
        each = len(self.levels[0].modes)
        kept = np.exp(-self.switching_rate * np.abs(gap))[..., None, None]
        of_modes = kept * np.eye(each) + (1 - kept) / each
        product = np.einsum("...ab,...cd->...acbd", of_levels, of_modes)
        return np.asarray(product.reshape(*np.shape(gap), len(self.modes), len(self.modes)))

    def with_levels_merged(self, states: kalman.Mixtures) -> kalman.Mixtures:
        """With each quiet Gaussian and its agile one merged. They are then states of either level's motion."""
        count, components, d = states.means.shape
        each = len(self.levels[0].modes)
        chances, means, covariances = (
            array.reshape(count, components // (2 * each), 2, each, *array.shape[2:]).swapaxes(2, 3) for array in states
        )
        chances = chances + 1e-100
        totals = chances.sum(axis=-1)
        means, covariances = gaussian.moments(means, chances / totals[..., None], covariances)
        shape = (count, components // 2, d, d)
        return kalman.Mixtures(totals.reshape(shape[:2]), means.reshape(shape[:3]), covariances.reshape(shape))

    def in_every_mode(self, states: kalman.Mixtures) -> kalman.Mixtures:
        chances, means, covariances = (np.repeat(array, len(self.modes), axis=1) for array in states)
        return kalman.Mixtures(chances * np.tile(self.mode_shares, states.chances.shape[1]), means, covariances)
