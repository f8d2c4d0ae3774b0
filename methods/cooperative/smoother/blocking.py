"""Deciding whether links are blocked: whether some read long by a large amount, for a while or for ever.

The search is first made with clear paths. Only if that leaves a run of long ranges is it made again with a
`BlockedPath`. That model must then beat two rivals: the clear paths, and slow errors that go both ways.
"""

import numpy as np
import pandas as pd

from workbench.arrays import Floats
from workbench.models.errors import BlockedPath, best_drift
from workbench.toolkit.holdout import predicts_better

from . import tuned
from .calibration import COMMON_OFFSET
from .fitting import Fit


def is_suspected(clear_fit: Fit) -> bool:
    """Whether any link has a run of ranges that are too long.

    An anchor's offset, a skew or a larger sigma may have absorbed it, so those are not used.
    """
    network = clear_fit.network
    expected = clear_fit.evaluate().scaled_distances + clear_fit.parameters[COMMON_OFFSET]
    sigma = min(clear_fit.scale.sigma, network.sigma)
    too_long = network.ranges - expected > tuned.LARGE_ERROR * sigma
    return len(clear_fit.links.ends_of_runs(too_long, tuned.SUSPECT_RUN_LENGTH)) > 0


def first_fit(clear_fit: Fit) -> Fit:
    """The same solution under a first guess of a model with blocked paths. All that was learnt is forgotten."""
    sigma = min(clear_fit.scale.sigma, clear_fit.network.sigma)
    shortest = tuned.SIGNIFICANT_SIGMAS * sigma
    excess = tuned.GROSS_ERROR * sigma
    blocked_path = BlockedPath(0.5, excess, tuned.WINDOW_STEPS, shortest, tuned.INITIAL_BLOCKED_GROWTH)
    fit = Fit(clear_fit.geometry, clear_fit.options, blocked_path).with_states(clear_fit.states)
    fit.scale = fit.scale._replace(sigma=sigma)
    return fit


def likelihood_gain(fit: Fit, rival: Fit) -> float:
    """The log likelihood of the ranges under a fit, less that under a rival. In both, each counts as in `fit`."""
    return _log_likelihood(fit, fit.link_counts) - _log_likelihood(rival, fit.link_counts)


def explains_better(blocked_fit: Fit, clear_fit: Fit) -> bool:
    """Whether the ranges are clearly likelier with blocked paths."""
    return likelihood_gain(blocked_fit, clear_fit) > blocked_fit.cost_margin


def is_supported(blocked_fit: Fit, clear_fit: Fit) -> bool:
    """Whether blocked paths explain the ranges better, and are no stand-in for slow errors that go both ways.

    If those are small, the model takes their upper halves for blockages of the least size that it allows, and its
    median excess is at that bound. If they are large, a `Drift` on each link makes the ranges likelier.
    """
    assert blocked_fit.blocked_path is not None
    if blocked_fit.blocked_path.is_at_bound or not explains_better(blocked_fit, clear_fit):
        return False

    # A drift's density is exact, so here each range counts for 1, and the noise's correlation is credited apart.
    ranges = clear_fit.network.ranges
    with_blockages = _log_likelihood(blocked_fit, np.ones(len(ranges)))
    with_blockages += blocked_fit.links.correlation_gain(blocked_fit.correlation)

    symmetric = clear_fit.scale._replace(skew=0.0)
    errors, _ = symmetric.standardize(ranges, clear_fit.evaluate().expected)
    _, with_drifts = best_drift(clear_fit.links.series, errors / clear_fit.link_scales)
    return with_blockages > with_drifts + float(clear_fit.log_jacobians.sum())


def blocked_ranges(fit: Fit) -> pd.DataFrame:
    """The ranges whose path is probably blocked: `time`, `a`, `b`, that `probability`, and the `excess`."""
    network = fit.network
    rows = np.flatnonzero(fit.p_clear < 0.5)
    names = np.array(network.node_names, object)[network.ends[rows]]
    excesses = network.ranges - fit.evaluate().expected
    times = network.data.grid[0] + network.data.step * network.times[rows]
    columns = {"time": times, "a": names[:, 0], "b": names[:, 1]}
    return pd.DataFrame(columns | {"probability": 1 - fit.p_clear[rows], "excess": excesses[rows]})


def blocked_links(fit: Fit) -> dict[str, float]:
    """The share of its ranges that are blocked, for each link that is shown to be. The most blocked come first.

    Each range is predicted from the link's earlier ones, with blockages and without, and the link counts if they
    predict it better. Blocked ranges have no weight in the fit, so they are held out from the positions too.
    """
    assert fit.blocked_path is not None
    evaluation = fit.evaluate()
    log_densities_if_clear = np.log(evaluation.densities / (fit.scale.sigma * fit.link_scales))
    gains = fit.blockages(evaluation).log_predictions - fit.link_counts * log_densities_if_clear

    order = fit.links.series.order
    rows_by_link = np.split(order, np.flatnonzero(np.isinf(fit.links.series.gaps))[1:])
    shares = {}
    for rows in rows_by_link:
        share = float(np.mean(fit.p_clear[rows] < 0.5))
        runs = np.cumsum(fit.link_counts[rows]).astype(np.int64)  # each is worth one independent range
        if share > 0 and predicts_better(gains[rows], runs, tried=len(rows_by_link)):
            shares[fit.network.link_name(rows[0])] = share
    return dict(sorted(shares.items(), key=lambda item: (-item[1], item[0])))


def _log_likelihood(fit: Fit, counts: Floats) -> float:
    """That of the ranges in their own unit, with these counts."""
    recounted = fit.with_states(fit.states)
    recounted.link_counts = counts
    return recounted.log_likelihood(fit.evaluate()) + float(counts @ fit.log_jacobians)
