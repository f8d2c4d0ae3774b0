"""The model's values, and the terms that they give each detection.

A `Scene` holds what follows from the data alone, and `Values` all that is learned. `terms_of` turns the two into plain
arrays for the kernels. So the kernels know nothing of sensors, boxes or scores: to change the noise, the clutter or the
births, change what `terms_of` gives each detection.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.models import Classes
from workbench.problems.multitarget import Observations
from workbench.toolkit import kalman
from workbench.toolkit.gaussian import log_density

from . import tuned
from .gaps import Gaps, log_silences
from .messages import Terms

HULL_SIDES = 16


@dataclass(frozen=True)
class Scene:
    """n detections in k scans of s sensors, with e measured numbers, of which the first v have a velocity."""

    data: Observations

    @property
    def has_boxes(self) -> bool:
        return self.data.sizes is not None

    @property
    def threads(self) -> int | None:
        """For `side_by_side`, on tasks that each go over all the detections."""
        return 1 if len(self.measurements) < tuned.DETECTIONS_PER_THREAD else None

    @cached_property
    def times(self) -> Floats:
        """(n,) each detection's own."""
        return self.data.times + self.data.readings.lags

    @cached_property
    def fixed_noise(self) -> Floats | None:
        """(n, e, e) the stated noise of the points, if it has more to it than the two variances that can be learned."""
        if self.data.has_plain_noise or self.has_boxes:
            return None
        noise = self.data.noise()
        return None if np.isnan(noise).any() else noise

    @cached_property
    def measurements(self) -> Floats:
        """(n, e) the position, and for a box the logs of its sizes."""
        if self.data.sizes is None:
            return self.data.points
        return np.column_stack([self.data.points, np.log(self.data.sizes[:, : self.data.dimensions])])

    @cached_property
    def variance_scale(self) -> Floats:
        """(n, e) the factor on each variance: a tall box is near, so it moves and errs by more pixels."""
        scale = np.ones(self.measurements.shape)
        scale[:, :2] = self.data.scale[:, None] ** 2
        return scale

    @cached_property
    def noise_axes(self) -> Floats:
        """(n, 2, 2) rows on which the noise is independent: along and across the line of sight, or else x and y."""
        along = np.where(self.data.polar[:, None], self.data.sight, [1.0, 0.0])
        along /= np.hypot(*along.T)[:, None]
        across = along[:, ::-1] * [-1, 1]
        return np.stack([along, across], axis=1)

    @cached_property
    def score_band(self) -> Ints:
        """(n,) the band of each detection's score, from the lowest. Empty bands get no number."""
        scores = self.data.scores
        if scores is None:
            return np.zeros(len(self.measurements), np.int64)
        bands = np.zeros(len(scores), np.int64)
        levels = np.arange(1, tuned.SCORE_BANDS) / tuned.SCORE_BANDS
        for group in np.unique(self.data.score_groups):
            rows = self.data.score_groups == group
            bands[rows] = np.searchsorted(np.quantile(scores[rows], levels), scores[rows], "right")
        return np.unique(bands, return_inverse=True)[1]

    @cached_property
    def noise_class(self) -> Ints:
        """(n,) detections of one class have one noise: that of their sensor and class, form and band of scores."""
        form = np.where(self.data.polar, 1, 0)
        keys = (2 * self.data.score_groups + form) * tuned.SCORE_BANDS + self.score_band
        return np.unique(keys, return_inverse=True)[1]

    @cached_property
    def class_examples(self) -> Ints:
        """(classes,) a detection of each class of noise."""
        return np.unique(self.noise_class, return_index=True)[1]

    @cached_property
    def in_reach(self) -> Floats:
        """(n, s) 1 if a detection is in a sensor's view, from where that looked last, and else 0.

        A sensor of positions whose reach is not stated is not known to see beyond the convex hull of its detections.
        """
        data = self.data
        in_reach = np.ones((len(data.points), len(data.sensors.names)))
        for sensor, view in enumerate(data.sensors.views):
            scans = np.flatnonzero(data.scans.sensor == sensor)
            if len(scans) and not view.sees_everything:
                latest = np.maximum(np.searchsorted(scans, data.scan, "right") - 1, 0)
                in_reach[:, sensor] = view.in_view(data.points, data.scans.poses[scans[latest]])
            is_apparent = view.max_range < np.inf and "max_range" not in data.sensors.stated[sensor]
            if is_apparent and data.sensors.measures[sensor][0] == "x":
                in_reach[:, sensor] *= _are_within_hull(data.points, data.points[data.sensor == sensor])
        in_reach[np.arange(len(in_reach)), data.sensor] = 1  # though its noise may put it just outside
        return in_reach

    @cached_property
    def looks(self) -> Floats:
        """(k + 1, s) each sensor's number of scans before each scan."""
        is_its_scan = self.data.scans.sensor[:, None] == np.arange(len(self.data.sensors.names))
        return np.pad(is_its_scan.cumsum(axis=0, dtype=np.float64), [(1, 0), (0, 0)])

    @property
    def steps(self) -> float:
        """The record's length."""
        return float(np.ptp(self.data.scans.times) / self.data.step + 1)

    def size_log_density(self, noise: Floats) -> Floats:
        """(n,) that of a box's sizes, for a new target and for clutter alike: a Gaussian for each sensor and class.

        It is no narrower than the `noise` (n, e, e), so sizes that never differ say nothing.
        """
        log_densities = np.zeros(len(self.measurements))
        if not self.has_boxes:
            return log_densities
        d = self.data.dimensions
        groups = self.data.score_groups
        for group in np.unique(groups):
            rows = groups == group
            deviations = self.measurements[rows, d:] - self.measurements[rows, d:].mean(axis=0)
            scatter = deviations.T @ deviations / len(deviations)
            least = noise[rows, d:, d:].mean(axis=0)
            log_densities[rows] = log_density(deviations, scatter + least)
        return log_densities


