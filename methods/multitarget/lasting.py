"""Sensors that look far more often than targets move, and err alike from one look to the next.

A camera at 5 Hz that watches a slow boat gives the same wrong bearing twenty times over. Taken as twenty independent
readings, those would outweigh any other sensor, and each drift of the error would pay for a new track. So a run of such
looks counts as one:

1. The tracks are found in a coarse record, in which a target moves about as far as a reading errs from one scan to the
   next. If another sensor locates targets, a quick one that cannot is left out altogether.
2. All the other detections are attached to those tracks.
3. If their residuals are correlated, the noise of each is multiplied by the length of the run. Targets that are too
   brief for the coarse record are looked for among the detections that are left.

If the residuals are not correlated, the errors do not last, and the whole record is searched as any other.
"""

from dataclasses import replace

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.problems.multitarget import Observations, Parts
from workbench.toolkit import gaussian, kalman
from workbench.toolkit.association import NONE, match_rows, starts_of

from .guessing import with_guesses
from .linked import link, links_suffice
from .links.findings import fitted_values
from .starting import fit_trajectories
from .trajectories.association import Association
from .trajectories.offsets import NO_OFFSETS, fit_offsets
from .trajectories.search import FITS, ITERATIONS, Fit, corrected
from .trajectories.smoothing import Trajectories
from .trajectories.world import World

SHORTEST_RUN = 4  # of looks, that is worth a coarse record
FEWEST_SCANS = 30  # that a sensor keeps in it
CORRELATED = 0.3  # successive residuals; those of independent errors have a correlation of 0 or less


def fit_with_lasting_errors(data: Observations, rounds: int | None) -> Fit | None:
    """None unless some sensor's errors last."""
    runs = _run_lengths(data)
    if runs.max() == 1:
        return None
    tracks = _coarse_tracks(data, runs, rounds)
    if tracks is None:
        return None
    first = World(data, tracks.world.parts)
    tracks = _with_rest_attached(tracks)
    if max(_correlation(tracks, sensor) for sensor in np.flatnonzero(runs > 1).tolist()) < CORRELATED:
        return None

    offsets = NO_OFFSETS
    for _ in range(FITS):
        offsets = fit_offsets(_counted_once(tracks, runs), offsets)
        tracks = _with_rest_attached(Trajectories(corrected(first, first, offsets), tracks.association, 1))
    tracks = Trajectories(tracks.world, _with_brief_tracks(tracks, runs, rounds), 1)
    return Fit(_counted_once(tracks, runs), offsets, runs)


def _run_lengths(data: Observations) -> Ints:
    """(s,) each sensor's looks in the time that a target takes to cross the error of a reading; 1 if those are few."""
    runs = np.ones(len(data.sensors.names), np.int64)
    noise = data.noise()
    if not data.model.target_speed or np.isnan(noise).any():
        return runs
    variances = np.linalg.eigvalsh(noise[:, :2, :2])
    distances = np.linalg.norm(data.points[:, :2] - data.readings.poses[:, :2], axis=1)
    nearness = np.minimum(
        data.sensors.reach[data.sensor] / 2 / (distances + 1e-300), 1
    )  # of a target at half the reach
    errors = np.where(data.readings.located, variances.prod(axis=1) ** 0.25, nearness * variances[:, 0] ** 0.5)
    for sensor in np.unique(data.sensor):
        times = data.scans.times[data.scans.sensor == sensor]
        if len(times) >= SHORTEST_RUN * FEWEST_SCANS:
            looks = np.median(errors[data.sensor == sensor]) / (data.model.target_speed * np.median(np.diff(times)))
            runs[sensor] = min(looks, len(times) / FEWEST_SCANS) if looks >= SHORTEST_RUN else 1
    return runs


def find_tracks(data: Observations, runs: Ints) -> Bools:
    """(s,) whether each sensor has a part in finding the tracks. The others only refine them."""
    locates = np.bincount(data.sensor, data.readings.located, len(runs)) > 0
    return np.asarray(locates | (runs == 1) | ~locates.any())


def _coarse_tracks(data: Observations, runs: Ints, rounds: int | None) -> Trajectories | None:
    """The tracks of the coarse record, as trajectories of the whole one; None if it has none."""
    takes_part = find_tracks(data, runs)
    kept = [np.flatnonzero(data.scans.sensor == sensor)[:: runs[sensor]] for sensor in np.flatnonzero(takes_part)]
    scans = np.sort(np.concatenate(kept))
    rows = np.flatnonzero(np.isin(data.scan, scans))
    coarse = _with_step(data.take_scans(scans), data.step * runs[takes_part].min())

    linked = link(coarse, rounds) if links_suffice(coarse) else None
    if linked is None:
        found = fit_trajectories(coarse, rounds, try_landmarks=True).tracks
        parts = found.world.parts
        association = found.association
    else:
        fitted = fitted_values(linked.solution)
        sensors = [
            values if taking_part else {} for values, taking_part in zip(fitted.sensors, takes_part, strict=True)
        ]
        guessed = with_guesses(data, None).with_values(fitted.model, sensors)
        parts = replace(guessed.parts(), step=coarse.step)
        association = linked.association(World(coarse, parts))
    if np.all(association.track == NONE):
        return None

    world = World(data, parts)
    whole = Association.none(world)
    for array, part in zip(whole, association, strict=True):
        array[rows] = part
    tracks = Trajectories(world, whole, ITERATIONS)
    return _prolonged(tracks) if linked is None and found.world.has_landmarks else tracks


