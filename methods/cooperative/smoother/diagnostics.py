"""Signs that a fit is wrong, which steer the search and become warnings; and the report of what was learnt."""

import math
from typing import Any

import numpy as np

from workbench.arrays import Ints

from . import tuned
from .fitting import Fit


def ranges_fit_badly(fit: Fit) -> bool:
    """Whether the ranges fit worse than a roughly stated sigma can explain."""
    too_noisy = fit.noise.sigma > tuned.WARNING_NOISE_FACTOR * fit.noise.stated_sigma
    return too_noisy or fit.noise.outlier_share > tuned.WARNING_OUTLIER_SHARE


def suspect_local_minimum(fit: Fit) -> bool:
    """Whether a fit that began from dead reckoning shows any sign of a fold."""
    return bool(
        ranges_fit_badly(fit)
        or fit.noise.outlier_share > tuned.SUSPECT_OUTLIER_SHARE
        or fit.odometry.noise_factors.max() > tuned.SUSPECT_ODOMETRY_NOISE
        or len(_badly_fitting_runs(fit)) > 0
    )


def weakly_anchored_robots(fit: Fit) -> Ints:
    """The moving robots without odometry that, in some window of time, range to too few anchors to rule out a fold."""
    network = fit.network
    if network.steps == 1:
        return np.empty(0, np.int64)

    to_anchor = network.ends[:, 1] >= network.robots
    robots, anchor_nodes = network.ends[to_anchor].T
    window_count = max(network.steps // tuned.WINDOW_STEPS, 1)
    windows = (network.times[to_anchor] // tuned.WINDOW_STEPS).astype(np.int64)
    windows = np.minimum(windows, window_count - 1)  # the last one takes the remainder

    measured = np.zeros((network.robots, window_count, len(network.anchors)), bool)
    measured[robots, windows, anchor_nodes - network.robots] = True
    fewest_anchors = measured.sum(axis=2).min(axis=1)
    return np.flatnonzero((fewest_anchors <= network.dimensions) & ~network.has_odometry)


def warnings(fit: Fit, *, unconfirmed: bool) -> list[str]:
    """The warnings about a final fit. It is `unconfirmed` if no second start of the search came near it."""
    messages = []
    bad_ranges = ranges_fit_badly(fit)
    if bad_ranges:
        messages.append("the ranges fit badly; check sigma, target_speed, the anchors, and the units of each")

    bad_odometry = fit.odometry.noise_factors.max() > tuned.WARNING_NOISE_FACTOR
    if fit.network.moves is not None and (bad_ranges or bad_odometry):
        messages.append(
            "the odometry fits badly; check its sigmas and units, and that turns are in radians, anticlockwise"
        )

    names = fit.odometry.contradicted_starts(fit.states, fit.parameters[fit.calibration.odometry])
    if names:
        messages.append(f"the other data contradict the start of these, which is overruled: {', '.join(names)}")

    signs = _signs_of_a_fold(fit, unconfirmed=unconfirmed)
    if signs:
        messages.append(
            f"{', and '.join(signs)}, so the network may be folded, with a radius95 that is too small; "
            "raise the option starts, or add anchors or odometry"
        )
    return messages


def report(fit: Fit) -> dict[str, Any]:
    """The learnt model, as a run's `fitted` shows it."""
    network = fit.network
    values = fit.calibration.report(fit.parameters)
    values["sigma"] = fit.noise.sigma
    values["sigma_growth"] = fit.noise.growth
    values["typical_range"] = fit.noise.typical_range
    values["skew"] = fit.noise.skew
    values["outlier_share"] = fit.noise.outlier_share

    if network.steps > 1:
        values["correlation"] = fit.correlation
    if network.steps > 1 and not network.has_odometry.all():
        horizontal = fit.motions[0]
        decay_rate = -math.log(max(horizontal.persistence, 1e-3))
        values["velocity_memory"] = network.data.step / decay_rate
        values["target_speed"] = horizontal.velocity_sigma * math.sqrt(2) / network.data.step
    if network.moves is not None:
        values["odometry_noise"], values["turn_noise"] = fit.odometry.noise_factors.tolist()
    return values


def _signs_of_a_fold(fit: Fit, *, unconfirmed: bool) -> list[str]:
    network = fit.network
    signs = []
    if unconfirmed:
        signs.append("no two starts found the same solution")

    # Where a robot passes between a folded stretch of its track and a right one, its ranges fit badly for a while.
    rows = _badly_fitting_runs(fit)
    weakly_anchored = np.isin(network.ends[rows], weakly_anchored_robots(fit)).any(axis=1)
    if weakly_anchored.any():
        first_step = network.times[rows[weakly_anchored]].min()
        signs.append(f"a run of ranges fits badly at step {first_step:.0f}, with few anchors heard")
    return signs


def _badly_fitting_runs(fit: Fit) -> Ints:
    """The ranges that end a run of large errors."""
    large = np.abs(fit.evaluate().errors) > tuned.LARGE_ERROR
    return fit.links.ends_of_runs(large, tuned.SUSPECT_RUN_LENGTH)
