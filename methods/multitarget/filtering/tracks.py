"""A filter's tracks, as arrays.

A track's state is a sum of Gaussians. There is one for each mode of its motion. If a detection does not locate its
target, as a bearing does not, there is such a set for each of several stretches of the places that fit it: the
range-parameterized filter of Peach, "Bearings-only tracking using a set of range-parameterised extended Kalman
filters" (1995).
"""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.toolkit import gaussian, kalman


class Tracks(NamedTuple):
    """n tracks, or hypotheses of tracks.

    Attributes:
        states: Their sums of Gaussians.
        weight: (n,) the probability that each exists. In the PHD filter, the expected number of targets.
        name: (n,) the detection with which each began.
        last: (n,) the latest detection that each most probably took.
    """

    states: kalman.Mixtures
    weight: Floats
    name: Ints
    last: Ints

    @classmethod
    def none(cls, components: int, size: int) -> "Tracks":
        """No tracks, with so many components and entries of the state."""
        shape = (0, components, size, size)
        states = kalman.Mixtures(np.zeros(shape[:2]), np.zeros(shape[:3]), np.zeros(shape))
        return cls(states, np.zeros(0), np.zeros(0, np.int64), np.zeros(0, np.int64))

    @classmethod
    def joined(cls, parts: list["Tracks"]) -> "Tracks":
        """Those of several sets, one after another."""
        states = kalman.Mixtures(*map(np.concatenate, zip(*(part.states for part in parts), strict=True)))
        return cls(states, *map(np.concatenate, zip(*(part[1:] for part in parts), strict=True)))

    def take(self, rows: Ints) -> "Tracks":
        """Some of them."""
        return Tracks(take_mixtures(self.states, rows), self.weight[rows], self.name[rows], self.last[rows])

    def likelier_than(self, least: float) -> "Tracks":
        """Those whose weight is over it."""
        return self.take((self.weight > least).nonzero()[0])

    def moments(self) -> tuple[Floats, Floats]:
        """The mean (n, d) and the covariance (n, d, d) of each."""
        chances, means, covariances = self.states
        if chances.shape[1] == 1:
            return means[:, 0], covariances[:, 0]
        return gaussian.moments(means, chances, covariances)


def take_mixtures(states: kalman.Mixtures, rows: Ints) -> kalman.Mixtures:
    """Some of the sums."""
    return kalman.Mixtures(states.chances.take(rows, 0), states.means.take(rows, 0), states.covariances.take(rows, 0))


def flattened(states: kalman.Mixtures) -> tuple[Floats, Floats]:
    """The means (n k, d) and covariances (n k, d, d) of all the components."""
    d = states.means.shape[2]
    return states.means.reshape(-1, d), states.covariances.reshape(-1, d, d)
