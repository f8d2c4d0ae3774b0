"""A rival model, in which every beacon's path has a slow `Drift` of its own and no clock steps.

The sampler's state has room for one drift only. If every path has one, the track follows most of them, and small false
steps take up the rest, so that little is left to see when a beacon is left out. So this model is fitted afterwards,
given the labels, and serves the error bars if its evidence is the greater. Each drift is linear between a few knots.
"""

from dataclasses import replace

import numpy as np

from workbench.arrays import Floats

from . import tuned
from .clock_steps import log_step_prior, step_columns
from .delay import NO_DELAY
from .held_out import predicts_better_by_rank
from .linear import Equations, log_evidences, whiten
from .model import Model, Parameters
from .refits import Refit

SIZES = (0.5, 1.0, 2.0, 4.0, 8.0)  # the drifts' standard deviations that are tried, in fitted sigmas
MAX_PATHS = 12  # those with the most labels, so that the cost does not grow with the beacons' number


def refit_with_drifts(model: Model, parameters: Parameters, equations: Equations) -> Refit | None:
    """The fit of the rival to all the equations, or None unless it is notably better than that of these parameters."""
    mission = model.mission

    def by_stretch(parameters: Parameters, design: Floats, sigmas: Floats, stretches: int) -> Floats:
        whitening = whiten(mission, equations, equations.values, parameters.process)
        return log_evidences(mission, whitening, design, sigmas, stretches)

    rival = replace(parameters, steps=(), delay=parameters.delay if parameters.delay.is_shared else NO_DELAY)
    columns = _drift_columns(equations, mission.slow_basis)
    design = np.column_stack([equations.design, columns])
    of_calibration = model.coefficient_sigmas(rival)
    priors = [np.append(of_calibration, np.full(columns.shape[1], size * rival.sigma)) for size in SIZES]
    sigmas = max(priors, key=lambda sigmas: by_stretch(rival, design, sigmas, 1)[0])

    with_steps = np.column_stack([equations.design, step_columns(parameters.steps, equations)])
    gains = by_stretch(rival, design, sigmas, tuned.STRETCHES)
    gains -= by_stretch(parameters, with_steps, model.coefficient_sigmas(parameters), tuned.STRETCHES)
    gains -= log_step_prior(parameters.steps, len(mission.gaps), len(mission.sent)) / tuned.STRETCHES
    if gains.sum() < tuned.NOTABLE_LOG_RATIO:
        return None
    # Unless a step or one beacon's delay hides the drifts, leaving out the beacons shows them, and where they are.
    may_hide = bool(parameters.steps) or rival.delay != parameters.delay
    if not (may_hide or predicts_better_by_rank(gains)):
        return None
    return Refit(model, rival, equations._replace(design=design), np.zeros_like(equations.is_fix), sigmas)


def _drift_columns(equations: Equations, slow_basis: Floats) -> Floats:
    """(m, paths * KNOTS) with standard normal coefficients, they give each path a drift of variance 1."""
    is_arrival = ~equations.is_fix
    beacons, label_counts = np.unique(equations.beacons[is_arrival], return_counts=True)
    paths = beacons[np.argsort(-label_counts, kind="stable")[:MAX_PATHS]]
    on_path = (equations.beacons[:, None] == paths) & is_arrival[:, None]
    return np.asarray(on_path[:, :, None] * slow_basis[equations.times, None]).reshape(len(on_path), -1)
