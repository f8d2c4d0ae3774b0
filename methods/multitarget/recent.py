"""The detections that each leaf has taken lately, by which `glmb` and `mht` know which leaves compete.

Three posts that hear bearings take three scans to say what one radar says in one. So the window has the same number of
scans for each sensor. It grows when a new one looks, since a filter cannot know beforehand how many will.
"""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Ints
from workbench.toolkit.association import NONE

from .filtering import Outcomes


class Recent(NamedTuple):
    """Each leaf's detection or `NONE` in the last N scans (leaves, N), newest first; and the sensors so far."""

    detections: Ints
    sensors: frozenset[int]

    @classmethod
    def none(cls) -> "Recent":
        return cls(np.empty((0, 0), np.int64), frozenset())

    def with_sensor(self, sensor: int, depth: int) -> "Recent":
        """With room for `depth` more scans, if that of a scan is new."""
        if sensor < 0 or sensor in self.sensors:
            return self
        detections = np.pad(self.detections, [(0, 0), (0, depth)], constant_values=NONE)
        return Recent(detections, self.sensors | {sensor})

    def of_outcomes(self, outcomes: Outcomes) -> Ints:
        """(outcomes, N + 1) each one's detection in this scan, and then those of the leaf that it comes from."""
        first_pair, depth = self.detections.shape
        first_born = first_pair + len(outcomes.pairs.rows)
        histories = np.full((first_born + len(outcomes.clutter), depth + 1), NONE)
        histories[:first_pair, 1:] = self.detections
        histories[first_pair:first_born, 1:] = self.detections[outcomes.pairs.rows]
        histories[first_pair:first_born, 0] = outcomes.first + outcomes.pairs.columns
        histories[first_born:, 0] = outcomes.first + np.arange(len(outcomes.clutter))
        return histories

    def moved_on(self, histories: Ints) -> "Recent":
        """That of the new leaves, given their rows of `of_outcomes`."""
        return Recent(np.ascontiguousarray(histories[:, :-1]), self.sensors)
