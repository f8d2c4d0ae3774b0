"""New values from the tracks as they stand.

With the links fixed, a probability or a rate is a ratio of counts, as in the M-step of expectation-maximization (EM).
The value that the search started from adds a few pseudo-counts, which keep a short record from moving it far.

Variances have the updates of `variances`.
"""

from dataclasses import replace

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.models import Classes, Scores, class_counts, clutter_density, relative_density
from workbench.problems.multitarget import Observations
from workbench.toolkit import pseudo_counts
from workbench.toolkit.association import NONE

from ..filtering import SUREST
from ..variances import mackay_update, manoeuvre_scales
from . import tuned
from .gaps import log_silences
from .solution import Solution
from .values import Values, noise_variances


def learn(solution: Solution, prior: Values) -> Values:
    """All the values. Each of the `prior` ones counts as much as a few observations."""
    scene = solution.scene
    stated_sigma = scene.data.sensors.sigma[scene.data.sensor[scene.class_examples]]
    least_share = np.where(np.isnan(stated_sigma), tuned.LEAST_NOISE_SHARE, tuned.LEAST_STATED_NOISE_SHARE)
    values = fit_variances(solution, least_share[:, None] * prior.measurement_noise)
    values = fit_detection(solution, prior, values)
    values = fit_birth_and_survival(solution, prior, values)
    return replace(fit_clutter(solution, values), classes=fit_classes(solution))


def fit_classes(solution: Solution) -> Classes | None:
    """Their shares, and how often they are confused along a track."""
    data = solution.scene.data
    if solution.values.classes is None or data.classes is None:
        return None
    track = solution.numbering.track
    counts = class_counts(track, data.classes, track.max() + 1, len(data.class_names))
    is_track = np.bincount(track) > 1
    return Classes.fit(counts[is_track], counts[~is_track].sum(axis=0))


