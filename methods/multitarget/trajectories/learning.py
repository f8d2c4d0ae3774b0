"""New values of the parts, from the smoothed tracks.

A probability or a rate is a ratio of counts, as in the M-step of expectation-maximization. The value that the search
started from adds a few pseudo-counts, which keep a short record from moving it far. Variances have the updates of
`variances`. The motion's noise gets one factor for the position and the velocity, and one for each further entry.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats
from workbench.models import POSE, Box, Detection, Motion, Sensor, clutter_density
from workbench.problems.multitarget import Observations, Parts
from workbench.toolkit import gaussian, kalman, pseudo_counts
from workbench.toolkit.association import NONE

from ..filtering import SUREST
from ..links import tuned
from ..variances import mackay_update, manoeuvre_scales
from .association import Association
from .smoothing import Trajectories
from .world import World

P_DETECTS = 1 / (1 + np.geomspace(99, 1 / SUREST - 1, 120))  # even in their log odds
STEADINESSES = np.append(np.inf, np.geomspace(0.5, 64, 15))
RUNS_EVIDENCE = 3.0  # in logs, that runs of misses must have beyond independent ones
LEAST_PROCESS_NOISE = 0.03  # of its first standard deviation


class Learned(NamedTuple):
    """The new world, and the same association with each detection's new agility."""

    world: World
    association: Association


def learn(tracks: Trajectories, prior: World, least_sigmas: list[Floats]) -> Learned:
    """`prior` is the world that the search started from, and `least_sigmas` a floor under each sensor's noise."""
    if not len(tracks.cells.track):
        return Learned(tracks.world, tracks.association)
    motion, agility = fit_motion(tracks)
    sensors = [fit_noise(tracks, index, least) for index, least in enumerate(least_sigmas)]
    detections = [fit_detection(tracks, index, first) for index, first in enumerate(prior.parts.detections)]
    parts = replace(tracks.world.parts, motion=motion, sensors=tuple(sensors), detections=tuple(detections))
    association = tracks.association._replace(agility=agility)

    data = tracks.world.data
    uniform = prior.data.readings.uniform * clutter_map(data, parts, association)
    data = replace(data, readings=replace(data.readings, uniform=uniform))
    if not prior.has_landmarks:
        parts = fit_birth_and_survival(tracks, parts, prior.parts)
    return Learned(World(data, parts, prior.has_landmarks), association)


def fit_noise(tracks: Trajectories, index: int, least_sigmas: Floats | float = 0.0) -> Sensor:
    """One sensor's. A residual is smaller than the noise, by as much as the track has been drawn towards it."""
    world = tracks.world
    sensor = world.parts.sensors[index]
    e = len(sensor.measures)
    detections = tracks.cells.detection[tracks.cells.detected]
    rows = np.flatnonzero(world.data.sensor[detections] == index)
    cells = tracks.cells.detected[rows]

    variances = sensor.sigmas_at(world.readings.values[detections[rows], :e]) ** 2

    # With S the whole noise and r the smoothed residual, the slope of the log likelihood by S is (u u' - N) / 2.
    whitening = tracks.sensing.whitening[rows]
    chosen = (cells, tracks.likeliest_modes[cells])
    jacobians = tracks.model.jacobians[chosen]
    residuals = tracks.smoothed_residuals()[rows]
    unexplained = np.eye(residuals.shape[1]) - jacobians @ tracks.by_mode.covariances[chosen] @ jacobians.mT
    observed = np.einsum("mab,ma->mb", whitening, residuals)[:, :e] ** 2 * variances
    expected = (whitening.mT @ unexplained @ whitening).diagonal(0, 1, 2)[:, :e] * variances

    is_sensors = np.isclose(world.readings.noise[detections[rows]].diagonal(0, 1, 2)[:, :e], variances, atol=0)
    groups = [key if name in ("x", "y") else name for name, key in zip(sensor.measures, sensor.noise_keys, strict=True)]
    shares_noise = np.equal.outer(groups, groups)
    observed_sums = shares_noise @ np.sum(observed, axis=0, where=is_sensors)
    expected_sums = shares_noise @ np.sum(expected, axis=0, where=is_sensors)
    sigmas = np.sqrt(mackay_update(sensor.sigmas**2, observed_sums, expected_sums))
    return replace(sensor, sigmas=np.maximum(sigmas, least_sigmas))


