"""The noises of the sensors and of the motion that best explain a window's tracks.

Both widen a track's innovations, and only their correlation from scan to scan tells the two apart. EM on the states
takes hundreds of steps to do that. So the likelihood of the innovations is maximized directly, over the logs of the
values: the prediction error method (Ljung, "System identification", 1999). The model is linearized once, about the
smoothed tracks, and each trial is then a pass of the interacting filter along them. The curvature is the outer product
of the innovations' gradients (Berndt, Hall, Hall and Hausman, 1974).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.compiled import kernel
from workbench.problems.multitarget import Observations, Parts
from workbench.toolkit import kalman
from workbench.toolkit.association import NONE

from ..filtering import complete_readings
from ..filtering.history import rows_of
from .counts import SmoothedTracks
from .model import ModelFamily
from .parameters import Priors, Statistic, Statistics, Values, is_scale
from .score_ranks import ranks_of, variance_factors

MOST_DETECTIONS = 600  # of a window, which fix a noise to a few percent
DIFFUSE = 100.0  # times its smoothed variance: the prior of a track's first position
DIFFERENCE = 1e-3  # in a log, for the gradients
MOST_STEPS = 6
LONGEST_STEP = 1.5  # in a log
CONVERGED = 0.5  # a gain in the log posterior that is within the values' own uncertainty
LEAST_SHARE = 1e-3  # of its prior value, that a noise falls to: exact data would drive it to zero


class LinearModel(NamedTuple):
    """n detections of tracks, each with the transition to it. States are deviations from the smoothed ones.

    Attributes:
        is_first: (n,) whether it is the first of its track, and so has no transition.
        first_variances: (n, d) the prior, if it is.
        transitions: (n, k, d, d) for each mode.
        offsets: (n, k, d) where each mode takes the smoothed state before, less this one.
        residuals: (n, e) the reading, less that of the smoothed state.
        jacobians: (n, e, d) of the reading.
    """

    is_first: Bools
    first_variances: Floats
    transitions: Floats
    offsets: Floats
    residuals: Floats
    jacobians: Floats


class Point(NamedTuple):
    """The logs (p,) of some values, their log posterior, and the log density (n,) that they give each detection."""

    logs: Floats
    log_posterior: float
    densities: Floats


class Likelihood:
    """That of the detections of some tracks, as a function of the values."""

    def __init__(
        self,
        family: ModelFamily,
        tracks: SmoothedTracks,
        data: Observations,
        parts: Parts,
        camera_moves: Floats | None = None,
    ) -> None:
        detected = rows_of(tracks, _chosen_rows(tracks))
        in_order = np.sort(detected.detection)
        self.family = family
        self.data = data.take(in_order)
        self.ranks = ranks_of(self.data, family.rankings)
        self.order = np.searchsorted(in_order, detected.detection)
        self.before = np.roll(detected.means, 1, axis=0)
        self.gaps = np.where(detected.is_first, 0.0, np.diff(data.scans.times[detected.scan], prepend=0.0))

        odds = np.array([view.clutter_rate * (1 / view.p_detect - 1) for view in parts.detections])
        if_false = odds[data.sensor] * complete_readings(data, parts).uniform
        self.log_if_false = np.log(if_false[detected.detection] + 1e-300)

        # The noise of a linear motion depends on the gap alone, so one row stands for all that have its gap
        motion = parts.motion
        self.examples = self.example_of = np.arange(len(self.gaps))
        if motion.linear:
            _, self.examples, self.example_of = np.unique(self.gaps, return_index=True, return_inverse=True)
        covariances_before = np.roll(detected.covariances, 1, axis=0)
        moves = [
            motion.linearize(self.before, covariances_before, self.gaps, mode) for mode in range(len(motion.modes))
        ]
        residuals, jacobians, self.left_out = _linear_readings(detected, data, parts)
        first_variances = (data.scale[detected.detection, None] * motion.spreads) ** 2
        first_variances += detected.covariances.diagonal(0, 1, 2) * np.where(motion.spreads > 0, 1.0, DIFFUSE)
        offsets = np.stack([move.values - detected.means for move in moves], axis=1)
        if camera_moves is not None:
            offsets[:, :, :2] += np.diff(camera_moves.cumsum(axis=0)[detected.scan], axis=0, prepend=0.0)[:, None]
        self.linear = LinearModel(
            is_first=detected.is_first,
            first_variances=first_variances,
            transitions=np.stack([move.jacobians for move in moves], axis=1),
            offsets=offsets,
            residuals=residuals,
            jacobians=jacobians,
        )

    def __call__(self, values: Values) -> Floats:
        """(n,) the log density of each detection, given the earlier ones of its track.

        It may also be a false one in place of a miss. So one wrong association does not widen a noise for long.
        """
        motion = self.family.motion(values)
        gaps = self.gaps[self.examples]
        process_noise = np.empty((len(gaps), *self.linear.transitions.shape[1:]))
        for mode in range(len(motion.modes)):
            process_noise[:, mode] = motion.move(self.before[self.examples], gaps, mode)[1]
        noise = self.data.reading_noise(self.family.sensors(values)) * variance_factors(self.ranks, values)
        noise = noise[self.order] + self.left_out
        switching = motion.switching(gaps)[self.example_of]
        densities = _log_densities(self.linear, motion.mode_shares, switching, process_noise[self.example_of], noise)
        return np.asarray(np.logaddexp(np.nan_to_num(densities, nan=-np.inf), self.log_if_false))


def statistics(likelihood: Likelihood, values: Values, priors: Priors, past: Statistics, weight: float) -> Statistics:
    """What a window adds to the `past` ones, if its likelihood has a `weight`. The search starts from the `values`.

    The posterior is taken as Gaussian in the logs, so an exposure is the precision that the window adds.
    """
    keys = [key for key in priors if is_scale(key) and key != "target_speed"]
    prior_logs = np.log([priors[key].value for key in keys])
    pseudo_counts = np.array([priors[key].pseudo_count for key in keys])
    totals, counts = np.array([past.get(key, Statistic()) for key in keys]).T
    precisions = pseudo_counts + counts
    centres = (pseudo_counts * prior_logs + totals) / precisions

    def densities(logs: Floats) -> Floats:
        return likelihood(values | dict(zip(keys, np.exp(logs).tolist(), strict=True)))

    def point_at(logs: Floats) -> Point:
        logs = np.maximum(logs, prior_logs + np.log(LEAST_SHARE))
        found = densities(logs)
        return Point(logs, weight * found.sum() - precisions @ (logs - centres) ** 2 / 2, found)

    best = point_at(np.log([values[key] for key in keys]))
    for _ in range(MOST_STEPS):
        changed = np.array([densities(best.logs + change) for change in DIFFERENCE * np.eye(len(keys))])
        gradients = (changed - best.densities) / DIFFERENCE
        curvature = weight * gradients @ gradients.T + np.diag(precisions)
        step = np.linalg.solve(curvature, weight * gradients.sum(axis=1) - precisions * (best.logs - centres))
        before = best
        best = _line_search(step, before, point_at)
        if best.log_posterior < before.log_posterior + CONVERGED:
            break

    new_precisions = np.maximum(1 / np.linalg.inv(curvature).diagonal(), precisions * (1 + 1e-6))
    new_totals = new_precisions * best.logs - precisions * centres
    return dict(zip(keys, map(Statistic, new_totals.tolist(), (new_precisions - precisions).tolist()), strict=True))


def _line_search(step: Floats, start: Point, point_at: Callable[[Floats], Point]) -> Point:
    """Far from the optimum the outer product overstates the curvature, so a good step is doubled."""
    longest = LONGEST_STEP / (np.abs(step).max() + 1e-300)
    length = min(1.0, longest)
    best = point_at(start.logs + length * step)
    if not best.log_posterior > start.log_posterior:
        shorter = point_at(start.logs + length / 4 * step)
        return shorter if shorter.log_posterior > start.log_posterior else start
    while 2 * length <= longest:
        length *= 2
        longer = point_at(start.logs + length * step)
        if not longer.log_posterior > best.log_posterior:
            break
        best = longer
    return best


def _chosen_rows(tracks: SmoothedTracks) -> Ints:
    """Those with a detection, of all the tracks or of evenly spaced ones."""
    rows = np.flatnonzero(tracks.detection != NONE)
    number = np.cumsum(tracks.is_first)[rows] - 1
    return np.asarray(rows[number % (1 + len(rows) // MOST_DETECTIONS) == 0])


def _linear_readings(detected: SmoothedTracks, data: Observations, parts: Parts) -> tuple[Floats, Floats, Floats]:
    """The last two fields of `LinearModel`, and the covariance (n, e, e) of what those leave out."""
    values = data.readings.values[detected.detection]
    lags = data.readings.lags[detected.detection]
    count, e = values.shape
    means = detected.means
    covariances = detected.covariances
    to_plots = None
    if lags.any():
        to_plots = parts.motion.linearize(means, covariances, lags)
        means = to_plots.values
        covariances = kalman.propagate(to_plots, covariances)

    residuals = np.zeros((count, e))
    jacobians = np.zeros((count, e, means.shape[1]))
    left_out = np.zeros((count, e, e))
    for index, sensor in enumerate(parts.sensors):
        rows = np.flatnonzero(data.sensor[detected.detection] == index)
        size = len(sensor.measures)
        if len(rows):
            models = sensor.linearize(means[rows], covariances[rows], data.readings.poses[detected.detection[rows]])
            residuals[rows, :size] = kalman.wrap(values[rows, :size] - models.values, sensor.periods)
            jacobians[rows, :size] = models.jacobians
            left_out[rows, :size, :size] = models.residuals

    rows, columns = np.nonzero(np.isnan(residuals))
    residuals[rows, columns] = 0
    jacobians[rows, columns] = 0
    noise = complete_readings(data, parts).noise if len(rows) else None
    if noise is not None:  # so wide that the sensor's own noise makes no difference
        left_out[rows, columns, columns] = noise[detected.detection[rows], columns, columns]
    return residuals, jacobians if to_plots is None else jacobians @ to_plots.jacobians, left_out


@kernel
def _log_densities(
    linear: LinearModel, shares: Floats, switching: Floats, process_noise: Floats, noise: Floats
) -> Floats:
    """(n,) by the interacting filter. The last three arguments have a first axis of n, as those of `linear` do."""
    count, modes, d = linear.offsets.shape
    e = linear.residuals.shape[1]
    log_densities = np.empty(count)
    track = kalman.Mixtures(np.empty((1, modes)), np.empty((1, modes, d)), np.empty((1, modes, d, d)))
    no_residual = np.zeros((e, e))
    cross = np.empty((e, d))
    spread = np.empty((e, e))
    innovation = np.empty(e)
    by_mode = np.empty(modes)
    for n in range(count):
        if linear.is_first[n]:
            track.means.fill(0.0)
            track.covariances.fill(0.0)
            for mode in range(modes):
                track.chances[0, mode] = shares[mode]
                for a in range(d):
                    track.covariances[0, mode, a, a] = linear.first_variances[n, a]
        else:
            track = kalman.interact(track, kalman.Modes(switching[n], linear.transitions[n], process_noise[n]))

        for mode in range(modes):
            mean = track.means[0, mode]
            covariance = track.covariances[0, mode]
            if not linear.is_first[n]:
                for a in range(d):
                    mean[a] += linear.offsets[n, mode, a]
            for a in range(e):
                innovation[a] = linear.residuals[n, a]
                for b in range(d):
                    innovation[a] -= linear.jacobians[n, a, b] * mean[b]
            kalman.project_all(covariance, linear.jacobians[n], no_residual, cross, spread)
            by_mode[mode] = kalman.condition(mean, covariance, innovation, cross, spread, noise[n])

        greatest = by_mode.max()
        total = 0.0
        for mode in range(modes):
            track.chances[0, mode] = (track.chances[0, mode] + 1e-300) * np.exp(by_mode[mode] - greatest)
            total += track.chances[0, mode]
        for mode in range(modes):
            track.chances[0, mode] /= total
        log_densities[n] = greatest + np.log(total)
    return log_densities
