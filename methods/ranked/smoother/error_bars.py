"""The error of the track that the draws do not show.

The draws hold only the errors that the model has. More are found by `refits`:

- The beacons' listed positions have an error, which the model takes as 0. A shift of the whole array leaves no residual
  at all, so only the option `beacon_sigma` can tell of it. Its effect is added as that of "consider parameters"; see
  Tapley, Schutz and Born, "Statistical Orbit Determination" (2004), chapter 6.
- Whatever else lasts on a beacon's path shows when that beacon is left out. `toolkit.holdout` turns the track's moves,
  and the errors of predicting a beacon's arrivals over a stretch, into a factor on the covariance.
- If `path_drifts` explains the arrivals better than the model does, the error is at least what that fit says it is.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats
from workbench.toolkit import holdout

from . import tuned
from .chain import Sweep
from .held_out import stretches
from .linear import Equations
from .model import Model, Parameters
from .path_drifts import refit_with_drifts
from .refits import Refit, equations_of

MAX_FOLDS = 12  # with more beacons, several are left out together


class UnseenError(NamedTuple):
    """What to add to the draws' error at each of the n times."""

    covariances: Floats  # (n, 2, 2) on the chart
    widening: Floats  # (n,) the factor on the covariance that leaving out the beacons calls for


def unseen_error(model: Model, sweeps: Sequence[Sweep]) -> UnseenError:
    """The median over a few sweeps, since one sweep's labels and priors are a matter of chance."""
    chosen = np.linspace(len(sweeps) - 1, 0, tuned.REFITTED_SWEEPS, endpoint=False).astype(np.int64)
    errors = [_of_sweep(model, sweeps[number]) for number in chosen]
    covariances = np.array([error.covariances for error in errors])
    middle = np.argsort(_variances(covariances), axis=0)[len(errors) // 2]
    widening = np.median([error.widening for error in errors], axis=0)
    return UnseenError(covariances[middle, np.arange(len(middle))], widening)


def _of_sweep(model: Model, sweep: Sweep) -> UnseenError:
    parameters = sweep.parameters
    equations = equations_of(model, sweep)
    whole = Refit(model, parameters, equations, np.zeros_like(equations.is_fix), model.coefficient_sigmas(parameters))
    widening = _widening(model, parameters, equations, whole)
    added = (widening - 1)[:, None, None] * whole.covariances

    rival = refit_with_drifts(model, parameters, equations)
    if rival is not None:
        moves = rival.track - whole.track
        by_rival = rival.covariances + moves[:, :, None] * moves[:, None] - whole.covariances
        is_greater = _variances(by_rival) > _variances(added)
        added[is_greater] = by_rival[is_greater]

    by_sites = model.beacon_sigma * whole.response(_site_columns(equations, len(model.mission.sent)))
    return UnseenError(added + by_sites @ by_sites.mT, widening)


def _widening(model: Model, parameters: Parameters, equations: Equations, whole: Refit) -> Floats:
    """(n,) the factor from leaving out each beacon. It is pooled over stretches of the mission."""
    sigmas = model.coefficient_sigmas(parameters)
    is_arrival = ~equations.is_fix
    fold_numbers = np.where(is_arrival, equations.beacons % MAX_FOLDS, -1)
    omissions = [fold_numbers == number for number in np.unique(fold_numbers[is_arrival])]
    refits = [Refit(model, parameters, equations, omitted, sigmas) for omitted in omissions]

    errors = _prediction_errors(model, parameters, equations)

    times = np.arange(len(whole.track))
    widening = np.empty(len(times))
    for stretch in np.array_split(times, np.clip(len(times) // tuned.CYCLES_PER_WIDENING, 1, tuned.STRETCHES)):
        in_stretch = np.isin(equations.times, stretch)
        folds = []
        for refit, omitted in zip(refits, omissions, strict=True):
            moves = refit.track[stretch] - whole.track[stretch]
            folds.append(holdout.Fold(moves, refit.covariances[stretch], errors[omitted & in_stretch]))
        widening[stretch] = holdout.widening(whole.covariances[stretch], folds)
    return widening


def _prediction_errors(model: Model, parameters: Parameters, equations: Equations) -> Floats:
    """(m,) each arrival's error in standard deviations, when its beacon is left out for a stretch.

    Were it left out for good, the errors would tell only how well the prior guesses its clock.
    """
    sigmas = model.coefficient_sigmas(parameters)
    fold_numbers = (equations.beacons + stretches(len(equations.times))) % tuned.HELD_OUT_PERIOD
    errors = np.zeros(len(fold_numbers))
    for number in range(tuned.HELD_OUT_PERIOD):
        omitted = (fold_numbers == number) & ~equations.is_fix
        refit = Refit(model, parameters, equations, omitted, sigmas)
        errors[omitted] = refit.errors / refit.deviations
    return errors


def _variances(covariances: Floats) -> Floats:
    return np.asarray(np.trace(covariances, axis1=-2, axis2=-1))


def _site_columns(equations: Equations, beacons: int) -> Floats:
    """(m, 2 s) the Jacobian of the equations' values by the beacons' horizontal positions."""
    rows = np.flatnonzero(~equations.is_fix)
    columns = np.zeros((len(equations.values), beacons, 2))
    columns[rows, equations.beacons[rows]] = -equations.gradients[rows, :2]
    return columns.reshape(len(columns), -1)
