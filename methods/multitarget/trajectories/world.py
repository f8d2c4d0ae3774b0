"""A record under one set of values, with all that follows from those before any detection is associated.

Two tables say what a track's ends cost. Both follow a still target in each tile of the region through all the looks:
forward for how many targets are there and have not been detected yet, and backward for the chance that a target there
is never detected again.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from workbench.arrays import Floats
from workbench.problems.multitarget import Observations, Parts

from ..filtering import SUREST, Model, Scan, complete_readings, scans_of
from ..filtering.model import LEAST_CLUTTER
from ..filtering.scans import CompleteReadings
from ..links import tuned


@dataclass(frozen=True)
class World:
    """n detections in k scans, and the parts with all their values.

    If it `has_landmarks`, its targets are supposed to be there throughout, and brief tracks are not typical.
    """

    data: Observations
    parts: Parts
    has_landmarks: bool = False

    @cached_property
    def model(self) -> Model:
        return Model.of(self.data, self.parts, tuned.GATE)

    @cached_property
    def scans(self) -> list[Scan]:
        return list(scans_of(self.data, self.parts))

    @cached_property
    def readings(self) -> CompleteReadings:
        return complete_readings(self.data, self.parts)

    @cached_property
    def p_detect(self) -> Floats:
        """(s + 1,) that of each sensor, and then 0 for the scans of none."""
        return np.append(np.minimum([detection.p_detect for detection in self.parts.detections], SUREST), 0)

    @cached_property
    def clutter(self) -> Floats:
        """(n,) the intensity of false readings at each detection."""
        rates = np.maximum([detection.clutter_rate for detection in self.parts.detections], LEAST_CLUTTER)
        return np.asarray(rates[self.data.sensor] * self.readings.uniform)

    @property
    def log_likelihood_of_clutter(self) -> float:
        """That of the record if it had no target, against which the tracks' odds are."""
        sensors = self.data.scans.sensor
        rates = np.array([detection.clutter_rate for detection in self.parts.detections])
        return float(np.log(self.clutter).sum() - rates[sensors[sensors >= 0]].sum())

    @cached_property
    def survival(self) -> Floats:
        """(k,) the chance of lasting from the scan before to each."""
        times = self.data.scans.times
        return np.asarray(self.model.p_survive ** (np.diff(times, prepend=times[0]) / self.parts.step))

    @cached_property
    def views(self) -> Floats:
        """(k, tiles + places) the share of each that each scan sees."""
        scans = self.data.scans
        return np.array([self.model.view_of_sources(*look) for look in zip(scans.sensor, scans.poses, strict=True)])

    @cached_property
    def misses(self) -> Floats:
        """(k, tiles + places) the chance that each scan misses a target there."""
        return np.asarray(1 - self.p_detect[self.data.scans.sensor, None] * self.views)

    @cached_property
    def undetected(self) -> Floats:
        """(k, tiles + places) the expected number of targets there that were not detected before each scan."""
        scans = self.data.scans
        undetected = np.empty(self.misses.shape)
        undetected[0] = self.model.first_undetected(scans.sensor[0], scans.starts[1], self.views[0])
        for scan in range(1, len(undetected)):
            missed = undetected[scan - 1] * self.misses[scan - 1]
            undetected[scan] = self.model.later_undetected(missed, self.survival[scan])
        return undetected

    @cached_property
    def silence(self) -> Floats:
        """(k, tiles + places) the chance that a target there is not detected after each scan."""
        silence = np.ones(self.misses.shape)
        for scan in range(len(silence) - 1, 0, -1):
            silence[scan - 1] = 1 - self.survival[scan] * (1 - self.misses[scan] * silence[scan])
        return silence