def fit_motion(tracks: Trajectories) -> tuple[Motion, Floats]:
    """The motion with new factors on its noise and a new target's speed; and (n,) each detection's agility."""
    motion = tracks.world.parts.motion
    cells = tracks.cells
    size = 2 * motion.dimensions if motion.has_velocity else motion.dimensions
    observed, expected = _process_noise_evidence(tracks)
    observed[:, :size] = observed[:, :size].sum(axis=1, keepdims=True)
    expected[:, :size] = expected[:, :size].sum(axis=1, keepdims=True)
    variance_scale = mackay_update(motion.noise_scale**2, observed.sum(axis=0), expected.sum(axis=0))
    noise_scale = np.maximum(np.sqrt(variance_scale), LEAST_PROCESS_NOISE)

    # A link is the cells from one detection to the next.
    link_observed = np.add.reduceat(observed[:, size - 1 :].sum(axis=1) * tracks.agility, cells.detected)
    link_expected = np.add.reduceat(expected[:, size - 1 :].sum(axis=1), cells.detected)
    agility = np.ones(len(tracks.world.data.points))
    agility[cells.detection[cells.detected]] = manoeuvre_scales(
        cells.track[cells.detected], link_observed, link_expected
    )

    spreads = motion.spreads.copy()
    if motion.has_velocity:
        velocities = slice(motion.dimensions, size)
        squares = tracks.means[cells.firsts, velocities] ** 2
        squares += tracks.covariances[cells.firsts].diagonal(0, 1, 2)[:, velocities]
        squares[:, :2] = squares[:, :2].mean(axis=1, keepdims=True)
        spreads[velocities] = pseudo_counts.sigma(
            squares.sum(axis=0), len(squares), prior=spreads[velocities], pseudo_count=1.0
        )
    return replace(motion, noise_scale=noise_scale, spreads=spreads), agility


def _process_noise_evidence(tracks: Trajectories) -> tuple[Floats, Floats]:
    """(c, d) for the move after each cell, each entry's part of r' Q r and of its expectation, the trace of N Q.

    These r and N are those of the disturbance smoother (Koopman, 1993), at the next cell. Each mode counts with its
    probability, and only in the entries that it moves.
    """
    _, vectors, matrices = tracks.from_here
    chances, deviations, covariances = tracks.by_mode
    slopes = np.roll(vectors - np.einsum("ckab,ckb->cka", matrices, deviations), -1, axis=0)
    curvatures = np.roll(matrices - matrices @ covariances @ matrices, -1, axis=0)
    motion = tracks.world.parts.motion
    weights = np.zeros(slopes.shape)
    for number, mode in enumerate(motion.modes):
        moved = np.append(mode.entries, motion.shape_entries)
        weights[:, number, moved] = np.roll(chances[:, number, None], -1, axis=0)
    noise = tracks.model.process_noise
    observed = np.sum(weights * slopes * np.einsum("ckab,ckb->cka", noise, slopes), axis=1)
    expected = np.sum(weights * np.einsum("ckab,ckab->cka", noise, curvatures), axis=1)
    observed[tracks.cells.lasts] = 0
    expected[tracks.cells.lasts] = 0
    return observed, expected


def fit_detection(tracks: Trajectories, index: int, prior: Detection) -> Detection:
    """One sensor's `clutter_rate`; and its `p_detect` and `steadiness`, as the most probable on a grid.

    A track's first and last detections are certain, and do not count.
    """
    data = tracks.world.data
    cells, misses = tracks.miss_runs(index)
    is_detected = tracks.cells.detection[cells] != NONE
    false_count = np.sum(data.sensor == index) - is_detected.sum()
    clutter_rate = (false_count + 1) / max(np.sum(data.scans.sensor == index), 1)

    is_inner = ~np.isin(cells, np.append(tracks.cells.firsts, tracks.cells.lasts))
    run_lengths, run = np.unique(misses[is_inner].round(), return_inverse=True)
    hits = np.bincount(run, is_detected[is_inner], len(run_lengths))
    looks = np.bincount(run, np.where(is_detected, 1, tracks.chances_in_view[cells])[is_inner], len(run_lengths))
    chances = P_DETECTS[:, None, None] / (1 + run_lengths / STEADINESSES[:, None])
    log_posterior = np.log(chances) @ hits + np.log1p(-chances) @ (looks - hits)
    log_prior = prior.p_detect * np.log(P_DETECTS) + (1 - prior.p_detect) * np.log1p(-P_DETECTS)
    log_posterior += tuned.PSEUDO_COUNT * log_prior[:, None]
    log_posterior[:, np.inf > STEADINESSES] -= RUNS_EVIDENCE
    row, column = np.unravel_index(np.argmax(log_posterior), log_posterior.shape)
    return replace(
        prior, p_detect=float(P_DETECTS[row]), steadiness=float(STEADINESSES[column]), clutter_rate=float(clutter_rate)
    )


