"""How sure each event is: its posterior's centre and spread, and any second solution.

The posterior starts as the Gaussian of the least-squares fit. That is too simple in height, where an event has a
mirror image, and in range far outside the array, where the tail is long. There `profiles` integrates it.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.compiled import side_by_side
from workbench.toolkit import gaussian, kalman

from . import tuned
from .events import STATE, Events, Rivals, X, Y, Z, take
from .mirrors import in_batches, with_mirrors
from .profiles import Axes, Fits, Profiles, profile
from .residuals import Residuals
from .scene import Scene


class Posterior(NamedTuple):
    """The posterior of e events, given the calibration."""

    states: Floats  # (e, 4)
    covariances: Floats  # (e, 4, 4) the second moments about those
    radii: Floats  # (e,) that hold 95% where the covariance does not tell, and otherwise NaN
    bearing_sds: Floats  # (e,) in radians
    margins: Floats  # (e,) the log odds by which each beats its best other solution; infinite if there is none
    mirrors: Floats  # (e, 3) the x, y and z of that

    @property
    def ambiguous(self) -> Bools:
        """(e,) whether the other solution is likely enough to count."""
        return self.margins < tuned.AMBIGUOUS_MARGIN


def posterior_of(
    scene: Scene, events: Events, rivals: Rivals, residuals: Residuals, height_spreads: Floats, inflation: float
) -> Posterior:
    """The events' posterior.

    Args:
        scene: The arrivals and the model.
        events: The selected ones.
        rivals: Those that the selection met.
        residuals: The events'.
        height_spreads: As for `profiles.profile`.
        inflation: What the log odds against a mirror image in height are divided by.
    """
    residuals = allowing_for_sigma(residuals)
    covariances = residuals.covariances()
    rivals = with_mirrors(scene, events, residuals.predicted, covariances, rivals)
    posterior = Posterior(
        states=events.states.copy(),
        covariances=covariances.copy(),
        radii=np.full(events.size, np.nan),
        bearing_sds=bearing_sds(events.states, covariances),
        margins=rivals.margins,
        mirrors=np.column_stack([rivals.places, events.states[:, Z]]),
    )
    fits = Fits(events.states, scene.times[events.picks] - residuals.biases, residuals.weights)

    # Each batch writes only its own rows of the posterior.
    def integrate_heights(rows: Ints) -> None:
        profiles = profile(scene, take(fits, rows), _vertical_axes(scene, len(rows)), height_spreads)
        _summarize_heights(posterior, rows, profiles, inflation)

    def integrate_ranges(rows: Ints) -> None:
        profiles = profile(scene, take(fits, rows), take(radial_axes, rows), height_spreads)
        _summarize_ranges(posterior, rows, profiles)

    if scene.heights.spread > 0:
        side_by_side(integrate_heights, in_batches(np.arange(events.size)))
    radial_axes, loose = _radial_axes(scene, events, covariances)
    side_by_side(integrate_ranges, in_batches(np.flatnonzero(loose)))
    return posterior


def allowing_for_sigma(residuals: Residuals) -> Residuals:
    """The residuals, with weights that allow for sigma being an estimate."""
    spare_arrivals = max(residuals.heard.sum() - residuals.leverages().sum(), 0)
    return residuals._replace(weights=residuals.weights / _variance_inflation(spare_arrivals))


def _variance_inflation(spare_arrivals: float) -> float:
    """The factor on an event's covariance that allows for sigma being an estimate, from so many spare arrivals.

    It is the 95% quantile of a squared radius under the bivariate Student's t, over that under the Gaussian. That is
    exact for Gaussian noise, and an approximation for any other. It tends to 1 in a long recording.
    """
    degrees_of_freedom = tuned.SIGMA_PSEUDO_COUNT + spare_arrivals
    student_quantile = degrees_of_freedom * (0.05 ** (-2 / degrees_of_freedom) - 1)
    gaussian_quantile = -2 * math.log(0.05)
    return float(student_quantile / gaussian_quantile)


def bearing_sds(states: Floats, covariances: Floats) -> Floats:
    """(e,) the standard deviations of the bearings from the array's centre, to first order and at most uniform's."""
    squared_ranges = np.sum(states[:, :2] ** 2, axis=1, keepdims=True) + 1e-100
    jacobians = np.column_stack([states[:, Y], -states[:, X]]) / squared_ranges
    return np.sqrt(np.minimum(quadratic_forms(jacobians, covariances[:, :2, :2]), np.pi**2 / 3))


def quadratic_forms(vectors: Floats, matrices: Floats) -> Floats:
    """(e,) v' M v, for each of the `vectors` (e, d) with its one of the `matrices` (e, d, d)."""
    return np.asarray(np.einsum("ei,eij,ej->e", vectors, matrices, vectors))


