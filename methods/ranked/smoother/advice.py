"""The test of a remedy for a bad fit, before it is advised.

The sampler runs again with the remedy, and without every fourth cycle. Its filter then predicts each of those cycles
from the ones before it. The remedy is advised only if they are predicted better than by the fit that was made, and than
by a plain second run: a lost track may also be found by luck.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from workbench.arrays import Bools, Floats
from workbench.problems import ranked
from workbench.toolkit import holdout

from . import tuned
from .held_out import stretches
from .model import Model, Options, Parameters, make_model
from .sampling import directions, log_predictions, sample

MAX_REMEDIES = 3  # that are tried, since each costs about half a run


class Remedy(NamedTuple):
    """A change that the user could make."""

    advice: str  # the cause, and what to set
    data: ranked.Observations  # with the change
    options: Options  # likewise


class _Fit(NamedTuple):
    model: Model
    parameters: Parameters


def best_remedy(
    data: ranked.Observations, options: Options, parameters: Parameters, remedies: Sequence[Remedy], rng: Generator
) -> Remedy | None:
    """The one that predicts held-out cycles best, or None if none is better than no change.

    Args:
        data: The recording.
        options: Those of the fit.
        parameters: A draw of the fit.
        remedies: The likeliest first.
        rng: For the refits.
    """
    held_out = np.zeros(len(data.times), bool)
    held_out[np.flatnonzero(data.counts)[1 :: tuned.HELD_OUT_PERIOD]] = True
    tried = remedies[:MAX_REMEDIES]
    if not (tried and held_out.any()):
        return None

    groups = stretches(int(held_out.sum()))
    fits = [_refit(remedy.data, remedy.options, held_out, rng) for remedy in tried]

    def gains(fit: _Fit, rival: _Fit) -> Floats:
        backward = directions(fit.model.mission)[0]  # the same for both, or a turn would surprise them at other cycles
        ours, theirs = [log_predictions(*each, rng, backward=backward) for each in (fit, rival)]
        return np.asarray(ours - theirs)[held_out]

    as_fitted = _Fit(make_model(data, options), parameters)
    all_gains = [gains(fit, as_fitted) for fit in fits]
    best = int(np.argmax(np.sum(all_gains, axis=1)))
    if not holdout.predicts_better(all_gains[best], groups, len(tried)):
        return None
    second_run = _refit(data, options, held_out, rng)
    return tried[best] if holdout.predicts_better(gains(fits[best], second_run), groups, len(tried)) else None


def _refit(data: ranked.Observations, options: Options, held_out: Bools, rng: Generator) -> _Fit:
    """The model of all the cycles, with parameters that are drawn without those held out."""
    training = replace(
        data,
        arrivals=np.where(held_out[:, None], np.nan, data.arrivals),
        counts=np.where(held_out, 0, data.counts),
        corrections=np.where(held_out[:, None], ranked.FREE, data.corrections),
    )
    sweeps = sample(make_model(training, options), tuned.TRIAL_SWEEPS, rng).sweeps
    return _Fit(make_model(data, options), sweeps[-1].parameters)
