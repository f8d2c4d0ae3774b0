"""With fitted clocks and no sync tags, the events are tried at other places, all together.

Moving all the events is then much like setting all the clocks. Only the events' spread tells the two apart, and if
that is small or one-sided, the first alignment's guess of their place can stick.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats

from . import tuned
from .events import STATE, Events, take
from .fitting import MOST_STEPS, refit
from .residuals import Residuals
from .scene import Scene
from .schur import eliminate_events, sparse_rows
from .setting import NOT_FIXED
from .solution import Solution, clear_gain
from .solving import iterate

_MOST_EVENTS = 60  # that are moved; more only cost time
_DIRECTIONS = 6  # from the array's centre, in which they are started


class _Fit(NamedTuple):
    """The events and an offset for each sensor's clock, fitted from one start."""

    cost: float  # minus the log likelihood, less a constant
    centre: Floats  # (2,) the events' median place
    offsets: Floats  # (c,)


def relocate(solution: Solution) -> Solution:
    """The solution with its events where they fit best as a whole, and with how far from there they might all be."""
    setting = solution.setting
    events = solution.events
    if not setting.fit_clocks or not events.size or np.any(setting.sync_sensors(events) != NOT_FIXED):
        return solution

    sample = take(events, np.arange(0, events.size, 1 + events.size // _MOST_EVENTS))
    fits = [_fit_from(solution.scene, sample, shift) for shift in _shifts(solution.scene, sample)]
    costs = np.array([fit.cost for fit in fits])
    centres = np.array([fit.centre for fit in fits])

    best = int(np.argmin(costs))
    if costs[best] < costs[0] - tuned.CLEAR_GAIN:
        solution = _with_offsets(solution, fits[best].offsets)
    else:
        best = 0

    plausible = costs < costs[best] + clear_gain(sample.size)
    furthest = np.linalg.norm(centres[plausible] - centres[best], axis=1).max()
    return replace(solution, common_error=float(furthest) / 2)


def _shifts(scene: Scene, events: Events) -> list[Floats]:
    """The moves (2,) that take the events' median place to each start. The first is none."""
    angles = 2 * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    centre = np.median(events.states[:, :2], axis=0)
    shifts = [np.zeros(2)]
    for radii in tuned.RELOCATION_RADII:
        shifts.extend(scene.radius * radii * directions - centre)
    return shifts


def _fit_from(scene: Scene, events: Events, shift: Floats) -> _Fit:
    """Move the events by `shift`, and fit them and the offsets by damped Gauss-Newton steps, with fixed weights."""
    original = Residuals.of(scene, events)
    moved = events._replace(states=events.states + np.append(shift, [0, 0]))
    offsets = np.median(original.predicted - Residuals.of(scene, moved).predicted, axis=0)[scene.sensor]

    sensor = scene.sensor[np.nonzero(original.heard)[1]]
    jacobian = sparse_rows(sensor[:, None], np.ones((len(sensor), 1)), scene.channel_count)
    damping = np.eye(scene.channel_count) / (tuned.RELOCATION_STEP * scene.radius) ** 2
    for _ in range(MOST_STEPS):
        offset_scene = scene._replace(delays=scene.delays + offsets)
        refit(offset_scene, moved, original)
        residuals = Residuals.of(offset_scene, moved)
        residuals = residuals._replace(weights=original.weights, working=residuals.errors - original.biases)

        equations, sensitivity = eliminate_events(residuals, jacobian)
        change = equations.with_prior(damping).solve()
        if change @ equations.gradient < 1:  # the fall in chi-squared
            break
        offsets = offsets + change[scene.sensor]
        moved.states[:] -= (sensitivity @ change).reshape(-1, STATE)

    cost = float(np.sum(residuals.weights * residuals.working**2)) / 2
    centre = np.median(moved.states[:, :2], axis=0)
    return _Fit(np.inf if np.isnan(cost) else cost, centre, offsets)


def _with_offsets(solution: Solution, offsets: Floats) -> Solution:
    """Solve again, with these `offsets` (c,) added to the clocks. The keeper's stays as it is."""
    calibration = solution.parameters.calibration
    by_sensor = offsets[: solution.scene.sensor_count, None]
    clocks = calibration.clocks + by_sensor - by_sensor[solution.setting.keeper]
    return iterate(solution.setting, replace(solution.parameters, calibration=calibration._replace(clocks=clocks)))
