"""The targets that have not been detected yet: a Poisson process, whose intensity does not depend on the detections.

It is a sum of an even part over the region, and a Gaussian for each row of `births.csv`. Those that are missed add to
its weight, but are not moved. At the first scan, the even part also holds the targets that are already there.
"""

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.problems.multitarget import Observations
from workbench.toolkit import kalman

SUREST = 0.999  # the most that p_detect and p_survive are taken to be, so that no miss is impossible
UNFORESEEN = 0.05  # the least share of births that is even, so that a track which was lost can start again
LEAST_BIRTHS = 1e-3  # a scan
BIRTH_GATE = 5.0  # standard deviations


def even_birth_rate(data: Observations) -> float:
    placed = data.births.rate.sum()
    return float(max((data.model.birth_rate or 0) - placed, UNFORESEEN * placed, LEAST_BIRTHS))


def at_birth_places(data: Observations, noise: Floats) -> tuple[Ints, Ints, Floats]:
    """Each detection with the places of `births.csv` that are near it, and its density for a birth there."""
    detections = kalman.Mixtures(np.ones((len(noise), 1)), data.points[:, None].copy(), noise[:, None].copy())
    spreads = data.births.sigma[:, None, None] ** 2 * np.eye(data.dimensions)
    return kalman.gate_mixtures(detections, np.ascontiguousarray(data.births.points), spreads, BIRTH_GATE**2)


def unseen_targets(data: Observations, noise: Floats, modes: int) -> tuple[Floats, kalman.Mixtures]:
    """For each detection: the intensity (n,) of first detections of targets there, and the state of such a target."""
    (n, d), births, present, born = data.points.shape, data.births, *_expected(data)
    speed = data.model.target_speed or 0.0
    fresh = kalman.Mixtures(np.full((n, modes), 1 / modes), *(np.zeros((n, modes, *[2 * d] * k)) for k in (1, 2)))
    fresh.means[..., :d], fresh.covariances[..., :d, :d] = data.points[:, None], noise[:, None]
    fresh.covariances[..., d:, d:] = (speed * data.scale[:, None, None, None]) ** 2 * np.eye(d)
    even = (present + born * even_birth_rate(data))[data.scan] / data.volume
    if not (places := len(births.rate)):
        return even, fresh
    variances = np.repeat(np.column_stack([births.sigma, births.sigma_v]) ** 2, d, axis=1)
    parts = np.full(places, 1 / modes), np.pad(births.points, [(0, 0), (0, d)]), variances[..., None] * np.eye(2 * d)
    placed = kalman.Mixtures(*(np.repeat(part[:, None], modes, axis=1) for part in parts))
    columns, rows, density = at_birth_places(data, noise)
    weights = np.append(even, births.rate[rows] * density * born[data.scan[columns]])
    owners, both = np.append(np.arange(n), columns), map(np.concatenate, zip(fresh, placed, strict=True))
    terms = np.append(np.arange(n), n + rows), np.append(np.full(n, -1), columns), weights, owners
    states = kalman.blend(kalman.Mixtures(*both), data.points, noise, *terms, n)
    return np.bincount(owners, weights, n).astype(np.float64), states


def _expected(data: Observations) -> tuple[Floats, Floats]:
    """For each scan, its first detections of targets that were there at the start, and of later ones for a rate of 1.

    Each sensor is taken by itself, since the others may look elsewhere.
    """
    scans, sensors, survival = data.scans, data.sensors, min(data.model.p_survive or 1, SUREST)
    present, born = np.zeros((2, len(scans.times)))
    for sensor in np.unique(scans.sensor[scans.sensor >= 0]):
        own, p_detect = np.flatnonzero(scans.sensor == sensor), min(sensors.p_detect[sensor], SUREST)
        # At the start: what the first scan clearly holds beyond its clutter, or what that clutter could hide.
        beyond, doubt = (
            np.diff(scans.starts)[own[0]] - sensors.clutter_rate[sensor],
            np.sqrt(sensors.clutter_rate[sensor]),
        )
        old, new = max(beyond - 2 * doubt, doubt, 1) / p_detect, 0.0
        for scan, steps in zip(own, np.diff(scans.times[own], prepend=-np.inf) / data.step, strict=True):
            kept = survival**steps if scan != own[0] else 1
            old, new = old * kept, new * kept + ((1 - kept) / (1 - survival) if scan != own[0] else 1)
            present[scan], born[scan] = p_detect * old, p_detect * new
            old, new = (1 - p_detect) * old, (1 - p_detect) * new
    return present, born
