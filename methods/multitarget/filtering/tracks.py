"""A filter's tracks, as arrays.

A track's state is a sum of Gaussians. There is one for each mode of its motion. If a detection does not locate its
target, as a bearing does not, there is such a set for each of several stretches of the places that fit it: the
range-parameterized filter of Peach, "Bearings-only tracking using a set of range-parameterised extended Kalman
filters" (1995).
"""

from typing import Any, NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.toolkit import gaussian, kalman

from .traits import Traits

COPY = 2**32  # what is added to a name, for a second target that would have the same


class Tracks(NamedTuple):
    """n tracks, or hypotheses of tracks.

    Attributes:
        states: Their sums of Gaussians.
        weight: (n,) the probability that each exists. In the PHD filter, the expected number of targets.
        name: (n,) the detection with which each began.
        last: (n,) the latest detection that each most probably took.
        outcome: (n,) the heaviest of the last scan's outcomes that each is made of.
        origin: The `Outcomes` of that scan. A lag follows these two back, so change tracks by `take` and `_replace`.
        threshold: The weight that they had to pass to be reported. A lag asks the same of their smoothed existence.
        traits: What each remembers of its detections, if the filter has any cue to weigh that by.
    """

    states: kalman.Mixtures
    weight: Floats
    name: Ints
    last: Ints
    outcome: Ints | None = None
    origin: Any = None
    threshold: float = 0.5
    traits: Traits | None = None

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
        weight = np.concatenate([part.weight for part in parts])
        name = np.concatenate([part.name for part in parts])
        last = np.concatenate([part.last for part in parts])
        outcomes = [part.outcome for part in parts if part.outcome is not None]
        if len(outcomes) < len(parts):
            return cls(states, weight, name, last)
        return cls(states, weight, name, last, np.concatenate(outcomes), parts[0].origin)

    def take(self, rows: Ints) -> "Tracks":
        """Some of them."""
        states = take_mixtures(self.states, rows)
        outcome = None if self.outcome is None else self.outcome[rows]
        traits = None if self.traits is None else self.traits.take(rows)
        return Tracks(
            states, self.weight[rows], self.name[rows], self.last[rows], outcome, self.origin, self.threshold, traits
        )

    def likelier_than(self, least: float) -> "Tracks":
        """Those whose weight is over it."""
        return self.take((self.weight > least).nonzero()[0])._replace(threshold=least)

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
