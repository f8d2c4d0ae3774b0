"""With the labels known and the ranges linearized about a track, the model is linear and Gaussian.

One Kalman filter then integrates the track out. Run on the residuals, it gives the likelihood of the noise and
the motion; run also on the columns through which the calibration enters, it gives the calibration's likelihood.
Drawing these with the track integrated out matters: given a track, they could move only as far as it allows.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.compiled import lean
from workbench.toolkit.kalman import DampedSteps, correct, predict_damped, project

from .mission import FLOAT_DRIFT, OFFSETS, SLOWNESS, Mission, by_beacon
from .motion import STATE, Motion, starting_point, steps_of


class Equations(NamedTuple):
    """values = gradients . position + design . calibration + noise, in order of time; a fix gives two."""

    times: Ints  # (m,)
    gradients: Floats  # (m, 2)
    values: Floats  # (m,)
    design: Floats  # (m, 2 + 3 s)
    is_fix: Bools  # (m,)
    beacons: Ints  # (m,) 0 for a fix
    leaps: Floats  # (n,) a further variance of the move up to each time


def linearize(mission: Mission, track: Floats, labels: Ints, slowness: float, leaps: Floats) -> Equations:
    """The equations of the labelled arrivals and of the fixes.

    Args:
        mission: The arrivals and the fixes.
        track: (n, 2) about which the ranges are linearized.
        labels: (n, r).
        slowness: The present one, which scales the ranges' slopes.
        leaps: (n,) from `motion.leaps_of`.
    """
    (heard, slot) = np.nonzero(labels >= 0)
    (fixed, axis) = np.nonzero(~np.isnan(mission.fixes))
    beacon = labels[heard, slot]
    beacons = len(mission.sent)
    rows = np.arange(len(heard))
    level, gradients = mission.sites.linearize(beacon, track[heard])
    ranges = np.hypot(level, mission.rises[heard, beacon])
    gradients *= ((1 + slowness) * level / (ranges + 1e-300))[:, None]
    values = mission.arrivals[heard, slot] - mission.sent[beacon] - ranges + np.sum(gradients * track[heard], axis=1)
    design = np.zeros((len(heard) + len(fixed), OFFSETS + 3 * beacons))
    offset, drift, path = by_beacon(np.arange(design.shape[1]))
    design[rows, SLOWNESS] = design[rows, path[beacon]] = ranges
    design[rows, offset[beacon]] = 1.0
    design[rows, FLOAT_DRIFT] = design[rows, drift[beacon]] = mission.elapsed[heard]
    times = np.concatenate([heard, fixed])
    order = np.argsort(times, kind="stable")
    gradients = np.concatenate([gradients, np.eye(2)[axis]])
    values = np.concatenate([values, mission.fixes[fixed, axis]])
    beacon = np.concatenate([beacon, np.zeros_like(fixed)])
    ordered = times[order], gradients[order], values[order], design[order], order >= len(heard), beacon[order]
    return Equations(*ordered, leaps)


class Whitening(NamedTuple):
    """The filter of some equations. Its gains do not depend on what is measured, so they serve any column."""

    equations: Equations
    steps: DampedSteps
    gains: Floats  # (m, 4)
    deviations: Floats  # (m,) of the innovations
    innovations: Floats  # (m,) of the measurements, standardized

    @property
    def log_likelihood(self) -> float:
        return float(-self.innovations @ self.innovations / 2 - np.log(self.deviations).sum())

    def apply(self, columns: Floats) -> Floats:
        """The standardized innovations (m, c) of columns of a design, whose filters start at zero."""
        columns = columns.copy()
        times = self.equations.times
        gradients = self.equations.gradients
        means = np.zeros((STATE, columns.shape[1]))
        _apply(times, gradients, self.steps.coast, self.steps.decay, self.gains, self.deviations, means, columns)
        return columns


def whiten(mission: Mission, equations: Equations, values: Floats, motion: Motion, sigma: float | Floats) -> Whitening:
    """Filter the equations.

    Args:
        mission: For the gaps and the fixes.
        equations: From `linearize`.
        values: (m,) their measurements, less whatever is known of the calibration.
        motion: The model of the track.
        sigma: Of an arrival, or (m,) of each equation's.
    """
    mean, covariance = starting_point(motion, mission.gaps, mission.fixes)
    steps = steps_of(motion, mission.gaps, mission.silent)
    steps.position_noise[:] += equations.leaps
    noise = np.where(equations.is_fix, mission.fix_variance, sigma**2)
    whitening = Whitening(equations, steps, np.empty((len(values), STATE)), noise, values.copy())
    _filter(equations.times, equations.gradients, *whitening[1:], mean, covariance)
    return whitening


@lean
def _filter(
    times: Ints,
    gradients: Floats,
    steps: DampedSteps,
    gains: Floats,
    deviations: Floats,
    innovations: Floats,
    mean: Floats,
    covariance: Floats,
) -> None:
    """At first `deviations` has the noise's variances, and `innovations` the measurements."""
    now = 0
    for m in range(len(gains)):
        while now < times[m]:
            now += 1
            predict_damped(mean, covariance, steps, now)
        variance = deviations[m] + project(covariance, gradients[m], gains[m])
        innovation = innovations[m] - gradients[m, 0] * mean[0] - gradients[m, 1] * mean[1]
        correct(mean, covariance, gains[m], innovation, variance)
        deviations[m] = math.sqrt(variance)
        innovations[m] = innovation / deviations[m]
        for a in range(STATE):
            gains[m, a] /= variance


@lean
def _apply(
    times: Ints,
    gradients: Floats,
    coast: Floats,
    decay: Floats,
    gains: Floats,
    deviations: Floats,
    means: Floats,
    columns: Floats,
) -> None:
    now = 0
    for m in range(len(columns)):
        while now < times[m]:
            now += 1
            for x in range(2):
                for c in range(means.shape[1]):
                    means[x, c] += coast[now] * means[x + 2, c]
                    means[x + 2, c] *= decay[now]
        east = gradients[m, 0]
        north = gradients[m, 1]
        row = columns[m]
        for c in range(len(row)):
            row[c] = (row[c] - east * means[0, c] - north * means[1, c]) / deviations[m]
        for a in range(STATE):
            for c in range(len(row)):
                means[a, c] += gains[m, a] * deviations[m] * row[c]
