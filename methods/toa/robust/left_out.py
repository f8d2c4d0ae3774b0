"""Error bars that are checked by leaving out each sensor in turn; `workbench.toolkit.holdout` has the idea.

An error that lasts at one sensor, or that belongs to one path, is partly absorbed by the events' positions. Without
that sensor they move further than the noise explains. Each refit is one Gauss-Newton step from the fit to all.
"""

import numpy as np

from workbench.arrays import Floats
from workbench.toolkit.holdout import Fold, widening

from .events import STATE, TIME, X, Y, Z
from .residuals import Residuals
from .uncertainty import Posterior, allowing_for_sigma


def widened(posterior: Posterior, residuals: Residuals, sensor_count: int) -> Posterior:
    """The posterior with its bars as wide as the refits call for. Heights are judged apart, and times go with places.

    Args:
        posterior: That of the events, and after them of any weak pings, which get the events' median factor.
        residuals: The events'.
        sensor_count: That of the scene.
    """
    if not len(residuals.heard):
        return posterior
    residuals = allowing_for_sigma(residuals)
    covariances = residuals.covariances()
    folds = [without_sensor(residuals, covariances, slice(s, None, sensor_count)) for s in range(sensor_count)]

    scales = np.empty(posterior.states.shape)
    for judged, axes in ((slice(X, Y + 1), [X, Y, TIME]), (slice(Z, Z + 1), [Z])):
        parts = [Fold(fold.moves[:, judged], fold.covariances[:, judged, judged], fold.errors) for fold in folds]
        factors = widening(covariances[:, judged, judged], parts)
        scales[:, axes] = np.sqrt(np.median(factors))
        scales[: len(factors), axes] = np.sqrt(factors)[:, None]
    return posterior._replace(
        covariances=posterior.covariances * scales[:, None] * scales[..., None],
        radii=posterior.radii * scales[:, X],
        bearing_sds=posterior.bearing_sds * scales[:, X],
    )


def without_sensor(residuals: Residuals, covariances: Floats, channels: slice) -> Fold:
    """The events refitted without these channels, by taking each back out of them as a Kalman update in reverse."""
    moves = np.zeros((len(covariances), STATE))
    covariances = covariances.copy()
    root_weights = np.sqrt(residuals.weights[:, channels])
    jacobians = root_weights[..., None] * residuals.jacobians[:, channels]
    errors = root_weights * residuals.working[:, channels]
    for jacobian, error in zip(jacobians.swapaxes(0, 1), errors.T, strict=True):
        cross_covariances = np.einsum("eij,ej->ei", covariances, jacobian)
        leverages = np.einsum("ei,ei->e", jacobian, cross_covariances)
        gains = cross_covariances / np.maximum(1 - leverages, 1e-9)[:, None]
        moves -= gains * (error - np.einsum("ei,ei->e", jacobian, moves))[:, None]
        covariances += gains[..., None] * cross_covariances[:, None]

    prediction_errors = errors - np.einsum("eci,ei->ec", jacobians, moves)
    variances = 1 + np.sum(jacobians @ covariances * jacobians, axis=-1)
    return Fold(moves, covariances, (prediction_errors / np.sqrt(variances))[residuals.heard[:, channels]])
