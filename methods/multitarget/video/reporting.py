"""From the chains to an estimate, with what was learned in the words of `[model]`."""

import math

import numpy as np
from scipy.special import ndtr

from workbench import Estimate
from workbench.toolkit.association import NONE

from ..fitted import Fitted
from .smoothing import Smoothed, smoothed
from .solution import Solution

LEAST_SIZE = 0.1  # of the latest box's, which a smoothed one keeps however its edges cross


def estimate_of_video(solution: Solution) -> Estimate:
    """Its tracks, each with its chance of being a target.

    In a gap, a box is given only while it more likely than not holds the target's centre.
    """
    clip = solution.clip
    data = clip.data
    rows = smoothed(solution)
    sizes = np.maximum(rows.edges[:, :, 1] - rows.edges[:, :, 0], LEAST_SIZE * clip.sizes[rows.box])
    sigmas = np.sqrt(rows.covariances[:, [0, 1], [0, 1]])
    hit_chances = np.prod(2 * ndtr(sizes / 2 / sigmas) - 1, axis=1)
    is_kept = (hit_chances > 0.5) | (rows.instant == clip.instant[rows.box])
    rows = Smoothed(*(values[is_kept] for values in rows))
    per_step = np.array([1, 1, clip.step, clip.step])
    estimate = data.estimate(
        rows.track,
        clip.times[rows.instant],
        rows.edges.mean(axis=2),
        rows.covariances / np.outer(per_step, per_step),
        labels=solution.labels,
        sizes=sizes[is_kept],
        velocities=rows.velocities / clip.step,
        existence=solution.target_chances[rows.box],
    )
    if not len(rows.track):
        estimate.warnings.append("no track was found: all the detections look like clutter")
        return estimate

    estimate.fitted = fitted_values(solution).table(data.sensors.names)
    estimate.diagnostics["degrees_of_freedom"] = solution.terms.tables.degrees_of_freedom
    if data.features is not None and not solution.appearance.slopes.any():
        estimate.warnings.append("the features do not tell these targets apart, so they are not used")
    return estimate


def fitted_values(solution: Solution) -> Fitted:
    """The nearest values of `[model]`, whose boxes have a centre at constant velocity and sizes that walk.

    What an edge moves in a step beside its body is put down to the noise of the centre, and to the walk of the size.
    """
    clip = solution.clip
    data = clip.data
    values = solution.motion.values
    tables = solution.terms.tables
    in_track = solution.in_track
    log_volatility = solution.context.states.log_volatilities[: len(clip)][in_track].mean()
    usual_sizes = np.array([data.model.usual_width or np.median(clip.sizes[:, 0]), clip.usual_height])
    scales = solution.motion.squared_scales(usual_sizes) * math.exp(log_volatility)
    wander = scales[:, None] * solution.motion.wander(1.0)
    noises = scales[:, None, None] * tables.noises * np.median(solution.terms.boxes.noise_factors[in_track])
    size_noises = np.sqrt(noises @ [-1, 1] @ [-1, 1]) / usual_sizes
    size_walks = np.sqrt(wander.sum(axis=1) / clip.step) / usual_sizes
    squared_speeds = scales * np.array([values["speed_x"], values["speed_y"]]) ** 2 / clip.step**2
    times = np.array([values["velocity_time_x"], values["velocity_time_y"]]) * clip.step

    firsts = clip.frame[in_track & (solution.context.heads.neighbour == NONE)]
    lasts = clip.frame[in_track & (solution.successor == NONE)]
    frames_lived = float(lasts.sum() - firsts.sum() + len(firsts))
    p_die = (np.count_nonzero(lasts < clip.frame_count - 1) + 1) / (frames_lived + 2)
    frames_per_step = data.step / clip.step
    model = {
        "p_survive": (1 - p_die) ** frames_per_step,
        "birth_rate": frames_per_step * (np.count_nonzero(firsts) + 1) / clip.frame_count,
        "sigma_a": math.sqrt(np.mean(2 * squared_speeds / times)),
        "target_speed": math.sqrt(squared_speeds.mean()),
        "walk_log_width": float(size_walks[0]),
        "walk_log_height": float(size_walks[1]),
    }
    sensor = {
        "sigma": math.sqrt(noises.mean() + wander.mean() / 2),
        "p_detect": (np.count_nonzero(in_track) + 1) / (frames_lived + 2),
        "clutter_rate": (np.count_nonzero(~in_track) + 1) / clip.frame_count,
        "sigma_log_width": float(size_noises[0]),
        "sigma_log_height": float(size_noises[1]),
    }
    sensors = [sensor if index == data.sensor[0] else {} for index in range(len(data.sensors.names))]
    return Fitted({key: float(value) for key, value in model.items()}, sensors)
