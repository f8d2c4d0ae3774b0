"""The triples of sensors that seed the search. Each is a row: its three, then the other channels from the nearest."""

from itertools import combinations

import numpy as np

from workbench.arrays import Ints

from . import tuned
from .scene import Scene


def of_neighbours(scene: Scene) -> Ints:
    """(t, c) from the layout alone, best first."""
    live = np.flatnonzero((scene.p_detect > 0) & (scene.phase == 0))
    flat = scene.sites[:, :2]
    by_distance = np.argsort(np.linalg.norm(flat[live, None] - flat[live], axis=-1), axis=1, kind="stable")
    near = live[by_distance[:, tuned.NEIGHBOURS[len(live) > tuned.NEIGHBOURS]]]
    pairs = np.array(list(combinations(range(near.shape[1]), 2)), np.int64).reshape(-1, 2)
    return _ranked(scene, np.column_stack([live.repeat(len(pairs)), near[:, pairs].reshape(-1, 2)]), by_use=False)


def of_coincidences(scene: Scene) -> Ints:
    """(t, c) those whose arrivals follow each other closely, for where an event reaches few and scattered sensors."""
    order = np.argsort(scene.times, kind="stable")
    sensor = np.searchsorted(scene.starts, order, "right") - 1
    times = scene.times[order]
    places = np.arange(len(times))[:, None, None] + np.array([(0, *two) for two in combinations(range(1, 4), 2)])
    places = places[places[..., 2] < len(times)]
    crossing = np.linalg.norm(scene.sites[sensor[places[:, 0]]] - scene.sites[sensor[places[:, 2]]], axis=-1)
    close = times[places[:, 2]] - times[places[:, 0]] < scene.slowness[0] * crossing
    return _ranked(scene, sensor[places[close]], by_use=True)


def _ranked(scene: Scene, triples: Ints, *, by_use: bool) -> Ints:
    flat = scene.sites[:, :2]
    triples = np.sort(triples, axis=1)
    _, first, uses = np.unique(triples @ len(flat) ** np.arange(3), return_index=True, return_counts=True)
    triples, corners = triples[first], flat[triples[first]]
    area = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
    perimeter = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=-1).sum(axis=1) + 1e-100
    # Fat triangles fix an event well, and small ones pair few arrivals that do not belong together.
    merit = uses * area / perimeter**2 if by_use else area / perimeter**tuned.SIZE_POWER
    best = np.argsort(-merit, kind="stable")[: tuned.ALL_TRIPLES * (len(scene.starts) - 1)]
    best = best[area[best] > 1e-6 * perimeter[best] ** 2]
    distances = np.linalg.norm(corners[best].mean(axis=1)[:, None] - flat, axis=-1)
    np.put_along_axis(distances, triples[best], -1, axis=1)
    return np.argsort(distances, axis=1, kind="stable")
