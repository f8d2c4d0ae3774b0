"""A plain unscented labeled multi-Bernoulli filter, as a rival. It is a plugin: `--plugin benchmarks/plain_lmb.py`.

After Reuter, Vo, Vo and Dietmayer, "The labeled multi-Bernoulli filter" (2014). Each track has a label, a probability
of existence and a Gaussian mixture. The marginals of the association come from belief propagation, and not from ranked
assignments. Births are static at the dataset's places, and in the region they follow the last scan's free detections.

It takes the dataset's `Motion.move`, `Sensor.read` and values. It shares no filtering code with the methods.
"""

from dataclasses import dataclass
from itertools import count

import numpy as np

import workbench

SUREST = 0.999  # the most that p_detect is taken to be
LIGHTEST = 1e-3  # a component's least weight in its track


@dataclass
class Track:
    label: int
    existence: float
    weights: np.ndarray  # (c,)
    means: np.ndarray  # (c, d)
    covariances: np.ndarray  # (c, d, d)


def wrap(differences, periods):
    return np.where(periods > 0, (differences + 180) % 360 - 180, differences)


def unscented(function, means, covariances, periods):
    """The mean, covariance and cross-covariance of a function of each Gaussian: alpha 1, beta 2 and kappa 2."""
    n, d = means.shape
    variances, axes = np.linalg.eigh(covariances)
    steps = (axes * np.sqrt((d + 2) * np.maximum(variances, 0))[:, None]).mT
    offsets = np.concatenate([np.zeros((n, 1, d)), steps, -steps], axis=1)
    weights = np.append(2, np.full(2 * d, 0.5)) / (d + 2)
    values = function((means[:, None] + offsets).reshape(-1, d)).reshape(n, 2 * d + 1, -1)

    from_centre = wrap(values - values[:, :1], periods)
    shift = weights @ from_centre
    deviations = from_centre - shift[:, None]
    weights[0] += 2
    weighted = weights[:, None] * deviations
    return values[:, 0] + shift, deviations.mT @ weighted, offsets.mT @ weighted


def predict(track, motion, gap, survival):
    noise = motion.move(track.means, gap)[1]
    means, spread, _ = unscented(lambda states: motion.move(states, gap)[0], track.means, track.covariances, 0)
    return Track(track.label, survival * track.existence, track.weights, means, spread + noise)


def update(means, covariances, read, readings, noise, periods):
    """Each of c Gaussians with each of m readings: likelihoods (c, m), means (c, m, d) and covariances (c, d, d)."""
    expected, spread, cross = unscented(read, means, covariances, periods)
    spread = spread + noise
    inverse = np.linalg.inv(spread)
    gains = cross @ inverse
    innovations = wrap(readings - expected[:, None], periods)
    distances = np.sum(innovations @ inverse * innovations, axis=2)
    likelihoods = np.exp(-distances / 2) / np.sqrt(np.linalg.det(2 * np.pi * spread))[:, None]
    return likelihoods, means[:, None] + innovations @ gains.mT, covariances - gains @ cross.mT


def marginals(ratios):
    """(n, m) the chance that a track made a detection, from the weights of that over its making none."""
    to_tracks = np.ones(ratios.shape)
    for _ in range(200):
        weighted = ratios * to_tracks
        to_detections = ratios / np.maximum(1 + weighted.sum(axis=1, keepdims=True) - weighted, 1)
        before = to_tracks
        to_tracks = 1 / np.maximum(1 + to_detections.sum(axis=0) - to_detections, 1)
        if np.allclose(before, to_tracks, rtol=1e-4, atol=0):
            break
    weighted = ratios * to_tracks
    return weighted / (1 + weighted.sum(axis=1, keepdims=True))


def moments(weights, means, covariances):
    weights = weights / weights.sum()
    mean = weights @ means
    offsets = means - mean
    return mean, np.tensordot(weights, covariances, 1) + offsets.T @ (weights[:, None] * offsets)


def reduced(label, existence, weights, means, covariances, most):
    """Light components are dropped, and those within one standard deviation of a heavier one are merged into it."""
    weights = weights / weights.sum()
    waiting = np.argsort(-weights)
    waiting = waiting[weights[waiting] >= min(LIGHTEST, weights.max())]
    kept = []
    while len(waiting) and len(kept) < most:
        offsets = means[waiting] - means[waiting[0]]
        is_near = np.sum(offsets @ np.linalg.pinv(covariances[waiting[0]], hermitian=True) * offsets, axis=1) <= 1
        near = waiting[is_near]
        kept.append((weights[near].sum(), *moments(weights[near], means[near], covariances[near])))
        waiting = waiting[~is_near]
    weights, means, covariances = map(np.array, zip(*kept, strict=True))
    return Track(label, existence, weights / weights.sum(), means, covariances)


