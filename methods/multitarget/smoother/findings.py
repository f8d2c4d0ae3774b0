"""What was learned, in the words of `[model]`, and what the user should be told.

The smoother's model is richer than `[model]`: it has a noise for each band of scores, a random walk, and targets that
hide. Here those are folded into the nearest `sigma` and `p_detect` of each sensor.
"""

from typing import Any

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.problems.multitarget import Observations

from . import tuned
from .search import search
from .solution import Solution

SENSOR_KEYS = ("sigma", "sigma_bearing", "p_detect", "clutter_rate")
TARGET_KEYS = ("p_survive", "birth_rate", "sigma_a", "target_speed")


def completed(data: Observations) -> tuple[Observations, dict[str, Any]]:
    """For the online filters: the observations with fitted values for those that are not given, and those values."""
    missing = _missing_keys(data)
    if not missing or not len(data.points):
        return data, {}
    solution = search(data, rounds=None, camera=False)
    fitted = {key: value for key, value in fitted_values(solution).items() if key in missing}

    found = _sensor_values(solution)
    found["sigma_bearing"] = np.degrees(found["sigma_bearing"])
    sensors = []
    for index, stated in enumerate(data.sensors.stated):
        sensors.append({key: values[index] for key, values in found.items() if key not in stated and values[index] > 0})
    return data.with_values({key: value for key, value in fitted.items() if key in TARGET_KEYS}, sensors), fitted


def _missing_keys(data: Observations) -> list[str]:
    """The values that a filter needs, and that are not given."""
    sensors = np.arange(len(data.sensors.names))
    has_scans = np.isin(sensors, data.scans.sensor)
    has_bearings = np.isin(sensors, data.sensor[data.polar])
    missing = []
    for key in SENSOR_KEYS:
        needs_it = has_bearings if key == "sigma_bearing" else has_scans
        if np.isnan(getattr(data.sensors, key)[needs_it]).any():
            missing.append(key)
    for key in TARGET_KEYS:
        is_optional = key == "birth_rate" and len(data.births.rate) > 0
        if getattr(data.model, key) is None and not is_optional:
            missing.append(key)
    return missing


def fitted_values(solution: Solution) -> dict[str, Any]:
    """The values of `[model]`. With several sensors, theirs are by name."""
    data = solution.scene.data
    names = data.sensors.names
    fitted: dict[str, Any] = {}
    for key, of_sensors in _sensor_values(solution).items():
        shown = np.degrees(of_sensors) if key == "sigma_bearing" else of_sensors
        by_name = {name: float(value) for name, value in zip(names, shown, strict=True) if value > 0}
        if by_name:
            fitted[key] = by_name if len(names) > 1 else by_name[names[0]]

    values = solution.values
    fitted["p_survive"] = values.p_survive
    fitted["birth_rate"] = values.birth_rate + float(data.births.rate.sum())
    fitted["sigma_a"] = float(np.sqrt(values.process_noise[:2].mean()))
    fitted["target_speed"] = float(np.sqrt(values.velocity_variance[:2].mean()))
    return fitted


def slow_error_variance(solution: Solution) -> float:
    """The variance that a stated sigma has beyond the scatter about the tracks.

    It may be an error that changes too slowly to be seen, as when a radar sees the near side of a ship. Smoothing does
    not lessen that.
    """
    stated = solution.scene.data.sensors.sigma
    fitted = _sensor_values(solution)["sigma"]
    excess = (stated**2 - fitted**2)[fitted < tuned.AGREEMENT * stated]
    return float(excess.min()) if len(excess) else 0.0


def warnings_of(solution: Solution, ambiguous_tracks: int) -> list[str]:
    """What the user is told. The `ambiguous_tracks` have another's end in many of the sampled sets."""
    if not solution.in_track.any():
        return ["no track was found: all the detections look like clutter"]
    sensors = solution.scene.data.sensors
    warnings = []
    for name, stated, fitted in zip(sensors.names, sensors.sigma, _sensor_values(solution)["sigma"], strict=True):
        prefix = f"{name}: " if name else ""
        finding = f"{prefix}sigma is {stated:.3g}, but the detections scatter by {fitted:.3g} about the tracks"
        if fitted * tuned.AGREEMENT**2 > stated:
            warnings.append(f"{finding}, and that is used")
        elif fitted < tuned.AGREEMENT * stated and slow_error_variance(solution) > 0:
            warnings.append(
                f"{finding}; the rest is taken for an error that smoothing cannot lessen, and is in radius95"
            )
    if ambiguous_tracks:
        warnings.append(
            f"{ambiguous_tracks} tracks pass so near others that they may have exchanged identities; radius95 is about "
            "the positions, and not about who is who"
        )
    return warnings


def _sensor_values(solution: Solution) -> dict[str, Floats]:
    """(s,) each of `SENSOR_KEYS`; NaN for the noise of a sensor that has no such detections."""
    data = solution.scene.data
    values = solution.values
    sensor_count = len(data.sensors.names)
    noise = values.measurement_noise[solution.scene.noise_class]
    variances = np.where(data.polar, noise[:, 0], noise[:, :2].mean(axis=1))
    variances += data.step * values.walk_noise[:2].mean()
    scans_per_detection = 1 / values.p_detect + values.p_hide * values.hidden_steps
    return {
        "sigma": np.sqrt(_mean_by_sensor(data.sensor, variances, sensor_count)),
        "sigma_bearing": np.sqrt(_mean_by_sensor(data.sensor[data.polar], noise[data.polar, 1], sensor_count)),
        "p_detect": 1 / scans_per_detection,
        "clutter_rate": values.clutter_rate,
    }


def _mean_by_sensor(sensor: Ints, values: Floats, sensor_count: int) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.bincount(sensor, values, sensor_count) / np.bincount(sensor, minlength=sensor_count)
