"""How held-out arrivals are grouped for `toolkit.holdout`: by stretches of the mission, since their errors last."""

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.toolkit import holdout

from . import tuned


def stretches(count: int) -> Ints:
    """(count,) the number of the stretch of each of so many readings, which are in order of time."""
    return np.arange(count) * tuned.STRETCHES // max(count, 1)


def predicts_better_by_rank(gains: Floats, tried: int = 1) -> bool:
    """`holdout.predicts_better` on the signed ranks of the stretches' gains, as in Wilcoxon's test.

    One stretch with wrong labels, or the one beside a clock's step, gains so much that a t-test would see only scatter.
    """
    ranks = 1 + np.abs(gains).argsort().argsort()
    return holdout.predicts_better(np.sign(gains) * ranks, np.arange(len(gains)), tried)
