"""Errors of the paths, which a medium has that is less even than the model's.

Neighbouring events then repeat each other's residuals. So they tell less of the delays than their number suggests, and
a part of each error has gone unseen into their positions. Each channel's is taken as an offset that the events share,
so neither more events nor a tag's smoothing average it out.
"""

import numpy as np
from scipy.spatial import KDTree

from workbench.arrays import Floats, Ints

from . import tuned
from .events import Events, X, Y, Z
from .residuals import Residuals


def neighbour_correlation(events: Events, residuals: Residuals, fitted_delays: int) -> float:
    """The correlation of each event's residuals with those of its neighbours, or 0 if chance explains it.

    Args:
        events: The selected ones.
        residuals: Theirs.
        fitted_delays: How many were fitted. Each makes its channel's residuals oppose each other a little.
    """
    if events.size < 2:
        return 0.0
    a, b = _neighbour_pairs(events.states[:, [X, Y, Z]])
    heard = residuals.heard
    standardized = np.sqrt(residuals.weights) * residuals.working

    # For each pair, these are sums over the channels that heard both.
    squares = np.sum(standardized[a] ** 2 * heard[b] + standardized[b] ** 2 * heard[a], axis=1) / 2
    products = np.sum(standardized[a] * standardized[b], axis=1)
    products += squares * fitted_delays / heard.sum()

    standard_error = np.linalg.norm(products)  # of their sum
    if events.size < tuned.MANY_EVENTS:
        # So few pairs show no scatter. By chance, residuals point anywhere in the dimensions that fits leave free.
        heard_both = heard[a] * heard[b]
        free_shares = 1 - residuals.leverages()[a]  # of each arrival's degree of freedom
        degrees_of_freedom = np.sum(heard_both * free_shares, axis=1)
        product_variances = squares**2 / np.maximum(degrees_of_freedom, 1)
        standard_error = np.sqrt(product_variances.sum())
    if products.sum() > tuned.CORRELATION_SIGNIFICANCE * standard_error:
        return float(min(products.sum() / squares.sum(), 1))
    return 0.0


def _neighbour_pairs(places: Floats) -> tuple[Ints, Ints]:
    """The two indices of each pair of `places` (e, 3) in which one is among the other's nearest."""
    count = len(places)
    wanted = min(tuned.CORRELATION_NEIGHBOURS + 1, count)  # each place is its own nearest
    _, neighbours = KDTree(places).query(places, wanted)
    centres = np.arange(count)[:, None]
    low = np.minimum(centres, neighbours)
    high = np.maximum(centres, neighbours)
    keys = (low * count + high)[low < high]
    return np.divmod(np.unique(keys), count)


def at_one_place(events: Events, residuals: Residuals) -> bool:
    """Whether the events are no further apart than their errors make them. Each sensor then has a single path."""
    if events.size < tuned.MANY_EVENTS:
        return False
    places = events.states[:, [X, Y]]
    offsets = places - np.median(places, axis=0)
    information = np.linalg.inv(residuals.covariances()[:, :2, :2])
    squared_deviations = np.einsum("ei,eij,ej->e", offsets, information, offsets)
    return bool(np.mean(squared_deviations > tuned.CLEAR_DEVIATIONS**2) < tuned.NEGLIGIBLE_SHARE)


def unseen_variances(correlation: float, sigmas: Floats, stated_sigma: float) -> Floats:
    """(c,) the variances of the paths' offsets. They are 0 unless neighbours repeat each other's residuals.

    If they do, small residuals do not vouch for small errors. The offsets then have the part of the residuals' variance
    that is repeated, and whatever the dataset's stated variance has beyond the residuals'.

    Args:
        correlation: From `neighbour_correlation`.
        sigmas: (c,) of the residuals.
        stated_sigma: The dataset's.
    """
    if correlation <= 0:
        return np.zeros(len(sigmas))
    return np.asarray(correlation * sigmas**2 + np.maximum(stated_sigma**2 - sigmas**2, 0))


def propagated(residuals: Residuals, variances: Floats) -> Floats:
    """(e, 4, 4) what offsets with these `variances` (c,) add to each event's covariance."""
    gains = residuals.weights[..., None] * residuals.jacobians @ residuals.covariances()
    return np.asarray(gains.mT @ (variances[:, None] * gains))