def _vertical_axes(scene: Scene, count: int) -> Axes:
    low = scene.heights.low
    high = scene.heights.high
    if not scene.heights.bounded:
        low = scene.sites[0, 2] - tuned.FURTHEST_RADII * scene.radius
        high = scene.sites[0, 2] + tuned.FURTHEST_RADII * scene.radius
    directions = np.zeros((count, STATE))
    directions[:, Z] = 1
    return Axes(directions, np.full(count, low), np.full(count, high), np.zeros(count))


def _radial_axes(scene: Scene, events: Events, covariances: Floats) -> tuple[Axes, Bools]:
    """Each event's axis away from its sensors, and (e,) whether it is outside them with a loosely known range."""
    heard = events.heard
    places = scene.sites[:, :2]
    centres = heard @ places / heard.sum(axis=1, keepdims=True)
    array_radii = np.max(heard * np.linalg.norm(places - centres[:, None], axis=-1), axis=1)

    offsets = events.states[:, :2] - centres
    distances = np.linalg.norm(offsets, axis=1) + 1e-100
    directions = np.zeros((events.size, STATE))
    directions[:, :2] = offsets / distances[:, None]
    origins = np.sum(directions[:, :2] * centres, axis=1)

    # Other sensors did not hear an event that has a hearing range, so it is not far beyond that.
    furthest = np.minimum(tuned.FURTHEST_RADII * scene.radius, 2 * events.ranges)
    axes = Axes(directions, origins + array_radii / 2, origins + np.maximum(furthest, distances), origins)
    loose = quadratic_forms(directions, covariances) > (tuned.LOOSE_RANGE * distances) ** 2
    return axes, loose & (distances > array_radii)


def _summarize_heights(posterior: Posterior, rows: Ints, profiles: Profiles, inflation: float) -> None:
    """Write these rows. The estimate is the mean of the heaviest mode, and the next heaviest is its mirror image."""
    mode_numbers = np.arange(profiles.modes.max() + 2)  # with an empty one, so that there is always a second
    in_mode = profiles.modes[:, None] == mode_numbers[:, None]
    mode_weights = profiles.weights[:, None] * in_mode  # (e, modes, k)
    heaviest_two = np.argsort(-mode_weights.sum(axis=2), axis=1)[:, :2]
    mode_weights = np.take_along_axis(mode_weights, heaviest_two[..., None], axis=1)

    masses = mode_weights.sum(axis=2) + 1e-300
    means = mode_weights @ profiles.states / masses[..., None]
    best = means[:, 0]
    second = means[:, 1]
    has_second = masses[:, 1] > 1e-300
    margins = np.where(has_second, np.log(masses[:, 0] / masses[:, 1]) / inflation, np.inf)

    _, covariances = gaussian.moments(profiles.states, profiles.weights, profiles.covariances, about=best)
    mirror_gaps = np.where(margins < tuned.AMBIGUOUS_MARGIN, best[:, Z] - second[:, Z], 0.0)
    covariances[:, Z, Z] = np.maximum(covariances[:, Z, Z], (mirror_gaps / tuned.MIRROR_DEVIATIONS) ** 2)
    posterior.states[rows] = best
    posterior.covariances[rows] = covariances

    stronger = margins < posterior.margins[rows]
    posterior.margins[rows[stronger]] = margins[stronger]
    posterior.mirrors[rows[stronger]] = second[stronger][:, [X, Y, Z]]


def _summarize_ranges(posterior: Posterior, rows: Ints, profiles: Profiles) -> None:
    """Write these rows. The estimate is the median, since the tail is long. The height stays as it was."""
    shares = _median_shares(profiles.weights)
    medians = np.einsum("ek,eki->ei", shares, profiles.states)
    _, covariances = gaussian.moments(profiles.states, profiles.weights, profiles.covariances, about=medians)

    radii_across = kalman.radius95(np.einsum("ek,ekij->eij", shares, profiles.covariances))
    distances = np.linalg.norm(profiles.states[..., :2] - medians[:, None, :2], axis=-1)
    for e, row in enumerate(rows):
        radius_along = _weighted_quantile(distances[e], profiles.weights[e], 0.95)
        posterior.radii[row] = np.hypot(radius_along, radii_across[e])

    medians[:, Z] = posterior.states[rows, Z]
    covariances[:, Z, Z] = posterior.covariances[rows, Z, Z]
    posterior.states[rows] = medians
    posterior.covariances[rows] = covariances


def _median_shares(weights: Floats) -> Floats:
    """(e, k) the shares of the nodes that interpolate the median. They are 0 but for the two on either side of it."""
    cumulative = np.cumsum(weights, axis=1) - weights / 2
    covered = (0.5 - cumulative[:, :-1]) / (np.diff(cumulative) + 1e-300)  # of each gap, on the way to the median
    return -np.diff(np.clip(covered, 0, 1), prepend=1, append=0)


def _weighted_quantile(values: Floats, weights: Floats, level: float) -> float:
    """By interpolation, with half of each value's weight on either side of it."""
    order = np.argsort(values)
    order = order[weights[order] > 0]
    cumulative = np.cumsum(weights[order]) - weights[order] / 2
    return float(np.interp(level, cumulative, values[order]))
