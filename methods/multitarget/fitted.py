"""Values that were fitted to a record, in the words of `[model]`, and where they contradict the stated ones."""

from typing import Any, NamedTuple

import numpy as np

from workbench.problems.multitarget import Observations, Parts

AGREEMENT = 0.75  # a fitted sigma that is less than this share of the stated one differs from it
MOTION_NOISES = ("sigma_a", "sigma_walk")  # the built-in options for the noise of a position and its velocity


class Fitted(NamedTuple):
    """Those of the targets, and those of each sensor."""

    model: dict[str, float]
    sensors: list[dict[str, float]]

    @classmethod
    def of(cls, parts: Parts, step: float) -> "Fitted":
        """Those of some parts, for a `step`. A motion's option `sigma_<entry>` is taken for the noise of that entry."""
        motion = parts.motion
        steps = step / parts.step
        model = {"p_survive": float(parts.p_survive**steps), "birth_rate": float(parts.birth.rates.sum() * steps)}
        if motion.has_velocity:
            model["target_speed"] = float(motion.spreads[motion.dimensions])
        scales = dict.fromkeys(MOTION_NOISES, motion.noise_scale[0])
        scales |= {f"sigma_{entry}": scale for entry, scale in zip(motion.state, motion.noise_scale, strict=True)}
        for key, value in motion.modes[0].options.items():
            if key in scales:
                model[key] = float(value * scales[key])
        if motion.box is not None:
            walks = motion.box.walks * motion.box.of(motion.noise_scale)
            model |= {f"walk_{entry}": walk for entry, walk in zip(motion.box.entries, walks.tolist(), strict=True)}

        sensors = []
        for sensor, detection in zip(parts.sensors, parts.detections, strict=True):
            values: dict[str, float] = {}
            for name, key, sigma in zip(sensor.measures, sensor.noise_keys, sensor.sigmas.tolist(), strict=True):
                values[key if values.get(key, sigma) == sigma else f"sigma_{name}"] = sigma
            sensors.append(
                values | {"p_detect": float(detection.p_detect), "clutter_rate": float(detection.clutter_rate)}
            )
        return cls(model, sensors)

    def lacking_in(self, data: Observations) -> "Fitted":
        """Just those that are not stated."""
        stated = data.model.stated()
        model = {key: value for key, value in self.model.items() if key not in stated}
        sensors = []
        for values, its_stated in zip(self.sensors, data.sensors.stated, strict=True):
            has_sigma = "sigma" in its_stated
            sensors.append(
                {
                    key: value
                    for key, value in values.items()
                    if key not in its_stated and not (has_sigma and key == "sigma_z")
                }
            )
        return Fitted(model, sensors)

    def table(self, names: list[str]) -> dict[str, Any]:
        """For `Estimate.fitted`. With several sensors, their values are by name."""
        table: dict[str, Any] = {}
        for name, values in zip(names, self.sensors, strict=True):
            for key, value in values.items():
                table[key] = table.get(key, {}) | {name: value} if len(names) > 1 else value
        return table | self.model

    def noise_warnings(self, data: Observations, *, has_slow_error: bool) -> list[str]:
        """One for each stated noise that the detections contradict."""
        warnings = []
        for name, values, stated in zip(data.sensors.names, self.sensors, data.sensors.stated, strict=True):
            prefix = f"{name}: " if name else ""
            for key, fitted in values.items():
                given = stated.get(key, np.nan) if key.startswith("sigma") else np.nan
                finding = f"{prefix}{key} is {given:.3g}, but the detections scatter by {fitted:.3g} about the tracks"
                if fitted * AGREEMENT**2 > given:
                    warnings.append(f"{finding}, and that is used")
                elif fitted < AGREEMENT * given and has_slow_error and key == "sigma":
                    warnings.append(
                        f"{finding}; the rest is taken for an error that smoothing cannot lessen, and is in radius95"
                    )
        return warnings
