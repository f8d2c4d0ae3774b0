"""For a method that needs every value of the model: those that are not stated, fitted to the whole record."""

from typing import Any, NamedTuple

import numpy as np

from workbench import InputError
from workbench.problems.multitarget import Observations

from .fitted import Fitted
from .guessing import with_guesses
from .lasting import find_tracks, fit_with_lasting_errors, with_noise_times
from .linked import link, links_suffice
from .starting import fit_trajectories
from .trajectories.search import Fit


class Completed(NamedTuple):
    """A record with all its values.

    Attributes:
        data: Its observations.
        fitted: The values that had to be fitted, as `Estimate.fitted` has them.
        misleading: The sensors that locate nothing, and whose errors the fit found to last, if another does locate.
    """

    data: Observations
    fitted: dict[str, Any]
    misleading: list[int]


def completed(data: Observations) -> Completed:
    """The stated values stay as they are."""
    if _is_complete(data):
        return Completed(data, {}, [])
    misleading = []
    if data.is_sample or not len(data.points):
        guessed = with_guesses(data, None)
    elif links_suffice(data):
        linked = link(data, rounds=None)
        guessed = with_guesses(data, None if linked is None else linked.solution)
    else:
        fit = fit_with_lasting_errors(data, rounds=None) or fit_trajectories(data, rounds=None)
        guessed = _with_values_of(fit, data)
        if fit.runs is not None:
            misleading = np.flatnonzero(~find_tracks(data, fit.runs)).tolist()

    sensors = []
    for old, new in zip(data.sensors.stated, guessed.sensors.stated, strict=True):
        sensors.append({key: value for key, value in new.items() if key not in old})
    return Completed(guessed, Fitted(_added(data, guessed), sensors).table(data.sensors.names), misleading)


def _with_values_of(fit: Fit, data: Observations) -> Observations:
    parts = fit.tracks.world.parts
    fitted = Fitted.of(parts if fit.runs is None else with_noise_times(parts, 1 / fit.runs), data.step).lacking_in(data)
    guessed = with_guesses(data, None)
    needed = _added(data, guessed)
    return guessed.with_values({key: value for key, value in fitted.model.items() if key in needed}, fitted.sensors)


def _added(data: Observations, guessed: Observations) -> dict[str, float]:
    stated = data.model.stated()
    return {key: value for key, value in guessed.model.stated().items() if key not in stated}


def _is_complete(data: Observations) -> bool:
    try:
        parts = data.parts()
    except InputError:  # the motion lacks its noise
        return False
    values = [parts.p_survive, parts.birth.rate]
    if parts.motion.has_velocity and data.model.target_speed is None:
        return False
    for sensor in np.unique(data.scans.sensor[data.scans.sensor >= 0]):
        values += [parts.detections[sensor].p_detect, parts.detections[sensor].clutter_rate]
    if data.readings.row_noise is None:
        values += [parts.sensors[sensor].sigmas.sum() for sensor in np.flatnonzero(np.bincount(data.sensor))]
    else:
        values.append(data.reading_noise(parts.sensors).sum())
    return not np.isnan(values).any()
