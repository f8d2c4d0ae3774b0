"""Signs that a fit is wrong, which steer the search and become warnings; and the report of what was learnt."""

import math
from typing import Any

import numpy as np

from workbench.arrays import Ints
from workbench.models.errors import MAX_OUTLIER_SHARE, MAX_SKEW

from . import blocking, tuned
from .fitting import Fit

MAX_NAMED_LINKS = 10  # in a warning


def ranges_fit_badly(fit: Fit) -> bool:
    """Whether the ranges fit worse than a roughly stated sigma can explain."""
    too_noisy = fit.scale.sigma > tuned.WARNING_NOISE_FACTOR * fit.network.sigma
    return too_noisy or fit.noise.outlier_share > tuned.WARNING_OUTLIER_SHARE


def odometry_fits_badly(fit: Fit) -> bool:
    """Whether there is odometry, and it or the ranges fit badly. Either gives way when they contradict each other."""
    too_noisy = fit.odometry.noise_factors.max() > tuned.WARNING_NOISE_FACTOR
    return fit.network.moves is not None and bool(too_noisy or ranges_fit_badly(fit))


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
    """What is seen to be amiss in a final fit. It is `unconfirmed` if no second start of the search came near it."""
    messages = []
    if ranges_fit_badly(fit):
        messages.append(
            f"the ranges fit badly, with {fit.scale.sigma / fit.network.sigma:.1f} times the stated sigma and "
            f"{fit.noise.outlier_share:.0%} outliers; the cause is unknown"
        )
    factor = fit.odometry.noise_factors.max()
    if factor > tuned.WARNING_NOISE_FACTOR:
        messages.append(f"the odometry fits badly, with {factor:.1f} times its stated sigmas; the cause is unknown")

    names = fit.odometry.contradicted_starts(fit.states, fit.parameters[fit.calibration.odometry])
    if names:
        messages.append(f"the other data contradict the start of these, which is overruled: {', '.join(names)}")

    signs = _signs_of_a_fold(fit, unconfirmed=unconfirmed)
    if signs:
        messages.append(
            f"{', and '.join(signs)}; the cause is unknown, but the network may be folded, "
            "with a radius95 that is too small"
        )

    bounds = _values_at_bounds(fit)
    if bounds:
        messages.append(
            f"the model does not fit, since these are at their bounds: {', '.join(bounds)}; the cause is unknown"
        )
    return messages + _offset_warnings(fit) + _blocked_link_warnings(fit)


def _values_at_bounds(fit: Fit) -> list[str]:
    """The fitted values that would go further if they could. A bound that means "none" is no misfit."""
    values = {"skew": fit.scale.skew, "correlation": fit.correlation, "outlier_share": fit.noise.outlier_share}
    bounds = {"skew": MAX_SKEW, "correlation": tuned.MAX_CORRELATION, "outlier_share": MAX_OUTLIER_SHARE}
    return [f"{name} = {value:.2g}" for name, value in values.items() if abs(value) >= bounds[name]]


def _offset_warnings(fit: Fit) -> list[str]:
    """A path that is always blocked by the same amount passes for an anchor's offset, which the evidence has chosen."""
    offsets = fit.calibration.report(fit.parameters).get("anchor_offsets", {})
    limit = tuned.LARGE_ERROR * max(fit.network.sigma, fit.scale.sigma)
    named = [f"{name} ({offset:+.3g})" for name, offset in offsets.items() if abs(offset) > limit]
    if not named:
        return []
    return [f"all ranges to these anchors are far off, for an unknown cause, and are corrected: {', '.join(named)}"]


def _blocked_link_warnings(fit: Fit) -> list[str]:
    links = {} if fit.blocked_path is None else blocking.blocked_links(fit)
    if not links:
        return []
    named = [f"{name} ({share:.0%})" for name, share in links.items()][:MAX_NAMED_LINKS]
    if len(links) > len(named):
        named.append(f"and {len(links) - len(named)} more")
    return [f"these links read long as blocked paths do, so that share of their ranges is left out: {', '.join(named)}"]


def report(fit: Fit) -> dict[str, Any]:
    """The learnt model, as a run's `fitted` shows it."""
    network = fit.network
    values = fit.calibration.report(fit.parameters)
    values["sigma"] = fit.scale.sigma
    values["sigma_growth"] = fit.scale.growth
    values["typical_range"] = fit.scale.typical
    values["skew"] = fit.scale.skew
    values["outlier_share"] = fit.noise.outlier_share

    if fit.blocked_path is not None:
        values["blocked_share"] = fit.blocked_path.share
        values["blocked_growth"] = fit.blocked_path.growth
        values["blocked_excess"] = fit.blocked_path.excess
        values["blocked_duration"] = fit.blocked_path.duration * network.data.step
        values["blocked_links"] = blocking.blocked_links(fit)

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
    large = fit.p_clear * np.abs(fit.evaluate().errors) > tuned.LARGE_ERROR
    return fit.links.ends_of_runs(large, tuned.SUSPECT_RUN_LENGTH)
