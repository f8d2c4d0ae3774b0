"""Speeds that grow with depth, as in rock, if the arrivals clearly show them.

With one speed at all depths, near stations are late against far ones, whose rays dive through faster rock. Delays can
mimic that: if every station has more delay in its slow phase than in its fast one, all events come nearer, which for a
network above them means shallower. That common delay costs almost nothing, since it trades against depth, and so a
small misfit moves all the depths by kilometres.

So the layered model fits the cause, which is each phase's speed and one gradient, and its delays average 0. Their
common part is held, and not known, so it still counts in the error bars.
"""

from dataclasses import replace

import numpy as np

from . import tuned
from .learning import learn
from .residuals import Residuals
from .scene import Scene
from .solution import Solution, clear_gain
from .solving import iterate


def with_layers(solution: Solution) -> Solution:
    """The solution in a layered medium if its events' arrivals fit that clearly better, or else the given one."""
    setting = solution.setting
    has_depths = setting.phase_count > 1 and solution.scene.heights.spread > 0
    if not has_depths or setting.fit_clocks or solution.events.size < tuned.MANY_EVENTS:
        return solution

    layered = replace(setting, layered=True)
    trial = learn(layered, solution.parameters, solution.scene, solution.events)
    scene = layered.scene(trial.parameters)
    gain = _log_likelihood(scene, Residuals.of(scene, trial.events)) - _log_likelihood(
        solution.scene, solution.residuals
    )
    if scene.gradient <= 0 or gain < clear_gain(solution.events.size):
        return solution
    return iterate(layered, trial.parameters, trial.events)


def _log_likelihood(scene: Scene, residuals: Residuals) -> float:
    """That of the events' own arrivals."""
    densities, _, _ = scene.noise.terms(residuals.errors / scene.sigmas)
    return float(np.log(densities / scene.sigmas + 1e-300)[residuals.heard].sum())
