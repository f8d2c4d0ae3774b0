"""Crowds so dense that no one set of tracks is probable, although the targets surely are there.

The smoother keeps a track only if that very track is likelier than clutter. Where targets are a few sigma apart, a
great many tracks fit about as well as each other, and none passes. A filter sums over them all. So where the smoother
leaves thick clutter, a filter is run too, and its answer is taken if it expects to place more targets.
"""

from dataclasses import replace

import numpy as np

from workbench import Estimate
from workbench.arrays import Floats
from workbench.problems.multitarget import Observations

from .evidence import log_evidence
from .filtering import Model, scans_of
from .fitted import Fitted
from .guessing import with_guesses
from .links.tuned import GATE
from .online import pmbm

THICK = 0.05  # false detections within a reading's noise: about one in a track's gate
TOO_DENSE = (
    "the targets are too close together for their tracks to be told apart, so these are the rows of pmbm; radius95 "
    "and the tracks' names are less sure than they seem"
)


def or_filtered(
    data: Observations, estimate: Estimate, fitted: Fitted, clutter_map: Floats, rng: np.random.Generator
) -> Estimate:
    """The smoother's `estimate`, or a filter's. `fitted` and `clutter_map` (n,) are the smoother's model."""
    if data.sizes is not None or not data.readings.located.all():
        return estimate
    guessed = with_guesses(data.with_values(*fitted.lacking_in(data)), None)
    mapped = replace(data.readings, uniform=data.readings.uniform * clutter_map)
    as_fitted = replace(guessed.with_values(*fitted), readings=mapped)
    if _thickness(as_fitted, estimate) < THICK:
        return estimate

    # A smoother that has lost a crowd takes it for clutter, so the stated values may explain the scans better.
    likelier = max(guessed, as_fitted, key=_log_evidence)
    filtered: Estimate = pmbm(likelier, rng)
    if filtered.tracks["existence"].sum() <= len(estimate.tracks):
        return estimate
    filtered.fitted = Fitted.of(likelier.parts(), data.step).table(data.sensors.names)
    filtered.warnings = [TOO_DENSE]
    return filtered


def _thickness(data: Observations, estimate: Estimate) -> float:
    """The number of false detections that are expected within the noise of a usual one."""
    assert estimate.associations is not None  # the smoother labels its detections
    rows = np.flatnonzero(estimate.associations["label"].to_numpy()[data.rows] == "")
    if not len(rows):
        return 0.0
    false = data.take(rows)
    read = np.array([len(measures) for measures in data.sensors.measures])[false.sensor]
    volumes = np.sqrt((2 * np.pi) ** read * np.linalg.det(false.reading_noise()))
    return float(np.median(data.sensors.clutter_rate[false.sensor] * false.readings.uniform * volumes))


def _log_evidence(data: Observations) -> float:
    parts = data.parts()
    return log_evidence(Model.of(data, parts, GATE), scans_of(data, parts))
