"""Speeds that grow with depth, as in rock, if the arrivals clearly show them.

With one speed at all depths, near stations are late against far ones, whose rays dive through faster rock. Delays can
mimic that: if every station has more delay in its slow phase than in its fast one, all events come nearer, which for a
network above them means shallower. That common delay costs almost nothing, since it trades against depth, and so a
small misfit moves all the depths by kilometres.

So the layered model fits the cause, which is each phase's speed and one gradient, and its delays average 0. Their
common part is held, and not known, so it still counts in the error bars.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from . import calibration, tuned
from .calibration_prior import common_delays, medium_sigmas
from .events import Events
from .fitting import refit
from .learning import learn
from .parameters import Parameters
from .residuals import Residuals
from .scene import Scene
from .setting import Setting
from .solution import Solution, clear_gain
from .solving import iterate

_MOST_STEPS = 8  # of the first fit, which usually settles in four
_FAILED_FIT = 2  # times the solution's chi-squared: a first fit that ends above this is no start


class _Fit(NamedTuple):
    chi_squared: float
    parameters: Parameters
    events: Events


def with_layers(solution: Solution) -> Solution:
    """The solution in a layered medium if its events' arrivals fit that clearly better, or else the given one."""
    setting = solution.setting
    has_depths = setting.phase_count > 1 and solution.scene.heights.spread > 0
    if not has_depths or setting.fit_clocks or solution.events.size < tuned.MANY_EVENTS:
        return solution

    layered = replace(setting, layered=True)
    start = _first_fit(layered, solution)
    if start.chi_squared > _FAILED_FIT * _chi_squared(solution.residuals):
        return solution

    trial = learn(layered, start.parameters, layered.scene(start.parameters), start.events)
    scene = layered.scene(trial.parameters)
    refit(scene, trial.events, Residuals.of(scene, trial.events))
    gain = _log_likelihood(scene, Residuals.of(scene, trial.events))
    gain -= _log_likelihood(solution.scene, solution.residuals)
    if scene.gradient <= 0 or gain < clear_gain(solution.events.size):
        return solution

    # The trial's delays were as free as the solution's, for a fair test. To place events they are held more firmly.
    layered = replace(layered, least_correlation=tuned.LAYERED_CORRELATION)
    settled = learn(layered, start.parameters, layered.scene(start.parameters), start.events)
    return iterate(layered, settled.parameters, settled.events)


def _first_fit(layered: Setting, solution: Solution) -> _Fit:
    """A start for the layered model: the speeds and the gradient alone, by Gauss-Newton steps while they gain.

    The weights stay the solution's, since robust ones would drop the arrivals that are far off on the way. So do the
    delays, less their mean.
    """
    given = solution.residuals
    old = solution.parameters.calibration
    values = old.vector()
    values -= common_delays(layered, solution.parameters, values[:, None])[:, 0]
    values[layered.phase_count] = 1 / solution.scene.radius  # the gradient: at 0, the bending has no derivative
    medium = slice(layered.phase_count + 1)
    prior_information = np.diag(medium_sigmas(layered)[medium] ** -2.0)

    best = _Fit(np.inf, solution.parameters, solution.events)
    for _ in range(_MOST_STEPS):
        parameters = replace(solution.parameters, calibration=old.with_vector(values.copy()))
        scene = layered.scene(parameters)
        events = best.events._replace(states=best.events.states.copy())
        refit(scene, events, given)
        residuals = Residuals.of(scene, events)
        residuals = residuals._replace(weights=given.weights, working=residuals.errors - given.biases)
        if not _chi_squared(residuals) < best.chi_squared - 1:  # or is NaN
            break
        best = _Fit(_chi_squared(residuals), parameters, events)

        information, gradient = calibration.equations(layered, scene, events, residuals)
        gradient = gradient[medium] - prior_information @ values[medium]
        values[medium] += np.linalg.solve(information[medium, medium] + prior_information, gradient)
    return best


def _chi_squared(residuals: Residuals) -> float:
    return float(np.sum(residuals.weights * residuals.working**2))


def _log_likelihood(scene: Scene, residuals: Residuals) -> float:
    """That of the events' own arrivals."""
    densities, _, _ = scene.noise.terms(residuals.errors / scene.sigmas)
    return float(np.log(densities / scene.sigmas + 1e-300)[residuals.heard].sum())