def fit_birth_and_survival(tracks: Trajectories, parts: Parts, prior: Parts) -> Parts:
    """A track's start is a birth in the region, and its end a death, as far as no other cause explains it."""
    world = tracks.world
    cells = tracks.cells
    times = world.data.scans.times
    still_unseen = np.cumsum(np.log(world.misses) + np.log(world.survival)[:, None], axis=0)

    first_scans = cells.scan[cells.firsts]
    tiles = parts.birth.tile_of(tracks.means[cells.firsts])
    missed_since_start = np.exp(still_unseen[first_scans, tiles]) / world.misses[first_scans, tiles]
    was_present = world.undetected[0, tiles] * missed_since_start / world.undetected[first_scans, tiles]
    births = np.sum((1 - was_present)[tracks.starts_in_region])
    steps = np.ptp(times) / parts.step + 1
    steps_per_birth = min(1 / max(prior.birth.rate, 1e-300), steps)
    rate = pseudo_counts.mean(births, steps, prior=1 / steps_per_birth, pseudo_count=steps_per_birth)

    last_scans = cells.scan[cells.lasts]
    tiles = parts.birth.tile_of(tracks.means[cells.lasts])
    outlasts = np.exp(still_unseen[-1, tiles] - still_unseen[last_scans, tiles]) / world.silence[last_scans, tiles]
    steps_lived = np.sum(times[last_scans] - times[first_scans]) / parts.step
    prior_p_die = 1 - min(prior.p_survive, SUREST)
    p_die = pseudo_counts.mean(np.sum(1 - outlasts), steps_lived, prior=prior_p_die, pseudo_count=2 / prior_p_die)

    starts = tracks.means[cells.firsts[tracks.starts_in_region], : parts.motion.dimensions]
    birth = replace(parts.birth, rate=float(rate)).learned(starts)
    return replace(parts, birth=birth, p_survive=float(max(1 - p_die, tuned.LEAST_SURVIVAL)))


def clutter_map(data: Observations, parts: Parts, association: Association) -> Floats:
    """(n,) the density of the detections that are in no track over an even one, in each sensor's first two readings."""
    density = np.ones(len(data.points))
    for index, (sensor, detection) in enumerate(zip(parts.sensors, parts.detections, strict=True)):
        rows = np.flatnonzero(data.sensor == index)
        values = data.readings.values[rows, : len(sensor.measures)]
        deviations = values - detection.limits.mean(axis=1)
        if "bearing" in sensor.measures:
            deviations[:, sensor.measures.index("bearing")] -= data.readings.poses[rows, POSE.index("heading")]
        places = kalman.wrap(deviations, sensor.periods) / np.diff(detection.limits)[:, 0] + 0.5
        noise = sensor.sigmas / np.diff(detection.limits)[:, 0]
        if places.shape[1] == 1:  # a second reading that says nothing
            places = np.pad(places, [(0, 0), (0, 1)])
            noise = np.append(noise, 1.0)
        density[rows] = clutter_density(places[:, :2], association.track[rows] == NONE, noise[:2])
        if sensor.box is not None and len(rows):
            density[rows] *= _size_ratios(sensor.box, sensor.box.of(values), sensor.box.of(sensor.sigmas))
    return density


def _size_ratios(box: Box, shapes: Floats, noise: Floats) -> Floats:
    """(m,) the density of some boxes' sizes by their own spread, over that by the model's.

    If all boxes have one size, a track gains nothing by predicting it.
    """
    is_size = box.periods == 0
    deviations = shapes[:, is_size] - shapes[:, is_size].mean(axis=0)
    covariance = np.diag(deviations.var(axis=0) + noise[is_size] ** 2)
    stated = gaussian.log_density((shapes - box.usual)[:, is_size], np.diag(box.spreads[is_size] ** 2))
    return np.asarray(np.exp(gaussian.log_density(deviations, covariance) - stated))
