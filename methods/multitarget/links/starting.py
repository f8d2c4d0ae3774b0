"""The values that the search starts from: the given ones, and for the rest, the best of some guesses.

Two lengths matter most: the stride, which is how far a target moves in a step, and the noise of a detection. A coarse
grid of them is tried, and each guess is scored by the log odds of the tracks that two sweeps find with it.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats
from workbench.compiled import side_by_side
from workbench.models import Classes

from ..filtering import SUREST
from . import tuned
from .messages import BACKWARD, FORWARD
from .solution import Solution
from .values import Scene, Values


class _Variances(NamedTuple):
    """Those of `Values`."""

    measurement_noise: Floats
    process_noise: Floats
    walk_noise: Floats
    velocity_variance: Floats


def first_values(scene: Scene) -> Values:
    """The values for the first round, which are also the prior of all later ones."""
    data = scene.data
    noise = data.noise()
    noise_is_given = not np.isnan(noise).any()
    if noise_is_given and _stated_sigma_a(scene) is not None and data.model.target_speed is not None:
        return guess(scene, stride=0, sigma=np.sqrt(noise[:, 0, 0].min()))  # the stride is not used

    area = np.prod(np.ptp(data.region[:2], axis=1))
    spacing = np.sqrt(area / np.diff(data.scans.starts).mean())
    guesses: list[Values] = []
    scores: list[float] = []
    shortest = tuned.SHORTEST_BOX_STRIDE * (data.model.usual_height or 0.0) if scene.has_boxes else 0.0
    for stride in np.unique(np.maximum(np.multiply(tuned.STRIDES, spacing), shortest)):
        new_guesses = [guess(scene, stride, share * stride) for share in tuned.NOISES]
        new_scores = side_by_side(partial(_score_guess, scene), new_guesses, scene.threads)
        guesses += new_guesses
        scores += new_scores
        if max(new_scores) < max(scores) - tuned.STRIDE_MARGIN:  # longer strides are worse still, and slow
            break
    return guesses[scores.index(max(scores))]


def _score_guess(scene: Scene, values: Values) -> float:
    solution = Solution(scene, values)
    solution.sweep(FORWARD, initiate=True)
    solution.sweep(BACKWARD)
    return solution.prune_tracks()


def guess(scene: Scene, stride: float, sigma: float) -> Values:
    """For targets that move `stride` in a step and are seen to within `sigma`, where nothing else is given."""
    data = scene.data
    n = len(data.points)
    variances = _guess_variances(scene, stride, sigma)

    # Unless the clutter's rate is given, half of the detections are taken for it. Births then balance deaths.
    detections_per_scan = np.bincount(data.sensor, minlength=len(data.sensors.names)) / np.maximum(scene.looks[-1], 1)
    clutter_rate = _given_or(data.sensors.clutter_rate, detections_per_scan / 2)
    targets = max(np.max(detections_per_scan - clutter_rate), 1)
    p_survive = min(data.model.p_survive or tuned.P_SURVIVE, SUREST)
    if data.model.birth_rate is None:
        birth_rate = targets * (1 - p_survive)
    else:
        birth_rate = data.model.birth_rate - data.births.rate.sum()

    return Values(
        measurement_noise=variances.measurement_noise,
        process_noise=variances.process_noise,
        walk_noise=variances.walk_noise,
        velocity_variance=variances.velocity_variance,
        p_detect=np.minimum(_given_or(data.sensors.p_detect, tuned.P_DETECT), 0.99),
        clutter_rate=np.maximum(clutter_rate, 0.1),
        p_survive=p_survive,
        birth_rate=max(birth_rate, 0.01),
        initial_targets=targets,
        p_hide=tuned.P_HIDE,
        hidden_steps=tuned.HIDDEN_STEPS,
        clutter_map=np.ones(n),
        birth_map=np.ones(n),
        score_log_likelihood_ratio=np.zeros(n),
        process_noise_scale=np.ones(n),
        classes=Classes.even(len(data.class_names), tuned.CLASS_MISTAKES) if len(data.class_names) > 1 else None,
    )


def _guess_variances(scene: Scene, stride: float, sigma: float) -> _Variances:
    model = scene.data.model
    step = scene.data.step
    noise = _guess_noise(scene, sigma)

    speed = stride / step if model.target_speed is None else model.target_speed
    speed = max(speed, tuned.SLOWEST * np.sqrt(noise[:, 0].min()) / step)
    velocity_variance = np.full(scene.data.dimensions, speed**2)

    sigma_a = _stated_sigma_a(scene)
    if sigma_a is None:
        sigma_a = tuned.VELOCITY_CHANGE * speed / np.sqrt(step)
    least_process_noise = tuned.SLOWEST**2 * speed**2 / step
    process_noise = np.full(scene.data.dimensions, max(sigma_a**2, least_process_noise))

    walk_noise = np.zeros(noise.shape[1])
    if scene.has_boxes:
        d = scene.data.dimensions
        noise[:, d:] = tuned.SIZE_NOISE**2
        walk_noise = tuned.BOX_WALK**2 * noise.mean(axis=0) / step
    return _Variances(noise, process_noise, walk_noise, velocity_variance)


def _stated_sigma_a(scene: Scene) -> float | None:
    """That of another motion leaves out the turns or the forces which that one knows of."""
    model = scene.data.model
    return model.sigma_a if model.motion == "constant-velocity" else None


def _guess_noise(scene: Scene, sigma: float) -> Floats:
    """(classes, e) variances. A bearing whose noise is not given errs by `sigma` at the median range."""
    data = scene.data
    sensor = data.sensor[scene.class_examples]
    sigmas = _given_or(data.sensors.sigma[sensor], sigma)
    noise = np.tile(sigmas[:, None] ** 2, scene.measurements.shape[1])
    if data.polar.any():
        median_range = np.median(np.hypot(*data.sight[data.polar].T))
        sigma_bearing = _given_or(data.sensors.sigma_bearing[sensor], sigma / median_range)
        polar = data.polar[scene.class_examples]
        noise[polar, 1] = sigma_bearing[polar] ** 2
    return noise


def _given_or(given: Floats, otherwise: Floats | float) -> Floats:
    return np.where(np.isnan(given), otherwise, given)