def _prolonged(landmarks: Trajectories) -> Trajectories:
    """The coarse record may lack a landmark's first and last sightings, so each gets as long again to either side."""
    cells = landmarks.cells
    lengths = np.diff(cells.bounds)
    scans_after = len(landmarks.world.data.scans.times) - 1 - cells.scan[cells.lasts]
    margins = np.column_stack([np.minimum(lengths, cells.scan[cells.firsts]), np.minimum(lengths, scans_after)])
    return Trajectories(landmarks.world, landmarks.association, ITERATIONS, margins)


def _with_step(data: Observations, step: float) -> Observations:
    """The same model, with its values for a step restated for another."""
    steps = step / data.step
    model = data.model
    values = {}
    if model.p_survive is not None:
        values["p_survive"] = model.p_survive**steps
    if model.birth_rate is not None:
        values["birth_rate"] = model.birth_rate * steps
    return replace(data.with_values(values), step=step, births=replace(data.births, rate=data.births.rate * steps))


def _with_rest_attached(tracks: Trajectories) -> Trajectories:
    """Each track takes the free detection that fits it best, in each scan of its life in which it has none."""
    world = tracks.world
    data = world.data
    association = tracks.association
    values, noise, _ = world.readings
    for index, sensor in enumerate(world.parts.sensors):
        cells = np.flatnonzero((tracks.cells.detection == NONE) & (data.scans.sensor[tracks.cells.scan] == index))
        scans = tracks.cells.scan[cells]
        models = sensor.linearize(tracks.means[cells], tracks.covariances[cells], data.scans.poses[scans])
        spreads = models.jacobians @ tracks.covariances[cells] @ models.jacobians.mT + models.residuals

        counts = np.diff(data.scans.starts)[scans]
        rows = np.repeat(np.arange(len(cells)), counts)
        columns = np.arange(len(rows)) + np.repeat(data.scans.starts[scans] - counts.cumsum() + counts, counts)
        e = len(sensor.measures)
        errors = kalman.wrap(values[columns, :e] - models.values[rows], sensor.periods)
        p_detect = world.p_detect[index]
        log_odds = gaussian.log_density(errors, spreads[rows] + noise[columns, :e, :e])
        log_odds += np.log(p_detect / (1 - p_detect) / world.clutter[columns])
        log_odds[association.track[columns] != NONE] = -1

        chosen = match_rows(starts_of(rows, 0), columns, log_odds, len(data.points))
        chosen = chosen[chosen != NONE]
        taken = columns[chosen]
        takers = cells[rows[chosen]]
        association.track[taken] = tracks.cells.track[takers]
        association.means[taken] = tracks.means[takers]
        association.covariances[taken] = tracks.covariances[takers]
        association.agility[taken] = tracks.agility[takers]
    return Trajectories(world, association, iterations=1)


def _correlation(tracks: Trajectories, sensor: int) -> float:
    """That of a sensor's successive residuals along the tracks, in the reading that has the most."""
    cells = tracks.cells
    is_its = tracks.world.data.sensor[cells.detection[cells.detected]] == sensor
    residuals = tracks.sensing.residuals[is_its]
    follows = np.diff(cells.track[cells.detected[is_its]]) == 0
    products = np.sum(residuals[1:][follows] * residuals[:-1][follows], axis=0)
    return float(np.max(products / (np.sum(residuals**2, axis=0) + 1e-300)))


def _counted_once(tracks: Trajectories, runs: Ints) -> Trajectories:
    world = tracks.world
    return Trajectories(World(world.data, with_noise_times(world.parts, runs)), tracks.association, ITERATIONS)


def with_noise_times(parts: Parts, factors: Floats | Ints) -> Parts:
    """With each sensor's variances multiplied by its factor."""
    pairs = zip(parts.sensors, factors, strict=True)
    return replace(
        parts, sensors=tuple(replace(sensor, sigmas=sensor.sigmas * factor**0.5) for sensor, factor in pairs)
    )


def _with_brief_tracks(tracks: Trajectories, runs: Ints, rounds: int | None) -> Association:
    """The association with the links among the quick sensors' other detections, each as agile as those were fitted."""
    world = tracks.world
    association = tracks.association
    free = np.flatnonzero((association.track == NONE) & (runs[world.data.sensor] > 1))
    rest = World(world.data.take(free), world.parts)
    linked = link(rest.data, rounds) if len(free) else None
    if linked is None:
        return association

    brief = linked.association(rest)
    is_linked = brief.track != NONE
    brief.track[is_linked] += association.track.max() + 1
    motion = world.parts.motion
    position_noise = motion.move(brief.means[:1], world.parts.step)[1].ravel()[0]
    brief.agility[:] *= linked.solution.values.process_noise[0] * world.parts.step**3 / 3 / (position_noise + 1e-300)
    for array, part in zip(association, brief, strict=True):
        array[free[is_linked]] = part[is_linked]
    return association
