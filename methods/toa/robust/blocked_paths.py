"""Sensors that hear only reflections, for a while or for ever, and so read late by any amount.

The solver cannot see these. It takes a short detour for noise or for a delay, and so moves the events to suit it, and
it takes a long one for clutter. So `late_arrivals` fits the events again, with a `BlockedPath` at each sensor, and the
solver starts afresh without the blocked arrivals. A sensor that is always late by the same amount is corrected instead.

The chain's density is that of each arrival given the earlier ones, so a sensor is named on predictions. These rivals
must lose first:

- Late arrivals that are new at each event are echoes, and the clutter's business.
- A delay that grows evenly is a drifting clock, and a sensor that is often early too is misplaced. `checks` has those.
- Where the data have no heights, the events may be above the sensors.
- A sensor that is always late may be one of many whose delays go both ways, which the calibration fits.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import betaln
from scipy.stats import halfcauchy

from workbench.arrays import Bools, Floats, Ints
from workbench.toolkit.least_squares import normal_equations, robust_sigma

from ..lookup import nearest_indices
from . import tuned
from .events import TIME, TRIPLE, Events, renumbered
from .late_arrivals import Fit, Listener, fit_paths, persistence_evidence, with_late_arrivals
from .parameters import Parameters
from .path_errors import at_one_place
from .residuals import Residuals
from .scene import Scene
from .setting import Setting
from .solution import Solution
from .solving import aloft, solve

_MOST_ROUNDS = 2  # the second looks again from events that the blocked arrivals no longer pull


class Blockage(NamedTuple):
    """The blocked arrivals of one sensor."""

    sensor: int
    arrivals: Ints  # in the whole recording
    excess: float  # their median delay
    share: float  # of the sensor's arrivals that follow an event
    steady: bool  # whether all of those are late by the same amount, so that they can be corrected

    @property
    def always(self) -> bool:
        """Whether the sensor is hardly ever clear."""
        return self.share > 1 - tuned.NEGLIGIBLE_SHARE


def solve_around_blockages(setting: Setting, sigma: float) -> tuple[Solution, list[Blockage]]:
    """The solution without the blocked paths that the data show, and those. The arguments are `solve`'s.

    With several phases none is sought. Each channel then has its own delay, and a late arrival may be another phase.
    """
    solution = solve(setting, sigma)
    blockages: list[Blockage] = []
    if setting.phase_count > 1:
        return solution, blockages

    for _ in range(_MOST_ROUNDS):
        found = _find_blockages(setting, solution)
        if not found or _outline(found) == _outline(blockages):
            break
        trial = solve(_around(setting, found), sigma)
        if trial.scene.sigmas[0] > _widest_sigma(solution):
            break
        blockages = found
        solution = trial
    return solution, blockages


def _widest_sigma(solution: Solution) -> float:
    """If the clear arrivals scatter by more than this, blocked paths are not what is wrong with the solution."""
    stated_sigma = solution.setting.recording.data.model.sigma
    tolerated = tuned.NOISY_FACTOR * max(solution.scene.sigmas[0], stated_sigma)
    return float(min(tolerated, tuned.IMPLAUSIBLE_NOISE * stated_sigma))


def _outline(blockages: list[Blockage]) -> list[tuple[int, int, bool]]:
    return [(blockage.sensor, len(blockage.arrivals), blockage.steady) for blockage in blockages]


def _around(setting: Setting, blockages: list[Blockage]) -> Setting:
    """The setting in which steady blockages are delays to start from, and the others' arrivals are left out."""
    recording = setting.recording
    delays = np.zeros(len(recording.sites))
    left_out = np.zeros(len(recording.times), bool)
    for blockage in blockages:
        if blockage.steady:
            delays[blockage.sensor] = blockage.excess
        else:
            left_out[blockage.arrivals] = True
    return replace(setting, recording=recording.without(left_out[recording.arrival_of_row]), first_jumps=delays)


def _find_blockages(setting: Setting, solution: Solution) -> list[Blockage]:
    """Those in all the arrivals of the `setting`, as seen from the solution's events."""
    if solution.events.size < tuned.MANY_EVENTS:
        return []
    recording = setting.recording
    stated_sigma = recording.data.model.sigma
    whole = replace(solution.setting, recording=recording)
    parameters = solution.parameters
    events = renumbered(solution.events, recording.arrival_of_row[solution.setting.recording.row_of_arrival])

    learnt = parameters.calibration
    for delays in _trusted_delays(parameters):
        calibration = learnt._replace(delays=delays)
        scene = whole.scene(replace(parameters, calibration=calibration))
        table, listeners = with_late_arrivals(scene, events, recording.duration)
        if table.size < tuned.MANY_EVENTS or not (solution.noisy or learnt.delays.any() or _has_late_run(scene, table)):
            return []

        fits = [fit_paths(scene, table, listeners, stated_sigma)]
        if calibration.slowness.any():  # a fitted speed may have made up for blocked paths too
            stated = calibration._replace(slowness=0 * learnt.slowness, flow=0 * learnt.flow)
            fits.append(fit_paths(whole.scene(replace(parameters, calibration=stated)), table, listeners, stated_sigma))
        fit = max(fits, key=lambda fit: fit.log_evidence)
        blockages = _lasting_blockages(scene, fit, listeners)
        if fit.sigma < _widest_sigma(solution) and _beat_delays_both_ways(fit, blockages, corrected=delays != 0):
            return [] if _heights_explain(setting, blockages, fit.sigma) else blockages
    return []


