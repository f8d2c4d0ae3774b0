"""A first value for each that is not stated: that of the links' fit, or else a guess from the record's own scales.

The search refits them all, so they need only be near enough for it to find some tracks.
"""

import numpy as np

from workbench import InputError
from workbench.models import noise_key
from workbench.problems.multitarget import Observations

from .fitted import Fitted
from .links import tuned
from .links.findings import fitted_values
from .links.solution import Solution

NOISE_SHARE = 0.01  # of the extent of a reading: the guess of its noise
RATE_NOISE_SHARE = 0.2  # of the targets' speed: the same for a range rate
CROSSING_STEPS = 200  # in which a target is guessed to cross the region


def detections_per_scan(data: Observations) -> list[float]:
    """Of each sensor."""
    count = len(data.sensors.names)
    scans = np.bincount(data.scans.sensor + 1, minlength=count + 1)[1:]
    return list((np.bincount(data.sensor, minlength=count) / np.maximum(scans, 1)).tolist())


def with_guesses(data: Observations, solution: Solution | None) -> Observations:
    """The observations with every value: the stated one, or else that of the links, or else a guess."""
    from_links = Fitted({}, [{} for _ in data.sensors.names]) if solution is None else fitted_values(solution)
    speed = from_links.model.get("target_speed", np.ptp(data.region[:2], axis=1).max() / (CROSSING_STEPS * data.step))
    speed = data.model.target_speed or speed
    per_scan = detections_per_scan(data)
    model = {
        "target_speed": speed,
        "sigma_a": tuned.VELOCITY_CHANGE * speed / np.sqrt(data.step),
        "p_survive": tuned.P_SURVIVE,
        "birth_rate": max(max(per_scan) / 2, 1) * (1 - tuned.P_SURVIVE),
    }
    if data.box is not None:
        model |= {f"walk_{entry}": float(walk) for entry, walk in zip(data.box.entries, data.box.walks, strict=True)}
    model |= from_links.model
    if len(data.births.rate):
        del model["birth_rate"]
    if not needs_sigma_a(data):
        del model["sigma_a"]

    sensors = []
    for index, linked_values in enumerate(from_links.sensors):
        has_links = solution is not None and bool(np.any(solution.scene.data.sensor == index))
        known = linked_values if has_links else {}
        rates = {"p_detect": tuned.P_DETECT, "clutter_rate": max(per_scan[index] / 2, 0.1)}
        sensors.append(rates | _noise_guesses(data, index, speed, known) | known)
    return data.with_values(*Fitted(model, sensors).lacking_in(data))


def needs_sigma_a(data: Observations) -> bool:
    """A user's motion may have a default for it, which then stands."""
    try:
        data.parts()
    except InputError:
        return True
    return False


def _noise_guesses(data: Observations, index: int, speed: float, from_links: dict[str, float]) -> dict[str, float]:
    """For each of a sensor's readings. One that moves with a point errs as much as the links' points do."""
    rows = data.sensor == index
    stated = data.sensors.stated[index]
    guesses = {}
    for column, name in enumerate(data.sensors.measures[index]):
        if data.box is not None and name in data.box.entries:  # its noise follows from the centre's
            continue
        sigma = NOISE_SHARE * np.ptp(data.sensors.views[index].limits[column])
        if name == "range_rate":
            sigma = RATE_NOISE_SHARE * speed
        elif name == "elevation" and "sigma_bearing" in from_links | dict(stated):
            sigma = (from_links | dict(stated))["sigma_bearing"]
        elif "sigma" in from_links and data.readings.jacobians is not None:
            slope = np.median(np.linalg.norm(data.readings.jacobians[rows, column], axis=1))
            sigma = from_links["sigma"] * slope or sigma
        guesses[noise_key(name)] = float(np.nan_to_num(sigma, nan=1.0))
    return guesses