def _are_within_hull(points: Floats, corners: Floats) -> Bools:
    """(n,) in x and y. The hull is taken as the least polygon about the `corners` whose sides face fixed directions."""
    angles = np.linspace(0, 2 * np.pi, HULL_SIDES, endpoint=False)
    directions = np.array([np.cos(angles), np.sin(angles)])
    limits = np.max(corners[:, :2] @ directions, axis=0, initial=-np.inf)
    return np.asarray(np.all(points[:, :2] @ directions <= limits, axis=1))


@dataclass(frozen=True)
class Values:
    """All that is learned. Variances are for a box of the usual height.

    Attributes:
        measurement_noise: (classes, e) the variance on each axis; for a range and a bearing, of those.
        process_noise: (v,) sigma_a squared.
        walk_noise: (e,) the variance that a position gains in a unit of time, besides.
        velocity_variance: (v,) of a new target.
        p_detect: (s,) of a target that is not hidden.
        clutter_rate: (s,).
        p_survive: A step.
        birth_rate: A step, apart from those of `births.csv`.
        initial_targets: Their number at the start.
        p_hide: The probability of being hidden after a detection.
        hidden_steps: For how long, on average.
        clutter_map: (n,) the clutter's density at each detection, over a uniform one.
        birth_map: (n,) the same for births.
        score_log_likelihood_ratio: (n,) of each detection's score, for a target against clutter.
        process_noise_scale: (n,) a factor on `process_noise` there, which is large in a manoeuvre.
        classes: Their model, if the detections have several.
    """

    measurement_noise: Floats
    process_noise: Floats
    walk_noise: Floats
    velocity_variance: Floats
    p_detect: Floats
    clutter_rate: Floats
    p_survive: float
    birth_rate: float
    initial_targets: float
    p_hide: float
    hidden_steps: float
    clutter_map: Floats
    birth_map: Floats
    score_log_likelihood_ratio: Floats
    process_noise_scale: Floats
    classes: Classes | None = None


class Edges(NamedTuple):
    """The weights (n,) of the ways for a track to start at each detection, and to end there."""

    present_at_start: Floats
    born_anywhere: Floats
    born_at_place: Floats  # of `births.csv`
    present_at_end: Floats
    dies: Floats

    @property
    def start(self) -> Floats:
        return self.present_at_start + self.born_anywhere + self.born_at_place

    @property
    def end(self) -> Floats:
        return self.present_at_end + self.dies


def terms_of(scene: Scene, values: Values) -> tuple[Terms, Gaps, Edges]:
    """The model at each detection, between two of them, and at the ends of a track."""
    data = scene.data
    noise = _noise_covariances(scene, values)
    gaps = _gaps_of(scene, values)
    edges = edge_weights(scene, values, gaps, noise)

    clutter_intensity = values.clutter_rate[data.sensor] * data.uniform * values.clutter_map
    log_odds = np.log(values.p_detect[data.sensor] / clutter_intensity)
    size_log_density = scene.size_log_density(noise)
    log_odds = log_odds + values.score_log_likelihood_ratio - size_log_density

    velocity_scale = scene.variance_scale[:, : data.dimensions]
    half_prior_variance = 2 * values.velocity_variance * velocity_scale
    edge_log_weights = np.log([edges.start, edges.end]) + velocity_log_normalizer(half_prior_variance)
    edge_log_weights[0] += size_log_density

    terms = Terms(
        times=scene.times,
        measurements=np.ascontiguousarray(scene.measurements),
        measurement_noise=noise,
        process_noise=values.process_noise * velocity_scale * values.process_noise_scale[:, None],
        walk_noise=values.walk_noise * scene.variance_scale,
        half_prior_variance=half_prior_variance,
        detection_log_odds=log_odds,
        edge_log_weights=edge_log_weights,
        correlated=bool(data.polar.any()) or scene.fixed_noise is not None,
        class_shares=np.zeros(0) if values.classes is None else values.classes.of_targets,
        class_ratios=_class_ratios(data, values.classes),
    )
    return terms, gaps, edges


