"""What was learned, in the words of `[model]`.

The smoother's model is richer than `[model]`: it has a noise for each band of scores, a random walk, and targets that
hide. Here those are folded into the nearest `sigma` and `p_detect` of each sensor.
"""

import numpy as np

from workbench.arrays import Floats, Ints

from ..fitted import AGREEMENT, Fitted
from .solution import Solution


def _size_columns(solution: Solution) -> dict[str, int]:
    """Among `Scene.measurements`."""
    d = solution.scene.data.dimensions
    return {entry: d + axis for axis, entry in enumerate(("log_length", "log_width", "log_height")[-d:])}


def fitted_values(solution: Solution) -> Fitted:
    """Those of `[model]`."""
    found = _sensor_values(solution)
    found["sigma_bearing"] = np.degrees(found["sigma_bearing"])
    sensors = []
    for index in range(len(solution.scene.data.sensors.names)):
        sensors.append({key: float(of_sensors[index]) for key, of_sensors in found.items() if of_sensors[index] > 0})

    values = solution.values
    model = {
        "p_survive": values.p_survive,
        "birth_rate": values.birth_rate + float(solution.scene.data.births.rate.sum()),
        "sigma_a": float(np.sqrt(values.process_noise[:2].mean())),
        "target_speed": float(np.sqrt(values.velocity_variance[:2].mean())),
    }
    if solution.scene.has_boxes:
        for entry, column in _size_columns(solution).items():
            model[f"walk_{entry}"] = float(np.sqrt(values.walk_noise[column]))
    return Fitted(model, sensors)


def slow_error_variance(solution: Solution) -> float:
    """The variance that a stated sigma has beyond the scatter about the tracks.

    It may be an error that changes too slowly to be seen, as when a radar sees the near side of a ship. Smoothing does
    not lessen that.
    """
    stated = solution.scene.data.sensors.sigma
    fitted = _sensor_values(solution)["sigma"]
    excess = (stated**2 - fitted**2)[fitted < AGREEMENT * stated]
    return float(excess.min()) if len(excess) else 0.0


def _sensor_values(solution: Solution) -> dict[str, Floats]:
    """(s,) of each sensor; NaN for the noise of a sensor that has no such detections."""
    data = solution.scene.data
    values = solution.values
    sensor_count = len(data.sensors.names)
    noise = values.measurement_noise[solution.scene.noise_class]
    variances = np.where(data.polar, noise[:, 0], noise[:, :2].mean(axis=1))
    variances += data.step * values.walk_noise[:2].mean()
    scans_per_detection = 1 / values.p_detect + values.p_hide * values.hidden_steps
    found = {
        "sigma": np.sqrt(_mean_by_sensor(data.sensor, variances, sensor_count)),
        "sigma_bearing": np.sqrt(_mean_by_sensor(data.sensor[data.polar], noise[data.polar, 1], sensor_count)),
        "p_detect": 1 / scans_per_detection,
        "clutter_rate": values.clutter_rate,
    }
    if solution.scene.has_boxes:
        for entry, column in _size_columns(solution).items():
            found[f"sigma_{entry}"] = np.sqrt(_mean_by_sensor(data.sensor, noise[:, column], sensor_count))
    return found


def _mean_by_sensor(sensor: Ints, values: Floats, sensor_count: int) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.bincount(sensor, values, sensor_count) / np.bincount(sensor, minlength=sensor_count)
