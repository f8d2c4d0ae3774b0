"""The model's values, refitted to the events found so far. Each is its count plus a few imagined ones from a prior."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats
from workbench.toolkit.association import NONE

from . import calibration, clutter, noise, tuned
from .events import Events, Z, take
from .fitting import Residuals, refit
from .lags import find_jumps
from .scene import Scene
from .setting import Calibration, Parameters, Setting


class Lesson(NamedTuple):
    values: Parameters
    found: Events  # moved to fit them
    step: calibration.Step | None  # the last of the calibration, if any of it is learnt
    settled: bool  # whether the values hardly changed
    residuals: Residuals  # of the events as they were given


def first_guess(setting: Setting, sigma: float, slower: float = 0.0) -> Parameters:
    """It errs towards events: one that is passed over would raise the clutter, and so keep itself out.

    Args:
        setting: The arrivals, and any stated values.
        sigma: The first phase's noise to start from.
        slower: The share by which all travel times exceed the stated ones.
    """
    recording = setting.recording
    slowness = setting.slowness
    channels = len(setting.channels[0])
    sensors = len(recording.sites)
    busy = max(len(recording.times), 1) / max(recording.live, 1) / recording.duration
    p_detect = np.where(setting.channels[0], tuned.LATER_P_DETECT, min(1 - _p_miss(setting), tuned.FIRST_P_DETECT))
    outliers = np.full(sensors, max(recording.data.model.outlier_rate or 0, busy * tuned.FIRST_OUTLIERS))
    clocks = np.zeros((sensors, len(setting.knots)))
    return Parameters(
        sigma * slowness / slowness[0],
        tuned.LATE,
        p_detect,
        tuned.RANGE_PRIOR,
        outliers,
        np.full(len(tuned.ECHO_DELAYS), tuned.ECHOES),
        tuned.FIRST_EVENTS * busy,
        tuned.MISLABELLED,
        setting.heights,
        Calibration(np.full(len(slowness), slower), np.zeros(2), np.zeros(channels), clocks),
        np.zeros(channels),
    )


def learn(setting: Setting, earlier: Parameters, scene: Scene, found: Events, *, last: bool = False) -> Lesson:
    """All the values.

    Args:
        setting: The arrivals, and the stated values.
        earlier: The values to start from.
        scene: The recording under those.
        found: The selected events.
        last: Whether the turns end if the values have settled. Those that only a next turn needs are then left.
    """
    values = earlier
    found = take(found, np.arange(len(found.scores)))
    step = None
    moved = []
    residuals = given = Residuals.of(scene, found)
    for _ in range(tuned.CALIBRATION_ROUNDS):
        step = calibration.step(setting, values, scene, found, residuals)
        if step is not None:
            values = replace(values, calibration=step.calibration)
            moved.append(step.moved)
        if step is not None and step.moved:
            scene = setting.scene(values)
            refit(scene, found, residuals.weights, residuals.errors - residuals.misfits)
            residuals = Residuals.of(scene, found)
        values = _noise(setting, values, residuals, 0.0 if step is None else step.fitted)
        if step is None or not step.moved:
            break
        scene = setting.scene(values)
        residuals = Residuals.of(scene, found)
    jumps = find_jumps(scene, found, residuals)
    change = np.abs(values.sigmas / earlier.sigmas - 1).max()
    settled = bool(change < tuned.SETTLED_SIGMA and not any(moved) and not jumps.any())
    if settled and last:
        return Lesson(values, found, step, settled, given)
    values = _clutter(setting, _hearing(setting, values, scene, found, residuals), found)
    if jumps.any():
        values = _jumped(setting, values, jumps)
    if setting.learn_spread and len(found.scores):
        squares = residuals.heights**2 + residuals.covariances()[:, Z, Z]
        spread = math.sqrt((squares.sum() + earlier.heights.spread**2) / (len(squares) + 1))
        values = replace(values, heights=values.heights._replace(spread=spread))
    return Lesson(values, found, step, settled, given)


def _jumped(setting: Setting, values: Parameters, jumps: Floats) -> Parameters:
    """A sensor's fault moves all its channels, and their prior. A phase's own delay is only moved."""
    phase, sensor = setting.channels
    faults = np.abs(jumps[sensor]) > (phase.any() * tuned.STATION_DELAY) * setting.recording.data.model.sigma
    delays = values.calibration.delays + np.where(faults, jumps[sensor], jumps)
    shared = values.calibration._replace(delays=delays)
    return replace(values, calibration=shared, jumps=np.where(faults, delays, values.jumps))


def _noise(setting: Setting, values: Parameters, residuals: Residuals, shared: float) -> Parameters:
    """Each phase has its sigma. `shared` is the degrees of freedom that the calibration took."""
    stated = setting.recording.data.model.sigma * setting.slowness / setting.slowness[0]
    rounds = tuned.NOISE_ROUNDS[len(residuals.heard) >= tuned.MANY_EVENTS]
    count = max(residuals.heard.sum(), 1)
    taken = residuals.leverages() + shared / count
    fits = []
    for phase, sigma in enumerate(values.sigmas):
        own = residuals.heard & (setting.channels[0] == phase)
        fits.append(noise.refit(residuals.errors[own], taken[own].sum(), stated[phase], sigma, values.late, rounds))
    sigmas, late = np.transpose(fits)
    return replace(values, sigmas=sigmas.copy(), late=float(late.mean()))


def _hearing(setting: Setting, values: Parameters, scene: Scene, found: Events, residuals: Residuals) -> Parameters:
    within = (residuals.distance <= found.ranges[:, None]) & (scene.p_detect > 0)
    weight = tuned.P_DETECT_WEIGHT
    shape = (len(values.sigmas), -1)
    stated = min(1 - _p_miss(setting), tuned.PRIOR_P_DETECT)
    hits = np.sum(residuals.heard & within, axis=0).reshape(shape)
    chances = within.sum(axis=0).reshape(shape)
    pooled = (hits.sum(axis=1) + weight * stated) / (chances.sum(axis=1) + weight)
    p_detect = np.minimum((hits + weight * pooled[:, None]) / (chances + weight), tuned.MOST_P_DETECT)
    counts = np.bincount(np.searchsorted(scene.ranges, found.ranges), minlength=len(scene.ranges))
    others = np.maximum(counts - 1, 0)  # no event vouches for its own range
    ranges = (others + tuned.RANGE_WEIGHT * tuned.RANGE_PRIOR) / (others.sum() + tuned.RANGE_WEIGHT)
    labels = np.where(residuals.heard, setting.labels[found.picks], -1)
    wrong = np.sum((labels >= 0) & (labels != scene.phase)) + tuned.MISLABELLED_WEIGHT * tuned.MISLABELLED
    mislabelled = min(wrong / (np.sum(labels >= 0) + tuned.MISLABELLED_WEIGHT), tuned.MOST_MISLABELLED)
    return replace(values, p_detect=p_detect.ravel(), ranges=ranges, mislabelled=float(mislabelled))


def _clutter(setting: Setting, values: Parameters, found: Events) -> Parameters:
    recording = setting.recording
    free = found.owners(len(recording.times)) == NONE
    rates, echoes = clutter.refit(
        recording, setting.shapes[free], recording.sensor[free], values.outlier_rate, values.echoes
    )
    # One wall gives many sensors an echo from the same mirror image, which independent clutter cannot explain.
    # So the more echoes a site has, the better the odds that an event must show.
    span = recording.duration - recording.diameter / 2
    rate = max(len(found.scores), 1) / span / (1 + (echoes.sum() / tuned.REVERBERANT) ** tuned.REVERBERANT_POWER)
    return replace(values, outlier_rate=rates, echoes=echoes, rate=rate)


def _p_miss(setting: Setting) -> float:
    stated = setting.recording.data.model.p_miss
    return tuned.P_MISS if stated is None else stated