def update_all(tracks, data, parts, scan, prune, most):
    """The tracks after a scan, and the chance (m,) that each of its detections is none of theirs."""
    sensor = parts.sensors[data.scans.sensor[scan]]
    view = parts.detections[data.scans.sensor[scan]]
    pose = data.scans.poses[scan]
    rows = slice(data.scans.starts[scan], data.scans.starts[scan + 1])
    readings = data.readings.values[rows, : len(sensor.measures)]
    clutter = max(view.clutter_rate, 1e-3) * data.readings.uniform[rows]

    outcomes = []
    ratios = np.zeros((len(tracks), len(readings)))
    for n, track in enumerate(tracks):
        p_detect = min(view.p_detect, SUREST) * view.in_view(track.means, pose)
        likelihoods, means, covariances = update(
            track.means, track.covariances, lambda x: sensor.read(x, pose), readings, sensor.noise, sensor.periods
        )
        detected = (track.weights * p_detect)[:, None] * likelihoods
        missed = track.weights * (1 - p_detect)
        undetected = 1 - track.existence + track.existence * missed.sum()
        ratios[n] = track.existence * detected.sum(axis=0) / clutter / undetected
        outcomes.append((track.existence * missed / undetected, detected, means, covariances))

    chances = marginals(ratios)
    updated = []
    for track, its_chances, (missed, detected, means, covariances) in zip(tracks, chances, outcomes, strict=True):
        taken = np.flatnonzero(its_chances > 1e-9)
        shares = detected[:, taken] / detected[:, taken].sum(axis=0) * its_chances[taken]
        weights = np.concatenate([max(1 - its_chances.sum(), 0) * missed, shares.ravel()])
        if weights.sum() > prune:
            all_means = np.concatenate([track.means, *means[:, taken]])
            all_covariances = np.concatenate([track.covariances, np.repeat(covariances, len(taken), axis=0)])
            updated.append(reduced(track.label, min(weights.sum(), 1), weights, all_means, all_covariances, most))
    return updated, np.maximum(1 - chances.sum(axis=0), 0)


def start(data, parts, row, point_noise, tiles):
    """The mixture of a new target in the region that gave a detection; None if there could be none."""
    sensor = parts.sensors[data.sensor[row]]
    columns = np.arange(len(sensor.measures))
    means, covariances = tiles
    if data.readings.located[row]:  # the point holds all but the readings that depend on the velocity
        d = data.dimensions
        if np.any(data.points[row] < data.region[:, 0]) or np.any(data.points[row] > data.region[:, 1]):
            return None
        means = np.pad(data.points[row], (0, len(parts.motion.state) - d))[None]
        covariances = covariances[:1].copy()
        covariances[0, :d, :d] = point_noise[row]
        jacobians = data.readings.jacobians
        columns = columns[:0] if jacobians is None else columns[~jacobians[row, columns].any(axis=1)]
        if not len(columns):
            return np.ones(1), means, covariances

    likelihoods, means, covariances = update(
        means,
        covariances,
        lambda states: sensor.read(states, data.readings.poses[row])[:, columns],
        data.readings.values[row, columns][None],
        np.diag(sensor.sigmas[columns] ** 2),
        sensor.periods[columns],
    )
    if likelihoods.mean() < 1e-3 * np.prod(1 / np.diff(parts.detections[data.sensor[row]].limits[columns])):
        return None
    return likelihoods[:, 0], means[:, 0], covariances


@workbench.method("plain-lmb", problem="multitarget", online=True)
def plain_lmb(data, rng, *, prune: float = 1e-3, components: int = 20, confirm: float = 0.5, births: float = 1.0):
    """An unscented Gaussian-mixture LMB filter. `births` is a factor on the region's birth rate."""
    parts = data.parts()
    birth = parts.birth
    means, covariances = birth.gaussians(parts.motion)
    tile_count = len(birth.shares)
    tiles = (means[:tile_count], covariances[:tile_count])
    point_noise = data.noise()
    labels = count()

    tracks = []
    reports = {}
    last_time = None
    for scan in np.flatnonzero(data.scans.sensor >= 0):
        time = data.scans.times[scan]
        if time != last_time:
            # At first, the region holds as many targets as births and deaths leave there.
            steps = 1.0 if last_time is None else (time - last_time) / parts.step
            lifetime = 1 / max(1 - parts.p_survive, 1 / len(data.scans.times))
            expected_births = births * birth.rate * (lifetime if last_time is None else steps)
            expected_births /= np.count_nonzero(data.scans.times == time)
            tracks = [predict(track, parts.motion, steps * parts.step, parts.p_survive**steps) for track in tracks]
            for place, rate in enumerate(birth.places.rate, tile_count):
                tracks.append(
                    Track(next(labels), min(rate * steps, 0.9), np.ones(1), means[[place]], covariances[[place]])
                )
        last_time = time

        tracks, free = update_all(tracks, data, parts, scan, prune, components)
        reports[time] = [track for track in tracks if track.existence > confirm]
        if expected_births > 0:
            rows = data.scans.starts[scan] + np.flatnonzero(free > prune)
            starts = {row: start(data, parts, row, point_noise, tiles) for row in rows}
            chances = {row: free[row - data.scans.starts[scan]] for row in rows if starts[row] is not None}
            for row, chance in chances.items():
                existence = min(expected_births * chance / max(sum(chances.values()), 1), 0.5)
                tracks.append(reduced(next(labels), existence, *starts[row], components))

    d = data.dimensions
    size = 2 * d if parts.motion.has_velocity else d
    rows = [(time, track) for time, reported in reports.items() for track in reported]
    gaussians = [moments(track.weights, track.means, track.covariances) for _, track in rows]
    states = np.array([mean[:size] for mean, _ in gaussians]).reshape(-1, size)
    return data.estimate(
        [track.label for _, track in rows],
        [time for time, _ in rows],
        states[:, :d],
        np.array([covariance[:size, :size] for _, covariance in gaussians]).reshape(-1, size, size),
        velocities=states[:, d:] if size > d else None,
    )