def _class_ratios(data: Observations, classes: Classes | None) -> Floats:
    if classes is None or data.classes is None:
        return np.zeros((len(data.points), 0))
    return np.exp(classes.log_ratios(data.classes))


def noise_variances(scene: Scene, values: Values) -> Floats:
    """(n, e) of each measurement, along `scene.noise_axes`."""
    variances = values.measurement_noise[scene.noise_class] * scene.variance_scale
    polar = scene.data.polar
    if polar.any():  # as `Observations.noise` has it
        squared_ranges = np.sum(scene.data.sight[polar] ** 2, axis=1)
        bearing_variances = variances[polar, 1]
        variances[polar, 0] += 1.5 * squared_ranges * bearing_variances**2
        variances[polar, 1] = squared_ranges * bearing_variances
    return np.asarray(variances)


def _noise_covariances(scene: Scene, values: Values) -> Floats:
    """(n, e, e) of each measurement, in x and y."""
    if scene.fixed_noise is not None:
        return scene.fixed_noise
    n, e = scene.measurements.shape
    diagonal = np.arange(e)
    noise = np.zeros((n, e, e))
    noise[:, diagonal, diagonal] = noise_variances(scene, values)
    if scene.data.polar.any():
        noise[:, :2, :2] = scene.noise_axes.mT @ noise[:, :2, :2] @ scene.noise_axes
    return noise


def _gaps_of(scene: Scene, values: Values) -> Gaps:
    data = scene.data
    return Gaps(
        scan=data.scan,
        times=np.pad(data.scans.times, 1, "edge"),
        log_misses=scene.looks * np.log1p(-values.p_detect),
        in_reach=scene.in_reach,
        death_rate=-np.log(values.p_survive) / data.step,
        p_hide=values.p_hide,
        return_rate=1 / (values.hidden_steps * data.step),
        interval=data.step * scene.steps / len(data.scans.times),
    )


def velocity_log_normalizer(half_prior_variance: Floats) -> Floats:
    """(n,) half the log of the constant which makes the two halves of the velocity's prior one density."""
    quarters = np.full(half_prior_variance.shape[1], 1 / 4)  # a product is faster than a sum over so short an axis
    return np.asarray(np.log(4 * np.pi * half_prior_variance) @ quarters)


def edge_weights(scene: Scene, values: Values, gaps: Gaps, noise: Floats) -> Edges:
    """The weights of starts and ends, given each detection's `noise` (n, e, e)."""
    data = scene.data
    n, d = data.points.shape
    detections = np.arange(n)
    unseen_since_start = np.exp(log_silences(gaps, detections, np.full(n, -1)))
    unseen_until_end = np.exp(log_silences(gaps, detections, np.full(n, len(data.scans.times))))

    # A birth may be some steps before the first detection, and a death some after the last: two geometric series.
    p_miss = np.exp(scene.in_reach @ gaps.log_misses[-1] / scene.steps)  # by all the sensors, in a step
    p_die = 1 - values.p_survive
    missed_steps = 1 / (1 - values.p_survive * p_miss)
    hidden_steps = values.p_hide / (1 / values.hidden_steps + p_die)
    unseen_steps = missed_steps + hidden_steps

    place_intensity = _intensity_of_places(data, noise[:, :d, :d])
    return Edges(
        present_at_start=values.initial_targets * unseen_since_start / data.volume,
        born_anywhere=unseen_steps * values.birth_rate * values.birth_map / data.volume,
        born_at_place=unseen_steps * place_intensity,
        present_at_end=unseen_until_end,
        dies=unseen_steps * p_die * (1 - unseen_until_end),
    )


def _intensity_of_places(data: Observations, noise: Floats) -> Floats:
    """(n,) that of the first detections of targets that are born at the places of `births.csv`."""
    count = len(noise)
    births = data.births
    if not len(births.rate):
        return np.zeros(count)
    detections = kalman.Mixtures(np.ones((count, 1)), data.points[:, None].copy(), noise[:, None].copy())
    spreads = births.sigma[:, None, None] ** 2 * np.eye(data.dimensions)
    rows, places, densities = kalman.gate_mixtures(
        detections, np.ascontiguousarray(births.points), spreads, tuned.GATE**2
    )
    return np.bincount(rows, births.rate[places] * densities, count).astype(np.float64)
