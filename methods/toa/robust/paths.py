"""Errors of the paths, which a medium has that is less even than the model's.

Neighbouring events then repeat each other's residuals. So they tell less of the delays than their number suggests, and
a part of each error has gone unseen into their positions.
"""

import numpy as np
from scipy.spatial import KDTree

from workbench.arrays import Floats

from . import tuned
from .events import Events, X, Y, Z
from .fitting import Residuals


def likeness(found: Events, residuals: Residuals, delays: int) -> float:
    """The correlation of each event's residuals with those of its neighbours, or 0 if chance explains it.

    Args:
        found: The events.
        residuals: Theirs.
        delays: How many were fitted, each of which makes its channel's residuals oppose each other a little.
    """
    places = found.states[:, [X, Y, Z]]
    count = len(found.scores)
    if count < tuned.MANY_EVENTS:
        return 0.0
    near = KDTree(places).query(places, tuned.LIKENESS_NEIGHBOURS + 1)[1]
    low, high = np.sort([np.arange(count).repeat(near.shape[1]), near.ravel()], axis=0)
    a, b = np.divmod(np.unique((low * count + high)[low < high]), count)
    errors = np.sqrt(residuals.weights) * residuals.misfits
    heard = residuals.heard
    squares = np.sum(errors[a] ** 2 * heard[b] + errors[b] ** 2 * heard[a], axis=1) / 2
    products = np.sum(errors[a] * errors[b], axis=1) + squares * delays / heard.sum()
    clear = products.sum() > tuned.CLEAR_LIKENESS * np.linalg.norm(products)
    return float(min(products.sum() / squares.sum(), 1)) if clear else 0.0


def unseen_variances(shared: float, sigmas: Floats, spreads: Floats, stated: float) -> Floats:
    """(c,) of the errors that no residual shows.

    A sensor's delay is only the mean of its paths', and small residuals do not vouch for a small sigma.

    Args:
        shared: The `likeness`.
        sigmas: (c,) of the residuals.
        spreads: (c,) of the delays.
        stated: The dataset's sigma.
    """
    variances = shared * (spreads**2 + sigmas**2) + (shared > 0) * np.maximum(stated**2 - sigmas**2, 0)
    return np.asarray(tuned.UNSEEN * variances)
