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


def linearize(mission: Mission, track: Floats, labels: Ints, slowness: float) -> Equations:
    """The equations of the labelled arrivals and of the fixes.

    Args:
        mission: The arrivals and the fixes.
        track: (n, 2) about which the ranges are linearized.
        labels: (n, r).
        slowness: The present one, which scales the ranges' slopes.
    """
    (heard, slot), (fixed, axis) = np.nonzero(labels >= 0), np.nonzero(~np.isnan(mission.fixes))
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
    return Equations(times[order], gradients[order], values[order], design[order], order >= len(heard))


def whiten(
    mission: Mission, equations: Equations, columns: Floats, motion: Motion, sigma: float | Floats
) -> tuple[Floats, float]:
    """The standardized innovations (m, c) of each column, and the sum of their log standard deviations.

    Args:
        mission: For the gaps and the fixes.
        equations: From `linearize`.
        columns: (m, c). The first holds measurements, so its filter starts at the prior mean; the others' at zero.
        motion: The model of the track.
        sigma: Of an arrival, or (m,) of each equation's.
    """
    mean, covariance = starting_point(motion, mission.gaps, mission.fixes)
    innovations, variances = columns.copy(), np.where(equations.is_fix, mission.fix_variance, sigma**2)
    state = _State(mean, covariance, np.zeros((STATE, columns.shape[1] - 1)), np.empty(STATE))
    _filter(equations, steps_of(motion, mission.gaps, mission.silent), state, innovations, variances)
    return innovations, float(np.log(variances).sum()) / 2


class _State(NamedTuple):
    mean: Floats  # (4,) for the first column
    covariance: Floats  # (4, 4) for all, since it does not depend on what is measured
    others: Floats  # (4, c - 1) the means for the other columns
    cross: Floats  # (4,) scratch


@lean
def _filter(equations: Equations, steps: DampedSteps, state: _State, columns: Floats, variances: Floats) -> None:
    """Turns `columns` into innovations, and the noise's `variances` into theirs."""
    (mean, covariance, others, cross), now = state, 0
    for m in range(len(columns)):
        while now < equations.times[m]:
            now += 1
            predict_damped(mean, covariance, steps, now)
            for x in range(2):
                for c in range(others.shape[1]):
                    others[x, c] += steps.coast[now] * others[x + 2, c]
                    others[x + 2, c] *= steps.decay[now]
        east, north = equations.gradients[m, 0], equations.gradients[m, 1]
        variances[m] += project(covariance, equations.gradients[m], cross)
        deviation, innovation = math.sqrt(variances[m]), columns[m, 0] - east * mean[0] - north * mean[1]
        correct(mean, covariance, cross, innovation, variances[m])
        columns[m, 0], rest = innovation / deviation, columns[m, 1:]
        for c in range(len(rest)):
            rest[c] = (rest[c] - east * others[0, c] - north * others[1, c]) / deviation
        for a in range(STATE):  # the same gain serves the other columns
            for c in range(len(rest)):
                others[a, c] += cross[a] / deviation * rest[c]
