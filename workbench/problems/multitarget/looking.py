"""What one sensor makes of a truth, in all its looks: the targets that it detects, and its clutter.

A turning antenna starts each turn at north and goes clockwise. It sees a target when the beam passes it, and reads the
state that the target has then.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ...core.arrays import Floats, Ints
from ...models import Detection, Sensor
from ...models.sensor import FULL_CIRCLE
from ...toolkit import kalman
from .sensing import Platform
from .true_states import TrueStates

CLUTTER = -1  # the track of a false detection
BEAM_STEPS = 4  # each shrinks the error of a beam time by the target's angular rate over the beam's
MOST_REDRAWS = 1000  # of a false position that is not in both the region and the view


class Plots(NamedTuple):
    """m detections: the number of each one's track, its true time, its readings (m, e) and its sensor's pose (m, 7)."""

    track: Ints
    times: Floats
    readings: Floats
    poses: Floats


class Looks(NamedTuple):
    """A sensor that looks at some true times (k,), which for a turning antenna are the ends of its turns."""

    sensor: Sensor
    view: Detection
    platform: Platform
    times: Floats


def detect_targets(looks: Looks, truth: TrueStates, rng: Generator) -> Plots:
    """Track after track. Only a target that is in view takes random numbers."""
    track, times = meetings(looks, truth)
    states = truth.at(track, times)
    poses = looks.platform.at(times)
    seen = np.flatnonzero(looks.view.in_view(states, poses))
    seen = seen[looks.view.sample(states[seen], poses[seen], rng)]
    return Plots(track[seen], times[seen], looks.sensor.sample(states[seen], poses[seen], rng), poses[seen])


def draw_clutter(looks: Looks, rng: Generator) -> Plots:
    """Even in what the sensor measures. If that is a position, it is in both the region and the view."""
    sensor, view, platform, look_times = looks
    times = np.repeat(look_times, rng.poisson(view.clutter_rate, len(look_times)))
    poses = platform.at(times)
    if sensor.measures[0] == "x" and not view.sees_everything:
        readings = _false_positions(looks, poses, rng)
    else:
        readings = view.sample_clutter(sensor, poses, rng)

    if view.period is not None:
        if "bearing" in sensor.measures:
            bearings = readings[:, sensor.measures.index("bearing")]
        elif sensor.measures[0] == "x":
            bearings = _bearings(readings, poses)
        else:
            bearings = rng.uniform(0, FULL_CIRCLE, len(times))
        times = times - view.period + view.beam_delays(bearings)
    placed = ~np.isnan(readings).any(axis=1)
    return Plots(np.full(placed.sum(), CLUTTER), times[placed], readings[placed], platform.at(times[placed]))


def meetings(looks: Looks, truth: TrueStates) -> tuple[Ints, Floats]:
    """Each look at each target that is there, as its track and the time; by track, and then by time."""
    period = looks.view.period
    track, look = truth.paths.present(looks.times)
    if period is not None:  # a target may also end within the turn
        track_at_start, look_at_start = truth.paths.present(looks.times - period)
        track = np.append(track, track_at_start)
        look = np.append(look, look_at_start)
    track, look = np.divmod(np.unique(track * len(looks.times) + look), max(len(looks.times), 1))
    ends = looks.times[look]
    if period is None:
        return track, ends

    starts = ends - period
    times = starts
    for step in range(BEAM_STEPS):
        delays = looks.view.beam_delays(_bearings(truth.at(track, times), looks.platform.at(times)))
        to_go = starts + delays - times
        times = times + (kalman.wrap(to_go, np.array(period)) if step else to_go)
    is_met = (times >= starts) & (times < ends)  # one that crosses north may be left for the next turn
    is_met &= truth.paths.exists(track, times)
    return track[is_met], times[is_met]


def _bearings(points: Floats, poses: Floats) -> Floats:
    return np.degrees(np.arctan2(points[:, 0] - poses[:, 0], points[:, 1] - poses[:, 1]))


def _false_positions(looks: Looks, poses: Floats, rng: Generator) -> Floats:
    """By rejection, from the region or from the square about the sensor's reach. NaN where the two do not meet."""
    view = looks.view
    region = view.limits[:2]
    is_local = (2 * view.max_range) ** 2 < np.prod(np.diff(region))
    proposal = view
    if is_local:
        proposal = replace(view, limits=np.concatenate([[[-view.max_range, view.max_range]] * 2, view.limits[2:]]))

    readings = np.full((len(poses), len(view.limits)), np.nan)
    nearest = np.clip(poses[:, :2], region[:, 0], region[:, 1])
    waiting = np.flatnonzero(np.linalg.norm(nearest - poses[:, :2], axis=1) < view.max_range)
    for _ in range(MOST_REDRAWS):
        if not len(waiting):
            break
        drawn = proposal.sample_clutter(looks.sensor, poses[waiting], rng)
        if is_local:
            drawn[:, :2] += poses[waiting, :2]
        fits = np.all((drawn[:, :2] >= region[:, 0]) & (drawn[:, :2] <= region[:, 1]), axis=1)
        fits &= view.in_view(drawn, poses[waiting])
        readings[waiting[fits]] = drawn[fits]
        waiting = waiting[~fits]
    return readings