def _heights_explain(setting: Setting, blockages: list[Blockage], sigma: float) -> bool:
    """Whether blockages that come and go fit as direct arrivals, within about this sigma, once events have heights.

    A source that passes above a sensor is late there for a while too.
    """
    passing = [blockage.arrivals for blockage in blockages if not blockage.always]
    if setting.has_heights or not passing:
        return False
    recording = setting.recording
    blocked = np.concatenate(passing)
    distances = np.abs(recording.times - recording.times[blocked[len(blocked) // 2]])
    beyond_sample = distances > np.sort(distances)[: tuned.SAMPLE_ARRIVALS][-1]
    free = solve(aloft(replace(setting, recording=recording.without(beyond_sample[recording.arrival_of_row]))), sigma)

    errors = np.full(len(recording.times) + 1, np.inf)  # the spare entry takes the picks of NONE
    errors[renumbered(free.events, np.flatnonzero(~beyond_sample)).picks] = (
        free.residuals.errors + free.parameters.jumps
    )
    fits = np.abs(errors[blocked[~beyond_sample[blocked]]]) < tuned.CLEAR_DEVIATIONS * sigma
    return bool(free.scene.sigmas[0] < tuned.NOISY_FACTOR * sigma and fits.mean() > 1 - tuned.NEGLIGIBLE_SHARE)


def _trusted_delays(parameters: Parameters) -> Iterator[Floats]:
    """The learnt delays may only have made up for blocked paths. So try none, then the early jumps, and then all."""
    delays = parameters.calibration.delays
    yield np.zeros(len(delays))
    if np.any(parameters.jumps < 0):
        yield np.where(parameters.jumps < 0, delays, 0.0)
    if np.any(delays[parameters.jumps >= 0]):
        yield delays


def _has_late_run(scene: Scene, events: Events) -> bool:
    """Whether some sensor is clearly late for a few of its arrivals in a row. This test only saves time."""
    is_late = Residuals.of(scene, events).errors > tuned.CLEAR_DEVIATIONS * scene.sigmas
    by_sensor = is_late.T[events.heard.T]
    return bool(np.any(by_sensor[2:] & by_sensor[1:-1] & by_sensor[:-2]))


def _lasting_blockages(scene: Scene, fit: Fit, listeners: list[Listener]) -> list[Blockage]:
    """Those of the sensors whose own arrivals show that blockages last; and then also of those that are never clear."""
    lasting = persistence_evidence(fit, listeners) > tuned.LASTING_EVIDENCE
    if not lasting.any():
        return []
    residuals = fit.residuals
    sigmas = _sigmas(fit)
    resting = at_one_place(fit.events, residuals)

    # Only an event whose clear arrivals check each other can tell which sensor is late.
    unknowns = TRIPLE + (scene.heights.spread > 0)
    vouched = np.sum(residuals.heard & (fit.paths.p_blocked < 0.5), axis=1) > unknowns

    blockages = []
    for listener in listeners:
        sensor = listener.sensor
        errors = residuals.errors[:, sensor]
        blocked = np.flatnonzero((errors > fit.path.shortest / 2) & (fit.paths.p_blocked[:, sensor] > 0.5))
        share = len(blocked) / len(listener.events)
        always = share > 1 - tuned.NEGLIGIBLE_SHARE
        if not always and not (lasting[sensor] and vouched[blocked].sum() >= tuned.FEWEST_VOTES):
            continue
        if _is_clock_error(fit, listener, sigmas[listener.events, sensor], always=always):
            continue

        excess = float(np.median(errors[blocked]))
        if _early_count(scene, fit, sensor, excess) > max(tuned.STRAY_CHANCE * len(blocked), tuned.FEWEST_VOTES):
            continue
        steady = always and len(blocked) >= tuned.MANY_EVENTS
        steady = steady and robust_sigma((errors[blocked] - excess) / sigmas[blocked, sensor]) < tuned.NOISY_FACTOR
        steady = steady and not resting  # or else a correction would tell nothing of the place
        arrivals = _arrivals_during(scene, fit, listener, listener.events if always else blocked)
        blockages.append(Blockage(sensor, arrivals, excess, share, steady))
    return blockages


def _is_clock_error(fit: Fit, listener: Listener, sigmas: Floats, *, always: bool) -> bool:
    """Whether all the sensor's errors follow a line in time, to within these `sigmas`.

    If that is level and far above 0, it may as well be a blocked path, and is treated as one.
    """
    if len(listener.events) < tuned.MANY_EVENTS:
        return False
    errors = fit.residuals.errors[listener.events, listener.sensor]
    times = fit.events.states[listener.events, TIME]
    line = Polynomial.fit(times, errors, 1)(times)
    is_late = line.max() > tuned.HARMFUL_FAULT * fit.sigma
    if not is_late or robust_sigma((errors - line) / sigmas) > tuned.NOISY_FACTOR:
        return False
    return bool(np.ptp(line) > fit.path.shortest or not always)


def _early_count(scene: Scene, fit: Fit, sensor: int, excess: float) -> int:
    """Of the events that the sensor has missed, how many have a free arrival about as early as the others are late."""
    arrivals = np.arange(scene.starts[sensor], scene.starts[sensor + 1])
    free_times = scene.times[np.setdiff1d(arrivals, fit.events.picks[:, sensor])]
    predicted = fit.residuals.predicted[~fit.events.heard[:, sensor], sensor]
    counts = np.searchsorted(free_times, predicted) - np.searchsorted(free_times, predicted - 2 * excess)
    return int(np.count_nonzero(counts))


def _arrivals_during(scene: Scene, fit: Fit, listener: Listener, blocked: Ints) -> Ints:
    """All the sensor's arrivals whose nearest one that has an event is `blocked`. Their events may not be found yet."""
    arrivals = np.arange(scene.starts[listener.sensor], scene.starts[listener.sensor + 1])
    times = scene.times[fit.events.picks[listener.events, listener.sensor]]
    order = np.argsort(times)
    nearest = listener.events[order[nearest_indices(times[order], scene.times[arrivals])]]
    return arrivals[np.isin(nearest, blocked)]


def _beat_delays_both_ways(fit: Fit, blockages: list[Blockage], corrected: Bools) -> bool:
    """Whether the sensors that are always late are better told as blocked than as the tail of Gaussian delays.

    Events at one place repeat each other's evidence. So all count as one event, with each sensor's median residual.
    Then three sensors agree whatever their delays are, and only each further one speaks for blocked paths.
    """
    residuals = fit.residuals
    always = np.zeros(residuals.heard.shape[1], bool)
    always[[blockage.sensor for blockage in blockages if blockage.always]] = True
    if not always.any():
        return True

    counted = residuals.heard & (always | ((fit.paths.p_blocked < 0.5) & ~corrected))
    sensors = np.flatnonzero(counted.any(axis=0))
    errors = np.array([np.median(residuals.errors[counted[:, sensor], sensor]) for sensor in sensors])
    jacobians = np.array([residuals.jacobians[counted[:, sensor], sensor].mean(axis=0) for sensor in sensors])
    prior_information = residuals.prior_information.mean(axis=0)
    blocked = always[sensors]
    if np.count_nonzero(~blocked) <= TRIPLE:
        return False

    def log_evidence(chosen: Bools, spread: float) -> float:
        """Of these sensors' errors if they are Gaussian, with the event's state integrated out."""
        weights = np.full(np.count_nonzero(chosen), spread**-2)
        equations = normal_equations(jacobians[chosen], errors[chosen], weights).with_prior(prior_information)
        chi_squared = weights @ errors[chosen] ** 2 - equations.gradient @ equations.solve()
        log_volume = -np.linalg.slogdet(equations.information).logabsdet / 2
        return float(log_volume - chi_squared / 2 + np.log(weights / (2 * math.pi)).sum() / 2)

    spreads = np.geomspace(fit.sigma, max(np.abs(errors).max(), fit.sigma), 20)
    both_ways = max(log_evidence(np.ones(len(sensors), bool), spread) for spread in spreads)
    one_way = log_evidence(~blocked, fit.sigma)
    one_way += halfcauchy.logpdf(errors[blocked], scale=fit.path.excess).sum()
    one_way += betaln(blocked.sum() + 1, (~blocked).sum() + 1)  # of just these being blocked, if any share is as likely

    # Under delays, a sensor that is far noisier than the others is a rare coincidence. A reflection is expected to be.
    standardized = np.where(
        counted[:, sensors], (residuals.errors[:, sensors] - errors) / _sigmas(fit)[:, sensors], np.nan
    )
    scatters = np.nanmedian(np.abs(standardized), axis=0)
    rough = scatters[blocked] > tuned.CLEAR_DEVIATIONS * np.median(scatters[~blocked])
    return bool(one_way > both_ways + rough.sum() * math.log(tuned.RARE))


def _sigmas(fit: Fit) -> Floats:
    """(e, s) those of the errors of arrivals that the events were not fitted to."""
    return np.asarray(np.sqrt(fit.sigma**2 + fit.residuals.predicted_variances()))
