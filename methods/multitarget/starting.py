"""What the search of `trajectories` starts from, and what the links of `links` can do by themselves.

The links take any detections that are points, and need no values. So they come first, wherever there are such points:
their tracks are one start, and their fit stands in for the values that are not stated. The rest are guessed.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench import InputError
from workbench.arrays import Ints
from workbench.models import noise_key
from workbench.problems.multitarget import Observations, Parts
from workbench.toolkit.association import NONE

from .filtering import SUREST
from .fitted import Fitted
from .links import tuned
from .links.findings import fitted_values
from .links.search import search
from .links.solution import Solution
from .reporting import unobserved_axes
from .trajectories.association import Association, by_filter
from .trajectories.offsets import NO_OFFSETS, Offsets, fit_offsets, with_twins_joined
from .trajectories.search import Fit, Start, corrected
from .trajectories.search import search as search_trajectories
from .trajectories.smoothing import Trajectories
from .trajectories.world import World

NOISE_SHARE = 0.01  # of the extent of a reading: the guess of its noise
RATE_NOISE_SHARE = 0.2  # of the targets' speed: the same for a range rate
CROSSING_STEPS = 200  # in which a target is guessed to cross the region
STEADY = 0.01  # of the first guess of sigma_a: the second
LANDMARK_CLUTTER = 0.1  # of the detections, in the start that supposes landmarks
STEADINESS = 3.0  # the guess of `Detection.steadiness`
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
        association.agility[rows] = solution.values.process_noise_scale[linked]
        return association

    def trajectories(self, data: Observations, labels: Ints | None = None) -> Trajectories:
        """The same tracks at constant velocity, under the values that were fitted to them."""
        data = data.without_offsets(self.offsets.by_sensor(len(data.sensors.names))) if self.offsets.names else data
        fitted = fitted_values(self.solution)
        data = with_guesses(data, self).with_values(fitted.model | {"motion": "constant-velocity"}, fitted.sensors)
        world = World(data, data.parts())
        return Trajectories(world, self.association(world, labels), iterations=1)


def links_suffice(data: Observations) -> bool:
    """Whether the links' model is the dataset's: constant velocity, plain noise, and sectors that stay in place."""
    if data.model.motion != "constant-velocity":
        return False
    for sensor, view in enumerate(data.sensors.views):
        if not np.any(data.scans.sensor == sensor):
            continue
        headings = data.scans.poses[data.scans.sensor == sensor, 3]
        if view.field_of_view < 360 and np.ptp(headings) > 0:
            return False
    return data.has_plain_noise or data.sizes is not None


def link(data: Observations, rounds: int | None, *, camera: bool) -> Linked | None:
    """None if no detection is located. Offsets between the sensors are taken out, if the tracks then do better."""
    rows = np.flatnonzero(data.readings.located)
    if not len(rows):
        return None
    linked = Linked(search(_as_points(data, rows), rounds, camera=camera), rows, NO_OFFSETS)
    if len(np.unique(data.sensor[rows])) < 2 or data.sizes is not None or not linked.solution.in_track.any():
        return linked

    twins = with_twins_joined(linked.solution.scene.data, linked.solution.labels)
    offsets = fit_offsets(linked.trajectories(data, twins))
    if not offsets.names:
        return linked
    for fit in range(OFFSET_FITS):
        shifted = data.without_offsets(offsets.by_sensor(len(data.sensors.names)))
        again = Linked(search(_as_points(shifted, rows), rounds, camera=camera), rows, offsets)
        if again.solution.prune_tracks() <= linked.solution.prune_tracks():
            break
        linked = again
        if fit + 1 < OFFSET_FITS:
            offsets = fit_offsets(linked.trajectories(data), offsets)
        if offsets.agree_with(linked.offsets):
            break
    return linked


def fit_trajectories(data: Observations, rounds: int | None, *, try_landmarks: bool = False) -> Fit:
    """Search with the dataset's own parts, from a filter's tracks and from any links.

    If the motion's noise is not stated, one more start supposes targets that last, and that hardly change their course;
    or with `try_landmarks`, that do not move at all. The fit would not get there by itself, since short tracks teach it
    that tracks are short.
    """
    linked = link(data, rounds, camera=False)
    offsets = NO_OFFSETS if linked is None else linked.offsets
    guessed = with_guesses(data, linked)
    firsts = [World(data, _with_runs_of_misses(guessed.parts(), data))]
    if unobserved_axes(data, firsts[0].parts)[0]:  # no likelihood can choose among places that all fit alike
        return Fit(Trajectories(firsts[0], by_filter(firsts[0]), iterations=1), offsets)
    if _needs_sigma_a(data):
        steady = _as_landmarks(data) if try_landmarks else _as_steady(data, guessed)
        firsts.append(World(data, _with_runs_of_misses(steady.parts(), data), has_landmarks=try_landmarks))

    starts = [Start(first, by_filter(corrected(first, first, offsets))) for first in firsts]
    if linked is not None:
        starts.append(Start(firsts[0], linked.association(firsts[0])))
    return search_trajectories(starts, rounds, offsets)


def _as_steady(data: Observations, guessed: Observations) -> Observations:
    sigma_a = STEADY * guessed.model.stated()["sigma_a"]
    return guessed.with_values({"sigma_a": sigma_a, "p_survive": data.model.p_survive or SUREST})


def _as_landmarks(data: Observations) -> Observations:
    """Clutter seldom passes for a landmark, so little harm comes of supposing that there is little of it."""
    guessed = _as_steady(data, with_guesses(data, None))
    values = guessed.model.stated()
    still = {"sigma_a": STEADY * values["sigma_a"], "target_speed": STEADY**2 * values["target_speed"]}
    rates = [{"p_detect": 0.5, "clutter_rate": LANDMARK_CLUTTER * count} for count in _detections_per_scan(data)]
    lacking = Fitted({"birth_rate": 0.0}, rates).lacking_in(data)
    return guessed.with_values(still | lacking.model, lacking.sensors)


def _detections_per_scan(data: Observations) -> list[float]:
    """Of each sensor."""
    count = len(data.sensors.names)
    scans = np.bincount(data.scans.sensor + 1, minlength=count + 1)[1:]
    return list((np.bincount(data.sensor, minlength=count) / np.maximum(scans, 1)).tolist())


def _with_runs_of_misses(parts: Parts, data: Observations) -> Parts:
    """A sensor with no stated `p_detect` may miss in runs, until its tracks show otherwise."""
    detections = []
    for detection, stated in zip(parts.detections, data.sensors.stated, strict=True):
        detections.append(detection if "p_detect" in stated else replace(detection, steadiness=STEADINESS))
    return replace(parts, detections=tuple(detections))


def _as_points(data: Observations, rows: Ints) -> Observations:
    """The located detections. A sensor that has none takes no part, and an elevation errs as its bearing does."""
    sensors = []
    for measures, stated in zip(data.sensors.measures, data.sensors.stated, strict=True):
        is_like_bearing = "elevation" in measures and "sigma_elevation" not in stated and "sigma_bearing" in stated
        sensors.append({"sigma_elevation": stated["sigma_bearing"]} if is_like_bearing else {})
    if len(rows) == len(data.points):
        return data.with_values({}, sensors)
    points = data.with_values({}, sensors).take(rows)
    looking = np.where(np.isin(points.scans.sensor, points.sensor), points.scans.sensor, NONE)
    return replace(points, scans=replace(points.scans, sensor=looking))


def with_guesses(data: Observations, linked: Linked | None) -> Observations:
    """The observations with every value: the stated one, or else that of the links, or else a guess."""
    from_links = Fitted({}, [{} for _ in data.sensors.names]) if linked is None else fitted_values(linked.solution)
    speed = from_links.model.get("target_speed", np.ptp(data.region[:2], axis=1).max() / (CROSSING_STEPS * data.step))
    speed = data.model.target_speed or speed
    per_scan = _detections_per_scan(data)
    model = {
        "target_speed": speed,
        "sigma_a": tuned.VELOCITY_CHANGE * speed / np.sqrt(data.step),
        "p_survive": tuned.P_SURVIVE,
        "birth_rate": max(max(per_scan) / 2, 1) * (1 - tuned.P_SURVIVE),
    }
    model |= from_links.model
    if len(data.births.rate):
        del model["birth_rate"]
    if not _needs_sigma_a(data):
        del model["sigma_a"]

    sensors = []
    for index, linked_values in enumerate(from_links.sensors):
        has_links = linked is not None and bool(np.any(data.sensor[linked.rows] == index))
        known = linked_values if has_links else {}
        rates = {"p_detect": tuned.P_DETECT, "clutter_rate": max(per_scan[index] / 2, 0.1)}
        sensors.append(rates | _noise_guesses(data, index, speed, known) | known)
    return data.with_values(*Fitted(model, sensors).lacking_in(data))


def _needs_sigma_a(data: Observations) -> bool:
    """A user's motion may have a default for it, which then stands."""
    try:
        data.parts()
    except InputError:
        return True
    return False


def _noise_guesses(data: Observations, index: int, speed: float, from_links: dict[str, float]) -> dict[str, float]:
    """For each of a sensor's readings. One that moves with a point errs as much as the links' points do."""
    rows = data.sensor == index
    stated = data.sensors.stated[index]
    guesses = {}
    for column, name in enumerate(data.sensors.measures[index]):
        sigma = NOISE_SHARE * np.ptp(data.sensors.views[index].limits[column])
        if name == "range_rate":
            sigma = RATE_NOISE_SHARE * speed
        elif name == "elevation" and "sigma_bearing" in from_links | dict(stated):
            sigma = (from_links | dict(stated))["sigma_bearing"]
        elif "sigma" in from_links and data.readings.jacobians is not None:
            slope = np.median(np.linalg.norm(data.readings.jacobians[rows, column], axis=1))
            sigma = from_links["sigma"] * slope or sigma
        guesses[noise_key(name)] = float(np.nan_to_num(sigma, nan=1.0))
    return guesses
