"""The fitted values in the words of `[model]`, and where they contradict the stated ones."""

import math
from dataclasses import replace

import numpy as np

from workbench.problems.multitarget import Observations

from ..filtering import Report
from ..filtering.learning import Experience
from ..fitted import AGREEMENT, Fitted
from .model import FittedModel

SELDOM = 0.3  # a p_detect at which a track is mostly missed
NO_TARGETS = (
    "no values explain the scans better than clutter alone, so no track is given; if there are targets, state sigma, "
    "sigma_a and target_speed"
)


def fitted_values(model: FittedModel, unused: list[int]) -> Fitted:
    """A motion's noise is the root mean square over quiet and agile times."""
    values = model.values
    parts = replace(model.parts, motion=model.family.steady_motion(values))
    of_targets, of_sensors = Fitted.of(parts, parts.step)
    of_targets["manoeuvre_ratio"] = 1 + values["manoeuvre_excess"]
    of_targets["manoeuvre_steps"] = values["manoeuvre_steps"]
    if parts.motion.box is None:
        of_targets["manoeuvre_share"] = values["manoeuvre_odds"] / (1 + values["manoeuvre_odds"])
    else:
        of_targets["sudden_change"] = parts.motion.box.sudden_change
    if "score_exponent" in values:
        of_targets["score_exponent"] = values["score_exponent"]
    known = [{key: value for key, value in sensor.items() if not math.isnan(value)} for sensor in of_sensors]
    return Fitted(of_targets, [{} if sensor in unused else values for sensor, values in enumerate(known)])


def learned_values(experience: Experience | None) -> dict[str, float]:
    """Those of hiding and of the camera, if the detections are boxes."""
    if experience is None or experience.cues.hiding is None or experience.camera is None:
        return {}
    hiding = experience.cues.hiding
    return {"hiding_share": hiding.share, "hiding_steps": hiding.median, "camera_share": experience.camera.moving_share}


def with_slow_error(report: Report, model: FittedModel) -> Report:
    """If the detections scatter less than a stated `sigma`, the rest may be an error that no filtering lessens."""
    variance = 0.0
    for sensor, stated in zip(model.parts.sensors, model.family.data.sensors.stated, strict=True):
        fitted = sensor.sigmas[0] if sensor.noise_keys[0] == "sigma" else math.inf
        if fitted < AGREEMENT * stated.get("sigma", 0.0):
            variance = max(variance, stated["sigma"] ** 2 - fitted**2)
    if not variance:
        return report
    slow_error = np.diag(variance * np.isin(model.parts.motion.state, ("x", "y")))
    rows = report.after_scans[-1]
    states = rows.states._replace(covariances=rows.states.covariances + slow_error)
    return report._replace(after_scans=[*report.after_scans[:-1], rows._replace(states=states)])


def contradictions(fitted: Fitted, data: Observations) -> list[str]:
    """The stated noises that were not kept, and the signs that a fitted one is too small."""
    warnings = fitted.noise_warnings(data, has_slow_error=True)
    if np.isnan(data.sensors.sigma).any() and np.ptp(data.points[:, :2], axis=0).tolist().count(0) == 1:
        warnings.append("one coordinate never changes, so the fitted sigma is too small for the other; state sigma")
    for name, values in zip(data.sensors.names, fitted.sensors, strict=True):
        if len(fitted.sensors) > 1 and values.get("p_detect", 1.0) < SELDOM:
            warnings.append(
                f"{name} detects only {values['p_detect']:.0%} of the tracks in its view, so the sensors may disagree "
                "by errors that last, and one target be several tracks; multi-smoother allows for such errors"
            )
    return warnings


def unused_warnings(data: Observations, unused: list[int]) -> list[str]:
    """One if any of the `unused` sensors has detections."""
    names = ", ".join(data.sensors.names[sensor] for sensor in unused if sensor in data.sensor)
    if not names:
        return []
    return [f"{names}: not used, since angles alone do not show which of them are false; state their clutter_rate"]
