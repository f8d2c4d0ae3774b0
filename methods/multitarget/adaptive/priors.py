"""The priors: the stated values, and else defaults that follow from two lengths and the number of detections."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from workbench.arrays import Floats
from workbench.models import Birth, Box
from workbench.problems.multitarget import Observations

from ..filtering.births import region_rate
from .model import ModelFamily
from .parameters import Prior, Priors

VELOCITY_CHANGE = 0.1  # in a step, over the speed
HORIZON = 10  # steps, over which a motion's noise is matched to that
RATE_NOISE = 0.2  # that of a reading of the velocity, over the speed
P_DETECT = 0.8
P_SURVIVE = 0.99
SCORE_EXPONENT = 0.25  # twice the noise for the lowest 3% of the scores
TINY = 1e-9  # in place of a 0, which has no log

# The pseudo-counts
SCALE_PRECISION = 1.0  # of a log: within a factor of e
SPEED_PRECISION = 8.0  # as much as two tracks, since those that are found first may be the slow ones
LOOKS = 10.0  # for p_detect
SCANS = 1.0  # for clutter_rate
STEPS = 20.0  # for birth_rate
TARGET_STEPS = 200.0  # for p_survive
MOST_EVENTS = 10.0  # that any rate counts for, so that one which is far too high soon gives way

MANOEUVRES: Priors = {  # twice the noise, for a tenth of the time and five steps on end
    "manoeuvre_excess": Prior(1.0, SCALE_PRECISION / 2),
    "manoeuvre_odds": Prior(0.1, SCALE_PRECISION),
    "manoeuvre_steps": Prior(5.0, SCALE_PRECISION),
}


class Lengths(NamedTuple):
    """How far a target moves in a step, and the noise of a position. With `keeps_stated`, stated values come first."""

    displacement: float
    noise: float
    keeps_stated: bool


def priors_of(family: ModelFamily, lengths: Lengths, data: Observations) -> Priors:
    """For a window's `data`. A sensor that has no detection there gets no noise and no clutter, but as stated."""

    def scale(stated: float | None, default: float, precision: float = SCALE_PRECISION) -> Prior:
        return _prior(stated if stated and lengths.keeps_stated else None, default, precision)  # 0 has no log

    speed = lengths.displacement / data.step
    priors = MANOEUVRES | rate_priors(data, keeps_stated=lengths.keeps_stated)
    if family.stated.motion.has_velocity:
        priors["target_speed"] = scale(data.model.target_speed, speed, SPEED_PRECISION)
        speed = priors["target_speed"].value
    priors["process_noise"] = scale(1.0 if family.states_process_noise else None, _process_noise(family, speed))
    if family.is_other.any():
        priors["other_process_noise"] = scale(1.0, 1.0)
    if family.stated.motion.box is not None:
        del priors["manoeuvre_odds"]
        priors |= _box_priors(family.stated.motion.box, data.model.stated() if lengths.keeps_stated else {})
    if family.rankings:
        priors["score_exponent"] = Prior(SCORE_EXPONENT, SCALE_PRECISION)

    for index, (sensor, keys) in enumerate(zip(family.stated.sensors, family.noise_keys, strict=True)):
        defaults = sensor.sigmas
        if np.any(data.sensor == index):
            defaults = _reading_noise(family, index, data, lengths.noise, speed)
        for key, stated, default in zip(keys, sensor.sigmas.tolist(), defaults.tolist(), strict=True):
            if not math.isnan(default):
                priors[key] = scale(stated, default)
    return priors


def _box_priors(box: Box, stated: Mapping[str, Any]) -> Priors:
    """About the box's own values, which are the stated ones or the defaults."""
    priors: Priors = {}
    priors["sudden_excess"] = Prior(box.sudden_change - 1 + TINY, SCALE_PRECISION, "sudden_change" in stated)
    for entry, walk in zip(box.entries, box.walks.tolist(), strict=True):
        priors[f"walk_{entry}"] = Prior(walk + TINY, SCALE_PRECISION, f"walk_{entry}" in stated)
    return priors


