"""The triples of sensors that seed the search.

A triple is a row of all c channels: the first phase at its three sensors, and then the others from the nearest, which
is the order in which a seed is tested against them.
"""

from itertools import combinations

import numpy as np

from workbench.arrays import Floats, Ints

from . import tuned
from .scene import Scene


def of_neighbours(scene: Scene) -> Ints:
    """(t, c) triples of a sensor and two of its neighbours, best first.

    Fat triangles fix an event well, and small ones pair few arrivals that do not belong together.
    """
    live = np.flatnonzero((scene.p_detect > 0) & (scene.phase == 0))
    places = scene.sites[live, :2]
    distances = np.linalg.norm(places[:, None] - places, axis=-1)
    by_distance = np.argsort(distances, axis=1, kind="stable")
    ranks = tuned.NEIGHBOUR_RANKS[len(live) > tuned.NEIGHBOUR_RANKS]
    neighbours = live[by_distance[:, ranks]]

    pairs = np.array(list(combinations(range(len(ranks)), 2)), np.int64).reshape(-1, 2)
    neighbour_pairs = neighbours[:, pairs].reshape(-1, 2)
    triangles = _Triangles(scene, np.column_stack([live.repeat(len(pairs)), neighbour_pairs]))
    qualities = triangles.areas / triangles.perimeters**tuned.PERIMETER_POWER
    return triangles.best_first(qualities)


def of_coincidences(scene: Scene) -> Ints:
    """(t, c) triples whose arrivals follow each other closely, for where an event reaches few and scattered sensors."""
    order = np.argsort(scene.times, kind="stable")
    times = scene.times[order]
    sensor = np.searchsorted(scene.starts, order, "right") - 1

    # Each arrival with two of the three that come next, at any sensor.
    steps = np.array([(0, 1, 2), (0, 1, 3), (0, 2, 3)])
    arrivals = np.arange(len(times))[:, None, None] + steps
    arrivals = arrivals[arrivals[..., 2] < len(times)]
    first = arrivals[:, 0]
    last = arrivals[:, 2]
    baselines = np.linalg.norm(scene.sites[sensor[first]] - scene.sites[sensor[last]], axis=-1)
    close = times[last] - times[first] < scene.slowness[0] * baselines

    triangles = _Triangles(scene, sensor[arrivals[close]])
    return triangles.best_first(triangles.repeats * triangles.areas / triangles.perimeters**2)


def best_half(scene: Scene, triples: Ints) -> Ints:
    """The first half of a full list of triples. They find nearly every event, so a first search takes only them."""
    return triples[: tuned.TRIPLES_PER_SENSOR // 2 * scene.sensor_count]


class _Triangles:
    """The distinct ones among some triples (m, 3) of sensors, with their shapes."""

    def __init__(self, scene: Scene, triples: Ints) -> None:
        self.scene = scene
        triples = np.sort(triples, axis=1)
        keys = triples @ scene.channel_count ** np.arange(3)
        _, first_rows, self.repeats = np.unique(keys, return_index=True, return_counts=True)
        self.sensors = triples[first_rows]

        self.corners = scene.sites[self.sensors, :2]
        sides = self.corners - np.roll(self.corners, 1, axis=1)
        self.areas = np.abs(np.linalg.det(self.corners[:, 1:] - self.corners[:, :1]))  # doubled, which ranks alike
        self.perimeters = np.linalg.norm(sides, axis=-1).sum(axis=1) + 1e-100

    def best_first(self, qualities: Floats) -> Ints:
        """(t, c) the rows of the best triangles, without any whose corners are on a line."""
        best = np.argsort(-qualities, kind="stable")[: tuned.TRIPLES_PER_SENSOR * self.scene.sensor_count]
        best = best[self.areas[best] > 1e-6 * self.perimeters[best] ** 2]

        centres = self.corners[best].mean(axis=1)
        distances = np.linalg.norm(centres[:, None] - self.scene.sites[:, :2], axis=-1)
        np.put_along_axis(distances, self.sensors[best], -1, axis=1)  # so that its corners come first
        return np.argsort(distances, axis=1, kind="stable")
