"""A recording solved again from other starts or with other settings: to find a better solution, or a misfit's cause."""

from dataclasses import replace

import numpy as np

from workbench.arrays import Floats

from . import tuned
from .calibration import Equations, fixed_at, rows
from .clocks import align
from .events import STATE, Events, Z, take
from .fitting import Residuals, refit
from .learning import first_guess
from .scene import Scene
from .solving import Solution, aloft, sample_of, solve, take_turns


def from_other_places(solution: Solution) -> Solution:
    """The solution with its events where they fit best as a whole, and how far from there they might be.

    Without sync tags, moving all the events is much like setting all the clocks. Only the events' spread tells the two
    apart, and if that is small or one-sided, the first alignment's guess of their place can stick.
    """
    setting = solution.setting
    scene = solution.scene
    values = solution.values
    if setting.keeper is None or not len(solution.found.scores) or np.any(fixed_at(setting, solution.found) >= 0):
        return solution
    few = take(solution.found, np.arange(0, len(solution.found.scores), 1 + len(solution.found.scores) // tuned.FEW))
    turns = 2j * np.pi * np.arange(tuned.FAR_STARTS) / tuned.FAR_STARTS
    starts = scene.radius * np.outer(tuned.START_RADII, np.exp(turns)).ravel()
    ways = np.column_stack([starts.real, starts.imag]) - np.median(few.states[:, :2], axis=0)
    costs, places, shifts = map(np.array, zip(*(_moved(scene, few, way) for way in (np.zeros(2), *ways)), strict=True))
    best = int(np.argmin(costs - tuned.CLEAR_GAIN * (np.arange(len(costs)) == 0)))
    if best:
        shift = shifts[best, : len(values.calibration.clocks), None]
        clocks = values.calibration.clocks + shift - shift[setting.keeper]
        solution = take_turns(setting, replace(values, calibration=values.calibration._replace(clocks=clocks)))
    close = costs < costs[best] + tuned.CLEAR_GAIN + tuned.GAIN_PER_EVENT * len(few.scores)
    return replace(solution, adrift=float(np.linalg.norm(places[close] - places[best], axis=1).max()) / 2)


def _moved(scene: Scene, found: Events, way: Floats) -> tuple[float, Floats, Floats]:
    """The events and an offset for each sensor, fitted from that far away: their cost, their middle and the offsets."""
    first = Residuals.of(scene, found)
    moved = found._replace(states=found.states + np.append(way, [0, 0]))
    design = rows(scene.sensor[np.nonzero(first.heard)[1], None], np.ones((first.heard.sum(), 1)), len(scene.sites))
    shifts = np.median(first.predicted - Residuals.of(scene, moved).predicted, axis=0)[scene.sensor]
    for _ in range(tuned.MOVE_ROUNDS):
        there = scene._replace(delays=scene.delays + shifts)
        refit(there, moved, first.weights, first.errors - first.misfits)
        left = Residuals.of(there, moved)
        left = left._replace(weights=first.weights, misfits=left.errors - first.errors + first.misfits)
        information, gradient, sensitivity = Equations.of(left, design)
        change = np.linalg.solve(information + np.eye(len(shifts)) / (tuned.MOVE_STEP * scene.radius) ** 2, gradient)
        if change @ gradient < 1:
            break
        shifts = shifts + change[scene.sensor]
        moved.states[:] = moved.states - (sensitivity @ change).reshape(-1, STATE)
    cost = float(np.nan_to_num(np.sum(left.weights * left.misfits**2) / 2, nan=np.inf))
    return cost, np.median(moved.states[:, :2], axis=0), shifts


def better_heights(solution: Solution) -> Floats | None:
    """(3, e) a sample's heights, their mirror images and their errors, if free ones fit far better than any speed."""
    sample = sample_of(solution.setting)
    values = solution.values
    held = solution if sample is solution.setting else take_turns(sample, values)
    start = first_guess(aloft(sample), min(values.sigmas[0], sample.recording.data.model.sigma))
    calibration = values.calibration if sample.calibrated else start.calibration._replace(delays=values.jumps)
    free = take_turns(aloft(sample), replace(start, calibration=calibration, jumps=values.jumps))
    checked = np.sum(free.found.picks >= 0, axis=1) > STATE  # with fewer arrivals, some height fits whatever they are
    if checked.sum() * 2 <= len(checked) or free.log_likelihood < held.log_likelihood + _clear_gain(free):
        return None
    if free.log_likelihood < take_turns(replace(sample, fit_speed=True), values).log_likelihood:
        return None
    z = free.posterior.states[:, Z]
    posterior = free.posterior
    mirrors = np.where(posterior.loss < tuned.AS_WELL, posterior.mirrors[:, 2], z)
    sds = np.sqrt(free.residuals.covariances()[:, Z, Z] + free.shared[:, Z, Z])
    return np.asarray(np.array([z, mirrors, sds]) * sample.recording.chart.unit)


def better_clocks(solution: Solution) -> Floats | None:
    """(s,) the offsets of the sensors' clocks over a sample, if fitting them explains most of it."""
    setting = solution.setting
    recording = solution.setting.recording
    sample = recording.part(np.argsort(recording.elapsed, kind="stable")[: tuned.SAMPLE])
    alignment = align(sample)
    sigma = recording.data.model.sigma
    if alignment.unmatched.sum() > sample.live - setting.fewest_sensors:
        return None
    other = solve(
        replace(setting, recording=alignment.apply(sample), keeper=alignment.keeper), max(sigma, alignment.sigma)
    )
    if other.explained < tuned.MOST or other.scene.sigmas[0] > tuned.NOISIER * sigma:
        return None
    return np.asarray(alignment.offsets + other.values.calibration.clocks.mean(axis=1))


def _clear_gain(solution: Solution) -> float:
    """The log likelihood by which another solution must differ. Each event's fit to its noise adds to it."""
    return tuned.CLEAR_GAIN + tuned.GAIN_PER_EVENT * len(solution.found.scores)