def rate_priors(data: Observations, *, keeps_stated: bool) -> Priors:
    """Targets are taken to be few: as many as the scatter of the number of detections could hide.

    Too few cost each true track a constant once, whereas too many make tracks of the clutter.
    """

    def rate(stated: float | None, default: float, exposure: float) -> Prior:
        prior = _prior(stated if keeps_stated else None, default, exposure)
        return prior._replace(pseudo_count=min(exposure, MOST_EVENTS / (prior.value + 1e-300)))

    priors: Priors = {}
    targets = 0.0
    for index, (name, count) in enumerate(zip(data.sensors.names, detections_a_scan(data).tolist(), strict=True)):
        hidden = min(math.sqrt(count), count / 2)
        clutter = rate(data.sensors.clutter_rate[index], count - hidden, SCANS)
        p_detect = _prior(data.sensors.p_detect[index] if keeps_stated else None, P_DETECT, LOOKS)
        priors["p_detect", name] = p_detect
        if count or clutter.is_stated:
            priors["clutter_rate", name] = clutter
        beyond_clutter = count - clutter.value - 2 * math.sqrt(clutter.value)
        targets = max(targets, max(beyond_clutter, hidden) / p_detect.value)

    model = data.model
    at_places = data.births.rate.sum()
    stated_rate = None
    if model.birth_rate is not None or len(data.births.rate):
        stated_rate = region_rate(Birth(data.region, max((model.birth_rate or 0.0) - at_places, 0.0), data.births))
    births = rate(stated_rate, max(targets, 1) * (1 - P_SURVIVE), STEPS)
    priors["birth_rate"] = births
    priors["first_targets"] = Prior(targets * births.value / (births.value + at_places), 1.0)
    deaths = rate(None if model.p_survive is None else 1 - model.p_survive, 1 - P_SURVIVE, TARGET_STEPS)
    priors["p_survive"] = deaths._replace(value=1 - deaths.value)
    return priors


def detections_a_scan(data: Observations) -> Floats:
    """(s,) the mean number of each sensor."""
    count = len(data.sensors.names)
    scans = np.bincount(data.scans.sensor + 1, minlength=count + 1)[1:]
    return np.asarray(np.bincount(data.sensor, minlength=count) / np.maximum(scans, 1))


def _prior(stated: float | None, default: float, pseudo_count: float) -> Prior:
    if stated is None or math.isnan(stated):
        return Prior(default, pseudo_count)
    return Prior(float(stated), pseudo_count, is_stated=True)


def _process_noise(family: ModelFamily, speed: float) -> float:
    """The factor that changes a velocity by the usual share; or for a motion without one, gives the displacement."""
    motion = family.stated.motion
    step = family.data.step
    entry = motion.dimensions if motion.has_velocity else 0
    wanted = VELOCITY_CHANGE * speed if motion.has_velocity else speed * step
    noise = motion.move(np.zeros((1, len(motion.state))), HORIZON * step)[1]
    variance = noise.reshape(-1, *noise.shape[-2:])[0, entry, entry]
    return wanted * math.sqrt(HORIZON / variance) if variance > 0 else 1.0


def _reading_noise(family: ModelFamily, index: int, data: Observations, noise: float, speed: float) -> Floats:
    """(e,) by how much each of a sensor's readings usually changes, when a target in the region moves by `noise`."""
    sensor = family.stated.sensors[index]
    if sensor.linear:
        of_centre = np.full(len(sensor.before_shape), noise)
        return of_centre if sensor.box is None else np.append(of_centre, sensor.box.noise_like(noise))
    d = data.dimensions
    centres = Birth(data.region, 0.0, data.births).tile_centres
    states = np.zeros((len(centres), len(sensor.state)))
    states[:, :d] = centres
    variances = np.full(len(sensor.state), (RATE_NOISE * speed) ** 2)
    variances[:d] = noise**2
    pose = data.scans.poses[data.scans.sensor == index][-1]
    jacobians = sensor.linearize(states, np.tile(np.diag(variances), (len(states), 1, 1)), pose).jacobians
    return np.asarray(np.sqrt(np.median(jacobians**2 @ variances, axis=0)) + 1e-300)