def fit_variances(solution: Solution, least_noise: Floats) -> Values:
    """The solution's values, with new variances of the noise, the motion and the velocity.

    For points, x and y share theirs. `least_noise` (classes, e) is a floor under the measurement noise.
    """
    scene = solution.scene
    values = solution.values
    detections = np.flatnonzero(solution.in_track)
    if not len(detections):
        return values
    sample = detections[:: 1 + len(detections) // tuned.NOISE_SAMPLE_SIZE]
    means, covariances = solution.smoothed(sample, solution.successor[sample], scene.times[sample])
    e = scene.measurements.shape[1]
    noise = values.measurement_noise
    if scene.fixed_noise is None:
        noise = _fit_measurement_noise(solution, sample, means[:, :e], covariances[:, :e, :e])

    v = scene.data.dimensions
    heads, tails = _links_in_order(solution)
    evidence = solution.motion_evidence(heads, tails)
    totals = np.einsum("knx->kx", evidence)  # over the links
    process_totals = totals[:, :v]
    walk_totals = totals[:, v:]
    if not scene.has_boxes:
        process_totals[:, :2] = process_totals[:, :2].sum(axis=1, keepdims=True)
        walk_totals[:, :2] = walk_totals[:, :2].sum(axis=1, keepdims=True)

    return replace(
        values,
        measurement_noise=np.maximum(noise, least_noise),
        process_noise=mackay_update(values.process_noise, *process_totals),
        walk_noise=mackay_update(values.walk_noise, *walk_totals),
        velocity_variance=_fit_velocity_variance(solution, sample, means[:, e:]),
        process_noise_scale=_fit_manoeuvres(solution, heads, tails, evidence[:, :, 0] + evidence[:, :, 1]),
    )


def _links_in_order(solution: Solution) -> tuple[Ints, Ints]:
    """The earlier and the later detection of each link, by track and then by time."""
    order = solution.numbering.order
    heads = order[solution.successor[order] != NONE]
    return heads, solution.successor[heads]


def _fit_measurement_noise(solution: Solution, sample: Ints, means: Floats, covariances: Floats) -> Floats:
    """(classes, e) from the smoothed `means` (m, e) and `covariances` (m, e, e) at a `sample` of the detections."""
    scene = solution.scene
    polar = scene.data.polar
    residuals = solution.terms.measurements[sample] - means
    smoothed_variances = covariances.diagonal(axis1=1, axis2=2).copy()
    if polar.any():
        axes = scene.noise_axes[sample]
        residuals[:, :2] = np.einsum("nab,nb->na", axes, residuals[:, :2])
        smoothed_variances[:, :2] = np.einsum("nab,nbc,nac->na", axes, covariances[:, :2, :2], axes)

    # A residual is smaller than the noise, by as much as the track has been drawn towards its detection.
    variances = noise_variances(scene, solution.values)[sample]
    in_class = scene.noise_class[sample] == np.arange(len(scene.class_examples))[:, None]
    observed = in_class @ (residuals**2 / variances)
    expected = in_class @ (1 - smoothed_variances / variances)
    if not scene.has_boxes:
        isotropic = ~np.any(in_class & polar[sample], axis=1)
        observed[isotropic, :2] = observed[isotropic, :2].sum(axis=1, keepdims=True)
        expected[isotropic, :2] = expected[isotropic, :2].sum(axis=1, keepdims=True)
    return mackay_update(solution.values.measurement_noise, observed, expected)


def _fit_velocity_variance(solution: Solution, sample: Ints, velocities: Floats) -> Floats:
    """(v,) from the smoothed `velocities` (m, v) at a `sample` of the detections. Each track counts once."""
    scene = solution.scene
    track = solution.numbering.track[sample]
    weights = 1 / np.bincount(track)[track]
    squares = weights @ (velocities**2 / scene.variance_scale[sample, : scene.data.dimensions])
    if not scene.has_boxes:
        squares[:2] = squares[:2].mean()
    prior = solution.values.velocity_variance
    return np.asarray(pseudo_counts.mean(squares, weights.sum(), prior=prior, pseudo_count=1.0))


def _fit_manoeuvres(solution: Solution, heads: Ints, tails: Ints, evidence: Floats) -> Floats:
    """(n,) `process_noise_scale`, from the `motion_evidence` (2, links) of x and y together."""
    old_scale = solution.values.process_noise_scale
    track = solution.numbering.track[heads]
    observed = evidence[0] * (old_scale[heads] + old_scale[tails]) / 2
    expected = evidence[1]

    of_link = manoeuvre_scales(track, observed, expected)

    # A detection has the mean of its links'.
    scale = np.ones(len(old_scale))
    scale[tails] = of_link
    is_first = solution.predecessor[heads] == NONE
    scale[heads] = np.where(is_first, of_link, (scale[heads] + of_link) / 2)
    return scale


def fit_detection(solution: Solution, prior: Values, values: Values) -> Values:
    """The `values` with a new `p_detect`, `p_hide` and `hidden_steps`. Each gap is shared between its two causes."""
    scene = solution.scene
    data = scene.data
    gaps = solution.gaps
    heads, tails = _links_in_order(solution)
    link_count = len(heads)
    hits = np.bincount(data.sensor[tails], minlength=len(prior.p_detect))

    # The E-step: the probability that the target was hidden, in each link that skips a scan.
    skips = data.scan[tails] > data.scan[heads] + 1
    heads = heads[skips]
    tails = tails[skips]
    log_either = log_silences(gaps, heads, data.scan[tails])
    log_missed = log_silences(gaps._replace(p_hide=0.0), heads, data.scan[tails]) - gaps.p_hide
    hidden = np.clip(1 - np.exp(log_missed - log_either), 0, 1)

    looks = scene.looks[data.scan[tails]] - scene.looks[data.scan[heads] + 1]
    looks_in_reach = looks * scene.in_reach[heads] * scene.in_reach[tails]
    misses = np.einsum("n,ns->s", 1 - hidden, looks_in_reach)
    steps = (data.times[tails] - data.times[heads]) / data.step

    p_detect = pseudo_counts.mean(hits, hits + misses, prior=prior.p_detect, pseudo_count=tuned.PSEUDO_COUNT)
    p_hide = pseudo_counts.mean(hidden.sum(), link_count, prior=prior.p_hide, pseudo_count=tuned.HIDING_PSEUDO_COUNT)
    hidden_steps = pseudo_counts.mean(
        np.sum(hidden * steps), hidden.sum(), prior=prior.hidden_steps, pseudo_count=tuned.PSEUDO_COUNT
    )
    return replace(
        values,
        p_detect=np.clip(p_detect, 0.01, SUREST),
        p_hide=min(float(p_hide), 0.2),
        hidden_steps=float(hidden_steps),
    )


def fit_birth_and_survival(solution: Solution, prior: Values, values: Values) -> Values:
    """The `values` with a new `initial_targets`, `birth_rate`, `birth_map` and `p_survive`.

    Each start and end of a track is shared among its causes.
    """
    scene = solution.scene
    data = scene.data
    edges = solution.edges
    is_first = solution.in_track & (solution.predecessor == NONE)
    is_last = solution.in_track & (solution.successor == NONE)
    initial_targets = (edges.present_at_start / edges.start)[is_first].sum()
    births = (edges.born_anywhere / edges.start)[is_first].sum()
    deaths = (edges.dies / edges.end)[is_last].sum()
    steps_lived = (data.times[is_last].sum() - data.times[is_first].sum()) / data.step

    # The priors count as one birth, in at most the record's length, and as two deaths.
    steps_per_birth = min(1 / prior.birth_rate, scene.steps)
    birth_rate = pseudo_counts.mean(births, scene.steps, prior=1 / steps_per_birth, pseudo_count=steps_per_birth)
    prior_p_die = 1 - prior.p_survive
    p_die = pseudo_counts.mean(deaths, steps_lived, prior=prior_p_die, pseudo_count=2 / prior_p_die)
    return replace(
        values,
        initial_targets=float(initial_targets + 1),
        birth_rate=float(birth_rate),
        birth_map=relative_density(_places_in_region(data), is_first),
        p_survive=float(np.clip(1 - p_die, tuned.LEAST_SURVIVAL, SUREST)),
    )


def fit_clutter(solution: Solution, values: Values) -> Values:
    """The `values` with the clutter's new rate, map and scores, from the detections that are in no track."""
    scene = solution.scene
    data = scene.data
    is_clutter = ~solution.in_track
    counts = np.bincount(data.sensor[is_clutter], minlength=len(values.clutter_rate))

    clutter_map = np.ones(len(is_clutter))
    for sensor in np.unique(data.sensor):
        of_sensor = data.sensor == sensor
        places, sides = _places_in_view(data, sensor)
        sigmas = np.sqrt(values.measurement_noise[scene.noise_class[of_sensor], :2].mean(axis=0))
        clutter_map[of_sensor] = clutter_density(places, is_clutter[of_sensor], sigmas / sides)

    score_ratios = np.zeros(len(is_clutter))
    if data.scores is not None:
        scores = Scores.fit(data.scores, data.score_groups, solution.in_track.astype(np.float64))
        score_ratios = scores.log_ratios(data.scores, data.score_groups)
    return replace(
        values,
        clutter_rate=(counts + 1) / np.maximum(scene.looks[-1], 1),
        clutter_map=clutter_map,
        score_log_likelihood_ratio=score_ratios,
    )


def _places_in_region(data: Observations) -> Floats:
    """(n, 2) the detections, with the region as the unit square."""
    return np.asarray((data.points[:, :2] - data.region[:2, 0]) / np.ptp(data.region[:2], axis=1))


def _places_in_view(data: Observations, sensor: int) -> tuple[Floats, Floats]:
    """A sensor's detections (m, 2), in a unit square over which its even clutter would spread; and its real sides."""
    of_sensor = data.sensor == sensor
    reach = data.sensors.reach[sensor]
    if data.polar[of_sensor].all():
        east, north = data.sight[of_sensor].T
        ranges = np.hypot(east, north)
        longest = reach if reach < np.inf else ranges.max()
        turns = np.arctan2(east, north) / (2 * np.pi) % 1
        return np.column_stack([ranges / longest, turns]), np.array([longest, 2 * np.pi])
    if 0 < np.pi * reach**2 < np.prod(np.ptp(data.region[:2], axis=1)):
        offsets = data.points[of_sensor, :2] - data.scans.sites[data.scan[of_sensor]]
        return np.asarray(offsets / (2 * reach) + 0.5), np.full(2, 2 * reach)
    return np.asarray(_places_in_region(data)[of_sensor]), np.ptp(data.region[:2], axis=1)
