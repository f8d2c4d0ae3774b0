"""Gating and updating of `Mixtures` under any sensor, once that is linearized.

A sensor reads e numbers, of which some may be angles. There is a linear model for each component of each track, in
their order; where all share one Jacobian and one residual, those may be given once. These are kernels, which check no
shapes.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.compiled import kernel, lean, lean_inline
from ..association.gating import gate_boxes
from ..gaussian import ROOT_TWO_PI, cholesky, whiten
from .kernels import copy_gaussian, shift
from .linearization import Linearization, project_all, wrapped
from .mixtures import MOST_IN_A_GATE, Mixtures


class Readings(NamedTuple):
    """m measurements of one sensor.

    Attributes:
        values: (m, e).
        noise: (m, e, e) of each.
        periods: (e,) for an angle, its period; else 0.
    """

    values: Floats
    noise: Floats
    periods: Floats


@kernel
def gate_readings(tracks: Mixtures, models: Linearization, readings: Readings, limit: float) -> tuple[Ints, Ints]:
    """The rows and columns (pairs,) of each track with the readings in its gate, at most 40.

    Args:
        tracks: The rows: n, with k components.
        models: n k of them, about the components' means.
        readings: The columns.
        limit: The greatest squared Mahalanobis distance, under the component that fits best.
    """
    count, k, d = tracks.means.shape
    e = len(readings.periods)
    spreads = np.empty((count * k, e, e))
    cross = np.empty((e, d))
    for c in range(count * k):
        shared = c % len(models.jacobians)
        covariance = tracks.covariances[c // k, c % k]
        project_all(covariance, models.jacobians[shared], models.residuals[shared], cross, spreads[c])

    centres, reaches = _bounding_boxes(tracks.chances, models.values, spreads, readings, limit)
    places, sources = _places(readings)
    starts, columns = gate_boxes(centres, reaches, places, MOST_IN_A_GATE)

    root = np.empty((e, e))
    innovation = np.empty(e)
    rows = np.empty(len(columns), np.int64)
    last_row = np.full(len(readings.values), -1)  # a box that spans the circle holds a reading twice
    pairs = 0
    for n in range(count):
        for place in columns[starts[n] : starts[n + 1]]:
            m = sources[place]
            for c in range(n * k, (n + 1) * k):
                if last_row[m] == n or tracks.chances[n, c % k] == 0:
                    continue
                for a in range(e):
                    innovation[a] = wrapped(readings.values[m, a] - models.values[c, a], readings.periods[a])
                if _squared_distance(innovation, spreads[c], readings.noise[m], root) <= limit:
                    last_row[m] = n
                    rows[pairs] = n
                    columns[pairs] = m
                    pairs += 1
    return rows[:pairs], columns[:pairs]


@kernel
def update_pairs(
    tracks: Mixtures, rows: Ints, models: Linearization, model_rows: Ints, readings: Readings, columns: Ints
) -> tuple[Floats, Floats, Floats, Floats]:
    """Each pair's track after its reading, as the three arrays of `Mixtures`; and the reading's density (pairs,).

    Args:
        tracks: With k components.
        rows: (pairs,) each pair's track.
        models: In sets of k, about any points.
        model_rows: (pairs,) each pair's set.
        readings: Any number.
        columns: (pairs,) each pair's reading.
    """
    _, k, d = tracks.means.shape
    e = len(readings.periods)
    chances = np.empty((len(rows), k))
    means = np.empty((len(rows), k, d))
    covariances = np.empty((len(rows), k, d, d))
    densities = np.zeros(len(rows))
    cross = np.empty((e, d))
    spread = np.empty((e, e))
    innovation = np.empty(e)
    for pair in range(len(rows)):
        n = rows[pair]
        m = columns[pair]
        for component in range(k):
            c = model_rows[pair] * k + component
            jacobian = models.jacobians[c % len(models.jacobians)]
            mean = means[pair, component]
            covariance = covariances[pair, component]
            copy_gaussian(mean, covariance, tracks.means[n, component], tracks.covariances[n, component])
            for a in range(e):
                innovation[a] = wrapped(readings.values[m, a] - models.values[c, a], readings.periods[a])
                for b in range(d):
                    innovation[a] -= jacobian[a, b] * (mean[b] - models.about[c, b])
            project_all(covariance, jacobian, models.residuals[c % len(models.residuals)], cross, spread)
            log_density = condition(mean, covariance, innovation, cross, spread, readings.noise[m])
            # Where every density underflows, the tiny term leaves the chances as they were.
            chances[pair, component] = tracks.chances[n, component] * (math.exp(log_density) + 1e-300)
            densities[pair] += chances[pair, component]
        for component in range(k):
            chances[pair, component] /= densities[pair]
    return chances, means, covariances, densities


@lean
def condition(
    mean: Floats, covariance: Floats, innovation: Floats, cross: Floats, spread: Floats, noise: Floats
) -> float:
    """A kernel for the Kalman update by e numbers, which returns their log density. It overwrites all but the noise.

    Args:
        mean: (d,) is updated.
        covariance: (d, d) is updated.
        innovation: (e,).
        cross: (e, d) from `project_all`.
        spread: (e, e) likewise.
        noise: (e, e) R.
    """
    e, d = cross.shape
    squared_distance = _squared_distance(innovation, spread, noise, spread)
    normalizer = 1.0
    for a in range(e):  # the whitened numbers are independent, so each is a change of rank one
        for b in range(d):
            for c in range(a):
                cross[a, b] -= spread[a, c] * cross[c, b]
            cross[a, b] /= spread[a, a]
        shift(mean, covariance, cross[a], innovation[a], 1.0)
        normalizer *= ROOT_TWO_PI * spread[a, a]
    return -squared_distance / 2 - math.log(normalizer)


@lean_inline
def _squared_distance(innovation: Floats, spread: Floats, noise: Floats, root: Floats) -> float:
    """It whitens the innovation, and leaves the Cholesky factor of its covariance in `root`."""
    e = len(innovation)
    for a in range(e):
        for b in range(a + 1):
            root[a, b] = spread[a, b] + noise[a, b]
    cholesky(root, root, e)
    return whiten(root, innovation, e)


@kernel
def _bounding_boxes(
    chances: Floats, values: Floats, spreads: Floats, readings: Readings, limit: float
) -> tuple[Floats, Floats]:
    """The centre (n, 2) and half sides (n, 2) of a box around each track's gates, in the first two numbers."""
    count, k = chances.shape
    centres = np.zeros((count, 2))
    reaches = np.ones((count, 2))
    for a in range(min(len(readings.periods), 2)):
        period = readings.periods[a]
        widest_noise = 0.0
        for m in range(len(readings.noise)):
            widest_noise = max(widest_noise, readings.noise[m, a, a])
        for n in range(count):
            centres[n, a] = wrapped(values[n * k + np.argmax(chances[n]), a], period)
            reaches[n, a] = 0.0
            for c in range(n * k, (n + 1) * k):
                if chances[n, c % k] > 0:
                    off_centre = abs(wrapped(values[c, a] - centres[n, a], period))
                    reach = math.sqrt(limit * (spreads[c, a, a] + widest_noise)) + off_centre
                    reaches[n, a] = max(reaches[n, a], reach)
    return centres, reaches


@kernel
def _places(readings: Readings) -> tuple[Floats, Ints]:
    """The first two numbers of each reading, with a copy across the cut of each angle; and whose each place is."""
    count, e = readings.values.shape
    places = np.zeros((4 * count, 2))
    sources = np.empty(4 * count, np.int64)
    for m in range(count):
        sources[m] = m
        for a in range(min(e, 2)):
            places[m, a] = wrapped(readings.values[m, a], readings.periods[a])
    for a in range(min(e, 2)):
        if readings.periods[a] > 0:
            for m in range(count):
                sources[count + m] = sources[m]
                places[count + m, 1 - a] = places[m, 1 - a]
                places[count + m, a] = places[m, a] - math.copysign(readings.periods[a], places[m, a])
            count *= 2
    return places[:count], sources[:count]
