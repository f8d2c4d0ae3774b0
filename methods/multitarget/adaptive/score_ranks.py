"""A box of a low score is read less exactly: it is mostly of a target that is partly hidden.

    noise = the sensor's * (2 rank)^-score_exponent

The rank, from 0 to 1, is among the latest scores of its sensor and class. So a sensor's noise is that of a box with the
median score, and a constant score changes nothing.
"""

import numpy as np

from workbench.arrays import Floats
from workbench.problems.multitarget import Observations

from .parameters import Values

Rankings = dict[int, Floats]  # the ascending scores of each group


def rankings_of(data: Observations) -> Rankings:
    """None unless the detections are boxes with scores."""
    if data.scores is None or data.sizes is None:
        return {}
    groups = data.score_groups
    return {group: np.sort(data.scores[groups == group]) for group in np.unique(groups).tolist()}


def ranks_of(data: Observations, rankings: Rankings) -> Floats:
    """(n,) as if each score were one more of its group. A row that states its own noise has the middle one."""
    ranks = np.full(len(data.points), 0.5)
    if data.scores is None or data.readings.row_noise is not None:
        return ranks
    groups = data.score_groups
    for group, ascending in rankings.items():
        scores = data.scores[groups == group]
        below = (np.searchsorted(ascending, scores, "left") + np.searchsorted(ascending, scores, "right")) / 2
        ranks[groups == group] = (below + 0.5) / (len(ascending) + 1)
    return ranks


def variance_factors(ranks: Floats, values: Values) -> Floats:
    """(n, 1, 1) on the covariance of each reading."""
    return np.asarray((2 * ranks[:, None, None]) ** (-2 * values.get("score_exponent", 0.0)))
