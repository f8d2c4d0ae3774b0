"""The search of `links`, on any dataset: it gets the detections that are points, less the offsets between sensors.

Where its model is the dataset's, its tracks are the answer. Elsewhere they are a start for `trajectories`.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.arrays import Ints
from workbench.models import POSE
from workbench.problems.multitarget import Observations
from workbench.toolkit.association import NONE

from .guessing import with_guesses
from .links.findings import fitted_values
from .links.search import search
from .links.solution import Solution
from .trajectories.association import Association
from .trajectories.offsets import NO_OFFSETS, Offsets, fit_offsets
from .trajectories.smoothing import Trajectories
from .trajectories.twins import with_twins_joined
from .trajectories.world import World

OFFSET_FITS = 2  # each is linearized about the last


class Linked(NamedTuple):
    """The links between a record's located detections, which are its `rows`, once the `offsets` are taken out."""

    solution: Solution
    rows: Ints
    offsets: Offsets

    def association(self, world: World, labels: Ints | None = None) -> Association:
        """Its tracks, or the `labels` of its rows, with its smoothed positions and velocities for guesses."""
        solution = self.solution
        motion = world.parts.motion
        association = Association.none(world)
        association.track[self.rows] = solution.labels if labels is None else labels

        linked = np.flatnonzero(solution.in_track)
        means, covariances = solution.smoothed(linked, solution.successor[linked], solution.scene.data.times[linked])
        entries = np.arange(motion.dimensions)
        if motion.has_velocity:
            entries = np.append(entries, solution.scene.measurements.shape[1] + entries)
        rows = self.rows[linked]
        association.means[rows, : len(entries)] = means[:, entries]
        association.covariances[rows] = np.diag(motion.spreads**2)
        association.covariances[rows, : len(entries), : len(entries)] = covariances[:, entries[:, None], entries]
        if motion.box is not None:
            association.means[rows[:, None], motion.shape_entries] = motion.box.of(world.data.readings.values[rows])
        association.agility[rows] = solution.values.process_noise_scale[linked]
        return association

    def trajectories(self, data: Observations, labels: Ints | None = None) -> Trajectories:
        """The same tracks at constant velocity, under the values that were fitted to them."""
        data = data.without_offsets(self.offsets.by_sensor(len(data.sensors.names))) if self.offsets.names else data
        fitted = fitted_values(self.solution)
        guessed = with_guesses(data, self.solution)
        data = guessed.with_values(fitted.model | {"motion": "constant-velocity"}, fitted.sensors)
        world = World(data, data.parts())
        return Trajectories(world, self.association(world, labels), iterations=1)


def links_suffice(data: Observations) -> bool:
    """Whether the links' model is the dataset's: constant velocity, plain noise, and sectors that stay in place."""
    if data.model.motion != "constant-velocity":
        return False
    for sensor, view in enumerate(data.sensors.views):
        if not np.any(data.scans.sensor == sensor):
            continue
        headings = data.scans.poses[data.scans.sensor == sensor, POSE.index("heading")]
        if view.field_of_view < 360 and np.ptp(headings) > 0:
            return False
    return data.has_plain_noise or (data.sizes is not None and data.dimensions == 2)


def link(data: Observations, rounds: int | None, *, start: Ints | None = None) -> Linked | None:
    """None if no detection is located. Offsets between the sensors are taken out, if the tracks then do better.

    `start` (n,) gives each detection a track, or `NONE`, for the search to begin with.
    """
    rows = np.flatnonzero(data.readings.located)
    if not len(rows):
        return None
    start = None if start is None else start[rows]
    linked = Linked(search(_as_points(data, rows), rounds, start=start), rows, NO_OFFSETS)
    if len(np.unique(data.sensor[rows])) < 2 or not linked.solution.in_track.any():
        return linked

    twins = with_twins_joined(linked.solution.scene.data, linked.solution.labels)
    offsets = fit_offsets(linked.trajectories(data, twins))
    if not offsets.names:
        return linked
    for fit in range(OFFSET_FITS):
        shifted = data.without_offsets(offsets.by_sensor(len(data.sensors.names)))
        again = Linked(search(_as_points(shifted, rows), rounds, start=start), rows, offsets)
        if again.solution.prune_tracks() <= linked.solution.prune_tracks():
            break
        linked = again
        if fit + 1 < OFFSET_FITS:
            offsets = fit_offsets(linked.trajectories(data), offsets)
        if offsets.agree_with(linked.offsets):
            break
    return linked


def _as_points(data: Observations, rows: Ints) -> Observations:
    """The located detections. A sensor that has none takes no part, and an elevation errs as its bearing does."""
    sensors = []
    for measures, stated in zip(data.sensors.measures, data.sensors.stated, strict=True):
        is_like_bearing = "elevation" in measures and "sigma_elevation" not in stated and "sigma_bearing" in stated
        sensors.append({"sigma_elevation": stated["sigma_bearing"]} if is_like_bearing else {})
    return without_other_sensors(data.with_values({}, sensors), rows)


def without_other_sensors(data: Observations, rows: Ints) -> Observations:
    """Some detections, as if the sensors that have none of them had not looked."""
    if len(rows) == len(data.points):
        return data
    kept = data.take(rows)
    looking = np.where(np.isin(kept.scans.sensor, kept.sensor), kept.scans.sensor, NONE)
    return replace(kept, scans=replace(kept.scans, sensor=looking))
