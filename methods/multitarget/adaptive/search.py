"""Where EM starts.

A filter needs two lengths roughly right before it finds any track to learn from: how far a target moves in a step, and
the noise of a detection. So a grid of them is tried, as shares of the spacing of the detections, and judged by the
evidence, which is the marginal likelihood of the window. Stated values are one more candidate, with long odds in their
favour.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.problems.multitarget import Observations

from ..evidence import log_evidence
from ..filtering import scans_of
from .model import FittedModel, ModelFamily
from .parameters import Values, posterior_means
from .priors import Lengths, detections_a_scan, priors_of
from .scene import Scene

GRID = (  # rows of (displacement, noise), over the spacing. EM finds finer ones, and coarser ones make no tracks
    *(((length, length / 10), (length, length)) for length in (0.003, 0.01, 0.03, 0.1, 0.3)),
    ((0.03, 0.3),),  # a lone target that stands still, whose own scatter is the spacing
)
MIDDLE = 0.03  # of the grid
GATE = 4.0  # standard deviations
DECISIVE = 10.0  # the log of a Bayes factor, which a true model concedes with a chance of exp(-10) at most
HOPELESS = 100.0  # the same, by which a row must lose to an earlier one for the rest not to be tried


class Evidence:
    """The log evidence of values for some scans in a scene, by a filter that has no manoeuvres.

    Given the number in the record of their `first` detection, it allows for the maps' having been fitted to them.

    Attributes:
        of_clutter: That of no targets at all, at the rates of clutter that fit best.
    """

    def __init__(self, scene: Scene, data: Observations, *, locating: bool, first: int | None = None) -> None:
        self.scene = scene
        self.data = scene.applied(data)
        self.family = ModelFamily(scene, data)
        self.locating = locating
        self.log_occam_factor = 0.0 if first is None else scene.log_occam_factor(data, first)
        intensities = detections_a_scan(data)[data.sensor] * self.data.readings.uniform
        self.of_clutter = float(np.log(intensities).sum() - len(intensities)) + self.log_occam_factor

    def __call__(self, values: Values) -> float:
        parts = replace(self.family.parts(values), motion=self.family.steady_motion(values))
        model = FittedModel(self.family, values, parts, GATE, locating=self.locating)
        return log_evidence(model, scans_of(self.data, parts)) + self.log_occam_factor


class Candidate(NamedTuple):
    """Values by the `lengths` that they started from, with the function that gave their `log_evidence`."""

    lengths: Lengths
    evidence: Evidence
    log_evidence: float

    @property
    def has_stated_values(self) -> bool:
        return self.lengths.keeps_stated and _states_any(self.evidence.family)

    @property
    def lead_on_clutter(self) -> float:
        """The log of its Bayes factor against no targets at all."""
        return self.log_evidence - self.evidence.of_clutter

    @property
    def log_posterior(self) -> float:
        """Up to a constant."""
        return self.log_evidence + (DECISIVE if self.has_stated_values else 0.0)


def middle_of_grid(data: Observations) -> Lengths:
    """For use before there is any evidence."""
    length = MIDDLE * _spacing(data)
    return Lengths(length, length, keeps_stated=True)


def grid_search(evidence: Evidence) -> list[Candidate]:
    """All the points that were worth trying: with any stated values, and without them."""
    family = evidence.family
    spacing = _spacing(evidence.data)
    candidates = []
    for keeps_stated in (True, False) if _states_any(family) else (True,):
        grid = [[Lengths(a * spacing, b * spacing, keeps_stated) for a, b in row] for row in GRID]
        if keeps_stated and states_lengths(family):
            grid = [[middle_of_grid(evidence.data)]]
        best = -math.inf
        for row in grid:
            found = [evidence(posterior_means(priors_of(family, lengths, evidence.data), {})) for lengths in row]
            candidates += [Candidate(lengths, evidence, value) for lengths, value in zip(row, found, strict=True)]
            if max(found) < best - HOPELESS:
                break
            best = max(best, *found)
    return candidates


def states_lengths(family: ModelFamily) -> bool:
    """Whether the dataset leaves nothing for the grid to say."""
    has_speed = bool(family.data.model.target_speed) or not family.stated.motion.has_velocity
    has_noises = not any(np.isnan(sensor.sigmas).any() for sensor in family.stated.sensors)
    return family.states_process_noise and has_speed and has_noises


def _states_any(family: ModelFamily) -> bool:
    data = family.data
    has_noise = not all(np.isnan(sensor.sigmas).all() for sensor in family.stated.sensors)
    has_rate = not np.isnan([data.sensors.p_detect, data.sensors.clutter_rate]).all()
    return (
        family.states_process_noise or has_noise or has_rate or bool(data.model.target_speed or data.model.birth_rate)
    )


def _spacing(data: Observations) -> float:
    """The side of the square that each detection of a scan has to itself."""
    return math.sqrt(np.prod(np.ptp(data.region[:2], axis=1)) / max(detections_a_scan(data).max(), 1))
